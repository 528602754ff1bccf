"""The notebooks' tables, as saved and as run afresh, against the printed and the right values."""

import io
import re

import nbformat
import numpy as np
import pandas as pd
import pytest
from nbclient import NotebookClient
from numpy.testing import assert_allclose
from support import POSTERIORS, ROOT, reference

import lifedist_pymc as ld

NOTEBOOKS = {path.stem: path for path in sorted((ROOT / "notebooks").glob("*.ipynb"))}


def table(notebook, tag, levels=1, headers=1):
    """The table that the cell with this tag shows."""
    (cell,) = (cell for cell in notebook.cells if tag in cell.metadata.get("tags", []))
    (html,) = (
        out["data"]["text/html"] for out in cell.outputs if "text/html" in out.get("data", {})
    )
    frame = pd.read_html(io.StringIO(html), thousands=None)[0]
    names = frame.columns.to_frame().to_numpy()[levels:, :headers]
    frame.index = (
        pd.MultiIndex.from_frame(frame.iloc[:, :levels]) if levels > 1 else frame.iloc[:, 0]
    )
    frame = frame.iloc[:, levels:]
    frame.columns = pd.MultiIndex.from_arrays(names.T) if headers > 1 else names[:, 0]
    return frame.rename_axis([None] * levels)


def posterior_of(family, dataset):
    return next(r for r in POSTERIORS if (r["family"], r["dataset"]) == (family, dataset))


def assert_sampled(summary, means):
    for name, mean in means.items():
        assert abs(summary.loc[name, "mean"] - mean) < 0.3 * summary.loc[name, "sd"], name


def paper1_gompertz_extension(notebook):
    right, exact = posterior_of("gompertz_extension", "carbon_fibre"), table(notebook, "exact")
    for name in ("alpha", "lam", "theta"):
        assert_allclose(exact.loc[name, list(right[name])], list(right[name].values()), rtol=0.01)
    assert_sampled(table(notebook, "pymc"), exact["mean"])
    bathtub = table(notebook, "hazard-minimum")
    assert_allclose(bathtub["search"], -np.log(bathtub["theta"]), atol=0.002)
    maxima = table(notebook, "maximum-likelihood")
    assert_allclose(maxima.loc["loglik"], [-141.885, -141.885, -141.5293], atol=1e-3)
    assert table(notebook, "intervals", 2).loc[("printed", "lam"), "hpd_high"] == 244.3
    derived = table(notebook, "table-5.5").drop(["min", "max", "skewness"])
    for name in ("reliability", "hazard"):
        assert_allclose(derived[name], derived[f"printed {name}"], atol=0.008)
    assert derived.loc["mean", "reliability"] == pytest.approx(
        right["reliability"]["mean"], abs=2e-4
    )
    assert_allclose(table(notebook, "plug-in")["mean"], [0.394, 2.016, 5.31], atol=0.02)
    assert_allclose(table(notebook, "order-statistics")["mean"], [0.458, 2.018, 5.235], atol=0.04)


def paper2_basic_gompertz(notebook):
    shown = {0.5: table(notebook, "tables-1-3", 1, 2), 3: table(notebook, "tables-4-6", 1, 2)}
    assert shown[0.5].xs("printed", axis=1, level=1).loc["MLE"].tolist() == [146e-5, 385e-6, 187e-6]
    for row in ld.datasets.printed("paper2_imse").itertuples():
        cell = shown[row.true].loc[row.estimator, (f"n = {row.n}", "printed")]
        assert cell == pytest.approx(row.printed, abs=5.1e-7)
    names = {"jeffreys": "Jeffreys", "gamma": "Gamma", "inverted_levy": "inverted Levy"}
    for grid, rows in reference("imse").items():
        for row in rows:
            name = "MLE"
            if row["estimator"] != "mle":
                hyper = f"({', '.join(f'{v:g}' for v in row['hyper'])})" if row["hyper"] else ""
                name = f"{names[row['estimator']]}{hyper}, s={row['s']}"
            cell = shown[row["phi"]].loc[name, (f"n = {row['n']}", f"t to {grid[-3:]}")]
            # Four Monte Carlo errors.
            assert cell == pytest.approx(row["imse"], rel=0.12), (name, row)


