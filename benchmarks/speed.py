"""Speed beside the peers, growth with rows, and memory. Run it on an idle machine.

Usage: python benchmarks/speed.py [section ...]
Times are medians of five runs after a warm-up, or of as many as start within 25 s.
"""

import gc
import itertools
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import peers
import preliz as pz
import psutil
from arviz_stats.base import array_stats
from scipy import optimize

import lifedist_pymc as ld

VAGUE = ("Gamma", 0.001, 0.001)
PAPERS = {
    "gompertz_extension": (
        "carbon_fibre",
        {"alpha": ("Uniform", 0, 10), "lam": ("Gamma", 1, 0.01), "theta": VAGUE},
    ),
    "exp_log_logistic": ("transceiver", {"alpha": VAGUE, "beta": VAGUE}),
    "glfr": ("bladder_cancer", dict.fromkeys(("alpha", "beta"), ("Gamma", 1, 0.001))),
}
CARBON = ld.datasets.load("carbon_fibre").time


def timed(work, warm_up=True):
    if warm_up:
        work()
    times = []
    while len(times) < 5 and sum(times) < 25:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return np.median(times), result


def report(work, target, ours, theirs, right, unit="s"):
    ratio = theirs / ours if unit == "s" else ours / theirs
    cells = work, f"{ours:.3g} {unit}", f"{theirs:.3g} {unit}", f"{ratio:.3g}×", f"{target}×"
    print(
        f"| {' | '.join(cells)} | {'yes' if right else 'NO'} |",
        flush=True,
    )


def agrees(idata, fit):
    """Medians are within a tenth of the 95% width of those by quadrature."""
    exact = ld.fit(fit.family, fit.data, fit.priors, "quadrature").summary()
    medians = np.array(
        [[float(tree.posterior[k].median()) for k in exact.index] for tree in (idata, fit.idata)]
    )
    return (
        fit.ok
        and (
            abs(medians - exact["median"].to_numpy())
            < 0.1 * (exact["q97.5"] - exact["q2.5"]).to_numpy()
        ).all()
    )


def least_ess(idata):
    return min(array_stats.ess(v.to_numpy()) for v in idata.posterior.data_vars.values())


def refit(family, dataset, priors):
    times, (name, (_, shape, rate)) = ld.datasets.load(dataset).time, list(priors.items())[1]
    first = ld.fit(family, times, seed=1, progressbar=False)
    changed = priors | {name: ("Gamma", shape, 2 * rate)}
    ours, fit = timed(lambda: first.with_priors(**{name: pz.Gamma(shape, 2 * rate)}))
    theirs, idata = timed(lambda: peers.plain_pymc(family, times, changed))
    report(f"New hyperparameters, {family}", 10, ours, theirs, agrees(idata, fit))
    if family != "gompertz_extension":
        return
    sound, speed = not fit.idata.sample_stats["diverging"].any(), least_ess(fit.idata) / ours
    report(
        "Smallest ESS a second, no divergence", 25, speed, least_ess(idata) / theirs, sound, "/s"
    )
    seconds, draws = timed(lambda: peers.jags(times), warm_up=False)
    right = abs(np.median(draws[2]) - 2.51) < 0.08
    report(
        "The same, against JAGS",
        1000,
        speed,
        min(map(array_stats.ess, draws)) / seconds,
        right,
        "/s",
    )

    explorer, kinds = (
        ld.explore(family, times),
        itertools.cycle([pz.Gamma(2, 20), pz.LogNormal(-2.5, 0.7)]),
    )
    ours, _ = timed(lambda: explorer.set_priors(alpha=next(kinds)))
    explorer.set_priors(alpha=pz.Gamma(2, 20))
    theirs, idata = timed(
        lambda: peers.plain_pymc(family, times, priors | {"alpha": ("Gamma", 2, 20)})
    )
    report(
        "One explorer update, prior family changed", 10, ours, theirs, agrees(idata, explorer.fit)
    )

    new = np.random.default_rng(1).choice(times, len(times))
    ours, fit = timed(lambda: ld.fit(family, new, seed=1, progressbar=False))
    theirs, idata = timed(lambda: peers.plain_pymc(family, new, priors))
    report("The same model on new data", 10, ours, theirs, agrees(idata, fit))


def refits():
    for family, (dataset, priors) in PAPERS.items():
        refit(family, dataset, priors)


def first_fit():
    priors = PAPERS["gompertz_extension"][1]
    scripts = [
        "import lifedist_pymc as ld\n"
        "i = ld.fit('gompertz_extension', 'carbon_fibre', seed=1, progressbar=False).idata",
        f"import peers\ni = peers.plain_pymc('gompertz_extension', {CARBON.tolist()}, {priors})",
    ]
    with tempfile.TemporaryDirectory() as root:

        def run(script, folder):
            caches = {"PYTENSOR_FLAGS": f"base_compiledir={folder}", "NUMBA_CACHE_DIR": folder}
            command = [
                sys.executable,
                "-c",
                f"{script}\nprint(float(i.posterior['theta'].median()))",
            ]
            return float(
                subprocess.check_output(command, cwd=Path(__file__).parent, env=os.environ | caches)
            )

        for cache, folder in {
            "cold": lambda: tempfile.mkdtemp(dir=root),
            "warm": lambda: root,
        }.items():
            seconds, medians = zip(
                *(timed(lambda s=s, f=folder: run(s, f()), cache == "warm") for s in scripts),
                strict=True,
            )
            report(
                f"First fit in a new process, {cache} cache",
                1,
                *seconds,
                np.allclose(medians, 2.51, atol=0.08),
            )


