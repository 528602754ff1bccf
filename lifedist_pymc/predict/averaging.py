"""Answers from a mixture of fits. A single fit is a mixture of one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from lifedist_pymc.findings import listed
from lifedist_pymc.numerics.weighted import Marginal
from lifedist_pymc.predict.uncertainty import Uncertainty

# The levels at which fits are compared: the median, and an sd either side.
_CENTRAL_LEVELS = np.array([0.16, 0.5, 0.84])

# From a share for each component and some levels: the mixture's quantiles, as (rows, levels).
type Quantiles = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Pair(NamedTuple):
    """A fit from each of two mixtures, with the fields of a `Component` that mixing needs."""

    name: str
    weight: float
    fits_equally_well: bool


class Component(NamedTuple):
    """One fit in a mixture of fits."""

    name: str
    uncertainty: Uncertainty[Any]
    weight: float = 1.0
    # Whether it is ok, and the data cannot tell it from the best of the others.
    fits_equally_well: bool = False


type Weighted = Component | Pair


def weights_of(components: Sequence[Weighted]) -> np.ndarray:
    return np.array([part.weight for part in components])


def mean_of(components: Sequence[Weighted], estimates: Sequence[np.ndarray]) -> np.ndarray:
    """The weighted mean of the components' estimates. One with no weight may be infinite."""
    pairs = zip(components, estimates, strict=True)
    return np.sum([part.weight * np.asarray(own) for part, own in pairs if part.weight], axis=0)


def of_values(values: Sequence[np.ndarray], weights: Sequence[np.ndarray]) -> Quantiles:
    """The `Quantiles` of weighted values, which each component has as arrays (rows, points)."""
    weights = [np.broadcast_to(w, own.shape) for w, own in zip(weights, values, strict=True)]

    @np.errstate(all="ignore")
    def quantiles(shares: np.ndarray, levels: np.ndarray) -> np.ndarray:
        table = np.empty((len(values[0]), len(levels)))
        parts = np.flatnonzero(shares).tolist()
        for row in range(len(table)):
            pooled = np.concatenate([values[k][row] for k in parts])
            mass = np.concatenate([shares[k] * weights[k][row] for k in parts])
            used = (mass > 0) & ~np.isnan(pooled)
            table[row] = (
                Marginal(pooled[used], mass[used]).quantile(levels) if used.any() else np.nan
            )
        return table

    return quantiles


def limits_of(
    components: Sequence[Weighted],
    quantiles: Quantiles,
    levels: np.ndarray,
    labels: Sequence[str],
    own_limits: Sequence[np.ndarray] = (),
) -> tuple[np.ndarray, list[str]]:
    """Each row's limits under the mixture, and a note on each row where its families disagree.

    The interval also covers that of every component that fits equally well. Those disagree if the
    median of one is outside the central 68% of another. `own_limits` may have each component's
    limits as its own `predict` gives them, which replace its quantiles and any that are infinite on
    the wrong side.
    """
    limits = quantiles(weights_of(components), levels)
    rivals = {
        part.name: quantiles(alone, np.append(_CENTRAL_LEVELS, levels))
        for part, alone in zip(components, np.eye(len(components)), strict=True)
        if part.fits_equally_well
    }
    if own_limits:
        limits = np.where(limits == [np.inf, -np.inf], spanning(own_limits), limits)
        for part, own in zip(components, own_limits, strict=True):
            if part.name in rivals:
                rivals[part.name][:, -2:] = own
    if not rivals:
        return limits, []
    low, median, high, *_ = np.moveaxis(np.array(list(rivals.values())), -1, 0)
    disagree = (median.min(axis=0) < low.max(axis=0)) | (median.max(axis=0) > high.min(axis=0))
    notes = []
    for row in np.flatnonzero(disagree).tolist():
        medians = listed(f"{name} gives {own[row, 1]:.4g}" for name, own in rivals.items())
        notes.append(
            f"Families that fit equally well disagree on {labels[row]}: {medians}, each as the "
            "median of its uncertainty. The data cannot choose, so the interval spans each one's."
        )
    return spanning([limits, *(own[:, -2:] for own in rivals.values())]), notes


def spanning(intervals: Sequence[np.ndarray]) -> np.ndarray:
    """For each row, the shortest interval that covers those in all these arrays (rows, 2)."""
    lower, upper = np.moveaxis(np.array(intervals), -1, 0)
    return np.column_stack([lower.min(axis=0), upper.max(axis=0)])


def with_estimates(estimates: np.ndarray, limits: np.ndarray, *fits: Component) -> np.ndarray:
    """The table of estimates and limits. An interval reaches an estimate that is at an edge."""
    if any(part.uncertainty.reaches_the_estimate for part in fits):
        limits = spanning([limits, np.column_stack([estimates, estimates])])
    return np.column_stack([estimates, limits])
