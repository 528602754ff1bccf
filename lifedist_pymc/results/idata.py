"""A fit as the DataTree that ArviZ takes."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from lifedist_pymc.inference.sample import Sample
from lifedist_pymc.model.likelihood import pointwise
from lifedist_pymc.model.observed import DIMENSION, VARIABLE
from lifedist_pymc.model.target import Posterior

_DRAWS = ("chain", "draw")
_CHUNK = 500_000


class _OnDemand(BackendArray):
    """A draws-by-units array that takes no memory until someone reads it."""

    def __init__(self, compute: Callable[[], np.ndarray], shape: tuple[int, ...]) -> None:
        self.shape, self.dtype = shape, np.dtype(float)
        self._compute = compute
        self._values: np.ndarray | None = None

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self._read
        )

    def _read(self, key: Any) -> np.ndarray:
        if self._values is None:
            self._values = self._compute().reshape(self.shape)
        return self._values[key]


def _by_chunks(
    posterior: Posterior, draws: np.ndarray, row: Callable[..., np.ndarray]
) -> np.ndarray:
    u, units = draws.reshape(-1, draws.shape[-1]), posterior.likelihood.data.n
    result, size = np.empty((len(u), units)), max(1, _CHUNK // units)
    for first in range(0, len(u), size):
        result[first : first + size] = row(posterior.space.values(u[first : first + size]))
    return result


def _log_likelihood(posterior: Posterior, draws: np.ndarray) -> np.ndarray:
    family, data = posterior.family, posterior.likelihood.data
    return _by_chunks(posterior, draws, lambda p: pointwise(family, data, p).repeat(data.count, -1))


def _predictive(posterior: Posterior, draws: np.ndarray, seed: int) -> np.ndarray:
    data, rng = posterior.likelihood.data, np.random.default_rng([seed, 1])
    entry = data.entry.repeat(data.count)

    def lifetimes(params: list[np.ndarray]) -> np.ndarray:
        frozen = posterior.family._frozen([p[:, None] for p in params])
        return frozen._draw((len(params[0]), data.n), rng, entry)

    return _by_chunks(posterior, draws, lifetimes)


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


def as_datatree(posterior: Posterior, sample: Sample, seed: int) -> xr.DataTree:
    data, u = posterior.likelihood.data, sample.draws
    groups = stored_groups(posterior, sample)
    draws, units = dict(groups["posterior"].coords), {DIMENSION: np.arange(data.n)}
    for group, compute in {
        "log_likelihood": partial(_log_likelihood, posterior, u),
        "posterior_predictive": partial(_predictive, posterior, u, seed),
    }.items():
        lazy = indexing.LazilyIndexedArray(_OnDemand(compute, (*u.shape[:2], data.n)))
        groups[group] = xr.Dataset(
            {VARIABLE: xr.Variable((*_DRAWS, DIMENSION), lazy)}, draws | units
        )
    values = groups["posterior"]
    groups["log_prior"] = xr.Dataset(
        {
            k: (_DRAWS, prior.logpdf(values[k].to_numpy()))
            for k, prior in posterior.priors.free.items()
        },
        draws,
    )
    # ArviZ's survival plots look for the status in constant_data, under the observed name.
    for group, column in {
        "observed_data": data.time,
        "constant_data": data.event.astype(int),
    }.items():
        groups[group] = xr.Dataset({VARIABLE: (DIMENSION, column.repeat(data.count))}, units)
    return xr.DataTree.from_dict(groups)
