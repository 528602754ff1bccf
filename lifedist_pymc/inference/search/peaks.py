"""A repeatable global search for the peaks of a likelihood or a posterior.

It is Newton's method from many starts. See "The search" in docs/algorithms.md.
"""

from __future__ import annotations

from collections.abc import Hashable
from weakref import WeakKeyDictionary

import numpy as np

from lifedist_pymc.backends.numpy.likelihood import Likelihood
from lifedist_pymc.backends.numpy.target import Posterior, Target
from lifedist_pymc.errors import EstimationError
from lifedist_pymc.families import registry
from lifedist_pymc.families.family import Family, Special
from lifedist_pymc.inference.search.optimiser import optimise, optimise_holding
from lifedist_pymc.inference.search.origin import starts_along_mean_effect
from lifedist_pymc.inference.search.starts import designed_starts, narrow_component_starts
from lifedist_pymc.model.space import MOST_IN_A_SMALL_MODEL
from lifedist_pymc.numerics.newton import Peaks

# Finished searches on one group of data sets, by family, for the larger families that contain them.
# The key has the number of rows too, so that a search on a subsample never stands for the real one.
type Memo = dict[tuple[Family, int, Hashable], Peaks]

# No prior affects those searches, so they are kept while their likelihood lives.
_memos: WeakKeyDictionary[Likelihood, Memo] = WeakKeyDictionary()

# The steps of a profile towards an edge. In all they are a factor of 665 in a positive parameter.
_EDGE_STEPS = (1.0, 1.5, 2.0, 2.0)
# A profile that has fallen this far below the best log-likelihood is followed no further.
_DEEPEST_VALLEY = 8.0
# Those profiles only give starts, so they are maximised loosely, and only the highest are used.
_LOOSELY, _PROFILES_KEPT = {"tolerance": 0.01, "iterations": 10}, 2
# A peak this far below the best has too little mass, and fits too badly, to matter.
_IRRELEVANT = 30.0
# Two peaks are one within this log-likelihood on a subsample, or this squared Mahalanobis distance.
_SAME_VALUE, _SAME_PLACE = 0.2, 0.25
# At most so many peaks of a cheaper likelihood start a search of the real one, which is expensive.
_MOST_LEADING = 3
# A Newton step that gains less than this leaves about its square. On large data, another step only
# to confirm that would be expensive.
_ALL_ROWS_TOLERANCE = 1e-6
# A mode only starts an integral, which needs it no closer than this log density.
_MODE_TOLERANCE = 1e-5


def search(
    target: Target,
    memo: Memo | None = None,
    extra: np.ndarray | None = None,
    tolerance: float = 1e-9,
    thorough: bool = True,
) -> Peaks:
    """Seek the global maximum of the log density `target`, by Newton's method from many starts.

    Returns where each local search ended, with axes (data sets, starts), best first. `extra` has
    further starts as rows, and without `thorough` there are only a few others. A local search stops
    when it expects to gain less than `tolerance`. The full search of a likelihood with nothing
    fixed is kept in `memo` and returned from there, so do not change it in place.
    """
    memo = {} if memo is None else memo
    if target.model.priors or extra is not None or not thorough:
        return _multi_start(target, memo, extra, tolerance, thorough)
    key = target.family, target.likelihood.rows, target.model.regression
    if key not in memo:
        memo[key] = _multi_start(target, memo, extra, tolerance, thorough)
    return memo[key]


