"""The line that a long step shows. No test depends on how long anything takes."""

import io
import sys
import threading

import numpy as np
import pytest

import lifedist_pymc as ld
from lifedist_pymc import progress

TIMES = [1.0, 2.0, 4.0, 7.0]


class Terminal(io.StringIO):
    def __init__(self, awaited="", is_watched=True):
        super().__init__()
        self.awaited, self.seen, self.isatty = awaited, threading.Event(), lambda: is_watched

    def write(self, text):
        if self.awaited in text:
            self.seen.set()
        return super().write(text)


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.delenv("LIFEDIST_PROGRESS", raising=False)
    monkeypatch.setattr(progress, "PATIENCE", 0.0)
    monkeypatch.setattr(progress, "TICK", 0.001)


def test_a_ranking_counts_its_families_and_leaves_a_blank_line(monkeypatch):
    terminal, waits = Terminal("Family 2 of 2"), []

    def slow(x, rate):
        if waits:
            terminal.seen.wait(waits.pop())
        return rate * x

    family = ld.Family("slow", {"rate": (0, np.inf)}, cumhazard=slow)
    monkeypatch.setattr(sys, "stderr", terminal)
    threads = threading.active_count()
    waits.append(60)
    ld.compare(TIMES, ["weibull", family])
    assert terminal.seen.is_set() and threading.active_count() == threads
    *_, last, blank, rest = terminal.getvalue().split("\r")
    assert blank == " " * len(blank) and len(blank) >= len(last.rstrip()) and not rest


@pytest.mark.parametrize("why", ["not a terminal", "switched off", "no progress bar"])
def test_silence(why, monkeypatch):
    terminal = Terminal(is_watched=why != "not a terminal")
    monkeypatch.setattr(sys, "stderr", terminal)
    if why == "switched off":
        monkeypatch.setenv("LIFEDIST_PROGRESS", "0")
    ld.fit("weibull", TIMES, method="quadrature", progressbar=why != "no progress bar")
    assert not terminal.getvalue()


def test_an_error_takes_the_line_down(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    threads = threading.active_count()
    with pytest.raises(ld.EstimationError):
        ld.mle("weibull", [3.0, 3.0])
    assert threading.active_count() == threads


def test_a_warning_from_a_step_points_at_the_users_line():
    fit = ld.fit("exp_log_logistic", TIMES, "weak", "quadrature")
    with pytest.warns(ld.TrustWarning) as caught:
        fit.predict("mean")
    assert {warning.filename for warning in caught} == {__file__}
