"""Middling parameter values for lifetimes of a given size: where searches and weak priors start."""

from __future__ import annotations

import numpy as np

from lifedist_pymc.families.family import Family

_LOG_FACTORS = np.sinh(np.linspace(-7.2, 7.2, 721))


@np.errstate(all="ignore")
def typical_values(family: Family, time: float) -> list[float]:
    """Values at which the family's lifetimes are of about this size."""
    values = [float(spec.typical(time)) for spec in family.specs.values()]
    if family.has_scale or not time < family.upper:
        return values
    for base, slots in zip(family.bases, family.slots, strict=True):
        for i, value in zip(slots, typical_values(base, time), strict=True):
            values[i] = value
    if family.bases:
        return values
    # With no scale to set, move the one parameter that puts the median there most easily.
    best, smallest = values, np.inf
    for i, spec in enumerate(family.specs.values()):
        if (spec.lower, spec.upper) != (0.0, np.inf):
            continue
        trial = [*values[:i], values[i] * np.exp(_LOG_FACTORS), *values[i + 1 :]]
        miss = np.abs(family.log_cumhazard(np.float64(time), *trial) - np.log(np.log(2)))
        cost = np.nan_to_num(20 * miss + np.abs(_LOG_FACTORS), nan=np.inf)
        if cost.min() < smallest:
            moved = values[i] * float(np.exp(_LOG_FACTORS[cost.argmin()]))
            best, smallest = [*values[:i], moved, *values[i + 1 :]], cost.min()
    return best
