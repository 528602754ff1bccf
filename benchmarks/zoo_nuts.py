"""NUTS under "weak" priors, for every family on every data set that it suits.

Each fit is held against fine quadrature. With four parameters, where that is not offered, it is
held against a NUTS run ten times as long. Exits non-zero if a fit is wrong yet says ok.
"""

import sys
from collections import Counter

import numpy as np
from agreement import LEVELS, TOLERANCE, quantile_error, quiet_fit, reliability_quantiles

import lifedist_pymc as ld


def error_of(fit):
    """The fit's largest error, or None if the reference is not ok itself."""
    if len(fit.priors.free) <= 3:
        options = {"method": "quadrature", "tolerance": 0.002}
    else:
        options = {"draws": 10_000, "target_accept": 0.98, "seed": 2}
    reference = quiet_fit(fit.family, fit.data, "weak", **options)
    if not reference.ok:
        return None
    found, true = fit.summary()[LEVELS], reference.summary()[LEVELS]
    errors = [quantile_error(found.loc[name], true.loc[name]) for name in found.index]
    time = np.median(fit.data.time)
    return max(*errors, quantile_error(*(reliability_quantiles(f, time) for f in (fit, reference))))


def main():
    counts, worst = Counter(), 0.0
    for name in ld.datasets.names():
        data = ld.datasets.load(name)
        for family in sys.argv[1:] or ld.families.names():
            try:
                fit = quiet_fit(family, data, "weak", seed=1)
            except ld.DataError:
                counts["outside the support"] += 1
                continue
            except ld.EstimationError:
                counts["refused"] += 1
                continue
            error = error_of(fit) if fit.ok else None
            if not fit.ok:
                verdict = "not ok"
            elif error is None:
                verdict = "ok, no reference"
            else:
                verdict = "ok and right" if error < TOLERANCE else "OK BUT WRONG"
                worst = max(worst, error)
            counts[verdict] += 1
            if verdict != "ok and right":
                print(f"{family} on {name}: {verdict}. {' '.join(fit.notes[:1])}", flush=True)
    print(dict(counts), f"largest error of an ok fit: {worst:.3f} of the 95% width")
    return counts["OK BUT WRONG"] > 0


if __name__ == "__main__":
    sys.exit(main())
