"""A family, data and priors as a plain PyMC model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lifedist_pymc.backends.pymc.observed import DIMENSION, VARIABLE, observe
from lifedist_pymc.model.model import Model
from lifedist_pymc.process import filters_lock

if TYPE_CHECKING:
    import pymc as pm


def as_pymc_model(model: Model, start: np.ndarray) -> pm.Model:
    """Its samplers start at these coordinates."""
    import pymc as pm

    from lifedist_pymc.patches.support_point import start_at

    space, family = model.space, model.family
    with filters_lock, pm.Model(coords={DIMENSION: np.arange(model.data.n)}, model=None) as built:
        unknowns = {name: prior.add_to_model(name) for name, prior in model.priors.free.items()}
        params = zip(family.parameters, space.parameters(unknowns | space.fixed), strict=True)
        observe(VARIABLE, family, model.data, dims=DIMENSION, **dict(params))
    for name, value in space.free_values(start).items():
        start_at(unknowns[name], float(value))
    return built
