"""Maximum likelihood, for one data set or many: the global peak, and what kind of peak it is."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from lifedist_pymc.data import LifetimeData
from lifedist_pymc.errors import EstimationError
from lifedist_pymc.families import registry
from lifedist_pymc.families.mixture import Mixture
from lifedist_pymc.inference.spikes import degenerate_searches
from lifedist_pymc.model.labels import in_order
from lifedist_pymc.model.search import Memo, contained_peak, no_finite_point, search
from lifedist_pymc.model.target import Target
from lifedist_pymc.numerics.newton import FLAT, Peaks, maximise, maximise_holding

# Log-likelihoods this close count as equal.
SAME = 1e-3
_PUSH = 1.5


@dataclass
class Maximum:
    """One data set's estimate, in the target's coordinates."""

    point: np.ndarray
    loglik: float
    # At an edge, flat directions are left out, so this is the limiting model's covariance.
    covariance: np.ndarray
    # The value that each runaway parameter approaches.
    edges: dict[str, float] = field(default_factory=dict)
    # Parameters that can move either way without changing the likelihood.
    undetermined: tuple[str, ...] = ()
    limit: str | None = None
    # False if the search stopped while the likelihood was still rising.
    reached: bool = True
    # Other local maxima, as (log-likelihood, point).
    rivals: list[tuple[float, np.ndarray]] = field(default_factory=list)
    # Whether higher, degenerate solutions were set aside.
    spikes: bool = False


def maximum_likelihood(
    target: Target,
    memo: Memo | None = None,
    extra: np.ndarray | None = None,
    thorough: bool = True,
) -> list[Maximum | EstimationError]:
    """For each of the target's data sets, the estimate or the reason that there is none."""
    memo = {} if memo is None else memo
    cacheable = not target.space.fixed and extra is None and thorough
    peaks = memo.get(target.family) if cacheable else None
    if peaks is None:
        peaks = search(target, memo, extra, thorough=thorough)
        if cacheable:
            memo[target.family] = peaks
    peaks, degenerate, first = _leaders(target, peaks)
    regular, usable = peaks.regular, np.isfinite(peaks.value) & ~degenerate
    sets = np.arange(len(first))
    best = peaks[sets, first]
    if isinstance(target.family, Mixture):
        best = maximise(target, in_order(target.space, best.point))
    found = usable.any(axis=1)
    doubtful = np.flatnonzero(found & ~regular[sets, first])
    verdicts = dict(zip(doubtful.tolist(), _examine(target, best[doubtful], doubtful), strict=True))
    with np.errstate(all="ignore"):
        covariances = best.covariance()
    highest_spike = np.where(degenerate, peaks.value, -np.inf).max(axis=1)
    lower_peaks = usable & regular & (peaks.value < best.value[:, None] - SAME / 2)

    results: list[Maximum | EstimationError] = []
    for i, data in enumerate(target.likelihood.datasets):
        if not np.isfinite(peaks.value[i, 0]):
            results.append(no_finite_point(target))
        elif not found[i] or ((i in verdicts or first[i]) and _one_time_fits_all(data)):
            results.append(_no_maximum(target, data))
        else:
            result = verdicts.get(i) or Maximum(best.point[i], best.value[i], covariances[i])
            result.spikes = bool(highest_spike[i] > result.loglik + SAME)
            for j in lower_peaks[i].nonzero()[0]:
                if peaks.value[i, j] < min([result.loglik, *(v for v, _ in result.rivals)]) - SAME:
                    rival = in_order(target.space, peaks.point[i, j])
                    result.rivals.append((float(peaks.value[i, j]), rival))
            if result.edges and not target.space.fixed:
                _name_the_limit(target, result, i, memo)
            results.append(result)
    return results


def _leaders(target: Target, peaks: Peaks) -> tuple[Peaks, np.ndarray, np.ndarray]:
    """The searches, which of them are degenerate, and each data set's best of the rest.

    A leader that is not at a regular peak is first followed to its end, which may be a spike.
    """
    sets = np.arange(len(peaks.value))
    peaks, finished = peaks[sets], peaks.regular
    while True:
        degenerate = degenerate_searches(target, peaks)
        height = np.where(degenerate, -np.inf, peaks.value)
        # A regular peak beats a search that merely ties with it.
        first = (height + 1e-8 * peaks.regular).argmax(axis=1)
        open_sets = sets[~finished[sets, first] & np.isfinite(height[sets, first])]
        if not open_sets.size:
            return peaks, degenerate, first
        chosen = open_sets, first[open_sets]
        peaks[chosen] = maximise(
            lambda u, i, owner=open_sets: target(u, owner[i]),  # type: ignore[misc]
            peaks.point[chosen],
            iterations=120,
            like=peaks[chosen],
        )
        finished[chosen] = True


