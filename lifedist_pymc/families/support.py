"""A family's formulas extended to every time: zero, infinity and outside the support."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lifedist_pymc import math as m
from lifedist_pymc.math.elementary import Value, is_numeric

if TYPE_CHECKING:
    from lifedist_pymc.families.family import Family, Formula

# The density at 0 is the limit of a power law, whose exponent these two times reveal.
_NEAR_ZERO, _NEARER_ZERO = 1e-100, 1e-120


def _known_inside(family: Family, x: Value) -> bool:
    """Whether every time is known to be inside the support, so that no guard is needed."""
    known = x if is_numeric(x) else getattr(x, "data", None)
    return known is not None and bool(np.all((known > 0) & (known < family.upper)))


def _inside(family: Family, formula: Formula, x: Value, params: list[Value], other: Value) -> Value:
    inside = (x > 0) & (x < family.upper)
    return m.branch(inside, formula, lambda *_: other, x, *params)


def log_cumhazard(family: Family, x: Value, params: list[Value]) -> Value:
    if _known_inside(family, x):
        return family._log_cumhazard(x, *params)
    at_end: Value = np.inf
    if family.upper == np.inf:
        # A finite value at infinity is a plateau: some units never fail.
        with np.errstate(all="ignore"):
            at_end = family._log_cumhazard(np.float64(np.inf), *map(_constant, params))
        at_end = m.where(at_end < 690.0, at_end, np.inf)
    return _inside(family, family._log_cumhazard, x, params, m.where(x > 0, at_end, -np.inf))


def logpdf(family: Family, x: Value, params: list[Value]) -> Value:
    if _known_inside(family, x):
        return family._log_density(x, *params)
    constants = [_constant(p) for p in params]
    with np.errstate(all="ignore"):
        near, nearer = (
            family._log_density(np.float64(t), *constants) for t in (_NEAR_ZERO, _NEARER_ZERO)
        )
    limit = m.where(nearer - near > 1e-9, np.inf, m.where(nearer - near > -1e-9, near, -np.inf))
    at_zero = (x >= 0) & (x <= 0)
    return _inside(family, family._log_density, x, params, m.where(at_zero, limit, -np.inf))


def _constant(param: Value) -> Value:
    """Keep gradients out of limits, where they are NaN even when the value is not."""
    if is_numeric(param):
        return param
    from pytensor.gradient import zero_grad

    return zero_grad(param)
