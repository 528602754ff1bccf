"""Simulation-based calibration (Talts et al. 2018) of the papers' families.

Parameters are drawn from proper priors and data from those parameters. If the posterior is
right, each true value's rank among its draws is uniform. Every fit counts, ok or not.

Usage: python benchmarks/calibration.py [replicates] [family ...]
"""

import sys

import numpy as np
import preliz as pz
from agreement import quiet_fit
from scipy import stats

import lifedist_pymc as ld

SIZE = 30
PRIORS = {
    "gompertz_extension": {"alpha": (4, 8), "lam": (4, 2), "theta": (8, 4)},
    "basic_gompertz": {"phi": (3, 3)},
    "exp_log_logistic": {"alpha": (6, 3), "beta": (6, 3)},
    "exp_log_logistic3": {"alpha": (6, 3), "beta": (6, 3), "scale": (4, 2)},
    "exp_kumaraswamy": {"alpha": (6, 3), "beta": (10, 4), "gamma": (6, 3)},
    "gamma_gompertz": {"alpha": (3, 2), "lam": (3, 2), "theta": (6, 3)},
    "glfr": {"alpha": (2, 2), "beta": (4, 4)},
}


def ranks(family, method, replicates):
    rng = np.random.default_rng(2026)
    priors = {name: pz.Gamma(*values) for name, values in PRIORS[family].items()}
    options = {"tolerance": 0.01} if method == "quadrature" else {}
    rows, not_ok = [], 0
    for seed in range(replicates):
        true = {name: rng.gamma(a, 1 / b) for name, (a, b) in PRIORS[family].items()}
        times = ld.families.get(family).freeze(**true).rvs(SIZE, rng)
        fit = quiet_fit(family, times, priors, method, seed=seed, **options)
        not_ok += not fit.ok
        rows.append([float((fit.idata.posterior[name] < x).mean()) for name, x in true.items()])
    return np.transpose(rows), not_ok


def failed(p_values):
    passed = min(p_values) > 0.05 / len(p_values)
    print(
        "passed" if passed else "FAILED", f"at 5%, Bonferroni-corrected for {len(p_values)} tests"
    )
    return not passed


def main():
    replicates = int(sys.argv[1]) if len(sys.argv) > 1 else 800
    p_values = []
    for method in ("nuts", "quadrature"):
        for family in sys.argv[2:] or PRIORS:
            columns, not_ok = ranks(family, method, replicates)
            found = [stats.kstest(column, "uniform").pvalue for column in columns]
            p_values += found
            shown = ", ".join(f"{k} {p:.3f}" for k, p in zip(PRIORS[family], found, strict=True))
            print(f"{method} {family}: KS p-values {shown}; {not_ok} not ok", flush=True)
    return failed(p_values)


if __name__ == "__main__":
    sys.exit(main())
