"""Every kind of answer, from every kind of model and fit, against an oracle that knows only R(t).

A new kind of model is an entry of MODELS and some rows of CASES. A new quantity is an entry of
QUANTITIES with a function in the oracle. Any other answer is a test under `@for_fits()`.
"""

import zlib
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import oracle
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import lifedist_pymc as ld

# Posteriors of a few draws are rightly not trusted, and a cure model's mean is rightly infinite.
pytestmark = pytest.mark.filterwarnings("error", "ignore::lifedist_pymc.TrustWarning")

# A hundred times the error that the oracle asks of SciPy, as its answers are sums, differences and
# ratios of integrals. The absolute part is for values of 0, as before a threshold.
RTOL, ATOL = 100 * oracle.ACCURACY, 1e-12
assert_close = partial(assert_allclose, rtol=RTOL, atol=ATOL, equal_nan=False)

# With these, a posterior's median and limits are single draws, however quantiles are interpolated.
DRAWS, PROB = 41, 0.9
LEVELS = [0.05, 0.95]
# As many as a fit has by default, for answers that have Monte Carlo error.
MANY_DRAWS = 4000


class Model(NamedTuple):
    family: object
    baseline: oracle.Baseline
    truth: dict[str, float]


KNOTS = np.log([1.0, 6.0, 20.0]).tolist()
MODELS = {
    "plain": Model("lognormal", oracle.lognormal(), {"mu": 2.0, "sigma": 0.6}),
    "cure": Model(
        "cure(weibull)",
        oracle.cure(oracle.weibull()),
        {"shape": 1.8, "scale": 6.0, "susceptible": 0.8},
    ),
    "mixture": Model(
        "mixture(lognormal, weibull)",
        oracle.mixture(oracle.lognormal("_1"), oracle.weibull("_2")),
        {"mu_1": 0.7, "sigma_1": 0.4, "shape_2": 4.0, "scale_2": 12.0, "weight_1": 0.35},
    ),
    # The hazard of early failure is infinite at 0, which a fixed rule integrates badly.
    "risks": Model(
        ld.competing_risks({"early": "weibull", "wear": "weibull"}),
        oracle.competing_risks(early=oracle.weibull("_early"), wear=oracle.weibull("_wear")),
        {"shape_early": 0.7, "scale_early": 40.0, "shape_wear": 3.0, "scale_wear": 11.0},
    ),
    "threshold": Model(
        "shifted(weibull)",
        oracle.shifted(oracle.weibull()),
        {"shape": 2.5, "scale": 7.0, "threshold": 3.0},
    ),
    "spline": Model(
        ld.families.spline(knots=KNOTS[1:-1], boundary=[KNOTS[0], KNOTS[-1]]),
        oracle.spline(*KNOTS),
        {"gamma0": -4.0, "gamma1": 2.2, "gamma2": 0.1},
    ),
}


@dataclass(frozen=True)
class Case:
    """A model with an effect of `dose + arm`, a parameter that varies with `arm`, and so on."""

    model: str
    effect: str | None = None
    varying: str | None = None
    weights: bool = False
    groups: bool = False

    def __str__(self):
        extras = [name for name in ("varying", "weights", "groups") if getattr(self, name)]
        return "-".join(filter(None, [self.model, self.effect, *extras]))

    @property
    def has_covariates(self):
        return bool(self.effect or self.varying)

    @property
    def causes(self):
        return list(MODELS[self.model].baseline.causes)


CASES = [
    Case("plain"),
    Case("plain", "time", weights=True),
    Case("plain", "hazard", varying="sigma"),
    Case("plain", "odds"),
    Case("plain", "time", groups=True),
    Case("cure"),
    Case("cure", "time", varying="susceptible"),
    Case("cure", "hazard"),
    Case("cure", "odds", weights=True),
    Case("mixture", weights=True),
    Case("mixture", "time"),
    Case("mixture", "hazard"),
    Case("mixture", "odds", varying="weight_1"),
    Case("risks"),
    Case("risks", "time", varying="scale_wear"),
    Case("risks", "hazard", weights=True),
    Case("risks", "odds"),
    Case("risks", "hazard", groups=True),
    Case("threshold"),
    Case("threshold", varying="scale"),
    Case("threshold", "time"),
    Case("threshold", "hazard", weights=True),
    Case("threshold", "odds"),
    Case("spline"),
    Case("spline", "time"),
    Case("spline", "hazard", varying="gamma1"),
    Case("spline", "odds", weights=True),
]

