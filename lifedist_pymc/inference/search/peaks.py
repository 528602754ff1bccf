"""A repeatable global search for the peaks of a likelihood or a posterior."""

from __future__ import annotations

from collections.abc import Hashable
from weakref import WeakKeyDictionary

import numpy as np

from lifedist_pymc.backends.numpy.likelihood import Likelihood
from lifedist_pymc.backends.numpy.target import Posterior, Target
from lifedist_pymc.errors import EstimationError
from lifedist_pymc.families import registry
from lifedist_pymc.families.family import Family, Special
from lifedist_pymc.inference.search.climbing import climb, climb_holding
from lifedist_pymc.inference.search.design import designed_starts
from lifedist_pymc.inference.search.geometry import coefficients_separate, has_concave_likelihood
from lifedist_pymc.inference.search.sharp import sharp_starts
from lifedist_pymc.model.space import MOST_IN_A_SMALL_MODEL
from lifedist_pymc.numerics.newton import Peaks

# Finished searches on one group of data sets, by family, for the larger families that contain them.
# The key has the number of rows too, so that a search on merged rows never stands for the real one.
type Memo = dict[tuple[Family, int, Hashable], Peaks]

# No prior affects those searches, so they are kept while their likelihood lives.
_memos: WeakKeyDictionary[Likelihood, Memo] = WeakKeyDictionary()

# Steps towards an edge, and the deepest fall in log-likelihood that is crossed on the way.
_EDGE_STEPS, _DEEPEST_VALLEY = (1.0, 1.5, 2.0, 2.0), 8.0
# A peak this far below the best has too little mass, and fits too badly, to matter.
_IRRELEVANT = 30.0
# Peaks are the same within this log-likelihood on merged rows, or this squared standard error.
_SAME_HEIGHT, _SAME_PLACE = 0.2, 0.25
# So many rough peaks are finished on all rows and coordinates, which is the dear part.
_MOST_FINISHED = 3
# A mode only starts an integral, which needs it no closer than this log density.
_MODE_TOLERANCE = 1e-5
# A search that ends this near to where it began, in every coordinate, has found nothing new.
_UNMOVED = 0.01
# Where covariates add this much to the log-likelihood, no fit without them is a rival.
_CLEAR_GAIN = 8.0
# The way to an edge is followed roughly. Only its end is climbed in full.
_ROUGHLY = {"tolerance": 0.01, "iterations": 10}


def search(
    target: Target,
    memo: Memo | None = None,
    extra: np.ndarray | None = None,
    tolerance: float = 1e-9,
    thorough: bool = True,
) -> Peaks:
    """The ends of many climbs, with leading axes (data sets, starts), best first."""
    large = target.space.is_large
    target = target.compiled() if large else target
    memo = {} if memo is None else memo
    rough = target.sketch()
    if has_concave_likelihood(target.model) and not target.model.priors.free:
        peaks = _climb(rough, target.space.centre()[None, None], tolerance)
        if (peaks := _on_all_rows(target, rough, peaks, tolerance)).regular.all():
            return peaks
    if thorough and extra is None and coefficients_separate(target.model):
        peaks = _in_stages(rough, memo, tolerance)
    else:
        peaks = _all_at_once(rough, memo, extra, tolerance, thorough)
    return _on_all_rows(target, rough, peaks, tolerance)


def _all_at_once(
    target: Target, memo: Memo, extra: np.ndarray | None, tolerance: float, thorough: bool
) -> Peaks:
    starts = [designed_starts(target, target.space.centre(), extra, thorough)]
    if thorough and target.model.regression is not None:
        starts.append(_without_covariates(target, memo)[None])
    peaks = _climb(target, np.concatenate(starts + _contained_starts(target, memo), 1), tolerance)
    if thorough and target.family.components and target.model.regression is None:
        alone = [embedded(target, special, memo) for special in target.family.contains]
        if (sharp := sharp_starts(target, [peaks.point[:, 0], *alone])).size:
            peaks = _best_first(peaks.beside(_climb(target, sharp, tolerance)))
    return _with_the_edges(target, peaks, tolerance) if thorough else peaks


