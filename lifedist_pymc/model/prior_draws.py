"""Draws from a model's priors."""

from __future__ import annotations

import numpy as np

from lifedist_pymc.model.model import Model

# Each use of a seed has its own stream.
_UNKNOWNS, _SCORES = 4, 7
# Enough draws to see a share of the priors that would move a log evidence by 0.002.
_TRIED = 2000


def prior_numbers(model: Model, size: int, seed: int) -> list[np.ndarray]:
    """The model's numbers. They are NaN where no parameter gives a quantity that has a prior."""
    if improper := [name for name, prior in model.priors.free.items() if not prior.proper]:
        raise ValueError(
            f"The prior of {improper[0]} is improper, so the priors alone imply no distribution. "
            "Give it a proper prior."
        )
    space, named = model.space, {}
    for name, prior in model.priors.free.items():
        rng = np.random.default_rng([seed, _UNKNOWNS, list(model.priors).index(name)])
        named[name] = space.specs[name].nudged(prior.draw(size, rng))
    scores = np.random.default_rng([seed, _SCORES]).normal(size=(space.latent, size))
    with np.errstate(all="ignore"):
        return [*space.numbers_from(named | space.constants((size,))), *scores]


def impossible_share(model: Model) -> float:
    """Of the priors, the share under which no parameter gives the quantity that has a prior."""
    through, priors = model.space.through, model.priors
    if through is None or through.lever.always_reaches or not (priors.free and priors.proper):
        return 0.0
    return float(np.isnan(prior_numbers(model, _TRIED, 0)).any(axis=0).mean())
