"""Exact gamma posteriors and full conditionals.

A likelihood of the form x^k e^(-r x) is recognised from its values, so this serves every family,
the user's too, and every kind of row that keeps the form.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from lifedist_pymc.errors import EstimationError
from lifedist_pymc.inference.sample import Run, Sample
from lifedist_pymc.model.search import search
from lifedist_pymc.model.target import Posterior, Target
from lifedist_pymc.priors.prior import Standard

_PROBES = np.array([0.0, 1.0, -1.0, 0.4, -3.0, 2.5])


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
        return posterior.likelihood(posterior.space.values(points), sets)


def gamma_likelihood(posterior: Posterior, u: np.ndarray, index: int) -> np.ndarray | None:
    """Rows k, r and c if the log-likelihood is k log x - r x + c in this parameter, the rest at u.

    There is a column for each data set.
    """
    values = log_likelihood_along(posterior, u, index, _PROBES).T
    if not np.isfinite(values).all():
        return None
    design = np.column_stack([_PROBES, -np.exp(_PROBES), np.ones(len(_PROBES))])
    k, r, c = solution = np.linalg.solve(design[:3], values[:3])
    if (np.abs(design @ solution - values) > 1e-11 * (np.abs(values).max(axis=0) + 10)).any():
        return None
    # k is usually a count of failures, and 0 must be exactly 0 to show an improper posterior.
    k = np.where(np.abs(k - k.round()) < 1e-9 * (1 + k), k.round(), k)
    return np.array([k, r * np.exp(-u[index]), c - k * u[index]])


def log_gamma_draws(rng: np.random.Generator, shape: float, size: object = None) -> np.ndarray:
    """Logs of gamma draws with rate 1, exact even where the draw itself would underflow."""
    return np.log(rng.gamma(shape + 1, size=size)) - rng.exponential(size=size) / shape  # type: ignore[call-overload]


def conjugate(posterior: Posterior, run: Run) -> Sample:
    name = posterior.space.names[0]
    prior = gamma_prior(posterior, 0) if len(posterior.space) == 1 else None
    form = None
    if prior is not None:
        # The rate is read off best where the likelihood peaks. With no failure it has no peak.
        peaked = posterior.likelihood.data.n_failures > 0
        likelihood = Target(posterior.likelihood, posterior.space.fixed)
        at = search(likelihood, tolerance=1e-3).point[0, 0] if peaked else posterior.space.centre()
        form = gamma_likelihood(posterior, at, 0)
    if prior is None or form is None:
        raise ValueError(
            f"This {posterior.family.name} model has no conjugate posterior. That needs one free "
            "parameter that multiplies the hazard (as in exponential and basic_gompertz), a gamma, "
            "Jeffreys or inverted Levy prior on it, and no left- or interval-censored rows. "
            "Use method='quadrature'."
        )
    shape, rate = prior[0] + form[0, 0], prior[1] + form[1, 0]
    if shape <= 0 or rate <= 0:
        raise EstimationError(
            f"The posterior is improper: the data have no failure to offset the prior "
            f"{posterior.priors[name]}. Give {name} a proper prior, such as a gamma."
        )
    normaliser = special.gammaln(shape) - shape * np.log(rate)
    constant = posterior.priors.free[name].kernel.constant  # type: ignore[attr-defined]
    # Summaries are in closed form. These nodes serve any other function, to about 1e-9.
    scores = np.linspace(-8.5, 8.5, 8001)
    log_x = np.log(
        np.where(
            scores < 0,
            special.gammaincinv(shape, special.ndtr(scores)),
            special.gammainccinv(shape, special.ndtr(-scores)),
        ).clip(1e-300)
    )
    power_law = (special.log_ndtr(scores) + special.gammaln(shape + 1)) / shape
    weights = np.exp(-0.5 * scores**2)
    return Sample(
        (log_gamma_draws(run.rng(), shape, run.shape) - np.log(rate))[..., None],
        details={"shape": float(shape), "rate": float(rate)},
        log_evidence=float(constant + form[2, 0] + normaliser),
        nodes=(
            (np.where(power_law < -40, power_law, log_x) - np.log(rate))[:, None],
            weights / weights.sum(),
        ),
    )
