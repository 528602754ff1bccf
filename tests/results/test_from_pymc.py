"""What is sampled in PyMC comes back as a checked fit."""

import arviz as az
import numpy as np
import pandas as pd
import preliz as pz
import pymc as pm
import pytest
import xarray as xr
from scipy import stats
from support import fit

import lifedist_pymc as ld

RNG = np.random.default_rng(1)
X = RNG.uniform(0, 2, 40)
LIVES = np.exp(2 - X) * RNG.weibull(2, 40)
DATA = ld.LifetimeData(LIVES.clip(max=6), LIVES < 6)


def trace_of(chains=True, **draws):
    """A trace with these draws (4, n, ...), as a sampler would give it."""
    dims = {
        k: ("chain", "draw", *(f"{k}_{i}" for i in range(x.ndim - 2))) for k, x in draws.items()
    }
    shape = next(iter(draws.values())).shape[:2]
    coords = {"chain": range(shape[0]), "draw": range(shape[1])}
    groups = {"posterior": xr.Dataset({k: (dims[k], x) for k, x in draws.items()}, coords)}
    if chains:
        groups["sample_stats"] = xr.Dataset(
            {"diverging": (("chain", "draw"), np.zeros(shape, bool))}, coords
        )
    return xr.DataTree.from_dict(groups)


def gamma_trace(shape, rate, **options):
    return trace_of(rate=np.random.default_rng(0).gamma(shape, 1 / rate, (4, 1000)), **options)


def test_draws_of_a_built_model_are_audited(tmp_path):
    model = ld.build_model("exponential", [1, 2, 3, 6], {"rate": pz.Gamma(2, 3)})
    back = ld.from_pymc(gamma_trace(6, 15), model)
    assert back.ok and back.method == "pymc" and {"chains", "integral"} <= set(back.checks)
    assert back.predict("rate")["estimate"].item() == pytest.approx(0.4, rel=0.02)
    back.save(tmp_path / "back.nc")
    assert ld.load(tmp_path / "back.nc").summary().equals(back.summary())
    assert ld.from_pymc(gamma_trace(6, 15, chains=False), model).ok
    with pytest.warns(ld.TrustWarning):
        assert not ld.from_pymc(gamma_trace(12, 15), model).ok


def test_a_trace_of_another_model_or_other_data_is_refused():
    model, other = ld.build_model("weibull", "fans"), fit("weibull", "kevlar", method="laplace")
    with pytest.raises(ValueError, match="no draws of shape and scale"):
        ld.from_pymc(gamma_trace(6, 15), model)
    with pytest.raises(ValueError, match="other values of lifetime"):
        ld.from_pymc(other.idata, model)
    with pytest.raises(TypeError, match="posterior group"):
        ld.from_pymc(other, model)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::lifedist_pymc.TrustWarning")
def test_with_groups_another_prior_or_an_approximation_is_not_ok():
    formula = "sex + (1|pair)"
    own = fit("weibull", "kidney", formula=formula)
    back = ld.from_pymc(own.idata, own.model)
    assert back.ok and "gradients" in back.checks
    assert back.summary().to_numpy() == pytest.approx(own.summary().to_numpy(), nan_ok=True)
    other = ld.build_model("weibull", "kidney", {"shape": pz.LogNormal(1, 0.2)}, formula=formula)
    assert [f.code for f in ld.from_pymc(own.idata, other).findings if f.serious] == [
        "another_posterior"
    ]
    draws = xr.DataTree.from_dict({"posterior": own.idata.posterior.to_dataset()})
    assert ld.from_pymc(draws, own.model).findings[0].code == "unchecked_approximation"


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["method", "smc", "advi"])
def test_pymcs_samplers_give_the_gamma_posterior(sampler):
    times, priors = np.arange(1.0, 61), {"rate": pz.Gamma(2, 3)}
    model = ld.build_model("exponential", times, priors)
    if sampler == "method":
        back = fit("exponential", times, priors, "pymc", target_accept=0.9)
    elif sampler == "smc":
        back = ld.from_pymc(
            pm.sample_smc(model=model, chains=2, cores=1, random_seed=1, progressbar=False), model
        )
    else:
        with model:
            approximation = pm.fit(
                30_000, obj_optimizer=pm.adam(learning_rate=2e-3), random_seed=1, progressbar=False
            )
            back = ld.from_pymc(approximation.sample(4000, random_seed=1))
    exact = stats.gamma(62, scale=1 / (3 + times.sum()))
    assert back.ok and "integral" in back.checks
    assert back.predict("rate").iloc[0].tolist() == pytest.approx(
        [exact.mean(), *exact.interval(0.95)], rel=0.05
    )


