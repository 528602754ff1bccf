"""One unknown's map from the real line to its range. See "The model" in docs/algorithms.md."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lifedist_pymc import math as m
from lifedist_pymc.math.elementary import NUMERIC, Value
from lifedist_pymc.priors.prior import Position

# The logs of the least and greatest values that floats hold with room to spare. Below the first, a
# coordinate goes on but its parameter stays where it is.
LOG_TINY, LOG_HUGE = -690.0, 700.0
# Beyond this logit, a share would round to 1.
_LARGEST_LOGIT = 36.0


def _clip(u: Value, low: float, high: float) -> Value:
    """The values u held between `low` and `high`, in any array type.

    For NumPy it avoids np.clip, which is slower on small arrays.
    """
    if isinstance(u, NUMERIC):
        return np.maximum(u, low) if high == np.inf else np.minimum(np.maximum(u, low), high)
    return m.where(u < low, low, m.where(u > high, high, u))


class Axis(NamedTuple):
    """The map from an unconstrained coordinate u to a parameter: x = origin + size * g(u)."""

    kind: str  # g: "linear", "log" (exp), or "logit" (the logistic function)
    origin: Value
    size: Value
    # These describe the range, since `origin` and `size` may be symbolic. It starts at 0, is
    # (0, 1), starts above 0, or is bounded and ends below 1.
    from_zero: bool = False
    to_one: bool = False
    positive: bool = False
    below_one: bool = False

    @classmethod
    def between(cls, lower: float, upper: float, unit: float) -> Axis:
        """The axis that maps the real line onto the range (lower, upper).

        On the whole line x = unit * u, and only there is `unit` used. On a half-line x = lower +
        e^u or upper - e^u. On a bounded range x = lower + (upper - lower) / (1 + e^-u).
        """
        if lower == -np.inf:
            return cls("linear", 0.0, unit) if upper == np.inf else cls("log", upper, -1.0)
        if upper == np.inf:
            return cls("log", lower, 1.0, lower == 0, positive=lower > 0)
        is_share = (lower, upper) == (0, 1)
        return cls("logit", lower, upper - lower, lower == 0, is_share, lower > 0, upper < 1)

    def value(self, u: Value) -> Value:
        """The parameter x = origin + size * g(u) at the unconstrained coordinate u.

        u is clipped so that g(u) does not round to 0, nor the logistic function to 1.
        """
        if self.kind == "linear":
            return self.size * u
        if self.kind == "log":
            exp_u = m.exp(_clip(u, LOG_TINY, np.inf))
            return exp_u if self.from_zero else self.origin + self.size * exp_u
        return self.origin + self.size / (1.0 + m.exp(-_clip(u, LOG_TINY, _LARGEST_LOGIT)))

    def locate(self, u: Value) -> tuple[Position, Value]:
        """The pair (Position(x, log x, log(1 - x)), log |dx/du|) at the coordinate u.

        These are what a prior's log density in u needs. The logs come from u where they can, so
        they stay exact as x nears 0 or 1. A log that the range does not allow is given as 0, since
        no prior on that range uses it.
        """
        x = self.value(u)
        if self.kind == "logit":
            # log(x - lower) and log(1 - g(u)).
            log_gap, log_rest = m.log(self.size) - m.softplus(-u), -m.softplus(u)
            log_jacobian = log_gap + log_rest
        else:
            log_gap, log_rest, log_jacobian = u, 0.0, self.log_jacobian(u)
        log_x = log_gap if self.from_zero else m.log(x) if self.positive else 0.0
        log_complement = log_rest if self.to_one else m.log1p(-x) if self.below_one else 0.0
        return Position(x, log_x, log_complement), log_jacobian

    def log_jacobian(self, u: Value) -> Value:
        """log |dx/du| for the parameter x at the coordinate u, with the shape of u."""
        if self.kind == "logit":
            return self.locate(u)[1]
        return u if self.kind == "log" else m.log(abs(self.size)) + 0.0 * u

    def derivative(self, u: Value) -> Value:
        """dx/du for the parameter x at the coordinate u. It is negative where x = upper - e^u."""
        return np.exp(self.log_jacobian(u)) * np.sign(self.size)

    def coordinate(self, x: Value) -> np.ndarray:
        """The coordinate u of the parameter value x, or NaN if x is outside the range."""
        with np.errstate(all="ignore"):
            share = (np.asarray(x, dtype=float) - self.origin) / self.size
            if self.kind == "linear":
                return share
            return np.log(share) - (np.log1p(-share) if self.kind == "logit" else 0.0)

    def finite_coordinate(self, x: Value) -> np.ndarray:
        """`coordinate`, but finite for a value that has rounded to an end of the range."""
        return np.nan_to_num(self.coordinate(x), nan=np.nan, neginf=LOG_TINY, posinf=LOG_HUGE)

    def end(self, direction: float) -> float:
        """The end of the range that x approaches as u goes to infinity with this sign."""
        if direction < 0:
            return -np.inf if self.kind == "linear" else self.origin
        return self.origin + self.size * (1.0 if self.kind == "logit" else np.inf)
