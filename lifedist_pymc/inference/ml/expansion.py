"""Likelihood-ratio limits from a Taylor expansion at the maximum, which needs no search.

The expansion is made once for a fit. Each limit then takes a few values of its own function, and
one of the likelihood to check it. See "Limits by expansion" in docs/algorithms.md, whose symbols
these are.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lifedist_pymc.backends.numpy.target import Target
from lifedist_pymc.inference.ml.edges import Maximum
from lifedist_pymc.inference.ml.profile import Function
from lifedist_pymc.inference.ml.small_sample import Correction
from lifedist_pymc.inference.search.optimiser import derivatives_of
from lifedist_pymc.numerics.chunks import chunks
from lifedist_pymc.numerics.differences import stencil, stencil_derivatives

# The step of a difference, in standard errors. Second and third derivatives need a long one.
_STEP = 0.05
# With fewer failures for each unknown, the expansion would seldom pass its check.
_FEWEST_FAILURES = 10
# With this many, r* - r is below 0.03 but in a rare level, and T and P are left out.
_MANY_FAILURES = 1000
# The delta method's limit then stands, if within this many standard errors of the expansion's.
_SAME_AS_DELTA = 0.01
# A limit is kept if the likelihood there gives an r within this share of the expected one, and if
# no second-order term moves it by more than this share of its distance from the estimate. What is
# left out is then under 2% of the interval's width, or 5% with a threshold.
_ERROR_IN_ROOT, _LARGEST_TERM = 0.05, 0.4


class ExpandedLimits(NamedTuple):
    """By row and z: the limit, the coordinates of the profile there, and whether it is kept."""

    values: np.ndarray
    points: np.ndarray
    is_accurate: np.ndarray


class _Terms(NamedTuple):
    """The expansion psi = estimate + se (a'x + x'Bx / 2) of each row, and of the profile along it.

    a is a unit vector, and the profile passes through x = t a + t^2 m. The vectors a and m are
    arrays (rows, d), and the rest are columns. t_aaa is T(a, a, a), and b_aa is a'Ba.
    """

    estimate: np.ndarray
    se: np.ndarray
    a: np.ndarray
    m: np.ndarray
    t_aaa: np.ndarray
    b_aa: np.ndarray
    trace_b: np.ndarray

    @classmethod
    def of(cls, psi: Callable[[np.ndarray], np.ndarray], third: np.ndarray) -> _Terms:
        """By differences of psi(x), given the log-likelihood's `third` derivatives T."""
        d = len(third)
        steps = _STEP * np.vstack([np.zeros(d), np.eye(d), -np.eye(d)])
        here = psi(steps[None])
        estimate, ahead, behind = np.split(here, [1, 1 + d], axis=1)
        se = np.linalg.norm(ahead - behind, axis=1, keepdims=True) / (2 * _STEP)
        a = (ahead - behind) / (2 * _STEP * se)
        trace_b = (ahead + behind - 2 * estimate).sum(axis=1, keepdims=True) / (_STEP**2 * se)
        change = psi(_STEP * a[:, None] + steps[1:]) - here[:, 1:]
        b_a, t_aa = (change[:, :d] - change[:, d:]) / (2 * _STEP**2 * se), _applied_twice(third, a)
        t_aaa, b_aa = (np.vecdot(vector, a)[:, None] for vector in (t_aa, b_a))
        return cls(estimate, se, a, t_aa / 2 + b_a - (t_aaa / 2 + b_aa) * a, t_aaa, b_aa, trace_b)

    def correction(self, third: np.ndarray, canonical: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The intercept and the slope of r* - r as a line in r, given the tensors T and P."""
        p_aa = _applied_twice(canonical, self.a)
        p_aaa = np.vecdot(p_aa, self.a)[:, None]
        w = np.einsum("abb->a", canonical + third / 2)[:, None]
        shift = self.a @ w - p_aaa / 2 - self.t_aaa / 3 + (self.trace_b - self.b_aa) / 2
        # Both factors are taken in phi, so that the choice of coordinates does not matter.
        m_in_phi = self.m + (p_aa - p_aaa * self.a) / 2
        return shift, m_in_phi @ (w + np.einsum("bab->a", canonical)[:, None] / 2)

    @property
    def largest(self) -> np.ndarray:
        """The largest coefficient of r^2 in the profile's point or in psi, in standard errors."""
        sizes = self.t_aaa / 6, self.b_aa / 2, np.linalg.norm(self.m, axis=1, keepdims=True)
        return np.abs(sizes).max(axis=0)


class Expansion:
    """The log-likelihood to third order in x, where u = estimate + x @ axes and cov(x) = I."""

    def __init__(self, target: Target, best: Maximum, correction: Correction) -> None:
        self._target, self._best, self._correction = target, best, correction
        self._axes, data = best.principal_axes(), target.model.data
        self._failures_per_unknown = data.mass @ data.event / len(target.space)

    @property
    def has_many_failures(self) -> bool:
        """Whether the likelihood is taken as quadratic until a limit's check shows otherwise."""
        return self._failures_per_unknown >= _MANY_FAILURES

    @property
    def is_worth_trying(self) -> bool:
        """Whether failures are enough, and the unknowns smooth, which a mixture's are not."""
        is_smooth = self.has_many_failures or not self._target.family.mixtures()
        return is_smooth and self._failures_per_unknown >= _FEWEST_FAILURES

    def limits(
        self, function: Function, rows: np.ndarray, z: np.ndarray, corrected: bool
    ) -> ExpandedLimits:
        """Where these rows of the function have r* equal to each z, or r unless `corrected`."""
        parts = chunks(len(rows), len(self._axes) ** 2)
        found = zip(
            *(self._limits(function, rows[part], z, corrected) for part in parts), strict=True
        )
        return ExpandedLimits(*map(np.concatenate, found))

    def _limits(
        self, function: Function, rows: np.ndarray, z: np.ndarray, corrected: bool
    ) -> ExpandedLimits:
        """`limits`, for few enough rows that their stencils fit in memory."""

        def psi(x: np.ndarray) -> np.ndarray:
            return function(self._best.point + x @ self._axes, rows)

        terms = _Terms.of(psi, self._tensors[0])
        shift, slope = terms.correction(*self._tensors)
        sign, correction = np.where(z < 0, -1.0, 1.0), (shift + slope * z) / (1 + slope)
        r = z - sign * self._correction.clipped(sign * correction * corrected)

        t = r + terms.t_aaa * r**2 / 6
        x = t[..., None] * terms.a[:, None] + t[..., None] ** 2 * terms.m[:, None]
        points = self._best.point + x @ self._axes
        true_r = np.sign(t) * np.sqrt(2 * (self._best.loglik - self._target.at(points)))
        values = psi(x) + (r - true_r) * terms.se * (1 + r * (terms.t_aaa / 3 + terms.b_aa))
        if self.has_many_failures:
            delta = terms.estimate + z * terms.se
            values = np.where(np.abs(values - delta) < _SAME_AS_DELTA * terms.se, delta, values)

        as_expected = np.abs(true_r - r) < _ERROR_IN_ROOT * np.maximum(np.abs(z), 1)
        is_small = np.maximum(terms.largest * np.abs(z), np.abs(shift) / 2) < _LARGEST_TERM
        return ExpandedLimits(values, points, as_expected & is_small & np.isfinite(values))

    @cached_property
    def _tensors(self) -> tuple[np.ndarray, np.ndarray]:
        """T, the log-likelihood's third derivatives in x, and P, the second derivatives of phi.

        phi is the canonical parameter of `Correction`, rescaled to have the Jacobian I. P[c, a, b]
        is that of component a in x_b and x_c, so that both tensors are traced over their last axes.
        """
        d, point, axes = len(self._axes), self._best.point, self._axes
        if self.has_many_failures:
            return np.zeros((d, d, d)), np.zeros((d, d, d))
        hessians = self._hessians(point + _STEP * np.vstack([np.zeros(d), axes]))
        jacobian, second = self._derivatives(self._correction.phi, point)
        canonical = np.einsum("bce,ea->cab", second, np.linalg.pinv(np.nan_to_num(jacobian)))
        return (hessians[1:] - hessians[0]) / _STEP, canonical

    def _hessians(self, points: np.ndarray) -> np.ndarray:
        """The log-likelihood's Hessian in x, at each row of the coordinates `points`."""
        if derivatives := derivatives_of(self._target, np.zeros(len(points), int)):
            return -self._axes @ derivatives(points, np.arange(len(points)))[1] @ self._axes.T
        return np.array([self._derivatives(self._target.at, point)[1] for point in points])

    def _derivatives(
        self, function: Callable[[np.ndarray], np.ndarray], point: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The first (d, ...) and second (d, d, ...) derivatives in x of a function of u."""
        d = len(point)
        values = function(point + _STEP * np.vstack([np.zeros(d), stencil(d)]) @ self._axes)
        first, second = stencil_derivatives(values[1:] - values[0], d)
        return first / _STEP, second / _STEP**2


def _applied_twice(tensor: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """For each row a of `vectors`, the vector sum_ij tensor[i, :, j] a_i a_j."""
    d = vectors.shape[1]
    return np.matvec((vectors @ tensor.reshape(d, -1)).reshape(-1, d, d), vectors)
