"""The small-sample correction of the likelihood ratio's signed root.

With few failures the signed root r is far from a standard normal. Barndorff-Nielsen's
r* = r + log(q / r) / r is very close to one. Its q compares two parameter values through a local
canonical parameter phi, the derivative of the log-likelihood as the data change (Fraser, Reid and
Wu, 1999). See "The correction" in docs/algorithms.md.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from lifedist_pymc.backends.numpy.target import Target
from lifedist_pymc.data.censoring import ends_at_failures
from lifedist_pymc.data.nonparametric import has_exact_failures
from lifedist_pymc.families.family import Family
from lifedist_pymc.inference.ml.edges import Maximum
from lifedist_pymc.model.layout import DesignRows, ParameterVector
from lifedist_pymc.model.rows import Kind, log_term, row_kinds
from lifedist_pymc.numerics.chunks import IN_CACHE, map_chunks
from lifedist_pymc.numerics.differences import central_difference
from lifedist_pymc.numerics.newton import FLAT, Peaks

# Below this r, the correction and the slope of a profile are 0 / 0.
SMALL_ROOT = 0.1
# The values of r* at which the correction is found in order to integrate it. Two may be missing.
NODES = np.array([-3.4, -2.6, -1.6, -0.6, 0.6, 1.6, 2.6, 3.4])
# A step in log H for derivatives in time. These are differenced again, so it is not tiny.
_TIME_STEP = 1e-3
# phi only feeds a correction, so neighbouring rows beyond this many are pooled.
_MOST_ROWS = 400
# r* - r is of the order of unknowns / sqrt(parameters * failures). More than _LARGEST times that
# comes of a profile that is level or has a shoulder, where the theory fails. It is then held to
# _USUAL times that, which is as much as a Weibull's usually is.
_LARGEST, _USUAL = 2.8, 1.2
# Above this many failures, r* is within 0.02 of a normal score at the 95% limits.
_VERY_FEW = 8
# Integrating refines r*. A change of more than this shows that it has failed.
_LARGEST_REFINEMENT = 0.5
# Beyond this logit, a threshold is within about 1e-4 of the end of its range.
_AT_THE_END = 9.0


class _Part(NamedTuple):
    """Some rows' share of phi: the sum of `term(times, params)` times each row's `directions`."""

    term: Callable[..., np.ndarray]
    times: tuple[np.ndarray, ...]
    directions: np.ndarray
    design: DesignRows

    def pooled(self) -> _Part:
        """This part on at most `_MOST_ROWS` rows, unless the rows differ by their covariates.

        Each run of neighbouring times becomes its middle one, with the sum of their directions.
        """
        if self.design.columns:
            return self
        order = np.lexsort(self.times[::-1])
        times = np.array(self.times)[:, order]
        starts = np.flatnonzero(np.diff(times, prepend=-1.0).any(axis=0))
        stride = -(-len(starts) // _MOST_ROWS)
        middles = np.minimum(np.arange(0, len(starts), stride) + stride // 2, len(starts) - 1)
        directions = np.add.reduceat(self.directions[order], starts[::stride])
        return self._replace(times=tuple(times[:, starts[middles]]), directions=directions)


class Correction:
    """r* - r, at maxima of the likelihood under a constraint on one function psi."""

    def __init__(self, target: Target, best: Maximum) -> None:
        self._model, self._space, data = target.model, target.space, target.model.data
        self._peak = best.as_peaks(best.point[None])
        # Whether all that is seen of a failure is its exact time.
        self._is_continuous = has_exact_failures(data) and not (
            data.causes and target.family.causes or data.is_right_truncated
        )
        self._n_parameters = max(self._space.baseline_size, 1)

    @cached_property
    def _order(self) -> float:
        """The usual size of r* - r: unknowns / sqrt(parameters * failures), or a rare level's.

        A level with m failures gives each a leverage of 1 / m, and has an order of 1 / sqrt(m).
        """
        data = self._model.data
        mass, design = data.mass[data.event], self._model.layout.design[data.event]
        columns = np.vstack([np.ones(len(mass)), *design.columns])
        inverse = np.linalg.pinv((columns * mass) @ columns.T)
        leverage = (columns * (inverse @ columns)).sum(axis=0).max()
        return max(len(self._space) / np.sqrt(self._n_parameters * mass.sum()), np.sqrt(leverage))

    def __call__(self, r: np.ndarray, peaks: Peaks, gradient: np.ndarray) -> np.ndarray:
        """r* - r = log(q / r) / r at constrained maxima, given their r and gradients of psi.

        It is NaN where undefined.
        """
        nuisance = _nuisance_curvatures(peaks, gradient)
        found = np.log(self._q(peaks, gradient, nuisance) / r) / r
        # At an edge q tends to 0, and what differences make of it is rounding error.
        found[(nuisance < FLAT).any(axis=1)] = -np.inf
        # A threshold reaches its valley when its local maximum vanishes, where q has no bound.
        thresholds = [self._space.names.index(name) for name in self._model.narrowed]
        found[(peaks.point[:, thresholds] > _AT_THE_END).any(axis=1)] = np.inf
        return np.where(np.abs(r) > SMALL_ROOT, self.clipped(found), np.nan)

    def clipped(self, corrections: np.ndarray) -> np.ndarray:
        """Values of r* - r for positive r, limited to a slight widening where they are doubtful.

        q tends to infinity or 0 near an edge, where one of three or more parameters often is.
        """
        doubtful = (self._n_parameters > 2) | (np.abs(corrections) > _LARGEST * self._order)
        return np.where(doubtful, corrections.clip(-_USUAL * self._order, 0.0), corrections)

    def _q(self, peaks: Peaks, gradient: np.ndarray, nuisance: np.ndarray) -> np.ndarray:
        """Fraser, Reid and Wu's q: the change in phi across the constraint, in standard errors.

        With J = d phi / d u and n the unit gradient of psi at the constrained maximum, it is
        n' J^-1 (phi - phi at the estimate) det J / sqrt(product of the `nuisance` curvatures),
        divided by the second value of `_at_the_estimate`.
        """
        phi_at_best, volume_at_best = self._at_the_estimate
        jacobian = peaks.gradient_of(self.phi).swapaxes(1, 2)
        volume = np.linalg.det(jacobian)
        singular = ~np.isfinite(volume) | (volume == 0)
        jacobian[singular], volume[singular] = np.eye(jacobian.shape[-1]), np.nan
        change = np.linalg.solve(jacobian, (self.phi(peaks.point) - phi_at_best)[..., None])
        distance = np.vecdot(gradient, change[..., 0]) / np.linalg.norm(gradient, axis=1)
        return distance * volume / volume_at_best / np.sqrt(nuisance.prod(axis=1))

    @cached_property
    def _at_the_estimate(self) -> tuple[np.ndarray, np.ndarray]:
        """phi, and det(d phi / d u) / sqrt(det(information)), both at the estimate."""
        volume = np.linalg.det(self._peak.gradient_of(self.phi))
        return self.phi(self._peak.point), volume / np.sqrt(self._peak.curvature.prod())

    def phi(self, u: np.ndarray) -> np.ndarray:
        """The local canonical parameter at the coordinates u: the sum of `_parts`, shaped as u."""

        def share(part: _Part, theta: ParameterVector) -> np.ndarray:
            terms = part.term(part.times, self._model.layout.at(theta, part.design))
            return np.broadcast_to(terms, (len(theta[0]), len(part.directions))) @ part.directions

        theta = self._space.theta(u)
        shares = (
            map_chunks(partial(share, p), theta, len(p.directions), IN_CACHE) for p in self._parts
        )
        return sum(shares, np.zeros(u.shape))

    @cached_property
    def _parts(self) -> list[_Part]:
        """Each kind of row's share of phi, in the form that suits how failures were observed."""
        found = self._by_moving_times() if self._is_continuous else self._by_scores()
        return [part.pooled() for part in found]

    def _row_gradients(self, by_row: Callable[[ParameterVector], np.ndarray]) -> np.ndarray:
        """At the estimate, the gradient in the coordinates of each row's value: (rows, d)."""
        return self._peak.gradient_of(lambda u: by_row(self._space.theta(u)))[0].T

    def _by_scores(self) -> Iterator[_Part]:
        """phi for discrete outcomes: each row's log-likelihood times its score at the estimate."""
        model = self._model
        # Each row's weight is in its term already.
        scores = model.data.count[:, None] * self._row_gradients(model.pointwise)
        for kind, rows, times in row_kinds(model.unit_family, model.data):
            term = partial(log_term, model.unit_family, kind)
            yield _Part(term, times, scores[rows], model.layout.design[rows])

    def _by_moving_times(self) -> Iterator[_Part]:
        """phi for exact times: the sum of d(row's log-likelihood) / dt times dt / du.

        dt / du is how a time must move with the coordinates to keep its cumulative hazard. A unit
        censored at a preset time adds its log hazard times its cumulative hazard's gradient.
        """
        model, family, data = self._model, self._model.unit_family, self._model.data

        def exposure(theta: ParameterVector) -> np.ndarray:
            units = model.of_rows(theta)
            return units.cumhazard(data.lower) - units.cumhazard(data.entry)

        def log_hazard(times: tuple[np.ndarray, ...], params: list[np.ndarray]) -> np.ndarray:
            return family.log_cumhazard_and_hazard(times[0], *params)[1]

        gradients = data.mass[:, None] * self._row_gradients(exposure)
        for kind, rows, times in row_kinds(family, data):
            design = model.layout.design[rows]
            fitted = model.layout.at(self._space.theta(self._peak.point[0]), design)
            if kind == "right" and not ends_at_failures(data):
                # The end of follow-up stays where it is, and lifetimes cross it.
                yield _Part(log_hazard, times, gradients[rows], design)
            elif kind != "entry":
                velocity = -gradients[rows] / np.exp(log_hazard(times, fitted)).reshape(-1, 1)
                yield _Part(
                    partial(_derivative_in_time, family, kind, fitted), times, velocity, design
                )

    @property
    def can_be_integrated(self) -> bool:
        """Whether a two-parameter sample is tiny, and its number of failures was set beforehand."""
        data = self._model.data
        return (
            len(self._space) == self._space.baseline_size == 2
            and data.n_failures <= _VERY_FEW
            and self._is_continuous
            and (data.is_complete or ends_at_failures(data))
        )

    def exact_scores(
        self, z: np.ndarray, r_star: np.ndarray, corrections: np.ndarray
    ) -> np.ndarray | None:
        """The values of r* that have the tail probabilities of z, from r* - r at some values.

        r* approximates the tail of a normal density in r, times r / q. Integrating that itself
        gives the exact limits of a log-location-scale family's lives to about 2% of their width
        with three failures. None if the values are too few, or lie on no smooth curve.
        """
        was_held = np.isclose(corrections[:, None], [-_USUAL * self._order, 0.0], 0, 1e-12).any()
        if was_held or len(r_star) < len(NODES) - 2:
            return None
        curve = np.polynomial.Polynomial.fit(r_star, corrections, len(r_star) - 3)
        reach = np.abs(z).max() + 8
        score = np.linspace(-reach, reach, 4001)
        # Beyond the nodes the correction goes on straight.
        inner = score.clip(r_star.min(), r_star.max())
        slope = curve.deriv()(inner)
        correction = curve(inner) + slope * (score - inner)
        density = np.exp(0.5 * (correction**2 - score**2)) * (1 - slope).clip(0)
        below = (np.cumsum(density) - 0.5 * density) / density.sum()
        exact = np.interp(special.ndtr(z), below, score)
        return exact if np.abs(exact - z).max() < _LARGEST_REFINEMENT else None


def _nuisance_curvatures(peaks: Peaks, gradient: np.ndarray) -> np.ndarray:
    """The eigenvalues of each peak's information in the directions that leave psi as it is."""
    normal = np.vecmat(gradient, peaks.axes)[..., None]
    within = np.linalg.qr(normal, mode="complete").Q[..., 1:]
    return np.linalg.eigvalsh(within.swapaxes(1, 2) @ (peaks.curvature[..., None] * within))


def _derivative_in_time(
    family: Family,
    kind: Kind,
    fitted: list[np.ndarray],
    times: tuple[np.ndarray, ...],
    params: list[np.ndarray],
) -> np.ndarray:
    """d(log-likelihood term) / dt for each row, at `params`.

    The difference's step is set at the `fitted` parameters, so it is the same for all `params`.
    """
    (time,) = times
    log_cumhaz, log_hazard = family.log_cumhazard_and_hazard(time, *fitted)
    room = np.minimum(time, family.upper - time)
    step = _TIME_STEP * np.minimum(np.exp(log_cumhaz - log_hazard), room)
    return central_difference(lambda h: log_term(family, kind, [time + h], params), step)
