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
# With this many, r* - r is below 0.03, and the likelihood's third derivatives are left out.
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
        d = len(self._axes)
        steps = _STEP * np.vstack([np.zeros(d), np.eye(d), -np.eye(d)])

        def psi(x: np.ndarray) -> np.ndarray:
            return function(self._best.point + x @ self._axes, rows)

        # psi = estimate + se (a'x + x'Bx / 2), for a unit vector a.
        here = psi(steps[None])
        centre, ahead, behind = np.split(here, [1, 1 + d], axis=1)
        se = np.linalg.norm(ahead - behind, axis=1, keepdims=True) / (2 * _STEP)
        a = (ahead - behind) / (2 * _STEP * se)
        trace_b = (ahead + behind - 2 * centre).sum(axis=1) / (_STEP**2 * se[:, 0])
        change = psi(_STEP * a[:, None] + steps[1:]) - here[:, 1:]
        b_a = (change[:, :d] - change[:, d:]) / (2 * _STEP**2 * se)
        b_aa = np.vecdot(b_a, a)

        t_aa, p_aa = (_applied_twice(tensor, a) for tensor in self._tensors)
        t_aaa, p_aaa = np.vecdot(t_aa, a), np.vecdot(p_aa, a)
        across = t_aa / 2 + b_a - (t_aaa / 2 + b_aa)[:, None] * a
        trace_t, trace_p = (np.einsum("abb->a", tensor) for tensor in self._tensors)
        w = trace_p + trace_t / 2
        shift = a @ w - p_aaa / 2 - t_aaa / 3 + (trace_b - b_aa) / 2
        # Both factors are taken in phi, so that the choice of coordinates does not matter.
        across_in_phi = across + (p_aa - p_aaa[:, None] * a) / 2
        slope = across_in_phi @ (w + np.einsum("bab->a", self._tensors[1]) / 2)[:, None]
        sign = np.where(z < 0, -1.0, 1.0)
        correction = (shift[:, None] + slope * z) / (1 + slope) * corrected
        r = z - sign * self._correction.held(sign * correction)

        along = r + t_aaa[:, None] * r**2 / 6
        x = along[..., None] * a[:, None] + along[..., None] ** 2 * across[:, None]
        points = self._best.point + x @ self._axes
        root = np.sign(along) * np.sqrt(2 * (self._best.loglik - self._target.at(points)))
        dpsi_dr = se * (1 + r * (t_aaa / 3 + b_aa)[:, None])

        curvatures = np.abs([t_aaa / 6, b_aa / 2, np.linalg.norm(across, axis=1)]).max(axis=0)
        terms = np.maximum(curvatures[:, None] * np.abs(z), np.abs(shift[:, None]) / 2)
        is_accurate = (np.abs(root - r) < _ERROR_IN_ROOT * np.maximum(np.abs(z), 1)) & (
            terms < _LARGEST_TERM
        )
        values = psi(x) + (r - root) * dpsi_dr
        if self.has_many_failures:
            delta = centre + z * se
            values = np.where(np.abs(values - delta) < _SAME_AS_DELTA * se, delta, values)
        return ExpandedLimits(values, points, is_accurate & np.isfinite(values))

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