def _in_stages(target: Target, memo: Memo, tolerance: float) -> Peaks:
    """Find the coefficients, search the family's parameters with those held, and free them again.

    A climb costs the square of its coordinates, so the many starts are spared the coefficients.
    """
    own, centre = target.space.baseline_size, target.space.centre()
    known = np.concatenate([centre[None, None], *_contained_starts(target, memo)], axis=1)
    first = _climb(
        target, known[:, [np.nan_to_num(target(known), nan=-np.inf).argmax()]], tolerance
    )
    (base, coefficients), known = (
        np.split(first.point[0, 0], [own]),
        np.vstack([first.point[0], known[0]]),
    )
    starts = designed_starts(target, np.append(centre[:own], coefficients), known, True)
    held = _climb(target, starts[..., :own], _MODE_TOLERANCE, coefficients)
    held = _with_the_edges(target, held, _MODE_TOLERANCE, coefficients)[0]
    ends = _distinct(held, np.ones_like(held.converged)).point
    ends = ends[np.abs(ends - base).max(axis=1) > _UNMOVED][:_MOST_FINISHED]
    starts = np.hstack([ends, np.tile(coefficients, (len(ends), 1))])
    without = _climb(target, held.point[None, :1], _MODE_TOLERANCE, 0 * coefficients).value.item()
    if not held.value[0] > without + _CLEAR_GAIN > -np.inf:
        starts = np.vstack([starts, _without_covariates(target, memo)])
    if not starts.size:
        return first
    return _climb(target, np.vstack([first.point[0], starts])[None], tolerance)


def looks_beyond_valleys(target: Target) -> bool:
    """A prior keeps a posterior from the edges, and two parameters leave no valley to hide one."""
    return 2 < target.space.baseline_size <= MOST_IN_A_SMALL_MODEL and not target.model.priors.free


def _climb(
    target: Target, starts: np.ndarray, tolerance: float, coefficients: np.ndarray | None = None
) -> Peaks:
    sets, count, d = starts.shape
    starts = np.where(np.isfinite(starts), starts, target.space.centre()[:d]).reshape(-1, d)
    owner = np.repeat(np.arange(sets), count)
    peaks = climb(target, starts, owner, coefficients, tolerance=tolerance, rivals=owner)
    return _best_first(peaks[np.arange(sets * count).reshape(sets, count)])


def _with_the_edges(
    target: Target, peaks: Peaks, tolerance: float, coefficients: np.ndarray | None = None
) -> Peaks:
    if not looks_beyond_valleys(target):
        return peaks
    starts = _towards_the_edges(target, peaks[:, 0], coefficients)
    return _best_first(peaks.beside(_climb(target, starts, tolerance, coefficients)))


def _towards_the_edges(target: Target, best: Peaks, coefficients: np.ndarray | None) -> np.ndarray:
    """Starts beyond any valley between the best peak and a higher limit at an edge.

    Each of the family's coordinates is pushed out both ways while the rest are maximised. The two
    paths that end highest are returned, for each data set.
    """
    (sets, d), own = best.point.shape, target.space.baseline_size
    owner, held = np.repeat(np.arange(sets), 2 * own), np.tile(np.arange(own).repeat(2), sets)
    heading = np.eye(d)[held] * np.tile([-1.0, 1.0], sets * own)[:, None]
    point, value, live = best.point[owner], best.value[owner], np.arange(len(owner))
    for step in _EDGE_STEPS:
        if live.size:
            reached, peaks = climb_holding(
                target,
                point[live] + step * heading[live],
                held[live],
                owner[live],
                coefficients,
                **_ROUGHLY,
            )
            heading[live] = (reached - point[live]) / step
            point[live], value[live] = reached, peaks.value
            live = live[peaks.value > best.value[owner[live]] - _DEEPEST_VALLEY]
    highest = np.argsort(-value.reshape(sets, -1), axis=1)[:, :2]
    return point.reshape(sets, -1, d)[np.arange(sets)[:, None], highest]


def _best_first(peaks: Peaks) -> Peaks:
    order = np.argsort(-peaks.value, axis=1, kind="stable")
    return peaks[np.arange(len(order))[:, None], order]


