"""A family, data and priors as a plain PyMC model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from lifedist_pymc.data import as_data
from lifedist_pymc.families.family import Family
from lifedist_pymc.model.observed import DIMENSION, VARIABLE, observe
from lifedist_pymc.model.search import modes
from lifedist_pymc.model.target import Posterior, usable_family
from lifedist_pymc.priors.sets import PriorsLike
from lifedist_pymc.process import filters_lock

if TYPE_CHECKING:
    import pymc as pm


def build_model(
    family: str | Family,
    data: Any,
    priors: PriorsLike = None,
    *,
    initvals: Mapping[str, float] | None = None,
) -> pm.Model:
    """A `pm.Model` with a variable for each free parameter and one, "lifetime", for the data.

    `priors` is the name of a set, or a dict by parameter that overrides the default set. Sampling
    starts at the posterior mode, or at `initvals` for the parameters that it names.
    """
    return model_of(Posterior.of(usable_family(family), as_data(data), priors), initvals)


def model_of(posterior: Posterior, initvals: Mapping[str, float] | None = None) -> pm.Model:
    import pymc as pm

    from lifedist_pymc.model.support_point import start_at

    space, data = posterior.space, posterior.likelihood.data
    start = space.free_values(starting_point(posterior, modes(posterior).point[0], initvals or {}))
    with filters_lock, pm.Model(coords={DIMENSION: np.arange(data.n)}, model=None) as model:
        free = {name: prior._add_to_model(name) for name, prior in posterior.priors.free.items()}
        observe(VARIABLE, posterior.family, data, dims=DIMENSION, **free, **space.fixed)
    for name, variable in free.items():
        start_at(variable, float(start[name]))
    return model


def starting_point(
    posterior: Posterior, default: np.ndarray, values: Mapping[str, float]
) -> np.ndarray:
    """Coordinates at the user's values, and at `default` for the parameters not named."""
    space, point = posterior.space, default.copy()
    posterior.family._require_known(values)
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
