"""Read lifetime data from a file, pasted text or a DataFrame."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from lifedist_pymc.data import checks
from lifedist_pymc.data.cells import Numbers, decimal_shown, read_causes, read_status
from lifedist_pymc.data.delimited import Layout
from lifedist_pymc.data.headers import UNITS, key_of, tidy
from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.data.roles import Roles
from lifedist_pymc.data.sources import open_table
from lifedist_pymc.data.table import Table
from lifedist_pymc.errors import DataError

type Column = str | int | None

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_SUMMARY = re.compile(r"(grand |sub ?)?total|sum|summe|mean|average|median")


def read_data(
    source: Any,
    time: Column = None,
    event: Column = None,
    count: Column = None,
    entry: Column = None,
    cause: Column = None,
    lower: Column = None,
    upper: Column = None,
    *,
    removed: Column = None,
    failed: Any = None,
    censored: Any = None,
    decimal: str | None = None,
    sep: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    unit: str | None = None,
    label: str | None = None,
) -> LifetimeData:
    """Read a CSV, TSV or xlsx file, a DataFrame, or numbers pasted as text.

    Columns are found by their usual names. Where that, or anything else, is ambiguous, a
    DataError names the argument that settles it.

    Parameters
    ----------
    source : a path, an open file, a DataFrame, a dict of columns, or the text itself.
    time, event, count, entry, cause, lower, upper : a column's name, or its number from 1, or
        "none" if there is no such column. time="all" reads every value in a grid as a time.
    removed : the column of units withdrawn at each failure of a progressive test.
    failed, censored : the status values with that meaning, as a list or as text such as "1,2".
    decimal : "." or ",".
    sep : the character between cells, or "tab" or "space".
    encoding : the encoding of a text file, such as "cp1250".
    sheet : a worksheet's name, or its number from 1.
    unit, label : the unit and the thing measured, in place of those in the header.
    """
    asked = {"time": time, "event": event, "count": count, "entry": entry, "cause": cause}
    asked |= {"lower": lower, "upper": upper, "removed": removed}
    layout = _layout(asked, sep, decimal)
    table = open_table(source, layout, checks.optional_text(encoding, "encoding"), sheet)
    if layout.flatten and len(table.columns) == 1:
        asked["time"] = None
    try:
        if not table.columns or not len(table.columns[0]):
            raise DataError("There are no rows of data.")
        roles = Roles(table, asked)
        _refuse_summary_rows(table, roles)
        found_unit, found_label = _unit_and_label(table, roles, unit)
        names = {"unit": found_unit, "label": found_label if label is None else label}
        data = _build(table, roles, decimal, failed, censored, names)
    except DataError as error:
        raise table.locate(error) from None
    texts = [*map(str, data.causes), data.unit if unit is None else "", "" if label else data.label]
    _warn_of_doubtful_text(table, data, [text for text in texts if text])
    return data


def _layout(asked: dict[str, Any], sep: str | None, decimal: str | None) -> Layout:
    if decimal not in (None, ".", ","):
        raise DataError(f"decimal must be '.' or ',', not {checks.shown(decimal)}.")
    sep = checks.optional_text(sep, "sep")
    sep = _SEPARATOR_NAMES.get(sep or "", sep)
    if sep is not None and (len(sep) != 1 or sep in '"\r\n'):
        raise DataError(f"sep must be one character, 'tab' or 'space', not {checks.shown(sep)}.")
    names = {key_of(str(name)) for name in asked.values() if isinstance(name, str | int)}
    numbered = {name for name in names if name.isdigit()}
    everything = isinstance(asked["time"], str) and asked["time"] == "all"
    flatten = True if everything else False if numbered else None
    return Layout(sep, decimal, frozenset(names - numbered), flatten)


def _refuse_summary_rows(table: Table, roles: Roles) -> None:
    if table.lines is None:
        return
    for k, column in enumerate(table.columns):
        if k in roles.found.values() or column.dtype != object:
            continue
        above = {key_of(str(cell)) for cell in column[:-5][:1000]}
        for row in range(max(1, len(column) - 5), len(column)):
            if _SUMMARY.fullmatch(key := key_of(str(column[row]))) and key not in above:
                raise checks.row_error(row, f"{column[row]!r} marks a summary. Remove the row.")


def _unit_and_label(table: Table, roles: Roles, unit: str | None) -> tuple[Any, Any]:
    timed = [
        roles.found[role] for role in ("time", "upper", "lower", "entry") if role in roles.found
    ]
    units = [roles.headings[k].unit for k in timed]
    for name, column in zip(roles.headings, table.columns, strict=True):
        if name.role == "unit" or name.key == "units":
            cells = [tidy(cell) for cell in pd.unique(column) if isinstance(cell, str)]
            if all(cell.casefold() in UNITS for cell in cells):
                units += cells
    stated = [text for text in units if text]
    if unit is None and len({text.casefold() for text in stated}) > 1:
        raise DataError(
            f"The times are in different units ({', '.join(sorted(set(stated)))}). Convert them "
            "to one; or, if these are the same, name it with unit=."
        )
    label = roles.headings[timed[0]].label if "time" in roles.found else None
    found = stated[0] if stated else table.attrs.get("unit")
    return found if unit is None else unit, label or table.attrs.get("label")


def _build(
    table: Table, roles: Roles, decimal: str | None, failed: Any, censored: Any, names: Any
) -> LifetimeData:
    found = roles.found
    numbers = {
        role: Numbers(table.columns[k], role)
        for role, k in found.items()
        if role not in {"event", "cause"}
    }
    decimal = (
        decimal or table.decimal or decimal_shown(f for n in numbers.values() for f in n.found)
    )
    values = {role: n.values(decimal, table.point_may_group) for role, n in numbers.items()}
    for role in numbers.keys() - {"time"}:
        checks.refuse(numbers[role].plus, f"{role} ends in +, which only a time may.")

    event = None
    if "event" in found:
        k = found["event"]
        both = k == found.get("cause")
        event = read_status(table.columns[k], roles.headings[k], failed, censored, both)
    elif failed is not None or censored is not None:
        raise DataError("failed= and censored= need a status column. Name it with event=.")
    if "time" in numbers and (plus := numbers["time"].plus).any():
        if event is not None:
            checks.refuse(plus & event, "the time ends in +, but the status says that it failed.")
        else:
            event = ~plus
    cause = _causes(table, roles, event)
    count, entry = values.get("count"), values.get("entry")

    if "removed" in found:
        if event is not None or found.keys() & {"count", "entry", "lower"}:
            raise DataError("removed= goes with a column of failure times, and causes, alone.")
        return LifetimeData.progressive(values["time"], values["removed"], cause=cause, **names)
    if "time" in found:
        if event is None and "event" in roles.settled:
            event = np.ones(len(values["time"]), dtype=bool)
        return LifetimeData(values["time"], event, count, entry, cause, **names)
    lower, upper = _bounds(values["lower"], values["upper"], event)
    return LifetimeData.intervals(lower, upper, count, entry, cause=cause, **names)


def _causes(table: Table, roles: Roles, event: np.ndarray | None) -> np.ndarray | None:
    if "cause" not in roles.found:
        return None
    cause = table.columns[roles.found["cause"]]
    if table.lines is not None:
        cause = read_causes(cause)
    if event is not None and roles.found["cause"] == roles.found.get("event"):
        return np.where(event, cause, np.array(None))
    if event is None and "event" not in roles.settled and "time" in roles.found:
        name = roles.headings[roles.found["cause"]].text
        checks.refuse(
            np.array([checks.is_missing(c) or str(c).strip() in {"", "0"} for c in cause]),
            f"there is no cause and no status. If such units are censored, give event={name!r} "
            "with censored='' or censored='0'; if they failed, give event='none'.",
        )
    return cause


def _bounds(
    lower: np.ndarray, upper: np.ndarray, event: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """An empty end is an open one, as in R and Minitab."""
    checks.refuse(np.isnan(lower) & np.isnan(upper), "lower and upper are both missing.")
    lower, upper = np.where(np.isnan(lower), 0, lower), np.where(np.isnan(upper), np.inf, upper)
    if event is not None:
        upper = np.where(~event & (lower == upper), np.inf, upper)
        checks.refuse(
            event != (upper < np.inf),
            "the status contradicts the interval: a failure has an upper end, and a unit still "
            "running has none. To go by the interval alone, give event='none'.",
        )
    return lower, upper


def _warn_of_doubtful_text(table: Table, data: LifetimeData, texts: list[str]) -> None:
    foreign = [text for text in texts if not text.replace("µ", "").isascii() or "\\x" in text]
    if table.encoding_guessed and foreign:
        warnings.warn(
            f"{table.origin} is not Unicode and was read as Windows-1252, giving {foreign[0]!r}. "
            "If that is wrong, give encoding=. The numbers do not depend on it.",
            stacklevel=3,
        )
    if len({str(cause).casefold() for cause in data.causes}) < len(data.causes):
        warnings.warn(
            f"Some causes differ only in letter case, and count as different: {data.causes[:10]}.",
            stacklevel=3,
        )
