"""A spread of results that must not drift. Run this file to pin them again after a correction."""

import json
import warnings
from pathlib import Path

import numpy as np
import preliz as pz
from support import rows_of_kind

import lifedist_pymc as ld

PINNED = Path(__file__).with_name("spread.json")
RISKS = ld.competing_risks({"a": "weibull", "b": "exponential"})
CAUSED = ld.LifetimeData(
    [1, 2, 3, 4, 6, 7, 7.5, 9, 12], cause=["b", "b", None, "a", "b", "a", "a", "a", "a"]
)


def by_likelihood(family, data, fixed=None):
    ml = ld.mle(family, data, fixed)
    tables = ml.summary(), ml.predict("quantile", 0.1), ml.predict("reliability", 3)
    return ml, [ml.loglik, *ml.gof(0).dropna(), *(x for t in tables for x in t.to_numpy().flat)]


def by_posterior(family, data, priors, method, **options):
    fit = ld.fit(family, data, priors, method, seed=1, progressbar=False, **options)
    if method == "laplace":
        return fit, [fit.log_evidence, *fit.details["mode"].values(), *fit.details["sd"].values()]
    quantiles = fit.summary()[["q25", "median", "q75"]].to_numpy()
    return fit, [fit.log_evidence, *quantiles.flat, *fit.predict("reliability", 3).iloc[0]]


# An integral is pinned to several times its own error, since its nodes depend on the processor.
EXACT, INTEGRATED = 2e-4, 0.01
CASES = {
    f"ml {family} {kind}": (EXACT, by_likelihood, family, rows_of_kind(kind, 60))
    for family, kind in [
        *(("weibull", kind) for kind in ("exact", "right", "interval", "entry", "mixed")),
        ("lognormal", "left"),
        ("gamma", "count"),
        ("gompertz", "right"),
    ]
} | {
    "ml fixed": (EXACT, by_likelihood, "exp_weibull", "kevlar", {"power": 2}),
    "ml cure": (
        EXACT,
        by_likelihood,
        "cure(weibull)",
        ld.LifetimeData([1, 2, 2.5, 3, 4, 20], [1] * 5 + [0], [2] * 5 + [8]),
    ),
    "ml risks": (EXACT, by_likelihood, RISKS, CAUSED, {"shape_a": 3}),
    "conjugate": (EXACT, by_posterior, "exponential", "kevlar", "gamma", "conjugate"),
    "laplace": (EXACT, by_posterior, "glfr", "bladder_cancer", None, "laplace"),
    "laplace mixture": (
        EXACT,
        by_posterior,
        "mixture(lognormal, exponential)",
        "kevlar",
        None,
        "laplace",
    ),
    "weak priors": (INTEGRATED, by_posterior, "weibull", "fans", None, "quadrature"),
    "late entry": (
        INTEGRATED,
        by_posterior,
        "lognormal",
        rows_of_kind("entry", 60),
        None,
        "quadrature",
    ),
    "paper priors": (
        INTEGRATED,
        by_posterior,
        "exp_log_logistic",
        "transceiver",
        None,
        "quadrature",
    ),
    "risks": (
        INTEGRATED,
        by_posterior,
        RISKS,
        CAUSED,
        {"shape_a": 3, "rate_b": pz.HalfCauchy(1)},
        "quadrature",
    ),
}


def result_of(name):
    _, run, *arguments = CASES[name]
    with warnings.catch_warnings(action="ignore", category=ld.TrustWarning):
        fit, numbers = run(*arguments)
    priors = repr(fit.priors) if isinstance(fit, ld.Fit) else ""
    return {"ok": fit.ok, "priors": priors, "numbers": np.array(numbers).tolist()}


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(result_of(name))}" for name in CASES]
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
