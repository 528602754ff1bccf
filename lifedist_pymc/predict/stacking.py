"""Weights for several fits of the same data."""

from __future__ import annotations

import numpy as np
from scipy import optimize

# Fits are equally good if their elpd differs by less than this (Sivula et al., 2025), or by less
# than this many of its standard errors.
_SMALL_DIFFERENCE, _STANDARD_ERRORS = 4.0, 2.0
# The least curvature of the stacking objective in any direction. An error of 0.05 in an elpd, as
# draws have, then moves a weight by a few hundredths. Of two families that predict alike, one
# gets all the weight once it is ahead by 1.
_LEAST_CURVATURE = 1.0
# A weight below this is the optimiser's rounding.
_NO_WEIGHT = 1e-6


def stacking_weights(elpd: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """The weights of the mixture of fits that best predicts each unit left out (Yao et al., 2018).

    They maximise sum_i mass[i] log(sum_k w[k] exp(elpd[k, i])), over w >= 0 with sum(w) = 1.
    elpd[k, i] is fit k's log predictive density of a unit left out of row i of the data, and
    mass[i] is the weighted number of units in that row.

    Between fits that predict alike that sum is flat, and noise would decide. In those directions
    only, a quadratic penalty draws the weights towards equality.
    """
    densities, shares, count = np.exp(elpd - elpd.max(axis=0)), mass / mass.sum(), len(elpd)
    ratios = densities / densities.mean(axis=0) - 1
    curvatures, axes = np.linalg.eigh((ratios * mass) @ ratios.T)
    axes = axes - axes.mean(axis=0)
    penalty = (axes * (_LEAST_CURVATURE - curvatures).clip(0)) @ axes.T / mass.sum()

    # With the sum of the weights as a cost, the best ones add up to 1 by themselves.
    def cost(weights: np.ndarray) -> tuple[float, np.ndarray]:
        mixture = weights @ densities + 1e-300
        value = weights.sum() - shares @ np.log(mixture) + weights @ penalty @ weights / 2
        return value, 1 - densities @ (shares / mixture) + penalty @ weights

    options = {"ftol": 0.0, "gtol": 1e-12}
    start = np.full(count, 1 / count)
    found = optimize.minimize(cost, start, jac=True, bounds=[(0, 1)] * count, options=options).x
    found[found < _NO_WEIGHT] = 0.0
    return found / found.sum()


def fit_equally_well(elpd: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """For each fit, whether its total elpd is within 4, or two standard errors, of the best.

    elpd[k, i] is fit k's log predictive density of a unit left out of row i of the data, which has
    mass[i] units. The standard error is that of the sum of the units' differences from the best.
    """
    deficits = elpd[(elpd @ mass).argmax()] - elpd
    errors = np.sqrt((deficits - (deficits @ mass / mass.sum())[:, None]) ** 2 @ mass)
    return deficits @ mass < np.maximum(_SMALL_DIFFERENCE, _STANDARD_ERRORS * errors)
