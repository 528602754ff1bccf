"""Whether two likelihoods are of the same observations, in whatever order and grouping."""

from __future__ import annotations

import numpy as np
import pandas as pd

from lifedist_pymc.model.model import Model

# Totals of weights are the same to this relative error, which is that of adding them up.
_ROUNDING = 1e-11


def explains_causes(model: Model) -> bool:
    """Whether the likelihood is of the failures' causes as well as of their times."""
    return bool(model.family.causes and model.data.causes)


def difference_in_data(first: Model, second: Model) -> str | None:
    """In words, how the two models' observations differ, or None if they are the same.

    An observation is what the likelihood reads of a row: its times, any cause, and the covariates
    that both models use. Each must have the same total of count times weight in both.
    """
    if explains_causes(first) != explains_causes(second):
        return "only one likelihood includes the causes of failure"
    mass = np.append(first.data.mass, -second.data.mass)
    for what, kinds in _kinds_of_row(first, second).items():
        if (np.abs(np.bincount(kinds, mass)) > _ROUNDING * np.bincount(kinds, np.abs(mass))).any():
            return what
    return None


def paired_rows(first: Model, second: Model) -> tuple[np.ndarray, np.ndarray]:
    """Indexes of rows in each model's data that hold the same units. Every row is in some pair.

    The observations must be the same. Rows that are alike in all that both models read are paired
    in the order in which they come.
    """
    *_, kinds = _kinds_of_row(first, second).values()
    orders = [np.argsort(k, kind="stable") for k in np.split(kinds, [len(first.data)])]
    ends = [np.cumsum(m.data.mass[order]) for m, order in zip((first, second), orders, strict=True)]
    # With the units laid end to end, each stretch between two rows' ends is in one row of each.
    cuts = np.union1d(0.0, np.concatenate(ends))
    middles = (cuts[:-1] + np.diff(cuts) / 2)[np.diff(cuts) > _ROUNDING * cuts[-1]]
    return orders[0][ends[0].searchsorted(middles)], orders[1][ends[1].searchsorted(middles)]


def _kinds_of_row(first: Model, second: Model) -> dict[str, np.ndarray]:
    """Codes for the first model's rows and then the second's, equal where the rows are alike.

    Rows are compared by their times, then by their causes too, and then by each shared covariate as
    well. Each step's codes are under the words for a difference found at that step.
    """
    both = first.data, second.data
    times = ("lower", "upper", "entry", "right_truncation")
    rows = "their rows differ, in times, censoring, counts or weights"
    columns = [(rows, [getattr(data, name) for data in both]) for name in times]
    if explains_causes(first):
        labels = [np.array([*map(str, data.causes), ""])[data.cause_index] for data in both]
        columns.append(("their causes of failure differ", labels))
    for name in (k for k in first.regression.covariates if k in second.regression.covariates):
        columns.append((f"their values of {name} differ", [data.covariate(name) for data in both]))
    steps, kinds = {}, np.zeros(len(both[0]) + len(both[1]), int)
    for what, parts in columns:
        codes, values = pd.factorize(np.concatenate(parts), use_na_sentinel=False)
        steps[what] = kinds = pd.factorize(kinds * len(values) + codes)[0]
    return steps
