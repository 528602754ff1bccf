"""Coverage of default intervals, and size of the tests, on data simulated from a known truth.

A sample counts against an interval only if the interval misses and nothing warned. Exits non-zero
if a cell is beyond its limit by more than Monte Carlo error.

Usage: python benchmarks/known_truth.py [--samples N] [--families ...] [--designs ...]
"""

import argparse
import sys
import warnings
import zlib
from collections import defaultdict

import joblib
import numpy as np
from scipy import stats

import lifedist_pymc as ld

# Each family's parameters for ordinary lifetimes and for ones that cluster within about 2%, and
# the parameter that sets the spread.
FAMILIES = {
    "weibull": ((1.5, 1000), (60, 1000), "shape"),
    "lognormal": ((6.5, 0.8), (6.9, 0.02), "sigma"),
    "log_logistic": ((2.5, 800), (90, 1000), "shape"),
    "gamma": ((2.5, 0.003), (2500, 2.5), "shape"),
    "gompertz": ((0.003, 2e-4), (0.06, 1e-27), "shape"),
    "frechet": ((2, 600), (60, 1000), "shape"),
    "birnbaum_saunders": ((0.7, 800), (0.02, 1000), "shape"),
    "exp_weibull": ((1.3, 700, 1.8), (40, 980, 2), "shape"),
}
# For these, maximum likelihood must cover 93% to 97% and never warn.
STANDARD = ("weibull", "lognormal", "log_logistic", "gamma")
MOST_MISSES, MOST_REJECTIONS, STANDARD_MISSES = 0.08, 0.09, (0.03, 0.07)
# A cell fails if a rate this far beyond its limit would come by chance less often than this.
CHANCE = 0.002


def stopped(times, ends, **more):
    return ld.LifetimeData(np.minimum(times, ends), times <= ends, **more)


def few_failures(truth, rng):
    """The first 4 failures of 100 units."""
    return ld.LifetimeData.type_ii(np.sort(truth.rvs(100, rng))[:4], n=100)


def heavy_censoring(truth, rng):
    """200 units put into service in ten batches; about 8 fail."""
    return stopped(truth.rvs(200, rng), truth.ppf(np.linspace(0.005, 0.075, 10)).repeat(20))


def delayed_entry(truth, rng):
    """40 units that enter at ages up to the median, each followed for the same time."""
    reached = rng.uniform(0, 0.5, 40)
    entry, times = truth.ppf([reached, rng.uniform(reached, 1)])
    return stopped(times, entry + truth.ppf(0.6) - truth.ppf(0.2), entry=entry)


def inspections(truth, rng):
    """40 units looked at five times, by when 70% have failed."""
    visits = truth.ppf([0.05, 0.15, 0.3, 0.5, 0.7])
    return ld.censoring.Inspections(visits).apply(truth.rvs(40, rng), rng)


def rounding(truth, rng):
    """100 times rounded to a tenth of the median."""
    step = truth.median() / 10
    return ld.LifetimeData(step * np.round(truth.rvs(100, rng) / step).clip(1))


def clustering(truth, rng):
    """20 times within a few percent of each other."""
    return ld.LifetimeData(truth.rvs(20, rng))


def counts(truth, rng):
    """Three batches of 1,000 units, with the survivors of each in one row; about 15 fail."""
    ends, times = truth.ppf([0.002, 0.005, 0.008]), truth.rvs((3, 1000), rng)
    failed = times <= ends[:, None]
    return ld.LifetimeData(
        np.append(times[failed], ends),
        np.arange(failed.sum() + 3) < failed.sum(),
        np.append(np.ones(failed.sum()), (~failed).sum(axis=1)),
    )


DESIGNS = {
    design.__name__: design
    for design in (
        *(few_failures, heavy_censoring, delayed_entry),
        *(inspections, rounding, clustering, counts),
    )
}