# The regression, in the oracle's terms

LOTS = list("ABCDEFGH")
ARM = "arm[T.b]"


def varied(name, value, change):
    """A parameter with a change on its own scale, its logit if it is a share, or else its log."""
    if name.startswith(("mu", "gamma")):
        return value + change
    if name.startswith(("susceptible", "weight")):
        return special.expit(special.logit(value) + change)
    return value * np.exp(change)


def life_of(case, values, rows, shares=None):
    """The oracle's lifetime of a unit drawn from `rows`, at each point of the parameters' `values`.

    Rows with no `lot` are in a new one, if the model has groups.
    """
    model, values = MODELS[case.model], {k: np.reshape(v, (-1, 1)) for k, v in values.items()}
    rows = rows.assign(share=1.0 if shares is None else shares)
    if case.groups and "lot" not in rows:
        scores = pd.DataFrame({"score": oracle.SCORES, "density": oracle.SCORE_WEIGHTS})
        rows = rows.merge(scores, how="cross").eval("share = share * density")
    params, arm = {name: values[name] for name in model.truth}, (rows["arm"] == "b").to_numpy()
    eta = np.zeros((len(next(iter(params.values()))), len(rows)))
    if case.effect:
        eta += values["dose"] * rows["dose"].to_numpy() + values[ARM] * arm
    if case.groups and "lot" in rows:
        eta += np.hstack([values[lot] for lot in rows["lot"]])
    elif case.groups:
        eta += values["sd(lot)"] * rows["score"].to_numpy()
    if name := case.varying:
        params[name] = varied(name, params[name], values[f"{name}~{ARM}"] * arm)
    shares = rows["share"].to_numpy() / rows["share"].sum()
    return oracle.Life(model.baseline, case.effect or "time", params, eta, shares)


def rng_of(*names):
    """Random numbers that depend on these names alone, so that a new case changes no other."""
    return np.random.default_rng(zlib.crc32("-".join(map(str, names)).encode()))


@cache
def sample(case, size=300):
    """A table of units drawn from the oracle's own model, and censored at random."""
    rng = rng_of(case)
    choices = {"dose": [0.0, 0.5, 1.0], "arm": ["a", "b"], "lot": LOTS}
    rows = pd.DataFrame({name: rng.choice(among, size) for name, among in choices.items()})
    truth = MODELS[case.model].truth | {"dose": 0.4, ARM: -0.3, f"{case.varying}~{ARM}": 0.25}
    truth |= dict(zip(LOTS, rng.normal(0, 0.4, len(LOTS)), strict=True))
    units = one_by_one(life_of(case, truth, rows))
    time, stop = oracle.quantile(units, rng.random(size)), rng.choice([6.0, 14.0, 25.0], size)
    rows = rows.assign(time=np.minimum(time, stop), event=time < stop)
    if case.causes:
        chances = [units.density(rows["time"].to_numpy(), cause=cause) for cause in case.causes]
        drawn = [rng.choice(case.causes, p=p / p.sum()) for p in np.transpose(chances)]
        rows["cause"] = np.where(rows["event"], drawn, None)
    return rows.assign(weight=rng.integers(1, 4, size) if case.weights else 1)


def one_by_one(life):
    """The members of a life at one point, each as a point of its own."""
    params = {k: np.broadcast_to(v, life.eta.shape).T for k, v in life.params.items()}
    return replace(life, params=params, eta=life.eta.T, shares=np.ones(1))


# The fits


