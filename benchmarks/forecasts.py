"""How often 90% intervals of forecasts, and of P(X > Y), hold the truth.

Usage: python benchmarks/forecasts.py [samples] [table ...]
The tables are fleets, new_units and outlasts. Lifetimes come from SciPy.
"""

import sys
import warnings
import zlib
from functools import partial

import numpy as np
from scipy import integrate, optimize, stats

import lifedist_pymc as ld

TRUTHS = {
    "weibull": stats.weibull_min(2, scale=1000),
    "lognormal": stats.lognorm(0.8, scale=1000),
    "shifted(weibull)": stats.weibull_min(2.5, 1000, 1000),
    "shifted(exponential)": stats.expon(1000, 200),
}
UNITS, PROB = 400, 0.9


def generator(*cell):
    return np.random.default_rng(zlib.crc32(" ".join(map(str, cell)).encode()))


def fleet_sample(truth, failures, staggered, rng):
    """The data, the horizon, and the failures within it. Samples with under two are drawn again."""
    end = truth.ppf(failures / UNITS)
    ages = end * (rng.choice([0.5, 0.8, 1.1, 1.4], UNITS) if staggered else np.ones(UNITS))
    while ((lives := truth.rvs(UNITS, random_state=rng)) <= ages).sum() < 2:
        pass
    coming = np.sum((lives > ages) & (lives <= ages + end))
    return ld.LifetimeData(np.minimum(lives, ages), lives <= ages), end, coming


def fleets(samples):
    """A fleet is watched until about 5 or 50 have failed, and forecast for as long again."""
    print("| Family | Fleet | Failures | ML | Bayes |\n|---|---|---|---|---|")
    posterior = partial(ld.fit, method="quadrature", tolerance=0.01, seed=1)
    for family, staggered in (("weibull", False), ("weibull", True), ("lognormal", True)):
        for failures in (5, 50):
            rng, held = generator(family, failures, staggered), np.zeros((samples, 2))
            for row in held:
                data, horizon, coming = fleet_sample(TRUTHS[family], failures, staggered, rng)
                for k, fitter in enumerate((ld.mle, posterior)):
                    _, lower, upper = fitter(family, data).forecast(horizon, prob=PROB).iloc[0]
                    row[k] = lower <= coming <= upper
            fleet, (ml, bayes) = "four ages" if staggered else "one age", 100 * held.mean(axis=0)
            print(f"| {family} | {fleet} | {failures} | {ml:.1f} | {bayes:.1f} |", flush=True)


def ok_fit(family, truth, size, rng):
    """An ML fit to a sample that is censored at its 90% point. One that is not ok is redrawn."""
    while True:
        lives, end = truth.rvs(size, random_state=rng), truth.ppf(0.9)
        try:
            fit = ld.mle(family, ld.LifetimeData(np.minimum(lives, end), lives <= end))
        except ld.EstimationError:
            continue
        if fit.ok:
            return fit


def report(cell, results):
    """A row with the percentages of truths below, inside and above their intervals."""
    truth, lower, upper = np.transpose(results)
    below, above = 100 * np.mean(truth < lower), 100 * np.mean(truth > upper)
    shares = (f"{x:.1f}" for x in (below, 100 - below - above, above))
    print(f"| {' | '.join([*map(str, cell), *shares])} |", flush=True)


def new_units(samples):
    """From a test of 30 units, the failures among a million new ones by an early age."""
    print("| Family | Chance | Below | Held | Above |\n|---|---|---|---|---|")
    for cell in (
        ("weibull", 1e-4),
        ("lognormal", 1e-4),
        ("shifted(weibull)", 1e-4),
        ("shifted(weibull)", 0.05),
        ("shifted(exponential)", 0.05),
    ):
        (family, chance), rng, results = cell, generator(*cell), []
        truth, fleet = TRUTHS[family], {"age": [0], "count": [1_000_000]}
        for _ in range(samples):
            table = ok_fit(family, truth, 30, rng).forecast(truth.ppf(chance), fleet, PROB)
            results.append([rng.binomial(1_000_000, chance), *table.iloc[0, 1:]])
        report(cell, results)


def stress_for(strength, chance):
    """The log-normal stress, with a spread of 0.12, that exceeds the strength with this chance."""

    def excess(log_median):
        def integrand(z):
            return stats.norm.pdf(z) * strength.cdf(np.exp(log_median + 0.12 * z))

        return integrate.quad(integrand, -9, 9, epsabs=0, limit=200)[0] - chance

    return stats.lognorm(0.12, scale=np.exp(optimize.brentq(excess, 0, 9)))


def outlasts(samples):
    """The chance that a stress exceeds a strength, from 10 of one and 12 or 30 of the other."""
    print("| Strength | Chance | Below | Held | Above |\n|---|---|---|---|---|")
    narrow = {
        "lognormal": stats.lognorm(0.1, scale=400),
        "weibull": stats.weibull_min(12, scale=400),
    }
    for cell in (
        ("lognormal", 0.3),
        ("lognormal", 1e-4),
        ("weibull", 1e-4),
        ("shifted(weibull)", 0.05),
        ("shifted(weibull)", 1e-4),
    ):
        (family, chance), rng, results = cell, generator("outlasts", *cell), []
        strength, size = (narrow[family], 12) if family in narrow else (TRUTHS[family], 30)
        stress = stress_for(strength, chance)
        for _ in range(samples):
            fits = ok_fit("lognormal", stress, 10, rng), ok_fit(family, strength, size, rng)
            results.append([chance, *fits[0].outlasts(fits[1], PROB).iloc[0, 1:]])
        report(cell, results)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ld.TrustWarning)
    tables = {table.__name__: table for table in (fleets, new_units, outlasts)}
    for name in sys.argv[2:] or tables:
        tables[name](int(sys.argv[1]) if sys.argv[1:] else 500)
