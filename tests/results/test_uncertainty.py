"""Estimates, intervals and weighted points, and the answers that are built on them."""

import warnings

import numpy as np
import pandas as pd
import preliz as pz
import pytest
from scipy import integrate, optimize, special, stats
from support import bearing_cage, fit, mle, study

import lifedist_pymc as ld

GOOD, BAD = {"rx": "Lev+5FU", "node4": 0}, {"rx": "Obs", "node4": 1}


def limits(table):
    return table[["lower", "upper"]].to_numpy()


def shock_absorbers():
    """O'Connor (1985), Practical Reliability Engineering."""
    km = [6700, 6950, 7820, 8790, 9120, 9660, 9820, 11310, 11690, 11850, 11880, 12140, 12200]
    km += [12870, 13150, 13330, 13470, 14040, 14300, 17520, 17540, 17890, 18450, 18960, 18980]
    km += [19410, 20100, 20100, 20150, 20320, 20900, 22700, 23490, 26510, 27410, 27490, 27890]
    failed = np.isin(range(38), [0, 4, 12, 14, 18, 19, 26, 30, 31, 33, 35])
    return ld.LifetimeData([*km, 28100], event=failed, unit="km")


def test_a_forecast_before_the_threshold_allows_what_the_fit_allows():
    x = [2154, 2611, 2708, 2727, 2821, 2967, 3123, 3183, 3531, 3873, 4053, 4061, 4226, 4247, 4322]
    x += [4453, 4544, 4633, 4807, 5001, 5120, 5217, 5245, 5382, 5532, 5892, 6099, 6124, 6223, 6277]
    ml = ld.mle("shifted(weibull)", ld.LifetimeData(np.minimum(x, 6000), event=np.less(x, 6000)))
    table = ml.forecast(1000, {"age": [0], "count": [1_000_000]})
    assert table.iloc[0, :2].tolist() == [0, 0]
    assert table["upper"].item() / 1e6 == pytest.approx(limits(ml.predict("cdf", 1000))[0, 1], 0.03)


def test_a_rival_maximum_counts_only_at_the_levels_that_it_is_inside():
    rng = np.random.default_rng(6)
    x = np.exp(np.concatenate([rng.normal(centre, 0.25, 25) for centre in (0, 1.3, 2.6)]))
    ml = ld.mle("mixture(lognormal, lognormal)", x)
    assert 2 < ml.loglik - ml.rivals["loglik"][0] < 5.8
    found = limits(ml.forecast(0.1, {"age": [2], "count": [10**7]})) / 1e7
    assert found == pytest.approx(limits(ml.predict("cdf", 2.1, given=2)), rel=0.01)


def test_a_late_period_allows_the_units_that_may_reach_it():
    ml = ld.mle("weibull", ld.LifetimeData([880, 950, 1010, 1100], [1, 1, 1, 0], [1, 1, 1, 5]))
    table = ml.forecast([3000, 5000], {"age": [0], "count": [1000]}, cumulative=False)
    assert table["estimate"].iloc[1] < 1e-6 and table["upper"].iloc[1] > 100


@pytest.mark.parametrize("prob", [0.8, 0.95, 0.99999])
def test_an_exponential_forecast_is_the_exact_pivots(prob):
    # 2 rate T is chi-squared, so a large fleet's count is very nearly negative binomial.
    times = np.random.default_rng(3).exponential(100, 12)
    table = ld.mle("exponential", times).forecast(0.001, {"age": [0], "count": [10**7]}, prob)
    exact = stats.nbinom(12, times.sum() / (times.sum() + 10**4)).interval(prob)
    assert limits(table)[0] == pytest.approx(exact, abs=1.01, rel=0.005)


def test_a_forecast_by_cause_is_the_integral_at_any_horizon():
    rng = np.random.default_rng(1)
    early, random = rng.weibull(0.25, 500) * 1e7, rng.exponential(8000, 500)
    t, hours = np.minimum(early, random), [8760, 43800, 87600, 175200]
    cause = np.where(t >= 5000, None, np.where(early < random, "infant", "random"))
    family = ld.competing_risks({"infant": "weibull", "random": "exponential"})
    ml = ld.mle(family, ld.LifetimeData(np.minimum(t, 5000), event=t < 5000, cause=cause))
    shape, scale, rate = ml.params.values()

    def incidence(horizon):
        def density(cumhazard):
            return np.exp(-cumhazard - rate * scale * cumhazard ** (1 / shape))

        return integrate.quad(density, 0, (horizon / scale) ** shape)[0]

    table = ml.forecast(hours, {"age": [0], "count": [10000]}, cause="infant")
    assert table["estimate"].tolist() == pytest.approx([1e4 * incidence(h) for h in hours], 1e-6)
    assert (table.diff().iloc[1:] >= 0).all(axis=None)


