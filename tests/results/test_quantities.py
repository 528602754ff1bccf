"""A unit's own parameters, other names of the mean, one cause acting alone, and residuals."""

from functools import cache

import numpy as np
import pandas as pd
import preliz as pz
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats
from support import fit, mle, study

import lifedist_pymc as ld
from lifedist_pymc.families.effects import affected
from lifedist_pymc.families.single_cause import acting_alone
from lifedist_pymc.families.under_effect import ParametersUnderEffect

UNITS = pd.DataFrame({"x": [-1.0, 0.5]})
TIMES = np.array([2.0, 5.0, 9.0, 20.0])
RISKS = "competing_risks({'a': 'weibull', 'b': 'lognormal'})"


def estimates(result, *args, **kwargs):
    return result.predict(*args, **kwargs)["estimate"].to_numpy()


def under(effect, sf, eta):
    """R(t | x), from the baseline's R(t)."""
    return {
        "time": lambda t: sf(t * np.exp(-eta)),
        "hazard": lambda t: sf(t) ** np.exp(eta),
        "odds": lambda t: sf(t) / (sf(t) + np.exp(eta) * (1 - sf(t))),
    }[effect]


def weibull(shape, scale):
    return stats.weibull_min(shape, scale=scale)


@cache
def sample(cured=False):
    rng = np.random.default_rng(3)
    x = rng.normal(size=200)
    a, b = 10 * rng.weibull(2, 200) * np.exp(0.4 * x), rng.lognormal(2.3 + 0.4 * x, 0.8)
    t = np.where(cured & (rng.random(200) < 0.4), np.inf, 1 + np.minimum(a, b))
    cause = np.where(t < 40, np.where(a < b, "a", "b"), None)
    return ld.LifetimeData(np.minimum(t, 40), t < 40, cause=cause, covariates={"x": x})


@cache
def regression(family, effect):
    return mle(family, sample("cure" in family), formula="x", effect=effect)


# A unit's own parameters


def test_a_patients_cure_fraction_follows_the_covariates_under_the_hazard_effect():
    data = study("colon", "rx", "node4")
    result = mle("cure(weibull)", data, formula="rx + node4", effect="hazard")
    patients = pd.DataFrame({"rx": ["Obs", "Lev+5FU"], "node4": [1, 0]})
    assert_allclose(estimates(result, "susceptible", newdata=patients), [0.826, 0.364], rtol=3e-3)


@pytest.mark.parametrize("effect", ["time", "hazard", "odds"])
def test_the_susceptible_share_is_the_chance_of_ever_failing(effect):
    p = (result := regression("cure(weibull)", effect)).params

    def sf(t):
        return 1 - p["susceptible"] * weibull(p["shape"], p["scale"]).cdf(t)

    cured = under(effect, sf, p["x"] * UNITS["x"].to_numpy())(np.inf)
    assert_allclose(estimates(result, "susceptible", newdata=UNITS), 1 - cured)
    assert_allclose(estimates(result, "susceptible", newdata=UNITS, average=True), 1 - cured.mean())
    for function in (lambda susceptible: 1 - susceptible, lambda p: 1 - p["susceptible"]):
        assert_allclose(estimates(result, function, newdata=UNITS[:1]), cured[0])
    gap = result.contrast("susceptible", None, UNITS[1:], UNITS[:1])["estimate"]
    assert_allclose(gap, cured[0] - cured[1], atol=1e-12)


POWER_LAW = ld.Family(
    "power_law", {"lam": (0, np.inf), "k": (0, np.inf)}, cumhazard=lambda x, lam, k: lam * x**k
)


