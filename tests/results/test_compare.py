import arviz as az
import numpy as np
import pytest
from support import POSTERIORS, fit, mle, own_data, reference, rows_of_kind

import lifedist_pymc as ld


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dataset", sorted({row["dataset"] for row in reference("mle")}))
def test_the_whole_zoo_and_no_family_below_one_it_contains(dataset):
    table = ld.compare(dataset)
    assert set(ld.families.names()) - set(table.index) == {"loglog", "weibull_extension"}
    assert table["depends_on_unit"][["xgamma", "weibull"]].tolist() == [True, False]
    assert len(table) >= 40
    failed = table[table["loglik"].isna()]
    assert sorted(failed.index) == ["exp_kumaraswamy", "kumaraswamy"]
    assert failed["note"].str.contains("outside the support").all()
    assert list(table.index[-2:]) == list(failed.index)
    assert table["aic"].dropna().round(6).is_monotonic_increasing
    for name in table.index:
        for special in ld.families.get(name).contains:
            inner = ld.families.get(special.family).name
            if name not in failed.index:
                smaller = (
                    table.loc[inner, "loglik"]
                    if inner in table.index
                    else mle(special.family, dataset).loglik
                )
                assert table.loc[name, "loglik"] > smaller - 1e-3, (name, inner)
    for row in reference("mle"):
        if row["dataset"] == dataset:
            assert table.loc[row["family"], "loglik"] == pytest.approx(row["loglik"], abs=1e-3)


def test_ranking_by_another_score_with_bootstrap_p_values():
    table = ld.compare("bladder_cancer", ["lfr1", "glfr", "glfr1"], by="ks", replicates=99)
    assert list(table.index) == ["glfr1", "glfr", "lfr1"]
    assert table.loc["lfr1", "ks_p_bootstrap"] == 0.01


@pytest.mark.parametrize("method", ["quadrature", "nuts"])
def test_bayesian_ranking(method):
    families = ["gompertz_extension", "exp_log_logistic", "kumaraswamy"]
    table = ld.compare("carbon_fibre", families, method, priors=None, by="log_evidence")
    assert list(table.index) == families
    best = table.iloc[0]
    assert best["log_evidence"] == pytest.approx(POSTERIORS[0]["log_evidence"], abs=0.01)
    # LOO costs about one unit a parameter, as AIC does.
    assert best["elpd_loo"] == pytest.approx(-141.9 - 2.3, abs=0.5)
    assert best["pareto_k"] < 0.7
    assert "outside the support" in table.iloc[2]["note"]


def test_a_broken_family_gets_a_row_and_the_rest_finish():
    broken = ld.Family("broken", {"rate": (0, np.inf)}, cumhazard=lambda x, rate: rate / x)
    table = ld.compare("kevlar", [broken, "weibull"])
    assert list(table.index) == ["weibull", "broken"]
    assert "broken" in table.loc["broken", "note"]


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"families": ["weibul"]}, ValueError, "Did you mean"),
        ({"families": []}, ValueError, "no families"),
        ({"by": "waic"}, ValueError, "aic, aicc"),
        ({"draws": 10}, TypeError, "Bayesian method"),
        ({"replicates": 3}, ValueError, "replicates"),
        ({"method": "nuts", "thin": 2}, TypeError, "no option thin"),
        ({"by": "ad", "families": "weibull"}, ValueError, "does not apply"),
        ({"families": ["weibull", ld.competing_risks(["weibull"] * 2)]}, ValueError, "one kind"),
    ],
)
def test_bad_requests(arguments, error, message):
    data = ld.LifetimeData([1, 2, 3, 5], [1, 1, 1, 0], cause=[1, 2, 1, None])
    with pytest.raises(error, match=message):
        ld.compare(data, **arguments)


@pytest.mark.parametrize("method", ["quadrature", "nuts"])
def test_loo_by_rows_is_arviz_loo_by_units(method):
    data = rows_of_kind("count")
    row = ld.compare(data, "weibull", method, seed=1).iloc[0]
    loo = az.loo(fit("weibull", data, method=method).idata, reff=None if method == "nuts" else 1)
    found = row[["elpd_loo", "se", "p_loo", "pareto_k"]].tolist()
    assert found == pytest.approx([loo.elpd, loo.se, loo.p, float(loo.pareto_k.max())])


def test_a_bayesian_ranking_never_lays_out_the_units():
    data = own_data("many_units_in_few_rows")
    best = ld.mle("weibull", data)
    assert list(best.params.values()) == pytest.approx([1.184817, 1.643031], rel=1e-6)
    assert best.loglik == pytest.approx(-186163.0902, abs=1e-4)
    row = ld.compare(data, "weibull", "nuts").iloc[0]
    assert row["elpd_loo"] == pytest.approx(best.loglik - 2, abs=0.5)
    # A draw for each of these units would take 4,000 GB.
    many = ld.LifetimeData(data.time, count=1000 * data.count)
    assert ld.compare(many, "weibull", "quadrature")["ok"].item()
