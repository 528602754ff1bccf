"""Parameters as quantities: those of a model, and those of a unit with given covariates."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from lifedist_pymc.families.interface import Cause
from lifedist_pymc.families.parameter import Parameter
from lifedist_pymc.model.layout import ParameterVector
from lifedist_pymc.model.model import Model
from lifedist_pymc.predict import quantities
from lifedist_pymc.predict.quantities import At, QuantityLike
from lifedist_pymc.predict.quantity import Quantity, row_by_row
from lifedist_pymc.predict.units import Units


def of_named_values(
    model: Model,
    specs: Mapping[str, Parameter],
    quantity: QuantityLike,
    at: At,
    cause: Cause | None,
    values: Callable[[ParameterVector], ParameterVector],
) -> Quantity:
    """The quantity that is one of the parameters in `specs`, or a function of them.

    values(theta) gives all of those parameters. Spaces in a name do not matter.
    """
    quantities.require_no_cause(cause)
    if isinstance(quantity, str):
        unspaced = {"".join(name.split()): name for name in specs}
        quantity = (
            quantity if quantity in specs else unspaced.get("".join(quantity.split()), quantity)
        )
        if quantity not in specs:
            raise quantities.unknown_quantity(model.family, quantity, specs)
    inner = quantities.of_parameters(model.family.name, specs, quantity, at, model.data.unit)
    return replace(inner, by_row=lambda rows, theta: inner.by_row(rows, values(theta)))


def of_each_units_parameters(
    model: Model, quantity: QuantityLike, at: At, cause: Cause | None, units: Units
) -> Quantity:
    """A family's parameter, or a function of its parameters, at the units' own covariates.

    Each population's value is the weighted mean over its members. A parameter's range is passed on
    as `open_ends` and not as `ranges`, which would have to start at 0 or be the real line.
    """
    of_member = of_named_values(model, model.family.specs, quantity, at, cause, list)

    def mean(row: int, theta: ParameterVector) -> np.ndarray:
        outer, i = divmod(row, len(of_member.index))
        params, weights = units.members(outer, theta)
        *by_member, _ = np.broadcast_arrays(*model.layout.absorbed(params), weights)
        return of_member.rows[i](by_member) @ weights

    by_row = row_by_row(lambda row, theta: units.in_chunks(partial(mean, row), theta))
    ends = of_member.ranges[0] if of_member.ranges else of_member.open_ends
    return Quantity(of_member.name, of_member.index, by_row, open_ends=ends)
