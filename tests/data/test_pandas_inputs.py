"""Time spans and labelled Series mean what pandas says they mean."""

import datetime

import numpy as np
import pandas as pd
import pytest
from support import fit, own_data

import lifedist_pymc as ld

DAYS = own_data("time_spans_as_prediction_times")
SPANS = pd.to_timedelta([5, 8], unit="D")
TIME, EVENT = pd.Series([5, 8, 12, 20, 33, 40]), pd.Series([1, 1, 1, 0, 1, 0])


@pytest.mark.parametrize(
    "spans",
    [pd.Series(SPANS), SPANS, list(SPANS), SPANS.to_pytimedelta(), np.array([120, 192], "m8[h]")],
)
def test_time_spans_are_converted_to_the_datas_unit(spans):
    for data in (DAYS, DAYS.rescaled(24, "Hours"), DAYS.rescaled(1 / 365.25, "yr")):
        found = ld.mle("weibull", data).predict("reliability", spans)["estimate"]
        assert found.tolist() == pytest.approx([0.90523, 0.83068], abs=1e-5)


def test_time_spans_in_a_bayesian_fit_and_in_a_band():
    result = fit("weibull", DAYS, method="quadrature")
    assert result.predict("hazard", SPANS).equals(result.predict("hazard", [5, 8]))
    assert result.plot_reliability(at=SPANS).lines[-1].get_xdata().tolist() == [5, 8]


@pytest.mark.parametrize(
    ("unit", "at", "message"),
    [
        (None, SPANS, "unit of time is not known"),
        ("cycles", SPANS[0], "'cycles' is not one of time"),
        ("days", pd.to_datetime(["2024-01-05"]), "date is not an age"),
        ("days", datetime.date(2024, 1, 5), "date is not an age"),
        ("days", [SPANS[0], 8], "do not mix"),
    ],
)
def test_what_cannot_be_converted_is_refused(unit, at, message):
    with pytest.raises(ValueError, match=message):
        ld.mle("weibull", DAYS.rescaled(1, unit)).predict("reliability", at)


def test_a_distribution_has_no_unit_to_convert_to():
    with pytest.raises(ValueError, match="Time spans"):
        ld.Weibull.freeze(2, 10).sf(SPANS)


def test_series_are_matched_by_their_index():
    shuffled = EVENT.sort_values()
    for data in (
        ld.LifetimeData(TIME, shuffled),
        ld.LifetimeData.intervals(TIME, TIME.where(EVENT == 1, np.inf)[::-1]),
        {"time": TIME, "event": shuffled},
    ):
        assert list(ld.mle("weibull", data).params.values()) == pytest.approx([1.186749, 28.79102])


@pytest.mark.parametrize("index", [range(1, 7), [0, 0, 1, 2, 3, 4], list("abcdef")])
def test_indexes_that_do_not_match_are_refused(index):
    with pytest.raises(ld.DataError, match="indexes of time and event differ.*to_numpy"):
        ld.LifetimeData(TIME, EVENT.set_axis(index))
