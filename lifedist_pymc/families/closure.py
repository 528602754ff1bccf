"""Whether a family is closed under an effect of covariates, and how its parameters then change.

A Weibull whose hazard is multiplied by e^eta is another Weibull, with the log of its scale lower
by eta / shape. For such a family the origin of the covariates is no part of the model, so they
can be centred. Each rule is found numerically and then verified, so a user's family has them too.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lifedist_pymc import math as m
from lifedist_pymc.families.effects import affected
from lifedist_pymc.families.family import Family
from lifedist_pymc.families.parameter import Parameter, is_positive
from lifedist_pymc.families.typical import typical_values
from lifedist_pymc.families.units import equivalent_steps
from lifedist_pymc.math.elementary import Value

# Multiples of the typical time: enough to reach each part of a piecewise formula.
_TIMES = np.geomspace(1e-4, 1e4, 241)
# The linear predictor at which the moves are verified, and the error in log H that is allowed.
_TRIAL_EFFECT, _TOLERANCE = 0.7, 1e-7
# Steps, or differences between them, below this are the error of the finite differences.
_NEGLIGIBLE = 1e-4
# Beyond this log H a formula has few digits to compare.
_LARGEST_LOG_H = 25.0


def stepped(spec: Parameter, value: Value, step: Value) -> Value:
    """The value after a step on the parameter's unconstrained scale.

    That is the value itself on the whole line, the log of its distance from the end of a
    half-line, and its logit on a bounded range.
    """
    if spec.is_real:
        return value + step
    if is_positive(spec):
        return value * m.exp(step)
    if spec.upper == np.inf:
        return spec.lower + (value - spec.lower) * m.exp(step)
    if spec.lower == -np.inf:
        return spec.upper - (spec.upper - value) * m.exp(step)
    odds_against = (spec.upper - value) / (value - spec.lower) * m.exp(-step)
    return spec.lower + (spec.upper - spec.lower) / (1.0 + odds_against)


class Move(NamedTuple):
    """How the parameter at `position` changes with the linear predictor eta.

    Its step is `factor` * eta, divided by the parameter at position `divisor` and multiplied by the
    one at position `multiplier`, if there are such.
    """

    position: int
    factor: float
    divisor: int | None = None
    # Whether the value is multiplied by e^step, as a rate of either sign is by a change of time.
    multiplies: bool = False
    multiplier: int | None = None

    def step(self, values: Sequence[Value], eta: Value) -> Value:
        """The step on the unconstrained scale, given all the parameters and eta."""
        step = self.factor * eta
        step = step if self.divisor is None else step / values[self.divisor]
        return step if self.multiplier is None else step * values[self.multiplier]

    def __call__(self, spec: Parameter, values: Sequence[Value], eta: Value) -> Value:
        """The parameter's new value, given all the parameters and eta."""
        value, step = values[self.position], self.step(values, eta)
        return value * m.exp(step) if self.multiplies else stepped(spec, value, step)


@lru_cache(maxsize=256)
@np.errstate(all="ignore")
def moves(
    family: Family, effect: str, typical_time: float, *, by_units: bool = True
) -> tuple[Move, ...] | None:
    """The changes of parameters that have exactly this effect on the time, hazard or odds.

    None if there are none, because the effect leads out of the family. With `by_units`, an effect
    on time may only change each parameter as its unit of time says, which leaves out a parameter
    whose unit depends on another, such as lam in H = lam x^k.
    """
    specs, unit_family = list(family.specs.values()), affected(family, effect)
    x = typical_time * _TIMES[typical_time * _TIMES < family.upper]
    first, second = (_irregular_values(family, typical_time, shift) for shift in (0.11, -0.341))
    if effect == "time" and by_units:
        found = _from_units(specs)
    else:
        found = _from_derivatives(unit_family, x, first, second, effect == "time")
    for values in (first, second):
        moved = list(values)
        for move in found:
            moved[move.position] = move(specs[move.position], values, _TRIAL_EFFECT)
        expected = unit_family.log_cumhazard(x, *values, _TRIAL_EFFECT)
        usable = np.abs(expected) < _LARGEST_LOG_H
        error = np.abs(family.log_cumhazard(x, *moved) - expected)[usable]
        if not (error.size and (error < _TOLERANCE).all()):
            return None
    return tuple(found)


def _irregular_values(family: Family, typical_time: float, shift: float) -> list[float]:
    """Values near the typical ones, moved unequally so that no coincidence passes for a rule."""
    values = typical_values(family, typical_time)
    for i, spec in enumerate(family.specs.values()):
        unit = spec.unit(typical_time) if spec.is_real else 1.0
        values[i] = stepped(spec, values[i], (shift + 0.037 * (i % 7)) * unit)
    return values


def _from_units(specs: list[Parameter]) -> list[Move]:
    """The moves that multiply every life by e^eta, which follow from the units of time."""
    return [
        Move(i, spec.time or 1.0, multiplies=spec.is_real and not spec.log_time)
        for i, spec in enumerate(specs)
        if spec.has_unit
    ]


def _from_derivatives(
    unit_family: Family, x: np.ndarray, first: list[float], second: list[float], on_time: bool
) -> list[Move]:
    """Guess each parameter's move from its equivalent step at two sets of parameter values.

    A move is a step that is the same at both, or is so once multiplied by an unmoved parameter.
    For an effect `on_time`, it is divided by that parameter instead.
    """
    found = []
    steps = np.array([_equivalent_steps(unit_family, x, values) for values in (first, second)]).T
    for i, step in enumerate(steps):
        if np.abs(step).max() < _NEGLIGIBLE:
            continue
        for j in (None, *(j for j in range(len(first)) if np.abs(steps[j]).max() < _NEGLIGIBLE)):
            move = Move(i, 1.0, multiplier=j) if on_time else Move(i, 1.0, divisor=j)
            factors = step / [move.step(values, 1.0) for values in (first, second)]
            if np.ptp(factors) < _NEGLIGIBLE:
                found.append(move._replace(factor=round(float(factors[0]), 3)))
                break
    return found


def _equivalent_steps(unit_family: Family, x: np.ndarray, values: list[float]) -> np.ndarray:
    """Each parameter's step, per unit of a small effect, that changes log H as the effect does."""
    specs, point = unit_family.specs.values(), [*values, 0.0]
    x = x[np.abs(unit_family.log_cumhazard(x, *point)) < _LARGEST_LOG_H]
    return equivalent_steps(
        lambda *steps: unit_family.log_cumhazard(x, *map(stepped, specs, point, steps)), len(values)
    )
