import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lifedist_pymc.data import LifetimeData, as_data, read_data, validation
from lifedist_pymc.errors import DataError

TWO = LifetimeData([1.5, 2000], [1, 0])
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)


@pytest.mark.parametrize(
    "text",
    [
        "time,event\n1.5,1\n2000,0",
        "sep=;\n TIME ; Status \n\n1,5 ; F\n;\n2.000 ; S\n",
        "Pump test, 2024\nTemperature,85\n\nid,time,failed\nA,1.5,yes\nB,2e3,No",
        "2024\ntime,status\n1.5,1.0\n2000,0.0",
        '"time","status",\n"1.5","failed",\n"2,000","censored",',
        "# exported\ntime\tevent\n1.5\tTRUE\n# second rig\n2 000\tFALSE",
        "time status\n 1.5  T\n2000  F",
        "time,event\n-,-\n1.5,1\n2000,0",
        ",time,event\n0,1.5,1\n1,2000,0",
        "time,Status (1=censored)\n1.5,0\n2000,1",
        'time,"Status (1 = failed, 0 = censored)"\n1.5,1\n2000,0',
        "time,censored\n1.5,failed\n2000,censored",
        "```csv\n| time | status |\n|---|---|\n| 1.5 | 1 |\n| 2000 | 0 |\n```",
        'time,event,note\n1.5,1,"two\nlines"\n2000,0,12" pipe',
        "time\n1,5\n2000+",
        "time,\n1.5,\n2000+,",
        "Pumps, line 4\ntime\n1,5\n2000+",
        "lower,upper\n1.5,1.5\n2000,",
        "1.5, 2000+",
        "1,5; 2000 +",
        "1.5\n2000+\n",
    ],
)
def test_forms_of_one_table(text):
    assert read_data(text) == TWO


@pytest.mark.parametrize(
    "text",
    [
        "0.5, 1.5, 2.5,\n3.5, 4.5.",
        "Table 1: repair times\n0.5 1.5 2.5\n3.5 4.5",
        "Repair time data\n0.5 1.5 2.5\n3.5 4.5",
        "0,5 1,5 2,5 3,5 4,5",
        "x <- c(0.5, 1.5, 2.5, 3.5, 4.5)",
        "[0.5,1.5,2.5,3.5,4.5]",
        "0.5, 1.5, 2.5, 3.5, and 4.5",
        "0.5 & 1.5 & 2.5 \\\\\n3.5 & 4.5 \\\\",
    ],
)
def test_numbers_pasted_from_a_paper(text):
    assert read_data(text).time.tolist() == [0.5, 1.5, 2.5, 3.5, 4.5]


@pytest.mark.parametrize(
    ("text", "named", "arguments"),
    [
        ("time,censored\n1.5,0\n2000,1", "censored=", {"censored": "1"}),
        ("time,cens\n1.5,1\n2000,0", "failed=", {"failed": 1}),
        ("time,status\n1.5,2\n2000,1", "failed=", {"failed": "2"}),
        ("time,status\n1.5,x\n2000,", "censored=''", {"censored": ""}),
        ("time,relapse\n1.5,1\n2000,0", "event='relapse'", {"event": "Relapse"}),
        ("time;event\n1,500;1\n2000;0", "decimal=", {"decimal": ","}),
        ("time;event\n1.500;1\n2000;0", "decimal=", {"decimal": "."}),
        ("time,hours,event\n1.5,7,1\n2000,8,0", "time=", {"time": "time"}),
        ("time,event,status\n1.5,1,0\n2000,0,1", "event=", {"event": "event"}),
        ("time,event,n\n1.5,1,1\n2000,0,2", "count='none'", {"count": "none"}),
        ("1.5,1\n2000,0", "time=1", {"time": "1", "event": 2}),
        ("A1,1.5,1\nA2,2000,0", "time=1", {"time": 2, "event": 3}),
        ("start,end\n1.5,1.5\n2000,inf", "lower=", {"lower": "start", "upper": "end"}),
    ],
)
def test_an_ambiguity_names_the_argument_that_settles_it(text, named, arguments):
    with pytest.raises(DataError, match=named):
        read_data(text)
    assert read_data(text, **arguments) == TWO


def test_a_small_grid_needs_time_all():
    with pytest.raises(DataError, match="time='all'"):
        read_data("1 2\n3 4")
    assert read_data("1 2\n3 4", time="all").time.tolist() == [1, 2, 3, 4]


