"""Dates, inspections, warranty charts, and separate columns of failures and suspensions."""

import datetime

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import mle, rows_of

from lifedist_pymc import DataError, LifetimeData, TrustWarning, read_data

pytestmark = pytest.mark.filterwarnings("error")
INF, NAN = np.inf, np.nan
# 2020 is a leap year.
SERVED = LifetimeData([30, 365, 393], [1, 0, 1], unit="days")
START, FAILED = ["2020-01-31", "2020-04-01", "2020-02-01"], ["2020-03-01", None, "2021-02-28"]


@pytest.mark.parametrize(
    "written",
    [
        lambda dates: dates,
        pd.to_datetime,
        lambda dates: np.array(dates, "datetime64[D]"),
        lambda dates: [d and datetime.date.fromisoformat(d) for d in dates],
        *(
            lambda dates, form=form: pd.to_datetime(dates).strftime(form)
            for form in (
                "%d/%m/%Y",
                "%m/%d/%Y",
                "%d.%m.%Y %H:%M",
                "%d%b%Y",
                "%B %d, %Y",
                "%d-%b-%y",
            )
        ),
    ],
)
def test_dates_in_any_form(written):
    assert LifetimeData.from_dates(written(START), written(FAILED), "2021-04-01") == SERVED


def test_units_zones_and_one_as_of_for_each_unit():
    hours = LifetimeData.from_dates(START, FAILED, [None, "2020-04-02 06:00", None], "hours")
    assert hours.time.tolist() == [720, 30, 9432]
    zoned = LifetimeData.from_dates(["2020-01-01T00:00+02:00"], [""], "2020-01-01T00:00Z", "h")
    assert zoned.time.tolist() == [2]


def test_the_order_of_day_and_month_is_never_guessed():
    arguments = ["01/02/2020"], ["01/03/2020"], "2021-01-01"
    with pytest.raises(DataError, match="dayfirst=True"):
        LifetimeData.from_dates(*arguments)
    assert LifetimeData.from_dates(*arguments, dayfirst=True).time.tolist() == [29]
    assert LifetimeData.from_dates(*arguments, dayfirst=False).time.tolist() == [1]


@pytest.mark.parametrize(
    ("start", "failed", "message"),
    [
        ("13/01/2020", "01/14/2020", "no date with the day first"),
        ("13/01/20", None, "dayfirst="),
        ("2020-05-01", "2020-04-01", "after the failure"),
        ("2020-05-01", "2021-04-01", "after as_of"),
        ("2021-05-01", None, "after as_of"),
        ("2020-05-01", "2020-05-01", "fails as it starts"),
        (None, "2020-05-01", "start date is missing"),
        ("2020-02-30", None, "not a date"),
        (43831, None, "not a date"),
        ("2020-01-01T00:00Z", None, "time zone"),
    ],
)
def test_bad_dates(start, failed, message):
    with pytest.raises(DataError, match=message):
        LifetimeData.from_dates([start], [failed], "2021-01-01")


def test_dates_in_a_table():
    frame = pd.DataFrame({"Serial": list("abc"), "Install Date": START, "Failure Date": FAILED})
    assert read_data(frame.to_csv(index=False), as_of="2021-04-01") == SERVED
    assert read_data(frame.assign(seen="2021-04-01"), as_of="seen") == SERVED
    renamed = frame.set_axis(["id", "a", "b"], axis=1)
    with pytest.raises(DataError, match="time="):
        read_data(renamed, as_of="2021-04-01")
    assert read_data(renamed, start="a", time="b", as_of="2021-04-01") == SERVED
    ended = {"start": START, "end": ["2020-03-01", "2021-04-01", "2021-02-28"], "status": [1, 0, 1]}
    assert read_data(ended) == SERVED


def test_an_empty_failure_date_as_the_status():
    table = {"Failure Date": FAILED, "days": SERVED.time}
    assert read_data(table, event="Failure Date", censored="") == SERVED


def test_time_spans():
    spans = pd.to_timedelta(SERVED.time, unit="D")
    assert LifetimeData(spans, [1, 0, 1]) == LifetimeData(list(spans), [1, 0, 1]) == SERVED
    assert LifetimeData(spans, unit="hours").time.tolist() == [720, 8760, 9432]
    assert LifetimeData.type_i(spans, 5, datetime.timedelta(days=400)).scheme.stop == 400
    frame = pd.DataFrame({"time": spans, "event": [1, 0, 1]})
    assert read_data(frame) == read_data(frame.to_csv()) == SERVED
    with pytest.raises(DataError, match="unit="):
        LifetimeData(spans, entry=[1, 2, 3])
    with pytest.raises(DataError, match="not one of time"):
        read_data(frame, unit="km")


def test_inspections_have_the_binomial_likelihood():
    time, inspected, failed = np.array([[5, 12, 20, 30], [30, 40, 25, 8], [0, 3, 7, 8]])
    data = LifetimeData.from_inspections(time, inspected, failed)
    result = mle("weibull", data)
    chance = stats.weibull_min(result.params["shape"], scale=result.params["scale"]).cdf(time)
    assert result.loglik == pytest.approx(
        failed @ np.log(chance) + (inspected - failed) @ np.log1p(-chance)
    )
    assert read_data({"time": time, "Number inspected": inspected, "Failures": failed}) == data
    assert read_data({"time": time, "a": inspected, "b": failed}, inspected="a", event="b") == data
    with pytest.raises(DataError, match="row 2.*only 40"):
        LifetimeData.from_inspections(time, inspected, [0, 41, 7, 8])


