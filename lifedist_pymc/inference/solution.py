"""A solved model: all that predictions, plots and saved files are made from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lifedist_pymc.backends.numpy.target import Posterior, Target
from lifedist_pymc.errors import EstimationError
from lifedist_pymc.families.frozen import Frozen
from lifedist_pymc.inference.method import Method, Sample
from lifedist_pymc.inference.ml.edges import Maximum
from lifedist_pymc.inference.survey.ridges import Ridges
from lifedist_pymc.inference.survey.survey import Survey
from lifedist_pymc.model.model import Model
from lifedist_pymc.process import one_blas_thread

# A quantity that takes an integral at every node is evaluated at about this many of them.
_NODES_IF_EXPENSIVE = 32_768
# Nodes are thinned in blocks this long. A block of a Sobol' sequence is evenly spread, and every
# k-th point of it is not.
_BLOCK = 64


@dataclass(frozen=True, eq=False)
class Inferred:
    """A posterior, as one method found it."""

    posterior: Posterior
    method: Method
    seed: int
    # The other arguments to `fit`.
    settings: Mapping[str, Any]
    sample: Sample
    # For judging whether a posterior expectation is finite.
    ridges: Ridges

    @property
    def model(self) -> Model:
        return self.posterior.model

    @property
    def gamma(self) -> tuple[float, float] | None:
        """The shape and rate of the posterior if it is exactly a gamma distribution, else None."""
        details = self.sample.details
        return (details["shape"], details["rate"]) if self.method.gives_a_gamma else None

    def parameter_draws(self) -> list[np.ndarray]:
        """Posterior draws of the parameter vector: an array for each entry, with chains joined."""
        return self.model.space.theta(self.sample.flat_draws)

    def group_draws(self) -> list[np.ndarray]:
        """Posterior draws of each grouping's effects, as (chains, draws, levels)."""
        theta, groups = self.model.space.theta(self.sample.draws), self.model.layout.groups
        return [theta[g.sd][..., None] * np.stack(theta[g.scores], axis=-1) for g in groups]

    def integral(self, tolerance: float) -> tuple[np.ndarray, np.ndarray] | None:
        """The posterior's nodes and weights: the method's own, or those of a new integral.

        `tolerance` is the standard error that one aims for. It is None for a large model, for one
        whose priors are not known, or if the posterior cannot be integrated.
        """
        if self.sample.nodes is not None or self.model.space.is_large or not self.model.priors.free:
            return self.sample.nodes
        try:
            with one_blas_thread:
                integral = Survey(self.posterior, tolerance).integral
        except (EstimationError, np.linalg.LinAlgError, ArithmeticError):
            return None
        return integral.points, integral.weights

    def weighted_points(self, expensive: bool = False) -> tuple[np.ndarray, np.ndarray | None]:
        """The points (count, coordinates) and weights from which to compute posterior summaries.

        They are the integration nodes and their weights if the method has them, and otherwise the
        draws and None. If the quantity to evaluate is `expensive`, nodes are `thinned`.
        """
        if self.sample.nodes is None:
            return self.sample.flat_draws, None
        return thinned(*self.sample.nodes) if expensive else self.sample.nodes


def thinned(points: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An integral's nodes and weights, cut to about `_NODES_IF_EXPENSIVE` in several dimensions."""
    if len(weights) <= _NODES_IF_EXPENSIVE or points.shape[1] == 1:
        return points, weights
    kept = np.arange(len(weights)) // _BLOCK % (len(weights) // _NODES_IF_EXPENSIVE) == 0
    return points[kept], weights[kept] / weights[kept].sum()


@dataclass(frozen=True, eq=False)
class Maximised:
    """The maximum of a likelihood."""

    target: Target
    best: Maximum
    # The last bootstrap, by its size and seed, which intervals and tests share.
    resamples: dict[tuple[int, int], Any] = field(default_factory=dict)

    @property
    def model(self) -> Model:
        return self.target.model

    @property
    def distribution(self) -> Frozen:
        """The fitted lifetime distribution. With covariates, it is the baseline distribution."""
        return self.model.family.frozen_at(self.model.layout.at_origin(self.theta))

    @property
    def theta(self) -> list[np.ndarray]:
        """The parameter vector at the maximum."""
        return self.model.space.theta(self.best.point)


type Solution = Inferred | Maximised
