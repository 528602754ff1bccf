"""Bayes estimates of any quantity under a loss.

An estimate is a transformed posterior mean. Draws always have a mean, even if the posterior has
none, so each is checked on the ridges: paths of high density that go far into the tails.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from lifedist_pymc.backends.numpy.target import Posterior
from lifedist_pymc.findings import warn
from lifedist_pymc.inference.normal import tierney_kadane
from lifedist_pymc.inference.solution import Inferred
from lifedist_pymc.inference.survey.integral import ROUGH
from lifedist_pymc.inference.survey.ridges import Ridges
from lifedist_pymc.inference.survey.survey import Survey
from lifedist_pymc.losses import Loss
from lifedist_pymc.math.elementary import Value
from lifedist_pymc.model.layout import ParameterVector
from lifedist_pymc.model.space import Space
from lifedist_pymc.numerics.weighted import Marginal, moments
from lifedist_pymc.patches.arviz_stats import array_stats
from lifedist_pymc.predict.quantity import OneRow, Quantity, one_row, rows_in_chunks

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


class RowValues(NamedTuple):
    """The row of a quantity with this `number`, at the posterior's points where it is defined."""

    number: int
    found: Values
    # Those points' weights, or None if they are draws.
    weights: np.ndarray | None


def _values_by_row(quantity: Quantity, loss: Loss, theta: ParameterVector) -> Iterator[Values]:
    """Each row's values g at the flat theta, with log |g| if the loss needs it.

    General entropy loss averages a power of g, perhaps a negative one, so there the logarithm is
    computed directly if possible, to stay exact where g underflows.
    """
    shared = [entry[None] for entry in theta]
    for rows, values in rows_in_chunks(quantity.by_row, len(quantity.index), shared):
        if quantity.log_by_row and loss.name == "general_entropy":
            logs = np.broadcast_to(quantity.log_by_row(rows, shared), values.shape)
        else:
            logs = values if loss.name == "absolute" else np.log(np.abs(values))
        yield from map(Values, values, logs)


def by_row(
    space: Space, quantity: Quantity, loss: Loss, points: np.ndarray, weights: np.ndarray | None
) -> Iterator[RowValues]:
    """Each row of the quantity at these coordinates, which have `weights`, or None if draws."""
    for i, (values, logs) in enumerate(_values_by_row(quantity, loss, space.theta(points))):
        kept, own_weights = where_defined(values, weights, quantity.label(i))
        yield RowValues(i, Values(values[kept], logs[kept]), own_weights)


class Estimator:
    """The Bayes estimates of a quantity's rows under one loss.

    `notes` names each row whose estimate rests on an infinite or unstable expectation, unless it is
    the mean of a reliability, cdf or density that is all but 0.
    """

    def __init__(self, solution: Inferred, quantity: Quantity, loss: Loss) -> None:
        self._solution, self._quantity, self._loss = solution, quantity, loss
        theta = solution.model.space.theta(solution.ridges.points)
        self._on_ridges = (
            [] if loss.name == "absolute" else list(_values_by_row(quantity, loss, theta))
        )
        self.notes: list[str] = []

    def __call__(self, row: RowValues) -> float:
        """The estimate of this row."""
        quantity, loss, space = self._quantity, self._loss, self._solution.model.space
        if loss.name == "absolute":
            return float(Marginal(row.found.values, row.weights).quantile(0.5))

        def of_parameter(x: np.ndarray) -> Values:
            return values_of_row(quantity, row.number, loss, space.theta(space.coordinates_of([x])))

        on_ridges, gamma = self._on_ridges[row.number], self._solution.gamma
        exact = gamma_estimate(loss, of_parameter, *gamma) if gamma else None
        estimate = exact or _weighted_estimate(loss, row, on_ridges, self._solution.ridges)
        may_vanish = quantity.name in ("reliability", "cdf", "density") and loss.name == "squared"
        if estimate.trouble and not (may_vanish and estimate.value < _VANISHING):
            self.notes.append(_trouble_note(quantity.label(row.number), loss, estimate))
        return estimate.value


def _trouble_note(label: str, loss: Loss, estimate: Estimate) -> str:
    """The message for an estimate whose mean is infinite or unstable."""
    what = "posterior mean" if loss.name == "squared" else f"expectation behind the {loss} estimate"
    state = "unstable: it is set by a far tail, and may be infinite"
    if estimate.trouble == "infinite":
        state = f"infinite, so the estimate is {estimate.value:g}"
    if np.isnan(estimate.value):
        state = "undefined (NaN), as the posterior allows both -inf and inf"
    return f"The {what} of {label} is {state}. Use loss='absolute' for the posterior median."


def values_of_row(quantity: Quantity, row: int, loss: Loss, theta: ParameterVector) -> Values:
    """One row of `_values_by_row`, at parameter vectors theta of any shape."""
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
            f"{label} is undefined (NaN) over {100 * share:.3g}% of the posterior. "
            "Ask for a quantity that exists at every parameter value, such as 'rmst' or an "
            "earlier quantile if some units never fail."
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


def _weighted_estimate(loss: Loss, row: RowValues, on_ridges: Values, ridges: Ridges) -> Estimate:
    """A row's Bayes estimate under squared, LINEX or general entropy loss, as a weighted mean.

    It is marked "unstable" if a few points dominate it, or if the far end of one of the `ridges`
    (paths of high density into the tails) adds much. `on_ridges` has the row's values there.
    """
    ridge_terms, weights = on_ridges.log_terms(loss), row.weights
    values, terms = row.found.values, row.found.log_terms(loss)
    if loss.name == "general_entropy" and (values < 0).any():
        raise ValueError("General entropy loss needs a positive quantity. Use linex instead.")
    shares = shares_of(weights, values.size)
    log_mean, log_tail = _log_mean_and_tail(terms, shares, ridge_terms, ridges)
    if log_mean == np.inf and loss.name == "squared":
        seen = _with_mass(values, shares, on_ridges.values, ridges)
        return Estimate(float(seen[np.isinf(seen)].sum()), "infinite")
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
    if (_with_mass(terms, shares, ridge_terms, ridges) == np.inf).any():
        return np.inf, np.inf
    at_ends = (ridge_terms + ridges.log_mass)[ridges.is_end & (ridge_terms < np.inf)]
    finite = terms < np.inf
    # SciPy's logsumexp would take most of the time of a table with many rows.
    top = np.nan_to_num(terms[finite].max(initial=-np.inf), neginf=0.0)
    log_mean = top + np.log(shares[finite] @ np.exp(terms[finite] - top))
    return float(log_mean), at_ends.max(initial=-np.inf)


def _with_mass(
    values: np.ndarray, shares: np.ndarray, on_ridges: np.ndarray, ridges: Ridges
) -> np.ndarray:
    """The values at those of the weighted points, and of the ridges' points, that have mass."""
    return np.append(values[shares > _LEAST_WEIGHT], on_ridges[ridges.log_mass > _LEAST_LOG_MASS])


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
