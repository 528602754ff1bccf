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
from lifedist_pymc.losses import Loss
from lifedist_pymc.model.target import Posterior
from lifedist_pymc.numerics.weighted import Marginal, moments
from lifedist_pymc.results import estimates
from lifedist_pymc.results.estimates import Estimate, Evaluated
from lifedist_pymc.results.notes import warn
from lifedist_pymc.results.quantities import Quantity, levels_of
from lifedist_pymc.results.summary import shortest_interval

if TYPE_CHECKING:
    from lifedist_pymc.results.fit import Fit

# Quantities that cost an integral each use about this many nodes.
_SLOW_NODES = 32_768


def predict(
    fit: Fit, asked: Quantity, prob: float, loss: Loss, interval: str, bound: str
) -> pd.DataFrame:
    levels = levels_of(prob, bound)
    if one_of(interval, "interval", ("equal_tailed", "hpd")) == "hpd" and bound != "both":
        raise ValueError("A one-sided bound is a quantile of the posterior. Leave out interval=.")
    params, all_weights = _points(fit, asked.slow)
    table, notes = [], []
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
            table.append([estimate.value, *shortest_interval(values, weights, prob)])
        else:
            table.append([estimate.value, *marginal.quantile(levels)])
        # The mean of a probability that is all but 0 is unstable too, but misleads nobody.
        vanishing = asked.name in ("reliability", "cdf", "density") and estimate.value < 1e-4
        if estimate.trouble and not (vanishing and loss.name == "squared"):
            notes.append(estimates.explain(asked.label(i), loss, estimate))
    more = [f"attrs['notes'] lists {len(notes) - 1} more such rows."] * (len(notes) > 1)
    warn(notes[:1] + more)
    return asked.frame(asked.opened(np.array(table), levels), notes)


def _points(fit: Fit, slow: bool) -> tuple[list[np.ndarray], np.ndarray | None]:
    if fit._sample.nodes is None:
        return fit._draws(), None
    points, weights = fit._sample.nodes
    if slow and len(weights) > _SLOW_NODES and points.shape[1] > 1:
        # Whole runs of a Sobol sequence are evenly spread; every k-th point of it is not.
        kept = np.arange(len(weights)) // 64 % (len(weights) // _SLOW_NODES) == 0
        points, weights = points[kept], weights[kept] / weights[kept].sum()
    return fit._posterior.space.values(points), weights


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
