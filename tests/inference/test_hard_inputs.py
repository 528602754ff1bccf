"""Inputs on which other lifetime tools have failed.

The cases that concern a distribution alone are in tests/families.
"""

import numpy as np
import pandas as pd
import preliz as pz
import pytest
from support import fit, mle, reference

import lifedist_pymc as ld

CASES = {case["id"]: case for case in reference("hard_inputs")}


def case(name):
    given = CASES[name]["input"]
    return ld.LifetimeData(given["time"], given["event"], given.get("count")), CASES[name]["values"]


def assert_matches(result, values):
    found = result.params | {"loglik": result.loglik}
    for name, value in values.items():
        assert found[name] == pytest.approx(value, rel=2e-5), name


def only(values, *names):
    return {name: values[name] for name in names}


def test_only_event_is_last():
    data, values = case("only_event_is_last")
    with pytest.raises(ld.EstimationError, match="No finite.*shape grows without limit"):
        ld.mle("weibull", data)
    for shape, loglik in values["profile_loglik_by_shape"].items():
        held = ld.mle("weibull", data, fixed={"shape": float(shape)})
        assert held.loglik == pytest.approx(loglik, abs=1e-5)
    assert_matches(ld.mle("exponential", data), {"rate": values["exponential_rate"]})
    posterior = fit("weibull", data, method="quadrature")
    assert any("depends on the prior" in note and "shape" in note for note in posterior.notes)
    with pytest.raises(ld.EstimationError, match="improper.*shape"):
        fit("weibull", data, {"shape": ld.priors.jeffreys()})


@pytest.mark.parametrize("family", ["weibull", "gamma", "lognormal", "log_logistic"])
def test_all_tied(family):
    data, values = case("all_tied")
    with pytest.raises(ld.EstimationError, match=r"failing at one time \(10\)"):
        ld.mle(family, data)
    assert_matches(ld.mle("exponential", data), {"rate": values["exponential_rate"]})


def test_intervals_over_decades():
    given, values = (CASES["intervals_over_decades"][key] for key in ("input", "values"))
    data = ld.LifetimeData.intervals(given["lower"], given["upper"])
    assert_matches(ld.mle("weibull", data), values)
    with pytest.raises(ld.EstimationError, match="No finite"):
        ld.mle("weibull", ld.LifetimeData.intervals(**given["second_input"]))


def test_ties_break_mixture_and_fit_all():
    data, values = case("ties_break_mixture_and_fit_all")
    assert_matches(ld.mle("weibull", data), values["single_weibull"])
    mixture, risks = ld.families.mixture("weibull", "weibull"), ld.competing_risks(["weibull"] * 2)
    table = ld.compare(data, [*ld.families.names(), mixture, risks])
    assert "outside the support" in table.loc["kumaraswamy", "note"]
    assert (table["loglik"].notna() | (table["note"] != "")).all()
    assert table.index[0] not in (mixture.name, risks.name)
    # A spike on the tied times would have a far higher likelihood than any smooth fit.
    assert table["loglik"].max() < values["single_weibull"]["loglik"] + 10


def test_cure_fraction_wrong_optimum():
    data, values = case("cure_fraction_wrong_optimum")
    assert_matches(
        ld.mle(ld.families.cure("weibull"), data),
        only(values, "shape", "scale", "susceptible", "loglik"),
    )


def test_gompertz_large_times():
    data, values = case("gompertz_large_times")
    result = ld.mle("gompertz", data)
    assert_matches(result, only(values, "shape", "rate", "loglik"))
    interval = result.summary(interval="profile").loc["shape", ["lower", "upper"]]
    np.testing.assert_allclose(interval, values["shape_profile_ci95"], rtol=1e-4)
    # With theta at 1 this is the Gompertz with a positive shape.
    positive = mle("gamma_gompertz", data, fixed={"theta": 1})
    assert positive.boundary == {"alpha": 0}
    limit = values["exponential_limit"]
    assert_matches(positive, {"lam": limit["rate"], "loglik": limit["loglik"]})


def test_density_at_zero():
    with pytest.raises(ld.DataError, match="row 1"):
        ld.mle("weibull", [0, 1, 2])
    result = ld.mle("weibull", ld.LifetimeData.intervals([0, 1, 2, 4], [1, 2, 4, 5]))
    assert result.predict("reliability", 0).iloc[0].tolist() == [1, 1, 1]


ENTRY_POINTS = {
    "mle": lambda times: ld.mle("weibull", times),
    "fit": lambda times: ld.fit("weibull", times),
    "build_model": lambda times: ld.build_model("weibull", times),
    "observe": lambda times: ld.observe("x", "exponential", times, rate=1),
    "compare": ld.compare,
    "LifetimeData": ld.LifetimeData,
    "read_data": lambda times: ld.read_data(pd.DataFrame({"time": times, "event": 1})),
}


@pytest.mark.parametrize("entry", ENTRY_POINTS)
@pytest.mark.parametrize("bad", [CASES["negative_time"]["input"]["time"][0], np.nan, np.inf, 0])
def test_negative_time_and_its_kin(entry, bad):
    with pytest.raises(ld.DataError, match="row 1"):
        ENTRY_POINTS[entry]([bad, 2, 3])


@pytest.mark.parametrize("entry", [ld.mle, ld.fit, ld.build_model])
def test_data_outside_the_support(entry):
    with pytest.raises(ld.DataError, match="row 2.*support"):
        entry("exp_kumaraswamy", [0.5, 1.5, 0.2])


def test_pickle_fitted_model_values():
    # Saving and loading in a new process is in tests/results/test_saving.py.
    data, values = case("pickle_fitted_model")
    assert_matches(ld.mle("weibull", data), values["weibull"])


@pytest.mark.parametrize("method", ["conjugate", "quadrature", "nuts"])
def test_all_censored(method):
    data, values = case("all_censored")
    with pytest.raises(ld.EstimationError, match="No finite.*No unit failed"):
        ld.mle("weibull", data)
    with pytest.warns(ld.TrustWarning, match="No unit failed, so rate has no estimate"):
        ld.mle("exponential", data)
    shape, rate = values["exponential_rate_posterior_gamma"].values()
    result = fit("exponential", data, {"rate": pz.Gamma(2, 100)}, method)
    row = result.summary().loc["rate"]
    assert result.ok
    assert row["mean"] == pytest.approx(shape / rate, rel=1e-6, abs=4 * row["mcse"])
    with pytest.raises(ld.EstimationError, match="improper"):
        fit("exponential", data, "jeffreys", method)


def test_all_censored_weibull_has_a_posterior():
    result = fit("weibull", case("all_censored")[0])
    assert result.ok
    assert result.summary().loc["scale", "median"] > 52
