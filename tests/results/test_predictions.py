import math

import arviz as az
import numpy as np
import preliz as pz
import pytest
from scipy import stats
from support import fit, rows_of_kind

import lifedist_pymc as ld
from lifedist_pymc.losses import general_entropy, linex

TIMES = np.array([0.2, 0.3, 0.5, 0.6, 0.9, 1.2, 0.1, 0.4])
K, R = len(TIMES), np.expm1(TIMES).sum()


@pytest.fixture(scope="module")
def weibull():
    return fit("weibull", "carbon_fibre")


def test_summary_matches_arviz(weibull):
    ours = weibull.summary(prob=0.9)
    assert " ".join(ours.columns) == (
        "mean sd mode min q2.5 q25 median q75 q97.5 max skewness hpd_low hpd_high mcse "
        "ess_bulk ess_tail r_hat"
    )
    theirs = az.summary(weibull.idata, ci_prob=0.9, ci_kind="hdi", round_to="none")
    pairs = {
        "mean": "mean",
        "sd": "sd",
        "hpd_low": "hdi90_lb",
        "mcse": "mcse_mean",
        "ess_bulk": "ess_bulk",
    }
    np.testing.assert_allclose(ours[list(pairs)], theirs[list(pairs.values())], rtol=1e-6)
    draws = weibull.idata.posterior["shape"].to_numpy().ravel()
    assert ours.loc["shape", "skewness"] == pytest.approx(stats.skew(draws))
    assert ours.loc["shape", "q97.5"] == pytest.approx(np.quantile(draws, 0.975))


@pytest.mark.parametrize(
    ("quantity", "at", "exact"),
    [
        ("reliability", 2, lambda d: d.sf(2)),
        ("cdf", 2, lambda d: d.cdf(2)),
        ("hazard", 2, lambda d: d.pdf(2) / d.sf(2)),
        ("cumhazard", 2, lambda d: -d.logsf(2)),
        ("density", 2, lambda d: d.pdf(2)),
        ("quantile", 0.1, lambda d: d.ppf(0.1)),
        ("mean", None, lambda d: d.mean()),
        ("rmst", 50, lambda d: d.mean()),
        ("mean_residual_life", 0, lambda d: d.mean()),
        ("shape", None, lambda d: d.args[0]),
        (lambda shape, scale: scale * np.log(2) ** (1 / shape), None, lambda d: d.median()),
        (lambda p: p["shape"], None, lambda d: d.args[0]),
        (lambda shape: math.log(shape), None, lambda d: np.log(d.args[0])),
        (lambda t, shape, scale: (t / scale) ** shape, 3, lambda d: -d.logsf(3)),
    ],
)
def test_quantities_against_scipy(weibull, quantity, at, exact):
    shape, scale = (weibull.idata.posterior[k].to_numpy().ravel() for k in ("shape", "scale"))
    values = exact(stats.weibull_min(shape, scale=scale))
    table = weibull.predict(quantity, at, prob=0.8)
    assert list(table.columns) == ["estimate", "lower", "upper"]
    np.testing.assert_allclose(
        table.iloc[0], [values.mean(), *np.quantile(values, [0.1, 0.9])], rtol=1e-7
    )
    shortest = weibull.predict(quantity, at, prob=0.8, interval="hpd").iloc[0, 1:]
    np.testing.assert_allclose(shortest, az.hdi(values, prob=0.8), rtol=1e-7)
    assert table.attrs["notes"] == []


@pytest.mark.parametrize(
    ("method", "rel"), [("conjugate", 1e-10), ("quadrature", 1e-5), ("nuts", 0.04)]
)
@pytest.mark.parametrize(
    ("quantity", "at", "loss", "exact"),
    [
        ("phi", None, "squared", K / R),
        ("phi", None, linex(2), K * np.log1p(2 / R) / 2),
        ("phi", None, linex(-0.5), -2 * K * np.log1p(-0.5 / R)),
        ("phi", None, general_entropy(1), (K - 1) / R),
        ("hazard", 1, general_entropy(-2), np.e * np.sqrt(K * (K + 1)) / R),
        ("reliability", 0.3, "squared", (1 + np.expm1(0.3) / R) ** -K),
        ("reliability", 0.2, general_entropy(3), (1 - 3 * np.expm1(0.2) / R) ** (K / 3)),
    ],
)
def test_losses_against_closed_forms(method, rel, quantity, at, loss, exact):
    table = fit("basic_gompertz", TIMES, method=method).predict(quantity, at, loss=loss)
    assert table.iloc[0, 0] == pytest.approx(exact, rel=rel)
    assert table.attrs["notes"] == []


def test_absolute_loss_and_functions_with_no_closed_form():
    result, exact = fit("basic_gompertz", TIMES, method="conjugate"), stats.gamma(K, scale=1 / R)
    median = result.predict("phi", loss="absolute").iloc[0]
    np.testing.assert_allclose(median, exact.ppf([0.5, 0.025, 0.975]), rtol=1e-5)
    assert result.predict(lambda phi: np.log(phi)).iloc[0, 0] == pytest.approx(exact.expect(np.log))


@pytest.mark.parametrize("method", ["conjugate", "quadrature", "nuts"])
@pytest.mark.parametrize("time", [np.log1p(1.02 * R / 3), 3, 9])
def test_an_infinite_expectation_is_never_hidden(method, time):
    result = fit("basic_gompertz", TIMES, method=method)
    with pytest.warns(ld.TrustWarning, match="infinite"):
        table = result.predict("reliability", time, loss=general_entropy(3))
    if method == "conjugate":
        assert table.iloc[0, 0] == 0
        assert "is infinite" in table.attrs["notes"][0]


