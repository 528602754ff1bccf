"""Recognise a search that ran into a spike on a failure time, where a likelihood has no bound."""

from __future__ import annotations

import numpy as np

from lifedist_pymc.families.mixture import Mixture
from lifedist_pymc.model.target import Target
from lifedist_pymc.numerics.newton import Peaks


@np.errstate(all="ignore")
def degenerate_searches(target: Target, peaks: Peaks) -> np.ndarray:
    """A mask over (data sets, starts)."""
    family, likelihood = target.family, target.likelihood.sketch
    found = np.isfinite(peaks.value)
    degenerate = np.zeros_like(found)
    walled = target.space.near_float_limit(peaks.point).any(axis=-1)
    ordinary = peaks.converged & (peaks.curvature[..., 0] > 1e-3) & (peaks.curvature[..., -1] < 1e7)
    suspect = np.nonzero(found & (walled | ~ordinary))
    exact = [b for kind, b in likelihood.blocks.items() if kind == "exact" or isinstance(kind, int)]
    if exact and suspect[0].size:
        times = np.hstack([block.times[0][suspect[0]] for block in exact])
        params = [p[:, None] for p in target.space.values(peaks.point[suspect])]
        spread = np.log(times.max(axis=1) / times.min(axis=1))[:, None]
        room = (
            np.where(spread > 0, np.minimum(spread, 1.0), 1.0) * times * (1 - times / family.upper)
        )
        # A search that has not converged may be only part of the way up its spike.
        reach = room * np.where(peaks.converged[suspect], 1e-8, 1e-4)[:, None]
        before, after = (
            np.exp(-np.exp(family._log_cumhazard(t, *params)))
            for t in (times - reach, times + reach)
        )
        # Some spikes sharpen so slowly that floats give out first, with the hazard already huge.
        hazard = np.exp(family._log_cumhazard_and_hazard(times, *params)[1])
        cut_short = walled[suspect][:, None] & (hazard * room > 30)
        degenerate[suspect] = ((before - after > 3e-3) | cut_short).any(axis=1)
    if isinstance(family, Mixture):
        for i, data in enumerate(likelihood.datasets):
            failures = np.unique(data.lower[data.exact])
            degenerate[i] |= family._collapsed(target.space.values(peaks.point[i]), failures)
    return degenerate & found
