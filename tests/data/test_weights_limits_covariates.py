"""Weights, right truncation and covariates stay with their rows."""

import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest

from lifedist_pymc import DataError, LifetimeData

INF = np.inf
TABLE = pd.DataFrame(
    {
        "age (y)": [61.5, np.nan, 70, 48],
        "nodes": [0, 3, 1, 2],
        "smokes": [True, False, True, True],
        "treated": pd.array([True, None, False, True], "boolean"),
        "site/<b>": ["z", "a", np.nan, "z"],
        "grade": pd.Categorical(["low", "high", None, "low"], ["low", "mid", "high"], ordered=True),
        "dose": pd.Categorical([10, 5, 5, 10], [10, 5]),
        "code": pd.Categorical(["10", "5", "5", "10"], ["5", "10"]),
    }
)
FULL = LifetimeData(
    [5, 8, 9, 12],
    [1, 0, 1, 1],
    [1, 2, 1, 3],
    weight=[0.5, 2, 1, 4],
    right_truncation=[6, INF, 9, 20],
    covariates=TABLE,
)


def test_the_defaults():
    data = LifetimeData([5, 8], count=[1, 3])
    assert data.weight.tolist() == [1, 1]
    assert data.right_truncation.tolist() == [INF, INF]
    assert (data.mass.tolist(), data.mass.dtype) == ([1, 3], float)
    assert (data.covariates, data.covariate_names) == (None, ())
    assert not data.is_weighted
    assert not data.is_right_truncated
    same = LifetimeData([5, 8], count=[1, 3], weight=1, right_truncation=INF, covariates={})
    assert same == data
    assert same.is_complete
    arrays, meta = same.to_arrays()
    assert list(arrays) == ["lower", "upper", "entry", "count", "cause_index"]
    assert list(meta) == ["causes", "unit", "label", "scheme"]


def test_weights_leave_the_units_whole():
    assert FULL.mass.tolist() == [0.5, 4, 1, 12]
    assert (FULL.n, FULL.n_failures) == (7, 5)
    assert not LifetimeData([5], weight=2).is_complete
    assert not LifetimeData([5], right_truncation=5).is_complete
    assert LifetimeData([5], covariates={"x": [1]}).is_complete


def test_a_truncated_unit_ends_by_its_limit():
    data = LifetimeData.intervals(
        [2, 2, 0, 2, 2], [INF, 9, 9, 3, INF], right_truncation=[7] * 4 + [INF]
    )
    assert data.upper.tolist() == [7, 7, 7, 3, INF]
    assert LifetimeData([2], [0], right_truncation=7) == data.take(0)


