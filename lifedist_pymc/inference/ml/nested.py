"""The likelihood-ratio test between two models of the same data, one nested in the other."""

from __future__ import annotations

import numpy as np
from scipy import special

from lifedist_pymc.families.threshold import thresholds_in
from lifedist_pymc.inference.ml.edges import SAME_LOGLIK
from lifedist_pymc.inference.ml.reproduction import Fitted, Nesting, nesting
from lifedist_pymc.inference.ml.same_data import difference_in_data, paired_rows
from lifedist_pymc.model.model import Model

# A column is in the span of others if its residual on them is below this share of its norm.
_RESIDUAL_SHARE = 1e-6
# The error in the power at which a density rises from a threshold.
_ROUNDING = 1e-9


def ratio_test(first: Fitted, second: Fitted) -> dict[str, float]:
    """Wilks's test of two nested models, which may come in either order.

    The statistic, 2 (larger's loglik - smaller's), is referred to chi-squared with a degree of
    freedom for each extra unknown.
    """
    small, large = sorted((first, second), key=lambda solution: len(solution.model.space))
    if problem := difference_in_data(small.model, large.model):
        raise ValueError(
            f"A likelihood-ratio test needs two fits of the same data, but {problem}. Fit both "
            "models to one data set."
        )
    if problem := _why_not_nested(small, large):
        raise ValueError(
            f"A likelihood-ratio test needs one model to be a special case of the other, but "
            f"{problem}. Compare them by aic instead."
        )
    gain = large.best.loglik - small.best.loglik
    if gain < -SAME_LOGLIK:
        raise ValueError(
            f"The larger model contains the smaller, but its log-likelihood is {-gain:.3g} lower, "
            "so it is only a local maximum and there is no test. Prefer the smaller."
        )
    statistic, df = max(2 * gain, 0.0), len(large.model.space) - len(small.model.space)
    return {"statistic": statistic, "df": df, "p_value": float(special.chdtrc(df, statistic))}


def _why_not_nested(small: Fitted, large: Fitted) -> str | None:
    """Why `small` is not a regular special case of `large`, or None if it is one."""
    if len(small.model.space) == len(large.model.space):
        return "they have the same number of unknowns"
    match nesting(small, large):
        case Nesting.NOWHERE:
            return _likely_reason(small.model, large.model)
        case Nesting.EDGE:
            return (
                "the smaller is no interior case of the larger: it is reached only at an edge, or "
                "where a parameter has no effect, and there the statistic is not chi-squared"
            )
    if _frees_an_abrupt_threshold(small, large.model):
        return (
            "the larger frees a threshold after which failures start so abruptly that the "
            "statistic is not chi-squared"
        )
    return None


def _frees_an_abrupt_threshold(small: Fitted, large: Model) -> bool:
    """Whether `large` estimates a threshold that `small` fixes, and whose information is infinite.

    It is infinite unless the density rises from the threshold as a power of the age above 1. For a
    shifted exponential, the statistic then has two degrees of freedom and not one.
    """
    model, theta = small.model, small.model.space.theta(small.best.point)
    return any(
        name in model.space.fixed
        and name in large.space.names
        and -part.pole([theta[i] for i in slots], model.typical_time) < 1 + _ROUNDING
        for name, part, slots in thresholds_in(model.family)
    )


def _likely_reason(small: Model, large: Model) -> str:
    """The difference between two models that are not nested which most likely makes them so."""
    fixed = small.priors.fixed
    if names := [k for k, value in large.priors.fixed.items() if fixed.get(k) != value]:
        return f"the larger fixes a parameter, {names[0]}, that the smaller does not hold there"
    if not _spans_columns(small, large):
        return "the smaller formula has a term that the larger lacks"
    if len({small.regression.effect, large.regression.effect} - {None}) > 1:
        return "their effects differ"
    if small.family is not large.family:
        parts = (part for part, _ in small.family.nested())
        hint = ", whose knots or cuts must include the smaller's"
        hint = hint if any(part.breakpoints for part in parts) else ""
        where = " under these formulas and fixed values" * bool(fixed or small.regression.specs)
        return f"{small.family.name}{where} is no interior case of {large.family.name}{hint}"
    return (
        "the larger cannot reproduce the smaller: their covariates act on other parameters, or "
        "have other origins or base levels where a fixed value or the effect makes those matter"
    )


def _spans_columns(small: Model, large: Model) -> bool:
    """Whether a constant and the columns of all of `large`'s formulas span those of `small`'s."""
    inner, outer = (
        np.vstack([np.ones(len(rows)), *model.layout.design[rows].columns]).T
        for model, rows in zip((small, large), paired_rows(small, large), strict=True)
    )
    residuals = inner - outer @ np.linalg.lstsq(outer, inner)[0]
    return bool(np.linalg.norm(residuals) < _RESIDUAL_SHARE * np.linalg.norm(inner))
