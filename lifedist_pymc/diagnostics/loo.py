"""Leave-one-unit-out cross-validation, at a cost that follows the rows and not the units."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lifedist_pymc.diagnostics.sampling import MAX_PARETO_K
from lifedist_pymc.inference.solution import Inferred
from lifedist_pymc.model.rows import pointwise
from lifedist_pymc.numerics.chain_statistics import array_stats

# Draws times rows held at once.
_CHUNK = 1_000_000


class Loo(NamedTuple):
    elpd: float
    se: float
    effective_parameters: float
    mean_loglik: float
    largest_k: float
    reliable: bool


@np.errstate(all="ignore")
def leave_one_out(solution: Inferred) -> Loo:
    """What ArviZ's `loo` gives on `fit.idata`. The units of one row all have the same term."""
    data, draws = solution.model.data, solution.sample.draws
    model = solution.model
    numbers, size, efficiency = model.space.numbers(draws), draws[..., 0].size, 1.0
    if solution.method.has_chains and len(draws) > 1:
        free = solution.model.space.free_values(draws).values()
        efficiency = (
            np.mean([array_stats().ess(x / np.abs(x).max(), method="mean") for x in free]) / size
        )
    parts, step = [], max(1, _CHUNK // size)
    for first in range(0, len(data), step):
        rows = np.arange(first, min(first + step, len(data)))
        terms = np.moveaxis(
            pointwise(model.law, data.take(rows), model.by_row(numbers, rows)), -1, 0
        )
        parts.append([*array_stats().loo(terms, r_eff=efficiency), terms.mean(axis=(1, 2))])
    elpd, k, effective, mean = np.concatenate(parts, axis=1)
    total, largest = data.count @ elpd, float(np.fmax.reduce(k))
    se = np.sqrt(data.count @ (elpd - total / data.n) ** 2 * data.n / max(data.n - 1, 1))
    # Vehtari et al. (2024) ask more of fewer draws.
    reliable = largest <= min(1 - 1 / np.log10(size), MAX_PARETO_K)
    return Loo(total, se, data.count @ effective, data.count @ mean, largest, bool(reliable))
