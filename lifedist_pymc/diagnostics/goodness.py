"""Information criteria and goodness-of-fit statistics."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from lifedist_pymc.arguments import whole_number
from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.data.nonparametric import has_exact_failures, survival_estimate
from lifedist_pymc.diagnostics.residuals import CumulativeHazards
from lifedist_pymc.errors import DataError
from lifedist_pymc.families.frozen import Frozen
from lifedist_pymc.families.zoo import Exponential
from lifedist_pymc.inference.bootstrap import bootstrap, why_no_bootstrap
from lifedist_pymc.inference.solution import Maximised
from lifedist_pymc.model.model import Model

# Kolmogorov-Smirnov, Anderson-Darling, Cramer-von Mises, and modified forms of the last two.
STATISTICS = ("ks", "ad", "cvm", "a_star", "w_star")
# The default bootstrap gives a p-value near 0.05 to within 0.01. It takes about a second for this
# many units, and is left out for more.
_REPLICATES, _MOST_UNITS_BY_DEFAULT = 499, 2000


def criteria(loglik: float, free: int, n: float) -> dict[str, float]:
    """AIC, AICc, BIC and Hannan-Quinn for `free` parameters and `n` units, censored or not."""
    deviance = -2 * loglik
    return {
        "aic": deviance + 2 * free,
        "aicc": deviance + 2 * free * n / (n - free - 1) if n > free + 1 else np.nan,
        "bic": deviance + free * np.log(n),
        "hqic": deviance + 2 * free * np.log(np.log(n)) if n > 2 else np.nan,
    }


def statistics(frozen: Frozen, data: LifetimeData) -> dict[str, float]:
    """The `STATISTICS`: distances between the empirical cdf and `frozen`'s, or NaN if undefined.

    Only ks is defined for incomplete data. a_star and w_star are ad and cvm of the standardised
    normal scores Phi^-1(F(x)), times (1 + 0.75 / n + 2.25 / n^2) and (1 + 0.5 / n).
    """
    if not data.is_complete:
        return dict.fromkeys(STATISTICS, np.nan) | {"ks": _censored_ks(frozen, data)}
    order = np.argsort(data.lower)
    x, count, n = data.lower[order], data.count[order], data.n
    logsf, logcdf = frozen.logsf(x), frozen.logcdf(x)
    before, cdf = np.cumsum(count) - count, np.exp(logcdf)
    ks = max(((before + count) / n - cdf).max(), (cdf - before / n).max())
    ad, cvm = _quadratic(logcdf, logsf, before, count)

    with np.errstate(all="ignore"):
        z = np.where(cdf < 0.5, special.ndtri_exp(logcdf), -special.ndtri_exp(logsf))
        z = z - count @ z / n
        z = z / np.sqrt(count @ z**2 / (n - 1))
    a, w = _quadratic(special.log_ndtr(z), special.log_ndtr(-z), before, count)
    values = ks, ad, cvm, a * (1 + 0.75 / n + 2.25 / n**2), w * (1 + 0.5 / n)
    return dict(zip(STATISTICS, map(float, values), strict=True))


def _quadratic(
    logcdf: np.ndarray, logsf: np.ndarray, before: np.ndarray, count: np.ndarray
) -> tuple[float, float]:
    """The Anderson-Darling and Cramer-von Mises statistics, from log F and log S at sorted times.

    With p = (i - 1/2) / n for the i-th unit, they are -n - 2 sum(p log F + (1 - p) log S) and
    sum((F - p)^2) + 1 / (12 n). A row has `count` tied units, and `before` units precede it.
    """
    n, count = float(count.sum()), count.astype(float)
    middle = (before + count / 2) / n
    ad = -n - 2 * count @ (middle * logcdf + (1 - middle) * logsf)
    cvm = count @ (np.exp(logcdf) - middle) ** 2 + (count**3).sum() / (12 * n * n)
    return ad, cvm


def _censored_ks(frozen: Frozen, data: LifetimeData) -> float:
    """The largest gap between S(t) and its Kaplan-Meier estimate, over the time observed."""
    if not has_exact_failures(data) or not data.n_failures or data.is_right_truncated:
        return np.nan
    estimate = survival_estimate(data)
    times = np.append(estimate.times, data.lower.max())
    fitted = np.exp(frozen.logsf(times) - frozen.logsf(data.entry.min()))
    steps = np.concatenate([[1.0], estimate.survival, estimate.survival[-1:]])
    return float(max(np.abs(fitted - steps[:-1]).max(), np.abs(fitted - steps[1:]).max()))


def _distances(model: Model, theta: list[np.ndarray], data: LifetimeData) -> dict[str, float]:
    """The `statistics` of `data` at theta. With covariates, those of its Cox-Snell residuals."""
    if not model.has_covariates:
        return statistics(model.family.frozen_at(theta), data)
    try:
        residuals = CumulativeHazards.at(
            model if data is model.data else model.on(data), theta
        ).as_sample(data)
    except DataError:
        return dict.fromkeys(STATISTICS, np.nan)
    return statistics(Exponential.freeze(1.0), residuals)


def scores(solution: Maximised) -> dict[str, float]:
    """The information criteria, the `STATISTICS`, and Kolmogorov's asymptotic p-value for ks.

    That p-value ignores that the parameters were estimated, and so is too large.
    """
    model, data = solution.model, solution.model.data
    distances = _distances(model, solution.theta, data)
    found = criteria(solution.best.loglik, len(model.space), data.mass.sum()) | distances
    p_value = special.kolmogorov(np.sqrt(data.n) * distances["ks"]) if data.is_complete else np.nan
    return found | {"ks_p_plugin": float(p_value)}


def goodness_of_fit(solution: Maximised, replicates: int | None, seed: int) -> pd.Series:
    """The series of `MLFit.gof`: the `scores`, and p-values from this many bootstrap replicates."""
    data, values, notes = solution.model.data, scores(solution), []
    if replicates != 0 and (why := why_no_bootstrap(solution.model)):
        values |= {f"{name}_p_bootstrap": np.nan for name in STATISTICS}
        replicates, notes = 0, [why]
    if replicates is None:
        replicates = _REPLICATES if data.n <= _MOST_UNITS_BY_DEFAULT else 0
        if not replicates:
            notes.append("Pass replicates= for bootstrap p-values.")
    if whole_number(replicates, "replicates", 0):
        values |= _bootstrap_p_values(solution, values, replicates, seed)
    if not data.is_complete:
        of_ks = (
            "ks does not apply either, as it needs exact failure times and no right truncation."
            if np.isnan(values["ks"])
            else "ks is the distance to the Kaplan-Meier estimate."
        )
        notes.append(
            "ad, cvm, a_star, w_star and the plug-in p-value apply to complete samples only. "
            + of_ks
        )
    series = pd.Series(values, name=solution.model.family.name)
    series.attrs["notes"] = notes
    return series


def _bootstrap_p_values(
    solution: Maximised, observed: dict[str, float], replicates: int, seed: int
) -> dict[str, float]:
    """Parametric bootstrap p-values: (1 + refits at least as far off) / (1 + refits)."""
    model, p_values = solution.model, {f"{name}_p_bootstrap": np.nan for name in STATISTICS}
    if applicable := [name for name in STATISTICS if not np.isnan(observed[name])]:
        simulated = [
            _distances(model, model.space.theta(best.point), data)
            for data, best in bootstrap(solution, replicates, seed)
        ]
        for name in applicable:
            as_far = sum(not row[name] < observed[name] for row in simulated)
            p_values[f"{name}_p_bootstrap"] = (as_far + 1) / (len(simulated) + 1)
    return p_values