def intervals(make_fit, true_values, **options):
    """The fit, whether anything warned, and for each quantity whether it missed in silence."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit = make_fit()
        except ld.EstimationError:
            return None, True, [False] * len(true_values)
        if caught:
            return fit, True, [False] * len(true_values)
        tables = [fit.predict(*asked, **options) for asked in true_values]
    missed = [
        not table["lower"].item() <= true <= table["upper"].item()
        for table, true in zip(tables, true_values.values(), strict=True)
    ]
    return fit, bool(caught), [miss and not caught for miss in missed]


def by_likelihood(family, data, true_values, seed, tests):
    fit, warned, missed = intervals(lambda: ld.mle(family, data), true_values)
    found = {"ML B10": missed[0], "ML spread": missed[1], "ML warned": warned}
    if tests and fit is not None and not data.interval_censored.any():
        # With 19 replicates, a p-value of 1 in 20 is an exact 5% test.
        found["KS"] = fit.gof(19, seed)["ks_p_bootstrap"] <= 0.05
    return found


def by_posterior(family, data, true_values, seed, method):
    options = {"tolerance": 0.01} if method == "quadrature" else {}
    fit, warned, missed = intervals(
        lambda: ld.fit(family, data, method=method, seed=seed, progressbar=False, **options),
        true_values,
        loss="absolute",
    )
    found = {"Bayes B10": missed[0], "Bayes spread": missed[1], "Bayes warned": warned}
    if fit is not None:
        check = fit.predictive_check(discrepancy, 79, rows=True)
        found["Predictive"] = not 0.025 < check.p_value < 0.975
    return found


def discrepancy(data):
    """The number of failures where that is left to chance, and else the last time."""
    return data.time.max() if data.is_complete or data.scheme else data.n_failures


def cell(family, design, samples, more_by_likelihood=0, method="quadrature"):
    """For each column, the number of samples that count against it and the number tried."""
    ordinary, clustered, spread = FAMILIES[family]
    truth = ld.families.get(family).freeze(*(clustered if design == "clustering" else ordinary))
    true_values = {("quantile", 0.1): truth.ppf(0.1), (spread,): truth.params[spread]}
    rng, tallies = (
        np.random.default_rng(zlib.crc32(f"{family} {design}".encode())),
        defaultdict(list),
    )
    with warnings.catch_warnings(action="ignore", category=ld.TrustWarning):
        for i in range(samples + more_by_likelihood):
            data = DESIGNS[design](truth, rng)
            found = by_likelihood(family, data, true_values, i, tests=i < samples)
            if i < samples:
                found |= by_posterior(family, data, true_values, i, method)
            for column, outcome in found.items():
                tallies[column].append(outcome)
    return {column: (sum(outcomes), len(outcomes)) for column, outcomes in tallies.items()}


def limits(family, column):
    """The least and the greatest rate allowed."""
    if column in ("KS", "Predictive"):
        return 0.0, MOST_REJECTIONS
    standard = family in STANDARD and column.startswith("ML")
    if column.endswith("warned"):
        # A sample may have too few failures for any estimate, or no maximum.
        return 0.0, 0.01 if standard else 1.0
    return STANDARD_MISSES if standard else (0.0, MOST_MISSES)


def faults(family, tallies):
    """The columns that are beyond their limits by more than Monte Carlo error."""
    found = []
    for column, (count, tried) in tallies.items():
        least, most = limits(family, column)
        if (
            min(stats.binom.cdf(count, tried, least), stats.binom.sf(count - 1, tried, most))
            < CHANCE
        ):
            found.append(column)
    return found


COLUMNS = [
    *(f"{method} {what}" for method in ("ML", "Bayes") for what in ("B10", "spread", "warned")),
    *("KS", "Predictive"),
]


def row(family, design, tallies):
    """Percentages. One beyond its limit is in italics, and in bold if chance cannot explain it."""
    cells = []
    for column in COLUMNS:
        if column in tallies:
            rate, (least, most) = np.divide(*tallies[column]), limits(family, column)
            mark = (
                "**" if column in faults(family, tallies) else "" if least <= rate <= most else "*"
            )
            cells.append(f"{mark}{100 * rate:.1f}{mark}")
        else:
            cells.append("")
    return f"| {family} | {design.replace('_', ' ')} | {' | '.join(cells)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--standard-samples", type=int, default=500, help="for ML intervals")
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--method", choices=("quadrature", "nuts"), default="quadrature")
    given = parser.parse_args()
    more = max(given.standard_samples - given.samples, 0)
    cells = [(family, design) for family in given.families for design in given.designs]
    results = joblib.Parallel(n_jobs=-1, return_as="generator")(
        joblib.delayed(cell)(f, d, given.samples, more if f in STANDARD else 0, given.method)
        for f, d in cells
    )
    print(f"| Family | Design | {' | '.join(COLUMNS)} |\n|{'---|' * (2 + len(COLUMNS))}")
    failed = False
    for (family, design), tallies in zip(cells, results, strict=True):
        print(row(family, design, tallies), flush=True)
        failed |= bool(faults(family, tallies))
    return failed


if __name__ == "__main__":
    sys.exit(main())
