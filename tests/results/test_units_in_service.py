"""Conditional lives and forecasts, against grids and closed forms."""

from functools import cache, reduce

import numpy as np
import pandas as pd
import preliz as pz
import pytest
from scipy import integrate, stats
from support import fit, grid_posterior, mle

import lifedist_pymc as ld
from lifedist_pymc.numerics.counts import classes_of, count_quantiles, pooled

FANS = ld.datasets.load("fans")
AGES, COUNTS = FANS.time[~FANS.event], FANS.count[~FANS.event]
SCIPY = {"weibull": stats.weibull_min, "gamma": stats.gamma}


@cache
def posterior(family):
    """The fit, and SciPy's distributions and weights on a grid."""
    second = (
        {"scale": pz.LogNormal(10, 0.7)}
        if family == "weibull"
        else {"rate": pz.LogNormal(-10, 0.7)}
    )
    axes = np.linspace(-1.2, 1.3, 61), np.linspace(7, 13, 91)

    def each(log_shape, log_scale):
        return SCIPY[family](np.exp(log_shape)[..., None], scale=np.exp(log_scale)[..., None])

    def log_density(a, b):
        terms = np.where(FANS.event, each(a, b).logpdf(FANS.time), each(a, b).logsf(FANS.time))
        return terms @ FANS.count + stats.norm.logpdf(a, 0.2, 0.3) + stats.norm.logpdf(b, 10, 0.7)

    weights = grid_posterior(log_density, *axes)[1]
    kept = weights > 1e-9
    grid = each(*(axis[kept] for axis in np.meshgrid(*axes, indexing="ij")))
    result = fit(family, FANS, {"shape": pz.LogNormal(0.2, 0.3)} | second, "quadrature")
    return result, grid, weights[kept]


@pytest.mark.parametrize("family", SCIPY)
def test_conditional_answers_are_those_of_a_grid(family):
    result, grid, weights = posterior(family)
    expected = {
        ("reliability", 7000): grid.sf(7000) / grid.sf(5000),
        ("quantile", 0.1): grid.isf(0.9 * grid.sf(5000)),
        ("remaining_life", 0.1): grid.isf(0.9 * grid.sf(5000)) - 5000,
    }
    for (quantity, at), values in expected.items():
        estimate, *ends = result.predict(quantity, at, given=5000).iloc[0]
        assert estimate == pytest.approx(weights @ values[:, 0], rel=2e-3)
        assert [weights @ (values[:, 0] < end) for end in ends] == pytest.approx(
            [0.025, 0.975], abs=0.004
        )


@pytest.mark.parametrize("family", SCIPY)
def test_a_forecast_is_that_of_a_grid(family):
    result, grid, weights = posterior(family)
    chances = 1 - grid.sf(AGES + 5000) / grid.sf(AGES)
    masses = np.eye(1, COUNTS.sum() + 1).repeat(len(weights), axis=0)
    for chance in np.repeat(chances, COUNTS, axis=1).T[..., None]:
        masses = masses * (1 - chance) + np.roll(masses, 1, axis=1) * chance
    below = np.cumsum(weights @ masses)
    for prob in (0.5, 0.9, 0.99):
        estimate, *ends = result.forecast(5000, prob=prob).iloc[0]
        assert estimate == pytest.approx(weights @ chances @ COUNTS, rel=5e-3)
        for end, level in zip(map(int, ends), [(1 - prob) / 2, (1 + prob) / 2], strict=True):
            assert below[end - 1] - 0.002 < level < below[end] + 0.002


def test_every_quantity_given_an_age():
    result = mle("weibull", "carbon_fibre")
    right = stats.truncweibull_min(
        result.params["shape"], 2 / result.params["scale"], np.inf, scale=result.params["scale"]
    )
    expected = {
        ("cdf", 3): right.cdf(3),
        ("reliability", 1): 1.0,
        ("density", 3): right.pdf(3),
        ("hazard", 3): right.pdf(3) / right.sf(3),
        ("cumhazard", 3): -right.logsf(3),
        ("median", None): right.median(),
        ("B10", None): right.ppf(0.1),
        ("mean", None): 2 + integrate.quad(right.sf, 2, 12)[0],
        ("rmst", 3): 2 + integrate.quad(right.sf, 2, 3)[0],
        ("mean_residual_life", 3): integrate.quad(right.sf, 3, 12)[0] / right.sf(3),
    }
    for (quantity, at), value in expected.items():
        estimate, lower, upper = result.predict(quantity, at, given=2).iloc[0]
        assert lower <= estimate == pytest.approx(value, rel=1e-6) and estimate <= upper


