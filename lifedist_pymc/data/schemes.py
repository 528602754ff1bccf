"""Censoring schemes: the ways in which a test hides part of its lifetimes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lifedist_pymc.data import validation
from lifedist_pymc.errors import DataError

if TYPE_CHECKING:
    from lifedist_pymc.data.lifetimes import LifetimeData

# The lower and upper end that is observed for each unit.
type Bounds = tuple[np.ndarray, np.ndarray]


class Scheme(ABC):
    """A way of testing units, which decides what is seen of their lifetimes."""

    @abstractmethod
    def _observe(self, times: np.ndarray, rng: np.random.Generator) -> Bounds: ...

    def bounds(self, times: np.ndarray, rng: np.random.Generator) -> Bounds:
        """The lower and upper end that the test records for each of these lifetimes."""
        return self._observe(times, rng)

    def apply(self, times: Any, rng: Any = None, cause: Any = None) -> LifetimeData:
        """What the test records of these lifetimes: a row for each unit, in their order.

        A lifetime may be inf, for a unit that never fails. `cause` holds each unit's label.
        """
        times, cause = validation.aligned({"times": times, "cause": cause})
        times = latent_times(times)
        data = observed(*self._observe(times, np.random.default_rng(rng)), cause)
        return data._replace(scheme=self) if isinstance(self, Plan) else data


def latent_times(times: Any, units: int | None = None) -> np.ndarray:
    times = validation.times(times, "the lifetime", units, endless=True)
    if not len(times):
        raise DataError("There are no lifetimes to censor.")
    return times


def observed(lower: np.ndarray, upper: np.ndarray, cause: Any, **rest: Any) -> LifetimeData:
    from lifedist_pymc.data.lifetimes import LifetimeData

    validation.refuse(lower == np.inf, "the unit never fails, and nothing ends its test.")
    if cause is not None:
        cause = validation.column(cause, "cause", len(lower))
        hidden = np.array(0 if cause.dtype.kind in "iu" else None)
        cause = np.where(upper < np.inf, cause, hidden)
    return LifetimeData.intervals(lower, upper, cause=cause, **rest)


def stopped_at(times: np.ndarray, stop: np.ndarray | float) -> Bounds:
    return np.minimum(times, stop), np.where(times <= stop, times, np.inf)


def inspected_at(times: np.ndarray, visits: np.ndarray) -> Bounds:
    edges = np.concatenate([[0], visits, [np.inf]])
    missed = np.searchsorted(visits, times)
    return edges[missed], edges[missed + 1]


@dataclass(frozen=True)
class TypeI(Scheme):
    """The test ends at time `stop`."""

    stop: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "stop", validation.positive_number(self.stop, "stop"))

    def _observe(self, times: np.ndarray, rng: np.random.Generator) -> Bounds:
        return stopped_at(times, self.stop)


@dataclass(frozen=True)
class TypeII(Scheme):
    """The test ends at a set number of `failures`, or, if it is below 1, at that share of n.

    If too few units ever fail, the test ends at the last failure.
    """

    failures: int | float

    def __post_init__(self) -> None:
        value = validation.positive_number(self.failures, "failures")
        if value == 1 and isinstance(self.failures, float):
            raise DataError("failures=1.0 is ambiguous. Give 1 for one failure, or n for all.")
        value = value if value < 1 else validation.whole_number(value, "failures")
        object.__setattr__(self, "failures", value)

    def _observe(self, times: np.ndarray, rng: np.random.Generator) -> Bounds:
        n = len(times)
        wanted = max(1, int(self.failures * n + 0.5)) if self.failures < 1 else int(self.failures)
        if wanted > n:
            raise DataError(f"The test waits for {wanted} failures, but has only {n} units.")
        first = np.argpartition(times, wanted - 1)[:wanted]
        first = first[times[first] < np.inf]
        upper = np.full(n, np.inf)
        upper[first] = times[first]
        return np.minimum(times, times[first].max() if len(first) else np.inf), upper


@dataclass(frozen=True)
class Progressive(Scheme):
    """At the i-th failure, `removed[i]` running units, chosen at random, are withdrawn.

    If too few units ever fail, the test ends at the last failure.
    """

    removed: Any

    def __post_init__(self) -> None:
        removed = validation.column(self.removed, "removed")
        if not len(removed):
            raise DataError("removed needs a number for each failure, and has none.")
        removed = validation.counts(removed, "removed", len(removed))
        object.__setattr__(self, "removed", tuple(removed.tolist()))

    def _observe(self, times: np.ndarray, rng: np.random.Generator) -> Bounds:
        n, planned = len(times), len(self.removed) + sum(self.removed)
        if n != planned:
            raise DataError(f"The progressive plan is for {planned} units, but there are {n}.")
        lower, upper = np.full(n, np.inf), np.full(n, np.inf)
        running = [True] * n
        # Those still running remain in random order, so one shuffle serves every withdrawal.
        by_lot = (unit for unit in rng.permutation(n).tolist() if running[unit])
        by_age = (unit for unit in np.argsort(times).tolist() if running[unit])
        now = np.inf
        for withdrawn, failing in zip(self.removed, by_age, strict=False):
            if times[failing] == np.inf:
                break
            now = lower[failing] = upper[failing] = times[failing]
            running[failing] = False
            for _, unit in zip(range(withdrawn), by_lot, strict=False):
                lower[unit], running[unit] = now, False
        return np.minimum(lower, now), upper


@dataclass(frozen=True)
class RandomCensoring(Scheme):
    """Each unit leaves at a time drawn from `distribution`, if it has not failed by then."""

    distribution: Any

    def __post_init__(self) -> None:
        if not callable(getattr(self.distribution, "rvs", None)):
            raise DataError(
                "The censoring distribution needs an rvs(size=, random_state=) method, "
                "as a frozen family or a SciPy distribution has."
            )

    def _observe(self, times: np.ndarray, rng: np.random.Generator) -> Bounds:
        drawn = self.distribution.rvs(size=len(times), random_state=rng)
        return stopped_at(
            times, validation.times(drawn, "censoring time", len(times), endless=True)
        )


@dataclass(frozen=True)
class Inspections(Scheme):
    """Units are looked at only at these `times`. Those running at the last are censored."""

    times: Any

    def __post_init__(self) -> None:
        visits = np.unique(validation.times(self.times, "the inspection time"))
        if not visits.any():
            raise DataError("Give at least one inspection time above 0.")
        object.__setattr__(self, "times", tuple(visits[visits > 0].tolist()))

    def _observe(self, times: np.ndarray, rng: np.random.Generator) -> Bounds:
        return inspected_at(times, np.array(self.times))


# The schemes that a data set remembers.
Plan = TypeI | TypeII | Progressive
_PLANS: dict[str, Any] = {"type_i": TypeI, "type_ii": TypeII, "progressive": Progressive}


def to_json(plan: Plan | None) -> dict[str, Any] | None:
    if plan is None:
        return None
    kind = next(name for name, cls in _PLANS.items() if isinstance(plan, cls))
    return {"kind": kind} | {k: list(v) if type(v) is tuple else v for k, v in asdict(plan).items()}


def from_json(saved: dict[str, Any] | None) -> Plan | None:
    if saved is None:
        return None
    return _PLANS[saved["kind"]](**{k: v for k, v in saved.items() if k != "kind"})
