"""How many units fail, and how many are at risk, at each time. A unit counts by its weight."""

import numpy as np

from lifedist_pymc.data.lifetimes import LifetimeData


def units_from(values: np.ndarray, count: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The number of units whose value is at or above each of `times`."""
    order = np.argsort(values)
    tail = np.append(np.cumsum(count[order][::-1])[::-1], 0)
    return tail[np.searchsorted(values[order], times)]


def mass_between(
    data: LifetimeData, start: np.ndarray, end: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """At each time, the mass of the rows with start < time <= end."""
    units = units_from(end, data.count, times) - units_from(start, data.count, times)
    if not data.is_weighted:
        return units.astype(float)
    mass = units_from(end, data.mass, times) - units_from(start, data.mass, times)
    return without_residue(mass, units, data)


def without_residue(mass: np.ndarray, units: np.ndarray, data: LifetimeData) -> np.ndarray:
    """A difference of sums of weights has rounding error. The whole `units` show where it is 0."""
    return np.where(units > 0, np.maximum(mass, data.weight.min()), 0.0)


def at_risk(data: LifetimeData, times: np.ndarray) -> np.ndarray:
    return mass_between(data, data.entry, data.lower, times)


def surviving(data: LifetimeData, times: np.ndarray) -> np.ndarray:
    """Those at risk at each time that do not fail at it."""
    last = np.where(data.event, np.nextafter(data.lower, 0), data.lower)
    return mass_between(data, data.entry, last, times)


def failures_at_each_time(data: LifetimeData) -> tuple[np.ndarray, np.ndarray]:
    times, row = np.unique(data.upper[data.event], return_inverse=True)
    return times, np.bincount(row, data.mass[data.event], len(times))
