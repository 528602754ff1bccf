"""P(X > Y) and averages over families, against closed forms and ArviZ."""

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats
from support import fit, mle

import lifedist_pymc as ld

NEW, OLD = np.array([4.0, 5, 9, 14, 2, 7]), np.array([1.0, 2, 3, 0.5])
# For two exponentials, the ratio of the rates over that of their estimates has an F distribution.
ODDS = NEW.mean() / OLD.mean() * stats.f(2 * len(OLD), 2 * len(NEW)).ppf([0.025, 0.975])


@pytest.mark.parametrize("kinds", ["ml ml", "bayes bayes", "ml bayes"])
def test_the_interval_for_two_exponentials_is_the_exact_one(kinds):
    first, second = (
        mle("exponential", x) if kind == "ml" else fit("exponential", x, "jeffreys", "conjugate")
        for kind, x in zip(kinds.split(), (NEW, OLD), strict=True)
    )
    _, *ends = first.outlasts(second).iloc[0]
    assert ends == pytest.approx(ODDS / (1 + ODDS), abs=0.015 if kinds == "bayes bayes" else 0.004)


def test_a_tiny_chance_keeps_its_digits():
    rng = np.random.default_rng(0)
    stress, strength = (mle("lognormal", rng.lognormal(m, s, 30)) for m, s in ((0, 0.3), (2, 0.02)))
    (a, b), (c, d) = stress.params.values(), strength.params.values()
    estimate, lower, upper = stress.outlasts(strength).iloc[0]
    assert estimate == pytest.approx(special.ndtr((a - c) / np.hypot(b, d)), rel=1e-5, abs=0)
    assert 0 < lower < estimate < upper < 1e-4


def test_units_that_never_fail_outlast_those_that_do():
    cured = mle("cure(exponential)", ld.LifetimeData([1, 2, 3, 50], [1, 1, 1, 0], [1, 1, 1, 3]))
    (rate, share), other = cured.params.values(), mle("exponential", OLD)
    race = other.params["rate"] / (other.params["rate"] + rate)
    assert cured.outlasts(other)["estimate"].item() == pytest.approx(1 - share + share * race)


def test_two_arms_of_one_fit():
    """Under proportional hazards the chance is the logistic function of the coefficient."""
    result = mle("gompertz", "lung", {"shape": 0.0015}, formula="sex", effect="hazard")
    found = result.outlasts(result, newdata={"sex": "female"}, other_newdata={"sex": "male"})
    right = special.expit(result.predict("sex[T.male]").to_numpy())
    assert found.to_numpy() == pytest.approx(right, rel=1e-4)


def test_fits_in_different_units_are_refused():
    with pytest.raises(ValueError, match="in hours and the other in days"):
        mle("weibull", "fans").outlasts(mle("weibull", "lung"))


@pytest.fixture(scope="module")
def kevlar():
    return ld.average("kevlar", ["weibull", "log_logistic", "gompertz"], "quadrature", seed=1)


def test_the_weights_are_those_of_exact_leave_one_out(kevlar):
    densities = []
    for own in kevlar.fits.values():
        logged = [k for k, spec in own.family.specs.items() if spec.lower == 0]
        draws = {k: x.to_numpy() for k, x in own.idata.posterior.items()}
        lines = [np.log(x) if k in logged else x for k, x in draws.items()]
        grid = np.meshgrid(*(x.mean() + x.std() * np.linspace(-14, 14, 200) for x in lines))
        pairs = zip(draws, np.reshape(grid, (2, -1, 1)), strict=True)
        values = {k: np.exp(u) if k in logged else u for k, u in pairs}
        terms = own.family.freeze(**values).logpdf(own.data.time)
        whole = terms.sum(axis=1, keepdims=True)
        whole += sum(own.priors[k].logpdf(x) for k, x in values.items())
        whole += sum(np.log(values[k]) for k in logged)
        densities.append(
            np.exp(special.logsumexp(whole) - special.logsumexp(whole - terms, axis=0))
        )
    best = optimize.minimize(lambda z: -np.log(special.softmax(z) @ densities).sum(), np.zeros(3))
    assert kevlar.ok and (kevlar.weights > 0.1).sum() > 1
    assert kevlar.weights.to_numpy() == pytest.approx(special.softmax(best.x), abs=0.01)


def test_the_estimate_is_the_mixtures_and_the_interval_covers_each_family(kevlar):
    table = kevlar.predict("reliability", 3)
    estimate, *ends = table.iloc[0]
    median = kevlar.predict("reliability", 3, loss="absolute")["estimate"].item()
    draws = {
        name: f.family.freeze(**{k: x.to_numpy() for k, x in f.idata.posterior.items()}).sf(3)
        for name, f in kevlar.fits.items()
    }
    assert not table.attrs["notes"]
    assert estimate == pytest.approx(
        sum(kevlar.weights[k] * x.mean() for k, x in draws.items()), abs=0.002
    )
    below = sum(kevlar.weights[k] * np.mean(x < median) for k, x in draws.items())
    assert below == pytest.approx(0.5, abs=0.02)
    lower, upper = np.transpose([[np.mean(x < end) for end in ends] for x in draws.values()])
    assert [lower.max(), upper.min()] == pytest.approx([0.025, 0.975], abs=0.01)


@pytest.mark.parametrize("method", ["quadrature", "mle"])
def test_where_equal_fits_disagree_the_interval_spans_them(method):
    seeded = {} if method == "mle" else {"seed": 1}
    both = ld.average("fans", ["weibull", "lognormal"], method, **seeded)
    assert both.ok and "Families that fit equally well disagree" in both.notes[-1]
    assert not both.predict("B10").attrs["notes"]
    for ask in (lambda r: r.predict("reliability", 1e5), lambda r: r.forecast(1e5)):
        table, own = ask(both), [ask(f) for f in both.fits.values()]
        assert "weibull gives" in table.attrs["notes"][0]
        assert table["lower"].item() == pytest.approx(min(t["lower"].item() for t in own), abs=2e-3)
        assert table["upper"].item() == pytest.approx(max(t["upper"].item() for t in own), abs=2e-3)


def test_a_family_that_cannot_be_fitted_or_trusted_is_named():
    both = ld.average("fans", ["weibull", "kumaraswamy"], "mle")
    assert both.weights.to_dict() == {"weibull": 1.0} and "kumaraswamy is left out" in both.notes[0]
    with pytest.warns(ld.TrustWarning, match="lomax has a weight of 1, and is not ok"):
        assert not ld.average("carbon_fibre", ["lomax"], "mle").ok
    with pytest.raises(ValueError, match="cannot be averaged"):
        both.predict("shape")


def test_an_average_of_regressions():
    both = ld.average("veteran", ["weibull", "log_logistic"], "mle", formula="karno")
    (a, b, slope), (c, d, other) = (f.params.values() for f in both.fits.values())
    each = (
        stats.weibull_min(a, scale=b * np.exp(60 * slope)),
        stats.fisk(c, scale=d * np.exp(60 * other)),
    )
    right = both.weights @ np.array([integrate.quad(x.sf, 0, 100)[0] for x in each])
    assert both.predict("rmst", 100, newdata={"karno": 60})["estimate"].item() == pytest.approx(
        right
    )
