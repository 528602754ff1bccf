"""Starts for a regression in which the covariates' origin matters.

If a family cannot absorb a constant added to the effect's linear predictor, and the origin is far
from the data, the predictor's mean acts as one more shape parameter. The likelihood can then have a
peak on each side of a deep valley. See "The search" in docs/algorithms.md.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from lifedist_pymc.backends.numpy.target import Target
from lifedist_pymc.inference.search.optimiser import optimise_holding
from lifedist_pymc.numerics.newton import Peaks

# The sizes of the predictor's mean that are tried: halvings of the largest for which e^mean is well
# within the range of floats.
_MEANS = 665.6 / 2.0 ** np.arange(9, -1, -1)
# A mean is out of reach if it adds more than this to the predictor's standard deviation.
_WIDEST_SPREAD = 3.0
# With fewer means than this in reach the origin is among the data, and the usual starts suffice.
_FEWEST_MEANS = 3
# Beyond this mean the effect has its limiting form, and a profile that falls does not rise again.
_LIMITING_MEAN = 20.0
# The profile only gives starts, so it is maximised loosely.
_LOOSELY: dict[str, Any] = {"tolerance": 0.003, "iterations": 40}
# Newton's method is slow along the profile's curved ridge, so each peak is first bracketed, by
# halving the steps on both sides of it this many times.
_HALVINGS = 4


@np.errstate(all="ignore")
def starts_along_mean_effect(
    target: Target, best: Peaks, plain: np.ndarray, lowest: float
) -> np.ndarray:
    """The other local maxima, as rows, of the log density along the mean of the effect's predictor.

    The coefficients of the peak `best` are moved so that this mean is 0, and then each of `_MEANS`
    with either sign. At each the family's parameters are re-estimated, at first from the point
    `plain`, the fit without covariates. Maxima below the log density `lowest` are left out. There
    are no rows if the origin is among the data.
    """
    space = target.space
    average, direction = _mean_effect(target)
    share = average @ direction
    reach = _MEANS[_MEANS**2 * (1 - share) < _WIDEST_SPREAD**2 * share]
    if len(reach) < _FEWEST_MEANS:
        return np.empty((0, len(space)))
    theta = np.array(space.theta(best.point))
    offsets = np.r_[-reach[::-1], 0.0, reach] - average @ theta
    points = space.from_theta(list(theta[:, None] + np.outer(direction / share, offsets)))
    points[:, : space.baseline_size] = plain[: space.baseline_size]
    values = _follow_profile(target, points, lowest)

    padded = np.pad(values, 1, constant_values=-np.inf)
    is_peak = (values > padded[:-2]) & (values >= padded[2:])
    if best.converged:
        # A peak whose neighbours lie on both sides of `best` is that one again.
        is_peak &= np.r_[-np.inf, offsets[:-1]] * np.r_[offsets[1:], np.inf] > 0
    found = [_bracketed(target, points, values, i) for i in np.flatnonzero(is_peak).tolist()]
    return np.reshape([u for u in found if target.at(u) > lowest], (-1, len(space)))


def _follow_profile(target: Target, points: np.ndarray, lowest: float) -> np.ndarray:
    """Re-estimate the family's parameters in `points`, in place, from the middle row outwards.

    Returns each row's log density. A side is followed no further, and has -inf, once it is past
    `_LIMITING_MEAN`, falling, and below `lowest`.
    """
    own, middle = slice(target.space.baseline_size), len(points) // 2
    values, sides = np.full(len(points), -np.inf), np.array([-1, 1])
    points[[middle]], values[[middle]] = _with_coefficients_held(target, points[[middle]])
    for step, mean in enumerate(_MEANS[:middle], start=1):
        at = middle + step * sides
        last, second, third = (points[middle + max(step - k, 0) * sides, own] for k in (1, 2, 3))
        # A coordinate's steps stay equal if it goes as the mean's log, and double if as the mean.
        growth = np.nan_to_num((last - second) / (second - third)).clip(1, 2) if step > 3 else 1
        points[at, own] = last + growth * (last - second)
        points[at], values[at] = _with_coefficients_held(target, points[at])
        is_lost = (mean > _LIMITING_MEAN) & (values[at] < np.minimum(values[at - sides], lowest))
        if not (sides := sides[np.isfinite(values[at]) & ~is_lost]).size:
            break
    return values


def _bracketed(target: Target, points: np.ndarray, values: np.ndarray, index: int) -> np.ndarray:
    """The profile's highest point between the neighbours of row `index` of `points`.

    `values` has the rows' log densities. Each new point starts on a spline through the known ones.
    """
    known = np.isfinite(values)
    places, points, values = np.flatnonzero(known) - float(index), points[known], values[known]
    place = 0.0
    for step in 0.5 ** np.arange(1, _HALVINGS + 1) if len(places) > 1 else ():
        new, order = place + np.array([-step, step]), np.argsort(places)
        starts = CubicSpline(places[order], points[order])(new)
        ends, found = _with_coefficients_held(target, starts)
        places, points, values = np.r_[places, new], np.r_[points, ends], np.r_[values, found]
        place = places[np.where(np.abs(places - place) <= step, values, -np.inf).argmax()]
    return points[np.abs(places - place).argmin()]


def _with_coefficients_held(target: Target, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From each row of `starts`, the maximum over the family's parameters, and its log density."""
    held = np.tile(np.arange(target.space.baseline_size, len(target.space)), (len(starts), 1))
    points, peaks = optimise_holding(target, starts, held, **_LOOSELY)
    return points, peaks.value


def _mean_effect(target: Target) -> tuple[np.ndarray, np.ndarray]:
    """Two vectors of the length of theta: a, and its projection p on the free coefficients.

    The mean of the effect's predictor is a @ theta. As the columns are orthonormal, a @ p is the
    share of a constant that they explain, and a step along p changes the mean with least variance.
    """
    space, layout, mass = target.space, target.model.layout, target.model.data.mass
    average, direction = np.zeros((2, layout.n_fixed_effects + len(layout.groups)))
    coefficients = slice(layout.n_parameters, layout.n_fixed_effects)
    # The columns of any other predictor are centred, and so have a mean of 0.
    average[coefficients] = np.vstack(layout.design.columns) @ mass / mass.sum()
    free = [j for j, name in enumerate(space.coefficients) if name not in space.fixed]
    span = np.linalg.qr(space.coefficient_map[: layout.n_columns, free])[0]
    direction[coefficients] = span @ (average[coefficients] @ span)
    return average, direction
