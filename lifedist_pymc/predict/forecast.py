"""How many of the units in service will fail, allowing for the fit's uncertainty and for chance."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from lifedist_pymc.data import validation
from lifedist_pymc.data.spans import as_numbers
from lifedist_pymc.families.by_cause import FrozenRisks
from lifedist_pymc.families.interface import Cause
from lifedist_pymc.findings import warn
from lifedist_pymc.model.layout import ParameterVector
from lifedist_pymc.model.model import Model
from lifedist_pymc.numerics.chunks import chunks, map_chunks
from lifedist_pymc.numerics.counts import classes_of, count_quantiles, pooled
from lifedist_pymc.predict import averaging
from lifedist_pymc.predict.averaging import Component
from lifedist_pymc.predict.fleet import Fleet, FleetLike, fleet_of
from lifedist_pymc.predict.quantity import Quantity, estimate_table, row_by_row
from lifedist_pymc.predict.uncertainty import WeightedPoints

# A forecast uses up to 4000 posterior draws, and for a varied fleet as few as 500, to keep to about
# this many failure probabilities.
_MOST_DRAWS, _FEWEST_DRAWS, _MOST_EVALUATIONS = 4000, 500, 20_000_000
# Units are put in classes by their mean chance of failing at about this many of the points.
_PILOT_POINTS = 32
# Each use of a fit's seed has a random stream of its own.
_NEW_GROUP_STREAM = 8
# Beyond this cumulative hazard, its rise over a period is lost to rounding in an integral. The unit
# then fails at the period's start, from each cause in proportion to its hazard there.
_NO_SURVIVORS = 1e7


class Period(NamedTuple):
    """Failures between two times from now, of the cause with this number, or of any if None."""

    start: float
    end: float
    cause: int | None


class FailureCount(NamedTuple):
    """The distribution of the number of failures in a period, and the `estimate` of its mean.

    With probability weights[i], it is the sum over classes of unit j of independent
    Binomial(counts[j], chances[i, j]).
    """

    estimate: float
    chances: np.ndarray
    counts: np.ndarray
    weights: np.ndarray


class Periods(NamedTuple):
    """The periods to forecast over, and the index of the table, which has a row for each."""

    periods: list[Period]
    labels: pd.Index

    @classmethod
    def of(
        cls,
        model: Model,
        horizons: validation.Values,
        cause: Cause | Sequence[Cause] | None,
        cumulative: bool,
    ) -> Periods:
        """The periods that the arguments of `forecast` ask for, by cause and then by horizon.

        Each ends at one of the `horizons`, which are times from now. It starts now if `cumulative`,
        and otherwise at the horizon before. A `cause` of None counts every failure.
        """
        ends = np.atleast_1d(as_numbers(horizons, model.data.unit))
        if ends.ndim != 1 or not ends.size or not ((ends > 0) & (ends < np.inf)).all():
            raise ValueError("Give the times from now to forecast over, such as [1000, 5000].")
        if not cumulative and (np.diff(ends) <= 0).any():
            raise ValueError(
                "With cumulative=False each time ends a period, so they must increase."
            )
        starts = 0 * ends if cumulative else np.append(0.0, ends[:-1])
        index, causes = pd.Index(ends, name="horizon"), [None]
        if cause is not None:
            if not model.family.causes:
                raise ValueError("cause applies to a competing-risks model.")
            several = isinstance(cause, list | tuple)
            causes = list(map(model.family.cause_number, cause if several else [cause]))  # type: ignore[arg-type]
            if several:
                index = pd.MultiIndex.from_product([cause, index], names=["cause", "horizon"])
        periods = [Period(a, b, k) for k in causes for a, b in zip(starts, ends, strict=True)]
        return cls(periods, index)

    def monotone(self, table: np.ndarray) -> np.ndarray:
        """The table with each interval widened, if need be, so that no limit falls as time goes on.

        A period that holds another has at least its failures. Their limits are found apart, so
        numerical error could put two that are nearly equal out of order.
        """
        start, end, cause = (np.array(column) for column in zip(*self.periods, strict=True))
        holds = (start[:, None] <= start) & (end[:, None] >= end) & (cause[:, None] == cause)
        lower = np.where(holds.T, table[:, 1], np.inf).min(axis=1)
        return np.column_stack([table[:, 0], lower, np.where(holds, table[:, 2], 0).max(axis=1)])


@np.errstate(all="ignore")
def forecast(
    components: Sequence[Component], request: Periods, fleet: FleetLike, levels: np.ndarray
) -> pd.DataFrame:
    """The table of `forecast`: the mean and quantiles of the failures, under a mixture of fits."""
    by_fit, doubts, periods = [], [], request.periods
    for part in components:
        units = fleet_of(part.uncertainty.model, fleet)
        expected = _expected_failures(part.uncertainty.model, units, periods)
        most = int(np.clip(_MOST_EVALUATIONS // expected.cost, _FEWEST_DRAWS, _MOST_DRAWS))
        points = part.uncertainty.points(expected, levels, most)
        by_fit.append([_count(points, row, units, period) for row, period in enumerate(periods)])
        doubts += points.notes

    def quantiles(shares: np.ndarray, at: np.ndarray) -> np.ndarray:
        sources = [
            [(c.chances, c.counts, w * c.weights) for c, w in zip(counts, shares, strict=True) if w]
            for counts in zip(*by_fit, strict=True)
        ]
        return np.array([count_quantiles(own, at) for own in sources])

    limits, notes = averaging.limits_of(components, quantiles, levels, expected.all_labels())
    estimates = averaging.mean_of(
        components, [np.array([c.estimate for c in own]) for own in by_fit]
    )
    table = averaging.with_estimates(estimates, limits, *components)
    table[:, 1:] = np.column_stack([np.ceil(table[:, 1]), np.floor(table[:, 2])])
    warn(dict.fromkeys(doubts))
    return estimate_table(request.monotone(table), request.labels, doubts + notes + units.notes)


def _expected_failures(model: Model, fleet: Fleet, periods: list[Period]) -> Quantity:
    """The fleet's expected number of failures in each period, as a function of theta."""

    def expected(row: int, theta: ParameterVector) -> np.ndarray:
        def of_chunk(part: ParameterVector) -> np.ndarray:
            return _chances(model, fleet, periods[row], part) @ fleet.counts

        return map_chunks(of_chunk, theta, len(fleet.ages))

    return Quantity(
        "failures",
        pd.RangeIndex(len(periods)),
        row_by_row(expected),
        [(0.0, float(fleet.counts.sum()))] * len(periods),
        is_expensive=periods[0].cause is not None,
        labels=[f"the failures by {period.end:g}" for period in periods],
        members=len(fleet.ages),
    )