def _on_all_rows(target: Target, sketch: Target, peaks: Peaks, tolerance: float) -> Peaks:
    """Finish the leading distinct peaks of a sketch on the full data."""
    if sketch.likelihood is target.likelihood:
        return peaks
    with np.errstate(invalid="ignore"):
        distinct = np.diff(peaks.value, axis=1, prepend=np.inf) < -_SAME_HEIGHT
    chosen = (
        distinct
        & (peaks.value > peaks.value[:, :1] - _IRRELEVANT)
        & (distinct.cumsum(axis=1) <= _MOST_FINISHED)
    )
    owner, rough = np.nonzero(chosen)[0], peaks[chosen]
    peaks.value[:], peaks.converged[:] = -np.inf, False
    peaks[chosen] = climb(target, rough.point, owner, tolerance=tolerance, like=rough)
    return _best_first(peaks)


def _contained_starts(target: Target, memo: Memo) -> list[np.ndarray]:
    """The peaks of contained families, each of the shape (data sets, 1, coordinates)."""
    # With two parameters the other starts leave nothing to chance, except at an edge.
    contained = [s for s in target.family.contains if s.edge or target.space.baseline_size > 2]
    return [embedded(target, special, memo)[:, None] for special in contained]


def _without_covariates(target: Target, memo: Memo) -> np.ndarray:
    """The family's own leading peaks, so that covariates can only raise the likelihood."""
    plain = target.of_family(target.family)
    peaks = remembered_search(plain.sketch(), memo)[0]
    with np.errstate(invalid="ignore"):
        distinct = np.diff(peaks.value, prepend=np.inf) < -_SAME_HEIGHT
    return target.space.coordinates(plain.space.values(peaks.point[distinct][:_MOST_FINISHED]))


def contained_peak(target: Target, special: Special, memo: Memo) -> tuple[Target, Peaks]:
    """The highest likelihood of a contained family, on each data set."""
    regression = target.model.regression
    inner = target.of_family(registry.get(special.family), regression and regression.effect_alone)
    return inner, remembered_search(inner, memo)[:, 0]


def remembered_search(target: Target, memo: Memo) -> Peaks:
    key = target.family, target.likelihood.rows, target.model.regression
    if key not in memo:
        memo[key] = search(target, memo)
    return memo[key]


def embedded(target: Target, special: Special, memo: Memo) -> np.ndarray:
    inner, peak = contained_peak(target, special, memo)
    with np.errstate(all="ignore"):
        if inner.model.layout is None or target.model.layout is None:
            u = target.space.coordinates(special.embed(*inner.space.values(peak.point)))
        else:
            numbers = inner.space.numbers(peak.point)
            u = target.space.from_numbers(
                target.model.layout.holding(inner.model.layout, numbers, special.embed)
            )
    return np.broadcast_to(u, (len(peak.value), len(target.space)))


def no_finite_point(target: Target) -> EstimationError:
    hint = (
        "Check the data and any fixed values."
        if target.family.has_scale
        else "It has no scale parameter, so choose a unit in which the times are near 1, "
        "with data.rescaled(factor)."
    )
    return EstimationError(
        f"The likelihood of {target.family.name} is 0, or beyond the range of floats, "
        f"at every parameter value tried. {hint}"
    )


def memo_of(likelihood: Likelihood) -> Memo:
    return _memos.setdefault(likelihood, {})


def modes(posterior: Posterior, extra: np.ndarray | None = None) -> Peaks:
    """The distinct local maxima of a posterior, highest first."""
    peaks = search(posterior, memo_of(posterior.likelihood), extra, _MODE_TOLERANCE)[0]
    if not np.isfinite(peaks.value[0]):
        raise no_finite_point(posterior)
    return _distinct(peaks, peaks.converged)


def _distinct(peaks: Peaks, eligible: np.ndarray) -> Peaks:
    """The first, and those eligible ones that are high enough to matter and lie apart."""
    kept = [0]
    for i in np.flatnonzero(eligible & (peaks.value > peaks.value[0] - _IRRELEVANT)):
        along = ((peaks.point[i] - peaks.point[kept])[:, None, :] @ peaks.axes[kept])[:, 0]
        if (along**2 * np.abs(peaks.curvature[kept])).sum(axis=1).min() > _SAME_PLACE:
            kept.append(int(i))
    return peaks[kept]
