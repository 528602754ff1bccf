"""Tables as other programs write them. The numbers in files/ are invented."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import fit, mle, rows_of

import lifedist_pymc as ld
from lifedist_pymc import DataError, LifetimeData, TrustWarning, read_data

pytestmark = pytest.mark.filterwarnings("error")
FILES = Path(__file__).parent / "files"
CASES = json.loads((FILES / "expected.json").read_text())
INF = np.inf
THREE = LifetimeData([130, 360, 510], [1, 0, 1])
KINDS = LifetimeData.intervals([5, 6, 0, 8], [5, INF, 7, 9])


def outcome(source, **arguments):
    """The data, if any, and all that was said."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            data = read_data(source, **arguments)
        except DataError as error:
            return None, str(error)
    return data, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("name", CASES)
def test_a_file_gives_its_rows_or_says_what_to_do(name):
    data, said = outcome(FILES / name, **CASES[name]["arguments"])

    def holds(right):
        if "error_mentions" in right:
            return right["error_mentions"] in said
        upper = [INF if end is None else end for end in right["upper"]]
        count = right.get("count", right.get("count_or_weight"))
        rows = LifetimeData.intervals(right["lower"], upper, count, right.get("entry"))
        return not said and rows_of(data) == rows_of(rows)

    assert any(map(holds, CASES[name]["right"].get("either", [CASES[name]["right"]])))


@pytest.mark.parametrize(
    "text",
    [
        "id,time,status,age,sex,site\n1,130,1,61,M,a\n2,360,0,55,F,b\n3,510,1,70,F,a",
        "time,status,Age (years),Weight (kg),nodes\n130,1,61,70,0\n360,0,55,81,3\n510,1,70,64,1",
        "time,status,eye,number of relapses\n130,1,left,0\n360,0,right,2\n510,1,left,1",
        "id,time,status\nA,130,1\nB,360,0\nC,510,1\nTotal,1000,2\nMean,333.3,",
        "time,status\n130,1\n360,0\n510,1\nTotal,2",
        '"time","status"\n"a",130,1\n"b",360,0\n"c",510,1',
        '"time";"status"\n"7";130,0;1\n"9";360;0\n"12";510;1',
        "  time status\n1  130      1\n2  360      0\n3  510      1",
        "Time (h)  Unit name  Status\n130  a 1  failed\n360  b 1  still running\n510  c  failed",
        "site  note  time  status\na           130   1\nb     new   360   0\n            510   1",
        "# time status\n130 1\n360 0\n510 1",
        "# time status\n1 130 1\n2 360 0\n3 510 1",
        "time\t\tstatus\n130\t1\n360\t\t0\n510\t\t\t1",
        "time,status\n130,Fail\n360,Pass\n510,Fail",
        "AVAL,CNSR,PARAMCD\n130,0,OS\n360,2,OS\n510,0,OS",
        "Failure times,Suspension times\n130,360\n510,",
        "time,failures,suspensions\n130,1,0\n360,0,1\n510,1,0",
    ],
)
def test_plain_tables_read_with_no_question(text):
    assert rows_of(read_data(text)) == rows_of(THREE)


@pytest.mark.parametrize(
    "text", ["time\n1 200\n2 400", "#\tx\n1\t1200\n2\t2400", "Test time;500\nx\n1200\n2400"]
)
def test_what_only_looks_like_row_names_or_a_header(text):
    assert read_data(text).time.tolist() == [1200, 2400]