def _count(points: WeightedPoints, row: int, fleet: Fleet, period: Period) -> FailureCount:
    """The predictive distribution of the failures in a period, which is this row of the `points`.

    At each point, units fail independently with their own probabilities. Units whose probabilities
    are similar are pooled into classes, each with a binomial count.
    """
    model, (coordinates, weights) = points.model, points.of_row(row)
    # The units of a grouping that the fleet does not name share one new group. Its effect is drawn
    # with each point, since integrating it out for each unit would lose their dependence.
    scores = np.random.default_rng([points.seed, _NEW_GROUP_STREAM]).normal(
        size=(len(weights), len(model.space))
    )

    def chances_at(some: slice) -> np.ndarray:
        return _chances(model, fleet, period, model.space.theta(coordinates[some]), scores[some].T)

    pilot = slice(None, None, 1 + len(weights) // _PILOT_POINTS)
    classes = classes_of(np.average(chances_at(pilot), axis=0, weights=weights[pilot] + 1e-300))
    parts = [
        pooled(chances_at(some), fleet.counts, classes)
        for some in chunks(len(weights), len(fleet.ages))
    ]
    chances, counts = np.vstack([part[0] for part in parts]), parts[0][1]
    if points.range_ends is not None:
        shares = points.range_ends[row, :, None] / fleet.counts.sum()
        chances = np.where(np.isnan(shares), chances, shares)
    estimate = weights @ chances @ counts if points.estimates is None else points.estimates[row]
    return FailureCount(float(estimate), chances, counts, weights)


def _chances(
    model: Model,
    fleet: Fleet,
    period: Period,
    theta: ParameterVector,
    scores: Iterable[np.ndarray] = (),
) -> np.ndarray:
    """Each unit's probability of failing in the period, as (points of theta, fleet's entries).

    It is (S(age + start) - S(age + end)) / S(age) or, for one cause, the integral of its density
    over S(age). `scores` has a standard normal for each grouping and point. Times the grouping's
    sd, it is the effect of a new group.
    """
    pairs = zip(model.layout.groups, scores, strict=False)
    effects = [(theta[group.sd] * own)[:, None] for group, own in pairs]
    frozen = model.unit_family.frozen_at(model.layout.at(theta, fleet.design, effects))
    start, end, now = (
        fleet.ages + period.start,
        fleet.ages + period.end,
        frozen.cumhazard(fleet.ages),
    )
    before = frozen.cumhazard(start) if period.start else now
    chances = np.exp(now - before) * -np.expm1(np.minimum(before - frozen.cumhazard(end), 0.0))
    # A unit whose cumulative hazard has already overflowed fails at once.
    chances = np.where(np.isnan(chances), float(period.start == 0), chances)
    if period.cause is None:
        return chances
    assert isinstance(frozen, FrozenRisks)
    of_cause = np.exp(now - before) * frozen.incidence_between(
        start, end, frozen.family.causes[period.cause]
    )
    at_once = chances * frozen.share_of(period.cause, start)
    return np.where(before < _NO_SURVIVORS, np.minimum(of_cause, chances), at_once)
