"""Coverage of a regression's default intervals, on data simulated from a known truth by SciPy.

A sample counts against an interval only if the interval misses and nothing warned. Exits non-zero
if a cell is beyond its limit by more than Monte Carlo error.

Usage: python benchmarks/known_truth_regression.py [--ml N] [--bayes N] [--designs ...] [--jobs N]
"""

import argparse
import sys
import warnings
import zlib
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import joblib
import numpy as np
import pandas as pd
from known_truth import CHANCE, MOST_MISSES, stopped
from scipy import optimize, stats

import lifedist_pymc as ld

METHODS = ("ML", "Bayes")
QUANTITIES = ("Coefficient", "Shape", "B10", "R(t)", "Group sd")
# R(t) is asked for at the age where it truly has this value.
RELIABILITY = 0.7


def two_covariates(n, rng):
    return pd.DataFrame({"x": rng.normal(50, 10, n), "arm": np.arange(n) % 2})


def eight_covariates(n, rng):
    """Each pair has a correlation of 0.3."""
    columns = rng.multivariate_normal(np.zeros(8), 0.3 + 0.7 * np.eye(8), n)
    return pd.DataFrame(columns, columns=[f"x{i}" for i in range(8)])


def inverse_kt(celsius):
    """In 1 / eV, so that its coefficient is the activation energy."""
    return 11604.5 / (np.asarray(celsius) + 273.15)


