"""The exact posterior of one parameter that multiplies the hazard."""

from __future__ import annotations

import numpy as np
from scipy import special

from lifedist_pymc.backends.numpy.target import Posterior, Target
from lifedist_pymc.errors import EstimationError
from lifedist_pymc.inference.gamma_form import gamma_likelihood, gamma_prior, log_gamma_draws
from lifedist_pymc.inference.method import Method, Task
from lifedist_pymc.inference.sample import Sample
from lifedist_pymc.inference.search.peaks import search

# Summaries are in closed form. Nodes at these normal scores serve other functions, to about 1e-9.
_SCORES = np.linspace(-8.5, 8.5, 8001)
# Below this log x, the gamma's cdf is a power of x to the last digit.
_POWER_LAW = -40.0


class Conjugate(Method):
    name = "conjugate"
    is_exact = gives_a_gamma = True

    def draw(self, task: Task) -> Sample:
        posterior, run = task.posterior, task.run
        name = posterior.space.names[0]
        prior = gamma_prior(posterior, 0) if len(posterior.space) == 1 else None
        form = None if prior is None else _form(posterior)
        if prior is None or form is None:
            raise ValueError(
                f"This {posterior.family.name} model has no conjugate posterior. That needs one "
                "free parameter that multiplies the hazard (as in exponential and basic_gompertz), "
                "a gamma, Jeffreys or inverted Levy prior on it, and no left- or interval-censored "
                "rows. Use method='quadrature'."
            )
        shape, rate = prior[0] + form[0, 0], prior[1] + form[1, 0]
        if shape <= 0 or rate <= 0:
            raise EstimationError(
                f"The posterior is improper: the data have no failure to offset the prior "
                f"{posterior.priors[name]}. Give {name} a proper prior, such as a gamma."
            )
        normaliser = special.gammaln(shape) - shape * np.log(rate)
        constant = posterior.priors.free[name].coefficients.constant  # type: ignore[attr-defined]
        return Sample(
            (log_gamma_draws(run.rng(), shape, run.shape) - np.log(rate))[..., None],
            details={"shape": float(shape), "rate": float(rate)},
            log_evidence=float(constant + form[2, 0] + normaliser),
            nodes=_nodes(shape, rate),
        )


def _form(posterior: Posterior) -> np.ndarray | None:
    """The rate is read off best where the likelihood peaks. With no failure it has no peak."""
    at = posterior.space.centre()
    if posterior.model.data.n_failures:
        likelihood = Target(posterior.model.without_priors(), posterior.likelihood)
        at = search(likelihood, tolerance=1e-3).point[0, 0]
    return gamma_likelihood(posterior, at, 0)


def _nodes(shape: float, rate: float) -> tuple[np.ndarray, np.ndarray]:
    x = np.where(
        _SCORES < 0,
        special.gammaincinv(shape, special.ndtr(_SCORES)),
        special.gammainccinv(shape, special.ndtr(-_SCORES)),
    )
    power_law = (special.log_ndtr(_SCORES) + special.gammaln(shape + 1)) / shape
    log_x = np.where(power_law < _POWER_LAW, power_law, np.log(x.clip(1e-300)))
    weights = np.exp(-0.5 * _SCORES**2)
    return (log_x - np.log(rate))[:, None], weights / weights.sum()