@pytest.mark.parametrize("method", ["quadrature", "nuts", "laplace"])
def test_paper_3s_mean_life_has_no_posterior_mean(method):
    result = fit("exp_log_logistic", "transceiver", method=method)
    with pytest.warns(ld.TrustWarning, match="mean life is infinite.*absolute"):
        assert result.predict("mean").iloc[0, 0] == np.inf
    assert 4 < result.predict("mean", loss="absolute").iloc[0, 0] < 8


def test_an_unstable_average_is_flagged():
    with pytest.warns(ld.TrustWarning, match="alpha is unstable"):
        fit("glfr", "bladder_cancer").predict("alpha")


def test_order_statistics_and_plug_in_quantiles_of_paper_1():
    result = fit("gompertz_extension", "carbon_fibre", method="quadrature", draws=10_000)
    ordered, plug_in = result.order_statistics([1, 30, 100]), result.plug_in_quantiles([1, 30, 100])
    assert ordered["observed"].tolist() == [0.39, 2.0, 5.56]
    np.testing.assert_allclose(ordered["mean"], [0.458, 2.018, 5.235], atol=0.01)
    np.testing.assert_allclose(ordered["sd"], [0.206, 0.179, 0.485], atol=0.01)
    np.testing.assert_allclose(plug_in["mean"], [0.394, 2.016, 5.31], atol=0.01)


def test_predictive_p_value_has_a_closed_form():
    # Under Jeffreys' prior the replicated total over the observed one is F(2n, 2n).
    check = fit("exponential", TIMES, "jeffreys", "conjugate").predictive_check("mean", 2000)
    assert check.observed == pytest.approx(TIMES.mean())
    assert stats.kstest(check.replicated / check.observed, stats.f(2 * K, 2 * K).cdf).pvalue > 1e-3
    assert check.p_value == pytest.approx(0.5, abs=0.045)


def test_predictive_checks_find_a_misfit_and_respect_censoring():
    assert fit("exponential", "carbon_fibre").predictive_check(np.std, 200).p_value > 0.99
    result = fit("weibull", rows_of_kind("right"))
    failures = result.predictive_check(lambda data: data.n_failures, 300, rows=True)
    assert 0.1 < failures.p_value < 0.9
    assert result.order_statistics()["observed"].isna().iloc[-1]


def test_draws_by_rows_arrays_wait_until_they_are_read():
    result = fit("weibull", "kevlar")
    lazy = result.idata["log_likelihood"]["lifetime"]
    assert not lazy.variable._in_memory
    shape, scale = (float(result.idata.posterior[k][1, 7]) for k in ("shape", "scale"))
    np.testing.assert_allclose(
        lazy[1, 7], stats.weibull_min(shape, scale=scale).logpdf(result.data.time)
    )
    assert list(az.psense(result.idata).data_vars) == ["shape", "scale"]


def test_display_shows_priors_and_keeps_users_text_as_text():
    data = ld.LifetimeData(TIMES, label="<script>x</script>", unit="a&b")
    result = fit("basic_gompertz", data, method="conjugate")
    assert "phi ~ Jeffreys()" in repr(result)
    for html in (result._repr_html_(), ld.mle("basic_gompertz", data)._repr_html_()):
        assert "<script>" not in html
        assert "a&amp;b" in html
        assert "<table" in html


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"quantity": "survival", "at": 1}, "Choose from reliability"),
        ({"quantity": "reliability"}, "needs `at`"),
        ({"quantity": "reliability", "at": [1, -2]}, "not -2"),
        ({"quantity": "hazard", "at": np.nan}, "not nan"),
        ({"quantity": "quantile", "at": 50}, "between 0 and 1"),
        ({"quantity": "mean", "at": 1}, "leave out"),
        ({"quantity": "mean", "prob": 95}, "prob must lie"),
        ({"quantity": "mean", "loss": "linex"}, r"linex\(a\)"),
        ({"quantity": "hazard", "at": 1, "cause": 1}, "competing-risks"),
        ({"quantity": lambda shape, k: k}, "also takes k"),
        ({"quantity": lambda shape: np.log(shape - 2.8)}, "undefined"),
        ({"quantity": lambda shape: -shape, "loss": general_entropy(1)}, "positive"),
    ],
)
def test_bad_requests(weibull, arguments, message):
    with pytest.raises(ValueError, match=message):
        weibull.predict(**arguments)


@pytest.mark.parametrize("method", ["conjugate", "quadrature"])
def test_the_whole_summary_of_a_quantity(method):
    """The mean life is the reciprocal of a gamma rate."""
    result = fit("exponential", [0.5, 1, 2, 4, 3, 1.5], {"rate": pz.Gamma(2, 1)}, method)
    row, exact = result.summary(quantity="mean").iloc[0], stats.invgamma(8, scale=13)
    wanted = [exact.mean(), exact.std(), exact.median(), 13 / 9, exact.stats("s")]
    assert row[["mean", "sd", "median", "mode", "skewness"]].tolist() == pytest.approx(
        wanted, rel=0.01
    )
    assert exact.pdf(row["hpd_low"]) == pytest.approx(exact.pdf(row["hpd_high"]), rel=0.03)
    assert len(result.summary(by_chain=True, quantity="reliability", at=[1, 2])) == 8


def test_a_summary_gives_no_moment_that_does_not_exist():
    row = fit("exp_log_logistic", "transceiver").summary(quantity="mean").iloc[0]
    assert (row["mean"], row["sd"]) == (np.inf, np.inf)
    assert 2 < row["median"] < 20
    row = (
        fit("exponential", [2.0], {"rate": pz.Gamma(0.5, 1)}, "quadrature")
        .summary(quantity="mean")
        .iloc[0]
    )
    assert (row["mean"], row["sd"]) == pytest.approx((6, np.inf), rel=0.02)
