"""Lifetime distributions made from others: given survival to an age, and of a population."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike

from lifedist_pymc import math as m
from lifedist_pymc.families.by_cause import FrozenRisks
from lifedist_pymc.families.family import Family
from lifedist_pymc.families.frozen import Frozen
from lifedist_pymc.families.interface import Cause, FamilyInterface
from lifedist_pymc.families.single_cause import acting_alone
from lifedist_pymc.math.elementary import Value
from lifedist_pymc.numerics.chunks import IN_CACHE, chunks


class Survivor(Frozen):
    """The lifetime X given that X > age, whose cumulative hazard is H(x) - H(age) from that age on.

    Times are still counted from new. The methods mean what they do in `Frozen` and `FrozenRisks`.
    Those that follow from H and its inverse, such as sf and ppf, are inherited.
    """

    def __init__(self, frozen: Frozen, age: ArrayLike) -> None:
        """Condition the distribution `frozen` on survival to `age`, and keep log H(age)."""
        super().__init__(frozen.family, list(frozen.params.values()))
        self._frozen, self._age = frozen, np.asarray(age, dtype=float)
        self._log_cumhaz_at_age = frozen.log_cumhazard(self._age)

    def log_cumhazard(self, x: Value) -> np.ndarray:
        """The log cumulative hazard given survival, log(H(x) - H(age)), or -inf up to the age."""
        total = self._frozen.log_cumhazard(np.asarray(x, dtype=float))
        added = total + m.log1mexp(np.minimum(self._log_cumhaz_at_age - total, 0.0))
        return np.where((x <= self._age) | (total == -np.inf), -np.inf, added)

    def time_at(self, log_cumhaz: Value) -> np.ndarray:
        """The time x at which log(H(x) - H(age)) has this value."""
        total = np.logaddexp(self._log_cumhaz_at_age, log_cumhaz)
        return np.maximum(self._frozen.time_at(total), self._age)

    def hazard(self, x: Value) -> np.ndarray:
        """The hazard given survival to the age: the original h(x), and 0 before the age."""
        return np.where(x < self._age, 0.0, self._frozen.hazard(x))

    def logpdf(self, x: Value) -> np.ndarray:
        """The log density given survival, log(f(x) / S(age)), and -inf before the age."""
        logsf = self.logsf(x)
        return np.where(logsf == -np.inf, -np.inf, np.log(self.hazard(x)) + logsf)

    def failure_rate_average(self, x: Value) -> np.ndarray:
        """The mean hazard from the age to x, (H(x) - H(age)) / (x - age), or its limit h(age)."""
        return np.where(x > self._age, self.cumhazard(x) / (x - self._age), self.hazard(x))

    def remaining_life(self, q: Value) -> np.ndarray:
        """The q-quantile of the remaining life X - age, given X > age."""
        return self.ppf(q) - self._age

    def mean(self) -> np.ndarray:
        """The mean life from new, given survival to the age: E[X | X > age]."""
        return self.mean_residual_life(0.0)

    def mean_residual_life(self, x: Value) -> np.ndarray:
        """The mean life left at x, given survival to x and the age: E[X - x | X > max(x, age)]."""
        start = np.maximum(x, self._age)
        return start - x + self._frozen.mean_residual_life(start)

    def rmst(self, horizon: Value) -> np.ndarray:
        """The restricted mean survival time, given survival: E[min(X, horizon) | X > age]."""
        lived = self._frozen.time_alive(self._age, np.maximum(horizon, self._age))
        return np.minimum(horizon, self._age) + lived

    def _integrate(self, integral: Callable[..., np.ndarray], *times: ArrayLike) -> NoReturn:
        """Refuse the inherited mode and higher moments, whose integrals would ignore the age."""
        raise NotImplementedError("This quantity is not available given an age.")

    def cause_hazard(self, x: Value, cause: Cause) -> np.ndarray:
        """The cause-specific hazard, and 0 before the age."""
        return np.where(x < self._age, 0.0, self._frozen.cause_hazard(x, cause))  # type: ignore[attr-defined]

    def cumulative_incidence(self, x: Value, cause: Cause) -> np.ndarray:
        """P(X <= x, from this cause | X > age)."""
        return self._frozen.incidence_between(self._age, np.maximum(x, self._age), cause)  # type: ignore[attr-defined]

    def cause_probability(self, cause: Cause) -> np.ndarray:
        """P(failure from this cause | X > age)."""
        return self.cumulative_incidence(np.inf, cause)


# A cumulative hazard is held below this, so that differences of two are never inf - inf.
_LARGEST = 1e300


class Population(FamilyInterface):
    """The lifetime of a unit drawn from a population: S(x) = sum_j shares[j] S_j(x).

    `members` has the parameters of `unit_family`, each of the shape (points, members) or
    (points, 1), where a point is one value of theta. As a family, the population has one parameter:
    the position of the point.
    """

    def __init__(
        self, unit_family: Family, members: Sequence[np.ndarray], shares: np.ndarray
    ) -> None:
        """Keep the members and their `shares`, which add up to 1, and act as a family.

        `formulas` is empty because a mixture declares no closed forms, so its quantiles are found
        by inverting log H numerically. `log_cumhazard` is assigned because `FamilyInterface`
        declares it as an attribute that holds a function, and not as a method.
        """
        self._unit_family, self._members, self._shares = unit_family, members, shares
        self.name, self.parameters, self.formulas = unit_family.name, ("point",), {}
        self.upper, self.causes = unit_family.upper, unit_family.causes
        self.all_fail = unit_family.all_fail
        self.log_cumhazard = self._log_cumhazard

    def frozen(self) -> Frozen:
        """The population's lifetime distribution, as a batch with an entry for each theta."""
        points = np.arange(len(self._members[0]))
        return (FrozenRisks if self.causes else Frozen)(self, [points])

    def of_one_cause(self, cause: int) -> Population:
        """The same members in the same shares, each with only the cause that has this number."""
        family, positions = acting_alone(self._unit_family, cause)
        return Population(family, [self._members[i] for i in positions], self._shares)

    def _over_members(
        self, function: Callable[..., np.ndarray], x: np.ndarray, point: np.ndarray
    ) -> np.ndarray:
        """Evaluate function(times, *member_parameters) at each pair of a time x and a `point`.

        `point` is the position of a value of theta. The function gets chunks of the pairs, with the
        members on a last axis, and returns a value for each pair.
        """
        shape, size = np.broadcast_shapes(np.shape(x), np.shape(point)), len(self._shares)
        # Times on a last axis that share a point also share the work on its parameters.
        nodes = shape[-1] if np.ndim(point) > 1 and np.shape(point)[-1] == 1 else 1
        times = np.broadcast_to(x, shape).reshape(-1, nodes, 1)
        points = np.broadcast_to(point, shape).reshape(-1, nodes)[:, :1].astype(int)
        results = np.empty(times.shape[:2])
        for some in chunks(len(times), nodes * size, IN_CACHE):
            results[some] = function(times[some], *(p[points[some]] for p in self._members))
        return results.reshape(shape)

    def _pooled(self, log_cumhaz: np.ndarray) -> np.ndarray:
        """log H of the mixture, from the members' log H_j on a last axis.

        H = least - log(sum_j shares[j] exp(least - H_j)), where the least H_j is factored out.
        """
        cumhaz = np.exp(np.broadcast_to(log_cumhaz, (*log_cumhaz.shape[:-1], len(self._shares))))
        least = np.minimum(cumhaz.min(axis=-1), _LARGEST)
        exponents = np.subtract(least[..., None], cumhaz, out=cumhaz)
        failed = -(np.expm1(exponents) @ self._shares)
        excess = -np.log1p(-failed)
        # With most of the members failed, the sum of the survivors' shares is the more exact.
        if (most := failed > 0.5).any():
            excess[most] = -np.log(np.exp(exponents[most]) @ self._shares)
        return np.log(np.where(least < _LARGEST, least + excess, np.inf))

    def _log_cumhazard(self, x: np.ndarray, point: np.ndarray) -> np.ndarray:
        """The mixture's log H(x) = log(-log S(x)), at the theta whose position is `point`."""
        of_member = self._unit_family.log_cumhazard
        return self._over_members(lambda *row: self._pooled(of_member(*row)), x, point)

    def log_cumhazard_at_end(self, *params: np.ndarray) -> np.ndarray | float:
        """log H at the end of the support, which is finite if some units never fail."""
        if self.all_fail:
            return np.inf

        def at_end(x: np.ndarray, *values: np.ndarray) -> np.ndarray:
            return self._pooled(self._unit_family.log_cumhazard_at_end(*values) + x)

        return self._over_members(at_end, np.zeros(()), *params)

    def _log_hazard(self, cause: int | None, x: np.ndarray, point: np.ndarray) -> np.ndarray:
        """The mixture's log hazard at x, for the cause with this number, or for all if None.

        h(x) = sum_j shares[j] S_j(x) h_j(x) / sum_j shares[j] S_j(x), the mean hazard of the
        members that survive to x. `point` is the position of the value of theta.
        """

        def among_survivors(*row: np.ndarray) -> np.ndarray:
            log_cumhaz, log_hazard = self._unit_family.differentiate(*row)
            if cause is not None:
                log_hazard = log_hazard + self._unit_family.log_cause_share(cause, *row)
            cumhaz = np.minimum(np.exp(log_cumhaz), _LARGEST)
            alive = np.exp(cumhaz.min(axis=-1, keepdims=True) - cumhaz) * self._shares
            rates = np.where(alive > 0, alive * np.exp(log_hazard), 0.0)
            return np.log(rates.sum(axis=-1) / alive.sum(axis=-1))

        return self._over_members(among_survivors, x, point)

    def differentiate(self, x: np.ndarray, *params: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mixture's log cumulative hazard and log hazard at x. `params` is (point,)."""
        return self._log_cumhazard(x, *params), self._log_hazard(None, x, *params)

    def log_cause_share(self, cause: int, x: np.ndarray, *params: np.ndarray) -> np.ndarray:
        """The log probability that a failure at x has this cause."""
        return self._log_hazard(cause, x, *params) - self._log_hazard(None, x, *params)

    def log_cause_density(self, cause: int, x: np.ndarray, *params: np.ndarray) -> np.ndarray:
        """The log density of failing at x from this cause: log sum_j shares[j] f_j(x, cause)."""

        def mixed(*row: np.ndarray) -> np.ndarray:
            # NaN is inf - inf, where a cumulative hazard has left the range of floats.
            densities = np.exp(np.fmax(self._unit_family.log_cause_density(cause, *row), -np.inf))
            return np.log((densities * self._shares).sum(axis=-1))

        return self._over_members(mixed, x, *params)
