"""The other side of each speed comparison, written as its users would write it."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np


def _gompertz_extension(x, alpha, lam, theta):
    grown = np.exp(alpha * x) - 1
    return (
        np.log(alpha * lam * theta) + alpha * x + (theta - 1) * np.log(grown) - lam * grown**theta
    )


def _exp_log_logistic(x, alpha, beta):
    return np.log(alpha * beta) + (alpha * beta - 1) * np.log(x) - (alpha + 1) * np.log(1 + x**beta)


def _generalized_f(x, mu, sigma, q, p):
    from pytensor.tensor import gammaln, softplus

    delta = np.sqrt(q**2 + 2 * p)
    s1, s2 = 2 / (delta * (delta + q)), 2 / (delta * (delta - q))
    w = delta * (np.log(x) - mu) / sigma + np.log(s1 / s2)
    log_beta = gammaln(s1) + gammaln(s2) - gammaln(s1 + s2)
    return np.log(delta / (sigma * x)) + s1 * w - (s1 + s2) * softplus(w) - log_beta


def glfr(x, alpha, beta):
    z = beta * x
    return (
        np.log(beta / (alpha + beta)) - z + np.log(beta * z + alpha * (1 + z) * np.exp(-(z**2) / 2))
    )


def glfr_study(alpha, beta, n, replicates):
    """Each replicate's sample, and the optimiser's result on it."""
    from scipy import optimize

    rng, shape = np.random.default_rng(1), (replicates, n)
    linear = np.sqrt(1 + 2 * rng.exponential(size=shape)) - 1
    samples = np.where(rng.random(shape) < beta / (alpha + beta), rng.gamma(2, size=shape), linear)
    start = np.log([alpha, beta])
    return [
        (x, optimize.minimize(lambda v, x=x: -glfr(x, *np.exp(v)).sum(), start))
        for x in samples / beta
    ]


def plain_pymc(family, times, priors, seed=1):
    """Priors map each parameter to a name and its arguments."""
    import pymc as pm

    logp = {"gompertz_extension": _gompertz_extension, "exp_log_logistic": _exp_log_logistic}
    logp |= {"generalized_f": _generalized_f, "glfr": glfr}
    start = {"alpha": 0.1, "lam": 10, "theta": 2} if family == "gompertz_extension" else None
    with pm.Model():
        free = [getattr(pm, kind)(name, *values) for name, (kind, *values) in priors.items()]
        pm.CustomDist("x", *free, logp=logp[family], observed=times)
        return pm.sample(
            chains=4, cores=2, random_seed=seed, initvals=start, progressbar=False, quiet=True
        )


_JAGS_MODEL = """model {
  for (i in 1:n) {
    grown[i] <- exp(alpha * x[i]) - 1
    zeros[i] ~ dpois(10000 - log(alpha * lam * theta) - alpha * x[i]
                     - (theta - 1) * log(grown[i]) + lam * pow(grown[i], theta))
  }
  alpha ~ dunif(0, 10)
  lam ~ dgamma(1, 0.01)
  theta ~ dgamma(0.001, 0.001)
}"""
_JAGS_SCRIPT = """model in model.bug
data in data.R
compile, nchains(1)
parameters in start.R
initialize
update 5000
monitor alpha, thin(5)
monitor lam, thin(5)
monitor theta, thin(5)
update 35000
coda *
"""


def jags(times, seed):
    """Paper 1's run with the zeros trick, a chain on each core: (parameters, chains, draws)."""
    data = f"n <- {len(times)}\nx <- c{tuple(times.tolist())}\nzeros <- c{(0,) * len(times)}\n"
    starts = [(0.01, 5, 1, 2 * seed), (0.1, 10, 5, 2 * seed + 1)]
    with tempfile.TemporaryDirectory() as root:
        folders, running = [Path(root, name) for name in "ab"], []
        for folder, start in zip(folders, starts, strict=True):
            folder.mkdir()
            values = 'alpha <- {}\nlam <- {}\ntheta <- {}\n".RNG.seed" <- {}\n'.format(*start)
            values += '".RNG.name" <- "base::Mersenne-Twister"\n'
            files = {
                "model.bug": _JAGS_MODEL,
                "data.R": data,
                "start.R": values,
                "run": _JAGS_SCRIPT,
            }
            for name, text in files.items():
                (folder / name).write_text(text)
            running.append(subprocess.Popen(["jags", "run"], cwd=folder, stdout=subprocess.DEVNULL))
        for process in running:
            process.wait()
        return np.stack([np.loadtxt(f / "CODAchain1.txt")[:, 1].reshape(3, -1) for f in folders], 1)


