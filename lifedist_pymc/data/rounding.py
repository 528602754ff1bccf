"""How finely a data set's times were written down."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lifedist_pymc.data.lifetimes import LifetimeData

# The smallest gap between times may be up to this many steps.
_MOST_STEPS_IN_A_GAP = 50
# As a share of the step: the error of floats, and that of a change of unit printed to few digits.
_EXACT, _CONVERTED = 1e-6, 0.04
# Fewer distinct times than these would fit some step by chance.
_FEWEST_FOR_AN_OFFSET, _FEWEST_IF_CONVERTED = 4, 8
_MOST_DIGITS = 4
# One time alone says nothing of its rounding, and is taken to have two significant digits.
_LONE_TIME = 0.01


@dataclass(frozen=True)
class Rounding:
    """Times are `offset` plus a multiple of `step`, and have at most `digits` significant ones."""

    step: float
    offset: float
    digits: int | None
    # The data's own values, in order. A rounded time next to one of them is exactly it.
    seen: np.ndarray

    def __call__(self, times: np.ndarray, entry: np.ndarray) -> np.ndarray:
        """The nearest times that could have been written. Each stays beyond its entry."""
        result, finite = times.copy(), np.isfinite(times)
        x = times[finite] if self.digits is None else _significant(times[finite], self.digits)
        first = np.floor((entry[finite] - self.offset) / self.step + _CONVERTED) + 1
        x = self.offset + self.step * np.maximum(np.round((x - self.offset) / self.step), first)
        nearest = self.seen[np.searchsorted(0.5 * (self.seen[1:] + self.seen[:-1]), x)]
        same = (np.abs(nearest - x) < 0.25 * self.step) & (nearest > entry[finite])
        result[finite] = np.where(same, nearest, x)
        return result


def rounding_of(data: LifetimeData) -> Rounding | None:
    """None unless failure times are tied: without ties, rounding is too fine to matter."""
    values = np.unique(data.lower[data.exact])
    if len(values) < 2 or len(values) == data.count @ data.exact:
        return None
    step, offset = _grid(values) or (None, 0.0)
    digits = _digits(values)
    if step is None and digits is not None:
        step = 10.0 ** (np.floor(np.log10(values[0])) + 1 - digits)
    return None if step is None else Rounding(step, offset, digits, np.unique(data.time))


def ties_of(data: LifetimeData) -> tuple[np.ndarray, np.ndarray]:
    """The times that several failures share, and how many do."""
    times, row = np.unique(data.lower[data.exact], return_inverse=True)
    count = np.bincount(row, data.count[data.exact], len(times))
    return times[count > 1], count[count > 1]


def resolution_at_ties(data: LifetimeData) -> float:
    """The gap between times that the data could tell apart, over a typical tied time. 0 if none."""
    tied, count = ties_of(data)
    if not tied.size:
        return 0.0
    typical = float(np.quantile(tied, 0.5, weights=count, method="inverted_cdf"))
    if (rounding := rounding_of(data)) is not None:
        return rounding.step / typical
    gaps = np.diff(np.unique(data.lower[data.exact]))
    return float(gaps.min()) / typical if gaps.size else _LONE_TIME


def _grid(values: np.ndarray) -> tuple[float, float] | None:
    """The largest step, with its offset, of a grid that holds these distinct, sorted values."""
    if len(values) < _FEWEST_FOR_AN_OFFSET:
        values = np.append(0.0, values)
    gaps = np.diff(values)
    tolerances = [_EXACT, _CONVERTED] if len(values) >= _FEWEST_IF_CONVERTED else [_EXACT]
    for parts in range(1, _MOST_STEPS_IN_A_GAP + 1):
        # Short gaps give the step well enough to count the steps in long ones.
        step = gaps.min() / parts
        for longest in (3, 20, np.inf):
            short = gaps[gaps <= longest * gaps.min()]
            step = short.sum() / np.round(short / step).sum()
        numbers = np.append(0, np.cumsum(np.round(gaps / step)))
        misses = values - step * numbers
        if np.ptp(misses) < tolerances[-1 if parts == 1 else 0] * 2 * step:
            offset = float(misses.mean() % step)
            near_zero = min(offset, step - offset) < tolerances[-1] * step
            return float(step), 0.0 if near_zero else offset
    return None


def _digits(values: np.ndarray) -> int | None:
    """The fewest significant digits that hold values of several sizes."""
    if len(values) >= _FEWEST_IF_CONVERTED:
        for digits in range(1, _MOST_DIGITS + 1):
            if np.allclose(_significant(values, digits), values, rtol=1e-12, atol=0):
                # Unless several values show it, the largest ones may end in 0 by chance.
                largest = np.floor(np.log10(values)) > np.floor(np.log10(values[0]))
                return digits if largest.sum() >= _FEWEST_FOR_AN_OFFSET else None
    return None


def _significant(values: np.ndarray, digits: int) -> np.ndarray:
    place = 10.0 ** (np.floor(np.log10(values.clip(1e-290))) + 1 - digits)
    return place * np.round(values / place)