def _examine(target: Target, peaks: Peaks, sets: np.ndarray) -> list[Maximum]:
    """Tell an edge from a broad peak, by pushing along the flattest direction both ways."""
    if not sets.size:
        return []
    space = target.space
    flat = np.abs(peaks.curvature) < FLAT
    flat[np.arange(len(sets)), np.abs(peaks.curvature).argmin(axis=1)] = True
    away = peaks.point - space.centre()
    outward = np.einsum("pij,pj,pkj,pk->pi", peaks.axes, flat, peaks.axes, away)
    tiny = np.abs(outward).max(axis=1) < 1e-6
    outward[tiny] = peaks.axes[tiny, :, 0]
    # At a wall of the float range the curvature is unknown, and the way travelled must serve.
    walled = space.near_float_limit(peaks.point).any(axis=1)
    # So it is where an end of the distribution closes on the data, too sharply to resolve.
    steepest = peaks.curvature[:, -1]
    sharp = (steepest > 1e9) | ((steepest == 0) & (len(space) > 2))
    sharp &= np.abs(away).max(axis=1) > 10
    unknown = walled & (peaks.curvature[:, 0] > 1e3) | sharp
    outward[unknown] = np.where(np.abs(away[unknown]) > 4, away[unknown], 0.0)
    lead = np.abs(outward).argmax(axis=1)
    outward /= np.abs(outward).max(axis=1, keepdims=True)
    both = np.concatenate([sets, sets])
    _, pushes = maximise_holding(
        lambda u, i: target(u, both[i]),
        np.concatenate([peaks.point + _PUSH * outward, peaks.point - _PUSH * outward]),
        np.concatenate([lead, lead]),
        tolerance=1e-8,
    )
    out, back = pushes.value.reshape(2, -1) - peaks.value

    results = []
    for k in range(len(sets)):
        peak = peaks[k]
        noise = 1e-6 + 1e-12 * abs(peak.value)
        if out[k] < -noise and back[k] < -noise and peak.converged and not (walled | sharp)[k]:
            # With no curvature to be seen, it is a peak too sharp for floats to resolve.
            seen = bool(peak.curvature[0] > 1e-9)
            covariance = peak.covariance() if seen else np.full_like(peak.axes, np.nan)
            results.append(Maximum(peak.point, float(peak.value), covariance, reached=seen))
            continue
        variance = np.where(flat[k], 0.0, 1 / np.abs(peak.curvature).clip(1e-300))
        result = Maximum(peak.point, float(peak.value), (peak.axes * variance) @ peak.axes.T)
        if unknown[k]:
            result.covariance = np.full_like(result.covariance, np.nan)
        if out[k] > 0:
            result.loglik += out[k] if out[k] < SAME / 2 else 0.0
        rise = max(out[k], -back[k] if not peak.converged or walled[k] else 0.0)
        result.reached = bool(rise < (SAME / 2 if not walled[k] else 1e-6))
        # The shortfall there shrinks as the inverse of the runaway parameter.
        result.reached |= bool(sharp[k] and not walled[k] and np.abs(away[k]).max() > 14)
        moving = np.abs(outward[k]) > 2e-3
        loose = moving | (np.abs(peak.axes[:, flat[k]]).max(axis=1) > 0.02) & ~unknown[k]
        far = np.abs(away[k, lead[k]]) > 6 or out[k] > noise or back[k] < -noise
        running = moving & far & ((np.abs(away[k]) > 4) | (flat[k].sum() == 1))
        result.edges = {
            space.names[i]: space.axes[i].end(outward[k, i]) for i in np.flatnonzero(running)
        }
        result.undetermined = tuple(space.names[i] for i in np.flatnonzero(loose & ~running))
        results.append(result)
    return results


def _name_the_limit(target: Target, result: Maximum, index: int, memo: Memo) -> None:
    """Find the smallest contained family whose maximum is this supremum."""
    limits = [special for special in target.family.contains if special.edge]
    for special in sorted(limits, key=lambda s: len(registry.get(s.family).parameters)):
        inner, peak = contained_peak(target, special, memo)
        gap = peak.value[index] - result.loglik
        same_way = any(result.edges.get(name) == end for name, end in special.edge.items())
        if abs(gap) < SAME / 2 or (gap > 0 and same_way):
            result.limit, result.loglik = inner.family.name, max(result.loglik, peak.value[index])
            result.reached = bool(gap < SAME)
            return


def _one_time_fits_all(data: LifetimeData) -> bool:
    return bool(data.lower.max() <= data.upper.min())


def _no_maximum(target: Target, data: LifetimeData) -> EstimationError:
    if not data.n_failures:
        why = "No unit failed, so the likelihood keeps rising as lifetimes grow without limit."
    elif not data.lower.any():
        why = "Every row is left-censored, so the likelihood keeps rising as lifetimes shrink to 0."
    elif _one_time_fits_all(data):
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
