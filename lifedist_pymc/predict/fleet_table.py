"""Read a table of the units in service, with the names and status values that `read_data` knows.

It differs from `read_data` in that a unit with no status is running, and in that a doubt is always
an error, since `forecast` has no arguments that would settle it.
"""

from __future__ import annotations

import os
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifedist_pymc.data import validation
from lifedist_pymc.data.causes import CENSORED_WORDS
from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.data.spans import as_numbers, same_unit, seconds_in
from lifedist_pymc.data.validation import abridged
from lifedist_pymc.errors import DataError
from lifedist_pymc.formula.rows import as_frame
from lifedist_pymc.io.carried import with_carried
from lifedist_pymc.io.columns import Column, code_of
from lifedist_pymc.io.frames import is_table
from lifedist_pymc.io.headers import STRESS, STRESS_UNITS, UNITS, WEIGHT, key_of, words
from lifedist_pymc.io.reader import open_table
from lifedist_pymc.io.roles import Roles, ValueOptions
from lifedist_pymc.io.status import has_status_words, looks_like_status, read_status
from lifedist_pymc.io.table import ReadOptions, Table
from lifedist_pymc.io.totals import drop_totals
from lifedist_pymc.model.model import Model

# Status values. A unit that was withdrawn is censored, but may no longer be in service.
_WITHDRAWN = words("removed withdrawn retired scrapped replaced returned sold inactive")
_IN_SERVICE = (CENSORED_WORDS - _WITHDRAWN) | words(
    "in-service in-use active operational ok good intact unfailed living"
)
# Names of columns.
_ENDED = r"fail|death|died|retire|scrap|remov|withdr|returned|replaced|decommission"
_NUMBER_FAILED = r"\b(failures|fails|deaths|events|count|number|num|n|qty)\b"
_REMARK = r"\b(notes?|remarks?|comments?|description)\b"
_LABEL_OR_MEASURE = (
    r"\w (no|nr|num|number)$|\b(code|tag|vin|zip|year|age|date|price|cost)\b"
    rf"|^(batch|lot|site|plant|line|model|type|version|region|customer|group)$|{STRESS}"
)
_OR_READ = "or read the table with read_data, which can be told more, and pass that as the fleet"


class FleetTable(NamedTuple):
    """A fleet's rows as data, with the formula's columns, and the table's other columns."""

    data: LifetimeData
    unused: pd.DataFrame
    notes: list[str]


def read_fleet(model: Model, source: Any) -> FleetTable:
    """The ages, counts, weights, status and covariates in a table or a file."""
    names = model.regression.columns
    table = _opened(source, names)
    try:
        if not table.columns or not len(table.columns[0]):
            raise DataError("The fleet has no rows.")
        drop_totals(table)
        roles = _roles(table, names)
        roles.found["time"] = _age_column(roles, model.data)
        _choose_count_and_status(roles)
        notes = _choose_weight(roles, model.data)
        data = with_carried(_lifetimes(roles, model.data.unit), roles)
        for column in roles.unused:
            _refuse_if_in_doubt(column, roles, column.name in model.data.covariate_names)
    except DataError as error:
        raise table.locate(error) from None
    unused = {column.name: column.cells[data.given_rows] for column in roles.unused}
    return FleetTable(data, pd.DataFrame(unused, range(len(data))), notes + table.warnings)


def _opened(source: Any, names: list[str]) -> Table:
    """The cells of a file, or of any table that `newdata` may be."""
    # The result of value_counts has the ages in its index.
    if isinstance(source, pd.Series) and is_table(source):
        source = source.rename_axis(source.index.name or "age").to_frame()
    elif not isinstance(source, str | os.PathLike | np.ndarray):
        source = as_frame(source, "fleet")
    keys = frozenset(map(key_of, names))
    return open_table(source, ReadOptions(None, None, keys, None, None, keys), None, None)


def _roles(table: Table, names: list[str]) -> Roles:
    """The table's columns, with those that have the formula's `names` set aside."""
    options = ValueOptions({}, None, None, None, None, None, None)
    named = Roles(table, {}, options, []).named
    # Of the covariates t and T, a column called t is only the first.
    present = [k for k in names if any(c.name == k or c.name not in names for c in named(k))]
    return Roles(table, {}, options, list(dict.fromkeys(present)))


