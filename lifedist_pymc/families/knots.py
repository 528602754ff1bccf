"""Where a spline's knots go, in log time."""

from __future__ import annotations

import numpy as np

from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.errors import DataError

type Knots = tuple[float, ...]

# As shares of the boundary's width: knots that were copied from a printout to four digits, and
# knots so close that only rounding error parts them.
_AS_PRINTED, _COINCIDE = 1e-3, 1e-9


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