def fit_of(case, method, rows, unit=1.0, draws=DRAWS):
    """The fit to `rows`, with their times multiplied by `unit`."""
    family, options = MODELS[case.model].family, {}
    if case.model == "spline":
        first, *inner, last = np.add(KNOTS, np.log(unit))
        family = ld.families.spline(knots=inner, boundary=[first, last])
    data = ld.LifetimeData(
        rows["time"] * unit,
        event=rows["event"],
        cause=rows["cause"].tolist() if case.causes else None,
        weight=rows["weight"] if case.weights else None,
        covariates=rows[columns_of(case)] if case.has_covariates else None,
    )
    if case.effect:
        options |= {"formula": "dose + arm" + " + (1|lot)" * case.groups, "effect": case.effect}
    if case.varying:
        options["varying"] = {case.varying: "arm"}
    if method == "ml":
        return ld.mle(family, data, **options)
    # The oracle takes whatever draws there are, so the quickest method will do.
    options |= {"method": "nuts" if case.groups else "laplace", "draws": draws, "chains": 1}
    return ld.fit(family, data, "weak", seed=1, progressbar=False, audit=False, **options)


def columns_of(case):
    return ["arm"] * case.has_covariates + ["dose"] * bool(case.effect) + ["lot"] * case.groups


def values_of(fit):
    """The estimate or the draws of each parameter, and of each lot's effect."""
    if isinstance(fit, ld.MLFit):
        return fit.params
    posterior = fit.idata.posterior
    values = {name: posterior[name].values for name in posterior.data_vars if name != "1|lot"}
    if "1|lot" in posterior:
        values |= {lot: posterior["1|lot"].sel(lot=lot).values for lot in LOTS}
    return values


UNITS = pd.DataFrame({"dose": [0.2, 1.0, 0.6], "arm": ["b", "a", "b"], "lot": ["C", "A", "F"]})


@dataclass
class Fitted:
    """A fit, with the oracle at the same parameters."""

    case: Case
    method: str
    fit: object
    values: dict
    units: pd.DataFrame = field(default_factory=UNITS.copy)
    with_intervals: bool = True

    def life(self, rows, shares=None):
        return life_of(self.case, self.values, rows, shares)

    def newdata(self, rows):
        """The columns of `rows` that the model uses, if any."""
        return rows.filter(columns_of(self.case)) if self.case.has_covariates else None

    @property
    def options(self):
        """Those of `predict` and `contrast` that give a median, where there is a posterior."""
        options = {"prob": PROB} if self.with_intervals else {"interval": None}
        return options | ({} if self.method == "ml" else {"loss": "absolute"})

    def assert_agrees(self, table, values, estimate=np.median, atol=ATOL):
        """Hold a table against the oracle's `values`, as (rows of the table, points)."""
        assert_close(table["estimate"], estimate(values, axis=1), atol=atol)
        if not self.with_intervals:
            return
        if self.method == "bayes":
            limits = np.quantile(values, LEVELS, axis=1, method="nearest")
            assert_close(table[["lower", "upper"]], limits.T, atol=atol)
        if self.method == "ml" or estimate is np.median:
            assert table["estimate"].between(table["lower"], table["upper"]).all(), table


@cache
def fitted(case, method, draws=DRAWS):
    fit = fit_of(case, method, sample(case), draws=draws)
    return Fitted(case, method, fit, values_of(fit))


# The quantities, and the ways in which to ask for one

# Each has the oracle's function of the same name, and these values of `at`.
QUANTITIES = {
    "reliability": [2.0, 9.0],
    "cdf": [2.0, 9.0],
    "hazard": [2.0, 9.0],
    "cumhazard": [2.0, 9.0],
    "density": [2.0, 9.0],
    "quantile": [0.1, 0.9],
    "median": None,
    "mean": None,
    "rmst": [12.0],
    "remaining_life": [0.25],
    "mean_residual_life": [7.0],
    "cumulative_incidence": [9.0],
}
AGE = 4.0


class Question(NamedTuple):
    """A quantity, as the package and the oracle are each asked for it."""

    name: str
    at: list[float] | None
    age: float | None = None
    cause: str | None = None

    @property
    def options(self):
        return {"given": self.age, "cause": self.cause}

    def of(self, life):
        """The oracle's answer, as (values of `at`, points)."""
        answer, life = getattr(oracle, self.name), life.given(self.age or 0.0)
        if self.cause:
            answer = partial(answer, cause=self.cause)
        return np.array([answer(life, x) for x in self.at] if self.at else [answer(life)])


