"""Variational Bayes with PyMC's ADVI."""

from __future__ import annotations

import logging

import numpy as np
import pymc as pm
import pytensor

from lifedist_pymc.errors import EstimationError
from lifedist_pymc.inference.laplace import from_normal
from lifedist_pymc.inference.quadrature import Survey
from lifedist_pymc.inference.sample import Run, Sample, whole_number
from lifedist_pymc.model.symbolic import Graph
from lifedist_pymc.process import filters_lock


def advi(survey: Survey, run: Run, *, full_rank: bool = False, iterations: int = 20_000) -> Sample:
    """The normal in the coordinates, diagonal or full-rank, that is closest to the posterior."""
    iterations = whole_number(iterations, "iterations", 10)
    mode, d = survey.modes[0], len(survey.posterior.space)
    # In units of the Laplace fit, one learning rate suits every problem.
    covariance = mode.covariance(0.05)
    scaling = (
        np.linalg.cholesky(covariance)
        if full_rank
        else np.diag(np.diag(np.linalg.inv(covariance)) ** -0.5)
    )
    rate = pytensor.shared(np.float64(0.02))

    def cool(approximation: object, losses: object, step: int) -> None:
        rate.set_value(0.02 * 0.005 ** (step / iterations))

    log = logging.getLogger("pymc.variational.inference")
    was_disabled, log.disabled = log.disabled, not run.progressbar
    try:
        with filters_lock, pm.Model(model=None):
            u = mode.point + (scaling * pm.Flat("z", shape=d)).sum(axis=1)
            pm.Potential("posterior", Graph(survey.posterior).log_density([u[i] for i in range(d)]))
            fitted = pm.fit(
                iterations,
                method="fullrank_advi" if full_rank else "advi",
                random_seed=run.seed % 2**30,
                obj_optimizer=pm.adam(learning_rate=rate),
                total_grad_norm_constraint=200.0,
                callbacks=[cool],
                progressbar=run.progressbar,
            )
    except FloatingPointError as error:
        raise EstimationError(
            "ADVI reached parameter values where the posterior cannot be evaluated. "
            "Use method='quadrature' or 'nuts'."
        ) from error
    finally:
        log.disabled = was_disabled
    if len(fitted.hist) < iterations:
        # PyMC swallows the interrupt and returns what it has.
        raise KeyboardInterrupt
    mean, cov = (part.eval(mode="FAST_COMPILE") for part in (fitted.mean, fitted.cov))
    sample = from_normal(run, mode.point + scaling @ mean, scaling @ np.linalg.cholesky(cov))
    sample.details = {"full_rank": bool(full_rank), "iterations": iterations}
    return sample
