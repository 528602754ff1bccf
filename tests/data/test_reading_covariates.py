"""The reader keeps weights, limits and covariates with their rows."""

import io

import numpy as np
import pandas as pd
import pytest
from support import ROOT

from lifedist_pymc import DataError, LifetimeData, datasets, read_data
from lifedist_pymc.io.coercion import as_data

pytestmark = pytest.mark.filterwarnings("error")
INF = np.inf


def rows(data, name="g"):
    return sorted(zip(data.lower, data.upper, data.count, data.covariate(name), strict=True))


@pytest.mark.parametrize(
    "name",
    ["age", "year", "n", "weight", "dead", "entry", "lower", "hours", "mode", "unit", "r trunc"],
)
@pytest.mark.parametrize("values", [[1, 0, 1], [1, 20, 2], ["days", "hours", "days"]])
def test_a_covariate_has_no_other_role(name, values):
    frame = pd.DataFrame({name: values, "y": [130, 360, 510]})
    for source in (frame, frame.to_csv(index=False)):
        data = read_data(source, covariates=name)
        assert data == LifetimeData(frame["y"], covariates=frame[[name]], label="y")
        assert data.reading.columns == ((name, "covariate"), ("y", "time"))
        assert not data.reading.unused


def test_names():
    text = "time,Age (years),sex,Sex\n5,61,a,c\n6,55,b,d"
    data = read_data(text, event="none", covariates=["Sex", "age"])
    assert data.covariates.to_dict("list") == {"Sex": ["c", "d"], "age": [61, 55]}
    for arguments, message in [
        ({"covariates": "SEX"}, "several columns"),
        ({"covariates": "height"}, r"no column.*'time', 'Age \(years\)', 'sex'"),
        ({"covariates": "age", "entry": "Age (years)"}, "both for entry and as a covariate"),
        ({"covariates": "age", "weight": 2}, "both for weight"),
        ({"count": 2, "weight": 2}, "both count and weight"),
        ({"covariates": {"age": [1, 2]}}, "names columns"),
    ]:
        with pytest.raises(DataError, match=message):
            read_data(text, **arguments)
    with pytest.raises(DataError, match="No column of times"):
        read_data("age,status\n61,1\n55,1", covariates="age")


@pytest.mark.parametrize("repeats", [1, 400], ids=["short", "long"])
def test_the_kinds_of_column_in_a_file(repeats):
    head = "time;x;k;drug;flag;grade;serial\n"
    body = (
        "1.005;2,5;1;none;TRUE;1+;9007199254740993\n"
        "6;NA;2; b ;FALSE;2+;9007199254740992\n"
        "7;-1;3;NA;TRUE;0;1\n"
    )
    names = head.strip().split(";")[1:]
    data = read_data(head + body * repeats, covariates=names)
    expected = {
        "x": [2.5, np.nan, -1],
        "k": [1, 2, 3],
        "drug": ["none", "b", np.nan],
        "flag": ["TRUE", "FALSE", "TRUE"],
        "grade": ["1+", "2+", "0"],
        "serial": [2**53 + 1, 2**53, 1],
    }
    pd.testing.assert_frame_equal(data.covariates[:3], pd.DataFrame(expected), check_exact=True)
    assert data.time[0] == 1005


@pytest.mark.parametrize("repeats", [2, 600], ids=["short", "long"])
@pytest.mark.parametrize("cell", ["old", "6l", "65+"])
def test_a_stray_word_among_numbers(repeats, cell):
    text = "time,age\n" + "5,61\n6,55\n" * repeats + f"7,{cell}\n"
    with pytest.raises(DataError, match=rf"line {2 * repeats + 2} .*covariate 'age'"):
        read_data(text, covariates="age")


def test_a_frame_keeps_its_dtypes():
    kept = pd.DataFrame(
        {"g": pd.Categorical([2, 1], [2, 1]), "code": ["1", "2"], "b": [True, False]}
    )
    frame = kept.assign(time=[5, 6])
    for source in (frame, frame.set_index("g"), dict(frame.items())):
        pd.testing.assert_frame_equal(read_data(source, covariates=list(kept)).covariates, kept)


def test_a_workbook():
    file = io.BytesIO()
    kept = pd.DataFrame({"x": [1.5, None, 2], "g": ["a", "b", 3], "b": [True, False, True]})
    kept.assign(time=[5, 6, 7]).to_excel(file, index=False)
    file.seek(0)
    found = read_data(file, covariates=list(kept)).covariates
    pd.testing.assert_frame_equal(found, kept.assign(g=["a", "b", "3"]))


