"""Bayes estimates and credible intervals of any quantity.

An estimate is a transformed posterior mean. Draws always have a mean, even if the posterior has
none, so each is checked on the ridges: paths of high density that go far into the tails.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from lifedist_pymc.arguments import one_of
from lifedist_pymc.backends.numpy.target import Posterior
from lifedist_pymc.findings import warn
from lifedist_pymc.inference.normal import tierney_kadane
from lifedist_pymc.inference.solution import Inferred
from lifedist_pymc.inference.survey.integral import ROUGH
from lifedist_pymc.inference.survey.ridges import Ridges
from lifedist_pymc.inference.survey.survey import Survey
from lifedist_pymc.losses import Loss, as_loss
from lifedist_pymc.math.elementary import Value
from lifedist_pymc.model.layout import ParameterVector
from lifedist_pymc.numerics.weighted import Marginal, moments
from lifedist_pymc.patches.arviz_stats import array_stats
from lifedist_pymc.predict.quantity import OneRow, Quantity, levels_of, one_row

# The mean of a probability below this is unstable too, but misleads nobody.
_VANISHING = 1e-4
# A quantity may be undefined on this share of an integral, which is its far corners.
_NEGLIGIBLE_SHARE = 1e-7
# In posterior sds: an approximate mean this close changes no conclusion.
_CLOSE_ENOUGH = 0.1
# A mean is unstable if the end of a ridge contributes e^-5 of it, so that more may lie beyond,
_LOG_TAIL_SHARE = -5.0
# or if its terms' effective number is below this, and below a quarter of the points'.
_FEWEST_TERMS = 250
# An infinite value is taken for overflow, and left out, at a ridge point with less than this log
# mass or a node with less than this weight.
_LEAST_LOG_MASS, _LEAST_WEIGHT = -25.0, 1e-14


class Estimate(NamedTuple):
    """A Bayes estimate. `trouble` is "infinite" or "unstable" if the mean behind it is, or ""."""

    value: float
    trouble: str = ""


class Values(NamedTuple):
    """A quantity g at some points, and log |g|, which stays exact where g underflows."""

    values: np.ndarray
    logs: np.ndarray

    def log_terms(self, loss: Loss) -> np.ndarray:
        """The log of the terms whose posterior mean gives the Bayes estimate of g under the loss.

        The terms are exp(-a g) under LINEX loss with the parameter a, |g|^-s under general entropy
        loss with the parameter s, and |g| under squared loss.
        """
        return -loss.parameter * self.values if loss.name == "linex" else self.logs * _power(loss)


def _power(loss: Loss) -> float:
    """The k for which the Bayes estimate of g is E[g^k]^(1/k).

    It is 1 under squared loss, and -s under general entropy loss with the parameter s.
    """
    return 1.0 if loss.name == "squared" else -loss.parameter


def _from_log_mean(loss: Loss, log_mean: Value) -> Value:
    """The Bayes estimate of a quantity g, from the log of the expectation that the loss needs.

    Under LINEX loss with the parameter a, `log_mean` is log E[exp(-a g)] and the estimate is
    -log_mean / a. Otherwise it is log E[g^k], with k from `_power`, and the estimate is
    exp(log_mean / k).
    """
    if loss.name == "linex":
        return -log_mean / loss.parameter
    return np.exp(log_mean * (1 / _power(loss)))


def predict(
    solution: Inferred,
    quantity: Quantity,
    prob: float,
    loss: str | Loss = "squared",
    interval: str = "equal_tailed",
    bound: str = "both",
) -> pd.DataFrame:
    """The table of `Fit.predict`: each row's Bayes estimate under the loss, and credible interval.

    The interval has the probability `prob`, and is "equal_tailed" or "hpd". `bound` is "both",
    "lower" or "upper". A note names each row whose estimate rests on an infinite or unstable
    expectation, unless it is the mean of a reliability, cdf or density that is all but 0.
    """
    loss, levels = as_loss(loss), levels_of(prob, bound)
    if one_of(interval, "interval", ("equal_tailed", "hpd")) == "hpd" and bound != "both":
        raise ValueError("A one-sided bound is a quantile of the posterior. Leave out interval=.")
    points, all_weights = solution.weighted_points(quantity.is_expensive)
    theta, table, notes = solution.model.space.theta(points), [], []
    may_vanish = quantity.name in ("reliability", "cdf", "density") and loss.name == "squared"
    for i, label in enumerate(quantity.all_labels()):
        with np.errstate(all="ignore"):
            evaluate = partial(values_of_row, quantity, i, loss)
            values, logs = evaluate(theta)
            kept, weights = where_defined(values, all_weights, label)
            found = Values(values[kept], logs[kept])
            marginal = Marginal(found.values, weights)
            if loss.name == "absolute":
                estimate = Estimate(float(marginal.quantile(0.5)))
            else:
                estimate = _bayes_estimate(solution, loss, evaluate, found, weights)
        if interval == "hpd":
            table.append([estimate.value, *shortest_interval(found.values, weights, prob)])
        else:
            table.append([estimate.value, *marginal.quantile(levels)])
        if estimate.trouble and not (may_vanish and estimate.value < _VANISHING):
            notes.append(_trouble_note(label, loss, estimate))
    more = [f"attrs['notes'] lists {len(notes) - 1} more such rows."] if len(notes) > 1 else []
    warn(notes[:1] + more)
    return quantity.frame(quantity.with_open_side(np.array(table), levels), notes)


def _trouble_note(label: str, loss: Loss, estimate: Estimate) -> str:
    """The message for an estimate whose mean is infinite or unstable."""
    what = "posterior mean" if loss.name == "squared" else f"expectation behind the {loss} estimate"
    state = "unstable: it is set by a far tail, and may be infinite"
    if estimate.trouble == "infinite":
        state = f"infinite, so the estimate is {estimate.value:g}"
    return f"The {what} of {label} is {state}. Use loss='absolute' for the posterior median."


def values_of_row(quantity: Quantity, row: int, loss: Loss, theta: ParameterVector) -> Values:
    """One row's values g of a quantity at the parameter vectors theta, with log |g|.

    General entropy loss averages a power of g, perhaps a negative one, so there the logarithm is
    computed directly if possible, to stay exact where g underflows.
    """
    values = one_row(quantity.by_row, row, theta)
    if quantity.log_by_row and loss.name == "general_entropy":
        return Values(values, one_row(quantity.log_by_row, row, theta))
    return Values(values, np.log(np.abs(values)))


def where_defined(
    values: np.ndarray, weights: np.ndarray | None, label: str
) -> tuple[np.ndarray, np.ndarray | None]:
    """A mask of the `values` that are not NaN, and the weights of those values.

    `weights` are an integral's, or None for draws. A NaN at any draw, or at nodes of more than
    negligible weight, raises a ValueError that calls the quantity `label`.
    """
    undefined = np.isnan(values)
    if not undefined.any():
        return ~undefined, weights
    share = undefined.mean() if weights is None else weights @ undefined
    if weights is None or share > _NEGLIGIBLE_SHARE:
        raise ValueError(
            f"{label} is undefined (NaN) over {share:.2g} of the posterior. "
            "Ask for a quantity that exists at every parameter value."
        )
    return ~undefined, weights[~undefined]


def shares_of(weights: np.ndarray | None, count: int) -> np.ndarray:
    """The weights of `count` posterior points: an integral's `weights`, or equal ones if None."""
    return np.full(count, 1 / count) if weights is None else weights


