"""Demonstration tests: no failures, and one test condition whose acceleration is known."""

import numpy as np
import pandas as pd
import preliz as pz
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support import fit, mle

import lifedist_pymc as ld

PASSED = ld.LifetimeData([500, 800, 1000], event=0, count=[2, 3, 5])
HOT = ld.LifetimeData([1000], event=0, count=[231], covariates={"temp": [125]})
TIMES, FAILED = np.array([90.0, 210, 340, 560, 700, 1000, 1000]), np.arange(7) < 5
FAILED_HOT = ld.LifetimeData(TIMES, FAILED, covariates={"temp": [125] * 7})
ENERGY, FORMULA, USE = {"arrhenius(temp)": 0.7}, "arrhenius(temp)", {"temp": 55}
# 1 / kT at 55 C less that at 125 C, in 1 / eV.
GAP = (1 / 328.15 - 1 / 398.15) / 8.617333262e-5
FACTOR = np.exp(0.7 * GAP)
ONE_PARAMETER = [name for name in ld.families.names() if len(ld.families.get(name).parameters) == 1]


def at_use(result, *args, **options):
    table = result.predict(*args, newdata=USE, **options)
    assert "temp = 55 differs from the one fitted value, 125" in table.attrs["notes"][0]
    return table.iloc[0]


def test_the_mtbf_that_a_passed_test_shows():
    with pytest.warns(ld.TrustWarning, match="No unit failed.*bound is exact"):
        result = ld.mle("exponential", PASSED)
    mean = result.predict("mean", prob=0.9, bound="lower").iloc[0]
    assert mean.tolist() == pytest.approx([np.inf, 2 * 8400 / stats.chi2.ppf(0.9, 2), np.inf])
    assert result.loglik == 0 and result.boundary == {"rate": 0}


@pytest.mark.parametrize("name", ONE_PARAMETER)
def test_every_family_with_one_parameter_has_the_success_run_bound(name):
    result = mle(name, ld.LifetimeData([0.5], event=0, count=[22]))
    bound = result.predict("reliability", 0.5, prob=0.9, bound="lower").iloc[0]
    assert bound.tolist() == pytest.approx([1, 0.1 ** (1 / 22), 1])


def test_a_risk_that_the_unknown_cannot_remove():
    family = "gompertz_makeham"
    result = mle(family, PASSED, {"shape": 0, "constant": 1e-4})
    assert result.loglik == pytest.approx(-0.84)
    upper = result.predict("rate", prob=0.9, bound="upper")["upper"].item()
    assert upper == pytest.approx(np.log(10) / 8400 - 1e-4)
    with pytest.raises(ld.EstimationError, match="the data reject them"):
        result.predict("rate", prob=0.5, bound="upper")


def test_a_test_too_short_to_bound_the_unknown():
    result = mle("cure(exponential)", PASSED, {"rate": 1e-4})
    bound = result.predict("reliability", 5000, prob=0.9, bound="lower")["lower"].item()
    assert bound == pytest.approx(np.exp(-0.5))


def test_a_chance_that_is_not_monotone_gives_no_bound():
    with pytest.raises(ld.EstimationError, match="does not rise steadily with shape"):
        ld.mle("weibull", PASSED, {"scale": 900})


def test_the_fit_rate_from_one_temperature(tmp_path):
    result = mle("exponential", HOT, ENERGY, formula=FORMULA)
    result.save(tmp_path / "hot.nc")
    with pytest.warns(ld.TrustWarning, match="No unit failed"):
        loaded = ld.load(tmp_path / "hot.nc")
    for each in (result, loaded):
        upper = at_use(each, "hazard", 1, prob=0.6, bound="upper")["upper"]
        assert upper == pytest.approx(stats.chi2.ppf(0.6, 2) / (2 * 231_000 * FACTOR))


