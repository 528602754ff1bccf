"""The model: a family, its data, a predictor for each parameter, and priors on the unknowns."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lifedist_pymc.data.display import headline
from lifedist_pymc.data.extent import typical_time
from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.families.family import Family
from lifedist_pymc.families.registry import own_parts
from lifedist_pymc.math.elementary import Value
from lifedist_pymc.model.axis import Axis
from lifedist_pymc.model.predictors import Fixed, Free, Predictor, predictor_from_json
from lifedist_pymc.model.space import Space
from lifedist_pymc.priors.prior import Position
from lifedist_pymc.priors.sets import PriorSet


class Inputs(NamedTuple):
    """What a log density reads besides the coordinates. A compiled one can swap them."""

    axes: Sequence[Axis]
    log_priors: Sequence[Callable[[Position], Value]]
    constants: Mapping[str, Value]


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """It computes nothing by itself. Its log density is `head`, plus `log_term` of each row."""

    family: Family
    data: LifetimeData
    # One for each of the family's parameters, in order.
    predictors: tuple[Predictor, ...]
    # For maximum likelihood, this holds only the fixed values.
    priors: PriorSet
    # The size of a lifetime, which sets the unit of the coordinates.
    typical_time: float

    @classmethod
    def of(
        cls,
        family: Family,
        data: LifetimeData,
        fixed: Mapping[str, float] | None = None,
        time: float | None = None,
    ) -> Model:
        """A model with no priors."""
        family, fixed = family.for_data(data), fixed or {}
        family.require_known(fixed)
        for name, value in fixed.items():
            family.require_in_range(name, value)
        priors = PriorSet({name: float(value) for name, value in fixed.items()})
        return cls(family, data, _predictors(family, priors), priors, time or typical_time(data))

    def with_priors(self, priors: PriorSet) -> Model:
        return replace(self, predictors=_predictors(self.family, priors), priors=priors)

    def without_priors(self) -> Model:
        return replace(self, priors=PriorSet(self.priors.fixed))

    @cached_property
    def limits(self) -> dict[str, tuple[float, float]]:
        return self.family.limits(self.data)

    def within(self, limits: Mapping[str, tuple[float, float]]) -> Model:
        """The same model with these unknowns held to narrower ranges."""
        model = replace(self)
        vars(model)["limits"] = self.limits | dict(limits)
        return model

    @cached_property
    def space(self) -> Space:
        supports = {name: prior.support for name, prior in self.priors.free.items()}
        for name, (lower, upper) in self.limits.items():
            low, high = supports.get(name, (lower, upper))
            if not max(low, lower) < min(high, upper):
                raise ValueError(
                    f"The data need {name} between {lower:g} and {upper:g}, and its prior allows "
                    "no such value. Give it a prior that does."
                )
            supports[name] = max(low, lower), min(high, upper)
        return Space(self.family, self.typical_time, self.predictors, supports)

    def inputs(self, shape: tuple[int, ...]) -> Inputs:
        """The model's own, for NumPy coordinates of this shape."""
        log_priors = [prior.log_density for prior in self.priors.free.values()]
        return Inputs(self.space.axes, log_priors, self.space.constants(shape))

    def head(self, u: Sequence[Value], inputs: Inputs) -> tuple[list[Value], list[Value]]:
        """Each coordinate's log prior, Jacobian included, and the family's parameters."""
        terms, named = [], dict(inputs.constants)
        for i, name in enumerate(self.space.names):
            at, log_jacobian = inputs.axes[i].locate(u[i])
            terms.append(log_jacobian + inputs.log_priors[i](at))
            named[name] = at.x
        return terms, self.space.parameters(named)

    def __repr__(self) -> str:
        return f"{self.family.name} on {headline(self.data)}\n{self.priors}".strip()

    def to_record(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Plain data and the columns of the rows, which `from_record` puts together again."""
        columns, about_data = self.data.to_arrays()
        pairs = zip(self.family.parameters, self.predictors, strict=True)
        return {
            "family": self.family.name,
            "own_families": [part.name for part in own_parts(self.family)],
            "predictors": {name: predictor.to_json() for name, predictor in pairs},
            "priors": self.priors.to_json(),
            "default_priors": sorted(self.priors.defaults),
            "data": about_data,
            "typical_time": self.typical_time,
        }, columns

    @classmethod
    def from_record(
        cls, record: Mapping[str, Any], columns: Mapping[str, np.ndarray], family: Family
    ) -> Model:
        saved = record["predictors"]
        return cls(
            family,
            LifetimeData.from_arrays(columns, record["data"]),
            tuple(predictor_from_json(saved[k], k, spec) for k, spec in family.specs.items()),
            PriorSet.from_json(record["priors"], record["default_priors"]),
            record["typical_time"],
        )


def _predictors(family: Family, priors: PriorSet) -> tuple[Predictor, ...]:
    fixed = priors.fixed
    return tuple(
        Fixed(name, fixed[name]) if name in fixed else Free(name, spec)
        for name, spec in family.specs.items()
    )