def test_one_column_from_r():
    assert read_data('"x"\n"1" 5.2\n"2" 3.1').time.tolist() == [5.2, 3.1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,status,arm\nNA,dead,low\n5,alive,high", "line 2.*missing"),
        ("time,status,arm\nabc,dead,low\n5,alive,high", "line 2.*not a number"),
        ("A,130,1\nid,time,status\nB,360,0", "line 1.*shape of the data.*header=2"),
        ("time,status\n1,5,1\n2,5,0", "line 2: there are 3 cells"),
        ("site,time\nShell,5\nBP,6\nTotal,8", "line 4.*summary"),
        ("time,status\n5,failed\n6,interval", "line 3.*lower= and upper="),
        ("lower,upper,status\n5,5,interval\n6,6,right", "line 2.*contradicts"),
        ("lower,upper,status\n4,5,left\n6,6,right", "line 2.*contradicts"),
        ("Last Inspected,State,Time\n,F,130\n100,F,200", "line 2.*last inspection is missing"),
        ("AVAL,CNSR,PARAMCD\n130,0,OS\n90,1,PFS", "several endpoints"),
        ("id,End Date\nA,43894\nB,44197", "dates as numbers"),
        ("Repair times\n12.5 3.1\n4.4 7.8", "time='all'"),
        ("time,status,trunc_at\n5,1,8\n6,1,7", "right_truncation='trunc_at'"),
    ],
)
def test_what_cannot_be_read_is_refused(text, message):
    with pytest.raises(DataError, match=message):
        read_data(text)


@pytest.mark.parametrize(
    ("text", "arguments"),
    [
        ("lower,upper,type\n5,5,exact\n6,6,right\n7,7,left\n8,9,interval", {"event": "type"}),
        ("lower,upper,status\n5,5,E\n6,,R\n,7,L\n8,9,I", {}),
        ("time1,time2,status\n5,NA,1\n6,NA,0\n7,NA,2\n8,9,3", {"lower": 1, "upper": 2}),
        ("lower,upper,status\n5,5,1\n6,6,2\n7,7,3\n8,9,4", {}),
        ("xl,xr,c\n5,5,0\n6,6,1\n7,7,-1\n8,9,2", {"event": "c"}),
        (
            "lower upper status\n5 5 a\n6 6 b\n7 7 c\n8 9 a",
            {"failed": "a", "censored": "b", "left_censored": "c"},
        ),
    ],
)
def test_conventions_for_the_four_kinds_of_row(text, arguments):
    assert read_data(text, **arguments) == KINDS


@pytest.mark.parametrize(
    ("values", "arguments"),
    [
        (["1", "-1"], {}),
        (["1", "0", "-1"], {}),
        (["1", "-1"], {"censored": "1"}),
        (["dead", "left"], {}),
        (["alive", "left"], {"censored": "alive"}),
        (["dead", "unknown"], {"failed": "dead"}),
        (["F", "failed"], {"failed": "F"}),
        (["1", "0", "9"], {"failed": "1"}),
        (["1", "0", "1.5"], {}),
        (["failed", "left", "right"], {"censored": "left,right"}),
    ],
)
def test_an_unknown_code_is_never_folded_into_another(values, arguments):
    with pytest.raises(DataError, match="censored="):
        read_data({"time": range(1, len(values) + 1), "status": values}, **arguments)


@pytest.mark.parametrize("name", ["c", "Cens", "suspended", "Working", "event_free", "zensiert"])
def test_a_name_that_suggests_censoring_has_no_default(name):
    with pytest.raises(DataError, match="censored='1' or failed='1'"):
        read_data({"time": [5, 6], name: [1, 0]}, event=name)


@pytest.mark.parametrize(
    ("column", "values", "argument", "silencer"),
    [
        ("Weight", [1, 20, 2, 1], "count='Weight'", {"count": "none"}),
        ("Weight", [1, 20, 2, 1], "weight='Weight'", {"weight": "none"}),
        ("wt", [0.5, 1.5, 2, 1], "weight='wt'", {"count": "none"}),
        ("wt", [0.5, 1.5, 2, 1], "weight='none'", {"weight": "none"}),
        ("No. of pumps", [1, 20, 2, 3], "count='No. of pumps'", {"count": "none"}),
        ("k", [1, 20, 1, 35], "count='k'", {"count": "none"}),
        ("n.risk", [50, 49, 48, 47], "count='none'", {"count": "none"}),
        ("t0", [0, 100, 20, 5], "entry='t0'", {"entry": "none"}),
        ("ageentry", [0, 100, 20, 5], "entry='ageentry'", {"entry": "none"}),
        ("tr", [700, 700, 800, 900], "right_truncation='none'", {"right_truncation": "none"}),
        ("Previous check", [100, 300, 500, 600], "lower='Previous check'", {"lower": "none"}),
        ("Odometer (km)", [9e3, 2e4, 3e4, 5e4], r"time='Odometer \(km\)'", {"time": "time"}),
        ("kind", ["exact", "right", "left", "right"], "event='kind'", {"event": "status"}),
    ],
)
def test_a_column_that_may_matter_is_named(column, values, argument, silencer):
    table = {"time": [130, 360, 510, 640], "status": [1, 0, 1, 0], column: values}
    with pytest.warns(TrustWarning, match=argument):
        assert read_data(table) == LifetimeData(table["time"], table["status"])
    assert read_data(table, **silencer) == LifetimeData(table["time"], table["status"])