@pytest.mark.parametrize(
    ("family", "effect", "values", "sf"),
    [
        (POWER_LAW, "time", [0.02, 1.7], lambda t, lam, k: np.exp(-lam * t**k)),
        (
            "shifted(weibull)",
            "hazard",
            [2, 8, 1.5],
            lambda t, k, s, start: weibull(k, s).sf(t - start),
        ),
        (
            "shifted(cure(log_logistic))",
            "odds",
            [2, 8, 0.6, 1.5],
            lambda t, k, s, share, start: 1 - share * stats.fisk(k, start, s).cdf(t),
        ),
        (
            "mixture(weibull, exponential)",
            "time",
            [2, 8, 0.3, 0.4],
            lambda t, k, s, rate, w: w * weibull(k, s).sf(t) + (1 - w) * np.exp(-rate * t),
        ),
    ],
)
def test_a_units_parameters_give_its_reliability(family, effect, values, sf):
    own = ParametersUnderEffect(ld.families.get(family), effect, 7.0)(values, -0.8)
    assert_allclose(sf(TIMES, *own), under(effect, lambda t: sf(t, *values), -0.8)(TIMES))


@pytest.mark.parametrize(
    ("family", "effect", "kept"),
    [
        ("lognormal", "hazard", ""),
        ("weibull", "odds", ""),
        ("chen", "time", ""),
        ("shifted(chen)", "time", "threshold"),
        ("shifted(lognormal)", "hazard", "threshold"),
        ("cure(shifted(weibull))", "hazard", "threshold susceptible"),
        ("shifted(cure(weibull))", "odds", "susceptible threshold"),
        ("mixture(weibull, weibull)", "hazard", ""),
        ("mixture(exponential, chen)", "time", "rate_1 weight_1"),
        (RISKS, "hazard", "shape_a scale_a"),
        (RISKS, "odds", ""),
        ("competing_risks(['weibull', 'weibull'], shared=['scale'])", "hazard", "shape_1 shape_2"),
    ],
)
def test_which_parameters_a_unit_has(family, effect, kept):
    family = ld.families.get(family)
    positions = sorted(ParametersUnderEffect(family, effect, 7.0).kept)
    assert [family.parameters[i] for i in positions] == kept.split()


def test_a_units_scale_has_the_effect_in_it_when_the_shape_varies():
    result = mle("weibull", sample(), formula="x", effect="hazard", varying={"shape": "x"})
    p, x = result.params, UNITS["x"].to_numpy()
    shape, scale = (estimates(result, name, newdata=UNITS) for name in ("shape", "scale"))
    baseline = weibull(p["shape"] * np.exp(p["shape~x"] * x), p["scale"])
    assert_allclose(weibull(shape, scale).sf(5), under("hazard", baseline.sf, p["x"] * x)(5))


def test_a_parameter_that_a_unit_lacks_is_refused():
    result = regression("lognormal", "hazard")
    for quantity in ("mu", lambda mu: mu, lambda p: p.get("mu", 0), lambda **p: p["mu"]):
        with pytest.raises(ValueError, match="no mu of its own.*'median'"):
            result.predict(quantity, newdata=UNITS)
    with pytest.raises(ValueError, match="no sigma of its own"):
        result.contrast("sigma", None, UNITS[:1], UNITS[1:])
    assert_allclose(estimates(result, "mu"), result.params["mu"])


def test_the_mean_of_an_inverse_gaussian_unit_is_its_mean_life():
    p = (result := regression("inverse_gaussian", "hazard")).params
    baseline = stats.invgauss(p["mean"] / p["shape"], scale=p["shape"])
    area = integrate.quad(under("hazard", baseline.sf, -p["x"]), 0, 1000, limit=200)[0]
    assert_allclose(estimates(result, "mean", newdata=UNITS[:1]), area, rtol=1e-6)


# Other names


@pytest.mark.parametrize("name", ["MTTF", "MTBF"])
def test_other_names_of_the_mean(name):
    times = [1.0, 2.0, 3.0, 6.0]
    posterior = fit("exponential", times, "jeffreys", "conjugate")
    for result in (mle("exponential", times), posterior):
        table = result.predict(name)
        assert list(table.index) == [name]
        assert_allclose(table, result.predict("mean"))
    median = stats.invgamma(4, scale=12).median()
    assert posterior.summary(quantity=name).loc[name, "median"] == pytest.approx(median, rel=0.01)
    with pytest.raises(ValueError, match=f"{name} is a single number"):
        posterior.predict(name, 3)


