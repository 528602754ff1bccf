"""Put other units in a PyMC model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lifedist_pymc.backends.pymc import variables
from lifedist_pymc.backends.pymc.lifetimes import data_behind
from lifedist_pymc.backends.pymc.observed import ObservedUnits, units_of
from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.data.spans import same_unit
from lifedist_pymc.data.validation import Frame
from lifedist_pymc.errors import DataError
from lifedist_pymc.findings import listed
from lifedist_pymc.formula.rows import CovariateTable, as_frame
from lifedist_pymc.io.coercion import DataLike, as_data
from lifedist_pymc.io.headers import heading
from lifedist_pymc.math.elementary import Value

if TYPE_CHECKING:
    import pymc as pm

# A table that has a column of one of these roles holds lifetimes.
_TIME_ROLES = ("time", "likely time", "lower", "upper", "stop", "event", "likely event")


def set_data(new: DataLike | Frame, *, model: pm.Model | None = None) -> None:
    """Replace the units of a PyMC model, as `pm.set_data` replaces its arrays.

    Covariates go through the formula, with the levels and knots of the fitted data. There may be
    any number of units. In a model of your own, a column replaces the `pm.Data` of its name.

    Parameters
    ----------
    new : DataFrame, dict, LifetimeData or str
        Anything that `fit` takes as data. Or, to predict, a table of covariates alone: its units
        are then new, and add nothing to the likelihood.
    model : pymc.Model, optional
        One from `build_model` or `Fit.model`, or one that uses `observe` once. By default, the
        model in context.

    Raises
    ------
    DataError
        If a covariate or a group is missing or unknown, or if the rows are of a kind that the model
        was not built for, such as late entry. The model is then left as it was.

    Examples
    --------
    >>> model = ld.build_model("weibull", "lung", formula="age + sex")
    >>> ld.set_data({"age": [45, 80], "sex": ["female", "male"]}, model=model)
    >>> model["lifetime_covariates"].get_value().tolist()
    [[45.0, 0.0], [80.0, 1.0]]
    """
    import pymc as pm

    model = pm.modelcontext(model)
    found = [(v, units) for v in model.observed_RVs if (units := units_of(v)) is not None]
    if len(found) != 1:
        raise ValueError(
            f"set_data needs a model with one variable from build_model or observe, and this has "
            f"{len(found)}. Use pm.set_data."
        )
    ((variable, units),) = found
    count = len(model[f"{variable.name}_time"].get_value())
    behind = data_behind(model, variable.owner.inputs[2 : 2 + len(units.ranks)])
    by_unit = [v for v in behind if v.ndim and len(v.eval(mode="FAST_COMPILE")) == count]
    arrays, labels = _arrays(units, new, by_unit, count)
    dims = model.named_vars_to_dims.get(variable.name, ())
    pm.set_data(arrays, model, coords=dict.fromkeys(dims, labels))


def columns_for(wanted: Sequence[Value], table: CovariateTable) -> dict[str, np.ndarray]:
    """By name, the table's column for each of these `pm.Data`, in that variable's type."""
    if lacking := [v.name for v in wanted if v.name not in table.names]:
        raise DataError(
            f"{table.title} needs the columns {listed(lacking)}, as the model's pm.Data."
        )
    columns = {v.name: table.column(v.name).to_numpy() for v in wanted}
    for variable, values in zip(wanted, columns.values(), strict=True):
        if values.dtype.kind not in "biuf" or (values.astype(variable.dtype) != values).any():
            raise DataError(
                f"{variable.name} must hold {variable.dtype} numbers, with none missing."
            )
    return {v.name: columns[v.name].astype(v.dtype) for v in wanted}


def _arrays(
    units: ObservedUnits, new: DataLike | Frame, by_unit: list[Value], count: int
) -> tuple[dict[str, np.ndarray], pd.Index]:
    """By name, every `pm.Data` of the new units, and a label for each unit.

    `by_unit` are the `pm.Data` behind the parameters, which have a value for each of `count` units.
    """
    source = units.source
    own = [v for v in by_unit if not (source and v.name in variables.design_names(source))]
    used = source.regression.columns if source else []
    is_table = isinstance(new, Mapping) or hasattr(new, "columns")
    frame = as_frame(new, "The new data") if is_table else None
    used = [*used, *(v.name for v in own if frame is not None and v.name in frame)]
    if frame is not None and not any(
        heading(str(k)).role in _TIME_ROLES for k in frame if k not in used
    ):
        _refuse_roles(frame, used)
        table, counts = CovariateTable.of_frame(frame, "The new data"), np.ones(len(frame), int)
        columns = units.columns_of_new_units(len(frame))
        is_labelled = frame.index.is_unique and frame.index.nlevels == 1
        labels = frame.index if is_labelled else pd.RangeIndex(len(frame))
    else:
        data = as_data(new, used)
        _require_same_time_unit(data, units.data)
        table, counts, labels = CovariateTable.of_data(data), data.count, pd.RangeIndex(data.n)
        columns = units.columns_of(data)
        # Other lifetimes of the same units keep any covariates that they do not give.
        own = [v for v in own if v.name in table.names or data.n != count]
    by_row = {f"{units.name}_{key}": column for key, column in columns.items()}
    by_row |= variables.design_arrays(source, table) if source else {}
    by_row |= columns_for(own, table)
    return {name: array.repeat(counts, axis=0) for name, array in by_row.items()}, labels


def _refuse_roles(frame: pd.DataFrame, used: list[str]) -> None:
    """Refuse a count or an entry in a table that has only covariates, where it would be ignored."""
    for name in frame:
        if name not in used and heading(str(name)).role in ("count", "entry", "start"):
            raise DataError(
                f"The new data have {name} but no times. Leave it out, or add a time and a status."
            )


def _require_same_time_unit(new: LifetimeData, old: LifetimeData) -> None:
    if new.unit and old.unit and not same_unit(new.unit, old.unit):
        raise DataError(
            f"The new data are in {new.unit}, and the model's in {old.unit}. Convert them with "
            "data.rescaled(factor, unit)."
        )
