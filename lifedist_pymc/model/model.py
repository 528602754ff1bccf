"""The model: a family, its data, any linear predictors, and priors on the unknowns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from lifedist_pymc.data.description import typical_time
from lifedist_pymc.data.display import headline
from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.families.family import Family
from lifedist_pymc.families.frozen import Frozen
from lifedist_pymc.families.quantities import point_named
from lifedist_pymc.families.registry import own_parts
from lifedist_pymc.model.layout import Layout, ParameterVector, RowIndex
from lifedist_pymc.model.regression import NO_COVARIATES, Regression
from lifedist_pymc.model.rows import pointwise
from lifedist_pymc.model.space import Space, StatedQuantity
from lifedist_pymc.priors.names import Names
from lifedist_pymc.priors.sets import PriorSet


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A family, data, linear predictors and priors: what is fitted, with no means of fitting it.

    Its log density is the log priors plus `log_term` of each row.
    """

    family: Family
    data: LifetimeData
    # For maximum likelihood, this holds only the fixed values.
    priors: PriorSet
    # The size of a lifetime, which sets the unit of the coordinates.
    typical_time: float
    regression: Regression = NO_COVARIATES
    # These two change only the coordinates: other ranges for some unknowns, and unknowns that
    # stay in the user's terms although they have no prior.
    narrowed: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    stated: frozenset[str] = frozenset()

    @classmethod
    def of(
        cls,
        family: Family,
        data: LifetimeData,
        fixed: Mapping[str, float] | None = None,
        time: float | None = None,
        regression: Regression = NO_COVARIATES,
    ) -> Model:
        """A model of the data with no priors, where `fixed` holds some unknowns at given values.

        The names and ranges in `fixed` are checked. `time` is the size of a lifetime, by default
        the data's.
        """
        family, time = family.for_data(data), time or typical_time(data)
        names = Names(family, regression.specs, time)
        fixed = names.keyed(fixed or {})
        for name, value in fixed.items():
            names.require_in_range(name, value)
        priors = PriorSet({name: float(value) for name, value in fixed.items()})
        return cls(family, data, priors, time, regression)

    def with_priors(self, priors: PriorSet) -> Model:
        """A copy of the model whose priors and fixed values are replaced by `priors`."""
        return replace(self, priors=priors)

    def without_priors(self) -> Model:
        """A copy of the model with its fixed values and no priors, as for maximum likelihood."""
        return self.with_priors(PriorSet(self.priors.fixed))

    def freed(self) -> Model:
        """A copy of the model with no priors and no fixed values."""
        return self.with_priors(PriorSet({}))

    def without_groups(self) -> Model:
        """The model without its group effects and their sds' priors, or itself if it has none."""
        if not (sds := {group.sd_name for group in self.layout.groups}):
            return self
        kept = {name: entry for name, entry in self.priors.items() if name not in sds}
        priors = PriorSet(kept, self.priors.defaults - sds)
        return replace(self, regression=self.regression.without_groups, priors=priors)

    def on(self, data: LifetimeData) -> Model:
        """The same model for other data, with the same priors, factor levels and spline knots."""
        return replace(self, data=data, regression=self.regression.on(data))

    @property
    def has_covariates(self) -> bool:
        """Whether the model has a linear predictor: any covariate, offset or group effect."""
        return bool(self.regression.predictors)

    @property
    def names(self) -> Names:
        """The lookup of all that may be fixed or given a prior, with the range of each.

        That is the family's parameters, the coefficients, the groups' sds, and quantities like B10.
        """
        return Names(self.family, self.regression.specs, self.typical_time)

    @cached_property
    def layout(self) -> Layout:
        """The order of the parameter vector theta, and its map to each row's parameters."""
        return Layout(self.family, self.regression, self.typical_time)

    @property
    def unit_family(self) -> Family:
        """The family of one unit's lifetime: with an effect, it takes the linear predictor too."""
        return self.layout.unit_family

    @property
    def is_concave_regression(self) -> bool:
        """Whether covariates only move the location of a log time whose density is log-concave.

        Each row's term is then concave in the coefficients over the spread, and in one over the
        spread, so the likelihood has no second peak.
        """
        return (
            self.family.is_log_concave
            and self.layout.is_centred
            and [block.predictor.parameter for block in self.layout.blocks] == [None]
            and not (self.data.entry.any() or self.data.is_right_truncated)
        )

    def row_parameters(
        self, theta: ParameterVector, rows: RowIndex = slice(None)
    ) -> list[np.ndarray]:
        """The parameters of `unit_family` for these data rows, at the parameter vector theta.

        Each has the shape of an entry of theta, and then a last axis that broadcasts to the rows.
        """
        return self.layout.at(theta, self.layout.design[rows])

    def of_rows(self, theta: ParameterVector, rows: RowIndex = slice(None)) -> Frozen:
        """The lifetime distributions of these rows of the data, at the parameter vector theta.

        The parameters' last axis broadcasts to the rows.
        """
        return self.unit_family.frozen_at(self.row_parameters(theta, rows))

    def of_each_unit(self, theta: ParameterVector) -> Frozen:
        """The lifetime distribution of each unit in the data, at the parameter vector theta.

        Each row is repeated `count` times, and the parameters' last axis broadcasts to those units.
        """
        return self.of_rows(theta, np.repeat(np.arange(len(self.data)), self.data.count))

    def pointwise(self, theta: ParameterVector) -> np.ndarray:
        """The log-likelihood of one unit of each row, times its weight, at theta.

        theta is the parameter vector. The rows are on a last axis. A row's `count` is not applied.
        """
        return pointwise(self.unit_family, self.data, self.row_parameters(theta))

    @cached_property
    def limits(self) -> dict[str, tuple[float, float]]:
        """By name, the (lower, upper) outside which a parameter makes the data impossible.

        A threshold, for example, must be below the first failure. Covariates that move a parameter
        give each row a range of its own, so it has none here. Ranges in `narrowed` override these.
        """
        ends = {} if self.regression.effect == "time" else self.family.limits(self.data)
        return {k: ends[k] for k in ends if k not in self.regression.varying} | dict(self.narrowed)

    @cached_property
    def quantity(self) -> StatedQuantity | None:
        """The life or reliability, such as B10, that has a prior or a fixed value, or else None.

        It comes with the parameter whose place it takes.
        """
        name = self.names.quantity_among(self.priors)
        if name and (point := point_named(name)):
            return StatedQuantity(self.names.implied_by(name, self.priors), point)
        return None

    @cached_property
    def space(self) -> Space:
        """The map between the model's unknowns and the unconstrained coordinates u.

        An unknown's range is its prior's support within the `limits` that the data set, and it is a
        ValueError if they do not overlap. An unknown that the user fixed or gave a prior stays in
        the user's terms, so it is neither centred nor made orthogonal.
        """
        supports = {name: prior.support for name, prior in self.priors.free.items()}
        for name, (lower, upper) in self.limits.items():
            low, high = supports.get(name, (lower, upper))
            if not max(low, lower) < min(high, upper):
                raise ValueError(
                    f"The data need {name} between {lower:g} and {upper:g}, and its prior allows "
                    "no such value. Give it a prior that does."
                )
            supports[name] = max(low, lower), min(high, upper)
        stated = self.stated | set(self.priors) - self.priors.defaults
        if self.quantity:
            # The quantity is the baseline's, and so are all the parameters that it is made from.
            stated |= set(self.family.parameters)
        fixed = self.priors.fixed
        return Space(self.layout, self.typical_time, fixed, supports, stated, self.quantity)

    def prior_lines(self) -> list[str]:
        """The priors and fixed values as lines of text.

        A parameter whose prior applies at the mean covariates is labelled so.
        """
        labels = dict(zip(self.space.names, self.space.labels, strict=True))
        return repr(PriorSet({labels.get(k, k): v for k, v in self.priors.items()})).splitlines()

    def __repr__(self) -> str:
        """The family and a summary of the data, then the formulas and the priors."""
        title = f"{self.family.name} on {headline(self.data, with_covariates=False)}"
        return "\n".join([title, *self.regression.lines(), *self.prior_lines()]).strip()

    def to_record(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """The model for saving: a description that JSON can hold, and the data's arrays by name.

        `from_record` is the inverse. The key "predictors" says whether each of the family's
        parameters is free, fixed, or replaced by a quantity such as B10.
        """
        (columns, about_data), fixed = self.data.to_arrays(), self.priors.fixed
        kinds: dict[str, dict[str, Any]] = {
            name: {"kind": "fixed", "value": fixed[name]} if name in fixed else {"kind": "free"}
            for name in self.family.parameters
        }
        if self.quantity:
            implied, name = self.quantity.implied.name, self.quantity.point.name
            kinds[implied] = {"kind": "quantity", "name": name, "value": fixed.get(name)}
        return {
            "family": self.family.name,
            "own_families": [part.name for part in own_parts(self.family)],
            "predictors": kinds,
            "priors": self.priors.to_json(),
            "default_priors": sorted(self.priors.defaults),
            "data": about_data,
            "typical_time": self.typical_time,
            "regression": self.regression.to_json(),
        }, columns

    @classmethod
    def from_record(
        cls, record: Mapping[str, Any], columns: Mapping[str, np.ndarray], family: Family
    ) -> Model:
        """The model that `to_record` saved as a description, `record`, and the data's `columns`.

        The record only names the family, so the caller supplies it.
        """
        for name, saved in record["predictors"].items():
            if saved["kind"] not in ("free", "fixed", "quantity"):
                raise ValueError(
                    f"This fit's {name} is {saved['kind']!r}, which a later release added. "
                    "Upgrade lifedist_pymc."
                )
        data = LifetimeData.from_arrays(columns, record["data"])
        priors = PriorSet.from_json(record["priors"], record["default_priors"])
        regression = Regression.from_json(record["regression"], data)
        return cls(family, data, priors, record["typical_time"], regression)
