"""Every kind of row as one observed PyMC variable."""

from __future__ import annotations

from typing import Any

import numpy as np

from lifedist_pymc.data import as_data
from lifedist_pymc.families import registry
from lifedist_pymc.families.family import Family
from lifedist_pymc.math.elementary import Value
from lifedist_pymc.model.likelihood import log_term, row_kinds

# The observed variable of a built model, and its dimension.
VARIABLE, DIMENSION = "lifetime", "unit"


def observe(
    name: str, family: str | Family, data: Any, /, *, dims: Any = None, **params: Any
) -> Value:
    """Add the likelihood of any lifetime data to the PyMC model in context.

    Each parameter is a scalar, or has one value for each row of the data. The variable has one
    element for each unit, so a row with a count of 5 is five elements, and LOO leaves out one
    unit at a time. Predictive draws are uncensored lifetimes, given survival to entry.
    """
    import pymc as pm
    import pytensor.tensor as pt

    from lifedist_pymc.families.distribution import as_tensors, checked

    family, data = registry.get(family), as_data(data)
    values = as_tensors(family, family._take_parameters((), params))
    family._require_known(params)
    grouped = data.n > len(data)
    row_of_unit = np.repeat(np.arange(len(data)), data.count)
    for parameter, value in zip(family.parameters, values, strict=True):
        if value.ndim > 1 or value.type.shape not in ((), (1,), (None,), (len(data),)):
            raise ValueError(
                f"{parameter} has the shape {value.type.shape}. Give one value, or one for each "
                f"of the data's {len(data)} rows."
            )
    values = [v[0] if v.type.shape == (1,) else v for v in values]
    values = [pt.specify_shape(v, len(data)) if v.ndim else v for v in values]
    values = [v[row_of_unit] if v.ndim and grouped else v for v in values]

    # Checked on the rows as given, so that an error names the user's row.
    list(row_kinds(family, data))
    units = data.take(row_of_unit, np.ones(data.n, dtype=int)) if grouped else data
    kinds = list(row_kinds(family, units))

    def logp(time: Value, *params: Value) -> Value:
        total = pt.zeros(data.n, dtype="float64")
        for kind, rows, times in kinds:
            at = [pt.as_tensor(column) for column in times]
            if kind != "entry":
                at[0] = time[rows]
            chosen = [
                p[rows] if v.ndim else p.squeeze() for p, v in zip(params, values, strict=True)
            ]
            term = log_term(family, kind, at, chosen)
            total = total + term if len(rows) == data.n else total[rows].inc(term)
        return checked(family, total, params)

    def random(*params: np.ndarray, rng: np.random.Generator, size: Any) -> np.ndarray:
        return family.freeze(*params)._draw(data.n if size is None else size, rng, units.entry)

    variable = pm.CustomDist(
        name,
        *values,
        logp=logp,
        random=random,
        observed=units.time.copy(),
        dims=dims,
        class_name="Lifetimes",
    )
    # These let a compiled predictive draw go by inversion, as a family's own does.
    type(variable.owner.op).family, type(variable.owner.op).entry = family, units.entry
    return variable