def _age_column(roles: Roles, fitted: LifetimeData) -> Column:
    """The column called age or time, or else the one with the best claim to hold the ages."""
    if roles.table.names is None and len(roles.columns) == 1:
        return roles.columns[0]
    numeric = [c for c in roles.unused if c.is_numeric or c.holds_spans]
    as_fitted = [c for c in numeric if _is_named_as(fitted, c)]
    plain = [c for c in roles.unused if c.name in ("age", "time")]
    plain = [c for c in plain if not c.in_index] or plain
    if age := next((c for c in plain if c.name == "age"), None):
        # Beside a column that is named as the fit's times are, this may be a patient's age.
        rivals = [c for c in as_fitted if not (c.in_index or np.array_equal(c.cells, age.cells))]
        columns = rivals if rivals and "age" in fitted.covariate_names else [age, *rivals]
    else:
        columns = (
            plain
            or as_fitted
            or [c for c in numeric if c.role in ("time", "stop", "likely time") or c.key == "age"]
            or [c for c in numeric if c.role in ("maybe time", None) and _may_be_age(c)]
        )
    if len(columns) > 1:
        raise DataError(
            f"Columns {abridged(columns)} of the fleet could each hold the ages that its units "
            "have reached. Keep one."
        )
    if not columns:
        raise DataError(
            "A fleet's table needs a column of the ages that its units have reached, called age "
            f"or, if a covariate has that name, time. Rename that column, {_OR_READ}."
        )
    return columns[0]


def _is_named_as(fitted: LifetimeData, column: Column) -> bool:
    """Whether it is called time, or by the label or the unit of the `fitted` times."""
    if column.key in ("time", key_of(fitted.label or "time")):
        return True
    unit = (column.heading.unit or "") if column.key == "age" else column.key
    return bool(fitted.unit and unit and same_unit(unit, fitted.unit))


def _may_be_age(column: Column) -> bool:
    return column.says(r"\bage\b") or (column.heading.unit or "").casefold() in UNITS - STRESS_UNITS


def _choose_count_and_status(roles: Roles) -> None:
    """Give each of these roles to the one column whose name suggests it."""
    counts = [c for c in roles.free("count") if not (c.heading.unit or "").lower().endswith("hz")]
    statuses = [
        c
        for c in roles.free("event", "likely event")
        if not (c.is_empty or c.holds_dates or c.says(_REMARK))
    ]
    for role, meaning, columns in (
        ("count", "the number of units in each row", counts),
        ("event", "the status", statuses),
    ):
        if len(columns) > 1:
            raise DataError(
                f"Columns {abridged(columns)} of the fleet could each be {meaning}. Keep one."
            )
        roles.take_only(role, columns)
    if (count := roles.found.get("count")) and count.key == "n" and count.numbers_the_rows:
        raise _may_be_count(count)


def _choose_weight(roles: Roles, fitted: LifetimeData) -> list[str]:
    """Take a column of case weights, with a note if the fitted data had none."""
    columns = [
        c
        for c in roles.unused
        if c.says(WEIGHT) and c.heading.unit is None and c.is_numeric
        # What the data keep as a covariate is a body weight, unless it also weights them.
        if c.name not in fitted.covariate_names
        or np.array_equal(fitted.covariate(c.name), fitted.weight)
    ]
    if len(columns) > 1:
        raise DataError(
            f"Columns {abridged(columns)} of the fleet could each be the weight. Keep one."
        )
    if not columns:
        return []
    roles.carried["weight"] = columns[0]
    note = (
        f"The fleet's column {columns[0]} was read as case weights, which multiply the counts. If "
        "it is something else, such as body weight, leave it out."
    )
    return [] if fitted.is_weighted else [note]


