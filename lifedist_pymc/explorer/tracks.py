"""The values that a slider runs through. Every one of them makes a valid prior."""

from __future__ import annotations

import numpy as np

from lifedist_pymc.explorer.kinds import FIXED, INTERVAL, WORDS, tidy
from lifedist_pymc.families.parameter import Parameter

# Steps to each side of the middle.
STEPS = 100
_SIDE = np.linspace(-1, 1, 2 * STEPS + 1)
# The factor by which a slider moves a rate or a scale, and any other positive number.
_FAR, _NEAR = 100.0, 10.0
# That for the width of an interval in logs.
_LOG_WIDTH = 3.0
# A centre moves by this many sds.
_SDS = 3.0


def track(
    kind: str, values: tuple[float, ...], which: int, spec: Parameter, unit: float
) -> list[float]:
    """Rising values of one hyperparameter around its own, with the others held."""
    value, word = values[which], WORDS[kind][which]
    if kind in ("Uniform", INTERVAL):
        return _of_an_end(values, which, spec, kind == INTERVAL)
    if word in ("mean", "mean of log"):
        reach = max(_SDS * values[1], np.log(_NEAR) if word == "mean of log" else 0.0)
        return [tidy(x, reach) for x in value + reach * _SIDE]
    if kind != FIXED:
        return [tidy(x) for x in value * (_FAR if word in ("rate", "scale") else _NEAR) ** _SIDE]
    if spec.is_real:
        return [tidy(x, _SDS * unit) for x in value + _SDS * unit * _SIDE]
    if np.isfinite(spec.upper - spec.lower):
        points = np.linspace(spec.lower, spec.upper, len(_SIDE) + 2)[1:-1]
    elif np.isfinite(spec.lower):
        points = spec.lower + (value - spec.lower) * _NEAR**_SIDE
    else:
        points = spec.upper - (spec.upper - value) * _NEAR**-_SIDE
    return [tidy(x, min(x - spec.lower, spec.upper - x)) for x in points]


def _of_an_end(ends: tuple[float, ...], which: int, spec: Parameter, inner: bool) -> list[float]:
    """It stays on its own side of the other end. An `inner` one also stops short of the range's."""
    own, other = ends[which], ends[1 - which]
    bound, outwards = (spec.upper, _SIDE) if which else (spec.lower, -_SIDE)
    if inner and (spec.lower, spec.upper) == (0, np.inf):
        points = other * (own / other) ** (_LOG_WIDTH**outwards)
    elif np.isfinite(bound):
        shares = (STEPS * (outwards + 1) + 1) / (len(_SIDE) + inner)
        points = bound + (other - bound) * (1 - shares)
    else:
        points = other + (own - other) * _FAR**outwards
    return [x if x == bound else tidy(x, min(abs(x - other), abs(x - bound))) for x in points]