def paper3_exp_log_logistic(notebook):
    moments = table(notebook, "moments")
    assert_allclose(moments["numerical"], moments["formula"], rtol=1e-5)
    estimates = table(notebook, "maximum-likelihood")
    assert_allclose(estimates["estimate"], [1.8381, 1.3297], atol=1e-4)
    assert_allclose(estimates["se"], [0.27155, 0.15382], atol=2e-5)
    fit = table(notebook, "fit").dropna()
    assert_allclose(fit["ours"], fit["printed"], rtol=3e-4)
    assert table(notebook, "three-parameters").index[0] == "exp_log_logistic"
    assert_allclose(table(notebook, "exact")["mean"], [1.833, 1.329], atol=1e-3)
    assert_sampled(table(notebook, "pymc"), {"alpha": 1.833, "beta": 1.329})


def paper4_kumaraswamy_gamma_gompertz(notebook):
    for tag, source, columns in (
        ("risks", "paper4_risks", ["printed_mean", "printed_variance"]),
        ("posteriors", "paper4_posteriors", ["printed_mean", "printed_variance"]),
        ("intervals", "paper4_posteriors", ["printed_low", "printed_high", "printed_high_99"]),
    ):
        shown = table(notebook, tag, 3)
        printed = ld.datasets.printed(source).drop(columns="table", errors="ignore")
        keys = ["setting", "n" if tag == "risks" else "prior", "parameter"]
        wanted = printed.set_index(keys).loc[shown.index, columns]
        assert_allclose(shown[columns], wanted, rtol=1e-3)
    posteriors = table(notebook, "posteriors", 3)
    asymptotic = {"1.5, 2.5, 1": [0.069, 0.090, 0.018], "2.5, 1.5, 1": [0.076, 0.066, 0.020]}
    for (setting, _), rows in posteriors.groupby(level=[0, 1], sort=False):
        true, sd = np.array(setting.split(","), float), np.array(asymptotic[setting])
        assert (abs(rows["mean"] - true) < 3 * sd).all()
        assert_allclose(np.sqrt(rows["variance"]), sd, rtol=0.15)
    six = table(notebook, "six")
    assert (abs(six["estimate"] - six["true"]) < 3 * six["se"]).all()
    censored = table(notebook, "censored", 2)
    for rows in (table(notebook, "pymc"), censored.loc["type I"], censored.loc["type II"]):
        assert (abs(rows["mean"] - [1.5, 2.5, 1]) < 3 * rows["sd"]).all()


def paper5_glfr(notebook):
    residual = table(notebook, "residual-life")
    assert_allclose(residual["numerical"], residual["corrected"], atol=1e-4)
    assert table(notebook, "moments").loc[3, "mean"] == residual.loc[0, "corrected"]
    assert table(notebook, "ratio")["count"].tolist() == [60, 41]
    fits, statistics = table(notebook, "fits", 2), table(notebook, "statistics", 2)
    printed = ld.datasets.printed("paper5_fits").set_index(["data", "family"]).loc[fits.index]
    assert_allclose(fits["printed_loglik"], printed["printed_loglik"])
    assert_allclose(statistics["printed_a_star"], printed["printed_a_star"])
    for row in reference("mle"):
        if (key := (row["dataset"], row["family"])) in fits.index:
            assert fits.loc[key, "loglik"] == pytest.approx(row["loglik"], abs=0.006)
    kevlar = fits.loc["kevlar"]
    for column in ("loglik", "printed_loglik"):
        assert kevlar.loc["quasi_lindley", column] > kevlar.loc["glfr", column]
    runs = table(notebook, "approximations", 3)
    for data in ("bladder_cancer", "kevlar"):
        right = posterior_of("glfr", data)["alpha"]["mean"]
        assert runs.loc[(data, "quadrature", "alpha"), "estimate"] == pytest.approx(right, rel=0.02)
        sampled = runs.loc[(data, "metropolis", "alpha")]
        assert sampled["verdict"] != "ok" or sampled["estimate"] == pytest.approx(right, rel=0.15)
        modes = runs.loc[data, "laplace"]
        assert_allclose(modes["estimate"], modes["printed"], atol=2e-3)