def of_each_unit(f, question):
    rows = f.units[:2] if f.case.has_covariates else f.units[:1]
    options = f.options | question.options
    table = f.fit.predict(question.name, question.at, newdata=f.newdata(rows), **options)
    f.assert_agrees(table, np.vstack([question.of(f.life(rows.loc[[i]])) for i in rows.index]))


def averaged(f, question):
    """Over the rows of a table or, if they have weights, over the fitted data."""
    newdata, life = f.newdata(f.units), f.life(f.units)
    if f.case.weights:
        totals = sample(f.case).groupby(["dose", "arm"], as_index=False)["weight"].sum()
        newdata, life = f.fit.data, f.life(totals, totals["weight"])
    options = f.options | question.options
    table = f.fit.predict(question.name, question.at, newdata=newdata, average=True, **options)
    f.assert_agrees(table, question.of(life))


def contrasted(kind, f, question):
    sides = f.units[:2], f.units[2:]
    first, second = both = np.array([question.of(f.life(side)) for side in sides])
    with np.errstate(invalid="ignore", divide="ignore"):
        values = first / second if kind == "ratio" else first - second

    def contrast(chosen):
        at, options = question.at and np.compress(chosen, question.at), f.options | question.options
        return f.fit.contrast(question.name, at, *map(f.newdata, sides), kind, **options)

    if (defined := ~np.isnan(values).any(axis=1)).any():
        # A difference has the errors of its sides, however small it is.
        size = np.median(both[np.isfinite(both)]) if kind == "difference" else 0.0
        f.assert_agrees(contrast(defined), values[defined], atol=ATOL + RTOL * size)
    # 0 / 0 and inf - inf have no right value, so they are refused or have a note.
    if not defined.all():
        try:
            assert contrast(~defined).attrs["notes"]
        except ValueError as error:
            assert question.name in str(error)


def in_a_new_group(f, question):
    of_each_unit(replace(f, units=f.units[:1].drop(columns="lot")), question)


WAYS = {
    "each": of_each_unit,
    "average": averaged,
    "difference": partial(contrasted, "difference"),
    "ratio": partial(contrasted, "ratio"),
    "new_group": in_a_new_group,
}


def ways_for(case):
    needs = {"each": True, "new_group": case.groups}
    return [way for way in WAYS if needs.get(way, case.has_covariates)]


def questions_for(case, name):
    """Each way of asking this model for a quantity, with and without an age."""
    cause = case.causes[0] if name == "cumulative_incidence" else None
    for way in ways_for(case):
        # The two kinds of contrast share their sides, so one takes an age and the other none.
        ages = {"difference": [AGE], "ratio": [None]}.get(way, [None, AGE])
        for age in [AGE] if name == "remaining_life" else ages:
            yield way, Question(name, QUANTITIES[name], age, cause)


# The cells of the crossing

FITS = [(case, "ml") for case in CASES if not case.groups] + [(case, "bayes") for case in CASES]
# The quick tier has each test's first cell and, by lot, one in this many of the others. It has no
# model with groups, which takes too long to compile.
QUICK_ONE_IN = 10


def cell(test, case, method, labels=(), values=(), is_first=False):
    name = "-".join([str(case), method, *labels])
    is_quick = not case.groups and (is_first or rng_of(test, name).random() < 1 / QUICK_ONE_IN)
    marks = [] if is_quick else [pytest.mark.slow]
    return pytest.param((case, method), *values, id=name, marks=marks)


@pytest.fixture
def f(request):
    return fitted(*request.param)


def for_fits(where=lambda case: True, methods=("ml", "bayes")):
    """Run a test on the fits `f` by these methods, of each case for which `where` holds."""

    def parametrised(test):
        fits = [(case, method) for case, method in FITS if method in methods and where(case)]
        cells = [cell(test.__name__, *fit, is_first=fit == fits[0]) for fit in fits]
        return pytest.mark.parametrize("f", cells, indirect=True)(test)

    return parametrised


