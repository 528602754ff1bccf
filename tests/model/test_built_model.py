"""The model of `build_model` and `Fit.model` behaves as a hand-written one does."""

import json
import subprocess
import sys

import arviz as az
import cloudpickle
import numpy as np
import pandas as pd
import preliz as pz
import pymc as pm
import pytest
from scipy import stats
from support import ROW_KINDS, fit, rows_of_kind, study

import lifedist_pymc as ld
from lifedist_pymc.backends.pymc.traces import point_of

PYTHON = {"mode": "FAST_COMPILE"}
NEW = pd.DataFrame({"age": [45, 80], "sex": ["female", "male"]}, index=["A", "B"])


def with_covariates(kind):
    data, rng = rows_of_kind(kind, 60), np.random.default_rng(0)
    covariates = {
        "x": rng.normal(3, 1, len(data)),
        "year": rng.integers(1990, 2000, len(data)),
        "batch": rng.choice(list("abcd"), len(data)),
    }
    return ld.LifetimeData.intervals(
        data.lower, data.upper, data.count, data.entry, covariates=covariates
    )


def competing():
    rng = np.random.default_rng(1)
    a, b, x = rng.weibull(2, 50), rng.exponential(2, 50), rng.normal(size=50)
    weight, cause = rng.integers(1, 3, 50) / 2, np.where(a < b, "a", "b")
    return ld.LifetimeData(np.minimum(a, b), cause=cause, weight=weight, covariates={"x": x})


def truncated():
    times = np.random.default_rng(2).weibull(2, 60)
    return ld.LifetimeData(times[times < 1.8], right_truncation=1.8)


NORMAL, LIFE = pz.Normal(0, 0.05), pz.LogNormal(1, 0.5)
# The family, its data and priors, and the formulas.
CASES = {
    **{
        kind: ("weibull", kind, None, {"formula": "x", "effect": effect})
        for kind, effect in zip(ROW_KINDS, ["time", "hazard", "odds"] * 3, strict=False)
    },
    "far origin": ("weibull", "right", None, {"formula": "year + x", "effect": "hazard"}),
    "far share": ("cure(weibull)", "interval", None, {"varying": {"susceptible": "year"}}),
    "own priors": ("weibull", "right", {"year": NORMAL, "x": 0.1}, {"formula": "year + x"}),
    "own baseline": ("lognormal", "mixed", {"mu": pz.Normal(2, 1)}, {"formula": "x + offset(x)"}),
    "varying": ("gompertz", "right", "weak", {"formula": "x", "varying": {"shape": "batch"}}),
    "quantity": ("weibull", "right", {"B10": LIFE}, {"formula": "x"}),
    "groups": ("weibull", "count", None, {"formula": "x + (1|batch)"}),
    "varying groups": (
        "weibull",
        "right",
        None,
        {"formula": "(1|batch)", "varying": {"shape": "(1|batch)"}},
    ),
    "threshold": ("shifted(weibull)", "exact", None, {}),
    "mixture": ("mixture(weibull, weibull)", "right", None, {}),
    "generator": ("exponentiated(weibull)", "entry", None, {"formula": "x"}),
    "spline": ("spline(df=2)", "right", None, {"formula": "x", "effect": "hazard"}),
    "causes": (
        ld.competing_risks({"a": "weibull", "b": "exponential"}),
        competing,
        None,
        {"formula": "x"},
    ),
    "truncated": ("weibull", truncated, None, {}),
}


@pytest.mark.quick_cases("mixed", "far share", "own priors", "quantity")
@pytest.mark.parametrize("name", CASES)
def test_the_models_density_is_the_fits(name):
    family, rows, priors, formulas = CASES[name]
    data = rows() if callable(rows) else with_covariates(rows)
    method = {"tune": 100} if "groups" in name else {"method": "laplace"}
    result = fit(family, data, priors, draws=10, chains=2, audit=False, **method, **formulas)
    model, idata = result.model, result.idata
    posterior, names = idata.posterior, [variable.name for variable in model.free_RVs]
    terms = model.logp([*model.free_RVs, model["lifetime"]], jacobian=False, sum=False)
    outputs = [*terms, *model.replace_rvs_by_values(model.deterministics)]
    evaluate = model.compile_fn(outputs, inputs=model.value_vars, **PYTHON)
    own = [idata.log_prior[k] for k in names] + [idata.log_likelihood["lifetime"]]
    own += [posterior[variable.name] for variable in model.deterministics]
    assert list(idata.log_prior.data_vars) == names
    for draw in (0, 5, 9):
        found = evaluate(point_of(model, {k: posterior[k].to_numpy()[0, draw] for k in names}))
        for theirs, ours in zip(found, own, strict=True):
            assert theirs == pytest.approx(ours.to_numpy()[0, draw], rel=1e-7, abs=1e-9)


