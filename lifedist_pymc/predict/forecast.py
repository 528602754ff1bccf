"""How many of the units in service will fail, allowing for the fit's uncertainty and for chance."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from lifedist_pymc.data import validation
from lifedist_pymc.data.spans import as_numbers
from lifedist_pymc.families.frozen import Frozen
from lifedist_pymc.families.interface import Cause
from lifedist_pymc.findings import warn
from lifedist_pymc.inference.ml import no_failures
from lifedist_pymc.inference.solution import Inferred, Maximised, Solution
from lifedist_pymc.model.layout import ParameterVector
from lifedist_pymc.model.model import Model
from lifedist_pymc.numerics.chunks import chunks, map_chunks
from lifedist_pymc.numerics.counts import classes_of, count_quantiles, pooled
from lifedist_pymc.predict.fleet import Fleet, FleetLike, fleet_of
from lifedist_pymc.predict.quantity import Quantity, estimate_table, row_by_row
from lifedist_pymc.predict.weighted_values import even_points, weighted_values

# A forecast uses up to 4000 posterior draws, and for a varied fleet as few as 500, to keep to about
# this many failure probabilities.
_MOST_DRAWS, _FEWEST_DRAWS, _MOST_EVALUATIONS = 4000, 500, 20_000_000
# A cause's share is taken as constant in each of this many steps of a period, which are the
# shorter near its start. That is right to about 1e-3, and the causes add up exactly.
_STEPS = 24
# The grid of log hazard ratios on which an expected count is inverted: finest near 0, out to 45.
_LOG_RATIOS = np.sinh(np.linspace(-4.5, 4.5, 361))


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


class Forecast(NamedTuple):
    """One fit's number of failures in each period, and any notes on its reliability."""

    periods: list[FailureCount]
    notes: list[str]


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

    def frame(self, table: np.ndarray, fits: Sequence[Forecast], notes: list[str]) -> pd.DataFrame:
        """The data frame of `forecast`, from each period's (estimate, lower, upper) in `table`.

        The notes of the `fits` are raised as a warning, and listed before `notes`.
        """
        warn(own_notes := [note for fit in fits for note in fit.notes])
        return estimate_table(table, self.labels, own_notes + notes)


@np.errstate(all="ignore")
def of_fit(solution: Solution, request: Periods, fleet: FleetLike) -> Forecast:
    """The predictive distribution of the number of the fleet's failures in each period."""
    units = fleet_of(solution.model, fleet)
    if isinstance(solution, Inferred):
        return Forecast(list(_from_posterior(solution, request.periods, units)), units.notes)
    return _from_maximum(solution, request.periods, units)


def mixture_limits(
    forecasts: Sequence[Forecast], shares: Sequence[float], levels: np.ndarray
) -> np.ndarray:
    """The mean and quantiles of the number of failures, under a mixture of fits' forecasts.

    `shares` are the fits' weights. The result has a row for each period: the weighted mean of the
    fits' estimates, and then the mixture's quantiles at the probabilities `levels`.
    """
    rows = []
    for parts in zip(*(forecast.periods for forecast in forecasts), strict=True):
        sources = [(p.chances, p.counts, w * p.weights) for p, w in zip(parts, shares, strict=True)]
        estimate = np.dot(shares, [p.estimate for p in parts])
        rows.append([estimate, *count_quantiles(sources, levels)])
    return np.array(rows)


