"""Simulation-based calibration of a Weibull regression, with and without group effects.

Parameters are drawn from proper priors and data from those parameters, both by SciPy. If the
posterior is right, each true value's rank in it is uniform. Every fit counts, ok or not.

Usage: python benchmarks/calibration_regression.py [--replicates N] [--models fixed groups]
"""

import argparse
import sys
import zlib

import numpy as np
import pandas as pd
import preliz as pz
from agreement import quiet_fit
from calibration import failed
from known_truth import stopped
from scipy import special, stats

# The test stops at a given failure, so every replicate has the same sizes and one compilation.
BATCHES, UNITS, FAILURES = 6, 30, 20
BATCH = np.arange(UNITS) % BATCHES
# Each prior as the fit takes it, and as SciPy draws from it.
FIXED = {
    "shape": (pz.LogNormal(0.5, 0.4), stats.lognorm(0.4, scale=np.exp(0.5))),
    "scale": (pz.LogNormal(5, 0.7), stats.lognorm(0.7, scale=np.exp(5))),
    "x": (pz.Normal(-0.2, 0.3), stats.norm(-0.2, 0.3)),
    "arm": (pz.Normal(0, 0.5), stats.norm(0, 0.5)),
}
MODELS = {
    "fixed": ("x + arm", FIXED),
    "groups": (
        "x + arm + (1|batch)",
        FIXED | {"sd(batch)": (pz.HalfNormal(0.7), stats.halfnorm(scale=0.7))},
    ),
}
NEW_UNIT, AGE = {"x": 3.0, "arm": 1}, 60.0
EFFECTS = "1|batch"


def law(values, unit, effect):
    log_factor = values["x"] * unit["x"] + values["arm"] * unit["arm"] + effect
    return stats.weibull_min(values["shape"], scale=values["scale"] * np.exp(log_factor))


def covariates(rng):
    """x is far from centred and goes with arm, so a prior on other than the raw columns shows."""
    arm = np.arange(UNITS) // BATCHES % 2
    return {"x": rng.normal(2 + arm, 1), "arm": arm}


def rank_of_reliability(fit, unit, true, rng):
    """The true value's place among the deciles that `predict` gives, spread evenly within it."""
    tables = [
        fit.predict("reliability", AGE, prob, "absolute", newdata=pd.DataFrame([unit]))
        for prob in (0.2, 0.4, 0.6, 0.8)
    ]
    deciles = [tables[0]["estimate"], *(t[end] for t in tables for end in ("lower", "upper"))]
    return (np.sum(np.array(deciles) < true) + rng.random()) / 10


def replicate(model, seed, rng):
    """The rank of each quantity, and whether the fit was ok."""
    formula, priors = MODELS[model]
    true = {name: twin.rvs(random_state=rng) for name, (_, twin) in priors.items()}
    grouped, units = "sd(batch)" in true, covariates(rng)
    effects = rng.normal(0, true.get("sd(batch)", 0), BATCHES)
    times = law(true, units, effects[BATCH]).rvs(UNITS, rng)
    end = np.sort(times)[FAILURES - 1]
    data = stopped(times, end, covariates=pd.DataFrame(units | {"batch": BATCH}))
    given = {name: prior for name, (prior, _) in priors.items()}
    fit = quiet_fit("weibull", data, given, seed=seed, formula=formula)

    def log_likelihood(values, effects):
        each = law(values, units, effects[..., BATCH])
        return np.where(times <= end, each.logpdf(times), each.logsf(end)).sum(axis=-1)

    posterior = fit.idata.posterior
    draws = {name: posterior[name].to_numpy()[..., None] for name in true}
    drawn_effects = posterior[EFFECTS].to_numpy() if grouped else effects
    found = {name: np.mean(draws[name] < value) for name, value in true.items()}
    # A fit that ignored the data would pass for every other quantity.
    found["log-likelihood"] = np.mean(
        log_likelihood(draws, drawn_effects) < log_likelihood(true, effects)
    )
    known = NEW_UNIT | {"batch": 0} if grouped else NEW_UNIT
    found["R(t)"] = rank_of_reliability(fit, known, law(true, NEW_UNIT, effects[0]).sf(AGE), rng)
    if grouped:
        found["one batch's effect"] = np.mean(drawn_effects[..., 0] < effects[0])
        scores, weights = special.roots_hermitenorm(200)
        in_each = law(true, NEW_UNIT, true["sd(batch)"] * scores).sf(AGE)
        average = np.average(in_each, weights=weights)
        found["R(t) in a new batch"] = rank_of_reliability(fit, NEW_UNIT, average, rng)
    return found, fit.ok


def ranks(model, replicates):
    """A column of ranks for each quantity, and the number of fits that were not ok."""
    rng = np.random.default_rng(zlib.crc32(model.encode()))
    rows, ok = zip(*(replicate(model, seed, rng) for seed in range(replicates)), strict=True)
    return pd.DataFrame(rows), replicates - sum(ok)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=150)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    given, p_values = parser.parse_args(), []
    for model in given.models:
        table, not_ok = ranks(model, given.replicates)
        print(f"{model}: {not_ok} of {given.replicates} not ok")
        for name, column in table.items():
            p_values.append(stats.kstest(column, "uniform").pvalue)
            outside = np.mean(np.abs(column - 0.5) > 0.4)
            print(f"  {name}: KS p-value {p_values[-1]:.3f}, {outside:.1%} outside the central 80%")
    return failed(p_values)


if __name__ == "__main__":
    sys.exit(main())
