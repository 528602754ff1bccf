"""A parameter's range and how it responds to a change of time unit."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Parameter:
    """The open range of a parameter, and its dimension.

    `time` is the power of time in its unit: 1 for a scale, -1 for a rate, 0 for a shape.
    `log_time` marks a location on the log-time axis, such as the log-normal's mu.
    """

    lower: float = 0.0
    upper: float = np.inf
    time: float = 0.0
    log_time: bool = False

    def __post_init__(self) -> None:
        if not self.lower < self.upper:
            raise ValueError(f"The range ({self.lower}, {self.upper}) is empty. Put lower first.")

    @property
    def is_real(self) -> bool:
        return self.lower == -np.inf and self.upper == np.inf

    @property
    def has_unit(self) -> bool:
        return bool(self.time) or self.log_time

    def unit(self, time: float | np.ndarray) -> float | np.ndarray:
        """The parameter's natural size for lifetimes of about `time`."""
        return time**self.time

    def typical(self, time: float | np.ndarray) -> float | np.ndarray:
        """A middling value for lifetimes of about `time`."""
        if self.is_real:
            return np.log(time) if self.log_time else 0.0 * time
        if self.upper == np.inf:
            return self.lower + self.unit(time)
        if self.lower == -np.inf:
            return self.upper - self.unit(time)
        return 0.5 * (self.lower + self.upper) + 0.0 * time

    def rescale(self, value: Any, factor: Any) -> Any:
        """The value that describes the same lifetimes once they are multiplied by `factor`."""
        return value + np.log(factor) if self.log_time else value * factor**self.time

    def contains(self, value: float | np.ndarray) -> bool | np.ndarray:
        return (value > self.lower) & (value < self.upper)

    def describe(self) -> str:
        return f"({self.lower:g}, {self.upper:g})"


SHAPE = Parameter()
SCALE = Parameter(time=1)
RATE = Parameter(time=-1)
FRACTION = Parameter(upper=1.0)
REAL = Parameter(lower=-np.inf)
LOG_SCALE = Parameter(lower=-np.inf, log_time=True)


def infer_units(
    specs: dict[str, Parameter], log_cumhazard: Callable[..., np.ndarray]
) -> dict[str, Parameter]:
    """Give the parameters the units, if any, under which the formula ignores the time unit."""
    options = []
    for spec in specs.values():
        scalable = spec.lower in (0.0, -np.inf) and spec.upper in (0.0, np.inf)
        powers = (0, 1, -1, 2, -2) if scalable else (0,)
        options.append([replace(spec, time=power) for power in powers])
        if spec.is_real:
            options[-1].append(replace(spec, log_time=True))
    # Irregular values, so that no coincidence passes for invariance.
    x, factor = np.array([0.31, 0.83, 1.9]), 1.7
    point = [
        float(spec.typical(1.0)) + (0.11 + 0.03 * i) * min(1.0, spec.upper - spec.lower)
        for i, spec in enumerate(specs.values())
    ]
    before = log_cumhazard(x, *point)
    for choice in itertools.islice(itertools.product(*options), 20_000):
        moved = [spec.rescale(value, factor) for spec, value in zip(choice, point, strict=True)]
        if np.allclose(log_cumhazard(x * factor, *moved), before, rtol=1e-9, atol=1e-9):
            return dict(zip(specs, choice, strict=True))
    return specs
