"""Reference values and small helpers that the tests share."""

import json
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import preliz as pz
from scipy import special

import lifedist_pymc as ld

ROOT = Path(__file__).parents[1]


def reference(name):
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())


def data_file(name):
    bundled = ROOT / "datasets" / name
    return bundled if bundled.exists() else ROOT / "tests" / "reference" / "data" / name


POSTERIORS = reference("posteriors")
POSTERIOR_IDS = [f"{c['family']}-{c['dataset']}-{c['priors']['alpha'][1]}" for c in POSTERIORS]
LEVELS = {"q2.5": 0.025, "median": 0.5, "q97.5": 0.975}


def priors_of(case):
    return {key: getattr(pz, name)(*values) for key, (name, *values) in case["priors"].items()}


def fit(*args, seed=1, **kwargs):
    """A fit whose verdict the test reads from `ok`, not from the warning."""
    with warnings.catch_warnings(action="ignore", category=ld.TrustWarning):
        return ld.fit(*args, seed=seed, progressbar=False, **kwargs)


def mle(*args, **kwargs):
    with warnings.catch_warnings(action="ignore", category=ld.TrustWarning):
        return ld.mle(*args, **kwargs)


def assert_quantiles_within_mc_error(draws, true):
    """At each true quantile the draws' cdf is within 4 standard errors of its level."""
    from arviz_stats.base import array_stats

    for key, level in LEVELS.items():
        below = (draws <= true[key]).astype(float)
        size = array_stats.ess(below, method="mean")
        assert abs(below.mean() - level) < 4 * np.sqrt(level * (1 - level) / size), key


def grid_posterior(log_density, *axes):
    """Brute force: the log integral over a grid, and the normalised weight of each point."""
    values = log_density(*np.meshgrid(*axes, indexing="ij"))
    total = special.logsumexp(values)
    return total + sum(np.log(axis[1] - axis[0]) for axis in axes), np.exp(values - total)


def rows_of_kind(kind, n=150, seed=5):
    """Weibull(1.7, 10) lifetimes, recorded in one way."""
    rng = np.random.default_rng(seed)
    t = 10 * rng.weibull(1.7, n)
    stop = rng.uniform(3, 25, n)
    entry = rng.uniform(0, 8, n)
    late = t > entry
    lower = 3 * np.floor(t / 3)
    match kind:
        case "exact":
            return ld.LifetimeData(t)
        case "right":
            return ld.LifetimeData(np.minimum(t, stop), t <= stop)
        case "left":
            return ld.LifetimeData.intervals(np.where(t < 5, 0, t), np.maximum(t, 5))
        case "interval":
            return ld.LifetimeData.intervals(lower, np.where(t > 18, np.inf, lower + 3))
        case "entry":
            return ld.LifetimeData(np.minimum(t, 16)[late], (t <= 16)[late], entry=entry[late])
        case "count":
            return ld.LifetimeData(t[:30], t[:30] < 14, count=rng.integers(1, 6, 30))
        case "mixed":
            way = rng.integers(0, 3, n)
            low = np.choose(way, [t, lower, np.minimum(t, stop)])
            high = np.choose(way, [t, lower + 3, np.where(t <= stop, t, np.inf)])
            return ld.LifetimeData.intervals(low, high, rng.integers(1, 3, n), 0.3 * low)


ROW_KINDS = ["exact", "right", "left", "interval", "entry", "count", "mixed"]


def scipy_pointwise(frozen, data):
    """Each row's log-likelihood from a SciPy distribution."""
    with np.errstate(divide="ignore"):
        mass = np.log(frozen.sf(data.lower) - frozen.sf(data.upper))
        return np.where(data.exact, frozen.logpdf(data.lower), mass) - frozen.logsf(data.entry)


OWN_DATA = {case["id"]: case for case in reference("own_data")}


def own_data(name):
    """One of the field and clinical inputs in reference/own_data.json. A null `upper` is open."""
    given = OWN_DATA[name]["data"]
    if "lower" in given:
        upper = [np.inf if end is None else end for end in given["upper"]]
        return ld.LifetimeData.intervals(given["lower"], upper, given.get("count"))
    columns = given["time"], given.get("event"), given.get("count")
    return ld.LifetimeData(*columns, unit=given.get("unit"))


def rows_of(data):
    """The number of units of each kind, whatever the order and the merging of the rows."""
    units = Counter()
    for *row, count in zip(data.lower, data.upper, data.entry, data.count, strict=True):
        units[tuple(row)] += count
    return units


def study(name, *covariates, every=1):
    """A published study's `time` and `status`, with these covariates, from every k-th row."""
    frame = pd.read_csv(data_file(f"{name}.csv")).iloc[::every]
    columns = frame[list(covariates)] if covariates else None
    return ld.LifetimeData(frame["time"], event=frame["status"], covariates=columns)


def bearing_cage():
    """Abernethy and others (1983), Weibull Analysis Handbook."""
    hours = [50, 150, 230, 250, 334, 350, 423, 450, 550, 650, 750, 850, 950, 990, 1009, 1050]
    hours += [1150, 1250, 1350, 1450, 1510, 1550, 1650, 1850, 2050]
    count = [288, 148, 1, 124, 1, 111, 1, 106, 99, 110, 114, 119, 127, 1, 1, 123]
    count += [93, 47, 41, 27, 1, 11, 6, 1, 2]
    failed = np.isin(hours, [230, 334, 423, 990, 1009, 1510])
    return ld.LifetimeData(hours, event=failed, count=count, unit="hours")