def test_a_column_of_nearly_whole_numbers_may_be_a_fleets_count():
    with pytest.raises(ld.DataError, match="pcs"):
        ld.mle("weibull", "fans").forecast(100, {"age": [0, 100], "pcs": [100.5, 50]})


def test_weights_that_are_not_whole_count_in_a_forecast():
    data = ld.LifetimeData([2, 3, 5, 6, 6], [1, 1, 1, 0, 0], weight=[1, 1, 1, 40.25, 10.5])
    ml = ld.mle("exponential", data)
    right = 50.75 * -np.expm1(-30 * ml.params["rate"])
    estimate, lower, upper = ml.forecast(30).iloc[0]
    assert estimate == pytest.approx(right) and lower < right < upper <= 51


def normal_pivots(logs, rng, count=400_000):
    variance = logs.var() * len(logs) / rng.chisquare(len(logs) - 1, count)
    return logs.mean() + np.sqrt(variance / len(logs)) * rng.normal(size=count), variance


@pytest.mark.parametrize("prob", [0.95, 0.9999])
@pytest.mark.parametrize("log_stress", [5.9, 5.3, 4.8])
def test_stress_against_strength_agrees_with_generalised_pivots(log_stress, prob):
    rng = np.random.default_rng(5)
    logs = rng.normal(6, 0.1, 12), rng.normal(log_stress, 0.12, 10)
    strength, stress = (ld.mle("lognormal", np.exp(x)) for x in logs)
    (strong, one), (stressed, other) = (normal_pivots(x, rng) for x in logs)
    ends = np.quantile((stressed - strong) / np.sqrt(one + other), [0.5 - prob / 2, 0.5 + prob / 2])
    found = special.ndtri(limits(stress.outlasts(strength, prob))[0])
    assert found == pytest.approx(ends, abs=0.05 * np.ptp(ends))
    # The other way round, the probability is within 1e-8 of 1 for the lowest stress.
    nearer = -special.ndtri(strength.outlasts(stress, prob)["lower"].item())
    assert nearer == pytest.approx(found[1], abs=0.01 * np.ptp(ends))


@pytest.mark.parametrize(
    "known",
    [stats.expon(scale=2), pz.Exponential(0.5), ld.families.get("exponential").freeze(rate=0.5)],
)
def test_outlasting_a_known_distribution(known):
    times = np.array([1.0, 2.5, 4.0, 7.0, 9.5])
    rate = stats.gamma(5, scale=1 / times.sum())
    exact = 0.5 / (0.5 + rate.ppf([0.975, 0.025]))
    table = ld.mle("exponential", times).outlasts(known)
    assert table["estimate"].item() == pytest.approx(0.5 / (0.5 + rate.mean()))
    assert limits(table)[0] == pytest.approx(exact, rel=2e-3)
    posterior = fit("exponential", times, "jeffreys", "conjugate")
    assert limits(posterior.outlasts(known))[0] == pytest.approx(exact, rel=2e-3)


def test_a_known_stress_may_be_negative_or_one_value():
    ml, stress = ld.mle("weibull", "carbon_fibre"), stats.norm(1, 1.5)
    strength = stats.weibull_min(ml.params["shape"], scale=ml.params["scale"])
    assert ml.outlasts(stress)["estimate"].item() == pytest.approx(strength.expect(stress.cdf))
    assert ml.outlasts(2)["estimate"].item() == pytest.approx(strength.sf(2))
    for other in ("weibull", stats.norm, stats.poisson(5), pz.Normal()):
        with pytest.raises(TypeError, match="all its parameters given"):
            ml.outlasts(other)
    with pytest.raises(ValueError, match="leave out other_newdata"):
        ml.outlasts(2, other_newdata={"sex": "male"})
    with pytest.raises(ValueError, match="one distribution"):
        ml.outlasts(stats.norm([1, 2], 1))


