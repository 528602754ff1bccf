"""The piecewise exponential, and what it shares with the spline: lists of cuts or knots."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from lifedist_pymc import math as m
from lifedist_pymc.families.about import About
from lifedist_pymc.families.family import Family, Special
from lifedist_pymc.families.parameter import RATE
from lifedist_pymc.families.registry import ZooFamily, generator
from lifedist_pymc.math.elementary import Value


def written(numbers: Sequence[float]) -> str:
    """A list that reads back as the same floats."""
    return f"[{', '.join(repr(x).removesuffix('.0') for x in numbers)}]"


def rising_numbers(given: ArrayLike, what: str, example: str) -> tuple[float, ...]:
    """The cuts or knots as floats, checked to be finite and increasing."""
    try:
        numbers = np.atleast_1d(given)
    except ValueError:
        numbers = None
    if numbers is None or numbers.ndim > 1 or numbers.dtype.kind not in "iuf":
        raise TypeError(f"Give the {what} as a list of numbers, as in {example}, not {given!r}.")
    numbers = numbers.astype(float)
    if not np.isfinite(numbers).all():
        raise ValueError(f"The {what} must be finite, not {numbers.tolist()}.")
    if (np.diff(numbers) <= 0).any():
        raise ValueError(
            f"The {what} must increase, but are {written(numbers.tolist())}. "
            "Sort them, and give each once."
        )
    return tuple(numbers.tolist())


def clipped(x: Value, low: float, high: float = np.inf) -> Value:
    """x clipped to [low, high], with a derivative of 1 on (low, high]."""
    raised = m.where(x <= low, low, x)
    return raised if high == np.inf else m.where(x > high, high, raised)


@generator
def piecewise_exponential(cuts: Sequence[float] | np.ndarray) -> Family:
    """A hazard of `rate_1` up to the first of the `cuts`, `rate_2` up to the next, and so on.

    Pieces are (a, b], so a failure on a cut belongs to the earlier one. The last has no end.

    Parameters
    ----------
    cuts : sequence of float
        The times at which the hazard changes: positive and increasing.

    Returns
    -------
    Family
        A family with one more rate than there are cuts.

    Examples
    --------
    >>> ld.families.piecewise_exponential([163, 365]).parameters
    ('rate_1', 'rate_2', 'rate_3')
    """
    times = rising_numbers(cuts, "cuts", "piecewise_exponential([100, 250])")
    if not times:
        raise ValueError("Give at least one of the cuts. With none, use the exponential family.")
    if times[0] <= 0:
        raise ValueError(
            f"The cuts must be positive, not {times[0]:g}. The first piece starts at 0 by itself."
        )
    return _piecewise(times)


class Piecewise(ZooFamily):
    """A constant hazard between cuts. Its name is the call that makes it."""

    has_steps = is_generated = True

    def __init__(self, cuts: tuple[float, ...]) -> None:
        self.pieces = tuple(zip((0.0, *cuts), (*cuts, np.inf), strict=True))
        self.breakpoints, count = cuts, len(self.pieces)
        super().__init__(
            f"piecewise_exponential({written(cuts)})",
            {f"rate_{i + 1}": RATE for i in range(count)},
            cumhazard=self._cumhazard,
            log_hazard=self._log_hazard,
            inverse=self._inverse,
            contains=[Special("exponential", lambda rate: (rate,) * count)],
            about=About(r"h = rate_k \text{ for } cut_{k-1} < x \le cut_k", "steps"),
        )

    def _cumhazard(self, x: Value, *rates: Value) -> Value:
        pairs = zip(self.pieces, rates, strict=True)
        return sum((clipped(x, a, b) - a) * rate for (a, b), rate in pairs)

    def _log_hazard(self, x: Value, *rates: Value) -> Value:
        result = m.log(rates[0])
        for (start, _), rate in zip(self.pieces[1:], rates[1:], strict=True):
            result = m.where(x > start, m.log(rate), result)
        return result

    def _inverse(self, log_cumhaz: np.ndarray, *rates: np.ndarray) -> np.ndarray:
        left, time = np.exp(log_cumhaz), np.zeros(())
        for (a, b), rate in zip(self.pieces, rates, strict=True):
            time = time + np.minimum(left / rate, b - a)
            left = np.fmax(left - rate * (b - a), 0.0)
        return time

    def log_between(self, start: Value, end: Value, *params: Value) -> Value:
        # Across a piece with a minute rate, a difference of H would cancel.
        pairs = zip(self.pieces, params, strict=True)
        rise = sum((clipped(end, *ends) - clipped(start, *ends)) * rate for ends, rate in pairs)
        return m.log1mexp(-rise) - self._cumhazard(start, *params)


_piecewise = lru_cache(maxsize=128)(Piecewise)
