"""What the families that are made from a list of numbers, such as cuts or knots, have in common."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from lifedist_pymc import math as m
from lifedist_pymc.families import registry
from lifedist_pymc.families.family import Family
from lifedist_pymc.math.elementary import Value


class Tailored(Family):
    """Its name is the call that makes it, with every number in full."""

    all_fail = True
    is_generated = True

    def __reduce__(self) -> tuple[Any, ...]:
        return registry.get, (self.name,)


def written(numbers: Sequence[float]) -> str:
    """A list that reads back as the same floats."""
    return f"[{', '.join(repr(x).removesuffix('.0') for x in numbers)}]"


def rising_numbers(given: Any, what: str, example: str) -> tuple[float, ...]:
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
    """Its slope is 1 on (low, high]."""
    raised = m.where(x <= low, low, x)
    return raised if high == np.inf else m.where(x > high, high, raised)