@pytest.fixture(scope="module")
def own():
    """A regression written by hand, and independent draws of its variables."""
    with pm.Model() as model:
        x, shape = pm.Data("x", X), pm.LogNormal("shape", 0, 1)
        b = pm.Normal("b", 0, 2, shape=2)
        ld.observe("life", "weibull", DATA, shape=shape, scale=pm.math.exp(b[0] + b[1] * x))
    rng = np.random.default_rng(0)
    draws = {"shape": rng.lognormal(0.7, 0.1, (4, 500)), "b": rng.normal([2, -1], 0.1, (4, 500, 2))}
    return ld.from_pymc(trace_of(**draws), model), draws


def weibulls(draws, x):
    b = draws["b"].reshape(-1, 2)
    return stats.weibull_min(draws["shape"].reshape(-1, 1), scale=np.exp(b[:, :1] + b[:, 1:] * x))


def test_an_own_model_answers_for_each_unit(own):
    back, draws = own
    each = weibulls(draws, X)
    assert back.ok and back.checks == ("chains",) and "chains alone" in back.notes[0]
    table = back.predict("reliability", 1)
    assert table["estimate"].to_numpy() == pytest.approx(each.sf(1).mean(axis=0))
    assert table["lower"].to_numpy() == pytest.approx(np.quantile(each.sf(1), 0.025, axis=0))
    assert back.predict("reliability", 1, average=True).iloc[0, 0] == pytest.approx(
        each.sf(1).mean()
    )
    assert back.predict("shape")["estimate"].tolist() == pytest.approx([draws["shape"].mean()])
    summary = back.summary()
    assert list(summary.index[:3]) == ["shape", "scale[0]", "scale[1]"] and len(summary) == 41
    assert summary["mean"].to_numpy()[1:] == pytest.approx(each.kwds["scale"].mean(axis=0))
    coming = (1 - each.sf(8) / each.sf(6))[:, DATA.right_censored].sum(axis=1).mean()
    assert back.forecast(2)["estimate"].item() == pytest.approx(coming)
    ratio = back.contrast("median", None, {"row": 0}, {"row": 1}, "ratio")["estimate"].item()
    assert ratio == pytest.approx((each.median()[:, 0] / each.median()[:, 1]).mean())
    assert "scale has a value for each row" in repr(back)


def test_an_own_model_answers_for_new_units(own):
    back, draws = own
    new = pd.DataFrame({"x": [0.0, 1.5, 3.0], "age": [1, 1, 0.1]}, index=list("ABC"))
    each, table = (
        weibulls(draws, new["x"].to_numpy()),
        back.predict("cdf", 2, newdata=new, given="age"),
    )
    right = (1 - each.sf(2) / each.sf(new["age"].to_numpy())).mean(axis=0)
    assert table["estimate"].to_numpy() == pytest.approx(right) and table.index[0][0] == "A"
    assert back.predict("median", newdata={"x": 1.5}).iloc[0, 0] == pytest.approx(
        each.median()[:, 1].mean()
    )
    with pytest.raises(ld.DataError, match="needs the columns x"):
        back.predict("median", newdata={"z": [1.0]})
    with pytest.raises(ld.DataError, match="needs a column 'row'"):
        back.forecast(2, [0, 0, 1])


@pytest.mark.parametrize("fault", ["centred", "frailty"])
def test_new_units_are_refused_where_they_would_be_wrong(fault):
    with pm.Model() as model:
        x, b = pm.Data("x", X), pm.Normal("b", shape=40 if fault == "frailty" else ())
        ld.observe(
            "life",
            "exponential",
            DATA,
            rate=pm.math.exp(b * (x - x.mean() * float(fault == "centred"))),
        )
    size = (4, 500, *b.type.shape)
    back = ld.from_pymc(trace_of(b=np.random.default_rng(0).normal(size=size)), model)
    with pytest.raises(ld.DataError, match="cannot be evaluated"):
        back.predict("median", newdata={"x": X + 1})
    with pytest.raises(ld.DataError, match="one or the other"):
        back.predict("median", newdata={"x": 1.0, "row": 0})


