"""Metropolis and Gibbs sampling with PyMC's step methods, as the papers ran them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep

from lifedist_pymc.inference.conjugate import (
    gamma_likelihood,
    gamma_prior,
    log_gamma_draws,
    log_likelihood_along,
)
from lifedist_pymc.inference.quadrature import Survey
from lifedist_pymc.inference.sample import Run, Sample, Starts, chain_starts, whole_number
from lifedist_pymc.model.symbolic import Graph
from lifedist_pymc.model.target import Posterior
from lifedist_pymc.process import filters_lock

_DOUBLING = np.array([0.0, np.log(2.0)])


def metropolis(
    survey: Survey,
    run: Run,
    *,
    burn_in: int = 2000,
    thin: int = 10,
    initvals: Starts = None,
    cores: int = 1,
) -> Sample:
    """A random walk on all parameters at once, shaped like the main mode."""
    d = len(survey.posterior.space)

    def steps(variables: list[Any]) -> Any:
        shape = survey.modes[0].covariance(0.01) * 2.38**2 / d
        step = pm.Metropolis(variables, S=shape, blocked=True, rng=run.seed)
        # PyMC would accept the proposal one coordinate at a time, which loses its correlations.
        step.elemwise_update = False
        return step

    return _sample(survey, run, steps, burn_in, thin, initvals, cores)


def gibbs(
    survey: Survey,
    run: Run,
    *,
    burn_in: int = 1000,
    thin: int = 2,
    initvals: Starts = None,
    cores: int = 1,
) -> Sample:
    """Each parameter from its full conditional: exactly if that is a gamma, else by slice."""
    posterior = survey.posterior
    shapes = [_conditional_shape(survey, i) for i in range(len(posterior.space))]

    def steps(variables: list[Any]) -> Any:
        return [
            pm.Slice([variable]) if shape is None else _GammaStep([variable], posterior, i, shape)
            for i, (variable, shape) in enumerate(zip(variables, shapes, strict=True))
        ]

    sample = _sample(survey, run, steps, burn_in, thin, initvals, cores)
    sample.details["conditionals"] = {
        name: "slice" if shape is None else "gamma"
        for name, shape in zip(posterior.space.names, shapes, strict=True)
    }
    return sample


def _conditional_shape(survey: Survey, index: int) -> float | None:
    """The likelihood's power of this parameter, if its full conditional is always a gamma."""
    if gamma_prior(survey.posterior, index) is None:
        return None
    points = survey.modes.point[0] + 0.2 * np.sin(
        np.outer([0, 1, 2], 1 + np.arange(len(survey.posterior.space)))
    )
    forms = [gamma_likelihood(survey.posterior, u, index) for u in points]
    powers = [form[0, 0] for form in forms if form is not None]
    return powers[0] if len(powers) == len(forms) and np.ptp(powers) < 1e-7 else None


class _GammaStep(BlockedStep):
    name = "gamma_conditional"
    stats_dtypes_shapes: dict[str, Any] = {"rate": (float, [])}

    def __init__(
        self, vars: list[Any], posterior: Posterior, index: int, power: float, rng: Any = None
    ) -> None:
        model = pm.modelcontext(None)
        self.vars = [model.rvs_to_values.get(variable, variable) for variable in vars]
        self.rng = np.random.default_rng(rng)
        self._posterior, self._index, self._power = posterior, index, power
        self._prior = gamma_prior(posterior, index) or (0.0, 0.0)

    def step(self, point: dict[str, np.ndarray]) -> tuple[dict[str, np.ndarray], list[Any]]:
        names = self._posterior.space.names
        u = np.array([point[name] for name in names])
        # The rate comes from two values of the likelihood, read where they differ by about 1.
        for _ in range(6):
            here, doubled = log_likelihood_along(self._posterior, u, self._index, _DOUBLING)[0]
            scaled_rate = self._power * _DOUBLING[1] - (doubled - here)
            if 1e-3 < scaled_rate < np.inf:
                break
            u[self._index] = max(u[self._index], -600.0) + (
                25.0 if scaled_rate < np.inf else -100.0
            )
        rate = self._prior[1] + max(scaled_rate, 0.0) * np.exp(-u[self._index])
        drawn = log_gamma_draws(self.rng, self._prior[0] + self._power) - np.log(rate)
        return point | {names[self._index]: np.asarray(drawn)}, [{"rate": rate}]


class _ChainCutShort(BaseException):
    """Gets past PyMC, which catches a KeyboardInterrupt."""


class _Progress:
    """Turns the interrupt that PyMC swallows back into one.

    PyMC goes on to the next chain, and at the end returns what it has or finds too few draws.
    """

    def __init__(self, length: int, chains: int, cores: int) -> None:
        self._length, self._done, self._in_turn = length, [0] * chains, cores == 1

    def note(self, trace: Any, draw: Any) -> None:
        self._done[draw.chain] += 1
        if self._in_turn and draw.chain and self._done[draw.chain - 1] < self._length:
            raise _ChainCutShort

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: Any, error: BaseException | None, _: Any) -> None:
        returned = error is None or "Not enough samples" in str(error)
        if kind is _ChainCutShort or (returned and min(self._done) < self._length):
            raise KeyboardInterrupt from None


def _sample(
    survey: Survey,
    run: Run,
    steps: Callable[[list[Any]], Any],
    burn_in: int,
    thin: int,
    initvals: Starts,
    cores: int,
) -> Sample:
    burn_in, thin = whole_number(burn_in, "burn_in", 0), whole_number(thin, "thin", 1)
    cores = whole_number(cores, "cores", 1)
    names, starts = survey.posterior.space.names, chain_starts(survey, run, initvals)
    progress = _Progress(burn_in + run.shape[1] * thin, run.chains, cores)
    with filters_lock, progress, pm.Model(model=None):
        # The chains move in the unconstrained coordinates.
        variables = [pm.Flat(name, initval=u) for name, u in zip(names, starts[0], strict=True)]
        density = Graph(survey.posterior).log_density(variables)
        pm.Potential("log_posterior_", pm.math.switch(density < np.inf, density, -np.inf))
        trace = pm.sample(
            run.shape[1] * thin,
            tune=burn_in,
            chains=run.chains,
            cores=cores,
            callback=progress.note,
            step=steps(variables),
            initvals=[dict(zip(names, start, strict=True)) for start in starts],
            random_seed=run.seed,
            progressbar=run.progressbar,
            quiet=not run.progressbar,
            compute_convergence_checks=False,
        )
    draws = np.stack([trace.posterior[name].to_numpy() for name in names], axis=-1)
    moved = float((np.diff(draws, axis=1) != 0).any(axis=-1).mean()) if draws.shape[1] > 1 else 1.0
    details = {"burn_in": burn_in, "thin": thin, "acceptance": moved}
    return Sample(draws[:, thin - 1 :: thin], details=details)
