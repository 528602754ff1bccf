"""Parameters as quantities: those of a model, and those of a unit with given covariates."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from lifedist_pymc.families.interface import Cause
from lifedist_pymc.families.parameter import Parameter
from lifedist_pymc.families.under_effect import ParametersUnderEffect
from lifedist_pymc.findings import listed
from lifedist_pymc.model.layout import ParameterVector
from lifedist_pymc.model.model import Model
from lifedist_pymc.predict import quantities
from lifedist_pymc.predict.quantities import At, Measure, QuantityLike, Refusals
from lifedist_pymc.predict.quantity import Quantity, row_by_row
from lifedist_pymc.predict.units import Units, lifetime_quantity
from lifedist_pymc.priors.names import unspaced


def of_named_values(
    model: Model,
    specs: Mapping[str, Parameter],
    quantity: QuantityLike,
    at: At,
    cause: Cause | None,
    values: Callable[[ParameterVector], ParameterVector],
    refusals: Refusals | None = None,
) -> Quantity:
    """The quantity that is one of the parameters in `specs`, or a function of them.

    values(theta) gives all of those parameters. Spaces in a name do not matter. A quantity that
    needs a parameter in `refusals` is a ValueError.
    """
    quantities.require_no_cause(cause)
    if isinstance(quantity, str):
        if quantity not in specs:
            quantity = {unspaced(name): name for name in specs}.get(unspaced(quantity), quantity)
        if quantity not in specs:
            raise quantities.unknown_quantity(model.family, quantity, specs)
    inner = quantities.of_parameters(
        model.family.name, specs, quantity, at, model.data.unit, refusals or {}
    )
    return replace(inner, by_row=lambda rows, theta: inner.by_row(rows, values(theta)))


def of_each_units_parameters(
    model: Model, quantity: QuantityLike, at: At, cause: Cause | None, units: Units
) -> Quantity:
    """A family's parameter, or a function of its parameters, at the units' own covariates.

    Each population's value is the weighted mean over its members. A parameter that the effect
    leaves without a value for a unit is refused.
    """
    family, effect = model.family, model.regression.effect
    under_effect = ParametersUnderEffect(family, effect, model.typical_time) if effect else None
    refusals = _refusals(model, under_effect.kept) if under_effect else {}
    if quantity == "mean" and "mean" in refusals and not family.bases:
        # The inverse Gaussian's parameter is its mean life, which a unit has under any effect.
        return lifetime_quantity(Measure.of(family, "mean", at, cause), units)
    of_member = of_named_values(model, family.specs, quantity, at, cause, list, refusals)

    def mean(row: int, theta: ParameterVector) -> np.ndarray:
        outer, i = divmod(row, len(of_member.index))
        params, weights = units.members(outer, theta)
        own = under_effect(params[:-1], params[-1]) if under_effect else params
        *by_member, _ = np.broadcast_arrays(*own, weights)
        return of_member.rows[i](by_member) @ weights

    by_row = row_by_row(lambda row, theta: units.in_chunks(partial(mean, row), theta))
    return Quantity(
        of_member.name, of_member.index, by_row, of_member.ranges, members=units.n_members
    )


def _refusals(model: Model, kept: set[int]) -> Refusals:
    """The message for each of the family's parameters whose position is not among those `kept`."""
    names = model.family.parameters
    others = (
        f" A unit does have its own {listed([names[i] for i in sorted(kept)])}." if kept else ""
    )
    return {
        name: f"Under effect={model.regression.effect!r} a unit's lifetime is not of the family "
        f"{model.family.name}, and it has no {name} of its own. Ask for a quantity such as "
        f"'median', 'MTTF' or 'reliability', or for the baseline's {name} with predict and no "
        f"newdata.{others}"
        for i, name in enumerate(names)
        if i not in kept
    }
