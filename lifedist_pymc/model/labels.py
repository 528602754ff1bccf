"""Keep a mixture's components in order."""

from __future__ import annotations

import itertools

import numpy as np

from lifedist_pymc.families.mixture import Mixture
from lifedist_pymc.model.space import Space
from lifedist_pymc.model.target import Posterior


def in_order(space: Space, u: np.ndarray) -> np.ndarray:
    """The same distributions with their components sorted. Fixed values pin the labels instead."""
    if not isinstance(space.family, Mixture) or space.fixed:
        return u
    flat = u.reshape(-1, len(space))
    with np.errstate(all="ignore"):
        ordered = space.coordinates(space.family._in_order(space.values(flat)))
    return np.where(np.isfinite(ordered).all(axis=1, keepdims=True), ordered, flat).reshape(u.shape)


def other_labellings(space: Space, u: np.ndarray) -> np.ndarray:
    """The leading points with components of one family swapped in every way."""
    family = space.family
    if not isinstance(family, Mixture) or space.fixed:
        return u[:0]
    parts, log_weights = family._split(space.values(u[:4]))
    points = []
    for order in itertools.islice(itertools.permutations(range(len(parts))), 1, 24):
        if all(family._bases[i] is family._bases[j] for i, j in enumerate(order)):
            weights = [np.exp(log_weights[i]) for i in order]
            points.append(space.coordinates(family._joined([parts[i] for i in order], weights)))
    return np.concatenate([u[:0], *points])


def same_priors_for_all_labels(posterior: Posterior) -> bool:
    """Whether labels are arbitrary. Otherwise the priors say which component is which."""
    family, priors = posterior.family, posterior.priors
    if not isinstance(family, Mixture) or priors.fixed:
        return False
    parts, _ = family._split([*priors.values()][: 1 - len(family._bases)])
    by_family = dict(zip(family._bases, parts, strict=True))
    if any(by_family[base] != part for base, part in zip(family._bases, parts, strict=True)):
        return False
    # The weights' prior must be a symmetric Dirichlet, seen as a broken stick.
    sticks = [*priors.free.values()][1 - len(parts) :]
    x = np.array([0.2, 0.45, 0.7])
    power = np.diff(sticks[-1].logpdf(x[:2])) / np.diff(np.log(x * (1 - x))[:2]) + 1
    return all(
        np.ptp(stick.logpdf(x) - (power - 1) * np.log(x) - (power * later - 1) * np.log1p(-x))
        < 1e-8
        for later, stick in enumerate(reversed(sticks), start=1)
    )
