"""How often 90% forecast intervals hold the number of failures that then occurs.

Usage: python benchmarks/forecasts.py [samples]
Lifetimes come from SciPy. Each fleet is watched until about 5 or 50 units have failed, and the
forecast is for the survivors over as long again.
"""

import sys
import warnings
import zlib

import numpy as np
from scipy import stats

import lifedist_pymc as ld

TRUTHS = {"weibull": stats.weibull_min(2, scale=1000), "lognormal": stats.lognorm(0.8, scale=1000)}
UNITS, PROB = 400, 0.9


def sample(truth, failures, staggered, rng):
    """The data, the horizon, and the failures within it. Samples with under two are drawn again."""
    end = truth.ppf(failures / UNITS)
    ages = end * (rng.choice([0.5, 0.8, 1.1, 1.4], UNITS) if staggered else np.ones(UNITS))
    while ((lives := truth.rvs(UNITS, random_state=rng)) <= ages).sum() < 2:
        pass
    coming = np.sum((lives > ages) & (lives <= ages + end))
    return ld.LifetimeData(np.minimum(lives, ages), lives <= ages), end, coming


def coverage(family, failures, staggered, samples):
    rng = np.random.default_rng(zlib.crc32(f"{family} {failures} {staggered}".encode()))
    held = np.zeros((samples, 2))
    for row in held:
        data, horizon, coming = sample(TRUTHS[family], failures, staggered, rng)
        fits = (
            ld.mle(family, data),
            ld.fit(family, data, method="quadrature", tolerance=0.01, seed=1),
        )
        for k, fit in enumerate(fits):
            _, lower, upper = fit.forecast(horizon, prob=PROB).iloc[0]
            row[k] = lower <= coming <= upper
    return 100 * held.mean(axis=0)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ld.TrustWarning)
    print("| Family | Fleet | Failures | ML | Bayes |\n|---|---|---|---|---|")
    for family, staggered in (("weibull", False), ("weibull", True), ("lognormal", True)):
        for failures in (5, 50):
            found = coverage(family, failures, staggered, int(sys.argv[1]) if sys.argv[1:] else 500)
            fleet = "four ages" if staggered else "one age"
            print(
                f"| {family} | {fleet} | {failures} | {found[0]:.1f} | {found[1]:.1f} |", flush=True
            )
