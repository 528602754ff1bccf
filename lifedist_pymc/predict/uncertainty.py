"""What every answer asks of a solved model, whether by a posterior or by maximum likelihood."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lifedist_pymc.inference.solution import Solution
from lifedist_pymc.model.layout import ParameterVector
from lifedist_pymc.model.model import Model
from lifedist_pymc.predict.quantity import Quantity


class Answer(NamedTuple):
    """For each row of a quantity, its estimate or limits or both, with notes to warn of."""

    table: np.ndarray
    notes: list[str]


@dataclass
class WeightedPoints:
    """Parameter points whose weights give each row of a quantity its distribution.

    That is the posterior, or a confidence distribution, whose p-quantile is the limit that exceeds
    the truth with probability p.

    Attributes
    ----------
    coordinates, weights
        Arrays (rows, points, coordinates) and (rows, points). A first axis of length 1 serves every
        row. Each row's weights add up to 1.
    notes
        Doubts about the limits, to raise as a warning.
    estimates
        Each row's estimate, or None if that is the weighted mean.
    range_ends
        For each row and point, an end of the quantity's range if the point stands for parameters at
        which the quantity is there, and otherwise NaN. None if no point does.
    seed
        For an answer that draws anything further at random.
    """

    model: Model
    quantity: Quantity
    coordinates: np.ndarray
    weights: np.ndarray
    notes: list[str] = field(default_factory=list)
    estimates: np.ndarray | None = None
    range_ends: np.ndarray | None = None
    seed: int = 0

    def of_row(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """One row's coordinates and weights."""
        return self.coordinates[row % len(self.coordinates)], self.weights[row % len(self.weights)]

    @cached_property
    def values(self) -> np.ndarray:
        """The quantity at the points, as (rows, points), and within its range."""
        values = self.quantity.at(self.model.space.theta(self.coordinates))
        if self.quantity.ranges:
            values = values.clip(*np.array(self.quantity.ranges).T[..., None])
        ends = self.range_ends
        return values if ends is None else np.where(np.isnan(ends), values, ends)


class Uncertainty[S: Solution](ABC):
    """A solution's estimates, intervals and weighted parameter points, for any quantity.

    Forecasts, comparisons of two fits, averages and bands are built on these alone. `levels` are
    always the probabilities below the two limits, as `levels_of` gives them.
    """

    # What a figure calls the `centre`.
    centre_name: str
    # Whether each row's limits take a search of their own, so that a curve should have few.
    has_costly_limits = False
    # Whether the estimate is at an edge, so that every interval is made to reach it.
    reaches_the_estimate = False

    def __init__(self, solution: S) -> None:
        self.solution, self.model = solution, solution.model

    @abstractmethod
    def estimates(self, quantity: Quantity, **options: Any) -> Answer:
        """A column of each row's estimate. The options are those of `predict`."""

    @abstractmethod
    def intervals(self, quantity: Quantity, levels: np.ndarray, **options: Any) -> Answer:
        """Each row's estimate, lower limit and upper limit. The options are those of `predict`."""

    @abstractmethod
    def limits(self, quantity: Quantity, levels: np.ndarray) -> Answer:
        """Each row's default limits alone, with no note on its estimate."""

    @abstractmethod
    def points(
        self, quantity: Quantity, levels: np.ndarray, most: int | None = None
    ) -> WeightedPoints:
        """Weighted points that give the quantity's limits at these levels, and at milder ones.

        A caller that pays much for each point may ask for about `most` of them.
        """

    @abstractmethod
    def draws(self, count: int) -> np.ndarray:
        """The coordinates over which an estimate is averaged, as rows of equal weight.

        They are about `count` points of a posterior, or the one maximum of a likelihood.
        """

    @abstractmethod
    def central_theta(self) -> ParameterVector:
        """One parameter vector that fits the data well."""

    @abstractmethod
    def band(
        self, quantity: Quantity, levels: np.ndarray, count: int, rough: bool = False
    ) -> np.ndarray:
        """Each row's `centre` and limits, as cheaply as a figure allows.

        A posterior takes `count` draws. If `rough`, the limits may be by the `band_method`.
        """

    def band_method(self, rough: bool) -> str | None:
        """The name of the approximation that `band` makes, if it makes one."""
        return None

    @np.errstate(all="ignore")
    def centre(self, quantity: Quantity, count: int) -> np.ndarray:
        """Each row's maximum-likelihood estimate, or its median over `count` posterior draws."""
        values = quantity.at(self.model.space.theta(self.draws(count)[None]))
        return np.quantile(values, 0.5, axis=1, method="nearest")
