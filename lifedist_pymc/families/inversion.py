"""Quantiles of a family that has no closed-form inverse."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import expit

_LOG_RANGE = 708.0
_BISECTIONS = 11
_SECANT_STEPS = 100


def invert(
    log_cumhazard: Callable[..., np.ndarray],
    upper: float,
    target: np.ndarray,
    params: Sequence[np.ndarray],
) -> np.ndarray:
    """Solve log H(x) = target elementwise, by bisection and then the Illinois method.

    The search runs in log x (logit x on a bounded support) over the whole range of floats, where
    log H may be infinite at the ends; SciPy's elementwise root finder stops at such values.
    """
    shape = np.broadcast_shapes(np.shape(target), *map(np.shape, params))
    target, *params = (np.broadcast_to(a, shape).ravel() for a in (target, *params))

    def to_time(v: np.ndarray) -> np.ndarray:
        return np.exp(v) if upper == np.inf else upper * expit(v)

    def excess(v: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
        gap = log_cumhazard(to_time(v), *(p[rows] for p in params)) - target[rows]
        return np.where(np.isnan(gap), np.copysign(np.inf, v), gap)

    top = _LOG_RANGE if upper == np.inf else 36.5
    low, high = np.full(target.size, -_LOG_RANGE), np.full(target.size, top)
    f_low, f_high = excess(low, slice(None)), excess(high, slice(None))
    root = np.where(f_low >= 0, -np.inf, np.where(np.isnan(target), np.nan, np.inf))
    rows = np.flatnonzero((f_low < 0) & (f_high > 0) & np.isfinite(target))
    low, high, f_low, f_high = low[rows], high[rows], f_low[rows], f_high[rows]
    was_above = np.zeros(rows.size, dtype=bool)
    for step in range(_BISECTIONS + _SECANT_STEPS):
        if not rows.size:
            break
        v = 0.5 * (low + high)
        if step >= _BISECTIONS and step % 6 != 4:
            secant = low - f_low * (high - low) / (f_high - f_low)
            v = np.where((secant > low) & (secant < high), secant, v)
        f = excess(v, rows)
        above = f > 0
        damping = np.where((above == was_above) & (step > _BISECTIONS), 0.5, 1.0)
        low, f_low = np.where(above, low, v), np.where(above, f_low * damping, f)
        high, f_high = np.where(above, v, high), np.where(above, f, f_high * damping)
        root[rows] = v
        keep = (np.abs(f) > 2e-15 * (1 + np.abs(target[rows]))) & (
            high - low > 1e-15 * (1 + np.abs(v))
        )
        rows, low, high, f_low, f_high, was_above = (
            a[keep] for a in (rows, low, high, f_low, f_high, above)
        )
    return to_time(root).reshape(shape)
