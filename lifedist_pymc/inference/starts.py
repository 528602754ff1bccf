"""Where chains start."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from lifedist_pymc.backends.numpy.target import Posterior
from lifedist_pymc.inference.method import Run
from lifedist_pymc.inference.survey.survey import Survey

type Starts = Mapping[str, float] | Sequence[Mapping[str, float]] | None


def starting_point(
    posterior: Posterior, default: np.ndarray, values: Mapping[str, float]
) -> np.ndarray:
    """Coordinates at the user's values, and at `default` for the parameters not named."""
    space, point = posterior.space, default.copy()
    posterior.family.require_known(values)
    for name, value in values.items():
        if name in space.fixed:
            raise ValueError(f"{name} is fixed, so it cannot have a starting value.")
        i = space.names.index(name)
        point[i] = space.axes[i].coordinate(value)
        if not np.isfinite(point[i]):
            raise ValueError(
                f"The starting value {name} = {value:g} is outside the range of its prior, "
                f"{posterior.priors[name]}. Choose a value inside it, or give none."
            )
    if values and not np.isfinite(posterior.at(point)):
        raise ValueError(
            f"The posterior density is 0 at the starting values {dict(values)}. "
            "Choose values nearer the data, or give none."
        )
    return point


def chain_starts(survey: Survey, run: Run, initvals: Starts) -> np.ndarray:
    """A point for each chain: the user's values, or else spread over the posterior."""
    given = [initvals or {}] * run.chains if not isinstance(initvals, Sequence) else list(initvals)
    if len(given) != run.chains:
        raise ValueError(
            f"initvals has {len(given)} sets of starting values for {run.chains} chains. "
            f"Give one dict for all chains, or pass chains={len(given)}."
        )
    points = survey.integral.draws(run.chains, run.rng())
    return np.array(
        [starting_point(survey.posterior, *pair) for pair in zip(points, given, strict=True)]
    )
