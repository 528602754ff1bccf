"""First and second derivatives of a cheap, smooth function, in any number of dimensions."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

# The fourth root of a float's precision balances a second difference's two errors.
_STEP = 1e-4
# A function is a sum over its coordinates if the cross terms are below this share of the rest.
_SEPARABLE, _ROUNDING = 1e-5, 1e-14


def differentiated(
    function: Callable[[np.ndarray, np.ndarray], np.ndarray], points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient and the Hessian at each point. `function` is like an objective of `maximise`."""
    d, everyone = points.shape[1], np.arange(len(points))
    steps = _STEP * np.vstack([np.eye(d), np.cos(np.arange(d) + 1.0)])
    values = function(points[:, None] + np.vstack([steps, -steps, 0 * steps[:1]]), everyone)
    (ahead, behind), here = np.split(values[:, :-1], 2, axis=1), values[:, -1:]
    gradient, bends = (ahead - behind)[:, :d] / (2 * _STEP), ahead + behind - 2 * here
    hessian = bends[:, :d, None] * np.eye(d)
    # The last step moves every coordinate, so it shows whether there are cross terms to find.
    crossed = np.abs(bends[:, d] - bends[:, :d] @ (steps[d] / _STEP) ** 2)
    size = np.abs(bends).sum(axis=1) + np.abs(gradient).max(axis=1) * _STEP**2
    mixed = np.flatnonzero(crossed > _SEPARABLE * size + _ROUNDING * np.abs(here[:, 0]))
    for i in range(1, d if mixed.size else 0):
        pairs = steps[i] + steps[:i]
        both = function(points[mixed, None] + np.vstack([pairs, -pairs]), mixed)
        together = both[:, :i] + both[:, i:] - 2 * here[mixed]
        cross = 0.5 * (together - bends[mixed, i, None] - bends[mixed, :i])
        hessian[mixed, i, :i] = hessian[mixed, :i, i] = cross
    return gradient, hessian / _STEP**2
