"""Cox-Snell, martingale and deviance residuals for each row of the data."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from lifedist_pymc.arguments import one_of
from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.model.layout import ParameterVector
from lifedist_pymc.model.model import Model
from lifedist_pymc.numerics.chunks import chunks
from lifedist_pymc.predict.uncertainty import Uncertainty

_KINDS = ("cox_snell", "martingale", "deviance")
# A posterior mean takes about this many pairs of a draw and a row. That leaves large data few
# draws, which is enough because their posterior is narrow.
_MOST_PAIRS, _FEWEST_DRAWS, _MOST_DRAWS = 4_000_000, 40, 16_000


class CumulativeHazards(NamedTuple):
    """Each row's own cumulative hazard at each of its four times. It is inf at an infinite time."""

    lower: np.ndarray
    upper: np.ndarray
    entry: np.ndarray
    right_truncation: np.ndarray

    @classmethod
    def at(cls, model: Model, theta: ParameterVector) -> CumulativeHazards:
        """Their values at the parameter vector theta, or their means over its points."""
        frozen = model.of_rows([np.atleast_1d(entry) for entry in theta])

        def mean_at(times: np.ndarray) -> np.ndarray:
            if np.isinf(times).all() or not times.any():
                return times
            return np.where(np.isinf(times), np.inf, frozen.cumhazard(times).mean(axis=0))

        return cls(*(mean_at(getattr(model.data, name)) for name in cls._fields))

    @classmethod
    def of(cls, fit: Uncertainty[Any]) -> CumulativeHazards:
        """Their maximum-likelihood estimates, or their posterior means."""
        model, rows = fit.model, len(fit.model.data)
        draws = fit.draws(int(np.clip(_MOST_PAIRS // rows, _FEWEST_DRAWS, _MOST_DRAWS)))
        parts = (draws[some] for some in chunks(len(draws), rows))
        total = sum(len(u) * np.array(cls.at(model, model.space.theta(u))) for u in parts)
        return cls(*np.divide(total, len(draws)))

    def as_sample(self, data: LifetimeData) -> LifetimeData:
        """The Cox-Snell residuals of these `data`, censored and truncated as their times are.

        Under the model they are a sample from the unit exponential.
        """
        return LifetimeData.intervals(
            self.lower,
            self.upper,
            data.count,
            self.entry,
            weight=data.weight if data.is_weighted else None,
            right_truncation=self.right_truncation,
        )

    def given_truncation(self, cumhazard: np.ndarray) -> np.ndarray:
        """A cumulative hazard of each row, given survival to its entry and failure by its limit."""
        to_limit, whole = cumhazard - self.right_truncation, self.entry - self.right_truncation
        truncated = np.log(np.expm1(to_limit) / np.expm1(whole))
        return cumhazard - self.entry - np.where(np.isinf(self.right_truncation), 0.0, truncated)


@np.errstate(all="ignore")
def residuals(fit: Uncertainty[Any], kind: str) -> pd.Series:
    """The residual of this `kind` for one unit of each row. `Result.residuals` defines them."""
    one_of(kind, "kind", _KINDS)
    data, hazards = fit.model.data, CumulativeHazards.of(fit)
    low, high = map(hazards.given_truncation, (hazards.lower, hazards.upper))
    width = np.where(data.exact, 0.0, high - low)
    # The mean of a unit exponential that is known to lie between low and high.
    cox_snell = np.where(data.event, low + (1 - 1 / special.exprel(width)), low)
    values = cox_snell if kind == "cox_snell" else data.event - cox_snell
    if kind == "deviance":
        values = np.sign(values) * np.sqrt(2 * _loglik_gain(low, width))
    return pd.Series(values, name=kind)


def _loglik_gain(low: np.ndarray, width: np.ndarray) -> np.ndarray:
    """How far each row's log-likelihood rises if its hazard is multiplied by the best factor c.

    The row is a unit exponential between `low` and `low + width`, so its likelihood is
    exp(-c low) (1 - exp(-c width)), or c exp(-c low) if the width is 0.
    """
    best = np.where(width > 0, np.log1p(width / low) / width, 1 / low)
    # Each chance is divided by the width, so that it tends to the density.
    at_best = np.log(best * special.exprel(-best * width)) - best * low
    gain = at_best - (np.log(special.exprel(-width)) - low)
    # With an end open, the best factor is 0 or inf, and it makes the row certain.
    is_open = np.isinf(width) | ((low == 0) & (width > 0))
    gain = np.where(is_open, low - np.log(-np.expm1(-width)), gain)
    # Rounding can take a gain of 0 below it.
    return np.where(np.isinf(low), np.inf, np.maximum(gain, 0.0))
