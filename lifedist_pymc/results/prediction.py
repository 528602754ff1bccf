"""Posterior estimates and intervals of any quantity."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lifedist_pymc.inference.laplace import tierney_kadane
from lifedist_pymc.inference.quadrature import ROUGH, survey
from lifedist_pymc.inference.sample import one_of
from lifedist_pymc.losses import Loss, as_loss
from lifedist_pymc.model.target import Posterior
from lifedist_pymc.numerics.weighted import Marginal, moments
from lifedist_pymc.results import estimates, summary
from lifedist_pymc.results.estimates import Estimate, Evaluated
from lifedist_pymc.results.notes import warn
from lifedist_pymc.results.quantities import Quantity, levels_of

if TYPE_CHECKING:
    from lifedist_pymc.results.fit import Fit

# Quantities that cost an integral each use about this many nodes.
_SLOW_NODES = 32_768
_SQUARED = as_loss("squared")


def predict(
    fit: Fit, asked: Quantity, prob: float, loss: Loss, interval: str, bound: str
) -> pd.DataFrame:
    levels = levels_of(prob, bound)
    if one_of(interval, "interval", ("equal_tailed", "hpd")) == "hpd" and bound != "both":
        raise ValueError("A one-sided bound is a quantile of the posterior. Leave out interval=.")
    points, all_weights = weighted_points(fit, asked.slow)
    params, table, notes = fit._posterior.space.values(points), [], []
    for i in range(len(asked.rows)):
        with np.errstate(all="ignore"):
            evaluate = partial(evaluated, asked, i, loss)
            found, weights = _defined(evaluate(params), all_weights, asked.label(i))
            values = found.values
            marginal = Marginal(values, weights)
            if loss.name == "absolute":
                estimate = Estimate(float(marginal.quantile(0.5)))
            else:
                estimate = _estimate(fit, loss, evaluate, found, weights)
        if interval == "hpd":
            table.append([estimate.value, *summary.shortest_interval(values, weights, prob)])
        else:
            table.append([estimate.value, *marginal.quantile(levels)])
        # The mean of a probability that is all but 0 is unstable too, but misleads nobody.
        vanishing = asked.name in ("reliability", "cdf", "density") and estimate.value < 1e-4
        if estimate.trouble and not (vanishing and loss.name == "squared"):
            notes.append(estimates.explain(asked.label(i), loss, estimate))
    more = [f"attrs['notes'] lists {len(notes) - 1} more such rows."] * (len(notes) > 1)
    warn(notes[:1] + more)
    return asked.frame(asked.opened(np.array(table), levels), notes)


@np.errstate(all="ignore")
def summarise(fit: Fit, asked: Quantity, prob: float, by_chain: bool) -> pd.DataFrame:
    """The columns of a parameter's summary, for each row of any quantity."""
    space, rows = fit._posterior.space, {}
    points, all_weights = weighted_points(fit, asked.slow)
    params, far = space.values(points), space.values(fit._probes.points)
    for i, row in enumerate(asked.rows):
        label, draws = asked.label(i), row(space.values(fit._sample.draws))
        found, weights = _defined(evaluated(asked, i, _SQUARED, params), all_weights, label)
        order = _finite_moments(found, weights, evaluated(asked, i, _SQUARED, far), fit._probes)
        parts: dict[object, tuple[np.ndarray, np.ndarray, np.ndarray | None]] = (
            {(label, c): (chain[None], chain, None) for c, chain in enumerate(draws)}
            if by_chain
            else {label: (draws, found.values, weights)}
        )
        for key, (chains, values, shares) in parts.items():
            entries = summary.row_of(
                chains, values, shares, prob, Marginal(values, shares).density()
            )
            rows[key] = summary.without_missing_moments(
                entries | summary.convergence(chains), order + 0.5
            )
    return summary.table(rows, ["quantity", "chain"] if by_chain else ["quantity"])


def _finite_moments(
    found: Evaluated, weights: np.ndarray | None, far: Evaluated, probes: estimates.Probes
) -> int:
    """How many of the first three moments are not ruled by the posterior's farthest reaches."""
    share = np.full(found.values.size, 1 / found.values.size) if weights is None else weights
    for order in (1, 2, 3):
        if estimates.is_unbounded(order * found.logs, share, order * far.logs, probes):
            return order - 1
    return 3


def weighted_points(fit: Fit, slow: bool) -> tuple[np.ndarray, np.ndarray | None]:
    """The coordinates of the nodes with their weights, or else of the draws."""
    if fit._sample.nodes is None:
        return fit._sample.draws.reshape(-1, fit._sample.draws.shape[-1]), None
    points, weights = fit._sample.nodes
    if slow and len(weights) > _SLOW_NODES and points.shape[1] > 1:
        # Whole runs of a Sobol sequence are evenly spread; every k-th point of it is not.
        kept = np.arange(len(weights)) // 64 % (len(weights) // _SLOW_NODES) == 0
        points, weights = points[kept], weights[kept] / weights[kept].sum()
    return points, weights


def evaluated(asked: Quantity, row: int, loss: Loss, params: Any) -> Evaluated:
    values = asked.rows[row](params)
    if asked.log_rows and loss.name == "general_entropy":
        return Evaluated(values, asked.log_rows[row](params))
    return Evaluated(values, np.log(np.abs(values)))


def _defined(
    found: Evaluated, weights: np.ndarray | None, label: str
) -> tuple[Evaluated, np.ndarray | None]:
    undefined = np.isnan(found.values)
    if not undefined.any():
        return found, weights
    share = undefined.mean() if weights is None else weights @ undefined
    if weights is None or share > 1e-7:
        raise ValueError(
            f"{label} is undefined (NaN) over {share:.2g} of the posterior. "
            "Ask for a quantity that exists at every parameter value."
        )
    return Evaluated(*(part[~undefined] for part in found)), weights[~undefined]


def _estimate(
    fit: Fit,
    loss: Loss,
    evaluate: Callable[[Any], Evaluated],
    found: Evaluated,
    weights: np.ndarray | None,
) -> Estimate:
    space, details = fit._posterior.space, fit._sample.details
    if fit.method == "conjugate":
        exact = estimates.under_gamma(
            loss,
            lambda x: evaluate(space.values(np.log(x)[:, None])),
            details["shape"],
            details["rate"],
        )
        if exact is not None:
            return exact
    far = evaluate(space.values(fit._probes.points))
    return estimates.average(loss, found, weights, far, fit._probes)


def checked_tierney_kadane(posterior: Posterior, asked: Quantity, scale: str) -> pd.DataFrame:
    values = posterior.space.values
    functions = [lambda u, row=row: row(values(u)) for row in asked.rows]
    approximate = tierney_kadane(posterior, functions, scale)  # type: ignore[arg-type]
    integral = survey(posterior, ROUGH).integral
    used = integral.weights > 1e-12
    with np.errstate(all="ignore"):
        exact = [moments(f(integral.points[used]), integral.weights[used])[:2] for f in functions]
    notes = [
        f"Tierney-Kadane gives {estimate:.4g} for the mean of {asked.label(i)}, but numerical "
        f"integration gives {mean:.4g}. Use method='quadrature'."
        for i, (estimate, (mean, sd)) in enumerate(zip(approximate, exact, strict=True))
        if not abs(estimate - mean) <= 0.1 * min(sd, mean) + 1e-9 * mean < np.inf
    ]
    warn(notes)
    frame = pd.DataFrame(
        {"estimate": approximate, "integrated": [m for m, _ in exact]}, asked.index
    )
    frame.attrs["notes"] = notes
    return frame