@pytest.mark.parametrize(
    ("inspected", "failed"), [([50, 47, 43], [3, 4, 9]), ([50] * 3, [3, 7, 16])]
)
def test_units_that_may_have_been_seen_again(inspected, failed):
    with pytest.raises(DataError, match="same units.*inspected='inspected'"):
        read_data({"time": [5, 10, 15], "inspected": inspected, "failed": failed})


CHART = LifetimeData.intervals(
    [0, 1, 2, 3, 2, 1], [1, 2, 3, INF, INF, INF], [8, 7, 6, 99, 125, 155]
)


@pytest.mark.parametrize(
    "returns",
    [
        [[2, 3, 6], [1, 4], [5]],
        [[2, 3, 6], [None, 1, 4], [None, None, 5]],
        [[2, 3, 6], [0, 1, 4], [0, 0, 5]],
        [[2, 3, 6], [1, 4, NAN], [5, NAN, NAN]],
        pd.DataFrame([[2, 3, 6], [NAN, 1, 4], [NAN, NAN, 5]]),
    ],
)
def test_a_warranty_chart_by_period_or_by_age(returns):
    assert LifetimeData.from_warranty([110, 130, 160], returns) == CHART


def test_a_chart_that_the_warranty_cuts_off():
    expected = LifetimeData.intervals([0, 1, 2, 2, 1], [1, 2, INF, INF, INF], [8, 7, 105, 125, 155])
    for returns in ([[2, 3, NAN], [NAN, 1, 4], [NAN, NAN, 5]], [[2, 3], [1, 4], [5, NAN]]):
        assert LifetimeData.from_warranty([110, 130, 160], returns) == expected
    complete = LifetimeData.from_warranty([110, 130], [[2, 3], [1, 4]], returns_by="age")
    assert rows_of(complete) == rows_of(LifetimeData.intervals([0, 1, 2], [1, 2, INF], [3, 7, 230]))


@pytest.mark.parametrize(
    ("returns", "message"),
    [
        ([[2, 3, 6], [1, 4, 0], [5, 0, 0]], "returns_by='age'"),
        ([[2, NAN, 6], [NAN, 1, 4], [NAN, NAN, 5]], "row 1.*Write 0"),
        ([[2, 3, 6], [NAN, 1, NAN], [NAN, NAN, 5]], "Write 0|before this shipment"),
        ([[2, 3, 600], [1, 4], [5]], "row 1.*only 110"),
        ([[2, 3, 6], [1, -4], [5]], "row 2.*whole number"),
        ([2, 3, 6], "must be a table"),
    ],
)
def test_bad_charts(returns, message):
    with pytest.raises(DataError, match=message):
        LifetimeData.from_warranty([110, 130, 160], returns)


@pytest.mark.parametrize(
    "text",
    [
        "Ship Month,Quantity,1,2,3\n2019-01,110,2,3,6\n2019-02,130,1,4,\n2019-03,160,5,,",
        "Month,Quantity,Feb-19,Mar-19,Apr-19,Total\nJan-19,110,2,3,6,11\nFeb-19,130,,1,4,5\n"
        "Mar-19,160,,,5,5\nTotal,400,2,4,15,21",
    ],
)
def test_a_chart_in_a_file(text):
    with pytest.raises(DataError, match="shipped='Quantity'"):
        read_data(text)
    assert read_data(text, shipped="Quantity") == CHART


@pytest.mark.parametrize(
    "source",
    [
        "failures,number of failures,right censored,number of right censored\n5,2,7,4\n6,1,,",
        "time,n.risk,n.event,n.censor\n5,7,2,0\n6,5,1,0\n7,4,0,4",
        "Hours,Failed,Suspended\n5,2,\n6,1,\n7,,4",
        {"failures": [5, 5, 6], "right_censored": [7, 7, 7, 7]},
    ],
)
def test_failures_and_suspensions_apart(source):
    assert rows_of(read_data(source)) == rows_of(LifetimeData([5, 6, 7], [1, 1, 0], [2, 1, 4]))


@pytest.mark.parametrize(
    "text",
    [
        "failure time,censoring time\n5,7\n9,8",
        "failure time,censoring time\n5,7\n,8",
        "time,event,censor\n5,1,9\n8,0,8",
    ],
)
def test_each_units_end_of_watching_is_no_list_of_suspensions(text):
    with pytest.raises(DataError, match="Choose one"):
        read_data(text)


@pytest.mark.parametrize(
    ("columns", "arguments", "advice"),
    [
        ({"End": FAILED, "Why": ["worn", "", "sold"]}, {}, "event='Why'"),
        ({"Failed on": FAILED, "Removed on": START}, {"time": "Failed on"}, "as_of='Removed on'"),
    ],
)
def test_dates_that_may_not_be_failures(columns, arguments, advice):
    with pytest.warns(TrustWarning, match=advice):
        read_data({"Start": START} | columns, as_of="2021-04-01", **arguments)