def _multi_start(
    target: Target, memo: Memo, extra: np.ndarray | None, tolerance: float, thorough: bool
) -> Peaks:
    """Carry out `search`, with the same arguments and result, without looking it up in `memo`.

    A concave likelihood needs one start. Any other gets those of `_initial_starts`, then for a
    mixture starts with a narrow component, then starts towards each edge of the parameter space.
    With many rows those stages use a subsample, and the best ends are then refined on all rows.
    Last, if the covariates' origin matters, come starts along the mean of the effect.
    """
    target = target.compiled() if target.space.is_large else target
    subsample = target.subsample()
    if target.model.is_concave_regression and not target.model.priors.free:
        peaks = _optimise_from(subsample, target.space.centre[None, None], tolerance)
        if (peaks := _finish_on_all_rows(target, subsample, peaks, tolerance)).regular.all():
            return peaks
    peaks = _optimise_from(subsample, _initial_starts(subsample, memo, extra, thorough), tolerance)
    narrow = _narrow_starts(target, subsample, peaks.point[:, 0], memo) if thorough else None
    if narrow is not None:
        peaks = _best_first(peaks.joined(_optimise_from(subsample, narrow, tolerance)))
    if thorough and looks_beyond_valleys(target):
        starts = _starts_towards_edges(subsample, peaks[:, 0])
        peaks = _best_first(peaks.joined(_optimise_from(subsample, starts, tolerance)))
    peaks = _finish_on_all_rows(target, subsample, peaks, tolerance)
    if narrow is not None and subsample.likelihood is not target.likelihood:
        peaks = _retry_on_all_rows(target, peaks, narrow, tolerance)
    if thorough and not target.model.layout.is_centred and np.isfinite(peaks.value[0, 0]):
        best, plain = peaks[0, 0], _plain_peaks(subsample, memo)[0]
        starts = starts_along_mean_effect(target, best, plain, best.value - _IRRELEVANT)
        if starts.size:
            # Unlike `_optimise_from`, this finishes a search that cannot become the best.
            peaks = _best_first(peaks.joined(optimise(target, starts, tolerance=tolerance)[None]))
    return peaks


def looks_beyond_valleys(target: Target) -> bool:
    """Whether the search follows each profile past a dip, in case it is higher at the range's end.

    It does if the family has three to ten unknown parameters and there are no priors. Two leave no
    such dip, more cost too much, and a prior keeps a posterior from the ends of the ranges.
    """
    return 2 < target.space.baseline_size <= MOST_IN_A_SMALL_MODEL and not target.model.priors.free


def _optimise_from(target: Target, starts: np.ndarray, tolerance: float) -> Peaks:
    """Maximise `target` from each of `starts`, of shape (data sets, starts, coordinates).

    Returns where the searches ended, best first for each data set. A coordinate that is not finite
    starts at the centre of the space, and a search stops when it expects to gain under `tolerance`.
    """
    n_sets, count, d = starts.shape
    starts = np.where(np.isfinite(starts), starts, target.space.centre)
    sets = np.repeat(np.arange(n_sets), count)
    peaks = optimise(target, starts.reshape(-1, d), sets, tolerance=tolerance, objective_ids=sets)
    return _best_first(peaks[np.arange(n_sets * count).reshape(n_sets, count)])


def _narrow_starts(
    target: Target, subsample: Target, best: np.ndarray, memo: Memo
) -> np.ndarray | None:
    """A mixture's `narrow_component_starts`, or None if there are none.

    They are made from each data set's point in `best`, and from the fit of each component alone. A
    small cluster survives the averaging of neighbouring times but not a random sample of the rows,
    so if `subsample` is such a sample, the places are compared on all rows.
    """
    if not target.family.components:
        return None
    alone = {case.family: case for case in target.family.contains}.values()
    scanned = subsample if subsample.likelihood.sampling is None else target
    fits = [_embedded_peak(scanned, case, memo) for case in alone]
    # With one of two components replaced, `best` is nearly one of those: not worth all the rows.
    if scanned is subsample or len(target.family.bases) > 2:
        fits.append(best)
    starts = narrow_component_starts(scanned, fits)
    return starts if starts.size else None


def _retry_on_all_rows(target: Target, peaks: Peaks, starts: np.ndarray, tolerance: float) -> Peaks:
    """Add to `peaks` a search on all rows from the best of `starts`, if it is above every peak.

    A subsample can lose a narrow component, or turn it into a spike. `starts` is (data sets,
    starts, coordinates), and only regular peaks count.
    """
    sets = np.arange(len(starts))
    values = target(starts, sets)
    if (values.max(axis=1) <= np.where(peaks.regular, peaks.value, -np.inf).max(axis=1)).all():
        return peaks
    best, tolerance = starts[sets, values.argmax(axis=1)], max(tolerance, _ALL_ROWS_TOLERANCE)
    return _best_first(peaks.joined(_optimise_from(target, best[:, None], tolerance)))