def four_temperatures(n, rng):
    return pd.DataFrame({"inverse_kt": inverse_kt([150, 170, 190, 220]).repeat(n // 4)})


def stopped_at(ends, law, frame, rng):
    """One end for all the units, or one for each equal run of them."""
    ends = np.repeat(ends, len(frame) // np.size(ends))
    return stopped(law.rvs(len(frame), rng), ends, covariates=frame)


def stopped_at_failure(number, law, frame, rng):
    """Every sample then has the same size, and so shares one compiled model."""
    times = law.rvs(len(frame), rng)
    return stopped(times, np.sort(times)[number - 1], covariates=frame)


def inspected_at(visits, law, frame, rng):
    edges = np.array([0, *visits, np.inf])
    after = np.searchsorted(edges, law.rvs(len(frame), rng))
    return ld.LifetimeData.intervals(edges[after - 1], edges[after], covariates=frame)


def reported_by(latest, law, frame, rng):
    """A unit is in the data only if it fails within its own window."""
    times, windows = law.rvs(len(frame), rng), rng.uniform(latest / 3, latest, len(frame))
    seen = times <= windows
    return ld.LifetimeData(times[seen], right_truncation=windows[seen], covariates=frame[seen])


@dataclass(frozen=True)
class Design:
    """`law` takes the shape and the linear predictor. The first coefficient is the one checked."""

    family: str
    shape: tuple[str, float]
    law: Callable
    coefficients: dict[str, float]
    units: int
    observe: Callable
    effect: str = "time"
    covariates: Callable = two_covariates
    new: tuple[float, ...] = (60, 1)
    batches: int = 0
    batch_sd: float = 0.0

    @property
    def formula(self):
        return " + ".join([*self.coefficients, *["(1|batch)"] * bool(self.batches)])

    def law_of(self, frame, shifts=0.0):
        eta = frame.to_numpy() @ list(self.coefficients.values())
        return self.law(self.shape[1], eta + shifts)

    def sample(self, rng):
        frame = self.covariates(self.units, rng)
        if not self.batches:
            return self.observe(self.law_of(frame), frame, rng)
        batch = np.arange(self.units) * self.batches // self.units
        law = self.law_of(frame, rng.normal(0, self.batch_sd, self.batches)[batch])
        return self.observe(law, frame.assign(batch=batch), rng)

    def age_at(self, reliability, new):
        """For a unit from a new batch, whose effect is integrated out."""
        scores, weights = np.polynomial.hermite_e.hermegauss(41)
        law = self.law_of(new, self.batch_sd * scores)
        ages = law.isf(reliability)
        return optimize.brentq(
            lambda t: np.average(law.sf(t), weights=weights) - reliability,
            ages.min() / 2,
            ages.max() * 2,
        )

    def questions(self):
        """For each quantity: what to ask `predict`, for which unit, and the true answer."""
        new = pd.DataFrame([self.new], columns=list(self.coefficients))
        name, value = next(iter(self.coefficients.items()))
        return {
            "Coefficient": ((name,), None, value),
            "Shape": ((self.shape[0],), None, self.shape[1]),
            "B10": (("quantile", 0.1), new, self.age_at(0.9, new)),
            "R(t)": (("reliability", self.age_at(RELIABILITY, new)), new, RELIABILITY),
        } | ({"Group sd": (("sd(batch)",), None, self.batch_sd)} if self.batches else {})


def weibull_time(shape, eta, log_scale=8.2):
    return stats.weibull_min(shape, scale=np.exp(log_scale + eta))


def lognormal_time(sigma, eta):
    return stats.lognorm(sigma, scale=np.exp(8.2 + eta))


def log_logistic_odds(shape, eta):
    """The odds of failure are e^eta (t / 3000)^shape."""
    return stats.fisk(shape, scale=3000 * np.exp(-eta / shape))


def gompertz_hazard(shape, eta):
    """The hazard is 2e-5 e^(eta + shape t)."""
    return stats.gompertz(2e-5 * np.exp(eta) / shape, scale=1 / shape)


ON_TIME, ON_RISK = {"x": -0.03, "arm": 0.4}, {"x": 0.05, "arm": -0.6}
weibull = partial(Design, "weibull", ("shape", 1.5), weibull_time)
DESIGNS = {
    "ten_failures": weibull(ON_TIME, 40, partial(stopped_at, 400)),
    "fifty_failures": weibull(ON_TIME, 100, partial(stopped_at, 750)),
    # The plan of the bundled imotor test, and about its estimates.
    "arrhenius": Design(
        "weibull",
        ("shape", 3.0),
        partial(weibull_time, log_scale=-13.4),
        {"inverse_kt": 0.84},
        40,
        partial(stopped_at, [8064, 5448, 1680, 528]),
        covariates=four_temperatures,
        new=(inverse_kt(130),),
    ),
    "eight_covariates": weibull(
        {f"x{i}": b for i, b in enumerate([0.5, -0.4, 0.3, -0.2, 0.1, 0, 0, 0])},
        50,
        partial(stopped_at, 3500),
        covariates=eight_covariates,
        new=(1, 0, 1, 0, 1, 0, 1, 0),
    ),
    "lognormal": Design(
        "lognormal", ("sigma", 0.8), lognormal_time, ON_TIME, 50, partial(stopped_at, 800)
    ),
    "log_logistic_odds": Design(
        "log_logistic",
        ("shape", 2.5),
        log_logistic_odds,
        ON_RISK,
        50,
        partial(stopped_at, 1050),
        "odds",
    ),
    "gompertz_hazard": Design(
        "gompertz",
        ("shape", 0.003),
        gompertz_hazard,
        ON_RISK,
        50,
        partial(stopped_at, 900),
        "hazard",
    ),
    "inspections": weibull(ON_TIME, 50, partial(inspected_at, [200, 400, 600, 800, 1000])),
    "right_truncation": weibull(ON_TIME, 60, partial(reported_by, 2400)),
    "groups": weibull(ON_TIME, 60, partial(stopped_at_failure, 40), batches=10, batch_sd=0.5),
}


def heeded(call):
    """What it returns, and whether it raised a TrustWarning. A mere note excuses no miss."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    return result, any(issubclass(w.category, ld.TrustWarning) for w in caught)


def outcomes(design, method, data, seed):
    """For each quantity whether it missed in silence, and whether anything warned."""
    model = {"formula": design.formula, "effect": design.effect}
    if method == "ML":
        make_fit, options = partial(ld.mle, design.family, data, **model), {}
    else:
        make_fit = partial(ld.fit, design.family, data, seed=seed, progressbar=False, **model)
        options = {"loss": "absolute"}
    try:
        fit, warned = heeded(make_fit)
    except ld.EstimationError:
        warned = True
    questions = design.questions()
    found = dict.fromkeys(questions, False) | {"Warned": warned}
    if not warned:
        for column, (asked, new, true) in questions.items():
            table, warned = heeded(partial(fit.predict, *asked, newdata=new, **options))
            found[column] = not (warned or table["lower"].item() <= true <= table["upper"].item())
            found["Warned"] |= warned
    return found


def cell(name, method, samples):
    """For each column, the number of samples that count against it; and the mean failures."""
    design, tallies, failures = DESIGNS[name], defaultdict(int), []
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    for seed in range(samples):
        data = design.sample(rng)
        failures.append(data.n_failures)
        for column, outcome in outcomes(design, method, data, seed).items():
            tallies[column] += outcome
    return dict(tallies), np.mean(failures)


def faults(tallies, samples):
    """The quantities that miss too often by more than Monte Carlo error."""
    asked = [k for k in QUANTITIES if k in tallies]
    return [k for k in asked if stats.binom.sf(tallies[k] - 1, samples, MOST_MISSES) < CHANCE]


def row(name, method, samples, tallies, failures):
    """Percentages. One beyond its limit is in italics, and in bold if chance cannot explain it."""
    cells = [name.replace("_", " "), f"{failures:.0f}", method, str(samples)]
    for column in (*QUANTITIES, "Warned"):
        if (count := tallies.get(column)) is None:
            cells.append("")
            continue
        beyond = column in QUANTITIES and count > MOST_MISSES * samples
        mark = "**" if column in faults(tallies, samples) else "*" if beyond else ""
        cells.append(f"{mark}{100 * count / samples:.1f}{mark}")
    return f"| {' | '.join(cells)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ml", type=int, default=150, help="samples for maximum likelihood")
    parser.add_argument("--bayes", type=int, default=150, help="samples for the posterior")
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--jobs", type=int, default=-1)
    given = parser.parse_args()
    sizes = dict(zip(METHODS, (given.ml, given.bayes), strict=True))
    cells = [
        (name, method, n)
        for method, n in sizes.items()
        for name in given.designs
        if n and not (method == "ML" and DESIGNS[name].batches)
    ]
    results = joblib.Parallel(n_jobs=given.jobs, return_as="generator")(
        joblib.delayed(cell)(*each) for each in cells
    )
    columns = ["Design", "Failures", "Method", "Samples", *QUANTITIES, "Warned"]
    print(f"| {' | '.join(columns)} |\n|{'---|' * len(columns)}")
    failed = False
    for (name, method, samples), (tallies, failures) in zip(cells, results, strict=True):
        print(row(name, method, samples, tallies, failures), flush=True)
        failed |= bool(faults(tallies, samples))
    return failed


if __name__ == "__main__":
    sys.exit(main())
