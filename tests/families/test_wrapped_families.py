"""Generators keep the causes and the label order of what they wrap."""

import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, stats
from support import fit

import lifedist_pymc as ld
from lifedist_pymc.families import cure, exponentiated, mixture, scaled
from lifedist_pymc.model.rows import pointwise

RISKS = ld.competing_risks({"wear": "weibull", "shock": "exponential"})
WEAR, SHOCK = stats.weibull_min(3, scale=10), stats.expon(scale=20)


def wear_density(t):
    return WEAR.pdf(t) * SHOCK.sf(t)


@pytest.mark.parametrize(
    ("family", "params", "density"),
    [
        (cure(RISKS), (3, 10, 0.05, 0.6), lambda t: 0.6 * wear_density(t)),
        (
            exponentiated(RISKS),
            (3, 10, 0.05, 2),
            lambda t: 2 * (1 - WEAR.sf(t) * SHOCK.sf(t)) * wear_density(t),
        ),
        (
            mixture(RISKS, RISKS),
            (3, 10, 0.05, 3, 20, 0.025, 0.3),
            lambda t: 0.3 * wear_density(t) + 0.7 * wear_density(t / 2) / 2,
        ),
        (
            scaled(ld.competing_risks({"wear": "basic_gompertz", "shock": "basic_gompertz"})),
            (0.1, 0.3, 5),
            lambda t: 0.25 * stats.gompertz(0.4, scale=5).pdf(t),
        ),
    ],
)
def test_a_failure_keeps_its_cause(family, params, density):
    data, frozen = ld.LifetimeData([4.0], cause=["wear"]), family.freeze(*params)
    assert pointwise(family, data, params).item() == pytest.approx(np.log(density(4.0)))
    assert frozen.cause_hazard(4.0, "wear") == pytest.approx(density(4.0) / frozen.sf(4.0))
    incidence = integrate.quad(density, 0, 9)[0]
    assert frozen.cumulative_incidence(9, "wear") == pytest.approx(incidence)
    times, causes = frozen.simulate(20_000, random_state=0)
    assert np.mean((times < 9) & (causes == "wear")) == pytest.approx(incidence, abs=0.013)


def test_a_cure_model_of_competing_risks_recovers_each_cause():
    rng = np.random.default_rng(0)
    wear, shock = WEAR.rvs(2000, rng), SHOCK.rvs(2000, rng)
    times = np.where(rng.random(2000) < 0.6, np.minimum(wear, shock), np.inf)
    data = ld.censoring.TypeI(40).apply(times, cause=np.where(wear < shock, "wear", "shock"))
    result = ld.mle(cure(RISKS), data)
    for name, true in zip(result.params, (3, 10, 0.05, 0.6), strict=True):
        assert abs(result.params[name] - true) < 4 * result.se[name]
    assert result.predict("cause_probability")["estimate"].sum() == pytest.approx(0.6, abs=0.04)


def test_causes_that_only_one_component_has_are_refused():
    with pytest.raises(ld.DataError, match="only some components"):
        ld.mle(mixture(RISKS, "weibull"), ld.LifetimeData([1, 2], cause=["wear", "shock"]))


def test_a_wrapped_mixture_keeps_its_components_in_order():
    rng = np.random.default_rng(3)
    times = np.concatenate([20 * rng.weibull(5, 80), 2 * rng.weibull(2, 40), np.full(60, 50)])
    data, family = ld.LifetimeData(times, times < 50), "cure(mixture(weibull, weibull))"
    best, posterior = ld.mle(family, data), fit(family, data)
    for name, true in {"scale_1": 2, "scale_2": 20}.items():
        assert abs(best.params[name] - true) < 4 * best.se[name]
    assert posterior.ok
    assert (posterior.idata.posterior["scale_1"] < posterior.idata.posterior["scale_2"]).all()


def test_a_wrapped_mixture_has_a_scale_only_if_each_component_has():
    assert not cure(mixture("weibull", "lindley")).has_scale


@pytest.mark.parametrize("start", [3, 30, 3000])
def test_an_interval_on_a_plateau_keeps_its_digits(start):
    data = ld.LifetimeData.intervals([start], [2 * start])
    with mp.workdps(60):
        mass = mp.ncdf(-mp.log(start) / 0.5) - mp.ncdf(-mp.log(2 * start) / 0.5)
    for name, params in {
        "cure(lognormal)": (0, 0.5, 0.3),
        "mixture(lognormal, lognormal)": (0, 0.5, 40, 0.5, 0.3),
    }.items():
        found = pointwise(ld.families.get(name), data, params).item()
        assert found == pytest.approx(float(mp.log(0.3 * mass)), rel=1e-12)
