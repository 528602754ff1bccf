"""A slice of benchmarks/known_truth.py: intervals and tests against data from a known truth."""

import runpy

import pytest
from support import ROOT

SCRIPT = runpy.run_path(str(ROOT / "benchmarks" / "known_truth.py"))


@pytest.mark.parametrize(
    ("family", "design"),
    [
        ("weibull", "few_failures"),
        ("lognormal", "heavy_censoring"),
        ("log_logistic", "delayed_entry"),
        ("gamma", "inspections"),
        ("weibull", "rounding"),
        ("gompertz", "clustering"),
        ("frechet", "counts"),
    ],
)
def test_intervals_cover_and_tests_hold_their_size(family, design):
    tallies = SCRIPT["cell"](family, design, 30, more_by_likelihood=70, method="nuts")
    assert SCRIPT["faults"](family, tallies) == []
    assert tallies["Bayes warned"][0] <= 3


def test_the_script_sees_an_interval_that_covers_too_little():
    assert SCRIPT["faults"]("weibull", {"ML B10": (20, 100), "KS": (5, 100)}) == ["ML B10"]
