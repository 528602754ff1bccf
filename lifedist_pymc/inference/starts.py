"""Where chains start."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from lifedist_pymc.backends.numpy.target import Posterior
from lifedist_pymc.inference.method import Run
from lifedist_pymc.inference.search.peaks import modes
from lifedist_pymc.inference.survey.survey import Survey

type Starts = Mapping[str, float] | Sequence[Mapping[str, float]] | None


def usual_start(posterior: Posterior) -> np.ndarray:
    """The mode. With groups, that of the model without them, and middling sds."""
    if not (space := posterior.space).latent:
        return modes(posterior).point[0]
    mode = modes(Posterior(posterior.model.without_groups())).point[0]
    return np.pad(mode, (0, len(space) + space.latent - len(mode)))


def starting_point(
    posterior: Posterior, default: np.ndarray, values: Mapping[str, float]
) -> np.ndarray:
    """Coordinates at the user's values, and at `default` for the parameters not named."""
    space, values = posterior.space, posterior.model.names.keyed(values)
    if not values:
        return default.copy()
    point = default.copy()
    for name, value in values.items():
        if name in space.fixed:
            raise ValueError(f"{name} is fixed, so it cannot have a starting value.")
        i = space.names.index(name)
        point[i] = space.shown_axes[i].coordinate(value)
        if not np.isfinite(point[i]):
            raise ValueError(
                f"The starting value {name} = {value:g} is outside the range of its prior, "
                f"{posterior.priors[name]}. Choose a value inside it, or give none."
            )
    if posterior.model.regression is not None:
        point[: len(space)] = space.from_shown(space.shown_values(default) | values)
    if not np.isfinite(posterior.at(point)):
        raise ValueError(
            f"The posterior density is 0 at the starting values {dict(values)}. "
            "Choose values nearer the data, or give none."
        )
    return point


def chain_starts(survey: Survey, run: Run, initvals: Starts) -> np.ndarray:
    """A point for each chain: the user's values, or else spread over the posterior."""
    return given_starts(survey.posterior, survey.integral.draws(run.chains, run.rng()), initvals)


def given_starts(posterior: Posterior, defaults: np.ndarray, initvals: Starts) -> np.ndarray:
    chains = len(defaults)
    given = [initvals or {}] * chains if not isinstance(initvals, Sequence) else list(initvals)
    if len(given) != chains:
        raise ValueError(
            f"initvals has {len(given)} sets of starting values for {chains} chains. "
            f"Give one dict for all chains, or pass chains={len(given)}."
        )
    return np.array(
        [starting_point(posterior, *pair) for pair in zip(defaults, given, strict=True)]
    )
