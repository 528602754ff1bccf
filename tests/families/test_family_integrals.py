"""Integrals of hard shapes, mixtures and competing risks, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import lifedist_pymc as ld

pytestmark = pytest.mark.filterwarnings("error")


def test_moments_of_many_parameter_sets_at_once():
    shape, scale = np.geomspace(0.05, 3000, 200)[:, None], np.array([1e-9, 1, 1e12])
    d = ld.Weibull.freeze(shape, scale)
    assert_allclose(d.mean(), scale * special.gamma(1 + 1 / shape), rtol=1e-9)
    assert_allclose(d.moment(-0.04), scale**-0.04 * special.gamma(1 - 0.04 / shape), rtol=1e-9)
    assert_allclose(d.rmst(scale), d.mean() * special.gammainc(1 / shape, 1), rtol=1e-9)


def test_moments_at_the_edge_of_existence():
    shape = np.array([0.5, 1, 1.0001, 1.01, 2, 2.5])
    d = ld.Lomax.freeze(shape, 3)
    assert_allclose(d.mean(), [np.inf, np.inf, *(3 / (shape[2:] - 1))], rtol=1e-8)
    assert_allclose(d.var(), [np.inf] * 5 + [20], rtol=1e-8)
    assert_allclose(d.mean_residual_life(1e6), d.mean() * (1 + 1e6 / 3), rtol=1e-8)
    assert ld.Exponential.freeze(2).moment(-1) == np.inf
    assert_allclose(ld.LogNormal.freeze(0, [8, 20]).mean(), np.exp([32, 200]), rtol=1e-8)
    assert_allclose(ld.Kumaraswamy.freeze(3, 0.2).moment(-2), 0.2 * special.beta(1 / 3, 0.2))


def test_mean_residual_life_long_after_the_survival_underflows():
    age = np.array([0, 5, 1e3, 1e6, 1e9, 1e15])
    assert_allclose(ld.Gamma2.freeze(1).mean_residual_life(age), (2 + age) / (1 + age), rtol=1e-6)
    assert np.isnan(ld.Kumaraswamy.freeze(2, 2).mean_residual_life(1))


def test_kurtosis_is_the_excess():
    assert_allclose(ld.Gamma.freeze([0.2, 4, 900], 3).kurtosis(), 6 / np.array([0.2, 4, 900]), 1e-6)


def test_a_mixture_with_a_narrow_distant_component():
    sigma, weight = np.array([1e-4, 0.01, 0.5]), np.array([[1e-3], [0.5], [0.999]])
    d = ld.families.mixture("exponential", "lognormal").freeze(1, 9, sigma, weight)
    assert_allclose(d.mean(), weight + (1 - weight) * np.exp(9 + sigma**2 / 2), rtol=1e-8)


def test_ordering_a_mixture_keeps_the_distribution():
    family = ld.families.mixture("exponential", "exponential", "exponential")
    params = [np.array(pair) for pair in ([1.0, 9], [5.0, 2], [3.0, 4], [0.2, 0.7], [0.4, 0.1])]
    ordered = family.components.in_order(params)
    assert_allclose(ordered[:3], [[5, 9], [3, 4], [1, 2]])
    assert_allclose(family.freeze(*ordered).pdf(0.3), family.freeze(*params).pdf(0.3))


@pytest.mark.parametrize("shape", [0.01, 0.5, 3, 200])
def test_incidence_under_proportional_hazards(shape):
    risks = ld.competing_risks(["weibull", "weibull"], shared="shape")
    d, x = risks.freeze(shape, 2, 2 * 9 ** (1 / shape)), np.array([0, 1e-3, 1.9, 2.1, 50, np.inf])
    assert_allclose(d.cumulative_incidence(x, 1), 0.9 * d.cdf(x), rtol=1e-8, atol=1e-300)
    assert_allclose(d.cause_probability(2), 0.1, rtol=1e-8)


def test_incidence_against_scipy():
    wear, shock = stats.weibull_min(6, scale=5), stats.gamma(0.6, scale=20)
    d = ld.competing_risks({"wear": "weibull", "shock": "gamma"}).freeze(6, 5, 0.6, 0.05)
    for cause, own, other in (("wear", wear, shock), ("shock", shock, wear)):
        for x in (0.1, 4.0, 30.0):
            expected = integrate.tanhsinh(lambda t, f=own, g=other: f.pdf(t) * g.sf(t), 0, x)
            assert_allclose(d.cumulative_incidence(x, cause), expected.integral, rtol=1e-8)
        assert_allclose(d.cause_hazard(4, cause), own.pdf(4) / own.sf(4))
    times, causes = d.simulate(20_000, random_state=1)
    share = np.mean((causes == "wear") & (times < 4))
    assert_allclose(share, d.cumulative_incidence(4, "wear"), atol=0.008)


@pytest.mark.parametrize(
    ("causes", "params"),
    [
        (["exp_kumaraswamy", "exp_kumaraswamy"], (0.5, 0.1, 2, 0.5, 0.1, 3)),
        (["kumaraswamy", "exponential"], (2, 3, 1)),
        (["cure(weibull)", "gompertz"], (2, 1, 0.3, -1, 0.5)),
        (["mixture(exponential, lognormal)", "lomax"], (1, 0.3, 1e-4, 0.9, 0.2, 1)),
    ],
)
def test_incidences_add_up_to_the_cdf(causes, params):
    d, x = ld.competing_risks(causes).freeze(*params), np.array([0.5, 1, 3, np.inf])
    assert_allclose(d.cumulative_incidence(x, 1) + d.cumulative_incidence(x, 2), d.cdf(x), 1e-6)
