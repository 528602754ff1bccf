"""Weights for several fits of the same data, and intervals that allow for the choice among them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from lifedist_pymc.findings import listed

# Fits are equally good if their elpd differs by less than this (Sivula et al., 2020), or by less
# than this many of its standard errors.
_SMALL_DIFFERENCE, _STANDARD_ERRORS = 4.0, 2.0
# A weight below this is the optimiser's rounding.
_NO_WEIGHT = 1e-6
# The levels at which fits are held against each other: the median, and an sd either side.
MIDDLE = np.array([0.16, 0.5, 0.84])


def stacking_weights(elpd: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """The mix that best predicts each unit left out (Yao et al., 2018). `elpd` is (fits, rows)."""
    densities, shares, count = np.exp(elpd - elpd.max(axis=0)), mass / mass.sum(), len(elpd)

    # With the sum of the weights as a cost, the best ones add up to 1 by themselves.
    def cost(weights: np.ndarray) -> tuple[float, np.ndarray]:
        mixed = weights @ densities + 1e-300
        return weights.sum() - shares @ np.log(mixed), 1 - densities @ (shares / mixed)

    options = {"ftol": 0.0, "gtol": 1e-12}
    start = np.full(count, 1 / count)
    found = optimize.minimize(cost, start, jac=True, bounds=[(0, 1)] * count, options=options).x
    found[found < _NO_WEIGHT] = 0.0
    return found / found.sum()


def fit_equally_well(elpd: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """Which of the fits the data cannot tell from the best."""
    gaps = elpd[(elpd @ mass).argmax()] - elpd
    errors = np.sqrt((gaps - (gaps @ mass / mass.sum())[:, None]) ** 2 @ mass)
    return gaps @ mass < np.maximum(_SMALL_DIFFERENCE, _STANDARD_ERRORS * errors)


class Opinion(NamedTuple):
    """One fit's answer: for each row, its values at `MIDDLE` and the two ends of its interval."""

    family: str
    middle: np.ndarray
    ends: np.ndarray


def spanning(
    ends: np.ndarray, opinions: Sequence[Opinion], labels: Sequence[str]
) -> tuple[np.ndarray, list[str]]:
    """Where one's median is an sd from another's, the interval holds all of theirs."""
    if len(opinions) < 2:
        return ends, []
    low, median, high = np.moveaxis(np.array([opinion.middle for opinion in opinions]), -1, 0)
    apart = (median.min(axis=0) < low.max(axis=0)) | (median.max(axis=0) > high.min(axis=0))
    every = np.array([ends, *(opinion.ends for opinion in opinions)])
    widest = np.column_stack([every[..., 0].min(axis=0), every[..., 1].max(axis=0)])
    notes = []
    for row in np.flatnonzero(apart).tolist():
        said = listed(f"{o.family} gives {o.middle[row, 1]:.4g}" for o in opinions)
        notes.append(
            f"Families that fit equally well disagree on {labels[row]}: {said}. The data cannot "
            "choose, so the interval spans each one's."
        )
    return np.where(apart[:, None], widest, ends), notes
