"""The regression rows of speed.py."""

import copy
import time
from pathlib import Path

import numpy as np
import pandas as pd
import peers
import preliz as pz
from timing import (
    ess_rate,
    five_runs,
    median_time,
    medians_agree,
    peak_megabytes,
    report,
    report_first_fits,
    timed,
)

import lifedist_pymc as ld

LUNG = "age + sex + ph_ecog"


class Case:
    """A bundled data set, as each side takes it."""

    def __init__(self, name, formula, log_scale):
        self.data, self.formula, self.log_scale = ld.datasets.load(name), formula, log_scale
        table = self.data.covariates.assign(sex=lambda frame: frame["sex"] == "male")
        self.groups = pd.factorize(table.pop("pair"))[0] if "pair" in table else None
        self.names = ["sex[T.male]" if name == "sex" else name for name in table]
        self.rows = self.data.time, self.data.event, table.to_numpy(float)
        self.priors = dict.fromkeys(self.names, pz.Normal(0, 1))
        self.priors |= {"scale": pz.LogNormal(*log_scale), "shape": pz.LogNormal(0, 1)}
        if self.groups is not None:
            self.priors["sd(pair)"] = pz.HalfNormal(1)

    def refits(self):
        """Five runs of each side, each with its own prior on age, and whether they agree."""
        first = ld.fit(
            "weibull", self.data, self.priors, formula=self.formula, seed=1, progressbar=False
        )
        ours = five_runs(lambda i: first.with_priors(age=pz.Normal(0, 0.1 / (1 + i))))
        others = [1] * (len(self.names) - 1)
        theirs = five_runs(
            lambda i: peers.pymc_weibull(
                *self.rows, [0.1 / (1 + i), *others], self.log_scale, self.groups
            )
        )
        pairs = zip(ours, theirs, strict=True)
        return ours, theirs, all(self._agree(fit, idata) for (_, fit), (_, idata) in pairs)

    def our_chains(self, fit):
        names = [*self.names, "shape", *["sd(pair)"] * (self.groups is not None)]
        return [fit.idata.posterior[name].to_numpy() for name in names]

    def their_chains(self, idata):
        draws = idata.posterior
        rest = [draws[name].to_numpy() for name in ("shape", "sd") if name in draws]
        return [*np.moveaxis(draws["beta"].to_numpy(), -1, 0), *rest]

    def _agree(self, fit, idata):
        return fit.ok and medians_agree(self.our_chains(fit), self.their_chains(idata))


def simulated(n, width=20, groups=0):
    """Censored Weibull lifetimes, as the data, the formula, and the peers' arguments."""
    rng = np.random.default_rng(1)
    columns, batch = rng.normal(size=(n, width)), np.arange(n) % max(groups, 1)
    eta = columns @ rng.normal(0, 0.1, width) + (rng.normal(0, 0.4, groups)[batch] if groups else 0)
    lives, stop = 10 * np.exp(eta) * rng.weibull(1.7, n), rng.uniform(3, 25, n)
    rows = np.minimum(lives, stop), lives <= stop, columns
    frame = pd.DataFrame(columns).add_prefix("x")
    formula = " + ".join([*frame, *["(1|batch)"] * bool(groups)])
    return frame.assign(time=rows[0], event=rows[1], batch=batch), formula, rows


def ml_with_errors(frame, formula):
    """From a DataFrame to standard errors, which is what the peers' fits do."""
    fit = ld.mle("weibull", frame, formula=formula)
    assert fit.ok and np.isfinite(list(fit.se.values())).all()
    return fit.loglik


def lung_ml():
    case = Case("lung", LUNG, (6, 2))
    frame = case.data.covariates.assign(time=case.data.time, event=case.data.event)
    ours, loglik = timed(lambda: ml_with_errors(frame, LUNG))
    theirs, peak = timed(lambda: peers.lifelines_weibull(*case.rows))
    report(
        "Weibull regression, lung, against lifelines", 10, ours, theirs, abs(loglik - peak) < 1e-3
    )

    ours, table = timed(lambda: ld.compare(frame, formula=LUNG))
    right = abs(table.loc["weibull", "loglik"] - peak) < 1e-3
    report("Every family ranked there, a family", 2, ours / table["loglik"].count(), theirs, right)


def wide_ml():
    frame, formula, rows = simulated(100_000)
    ours, loglik = timed(lambda: ml_with_errors(frame, formula))
    others = {
        "survreg": peers.survreg_weibull(*rows),
        "lifelines": timed(lambda: peers.lifelines_weibull(*rows)),
    }
    for peer, (theirs, peak) in others.items():
        work = f"100,000 rows and 20 covariates, against {peer}"
        report(work, 2, ours, theirs, abs(loglik - peak) < 0.01)


