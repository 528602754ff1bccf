import mpmath as mp
import numpy as np
import pytest
from scipy import optimize, special, stats
from support import mle, reference, rows_of_kind, scipy_pointwise

import lifedist_pymc as ld

CARBON = ld.datasets.load("carbon_fibre")


@pytest.mark.parametrize("row", reference("mle"), ids=lambda r: f"{r['family']}-{r['dataset']}")
def test_reference_maxima(row):
    result = mle(row["family"], row["dataset"])
    assert result.loglik == pytest.approx(row["loglik"], abs=1e-3)
    assert result.boundary == {name: float(end) for name, end in row["boundary"].items()}
    assert result.ok == (not row["boundary"])
    for name, value in row["params"].items():
        assert result.params[name] == pytest.approx(value, rel=1e-4)
    assert result.distribution.logpdf(result.data.time).sum() > result.loglik - 1e-3
    scores = result.gof(replicates=0)
    for name in ("ks", "ad", "cvm", "a_star", "w_star"):
        assert scores[name] == pytest.approx(row[name], rel=1e-4)


def test_gompertz_extension_runs_to_its_weibull_limit():
    with pytest.warns(ld.TrustWarning, match="alpha runs to 0.*weibull"):
        result = ld.mle("gompertz_extension", CARBON)
    weibull = ld.mle("weibull", CARBON)
    assert result.loglik == pytest.approx(-141.5293, abs=1e-4)
    assert (result.limit, result.boundary) == ("weibull", {"alpha": 0, "lam": np.inf})
    assert result.summary()["estimate"][["alpha", "lam"]].tolist() == [0, np.inf]
    assert np.isnan([result.se["alpha"], result.se["lam"]]).all()
    assert result.se["theta"] == pytest.approx(weibull.se["shape"], rel=1e-3)
    delta = [fit.predict("reliability", [1, 3], interval="delta") for fit in (result, weibull)]
    np.testing.assert_allclose(*delta, rtol=1e-3)
    # The likelihood region holds the Weibull's, and a little more.
    ours, inner = (f.predict("reliability", [1, 3], interval="profile") for f in (result, weibull))
    wider = (ours - inner)[["lower", "upper"]].to_numpy() * [-1, 1]
    assert ((wider > -1e-5) & (wider < 0.01)).all()
    profile = result.summary(interval="profile")
    assert (profile.loc["alpha", "lower"], profile.loc["lam", "upper"]) == (0, np.inf)


def test_paper_3_reproduces():
    result = ld.mle("exp_log_logistic", "transceiver")

    def loglik(a, b):
        times = map(mp.mpf, result.data.time)
        return sum(mp.log(a * b * t ** (a * b - 1) / (1 + t**b) ** (a + 1)) for t in times)

    # The paper prints 0.2719 for the first standard error; the exact Hessian gives 0.27155.
    at = tuple(result.params.values())
    hessian = [[float(mp.diff(loglik, at, (2 - i - j, i + j))) for i in (0, 1)] for j in (0, 1)]
    np.testing.assert_allclose(result.cov, -np.linalg.inv(hessian), rtol=1e-5)
    scores = result.gof(replicates=0)
    assert scores[["aic", "bic"]].tolist() == pytest.approx([204.9, 208.6], abs=0.05)
    assert scores["ks_p_plugin"] == pytest.approx(0.8514, abs=1e-4)
    assert scores["aicc"] == pytest.approx(scores["aic"] + 12 / 43)
    assert scores["hqic"] == pytest.approx(-2 * result.loglik + 4 * np.log(np.log(46)))


def test_a_rival_maximum_is_reported_and_widens_the_profile_interval():
    result = ld.mle("glfr", "kevlar")
    assert result.rivals["loglik"].tolist() == pytest.approx([-123.389], abs=1e-3)
    assert "rival" in result.notes[0]
    assert result.summary(interval="profile").loc["alpha", "upper"] > result.rivals["alpha"][0]


