"""Answers derived from the reliability R(t) alone, by SciPy. Nothing here uses the package.

A `Life` has R at each of some points of the parameters: one estimate, or a posterior's draws.
Every answer is an array with a value for each point. One point goes through `quad` and `brentq`,
and several through their vectorised counterparts. Derivatives are by a complex step, which is
exact to rounding, so a formula must take a complex time.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import integrate, optimize, special
from scipy.optimize import elementwise

# The relative error asked of each integral and root.
ACCURACY = 1e-9
# These times stand for 0 and infinity.
EARLIEST, LATEST = 1e-30, 1e30
# Integrals are split in the midst of the tests' lives and beyond most of them, since a steep fall
# within an infinite piece misleads the estimate of the error.
TYPICAL_TIMES = [10.0, 30.0]
# Gauss-Hermite nodes for a new group's effect.
SCORES, SCORE_WEIGHTS = special.roots_hermitenorm(64)


@dataclass(frozen=True)
class Baseline:
    """A textbook model. Its functions take the parameters `p` as a dict, after any time."""

    # -log R(t), since R underflows long before a small power of it does.
    cumhazard: Callable
    # The times at which R is not smooth.
    kinks: Callable = lambda p: []
    # For competing risks, each cause's cumulative hazard.
    causes: dict[str, Callable] = field(default_factory=dict)

    def reliability(self, t, p):
        return np.exp(-self.cumhazard(t, p))


def weibull(suffix=""):
    return Baseline(lambda t, p: (t / p[f"scale{suffix}"]) ** p[f"shape{suffix}"])


def lognormal(suffix=""):
    def cumhazard(t, p):
        return -np.log(special.ndtr((p[f"mu{suffix}"] - np.log(t)) / p[f"sigma{suffix}"]))

    return Baseline(cumhazard)


def cure(base):
    def cumhazard(t, p):
        return -np.log(1 - p["susceptible"] + p["susceptible"] * base.reliability(t, p))

    return Baseline(cumhazard, base.kinks)


def mixture(first, second):
    def cumhazard(t, p):
        share = p["weight_1"]
        return -np.log(share * first.reliability(t, p) + (1 - share) * second.reliability(t, p))

    return Baseline(cumhazard, lambda p: first.kinks(p) + second.kinks(p))


def competing_risks(**causes):
    return Baseline(
        lambda t, p: sum(cause.cumhazard(t, p) for cause in causes.values()),
        lambda p: [kink for cause in causes.values() for kink in cause.kinks(p)],
        {name: cause.cumhazard for name, cause in causes.items()},
    )


def shifted(base):
    def cumhazard(t, p):
        return np.where(t.real > p["threshold"], base.cumhazard(t - p["threshold"], p), 0.0)

    return Baseline(cumhazard, lambda p: [p["threshold"]])


def spline(first, *others):
    """Royston and Parmar's model, with these knots in log time."""
    *inner, last = others

    def cumhazard(t, p):
        z = np.log(t)

        def cube(knot):
            return np.where(z.real > knot, (z - knot) ** 3, 0.0)

        log_cumhazard = p["gamma0"] + p["gamma1"] * z
        for j, knot in enumerate(inner, start=2):
            share = (last - knot) / (last - first)
            basis = cube(knot) - share * cube(first) - (1 - share) * cube(last)
            log_cumhazard = log_cumhazard + p[f"gamma{j}"] * basis
        return np.exp(log_cumhazard)

    return Baseline(cumhazard, lambda p: list(np.exp([first, *others])))


# From the baseline's -log R and e^eta to a unit's R. The time effect acts on the time instead.
EFFECTS = {
    "time": lambda h, ratio: np.exp(-h),
    "hazard": lambda h, ratio: np.exp(-h * ratio),
    "odds": lambda h, ratio: np.exp(-h) / (np.exp(-h) + ratio * (1 - np.exp(-h))),
}


def derivative(function, t):
    step = 1e-30 * t
    return function(t + 1j * step).imag / step