@pytest.mark.parametrize("values", [[1, 2, 2, 1], list("abca"), ["x", "", "", "x"], [0, 1, 2, 1]])
def test_a_column_of_few_values_where_there_is_no_status(values):
    table = {"time": [130, 360, 510, 640], "q": values}
    with pytest.warns(TrustWarning, match="event='q'"):
        assert read_data(table).is_complete
    assert read_data(table, event="none").is_complete


@pytest.mark.parametrize(
    ("text", "argument"),
    [
        ("Stress,N\n410,21500\n310,903200", "time='N'"),
        ("Temperature,85\nid,time\nA,5\nB,6", "header=2"),
        ("Repair time data\n1.5 2.5 3.5\n4.5 5.5 6.5", "time='all'"),
        ("id,t,E\n1,1,0\n1,2,0\n1,3,1\n2,1,0\n2,2,0\n2,3,0", "entry="),
    ],
)
def test_other_readings_that_may_be_wrong(text, argument):
    with pytest.warns(TrustWarning, match=argument):
        read_data(text)


def test_a_pandas_index():
    frame = pd.DataFrame({"time": [130, 360, 510], "status": [1, 0, 1], "age": [61, 55, 70]})
    for index in ("time", "status", ["time", "status"], "age"):
        assert read_data(frame.set_index(index)) == THREE
    assert read_data(frame.set_axis([7, 3, 9])) == THREE
    counted = pd.Series([5, 5, 7]).value_counts()
    assert ld.data.as_data(counted).count.tolist() == [2, 1]
    assert read_data(counted).time.tolist() == [5, 7]
    with pytest.warns(TrustWarning, match="time='index'"):
        read_data(frame.set_axis([0.5, 1.5, 2.5]))


DOUBTFUL = (
    "Rig 4\n# note\nid,Time <b>,State,Weight\nA,4,F,1\nB,5,S,20\nC,9,F,2\nD,7,F,1\nTotal,,,24"
)


def test_the_reading_is_shown():
    with pytest.warns(TrustWarning):
        data = read_data(DOUBTFUL)
    assert repr(data).splitlines()[1:6] == [
        "Read from The text",
        "  Columns used: 'Time <b>' as time, 'State' as event",
        "  Status: 'F' = failed, 'S' = still running",
        "  Lines skipped: 1 (title); 2 (comment); 8 (summary)",
        "  Columns not used: 'id', 'Weight'",
    ]
    assert "&lt;b&gt;&#x27; as time" in data._repr_html_()


@pytest.mark.filterwarnings("default")
def test_a_warning_follows_the_data_into_each_fit(tmp_path):
    with pytest.warns(TrustWarning):
        data = read_data(DOUBTFUL)
    (said,) = data.reading.warnings
    result = fit("weibull", data)
    result.save(tmp_path / "fit.nc")
    loaded = ld.load(tmp_path / "fit.nc")
    assert loaded.data.reading == data.reading
    for each in (result, loaded, loaded.with_priors(shape=2), mle("gamma", data.rescaled(2))):
        assert each.ok and said in each.notes
    assert said not in fit("weibull", read_data(DOUBTFUL, count="none")).notes
