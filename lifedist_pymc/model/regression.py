"""A model's linear predictors: for the effect, and for any parameters. There may be none."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from lifedist_pymc.arguments import one_of
from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.errors import DataError
from lifedist_pymc.families.effects import EFFECTS
from lifedist_pymc.families.parameter import REAL, SHAPE, Parameter
from lifedist_pymc.formula.basis import Basis
from lifedist_pymc.formula.design import Design, Grouping
from lifedist_pymc.formula.parsing import MOST_COLUMNS, Parsed, parse, too_many_columns
from lifedist_pymc.formula.rows import CovariateTable
from lifedist_pymc.priors.names import unspaced

# The sampler's change of variables holds a dense matrix of these levels.
_MOST_IN_OTHER_GROUPINGS = 2000


@dataclass(frozen=True)
class Formulas:
    """The formulas that the user gave, before any data are read. The effect's is under None."""

    effect: str
    parsed: dict[str | None, Parsed]

    @classmethod
    def of(
        cls,
        formula: str | None = None,
        effect: str = "time",
        varying: Mapping[str, str] | None = None,
    ) -> Formulas:
        """Parse the arguments `formula`, `effect` and `varying` of `fit`.

        `formula` is for the effect on the time, hazard or odds, and `varying` maps a parameter's
        name to its own formula. A formula with no terms, offsets or groups is left out.
        """
        if not isinstance(varying, Mapping | None):
            raise TypeError("varying takes a formula for each parameter, as in {'shape': 'grade'}.")
        texts = {None: "1" if formula is None else formula} | dict(varying or {})
        parsed = {name: parse(text) for name, text in texts.items()}
        kept = {k: p for k, p in parsed.items() if p.terms or p.offsets or p.groups}
        return cls(one_of(effect, "effect", EFFECTS), kept)

    @property
    def columns(self) -> list[str]:
        """The columns of the data that the formulas read."""
        return list(dict.fromkeys(k for parsed in self.parsed.values() for k in parsed.columns))

    @property
    def has_groups(self) -> bool:
        """Whether any formula has a group effect, such as (1 | batch)."""
        return any(parsed.groups for parsed in self.parsed.values())

    def on(self, data: LifetimeData, priors: object = None) -> Regression:
        """The formulas' linear predictors, with factor levels and spline knots from these data.

        Too many columns or groups are refused. So is a constant or collinear column, unless the
        user's `priors` or fixed values name its coefficient.
        """
        predictors = tuple(
            LinearPredictor(name, *Design.learned(parsed, CovariateTable.of_data(data)), data)
            for name, parsed in self.parsed.items()
        )
        if (count := sum(len(p.names) for p in predictors)) > MOST_COLUMNS:
            raise too_many_columns(f"The formulas make {count:,} columns")
        regression = Regression(self.effect if None in self.parsed else None, predictors)
        named = {unspaced(name) for name in priors} if isinstance(priors, Mapping) else set()
        regression.require_identified([k for k in regression.coefficients if unspaced(k) in named])
        levels = sorted(len(grouping.levels) for grouping in regression.groupings)
        if sum(levels[:-1]) > _MOST_IN_OTHER_GROUPINGS:
            raise DataError(
                f"Beside the largest, the group effects have {sum(levels[:-1]):,} levels, and the "
                f"limit is {_MOST_IN_OTHER_GROUPINGS:,}. Leave one out."
            )
        return regression


@dataclass(frozen=True, eq=False)
class LinearPredictor:
    """One formula's design matrix on the data's rows. It is the effect's if `parameter` is None."""

    parameter: str | None
    design: Design
    # With a row for each of its columns, and a last one for any offset.
    matrix: np.ndarray
    data: LifetimeData
    _bases: dict[bool, Basis] = field(default_factory=dict)

    @classmethod
    def on(cls, parameter: str | None, design: Design, data: LifetimeData) -> LinearPredictor:
        """The predictor that a design already learnt gives on the rows of `data`.

        `parameter` names the parameter that it moves, or is None for the effect.
        """
        return cls(parameter, design, design.matrix(CovariateTable.of_data(data)), data)

    @property
    def prefix(self) -> str:
        """The start of its coefficients' names: "shape~" for shape's, "" for the effect's."""
        return "" if self.parameter is None else f"{self.parameter}~"

    @cached_property
    def names(self) -> list[str]:
        """The names of this predictor's coefficients, such as load or shape~load."""
        return [self.prefix + name for name in self.design.names]

    def sd_name(self, grouping: Grouping) -> str:
        """The name of the sd of a grouping's effects, such as sd(batch) or shape~sd(batch)."""
        return f"{self.prefix}sd({grouping.name})"

    @cached_property
    def levels(self) -> list[np.ndarray]:
        """For each grouping, the group of each row of the data, as a position among its levels."""
        table = CovariateTable.of_data(self.data)
        return [grouping.positions(table) for grouping in self.design.groupings]

    def basis(self, centred: bool) -> Basis:
        """The map from this predictor's columns to ones orthonormal over the weighted rows.

        If `centred`, the columns' means are subtracted first. The map depends on no family or
        prior, so it is computed once.
        """
        if centred not in self._bases:
            self._bases[centred] = Basis.of(self.matrix, self.data.mass, self.names, centred)
        return self._bases[centred]


