"""Moments and other integrals of a frozen family, for many parameter values at once.

An integral over a long span runs in log time and is first cut at quantiles, so it finds the
mass at any scale.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from lifedist_pymc import math as m
from lifedist_pymc.families import support
from lifedist_pymc.families.interface import FamilyInterface
from lifedist_pymc.families.inversion import from_axis, invert, to_axis
from lifedist_pymc.numerics.lobatto import integrate

# Which sets of parameters an integrand is evaluated for.
type RowIndex = np.ndarray | slice
type LogIntegrand = Callable[[np.ndarray, RowIndex], np.ndarray]

_ALL = slice(None)
# Steps of H from the start of an integral to where the survival has underflowed.
_LOG_STEPS = np.array([-16, -6.5, -2.5, 0, 2, 3.7, 6.55])
# The position in those of a step of 1, which lies in the bulk.
_BULK = 3
# Steps of log time below the bulk, where a flat survival's quantiles are no help.
_LOG_GAPS = np.array([10, 30])
# Over a span in which H rises by less than this, the survival stays large enough that no fall of
# it can hide between the nodes of a rule.
_SHORT_SPAN = 4.0
_SMALLEST, _LARGEST = 1e-300, 1e300
# Log times, far into a tail, at which its power law is measured.
_TAIL_LOG_TIMES = np.log(10) * np.array([4, 8, 12, 16, 24, 32, 48, 70, 100, 140, 250, 300])


class Moments:
    """Integrals of one family. Arrays are columns, with a row for each set of parameters."""

    def __init__(self, family: FamilyInterface, params: list[np.ndarray]) -> None:
        self.family, self.params = family, params
        # The times between which floats can resolve the support
        self.first, self.last = _SMALLEST, min(family.upper * (1 - 1e-13), _LARGEST)

    def log_cumhazard(self, x: np.ndarray, rows: RowIndex = _ALL) -> np.ndarray:
        """log H at any time. A NaN is read as the formula's overflow towards the nearer end."""
        log_cumhaz = support.log_cumhazard(self.family, x, [p[rows] for p in self.params])
        if not (overflowed := np.isnan(log_cumhaz)).any():
            return log_cumhaz
        late = x > min(1.0, self.family.upper / 2)
        return np.where(overflowed, np.where(late, np.inf, -np.inf), log_cumhaz)

    def upper_index(self) -> np.ndarray:
        """The power at which the survival decays: moments exist below this order."""
        if self.family.upper < np.inf:
            return np.full_like(self.params[0], np.inf)
        plateau = self.family.log_cumhazard_at_end(*self.params) < np.inf
        return np.where(plateau, 0.0, _power(np.exp(self.log_cumhazard(np.exp(_TAIL_LOG_TIMES)))))

    def lower_index(self) -> np.ndarray:
        """The power at which the cdf rises from 0: moments exist above minus this order."""
        return _power(-m.logcdf_from_log_cumhazard(self.log_cumhazard(np.exp(-_TAIL_LOG_TIMES))))

    def survival_area(self, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """The integral of S(x) / S(start) from start to stop."""
        start, stop, _ = np.broadcast_arrays(start, stop, self.params[0])
        at_start, area = np.exp(self.log_cumhazard(start)), np.empty(start.shape)
        is_short = self.is_short(start, stop)
        short, long = np.flatnonzero(is_short), np.flatnonzero(~is_short)

        def integrand(v: np.ndarray, panels: np.ndarray) -> np.ndarray:
            rows = short[panels]
            width = stop[rows] - start[rows]
            x = np.maximum(start[rows] + width * v**3, _SMALLEST)
            return 3 * width * v**2 * np.exp(at_start[rows] - np.exp(self.log_cumhazard(x, rows)))

        # With x - start as a cube, H is smooth enough at 0 that one panel mostly does.
        area[short] = integrate(integrand, np.tile([0.0, 1.0], (len(short), 1)))
        if long.size:
            area[long] = self._area_between_quantiles(long, start[long], stop[long])
        return area

    def take(self, rows: np.ndarray) -> Moments:
        """The integrals for some of the sets of parameters."""
        return Moments(self.family, [p[rows] for p in self.params])

    def is_short(self, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """For each row, whether H rises so little over a finite span that it needs no cuts."""
        finite = ((start <= stop) & (stop < self.last))[:, 0]
        if not finite.any():
            return finite
        rise = np.exp(self.log_cumhazard(stop)) - np.exp(self.log_cumhazard(start))
        return finite & (rise[:, 0] < _SHORT_SPAN)

    def _area_between_quantiles(
        self, chosen: np.ndarray, start: np.ndarray, stop: np.ndarray
    ) -> np.ndarray:
        """`survival_area` of the chosen rows, over spans that are first cut where H has risen."""
        rule = self.take(chosen)
        origin = rule.log_cumhazard(start)
        at_start = np.exp(origin)

        def log_integrand(x: np.ndarray, rows: RowIndex) -> np.ndarray:
            return at_start[rows] - np.exp(rule.log_cumhazard(x, rows))

        area = rule.integrate(log_integrand, start, stop, rule.breakpoints(origin))
        return _with_power_tail(rule, area, log_integrand, stop, 1)

    def moment(self, order: float, centre: np.ndarray) -> np.ndarray:
        """E[(X - centre)^order], by parts. The order is a whole number unless the centre is 0."""
        zero, end = np.zeros_like(centre), np.full_like(centre, np.inf)
        cuts = self.breakpoints()

        def log_power(x: np.ndarray, rows: RowIndex) -> np.ndarray | float:
            return 0.0 if order == 1 else (order - 1) * np.log(np.abs(x - centre[rows]))

        def log_above(x: np.ndarray, rows: RowIndex) -> np.ndarray:
            return log_power(x, rows) - np.exp(self.log_cumhazard(x, rows))

        def log_below(x: np.ndarray, rows: RowIndex) -> np.ndarray:
            return log_power(x, rows) + m.logcdf_from_log_cumhazard(self.log_cumhazard(x, rows))

        if order < 0:
            # Beyond the ends of the floats, the cdf is a power of x below and constant above.
            margin = self.lower_index() + order
            area = self.integrate(log_below, zero, end, cuts)
            area += _beyond(log_below, zero + _SMALLEST, margin)
            area += _beyond(log_below, zero + min(self.family.upper, _LARGEST), -order)
            return np.where(margin > 1e-9, -order * area, np.inf)
        above = self.integrate(log_above, centre, end, cuts)
        above = _with_power_tail(self, above, log_above, end, order)
        if not centre.any():
            return order * (above + _beyond(log_above, zero + _SMALLEST, order))
        return order * (above + (-1) ** order * self.integrate(log_below, zero, centre, cuts))

    def breakpoints(self, origin: np.ndarray | float = -np.inf) -> np.ndarray:
        """Roughly the times at which H has risen by each step from log H = origin."""
        levels = np.logaddexp(origin, _LOG_STEPS)
        if "inverse" in self.family.formulas:
            return self.family.time_at(levels, *self.params)
        tolerance = 0.5 * np.exp(_LOG_STEPS - levels)
        return invert(self.family.log_cumhazard, self.family.upper, levels, self.params, tolerance)

    def integrate(
        self, log_integrand: LogIntegrand, start: np.ndarray, stop: np.ndarray, cuts: np.ndarray
    ) -> np.ndarray:
        """The integral from start to stop, cut first at the times in `cuts`."""
        upper = self.family.upper
        low, high, cuts = (
            to_axis(np.clip(x, _SMALLEST, self.last), upper) for x in (start, stop, cuts)
        )
        gaps = np.fmin(cuts[:, _BULK, None], high) - _LOG_GAPS
        edges = np.concatenate([low, high, cuts, gaps], axis=1)

        def integrand(v: np.ndarray, rows: np.ndarray) -> np.ndarray:
            x = from_axis(v, upper)
            log_jacobian = v if upper == np.inf else np.log(x * (upper - x) / upper)
            return np.exp(log_integrand(x, rows) + log_jacobian)

        return integrate(integrand, np.sort(np.fmin(np.maximum(edges, low), high), axis=1))


def _with_power_tail(
    rule: Moments, area: np.ndarray, log_integrand: LogIntegrand, stop: np.ndarray, order: float
) -> np.ndarray:
    """Finish an integral to infinity: add what lies beyond the last panel, or give inf."""
    if rule.family.upper < np.inf or not np.isinf(stop).any():
        return area
    margin = rule.upper_index() - order
    rest = _beyond(log_integrand, np.full_like(area, _LARGEST), margin)
    return np.where(np.isinf(stop), np.where(margin > 1e-9, area + rest, np.inf), area)


def _beyond(log_integrand: LogIntegrand, end: np.ndarray, decay: np.ndarray | float) -> np.ndarray:
    """The rest of an integral past `end`, where it falls at this rate in log time."""
    return np.nan_to_num(np.exp(log_integrand(end, _ALL) + np.log(end)) / decay)


def _power(minus_log_tail: np.ndarray) -> np.ndarray:
    """A tail's power, from its values at `_TAIL_LOG_TIMES`; inf if it falls faster than any."""
    slopes = np.diff(minus_log_tail) / np.diff(_TAIL_LOG_TIMES)
    # A user's formula may underflow early. A nearer slope counts if it has stopped changing.
    settled = np.abs(np.diff(slopes, prepend=np.nan)) < 1e-6 * slopes
    usable = np.isfinite(slopes) & (settled | (_TAIL_LOG_TIMES[:-1] > 200))
    furthest = slopes.shape[1] - 1 - np.argmax(usable[:, ::-1], axis=1)[:, None]
    power = np.take_along_axis(slopes, furthest, axis=1)
    return np.where(usable.any(axis=1, keepdims=True), power, np.inf)
