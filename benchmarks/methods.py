"""Every applicable method with three seeds, on the eight reference posteriors.

Exits non-zero if a fit is wrong yet says ok. Name methods as arguments to run only those.
"""

import json
import sys
from collections import Counter
from pathlib import Path

import preliz as pz
from agreement import LEVELS, TOLERANCE, quantile_error, quiet_fit, reliability_quantiles

import lifedist_pymc as ld

REFERENCE = Path(__file__).parents[1] / "tests" / "reference" / "posteriors.json"
METHODS = {
    "nuts": {},
    "quadrature": {"method": "quadrature"},
    "metropolis": {"method": "metropolis"},
    "gibbs": {"method": "gibbs"},
    "laplace": {"method": "laplace"},
    "laplace_natural": {"method": "laplace", "scale": "natural"},
    "advi": {"method": "advi"},
    "advi_full_rank": {"method": "advi", "full_rank": True},
}


def error_of(fit, case):
    summary, reliability = fit.summary(), case["reliability"]
    pairs = [(summary.loc[name, LEVELS], case[name]) for name in summary.index]
    pairs.append((reliability_quantiles(fit, reliability["t"]), reliability))
    return max(
        quantile_error(x, [true[k] for k in LEVELS]) for x, true in pairs if "median" in true
    )


def main():
    wrong = 0
    for label in sys.argv[1:] or METHODS:
        counts, worst = Counter(), 0.0
        for case in json.loads(REFERENCE.read_text()):
            priors = {
                k: getattr(pz, name)(*values) for k, (name, *values) in case["priors"].items()
            }
            for seed in (1, 2, 3):
                try:
                    fit = quiet_fit(
                        case["family"], case["dataset"], priors, seed=seed, **METHODS[label]
                    )
                except ld.EstimationError:
                    counts["refused"] += 1
                    continue
                error = error_of(fit, case) if fit.ok else 0.0
                counts["not ok" if not fit.ok else "right" if error < TOLERANCE else "WRONG"] += 1
                worst = max(worst, error)
        wrong += counts["WRONG"]
        print(label, dict(counts), f"largest error of an ok fit: {worst:.3f}", flush=True)
    return wrong > 0


if __name__ == "__main__":
    sys.exit(main())
