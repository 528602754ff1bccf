"""The units that an answer is about, and a measure of their lifetimes as a function of theta."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lifedist_pymc.families.frozen import Frozen
from lifedist_pymc.model.layout import DesignRows, Layout, ParameterVector
from lifedist_pymc.numerics.chunks import map_chunks
from lifedist_pymc.predict.distributions import Population
from lifedist_pymc.predict.quantities import Measure
from lifedist_pymc.predict.quantity import Quantity, row_by_row

# A new group's effect is averaged by the trapezoid rule, out to this many sds and in at least this
# many steps. With new groups in several linear predictors the nodes multiply, so each has half.
_REACH, _STEPS = 7.0, 56
# The steps are halved until a unit's log H changes by less than this in one, which leaves an error
# of about exp(-pi^2 / change), or 5e-5. That is done at most this many times.
_LARGEST_CHANGE, _MOST_HALVINGS = 1.0, 4
# The change is measured where 5% have failed, which is reached even if most units never fail.
_EARLY_LOG_CUMHAZARD = -3.0


class Units(NamedTuple):
    """The units that a prediction is about, with a row of the `design` for each.

    With `shares` they are mixed into one population. Without, each is a population of its own.
    """

    layout: Layout
    design: DesignRows
    n_populations: int
    shares: np.ndarray | None

    @property
    def new_groupings(self) -> list[int]:
        """The positions of the groupings in which the units belong to no fitted group."""
        return [k for k, levels in enumerate(self.design.levels) if levels is None]

    @property
    def are_mixtures(self) -> bool:
        """Whether a population's members differ, by their covariates or by a new group."""
        return bool(self.new_groupings) or (self.shares is not None and len(self.shares) > 1)

    @property
    def n_members(self) -> int:
        """About how many `members` a population has."""
        size = 1 if self.shares is None else len(self.shares)
        return size * _STEPS ** min(len(self.new_groupings), 2)

    def members(self, i: int, theta: ParameterVector) -> tuple[list[np.ndarray], np.ndarray]:
        """The members of the i-th population at each point of a flat theta.

        Returns their parameters, each as (points, members), and their weights, which add up to 1. A
        unit in new groups is a member once for each node of a quadrature over the groups' normal
        effects, with its share times the normal density at that node.
        """
        groups, shares = self.layout.groups, np.ones(1) if self.shares is None else self.shares
        # New effects in one linear predictor add up to one normal, which the first stands for.
        by_predictor: dict[int, list[int]] = {}
        for k in self.new_groupings:
            by_predictor.setdefault(groups[k].block.parameter, []).append(k)
        sds = {
            own[0]: np.sqrt(sum(theta[groups[k].sd] ** 2 for k in own))[:, None]
            for own in by_predictor.values()
        }
        fewest = _STEPS // min(max(len(sds), 1), 2)
        rules = [self._scores(i, theta, k, sd, fewest) for k, sd in sds.items()]
        shape = [len(shares), *map(len, rules)]
        unit, *nodes = np.indices(shape).reshape(len(shape), -1)
        effects, weights = [np.zeros(1)] * len(groups), shares[unit]
        for (k, sd), scores, node in zip(sds.items(), rules, nodes, strict=True):
            effects[k] = sd * scores[node]
            weights = weights * np.exp(-0.5 * scores[node] ** 2)
        return self.layout.at(theta, self.design[i + unit], effects), weights / weights.sum()

    @np.errstate(all="ignore")
    def _scores(
        self, i: int, theta: ParameterVector, grouping: int, sd: np.ndarray, fewest: int
    ) -> np.ndarray:
        """Equally spaced normal scores for a new group's effect, in at least `fewest` steps.

        They are close enough for the i-th population's first unit at all but 1% of theta's points.
        """

        def unit_with(effect: np.ndarray) -> Frozen:
            effects = [effect * (k == grouping) for k in range(len(self.layout.groups))]
            params = self.layout.at(theta, self.design[[i]], effects)
            return self.layout.unit_family.frozen_at(params)

        early = unit_with(0 * sd).time_at(np.float64(_EARLY_LOG_CUMHAZARD))
        moved = unit_with(sd * 2 * _REACH / fewest).log_cumhazard(early)
        change = np.quantile(np.nan_to_num(np.abs(moved - _EARLY_LOG_CUMHAZARD)), 0.99)
        halvings = np.clip(np.ceil(np.log2(change / _LARGEST_CHANGE)), 0, _MOST_HALVINGS)
        return np.linspace(-_REACH, _REACH, fewest * 2 ** int(halvings) + 1)

    def distribution(self, i: int, theta: ParameterVector) -> Frozen:
        """The lifetime of a unit drawn from the i-th population, at each point of a flat theta."""
        params, weights = self.members(i, theta)
        if len(weights) > 1:
            return Population(self.layout.unit_family, params, weights).frozen()
        return self.layout.unit_family.frozen_at([values[:, 0] for values in params])

    def in_chunks(self, function: Callable[..., np.ndarray], theta: ParameterVector) -> np.ndarray:
        """Evaluate function(theta) on chunks of points, so (points, members) arrays stay small."""
        return map_chunks(function, theta, self.n_members)


def lifetime_quantity(measure: Measure, units: Units, ages: np.ndarray | None = None) -> Quantity:
    """A measure of the units' lifetimes as a function of theta, given survival to any `ages`.

    The measure's rows are repeated for each population or, if there is one, for each age. So row
    outer * len(measure.index) + inner is the measure's row `inner` for population or age `outer`.
    The result's index is still the measure's own, which `_repeated` extends.
    """
    if measure.name == "remaining_life" and ages is None:
        raise ValueError("remaining_life needs given=, the age that the unit has reached.")
    if measure.name == "mode" and units.are_mixtures:
        raise ValueError(
            "A mix of units may have several modes. Ask for the mode of given units in given "
            "groups, or for the median."
        )
    layout, size = units.layout, len(measure.index)

    def age_of(outer: int | np.ndarray) -> np.ndarray | None:
        return ages[outer] if ages is not None and ages.ndim else ages

    def one_row(method: str, row: int, theta: ParameterVector) -> np.ndarray:
        outer, inner = divmod(row, size)

        def values(part: ParameterVector) -> np.ndarray:
            frozen = units.distribution(outer % units.n_populations, part)
            return measure.of_distribution(frozen, method, inner, age_of(outer))

        return units.in_chunks(values, theta)

    def by_row(method: str, rows: np.ndarray, theta: ParameterVector) -> np.ndarray:
        if units.are_mixtures or measure.causes:
            return row_by_row(partial(one_row, method))(rows, theta)
        # Rows that are single units share one array operation.
        outer, inner = np.divmod(rows[:, None], size)
        params = layout.paired(theta, units.design[outer[:, 0] % units.n_populations])
        frozen = layout.unit_family.frozen_at(params)
        return measure.of_distribution(frozen, method, inner, age_of(outer))

    has_formula = "inverse" in layout.family.formulas and not units.are_mixtures
    quantity = measure.as_quantity(lambda method: partial(by_row, method), has_formula)
    return replace(quantity, members=units.n_members)