def _starts_towards_edges(target: Target, best: Peaks) -> np.ndarray:
    """Starts far out in each parameter's range, where the likelihood may rise again after a dip.

    From each data set's peak in `best`, the profile log-likelihood of each of the family's
    coordinates is followed in both directions, until it has fallen by `_DEEPEST_VALLEY` or
    `_EDGE_STEPS` run out. Each step starts from a linear extrapolation of the last. Returns the
    highest ends, as (data sets, starts, coordinates).
    """
    (n_sets, d), size = best.point.shape, target.space.baseline_size
    sets, held = np.repeat(np.arange(n_sets), 2 * size), np.tile(np.arange(size).repeat(2), n_sets)
    tangent = np.eye(d)[held] * np.tile([-1.0, 1.0], n_sets * size)[:, None]
    point, value, active = best.point[sets], best.value[sets], np.arange(len(sets))
    for step in _EDGE_STEPS:
        if active.size:
            starts = point[active] + step * tangent[active]
            ends, peaks = optimise_holding(target, starts, held[active], sets[active], **_LOOSELY)
            tangent[active] = (ends - point[active]) / step
            point[active], value[active] = ends, peaks.value
            active = active[peaks.value > best.value[sets[active]] - _DEEPEST_VALLEY]
    highest = np.argsort(-value.reshape(n_sets, -1), axis=1)[:, :_PROFILES_KEPT]
    return point.reshape(n_sets, -1, d)[np.arange(n_sets)[:, None], highest]


def _best_first(peaks: Peaks) -> Peaks:
    """Sort `peaks`, with axes (data sets, starts), by descending log density in each data set."""
    order = np.argsort(-peaks.value, axis=1, kind="stable")
    return peaks[np.arange(len(order))[:, None], order]


@np.errstate(invalid="ignore")
def _is_leading(values: np.ndarray, most: int = _MOST_LEADING) -> np.ndarray:
    """A mask of the `most` highest distinct log densities along the last axis of `values`.

    They must be in descending order. One is distinct if it is more than `_SAME_VALUE` below the one
    before it; otherwise the two searches are taken to have found the same peak.
    """
    distinct = np.diff(values, prepend=np.inf) < -_SAME_VALUE
    return distinct & (distinct.cumsum(axis=-1) <= most)


def _finish_on_all_rows(target: Target, subsample: Target, peaks: Peaks, tolerance: float) -> Peaks:
    """Refine the `peaks` found on a `subsample` of the rows, by maximising the full `target`.

    Only each data set's few highest distinct peaks, within `_IRRELEVANT` of its best, are refined.
    The rest get the value -inf. `peaks` has axes (data sets, starts) and is changed in place, and
    the result is sorted best first. A mixture's peaks are first ranked by their values on all rows.
    If the subsample is all the rows, nothing is done.
    """
    if subsample.likelihood is target.likelihood:
        return peaks
    if target.family.mixtures():
        # A component that collapses onto a row of the subsample is high only there.
        distinct = _is_leading(peaks.value, most=peaks.value.shape[1])
        peaks.value[~distinct] = -np.inf
        peaks.value[distinct] = target(peaks.point[distinct][:, None], distinct.nonzero()[0])[:, 0]
        peaks = _best_first(peaks)
    chosen = _is_leading(peaks.value) & (peaks.value > peaks.value[:, :1] - _IRRELEVANT)
    sets, starts = np.nonzero(chosen)[0], peaks[chosen]
    peaks.value[:], peaks.converged[:] = -np.inf, False
    tolerance = max(tolerance, _ALL_ROWS_TOLERANCE)
    peaks[chosen] = optimise(target, starts.point, sets, tolerance=tolerance, like=starts)
    return _best_first(peaks)