@dataclass(frozen=True)
class Life:
    """The lifetime of a unit drawn from a population, given that it has reached an `age`.

    The `params` and the linear predictor `eta` are arrays of (points, members), and `shares` are
    the members' shares of the population when new. A method's `i` picks the points.
    """

    baseline: Baseline
    effect: str
    params: dict[str, np.ndarray]
    eta: np.ndarray
    shares: np.ndarray
    age: float = 0.0

    def given(self, age):
        return replace(self, age=max(age, self.age))

    @property
    def points(self):
        return np.arange(len(self.eta))

    def _of_members(self, function, t, i):
        """function(t, p) of the baseline, on each member's own clock."""
        clock = np.exp(-self.eta[i]) if self.effect == "time" else 1.0
        params = {name: values[i] for name, values in self.params.items()}
        return function(np.asarray(t)[..., None] * clock, params)

    def _members_alive(self, t, i):
        cumhazards = self._of_members(self.baseline.cumhazard, t, i)
        return EFFECTS[self.effect](cumhazards, np.exp(self.eta[i]))

    def _alive_at_age(self, i):
        return self._members_alive(self.age, i) @ self.shares if self.age else 1.0

    @np.errstate(all="ignore")
    def reliability(self, t, i=...):
        alive = self._members_alive(np.maximum(t, max(self.age, EARLIEST)), i)
        return alive @ self.shares / self._alive_at_age(i)

    @np.errstate(all="ignore")
    def density(self, t, i=..., cause=None):
        """-R'(t). A member's failure has each cause in proportion to the baseline's hazards."""
        time = np.maximum(t, EARLIEST)[..., None]
        densities = -derivative(lambda x: self._members_alive(x[..., 0], i), time)
        if cause is not None:
            hazards = {
                name: derivative(lambda x, h=h: self._of_members(h, x[..., 0], i), time)
                for name, h in self.baseline.causes.items()
            }
            densities = densities * hazards[cause] / sum(hazards.values())
        # NaN is 0 times infinity, long after a member's R has underflowed.
        total = np.where(np.isnan(densities), 0.0, densities) @ self.shares
        return np.where(t < self.age, 0.0, total / self._alive_at_age(i))

    def kinks(self):
        """The times at which R is not smooth, as (points, any number)."""
        stretch = np.exp(self.eta) if self.effect == "time" else np.ones_like(self.eta)
        times = [kink * stretch for kink in self.baseline.kinks(self.params)]
        return np.unique(np.hstack([np.full((len(self.eta), 1), self.age), *times]), axis=1)


def integral(function, start, end, kinks):
    """The integral of function(t, i) at each point i, taken piece by piece between its `kinks`."""
    others = np.tile([start, *TYPICAL_TIMES, end], (len(kinks), 1))
    edges = np.unique(np.sort(np.hstack([kinks, others]).clip(start, end)), axis=1)
    lows, highs = edges[:, :-1], edges[:, 1:]
    if len(kinks) == 1:
        pieces = [
            integrate.quad(function, low, high, args=(0,), epsabs=1e-14, epsrel=ACCURACY)[0]
            for low, high in zip(lows[0], highs[0], strict=True)
        ]
        return np.array([sum(pieces)])
    points = np.arange(len(kinks))[:, None]
    # The rule's estimate of its own error is too hopeful at the coarsest levels.
    found = integrate.tanhsinh(
        function, lows, highs, args=(points,), atol=1e-14, rtol=ACCURACY, minlevel=4
    )
    assert found.success.all(), "the oracle's integral did not converge"
    return found.integral.sum(axis=1)


def reliability(life, t):
    return life.reliability(t)


def cdf(life, t):
    return 1 - life.reliability(t)


def cumhazard(life, t):
    return -np.log(life.reliability(t))


def density(life, t):
    return life.density(t)


def hazard(life, t):
    return life.density(t) / life.reliability(t)


def quantile(life, q):
    """The time by which the share q has failed, which is infinite if fewer ever do."""
    alive = 1 - np.broadcast_to(q, life.points.shape)

    def excess(log_time, i):
        return life.reliability(np.exp(log_time), i) - alive[i]

    bracket, times = np.log([EARLIEST, LATEST]), np.full(len(life.points), np.inf)
    reached = life.points[excess(bracket[1], life.points) < 0]
    if len(reached) == 1:
        times[reached] = np.exp(optimize.brentq(excess, *bracket, args=(reached[0],)))
    elif len(reached):
        times[reached] = np.exp(elementwise.find_root(excess, tuple(bracket), args=(reached,)).x)
    return times


def median(life):
    return quantile(life, 0.5)


def remaining_life(life, q):
    return quantile(life, q) - life.age


def rmst(life, horizon):
    return integral(life.reliability, 0.0, horizon, life.kinks())


def mean(life):
    if (life.reliability(LATEST) > ACCURACY).all():
        return np.full(len(life.points), np.inf)
    return rmst(life, np.inf)


def mean_residual_life(life, t):
    return mean(life.given(t)) - t


def cumulative_incidence(life, t, cause):
    return chance_of_failing(life, 0.0, t, cause)


def chance_of_failing(life, start, end, cause=None):
    """The chance of a failure between two ages, from one cause or any."""
    if cause is None:
        return life.reliability(start) - life.reliability(end)
    return integral(lambda t, i: life.density(t, i, cause), start, end, life.kinks())


def outlasts(first, second):
    """P(X > Y), point by point. Of two units that never fail, neither outlasts the other."""

    def integrand(t, i):
        return second.density(t, i) * first.reliability(t, i)

    return integral(integrand, 0.0, np.inf, np.hstack([first.kinks(), second.kinks()]))
