"""The uncertainty about a quantity as weighted values, from a fit of either kind.

For a posterior these are its draws or nodes. For maximum likelihood they are a confidence
distribution: its p-quantile is the calibrated limit that exceeds the truth with probability p.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from lifedist_pymc.inference.ml import no_failures
from lifedist_pymc.inference.ml.limits import ratio_limits
from lifedist_pymc.inference.solution import Inferred, Maximised, Solution
from lifedist_pymc.predict import ml_scales
from lifedist_pymc.predict.from_maximum import unsettled_note
from lifedist_pymc.predict.from_posterior import shares_of
from lifedist_pymc.predict.quantity import Quantity

# Limits are found at these normal scores, and joined by a smooth curve. None is near 0, where the
# small-sample correction is 0 / 0.
_KNOTS = np.array([-3.4, -2.6, -1.96, -1.3, -0.6, 0.6, 1.3, 1.96, 2.6, 3.4])
# The curve is read at this many equally likely scores, the outermost of which are within those.
_VALUES = 1000
_SCORES = special.ndtri((np.arange(_VALUES) + 0.5) / _VALUES)


class WeightedValues(NamedTuple):
    """A discrete distribution for each row of a quantity: `values` (rows, n) with `weights` (n)."""

    values: np.ndarray
    weights: np.ndarray
    notes: list[str]


@np.errstate(all="ignore")
def weighted_values(solution: Solution, quantity: Quantity) -> WeightedValues:
    """The posterior, or the confidence distribution, of each row of the quantity."""
    if isinstance(solution, Maximised):
        return _confidence_distribution(solution, quantity)
    points, weights = solution.weighted_points(quantity.is_expensive)
    theta = solution.model.space.theta(points)
    values = np.array([row(theta) for row in quantity.rows])
    return WeightedValues(values, shares_of(weights, len(points)), [])


def even_points(solution: Inferred, count: int) -> np.ndarray:
    """The coordinates of about `count` equally weighted points of the posterior.

    They are thinned draws or, with less noise, a systematic resample of an integral's nodes.
    """
    points, weights = solution.weighted_points(False)
    if weights is None:
        return points[:: -(-len(points) // count)]
    order = np.argsort(points[:, 0])
    chosen = np.searchsorted(np.cumsum(weights[order]), (np.arange(count) + 0.5) / count)
    return points[order[chosen.clip(max=len(points) - 1)]]


def _confidence_distribution(solution: Maximised, quantity: Quantity) -> WeightedValues:
    """Each row's confidence distribution under a maximum-likelihood fit, as equally likely values.

    Its Phi(z)-quantile is the calibrated confidence limit at the normal score z. Limits are found
    at the scores `_KNOTS`, and interpolated between them on the quantity's unbounded scale.
    """
    target, best, rows = solution.target, solution.best, len(quantity.index)
    scale, notes = ml_scales.scale_of(quantity, target.space, best), []
    if no_failures.applies(target):
        ends = _without_failures(solution, scale, rows)
    else:
        ends, unsettled = ratio_limits(target, best, scale.function, rows, _KNOTS)
        notes = unsettled_note(quantity.all_labels(), unsettled[:, np.abs(_KNOTS) < 2].any(axis=1))
    values = scale.back(np.array([_interpolated(np.sort(row)) for row in ends]))
    return WeightedValues(values, np.full(_VALUES, 1 / _VALUES), notes)


def _without_failures(solution: Maximised, scale: ml_scales.Scale, rows: int) -> np.ndarray:
    """Exact confidence limits for data with no failures, as (rows, knots) on the `scale`.

    At each normal score z of `_KNOTS`, the confidence set has the parameters under which the chance
    of no failure is at least Phi(-z). It is unbounded towards long lives, so a row's limit is its
    extreme over that set on the other side.
    """
    tails = special.ndtr(-_KNOTS)
    bounds = np.array([no_failures.bounds(solution.target, scale.function, rows, p) for p in tails])
    edge, least, greatest = np.moveaxis(bounds, -1, 0)
    return np.where(edge == least, greatest, least).T


def _interpolated(limits: np.ndarray) -> np.ndarray:
    """Confidence limits at the normal scores `_SCORES`, from the sorted `limits` at `_KNOTS`.

    The interpolation is monotone and cubic. Beyond the last finite limit on a side, the result is
    that side's infinite one. With fewer than two finite limits, it is the nearest knot's.
    """
    from scipy.interpolate import PchipInterpolator

    finite = np.isfinite(limits)
    nearest = limits[np.abs(_SCORES[:, None] - _KNOTS).argmin(axis=1)]
    if finite.sum() < 2:
        return nearest
    curve = PchipInterpolator(_KNOTS[finite], limits[finite], extrapolate=False)(_SCORES)
    outside = np.where(_KNOTS[finite][0] > _SCORES, limits[0], limits[-1])
    return np.where(np.isnan(curve), outside, curve)
