import base64
import runpy
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lifedist_pymc as ld
from lifedist_pymc.cli import commands, main


class Page(HTMLParser):
    """The report, as a browser would read it."""

    def __init__(self, folder):
        super().__init__()
        self.tags, self.attributes, self.images, self.parts = set(), set(), [], []
        self.feed((folder / "report.html").read_text(encoding="utf-8"))
        self.text = " ".join(self.parts)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.attributes |= set(dict(attrs))
        self.images += [value for name, value in attrs if name == "src"]

    def handle_data(self, data):
        self.parts.append(data)

    def row(self, name):
        start = self.parts.index(name) + 1
        return [float(cell.replace(",", "")) for cell in self.parts[start : start + 3]]


def test_fit_prints_and_writes(tmp_path, capsys):
    arguments = [
        "fit",
        "carbon_fibre",
        "--family",
        "gompertz_extension",
        "--seed",
        "1",
        "--at",
        "2",
    ]
    assert main([*arguments, "--out", str(tmp_path)]) == 0
    assert "alpha ~ Uniform" in capsys.readouterr().out
    written = pd.read_csv(tmp_path / "summary.csv", index_col=0)
    pd.testing.assert_frame_equal(written, ld.load(tmp_path / "fit.nc").summary())
    assert pd.read_csv(tmp_path / "reliability.csv")["estimate"][0] == pytest.approx(
        0.7095, abs=0.003
    )
    assert len(list(tmp_path.glob("*.png"))) == 5
    page = Page(tmp_path)
    for part in ("Verdict: ok", "alpha ~ Uniform", "Seed 1.", ld.__version__, "r_hat"):
        assert part in page.text
    assert [base64.b64decode(source.partition(",")[2]) for source in page.images[:1]] == [
        (tmp_path / "probability.png").read_bytes()
    ]
    assert len(page.images) == 5


def test_a_file_with_flags_and_a_prior(tmp_path, capsys):
    (path := tmp_path / "data.csv").write_text("time;status\n1,5;2\n2,5;2\n4;1\n")
    arguments = [
        "fit",
        str(path),
        "--family=exponential",
        "--method=conjugate",
        "--prior=rate=Gamma(2,2)",
    ]
    assert main(arguments) == 1
    assert "--failed=" in capsys.readouterr().err
    assert main([*arguments, "--failed=2"]) == 0
    assert "rate   0.4 " in capsys.readouterr().out


def test_compare_and_listings(tmp_path, capsys):
    assert main(["compare", "kevlar", "--out", str(tmp_path)]) == 0
    assert list(pd.read_csv(tmp_path / "comparison.csv")["family"]) == list(
        ld.compare("kevlar").index
    )
    assert main(["families"]) == main(["datasets"]) == 0
    assert "glfr(alpha, beta)" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("content", "extra", "message"),
    [
        ("time\n1\n-2\n", [], "row 2"),
        ("time\n1\n2\n", ["--family=weibul"], "Did you mean"),
        ("time\n1\n2\n", ["--prior=shape=open('x')"], "Cannot read --prior"),
        ("time\n1\n2\n", ["--out=data.csv"], "Cannot write"),
        ("time\n1\n1\n", ["--method=mle"], "No finite"),
        ("time\n1\n2\n", ["--forecast=5"], "still running"),
        ("time\n1\n2\n", ["--forecast=0"], "above 0"),
        (None, ["--prob=90"], "0.9 for 90%"),
        (None, ["--prob=nan"], "--prob must"),
        (None, ["--at=-1"], "--at takes"),
        (None, [], "neither a file"),
    ],
)
def test_bad_input_gives_a_message(tmp_path, monkeypatch, capsys, content, extra, message):
    monkeypatch.chdir(tmp_path)
    if content:
        (tmp_path / "data.csv").write_text(content)
    assert main(["fit", "data.csv", "--family=weibull", *extra]) == 1
    assert message in capsys.readouterr().err


@pytest.mark.slow
def test_the_report_shows_the_reading_of_dates(tmp_path, capsys):
    path = tmp_path / "fleet.csv"
    rows = ["01/02/2020,01/03/2020,1", "01/02/2020,,9", "02/02/2020,05/06/2020,2"]
    path.write_text("\n".join(["Installed,Failed on,Weight", *rows]))
    command = ["fit", str(path), "--family", "weibull", "--method", "mle", "--out", str(tmp_path)]
    for flags, asked in (([], "--dayfirst="), (["--dayfirst", "yes"], "--as-of=")):
        assert main([*command, *flags]) == 1
        assert asked in capsys.readouterr().err
    assert main([*command, "--dayfirst", "yes", "--as-of", "2021-01-01"]) == 0
    report = (tmp_path / "report.txt").read_text(encoding="utf-8")
    assert "'Installed' as start, 'Failed on' as time" in report
    assert "--count='Weight'" in report


