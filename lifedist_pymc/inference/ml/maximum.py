"""Maximum likelihood, for one data set or many: the global peak, and what kind of peak it is.

See "The search" in docs/algorithms.md.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lifedist_pymc.backends.numpy.target import Target
from lifedist_pymc.data import LifetimeData
from lifedist_pymc.data.description import one_time_fits_all
from lifedist_pymc.errors import EstimationError
from lifedist_pymc.families import registry
from lifedist_pymc.inference.ml.edges import SAME_LOGLIK, Maximum, classify, on_a_thin_ridge
from lifedist_pymc.inference.ml.spikes import degenerate_searches
from lifedist_pymc.inference.ml.thresholds import ascend_profiles, pole_error
from lifedist_pymc.inference.search.optimiser import optimise, optimise_holding
from lifedist_pymc.inference.search.peaks import Memo, contained_peak, no_finite_point, search
from lifedist_pymc.model.labels import in_order
from lifedist_pymc.model.space import Space
from lifedist_pymc.numerics.newton import Peaks

# Progress along a ridge to an edge is slow, so the best search gets this many further steps.
_FURTHER_STEPS = 120
# A regular peak is preferred to a search whose log-likelihood is no more than this above it.
_TIE = 1e-8
# At this logit, one less a share has nine digits left. Far beyond, its rounding can add this much
# to a log-likelihood.
_RESOLVED_LOGIT, _ROUNDING_GAIN = 15.0, 0.05
# A search that converges on its way to an edge ends with a curvature below this.
_LEVEL_CURVATURE = 1e-7
# The log-likelihood's fall at a limit with a tail probability of about one in a million.
_DEEPEST_CUT = 12.0


def maximum_likelihood(
    target: Target,
    memo: Memo | None = None,
    extra: np.ndarray | None = None,
    thorough: bool = True,
) -> list[Maximum | EstimationError]:
    """For each of the target's data sets, the maximum-likelihood estimate or why there is none.

    The estimate is the highest end of a multi-start search, leaving out degenerate ends such as a
    spike of unbounded density on a failure time. An error is returned, not raised. `memo` keeps
    finished searches, `extra` has further starts as rows, and without `thorough` few others are
    tried.
    """
    memo = {} if memo is None else memo
    target = target.compiled() if target.space.is_large else target
    peaks, degenerate, chosen = _finish_best(target, search(target, memo, extra, thorough=thorough))
    usable = np.isfinite(peaks.value) & ~degenerate
    has_usable, is_peak = usable.any(axis=1), _local_maxima(target, peaks, usable, chosen)
    maxima, doubtful = _as_maxima(target, peaks[np.arange(len(chosen)), chosen], has_usable)
    highest_spike = np.where(degenerate, peaks.value, -np.inf).max(axis=1)

    results: list[Maximum | EstimationError] = []
    for i, (best, data) in enumerate(zip(maxima, target.likelihood.datasets, strict=True)):
        # If one time fits all rows, only a regular peak that no search passed is believed.
        if not has_usable[i] or ((doubtful[i] or chosen[i] > 0) and one_time_fits_all(data)):
            results.append(_why_no_estimate(target, data, peaks[i]))
            continue
        best.spikes = bool(highest_spike[i] > best.loglik + SAME_LOGLIK)
        best.rivals = _rivals(target.space, peaks, i, is_peak[i], best.loglik)
        if best.edges and not target.space.fixed:
            _record_limiting_family(target, best, i, memo)
        results.append(best)
    return results


def _finish_best(target: Target, peaks: Peaks) -> tuple[Peaks, np.ndarray, np.ndarray]:
    """Give each data set's best search further Newton steps, unless it is at a regular peak.

    A regular peak is one that converged and curves downwards in every direction. If the continued
    search ends degenerate, as on a spike, the next best is continued. Returns the updated `peaks`
    and a mask of the degenerate ones, both with axes (data sets, starts), and for each data set the
    index of the best of the rest.
    """
    sets = np.arange(len(peaks.value))
    # Indexing makes a copy, which leaves the memo as it is.
    peaks, finished = peaks[sets], peaks.regular
    while True:
        degenerate = degenerate_searches(target, peaks)
        loglik = np.where(degenerate, -np.inf, peaks.value)
        chosen = (loglik + _TIE * peaks.regular).argmax(axis=1)
        pending = sets[~finished[sets, chosen] & np.isfinite(loglik[sets, chosen])]
        if not pending.size:
            return peaks, degenerate, chosen
        at = pending, chosen[pending]
        starts = ascend_profiles(target, peaks.point[at])
        peaks[at] = optimise(target, starts, pending, iterations=_FURTHER_STEPS, like=peaks[at])
        finished[at] = True


def _as_maxima(target: Target, best: Peaks, usable: np.ndarray) -> tuple[list[Maximum], np.ndarray]:
    """Turn each data set's peak in `best` into a `Maximum`, with a mixture's components in order.

    `usable` marks the data sets that have a finite peak that is not degenerate. Those whose peak is
    not plainly an interior maximum are examined by `classify`, and a mask of them is also returned.
    """
    sets = np.arange(len(usable))
    for position in target.space.varying_shares:
        _move_back_from_one(target, best, position)
    regular = best.regular
    if target.family.mixtures():
        best = optimise(target, in_order(target.space, best.point), sets)
    with np.errstate(all="ignore"):
        maxima = list(map(Maximum, best.point, best.value, best.covariance()))
    doubtful = usable & (~regular | on_a_thin_ridge(target.space, best))
    classified = classify(target, best[doubtful], sets[doubtful])
    for i, maximum in zip(sets[doubtful], classified, strict=True):
        maxima[i] = maximum
    return maxima, doubtful


def _move_back_from_one(target: Target, best: Peaks, position: int) -> None:
    """Move each peak whose share at `position` is nearly 1 back along its ridge, in place.

    If every unit in one group fails, say, the share's logit and its coefficients diverge. Far out,
    rounding error in the other groups' shares makes false peaks. The logit is held at
    `_RESOLVED_LOGIT` instead, wherever that fits as well.
    """
    far = np.flatnonzero(best.point[:, position] > _RESOLVED_LOGIT)
    starts, moved = best.point[far], np.r_[position, target.space.baseline_size : len(target.space)]
    starts[:, moved] *= _RESOLVED_LOGIT / starts[:, [position]]
    points, held = optimise_holding(target, starts, np.full(len(far), position), far)
    # One step gives the Hessian in all of the coordinates.
    peaks = replace(optimise(target, points, far, iterations=1), point=points, value=held.value)
    peaks.converged, fits_as_well = held.converged, held.value > best.value[far] - _ROUNDING_GAIN
    best[far[fits_as_well]] = peaks[fits_as_well]


def _local_maxima(
    target: Target, peaks: Peaks, usable: np.ndarray, chosen: np.ndarray
) -> np.ndarray:
    """A mask of the `usable` searches in `peaks` that ended on a local maximum.

    Besides the regular peaks, those are any broad ones, a little below each data set's `chosen`
    search, that `classify` finds to be interior maxima. If the covariates' origin matters, a
    maximum may need a parameter beyond floats, and an end at their limit stands for it.
    """
    is_peak = usable & peaks.regular
    with np.errstate(invalid="ignore"):
        fall = np.take_along_axis(peaks.value, chosen[:, None], axis=1) - peaks.value
    close = usable & ~is_peak & (fall > SAME_LOGLIK) & (fall < _DEEPEST_CUT)
    broad = close & peaks.converged & (peaks.curvature[..., 0] > _LEVEL_CURVATURE)
    is_peak[broad] = [one.is_ordinary for one in classify(target, peaks[broad], broad.nonzero()[0])]
    if not target.model.layout.is_centred:
        is_peak |= close & target.space.near_float_limit(peaks.point).any(axis=-1)
    return is_peak


def _rivals(
    space: Space, peaks: Peaks, index: int, is_peak: np.ndarray, loglik: float
) -> list[tuple[float, np.ndarray]]:
    """The lower local maxima of data set `index`, as (log-likelihood, point), highest first.

    `is_peak` marks which of its searches in `peaks` ended on a local maximum, and `loglik` is the
    estimate's log-likelihood. Maxima within `SAME_LOGLIK` of each other count as one.
    """
    rivals = []
    for j in is_peak.nonzero()[0]:
        if peaks.value[index, j] < loglik - SAME_LOGLIK:
            loglik = float(peaks.value[index, j])
            rivals.append((loglik, in_order(space, peaks.point[index, j])))
    return rivals


def _record_limiting_family(target: Target, best: Maximum, index: int, memo: Memo) -> None:
    """If the supremum `best` is the fit of a limiting family, record that family's name in it.

    The limiting families are tried on data set `index`, fewest parameters first. One matches if its
    maximum log-likelihood is within SAME_LOGLIK / 2 of the supremum, or is higher and lies at the
    same edge, which means that the search stopped short of it. A match updates `best.limit`,
    `best.loglik` and `best.reached` in place. `memo` keeps finished searches.
    """
    limits = [special for special in target.family.contains if special.edge]
    for special in sorted(limits, key=lambda s: len(registry.get(s.family).parameters)):
        inner, peak = contained_peak(target, special, memo)
        gap = peak.value[index] - best.loglik
        same_edge = any(best.edges.get(name) == end for name, end in special.edge.items())
        if abs(gap) < SAME_LOGLIK / 2 or (gap > 0 and same_edge):
            best.limit, best.loglik = inner.family.name, max(best.loglik, peak.value[index])
            best.reached = bool(gap < SAME_LOGLIK)
            return


def _why_no_estimate(target: Target, data: LifetimeData, peaks: Peaks) -> EstimationError:
    """The error that explains why none of the searches of `data`, in `peaks`, gave an estimate.

    Either the likelihood is 0 or beyond floats at every point tried, or it is unbounded as a
    threshold nears the first failure, or it has no finite maximum for some other reason.
    """
    if not np.isfinite(peaks.value[0]):
        return no_finite_point(target)
    if one_time_fits_all(data):
        return _no_maximum(target, data)
    # With no scale, a family can need a parameter beyond floats just to reach the times.
    if not target.family.has_scale and target.space.near_float_limit(peaks.point[0]).any():
        return no_finite_point(target)
    ends = peaks.point[np.isfinite(peaks.value)]
    return pole_error(target.model, ends) or _no_maximum(target, data)


def _no_maximum(target: Target, data: LifetimeData) -> EstimationError:
    """The error for a likelihood with no finite maximum, which says what in the data causes it."""
    if not data.n_failures:
        why = "No unit failed, so the likelihood keeps rising as lifetimes grow without limit."
        if not target.space.fixed:
            why += " A known shape gives a bound, as in mle('weibull', data, fixed={'shape': 1})."
    elif not data.lower.any():
        why = "Every row is left-censored, so the likelihood keeps rising as lifetimes shrink to 0."
    elif one_time_fits_all(data):
        why = (
            f"Every row is consistent with all units failing at one time ({data.upper.min():g}), "
            "so the likelihood keeps rising as the shape grows without limit and the distribution "
            "narrows to that point."
        )
    else:
        why = (
            "Every search ended with part of the distribution collapsed onto one or a few failure "
            "times, where the likelihood has no bound."
        )
    simpler = " use a family with fewer parameters, fix one," if len(target.space) > 1 else ""
    return EstimationError(
        f"No finite maximum-likelihood estimate of {target.family.name} exists. {why} "
        f"Collect more data,{simpler} or make a Bayesian fit with proper priors."
    )
