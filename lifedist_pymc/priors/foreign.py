"""What priors that another library evaluates have in common."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from lifedist_pymc.math.elementary import Value
from lifedist_pymc.priors.prior import Position, Prior

# Beyond this, and below its reciprocal, the libraries' densities overflow.
_HUGE = 1e100


class Foreign(Prior):
    """A prior that another library evaluates."""

    @property
    def symbolic_logpdf(self) -> Callable[[Value], Value]:
        """The symbolic log density."""
        raise NotImplementedError

    def _evaluate(self, x: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def log_density(self, at: Position) -> np.ndarray:
        x = np.asarray(at.x)
        value = np.asarray(self._evaluate(x.ravel()), dtype=float).reshape(x.shape)
        if self.support[0] == 0 and np.any(at.log_x < np.log(x) - 1):
            # Below the smallest float the density goes on as the power law that it ends in.
            near, nearer = self._evaluate(np.array([1e-250, 1e-290]))
            power = (near - nearer) / np.log(1e40)
            value = np.where(
                at.log_x < np.log(x) - 1, value + power * (at.log_x - np.log(x)), value
            )
        return value

    def __eq__(self, other: object) -> bool:
        return self is other

    def __hash__(self) -> int:
        return id(self)


def trial_points(points: Any, support: tuple[float, float]) -> np.ndarray:
    """The points, with ordinary values in the support for any that floats cannot hold."""
    low, high = support
    steps = np.linspace(0.2, 0.8, len(points))
    if np.isfinite(high - low):
        ordinary = low + steps * (high - low)
    else:
        ordinary = low + steps if np.isfinite(low) else min(high, 1.0) - steps
    points = np.asarray(points, dtype=float)
    held = (points > low) & (points < high) & (np.abs(points) < _HUGE)
    return np.where(held & ((np.abs(points) > 1 / _HUGE) | (low < 0 < high)), points, ordinary)