def quantity_cells():
    for case, method in FITS:
        for name in QUANTITIES:
            if name == "cumulative_incidence" and not case.causes:
                continue
            questions = list(questions_for(case, name))
            # ML intervals are too slow to ask for in every way, so at most one, by lot, has them.
            chosen = rng_of(case, name).integers(2 * len(questions))
            for i, (way, question) in enumerate(questions):
                with_intervals = method == "bayes" or i == chosen
                labels = [name, way, *["given"] * bool(question.age)]
                yield cell("quantity", case, method, labels, [way, question, with_intervals])


@pytest.mark.parametrize("f, way, question, with_intervals", list(quantity_cells()), indirect=["f"])
def test_a_quantity(f, way, question, with_intervals):
    WAYS[way](replace(f, with_intervals=with_intervals), question)


@for_fits(methods=["ml"])
def test_the_oracle_has_the_model_that_was_fitted(f):
    rows = sample(f.case)
    units, time = one_by_one(f.life(rows)), rows["time"].to_numpy()
    terms = np.where(rows["event"], units.density(time), units.reliability(time))
    for cause in f.case.causes:
        terms = np.where(rows["cause"] == cause, units.density(time, cause=cause), terms)
    assert_close(f.fit.loglik, rows["weight"] @ np.log(terms))
    assert f.fit.ok, f.fit.notes


@for_fits(methods=["bayes"])
def test_a_posterior_mean(f):
    table = f.fit.predict("rmst", 12, PROB, newdata=f.newdata(f.units[:1]))
    f.assert_agrees(table, [oracle.rmst(f.life(f.units[:1]), 12.0)], np.mean)


@for_fits(lambda case: case.has_covariates)
def test_each_unit_has_its_own_age_in_any_order(f):
    ages, rows = pd.Series([1.0, 7.0, 4.0]), f.units.loc[[2, 0, 1]]
    table = f.fit.predict("reliability", 9, newdata=f.newdata(rows), given=ages, **f.options)
    lives = [f.life(rows.loc[[i]]).given(ages[i]) for i in rows.index]
    f.assert_agrees(table, [life.reliability(9.0) for life in lives])


@for_fits(lambda case: case.causes)
def test_the_causes_incidences_add_up(f):
    options = {"newdata": f.newdata(f.units[:1]), "given": AGE}
    by_cause = f.fit.predict("cumulative_incidence", 9, **options)
    assert_close(by_cause["estimate"].sum(), f.fit.predict("cdf", 9, **options)["estimate"])


# Which lasts longer


# A mixture's ML interval takes many seconds here, so it is only set against another fit.
@for_fits(lambda case: case.has_covariates and case.model != "mixture")
def test_outlasting_within_a_fit(f):
    first, second = f.units[:2], f.units[2:]
    table = f.fit.outlasts(f.fit, PROB, newdata=f.newdata(first), other_newdata=f.newdata(second))
    f.assert_agrees(table, [oracle.outlasts(f.life(first), f.life(second))], np.mean)


@for_fits(lambda case: not case.effect)
def test_outlasting_another_fit(f):
    other = fitted(Case("plain" if f.case == Case("cure") else "cure"), f.method)
    table = f.fit.outlasts(other.fit, PROB, newdata=f.newdata(f.units[:1]))
    # Every pair of a point of one fit and a point of the other.
    size = DRAWS if f.method == "bayes" else 1
    first = replace(f, values={k: np.repeat(v, size) for k, v in f.values.items()})
    second = replace(other, values={k: np.tile(np.ravel(v), size) for k, v in other.values.items()})
    chances = oracle.outlasts(first.life(f.units[:1]), second.life(f.units[:1]))
    assert_close(table["estimate"], chances.mean(), atol=monte_carlo_error(chances))
    assert table["estimate"].between(table["lower"], table["upper"]).all(), table


def monte_carlo_error(values):
    """Four standard errors of the mean of MANY_DRAWS such values."""
    return 4 * np.std(values) / np.sqrt(MANY_DRAWS)


# Forecasts

FLEET = UNITS.assign(age=[0.0, 7.0, 2.5], count=[500, 80, 200])
HORIZONS = [3.0, 40.0]