def likelihoods():
    import lifelines
    import surpyval

    for family, dataset in {
        "weibull": "carbon_fibre",
        "exp_log_logistic": "transceiver",
        "glfr": "bladder_cancer",
    }.items():
        times = ld.datasets.load(dataset).time
        peer = surpyval.Weibull if family == "weibull" else peers.surpyval_family(family)
        ours, fit = timed(lambda f=family, t=times: ld.mle(f, t))
        theirs, model = timed(lambda p=peer, t=times: p.fit(t))
        report(
            f"ML, {family}, against SurPyval",
            2,
            ours,
            theirs,
            abs(fit.loglik + model.neg_ll()) < 1e-3,
        )

    tried = len(sys.modules["surpyval.fit_best"].distributions) - len(
        sys.modules["surpyval.fit_best"].NON_REGULAR
    )
    ours, table = timed(lambda: ld.compare(CARBON))
    theirs, best = timed(lambda: surpyval.fit_best(CARBON))
    report(
        "compare against fit_best, a family",
        2,
        ours / table["loglik"].count(),
        theirs / tried,
        table["aic"].min() < best.aic() + 1e-3,
    )

    times, event = censored(1_000_000)
    ours, fit = timed(lambda: ld.mle("weibull", ld.LifetimeData(times, event)))
    theirs, model = timed(lambda: lifelines.WeibullFitter().fit(times, event), False)
    report(
        "Censored ML, a million rows, against lifelines",
        2,
        ours,
        theirs,
        abs(fit.loglik - model.log_likelihood_) < 0.01,
    )
    theirs, model = timed(lambda: surpyval.Weibull.fit(times, c=1 - event), False)
    report("The same, against SurPyval", 2, ours, theirs, abs(fit.loglik + model.neg_ll()) < 0.01)
    peak = peak_megabytes(lambda: ld.mle("weibull", ld.LifetimeData(times, event)))
    print(f"Our peak allocation there: {peak:.0f} MB")


def study():
    """One cell of paper 5's Table 1. The peer climbs once from the truth; we search globally."""
    true = {"alpha": 1.2, "beta": 1.2}
    samples = ld.GLFR.freeze(**true).rvs((1000, 100), 1)

    def loop():
        return [
            optimize.minimize(lambda v, x=x: -peers.glfr(x, *np.exp(v)).sum(), np.log([1.2, 1.2]))
            for x in samples
        ]

    ours, _ = timed(lambda: ld.study("glfr", true, 100, replicates=1000, progressbar=False))
    theirs, found = timed(loop, False)
    gaps = np.array(
        [ld.mle("glfr", x).loglik + r.fun for x, r in zip(samples[:200], found, strict=False)]
    )
    report("Paper 5's study, 1,000 replicates", 10, ours, theirs, gaps.min() > -1e-3)
    print(f"The loop misses the global maximum in {np.mean(gaps > 1e-3):.0%} of samples.")


def censored(n):
    rng = np.random.default_rng(1)
    times, stop = 10 * rng.weibull(1.7, n), rng.uniform(3, 25, n)
    return np.minimum(times, stop), (times <= stop).astype(int)


def peak_megabytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def growth():
    for method in ("mle", "quadrature", "nuts"):
        cells = []
        for n in (100, 1000, 10_000, 100_000):
            data = ld.LifetimeData(*censored(n))

            def work(data=data, method=method):
                return (
                    ld.mle("weibull", data)
                    if method == "mle"
                    else ld.fit("weibull", data, method=method, seed=1, progressbar=False)
                )

            start = time.perf_counter()
            assert work().ok
            seconds = time.perf_counter() - start
            cells.append(f"{seconds:.2g} s, {peak_megabytes(work):.0f} MB")
        print(f"| {method} | {' | '.join(cells[1:])} |", flush=True)


def swaps():
    fit, sizes = ld.fit("gompertz_extension", CARBON, seed=1, progressbar=False), []
    for count in (200, 200):
        for i in range(count):
            fit = fit.with_priors(lam=pz.Gamma(1 + i / 200, 0.01))
        gc.collect()
        sizes.append(psutil.Process().memory_info().rss / 1e6)
    print(
        f"Resident memory after 200 and after 400 prior swaps: {sizes[0]:.0f} MB, {sizes[1]:.0f} MB"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sections = {f.__name__: f for f in (refits, first_fit, likelihoods, study, growth, swaps)}
    print("| Work | Ours | Peer | Ratio | Target | Both right |\n|---|---|---|---|---|---|")
    for name in sys.argv[1:] or sections:
        sections[name]()
