"""A quantity's confidence distribution, as weighted points on the path of its profile likelihood.

See "Weighted points" in docs/algorithms.md.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from lifedist_pymc.inference.ml.limits import Limits
from lifedist_pymc.inference.ml.profile import Function

# Limits are found at these normal scores and their negatives. None is near 0, where the
# small-sample correction is 0 / 0.
_KNOTS = np.array([0.6, 1.3, 1.96, 2.6, 3.4])
# A level that is asked for gets a knot of its own, in place of any that is nearer than this.
_CLOSEST = 0.25
# The last knot is this far beyond it, since chance can carry a count past the limit of its mean.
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


def knots_for(levels: np.ndarray) -> np.ndarray:
    """The increasing normal scores at which to find limits, if those at `levels` matter most."""
    wanted = np.abs(special.ndtri(levels[(levels > 0) & (levels < 1)])).max()
    own = [wanted, *[wanted + _BEYOND] * int(wanted + _BEYOND > _KNOTS[-1] + _CLOSEST)]
    usual = _KNOTS[np.abs(_KNOTS - wanted) > _CLOSEST]
    positive = np.sort([*usual, *own]) if wanted > _CLOSEST else _KNOTS
    return np.concatenate([-positive[::-1], positive])


def normal_weights(scores: np.ndarray) -> np.ndarray:
    """The standard normal probability that is nearer to each score than to any other."""
    order, weights = np.argsort(scores), np.empty(len(scores))
    borders = special.ndtr((scores[order][1:] + scores[order][:-1]) / 2)
    weights[order] = np.diff(borders, prepend=0.0, append=1.0)
    return weights


def profile_path(
    function: Function, estimate: np.ndarray, knots: np.ndarray, limits: Limits
) -> Path:
    """Points between the profile's at the `knots`, weighted to give each row its `limits` there.

    `estimate` has the coordinates of the maximum. A point's weight comes from the normal score of
    its own value of the function, so the straight segments need not follow the profile exactly.
    """
    rows, along = np.arange(len(limits.values)), np.linspace(knots[0], knots[-1], POINTS)
    at_estimate = function(estimate[None, None], rows)
    points = np.empty((len(rows), POINTS, len(estimate)))
    for row in range(len(rows)):
        # A limit that is the estimate itself, such as a chance of 0, has no point of its own.
        moved = limits.values[row] != at_estimate[row]
        scores, corners = knots[moved], limits.points[row, moved]
        if not moved.all():
            middle = np.searchsorted(scores, 0.0)
            scores, corners = np.insert(scores, middle, 0), np.insert(corners, middle, estimate, 0)
        points[row] = np.transpose([np.interp(along, scores, column) for column in corners.T])
    values, weights = function(points, rows), np.empty(points.shape[:2])
    infinite = np.full(weights.shape, np.nan)
    for row, ends in enumerate(np.sort(limits.values)):
        infinite[row, along <= knots[ends == -np.inf].max(initial=-np.inf)] = -np.inf
        infinite[row, along >= knots[ends == np.inf].min(initial=np.inf)] = np.inf
        own = np.where(np.isnan(infinite[row]), values[row], infinite[row])
        weights[row] = normal_weights(_scores_of(own, along, knots, ends))
    return Path(points, weights, infinite)


def _scores_of(
    values: np.ndarray, along: np.ndarray, knots: np.ndarray, limits: np.ndarray
) -> np.ndarray:
    """The normal score at which each value is the limit, given the sorted `limits` at the knots.

    Between finite limits the interpolation is monotone and cubic. Beyond them, a point keeps the
    score of its position `along` the path.
    """
    from scipy.interpolate import PchipInterpolator

    finite = np.isfinite(limits) & (np.diff(limits, prepend=-np.inf) > 0)
    if finite.sum() < 2:
        return along
    limits, knots = limits[finite], knots[finite]
    inside = PchipInterpolator(limits, knots, extrapolate=False)(values)
    beyond = [np.minimum(along, knots[0]), np.maximum(along, knots[-1]), along]
    return np.select([values <= limits[0], values >= limits[-1], np.isnan(values)], beyond, inside)