@dataclass(frozen=True)
class Regression:
    """A model's linear predictors on one data set.

    `effect` is "time", "hazard" or "odds", which the first predictor's e^eta multiplies. It is None
    if there is no such predictor. Each other predictor moves one parameter.
    """

    effect: str | None = None
    predictors: tuple[LinearPredictor, ...] = ()

    @property
    def coefficients(self) -> list[str]:
        """The names of the coefficients of all the linear predictors, in order."""
        return [name for predictor in self.predictors for name in predictor.names]

    @property
    def effect_coefficients(self) -> list[str]:
        """The names of the coefficients of the effect on the time, hazard or odds."""
        return [name for predictor in self.effect_alone.predictors for name in predictor.names]

    @property
    def groupings(self) -> list[Grouping]:
        """The grouping factors of all the linear predictors' group effects, in order."""
        return [grouping for p in self.predictors for grouping in p.design.groupings]

    @property
    def specs(self) -> dict[str, Parameter]:
        """By name, the range of each coefficient (real), then of each group sd (positive)."""
        sds = (p.sd_name(grouping) for p in self.predictors for grouping in p.design.groupings)
        return dict.fromkeys(self.coefficients, REAL) | dict.fromkeys(sds, SHAPE)

    @property
    def covariates(self) -> list[str]:
        """The columns of the data that the formulas read, other than those of groups."""
        return list(dict.fromkeys(k for p in self.predictors for k in p.design.covariates))

    @property
    def columns(self) -> list[str]:
        """Every column of the data that the formulas read, those of groups too."""
        of_groups = (name for grouping in self.groupings for name in grouping.columns)
        return list(dict.fromkeys([*self.covariates, *of_groups]))

    @property
    def varying(self) -> list[str]:
        """The names of the family's parameters that have a linear predictor of their own."""
        return [p.parameter for p in self.predictors if p.parameter]

    def require_identified(self, known: Collection[str]) -> None:
        """Raise DataError unless the data can tell apart the coefficients that are not `known`.

        A coefficient is known if the user fixed it, or gave it a proper prior.
        """
        for p in (p for p in self.predictors if p.basis(centred=True).dependences):
            rest = [j for j, name in enumerate(p.names) if name not in known]
            basis = Basis.of(p.matrix[rest], p.data.mass, [p.names[j] for j in rest], centred=True)
            if basis.dependences:
                raise DataError(
                    f"{basis.dependences[0]}. If its coefficient is known, fix that by name, or "
                    "give it a proper prior of your own in a Bayesian fit."
                )

    def lines(self) -> list[str]:
        """Each linear predictor's formula as a line of text, such as "time ~ load"."""
        return [f"{p.parameter or self.effect} ~ {p.design.text}" for p in self.predictors]

    def on(self, data: LifetimeData) -> Regression:
        """The same linear predictors on other data, keeping their factor levels and knots."""
        rebuilt = (LinearPredictor.on(p.parameter, p.design, data) for p in self.predictors)
        return Regression(self.effect, tuple(rebuilt))

    @cached_property
    def without_groups(self) -> Regression:
        """The same linear predictors with their group effects removed."""
        ungrouped = (replace(p, design=replace(p.design, groupings=[])) for p in self.predictors)
        return Regression(self.effect, tuple(ungrouped))

    @property
    def effect_alone(self) -> Regression:
        """The regression with only the effect's linear predictor, and none for a parameter."""
        return Regression(self.effect, tuple(p for p in self.predictors if p.parameter is None))

    def to_json(self) -> dict[str, Any] | None:
        """The effect and each predictor's design as JSON data, or None with no predictors."""
        parts = [{"parameter": p.parameter, "design": p.design.to_json()} for p in self.predictors]
        return {"effect": self.effect or "time", "parts": parts} if parts else None

    @classmethod
    def from_json(cls, saved: Mapping[str, Any] | None, data: LifetimeData) -> Regression:
        """The regression that `to_json` saved, with its design matrices rebuilt from `data`."""
        if saved is None:
            return cls()
        predictors = tuple(
            LinearPredictor.on(part["parameter"], Design.from_json(part["design"]), data)
            for part in saved["parts"]
        )
        return cls(saved["effect"] if predictors[0].parameter is None else None, predictors)


NO_COVARIATES = Regression()
