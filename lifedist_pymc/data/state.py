"""Check the columns of a data set against each other, and settle what each row says."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lifedist_pymc.data import validation
from lifedist_pymc.data.causes import code_causes
from lifedist_pymc.data.covariates import checked
from lifedist_pymc.data.validation import shown
from lifedist_pymc.errors import DataError

ARRAYS = ("lower", "upper", "entry", "count", "cause_index")
# Data that do not use these neither hold nor save them.
OPTIONAL_ARRAYS = ("weight", "right_truncation")


def state_of(
    lower: np.ndarray,
    upper: np.ndarray,
    count: Any,
    entry: Any,
    cause: Any,
    event_given: bool,
    unit: str | None,
    label: str | None,
    weight: Any,
    limit: Any,
    covariates: Mapping[str, Any] | None,
) -> dict[str, Any]:
    rows = len(lower)
    if not rows:
        raise DataError("The data has no rows. Give at least one time.")
    if entry is not None:
        entry = validation.times(entry, "entry", rows)
    validation.check_order(lower, upper, entry)
    causes, index = (
        ((), np.full(rows, -1))
        if cause is None
        else code_causes(cause, upper < np.inf, event_given)
    )
    state: dict[str, Any] = {
        "lower": lower if entry is None else np.maximum(lower, entry),
        "upper": upper,
        "entry": np.zeros(rows) if entry is None else entry,
        "count": np.ones(rows, int) if count is None else validation.counts(count, "count", rows),
        "cause_index": index,
        "causes": causes,
        "unit": validation.optional_text(unit, "unit"),
        "label": validation.optional_text(label, "label"),
        "scheme": None,
    }
    if weight is not None:
        state["weight"] = weights(weight, state["count"])
    if limit is not None:
        limit = _limits(limit, lower, upper, state["entry"])
        state |= {"right_truncation": limit, "upper": np.minimum(upper, limit)}
    if covariates is not None:
        state["_covariates"] = checked(covariates, rows)
    if count is not None and not state["count"].all():
        kept = np.flatnonzero(state["count"])
        if not len(kept):
            raise DataError("The data has no units: every count is 0.")
        state |= rows_of(state, kept) | {"_given_rows": kept}
    return state


def rows_of(state: Mapping[str, Any], rows: np.ndarray) -> dict[str, Any]:
    """Whatever has a value for each row, at these rows."""
    taken = {name: state[name][rows] for name in (*ARRAYS, *OPTIONAL_ARRAYS) if name in state}
    if state.get("_covariates") is not None:
        taken["_covariates"] = state["_covariates"].take(rows)
    return taken


def weights(values: Any, count: np.ndarray) -> np.ndarray:
    weight = validation.floats(values, "weight", len(count))
    validation.refuse(
        ~((weight > 0) & (weight < np.inf)),
        lambda row: (
            f"weight is {'missing' if np.isnan(weight[row]) else shown(weight[row])}, but it must "
            "be a positive, finite number. Correct it, or remove the row."
        ),
    )
    with np.errstate(over="ignore"):
        if count @ weight == np.inf:
            raise DataError("The weights add up to more than a float holds. Scale them down.")
    return weight


def _limits(values: Any, lower: np.ndarray, upper: np.ndarray, entry: np.ndarray) -> np.ndarray:
    limit = validation.floats(values, "right_truncation", len(lower))
    validation.refuse(
        np.isnan(limit), "right_truncation is missing. Use inf for a unit that is not truncated."
    )
    validation.refuse(
        limit <= 0,
        lambda row: (
            f"right_truncation is {shown(limit[row])}, but it must be an age above 0. "
            "Use inf for a unit that is not truncated."
        ),
    )
    meaning = (
        "That is the age by which a unit had to fail to be in the data, from the same origin as "
        "its time. Correct it, or use inf for a unit that is not truncated."
    )
    validation.refuse(
        entry >= limit,
        lambda row: (
            f"entry ({shown(entry[row])}) is not before right_truncation ({shown(limit[row])}). "
            + meaning
        ),
    )
    validation.refuse(
        np.where(lower == upper, lower > limit, lower >= limit),
        lambda row: (
            f"the unit {'fails' if lower[row] == upper[row] else 'is still running'} at "
            f"{shown(lower[row])}, but right_truncation is {shown(limit[row])}. {meaning}"
        ),
    )
    return limit