@pytest.mark.parametrize("start", "=+-@")
def test_cells_that_look_like_formulas_stay_text(tmp_path, start):
    table = pd.DataFrame({f"{start}a": [f"{start}b", -1.5]}, [f" {start}c", "d"])
    commands._write_csv(table, tmp_path / "table.csv")
    lines = (tmp_path / "table.csv").read_text().splitlines()
    assert lines == [f"index,'{start}a", f"' {start}c,'{start}b", "d,-1.5"]


@pytest.mark.slow
def test_the_report_of_a_test_with_no_failure(tmp_path, capsys):
    (path := tmp_path / "test.csv").write_text("time,event,count\n100,0,10\n")
    flags = ["--family=weibull", "--method=mle", "--prior=shape=2", "--forecast", "50"]
    assert main(["fit", str(path), *flags, "--out", str(tmp_path)]) == 0
    page = Page(tmp_path)
    assert "Verdict: NOT OK" in page.text
    # The scale at which ten units survive with a chance of 2.5%.
    least = stats.weibull_min(2, scale=100 * np.sqrt(10 / -np.log(0.025)))
    for name, value in {
        "B1": least.ppf(0.01),
        "B10": least.ppf(0.1),
        "MTTF (mean)": least.mean(),
    }.items():
        assert page.row(name) == pytest.approx([np.inf, value, np.inf], rel=1e-3)
    assert "among the 10 still running" in capsys.readouterr().out
    (written,) = pd.read_csv(tmp_path / "forecast.csv").to_numpy().tolist()
    assert written == [50, *page.row("50")]


@pytest.mark.slow
def test_every_table_has_the_level_and_the_side(tmp_path, capsys):
    flags = ["--family=weibull", "--method=mle", "--at=5000", "--forecast=5000", "--prob=0.9"]
    assert main(["fit", "fans", *flags, "--bound=lower", "--out", str(tmp_path)]) == 0
    result, level = ld.mle("weibull", "fans"), {"prob": 0.9, "bound": "lower"}
    for name, expected in {
        "summary": result.summary(0.9),
        "reliability": result.predict("reliability", 5000, **level),
        "forecast": result.forecast(5000, **level),
    }.items():
        np.testing.assert_allclose(pd.read_csv(tmp_path / f"{name}.csv", index_col=0), expected)
    page, printed = Page(tmp_path), capsys.readouterr().out
    assert page.row("B10") == pytest.approx(result.predict("B10", **level).iloc[0], rel=1e-3)
    assert f"{result.summary(0.9).loc['shape', 'lower']:.4g}" in printed
    for text in (page.text, printed):
        assert "95%" not in text
        assert "two-sided 90% confidence interval" in text
        assert "one-sided 90% lower confidence bounds" in text
        assert "one-sided 90% lower prediction bounds" in text
        assert "set no limit" not in text.partition("Figures")[0]


def test_a_bound_alone_prints_the_lives(tmp_path, capsys):
    (path := tmp_path / "data.csv").write_text("time\n1\n2\n3\n6\n")
    flags = ["--family=exponential", "--method=conjugate", "--priors=jeffreys"]
    assert main(["fit", str(path), *flags, "--prob=0.8", "--bound=upper"]) == 0
    printed = capsys.readouterr().out
    assert "one-sided 80% upper credible bounds" in printed
    bound = float(printed.partition("MTTF (mean)")[2].split()[2])
    assert bound == pytest.approx(stats.invgamma(4, scale=12).ppf(0.8), rel=0.01)


def test_users_text_stays_text_in_the_report(tmp_path):
    def marked(word):
        return f"<x-{word} y='$^$'>&amp;"

    times = np.random.default_rng(0).exponential(size=20)
    columns = {"time": times, "cause": [marked("cause"), "wear"] * 10, marked("column"): "a"}
    columns["g"] = [marked("level")] * 10 + ["plain"] * 10
    # Windows allows no angle bracket in a file's name.
    pd.DataFrame(columns).to_csv(path := tmp_path / "a&lt;b.csv", index=False)
    flags = ["--family=exponential", "--method=mle", "--formula=g", "--out", str(tmp_path)]
    flags += ["--unit", marked("unit"), "--label", marked("label")]
    assert main(["fit", str(path), *flags]) == 0
    page = Page(tmp_path)
    for word in ("cause", "column", "level", "unit", "label"):
        assert marked(word) in page.text
    assert page.parts.count("a&lt;b.csv: exponential") == 2
    assert not [tag for tag in page.tags if tag.startswith("x-") or tag in ("script", "link")]
    assert not page.attributes & {"y", "href"}
    assert all(source.startswith("data:image/png;base64,") for source in page.images)
    assert page.row("MTTF (mean)")[0] == pytest.approx(times[:10].mean(), rel=1e-3)


def test_the_package_runs_as_a_module(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["lifedist", "families"])
    with pytest.raises(SystemExit) as stopped:
        runpy.run_module("lifedist_pymc", run_name="__main__")
    assert stopped.value.code == 0
    assert "weibull" in capsys.readouterr().out
