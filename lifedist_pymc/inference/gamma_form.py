"""Exact gamma posteriors and full conditionals.

A likelihood of the form x^k e^(-r x) is recognised from its values, so this serves every family,
the user's too, and every kind of row that keeps the form.
"""

from __future__ import annotations

import numpy as np

from lifedist_pymc.backends.numpy.target import Posterior
from lifedist_pymc.priors.prior import Standard

# Offsets in log x: three fix the form, and the rest must then agree to rounding error.
_OFFSETS = np.array([0.0, 1.0, -1.0, 0.4, -3.0, 2.5])
_ROUNDING = 1e-11


def gamma_prior(posterior: Posterior, index: int) -> tuple[float, float] | None:
    prior = posterior.priors[posterior.space.names[index]]
    return prior.as_gamma() if isinstance(prior, Standard) else None


def log_likelihood_along(
    posterior: Posterior, u: np.ndarray, index: int, offsets: np.ndarray
) -> np.ndarray:
    """At offsets along one coordinate, with a row for each data set."""
    sets = np.arange(len(posterior.likelihood.datasets))
    points = np.tile(u + offsets[:, None] * np.eye(len(u))[index], (len(sets), 1, 1))
    with np.errstate(all="ignore"):
        return posterior.likelihood(posterior.space.numbers(points), sets)


def gamma_likelihood(posterior: Posterior, u: np.ndarray, index: int) -> np.ndarray | None:
    """Rows k, r and c if the log-likelihood is k log x - r x + c in this parameter, the rest at u.

    There is a column for each data set.
    """
    values = log_likelihood_along(posterior, u, index, _OFFSETS).T
    if not np.isfinite(values).all():
        return None
    design = np.column_stack([_OFFSETS, -np.exp(_OFFSETS), np.ones(len(_OFFSETS))])
    k, r, c = solution = np.linalg.solve(design[:3], values[:3])
    if (np.abs(design @ solution - values) > _ROUNDING * (np.abs(values).max(axis=0) + 10)).any():
        return None
    # k is usually a count of failures, and 0 must be exactly 0 to show an improper posterior.
    k = np.where(np.abs(k - k.round()) < 1e-9 * (1 + k), k.round(), k)
    return np.array([k, r * np.exp(-u[index]), c - k * u[index]])


def log_gamma_draws(rng: np.random.Generator, shape: float, size: object = None) -> np.ndarray:
    """Logs of gamma draws with rate 1, exact even where the draw itself would underflow."""
    return np.log(rng.gamma(shape + 1, size=size)) - rng.exponential(size=size) / shape  # type: ignore[call-overload]
