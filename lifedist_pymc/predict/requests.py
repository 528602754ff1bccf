"""From the arguments of `predict` to a `Quantity`.

Each row of the table is about a population: one unit, or several with their shares. A model
without covariates has one kind of unit, whose row of the design is empty.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.data.validation import Frame, Values
from lifedist_pymc.families.interface import Cause
from lifedist_pymc.formula.rows import CovariateTable, as_frame
from lifedist_pymc.model.layout import DesignRows
from lifedist_pymc.model.model import Model
from lifedist_pymc.predict import quantities
from lifedist_pymc.predict.given import ages_given
from lifedist_pymc.predict.quantities import At, Measure, QuantityLike
from lifedist_pymc.predict.quantity import Quantity
from lifedist_pymc.predict.unit_parameters import of_each_units_parameters, of_named_values
from lifedist_pymc.predict.units import Units, lifetime_quantity

# A covariate is far outside the data once it is beyond them by this share of their range.
_FAR_SHARE = 0.25

# The covariates of some units, as `predict` takes them.
type NewData = Frame | LifetimeData | None
# A request: it checks its arguments against any family's model, and makes the quantity from that.
type Ask = Callable[[Model], Quantity]


def checked_design(model: Model, table: CovariateTable) -> tuple[DesignRows, list[str]]:
    """The design of a user's table of covariates, and notes on any extrapolation.

    Every table of units that an answer is about is checked here.
    """
    groupings = model.regression.groupings
    used = model.regression.covariates + [
        name for grouping in groupings if grouping.is_given(table) for name in grouping.columns
    ]
    for grouping in groupings:
        grouping.require_meant_as_new(table, CovariateTable.of_data(model.data), used)
    return model.layout.design_of(table), _extrapolation_notes(model, table)


def units_of(
    model: Model, newdata: NewData, average: bool, title: str, what: object, has_ages: bool = False
) -> tuple[Units, pd.DataFrame, list[str]]:
    """The units of `newdata`, as one population if `average`, their table, and notes on them.

    Messages call the argument `title`, and the quantity `what`. A table that `has_ages` is of use
    even to a model without covariates.
    """
    if newdata is not None and not (model.has_covariates or has_ages):
        raise ValueError(f"This fit has no covariates, so leave out {title}.")
    if newdata is None and (needed := model.regression.covariates):
        name = title if title.endswith("newdata") else "newdata"
        raise ValueError(
            f"{what} depends on {', '.join(needed)}. Give their values as {name}=, or "
            f"standardise over the data with {name}=fit.data{'' if average else ', average=True'}."
        )
    frame = pd.DataFrame(index=[0]) if newdata is None else as_frame(newdata, title)
    design, notes = checked_design(model, CovariateTable.of_frame(frame, title))
    if not average:
        return Units(model.layout, design, len(frame), None), frame, notes
    # A data set's rows stand for as many units as their counts and weights say.
    mass = newdata.mass if isinstance(newdata, LifetimeData) else np.ones(len(frame))
    first, totals = design.distinct(mass)
    return Units(model.layout, design[first], 1, totals / mass.sum()), frame, notes


def quantity_in(
    model: Model,
    quantity: QuantityLike,
    at: At = None,
    cause: Cause | None = None,
    newdata: NewData = None,
    average: bool = False,
    title: str = "newdata",
    given: Values | None = None,
) -> Quantity:
    """The `Quantity`, a function of theta, that these arguments of `predict` ask for.

    It is a feature of the lifetime distribution, a parameter, or a function of the parameters. It
    is for each row of `newdata`, or for all as one population if `average`, and is conditional on
    survival to the age `given`. Its rows go by unit or age, then by `at`. Messages call `newdata`
    `title`.
    """
    of_lifetimes = quantities.is_named(model.family, quantity, at)
    if given is not None and (quantity == "mode" or not of_lifetimes):
        raise ValueError(
            "given applies to a life, a reliability, a hazard or the like. Leave it out."
        )
    if newdata is None and not of_lifetimes:
        specs, reported = model.names.specs, model.layout.as_reported
        return of_named_values(model, specs, quantity, at, cause, reported)
    units, frame, notes = units_of(model, newdata, average, title, quantity, isinstance(given, str))
    ages = None if given is None else ages_given(model, given, newdata, frame, average)
    if of_lifetimes:
        measure = Measure.of(model.family, str(quantity), at, cause, model.data.unit)
        result = lifetime_quantity(measure, units, ages)
    else:
        result = of_each_units_parameters(model, quantity, at, cause, units)
    if newdata is not None and not average:
        rows, suffixes = frame.index.to_flat_index(), [f" for row {r}" for r in frame.index]
        result = _repeated(result, rows.rename(rows.name or "row"), suffixes)
    if ages is not None and ages.ndim:
        suffixes = [f", given {age:g}" for age in ages]
        if units.n_populations == 1:
            result = _repeated(result, pd.Index(ages, name="given"), suffixes)
        else:
            each = np.repeat(suffixes, len(result.index) // len(ages))
            result.labels = [result.label(i) + suffix for i, suffix in enumerate(each)]
    return replace(result, notes=notes)


def asking_for(
    quantity: QuantityLike,
    at: At = None,
    cause: Cause | None = None,
    newdata: NewData = None,
    average: bool = False,
    given: Values | None = None,
) -> Ask:
    """The request that these arguments of `predict` make, for any model."""
    return lambda model: quantity_in(model, quantity, at, cause, newdata, average, given=given)


def _repeated(result: Quantity, outer: pd.Index, suffixes: list[str]) -> Quantity:
    """The quantity with its index, ranges and labels repeated under each entry of `outer`.

    Each entry's suffix is added to its labels.
    """
    count, index = len(result.index), outer
    if result.index.name != "quantity":
        own = result.index.to_frame(index=False).iloc[np.tile(np.arange(count), len(outer))]
        index = pd.MultiIndex.from_arrays([outer.repeat(count), *(own[k] for k in own)])
    own_labels = result.all_labels()
    labels = [label + suffix for suffix in suffixes for label in own_labels]
    ranges = result.ranges and result.ranges * len(outer)
    return replace(result, index=index, labels=labels, ranges=ranges)


def _extrapolation_notes(model: Model, table: CovariateTable) -> list[str]:
    """A note for each numeric covariate that these units have far outside its fitted range."""
    notes = []
    for name in model.regression.covariates:
        fitted = model.data.covariate(name)
        if fitted.dtype.kind not in "fiu":
            continue
        values, low, high = table.column(name).to_numpy(float), fitted.min(), fitted.max()
        beyond = np.maximum(low - values, values - high)
        if beyond.max() > _FAR_SHARE * (high - low):
            where = f"is far outside the fitted values, {low:g} to {high:g}"
            where = where if low < high else f"differs from the one fitted value, {low:g}"
            assumed = "still holds" if low < high else "and what you gave for its coefficient hold"
            notes.append(
                f"{name} = {values[beyond.argmax()]:g} {where}. The intervals assume that the "
                f"formula {assumed} there, which the data cannot show."
            )
    return notes