def _initial_starts(
    target: Target, memo: Memo, extra: np.ndarray | None, thorough: bool
) -> np.ndarray:
    """The first starts of a global search, as (data sets, starts, coordinates).

    They are the `designed_starts`, and the maxima of simpler models: the model without covariates,
    and the families that this one contains. Starting there keeps this model's maximum from being
    below theirs. `memo`, `extra` and `thorough` are as in `search`.
    """
    groups = [designed_starts(target, extra, thorough)]
    if thorough and target.model.has_covariates:
        groups.append(_plain_peaks(target, memo)[None])
    for special in target.family.contains:
        # With two parameters the other starts leave nothing to chance, except at an edge.
        if special.edge or target.space.baseline_size > 2:
            groups.append(_embedded_peak(target, special, memo)[:, None])
    return np.concatenate(groups, axis=1)


def _plain_peaks(target: Target, memo: Memo) -> np.ndarray:
    """The leading maxima of the model without covariates, as rows of points of `target`."""
    plain = target.of_family(target.family)
    peaks = search(plain.subsample(), memo)[0]
    return target.space.from_params(plain.space.params(peaks.point[_is_leading(peaks.value)]))


def contained_peak(target: Target, special: Special, memo: Memo) -> tuple[Target, Peaks]:
    """Fit `special`, a special or limiting case of the target's family, to the same data sets.

    Returns that family's likelihood, and its highest peak on each data set, in its own coordinates.
    `memo` keeps finished searches, so that none is repeated.
    """
    inner = target.of_family(registry.get(special.family), target.model.regression.effect_alone)
    return inner, search(inner, memo)[:, 0]


def _embedded_peak(target: Target, special: Special, memo: Memo) -> np.ndarray:
    """The maximum-likelihood fit of the contained family `special`, as a point of `target`.

    The result is (data sets, coordinates). `memo` keeps finished searches.
    """
    inner, peak = contained_peak(target, special, memo)
    with np.errstate(all="ignore"):
        inner_theta = inner.space.theta(peak.point)
        theta = target.model.layout.embedding(inner.model.layout, inner_theta, special.embed)
        return np.broadcast_to(target.space.from_theta(theta), (len(peak.value), len(target.space)))


def no_finite_point(
    target: Target, where: str = "at every parameter value tried"
) -> EstimationError:
    """The error for a log-likelihood that is not finite at the points described by `where`."""
    hint = (
        "Check the data and any fixed values."
        if target.family.has_scale
        else "It has no scale parameter, so choose a unit in which the times are near 1, "
        "with data.rescaled(factor)."
    )
    return EstimationError(
        f"The likelihood of {target.family.name} is 0, or beyond the range of floats, "
        f"{where}. {hint}"
    )


def memo_of(likelihood: Likelihood) -> Memo:
    """The cache of finished searches that is shared by all posteriors with this likelihood."""
    return _memos.setdefault(likelihood, {})


def modes(posterior: Posterior, extra: np.ndarray | None = None) -> Peaks:
    """The distinct local maxima of a posterior, highest first.

    Two are distinct if their Mahalanobis distance, by the higher one's Hessian, is above a half.
    Any whose log density is `_IRRELEVANT` or more below the best is left out. `extra` has further
    starts as rows. Raises `EstimationError` if the density is 0 at every point tried.
    """
    peaks = search(posterior, memo_of(posterior.likelihood), extra, _MODE_TOLERANCE)[0]
    if not np.isfinite(peaks.value[0]):
        raise no_finite_point(posterior)
    kept = [0]
    for i in np.flatnonzero(peaks.converged & (peaks.value > peaks.value[0] - _IRRELEVANT)):
        offsets = ((peaks.point[i] - peaks.point[kept])[:, None, :] @ peaks.axes[kept])[:, 0]
        if (offsets**2 * np.abs(peaks.curvature[kept])).sum(axis=1).min() > _SAME_PLACE:
            kept.append(int(i))
    return peaks[kept]
