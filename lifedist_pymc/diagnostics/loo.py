"""Leave-one-unit-out cross-validation, at a cost that follows the rows and not the units."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lifedist_pymc.diagnostics.sampling import MAX_PARETO_K
from lifedist_pymc.inference.solution import Inferred, Solution, thinned
from lifedist_pymc.inference.survey.integral import ROUGH
from lifedist_pymc.model.rows import pointwise
from lifedist_pymc.numerics.chunks import chunks
from lifedist_pymc.numerics.differences import STEP_IN_STANDARD_ERRORS, directional_derivatives
from lifedist_pymc.patches.arviz_stats import array_stats

# One Newton step is too few if a unit moves the estimate by this many squared standard errors.
_INFLUENTIAL = 2.0
# With more rows an integral for each is slow, and families differ by more than the draws' noise.
_MOST_ROWS_TO_INTEGRATE = 2000
# A unit's integral needs this many effective nodes.
_FEWEST_NODES = 10


class Loo(NamedTuple):
    """The expected log predictive density (elpd) of units left out, with its diagnostics.

    `mean_loglik` is the posterior mean of the log-likelihood, and `largest_k` the largest Pareto k
    of the importance weights. `by_row` has the elpd of one unit of each row.
    """

    elpd: float
    se: float
    effective_parameters: float
    mean_loglik: float
    largest_k: float
    reliable: bool
    by_row: np.ndarray


@np.errstate(all="ignore")
def leave_one_out(solution: Inferred) -> Loo:
    """Pareto-smoothed importance sampling (Vehtari et al., 2024) of sum_i log p(y_i | y_-i).

    It equals ArviZ's `loo` on `fit.idata`, but the units of one row share their computation.
    """
    model, data, draws = solution.model, solution.model.data, solution.sample.draws
    theta, size, efficiency = model.space.theta(draws), draws[..., 0].size, 1.0
    if solution.method.has_chains and len(draws) > 1:
        scaled = (x / np.abs(x).max() for x in model.space.free_values(draws).values())
        efficiency = np.mean([array_stats().ess(x, method="mean") for x in scaled]) / size
    parts = []
    for some in chunks(len(data), size):
        rows = np.arange(some.start, some.stop)
        terms = pointwise(model.unit_family, data.take(rows), model.row_parameters(theta, rows))
        terms = np.moveaxis(terms, -1, 0)
        parts.append([*array_stats().loo(terms, r_eff=efficiency), terms.mean(axis=(1, 2))])
    elpd, k, effective, mean = np.concatenate(parts, axis=1)
    total, largest = data.count @ elpd, float(np.fmax.reduce(k))
    se = np.sqrt(data.count @ (elpd - total / data.n) ** 2 * data.n / max(data.n - 1, 1))
    # Fewer draws need a smaller k.
    reliable = largest <= min(1 - 1 / np.log10(size), MAX_PARETO_K)
    return Loo(total, se, data.count @ effective, data.count @ mean, largest, bool(reliable), elpd)


@np.errstate(all="ignore")
def _by_integration(solution: Inferred) -> np.ndarray | None:
    """Each row's -log E[1 / p(y | theta)] over the posterior's nodes, or None if that cannot serve.

    The nodes reach further than draws do, so the mean needs no smoothing.
    """
    model = solution.model
    if len(model.data) > _MOST_ROWS_TO_INTEGRATE or (nodes := solution.integral(ROUGH)) is None:
        return None
    points, weights = thinned(*nodes)
    points, weights = points[weights > 0], weights[weights > 0]
    total, squares = np.zeros(len(model.data)), np.zeros(len(model.data))
    # Each term is taken relative to its value at the heaviest node.
    reference = model.pointwise(model.space.theta(points[weights.argmax()]))
    for some in chunks(len(points), len(model.data)):
        log_ratios = reference - model.pointwise(model.space.theta(points[some]))
        terms = np.exp(np.log(weights[some, None]) + log_ratios)
        total, squares = total + terms.sum(axis=0), squares + (terms**2).sum(axis=0)
    return reference - np.log(total) if (total**2 / squares > _FEWEST_NODES).all() else None


def elpd_by_row(solution: Solution) -> tuple[np.ndarray, bool]:
    """The leave-one-out elpd of a unit of weight 1 in each row, and whether those are reliable.

    A posterior's come from its integral where that can be had, so that no seed affects them.
    Under maximum likelihood, leaving a unit out is taken to move the estimate by one Newton step.
    That lowers its log-likelihood by s' V s, for its score s and the estimate's covariance V.
    """
    model = solution.model
    if isinstance(solution, Inferred):
        loo = leave_one_out(solution)
        exact = _by_integration(solution)
        return (loo.by_row if exact is None else exact) / model.data.weight, loo.reliable
    point, axes = solution.best.point, solution.best.principal_axes()
    scores = directional_derivatives(
        lambda u: model.pointwise(model.space.theta(u)), point, axes, STEP_IN_STANDARD_ERRORS
    )
    optimism = (scores**2).sum(axis=0)
    elpd = (model.pointwise(solution.theta) - optimism) / model.data.weight
    return elpd, bool(optimism.max() < _INFLUENTIAL)
