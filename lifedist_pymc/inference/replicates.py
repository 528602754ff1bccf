"""Data sets drawn from a model."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from lifedist_pymc.data import LifetimeData
from lifedist_pymc.data.censoring import Recorder
from lifedist_pymc.families.frozen import Frozen


def draw_lifetimes(
    frozen: Frozen,
    size: int | tuple[int, ...],
    rng: np.random.Generator,
    entry: np.ndarray | float = 0.0,
    limit: np.ndarray | float = np.inf,
) -> tuple[np.ndarray, np.ndarray | None]:
    """Lifetimes and, for competing risks, their causes."""
    if np.isfinite(limit).any():
        times = frozen.draw(size, rng, entry, limit)
        causes = frozen.causes_at(times, rng)
    else:
        times, causes = frozen.draw_with_causes(size, rng, entry)
    # A draw can round to an end of the support. The nearest float inside is the true one rounded.
    top = np.nextafter(frozen.family.upper, 0) if frozen.family.upper < np.inf else np.inf
    return np.clip(times, np.maximum(np.nextafter(entry, np.inf), 1e-300), top), causes


def replicates_like(
    data: LifetimeData, distributions: Iterable[Frozen], rng: np.random.Generator
) -> Iterator[LifetimeData]:
    """New data from each distribution, with the size, entry, censoring and rounding of `data`."""
    record = Recorder(data)
    for frozen in distributions:
        times, causes = draw_lifetimes(
            frozen, data.n, rng, record.entry, data.right_truncation.repeat(data.count)
        )
        yield record(times, rng, causes if data.causes else None)