@pytest.mark.parametrize(("effect", "coefficient"), [("time", 0.7), ("hazard", -1.4)])
def test_weibayes_at_one_temperature(effect, coefficient):
    result = mle("weibull", HOT, {"shape": 2, FORMULA: coefficient}, formula=FORMULA, effect=effect)
    least = stats.weibull_min(2, scale=FACTOR * 1000 * np.sqrt(231 / np.log(10)))
    lower = at_use(result, "quantile", 0.1, prob=0.9, bound="lower")["lower"]
    assert lower == pytest.approx(least.ppf(0.1))


@pytest.mark.parametrize("family", ["exponential", "weibull", "lognormal", "exp_exponential"])
def test_failures_at_one_temperature_are_the_plain_fit_accelerated(family):
    result, plain = mle(family, FAILED_HOT, ENERGY, formula=FORMULA), mle(family, FAILED_HOT)
    assert result.ok and result.loglik == pytest.approx(plain.loglik)
    assert_allclose(at_use(result, "median"), FACTOR * plain.predict("median").iloc[0], rtol=1e-3)


def test_a_constant_column_where_the_origin_matters():
    result = ld.mle("lognormal", FAILED_HOT, {"temp": 0.01}, formula="temp", effect="hazard")

    def minus_loglik(p):
        base = stats.lognorm(np.exp(p[1]), scale=np.exp(p[0]))
        log_hazard = 1.25 + base.logpdf(TIMES) - base.logsf(TIMES)
        return -(FAILED * log_hazard + np.exp(1.25) * base.logsf(TIMES)).sum()

    assert result.loglik == pytest.approx(-optimize.minimize(minus_loglik, [7, 0]).fun)


@pytest.mark.parametrize("formula", ["arrhenius(temp) + volt", "volt + arrhenius(temp)"])
def test_a_known_coefficient_separates_stresses_that_were_raised_together(formula):
    hot = np.arange(7) % 2
    stresses = {"temp": np.where(hot, 125, 55), "volt": 3 + 2 * hot}
    data = ld.LifetimeData(TIMES, FAILED, covariates=stresses)
    mild, harsh = (TIMES[hot == k].sum() / FAILED[hot == k].sum() for k in (0, 1))
    result = ld.mle("exponential", data, ENERGY, formula=formula)
    assert result.params["volt"] == pytest.approx(np.log(harsh * FACTOR / mild) / 2, rel=1e-5)


def test_a_prior_on_the_activation_energy_is_all_that_is_known_of_it(tmp_path):
    priors = {FORMULA: pz.Normal(0.7, 0.05)}
    result = fit("exponential", FAILED_HOT, priors, "quadrature", formula=FORMULA)
    energy = result.summary().loc[FORMULA]
    assert result.ok and [energy["mean"], energy["sd"]] == pytest.approx([0.7, 0.05], rel=2e-3)
    plain = fit("exponential", FAILED_HOT, "weak", "quadrature").predict("mean").iloc[0, 0]
    result.save(tmp_path / "hot.nc")
    factor = stats.lognorm(0.05 * GAP, scale=FACTOR).mean()
    mean = at_use(ld.load(tmp_path / "hot.nc"), "mean").iloc[0]
    assert mean == pytest.approx(plain * factor, rel=5e-3)
    with pytest.raises(ld.DataError, match="is constant"):
        result.with_priors("weak")


@pytest.mark.parametrize(
    "call",
    [
        lambda data: ld.mle("weibull", data, {"shape": 2}, formula=FORMULA),
        lambda data: ld.mle("weibull", data, ENERGY, formula=FORMULA, varying={"shape": "temp"}),
        lambda data: ld.fit("weibull", data, {"shape": 2}, formula=FORMULA),
        lambda data: ld.fit("weibull", data, {FORMULA: ld.priors.flat()}, formula=FORMULA),
        lambda data: ld.build_model("weibull", data, formula=FORMULA),
        lambda data: ld.compare(data, ["weibull"], formula=FORMULA),
    ],
)
def test_a_constant_column_with_an_unknown_coefficient_is_refused(call):
    with pytest.raises(ld.DataError, match="is constant.*Leave it out.*fix that by name"):
        call(pd.DataFrame({"time": TIMES, "event": FAILED, "temp": 125}))
