"""A quantity's confidence distribution, as weighted points on the path of its profile likelihood.

See "Weighted points" in docs/algorithms.md.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from lifedist_pymc.inference.ml.limits import Limits
from lifedist_pymc.inference.ml.profile import Function
from lifedist_pymc.predict.quantity import is_closed

# Limits are found at these normal scores and their negatives. None is near 0, where the
# small-sample correction is 0 / 0.
_USUAL_SCORES = np.array([0.6, 1.3, 1.96, 2.6, 3.4])
# The level that is asked for has a score of its own, in place of any that is nearer than this.
_CLOSEST = 0.25
# The last score is this far beyond it, since chance can carry a count past the limit of its mean.
_BEYOND = 0.8
# This many points place a quantile to about 0.01 standard errors.
POINTS = 400


class Path(NamedTuple):
    """For each row: points (rows, points, d), their weights, and where the quantity is infinite.

    `infinite` is -inf or inf at a point that stands for an infinite limit, and otherwise NaN.
    """

    points: np.ndarray
    weights: np.ndarray
    infinite: np.ndarray


def scores_for(levels: np.ndarray) -> np.ndarray:
    """The increasing normal scores at which to find limits, if those at `levels` matter most."""
    wanted, scores = np.abs(special.ndtri(levels[is_closed(levels)])).max(), _USUAL_SCORES
    if wanted > _CLOSEST:
        scores = np.sort([*scores[np.abs(scores - wanted) > _CLOSEST], wanted])
    if wanted + _BEYOND > scores[-1] + _CLOSEST:
        scores = np.append(scores, wanted + _BEYOND)
    return np.concatenate([-scores[::-1], scores])


def normal_weights(scores: np.ndarray) -> np.ndarray:
    """The standard normal probability that is nearer to each score than to any other."""
    order, weights = np.argsort(scores), np.empty(len(scores))
    borders = special.ndtr((scores[order][1:] + scores[order][:-1]) / 2)
    weights[order] = np.diff(borders, prepend=0.0, append=1.0)
    return weights


def profile_path(function: Function, estimate: np.ndarray, z: np.ndarray, limits: Limits) -> Path:
    """Points between the profile's at the scores z, weighted to give each row its `limits` there.

    `estimate` has the coordinates of the maximum. A point's weight comes from the normal score of
    its own value of the function, so the straight segments need not follow the profile exactly.
    """
    rows, z_grid = np.arange(len(limits.values)), np.linspace(z[0], z[-1], POINTS)
    at_estimate = function(estimate[None, None], rows)
    points = np.empty((len(rows), POINTS, len(estimate)))
    for row in range(len(rows)):
        # A limit that is the estimate itself, such as a chance of 0, has no point of its own.
        has_point = limits.values[row] != at_estimate[row]
        points[row] = _joined(
            z_grid, z[has_point], limits.points[row, has_point], estimate, not has_point.all()
        )
    values, weights = function(points, rows), np.empty(points.shape[:2])
    infinite = np.full(weights.shape, np.nan)
    for row, own_limits in enumerate(limits.values):
        # A wider level never has a nearer limit, though it may by losing its correction.
        lower, upper = np.split(own_limits, 2)
        ordered = np.append(np.minimum.accumulate(lower[::-1])[::-1], np.maximum.accumulate(upper))
        infinite[row, z_grid <= z[ordered == -np.inf].max(initial=-np.inf)] = -np.inf
        infinite[row, z_grid >= z[ordered == np.inf].min(initial=np.inf)] = np.inf
        row_values = np.where(np.isnan(infinite[row]), values[row], infinite[row])
        weights[row] = normal_weights(_scores_of(row_values, z_grid, z, ordered))
    return Path(points, weights, infinite)


def _joined(
    z_grid: np.ndarray, z: np.ndarray, points: np.ndarray, estimate: np.ndarray, through: bool
) -> np.ndarray:
    """The `points` at z, interpolated linearly on the grid, `through` the estimate if so."""
    if through:
        middle = np.searchsorted(z, 0.0)
        z, points = np.insert(z, middle, 0), np.insert(points, middle, estimate, 0)
    return np.transpose([np.interp(z_grid, z, column) for column in points.T])


def _scores_of(
    values: np.ndarray, z_grid: np.ndarray, z: np.ndarray, limits: np.ndarray
) -> np.ndarray:
    """The normal score at which each value is the limit, given the ordered `limits` at z.

    Between finite limits the interpolation is monotone and cubic. Beyond them, a point keeps its
    own score in `z_grid`. Of equal limits, the one nearest to the estimate counts.
    """
    from scipy.interpolate import PchipInterpolator

    from_the_middle = np.argsort(np.abs(z), kind="stable")
    limits, first = np.unique(limits[from_the_middle], return_index=True)
    limits, z = limits[np.isfinite(limits)], z[from_the_middle][first][np.isfinite(limits)]
    if len(limits) < 2:
        return z_grid
    inside = PchipInterpolator(limits, z, extrapolate=False)(values)
    beyond = [np.minimum(z_grid, z[0]), np.maximum(z_grid, z[-1]), z_grid]
    return np.select([values <= limits[0], values >= limits[-1], np.isnan(values)], beyond, inside)