def rotterdam_answers():
    """Answers for 2,982 patients, each from a fresh fit with nothing kept from an earlier one."""
    frame = pd.read_csv(Path(__file__).parents[1] / "tests/reference/data/rotterdam.csv")
    rows, horizon = frame.drop(columns=["time", "status"]), 1826
    data, formula = (
        ld.LifetimeData(frame["time"], frame["status"], covariates=rows),
        " + ".join(rows),
    )
    arms = rows.assign(hormon=1), rows.assign(hormon=0)
    fitting, ml = timed(lambda: ld.mle("weibull", data, formula=formula))
    theirs, right = peers.lifelines_reliability(frame, formula, horizon)

    def afresh(fit, work):
        # A copy has the solution, and nothing that was worked out from it.
        return timed(lambda: work(copy.copy(fit)))

    def reliability(interval):
        return afresh(
            ml, lambda f: f.predict("reliability", horizon, newdata=rows, interval=interval)
        )

    def row(work, seconds, target):
        print(f"| {work} | {seconds:.2g} s | {seconds / fitting:.2g} | {target} |", flush=True)

    def gain(fit):
        return fit.contrast("rmst", horizon, *arms)

    row("The Weibull fit by ML", fitting, "")
    seconds, table = reliability(None)
    assert np.allclose(table["estimate"], right, atol=1e-3)
    row("Estimates alone, all rows", seconds, f"lifelines, {theirs:.2g} s")
    (seconds, delta), (slower, default) = reliability("delta"), reliability("calibrated")
    assert np.allclose(delta, default, atol=0.02)
    row("Delta-method intervals, all rows", seconds, "2 fits")
    row("Default intervals, all rows", slower, "30 fits")
    seconds, by_ml = afresh(ml, gain)
    row("A standardised RMST contrast, by ML", seconds, "30 fits")
    posterior = ld.fit("weibull", data, formula=formula, seed=1, progressbar=False)
    seconds, by_bayes = afresh(posterior, gain)
    assert np.allclose(by_ml, by_bayes, atol=3)
    row("The same, from 4,000 posterior draws", seconds, "5 s")
    flexible = ld.mle("generalized_gamma", data, formula=formula)
    row("Printing a generalized gamma fit", afresh(flexible, repr)[0], "1 s")
    row("Printing it again", timed(lambda: repr(flexible))[0], "nothing")


def lung_refit():
    ours, theirs, right = Case("lung", LUNG, (6, 2)).refits()
    report("NUTS refit, lung", 8, median_time(ours), median_time(theirs), right)


def kidney_refit():
    case = Case("kidney", "age + sex + (1|pair)", (5, 2))
    ours, theirs, right = case.refits()
    rates = ess_rate(ours, case.our_chains), ess_rate(theirs, case.their_chains)
    report("Smallest ESS a second, kidney with groups", 3, *rates, right, "/s")


def first_regression():
    rows = [column.tolist() for column in Case("lung", LUNG, (6, 2)).rows]
    scripts = [
        "import lifedist_pymc as ld\n"
        f"fit = ld.fit('weibull', 'lung', formula={LUNG!r}, seed=1, progressbar=False)\n"
        "print(float(fit.idata.posterior['ph_ecog'].median()))",
        f"import peers\ni = peers.pymc_weibull(*{rows}, [1, 1, 1], (6, 2))\n"
        "print(float(i.posterior['beta'][..., 2].median()))",
    ]
    report_first_fits("First regression in a new process", scripts, lambda x: abs(x + 0.34) < 0.02)


def regression_growth():
    """Each model is fitted twice, and the second fit is timed, so compiling is left out."""

    def cell(fitter, frame, formula, **options):
        def work():
            assert fitter("weibull", frame, formula=formula, **options).ok

        peak, start = peak_megabytes(work), time.perf_counter()
        work()
        return f"{time.perf_counter() - start:.2g} s, {peak:.0f} MB"

    sampled, sizes = {"seed": 1, "progressbar": False}, (1000, 10_000, 100_000)
    rows = {
        "ML, 20 covariates": (cell(ld.mle, *simulated(n)[:2]) for n in sizes),
        "NUTS, 3 covariates": (cell(ld.fit, *simulated(n, 3)[:2], **sampled) for n in sizes),
        "NUTS, 30, 300 and 3,000 groups of 10": (
            cell(ld.fit, *simulated(10 * k, 3, k)[:2], **sampled) for k in (30, 300, 3000)
        ),
    }
    for work, cells in rows.items():
        print(f"| {work} | {' | '.join(cells)} |", flush=True)


ROWS = (
    lung_ml,
    wide_ml,
    rotterdam_answers,
    lung_refit,
    kidney_refit,
    first_regression,
    regression_growth,
)
