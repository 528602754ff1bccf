"""A distribution whose failures have causes."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from lifedist_pymc.families.frozen import Floats, Frozen, RandomState
from lifedist_pymc.families.interface import Cause
from lifedist_pymc.families.moments import Moments, RowIndex


class FrozenRisks(Frozen):
    """Competing risks at given parameter values. Inherited methods describe the first failure.

    Parameters
    ----------
    family : Family
        A family that has causes.
    values : sequence of array_like
        A value for each parameter, in the family's order.

    Examples
    --------
    >>> risks = ld.competing_risks({"a": "exponential", "b": "exponential"})
    >>> print(round(risks.freeze(rate_a=1, rate_b=3).cause_probability("a"), 4))
    0.25
    """

    def cause_hazard(self, x: ArrayLike, cause: Cause) -> Floats:
        """The cause-specific hazard.

        Parameters
        ----------
        x : array_like
            Times.
        cause : str or int
            The cause's label.

        Returns
        -------
        float or ndarray
            The rate of failure from this cause among units that have reached x.
        """
        return self.hazard(x) * self.share_of(self.family.cause_number(cause), x)

    def cause_probability(self, cause: Cause) -> Floats:
        """The probability of ever failing from a cause.

        Parameters
        ----------
        cause : str or int
            The cause's label.

        Returns
        -------
        float or ndarray
            The cumulative incidence at infinity.
        """
        return self.cumulative_incidence(np.inf, cause)

    def cumulative_incidence(self, x: ArrayLike, cause: Cause) -> Floats:
        """The cumulative incidence of a cause.

        Parameters
        ----------
        x : array_like
            Times.
        cause : str or int
            The cause's label.

        Returns
        -------
        float or ndarray
            The probability of failing from this cause by time x.
        """
        return self.incidence_between(0.0, x, cause)

    def incidence_between(self, age: ArrayLike, x: ArrayLike, cause: Cause) -> Floats:
        """Internal: the probability of failing from this cause by x, given survival to the age."""
        return self._integrate(partial(_incidence, self.family.cause_number(cause)), age, x)

    def simulate(
        self, size: int, random_state: RandomState = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw random failure times and their causes.

        Parameters
        ----------
        size : int
            The number of units.
        random_state : int or numpy.random.Generator, optional
            The seed, or the generator to draw from.

        Returns
        -------
        times : ndarray
            The failure times. A unit that never fails has time inf.
        causes : ndarray
            The label of each failure's cause.
        """
        times, causes = self.draw_with_causes(size, np.random.default_rng(random_state))
        assert causes is not None
        return times, causes

    @np.errstate(all="ignore")
    def share_of(self, cause: int, x: ArrayLike) -> np.ndarray:
        """Internal: the chance that a failure at x has the cause with this number."""
        rule = Moments(self.family, self._values)
        inside = np.clip(x, rule.first, rule.last)
        return np.nan_to_num(np.exp(self.family.log_cause_share(cause, inside, *self._values)))

    def causes_at(self, times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        labels = np.array(self.family.causes, dtype=object)
        shares = np.cumsum([self.share_of(k, times) for k in range(len(labels) - 1)], axis=0)
        return labels[(rng.random(np.shape(times)) > shares).sum(axis=0)]


def _incidence(cause: int, rule: Moments, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """The probability of failing from this cause by `stop`, given survival to `start`."""
    family, origin = rule.family, rule.log_cumhazard(start)

    def log_density(x: np.ndarray, rows: RowIndex) -> np.ndarray:
        value = family.log_cause_density(cause, x, *(p[rows] for p in rule.params))
        # NaN is inf - inf, where a cumulative hazard has left the range of floats.
        return np.fmax(value + np.exp(origin[rows]), -np.inf)

    def mass_between(low: np.ndarray, high: np.ndarray, at: float) -> np.ndarray:
        """Failures nearer to an end of the support than floats resolve, shared by hazard."""
        before, after = (np.exp(rule.log_cumhazard(np.minimum(t, stop))) for t in (low, high))
        share = np.exp(family.log_cause_share(cause, np.float64(at), *rule.params))
        return np.nan_to_num(share * np.exp(np.exp(origin) - before) * -np.expm1(before - after))

    cuts = [Moments(f, list(p)).breakpoints() for f, p in family.simple_parts(rule.params)]
    # Far in the tail the parts' quantiles are all behind, and the whole's are slow to find.
    if (long := np.flatnonzero((start[:, 0] > 0) & ~rule.is_short(start, stop))).size:
        cuts.append(np.zeros_like(cuts[0]))
        cuts[-1][long] = rule.take(long).breakpoints(origin[long])
    total = rule.integrate(log_density, start, stop, np.hstack(cuts))
    total += mass_between(start, np.maximum(start, rule.first), rule.first)
    total += mass_between(np.maximum(start, rule.last), start + np.inf, rule.last)
    return np.where(np.isnan(stop), np.nan, np.minimum(total, 1.0))