def test_a_sample_without_failures_outlasts_with_one_limit_but_two_do_not():
    passed = mle("exponential", ld.LifetimeData([1000], event=0, count=[3]))
    table = passed.outlasts(stats.expon(scale=100), bound="lower")
    assert table.iloc[0].tolist() == pytest.approx([1, 1 / (1 - np.log(0.05) / 30), 1])
    estimate, lower, upper = passed.outlasts(ld.mle("exponential", [50, 100, 150])).iloc[0]
    assert lower == pytest.approx(1 / (1 + stats.f(2, 6).ppf(0.975) / 30), abs=0.01)
    assert [estimate, upper] == pytest.approx([1, 1])
    with pytest.raises(ValueError, match="No unit failed in either"):
        passed.outlasts(mle("exponential", ld.LifetimeData([10], event=0, count=[2])))


def test_outlasts_says_what_it_assumes():
    one, other = (ld.mle("lognormal", "imotor", formula="arrhenius(temp)") for _ in range(2))
    table = one.outlasts(1000, newdata={"temp": 40})
    assert "temp = 40 is far outside" in table.attrs["notes"][0]
    with pytest.warns(ld.TrustWarning, match="same data"):
        one.outlasts(other, newdata={"temp": 170}, other_newdata={"temp": 190})


@pytest.fixture(scope="module")
def colon():
    how = {"formula": "node4", "varying": {"susceptible": "rx + node4"}}
    return study("colon", "rx", "node4"), how


def test_a_posterior_contrast_keeps_the_sign_of_infinity(colon):
    posterior = fit("cure(weibull)", colon[0], method="laplace", audit=False, **colon[1])
    for sides, sign in (((BAD, GOOD), -1), ((GOOD, BAD), 1)):
        with pytest.warns(ld.TrustWarning, match="is infinite"):
            table = posterior.contrast("median", None, *sides)
        assert (table.to_numpy() == sign * np.inf).all()


def test_an_ml_contrast_with_an_infinite_side(colon):
    ml = ld.mle("cure(weibull)", colon[0], **colon[1])
    for sides, kind, right in (
        ((GOOD, BAD), "ratio", [np.inf, 1, np.inf]),
        ((BAD, GOOD), "ratio", [0, 0, 1]),
        ((GOOD, BAD), "difference", [np.inf, 0, np.inf]),
        ((BAD, GOOD), "difference", [-np.inf, -np.inf, 0]),
    ):
        with pytest.warns(ld.TrustWarning, match="At every plausible"):
            assert ml.contrast("median", None, *sides, kind).iloc[0].tolist() == right
    with pytest.warns(ld.TrustWarning, match="undefined"):
        table = ml.contrast("quantile", [0.1, 0.99], BAD, GOOD)
    assert np.isfinite(table.iloc[0]).all() and table.iloc[1].isna().all()


def test_an_average_does_not_depend_on_the_seed():
    both = [
        ld.average(bearing_cage(), ["weibull", "lognormal"], "quadrature", seed=k) for k in (0, 1)
    ]
    assert both[0].weights.tolist() == pytest.approx(both[1].weights.tolist(), abs=1e-6)
    for average in both:
        bounds = [
            each.predict("B10", prob=0.9, bound="lower", loss="absolute")["lower"].item()
            for each in (average, *average.fits.values())
        ]
        assert bounds[0] == pytest.approx(min(bounds[1:]), rel=1e-3)


def test_an_average_keeps_its_families_warnings_in_its_notes():
    both = ld.average("fans", ["weibull", "log_logistic"], "quadrature", seed=1)
    with pytest.warns(ld.TrustWarning, match="posterior mean of the mean life"):
        assert "posterior mean of the mean life" in both.predict("mean").attrs["notes"][0]


def test_an_average_has_the_guards_of_its_fits():
    data = study("colon", every=3)
    both = ld.average(data, ["cure(weibull)"], "mle")
    with pytest.warns(ld.TrustWarning, match="At every plausible"):
        assert both.predict("MTTF").iloc[0].tolist() == [np.inf, data.time.max(), np.inf]


