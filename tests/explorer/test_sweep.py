import numpy as np
import preliz as pz
import pytest
from scipy import optimize, stats

import lifedist_pymc as ld


def exponential(prior, method="conjugate"):
    """Three failures in a total time of 6, so Gamma(a, b) becomes Gamma(a + 3, b + 6)."""
    return ld.fit("exponential", [1, 2, 3], {"rate": prior}, method, seed=1)


def test_against_the_conjugate_posterior():
    fit, shapes = exponential(pz.Gamma(1, 4)), np.array([1.0, 4, 16])
    table = ld.sweep(fit, "rate", "shape", shapes[::-1], "reliability", 1, threshold=0.5)
    assert table["estimate"].to_numpy() == pytest.approx((10 / 11) ** (shapes + 3), 1e-4)
    rates = stats.gamma.ppf(0.975, shapes + 3) / 10
    assert table["lower"].to_numpy() == pytest.approx(np.exp(-rates), 1e-3)
    assert table["ok"].all()
    assert table["above"].tolist() == [True, True, False]
    assert table.attrs["tipping_points"] == pytest.approx([np.log(2) / np.log(1.1) - 3], 1e-4)


@pytest.mark.parametrize(("method", "error"), [("conjugate", 1e-3), ("quadrature", 5e-3)])
def test_where_a_one_sided_bound_tips(method, error):
    fit, bound = exponential(pz.Gamma(2, 1), method), {"prob": 0.9, "bound": "lower"}
    table = ld.sweep(fit, "rate", "beta", [1, 100], "B10", threshold=0.5, on="lower", **bound)
    right = optimize.brentq(lambda b: -np.log(0.9) * (b + 6) / stats.gamma.ppf(0.9, 5) - 0.5, 1, 99)
    assert table.attrs["tipping_points"] == pytest.approx([right], error)


def test_a_conclusion_that_does_not_tip():
    fit = exponential(pz.Gamma(1, 4))
    attrs = ld.sweep(fit, "rate", "beta", [1, 9], "rate", threshold=5, on="upper").attrs
    assert attrs["tipping_points"] == []
    assert "does not tip" in attrs["conclusion"]


def test_a_fixed_value_and_a_prior_of_another_library():
    fit = ld.fit("weibull", [1, 2, 3], {"shape": 1, "scale": ld.priors.jeffreys()}, "quadrature")
    found = ld.sweep(fit, "shape", "value", [1, 2], "reliability", 1)["estimate"]
    assert found.tolist() == pytest.approx([(6 / 7) ** 3, (14 / 15) ** 3], 1e-3)
    cut = exponential(pz.Truncated(pz.Gamma(1, 4), 0, 50), "quadrature")
    found = ld.sweep(cut, "rate", "alpha", [2, 5], "rate")["estimate"]
    assert found.tolist() == pytest.approx([0.5, 0.8], 1e-3)


def test_a_regressions_default_stays_in_its_own_terms():
    fit = ld.fit("exponential", "lung", formula="age", method="quadrature", seed=1)
    table = ld.sweep(fit, "rate", "sigma", [fit.priors["rate"].values[1]], "age")
    assert table["estimate"].item() == fit.predict("age")["estimate"].item()
    assert "default" in table.attrs["notes"][0]


def test_fits_that_are_not_ok_spoil_the_conclusion():
    with pytest.warns(ld.TrustWarning):
        fit = ld.fit("exponential", [1], {"rate": pz.Gamma(0.1, 1)}, "laplace", seed=1)
    with pytest.warns(ld.TrustWarning, match="At alpha = 0.1"):
        table = ld.sweep(fit, "rate", "alpha", [0.1, 900], "rate", threshold=1e4)
    assert table["ok"].tolist() == [False, True]
    assert "cannot be trusted" in table.attrs["conclusion"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("rate", "mu", [1], "mean"), "Choose from alpha, beta"),
        (("B10", "mu", [1], "mean"), "no prior on B10"),
        (("rate", "beta", [], "mean"), "finite numbers"),
        (("rate", "beta", [1, -1], "mean"), "must be positive"),
        (("rate", "beta", [1], "reliability", [1, 2]), "one number"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        ld.sweep(exponential(pz.Gamma(1, 4)), *arguments)


def test_compare_priors():
    priors = {"flat": "jeffreys", "firm": {"rate": pz.Gamma(10, 5)}}
    table, figure = ld.compare_priors("exponential", [1, 2, 3], priors, method="conjugate")
    assert table["mean"].to_dict() == pytest.approx(
        {("flat", "rate"): 0.5, ("firm", "rate"): 13 / 11}
    )
    assert len(figure.axes) == 1
