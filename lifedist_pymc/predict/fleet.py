"""The units in service that a forecast is about, from the `fleet` argument."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from lifedist_pymc.data import validation
from lifedist_pymc.data.description import continues_other_rows
from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.data.spans import as_numbers
from lifedist_pymc.errors import DataError
from lifedist_pymc.formula.rows import CovariateTable, as_frame
from lifedist_pymc.model.layout import DesignRows
from lifedist_pymc.model.model import Model
from lifedist_pymc.predict.requests import checked_design

# Ages, a table with a column of them, a data set, or None for the data that were fitted.
type FleetLike = validation.Values | validation.Frame | LifetimeData | None
# Each unit's or row's age, count and covariates.
type _Rows = tuple[np.ndarray, np.ndarray, CovariateTable]


class Fleet(NamedTuple):
    """The units in service, with an entry for each distinct age and row of the design."""

    ages: np.ndarray
    counts: np.ndarray
    design: DesignRows
    notes: list[str]


def fleet_of(model: Model, fleet: FleetLike) -> Fleet:
    """The `fleet` argument of `forecast`, checked, and with identical units counted together.

    It may be ages, a table of ages, counts and covariates, or a data set, whose right-censored
    units are taken. None stands for the data that were fitted.
    """
    data = model.data
    if fleet is None or isinstance(fleet, LifetimeData):
        ages, counts, rows = _still_running(model, data if fleet is None else fleet)
    elif isinstance(fleet, Mapping) or hasattr(fleet, "columns"):
        ages, counts, rows = _from_table(model, fleet)
    else:
        ages = validation.times(np.atleast_1d(as_numbers(fleet, data.unit)), "the fleet's age")  # type: ignore[arg-type]
        counts = np.ones(len(ages), int)
        rows = CovariateTable.of_frame(pd.DataFrame(index=ages), "fleet")
    if not counts.sum():
        raise DataError("The fleet has no units. Give the ages of those in service.")
    if (ages >= model.family.upper).any():
        raise DataError(f"No unit of {model.family.name} reaches the age {ages.max():g}.")
    design, notes = checked_design(model, rows)
    first, totals = design.distinct(counts, ages)
    first = first[totals > 0]
    return Fleet(ages[first], totals[totals > 0].astype(np.int64), design[first], notes)


def _still_running(model: Model, data: LifetimeData) -> _Rows:
    """The ages, counts and covariates of a data set's right-censored rows."""
    if not data.right_censored.any():
        raise DataError(
            "No unit in the data is still running. Give the ages of those in service, as in "
            "fleet=[0, 0, 1200], or a table with the columns age and count."
        )
    if continues_other_rows(data):
        raise DataError(
            "The rows look like start-stop periods, so not every censored row is a unit still "
            "running. Give those that are as fleet=."
        )
    if data.unit and model.data.unit and data.unit != model.data.unit:
        raise DataError(
            f"The fleet's ages are in {data.unit}, and the fit's in {model.data.unit}. Convert "
            "them with fleet.rescaled(factor, unit)."
        )
    running = data.take(data.right_censored)
    return running.lower, running.count, CovariateTable.of_data(running)


def _from_table(model: Model, table: validation.Frame) -> _Rows:
    """The ages, counts and covariates of a fleet that is given as a table.

    The ages are in the column "age" or "time", and the counts in "count", or else are 1. A column
    that the formula uses as a covariate is never taken for either.
    """
    frame = as_frame(table, "fleet")
    covariates = model.regression.covariates
    names = [name for name in ("time", "age") if name in frame and name not in covariates]
    if len(names) != 1:
        raise DataError(
            "A fleet's table needs one column of the ages that its units have reached, called age "
            "or, if a covariate has that name, time. It may also have a count, and covariates."
        )
    ages = validation.times(as_numbers(frame[names[0]], model.data.unit), names[0])
    column = frame["count"] if "count" in frame and "count" not in covariates else 1
    counts = validation.counts(column, "count", len(ages))
    return ages, counts, CovariateTable.of_frame(frame, "fleet")