def test_one_column_may_hold_status_and_cause():
    text = "time,cause\n1,2\n2,0\n3,1"
    with pytest.raises(DataError, match="line 3.*event='cause'"):
        read_data(text)
    expected = LifetimeData([1, 2, 3], [1, 0, 1], cause=[2, 0, 1])
    assert read_data(text, event="cause", censored="0") == expected
    assert read_data(text, event="none").cause_index.tolist() == [1, -1, 0]


def test_entry_counts_and_withdrawals():
    expected = LifetimeData([5, 6], [1, 0], [3, 4], [0, 2])
    assert read_data("start,stop,event,Qty\n0,5,1,3\n2,6,0,4") == expected
    with pytest.raises(DataError, match="removed='removed'"):
        read_data("time,removed\n1,2\n3,0")
    assert read_data("time,removed\n1,2\n3,0", removed="removed").scheme.removed == (2, 0)


@pytest.mark.parametrize(
    "header",
    [
        "Time (hours)",
        "time [Hours]",
        "time_hours",
        "time_to_failure_hours",
        "Time in hours",
        "HOURS",
        "time\nhours",
    ],
)
def test_the_header_gives_the_unit(header):
    assert read_data(f"{header}\n1.5\n2").unit == "hours"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Title\n\ntime\n1\n\n-2", r"line 6 \(data row 2\): time is -2"),
        ("time\nabc\n1", "line 2.*not a number"),
        ("time\n1\n5 h\n2", "line 3.*not a number"),
        ("1.5abc\n2\n3", "line 1.*not a number"),
        ("stress\nn/a\n1", "line 2.*missing"),
        ('time\n1\n""\n2', "line 3.*missing"),
        ("time\n1\n#N/A\n2", "line 3.*missing"),
        ("1,,3", "missing"),
        ("time,status\n5,\n6,", "line 2.*missing"),
        ("time,event\n1,234,1\n5,0", "line 2: there are 3 cells"),
        ('time,note\n1,"x\n2,y', "line 2: a quotation mark"),
        ("time;event\n1,5;1\n2.5;1", "line 3.*decimal="),
        ("time,event\n5+,1", "line 2.*ends in"),
        ("id,time\n1,5\n2,6\nTotal,12", "line 4.*summary"),
        ("time,unit\n1,hours\n2,days", "different units"),
        ("lower,upper\n1,2\nNA,NA", "line 3.*both missing"),
        ("lower,upper,event\n1,2,0", "line 2.*contradicts"),
        ("time,event\n", "no rows"),
    ],
)
def test_faults_name_the_line(text, message):
    with pytest.raises(DataError, match=message):
        read_data(text)


def test_a_slip_in_failed_censors_nothing():
    with pytest.raises(DataError, match="ambiguous"):
        read_data("time,status\n1,dead\n2,alive", failed="daed")


