"""A family with 20 parameters, beside the same model written by hand in PyMC.

Usage: python benchmarks/large_model.py
Each side runs three times in a new process, with warm caches. Run it on an idle Linux machine.
"""

import json
import resource
import subprocess
import sys
import time

import numpy as np
from scipy import stats

# A hazard that is constant between these times, with a rate for each piece.
PIECES = 20
STARTS = np.arange(PIECES) / 2
WIDTHS = np.append(np.diff(STARTS), 100.0)
RATES = 0.15 + 0.1 * np.sin(np.arange(PIECES))
SHAPE, RATE = 2.0, 10.0


def exposure(times):
    return (times[:, None] - STARTS).clip(0, WIDTHS)


def simulated():
    grid = np.append(STARTS, 100.0)
    drawn = np.random.default_rng(1).exponential(size=1000)
    times = np.interp(drawn, exposure(grid) @ RATES, grid)
    return np.minimum(times, 10.0), times < 10


def ours(times, event):
    import preliz as pz

    import lifedist_pymc as ld

    def cumhazard(x, *rates):
        total = 0.0
        for rate, start, width in zip(rates, STARTS, WIDTHS, strict=True):
            spent = ld.math.where(x > start + width, width, x - start)
            total = total + rate * ld.math.where(x > start, spent, 0.0)
        return total

    names = [f"rate_{k}" for k in range(PIECES)]
    family = ld.Family("pieces", dict.fromkeys(names, (0, np.inf)), cumhazard=cumhazard)
    priors = dict.fromkeys(names, pz.Gamma(SHAPE, RATE))
    fit = ld.fit(family, ld.LifetimeData(times, event), priors, seed=1, progressbar=False)
    assert fit.ok, fit.notes
    return [float(fit.idata.posterior[name].mean()) for name in names]


def by_hand(times, event):
    import pymc as pm

    piece = np.searchsorted(STARTS, times[event]) - 1
    with pm.Model():
        rates = pm.Gamma("rates", SHAPE, RATE, shape=PIECES)
        pm.Potential("lifetimes", pm.math.log(rates[piece]).sum() - (exposure(times) @ rates).sum())
        idata = pm.sample(chains=4, cores=2, random_seed=1, progressbar=False, quiet=True)
    return idata.posterior["rates"].mean(["chain", "draw"]).to_numpy().tolist()


def one_run(side):
    """Prints the peak megabytes, and the largest error of a mean in posterior sds."""
    times, event = simulated()
    means = {"ours": ours, "by_hand": by_hand}[side](times, event)
    failures = np.bincount(np.searchsorted(STARTS, times[event]) - 1, minlength=PIECES)
    exact = stats.gamma(SHAPE + failures, scale=1 / (RATE + exposure(times).sum(axis=0)))
    error = np.abs((means - exact.mean()) / exact.std()).max()
    print(json.dumps([resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, error]))


def main():
    for side in ("ours", "by_hand"):
        runs = []
        for _ in range(4):
            start = time.perf_counter()
            printed = subprocess.check_output([sys.executable, __file__, side])
            runs.append([time.perf_counter() - start, *json.loads(printed)])
        seconds, megabytes, error = np.median(runs[1:], axis=0)
        print(f"{side}: {seconds:.1f} s, {megabytes:.0f} MB, means within {error:.2f} sd")


if __name__ == "__main__":
    one_run(sys.argv[1]) if sys.argv[1:] else main()
