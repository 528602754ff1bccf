"""Likelihood-ratio limits of any function of the parameters.

A limit is the value psi at which the corrected signed root r*(psi) equals a normal score z. It is
found by Newton's method along the profile, safeguarded by bisection. A lower limit is minus the
upper limit of minus the function. See "Likelihood-ratio limits" in docs/algorithms.md.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lifedist_pymc.backends.numpy.target import Target
from lifedist_pymc.inference.ml.edges import UNRESOLVED, Maximum
from lifedist_pymc.inference.ml.expansion import Expansion
from lifedist_pymc.inference.ml.profile import Function, Goal, Profile, ProfilePoint
from lifedist_pymc.inference.ml.small_sample import NODES, SMALL_ROOT, Correction
from lifedist_pymc.inference.ml.thresholds import remapped, short_of_poles
from lifedist_pymc.inference.search.peaks import looks_beyond_valleys
from lifedist_pymc.numerics.chunks import chunks
from lifedist_pymc.numerics.newton import Batch

# A search ends with r* this near z. One more step, which is not checked, squares the error.
_TOLERANCE = 1e-3
# A step changes r by at most this.
_LONGEST_STEP = 2.0
# A step below this share of the first one's unit is no movement.
_NO_MOVEMENT = 1e-5
# After _CORRECTED_STEPS, r* - r is held, as its noise could keep a search from ending. After
# _MOST_STEPS, a search is reported as unsettled.
_CORRECTED_STEPS, _MOST_STEPS = 10, 70
# A profile is level for good if, _FAR out in the coordinates, a step gains less than _LEVEL of the
# r that is still wanted. Beyond _OUT_OF_REACH, a curved ridge cannot be followed at all.
_FAR, _LEVEL, _OUT_OF_REACH = 60.0, 0.01, 1000.0
# At this logit, one less a share has five digits left.
_SATURATED = 25.0
# A search with r* this near z goes on, even where its ridge is hard to follow.
_NEARLY_THERE = 0.01
# Another branch of a profile counts if its log-likelihood is higher by this, which is above noise.
_HIGHER = 0.005
# psi itself is on its way to infinity only once it has moved by this many standard errors.
_FAR_IN_PSI = 10.0
# The search for one limit takes about 25 d^2 values of each term. Up to this many limits times
# terms times d^2, that is about a second at most, and the expansion is not tried first.
_QUICK_SEARCH = 1_000_000


class Limits(NamedTuple):
    """By row and z. Where no plausible value is finite, the limit is the infinite estimate."""

    values: np.ndarray
    # The coordinates of the profile at each limit, or the furthest reached if that is infinite.
    points: np.ndarray
    unsettled: np.ndarray


@dataclass
class _Result(Batch):
    """For each search: its last point, its limit, and how it ended."""

    point: ProfilePoint
    limit: np.ndarray
    # Whether r* reached z, and whether the steps ran out.
    converged: np.ndarray
    unsettled: np.ndarray


class RatioLimits:
    """The likelihood-ratio limits of one maximum, for any functions of the parameters.

    The cut of a limit at z is the log-likelihood z^2 / 2 below the maximum. With a rival maximum
    inside it, the limit is the furthest found from either, and then, as at an edge, r is not
    corrected. With a threshold, the search stays short of its pole.
    """

    @np.errstate(all="ignore")
    def __init__(self, target: Target, best: Maximum) -> None:
        self._whole, (self._target, self._best) = target, short_of_poles(target, best)
        self._correction = self._expansion = None
        if best.is_ordinary:
            self._correction = Correction(self._target, self._best)
            self._expansion = Expansion(self._target, self._best, self._correction)

    def is_quick(self, limits: int, cost: int) -> bool:
        """Whether to search for this many limits is quick, if a value takes `cost` terms."""
        terms = limits * (cost + self._target.likelihood.rows)
        return terms * len(self._target.space) ** 2 <= _QUICK_SEARCH

    @np.errstate(all="ignore")
    def __call__(
        self,
        function: Function,
        rows: np.ndarray,
        z: np.ndarray,
        corrected: bool = True,
        cost: int = 1,
    ) -> Limits:
        """Where these rows of the function have r* equal to each z, or r unless `corrected`.

        z is negative for a lower limit. Where a search would be slow, the limits of the `Expansion`
        are taken for the rows that pass its check.
        """
        shape = len(rows), len(z)
        found = Limits(
            np.empty(shape), np.empty((*shape, len(self._best.point))), np.empty(shape, bool)
        )

        def of_target(u: np.ndarray, which: np.ndarray) -> np.ndarray:
            return function(remapped(u, self._target, self._whole), which)

        is_slow = not self.is_quick(len(rows) * len(z), cost)
        # The rivals come highest first, so those inside each cut are the first so many.
        falls = self._best.loglik - np.array([loglik for loglik, _ in self._best.rivals])
        inside = (falls[:, None] < z**2 / 2).sum(axis=0)
        for count in np.unique(inside):
            these = self._limits(of_target, rows, z[inside == count], count, corrected, is_slow)
            for whole, part in zip(found, these, strict=True):
                whole[:, inside == count] = part
        return found._replace(points=remapped(found.points, self._target, self._whole))

    def _limits(
        self,
        function: Function,
        rows: np.ndarray,
        z: np.ndarray,
        n_rivals: int,
        corrected: bool,
        is_slow: bool,
    ) -> Limits:
        """The limits at values of z whose cuts all hold the same `n_rivals` rival maxima."""
        best, expansion, d = self._best, self._expansion, len(self._best.point)
        shape, left = (len(rows), len(z)), np.arange(len(rows))
        found = Limits(np.empty(shape), np.empty((*shape, d)), np.zeros(shape, bool))
        many_failures = bool(expansion and expansion.has_many_failures)
        if expansion and expansion.is_worth_trying and (is_slow or many_failures) and not n_rivals:
            found.values[:], found.points[:], passed = expansion.limits(
                function, rows, z, corrected
            )
            left = left[~passed.all(axis=1)]
        # With very many failures, no second branch comes near an ordinary maximum.
        has_other_peaks = looks_beyond_valleys(self._target) or bool(best.rivals)
        may_branch = (has_other_peaks and not many_failures) or not best.is_ordinary
        correction = self._correction if corrected and not n_rivals else None
        origins = np.array([best.point, *(point for _, point in best.rivals[:n_rivals])])
        for some in (left[part] for part in chunks(len(left), len(z) * d**2)):
            profile = Profile(self._target.compiled(), best, function, correction)
            searched = _searched(profile, origins, rows[some], z, may_branch)
            found.values[some], found.points[some], found.unsettled[some] = searched
        return found


def _searched(
    profile: Profile, origins: np.ndarray, rows: np.ndarray, z: np.ndarray, may_branch: bool
) -> Limits:
    """The furthest limit of each row at each z, by a search from each maximum in `origins`."""
    correction = profile.correction
    integrates = correction is not None and correction.can_be_integrated
    scores = np.append(z, NODES if integrates else [])
    shape = len(origins), len(rows), len(scores)
    origin, row, score = (index.ravel() for index in np.indices(shape))
    goal, first = profile.start(rows[row], scores[score], origins[origin])
    result = _search(profile, goal, first, may_branch)
    if correction and integrates:
        _solve_again_with_exact_scores(profile, correction, goal, result, z)

    searches = np.arange(len(row)).reshape(shape)[..., : len(z)]
    furthest = np.take_along_axis(searches, result.limit[searches].argmax(axis=0)[None], 0)[0]
    values, points = (goal.sign * result.limit)[furthest], result.point.peak.point[furthest]
    return Limits(values, points, result.unsettled[searches].any(axis=0))


def _search(profile: Profile, goal: Goal, first: ProfilePoint, may_branch: bool) -> _Result:
    """Find the limit of each search in `goal` along the profile, from its `first` point.

    If the profile `may_branch`, so that the constrained likelihood has several maxima, each limit
    is then re-maximised from other starts, and solved again from any that is higher.
    """
    count = len(goal.z)
    result = _Result(first, goal.estimate.copy(), np.zeros(count, bool), np.zeros(count, bool))
    wanted = np.isfinite(first.psi) & (goal.estimate < np.inf)
    result[wanted] = _solve(profile, goal[wanted], first[wanted])

    finite = np.flatnonzero(wanted & np.isfinite(result.limit))
    if finite.size and may_branch:
        point, gain = profile.from_other_starts(goal[finite], result.point[finite])
        higher = gain > _HIGHER
        result[finite[higher]] = _solve(profile, goal[finite[higher]], point[higher])
    return result


def _solve(profile: Profile, goal: Goal, point: ProfilePoint) -> _Result:
    """Solve r*(psi) = z from each of these points, by Newton's method within a bracket.

    All searches step together, and each leaves when `_outcome` says that it has ended.
    """
    count = len(goal.z)
    active, unsettled = np.arange(count), np.ones(count, bool)
    result = _Result(point[active], point.psi.copy(), ~unsettled, unsettled)
    # The values of psi that are known to be inside and outside the limit.
    bracket = np.tile([-np.inf, np.inf], (count, 1))
    is_inside = (point.r > SMALL_ROOT) & (point.r_star < goal.z)
    bracket[is_inside, 0] = point.psi[is_inside]
    step = _newton_step(goal, point, point, bracket)
    for iteration in range(_MOST_STEPS):
        if not active.size:
            break
        last, point = point, profile.after_step(goal, point, step, iteration <= _CORRECTED_STEPS)
        bracket = _narrowed(bracket, point.psi, point.r_star < goal.z)
        step = _newton_step(goal, last, point, bracket)
        result[active] = found = _outcome(profile, goal, last, point, bracket, step)
        going = found.unsettled
        active, goal, point = active[going], goal[going], point[going]
        bracket, step = bracket[going], step[going]
    return result


def _narrowed(bracket: np.ndarray, psi: np.ndarray, is_inside: np.ndarray) -> np.ndarray:
    """The bracket (inside, outside) of each limit, with psi as the end on its own side.

    An old end that psi contradicts came from another branch of the profile, and is dropped.
    """
    low, high = bracket.T
    inside = psi, np.where(high > psi, high, np.inf)
    outside = np.where(low < psi, low, -np.inf), psi
    return np.where(is_inside, inside, outside).T


def _newton_step(
    goal: Goal, last: ProfilePoint, point: ProfilePoint, bracket: np.ndarray
) -> np.ndarray:
    """The next change in psi: Newton's step, (z - r*) d psi / d r*.

    If that would leave the bracket or nearly so, it is the step to the bracket's middle.
    """
    rise = point.r - last.r
    is_measured = (np.abs(rise) > 1e-4) & (np.abs(last.r) > SMALL_ROOT)
    # d r* / d r is near 1, and a secant is trusted only that far.
    slope = np.where(is_measured, (point.r_star - last.r_star) / rise, 1.0).clip(0.3, 2.0)
    longest = _LONGEST_STEP * point.step_unit(goal)
    step = np.clip((goal.z - point.r_star) / slope * point.dpsi_dr, -longest, longest)
    low, high = bracket.T - point.psi
    is_safe = ~np.isfinite(high - low) | (0.9 * low < step) & (step < 0.9 * high)
    return np.where(is_safe, step, 0.5 * (low + high))


def _outcome(
    profile: Profile,
    goal: Goal,
    last: ProfilePoint,
    point: ProfilePoint,
    bracket: np.ndarray,
    step: np.ndarray,
) -> _Result:
    """The stopping rule. A search that is to go on is `unsettled`, with its psi as the limit."""
    converged = np.abs(goal.z - point.r_star) < _TOLERANCE
    # psi has reached a maximum of its own, or the profile jumps here.
    stuck = np.abs(step) < _NO_MOVEMENT * goal.first_dpsi_dr
    unbounded = _is_unbounded(profile, goal, last, point)
    # From an estimate of -inf, it may be that no finite value is plausible.
    never_inside = (goal.estimate == -np.inf) & (bracket[:, 0] == -np.inf) & ~converged
    never_inside &= stuck | (np.abs(point.r - last.r) < _TOLERANCE)
    limit = np.select(
        [unbounded, never_inside, converged], [np.inf, -np.inf, point.psi + step], point.psi
    )
    return _Result(point, limit, converged, ~(converged | stuck | unbounded | never_inside))


def _is_unbounded(
    profile: Profile, goal: Goal, last: ProfilePoint, point: ProfilePoint
) -> np.ndarray:
    """Whether each search's limit is infinite, which it is in any of three cases.

    1. psi has gone far, and the profile has levelled off with r* still below z.
    2. psi has gone far, and floats can follow the profile no further, with r* still below z.
    3. A point with psi = inf has been seen, whose likelihood is high enough to be inside the limit.
    """
    space, best, peak = profile.target.space, profile.best, point.peak
    shortfall, distance = goal.z - point.r_star, np.abs(peak.point - best.point).max(axis=1)
    # Other parameters may run to an edge while psi itself stays put.
    has_gone_far = point.psi - goal.first_psi > _FAR_IN_PSI * goal.first_dpsi_dr

    is_level = (distance > _FAR) & (np.abs(point.r - last.r) < _LEVEL * shortfall)
    is_level &= point.psi - last.psi > goal.first_dpsi_dr
    is_saturated = (peak.point[:, space.varying_shares] > _SATURATED).any(axis=1)
    levels_off = (is_level | is_saturated | (distance > _OUT_OF_REACH)) & (shortfall > -_TOLERANCE)

    too_thin = (np.abs(peak.curvature).max(axis=1) > UNRESOLVED) & best.is_ordinary
    overflows = space.near_float_limit(peak.point).any(axis=1) & ~peak.converged & (distance > _FAR)
    is_lost = (too_thin | overflows) & (last.r_star < goal.z - _NEARLY_THERE)

    r_at_limit = np.maximum(point.r + shortfall, 0.0)
    infinity_is_inside = point.loglik_at_infinity > best.loglik - r_at_limit**2 / 2
    return has_gone_far & (levels_off | is_lost) | infinity_is_inside


def _solve_again_with_exact_scores(
    profile: Profile, correction: Correction, goal: Goal, result: _Result, z: np.ndarray
) -> None:
    """Replace each row's limits by those at the r* whose tail probability is exactly that of z.

    Each row was solved at z and then at `NODES`, which show how its r* - r varies.
    """
    r, r_star = goal.sign * result.point.r, goal.sign * result.point.r_star
    scores = goal.sign * goal.z
    again: list[int] = []
    for searches in np.arange(len(r)).reshape(-1, len(z) + len(NODES)):
        limits, nodes = searches[: len(z)], searches[len(z) :]
        nodes = nodes[result.converged[nodes] & (np.abs(r[nodes]) > SMALL_ROOT)]
        exact = correction.exact_scores(z, scores[nodes], (r_star - r)[nodes])
        if exact is not None and result.converged[limits].all():
            goal.z[limits] = goal.sign[limits] * exact
            again += list(limits)
    result[again] = _solve(profile, goal[again], result.point[again])
