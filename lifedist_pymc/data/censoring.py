"""Censor simulated lifetimes, by a scheme or in the way that a data set was."""

from typing import Any

import numpy as np

from lifedist_pymc.data import checks
from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.data.nonparametric import has_exact_failures, units_from
from lifedist_pymc.data.schemes import (
    Bounds,
    Inspections,
    Progressive,
    RandomCensoring,
    Scheme,
    TypeI,
    TypeII,
    inspected_at,
    latent_times,
    observed,
    stopped_at,
)

__all__ = [
    "Inspections",
    "Progressive",
    "RandomCensoring",
    "Scheme",
    "TypeI",
    "TypeII",
    "censor_like",
]

# Stands for an infinite hazard in sums: no exponential draw reaches it.
_CERTAIN = 100.0


def censor_like(data: LifetimeData, times: Any, rng: Any, cause: Any = None) -> LifetimeData:
    """Censor simulated lifetimes as `data` was. The result has a row for each unit.

    `times` and `cause` hold a value for each unit, in the order of np.repeat(rows, data.count),
    and each time is beyond its unit's entry. Without a `data.scheme` this is the conditional
    bootstrap of Davison and Hinkley (1997). Causes go missing at the rate that they do in `data`.
    """
    rng = np.random.default_rng(rng)
    times = latent_times(times, data.n)
    entry = np.repeat(data.entry, data.count)
    checks.refuse((times <= entry) & (entry > 0), "the simulated lifetime is not beyond entry.")
    if data.scheme is not None:
        lower, upper = data.scheme._observe(times, rng)
    elif has_exact_failures(data):
        lower, upper = stopped_at(times, _ends_of_follow_up(data, times, rng))
    else:
        lower, upper = _inspected(data, times, rng)
    unknown = data.count @ (data.event & (data.cause_index < 0))
    if cause is not None and data.causes and unknown:
        lost = rng.random(data.n) < unknown / data.n_failures
        cause = np.where(lost, np.array(None), checks.column(cause, "cause", data.n))
    result = observed(lower, upper, cause, entry=entry, unit=data.unit, label=data.label)
    if cause is not None:
        result = result._with_causes(data.causes)
    return result._replace(scheme=data.scheme)


def _censoring_times(
    last: np.ndarray,
    censored: np.ndarray,
    entry: np.ndarray,
    count: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Each unit's own censoring time, or a reverse Kaplan-Meier draw from `last` on (maybe inf)."""
    watched = censored & (last > entry)
    times, row = np.unique(last[watched], return_inverse=True)
    leaving = np.bincount(row, count[watched], len(times))
    # At a tie the failure comes first, so that unit had no chance to be censored.
    at_risk = np.where(last > entry, count, 0)
    staying = units_from(last, at_risk, np.nextafter(times, np.inf))
    staying -= units_from(entry, at_risk, times)
    with np.errstate(divide="ignore"):
        total = np.cumsum(np.minimum(np.log1p(leaving / staying), _CERTAIN))
    spent = np.repeat(np.append(0, total)[np.searchsorted(times, last)], count)
    drawn = np.searchsorted(total, spent + rng.exponential(size=len(spent)), side="right")
    return np.where(
        np.repeat(censored, count), np.repeat(last, count), np.append(times, np.inf)[drawn]
    )


def _ends_of_follow_up(
    data: LifetimeData, times: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    last = np.where(data.event, data.upper, data.lower)
    ends = _censoring_times(last, data.right_censored, data.entry, data.count, rng)
    # A unit that would neither fail nor leave is censored when the whole test is over.
    exits = np.minimum(times, ends)
    return np.minimum(ends, exits.max(where=exits < np.inf, initial=last.max()))


def _inspected(data: LifetimeData, times: np.ndarray, rng: np.random.Generator) -> Bounds:
    """Left or interval censoring, with any right censoring."""
    last = np.where(data.event, data.upper, data.lower)
    first_look = data.event & (data.lower == data.entry)
    if (first_look | data.right_censored).all():
        # Current-status data: each unit is looked at once.
        look = np.repeat(last, data.count)
        return np.where(times <= look, 0, look), np.where(times <= look, look, np.inf)
    ends = _ends_of_follow_up(data, times, rng)
    lower, upper = stopped_at(times, ends)
    if (first_look | data.right_censored | data.exact).all():
        # Detection limits: right censoring, seen in a mirror.
        never = np.full(len(data), -np.inf)
        limit = -_censoring_times(-last, first_look, never, data.count, rng)
        below = times <= limit
        return np.where(below, 0, lower), np.where(below, limit, upper)
    before, after = _visits_around(data, times, rng)
    exact_share = data.count @ data.exact / data.n_failures
    monitored = np.where(
        np.repeat(data.event, data.count),
        np.repeat(data.exact, data.count),
        rng.random(data.n) < exact_share,
    )
    # Leaving the test is itself a last inspection.
    kept = monitored | ((times > ends) & (ends <= last[~data.exact].max()))
    after = np.where(after < np.inf, np.minimum(after, ends), np.inf)
    before = np.maximum(before, np.repeat(data.entry, data.count))
    return np.where(kept, lower, before), np.where(kept, upper, after)


def _visits_around(data: LifetimeData, times: np.ndarray, rng: np.random.Generator) -> Bounds:
    """The inspections on either side of each lifetime."""
    spans = data.event & ~data.exact
    lower, upper, count = data.lower[spans], data.upper[spans], data.count[spans]
    visits = np.union1d(data.lower[~data.exact], upper)
    visits = visits[visits > 0]
    before, after = inspected_at(times, visits)
    if (np.searchsorted(visits, lower, side="right") == np.searchsorted(visits, upper)).all():
        return before, after
    # Units had their own schedules. Using everyone's visits would claim too much precision, so
    # each unit attends at a spacing drawn from the observed widths, with a random phase.
    width = rng.choice(upper - lower, size=len(times), p=count / count.sum())
    following = after + width * rng.random(len(times))
    edges = np.append(0, visits)
    attended = edges[np.searchsorted(visits, [following - width, following], side="right")]
    return np.minimum(attended[0], before), np.where(after < np.inf, attended[1], np.inf)
