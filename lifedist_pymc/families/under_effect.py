"""The values that a family's parameters take for one unit, under an effect of covariates.

If the family is closed under the effect, every parameter has one. Otherwise a parameter may still
describe a part of the unit's distribution: its threshold, the share that ever fails, or one cause.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lifedist_pymc.families.closure import moves
from lifedist_pymc.families.competing import CompetingRisks
from lifedist_pymc.families.family import Family
from lifedist_pymc.families.parameter import Threshold
from lifedist_pymc.families.threshold import Shifted
from lifedist_pymc.families.typical import typical_values
from lifedist_pymc.families.wrappers import Cured, Scaled
from lifedist_pymc.math.elementary import Value

# A linear predictor at which two causes' values of a shared parameter are compared.
_TRIAL_EFFECT = 0.7
# Each trial value is this share further from its typical one than the last, so that none are equal.
_SPREAD = 0.037


class ParametersUnderEffect:
    """The map from a family's parameters, and the effect's linear predictor, to a unit's own.

    `kept` has the positions of the parameters that have a value for the unit. `typical_time` is the
    size of a lifetime, near which the family is tested for closure.
    """

    def __init__(self, family: Family, effect: str, typical_time: float) -> None:
        self._family, self._effect = family, effect
        self._moves = moves(family, effect, typical_time)
        if self._moves is None and effect == "time" and not family.bases:
            self._moves = moves(family, effect, typical_time, by_units=False)
        self._parts = []
        if self._moves is None and _acts_on_each_base(family, effect):
            self._parts = [
                (ParametersUnderEffect(base, effect, typical_time), slots)
                for base, slots in zip(family.bases, family.slots, strict=True)
            ]
        self.kept = self._kept(typical_time)

    @np.errstate(all="ignore")
    def __call__(self, params: Sequence[Value], eta: Value) -> list[Value]:
        """The unit's value of each parameter, and NaN for those that are not `kept`."""
        found = self._candidates(params, eta)
        return [
            values[0] if i in self.kept else np.full(np.shape(params[i]), np.nan)
            for i, values in enumerate(found)
        ]

    @np.errstate(all="ignore")
    def _kept(self, typical_time: float) -> set[int]:
        """The parameters that have a value, which for a shared one is the same in every cause."""
        typical = typical_values(self._family, typical_time)
        trial = [value / (1 + _SPREAD * (i + 1)) for i, value in enumerate(typical)]
        lost = {s for part, slots in self._parts for i, s in enumerate(slots) if i not in part.kept}
        found = self._candidates(trial, _TRIAL_EFFECT)
        agreed = (
            i for i, values in enumerate(found) if values and np.allclose(values, values[0], atol=0)
        )
        return set(agreed) - lost

    def _candidates(self, params: Sequence[Value], eta: Value) -> list[list[Value]]:
        """For each parameter, the unit's value in each part that has it. There may be none."""
        specs = list(self._family.specs.values())
        if self._moves is not None:
            moved = {move.position: move(specs[move.position], params, eta) for move in self._moves}
            return [[moved.get(i, value)] for i, value in enumerate(params)]
        found: list[list[Value]] = [[] for _ in params]
        if isinstance(self._family, Cured) and self._effect != "time":
            share, eta = _cure_under(self._effect, params[-1], eta)
            found[-1].append(share)
        for part, slots in self._parts:
            for slot, value in zip(slots, part([params[i] for i in slots], eta), strict=True):
                found[slot].append(value)
        for values, spec, value in zip(found, specs, params, strict=True):
            if isinstance(spec, Threshold) and not values:
                # A hazard or odds of 0 stays 0, whatever it is multiplied by.
                values.append(value * np.exp(eta) if self._effect == "time" else value)
            elif self._parts and not values:
                # What the generator adds, such as a mixture's weights.
                values.append(value)
        return found


def _acts_on_each_base(family: Family, effect: str) -> bool:
    """Whether the family under the effect is the same generator's, of bases under that effect."""
    if effect == "time" or isinstance(family, Shifted | Scaled):
        return True
    return isinstance(family, CompetingRisks if effect == "hazard" else Cured)


def _cure_under(effect: str, share: Value, eta: Value) -> tuple[Value, Value]:
    """A cure model's susceptible share p under an effect, and the effect on the susceptible units.

    Under "hazard" the share is 1 - (1 - p)^(e^eta), and the effect on those units is of no simple
    kind, so it is NaN. Under "odds" the odds of p are multiplied by e^eta, and those units' odds of
    failure by 1 - p + p e^eta.
    """
    if effect == "hazard":
        return -np.expm1(np.exp(eta) * np.log1p(-share)), np.nan
    among_susceptible = np.logaddexp(np.log1p(-share), np.log(share) + eta)
    return np.exp(np.log(share) + eta - among_susceptible), among_susceptible
