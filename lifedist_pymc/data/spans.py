"""Time spans as numbers in the data's unit. Cast to floats, they would be clock ticks."""

import datetime
from collections.abc import Iterator
from types import UnionType
from typing import Any

import numpy as np

from lifedist_pymc.data import validation
from lifedist_pymc.errors import DataError

DEFAULT_UNIT = "days"
# Months and years are the Julian averages, as is usual for ages and follow-up.
_SECONDS = {
    name: seconds
    for names, seconds in {
        ("ms", "millisecond"): 1e-3,
        ("s", "sec", "second"): 1.0,
        ("min", "minute"): 60.0,
        ("h", "hr", "hour"): 3600.0,
        ("d", "day"): 86_400.0,
        ("wk", "week"): 7 * 86_400.0,
        ("mo", "month"): 365.25 / 12 * 86_400,
        ("y", "yr", "year"): 365.25 * 86_400,
    }.items()
    for name in names
}
_SAME_UNITS = {"kilometres": "km", "kilometers": "km", "revolutions": "revs"}


class SpanError(ValueError):
    """A date or a time span stands where it cannot be read as a number."""


def same_unit(one: str, other: str) -> bool:
    """Whether two names are of one unit, as "h" and "Hours" are."""
    first, second = (
        seconds_in(name) or _SAME_UNITS.get(name, name).removesuffix("s")
        for name in (one.casefold(), other.casefold())
    )
    return first == second


def seconds_in(unit: str | None) -> float | None:
    """None unless it is a unit of time."""
    name = (unit or "").strip().lower()
    return _SECONDS.get(name) or _SECONDS.get(name.removesuffix("s"))


def holds_spans(values: Any) -> bool:
    """Going by the type, or by the first value that is present and not infinite."""
    kind = getattr(getattr(values, "dtype", None), "kind", "O")
    if kind != "O" or isinstance(values, Iterator):
        return kind == "m"
    cells = values if np.iterable(values) else [values]
    first = next(
        (cell for cell in cells if not (validation.is_missing(cell) or _is_endless(cell))), None
    )
    return isinstance(first, datetime.timedelta | np.timedelta64)


def _is_endless(cell: object) -> bool:
    """No time span is infinite, so inf may stand among them."""
    return isinstance(cell, float) and cell == np.inf


def in_one_unit(unit: str | None, **columns: Any) -> tuple[Any, ...]:
    """The unit, and then the columns of times with any time spans among them as numbers in it."""
    spans = [k for k, values in columns.items() if values is not None and holds_spans(values)]
    if spans and unit is None:
        if plain := [k for k, v in columns.items() if v is not None and k not in spans]:
            raise DataError(
                f"{spans[0]} holds time spans and {plain[0]} holds numbers. Say what those numbers "
                "count, as in unit='hours'."
            )
        unit = DEFAULT_UNIT
    for name in spans:
        try:
            columns[name] = as_numbers(columns[name], validation.optional_text(unit, "unit"))[()]
        except SpanError as error:
            raise DataError(f"{name}: {error}") from None
    return unit, *columns.values()


def as_numbers(values: validation.Values, unit: str | None = None) -> np.ndarray:
    """Floats. Time spans are converted to `unit`, and refused without one, as dates always are."""
    array = np.asarray(values)
    if array.dtype.kind not in "mMO":
        return np.asarray(array, dtype=float)
    if array.dtype.kind == "M" or _holds(array, datetime.date | np.datetime64):
        raise SpanError(
            "A date is not an age. Subtract the date at which life began, and give the result in "
            "the data's unit, as in (date - start) / pd.Timedelta(days=1)."
        )
    if array.dtype.kind == "O" and not _holds(array, datetime.timedelta | np.timedelta64):
        return array.astype(float)
    if (seconds := seconds_in(unit)) is None:
        known = f"the unit {unit!r} is not one of time" if unit else "the unit of time is not known"
        raise SpanError(
            f"Time spans cannot be converted here, because {known}. Give numbers, as in "
            "span / pd.Timedelta(days=1), or give the data a unit such as unit='days'."
        )
    second = np.timedelta64(1, "s")
    try:
        if array.dtype.kind == "m":
            return array / second / seconds
        spans = (np.timedelta64(s) if isinstance(s, datetime.timedelta) else s for s in array.flat)
        lengths: list[Any] = [
            np.nan if validation.is_missing(span) else span if _is_endless(span) else span / second
            for span in spans
        ]
        return np.reshape(lengths, array.shape) / seconds
    except TypeError:
        raise SpanError(
            "Give either numbers or time spans of a fixed length, and do not mix the two."
        ) from None


def _holds(array: np.ndarray, kinds: type | UnionType) -> bool:
    return array.dtype.kind == "O" and any(isinstance(value, kinds) for value in array.flat)