def test_the_mttf_of_a_contrast_and_of_an_average():
    result = regression("weibull", "time")
    ratio = result.contrast("MTTF", None, {"x": 1}, {"x": 0}, "ratio")["estimate"]
    assert_allclose(ratio, np.exp(result.params["x"]))
    both = ld.average("carbon_fibre", ["weibull", "gamma"], method="mle")
    assert_allclose(both.predict("MTBF"), both.predict("mean"))


# One cause acting alone


def test_the_lives_of_one_cause_are_those_of_a_fit_that_censors_the_others():
    data = sample()
    both, censored = mle(RISKS, data), ld.LifetimeData(data.time, data.cause_index == 0)
    assert data.causes[0] == "a"
    p, alone = both.params, mle("weibull", censored)
    life = weibull(p["shape_a"], p["scale_a"])
    for quantity, at, expected in [
        ("B10", None, life.ppf(0.1)),
        ("MTTF", None, life.mean()),
        ("reliability", 5, life.sf(5)),
        ("cumhazard", 5, -life.logsf(5)),
        ("density", 5, life.pdf(5)),
    ]:
        table = both.predict(quantity, at, cause="a", interval="profile")
        assert_allclose(table["estimate"], expected, rtol=1e-6)
        # The likelihood is a product over the causes, so the two profiles are the same.
        assert_allclose(table, alone.predict(quantity, at, interval="profile"), rtol=1e-4)


@pytest.mark.parametrize("effect", ["time", "hazard"])
def test_one_cause_with_covariates_an_age_and_an_average(effect):
    p = (result := regression(RISKS, effect)).params
    baseline = stats.lognorm(p["sigma_b"], scale=np.exp(p["mu_b"]))
    sf = under(effect, baseline.sf, p["x"] * UNITS["x"].to_numpy())
    asked = {"cause": "b", "newdata": UNITS}
    assert_allclose(estimates(result, "reliability", 9, given=4, **asked), sf(9) / sf(4))
    asked["average"] = True
    assert_allclose(estimates(result, "cdf", 9, given=4, **asked), 1 - sf(9).sum() / sf(4).sum())
    b10 = optimize.brentq(lambda t: sf(t).mean() - 0.9, 0.1, 50)
    assert_allclose(estimates(result, "B10", **asked), b10)


def test_the_posterior_of_one_causes_reliability():
    risks = ld.competing_risks({"a": "exponential", "b": "exponential"})
    data = ld.LifetimeData([1, 2, 3, 4, 6], cause=list("aabab"))
    result = fit(risks, data, dict.fromkeys(risks.parameters, pz.Gamma(1, 4)), "quadrature")
    # The rate of a is Gamma(4, 20).
    assert_allclose(estimates(result, "reliability", 4, cause="a"), (20 / 24) ** 4, rtol=1e-3)


@pytest.mark.parametrize("effect", ["time", "hazard"])
def test_a_common_threshold_applies_to_each_cause(effect):
    family, positions = acting_alone(affected(ld.families.get(f"shifted({RISKS})"), effect), 0)
    values = np.array([2, 8, 2.0, 0.7, 1.5, 0.3])[positions]
    expected = under(effect, stats.weibull_min(2, 1.5, 8).sf, 0.3)(TIMES)
    assert_allclose(family.frozen_at(values).sf(TIMES), expected)


def test_a_cause_with_no_distribution_of_its_own_is_refused():
    result = regression(RISKS, "odds")
    for average in (False, True):
        with pytest.raises(ValueError, match="effect='odds'.*cumulative_incidence"):
            result.predict("B10", cause="a", newdata=UNITS, average=average)
    for name in (f"cure({RISKS})", f"mixture({RISKS}, {RISKS})"):
        with pytest.raises(ValueError, match="no lifetime distribution of its own"):
            acting_alone(ld.families.get(name), 0)
    with pytest.raises(ValueError, match="Unknown cause"):
        result.predict("B10", cause="c", newdata=UNITS)
    with pytest.raises(ValueError, match="competing-risks"):
        regression("weibull", "time").predict("B10", cause="a", newdata=UNITS)


