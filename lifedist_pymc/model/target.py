"""The likelihood or the posterior as a function of unconstrained coordinates."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from typing import Self

import numpy as np

from lifedist_pymc.data import LifetimeData
from lifedist_pymc.families import registry
from lifedist_pymc.families.checker import require_distribution
from lifedist_pymc.families.family import Family
from lifedist_pymc.model.likelihood import Likelihood
from lifedist_pymc.model.space import LOG_TINY, Space
from lifedist_pymc.priors.sets import PriorSet, PriorsLike


class Target:
    """A log-likelihood to maximise. Points have the shape (problems, points, dimensions)."""

    def __init__(self, likelihood: Likelihood, fixed: Mapping[str, float]) -> None:
        self.likelihood, self.family = likelihood, likelihood.family
        self.space = Space(self.family, likelihood.typical_time, fixed)

    def __call__(self, u: np.ndarray, which: np.ndarray | None = None) -> np.ndarray:
        with np.errstate(all="ignore"):
            value = self.likelihood(self.space.values(u), which)
        # Past this the parameter no longer moves, which a search would mistake for a plateau.
        if u.min(initial=0.0) < LOG_TINY:
            curved = [axis.kind != "linear" for axis in self.space.axes]
            value[(u[..., curved] < LOG_TINY).any(axis=-1)] = -np.inf
        return value

    def at(self, u: np.ndarray) -> np.ndarray:
        """The value at points of any leading shape, for the first data set."""
        return self(u.reshape(-1, 1, u.shape[-1])).reshape(u.shape[:-1])

    def sketch(self) -> Target:
        return self._on(self.likelihood.sketch)

    def compiled(self) -> Self:
        return self._on(self.likelihood.compiled)

    def uncompiled(self) -> Self:
        return self._on(self.likelihood.in_numpy)

    def _on(self, likelihood: Likelihood) -> Self:
        other = copy(self)
        other.likelihood = likelihood
        return other


class Posterior(Target):
    """The unnormalised log posterior density of the coordinates."""

    def __init__(self, likelihood: Likelihood, priors: PriorSet) -> None:
        self.likelihood, self.family, self.priors = likelihood, likelihood.family, priors
        self._free = list(priors.free.values())
        supports = {name: prior.support for name, prior in priors.free.items()}
        self.space = Space(self.family, likelihood.typical_time, priors.fixed, supports)

    @classmethod
    def of(cls, family: Family, data: LifetimeData, priors: PriorsLike) -> Posterior:
        from lifedist_pymc.model.widening import priors_for

        likelihood = Likelihood(family, [data])
        return cls(likelihood, priors_for(likelihood, priors))

    def log_prior(self, u: np.ndarray) -> np.ndarray:
        """The prior density of the coordinates, Jacobian included."""
        return sum(self.log_priors(u), np.zeros(()))

    def log_priors(self, u: np.ndarray) -> list[np.ndarray]:
        """The same for each coordinate alone."""
        with np.errstate(all="ignore"):
            return self._log_priors_and_values(u)[0]

    def _log_priors_and_values(self, u: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        terms, free, space = [], {}, self.space
        for i, (name, axis) in enumerate(zip(space.names, space.axes, strict=True)):
            at, log_jacobian = axis.locate(u[..., i])
            terms.append(log_jacobian + self._free[i]._log_density(at))
            free[name] = at.x
        return terms, space.with_fixed(free, u.shape[:-1])

    def __call__(self, u: np.ndarray, which: np.ndarray | None = None) -> np.ndarray:
        with np.errstate(all="ignore"):
            log_priors, values = self._log_priors_and_values(u)
            value = self.likelihood(values, which) + sum(log_priors)
        return np.where(value < np.inf, value, -np.inf)


def usable_family(family: str | Family) -> Family:
    """The family, once any formula of the user's has been shown to be a distribution."""
    family = registry.get(family)
    for part in registry.own_parts(family):
        require_distribution(part)
    return family