def forecast_of(f, fleet, horizons, prob=PROB, **options):
    columns = ["age", "count", *columns_of(f.case)]
    return f.fit.forecast(horizons, fleet.filter(columns), prob, **options)


def expected_failures(f, fleet, start, end, cause=None):
    """The oracle's expected number of failures between two times from now, at each point."""
    total = 0.0
    for i, age in fleet["age"].items():
        life = f.life(fleet.loc[[i]]).given(age)
        total += fleet["count"][i] * oracle.chance_of_failing(life, age + start, age + end, cause)
    return total


def assert_counts_agree(f, table, cumulative, cause=None):
    starts = [0.0] * len(HORIZONS) if cumulative else [0.0, *HORIZONS[:-1]]
    periods = zip(starts, HORIZONS, strict=True)
    expected = [expected_failures(f, FLEET, *period, cause).mean() for period in periods]
    assert_close(table["estimate"], expected)
    # The limits are whole numbers, and the expected number is not.
    assert (table["lower"] <= np.ceil(table["estimate"])).all(), table
    assert (table["upper"] >= np.floor(table["estimate"])).all(), table
    if cumulative:
        assert (table.diff().iloc[1:] >= 0).all(axis=None), table


@for_fits(lambda case: case.effect != "odds")
def test_a_cumulative_forecast(f):
    assert_counts_agree(f, forecast_of(f, FLEET, HORIZONS), cumulative=True)


@for_fits(lambda case: case.effect in (None, "odds") or case.groups)
def test_a_forecast_by_period(f):
    table = forecast_of(f, FLEET[::-1], HORIZONS, cumulative=False)
    assert_counts_agree(f, table, cumulative=False)


def assert_causes_agree_and_add_up(f, cumulative):
    table = forecast_of(f, FLEET, HORIZONS, cause=f.case.causes, cumulative=cumulative)
    of_any_cause = [expected_failures(f, FLEET, 0.0, end).mean() for end in HORIZONS]
    total = table["estimate"].groupby("horizon").sum()
    assert_close(total if cumulative else total.cumsum(), of_any_cause)
    for cause in f.case.causes:
        assert_counts_agree(f, table.loc[cause], cumulative, cause)


@for_fits(lambda case: case.causes)
def test_a_cumulative_forecast_by_cause(f):
    assert_causes_agree_and_add_up(f, cumulative=True)


@for_fits(lambda case: case.causes and (not case.effect or case.groups))
def test_a_forecast_by_cause_and_period(f):
    assert_causes_agree_and_add_up(f, cumulative=False)


@for_fits(lambda case: case.weights)
def test_a_forecast_of_the_fitted_units_heeds_their_weights(f):
    running = sample(f.case).query("not event").rename(columns={"time": "age", "weight": "count"})
    fleet = running.groupby(["age", "dose", "arm"], as_index=False)["count"].sum()
    assert_close(f.fit.forecast(3)["estimate"], expected_failures(f, fleet, 0.0, 3.0).mean())


@for_fits(lambda case: case.groups)
def test_a_forecast_for_a_new_group(f):
    """The group's effect may be simulated, so this takes many draws and allows for their error."""
    f, fleet = fitted(f.case, f.method, MANY_DRAWS), FLEET[:1]
    effects = np.random.default_rng(0).normal(0, f.values["sd(lot)"])
    simulated = replace(f, values=f.values | {"new": effects})
    error = monte_carlo_error(expected_failures(simulated, fleet.assign(lot="new"), 0.0, 9.0))
    fleet = fleet.drop(columns="lot")
    expected = expected_failures(f, fleet, 0.0, 9.0).mean()
    assert_close(forecast_of(f, fleet, 9)["estimate"], expected, atol=error)