def test_intervals_of_an_exponential_rate_have_closed_forms():
    result, n, z = ld.mle("exponential", CARBON), 100, stats.norm.ppf(0.95)
    rate = 1 / CARBON.time.mean()

    def ends(interval, **options):
        return result.summary(0.9, interval, **options).loc["rate", ["lower", "upper"]].to_numpy()

    def deviance(ratio):
        return 2 * n * (ratio - 1 - np.log(ratio)) - z**2

    signs = np.array([-1, 1])
    np.testing.assert_allclose(ends("wald"), rate * (1 + signs * z / 10), rtol=1e-6)
    np.testing.assert_allclose(ends("log"), rate * np.exp(signs * z / 10), rtol=1e-6)
    roots = [optimize.brentq(deviance, *bracket) for bracket in ((0.1, 1), (1, 9))]
    np.testing.assert_allclose(ends("profile"), rate * np.array(roots), rtol=1e-6)
    exact = rate * n / stats.gamma(n).ppf([0.95, 0.05])
    # An end has a standard error of 0.5% at 2,000 replicates.
    np.testing.assert_allclose(ends("bootstrap", replicates=2000), exact, rtol=0.02)
    chi_square = stats.gamma(n).ppf([0.05, 0.95]) / CARBON.time.sum()
    np.testing.assert_allclose(ends("calibrated"), chi_square, rtol=1e-5)
    reliability = result.predict("reliability", 2, prob=0.9, interval="delta").iloc[0, 1:]
    np.testing.assert_allclose(reliability, np.exp(-2 * ends("log"))[::-1], rtol=1e-6)


def test_profile_of_the_weibull_shape():
    x, shapes = CARBON.time, np.array([4.0, 1.0, 2.5])
    exact = [stats.weibull_min(k, scale=np.mean(x**k) ** (1 / k)).logpdf(x).sum() for k in shapes]
    np.testing.assert_allclose(ld.mle("weibull", x).profile("shape", shapes), exact, atol=1e-6)


@pytest.mark.parametrize(
    ("quantity", "at", "top"),
    [
        ("reliability", [0, 1e-3, 1, 50], 1),
        ("hazard", [1e-3, 50], np.inf),
        ("quantile", [1e-6, 0.999], np.inf),
        ("rmst", [0.5], 0.5),
        ("mean", None, np.inf),
        (lambda shape: 1 / (1 + shape), None, 1),
    ],
)
def test_predicted_intervals_stay_in_range(quantity, at, top):
    table = ld.mle("weibull", [0.4, 2.0, 9.0]).predict(quantity, at, prob=0.999)
    assert (np.diff([0 * table.lower, table.lower, table.estimate, table.upper], axis=0) >= 0).all()
    assert (table.upper <= top).all()


def test_bootstrap_p_values_allow_for_estimation():
    x = ld.datasets.load("repairable_item").time
    scores = ld.mle("exponential", x).gof(replicates=1999)
    for name in ("ks", "ad", "cvm"):
        theirs = stats.goodness_of_fit(
            stats.expon, x, known_params={"loc": 0}, statistic=name, rng=1
        )
        assert scores[name] == pytest.approx(theirs.statistic, rel=1e-5)
        error = np.sqrt(theirs.pvalue * (1 - theirs.pvalue) * (1 / 1999 + 1 / 9999))
        assert scores[f"{name}_p_bootstrap"] == pytest.approx(theirs.pvalue, abs=4 * error)
    assert scores["ks_p_plugin"] > 2 * scores["ks_p_bootstrap"]


def test_counts_give_the_statistics_of_repeated_rows():
    times, count = np.unique(CARBON.time, return_counts=True)
    grouped = ld.mle("gamma", ld.LifetimeData(times, count=count)).gof(0)
    np.testing.assert_allclose(grouped, ld.mle("gamma", CARBON).gof(0), rtol=1e-9)


def test_statistics_under_censoring_say_what_applies():
    data = ld.LifetimeData.type_i(CARBON.time[CARBON.time < 3], 100, 3)
    result = ld.mle("weibull", data)
    scores = result.gof(99)
    # Before the stop, Kaplan-Meier is the empirical distribution.
    cdf, ranks = result.distribution.cdf(np.sort(data.time)), np.arange(len(data))
    gaps = np.maximum(
        np.abs(cdf - ranks / 100), np.abs(cdf - (ranks + 1).clip(max=ranks[-1]) / 100)
    )
    assert scores["ks"] == pytest.approx(gaps.max())
    assert 0 < scores["ks_p_bootstrap"] <= 1
    assert np.isnan(scores[["ad", "w_star", "ks_p_plugin"]]).all()
    assert "complete samples only" in scores.attrs["notes"][0]


def test_fixed_parameters_and_repeatability():
    result = ld.mle("weibull", CARBON, fixed={"shape": 2})
    assert result.params == pytest.approx({"shape": 2, "scale": np.sqrt(np.mean(CARBON.time**2))})
    assert list(result.se) == ["scale"]
    assert ld.mle("exp_weibull", CARBON).params == ld.mle("exp_weibull", CARBON).params
    with pytest.raises(ValueError, match="shape, scale"):
        ld.mle("weibull", CARBON, fixed={"k": 2})


