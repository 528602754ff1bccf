import pandas as pd
import pytest

import lifedist_pymc as ld
from lifedist_pymc.cli import commands, main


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
    assert len(list(tmp_path.glob("*.png"))) == 4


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
        (None, [], "neither a file"),
    ],
)
def test_bad_input_gives_a_message(tmp_path, monkeypatch, capsys, content, extra, message):
    monkeypatch.chdir(tmp_path)
    if content:
        (tmp_path / "data.csv").write_text(content)
    assert main(["fit", "data.csv", "--family=weibull", *extra]) == 1
    assert message in capsys.readouterr().err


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
