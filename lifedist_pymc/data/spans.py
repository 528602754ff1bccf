"""Time spans as numbers in the data's unit. Cast to floats, they would be clock ticks."""

import datetime
from typing import Any

import numpy as np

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


class SpanError(ValueError):
    """A date or a time span stands where it cannot be read as a number."""


def as_numbers(values: Any, unit: str | None = None) -> np.ndarray:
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
    name = (unit or "").strip().lower()
    seconds = _SECONDS.get(name) or _SECONDS.get(name.removesuffix("s"))
    if seconds is None:
        known = f"the unit {unit!r} is not one of time" if unit else "the unit of time is not known"
        raise SpanError(
            f"Time spans cannot be converted here, because {known}. Give numbers, as in "
            "span / pd.Timedelta(days=1), or fit data that have a unit such as unit='days'."
        )
    second = np.timedelta64(1, "s")
    try:
        return np.reshape([span / second for span in array.flat], array.shape) / seconds
    except TypeError:
        raise SpanError(
            "Give either numbers or time spans of a fixed length, and do not mix the two."
        ) from None


def _holds(array: np.ndarray, kinds: Any) -> bool:
    return array.dtype.kind == "O" and any(isinstance(value, kinds) for value in array.flat)
