"""A fit's curves for the data's own units, which an estimate without a model can be set against."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from lifedist_pymc.data import LifetimeData
from lifedist_pymc.data.causes import Cause
from lifedist_pymc.families.frozen import Frozen
from lifedist_pymc.model.layout import ParameterVector
from lifedist_pymc.model.model import Model
from lifedist_pymc.numerics.chunks import map_chunks
from lifedist_pymc.plots import style
from lifedist_pymc.plots.protocols import AnyFit
from lifedist_pymc.predict.quantities import Measure
from lifedist_pymc.predict.quantity import Quantity
from lifedist_pymc.predict.units import Units, lifetime_quantity

# An average over more distinct rows takes this many, evenly spaced in their risk.
_MOST_MEMBERS = 400
_FROM_CUMHAZARD: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "sf": lambda cumhazard: np.exp(-cumhazard),
    "cdf": lambda cumhazard: -np.expm1(-cumhazard),
    "log_cumhazard": np.log,
}


class Window(NamedTuple):
    """The ages between which a unit had to fail to have any chance of being in the data."""

    start: float
    end: float

    @classmethod
    def of(cls, data: LifetimeData) -> Window:
        return cls(float(data.entry.min()), float(data.right_truncation.max()))

    @property
    def condition(self) -> str:
        """What to add to a label."""
        parts = [f"survival to {self.start:.4g}"] if self.start > 0 else []
        if self.end < np.inf:
            parts.append(f"failure by {self.end:.4g}")
        return f", given {' and '.join(parts)}" if parts else ""

    def grid(self, times: np.ndarray) -> np.ndarray:
        """A grid that began near 0, moved to lie inside."""
        last = min(times[-1], self.end * (1 - 1e-6))
        return self.start + (last - self.start) * times / times[-1]


def _log_chance(frozen: Frozen, start: ArrayLike, end: ArrayLike) -> np.ndarray:
    """Of failing between two ages. With no end, the units that never fail count too."""
    first, last = frozen.cumhazard(start), np.where(np.isinf(end), np.inf, frozen.cumhazard(end))
    return np.log(-np.expm1(first - last)) - first


@np.errstate(all="ignore")
def members_of(
    fit: AnyFit, rows: np.ndarray | None = None, window: Window | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The members of a mixture that stands for these rows or for all, and their shares.

    Each member is the number of a row. With a `window`, the mixture also has the units within it
    that truncation hid, as a product-limit estimate does.
    """
    model, data = fit.solution.model, fit.data
    rows = np.arange(len(data)) if rows is None else rows
    mass = data.mass[rows]
    if window is not None and (data.entry.any() or data.is_right_truncated):
        frozen = model.of_rows(fit.uncertainty.central_theta(), rows)
        seen = _log_chance(frozen, data.entry[rows], data.right_truncation[rows])
        hidden = np.nan_to_num(_log_chance(frozen, *window) - seen)
        mass = mass * np.exp(hidden - hidden.max())
    first, totals = model.layout.design[rows].distinct(mass)
    members, shares = rows[first], totals / totals.sum()
    if len(members) <= _MOST_MEMBERS:
        return members, shares
    risk = model.of_rows(fit.uncertainty.central_theta(), members).cumhazard(model.typical_time)
    order, levels = np.argsort(risk), (np.arange(_MOST_MEMBERS) + 0.5) / _MOST_MEMBERS
    chosen = order[np.searchsorted(np.cumsum(shares[order]), levels)]
    members, counts = np.unique(members[chosen], return_counts=True)
    return members, counts / _MOST_MEMBERS


def remark_averaged(ax: Axes, *fits: AnyFit, whose: str = "the data's") -> None:
    """Say above the panel that the curves are averages, if any fit's units differ."""
    if any(fit.solution.model.has_covariates for fit in fits):
        style.remark(ax, f"averaged over {whose} units")


def averaged(
    fit: AnyFit,
    quantity: str,
    at: np.ndarray,
    rows: np.ndarray | None = None,
    cause: Cause | None = None,
) -> Quantity:
    """A quantity of these rows taken as one population."""
    layout, (members, shares) = fit.solution.model.layout, members_of(fit, rows)
    units = Units(layout, layout.design[members], 1, shares)
    return lifetime_quantity(Measure.of(fit.family, quantity, at, cause), units)


def observable(
    fit: AnyFit, quantity: str, at: np.ndarray, rows: np.ndarray | None = None
) -> Quantity:
    """The reliability or cdf that these rows estimate: averaged, and given their `Window`."""
    window = Window.of(fit.data if rows is None else fit.data.take(rows))
    pooled = partial(_pooled, fit.solution.model, *members_of(fit, rows, window), window)

    def by_row(method: str, chosen: np.ndarray, theta: ParameterVector) -> np.ndarray:
        return _FROM_CUMHAZARD[method](pooled(at[chosen, None], theta))

    return Measure.of(fit.family, quantity, at).as_quantity(lambda m: partial(by_row, m), False)


@np.errstate(all="ignore")
def _pooled(
    model: Model,
    members: np.ndarray,
    shares: np.ndarray,
    window: Window,
    times: ArrayLike,
    theta: ParameterVector,
) -> np.ndarray:
    """The cumulative hazard of a mixture of members, each of which fails within the window."""

    def on_chunk(flat: list[np.ndarray]) -> np.ndarray:
        frozen = model.of_rows(flat[1:], members)
        before = frozen.cumhazard(window.start) if window.start else 0.0
        cumhazard = np.maximum(frozen.cumhazard(flat[0][:, None]) - before, 0) + 0 * shares
        failed, running = -np.expm1(-cumhazard), np.exp(-cumhazard)
        if window.end < np.inf:
            whole = frozen.cumhazard(window.end) - before
            failed = failed / -np.expm1(-whole)
            running *= np.expm1(np.fmin(cumhazard - whole, 0)) / np.expm1(-whole)
        # Whichever tail is the smaller is the more exact.
        failed, running = failed @ shares, running @ shares
        return np.where(failed < 0.5, -np.log1p(-failed), -np.log(running))

    return map_chunks(on_chunk, [np.clip(times, *window), *theta], len(members))