def test_identical_rows_have_identical_delta_limits():
    rng = np.random.default_rng(0)
    lives = np.where(rng.random(60) < 0.6, rng.weibull(2, 60), np.inf)
    data = ld.LifetimeData(lives.clip(max=3), lives < 3, covariates={"x": rng.normal(size=60)})
    ml = ld.mle("cure(weibull)", data, formula="x")
    share = ml.params["susceptible"] - 0.05
    with warnings.catch_warnings(action="ignore", category=ld.TrustWarning):
        table = ml.predict("quantile", share, newdata={"x": np.zeros(600)}, interval="delta")
    assert (table["upper"] == np.inf).all() and np.ptp(table["lower"]) < 1e-9


def test_an_average_has_contrasts_and_outlasts():
    both = ld.average("lung", ["weibull", "log_logistic"], "mle", formula="sex")
    (a, b, slope), (c, d, other) = (f.params.values() for f in both.fits.values())
    women = stats.weibull_min(a, scale=b), stats.fisk(c, scale=d)
    men = stats.weibull_min(a, scale=b * np.exp(slope)), stats.fisk(c, scale=d * np.exp(other))
    sides = {"sex": "female"}, {"sex": "male"}
    gains = [x.sf(300) - y.sf(300) for x, y in zip(women, men, strict=True)]
    assert both.contrast("reliability", 300, *sides).iloc[0, 0] == pytest.approx(
        both.weights @ gains
    )
    chances = [y.expect(x.sf) for x, y in zip(women, men, strict=True)]
    table = both.outlasts(both, newdata=sides[0], other_newdata=sides[1])
    assert table["estimate"].item() == pytest.approx(both.weights @ chances, rel=1e-5)
    known = ld.mle("exponential", [100, 300, 500])
    chances = [x.expect(stats.expon(scale=300).cdf) for x in women]
    estimate, lower, upper = both.outlasts(known, newdata=sides[0]).iloc[0]
    assert estimate == pytest.approx(both.weights @ chances, rel=1e-5) and lower < estimate < upper
    with pytest.raises(ValueError, match="cannot be averaged"):
        both.contrast("scale", None, *sides)


def test_a_bound_beyond_the_draws_comes_from_the_integral():
    data = shock_absorbers()
    posterior = fit("weibull", data, {"shape": pz.LogNormal(0, 1), "scale": pz.LogNormal(10, 2)})
    log_shape, log_life = np.meshgrid(np.linspace(-1.5, 2.5, 400), np.linspace(0, 10.5, 2000))
    shape, life = np.exp(log_shape), np.exp(log_life)
    scale = life / (-np.log(0.99)) ** (1 / shape)
    each = stats.weibull_min(shape[..., None], scale=scale[..., None])
    log_density = each.logpdf(data.lower[data.exact]).sum(-1) + each.logsf(
        data.lower[~data.exact]
    ).sum(-1)
    log_density += stats.norm.logpdf(log_shape) + stats.norm.logpdf(np.log(scale), 10, 2)
    mass = np.exp(log_density - log_density.max()).sum(axis=1)
    right = np.interp(1e-5, (np.cumsum(mass) - mass / 2) / mass.sum(), life[:, 0])
    table = posterior.predict("B1", prob=0.99999, bound="lower")
    assert table["lower"].item() == pytest.approx(right, rel=0.1)
    assert table["estimate"].item() == posterior.predict("B1")["estimate"].item()
    mass = np.exp(log_density - log_density.max()).sum(axis=0)
    ends = posterior.summary(0.99999).loc["shape", ["hpd_low", "hpd_high"]].to_numpy(float)
    outside = mass[(shape[0] < ends[0]) | (shape[0] > ends[1])].sum() / mass.sum()
    assert outside == pytest.approx(1e-5, rel=0.3)


def test_a_bound_beyond_the_draws_of_a_large_model_says_so():
    data = study("rotterdam", "year", "age", "meno", "size", "grade", "nodes", "pgr", "er", every=4)
    formula = " + ".join(data.covariate_names)
    posterior = fit("weibull", data, method="laplace", audit=False, formula=formula)
    unit = data.covariates.head(1)
    for ask in (
        lambda: posterior.predict("B1", prob=0.99999, bound="lower", newdata=unit),
        lambda: posterior.forecast(100, unit.assign(time=0), 0.99999, bound="upper"),
    ):
        with pytest.warns(ld.TrustWarning, match="at least 1,000,00. draws"):
            assert "too far out" in ask().attrs["notes"][0]