def _lifetimes(roles: Roles, unit: str | None) -> LifetimeData:
    """The rows, with their ages in the fit's `unit`. Those that have not failed are censored."""
    column = roles.found["time"]
    if column.holds_spans:
        values = roles.values("count") | {"time": as_numbers(column.cells, unit)}
    else:
        values, stated = roles.values("time", "count"), roles.names()["unit"]
        is_unit = stated and (stated.casefold() in UNITS or seconds_in(stated))
        if unit and is_unit and not same_unit(stated, unit):
            raise DataError(
                f"The fleet's ages (column {column}) are in {stated}, and the fit's in {unit}. "
                f"Convert them to {unit}, and name them so."
            )
    ages = validation.times(values["time"], column.title)
    counts = validation.counts(values.get("count", 1), "count", len(ages))
    if not counts.any():
        raise DataError("The fleet has no units. Give the ages of those in service.")
    if "event" in roles.found:
        failed = _failed(roles.found["event"])
        validation.refuse(
            roles.plus & failed, "the age ends in +, but the status says that the unit failed."
        )
    else:
        failed = ~roles.plus & roles.plus.any()
    # Ages at entry do not change a forecast, but they show rows that are periods of one life.
    entries = (c.numbers for c in roles.free("entry", "start") if not c.holds_spans)
    entry = next((x for x in entries if x is not None and ((x >= 0) & (x < ages)).all()), None)
    return LifetimeData(ages, failed, counts, entry)


def _failed(status: Column) -> np.ndarray:
    """Whether each row has failed, by its status."""
    distinct, rows = status.distinct
    codes = list(map(code_of, distinct))
    unclear = DataError(
        f"Column {status} of the fleet holds {abridged(map(validation.shown, distinct), 8)}, which "
        "does not show which rows are in service. If it is a status, call it status and write "
        "'running' or 'failed' in each row; if it counts the units in service, call it count; if "
        f"it is neither, leave it out; {_OR_READ}."
    )
    if _WITHDRAWN.intersection(codes) or (status.is_numeric and status.says(_NUMBER_FAILED)):
        raise unclear
    cells = np.array(["running" if code in _IN_SERVICE else code for code in codes], object)
    try:
        return read_status(Column(cells, status.name, 0, False), {}, False, False).failed[rows]
    except DataError:
        raise unclear from None


def _refuse_if_in_doubt(column: Column, roles: Roles, is_covariate: bool) -> None:
    """Refuse an unused column that may be a count or a status, if the table has no other.

    A covariate of the fitted data is not in doubt merely for holding whole numbers or flags.
    """
    if column.is_empty or (column.role in ("id", "unit") and column.key):
        return
    if "event" not in roles.found and _suggests_status(column, is_covariate):
        raise DataError(
            f"Column {column} of the fleet may show which units are no longer in service. If it "
            "does, call it status and write 'running' or 'failed' in each row; if not, leave it "
            "out, or add such a status."
        )
    if "count" not in roles.found and not is_covariate and _suggests_count(column):
        raise _may_be_count(column)


def _suggests_status(column: Column, is_covariate: bool) -> bool:
    """Whether it has the values of a status, or is named for failures or their causes or dates."""
    if column.codes and column.codes <= _IN_SERVICE:
        return False
    has_words = has_status_words(column) or bool(column.codes & _WITHDRAWN)
    if is_covariate:
        return has_words and looks_like_status(column)
    if looks_like_status(column):
        return True
    is_named = column.role in ("cause", "event") or column.says(_ENDED)
    is_flag = column.heading.is_reversed and bool(column.codes & {"0", "false", "no"})
    return not column.says(_REMARK) and (has_words or is_named or is_flag)


def _suggests_count(column: Column) -> bool:
    """Whether it is named as a count may be, or has mostly whole numbers of no known meaning."""
    if column.numbers is None or column.codes == {"1"}:
        return False
    # Serial numbers go up by one.
    if len(column.numbers) > 1 and (np.diff(column.numbers) == 1).all():
        return column.key == "units"
    if column.role == "maybe count":
        return True
    has_meaning = column.role is not None or column.says(f"{_LABEL_OR_MEASURE}|{_REMARK}")
    if has_meaning or (column.heading.unit and not column.says("count|quantity|qty|number")):
        return False
    # A plan may have a few fractions among its counts.
    numbers = np.asarray(column.numbers, dtype=float)
    return bool(numbers.min() >= 0 and numbers.max() > 1 and np.mean(numbers % 1 == 0) >= 0.5)


def _may_be_count(column: Column) -> DataError:
    return DataError(
        f"Column {column} of the fleet may hold the number of units in each row. If it does, call "
        "it count; if not, leave it out."
    )
