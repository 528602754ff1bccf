"""The lifetime of a unit that has reached a given age."""

from __future__ import annotations

from typing import Any

import numpy as np

from lifedist_pymc import math as m
from lifedist_pymc.families.frozen import Frozen


class Survivor:
    """The methods of `Frozen` that predictions use. Times stay ages, counted from new."""

    def __init__(self, frozen: Frozen, age: Any) -> None:
        self._frozen, self._age = frozen, np.asarray(age, dtype=float)
        self.batch_shape = frozen.batch_shape
        self._spent = frozen.log_cumhazard(self._age)

    def log_cumhazard(self, x: Any) -> np.ndarray:
        total = self._frozen.log_cumhazard(np.asarray(x, dtype=float))
        added = total + m.log1mexp(np.minimum(self._spent - total, 0.0))
        return np.where((x <= self._age) | (total == -np.inf), -np.inf, added)

    def cumhazard(self, x: Any) -> np.ndarray:
        return np.exp(self.log_cumhazard(x))

    def logsf(self, x: Any) -> np.ndarray:
        return -self.cumhazard(x)

    def sf(self, x: Any) -> np.ndarray:
        return np.exp(self.logsf(x))

    def logcdf(self, x: Any) -> np.ndarray:
        return m.logcdf_from_log_cumhazard(self.log_cumhazard(x))

    def cdf(self, x: Any) -> np.ndarray:
        return -np.expm1(self.logsf(x))

    def hazard(self, x: Any) -> np.ndarray:
        return np.where(x < self._age, 0.0, self._frozen.hazard(x))

    def logpdf(self, x: Any) -> np.ndarray:
        logsf = self.logsf(x)
        return np.where(logsf == -np.inf, -np.inf, np.log(self.hazard(x)) + logsf)

    def pdf(self, x: Any) -> np.ndarray:
        return np.exp(self.logpdf(x))

    def failure_rate_average(self, x: Any) -> np.ndarray:
        return np.where(x > self._age, self.cumhazard(x) / (x - self._age), self.hazard(x))

    def ppf(self, q: Any) -> np.ndarray:
        level = np.logaddexp(self._spent, np.log(-np.log1p(-q)))
        return np.maximum(self._frozen.time_at(level), self._age)

    def remaining_life(self, q: Any) -> np.ndarray:
        return self.ppf(q) - self._age

    def median(self) -> np.ndarray:
        return self.ppf(0.5)

    def mean(self) -> np.ndarray:
        return self.mean_residual_life(0.0)

    def mean_residual_life(self, x: Any) -> np.ndarray:
        start = np.maximum(x, self._age)
        return start - x + self._frozen.mean_residual_life(start)

    def rmst(self, horizon: Any) -> np.ndarray:
        lived = self._frozen.time_alive(self._age, np.maximum(horizon, self._age))
        return np.minimum(horizon, self._age) + lived

    def cause_hazard(self, x: Any, cause: Any) -> np.ndarray:
        return np.where(x < self._age, 0.0, self._frozen.cause_hazard(x, cause))  # type: ignore[attr-defined]

    def cumulative_incidence(self, x: Any, cause: Any) -> np.ndarray:
        return self._frozen.incidence_between(self._age, np.maximum(x, self._age), cause)  # type: ignore[attr-defined]

    def cause_probability(self, cause: Any) -> np.ndarray:
        return self.cumulative_incidence(np.inf, cause)


def called(frozen: Frozen, method: str, arguments: tuple[Any, ...], age: Any) -> np.ndarray:
    """A method of the distribution, or of a unit that has reached the age if there is one."""
    if age is None:
        return getattr(frozen, method)(*arguments)
    with np.errstate(all="ignore"):
        return getattr(Survivor(frozen, age), method)(*arguments) + np.zeros(frozen.batch_shape)