@pytest.mark.parametrize(("n", "failures"), [(40, 40), (30, 6)])
def test_the_two_parameter_exponential_has_its_exact_intervals(n, failures):
    x = np.sort(1000 + 50 * np.random.default_rng(1).exponential(size=n))[:failures]
    ml = ld.mle("shifted(exponential)", ld.LifetimeData.type_ii(x, n=n))
    total, freedom = (x - x[0]).sum() + (n - failures) * (x[-1] - x[0]), 2 * failures - 2
    gap = stats.f(2, freedom).ppf(0.975) * total / (failures - 1) / n
    table = ml.summary()
    assert ml.ok and [finding.code for finding in ml.findings] == ["threshold_at_first_failure"]
    assert limits(table.loc[["threshold"]])[0] == pytest.approx([x[0] - gap, x[0]], abs=0.02 * gap)
    rates = stats.chi2(freedom).ppf([0.025, 0.975]) / (2 * total)
    assert limits(table.loc[["rate"]])[0] == pytest.approx(rates, rel=0.01)

    def below(life):
        """P(the pivot of B10 < life), given the rate's pivot and then averaged over it."""

        def given(chi2):
            rate = chi2 / (2 * total)
            return min(1.0, np.exp(-n * rate * (x[0] - np.log(0.9) / rate - life)))

        return stats.chi2(freedom).expect(given, limit=200)

    bound = optimize.brentq(lambda life: below(life) - 0.05, 900, 1020)
    found = ml.predict("B10", bound="lower")["lower"].item()
    assert found == pytest.approx(bound, abs=0.02 * gap)


def test_a_threshold_near_0_does_not_raise_the_bound_of_a_life():
    x = np.array([3, 60, 130, 170, 260, 330, 420, 560])
    ml, rng = (
        ld.mle("shifted(exponential)", ld.LifetimeData.type_ii(x, n=12)),
        np.random.default_rng(0),
    )
    scale = ((x - 3).sum() + 4 * 557) / rng.gamma(7, size=10**6)
    threshold = 3 - scale * rng.exponential(size=10**6) / 12
    assert ml.summary().loc["threshold", "lower"] == 0
    assert ml.predict("B10", prob=0.9, bound="lower")["lower"].item() == 0
    bound = np.quantile(threshold + scale * np.log(2), 0.1)
    assert ml.predict("median", prob=0.9, bound="lower")["lower"].item() == pytest.approx(
        bound, 0.01
    )
    chance = np.quantile(-np.expm1((threshold - 60) / scale), 0.9)
    table = ml.forecast(60, {"age": [0], "count": [10**6]}, 0.9, bound="upper")
    assert table["upper"].item() == pytest.approx(1e6 * chance, rel=0.02)


def test_the_delta_method_does_not_claim_that_nothing_fails_before_a_threshold():
    ml = ld.mle("shifted(weibull)", 50 + 100 * np.random.default_rng(9).weibull(2.2, 60))
    with pytest.warns(ld.TrustWarning, match="'delta' interval .* is unreliable"):
        assert ml.predict("cdf", 55, interval="delta")["upper"].item() > 0.02


def test_a_threshold_at_a_tied_first_failure_is_not_ok():
    assert not mle("shifted(exponential)", [10, 10, 10, 11, 12, 14, 17]).ok


@pytest.fixture(scope="module")
def many_rows():
    rng = np.random.default_rng(2)
    frame = pd.DataFrame(rng.normal(size=(300, 5))).add_prefix("x")
    logs = frame.to_numpy() @ [0.5, -0.3, 0.2, 0, 0] + 0.4 * rng.normal(size=300)
    data = ld.LifetimeData(np.exp(logs), covariates=frame)
    design = np.column_stack([np.ones(300), frame])
    centre = design @ np.linalg.lstsq(design, logs)[0]
    leverage = np.einsum("ij,jk,ik->i", design, np.linalg.inv(design.T @ design), design)
    sd = np.sqrt(((logs - centre) ** 2).sum() / 294)
    return ld.mle("lognormal", data, formula=" + ".join(frame)), frame, centre, leverage, sd


