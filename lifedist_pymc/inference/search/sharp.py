"""Starts for a mixture with a small, sharp component, which no broad start climbs to."""

from __future__ import annotations

import numpy as np

from lifedist_pymc.backends.numpy.target import Target
from lifedist_pymc.families.narrow import bunched

# Each trial component has this share of the failures between its quartiles, and a weight that
# makes it this much of the failures.
_SHARES = np.array([0.15, 0.05, 0.015])
_EXCESS = 1.5
# Neighbouring trials overlap by half, so there are most of the sharpest.
_OVERLAP = 2
# The best two places, in case the best is a spike.
_KEPT_OF_EACH_SHARE = 2


@np.errstate(all="ignore")
def sharp_starts(target: Target, fits: list[np.ndarray]) -> np.ndarray:
    """Slide a narrow component along the data in each of `fits`, and keep the best places.

    Each fit has a point for each data set. The result is (data sets, starts, dimensions).
    """
    family, space, data = target.family, target.space, target.model.data
    assert family.components is not None
    sets = np.arange(len(target.likelihood.datasets))
    kept = [np.empty((len(sets), 0, len(space)))]
    times = np.where(data.interval_censored, np.sqrt(data.lower * data.upper), data.time)
    for share in _SHARES if data.n_failures else ():
        levels = np.arange(0, 1 - share, share / _OVERLAP) + share * np.array([[0], [0.5], [1]])
        low, middle, high = np.quantile(
            times[data.event], levels, weights=data.count[data.event], method="inverted_cdf"
        )
        weight = np.full(len(middle), _EXCESS * share * data.n_failures / data.n)
        trials = [
            space.coordinates(
                family.components.replaced(space.values(fit[:, None]), k, narrow, weight)
            )
            for k, component in enumerate(family.bases)
            if (narrow := bunched(component, space.typical_time, middle, np.log(high / low)))
            for fit in fits
        ]
        if trials:
            points = np.concatenate(trials, axis=1)
            heights = np.where(np.isnan(points).any(axis=-1), -np.inf, target(points, sets))
            # Equal components give each trial twice over.
            order = np.argsort(-heights, axis=1)[:, :: len(family.bases)]
            kept.append(points[sets[:, None], order[:, :_KEPT_OF_EACH_SHARE]])
    starts = np.concatenate(kept, axis=1)
    return np.where(np.isfinite(starts), starts, space.centre())
