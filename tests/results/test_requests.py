"""What a user passes as newdata, given or a fleet is used or refused, and never ignored."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import bearing_cage, mle

import lifedist_pymc as ld
from lifedist_pymc.model.model import Model
from lifedist_pymc.model.regression import Formulas
from lifedist_pymc.predict.fleet import fleet_of
from lifedist_pymc.predict.requests import units_of

AGES, COUNTS = [0, 1000], [5000, 800]
UNITS = pd.DataFrame({"sex": ["male", "female"], "days": [700, 30]}, index=["A", "B"])


@pytest.fixture(scope="module")
def cage():
    return mle("weibull", bearing_cage())


@pytest.fixture(scope="module")
def lung():
    return mle("weibull", "lung", formula="sex")


def survival(result, sex="female"):
    """By SciPy, for a plain Weibull fit or one with the formula sex."""
    shape, scale, *slope = result.params.values()
    return stats.weibull_min(shape, scale=scale * np.exp(sum(slope) * (sex == "male")))


def in_service(model, fleet):
    found = fleet_of(model, fleet)
    return dict(zip(found.ages.tolist(), found.counts.tolist(), strict=True))


def with_covariates(formula, **columns):
    """A model of 24 lifetimes in hours. Each column is repeated to that length."""
    covariates = {name: np.resize(values, 24) for name, values in columns.items()}
    data = ld.LifetimeData(np.arange(1.0, 25), covariates=covariates, unit="hours")
    return Model.of(ld.families.get("weibull"), data, regression=Formulas.of(formula).on(data))


@pytest.mark.parametrize("name", ["count", "Count", "n", "qty", "Quantity", "Number of units"])
def test_a_forecast_counts_units_under_any_usual_name(cage, name):
    sf, ages = survival(cage).sf, np.array(AGES)
    found = cage.forecast(300, {"age": AGES, name: COUNTS})["estimate"].item()
    assert found == pytest.approx((1 - sf(ages + 300) / sf(ages)) @ COUNTS)


def test_failed_units_are_not_forecast(cage):
    fleet = pd.DataFrame({"age": [100, 300, 500], "status": ["failed", "failed", "running"]})
    sf = survival(cage).sf
    assert cage.forecast(600, fleet)["estimate"].item() == pytest.approx(1 - sf(1100) / sf(500))


@pytest.mark.parametrize(
    "status",
    [
        {"event": [1, 0, 0]},
        {"Failed": [True, False, False]},
        {"State": ["F", "S", "S"]},
        {"status": ["Failed", "In service", "active"]},
        {"status (0 = failed, 1 = running)": [0, 1, 1]},
        {"status": ["failed", "ok", "ok"], "cause": ["wear", None, None], "spare": [0, 1, 0]},
        {"age": ["100", "300+", "500+"]},
    ],
)
def test_the_usual_ways_to_write_a_status(cage, status):
    fleet = {"age": [100, 300, 500], "qty": [1, 2, 3]} | status
    assert in_service(cage.solution.model, fleet) == {300: 2, 500: 3}


@pytest.mark.parametrize(
    "fleet",
    [
        *(
            {name: AGES, "count": COUNTS}
            for name in ("time", "Age", "Hours", "Age (h)", "operating_hours", "duration")
        ),
        {"Age (hours)": AGES, "mileage": [5.5, 9.1], "count": COUNTS},
        {"age": pd.to_timedelta(AGES, unit="h"), "count": COUNTS},
        [{"age": 0, "n": 5000}, {"age": 1000, "n": 800}],
        pd.DataFrame({"age": AGES, "count": COUNTS}).set_index("age"),
        pd.Series(np.repeat(AGES, COUNTS)).value_counts(),
        pd.Series(np.repeat(AGES, COUNTS), name="anything"),
        {"age": pd.Series(AGES, ["a", "b"]), "count": pd.Series(COUNTS[::-1], ["b", "a"])},
        pd.DataFrame({"age": AGES, "count": COUNTS}).to_dict(),
        {"age": [0, 7, 1000], "count": [5000, 0, 800]},
        {"age": AGES, "count": [2500, 100], "weight": [2, 8]},
        ld.LifetimeData([0, 5, 1000], [0, 1, 0], [50, 1, 8], weight=[100, 1, 100], unit="h"),
    ],
)
def test_the_forms_of_a_fleet(cage, fleet):
    assert in_service(cage.solution.model, fleet) == {0: 5000, 1000: 800}


def test_a_fleet_in_a_file(lung, tmp_path):
    path = tmp_path / "ward.csv"
    path.write_text("Id;Days;Sex;Status;Qty\nx;30,5;male;alive;4\ny;60;female;dead;1\n")
    sf = survival(lung, "male").sf
    for fleet in path, str(path):
        found = lung.forecast(100, fleet)["estimate"].item()
        assert found == pytest.approx(4 * (1 - sf(130.5) / sf(30.5)))
    path.write_text("Days,Sex\n30,male\n-1,male\n")
    with pytest.raises(ld.DataError, match="ward.csv, line 3"):
        lung.forecast(100, path)


def test_the_fitted_table_is_the_default_fleet(lung):
    pd.testing.assert_frame_equal(lung.forecast(100, lung.data.to_frame()), lung.forecast(100))


@pytest.mark.parametrize(
    "other",
    [
        {"id": [0, 1]},
        {"serial": [4711, 815]},
        {"tail_number": [4711, 815]},
        {"pump": [101, 102]},
        {"remark": ["new", 7]},
        {"remark": ["failed once, repaired", "running"]},
        {"failure notes": ["noisy", None]},
        {"site": ["north", "south"], "year": [2019, 2012], "load (kN)": [30, 70]},
        {"Frequency (Hz)": [50, 60]},
        {"installed": pd.to_datetime(["2020-01-01", "2021-01-01"])},
        {"status": "in service"},
        {"condition": ["ok", "running"]},
    ],
)
def test_an_id_or_a_remark_does_no_harm(cage, other):
    assert in_service(cage.solution.model, {"age": AGES} | other) == {0: 1, 1000: 1}


@pytest.mark.parametrize(
    "other",
    [
        {"vehicles": COUNTS},
        {"units": COUNTS},
        {"number in service": COUNTS},
        {"running": COUNTS},
        {"n": [1, 2]},
        {"count": COUNTS, "qty": [3, 4]},
        {"count": COUNTS, "failures": [1, 0]},
        {"broken": [True, False]},
        {"active": [1, 0]},
        {"censored": [1, 0]},
        {"condition": ["failed", "ok"]},
        {"condition": ["scrapped", "in use"]},
        {"status": ["running", "removed"]},
        {"status": ["A", "B"]},
        {"status": ["running", None]},
        {"failure mode": ["wear", None]},
        {"retired on": pd.to_datetime(["2020-01-01", None])},
        {"time": [5, 6]},
        {"hours": [5, 6]},
    ],
)
def test_a_column_in_doubt_is_refused_by_name(cage, other):
    with pytest.raises(ld.DataError, match=f"'{list(other)[-1]}'.*(Keep one|leave it out)"):
        cage.forecast(300, {"age": AGES} | other)


@pytest.mark.parametrize(
    ("fleet", "message"),
    [
        ({"Age (days)": [3]}, "in days, and the fit's in hours"),
        ({"km": [3]}, "in km, and the fit's in hours"),
        ({"age": [3], "status": [1]}, "where 1 is a failure"),
        ({"age": [3], "qty": [2.5]}, "whole number"),
        ({"age": [3], "qty": [0]}, "no units"),
        ({"age": [3], "weight": [-1]}, "weight is -1"),
        ({"age": [3, 4], "qty": [1, 2, 3]}, "different lengths"),
        ({"age": pd.Series([3, 4]), "qty": pd.Series([1, 2], [1, 2])}, "different or repeated"),
        ({"start": np.arange(30), "stop": np.arange(30) + 1, "event": 0}, "start-stop"),
    ],
)
def test_bad_fleets(cage, fleet, message):
    with pytest.raises(ld.DataError, match=message):
        cage.forecast(300, fleet)


def test_a_forecast_heeds_the_weights_of_the_fitted_data():
    fans = ld.datasets.load("fans")
    factor = np.where(fans.event, 1, 10)
    weighted = mle("weibull", ld.LifetimeData(fans.lower, fans.event, fans.count, weight=factor))
    counted = mle("weibull", ld.LifetimeData(fans.lower, fans.event, fans.count * factor))
    assert weighted.forecast(2000)["estimate"].item() == pytest.approx(
        counted.forecast(2000)["estimate"].item(), rel=1e-5
    )


def test_weights_need_not_be_whole_and_are_noted_if_the_fit_had_none(cage):
    fleet = fleet_of(cage.solution.model, {"age": AGES, "count": 3, "weight": [0.5, 1.25]})
    assert fleet.counts.tolist() == [1.5, 3.75]
    assert "'weight' was read as case weights" in fleet.notes[0]


@pytest.mark.parametrize("name", ["count", "n", "status", "weight", "age", "hours"])
def test_a_covariate_has_no_other_role(name):
    model = with_covariates(name, **{name: [0, 1, 2, 3]})
    assert in_service(model, {"time": AGES, name: [1, 3]}) == {0: 1, 1000: 1}


def test_what_the_data_keep_as_covariates_is_not_in_doubt():
    model = with_covariates("x", x=[0, 1], weight=[60, 70, 80], nodes=[0, 5], treated=[1, 0, 0])
    fleet = {"age": AGES, "x": 0, "weight": [60, 80], "nodes": [9, 3], "treated": [0, 1]}
    assert in_service(model, fleet) == {0: 1, 1000: 1}


def test_a_forecast_has_the_note_of_a_prediction_on_extrapolation():
    result = mle("lognormal", "imotor", formula="arrhenius(temp)")
    (note,) = result.predict("median", newdata={"temp": 40}).attrs["notes"]
    with warnings.catch_warnings(action="ignore", category=ld.TrustWarning):
        assert note in result.forecast(1e6, {"age": 0, "count": 100, "temp": 40}).attrs["notes"]
    only_failed = {"age": [5, 9], "temp": [40, 170], "status": ["failed", "running"]}
    assert not fleet_of(result.solution.model, only_failed).notes


@pytest.mark.parametrize(
    ("newdata", "given"),
    [
        (UNITS, "days"),
        (UNITS, UNITS["days"].sort_values()),
        (UNITS, pd.Series({"C": 5, "B": 30, "A": 700})),
        (UNITS, {"B": 30, "A": 700}),
        (UNITS, [700, 30]),
        (UNITS.reset_index(), pd.Series([30, 700], [1, 0])),
        (UNITS.set_axis(["A", "A"]), pd.Series([700, 30], ["A", "A"])),
        ({"sex": UNITS["sex"]}, UNITS["days"].sort_values()),
        ({"sex": UNITS["sex"], "days": UNITS["days"].sort_values()}, "days"),
        ({"sex": ["male", "female"]}, pd.Series([700, 30])),
    ],
)
def test_each_unit_gets_its_own_age(lung, newdata, given):
    lives = [(survival(lung, sex), age) for sex, age in UNITS.to_numpy()]
    want = [life.isf(0.5 * life.sf(age)) - age for life, age in lives]
    found = lung.predict("remaining_life", 0.5, newdata=newdata, given=given)
    assert found["estimate"].tolist() == pytest.approx(want)


def test_ages_for_one_population(lung):
    man, woman = survival(lung, "male").sf, survival(lung).sf

    def reliability(newdata, given, **options):
        found = lung.predict("reliability", 800, newdata=newdata, given=given, **options)
        return found["estimate"].to_numpy()

    several = man(800) / man([700, 30])
    assert reliability({"sex": "male"}, UNITS["days"]) == pytest.approx(several)
    assert reliability(UNITS[:1], pd.Series([700, 30])) == pytest.approx(several)
    assert reliability(UNITS[1:], UNITS["days"]) == pytest.approx([woman(800) / woman(30)])
    assert reliability(UNITS.assign(days=30), "days", average=True) == pytest.approx(
        [(man(800) + woman(800)) / (man(30) + woman(30))]
    )
    gap = lung.contrast("reliability", 800, UNITS[:1], UNITS[1:], given="days")["estimate"]
    assert gap.item() == pytest.approx(man(800) / man(700) - woman(800) / woman(30))


def test_a_column_of_ages_needs_no_covariates(cage):
    found = cage.predict("reliability", 2000, newdata=UNITS, given="days")["estimate"]
    sf = survival(cage).sf
    assert found.to_numpy() == pytest.approx(sf(2000) / sf([700, 30]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"given": "hours"}, "not a column of newdata, which has 'sex', 'days'"),
        ({"given": "sex"}, "column 'sex' does not hold a number"),
        ({"given": "days", "newdata": UNITS.assign(days=[1, np.nan])}, "column 'days' holds nan"),
        ({"given": pd.Series({"A": 1, "C": 2})}, "no age with the label 'B'"),
        ({"given": pd.Series([1, 2])}, "no age with the label 'A', 'B'"),
        ({"given": pd.Series([1, 2, 3], ["A", "B", "A"])}, "label 'A' more than once"),
        ({"given": UNITS["days"], "newdata": UNITS.to_dict("list")}, "have none to match"),
        ({"given": "days", "average": True}, "one population at one age"),
        ({"given": UNITS["days"], "average": True}, "one population at one age"),
        ({"newdata": {"sex": UNITS["sex"], "a": UNITS["days"][::-1], "b": [1, 2]}}, "b has no"),
    ],
)
def test_ages_that_cannot_be_matched(lung, options, message):
    with pytest.raises(ValueError, match=message):
        lung.predict("reliability", 800, **{"newdata": UNITS} | options)


def test_a_contrast_refuses_an_age_for_each_member(lung):
    for given in "days", UNITS["days"]:
        with pytest.raises(ValueError, match="one population at one age"):
            lung.contrast("reliability", 800, UNITS, UNITS.assign(sex="male"), given=given)


def grouped(groups):
    """Each of six ids is in one center, and each center has both lots."""
    columns = {"center": ["north", "south", "west"], "id": range(1, 7), "lot": [1, 2]}
    return with_covariates(f"x + {groups}", x=[0, 1, 2, 3, 4], **columns)


@pytest.mark.parametrize(
    ("groups", "columns", "new"),
    [
        ("(1|center/id)", {"center": "north", "id": 1}, []),
        ("(1|center/id)", {"center": "north"}, [1]),
        ("(1|center/id)", {"remark": "none", "lot": 1}, [0, 1]),
        ("(1|center:lot)", {"center": "north"}, [0]),
        ("(1|id:center)", {"center": "north"}, [0]),
        ("(1|center:x)", {}, [0]),
        ("(1|center) + (1|lot)", {"lot": 2}, [0]),
    ],
)
def test_a_group_that_is_left_out_is_new(groups, columns, new):
    model, row = grouped(groups), {"x": 0} | columns
    assert units_of(model, row, False, "newdata", "median")[0].new_groupings == new
    levels = fleet_of(model, row | {"age": 5}).design.levels
    assert [k for k, level in enumerate(levels) if level is None] == new


@pytest.mark.parametrize(
    ("groups", "columns", "message"),
    [
        ("(1|center/id)", {"id": 1}, "has id but not center"),
        ("(1|center/lot)", {"lot": 1}, "has lot but not center"),
        ("(1|id:center)", {"id": 1}, "has id but not center"),
        ("(1|center)", {"centre": "north"}, "'centre'.*'center'"),
        ("(1|id)", {"patient_id": 3}, "'patient_id'.*'id'"),
    ],
)
def test_a_known_group_is_not_taken_for_a_new_one(groups, columns, message):
    model, row = grouped(groups), {"x": 0} | columns
    with pytest.raises(ld.DataError, match=message):
        units_of(model, row, False, "newdata", "median")
    with pytest.raises(ld.DataError, match=message):
        fleet_of(model, row | {"age": 5})


@pytest.mark.parametrize("name", ["Center", " center", "CENTER "])
def test_a_groups_column_in_another_spelling(name):
    model, row = grouped("(1|center/id)"), {"x": 0, name: "south", "ID": 2}
    with pytest.raises(ld.DataError, match=f"'{name}'.*Call it 'center'"):
        units_of(model, row, False, "newdata", "median")
    # A fleet's columns are found as read_data finds them.
    assert np.ravel(fleet_of(model, row | {"age": 5}).design.levels).tolist() == [1, 2]


def test_groups_in_the_index():
    model, rows = grouped("(1|id)"), pd.DataFrame({"x": 0, "id": [2, 3]})
    with pytest.raises(ld.DataError, match="in its index"):
        units_of(model, rows.set_index("id"), False, "newdata", "median")
    others = rows.assign(id=[70, 80]).set_index("id")
    assert units_of(model, others, False, "newdata", "median")[0].new_groupings == [0]


def test_a_frame_may_have_a_column_of_mixed_types(lung):
    found = lung.predict("median", newdata=UNITS.assign(remark=["new", 7]))["estimate"]
    assert found.tolist() == pytest.approx([survival(lung, sex).median() for sex in UNITS["sex"]])
