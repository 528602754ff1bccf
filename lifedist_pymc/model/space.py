"""The unconstrained coordinates in which searches, integrals and samplers work."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lifedist_pymc import math as m
from lifedist_pymc.families.family import Family
from lifedist_pymc.families.typical import typical_values
from lifedist_pymc.math.elementary import NUMERIC, Value
from lifedist_pymc.priors.prior import Position

# Coordinates go on beyond these, but a parameter stops at the last value that floats can hold.
LOG_TINY, LOG_HUGE, _LOGIT_TOP = -690.0, 700.0, 36.0


def _clip(u: Value, low: float, high: float) -> Value:
    if isinstance(u, NUMERIC):
        return np.maximum(u, low) if high == np.inf else np.minimum(np.maximum(u, low), high)
    return m.where(u < low, low, m.where(u > high, high, u))


class Axis(NamedTuple):
    """One parameter's map from the real line: x = origin + size * g(u)."""

    kind: str  # g: "linear", "log" (exp), or "logit" (the logistic function)
    origin: Value
    size: Value
    from_zero: bool = False
    to_one: bool = False
    positive: bool = False

    @classmethod
    def between(cls, lower: float, upper: float, unit: float) -> Axis:
        if lower == -np.inf:
            return cls("linear", 0.0, unit) if upper == np.inf else cls("log", upper, -1.0)
        if upper == np.inf:
            return cls("log", lower, 1.0, lower == 0, positive=lower > 0)
        return cls("logit", lower, upper - lower, lower == 0, (lower, upper) == (0, 1))

    def value(self, u: Value) -> Value:
        if self.kind == "linear":
            return self.size * u
        if self.kind == "log":
            grown = m.exp(_clip(u, LOG_TINY, np.inf))
            return grown if self.from_zero else self.origin + self.size * grown
        return self.origin + self.size / (1.0 + m.exp(-_clip(u, LOG_TINY, _LOGIT_TOP)))

    def locate(self, u: Value) -> tuple[Position, Value]:
        """Where the coordinate puts the parameter, and the log Jacobian there."""
        x = self.value(u)
        if self.kind != "logit":
            # A prior that needs the logarithm has only positive values.
            log_x = u if self.from_zero else m.log(x) if self.positive else 0.0
            return Position(x, log_x, 0.0), self.log_jacobian(u)
        log_x, log_rest = m.log(self.size) - m.softplus(-u), -m.softplus(u)
        at = Position(x, log_x if self.from_zero else 0.0, log_rest if self.to_one else 0.0)
        return at, log_x + log_rest

    def log_jacobian(self, u: Value) -> Value:
        if self.kind == "logit":
            return self.locate(u)[1]
        return u if self.kind == "log" else m.log(abs(self.size)) + 0.0 * u

    def coordinate(self, x: Value) -> np.ndarray:
        """The inverse of `value`; NaN outside the range."""
        with np.errstate(all="ignore"):
            share = (np.asarray(x, dtype=float) - self.origin) / self.size
            if self.kind == "linear":
                return share
            return np.log(share) - (np.log1p(-share) if self.kind == "logit" else 0.0)

    def end(self, direction: float) -> float:
        """The end of the range that the coordinate approaches in this direction."""
        if direction < 0:
            return -np.inf if self.kind == "linear" else self.origin
        return self.origin + self.size * (1.0 if self.kind == "logit" else np.inf)


class Space:
    """The free parameters of a family, as a vector of unconstrained coordinates."""

    def __init__(
        self,
        family: Family,
        typical_time: float,
        fixed: Mapping[str, float],
        supports: Mapping[str, tuple[float, float]] | None = None,
    ) -> None:
        self.family, self.typical_time, self.fixed = family, typical_time, dict(fixed)
        self.names = tuple(name for name in family.parameters if name not in fixed)
        if not self.names:
            raise ValueError(
                "Every parameter is fixed, so there is nothing to estimate. "
                f"Free one, or use {family.name}'s freeze method."
            )
        self.axes = [
            Axis.between(
                *(supports[name] if supports else (spec.lower, spec.upper)),
                float(spec.unit(typical_time)),
            )
            for name, spec in family.specs.items()
            if name not in fixed
        ]

    def __len__(self) -> int:
        return len(self.names)

    def free_values(self, u: np.ndarray) -> dict[str, np.ndarray]:
        """Each free parameter, from coordinates on the last axis."""
        with np.errstate(over="ignore"):
            return {name: self.axes[i].value(u[..., i]) for i, name in enumerate(self.names)}

    def values(self, u: np.ndarray) -> list[np.ndarray]:
        """All of the family's parameters in order, fixed ones too."""
        return self.with_fixed(self.free_values(u), u.shape[:-1])

    def with_fixed(
        self, free: Mapping[str, np.ndarray], shape: tuple[int, ...]
    ) -> list[np.ndarray]:
        return [
            free[name] if name in free else np.full(shape, self.fixed[name])
            for name in self.family.parameters
        ]

    def coordinates(self, values: Sequence[Value]) -> np.ndarray:
        """The inverse of `values`."""
        by_name = dict(zip(self.family.parameters, np.broadcast_arrays(*values), strict=True))
        pairs = zip(self.axes, self.names, strict=True)
        return np.stack([axis.coordinate(by_name[name]) for axis, name in pairs], axis=-1)

    def log_jacobian(self, u: np.ndarray) -> np.ndarray:
        return sum((axis.log_jacobian(u[..., i]) for i, axis in enumerate(self.axes)), np.zeros(()))

    def slopes(self, u: np.ndarray) -> np.ndarray:
        """At one point, each parameter's derivative in its coordinate."""
        pairs = zip(self.axes, u, strict=True)
        return np.array([np.exp(axis.log_jacobian(v)) * np.sign(axis.size) for axis, v in pairs])

    def centre(self) -> np.ndarray:
        """A middling point for lifetimes of the typical size."""
        u = self.coordinates(typical_values(self.family, self.typical_time))
        return np.where(np.isfinite(u), u, 0.0)

    def near_float_limit(self, u: np.ndarray) -> np.ndarray:
        """For each coordinate, whether floats can barely hold its parameter."""
        linear = np.array([axis.kind == "linear" for axis in self.axes])
        return np.abs(u) > np.where(linear, 1e12, -LOG_TINY - 40)
