"""More than ten parameters. A piecewise constant hazard has every answer in closed form."""

import numpy as np
import preliz as pz
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from support import LEVELS, assert_quantiles_within_mc_error, fit, mle

import lifedist_pymc as ld
from lifedist_pymc.inference.methods import nuts
from lifedist_pymc.inference.survey import survey

STARTS = np.arange(12) / 4
WIDTHS = np.append(np.diff(STARTS), 100.0)
NAMES = [f"rate_{k}" for k in range(12)]


def cumhazard(x, *rates):
    return sum(
        rate * ld.math.where(x > start, ld.math.where(x > start + width, width, x - start), 0.0)
        for rate, start, width in zip(rates, STARTS, WIDTHS, strict=True)
    )


PIECES = ld.Family("pieces", dict.fromkeys(NAMES, (0, np.inf)), cumhazard=cumhazard)
LIVES = 2 * np.random.default_rng(1).weibull(1.2, 500)
DATA = ld.LifetimeData(np.minimum(LIVES, 3), LIVES < 3)
FAILURES = np.bincount(np.searchsorted(STARTS, LIVES[LIVES < 3]) - 1)
EXPOSURE = (DATA.time[:, None] - STARTS).clip(0, WIDTHS).sum(axis=0)
PRIORS = dict.fromkeys(NAMES, pz.Gamma(2, 3))


def assert_gamma(result, shape, rate):
    for name, a, b in zip(NAMES, shape, rate, strict=True):
        true = {key: stats.gamma(a, scale=1 / b).ppf(level) for key, level in LEVELS.items()}
        assert_quantiles_within_mc_error(result.idata.posterior[name].to_numpy(), true)


def test_the_posterior_and_its_evidence(tmp_path):
    result, shape, rate = fit(PIECES, DATA, PRIORS), 2 + FAILURES, 3 + EXPOSURE
    assert result.ok
    assert set(result.checks) == {"starts", "chains", "importance_sampling", "priors"}
    assert "importance_sampling" in repr(result)
    assert_gamma(result, shape, rate)
    evidence = (2 * np.log(3) + special.gammaln(shape) - shape * np.log(rate)).sum()
    assert result.log_evidence == pytest.approx(evidence, abs=0.03)
    result.save(tmp_path / "fit.nc")
    loaded = ld.load(tmp_path / "fit.nc", family=PIECES)
    assert loaded.predict("reliability", 1).equals(result.predict("reliability", 1))


def test_wrong_draws_are_caught_by_importance_sampling(monkeypatch):
    def shifted(*args, **options):
        z, statistics = run_chains(*args, **options)
        return z + 0.7, statistics

    run_chains = nuts.run_chains
    monkeypatch.setattr(nuts, "run_chains", shifted)
    monkeypatch.setattr(nuts, "with_jumps", lambda survey, sample, rng: sample)
    assert "audit_failed" in [f.code for f in fit(PIECES, DATA, PRIORS, draws=500).findings]


def test_improper_priors_are_followed_outwards():
    priors = dict.fromkeys(NAMES, ld.priors.jeffreys())
    result = fit(PIECES, DATA, priors)
    assert "tails" in result.checks
    assert_gamma(result, FAILURES, EXPOSURE)
    no_late_failure = ld.LifetimeData(DATA.time, STARTS[-1] > LIVES)
    with pytest.raises(ld.EstimationError, match="improper.*rate_11"):
        fit(PIECES, no_late_failure, priors)


def test_a_heavy_tail_is_seen_in_the_draws():
    early = ld.LifetimeData(np.minimum(LIVES, STARTS[-1]), STARTS[-1] > LIVES)
    result = fit(PIECES, early, PRIORS | {"rate_11": pz.InverseGamma(1, 1)})
    assert any(f.code == "unreliable_moments" and "rate_11" in f.text for f in result.findings)


def test_maximum_likelihood():
    result, rates = ld.mle(PIECES, DATA), FAILURES / EXPOSURE
    assert_allclose(list(result.params.values()), rates, rtol=1e-6)
    assert_allclose(list(result.se.values()), rates / np.sqrt(FAILURES), rtol=1e-5)
    ends = result.summary(interval="profile")[["lower", "upper"]].to_numpy() / rates[:, None]
    assert_allclose(
        2 * FAILURES[:, None] * (ends - 1 - np.log(ends)), stats.chi2(1).ppf(0.95), rtol=1e-3
    )


def test_a_piece_with_no_failure_is_an_edge():
    result = mle(PIECES, ld.LifetimeData(DATA.time, STARTS[-1] > LIVES))
    assert result.boundary == {"rate_11": 0}
    assert result.params["rate_3"] == pytest.approx(FAILURES[3] / EXPOSURE[3], rel=1e-5)


def test_the_bootstrap_refits_each_data_set():
    with pytest.warns(ld.TrustWarning, match="'bootstrap' interval"):
        table = ld.mle(PIECES, DATA).summary(0.8, "bootstrap", replicates=19)
    widths = (table["upper"] - table["lower"]) / (2 * stats.norm.ppf(0.9) * table["se"])
    assert widths.mean() == pytest.approx(1, abs=0.25)


def test_units_are_found_among_many_parameters():
    specs = {f"{name}_{k}": (0, np.inf) for k in range(6) for name in ("shape", "scale")}
    family = ld.Family(
        "sum",
        specs,
        cumhazard=lambda x, *p: sum((x / s) ** k for k, s in zip(p[::2], p[1::2], strict=True)),
    )
    assert [spec.time for spec in family.specs.values()] == [0, 1] * 6
    assert not PIECES.has_scale


@pytest.mark.parametrize(
    ("family", "data", "method"), [(PIECES, DATA, "nuts"), ("weibull", "kevlar", "laplace")]
)
def test_audit_false_lays_no_nodes(family, data, method, monkeypatch):
    monkeypatch.setattr(survey.Refinement, "refined", None)
    assert not {"integral", "importance_sampling"} & set(
        fit(family, data, method=method, audit=False).checks
    )


def test_the_evidence_of_an_unaudited_fit_is_found_on_demand():
    unaudited = fit("exponential", [1, 2], {"rate": pz.Gamma(2, 3)}, audit=False)
    assert unaudited.log_evidence == pytest.approx(np.log(9 * 6 / 6**4), abs=1e-3)
