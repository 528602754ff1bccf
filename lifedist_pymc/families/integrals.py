"""Moments and other integrals of a frozen family, for many parameter values at once.

Each integral is cut into panels between quantiles, so the rule finds the mass at any scale, and
summed by Gauss-Legendre in log time.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import expit, logit

from lifedist_pymc import math as m
from lifedist_pymc.families import support

if TYPE_CHECKING:
    from lifedist_pymc.families.family import Family

_NODES, _WEIGHTS = leggauss(12)
# Steps of H from the start of an integral to where the survival has underflowed.
_LOG_STEPS = np.concatenate(
    [
        [-700, -200, -80, -45, -30, -22, -16, -12, -9, -6.5, -4.5, -3, -2, -1.2, -0.5],
        np.log([1, 1.6, 2.4, 3.5, 5, 7, 10, 14, 19, 26, 35, 48, 65, 90, 130, 190, 300, 460, 700]),
    ]
)
# Steps of log time towards the ends, for a survival too flat there for its quantiles to help.
_LOG_GAPS = np.array([0.5, 1, 2, 3.5, 6, 10, 16, 25, 40])
_SMALLEST, _LARGEST = 1e-300, 1e300


class Integrator:
    """Integrals of one family. Arrays are columns, with a row for each set of parameters."""

    def __init__(self, family: Family, params: list[np.ndarray]) -> None:
        self.family, self.params = family, params

    def log_cumhazard(self, x: np.ndarray) -> np.ndarray:
        log_h = support.log_cumhazard(self.family, x, self.params)
        return np.where(np.isnan(log_h), np.where(x > 1, np.inf, -np.inf), log_h)

    def upper_index(self) -> np.ndarray:
        """The power at which the survival decays: moments exist below this order."""
        if self.family.upper < np.inf:
            return np.full_like(self.params[0], np.inf)
        far = np.exp(self.log_cumhazard(np.array([1e100, 1e140, np.inf])))
        index = (far[:, 1:2] - far[:, :1]) / np.log(1e40)
        return np.where(far[:, 2:] < np.inf, 0.0, np.where(far[:, 1:2] < 1e100, index, np.inf))

    def lower_index(self) -> np.ndarray:
        """The power at which the cdf rises from 0: moments exist above minus this order."""
        near = m.logcdf_from_log_cumhazard(self.log_cumhazard(np.array([1e-140, 1e-100])))
        return np.where(near[:, :1] > -np.inf, (near[:, 1:] - near[:, :1]) / np.log(1e40), np.inf)

    def survival_area(self, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """The integral of S(x) / S(start) from start to stop."""
        origin = self.log_cumhazard(start)

        def log_integrand(x: np.ndarray) -> np.ndarray:
            log_h = self.log_cumhazard(x)
            return -np.exp(log_h + np.log(-np.expm1(np.minimum(origin - log_h, 0.0))))

        area = self._integrate(log_integrand, start, stop, origin)
        return self._add_power_tail(area, log_integrand, stop, 1)

    def moment(self, order: float, centre: np.ndarray) -> np.ndarray:
        """E[(X - centre)^order], by parts. The order is a whole number unless the centre is 0."""
        zero, end = np.zeros_like(centre), np.full_like(centre, np.inf)

        def log_above(x: np.ndarray) -> np.ndarray:
            power = 0.0 if order == 1 else (order - 1) * np.log(np.abs(x - centre))
            return power - np.exp(self.log_cumhazard(x))

        def log_below(x: np.ndarray) -> np.ndarray:
            power = 0.0 if order == 1 else (order - 1) * np.log(np.abs(x - centre))
            return power + m.logcdf_from_log_cumhazard(self.log_cumhazard(x))

        if order < 0:
            return self._negative_moment(order, log_below, zero, end)
        above = self._add_power_tail(self._integrate(log_above, centre, end), log_above, end, order)
        if not centre.any():
            return order * above
        return order * (above + (-1) ** order * self._integrate(log_below, zero, centre))

    def _negative_moment(
        self,
        order: float,
        log_integrand: Callable[[np.ndarray], np.ndarray],
        zero: np.ndarray,
        end: np.ndarray,
    ) -> np.ndarray:
        # Below `first` the cdf is a power of x, and above `last` it is constant.
        first = np.maximum(self.family._time_at(np.array([-700.0]), *self.params), _SMALLEST)
        last = np.minimum(self.family._time_at(np.array([4.0]), *self.params), _LARGEST)
        margin = self.lower_index() + order
        area = self._integrate(log_integrand, first + zero, last + zero)
        area += np.exp(log_integrand(first) + np.log(first)) / margin
        area += np.exp(log_integrand(last) + np.log(last)) / -order
        return np.where(margin > 1e-9, -order * area, np.inf)

    def _add_power_tail(
        self,
        area: np.ndarray,
        log_integrand: Callable[[np.ndarray], np.ndarray],
        stop: np.ndarray,
        order: float,
    ) -> np.ndarray:
        """Finish an integral to infinity: what lies beyond the last panel, or inf."""
        if self.family.upper < np.inf or not np.isinf(stop).any():
            return area
        margin = self.upper_index() - order
        last = np.full_like(area, _LARGEST)
        rest = np.nan_to_num(np.exp(log_integrand(last) + np.log(last)) / margin)
        whole = np.where(margin > 1e-9, area + np.where(margin < 50, rest, 0.0), np.inf)
        return np.where(np.isinf(stop), whole, area)

    def _integrate(
        self,
        log_integrand: Callable[[np.ndarray], np.ndarray],
        start: np.ndarray,
        stop: np.ndarray,
        origin: np.ndarray | float = -np.inf,
    ) -> np.ndarray:
        upper = self.family.upper
        bounded = upper < np.inf

        def to_axis(x: np.ndarray) -> np.ndarray:
            x = np.clip(x, _SMALLEST, upper * (1 - 1e-16) if bounded else _LARGEST)
            return logit(x / upper) if bounded else np.log(x)

        low, high = to_axis(start), to_axis(stop)
        quantiles = to_axis(self.family._time_at(np.logaddexp(origin, _LOG_STEPS), *self.params))
        # The mass of x S(x) lies at the last panel that a flat survival reaches.
        anchor = np.where(np.isfinite(stop), high, quantiles[:, 20:21])
        extra = [anchor - _LOG_GAPS, quantiles[:, 15:16] - _LOG_GAPS]
        edges = np.concatenate([low, high, quantiles, *extra], axis=1)
        edges = np.sort(np.clip(edges, low, high), axis=1)
        total = np.zeros_like(low)
        for left, right in zip(edges.T[:-1, :, None], edges.T[1:, :, None], strict=True):
            # One rule copes with a few e-folds; wider panels are split evenly.
            relevant = (right > left) & (right > anchor - 45)
            pieces = int(np.clip(np.max((right - left) * relevant) / 4, 0, 60)) + 1
            if not (right > left).any():
                continue
            offsets = (np.arange(pieces)[:, None] + 0.5 * (1 + _NODES)).ravel() / pieces
            v = left + (right - left) * offsets
            x = upper * expit(v) if bounded else np.exp(v)
            log_jacobian = np.log(x) - (m.softplus(v) if bounded else 0.0)
            values = np.exp(log_integrand(x) + log_jacobian)
            panel = np.where(np.isnan(values), 0.0, values) @ np.tile(_WEIGHTS, pieces)
            total += np.where(right > left, panel[:, None] * (right - left) / (2 * pieces), 0.0)
        return total
