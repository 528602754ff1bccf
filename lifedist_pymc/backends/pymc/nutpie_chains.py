"""Run nutpie's NUTS on a compiled density."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable
from typing import Any

import numpy as np

# Milliseconds between updates of the progress bar. A short run waits for the first.
_PROGRESS_RATE = 100
# Seconds. After one chain fails nutpie's other threads run on, and would crash an exiting Python.
_WINDING_DOWN = 0.5
_STATS = ("diverging", "energy", "n_steps", "depth", "step_size", "maxdepth_reached")


def run_chains(
    density: Any,
    seeds: np.ndarray,
    starts: np.ndarray | float,
    meanwhile: Callable[[], object],
    **options: Any,
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Draws of z and the sampler's statistics, with a chain for each seed.

    `starts` has a point for each chain, or says how far from 0 to scatter them.
    """
    d, tune = density.n_dim, options["tune"]

    def scattered(seed: int) -> np.ndarray:
        return np.random.default_rng(seed).uniform(-starts, starts, d)

    def run(start: Callable[[int], np.ndarray], chains: int, seed: int) -> Any:
        started = dataclasses.replace(density, initial_point_func=start)
        return _sample(started, meanwhile, chains=chains, seed=int(seed), **options)

    if isinstance(starts, float):
        traces = [run(scattered, len(seeds), seeds[0])]
    else:
        # nutpie does not tell the starting function which chain is asking.
        pairs = zip(np.ascontiguousarray(starts), seeds, strict=True)
        traces = [run(lambda _, z=z: z, 1, seed) for z, seed in pairs]  # type: ignore[misc]
    chains = [pair for trace in traces for pair in zip(*trace.get_arrow_trace(), strict=True)]
    z = np.stack([_column(draws, "z").reshape(-1, d)[tune:] for draws, _ in chains])
    return z, {name: np.stack([_column(s, name)[tune:] for _, s in chains]) for name in _STATS}


def _sample(density: Any, meanwhile: Callable[[], object], **options: Any) -> Any:
    """The chains run in nutpie's threads, which leaves this one free."""
    import nutpie

    sampler = nutpie.sample(
        density, blocking=False, return_raw_trace=True, progress_rate=_PROGRESS_RATE, **options
    )
    try:
        meanwhile()
        return sampler.wait()
    except BaseException as error:
        sampler.cancel()
        if type(error) is RuntimeError:
            time.sleep(_WINDING_DOWN)
            raise ArithmeticError(str(error).partition("\n")[0]) from error
        raise


def _column(batch: Any, name: str) -> np.ndarray:
    import pyarrow

    column = pyarrow.array(batch.column(name))
    return (column.flatten() if hasattr(column, "flatten") else column).to_numpy(False)
