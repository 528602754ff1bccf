"""Royston and Parmar's family: log H is a natural cubic spline in log time."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from lifedist_pymc import math as m
from lifedist_pymc.arguments import whole_number
from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.errors import DataError
from lifedist_pymc.families.about import About
from lifedist_pymc.families.family import Family, Special
from lifedist_pymc.families.formulas import FormulaError
from lifedist_pymc.families.parameter import Coefficient
from lifedist_pymc.families.piecewise import clipped, rising_numbers, written
from lifedist_pymc.families.registry import ZooFamily, generator
from lifedist_pymc.math.elementary import Value

type Knots = tuple[float, ...]

# As shares of the boundary's width: knots that were copied from a printout to four digits, and
# knots so close that only rounding error parts them.
_AS_PRINTED, _COINCIDE = 1e-3, 1e-9
_DEFAULT_DF = 3
# From the first of about fifty failures to the last, log H rises by this much.
_USUAL_RISE = 5.0


@generator
def spline(
    df: int = _DEFAULT_DF,
    *,
    knots: Sequence[float] | np.ndarray | None = None,
    boundary: Sequence[float] | np.ndarray | None = None,
) -> Family:
    """Royston and Parmar's family, with flexsurv's basis and its `gamma0`, `gamma1`, ...

    log H is a natural cubic spline in log time. With df=1 it is the Weibull.

    Parameters
    ----------
    df : int, optional
        One more than the number of interior knots, which a fit puts at equally spaced
        quantiles of the log failure times.
    knots : sequence of float, optional
        The interior knots in log time, in place of `df`.
    boundary : sequence of float, optional
        The two outer knots in log time. By default, the first and last failures.

    Returns
    -------
    Family
        Without both `knots` and `boundary` it can only be fitted, which places the rest.

    Examples
    --------
    >>> list(ld.mle(ld.families.spline(df=2), "carbon_fibre").params)
    ['gamma0', 'gamma1', 'gamma2']
    """
    df, inner, ends = whole_number(df, "df", 1), None, None
    if boundary is not None:
        ends = rising_numbers(boundary, "boundary knots", "boundary=np.log([5, 900])")
        if len(ends) != 2:
            raise ValueError(f"The boundary is two knots in log time, not {len(ends)}.")
    if knots is not None:
        inner = rising_numbers(knots, "knots", "knots=np.log([100, 400])")
        if df not in (_DEFAULT_DF, len(inner) + 1, len(inner) - 1):
            raise ValueError(f"df={df} does not go with {len(inner)} knots. Give one or the other.")
        if ends is not None:
            inner, ends = within(inner, ends)
        df = len(inner) + 1
    return _spline(df, inner, ends)


class Spline(ZooFamily):
    """Until it has all its knots, it can only be handed to a fit."""

    is_generated = True

    def __init__(self, df: int, inner: Knots | None, boundary: Knots | None) -> None:
        self._asked = df, inner, boundary
        self._has_knots = inner is not None and boundary is not None
        self.knots: Knots = tuple(np.linspace(0, 1, df + 1).tolist())
        if inner is not None and boundary is not None:
            self.knots = (boundary[0], *inner, boundary[1])
            with np.errstate(over="ignore"):
                self.breakpoints = tuple(np.exp(self.knots).tolist())
        arguments = [f"df={df}" if inner is None else f"knots={written(inner)}"]
        if boundary is not None:
            arguments.append(f"boundary={written(boundary)}")

        def from_weibull(shape: Value, scale: Value) -> tuple[Value, ...]:
            return -shape * np.log(scale), shape, *[0.0] * (df - 1)

        super().__init__(
            f"spline({', '.join(arguments)})",
            {f"gamma{i}": spec for i, spec in enumerate(self._coefficients())},
            log_cumhazard=self._log_cumhazard,
            log_hazard=self._log_hazard,
            contains=[Special("weibull", from_weibull)],
            about=About(
                r"\log H = \gamma_0 + \gamma_1 \log x + \sum_j \gamma_{j+1} v_j(\log x)",
                "any",
                "Royston and Parmar (2002)",
            ),
        )

    def for_data(self, data: LifetimeData) -> Family:
        if self._has_knots:
            return self
        inner, boundary = placed(data, *self._asked)
        return _spline(len(inner) + 1, inner, boundary)

    def _coefficients(self) -> list[Coefficient]:
        """Each one's size is its sd when log H varies by 1 at each knot, independently."""
        knots = np.array(self.knots)
        first, width = knots[0], knots[-1] - knots[0]
        # On a unit width, the system is as well conditioned in any unit of time.
        columns = [(knots - first) / width, *(v / width**3 for v, _ in self._basis(knots))]
        rows = np.linalg.inv(np.column_stack([np.ones(len(knots)), *columns]))
        rows[1] /= width
        rows[2:] /= width**3
        rows[0] -= first * rows[1]
        sizes, slope = np.linalg.norm(rows, axis=1).tolist(), float(_USUAL_RISE / width)
        return [
            Coefficient(size=sizes[0], per_log_time=-slope),
            Coefficient(size=sizes[1], middle=slope),
            *(Coefficient(size=size) for size in sizes[2:]),
        ]

    def _basis(self, z: Value) -> list[tuple[Value, Value]]:
        """Each interior knot's cubic and its slope, for z between the boundary knots."""
        first, *inner, last = self.knots
        basis, whole = [], z - first
        for knot in inner:
            past, share = clipped(z, knot) - knot, (last - knot) / (last - first)
            own, common = past * past, share * whole * whole
            basis.append((own * past - common * whole, 3.0 * (own - common)))
        return basis

    def _curve(self, z: Value, gammas: Sequence[Value]) -> tuple[Value, Value]:
        """log H and its slope in log time, for z between the boundary knots."""
        height, slope = gammas[0] + z * gammas[1], gammas[1]
        for (cubic, rise), gamma in zip(self._basis(z), gammas[2:], strict=True):
            height, slope = height + cubic * gamma, slope + rise * gamma
        return height, slope

    def _split(self, x: Value) -> tuple[Value, Value]:
        """Log time within the boundary, and the rest. Out there the cubics would only cancel."""
        if not self._has_knots:
            raise FormulaError(self._no_knots())
        log_time = m.log(x)
        z = clipped(log_time, self.knots[0], self.knots[-1])
        return z, log_time - z

    def _log_cumhazard(self, x: Value, *gammas: Value) -> Value:
        z, beyond = self._split(x)
        height, slope = self._curve(z, gammas)
        return height + beyond * slope

    def _log_hazard(self, x: Value, *gammas: Value) -> Value:
        z, beyond = self._split(x)
        height, slope = self._curve(z, gammas)
        # No failure can happen where H falls.
        log_slope = m.branch(slope <= 0.0, lambda _: -np.inf, m.log, slope)
        return height - z + beyond * (slope - 1.0) + log_slope

    @np.errstate(all="ignore")
    def least_slope(self, gammas: Sequence[Value]) -> tuple[np.ndarray, np.ndarray]:
        """The least slope of log H in log time, and a time at which it is reached.

        It is exact: the slope is quadratic between knots, and constant beyond the outer ones.
        """
        columns = [g[..., None] for g in np.broadcast_arrays(*gammas)]
        left, right = np.array(self.knots[:-1]), np.array(self.knots[1:])
        middle, half = 0.5 * (left + right), 0.5 * (right - left)
        a, b, c = (self._curve(z, columns)[1] + 0 * z for z in (left, middle, right))
        vertex = middle + half * np.nan_to_num(0.5 * (a - c) / (a - 2 * b + c)).clip(-1, 1)
        z = np.concatenate(np.broadcast_arrays(left, vertex, right), axis=-1)
        slopes = self._curve(z, columns)[1] + 0 * z
        least = slopes.argmin(axis=-1)[..., None]
        return slopes.min(axis=-1), np.exp(np.take_along_axis(z, least, -1)[..., 0])

    def require_valid(self, values: Sequence[Value]) -> None:
        if not self._has_knots:
            raise ValueError(self._no_knots())
        slope, time = self.least_slope(values)
        if (slope <= 0).any():
            raise ValueError(
                "With these values the spline's cumulative hazard does not rise near time "
                f"{time[slope <= 0].flat[0]:.4g}, so it is not a distribution."
            )

    def _no_knots(self) -> str:
        return (
            f"{self.name} takes its knots from the data that it is fitted to. Use the fit's "
            "family, or give both knots= and boundary=."
        )


