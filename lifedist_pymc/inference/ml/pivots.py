"""A threshold whose estimate is the first failure, as in the two-parameter exponential.

The density is finite and positive at the threshold, so the likelihood rises all the way to that
failure and its ratio is not chi-squared. Limits come from generalised pivots instead. See "A
threshold at the first failure" in docs/algorithms.md.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from lifedist_pymc.backends.numpy.target import Target
from lifedist_pymc.inference.ml.edges import Maximum
from lifedist_pymc.inference.ml.thresholds import (
    BoundedThreshold,
    bounded_thresholds,
    strongest_pole,
)
from lifedist_pymc.model.model import Model
from lifedist_pymc.numerics.proposal import normal_scores

# This many quasi-random points place a 95% limit to a few parts in a thousand of the width.
_POINTS = 8192
# The other unknowns are drawn from Student's t with these degrees of freedom, whose tails are
# heavier than the likelihood's even with two failures.
_DEGREES = 4.0
# A density whose power at the threshold is smaller than this is finite and positive there.
_NO_POWER = 1e-6
# The threshold's logit coordinate where it is the first failure to nine digits, and the share of
# that time by which it is moved back to find the likelihood's gradient.
_AT_THE_FAILURE, _STEP = 21.0, 1e-7


class Pivots(NamedTuple):
    """Weighted points (count, d), in the coordinates of a `model` whose threshold has no floor."""

    model: Model
    points: np.ndarray
    weights: np.ndarray


def threshold_at_first_failure(target: Target, best: Maximum) -> BoundedThreshold | None:
    """The threshold that is estimated by one exact first failure, if all else is regular."""
    if not best.reached or best.undetermined or target.family.mixtures():
        return None
    for threshold in bounded_thresholds(target.model):
        at_failure = list(best.edges) == [threshold.name] and best.edges[threshold.name] > 0
        power = strongest_pole(target.model, threshold.part, threshold.slots, best.point)
        is_alone = 0 < threshold.first.ties <= 1 < target.model.data.n_failures
        if at_failure and is_alone and abs(power) < _NO_POWER:
            return threshold
    return None


@np.errstate(all="ignore")
def pivotal_points(target: Target, best: Maximum) -> Pivots:
    """The confidence distribution of the parameters, as weighted points.

    With g the units' total hazard at the threshold, g (first failure - threshold) is standard
    exponential. The other unknowns have the density likelihood / g in their coordinates, which is
    that of the data given the first failure. Both pivots are exact for the exponential.
    """
    threshold = threshold_at_first_failure(target, best)
    assert threshold is not None
    k, axis, d = threshold.position, target.space.axes[threshold.position], len(best.point)
    scores = normal_scores(_POINTS, d, np.random.default_rng(0))
    others = np.delete(np.arange(d), k)
    t = special.stdtrit(_DEGREES, special.ndtr(scores[:, others]))
    points = np.tile(best.point, (_POINTS, 1))
    points[:, others] += t @ np.linalg.cholesky(best.covariance[np.ix_(others, others)]).T
    log_proposal = -(_DEGREES + 1) / 2 * np.log1p(t**2 / _DEGREES).sum(axis=1)

    points[:, k] = _AT_THE_FAILURE
    loglik, first = target.at(points), axis.value(_AT_THE_FAILURE)
    points[:, k] = axis.coordinate(first * (1 - _STEP))
    hazard = (loglik - target.at(points)) / (first * _STEP)
    gaps = -special.log_ndtr(scores[:, k]) / hazard
    # To hold the threshold at 0 would raise the lower limits of lives, so only answers are clipped.
    model = replace(target.model, narrowed={threshold.name: (-np.inf, axis.end(1))})
    points[:, k] = np.log(gaps)
    weights = np.exp(loglik - best.loglik - log_proposal) / hazard
    kept = (weights > 0) & (weights < np.inf)
    return Pivots(model, points[kept], weights[kept] / weights[kept].sum())