def test_large_data_is_searched_on_a_sketch_and_finished_on_every_row():
    x = 3 * np.random.default_rng(0).weibull(0.8, 50_000)
    shape = optimize.brentq(
        lambda k: 1 / k + np.log(x).mean() - x**k @ np.log(x) / (x**k).sum(), 0.1, 5
    )
    result = ld.mle("weibull", x)
    assert result.params["shape"] == pytest.approx(shape, rel=1e-6)
    assert result.se["shape"] == pytest.approx(0.7797 * shape / np.sqrt(len(x)), rel=0.01)


def test_tight_data_is_not_mistaken_for_a_spike():
    x = 1000 + 1e-3 * np.random.default_rng(0).normal(size=40)
    result = ld.mle("lognormal", x)
    assert result.ok
    assert result.params["sigma"] == pytest.approx(np.log(x).std(), rel=1e-4)


def test_an_unidentified_parameter_gets_no_standard_error():
    result = mle("exponentiated(frechet)", CARBON)
    assert result.loglik == pytest.approx(ld.mle("frechet", CARBON).loglik, abs=1e-6)
    assert not result.ok
    assert np.isnan(result.se["power"])


def test_a_maximum_at_the_far_end_of_the_floats():
    result = ld.mle("basic_gompertz", [100, 600])
    assert result.params["phi"] == pytest.approx(2 * np.exp(-600.0), rel=1e-4, abs=0)
    assert result.se["phi"] == pytest.approx(result.params["phi"] / np.sqrt(2), rel=1e-4, abs=0)


def test_a_higher_limit_beyond_a_valley_is_found():
    data = rows_of_kind("right", n=60)
    result = mle("exp_weibull", data)
    # The limit is a power law that ends just beyond the longest time.
    limit = optimize.minimize(
        lambda v: (
            -scipy_pointwise(stats.powerlaw(v[0], scale=data.time.max() + v[1] ** 2), data).sum()
        ),
        [1.0, 1.0],
        method="Nelder-Mead",
    )
    assert result.loglik == pytest.approx(-limit.fun, abs=1e-3)
    assert result.boundary == {"shape": np.inf, "power": 0}
    assert len(result.rivals) == 1


def ridge_ends(times, causes):
    """Paper 4's highest log-likelihood as alpha goes to infinity, and as it goes to 0."""

    def deviance(log_powers, log_base, slope):
        # In both limits, each cause's cdf is a power of one base.
        own, other = np.exp(log_powers)[causes], np.exp(log_powers)[1 - causes]
        return -np.sum(np.log(own * slope) + own * log_base + np.log(-np.expm1(other * log_base)))

    def power_law(u):
        end = times.max() + (1 - times.max()) * special.expit(u[2])
        return deviance(u[:2], np.log(times / end), 1 / times)

    def weibull_of_minus_log(u):
        shape, y = np.exp(u[2]), -np.log(times)
        return deviance(u[:2], -(y**shape), shape * y ** (shape - 1) / times)

    limits = power_law, weibull_of_minus_log
    return [-optimize.minimize(f, [1, 1, 0], method="Nelder-Mead").fun for f in limits]


@pytest.mark.parametrize("seed", range(12))
def test_competing_risks_reach_the_higher_end_of_their_ridge(seed):
    uniform = np.random.default_rng(seed).random((20, 2))
    lives = (1 - (1 - uniform ** (1 / 3)) ** (1 / 2)) ** (1 / 5)
    times, causes = lives.min(axis=1), lives.argmin(axis=1)
    family = ld.competing_risks(["exp_kumaraswamy"] * 2, shared=["alpha", "beta"])
    result = mle(family, ld.LifetimeData(times, cause=causes + 1))
    highest = max(ridge_ends(times, causes))
    assert result.loglik > highest - 1e-3
    assert result.ok == (result.loglik > highest + 1e-3)


def test_mixture_components_come_out_in_order():
    rng = np.random.default_rng(3)
    x = np.concatenate([20 * rng.weibull(5, 600), 2 * rng.weibull(2, 300)])
    result = ld.mle(ld.families.mixture("weibull", "weibull"), x)
    true = {"shape_1": 2, "scale_1": 2, "shape_2": 5, "scale_2": 20, "weight_1": 1 / 3}
    for name, value in true.items():
        assert abs(result.params[name] - value) < 4 * result.se[name]
