"""Starting points for the global search. See "The search" in docs/algorithms.md."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

import numpy as np

from lifedist_pymc.backends.numpy.target import Posterior, Target
from lifedist_pymc.data import LifetimeData
from lifedist_pymc.families.typical import bunched
from lifedist_pymc.model.space import MOST_IN_A_SMALL_MODEL

# Axial starts lie this far from the centre: a factor of 20 in a positive parameter.
_AXIAL_DISTANCE = 3.0
# The number of scattered points for each squared dimension.
_SCATTERED = 12
# With these, half of the scattered coordinates are within 2 of the centre, and all within about 8.
_SCATTER_SIZE, _SCATTER_STRETCH = 0.9, 2.9
# Where no scattered point has a finite likelihood, this much wider spans the range of floats.
_FAR_SCATTER = 60
# A large model gets this many scattered starts, this much closer in. At the usual distance, one of
# its many coordinates would nearly always be absurd.
_LARGE_STARTS, _LARGE_SCATTER = 6, 0.4
# The offsets from the centre at which a prior's mode is sought: 0.1 apart near it, and out to 74.
_PRIOR_GRID = np.sinh(np.linspace(-5, 5, 101))
# This penalty on the offset makes a flat prior's mode the point nearest the centre.
_TIE_BREAK = 1e-9
# A narrow component has one of these shares of the failures between its quartiles.
_SHARES = np.array([0.15, 0.05, 0.015])
# Most of those may belong to the other components, so it starts with an excess of this many Poisson
# standard errors of their number. The likelihood then ranks the places as a score test would.
_STANDARD_ERRORS = 4.0
# The excess is at most this multiple of their number, for the failures outside its quartiles.
_WEIGHT_PER_SHARE = 1.5
# Without a component that has this much of the weight, nothing would be left of a fit.
_NEARLY_ALL = 0.99
# Its places are this many to a share, so that neighbours overlap by half.
_PLACES_PER_SHARE = 2
# The best two places are kept, in case the best is a spike.
_PLACES_KEPT = 2


@cache
def scatter(d: int) -> np.ndarray:
    """Quasi-random offsets in d dimensions, as rows: most of them near 0, and a few far out.

    They are a sinh transform of the R_d sequence (Roberts, 2018), frac(1/2 + n / g^j) for
    j = 1..d, where g^(d + 1) = g + 1.
    """
    g = 2.0
    # Each iteration shrinks the error by a factor of 3 or more, so g is exact to rounding.
    for _ in range(40):
        g = (1 + g) ** (1 / (d + 1))
    n = np.arange(1, _SCATTERED * min(d, MOST_IN_A_SMALL_MODEL) ** 2 + 1)
    uniform = (0.5 + n[:, None] * g ** -np.arange(1.0, d + 1)) % 1
    return _SCATTER_SIZE * np.sinh(_SCATTER_STRETCH * (2 * uniform - 1))


def designed_starts(target: Target, extra: np.ndarray | None, thorough: bool) -> np.ndarray:
    """Starting points that need no earlier search, as (data sets, starts, coordinates).

    They are the centre of the space, a point either side of it on each axis, the family's own
    guesses, the rows of `extra`, a prior's mode, and the best scattered points. Without `thorough`
    there are no axial points and one scattered point. Newton's method finds coefficients from
    anywhere, so the axial and scattered starts differ only in the family's parameters.
    """
    space, d = target.space, target.space.baseline_size
    centre, axes = space.centre, np.eye(len(space))[:d]
    common = [centre[None]]
    if thorough and d <= MOST_IN_A_SMALL_MODEL:
        common.append(centre + _AXIAL_DISTANCE * np.vstack([axes, -axes]))
    if target.family.start is not None:
        guesses = target.family.start(_deciles(target.model.data))
        common.append(space.from_params(list(np.transpose(guesses))))
    if extra is not None:
        common.append(extra)
    if isinstance(target, Posterior):
        common.append(_prior_mode_starts(target, centre))
    best = _best_scattered(target, centre, axes)[:, : None if thorough else 1]
    return np.concatenate([np.tile(np.vstack(common), (len(best), 1, 1)), best], axis=1)


def _best_scattered(target: Target, centre: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """For each data set, the few quasi-random points about `centre` at which `target` is highest.

    The rows of `axes` are the unit vectors of the coordinates to vary. If some data set has no
    finite value at any point, the points are spread far wider. The result is (data sets, starts,
    coordinates).
    """
    d, sets = len(axes), np.arange(len(target.likelihood.datasets))
    many_parameters = d > MOST_IN_A_SMALL_MODEL
    # More parameters give more peaks: 2 starts for two parameters, and 3 more for each other one.
    usual_width, count = (
        (_LARGE_SCATTER, _LARGE_STARTS) if many_parameters else (1.0, max(1, 3 * d - 4))
    )
    offsets = scatter(d) @ axes if d else np.zeros((1, len(centre)))
    for width in (usual_width, _FAR_SCATTER):
        points = centre + width * offsets
        values = target(np.broadcast_to(points, (len(sets), *points.shape)), sets)
        if np.isfinite(values).any(axis=1).all():
            break
    return points[np.argsort(-values, axis=1)[:, :count]]


def _deciles(data: LifetimeData) -> np.ndarray:
    """The nine deciles of the failure times or, if no unit failed, of all positive times."""
    rows = data.event if data.n_failures else data.time > 0
    levels = np.linspace(0.1, 0.9, 9)
    return np.quantile(data.time[rows], levels, weights=data.count[rows], method="inverted_cdf")


def _prior_mode_starts(posterior: Posterior, centre: np.ndarray) -> np.ndarray:
    """Starting points, as rows, at the modes of the priors, in case those are far from `centre`.

    Each proper prior's mode is found on a grid along its own coordinate. One start moves every such
    coordinate from `centre` to its mode, and in a small model further starts move one each. A start
    within 1 of the centre in every coordinate adds nothing, and is left out.
    """
    grid = _PRIOR_GRID[:, None]
    log_prior = sum(posterior.log_priors(centre + grid[..., None] * np.eye(len(centre))))
    shift = _PRIOR_GRID[np.nan_to_num(log_prior - _TIE_BREAK * np.abs(grid), nan=-np.inf).argmax(0)]
    shift[[not prior.proper for prior in posterior.priors.free.values()]] = 0.0
    shifts = shift[None] if posterior.space.is_large else np.vstack([shift, np.diag(shift)])
    return centre + shifts[np.abs(shifts).max(axis=1) > 1]


@np.errstate(all="ignore")
def narrow_component_starts(target: Target, fits: list[np.ndarray]) -> np.ndarray:
    """Starts at which one component of a mixture covers a small cluster of the failures.

    Each of `fits` is an earlier estimate, as (data sets, coordinates). In it, each component in
    turn is replaced by a narrow one, placed at a series of quantiles of the failure times. For each
    width in `_SHARES`, the places where `target` has its highest local maxima are returned, as
    (data sets, starts, coordinates).
    """
    sets = np.arange(len(target.likelihood.datasets))
    kept = [np.empty((len(sets), 0, len(target.space)))]
    for share in _SHARES if target.model.data.n_failures else ():
        trials = [trial for fit in fits for trial in _with_narrow_component(target, fit, share)]
        if not trials:
            continue
        # The axes are (data sets, trials, places).
        points = np.stack(trials, axis=1)
        values = np.stack([target(trial, sets) for trial in trials], axis=1)
        values[np.isnan(points).any(axis=-1)] = -np.inf
        profile = values.max(axis=1)
        padded = np.pad(profile, [(0, 0), (1, 1)], constant_values=-np.inf)
        profile[(profile < padded[:, :-2]) | (profile < padded[:, 2:])] = -np.inf
        places = np.argsort(-profile, axis=1)[:, :_PLACES_KEPT]
        best = np.take_along_axis(values.argmax(axis=1), places, axis=1)
        kept.append(points[sets[:, None], best, places])
    return np.concatenate(kept, axis=1)


def _with_narrow_component(target: Target, fit: np.ndarray, share: float) -> Iterator[np.ndarray]:
    """The estimate `fit` with each component in turn replaced by a narrow one, at every place.

    The narrow one has this `share` of the failures between its quartiles. Each array is (data sets,
    places, coordinates). A component with nearly all the weight is not replaced.
    """
    family, space, data = target.family, target.space, target.model.data
    mixture, theta, size = family.components, space.theta(fit[:, None]), len(family.parameters)
    assert mixture is not None
    times = np.where(data.interval_censored, np.sqrt(data.lower * data.upper), data.time)
    if target.model.regression.effect == "time":
        # The last parameter is the log time ratio, which this takes out of each time.
        times = times * np.exp(-target.model.row_parameters(space.theta(fit[0]))[-1])
    levels = np.arange(0, 1 - share, share / _PLACES_PER_SHARE) + share * np.c_[[0, 0.5, 1]]
    low, median, high = np.quantile(
        times[data.event], levels, weights=data.count[data.event], method="inverted_cdf"
    )
    covered = share * data.n_failures
    excess = min(_WEIGHT_PER_SHARE * covered, _STANDARD_ERRORS * np.sqrt(covered))
    weight = np.full(len(median), excess / data.n)
    for k, log_weight in enumerate(mixture.split(theta[:size])[1]):
        if (log_weight < np.log(_NEARLY_ALL)).any() and (
            narrow := bunched(family.bases[k], space.typical_time, median, np.log(high / low))
        ):
            yield space.from_theta(
                [*mixture.replaced(theta[:size], k, narrow, weight), *theta[size:]]
            )