@pytest.fixture(scope="module")
def lung():
    return fit("weibull", "lung", method="laplace", formula="age + sex", draws=250, audit=False)


def weibulls(posterior, frame):
    eta = posterior["age"].values[..., None] * frame["age"].to_numpy()
    eta += posterior["sex[T.male]"].values[..., None] * (frame["sex"] == "male").to_numpy()
    scale = posterior["scale"].values[..., None] * np.exp(eta)
    return stats.weibull_min(posterior["shape"].values[..., None], scale=scale)


@pytest.mark.slow
def test_a_loaded_fits_draws_belong_to_its_model(lung, tmp_path):
    lung.save(tmp_path / "lung.nc")
    loaded = ld.load(tmp_path / "lung.nc")
    idata, options = loaded.idata, {"model": loaded.model, "progressbar": False}
    assert list(az.summary(idata).index[:4]) == ["shape", "scale", "age", "sex[T.male]"]
    drawn = pm.sample_posterior_predictive(idata, random_seed=1, **options)
    each, data = weibulls(idata.posterior, lung.data.covariates), lung.data
    assert (
        stats.kstest(each.cdf(drawn.posterior_predictive["lifetime"]).ravel(), "uniform").statistic
        < 0.005
    )
    again = pm.compute_log_likelihood(idata.copy(), extend_inferencedata=False, **options)
    right = np.where(data.exact, each.logpdf(data.time), each.logsf(data.time))
    np.testing.assert_allclose(again["lifetime"], right, rtol=1e-9)
    priors = pm.stats.compute_log_prior(idata.copy(), extend_inferencedata=False, **options)
    for name, values in priors.data_vars.items():
        np.testing.assert_allclose(values, idata.log_prior[name], rtol=1e-9)


def loglik_at_start(model, *names):
    """The log-likelihood at the model's initial point, and these variables there."""
    outputs = [
        model.logp(model["lifetime"]),
        *model.replace_rvs_by_values([model[k] for k in names]),
    ]
    evaluate = model.compile_fn(
        outputs, inputs=model.value_vars, on_unused_input="ignore", **PYTHON
    )
    return evaluate(model.initial_point())


@pytest.mark.quick_cases("age-age-0.001")
@pytest.mark.parametrize(
    ("column", "name", "value"),
    [
        ("age", "age", 0.001),
        ("age", "scale", 600.0),
        ("year", "year", 0.03),
        ("year", "scale", 1e-30),
    ],
)
def test_an_intervention_reaches_the_likelihood(column, name, value):
    data = study("rotterdam", column, every=10)
    changed = pm.do(ld.build_model("weibull", data, formula=column), {name: value})
    loglik, shape, scale, slope = loglik_at_start(changed, "shape", "scale", column)
    each = stats.weibull_min(shape, scale=scale * np.exp(slope * data.covariate(column).to_numpy()))
    assert value in (scale, slope)
    assert loglik == pytest.approx(
        np.where(data.exact, each.logpdf(data.time), each.logsf(data.time)).sum()
    )


@pytest.mark.slow
def test_an_intervention_on_the_groups_effects():
    data, effects = with_covariates("exact"), np.array([0.3, -0.2, 0.0, 1.0])
    changed = pm.do(ld.build_model("weibull", data, formula="(1|batch)"), {"1|batch": effects})
    loglik, shape, scale = loglik_at_start(changed, "shape", "scale")
    own = effects[[list("abcd").index(batch) for batch in data.covariate("batch")]]
    assert loglik == pytest.approx(
        stats.weibull_min(shape, scale=scale * np.exp(own)).logpdf(data.time).sum()
    )


@pytest.mark.slow
def test_new_units_are_predicted(lung):
    with lung.model.copy() as model:
        ld.set_data(NEW)
        drawn = pm.sample_posterior_predictive(
            lung.idata, predictions=True, random_seed=1, progressbar=False
        )
    lives = drawn.predictions["lifetime"]
    assert list(lives["unit"]) == ["A", "B"] and model.coords["lifetime_covariate"] == (
        "age",
        "sex[T.male]",
    )
    assert (
        stats.kstest(weibulls(lung.idata.posterior, NEW).cdf(lives).ravel(), "uniform").statistic
        < 0.04
    )