@for_fits(lambda case: case.effect in (None, "time"))
def test_a_very_large_fleet_has_the_limits_of_the_cdf(f):
    """Its 90% interval holds the cdf's 85% interval and lies in the 95% one, but for chance."""
    size, unit = 10**8, f.units[:1]
    # At the first horizon failures are rare or, before a threshold, impossible at the estimate.
    horizons = [0.9 * np.median(oracle.quantile(f.life(unit), 1e-4)), 9.0]
    table = forecast_of(f, unit.assign(age=0.0, count=size), horizons, 0.9)
    inner, outer = (
        size * f.fit.predict("cdf", horizons, prob, newdata=f.newdata(unit)).set_axis(table.index)
        for prob in (0.85, 0.95)
    )
    for end, least, most in ("lower", outer, inner), ("upper", inner, outer):
        chance = 4 * np.sqrt(most[end]) + 1
        limits = pd.DataFrame({"least": least[end], end: table[end], "most": most[end]})
        assert table[end].between(least[end] - chance, most[end] + chance).all(), str(limits)


# What must change nothing

SECONDS_IN_AN_HOUR = 3600.0


@for_fits(lambda case: case.effect in (None, "time") or case.weights)
def test_row_order_and_the_unit_of_time_change_nothing(f):
    def answers(fit, unit):
        options = f.options | {"newdata": f.newdata(f.units[:1])}
        alive = fit.predict("reliability", 9 * unit, given=AGE * unit, **options)
        return np.vstack([alive, fit.predict("quantile", 0.1, **options) / unit])

    shuffled = sample(f.case).sample(frac=1, random_state=1)
    refitted = fit_of(f.case, f.method, shuffled, SECONDS_IN_AN_HOUR, MANY_DRAWS)
    if f.method == "ml":
        # Each search for a limit ends within 0.001 standard errors, and an interval is 3.3 wide.
        before, share_of_width = answers(f.fit, 1.0), 2 * 0.001 / 3.3
    else:
        # A 5% quantile of n draws has an error of 0.64 / sqrt(n) widths. Four of them are allowed
        # for the difference of two, and a quarter of the draws of NUTS count as independent.
        size = MANY_DRAWS / 4 if f.case.groups else MANY_DRAWS
        before = answers(fitted(f.case, f.method, MANY_DRAWS).fit, 1.0)
        share_of_width = 4 * 0.64 * np.sqrt(2 / size)
    change = answers(refitted, SECONDS_IN_AN_HOUR) - before
    assert_allclose(change / (before[:, 2:] - before[:, 1:2]), 0, atol=share_of_width)


# The oracle itself


@pytest.mark.parametrize("shape", [[0.7], [0.7, 1.0, 4.0]], ids=["one point", "several"])
def test_the_oracle_has_its_stated_accuracy(shape):
    """A shifted Weibull has closed forms, as have two Weibull causes of one shape."""
    exact = partial(assert_allclose, rtol=10 * oracle.ACCURACY)
    k = np.array(shape)

    def life(model, **values):
        values = {name: value + 0 * k for name, value in values.items()}
        return life_of(Case(model), values, UNITS[:1])

    shifted, known = life("threshold", shape=k, scale=7, threshold=3), stats.weibull_min(k, 3, 7)
    exact(oracle.hazard(shifted, 9.0), known.pdf(9) / known.sf(9))
    exact(oracle.remaining_life(shifted.given(4.0), 0.5), known.isf(0.5 * known.sf(4)) - 4)
    exact(oracle.mean(shifted), known.mean())
    risks = life("risks", shape_early=k, scale_early=20, shape_wear=k, scale_wear=10)
    share, failed = 1 / (1 + 2**k), -np.expm1(-(0.45**k) - 0.9**k)
    exact(oracle.cumulative_incidence(risks, 9.0, "early"), share * failed)
    short, long = (life("threshold", shape=k, scale=scale, threshold=0) for scale in (10, 20))
    exact(oracle.outlasts(short, long), share)


@for_fits(lambda case: case.effect == "time", methods=["bayes"])
def test_the_oracles_rules_for_one_point_and_for_several_agree(f):
    def answers(points):
        life = life_of(f.case, {k: np.ravel(v)[points] for k, v in f.values.items()}, f.units)
        older = life.given(AGE)
        return oracle.median(life), oracle.mean(older), oracle.outlasts(older, life)

    one_at_a_time = np.hstack([answers([point]) for point in range(3)])
    assert_allclose(answers([0, 1, 2]), one_at_a_time, rtol=oracle.ACCURACY)