@pytest.mark.parametrize("share", [0.01, 0.5])
def test_the_limits_of_many_rows_are_the_non_central_ts(many_rows, share):
    ml, frame, centre, leverage, sd = many_rows
    root = np.sqrt(leverage)[:, None]
    exact = centre[:, None] + sd * root * stats.nct(294, special.ndtri(share) / root).ppf(
        [0.025, 0.975]
    )
    found = np.log(limits(ml.predict("quantile", share, newdata=frame)))
    assert (np.abs(found - exact) < 0.01 * np.diff(exact)).all()


def test_the_delta_method_agrees_for_a_reliability_and_its_cdf():
    ml = ld.mle("weibull", "carbon_fibre")
    working, failed = (ml.predict(name, 2, interval="delta") for name in ("reliability", "cdf"))
    assert limits(working)[0] == pytest.approx(1 - limits(failed)[0, ::-1])


def test_one_row_takes_its_own_age_from_a_series():
    ml = ld.mle("exponential", "lung", formula="sex")
    units = pd.DataFrame({"sex": ["female", "male"], "days": [30, 700]})
    table = ml.predict("mean", newdata=units.iloc[[0]], given=units["days"])
    assert table["estimate"].tolist() == pytest.approx([30 + 1 / ml.params["rate"]])


def test_the_delta_method_for_many_rows(many_rows):
    ml, frame, centre, leverage, sd = many_rows
    margins = sd * np.sqrt(leverage * 294 / 300)[:, None] * special.ndtri([0.025, 0.975])
    found = np.log(limits(ml.predict("median", newdata=frame, interval="delta")))
    assert found == pytest.approx(centre[:, None] + margins, abs=1e-5)


def test_a_rare_level_among_many_rows_is_searched_and_shows_the_delta_method_up():
    rng = np.random.default_rng(4)
    level = np.repeat(["usual", "rare"], [3000, 2])
    times = rng.exponential(1, 3002)
    ml = ld.mle("exponential", ld.LifetimeData(times, covariates={"level": level}), formula="level")
    rows = pd.DataFrame({"level": level[-200:]})
    exact = 2 * times[-2:].sum() / stats.chi2(4).ppf([0.975, 0.025])
    assert limits(ml.predict("mean", newdata=rows))[-1] == pytest.approx(exact, rel=0.02)
    with pytest.warns(ld.TrustWarning, match="row 19[89].* Only . of the 200 rows were checked"):
        ml.predict("mean", newdata=rows, interval="delta")


def test_estimates_alone(many_rows):
    ml, frame, centre, *_ = many_rows
    table = ml.predict("median", newdata=frame, interval=None)
    assert list(table) == ["estimate"]
    assert np.log(table["estimate"].to_numpy()) == pytest.approx(centre, abs=1e-6)
    posterior = fit("exponential", [1, 2, 3, 6], "jeffreys", "conjugate")
    assert posterior.predict("rate", interval=None).to_numpy() == pytest.approx(np.array([[1 / 3]]))
    both = ld.average([1, 2, 3, 6], ["exponential"], "mle")
    assert both.predict("mean", interval=None).to_numpy() == pytest.approx(np.array([[3.0]]))
    with pytest.raises(ValueError, match="leave out prob and bound"):
        ml.predict("median", newdata=frame, interval=None, bound="lower")
    with pytest.raises(TypeError, match="no option loss"):
        ml.contrast("median", None, frame[:1], frame[1:2], loss="absolute")
    with pytest.raises(ValueError, match="Add quantity="):
        posterior.summary(given=2)


def test_a_new_group_is_integrated_finely_where_units_differ_little():
    from lifedist_pymc.fitting import model_of
    from lifedist_pymc.model.regression import Formulas
    from lifedist_pymc.predict.requests import quantity_in

    data = ld.LifetimeData([1.0, 2, 3, 4], covariates={"batch": list("aabb")})
    model = model_of("lognormal", data, Formulas.of("(1|batch)"))
    theta = [np.array([[x]]) for x in (0.0, 0.03, 1.0, 0.0, 0.0)]
    times = np.array([0.3, 0.9, 1.1, 2.0])
    found = quantity_in(model, "cdf", times).at(theta)[:, 0]
    assert found == pytest.approx(stats.lognorm(np.hypot(1, 0.03)).cdf(times), rel=1e-5)
