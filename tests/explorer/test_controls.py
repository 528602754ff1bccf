import numpy as np
import pytest
from scipy import stats

from lifedist_pymc import Parameter
from lifedist_pymc.explorer.controls import PriorControls
from lifedist_pymc.priors.prior import Standard

POSITIVE, SHARE, REAL = Parameter(), Parameter(0, 1), Parameter(-np.inf, np.inf)
SCIPY = {
    "Gamma": lambda a, b: stats.gamma(a, scale=1 / b),
    "InverseGamma": lambda a, b: stats.invgamma(a, scale=b),
    "LogNormal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
    "Exponential": lambda rate: stats.expon(scale=1 / rate),
    "HalfNormal": lambda sigma: stats.halfnorm(scale=sigma),
    "Uniform": lambda a, b: stats.uniform(a, b - a),
    "Normal": stats.norm,
    "Beta": stats.beta,
}
PROPER = [
    (POSITIVE, Standard("Gamma", (30, 1e-3))),
    (POSITIVE, Standard("Uniform", (0, 10))),
    (POSITIVE, Standard("Uniform", (1000, 1001))),
    (SHARE, Standard("Beta", (200, 3))),
    (REAL, Standard("Normal", (-500, 0.1))),
]
AWKWARD = [
    (POSITIVE, Standard("Gamma", (0.001, 0.001))),
    (POSITIVE, Standard("LogNormal", (-50, 30))),
    (POSITIVE, Standard("Jeffreys")),
    (POSITIVE, 1e-9),
    (SHARE, 0.999),
    (REAL, 0.0),
    (Parameter(1, np.inf), 3.0),
    (Parameter(-1, 1), Standard("Uniform", (-1, 1))),
]


def row_for(spec, prior):
    row = PriorControls("x", spec, 2.0, lambda: None)
    row.show(prior)
    return row


def scipy_form(prior):
    return SCIPY[prior.name](*prior.values)


@pytest.mark.parametrize(("spec", "prior"), PROPER)
def test_another_kind_matches_the_last_prior(spec, prior):
    row, (low, middle, high) = row_for(spec, prior), scipy_form(prior).ppf([0.05, 0.5, 0.95])
    for kind in set(row.kind.options) - {"Jeffreys"}:
        row.kind.value = kind
        new = row.prior()
        if kind in ("fixed", "Exponential", "HalfNormal"):
            found = new if kind == "fixed" else scipy_form(new).median()
            assert found == pytest.approx(middle, 0.01)
        else:
            ends = scipy_form(new).ppf([0.05, 0.95])
            assert ends == pytest.approx([low, high], abs=0.03 * (high - low)), kind
    row.kind.value = prior.name
    assert row.prior() == prior


@pytest.mark.parametrize(("spec", "prior"), PROPER + AWKWARD)
def test_no_slider_leads_to_an_invalid_prior(spec, prior):
    for kind in row_for(spec, prior).kind.options:
        row = row_for(spec, prior)
        row.kind.value = kind
        for which, place in [(0, 200), (1, 0), (0, 0), (1, 200), (0, 199), (1, 1)]:
            if row.sliders[which].layout.display is None:
                row.sliders[which].value = place
            new = row.prior()
            if kind == "fixed":
                assert spec.lower < new < spec.upper
            else:
                assert spec.lower <= new.support[0] < new.support[1] <= spec.upper


def test_a_uniforms_end_slides_over_decades():
    row, ends = row_for(POSITIVE, Standard("Uniform", (0, 10))), []
    for place in (0, 200):
        row.sliders[1].value = place
        ends.append(row.prior().values[1])
    assert ends == [0.1, 1000]


@pytest.mark.parametrize(
    ("spec", "ends"), [(POSITIVE, (2000, 9000)), (SHARE, (0.9, 0.999)), (REAL, (-3, 1))]
)
def test_a_prior_by_its_interval(spec, ends):
    row = row_for(spec, 0.5)
    row.kind.value = "90% between"
    row.boxes[0].value, row.boxes[1].value = ends
    assert scipy_form(row.prior()).cdf(ends) == pytest.approx([0.05, 0.95], abs=1e-3)


def test_hyperparameters_are_named_in_words():
    row = row_for(POSITIVE, Standard("Gamma", (2, 3)))
    assert [box.description for box in row.boxes] == ["shape", "rate"]
