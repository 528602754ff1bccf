"""Shared by the accuracy benchmarks: is a fit's summary right?"""

import warnings

import numpy as np

import lifedist_pymc as ld

LEVELS = ["q2.5", "median", "q97.5"]
# A median or an end of the 95% interval is right within this share of the interval's width. The
# Monte Carlo error of an end is about 2% for a normal posterior, and 5% to 10% for a skewed one.
TOLERANCE = 0.25


def quiet_fit(*args, **kwargs):
    with warnings.catch_warnings(action="ignore", category=ld.TrustWarning):
        return ld.fit(*args, progressbar=False, **kwargs)


def quantile_error(found, true):
    """The largest error in the three quantiles, over the true 95% width."""
    found, true = np.asarray(found, dtype=float), np.asarray(true, dtype=float)
    if true[0] > 0 and true[2] > 1e6 * true[0]:
        found, true = np.log(found), np.log(true)
    return float(np.abs(found - true).max() / max(true[2] - true[0], 1e-12 * abs(true[2]), 1e-300))


def reliability_quantiles(fit, time):
    estimate, lower, upper = fit.predict("reliability", time, loss="absolute").iloc[0]
    return lower, estimate, upper