def surpyval_family(name):
    """One of the papers' families as a SurPyval distribution."""
    import surpyval
    from autograd import numpy as anp

    def exp_log_logistic(x, *p):
        return -anp.log1p(-((x ** p[1] / (1 + x ** p[1])) ** p[0]))

    def linear_failure_mixture(x, *p):
        z = p[1] * x
        return z - anp.log((p[1] * (1 + z) + p[0] * anp.exp(-(z**2) / 2)) / (p[0] + p[1]))

    formula = exp_log_logistic if name == "exp_log_logistic" else linear_failure_mixture
    return surpyval.CustomDistribution(name, formula, ["a", "b"], ((0, None),) * 2, (0, np.inf))


def standardised(columns):
    return (columns - columns.mean(axis=0)) / columns.std(axis=0)


def lifelines_weibull(times, event, columns):
    """The maximum of a Weibull regression's log-likelihood."""
    import lifelines
    import pandas as pd

    frame = pd.DataFrame(standardised(columns)).add_prefix("x").assign(time=times, event=event)
    return lifelines.WeibullAFTFitter().fit(frame, "time", "event").log_likelihood_


def lifelines_reliability(frame, formula, horizon):
    """The median time of a fitted Weibull regression's reliability for each row, and its values."""
    import lifelines
    from timing import timed

    # Its optimiser needs the numeric columns on one scale.
    numeric = frame.drop(columns=["time", "status"]).select_dtypes("number")
    frame = frame.assign(**(numeric - numeric.mean()) / numeric.std())
    fit = lifelines.WeibullAFTFitter().fit(frame, "time", "status", formula=formula)
    return timed(lambda: fit.predict_survival_function(frame, [horizon]).to_numpy()[0])


_SURVREG = """library(survival)
rows <- as.data.frame(matrix(readBin("rows", "double", {size}), ncol = {width}, byrow = TRUE))
for (i in 0:5) {{
  seconds <- system.time(fit <- survreg(Surv(V1, V2) ~ ., rows, dist = "weibull"))[["elapsed"]]
  if (i > 0) cat(sprintf("%.17g", c(seconds, fit$loglik[2])), "\\n")
}}
"""


def survreg_weibull(times, event, columns):
    """The same from R, after its median time. R's start and its reading are not counted."""
    rows = np.column_stack([times, event, standardised(columns)])
    script = _SURVREG.format(size=rows.size, width=rows.shape[1])
    with tempfile.TemporaryDirectory() as folder:
        rows.tofile(Path(folder, "rows"))
        Path(folder, "fit.R").write_text(script)
        printed = subprocess.check_output(["Rscript", "fit.R"], cwd=folder, text=True)
    return np.median(np.loadtxt(printed.splitlines()), axis=0)


def pymc_weibull(times, event, columns, sds, log_scale, groups=None, seed=1):
    """A Weibull regression on scaled columns, with non-centred groups.

    The priors are in raw terms: normal coefficients with these sds, and a log-normal scale.
    """
    import pymc as pm

    times, event, columns = map(np.asarray, (times, event, columns))
    spread = columns.std(axis=0)
    with pm.Model():
        scaled = pm.Normal("scaled", 0, np.multiply(sds, spread), initval=0 * spread)
        beta = pm.Deterministic("beta", scaled / spread)
        middle = pm.Flat("middle", initval=np.log(times.mean()))
        at_origin = middle - columns.mean(axis=0) @ beta
        pm.Potential("scale_prior", pm.logp(pm.Normal.dist(*log_scale), at_origin))
        shape, eta = pm.LogNormal("shape", 0, 1), middle + standardised(columns) @ scaled
        if groups is not None:
            eta += pm.HalfNormal("sd", 1) * pm.Normal("z", shape=len(set(groups)))[groups]
        w = shape * (np.log(times) - eta)
        pm.Potential("lifetimes", (event * (pm.math.log(shape) + w) - pm.math.exp(w)).sum())
        return pm.sample(chains=4, cores=2, random_seed=seed, progressbar=False, quiet=True)
