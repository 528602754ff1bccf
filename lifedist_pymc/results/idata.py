"""A fit as the DataTree that ArviZ takes."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from lifedist_pymc.data import LifetimeData
from lifedist_pymc.families.family import Family
from lifedist_pymc.inference.sample import Sample
from lifedist_pymc.model.likelihood import pointwise
from lifedist_pymc.model.observed import DIMENSION, VARIABLE, status_codes
from lifedist_pymc.model.target import Posterior
from lifedist_pymc.results.arviz_advice import advise_the_caller

_DRAWS = ("chain", "draw")
_CHUNK = 500_000
# Each use of the fit's seed has its own stream.
_PREDICTIVE, _PRIOR, _PRIOR_PREDICTIVE, _COMPLETION = 1, 4, 5, 6


class _OnDemand(BackendArray):
    """An array that takes no memory until someone reads it."""

    def __init__(
        self,
        compute: Callable[[], np.ndarray],
        shape: tuple[int, ...],
        on_read: Callable[[], None] | None,
    ) -> None:
        self.shape, self.dtype = shape, np.dtype(float)
        self._compute, self._on_read = compute, on_read
        self._values: np.ndarray | None = None

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self._read
        )

    def _read(self, key: Any) -> np.ndarray:
        if self._on_read:
            self._on_read()
        if self._values is None:
            self._values = self._compute().reshape(self.shape)
        return self._values[key]


def _lazy(
    compute: Callable[[], np.ndarray],
    shape: tuple[int, ...],
    on_read: Callable[[], None] | None = None,
) -> xr.Variable:
    array = indexing.LazilyIndexedArray(_OnDemand(compute, shape, on_read))
    return xr.Variable((*_DRAWS, DIMENSION)[: len(shape)], array)


def _by_chunks(params: list[np.ndarray], units: int, row: Callable[..., np.ndarray]) -> np.ndarray:
    params = [p.ravel() for p in params]
    result, size = np.empty((len(params[0]), units)), max(1, _CHUNK // units)
    for first in range(0, len(result), size):
        result[first : first + size] = row([p[first : first + size] for p in params])
    return result


def _log_likelihood(family: Family, data: LifetimeData, params: list[np.ndarray]) -> np.ndarray:
    return _by_chunks(params, data.n, lambda p: pointwise(family, data, p).repeat(data.count, -1))


def _lifetimes(
    family: Family, data: LifetimeData, params: list[np.ndarray], seed: list[int]
) -> np.ndarray:
    rng, entry = np.random.default_rng(seed), data.entry.repeat(data.count)

    def lifetimes(chunk: list[np.ndarray]) -> np.ndarray:
        frozen = family._frozen([p[:, None] for p in chunk])
        return frozen._draw((len(chunk[0]), data.n), rng, entry)

    return _by_chunks(params, data.n, lifetimes)


def _prior_draws(posterior: Posterior, index: int, size: int, seed: int) -> np.ndarray:
    name, spec = list(posterior.family.specs.items())[index]
    if name in posterior.priors.fixed:
        return np.full(size, posterior.priors.fixed[name])
    draws = posterior.priors.free[name]._draw(size, np.random.default_rng([seed, _PRIOR, index]))
    # A vague prior's draw can round to the end of its range; it stands for the next float in.
    return draws.clip(*np.nextafter([spec.lower, spec.upper], [spec.upper, spec.lower]))


def _prior_lifetimes(posterior: Posterior, size: int, seed: int) -> np.ndarray:
    family, data = posterior.family, posterior.likelihood.data
    params = [_prior_draws(posterior, i, size, seed) for i in range(len(family.parameters))]
    return _lifetimes(family, data, params, [seed, _PRIOR_PREDICTIVE])


def stored_groups(posterior: Posterior, sample: Sample) -> dict[str, xr.Dataset]:
    """The groups that are held in memory, and in a saved file."""
    space, u = posterior.space, sample.draws
    coords = {name: np.arange(size) for name, size in zip(_DRAWS, u.shape, strict=False)}
    arrays = {
        "posterior": space.free_values(u),
        "unconstrained_posterior": {name: u[..., i].copy() for i, name in enumerate(space.names)},
        "sample_stats": sample.stats,
    }
    return {
        group: xr.Dataset({name: (_DRAWS, array) for name, array in named.items()}, coords)
        for group, named in arrays.items()
        if named
    }


def as_datatree(posterior: Posterior, sample: Sample, seed: int, completed: bool) -> xr.DataTree:
    """With `completed`, each censored unit's observed value is a lifetime drawn for it."""
    family, data, priors = posterior.family, posterior.likelihood.data, posterior.priors
    groups, params = stored_groups(posterior, sample), posterior.space.values(sample.draws)
    draws, units = dict(groups["posterior"].coords), {DIMENSION: np.arange(data.n)}
    shape, size = sample.draws.shape[:2], sample.draws[..., 0].size
    advise = None if completed or data.exact.all() else partial(advise_the_caller, data)

    def by_unit(compute: Callable[[], np.ndarray], on_read: Any = None) -> xr.Dataset:
        return xr.Dataset({VARIABLE: _lazy(compute, (*shape, data.n), on_read)}, draws | units)

    groups["log_likelihood"] = by_unit(partial(_log_likelihood, family, data, params))
    groups["posterior_predictive"] = by_unit(
        partial(_lifetimes, family, data, params, [seed, _PREDICTIVE]), advise
    )
    values = groups["posterior"]
    groups["log_prior"] = xr.Dataset(
        {k: (_DRAWS, prior.logpdf(values[k].to_numpy())) for k, prior in priors.free.items()}, draws
    )
    if priors.proper:
        computes = {
            name: partial(_prior_draws, posterior, family.parameters.index(name), size, seed)
            for name in priors.free
        }
        groups["prior"] = xr.Dataset({k: _lazy(f, shape) for k, f in computes.items()}, draws)
        groups["prior_predictive"] = by_unit(partial(_prior_lifetimes, posterior, size, seed))

    # ArviZ's survival plots look for the status in constant_data, under the observed name.
    known = {
        VARIABLE: status_codes(data),
        "lower": data.lower,
        "upper": data.upper,
        "entry": data.entry,
    }
    known = {name: column.repeat(data.count) for name, column in known.items()}
    observed = data.time.repeat(data.count)
    if completed:
        observed, known[VARIABLE] = _completed(family, data, params, seed), np.ones(data.n, int)
    groups["observed_data"] = xr.Dataset({VARIABLE: (DIMENSION, observed)}, units)
    groups["constant_data"] = xr.Dataset({k: (DIMENSION, v) for k, v in known.items()}, units)
    return xr.DataTree.from_dict(groups)


@np.errstate(all="ignore")
def _completed(
    family: Family, data: LifetimeData, params: list[np.ndarray], seed: int
) -> np.ndarray:
    """A lifetime for each unit, from the posterior predictive given what is known of that unit.

    That is also the leave-one-out predictive given the same, so a right model's LOO-PIT is uniform.
    """
    rng = np.random.default_rng([seed, _COMPLETION])
    lower, upper = (end.repeat(data.count) for end in (data.lower, data.upper))
    chosen = rng.integers(params[0].size, size=data.n)
    frozen = family._frozen([p.ravel()[chosen] for p in params])
    start = frozen.cumhazard(lower)
    chance = -np.expm1(np.where(upper < np.inf, start - frozen.cumhazard(upper), -np.inf))
    times = frozen._time_at(np.log(start - np.log1p(-chance * rng.random(data.n))))
    return np.where(lower == upper, lower, times.clip(lower, upper))
