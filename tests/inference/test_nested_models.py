"""The likelihood-ratio test takes every nested pair of the same data, and no other."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import mle

import lifedist_pymc as ld

LUNG = ld.datasets.load("lung").to_frame()
TIME, DIED = LUNG["time"].to_numpy(float), LUNG["event"].to_numpy(bool)
COVARIATES = LUNG[["age", "sex", "ph_ecog"]].assign(
    months=12 * LUNG["age"], year=LUNG["age"] + 1900
)
DATA = ld.LifetimeData(TIME, DIED, covariates=COVARIATES)
pieces = ld.families.piecewise_exponential


def model(family, formula=None, effect="time", varying=None, **fixed):
    return lambda data=DATA: mle(
        family, data, fixed, formula=formula, effect=effect, varying=varying
    )


NESTED = {
    "a term": (model("weibull", "age"), model("weibull", "age + sex"), 1),
    "another unit": (model("weibull", "months"), model("weibull", "I(age - 60) + sex"), 1),
    "a far origin": (model("weibull", "year", "odds"), model("weibull", "year + sex", "odds"), 1),
    "a line in a curve": (model("lognormal", "age"), model("lognormal", "bs(age, df=4)"), 3),
    "a score in a factor": (model("weibull", "ph_ecog"), model("weibull", "C(ph_ecog)"), 2),
    "a fixed coefficient": (model("weibull", "age", age=-0.02), model("weibull", "age"), 1),
    "a fixed life": (model("weibull", B10=100), model("weibull"), 1),
    "one origin": (model("weibull", "age", scale=400), model("weibull", "age + sex", scale=400), 1),
    "a family": (model("exponential", "sex"), model("generalized_gamma", "sex"), 2),
    "a family with a fixed value": (model("exponential"), model("weibull", "sex", shape=1), 1),
    "a family within a generator": (model("cure(exponential)"), model("cure(weibull)"), 1),
    "effects that agree": (model("weibull", "sex", "hazard"), model("weibull", "sex + age"), 1),
    "an effect as a parameter's": (
        model("weibull", "sex"),
        model("weibull", varying={"scale": "sex", "shape": "sex"}),
        1,
    ),
    "knots": (model("spline(df=2)", "age", "hazard"), model("spline(df=4)", "age", "hazard"), 2),
    "knots under time": (model("spline(df=3)", "sex"), model("spline(df=6)", "sex"), 3),
    "no knots": (model("weibull", "sex"), model("spline(df=3)", "sex", "hazard"), 2),
    "cuts": (
        model(pieces([300]), "age", "hazard"),
        model(pieces([100, 300, 500]), "age", "hazard"),
        2,
    ),
    "no cuts": (model("exponential", "sex"), model(pieces([180, 183, 500]), "sex", "hazard"), 3),
}
NOT_NESTED = {
    "two origins": (
        model("weibull", "age", scale=400),
        model("weibull", "I(age - 60) + sex", scale=400),
        "other origins",
    ),
    "two origins of a life": (
        model("weibull", "age", B10=80),
        model("weibull", "I(age - 60) + sex", B10=80),
        "other origins",
    ),
    "two origins of odds": (
        model("weibull", "age", "odds"),
        model("weibull", "I(age - 60) + sex", "odds"),
        "other origins",
    ),
    "two origins of a shape": (
        model("weibull", varying={"shape": "age"}, shape=1),
        model("weibull", varying={"shape": "I(age - 60) + sex"}, shape=1),
        "other origins",
    ),
    "another fixed value": (model("exponential"), model("weibull", "sex", shape=2), "fixes a"),
    "a fixed coefficient": (model("weibull"), model("weibull", "age + sex", age=0.01), "fixes a"),
    "another family": (model("gamma", shape=2), model("weibull"), "no interior case"),
    "effects": (model("lognormal", "sex", "hazard"), model("lognormal", "sex + age"), "effects"),
    "a formula on another parameter": (
        model("weibull", varying={"scale": "sex"}),
        model("weibull", varying={"shape": "sex + age"}),
        "other parameters",
    ),
    "one name for two parameters": (
        model("exp_exponential", varying={"shape": "sex"}),
        model("exp_weibull", varying={"shape": "sex"}),
        "no interior case",
    ),
    "knots": (model("spline(df=2)"), model("spline(df=3)"), "knots or cuts must include"),
    "cuts": (model(pieces([300])), model(pieces([100, 300.5])), "knots or cuts must include"),
    "no cure": (model("weibull", "sex"), model("cure(weibull)", "sex"), "at an edge"),
    "no threshold": (model("gamma"), model("shifted(gamma)"), "at an edge"),
    "a limit": (model("weibull"), model("burr12"), "at an edge"),
    "one component": (model("weibull"), model("mixture(weibull, weibull)"), "at an edge"),
    "two rates as one": (model("exponential"), model("gompertz_makeham"), "has no effect"),
    "an abrupt threshold": (
        model("shifted(exponential)", threshold=2),
        model("shifted(exponential)"),
        "so abruptly",
    ),
}


@pytest.mark.filterwarnings("ignore:A fit is not ok")
@pytest.mark.parametrize(("small", "large", "df"), NESTED.values(), ids=NESTED)
def test_nested_models(small, large, df):
    small, large = small(), large()
    statistic = 2 * (large.loglik - small.loglik)
    expected = [statistic, df, stats.chi2.sf(statistic, df)]
    assert small.likelihood_ratio_test(large).tolist() == pytest.approx(expected)
    assert large.likelihood_ratio_test(small).tolist() == pytest.approx(expected)


@pytest.mark.parametrize(("small", "large", "why"), NOT_NESTED.values(), ids=NOT_NESTED)
def test_models_that_are_not_nested(small, large, why):
    small, large = small(), large()
    with pytest.raises(ValueError, match=why):
        small.likelihood_ratio_test(large)


def test_the_p_value_of_a_cut_is_that_of_two_poisson_counts():
    deaths = np.array([DIED[TIME <= 300].sum(), DIED[TIME > 300].sum()])
    exposure = np.array([TIME.clip(max=300).sum(), (TIME - 300).clip(0).sum()])
    expected = deaths.sum() * exposure / exposure.sum()
    g_test = stats.power_divergence(deaths, expected, lambda_="log-likelihood")
    test = mle("exponential", DATA).likelihood_ratio_test(mle(pieces([300]), DATA))
    assert [test["statistic"], test["p_value"]] == pytest.approx(list(g_test))


def test_the_p_value_of_a_shape_is_that_of_scipys_fits():
    x = stats.gamma(1.4).rvs(60, random_state=1)
    small, large = (f(*f.fit(x, floc=0)).logpdf(x).sum() for f in (stats.expon, stats.gamma))
    test = mle("exponential", x).likelihood_ratio_test(mle("gamma", x))
    assert test["p_value"] == pytest.approx(stats.chi2.sf(2 * (large - small), 1))


@pytest.mark.parametrize("formula", [None, "sex"])
def test_rows_in_another_order_or_merged_are_the_same_data(formula):
    small, large = model("weibull", formula), model("weibull", "age + sex")()
    merged = LUNG.groupby(["sex", "event", "time"], observed=True).size().reset_index(name="count")
    shuffled = DATA.take(np.random.default_rng(0).permutation(len(DATA)))
    expected = small().likelihood_ratio_test(large).tolist()
    for data in (shuffled, merged):
        assert small(data).likelihood_ratio_test(large).tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("change", "why"),
    [
        ({"weight": np.where(DIED, 1, 1.01)}, "their rows differ"),
        ({"count": 2}, "their rows differ"),
        ({"entry": 1}, "their rows differ"),
        ({"covariates": COVARIATES[::-1].reset_index(drop=True)}, "values of age differ"),
        ({"covariates": COVARIATES.assign(age=COVARIATES["months"])}, "values of age differ"),
    ],
)
def test_other_data_are_refused(change, why):
    other = ld.LifetimeData(TIME, DIED, **{"covariates": COVARIATES} | change)
    with pytest.raises(ValueError, match=f"the same data, but .*{why}"):
        model("weibull", "age")(other).likelihood_ratio_test(model("weibull", "age + sex")())


def test_causes_are_part_of_the_data_when_the_likelihood_has_them():
    def risks(first, second, every=2, order="ab"):
        cause = pd.Series(np.where(np.arange(len(TIME)) % every, "a", "b")).where(DIED)
        families = {k: {"a": first, "b": second}[k] for k in order}
        return mle(ld.families.competing_risks(families), ld.LifetimeData(TIME, DIED, cause=cause))

    small = risks("weibull", "exponential")
    assert small.likelihood_ratio_test(risks("weibull", "weibull", order="ba"))["df"] == 1
    for other, why in (
        (risks("weibull", "weibull", every=3), "causes of failure differ"),
        (mle("weibull", small.data), "only one likelihood includes the causes"),
    ):
        with pytest.raises(ValueError, match=why):
            small.likelihood_ratio_test(other)
    with pytest.raises(ValueError, match="no interior case"):
        small.likelihood_ratio_test(risks("exponential", "exp_weibull"))
    assert mle("exponential", small.data).likelihood_ratio_test(mle("weibull", DATA))["df"] == 1