# Residuals


def all_kinds(result):
    return [result.residuals(kind).to_numpy() for kind in ("cox_snell", "martingale", "deviance")]


def test_residuals_with_delayed_entry_and_counts():
    whole = sample()
    entry, count = whole.time * np.linspace(0, 0.6, 200), 1 + np.arange(200) % 3
    event = np.arange(200) % 4 > 0
    data = ld.LifetimeData(whole.time, event, count, entry, covariates=whole.covariates)
    p = (result := mle("weibull", data, formula="x")).params
    life = weibull(p["shape"], p["scale"] * np.exp(p["x"] * data.covariates["x"].to_numpy()))
    r = life.logsf(entry) - life.logsf(data.time)
    m = event - r
    expected = [r, m, np.sign(m) * np.sqrt(-2 * (m + event * np.log(r)))]
    assert_allclose(all_kinds(result), expected, atol=1e-9)
    assert count @ result.residuals("martingale") == pytest.approx(0, abs=1e-4)
    assert result.residuals("deviance").index.equals(data.to_frame().index)
    with pytest.raises(ValueError, match="cox_snell, martingale, deviance"):
        result.residuals("pearson")


def test_residuals_of_left_and_interval_censored_rows():
    lower, upper = [0, 1, 2, 5, 3], [2, 4, 2.5, 9, np.inf]
    result = mle("exponential", ld.LifetimeData.intervals(lower, upper))
    cox_snell, martingale, deviance = all_kinds(result)
    for i, (a, b) in enumerate(result.params["rate"] * np.transpose([lower, upper])[:-1]):
        assert cox_snell[i] == pytest.approx(stats.expon.expect(lb=a, ub=b, conditional=True))
        factors = np.append(1, np.geomspace(0.01, 100, 100_001))
        logliks = np.log(np.exp(-factors * a) - np.exp(-factors * b))
        size = np.sqrt(2 * (logliks.max() - logliks[0]))
        assert deviance[i] == pytest.approx(np.sign(martingale[i]) * size, rel=1e-5)
    # Each is the row's score for the log of the rate.
    assert martingale.sum() == pytest.approx(0, abs=1e-5)


def test_residuals_of_right_truncated_rows():
    times, entry = np.array([1, 2, 2.5, 4, 3]), np.array([0, 1, 0, 2, 0])
    limit = np.array([3, 8, 6, 9, np.inf])
    result = mle("weibull", ld.LifetimeData(times, entry=entry, right_truncation=limit))
    sf = weibull(**result.params).sf
    expected = -np.log((sf(times) - sf(limit)) / (sf(entry) - sf(limit)))
    assert_allclose(result.residuals("cox_snell"), expected)


def test_a_posteriors_residuals_are_means_and_are_those_plotted():
    data = ld.LifetimeData(times := np.array([1.0, 2, 3, 6]), [1, 1, 1, 0])
    result = fit("exponential", data, "jeffreys", "conjugate", draws=10_000)
    # The rate is Gamma(3, 12).
    assert_allclose(result.residuals("cox_snell"), times * 3 / 12, rtol=0.015)
    (steps,) = (line for line in ld.plots.cox_snell(result).lines if "Kaplan" in line.get_label())
    assert_allclose(steps.get_xdata()[1:4], result.residuals("cox_snell")[:3])


@pytest.mark.slow
def test_residuals_include_group_effects():
    rng, group = np.random.default_rng(0), np.repeat(np.arange(6), 15)
    times = rng.exponential(np.exp(group - 2.5))
    data = ld.LifetimeData(times, covariates={"g": group})
    result = fit("exponential", data, formula="(1|g)", effect="hazard")
    draws = result.idata.posterior
    rates = (draws["rate"] * np.exp(draws["1|g"])).mean(["chain", "draw"]).to_numpy()
    assert_allclose(result.residuals("cox_snell"), rates[group] * times)