def test_new_lifetimes_go_through_the_saved_formula():
    model = ld.build_model("weibull", "lung", formula="age + sex")
    names = "shape", "scale", "age", "sex[T.male]"
    ld.set_data(
        pd.DataFrame(
            {"time": [100, 400], "status": [1, 0], "count": [1, 3], "age": [50, 70], "sex": "male"}
        ),
        model=model,
    )
    loglik, shape, scale, age, male = loglik_at_start(model, *names)
    each = stats.weibull_min(shape, scale=scale * np.exp(age * np.array([50, 70]) + male))
    assert loglik == pytest.approx(each.logpdf(100)[0] + 3 * each.logsf(400)[1])
    for new, words in (
        (NEW.assign(sex="other"), "other"),
        (NEW[["age"]], "sex"),
        (NEW.assign(count=3), "count but no times"),
        (ld.LifetimeData([5, 6], entry=[1, 2], covariates=NEW), "late entry"),
        (ld.LifetimeData([5, 6], covariates=NEW, unit="hours"), "in hours"),
    ):
        with pytest.raises(ld.DataError, match=words):
            ld.set_data(new, model=model)
    assert (
        len(model["lifetime_time"].get_value())
        == len(model["lifetime_covariates"].get_value())
        == 4
    )


@pytest.mark.parametrize("mode", ["FAST_COMPILE", pytest.param(None, marks=pytest.mark.slow)])
def test_arrays_of_different_lengths_are_explained(mode):
    model = ld.build_model("weibull", "lung", formula="age + sex")
    start = model.initial_point()
    pm.set_data(
        {"lifetime_time": [5.0, 6.0], "lifetime_status": [1, 1]}, model, coords={"unit": [0, 1]}
    )
    with pytest.raises(ValueError, match="different numbers of units"):
        model.compile_logp(mode=mode)(start)
    with pytest.raises(ValueError, match="different numbers of units"):
        pm.draw(model["lifetime"], mode=mode)


def test_the_model_reads_as_it_is_written():
    model = ld.build_model("gompertz_extension", "carbon_fibre")
    assert model.str_repr().endswith("lifetime ~ GompertzExtension(alpha, lam, theta)")
    assert "shared" not in model.str_repr("latex").split("GompertzExtension")[1]
    model = ld.build_model("weibull", "lung", formula="age + sex")
    parents = pm.model_graph.ModelGraph(model).make_compute_graph()["lifetime"]
    assert {"shape", "scale", "age", "sex[T.male]", "lifetime_covariates"} <= parents
    assert "lifetime ~ Weibull(shape, scale, f(" in model.str_repr()


@pytest.mark.slow
def test_a_model_keeps_its_density_in_another_process():
    priors = {"x": NORMAL, "shape": pz.LogLogistic(1, 3)}
    models = [
        ld.build_model("weibull", with_covariates("mixed"), priors, formula="x + (1|batch)"),
        ld.build_model("exponential", "fans", "jeffreys"),
        ld.build_model("shifted(weibull)", "kevlar"),
    ]
    code = (
        "import pickle, sys\nfor model in pickle.load(sys.stdin.buffer):\n"
        "    print(model.compile_logp(mode='FAST_COMPILE')(model.initial_point()))"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], input=cloudpickle.dumps(models), capture_output=True
    )
    assert done.returncode == 0, done.stderr[-2000:].decode()
    right = [float(model.compile_logp(**PYTHON)(model.initial_point())) for model in models]
    assert list(map(float, done.stdout.split())) == pytest.approx(right)


@pytest.mark.slow
def test_plain_sampling_with_a_prior_on_a_raw_coefficient():
    priors = {"age": pz.Normal(0, 0.01), "scale": pz.LogNormal(6.5, 0.5)}
    model = ld.build_model("weibull", "lung", priors, formula="age + sex")
    trace = pm.sample(3000, model=model, random_seed=1, chains=4, quiet=True)
    back = ld.from_pymc(trace, model)
    assert back.ok and "integral" in back.checks


@pytest.mark.slow
def test_the_option_that_build_model_names_samples_the_gompertz_extension():
    option = {"adaptation": "low_rank", "target_accept": 0.95}
    assert f"draws=2000, nuts={json.dumps(option)}" in ld.build_model.__doc__
    result = fit("gompertz_extension", "carbon_fibre", method="pymc", draws=2000, nuts=option)
    table = result.summary()
    assert table["r_hat"].max() <= 1.01 and table["ess_bulk"].min() >= 400


@pytest.mark.slow
def test_spawned_workers_sample_a_built_model():
    model, times = ld.build_model("exponential", [1, 2, 3, 6], "jeffreys"), 12
    options = {"nuts_sampler": "pymc", "mp_ctx": "spawn", "cores": 2, "chains": 2}
    trace = pm.sample(model=model, random_seed=1, quiet=True, **options)
    assert float(trace.posterior["rate"].mean()) == pytest.approx(4 / times, rel=0.1)
