"""Data sets drawn from a model, and maximum likelihood on many of them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from lifedist_pymc.data import LifetimeData
from lifedist_pymc.data.censoring import Recorder
from lifedist_pymc.errors import EstimationError
from lifedist_pymc.families.by_cause import FrozenRisks
from lifedist_pymc.families.frozen import Frozen
from lifedist_pymc.inference.edges import Maximum
from lifedist_pymc.inference.maximum import maximum_likelihood
from lifedist_pymc.model.likelihood import Likelihood
from lifedist_pymc.model.target import Target

_ROWS_AT_ONCE = 20_000


def draw_lifetimes(
    frozen: Frozen,
    size: int | tuple[int, ...],
    rng: np.random.Generator,
    entry: np.ndarray | float = 0.0,
) -> tuple[np.ndarray, np.ndarray | None]:
    """Lifetimes and, for competing risks, their causes."""
    times, causes = (
        frozen._draw_with_causes(size, rng, entry)
        if isinstance(frozen, FrozenRisks)
        else (frozen._draw(size, rng, entry), None)
    )
    # A draw can round to an end of the support. The nearest float inside is the true one rounded.
    top = np.nextafter(frozen.family.upper, 0) if frozen.family.upper < np.inf else np.inf
    return np.clip(times, np.maximum(np.nextafter(entry, np.inf), 1e-300), top), causes


def replicates_like(
    data: LifetimeData, distributions: Iterable[Frozen], rng: np.random.Generator
) -> Iterator[LifetimeData]:
    """New data from each distribution, with the size, entry, censoring and rounding of `data`."""
    record = Recorder(data)
    for frozen in distributions:
        times, causes = draw_lifetimes(frozen, data.n, rng, record.entry)
        yield record(times, rng, causes if data.causes else None)


def refit(
    target: Target, start: np.ndarray, datasets: Sequence[LifetimeData]
) -> list[Maximum | EstimationError]:
    """Maximum likelihood on each data set, in the target's coordinates."""
    results = []
    size = max(1, _ROWS_AT_ONCE // max(map(len, datasets)))
    for first in range(0, len(datasets), size):
        likelihood = Likelihood(target.family, datasets[first : first + size])
        likelihood.typical_time = target.likelihood.typical_time
        batch = Target(likelihood.compiled, target.space.fixed)
        results += maximum_likelihood(batch, extra=start[None])
    return results
