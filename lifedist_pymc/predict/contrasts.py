"""The difference or the ratio of a quantity between two populations."""

from __future__ import annotations

import numpy as np

from lifedist_pymc.arguments import one_of
from lifedist_pymc.data.validation import Values
from lifedist_pymc.families.interface import Cause
from lifedist_pymc.model.model import Model
from lifedist_pymc.predict.quantities import At, QuantityLike
from lifedist_pymc.predict.quantity import Quantity
from lifedist_pymc.predict.requests import NewData, quantity_in


def contrast_in(
    model: Model,
    quantity: QuantityLike,
    at: At,
    first: NewData,
    second: NewData,
    kind: str,
    cause: Cause | None,
    given: Values | None,
) -> Quantity:
    """A quantity in the population `first`, minus or divided by the same in `second`.

    `kind` is "difference" or "ratio". The rows of each table of covariates are taken as one
    population. `at`, `cause` and `given` are as in `predict`.
    """
    if not model.has_covariates:
        raise ValueError("A contrast is between values of covariates, and this fit has none.")
    if first is None or second is None:
        raise ValueError(
            "A contrast needs two sets of covariates, as in contrast('rmst', 365, a, b)."
        )
    is_ratio = one_of(kind, "kind", ("difference", "ratio")) == "ratio"
    one, other = (
        quantity_in(model, quantity, at, cause, side, True, title, given)
        for side, title in ((first, "Argument `first`"), (second, "Argument `second`"))
    )
    combine, count = np.divide if is_ratio else np.subtract, len(one.index)
    is_positive = bool(one.ranges and min(lower for lower, _ in one.ranges) >= 0)
    return Quantity(
        f"{kind} of {one.name}",
        one.index,
        lambda rows, theta: combine(one.by_row(rows, theta), other.by_row(rows, theta)),
        [(0.0 if is_ratio and is_positive else -np.inf, np.inf)] * count,
        slow=one.slow,
        is_expensive=one.is_expensive or other.is_expensive,
        labels=[f"the {kind} in {one.label(i)}" for i in range(count)],
        members=one.members + other.members,
        null_value=float(is_ratio),
        notes=list(dict.fromkeys(one.notes + other.notes)),
    )