def _from_posterior(
    solution: Inferred, periods: list[Period], fleet: Fleet
) -> Iterator[FailureCount]:
    """The posterior predictive distribution of the fleet's number of failures, in each period.

    At each of some equally weighted draws, units fail independently with their own probabilities.
    Units whose probabilities are similar are pooled into classes, each with a binomial count.
    """
    model, per_draw = solution.model, len(fleet.ages) * (1 if periods[0].cause is None else _STEPS)
    n_draws = int(np.clip(_MOST_EVALUATIONS // per_draw, _FEWEST_DRAWS, _MOST_DRAWS))
    points = even_points(solution, n_draws)
    # The units of a grouping that the fleet does not name are all in one new group.
    z = np.random.default_rng([solution.seed, 8]).normal(size=(len(points), len(model.space)))
    for period in periods:
        parts, classes = [], None
        for chunk in chunks(len(points), len(fleet.ages)):
            frozen = _lifetimes(model, fleet, model.space.theta(points[chunk]), list(z[chunk].T))
            chances = _chance_of_failing(frozen, fleet.ages, period)
            classes = classes_of(chances.mean(axis=0)) if classes is None else classes
            chances, counts = pooled(chances, fleet.counts, classes)
            parts.append(chances)
        chances, weights = np.vstack(parts), np.full(len(points), 1 / len(points))
        yield FailureCount(float(weights @ chances @ counts), chances, counts, weights)


def _from_maximum(solution: Maximised, periods: list[Period], fleet: Fleet) -> Forecast:
    """A maximum-likelihood fit's predictive distribution of the failures in each period.

    It is a mixture over the confidence distribution of the expected count. For each value of that
    count, the units' failure probabilities p at the estimate become 1 - (1 - p)^c, with the one
    hazard ratio c that gives it. c is found by interpolation on the grid `_LOG_RATIOS`.
    """

    def chances_at(theta: ParameterVector, period: Period) -> np.ndarray:
        return _chance_of_failing(_lifetimes(solution.model, fleet, theta), fleet.ages, period)

    def expected(row: int, theta: ParameterVector) -> np.ndarray:
        period, size = periods[row], len(fleet.ages)
        return map_chunks(lambda part: chances_at(part, period) @ fleet.counts, theta, size)

    index = pd.Index([float(period.end) for period in periods])
    ranges = [(0.0, float(fleet.counts.sum()))] * len(periods)
    quantity = Quantity("failures", index, row_by_row(expected), ranges)
    (values, weights, notes), found = weighted_values(solution, quantity), []
    for period, means in zip(periods, values, strict=True):
        at_estimate = chances_at(solution.theta, period)
        (chances,), counts = pooled(at_estimate[None], fleet.counts, classes_of(at_estimate))
        cumhazards = -np.log1p(-chances.clip(1e-300, 1 - 1e-16))
        means_on_grid = -np.expm1(-cumhazards * np.exp(_LOG_RATIOS[:, None])) @ counts
        ratios = np.exp(np.interp(np.log(means), np.log(means_on_grid), _LOG_RATIOS))
        scaled = -np.expm1(-cumhazards * ratios[:, None])
        estimate = 0.0 if no_failures.applies(solution.target) else at_estimate @ fleet.counts
        found.append(FailureCount(float(estimate), scaled, counts, weights))
    return Forecast(found, fleet.notes + notes)


def _lifetimes(
    model: Model, fleet: Fleet, theta: ParameterVector, z: Sequence[np.ndarray] = ()
) -> Frozen:
    """The lifetime distributions at each theta, with the fleet's entries on a last axis.

    `z` has a standard normal for each grouping and theta. Times its sd, it is a new group's effect.
    """
    effects = [(theta[g.sd] * own)[:, None] for g, own in zip(model.layout.groups, z, strict=False)]
    return model.unit_family.frozen_at(model.layout.at(theta, fleet.design, effects))


def _chance_of_failing(frozen: Frozen, ages: np.ndarray, period: Period) -> np.ndarray:
    """The probability that a unit that has reached each of the `ages` fails in the period.

    It is (S(age + start) - S(age + end)) / S(age), where S is the survival function of `frozen`.
    For one cause it is summed over short steps, each times the cause's share of the hazard at the
    step's midpoint.
    """
    steps = np.linspace(0, 1, 2 if period.cause is None else _STEPS + 1) ** 2
    offsets = period.start + (period.end - period.start) * steps
    cumhaz_now, total = frozen.cumhazard(ages), 0.0
    before = frozen.cumhazard(ages + period.start) if period.start else cumhaz_now
    for start, end in zip(offsets[:-1], offsets[1:], strict=True):
        after = frozen.cumhazard(ages + end)
        chance = np.exp(cumhaz_now - before) * -np.expm1(np.minimum(before - after, 0.0))
        # A unit whose cumulative hazard has already overflowed fails at once.
        chance = np.where(np.isnan(chance), float(start == 0), chance)
        if period.cause is not None:
            chance = chance * frozen.share_of(period.cause, ages + 0.5 * (start + end))  # type: ignore[attr-defined]
        total, before = total + chance, after
    return np.minimum(total, 1.0)
