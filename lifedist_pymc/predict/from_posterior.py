"""Bayes estimates, credible intervals and weighted points from a posterior."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from lifedist_pymc.arguments import one_of
from lifedist_pymc.findings import warn
from lifedist_pymc.inference.solution import Inferred, thinned
from lifedist_pymc.inference.survey.integral import FINE
from lifedist_pymc.losses import Loss, as_loss
from lifedist_pymc.model.layout import ParameterVector
from lifedist_pymc.numerics.weighted import Marginal, systematic_sample
from lifedist_pymc.predict import bayes_estimates
from lifedist_pymc.predict.bayes_estimates import RowValues, shares_of, shortest_interval
from lifedist_pymc.predict.quantity import Quantity, is_closed
from lifedist_pymc.predict.uncertainty import Answer, Uncertainty, WeightedPoints

# A fit's checks vouch for limits with at least this probability beyond them, as a 99% interval has,
# less a margin for rounding.
_USUAL_TAIL = 0.005 - 1e-9
# Further out, a limit needs this many effective points beyond it, which fix its tail to about 30%.
_FEWEST_BEYOND = 10
# The posterior's mean is compared with about this many draws, to see whether it fits the data.
_RIVAL_DRAWS = 40


class FromPosterior(Uncertainty[Inferred]):
    """Means and quantiles over a posterior's draws, or over the nodes of its integral."""

    centre_name = "posterior median"

    @cached_property
    def _integral(self) -> tuple[np.ndarray, np.ndarray] | None:
        return self.solution.integral(FINE)

    def _points_for(
        self, levels: np.ndarray, expensive: bool
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """The points for limits at these levels, with their weights, or None if they are draws.

        Where the draws are too few for so far a tail, the posterior is integrated instead.
        """
        points, weights = self.solution.weighted_points(expensive)
        if weights is None and _too_few_draws(len(points), levels) and self._integral:
            return thinned(*self._integral) if expensive else self._integral
        return points, weights

    def _rows(
        self, quantity: Quantity, points: np.ndarray, weights: np.ndarray | None, loss: Loss
    ) -> Iterator[RowValues]:
        return bayes_estimates.by_row(self.model.space, quantity, loss, points, weights)

    @np.errstate(all="ignore")
    def estimates(self, quantity: Quantity, loss: str | Loss = "squared") -> Answer:  # type: ignore[override]
        """Each row's Bayes estimate under the loss."""
        loss, points = as_loss(loss), self.solution.weighted_points(quantity.is_expensive)
        estimator = bayes_estimates.Estimator(self.solution, quantity, loss)
        table = [[estimator(row)] for row in self._rows(quantity, *points, loss)]
        return Answer(np.array(table), estimator.notes)

    @np.errstate(all="ignore")
    def intervals(  # type: ignore[override]
        self,
        quantity: Quantity,
        levels: np.ndarray,
        loss: str | Loss = "squared",
        interval: str = "equal_tailed",
    ) -> Answer:
        """Each row's Bayes estimate under the loss, and its "equal_tailed" or "hpd" interval."""
        is_hpd = one_of(interval, "interval", ("equal_tailed", "hpd")) == "hpd"
        if is_hpd and not is_closed(levels).all():
            raise ValueError(
                "A one-sided bound is a quantile of the posterior. Leave out interval=."
            )
        loss, (points, weights) = as_loss(loss), self._points_for(levels, quantity.is_expensive)
        estimator = bayes_estimates.Estimator(self.solution, quantity, loss)
        # The estimate stays that of the fit's own points, whatever the level.
        integrated = weights is not None and self.solution.sample.nodes is None
        table, notes = np.empty((len(quantity.index), 3)), list[str]()
        if integrated:
            table[:, :1], notes = self.estimates(quantity, loss)
        beyond = np.inf
        for row in self._rows(quantity, points, weights, loss):
            if not integrated:
                table[row.number, 0] = estimator(row)
            if is_hpd:
                prob = round(levels[1] - levels[0], 14)
                table[row.number, 1:] = shortest_interval(row.found.values, row.weights, prob)
            else:
                table[row.number, 1:] = Marginal(row.found.values, row.weights).quantile(levels)
            beyond = min(beyond, _points_beyond(row.found.values, row.weights, levels))
        notes = _far_tail_note(beyond, len(points), weights, levels) + notes + estimator.notes
        return Answer(quantity.with_open_side(table, levels), notes)

    def limits(self, quantity: Quantity, levels: np.ndarray) -> Answer:
        table, notes = self.intervals(quantity, levels, "absolute")
        return Answer(table[:, 1:], notes)

    def draws_suffice(self, levels: np.ndarray) -> bool:
        """Whether the fit's own draws reach far enough for limits at these levels."""
        return not _too_few_draws(len(self.solution.sample.flat_draws), levels)

    def points(
        self, quantity: Quantity, levels: np.ndarray, most: int | None = None
    ) -> WeightedPoints:
        """The posterior's draws or nodes, which serve every row."""
        points, weights = self._points_for(levels, quantity.is_expensive or most is not None)
        if most is not None and _tail(levels) >= _USUAL_TAIL:
            points, weights = self.draws(most), None
        shares, seed = shares_of(weights, len(points)), self.solution.seed
        found = WeightedPoints(self.model, quantity, points[None], shares[None], seed=seed)
        if _tail(levels) < _USUAL_TAIL:
            beyond = min(_points_beyond(values, weights, levels) for values in found.values)
            found.notes = _far_tail_note(beyond, len(points), weights, levels)
        return found

    def draws(self, count: int) -> np.ndarray:
        """Thinned draws or, with less noise, a systematic resample of an integral's nodes."""
        points, weights = self.solution.weighted_points()
        if weights is None:
            return points[:: -(-len(points) // count)]
        return systematic_sample(points, weights, count)

    @np.errstate(all="ignore")
    def central_theta(self) -> ParameterVector:
        """The posterior's mean, unless that falls off a ridge or between modes."""
        model, draws = self.model, self.solution.sample.flat_draws
        points = np.vstack([draws.mean(axis=0), draws[:: len(draws) // _RIVAL_DRAWS + 1]])
        logliks = [model.pointwise(model.space.theta(u)) @ model.data.count for u in points]
        heights = np.nan_to_num(logliks, nan=-np.inf)
        return model.space.theta(
            points[0 if heights[0] >= np.median(heights) else heights.argmax()]
        )

    @np.errstate(all="ignore")
    def band(
        self, quantity: Quantity, levels: np.ndarray, count: int, rough: bool = False
    ) -> np.ndarray:
        if _tail(levels) < _USUAL_TAIL:
            table, notes = self.intervals(quantity, levels, "absolute")
            warn(notes)
            return table
        values = quantity.at(self.model.space.theta(self.draws(count)[None]))
        return np.quantile(values, [0.5, *levels], axis=1, method="nearest").T


def _tail(levels: np.ndarray) -> float:
    """The least probability beyond a limit."""
    return float(np.minimum(levels, 1 - levels)[is_closed(levels)].min())


def _too_few_draws(count: int, levels: np.ndarray) -> bool:
    return _tail(levels) < min(_USUAL_TAIL, _FEWEST_BEYOND / count)


def _points_beyond(values: np.ndarray, weights: np.ndarray | None, levels: np.ndarray) -> float:
    """The least effective number of draws or nodes beyond a limit, or inf at a usual level."""
    if (tail := _tail(levels)) >= _USUAL_TAIL:
        return np.inf
    if weights is None:
        return tail * len(values)
    ordered = weights[np.argsort(values)]
    sides = np.array([ordered, ordered[::-1]])[is_closed(levels)]
    beyond = np.where(np.cumsum(sides, axis=1) - sides < tail, sides, 0.0)
    return float((beyond.sum(axis=1) ** 2 / (beyond**2).sum(axis=1)).min())


def _far_tail_note(
    beyond: float, count: int, weights: np.ndarray | None, levels: np.ndarray
) -> list[str]:
    """A note if only `beyond` of these `count` draws or nodes lie beyond a limit, and are few."""
    if beyond >= _FEWEST_BEYOND or (tail := _tail(levels)) >= _USUAL_TAIL:
        return []
    more = f"at least {np.ceil(_FEWEST_BEYOND / tail):,.0f} draws in all"
    kind, remedy = ("draws", more) if weights is None else ("nodes", "a smaller tolerance")
    return [
        f"A limit with a probability of {tail:.2g} beyond it is too far out for these {count:,} "
        f"{kind}, and may be much too near. Lower prob, or fit with {remedy}."
    ]
