"""Bayes estimates under each loss, and whether the average behind one can be trusted."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from lifedist_pymc.inference.solution import Probes
from lifedist_pymc.losses import Loss

# An average is unstable if the ridges' ends hold e to minus this of it,
_FAR_SHARE = 5.0
# or if it rests on fewer points than this, and on under a quarter of those that there are.
_FEWEST_POINTS = 250
# An infinite value counts where a probe has this log mass, or a node this weight.
_PROBED, _WEIGHED = -25.0, 1e-14


class Estimate(NamedTuple):
    value: float
    # "", "infinite" or "unstable": the state of the expectation behind the value.
    trouble: str = ""


class Evaluated(NamedTuple):
    """A quantity at some points, with the log of its size, which is exact where it underflows."""

    values: np.ndarray
    logs: np.ndarray

    def terms(self, loss: Loss) -> np.ndarray:
        """The log of the size of what the loss averages."""
        if loss.name == "linex":
            return -loss.parameter * self.values
        return self.logs * (1.0 if loss.name == "squared" else -loss.parameter)


def _from_log_mean(loss: Loss, log_mean: Any) -> Any:
    if loss.name == "linex":
        return -log_mean / loss.parameter
    return np.exp(log_mean * (1.0 if loss.name == "squared" else -1 / loss.parameter))


def average(
    loss: Loss, found: Evaluated, weights: np.ndarray | None, far: Evaluated, probes: Probes
) -> Estimate:
    """The estimate from draws or weighted nodes. The probes see tails that those cannot."""
    values, terms, far_terms = found.values, found.terms(loss), far.terms(loss)
    if loss.name == "general_entropy" and (values < 0).any():
        raise ValueError("General entropy loss needs a positive quantity. Use linex instead.")
    share = np.full(values.size, 1 / values.size) if weights is None else weights
    if _has_infinite_terms(terms, share, far_terms, probes):
        return Estimate(_from_log_mean(loss, np.inf), "infinite")
    if terms.min() == terms.max() and values.min() == values.max():
        return Estimate(float(values[0]))
    terms, share, values = (array[terms < np.inf] for array in (terms, share, values))
    log_mean = float(special.logsumexp(terms, b=share))
    value = share @ values if loss.name == "squared" else _from_log_mean(loss, log_mean)
    parts = share * np.exp(terms - log_mean)
    # How much of the answer lies where the ridges end, or rests on a handful of points.
    beyond = _at_ridge_ends(far_terms, probes)
    unstable = (beyond > log_mean - _FAR_SHARE).any() or not parts @ parts < max(
        1 / _FEWEST_POINTS, 4 * share @ share
    )
    return Estimate(float(value), "unstable" if unstable else "")


def _at_ridge_ends(far_terms: np.ndarray, probes: Probes) -> np.ndarray:
    """The log of what the end of each ridge adds to the average, where that is finite."""
    return (far_terms + probes.log_mass)[probes.is_end & (far_terms < np.inf)]


def _has_infinite_terms(
    terms: np.ndarray, share: np.ndarray, far_terms: np.ndarray, probes: Probes
) -> bool:
    """An infinite term, such as a mean life that does not exist, is no accident of sampling."""
    return bool(
        (far_terms[probes.log_mass > _PROBED] == np.inf).any()
        or (terms[share > _WEIGHED] == np.inf).any()
    )


def is_unbounded(
    terms: np.ndarray, share: np.ndarray, far_terms: np.ndarray, probes: Probes
) -> bool:
    """Whether the mean of exp(terms) is infinite, or outweighed by where the ridges end."""
    if _has_infinite_terms(terms, share, far_terms, probes):
        return True
    beyond = _at_ridge_ends(far_terms, probes)
    finite = terms < np.inf
    return bool((beyond > special.logsumexp(terms[finite], b=share[finite])).any())


def under_gamma(
    loss: Loss, function: Callable[[np.ndarray], Evaluated], shape: Any, rate: Any
) -> Estimate | None:
    """The closed form, if the quantity is c x^m or exp(-c x) and x has this gamma posterior.

    The shape and rate may be arrays, for many posteriors at once.
    """
    x = np.median(np.maximum(shape, 1.0) / rate) * np.array([1.0, 0.5, 1.7, 2.0])
    values, logs = function(x)
    if not np.isfinite(logs).all() or not np.ptp(logs) or (values < 0).any():
        return None
    order = 1.0 if loss.name == "squared" else -loss.parameter
    power = round(float(logs[3] - logs[0]) / np.log(2), 9)
    if np.allclose(logs, logs[0] + power * np.log(x / x[0]), rtol=0, atol=1e-10) and power:
        log_c = logs[0] - power * np.log(x[0])
        if loss.name == "linex":
            if power == 1:
                return _exponential(loss, loss.parameter * np.exp(log_c), shape, rate)
            unbounded = loss.parameter < 0 and not 0 < power < 1
            return _unless_infinite(loss, 0 * rate, np.True_) if unbounded else None
        log_mean = order * (log_c - power * np.log(rate))
        log_mean += np.log(special.poch(shape, order * power))
        return _unless_infinite(loss, log_mean, shape + order * power <= 0)
    if np.allclose(logs / x, logs[0] / x[0], rtol=1e-9, atol=0) and loss.name != "linex":
        return _exponential(loss, -order * logs[0] / x[0], shape, rate)
    return None


def _exponential(loss: Loss, c: float, shape: Any, rate: Any) -> Estimate:
    """From E[exp(-c x)]."""
    return _unless_infinite(loss, -shape * np.log1p(c / rate), c <= -rate)


def _unless_infinite(loss: Loss, log_mean: Any, infinite: Any) -> Estimate:
    value = _from_log_mean(loss, np.where(infinite, np.inf, log_mean)[()])
    return Estimate(value, "infinite" if np.any(infinite) else "")


def explain(label: str, loss: Loss, estimate: Estimate) -> str:
    what = "posterior mean" if loss.name == "squared" else f"expectation behind the {loss} estimate"
    if estimate.trouble == "infinite":
        return (
            f"The {what} of {label} is infinite, so the estimate is {estimate.value:g}. "
            "Use loss='absolute' for the posterior median."
        )
    return (
        f"The {what} of {label} is unstable: it is set by a far tail, and may be infinite. "
        "Use loss='absolute' for the posterior median."
    )
