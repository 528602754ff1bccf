"""Profile likelihoods: of any function of the parameters, and of unknowns held at given values.

See "Likelihood-ratio limits" in docs/algorithms.md, whose symbols these are.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lifedist_pymc.backends.numpy.target import Target
from lifedist_pymc.inference.ml.edges import SAME_LOGLIK, Maximum
from lifedist_pymc.inference.ml.small_sample import SMALL_ROOT, Correction
from lifedist_pymc.inference.search.optimiser import derivatives_of, optimise_holding
from lifedist_pymc.inference.search.starts import scatter
from lifedist_pymc.numerics.differences import gradient_and_hessian
from lifedist_pymc.numerics.newton import FLAT, Batch, Peaks, maximise

# From points (problems, points, dimensions) and each problem's row: a value on the whole line.
# Points with a first axis of length 1 serve every problem.
type Function = Callable[[np.ndarray, np.ndarray], np.ndarray]

# The penalty's curvature over the profile's. Less would miss the value, more would slow Newton.
_PENALTY = 30.0
# From one point to the next, d psi / d r may change by no more than these factors.
_SHRINKAGE, _GROWTH = 0.03, 3.0
# Points from the estimate to the centre of the space. From an edge, these are a few units apart.
_STEPS_INWARDS = 12


@dataclass
class Goal(Batch):
    """For each search: find where psi = `sign` * function(u, `row`) has r* = `z`, above 0."""

    row: np.ndarray
    sign: np.ndarray
    z: np.ndarray
    # psi at the maximum that the search leaves from.
    estimate: np.ndarray
    # psi, and d psi / d r, at its first point.
    first_psi: np.ndarray
    first_dpsi_dr: np.ndarray


@dataclass
class ProfilePoint(Batch):
    """For each search: the maximum of the likelihood among the points with this `psi`."""

    peak: Peaks
    psi: np.ndarray
    # The signed root of the likelihood ratio, and its small-sample correction.
    r: np.ndarray
    r_star: np.ndarray
    dpsi_dr: np.ndarray
    # d u / d psi along the profile.
    tangent: np.ndarray
    # The highest log-likelihood seen so far at a point where psi is +inf.
    loglik_at_infinity: np.ndarray
    # The coordinates of the search's latest point with r* below z.
    last_inside: np.ndarray

    def step_unit(self, goal: Goal) -> np.ndarray:
        """The change in psi that counts as one unit of r in the next step.

        It is d psi / d r, but at most the distance covered, as a level profile would make it huge.
        """
        covered = np.abs(self.psi - goal.first_psi)
        return np.minimum(self.dpsi_dr, np.maximum(goal.first_dpsi_dr, covered))


class Profile:
    """The profile likelihood of each row of a function, found at many points at once."""

    def __init__(
        self, target: Target, best: Maximum, function: Function, correction: Correction | None
    ) -> None:
        self.target, self.best, self._function = target, best, function
        self.correction = correction
        self._derivatives = derivatives_of(target, np.zeros(1, int))

    def psi(self, goal: Goal, u: np.ndarray) -> np.ndarray:
        """The profiled quantity, sign * function(u, row), for each search in `goal`.

        The coordinates u have the shape (searches, d) or (searches, points, d).
        """
        values = goal.sign[:, None] * self._function(u.reshape(len(u), -1, u.shape[-1]), goal.row)
        return values.reshape(u.shape[:-1])

    def signed_root(self, goal: Goal, u: np.ndarray, psi: np.ndarray) -> np.ndarray:
        """r = sign(psi - estimate) sqrt(2 (max log-likelihood - log-likelihood at u))."""
        drop = np.maximum(self.best.loglik - self.target.at(u), 0.0)
        return np.where(psi < goal.estimate, -1.0, 1.0) * np.sqrt(2 * drop)

    def start(self, rows: np.ndarray, z: np.ndarray, u: np.ndarray) -> tuple[Goal, ProfilePoint]:
        """The goals and first points of searches for the limits of these rows at these scores z.

        A negative z asks for a lower limit. Each starts from the local maximum in its row of u.
        Where psi is infinite there, the first point is the likeliest one where it is not, among
        some that are nearby or on the way to the centre of the space.
        """
        peak, unknown = self.best.as_peaks(u), np.full(len(u), np.nan)
        goal = Goal(rows, np.where(z < 0, -1.0, 1.0), np.abs(z), unknown, unknown, unknown)
        goal.estimate = self.psi(goal, u)
        if (lost := ~np.isfinite(goal.estimate)).any():
            spread = np.minimum(np.abs(peak.curvature[0]) ** -0.5, 1.0) * peak.axes[0]
            inwards = np.linspace(u[0], self.target.space.centre, _STEPS_INWARDS)
            nearby = np.vstack([u[0] + scatter(u.shape[1]) @ spread.T, inwards])
            is_finite = np.isfinite(self.psi(goal[lost], np.tile(nearby, (lost.sum(), 1, 1))))
            loglik = np.where(is_finite, self.target.at(nearby), -np.inf)
            peak.point[lost] = nearby[loglik.argmax(axis=1)]
        psi = self.psi(goal, peak.point)
        _, tangent, error = self._gradient_and_tangent(goal, peak)
        # The delta method's standard error, unless that would move a coordinate by more than 1.
        dpsi_dr = np.where(error > 1e-12, error, 0.1)
        dpsi_dr /= np.maximum(1.0, np.abs(tangent).max(axis=1) * dpsi_dr)
        r, none_seen = self.signed_root(goal, peak.point, psi), np.full(len(u), -np.inf)
        goal.first_psi, goal.first_dpsi_dr = psi.copy(), dpsi_dr.copy()
        return goal, ProfilePoint(peak, psi, r, r.copy(), dpsi_dr, tangent, none_seen, u.copy())

    def _gradient_and_tangent(self, goal: Goal, peak: Peaks) -> tuple[np.ndarray, ...]:
        """psi's gradient g, the tangent C g / g'Cg, and sqrt(g'Cg), for the peak's covariance C."""
        gradient = np.nan_to_num(peak.gradient_of(lambda u: self.psi(goal, u)), posinf=0, neginf=0)
        direction = np.matvec(peak.covariance(FLAT), gradient)
        variance = np.vecdot(direction, gradient)
        return gradient, np.nan_to_num(direction / variance[:, None]), np.sqrt(variance)

    def after_step(
        self, goal: Goal, last: ProfilePoint, step: np.ndarray, corrects: bool
    ) -> ProfilePoint:
        """The next point of each profile, at about `last.psi + step`.

        It maximises the penalised likelihood, from the best of three guesses along the tangent.
        Unless `corrects` is true, r* - r is not recomputed and stays as it was.
        """
        penalised = _Penalised(self, goal, last, step)
        shares = np.array([1.0, 0.4, 0.0])[:, None]
        guesses = last.peak.point[:, None] + step[:, None, None] * shares * last.tangent[:, None]
        each = np.arange(len(step))
        start = guesses[each, penalised(guesses, each).argmax(axis=1)]
        peak = self._maximise(penalised, start, 1e-7, like=last.peak)
        # At an edge the likelihood is too level to show a way back to a higher branch.
        if self.best.is_ordinary and (flat := each[peak.curvature[:, 0] < FLAT]).size:
            at_edge = _Penalised(self, goal[flat], last[flat], step[flat])
            for start in np.tile(self.best.point, (len(flat), 1)), last.last_inside[flat]:
                again = self._maximise(at_edge, start, 1e-7)
                higher = again.value > peak.value[flat]
                peak[flat[higher]] = again[higher]
        return self._point_at(penalised, peak, corrects)

    def from_other_starts(self, goal: Goal, last: ProfilePoint) -> tuple[ProfilePoint, np.ndarray]:
        """The profile at `last.psi` found from every known start, and how much higher that is."""
        count, others = len(last.psi), self.best.known_points(self.target.space)
        starts = np.concatenate([last.peak.point[:, None], np.tile(others, (count, 1, 1))], axis=1)
        owner = np.repeat(np.arange(count), 1 + len(others))
        penalised = _Penalised(self, goal[owner], last[owner], 0.0)
        peaks = self._maximise(penalised, np.vstack(list(starts)), 1e-5, objective_ids=owner)
        # Above the maximum there are only spikes.
        is_smooth = self.target.at(peaks.point) < self.best.loglik + SAME_LOGLIK
        values = np.where(is_smooth, peaks.value, -np.inf).reshape(count, -1)
        highest = peaks[np.arange(count) * values.shape[1] + values.argmax(axis=1)]
        point = self._point_at(_Penalised(self, goal, last, 0.0), highest, corrects=True)
        return point, values.max(axis=1) - values[:, 0]

    def _maximise(
        self, penalised: _Penalised, start: np.ndarray, tolerance: float, **options: Any
    ) -> Peaks:
        """Maximise by Newton's method from each start, using any derivatives the model has."""

        def derivatives(u: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            assert self._derivatives is not None
            return penalised.derivatives(u, which, *self._derivatives(u, 0 * which))

        options["derivatives"] = self._derivatives and derivatives
        return maximise(penalised, start, tolerance, iterations=40, **options)

    def _point_at(self, penalised: _Penalised, peak: Peaks, corrects: bool) -> ProfilePoint:
        """The profile's point at each maximum of the penalised likelihood.

        That is a constrained maximum for the psi that it lands on, with the Lagrange multiplier
        stiffness * (aim - psi), and d psi / d r is r over the multiplier.
        """
        goal, last = penalised.goal, penalised.last
        psi = self.psi(goal, peak.point)
        r = self.signed_root(goal, peak.point, psi)
        gradient, tangent, _ = self._gradient_and_tangent(goal, peak)
        correction = last.r_star - last.r
        if self.correction and corrects:
            found = self.correction(r, peak, gradient)
            correction = np.where(np.isnan(found), correction, found)
        multiplier = penalised.stiffness * (penalised.aim - psi)
        by_multiplier = np.where(r * multiplier > 0, r / multiplier, np.inf)
        by_secant = np.abs(psi - last.psi) / np.maximum(np.abs(r - last.r), 1e-12)
        dpsi_dr = np.where(np.abs(r) > SMALL_ROOT, by_multiplier, by_secant)
        dpsi_dr = np.clip(dpsi_dr, _SHRINKAGE * last.dpsi_dr, _GROWTH * last.dpsi_dr)
        r_star = r + correction
        inside = np.where((r_star < goal.z)[:, None], peak.point, last.last_inside)
        return ProfilePoint(peak, psi, r, r_star, dpsi_dr, tangent, penalised.at_infinity, inside)


class _Penalised:
    """The objective l(u) - stiffness (psi(u) - aim)^2 / 2, whose maximum is a step from `last`."""

    def __init__(
        self, profile: Profile, goal: Goal, last: ProfilePoint, step: np.ndarray | float
    ) -> None:
        self._profile, self.goal, self.last = profile, goal, last
        self.stiffness = _PENALTY / last.step_unit(goal) ** 2
        # Beyond the wanted psi by as much as the likelihood is expected to pull it back.
        multiplier = (last.r + step / last.dpsi_dr) / last.dpsi_dr
        self.aim = last.psi + step + multiplier / self.stiffness
        self.at_infinity = last.loglik_at_infinity.copy()

    def __call__(self, u: np.ndarray, which: np.ndarray) -> np.ndarray:
        """The objective at u (searches, points, d), for the searches numbered `which`.

        It also records the highest log-likelihood at any point where psi is infinite.
        """
        loglik, psi = self._profile.target(u), self._profile.psi(self.goal[which], u)
        if (infinite := psi == np.inf).any():
            np.maximum.at(self.at_infinity, which, np.where(infinite, loglik, -np.inf).max(axis=1))
        penalty = 0.5 * self.stiffness[which, None] * (psi - self.aim[which, None]) ** 2
        return np.fmax(loglik - penalty, -np.inf)

    def derivatives(
        self, u: np.ndarray, which: np.ndarray, gradient: np.ndarray, information: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The objective's gradient and minus its Hessian, given those of the log-likelihood."""
        goal, stiffness = self.goal[which], self.stiffness[which, None]
        first, second = gradient_and_hessian(lambda x, i: self._profile.psi(goal[i], x), u)
        miss = (self._profile.psi(goal, u) - self.aim[which])[:, None]
        curvature = first[:, :, None] * first[:, None] + miss[..., None] * second
        return gradient - stiffness * miss * first, information + stiffness[..., None] * curvature


@np.errstate(all="ignore")
def profile_loglik(
    target: Target, best: Maximum, names: Sequence[str], values: np.ndarray, thorough: bool = True
) -> np.ndarray:
    """The highest log-likelihood with these unknowns held at each row of `values`.

    Each search starts where a normal likelihood would have its maximum. A `thorough` one also
    starts from every known maximum and then, as along a curve, from its neighbours' ends.
    """
    space, held = target.space, [target.space.names.index(name) for name in names]
    # In this model the unknowns, as the user knows them, are coordinates that can be held.
    stated = Target(replace(target.model, stated=frozenset(names)), target.likelihood).compiled()

    def highest(starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From starts (rows, starts, dimensions), each row's best end and its log-likelihood."""
        starts = np.where(np.isfinite(starts), starts, stated.space.centre)
        for k, i in enumerate(held):
            starts[..., i] = stated.space.axes[i].coordinate(values[:, k, None])
        flat = starts.reshape(-1, len(space))
        ends, peaks = optimise_holding(stated, flat, np.tile(held, (len(flat), 1)), tolerance=1e-8)
        found = peaks.value.reshape(len(values), -1)
        chosen = np.arange(len(values)), found.argmax(axis=1)
        return ends.reshape(starts.shape)[chosen], found[chosen]

    wanted = np.transpose(
        [space.reported_axes[i].coordinate(x) for i, x in zip(held, values.T, strict=True)]
    )
    jacobian = np.nan_to_num(space.reported_jacobian(best.point)[held])
    crossed = np.nan_to_num(best.covariance) @ jacobian.T
    shifts = (wanted - space.reported(best.point)[held]) @ np.linalg.pinv(jacobian @ crossed)
    starts = (best.point + shifts @ crossed.T)[:, None]
    if thorough or not best.is_ordinary:
        starts = np.concatenate([starts, np.tile(best.known_points(space), (len(values), 1, 1))], 1)
    ends, loglik = highest(stated.space.from_theta(space.theta(starts)))
    for distance in (1, 3) if thorough and not target.model.is_concave_regression else ():
        ends, loglik = highest(np.stack([np.roll(ends, k, 0) for k in (0, distance, -distance)], 1))
    return loglik