def test_an_own_model_with_counts_keeps_its_data_when_the_model_changes():
    data = ld.LifetimeData([1, 2, 3], count=[2, 1, 3])
    with pm.Model() as model:
        ld.observe(
            "life", "exponential", data, rate=pm.Gamma("rate", 2, 3) * pm.Data("x", [1.0, 2, 4])
        )
    back = ld.from_pymc(trace := gamma_trace(6, 15), model)
    pm.set_data({"x": [9.0, 9, 9]}, model)
    mean = float(trace.posterior["rate"].mean())
    assert back.predict("rate")["estimate"].tolist() == pytest.approx([mean, 2 * mean, 4 * mean])
    assert back.predict("rate", newdata={"x": [3.0]})["estimate"].item() == pytest.approx(3 * mean)


def test_set_data_replaces_an_own_models_covariates():
    with pm.Model() as model:
        ld.observe("life", "exponential", DATA, rate=pm.Gamma("rate", 2, 3) * pm.Data("x", X))
        ld.set_data({"x": [1.0, 2.0]})
        assert (
            model["x"].get_value().tolist() == [1, 2] and len(model["life_time"].get_value()) == 2
        )
        with pytest.raises(ld.DataError, match="needs the columns x"):
            ld.set_data([4.0, 5.0, 6.0])


def test_frozen_chains_of_a_long_vector_are_not_ok():
    with pm.Model() as model:
        ld.observe("life", "exponential", DATA, rate=pm.math.exp(pm.Normal("b", shape=40)))
    draws = np.tile(np.random.default_rng(0).normal(size=(4, 1, 40)), (1, 500, 1))
    with pytest.warns(ld.TrustWarning, match="In b, R-hat"):
        assert not ld.from_pymc(trace_of(b=draws), model).ok


def test_draws_of_the_wrong_spread_fail_the_gradient_test():
    from lifedist_pymc.diagnostics.foreign_draws import check_gradients

    posterior = fit(
        "exponential", [1, 2, 3, 6], {"rate": pz.Gamma(2, 3)}, "conjugate"
    ).solution.posterior
    for power, is_right in ((1, True), (4, False), (0.3, False)):
        logs = np.log(gamma_trace(6 * power, 15 * power).posterior["rate"].to_numpy())
        assert (not check_gradients(posterior, logs[..., None])) == is_right


def test_an_own_model_has_loo_checks_and_plots(own):
    back, draws = own
    each = weibulls(draws, X)
    right = np.where(DATA.exact, each.logpdf(DATA.time), each.logsf(DATA.time))
    assert back.idata.log_likelihood["life"].to_numpy().reshape(-1, 40) == pytest.approx(right)
    assert az.loo(back.idata).elpd < right.mean(axis=0).sum()
    assert list(back.completed_idata.posterior) == ["shape", "b"]
    assert 0.01 < back.predictive_check(replicates=200).p_value < 0.99
    assert back.residuals().to_numpy() == pytest.approx(-each.logsf(DATA.time).mean(axis=0))
    assert (
        back.plot_reliability().lines
        and back.plot_predictive().lines
        and back.plot_diagnostics().axes
    )


def test_an_own_model_says_what_it_cannot_do(own, tmp_path):
    back, _ = own
    for call in (lambda: back.with_priors(shape=2), back.prior_predictive, lambda: back.priors):
        with pytest.raises(ValueError, match="part of a PyMC model"):
            call()
    with pytest.raises(ValueError, match="to_netcdf"):
        back.save(tmp_path / "own.nc")


@pytest.mark.parametrize("how", ["observed", "censored", "intervened", "swapped"])
def test_scalar_parameters_give_one_answer(how):
    trace, times = gamma_trace(6, 15), np.array([1.0, 2, 3, 6])
    with pm.Model() as model:
        rate = pm.Gamma("rate", 2, 3)
        if how == "observed":
            ld.Exponential("life", rate, observed=times)
        elif how == "censored":
            pm.Censored("life", ld.Exponential.dist(rate), None, 6, observed=times)
    if how == "intervened":
        model = pm.do(ld.build_model("weibull", times), {"shape": 1.0})
        trace = trace_of(scale=1 / trace.posterior["rate"].to_numpy())
    elif how == "swapped":
        model = ld.build_model("exponential", [5, 7, 9])
        ld.set_data(times, model=model)
    back, rates = ld.from_pymc(trace, model), gamma_trace(6, 15).posterior["rate"].to_numpy()
    assert back.checks == ("chains",) and back.data.n_failures == 4 - (how == "censored")
    assert back.predict("reliability", 2)["estimate"].tolist() == pytest.approx(
        [np.exp(-2 * rates).mean()]
    )
    assert len(back.summary()) == 1 and back.forecast(2, [0, 0])["estimate"].item() < 2


