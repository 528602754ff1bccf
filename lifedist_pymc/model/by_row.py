"""A `Model` whose coordinates hold given values of a family's parameters for each row of the data.

A parameter that differs between rows gets a group effect with a level for each row, and an sd fixed
at 1. Its scores are then the rows' own offsets from a baseline, on the parameter's link scale.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.errors import DataError
from lifedist_pymc.families.family import Family
from lifedist_pymc.formula.design import Design, Grouping
from lifedist_pymc.formula.rows import CovariateTable
from lifedist_pymc.model.axis import Axis
from lifedist_pymc.model.model import Model
from lifedist_pymc.model.regression import Formulas, LinearPredictor, Regression

# The covariate that numbers the rows.
ROW = "row"


@dataclass(frozen=True)
class _Rows(Grouping):
    """A grouping by row, in which there can be no new group."""

    def is_given(self, rows: CovariateTable) -> bool:
        if not super().is_given(rows):
            raise DataError(
                f"Each row of the data has parameters of its own, so {rows.title} needs a column "
                f"{ROW!r} that says which are meant, from 0. For new units, use predict."
            )
        return True

    def positions(self, rows: CovariateTable) -> np.ndarray:
        if not rows.column(ROW).isin(self.levels).all():
            raise DataError(
                f"{ROW} in {rows.title} must be a number from 0 to {len(self.levels) - 1}."
            )
        return super().positions(rows)


def model_by_row(
    family: Family, data: LifetimeData, params: list[np.ndarray], by_row: Collection[str] = ()
) -> tuple[Model, np.ndarray]:
    """A model without priors, and its coordinates (chains, draws, dimensions) at these parameters.

    Each of `params` is an array (chains, draws, 1 or rows). One that never changes is fixed.
    Those named in `by_row` get an effect for each row even if the rows agree.
    """
    by_name = dict(zip(family.parameters, params, strict=True))
    varying = [name for name, x in by_name.items() if name in by_row or (x != x[..., :1]).any()]
    fixed = {k: x.flat[0] for k, x in by_name.items() if k not in varying and x.min() == x.max()}
    links = {k: Axis.between(family.specs[k].lower, family.specs[k].upper, 1.0) for k in varying}
    linked = {k: links[k].finite_coordinate(by_name[k]) + np.zeros(len(data)) for k in varying}
    baseline = {k: linked[k].mean(axis=-1, keepdims=True) for k in varying}
    # A baseline means nothing alone, so it is constant unless the model would have no unknown.
    needs_an_unknown = len(varying) + len(fixed) == len(by_name)
    for name in varying[1:] if needs_an_unknown else varying:
        baseline[name] = np.median(baseline[name])
        fixed[name] = links[name].value(baseline[name])

    regression = Regression()
    if varying:
        data = data.with_covariate(ROW, np.arange(len(data)))
        regression = Regression(None, tuple(_predictor(name, data) for name in varying))
    sds = dict.fromkeys(regression.specs, 1.0)
    model = Model.of(family, data, fixed | sds, regression=regression)
    shared = (
        links[k].value(baseline[k]) if k in varying else by_name[k][..., :1]
        for k in model.space.names
    )
    coordinates = (
        axis.finite_coordinate(x) for axis, x in zip(model.space.axes, shared, strict=True)
    )
    u = np.concatenate([*coordinates, *(linked[k] - baseline[k] for k in varying)], axis=-1)
    if np.isnan(u).any():
        raise ValueError(
            "The trace gives a parameter a value outside its range, so it is not of this model. "
            "Pass the model that was sampled."
        )
    return model, u


def _predictor(parameter: str, data: LifetimeData) -> LinearPredictor:
    """The linear predictor of a parameter that has only an effect for each row."""
    (parsed,) = Formulas.of(varying={parameter: f"(1|{ROW})"}).parsed.values()
    # A formula cannot be learnt from a single group, which one new unit would be.
    design, _ = Design.learned(parsed, CovariateTable.of_frame(pd.DataFrame({ROW: [0, 1]}), "rows"))
    rows = _Rows([ROW], list(range(len(data))))
    return LinearPredictor(
        parameter, replace(design, groupings=[rows]), np.empty((0, len(data))), data
    )