def shortest_interval(
    values: np.ndarray, weights: np.ndarray | None, prob: float
) -> tuple[float, float]:
    """The shortest interval that holds the probability `prob` of the `values`: the HPD interval.

    `weights` are an integral's, or None for draws, for which ArviZ is used if all are finite.
    """
    if weights is not None or not np.isfinite(values).all():
        return Marginal(values, weights).shortest(prob)
    low, high = array_stats().hdi(values.ravel(), prob)
    return float(low), float(high)


def _bayes_estimate(
    solution: Inferred,
    loss: Loss,
    evaluate: Callable[[ParameterVector], Values],
    found: Values,
    weights: np.ndarray | None,
) -> Estimate:
    """A quantity's Bayes estimate under squared, LINEX or general entropy loss.

    `evaluate` gives the quantity at any theta, and `found` is its result at the posterior's points,
    which have these `weights`, or None if they are draws. A gamma posterior may give a closed form.
    Otherwise the expectation is a weighted mean, which is marked "unstable" if a few points
    dominate it or if the far end of a ridge (a path of high density into the tails) adds much.
    """
    space, ridges = solution.model.space, solution.ridges

    def of_parameter(x: np.ndarray) -> Values:
        return evaluate(space.theta(space.coordinates_of([x])))

    if solution.gamma and (exact := gamma_estimate(loss, of_parameter, *solution.gamma)):
        return exact
    ridge_terms = evaluate(space.theta(ridges.points)).log_terms(loss)
    values, terms = found.values, found.log_terms(loss)
    if loss.name == "general_entropy" and (values < 0).any():
        raise ValueError("General entropy loss needs a positive quantity. Use linex instead.")
    shares = shares_of(weights, values.size)
    log_mean, log_tail = _log_mean_and_tail(terms, shares, ridge_terms, ridges)
    if log_mean == np.inf:
        return Estimate(_from_log_mean(loss, np.inf), "infinite")
    if terms.min() == terms.max() and values.min() == values.max():
        return Estimate(float(values[0]))
    terms, shares, values = (array[terms < np.inf] for array in (terms, shares, values))
    value = shares @ values if loss.name == "squared" else _from_log_mean(loss, log_mean)
    # These add up to 1, so the sum of their squares is 1 over their effective number.
    contributions = shares * np.exp(terms - log_mean)
    few_terms = not contributions @ contributions < max(1 / _FEWEST_TERMS, 4 * shares @ shares)
    unstable = few_terms or log_tail > log_mean + _LOG_TAIL_SHARE
    return Estimate(float(value), "unstable" if unstable else "")


