"""The search finds the highest maximum and its rivals, judged by SciPy on plain formulas."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from support import data_file, fit, mle

import lifedist_pymc as ld

ROTTERDAM = pd.read_csv(data_file("rotterdam.csv"))
WEIBULLS, BROAD = "mixture(weibull, weibull)", stats.weibull_min(1.5, scale=1000)


def log_survival_and_hazard(family, z):
    """Of the standardised log time z."""
    if family == "weibull":
        return -np.exp(z), z
    return special.log_ndtr(-z), stats.norm.logpdf(z) - special.log_ndtr(-z)


def maximum_near(rows, family, effect, start):
    """SciPy's log-likelihood and coefficient of year, from (z at e^8, log slope, mean effect)."""
    log_time, year = np.log(rows["time"].to_numpy()), rows["year"].to_numpy()
    failed, nodes = rows["status"].to_numpy(), rows["nodes"].to_numpy()

    def cost(v):
        z = v[0] + np.exp(v[1]) * (log_time - 8)
        log_s, log_h = log_survival_and_hazard(family, z)
        eta = v[2] * year / year.mean() + v[3] * nodes
        if effect == "odds":
            own = -np.logaddexp(0, eta + np.log(-np.expm1(log_s)) - log_s)
            log_h = log_h + eta + own - log_s
        else:
            own, log_h = np.exp(eta) * log_s, log_h + eta
        return -(own + failed * (log_h + v[1] - log_time)).sum()

    with np.errstate(all="ignore"):
        found = optimize.minimize(
            cost, [*start, 0.1], method="Nelder-Mead", options={"maxfev": 4000, "fatol": 1e-6}
        )
    return -found.fun, found.x[2] / year.mean()


def fitted(rows, family, effect, **options):
    data = ld.LifetimeData(rows["time"], rows["status"], covariates=rows[["year", "nodes"]])
    return mle(family, data, formula="year + nodes", effect=effect, **options)


def test_an_interval_spans_a_rival_maximum():
    loglik, year = maximum_near(ROTTERDAM[::3], "weibull", "odds", (4.0, -3.5, -56))
    result = fitted(ROTTERDAM[::3], "weibull", "odds")
    assert result.rivals["loglik"].tolist() == pytest.approx([loglik], abs=1e-3)
    assert result.summary().loc["year", "lower"] < year < 0 < result.params["year"]


@pytest.mark.parametrize(
    ("family", "effect", "rows", "start"),
    [
        ("weibull", "odds", ROTTERDAM, (4.5, -4.0, -91)),
        ("lognormal", "odds", ROTTERDAM[1::8], (14.0, -2.2, -102)),
        ("lognormal", "hazard", ROTTERDAM[2::10].eval("year = year - 1800"), (300, 5.0, -12)),
    ],
)
def test_the_highest_maximum_is_found_far_from_the_origin(family, effect, rows, start):
    result = fitted(rows, family, effect)
    assert result.ok
    assert result.loglik > maximum_near(rows, family, effect, start)[0] - 1e-3


@pytest.mark.slow
def test_an_interval_spans_a_rival_that_is_beyond_floats():
    rows = ROTTERDAM[::3].eval("year = year + 20000")
    loglik, year = maximum_near(rows, "weibull", "odds", (6.5, -6.0, -666))
    result = fitted(rows, "weibull", "odds")
    assert loglik > result.loglik - 1.92
    assert result.summary().loc["year", "lower"] < year


@pytest.mark.parametrize("fixed", [{"nodes": 0.16}, {"year": 0.0}, {"shape": 1.6, "scale": 7e4}])
def test_fixed_values_are_kept_far_from_the_origin(fixed):
    result = fitted(ROTTERDAM[::3], "weibull", "odds", fixed=fixed)
    assert result.ok
    assert -4191.05 < result.loglik < -4187.37


def contaminated(n, share, sharp, broad, seed):
    rng = np.random.default_rng(seed)
    return np.where(rng.random(n) < share, sharp.rvs(n, rng), broad.rvs(n, rng))


@pytest.mark.parametrize(
    ("n", "share", "at", "seed", "loglik"),
    [
        (3000, 0.025, 900, 1, -23098.048),
        (2000, 0.03, 700, 2, -15348.652),
        (2000, 0.03, 700, 0, -15300.645),
    ],
)
def test_a_small_sharp_component_is_found(n, share, at, seed, loglik):
    """The log-likelihoods are SciPy's, from the true values."""
    rng = np.random.default_rng(seed)
    x = np.where(rng.random(n) < share, at * rng.weibull(25, n), 1000 * rng.weibull(1.5, n))
    assert ld.mle(WEIBULLS, x).loglik == pytest.approx(loglik, abs=0.02)


@pytest.mark.parametrize(
    ("family", "n", "share", "sharp", "end"),
    [
        ("mixture(lognormal, weibull)", 2000, 0.03, stats.lognorm(0.03, scale=600), np.inf),
        ("mixture(gamma, weibull)", 3000, 0.025, stats.gamma(600, scale=1.5), np.inf),
        (WEIBULLS, 3000, 0.01, stats.weibull_min(40, scale=2500), np.inf),
        (WEIBULLS, 5000, 0.02, stats.weibull_min(25, scale=500), 800),
        (WEIBULLS, 10_000, 0.01, stats.weibull_min(1000, scale=700), np.inf),
        pytest.param(
            WEIBULLS,
            100_000,
            0.002,
            stats.weibull_min(1000, scale=700),
            np.inf,
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_mixture_is_never_below_the_truth(family, n, share, sharp, end):
    x = contaminated(n, share, sharp, BROAD, 0)
    with np.errstate(over="ignore"):
        sharp_density = np.exp(sharp.logpdf(x))
    density = share * sharp_density + (1 - share) * BROAD.pdf(x)
    survival = share * sharp.sf(end) + (1 - share) * BROAD.sf(end)
    result = mle(family, ld.LifetimeData(np.minimum(x, end), x < end))
    assert result.ok
    assert result.loglik > np.log(np.where(x < end, density, survival)).sum()


@pytest.mark.slow
def test_a_small_sharp_component_is_found_under_covariates():
    sharp, x = stats.weibull_min(25, scale=700), np.random.default_rng(1).normal(size=10_000)
    t = contaminated(len(x), 0.02, sharp, BROAD, 0)
    truth = (np.log(0.02 * sharp.pdf(t) + 0.98 * BROAD.pdf(t)) - 0.4 * x).sum()
    result = mle(WEIBULLS, pd.DataFrame({"time": t * np.exp(0.4 * x), "x": x}), formula="x")
    assert result.ok
    assert result.loglik > truth


def test_a_posterior_has_its_mode_at_a_small_sharp_component():
    x = contaminated(3000, 0.03, stats.weibull_min(25, scale=700), BROAD, 0)
    result = fit(WEIBULLS, x, method="laplace")
    assert result.summary().loc["scale_1"].iloc[0] == pytest.approx(700, rel=0.03)
