"""The units in service that a forecast is about, from the `fleet` argument."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from lifedist_pymc.data import validation
from lifedist_pymc.data.description import continues_other_rows
from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.data.spans import as_numbers, same_unit
from lifedist_pymc.errors import DataError
from lifedist_pymc.formula.rows import CovariateTable, as_frame
from lifedist_pymc.io.frames import is_table
from lifedist_pymc.model.layout import DesignRows
from lifedist_pymc.model.model import Model
from lifedist_pymc.predict.fleet_table import read_fleet
from lifedist_pymc.predict.requests import checked_design

# Ages, a table or file with a column of them, a data set, or None for the data that were fitted.
type FleetLike = validation.Values | validation.Frame | os.PathLike[str] | LifetimeData | None
# Each unit's or row's age, count and covariates.
type _Rows = tuple[np.ndarray, np.ndarray, CovariateTable]


class Fleet(NamedTuple):
    """The units in service, with an entry for each distinct age and row of the design.

    `counts` are multiplied by any weights, and are integers if they all stay whole.
    """

    ages: np.ndarray
    counts: np.ndarray
    design: DesignRows
    notes: list[str]


def fleet_of(model: Model, fleet: FleetLike) -> Fleet:
    """The `fleet` argument of `forecast`, checked, and with identical units counted together.

    It may be ages, or a table, file or data set, whose running units are taken. None stands for the
    data that were fitted.
    """
    notes: list[str] = []
    if fleet is None or isinstance(fleet, LifetimeData):
        ages, counts, rows = _still_running(model, model.data if fleet is None else fleet)
    elif _is_table(fleet):
        data, unused, notes = read_fleet(model, fleet)
        ages, counts, rows = _still_running(model, data, unused)
    else:
        given = np.atleast_1d(as_numbers(fleet, model.data.unit))  # type: ignore[arg-type]
        ages = validation.times(given, "the fleet's age")
        counts = np.ones(len(ages), int)
        rows = CovariateTable.of_frame(pd.DataFrame(index=ages), "fleet")
    if not counts.sum():
        raise DataError("The fleet has no units. Give the ages of those in service.")
    if (ages >= model.family.upper).any():
        raise DataError(f"No unit of {model.family.name} reaches the age {ages.max():g}.")
    design, extrapolations = checked_design(model, rows)
    first, totals = design.distinct(counts, ages)
    first, totals = first[totals > 0], totals[totals > 0]
    if (totals % 1 == 0).all() and totals.sum() < validation.MAX_UNITS:
        totals = totals.astype(np.int64)
    return Fleet(ages[first], totals, design[first], notes + extrapolations)


def _is_table(fleet: object) -> bool:
    """Whether it is a file, a table or some rows of one, as against a list of ages."""
    if isinstance(fleet, list | tuple):
        return bool(fleet) and isinstance(fleet[0], Mapping)
    if isinstance(fleet, pd.Series) and fleet.index.isin(["age", "time"]).any():
        return True
    return isinstance(fleet, str | os.PathLike) or is_table(fleet)


def _still_running(model: Model, data: LifetimeData, unused: pd.DataFrame | None = None) -> _Rows:
    """The ages, weighted counts and covariates of a data set's right-censored rows.

    `unused` has the other columns of the table that the data were read from.
    """
    running = data.right_censored
    if not running.any():
        raise DataError(
            "No unit in the data is still running"
            + ("" if unused is None else ", going by the fleet's status, where 1 is a failure")
            + ". Give the ages of those in service, as in fleet=[0, 0, 1200], or a table with the "
            "columns age and count."
        )
    if continues_other_rows(data):
        raise DataError(
            "The rows look like start-stop periods, so not every censored row is a unit still "
            "running. Give those that are as fleet=."
        )
    if data.unit and model.data.unit and not same_unit(data.unit, model.data.unit):
        raise DataError(
            f"The fleet's ages are in {data.unit}, and the fit's in {model.data.unit}. Convert "
            "them with fleet.rescaled(factor, unit)."
        )
    frame = pd.concat([as_frame(data, "fleet"), unused], axis=1)[running]
    rows = replace(CovariateTable.of_frame(frame, "fleet"), numbers=data.given_rows[running] + 1)
    return data.lower[running], data.mass[running], rows