def test_a_built_regression_that_was_changed_is_an_own_model():
    result = fit("weibull", "lung", method="laplace", formula="age + sex", draws=250)
    with pytest.warns(ld.TrustWarning, match="no chains"):
        back = ld.from_pymc(result.idata, pm.do(result.model, {"age": 0.0}))
    draws, male = result.idata.posterior, result.data.covariate("sex")[0] == "male"
    medians = (
        draws["scale"] * np.exp(draws["sex[T.male]"] * male) * np.log(2) ** (1 / draws["shape"])
    )
    assert back.predict("median", newdata={"row": 0})["estimate"].item() == pytest.approx(
        float(medians.mean())
    )


def test_a_built_regression_with_a_constraint_takes_its_covariates():
    result = fit("weibull", "lung", method="laplace", formula="age + sex", draws=250)
    with result.model as model:
        pm.Potential("wears_out", pm.math.switch(model["shape"] > 1, 0, -np.inf))
    with pytest.warns(ld.TrustWarning, match="no chains"):
        back = ld.from_pymc(result.idata, model)
    draws, unit = result.idata.posterior, {"age": 50, "sex": "female"}
    assert back.family.name == "weibull"
    scale = float((draws["scale"] * np.exp(50 * draws["age"])).mean())
    assert back.predict("R(300)", newdata=unit).to_numpy() == pytest.approx(
        result.predict("R(300)", newdata=unit).to_numpy()
    )
    assert back.predict("scale", newdata=unit)["estimate"].item() == pytest.approx(scale)
    assert back.summary(quantity="quantile", at=1 - np.exp(-1), newdata=unit)[
        "mean"
    ].item() == pytest.approx(scale)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["nutpie", "pymc"])
def test_a_model_that_was_changed_after_sampling_is_not_ok(sampler):
    with pm.Model():
        rate = pm.Uniform("rate", 0, pm.Gamma("top", 20, 10))
        ld.observe("life", "exponential", np.arange(1, 30) / 10, rate=rate)
        trace = pm.sample(
            chains=4, cores=1, random_seed=1, quiet=True, nuts_sampler=sampler, target_accept=0.9
        )
        assert ld.from_pymc(trace).checks == ("chains", "density") and ld.from_pymc(trace).ok
        pm.Potential("belief", -50 * (rate - 1) ** 2)
        with pytest.warns(ld.TrustWarning, match="not this model's"):
            assert not ld.from_pymc(trace).ok


def test_a_variable_that_was_added_to_a_built_model_is_kept():
    with ld.build_model("exponential", [1, 2, 3, 6], {"rate": pz.Gamma(2, 3)}) as model:
        pm.Deterministic("mtbf", 1 / model["rate"])
    rates = gamma_trace(6, 15).posterior["rate"].to_numpy()
    back = ld.from_pymc(trace_of(rate=rates, mtbf=1 / rates), model)
    assert "integral" in back.checks and back.model is model
    assert back.idata.posterior["mtbf"].to_numpy() == pytest.approx(1 / rates)


def test_several_lifetimes_need_a_name_and_poor_chains_are_not_ok():
    with pm.Model() as model:
        rate = pm.Gamma("rate", 2, 3)
        ld.observe("old", "exponential", [1, 2], rate=rate)
        ld.observe("new", "exponential", [3, 4, 5], rate=rate / 2)
    trace = gamma_trace(6, 15)
    with pytest.raises(ValueError, match="'old' and 'new'"):
        ld.from_pymc(trace, model)
    assert ld.from_pymc(trace, model, var_name="new").summary()["mean"].item() == pytest.approx(
        0.2, rel=0.02
    )
    trace.posterior["rate"][0] += 1
    with pytest.warns(ld.TrustWarning, match="R-hat"):
        assert not ld.from_pymc(trace, model, var_name="new").ok