def test_limits_as_time_spans():
    time = pd.to_timedelta([1, 2], unit="D")
    data = LifetimeData(time, right_truncation=[INF, pd.Timedelta(days=3)], unit="hours")
    assert data.right_truncation.tolist() == [INF, 72]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"weight": [1, 0]}, "row 2: weight is 0"),
        ({"weight": [1, -1]}, "row 2: weight is -1"),
        ({"weight": [INF, 1]}, "row 1: weight is inf"),
        ({"weight": [1, None]}, "row 2: weight is missing"),
        ({"weight": 1e308}, "add up"),
        ({"right_truncation": [9, np.nan]}, "row 2.*Use inf"),
        ({"right_truncation": [0, 9]}, "row 1.*above 0"),
        ({"right_truncation": [9, 7]}, "row 2.*fails at 8"),
        ({"right_truncation": 8, "event": [1, 0]}, "row 2.*still running at 8"),
        ({"right_truncation": [9, 6], "entry": [0, 6]}, r"row 2: entry \(6\)"),
        ({"covariates": {"x": [1, 2, 3]}}, "differ in length: covariate 'x'"),
        ({"covariates": {"x": pd.Categorical(["a"])}}, "differ in length"),
        ({"covariates": {"x": [1, "a"]}}, "row 2: covariate 'x' is 'a'"),
        ({"covariates": {"x": [1, True]}}, "row 2: covariate 'x' is True"),
        ({"covariates": {"x": [1, {}]}}, "row 2.*must be a number"),
        ({"covariates": {"x": pd.to_datetime(["2020", "2021"])}}, "dates"),
        ({"covariates": pd.DataFrame([[1], [2]])}, "name must be text"),
        ({"covariates": pd.DataFrame([[1, 2]] * 2, columns=["x", "x"])}, "2 covariates are called"),
        ({"covariates": ["age"]}, "use read_data"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(DataError, match=message):
        LifetimeData([5, 8], **arguments)


def test_covariates_come_back_as_given_and_cannot_be_changed():
    given = TABLE.copy()
    data = LifetimeData([1, 2, 3, 4], covariates=given)
    for frame in (given, data.covariates):
        frame.iloc[0] = frame.iloc[1]
    for name in TABLE:
        column = data.covariate(name)
        column.iloc[0] = column.iloc[1]
    pd.testing.assert_frame_equal(data.covariates, TABLE)
    with pytest.raises(DataError, match=r"no covariate 'sex'.*'nodes'"):
        data.covariate("sex")


def test_other_kinds_of_column():
    columns = {"n": pd.array([1, None], "Int64"), "band": pd.cut([1, 7], [0, 5, 10]), "lab": "A"}
    found = LifetimeData([5, 8], covariates=columns).covariates
    np.testing.assert_array_equal(found["n"], [1, np.nan])
    assert found["band"].cat.categories.tolist() == ["(0, 5]", "(5, 10]"]
    assert found["lab"].tolist() == ["A", "A"]


def test_a_polars_frame_goes_by_position():
    pl = pytest.importorskip("polars")
    frame = pl.DataFrame({"x": [1.5, None], "g": pl.Series(["a", "b"], dtype=pl.Enum(["b", "a"]))})
    for given in (frame, frame.to_dict()):
        found = LifetimeData(pd.Series([5, 8], [1, 0]), covariates=given).covariates
        assert found["g"].tolist() == ["a", "b"]
        assert found["g"].cat.categories.tolist() == ["b", "a"]


def test_pandas_inputs_are_matched_by_index():
    time, x = pd.Series([5, 8], ["a", "b"]), pd.Series([80, 50], ["b", "a"], name="x")
    for given in (x, x.to_frame(), {"x": x}):
        data = LifetimeData(time, weight=x, right_truncation=x, covariates=given)
        assert data.covariates.to_dict() == {"x": {0: 50, 1: 80}}
        assert data.weight.tolist() == data.right_truncation.tolist() == [50, 80]
    with pytest.raises(DataError, match="indexes of time and covariates"):
        LifetimeData(time, covariates=pd.DataFrame({"x": [1, 2]}))


def test_rows_that_are_left_out_or_taken():
    rest = {"weight": FULL.weight, "right_truncation": FULL.right_truncation, "covariates": TABLE}
    data = LifetimeData(FULL.time, FULL.event, [1, 0, 0, 3], **rest)
    assert data == FULL.take([0, 3]) == FULL.take([0, 1, 3], [1, 0, 3])
    assert data.weight.tolist() == [0.5, 4]
    assert data.right_truncation.tolist() == [6, 20]
    kept = TABLE.iloc[[0, 3]].reset_index(drop=True).astype({"treated": bool})
    pd.testing.assert_frame_equal(data.covariates, kept)
    assert str(data.row_error(1, "x")) == "Data row 4: x"
    texts = LifetimeData([1, 2], covariates={"g": ["a", "b"]})
    assert texts.take(1) == LifetimeData([2], covariates={"g": ["b"]})


def test_field_records():
    data = LifetimeData.from_inspections([5, 9], [4, 6], [0, 2], covariates={"lot": ["a", "b"]})
    rows = zip(data.lower, data.count, data.covariate("lot"), strict=True)
    assert list(rows) == [(0, 2, "b"), (5, 4, "a"), (9, 4, "b")]
    assert str(data.row_error(0, "x")) == "Data row 2: x"
    dated = LifetimeData.from_dates(
        "2020-01-01", ["2020-01-05", None], "2020-02-01", count=[0, 2], covariates={"x": [1, 2]}
    )
    assert dated.covariate("x").tolist() == [2]


def test_rescaling_moves_the_limits_alone():
    data = FULL.rescaled(2)
    assert data.right_truncation.tolist() == [12, INF, 18, 40]
    assert data.rescaled(0.5) == FULL


def test_each_tells_data_apart():
    changes = [{}, {"weight": 2}, {"weight": 3}, {"right_truncation": 9}, {"right_truncation": 8}]
    columns = [[1], [2], [True], ["1"], pd.Categorical([1]), pd.Categorical([1], [2, 1])]
    changes += [{"covariates": {"x": x}} for x in columns] + [{"covariates": {"y": [1]}}]
    every = [LifetimeData([5], **change) for change in changes]
    assert np.array_equal([[a == b for a in every] for b in every], np.eye(len(every)))


def test_pickles_and_arrays():
    arrays, meta = FULL.to_arrays()
    assert all(re.fullmatch(r"[a-z_]+\d*", key) for key in arrays)
    assert all(a.shape == (4,) and a.dtype.kind in "if" for a in arrays.values())
    saved = LifetimeData.from_arrays(arrays, json.loads(json.dumps(meta, allow_nan=False)))
    for data in (saved, pickle.loads(pickle.dumps(FULL))):
        assert data == FULL
        pd.testing.assert_frame_equal(data.covariates, TABLE)
        assert not any(a.flags.writeable for a in data.to_arrays()[0].values())
    for lost in ("weight", "covariate_2"):
        with pytest.raises(DataError, match="damaged"):
            LifetimeData.from_arrays({k: a for k, a in arrays.items() if k != lost}, meta)
    with pytest.raises(DataError, match="damaged"):
        LifetimeData.from_arrays(arrays | {"covariate_4": np.full(4, 7)}, meta)


def test_a_pickle_from_before_them():
    plain = LifetimeData([5, 8])
    old = LifetimeData.__new__(LifetimeData)
    old.__setstate__({k: v for k, v in plain.__getstate__().items() if k != "_covariates"})
    assert old == plain
    assert (old.mass.tolist(), old.covariates) == ([1, 1], None)


def test_display():
    assert "5 right-truncated); total weight 17.5; covariates age (y), nodes" in repr(FULL)
    assert "site/<b>" not in FULL._repr_html_()
    assert list(FULL.to_frame()) == ["time", "event", "count", "weight", "right_truncation", *TABLE]
