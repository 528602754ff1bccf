"""The ages that units have reached, from the argument `given`."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from lifedist_pymc.data.spans import SpanError, as_numbers
from lifedist_pymc.data.validation import Values, shown
from lifedist_pymc.findings import some
from lifedist_pymc.formula.rows import has_labels
from lifedist_pymc.model.model import Model


def ages_given(
    model: Model, given: Values, newdata: object, frame: pd.DataFrame, average: bool
) -> np.ndarray:
    """The ages `given`, as a checked array in the data's unit of time.

    It is a single number, a list for one population, or a list with one for each row of `frame`,
    which is `newdata` as a table. A string names a column, and a Series is matched by its labels.
    """
    n_populations = 1 if average else len(frame)
    if isinstance(given, Mapping):
        given = pd.Series(given)
    if isinstance(given, str) and given in frame:
        ages = _checked(model, frame[given], f"column {given!r}")
        if n_populations == 1 and (ages != ages[0]).any():
            raise _members_differ()
        return ages if n_populations > 1 else np.asarray(ages[0])
    if isinstance(given, str) and not given.replace(".", "", 1).isdecimal():
        raise ValueError(
            f"given={given!r} is not a column of newdata, which has "
            f"{some(map(repr, frame.columns)) or 'none'}. Name one of them, or give the ages."
        )
    if isinstance(given, pd.Series):
        given = _by_label(given, frame.index, has_labels(newdata), average)
    ages = _checked(model, given, "given")
    if ages.ndim and n_populations not in (1, len(ages)):
        raise ValueError(
            f"given has {len(ages)} age{'s' * (len(ages) > 1)} for {n_populations} rows. Give a "
            "single number, or a list with an age for each row."
        )
    return ages


def _checked(model: Model, values: Values, name: str) -> np.ndarray:
    """The values as numbers, each an age that a unit of the model's family can reach."""
    meaning = "given is the age that a unit has reached, or a list of such"
    try:
        ages = as_numbers(values, model.data.unit)
    except SpanError:
        raise
    except (TypeError, ValueError):
        raise ValueError(f"{meaning}, but {name} does not hold a number for each.") from None
    if ages.ndim > 1 or not ages.size:
        raise ValueError(f"{meaning}, not {shown(values)}.")
    if (bad := ~((ages >= 0) & (ages < model.family.upper))).any():
        raise ValueError(f"{meaning}, but {name} holds {shown(ages[bad][0])}.")
    return ages


def _by_label(ages: pd.Series, rows: pd.Index, labelled: bool, average: bool) -> pd.Series:
    """A Series of ages in the order of the `rows`, which are only numbered unless `labelled`.

    For one population, a Series that is not about its rows stays a list of ages to ask at.
    """
    is_numbered = ages.index.equals(pd.RangeIndex(len(ages)))
    found = rows.isin(ages.index)
    if len(rows) == 1 and not (labelled and found.all()) and (is_numbered or not labelled):
        return ages
    if average and len(rows) > 1:
        if is_numbered and len(ages) < len(rows):
            return ages
        raise _members_differ()
    if ages.index.equals(rows) or (is_numbered and not labelled):
        return ages
    by_position = "or pair them by position with given.to_numpy()"
    if not labelled:
        raise ValueError(
            "given is a Series with labels, but the rows of newdata have none to match. Give "
            f"newdata as a DataFrame with the same index, {by_position}."
        )
    if not found.all():
        raise ValueError(
            f"given has no age with the label {some(map(shown, rows[~found]))}, which newdata "
            f"has. Take both from one table, {by_position}."
        )
    ages = ages[ages.index.isin(rows)]
    for name, labels in {"given": ages.index, "newdata": rows}.items():
        if not labels.is_unique:
            raise ValueError(
                f"{name} has the label {shown(labels[labels.duplicated()][0])} more than once, so "
                f"it is not known which age is whose. Name a column of newdata, {by_position}."
            )
    return ages.reindex(rows)


def _members_differ() -> ValueError:
    return ValueError(
        "With average=True, and in a contrast, the rows are one population at one age, so given "
        "cannot have an age for each row. Give a number, or a plain list of ages to ask at. For "
        "units at their own ages, use predict without average, or forecast."
    )