def test_an_exponential_forgets_its_age_in_its_limits_too():
    result = mle("exponential", FANS)
    aged = result.predict("reliability", 9000, given=[2000, 8000])
    assert list(aged.index) == [(2000, 9000), (8000, 9000)]
    assert aged.to_numpy() == pytest.approx(
        result.predict("reliability", [7000, 1000]).to_numpy(), rel=1e-5
    )


def test_each_unit_has_its_own_age_and_covariates():
    result = mle("weibull", "lung", formula="age")
    shape, scale, slope = result.params.values()
    fleet = pd.DataFrame({"time": [0, 400], "age": [50, 75], "count": [30, 10]})
    own = stats.weibull_min(shape, scale=scale * np.exp(slope * fleet["age"]))
    found = result.predict("reliability", 500, newdata=fleet, given=fleet["time"])
    assert found["estimate"].to_numpy() == pytest.approx(own.sf(500) / own.sf(fleet["time"]))
    below = [1 - own.sf(fleet["time"] + h) / own.sf(fleet["time"]) for h in (0, 100, 300)]
    periods = result.forecast([100, 300], fleet, cumulative=False)["estimate"]
    assert periods.to_numpy() == pytest.approx(np.diff(below, axis=0) @ fleet["count"])


def test_by_cause():
    rng = np.random.default_rng(0)
    lives = np.array([10 * rng.weibull(3, 80), rng.exponential(25, 80)])
    time = np.minimum(lives.min(axis=0), 9)
    cause = np.where(time < 9, np.array(["wear", "shock"])[lives.argmin(axis=0)], None)
    risks = ld.competing_risks({"wear": "weibull", "shock": "exponential"})
    result = mle(risks, ld.LifetimeData(time, time < 9, cause=cause))
    shape, scale, rate = result.params.values()
    wear = stats.weibull_min(shape, scale=scale)
    share = integrate.quad(lambda t: wear.pdf(t) * np.exp(-rate * (t - 9)), 9, 12)[0] / wear.sf(9)
    later = result.predict("cumulative_incidence", 12, cause="wear", given=9)["estimate"].item()
    assert later == pytest.approx(share, rel=1e-6)
    table = result.forecast(3, cause=["wear", "shock"])["estimate"]
    assert table["wear", 3] == pytest.approx(share * np.sum(time == 9), rel=1e-3)
    assert table.sum() == pytest.approx(result.forecast(3)["estimate"].item())


def test_an_ml_forecast_is_the_exact_one_for_an_exponential():
    """With r failures ending the test, twice the rate times the exposure is chi-squared."""
    data = ld.LifetimeData.type_ii([11, 25, 31, 70, 96], 400)
    rates = stats.gamma.ppf((np.arange(4000) + 0.5) / 4000, 5) / (data.time @ data.count)
    below = stats.binom.cdf(np.arange(396)[:, None], 395, -np.expm1(-rates * 500)).mean(axis=1)
    _, *ends = mle("exponential", data).forecast(500, prob=0.9).iloc[0]
    assert ends == list(np.searchsorted(below, [0.05, 0.95]))


def test_a_forecast_with_no_failures_has_only_an_upper_end():
    result = mle("weibull", ld.LifetimeData([1000], [0], [20]), {"shape": 1})
    # The exact bound makes the count among so many new units geometric, with a mean of 5.
    assert list(result.forecast(1, {"age": 0, "count": 100_000}).iloc[0]) == [0, 0, 20]


def test_counts_are_exact_for_small_fleets_and_close_for_huge_ones():
    rng, levels = np.random.default_rng(0), np.array([0.01, 0.3, 0.95])
    chances, counts = rng.beta(0.3, 0.6, 300), rng.integers(1, 3, 300)
    masses = reduce(np.convolve, [[1 - p, p] for p in np.repeat(chances, counts)])
    source = *pooled(chances[None], counts, classes_of(chances)), np.ones(1)
    assert list(count_quantiles([source], levels)) == list(np.searchsorted(masses.cumsum(), levels))
    huge = count_quantiles([(np.array([[0.01]]), np.array([10**9]), np.ones(1))], levels)
    assert huge == pytest.approx(stats.binom.ppf(levels, 10**9, 0.01), abs=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.forecast(-1), "times from now"),
        (lambda r: r.forecast([5, 2], cumulative=False), "must increase"),
        (lambda r: r.forecast(1, [3, -1]), "row 2: the fleet's age is -1"),
        (lambda r: r.forecast(1, {"colour": [3]}), "called age"),
        (lambda r: r.forecast(1, ld.LifetimeData([3])), "No unit in the data is still running"),
        (lambda r: r.forecast(1, cause="wear"), "competing-risks"),
        (lambda r: r.predict("reliability", 1, given=-1), "given is the age"),
        (lambda r: r.predict("shape", given=1), "given applies"),
        (lambda r: r.predict("remaining_life", 0.5), "needs given"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(mle("weibull", FANS))