def tail_index_of(
    solution: Inferred, function: OneRow, values: np.ndarray, weights: np.ndarray | None
) -> float:
    """The lowest k of 1, 2 and 3 for which E[|g|^k] is infinite, or inf if there is none.

    g is `function`, with these `values` at the draws or nodes. A moment counts as infinite if the
    end of one ridge adds more to it than all of those points do.
    """
    ridges, shares = solution.ridges, shares_of(weights, values.size)
    logs = np.log(np.abs(values))
    ridge_logs = np.log(np.abs(function(solution.model.space.theta(ridges.points))))
    for k in (1, 2, 3):
        log_mean, log_tail = _log_mean_and_tail(k * logs, shares, k * ridge_logs, ridges)
        if log_mean == np.inf or log_tail > log_mean:
            return k
    return np.inf


def _log_mean_and_tail(
    terms: np.ndarray, shares: np.ndarray, ridge_terms: np.ndarray, ridges: Ridges
) -> tuple[float, float]:
    """The log posterior mean of exp(terms), and the log of the most that a far tail adds to it.

    `terms` are at points with the weights `shares`. `ridge_terms` are at the points of the
    `ridges`, paths of high density into the tails, where an end adds exp(term) times its mass. Both
    results are inf if a term is infinite where the posterior has mass, as where a mean life does
    not exist.
    """
    with_mass = terms[shares > _LEAST_WEIGHT], ridge_terms[ridges.log_mass > _LEAST_LOG_MASS]
    if np.isposinf(np.concatenate(with_mass)).any():
        return np.inf, np.inf
    at_ends = (ridge_terms + ridges.log_mass)[ridges.is_end & (ridge_terms < np.inf)]
    finite = terms < np.inf
    return float(special.logsumexp(terms[finite], b=shares[finite])), at_ends.max(initial=-np.inf)


def gamma_estimate(
    loss: Loss, function: Callable[[np.ndarray], Values], shape: Value, rate: Value
) -> Estimate | None:
    """The Bayes estimate of function(x) for x ~ Gamma(shape, rate), or None if it has no formula.

    Four values of the function show whether it is c x^m or exp(-c x). Then E[x^m] is
    Gamma(shape + m) / (Gamma(shape) rate^m), and E[exp(-c x)] is (1 + c / rate)^-shape.
    The shape and rate may be arrays, for many posteriors at once.
    """

    def estimate(log_mean: Value, infinite: Value) -> Estimate:
        value = _from_log_mean(loss, np.where(infinite, np.inf, log_mean)[()])
        return Estimate(value, "infinite" if np.any(infinite) else "")

    def from_exponential(c: float) -> Estimate:
        return estimate(-shape * np.log1p(c / rate), c <= -rate)

    x = np.median(np.maximum(shape, 1.0) / rate) * np.array([1.0, 0.5, 1.7, 2.0])
    values, logs = function(x)
    if not np.isfinite(logs).all() or not np.ptp(logs) or (values < 0).any():
        return None
    m = round(float(logs[3] - logs[0]) / np.log(2), 9)
    if np.allclose(logs, logs[0] + m * np.log(x / x[0]), rtol=0, atol=1e-10) and m:
        log_c = logs[0] - m * np.log(x[0])
        if loss.name != "linex":
            order = _power(loss) * m
            log_mean = _power(loss) * (log_c - m * np.log(rate))
            return estimate(log_mean + np.log(special.poch(shape, order)), shape + order <= 0)
        if m == 1:
            return from_exponential(loss.parameter * np.exp(log_c))
        return estimate(0 * rate, np.True_) if loss.parameter < 0 and not 0 < m < 1 else None
    if np.allclose(logs / x, logs[0] / x[0], rtol=1e-9, atol=0) and loss.name != "linex":
        return from_exponential(-_power(loss) * logs[0] / x[0])
    return None


def checked_tierney_kadane(posterior: Posterior, quantity: Quantity, scale: str) -> pd.DataFrame:
    """Each row's posterior mean by the Tierney-Kadane approximation and by numerical integration.

    These are the columns `estimate` and `integrated`. `scale` names the parametrisation in which
    the approximation is made. A note and a warning name the rows on which the two differ by more
    than `_CLOSE_ENOUGH` times the smaller of the posterior's sd and mean.
    """
    functions = [lambda u, row=row: row(posterior.space.theta(u)) for row in quantity.rows]
    approximate = tierney_kadane(posterior, functions, scale)  # type: ignore[arg-type]
    integral = Survey(posterior, ROUGH).integral
    used = integral.weights > 1e-12
    with np.errstate(all="ignore"):
        exact = [moments(f(integral.points[used]), integral.weights[used])[:2] for f in functions]
    notes = [
        f"Tierney-Kadane gives {estimate:.4g} for the mean of {quantity.label(i)}, but numerical "
        f"integration gives {mean:.4g}. Use method='quadrature'."
        for i, (estimate, (mean, sd)) in enumerate(zip(approximate, exact, strict=True))
        if not abs(estimate - mean) <= _CLOSE_ENOUGH * min(sd, mean) + 1e-9 * mean < np.inf
    ]
    warn(notes)
    means = [mean for mean, _ in exact]
    frame = pd.DataFrame({"estimate": approximate, "integrated": means}, quantity.index)
    frame.attrs["notes"] = notes
    return frame