_spline = lru_cache(maxsize=128)(Spline)


def within(knots: Knots, boundary: Knots) -> tuple[Knots, Knots]:
    """The interior and boundary knots. `knots` may hold the boundary too, as flexsurv prints it."""
    low, high = boundary
    slack = _AS_PRINTED * (high - low)
    if len(knots) > 1 and abs(knots[0] - low) < slack and abs(knots[-1] - high) < slack:
        return knots[1:-1], (knots[0], knots[-1])
    if outside := [knot for knot in knots if not low < knot < high]:
        raise ValueError(
            f"The knot {outside[0]:g} is not inside the boundary knots, {low:.6g} and {high:.6g}. "
            "Knots are in log time, as in knots=np.log([100, 400]), and the boundary is at the "
            "first and last failures unless boundary= gives it."
        )
    return knots, boundary


def placed(
    data: LifetimeData, df: int, knots: Knots | None, boundary: Knots | None
) -> tuple[Knots, Knots]:
    """The interior and boundary knots, with those that are None taken from the failures."""
    # A failure in an interval stands at its middle.
    middles = (data.lower + 0.5 * (data.upper - data.lower))[data.event]
    logs, row = np.unique(np.log(middles), return_inverse=True)
    if len(logs) < (needed := df + 1 if knots is None else 2):
        raise DataError(
            f"This spline needs failures at {needed} different times to place its knots, and the "
            f"data have {len(logs)}. Use a smaller df, or a simpler family."
        )
    boundary = boundary or (float(logs[0]), float(logs[-1]))
    if knots is not None:
        return within(knots, boundary)
    inside = (logs >= boundary[0]) & (logs <= boundary[1])
    levels = np.arange(1, df) / df
    # Where ties make quantiles coincide, each time counts once.
    for counts in (np.bincount(row, data.count[data.event]), np.ones(len(logs))):
        if inside.any():
            found = _quantiles(logs[inside], counts[inside], levels)
            gaps = np.diff([boundary[0], *found, boundary[1]])
            if gaps.min() > _COINCIDE * gaps.sum():
                return tuple(found.tolist()), boundary
    raise DataError(
        f"Too few failures lie inside the boundary knots, {boundary[0]:g} and {boundary[1]:g}. "
        f"These are in log time, where the failures run from {logs[0]:.4g} to {logs[-1]:.4g}."
    )


def _quantiles(values: np.ndarray, counts: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """`np.quantile` of the sorted values, each repeated its count of times."""
    ends = np.cumsum(counts)
    rank = levels * (ends[-1] - 1)
    low, high = (values[np.searchsorted(ends, f(rank), side="right")] for f in (np.floor, np.ceil))
    return low + (rank % 1) * (high - low)