def test_an_assumed_code_page_is_announced(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("time,cause\n1,износ", encoding="cp1251")
    with pytest.warns(UserWarning, match="encoding="):
        read_data(path)
    assert read_data(path, encoding="cp1251").causes == ("износ",)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbooks(tmp_path):
    path = tmp_path / "data.xlsx"
    rows = [["Test 4"], [], [None, "Time", "Failed"], [None, "1,5", True], [None, 2000, False]]
    assert as_data(workbook(path, notes=[["Read me"]], rig=rows)) == TWO
    with pytest.raises(DataError, match="sheet="):
        read_data(workbook(path, a=[["time"], [1]], b=rows))
    assert read_data(path, sheet="B") == read_data(path, sheet="3") == TWO
    with pytest.raises(DataError, match="line 3.*not a number"):
        read_data(workbook(path, a=[["time"], [1], ["=A2*2"], [3]]))
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(DataError, match="cannot be read as an xlsx"):
        read_data(path)


def test_data_frames():
    frame = pd.DataFrame({"age": [60, 70], "Time": ["1.5", 2000], "dead": [True, False]})
    assert read_data(frame) == read_data(frame.astype("string")) == TWO
    with pytest.raises(DataError, match="row 2: time is missing"):
        read_data(pd.DataFrame({"time": [1, None]}))


def test_the_size_limit_holds_for_files(monkeypatch):
    monkeypatch.setattr(validation, "MAX_ROWS", 100)
    for text in ("time\n" + "1\n" * 1000, "1, " * 1000):
        with pytest.raises(DataError, match="limit"):
            read_data(io.StringIO(text))


@pytest.mark.parametrize("form", ["{},{}", "{};{}", "{}\t{}", "{} {}", "{}"])
def test_large_files_are_exact_and_name_their_lines(form):
    times = np.random.default_rng(1).exponential(size=3000)
    lines = ["Title", "", form.format("time", "event")]
    lines += [
        form.format(repr(t).replace(".", ",") if ";" in form else t, 1) for t in times.tolist()
    ]
    lines.insert(2000, "")
    assert read_data("\n".join(lines)) == LifetimeData(times)
    for bad in ("-1", "oops"):
        lines[2500] = form.format(bad, 1)
        with pytest.raises(DataError, match=r"line 2501 \(data row 2497\)"):
            read_data("\n".join(lines))


@pytest.mark.parametrize(("sep", "late"), [(";", "1.234;1"), (";", "1,234;1"), (",", "1,234,1")])
def test_an_ambiguous_number_late_in_a_large_file(sep, late):
    with pytest.raises(DataError, match="line 2002"):
        read_data(f"time{sep}event\n" + f"5{sep}1\n" * 2000 + late)


@st.composite
def saved_files(draw):
    """A file as someone might save it, what it holds, and whether it is open to doubt."""

    def pick(*options):
        return draw(st.sampled_from(options))

    row = st.tuples(st.integers(1, 10**7), st.booleans(), st.integers(1, 30))
    digits, event, count = zip(*draw(st.lists(row, min_size=1, max_size=6)), strict=True)
    places, sep, mark, grouped = pick(0, 1, 2, 3), pick(*",;\t|"), pick(*".,"), pick(False, True)
    times = [value / 10**places for value in digits]
    swap = str.maketrans(".,", ",.") if mark == "," else {}
    written = [f"{t:{',' * grouped}.{places}f}".translate(swap) for t in times]
    words = pick(
        ("0", "1"), ("false", "TRUE"), ("No", "Yes"), ("S", "F"), ("censored", "failed"), ()
    )
    columns = {pick("time", "Time", " TIME ", "t"): written}
    if words:
        columns[pick("event", "Status", "FAILED ")] = [words[e] for e in event]
    else:
        written[:] = [text + "+" * (not e) for text, e in zip(written, event, strict=True)]
    if counted := pick(False, True):
        columns[pick("count", "Frequency")] = list(map(str, count))
    if pick(False, True):
        columns["note"] = [pick("", "déjà vu", "a, b; c", "#4") for _ in times]
    order, quote_all = draw(st.permutations(list(columns))), pick(False, True)
    header, *body = (
        sep.join(f'"{cell}"' if quote_all or sep in cell else cell for cell in cells)
        for cells in [order, *zip(*(columns[name] for name in order), strict=True)]
    )
    copies = pick(*[1] * 9, 1001 // len(body) + 1)
    body *= copies
    body.insert(draw(st.integers(0, len(body))), pick("", " ", sep * (len(order) - 1)))
    title = pick([], ["Life test"], ["Pumps, line 4", ""], ["Rig 7" + sep * 2, "2024-03-01"])
    text = pick("\n", "\r\n", "\r").join([*title, header, *body]) + pick("", "\n")
    raw = text.encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"))
    data = LifetimeData(times * copies, event * copies, count * copies if counted else None)
    doubtful = places == 3 or (grouped and places == 0) or (len(order), mark, places) == (1, ",", 1)
    # 1.234 for a thousand and more, with no semicolon or comma to show it, is a decimal to anyone.
    hidden = (mark, grouped, places) == (",", True, 0) and (sep != ";" or len(order) == 1)
    return raw, data, mark, doubtful, hidden


@seeded
@given(saved_files())
def test_a_saved_file_gives_the_right_data(case):
    raw, expected, mark, doubtful, hidden = case
    assert read_data(io.BytesIO(raw), decimal=mark) == expected
    try:
        found = read_data(io.BytesIO(raw))
    except DataError as error:
        assert doubtful and "decimal=" in str(error)
    else:
        assert hidden or found == expected


PIECES = [*',;\t\n\n\r" +-.#()e\0', "time", "status", "lower", "upper", "cause", "count"]
PIECES += ["1", "0", "2.5", "1,234", "F", "NA"]


@seeded
@given(st.binary(max_size=40) | st.lists(st.sampled_from(PIECES)).map("".join).map(str.encode))
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_any_bytes_give_valid_data_or_a_data_error(raw):
    try:
        data = read_data(io.BytesIO(raw))
    except DataError:
        return
    assert LifetimeData.from_arrays(*data.to_arrays()) == data