FORMS = {
    "rows": (
        "g,time,status,count,w\na,5,1,0,2\nb,6,0,2,3\nc,7,1,1,4\nTotal,,,3,",
        {},
        [(6, INF, 2, "b"), (7, 7, 1, "c")],
    ),
    "dates": (
        "installed,failure date,n,g,w\n2020-01-01,,0,a,2\n2020-01-01,2020-01-04,1,b,3\n"
        "2020-01-02,,2,c,4",
        {"as_of": "2020-01-10"},
        [(3, 3, 1, "b"), (8, INF, 2, "c")],
    ),
    "inspections": (
        "time,inspected,failed,g,w\n5,4,0,a,2\n9,6,2,b,3",
        {},
        [(0, 9, 2, "b"), (5, INF, 4, "a"), (9, INF, 4, "b")],
    ),
    "counts": (
        "time,failures,suspensions,g,w\n5,0,3,a,2\n9,2,1,b,3\n11,4,0,c,4",
        {},
        [(5, INF, 3, "a"), (9, 9, 2, "b"), (9, INF, 1, "b"), (11, 11, 4, "c")],
    ),
    "side by side": (
        "failures,suspensions,g,w\n,30,a,2\n12,40,b,3\n15,,c,4",
        {},
        [(12, 12, 1, "b"), (15, 15, 1, "c"), (30, INF, 1, "a"), (40, INF, 1, "b")],
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_lines_them_up(form):
    text, arguments, expected = FORMS[form]
    data = read_data(text, covariates="g", weight="w", **arguments)
    assert rows(data) == expected
    assert data.weight.tolist() == [{"a": 2, "b": 3, "c": 4}[g] for g in data.covariate("g")]
    if form != "rows":
        with pytest.raises(DataError, match="Right truncation.*cannot go with"):
            read_data(text, covariates="g", right_truncation="w", **arguments)


@pytest.mark.parametrize("argument", ["covariates", "weight", "right_truncation"])
def test_forms_that_cannot_carry_them(argument):
    with pytest.raises(DataError, match="cannot go with removed="):
        read_data("time,removed,z\n5,1,9\n6,2,9", removed="removed", **{argument: "z"})
    with pytest.raises(DataError, match="cannot go with a warranty chart"):
        read_data("z,sold,m1,m2\n9,50,1,2\n9,60,,1", shipped="sold", **{argument: "z"})


def test_a_covariate_of_one_list_alone():
    with pytest.raises(DataError, match="only one of the lists"):
        read_data(
            "failures,suspensions,failure stress\n12,40,3\n15,,4", covariates="failure stress"
        )


def test_right_truncation():
    expected = LifetimeData([5, 6], right_truncation=[8, INF])
    for name in ("right_truncation", "RightTrunc", "Right truncation time"):
        text = f"time,{name}\n5,8\n6,inf"
        assert read_data(text) == expected
        assert read_data(text, time="time", right_truncation="none").is_complete
    assert read_data("time,z\n5,8\n6,inf", right_truncation="z") == expected
    assert read_data("time,status,right_truncated\n5,1,0\n6,1,1").is_complete
    for text, arguments, message in [
        ("time,right_truncation\n5,8\n6,", {}, "line 3.*Use inf"),
        ("time,right_truncation\n5,8\n6,4", {}, "line 3.*right_truncation is 4"),
        ("time (days),right_truncation (years)\n5,8", {}, "different units"),
        ("time,w\n5,1\n6,0", {"weight": "w"}, "line 3.*weight is 0"),
    ]:
        with pytest.raises(DataError, match=message):
            read_data(text, **arguments)


@pytest.mark.parametrize("names", [["x", "g"], ["time", "weight"], ["right_truncation", "event"]])
def test_a_frame_is_read_back(names):
    columns = dict(
        zip(names, ([1.5, np.nan, 3], pd.Categorical(list("bab"), ["b", "a"])), strict=True)
    )
    data = LifetimeData(
        [5, 8, 9], [1, 0, 1], weight=[0.5, 2, 1], right_truncation=[6, INF, 9], covariates=columns
    )
    weight = "weight_" if "weight" in names else "weight"
    assert read_data(data.to_frame(), weight=weight, covariates=names) == data


@pytest.mark.parametrize("name", ["imotor", "kidney", "lung", "veteran"])
def test_bundled_covariates(name):
    data, path = datasets.load(name), ROOT / "datasets" / f"{name}.csv"
    expected = pd.read_csv(path).drop(columns=["time", "status", "count"], errors="ignore")
    pd.testing.assert_frame_equal(data.covariates, expected)
    assert read_data(path, covariates=list(expected), unit=data.unit, label=data.label) == data


def test_as_data():
    assert as_data({"time": [5], "age": [61]}, ["age"]).covariate_names == ("age",)
    assert as_data("lung", ["age"]) == datasets.load("lung")
    for source, message in [
        ("lung", "no covariate 'x'.*'age', 'sex', 'ph_ecog'"),
        (LifetimeData([5]), "It has none"),
        ([5, 6], "Give a table"),
    ]:
        with pytest.raises(DataError, match=message):
            as_data(source, ["x"])
