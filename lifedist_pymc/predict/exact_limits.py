"""The two maxima at an edge that have exact limits: no failures, and a threshold at the first."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import special

from lifedist_pymc.inference.ml import no_failures, pivots
from lifedist_pymc.inference.solution import Maximised
from lifedist_pymc.numerics.weighted import systematic_sample
from lifedist_pymc.predict import averaging, confidence_curves
from lifedist_pymc.predict.from_maximum import FromMaximum
from lifedist_pymc.predict.ml_scales import Scale
from lifedist_pymc.predict.quantity import Quantity, is_closed
from lifedist_pymc.predict.uncertainty import Answer, WeightedPoints


def from_maximum(solution: Maximised) -> FromMaximum:
    """A maximum's uncertainty: by an exact method if one applies, or by the likelihood ratio."""
    if no_failures.applies(solution.target):
        return _WithoutFailures(solution)
    if pivots.threshold_at_first_failure(solution.target, solution.best):
        return _ByPivots(solution)
    return FromMaximum(solution)


class _WithoutFailures(FromMaximum):
    """One unknown and no failure: exact bounds, and estimates that are limits at the edge."""

    reaches_the_estimate = True

    def _bounds(self, scale: Scale, rows: np.ndarray, tail: float) -> np.ndarray:
        """For these rows, the limit at the edge and the least and greatest plausible values."""
        target = self.solution.target
        return no_failures.bounds(target, lambda u, i: scale.function(u, rows[i]), len(rows), tail)

    @np.errstate(all="ignore")
    def _estimates(self, quantity: Quantity) -> np.ndarray:
        # Any level that the likelihood reaches has the same edge.
        scale, tail = self._scale(quantity), np.exp(self.solution.best.loglik) / 2
        return scale.back(self._bounds(scale, np.arange(len(quantity.index)), tail)[:, :1])[:, 0]

    def _limits(
        self, scale: Scale, rows: np.ndarray, levels: np.ndarray, corrected: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        ends = np.tile(special.ndtri(levels), (len(rows), 1))
        for side in np.flatnonzero(is_closed(levels)):
            tail = 1 - levels[side] if side else levels[side]
            ends[:, side] = self._bounds(scale, rows, tail)[:, 1 + side]
        return ends, np.zeros(ends.shape, bool)

    def points(
        self, quantity: Quantity, levels: np.ndarray, most: int | None = None
    ) -> WeightedPoints:
        """Points at which the chance of no failure is uniformly distributed."""
        reach = confidence_curves.scores_for(levels)[-1]
        scores = np.linspace(-reach, reach, confidence_curves.POINTS)
        points = no_failures.points_at_chance_of_passing(self.solution.target, special.ndtr(scores))
        weights, estimates = confidence_curves.normal_weights(scores), self._estimates(quantity)
        return WeightedPoints(self.model, quantity, points[None], weights[None], [], estimates)

    def draws(self, count: int) -> np.ndarray:
        return no_failures.at_the_edge(self.solution.target, self.solution.best)[None]


class _ByPivots(FromMaximum):
    """A threshold at the first failure: quantiles over the generalised pivots of `pivots`."""

    reaches_the_estimate = True

    @cached_property
    def _pivots(self) -> pivots.Pivots:
        return pivots.pivotal_points(self.solution.target, self.solution.best)

    @np.errstate(all="ignore")
    def _by_ratio(
        self,
        scale: Scale,
        labels: Sequence[str],
        levels: np.ndarray,
        chosen: np.ndarray,
        corrected: bool = True,
    ) -> Answer:
        if not corrected:
            return super()._by_ratio(scale, labels, levels, chosen, corrected)
        points = self.points(scale.quantity, levels)
        limits = averaging.of_values([points.values], [points.weights])(np.ones(1), levels)
        estimates = np.column_stack([np.asarray(points.estimates)] * 2)
        return Answer(averaging.spanning([limits, estimates]), [])

    def points(
        self, quantity: Quantity, levels: np.ndarray, most: int | None = None
    ) -> WeightedPoints:
        model, points, weights = self._pivots
        if most is not None and most < len(points) / 2:
            points, weights = systematic_sample(points, weights, most), np.full(most, 1 / most)
        estimates = self._estimates(quantity)
        return WeightedPoints(model, quantity, points[None], weights[None], [], estimates)