def quick_start(notebook):
    swapped = table(notebook, "swap", 1, 2)
    assert swapped.loc[2, ("paper", "estimate")] == pytest.approx(0.7095, abs=0.005)
    assert_allclose(swapped["paper"], swapped["tighter"], atol=0.02)
    ranking = table(notebook, "ranking")
    # As Meeker and Escobar (1998) have them.
    assert ranking.loc[["weibull", "lognormal"], "loglik"].tolist() == [-135.15, -134.55]
    assert ranking.loc[ranking["depends_on_unit"], "note"].str.contains("no scale").all()
    assert table(notebook, "b10", 2)["estimate"].tolist() == pytest.approx([3137, 3137], rel=0.07)


def accelerated_life_test(notebook):
    # The Weibull's values are from SciPy, confirmed by R's survreg.
    energy = table(notebook, "fit").loc["arrhenius(temp)", ["estimate", "se"]]
    assert_allclose(energy.astype(float), [0.837939, 0.0599978], atol=1e-4)
    factor = np.exp(0.837939 * 11604.518 * (1 / 403.15 - 1 / 463.15))
    assert table(notebook, "acceleration")["estimate"].item() == pytest.approx(factor, abs=0.06)
    assert table(notebook, "ranking").loc["weibull", "loglik"] == -146.25
    b10 = table(notebook, "b10", 2)["estimate"]
    assert b10["weibull", "ML"] == round(22796.95, -2)
    assert_allclose(b10, 22796.95, rtol=0.1)
    texts = (
        output.get("text", "") for cell in notebook.cells for output in cell.get("outputs", [])
    )
    assert any("temp = 130 is far outside" in text for text in texts)


def clinical_comparison(notebook):
    # From SciPy, confirmed by R's survreg.
    shape, scale, treated, score = 1.07504097, 12.597185, -0.209422074, 0.0290714556
    cells = {"adeno": 0, "large": 0.712149375, "smallcell": 0.300267977, "squamous": 1.09976988}
    fit = table(notebook, "fit")
    assert_allclose(fit.loc[["trt[T.test]", "karno"], "estimate"], [treated, score], rtol=1e-3)
    assert fit.loc["trt[T.test]", "lower"] < 0 < fit.loc["trt[T.test]", "upper"]
    assert (table(notebook, "tests")["p_value"] < 0.05).tolist() == [False, True, True]
    patients, days = ld.datasets.load("veteran").covariates, np.arange(0.5, 365)[:, None]
    eta = np.array([cells[k] for k in patients["celltype"]]) + score * patients["karno"].to_numpy()
    test, standard = (
        np.exp(-((days / scale / np.exp(eta + arm)) ** shape)).mean(axis=1).sum()
        for arm in (treated, 0)
    )
    difference, other = (table(notebook, tag).iloc[0] for tag in ("difference", "other"))
    assert difference["estimate"] == pytest.approx(test - standard, abs=0.06)
    assert difference["estimate"] < other["estimate"] < 0 < other["upper"]
    ranking = table(notebook, "ranking")
    assert (ranking.index[0], ranking.loc["weibull", "loglik"]) == ("log_logistic", -715.86)


def for_pymc_users(notebook):
    for tag in ("summary", "new-data"):
        summary = table(notebook, tag)
        assert (abs(summary["mean"] - [3, -0.8, 2.5]) < 3 * summary["sd"]).all()
    assert (table(notebook, "new-data")["sd"] > table(notebook, "summary")["sd"]).all()
    assert table(notebook, "comparison").index[0] == "weibull"


def prior_explorer(notebook):
    median = table(notebook, "priors", 2).loc[("paper", "alpha"), "median"]
    assert median == pytest.approx(posterior_of("glfr", "kevlar")["alpha"]["median"], rel=0.02)


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_the_saved_outputs(name):
    notebook = nbformat.read(NOTEBOOKS[name], as_version=4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    streams = "".join(output.get("text", "") for output in outputs)
    assert set(re.findall(r"\w+Warning|\.py:\d+", streams)) <= {"TrustWarning"}
    globals()[name](notebook)


@pytest.mark.notebook
@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_fresh_run_in_an_empty_folder(name, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(NOTEBOOKS[name], as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    globals()[name](notebook)
