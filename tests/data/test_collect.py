"""How rows meet the model's time."""

import datetime
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from compartmodel.core.clock import Clock
from compartmodel.core.errors import CompartmodelWarning, DataError, OptionError
from compartmodel.data.series.collect import collect_series
from compartmodel.data.series.read import read_data
from compartmodel.data.series.series import ObservedColumn

CASES = [ObservedColumn("cases")]
AGES = (("age", ("child", "adult")),)
NAN = np.nan


def collect(data, observed=CASES, clock=None, **options):
    return collect_series(data, observed, clock or Clock(), **options)


def assert_same(one, other):
    pd.testing.assert_frame_equal(one.keys, other.keys)
    for name in ("offsets", "time", "values", "origin"):
        assert_array_equal(getattr(one, name), getattr(other, name))
    present = ~np.isnan(one.values)
    assert_array_equal(one.since[present], other.since[present])
    np.testing.assert_equal(one.params, other.params)


@pytest.mark.parametrize(
    ("times", "time", "since"),
    [
        ([30, 31, 32], [30, 31, 32], [29, 30, 31]),
        ([1, 2, 4, 5], [1, 2, 4, 5], [0, 1, 3, 4]),
        ([7, 14, 21, 24, 31], [7, 14, 21, 24, 31], [0, 7, 14, 21, 24]),
        ([0.1, 0.2, 0.3, 0.6, 0.7], [0.1, 0.2, 0.3, 0.6, 0.7], [0, 0.1, 0.2, 0.5, 0.6]),
        ([5], [5], [4]),
        (["2020-03-01", "2020-03-02", "2020-03-05"], [1, 2, 5], [0, 1, 4]),
        (["2020-W01", "2020-W02", "2020-W04"], [7, 14, 28], [0, 7, 21]),
        (["2020-01", "2020-02", "2020-03", "2020-05"], [31, 60, 91, 152], [0, 31, 60, 121]),
        (["2021-03-01", "2021-04-01", "2021-05-01"], [28, 59, 89], [0, 28, 59]),
        (["2020-03-01", "2020-03-29", "2020-04-26"], [28, 56, 84], [0, 28, 56]),
        (["2020-03-01 00:00", "2020-03-01 12:00"], [0.5, 1], [0, 0.5]),
    ],
)
def test_reporting_intervals(times, time, since):
    series = collect(pd.DataFrame({"time": times, "cases": 1}))
    assert_allclose(series.time, time)
    assert_allclose(series.since, [since], atol=1e-12)


def test_a_models_start_and_unit():
    frame = pd.DataFrame({"date": ["2020-03-01", "2020-03-08", "2020-03-15"], "cases": [1, -2, 3]})
    series = collect(frame, clock=Clock("week", datetime.date(2020, 3, 8)))
    assert (series.time.tolist(), series.since.tolist()) == ([-1, 0, 1], [[-2, -1, 0]])
    assert (series.values.tolist(), series.origin[0]) == ([[1, -2, 3]], np.datetime64("2020-03-08"))


def test_each_series_and_window_has_its_own_start(write):
    path = write("r,date,cases / a,2020-03-01,1 / a,2020-03-02,2 / b,2020-04-01,3 / b,2020-04-08,4")
    series = collect(path, by="r", window=["2020-03-01..2020-03-31", "2020-04-01.."])
    assert series.keys["r"].tolist() == ["a", "a", "b", "b"]
    assert (series.offsets.tolist(), series.time.tolist()) == ([0, 2, 2, 2, 4], [1, 2, 7, 14])
    assert_array_equal(series.origin, np.array(["2020-02-29", "NaT", "NaT", "2020-03-25"], "M8[s]"))


def test_daily_cases_beside_weekly_deaths():
    day = np.arange(1, 36)
    frame = pd.DataFrame({"day": day, "cases": np.where(day % 10, 1, NAN)})
    frame["deaths"] = np.where(np.isin(day, [7, 14, 21, 35]), 1, NAN)
    series = collect(frame, [ObservedColumn("cases"), ObservedColumn("deaths")])
    assert_array_equal(series.since[0], day - 1)
    assert_array_equal(series.since[1, [6, 13, 20, 34]], [0, 7, 14, 28])


def test_an_empty_cell_is_not_added_to_the_next_row():
    assert collect(pd.DataFrame({"day": [1, 2, 3], "cases": [1, NAN, 1]})).since[0, 2] == 2


def test_a_difference_covers_the_whole_gap():
    series = collect(pd.DataFrame({"day": [1, 2, 3, 4, 7], "cases": [5, 7, NAN, 12, 20]}), cumulative=True)
    assert_array_equal(series.values, [[NAN, 2, NAN, 5, 8]])
    assert_array_equal(series.since[0, [1, 3, 4]], [1, 2, 4])


@pytest.mark.parametrize(
    "more", [{}, {"start_at": 7}, {"from_": "2020-03-04"}, {"window": ["..2020-03-03", "2020-03-04.."]}]
)
def test_what_read_data_knew_is_neither_lost_nor_applied_twice(write, more):
    days, totals = (1, 2, 3, 4, 7, 8), (5, 7, "", 12, 20, 21)
    rows = [f"{r},all,2020-03-0{day},{n},9" for r in "ab" for day, n in zip(days, totals, strict=True)]
    path = write(" / ".join(["r,sex,when,total,pop", *rows]))
    options = {"by": "r", "time": "when", "column": {"cases": "total"}, "param": {"N": "pop"}}
    options |= {"where": "sex=all", "cumulative": True, **more}
    frame = read_data(path, **options)
    assert_same(collect(frame), collect(path, **options))
    assert_same(collect(frame, **options), collect(path, **options))
    assert_same(collect(frame[frame["r"] == "b"]), collect(path, **options | {"where": ["sex=all", "r=b"]}))


def test_saved_provenance_keeps_its_meaning():
    """The stored format, as in a DataFrame that was pickled or saved as Parquet."""
    frame = pd.DataFrame({"window": "2..9", "time": [2.0, 3, 4, 7], "cases": [1.0, 2, 3, 4]})
    applied = {
        "where": "(Condition(column='sex', values=('all',), keep=True),)",
        "windows": "(Span(first='2', last='9'),)",
        "start_at": "5",
    }
    stored = {"by": ["window"], "column": {"cases": "total"}, "param": {}, "applied": applied}
    stored |= {"cumulative": True, "spans": {"cases": [["2..9", 7.0, 4.0]]}}
    frame.attrs["compartmodel"] = json.dumps(stored)
    series = collect(frame, column="cases=total", where="sex=all", window="2..9", start_at=5, cumulative=True)
    assert (series.values.tolist(), series.since.tolist()) == ([[1, 2, 3, 4]], [[1, 2, 3, 4]])


DAYS = pd.date_range("2020-03-28", periods=3)


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"cases": [1, 2, 3]}, index=DAYS),
        pd.Series([1, 2, 3], index=DAYS.to_period("D")),
        pd.DataFrame({"cases": ["1", "2", "3"]}, index=DAYS.tz_localize("Europe/Madrid").rename("onset")),
        pd.DataFrame({"date": DAYS.date, "Cases": pd.array([1, 2, 3], dtype="Int64")}),
        pd.DataFrame({"date": pd.Categorical(DAYS.strftime("%d/%m/%Y")), "count": [1, 2, 3]})[::-1],
        pd.DataFrame([[1, 2, 3]], columns=DAYS),
        {"data": [1, 2, 3], "day": [1, 2, 3]},
    ],
)
def test_any_dataframe_will_do(frame):
    series = collect(frame)
    assert (series.time.tolist(), series.values.tolist()) == ([1, 2, 3], [[1, 2, 3]])


@pytest.mark.parametrize(
    "labels", [[8, 3, 8], ["8", "3", "8"], pd.Categorical([8, 3, 8], [1, 3, 8]), pd.array(["8", None, "8"])]
)
def test_keys_keep_their_type_and_order(labels):
    frame = pd.DataFrame({"r": labels, "day": [1, 1, 2], "cases": [1, 2, 3], "pop": [NAN, 5, 7]})
    series = collect(frame.set_index(["r", "day"]), by="r", param={"N": "pop"})
    assert series.keys["r"][0] == labels[0]
    assert (series.values.tolist(), series.params["N"].tolist()) == ([[1, 3, 2]], [7, 5])


@given(st.dictionaries(st.tuples(st.integers(0, 3), st.integers(0, 20)), st.integers(0, 99), min_size=1))
def test_intervals_against_a_plain_loop(rows):
    series = collect(
        pd.DataFrame([(*key, x) for key, x in rows.items()], columns=["r", "t", "cases"]), by="r"
    )
    for index, key in enumerate(series.keys["r"]):
        own = slice(*series.offsets[index : index + 2])
        times = sorted(t for r, t in rows if r == key)
        assert series.values[0, own].tolist() == [rows[key, t] for t in times]
        if gaps := sorted(np.diff(times)):
            usual = max(gaps, key=gaps.count)
            starts = [max(t - usual, before) for t, before in zip(times, [-99, *times], strict=False)]
            assert series.since[0, own].tolist() == starts


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("day,cases[adult],cases[child] / 1,2,1 / 2,,3", {}),
        ("day,Cases_Child,Cases_Adult / 1,1,2 / 2,3,", {}),
        ("day,a,b / 1,1,2 / 2,3,", {"column": {"cases[child]": "a", "cases[adult]": "b"}}),
        ("day,age,cases / 2,child,3 / 1,adult,2 / 1,child,1 / 1,Total,3", {"by": "age"}),
        ("day,group,n / 1,Child,1 / 1,Adult,2 / 2,Child,3", {"column": {"age": "group"}}),
        ("age,1,2 / child,1,3 / adult,2,", {}),
    ],
)
def test_strata(write, text, options):
    series = collect(write(text), [ObservedColumn("cases", AGES)], **options)
    assert_array_equal(series.values, [[1, 3], [2, NAN]])
    assert (len(series), len(series.sources)) == (1, 2)


def test_long_tables_with_two_strata_and_a_plain_column(write):
    path = write("day,sex,age,cases,deaths / 1,m,child,2, / 1,f,adult,3, / 1,,,,9")
    series = collect(path, [ObservedColumn("cases", (*AGES, ("sex", ("f", "m")))), ObservedColumn("deaths")])
    assert_array_equal(series.values[:, 0], [NAN, 2, 3, NAN, 9])


def test_a_population_for_each_level(write):
    path = write("day,age,cases,pop / 1,child,1,100 / 1,adult,2,300")
    params = collect(path, [ObservedColumn("cases", AGES)], param="N=pop").params
    assert {name: values.tolist() for name, values in params.items()} == {
        "N[child]": [100],
        "N[adult]": [300],
    }


def test_suspect_levels_and_units_are_warned_of(write):
    with pytest.warns(CompartmodelWarning, match="rows of 'adlut'"):
        collect(write("day,age,cases / 1,child,1 / 1,adlut,2"), [ObservedColumn("cases", AGES)])
    with pytest.warns(CompartmodelWarning, match="write 'time week'"):
        collect(write("week,cases / 1,1 / 2,2"))


def test_series_without_rows_stay(write):
    path = write("r,date,cases / a,2020-03-01,1 / b,2020-03-01,50 / c,2020-04-01,50")
    assert collect(path, by="r", start_at=10, to="2020-03-31").offsets.tolist() == [0, 0, 1, 1]
    assert collect(path, by="r", start_at=99).offsets.tolist() == [0, 0, 0, 0]


@pytest.mark.parametrize(
    ("observed", "options", "error", "message"),
    [
        (CASES, {}, DataError, "no column 'cases'.*--column cases=COL"),
        (CASES, {"column": "case=x"}, OptionError, "does not observe 'case'. Did you mean 'cases'"),
        (
            [ObservedColumn("x", AGES)],
            {},
            DataError,
            r"neither columns such as 'x\[child\]' nor a column 'age'",
        ),
    ],
)
def test_errors(write, observed, options, error, message):
    with pytest.raises(error, match=message):
        collect(write("day,x,y / 1,2,3"), observed, **options)


@pytest.mark.parametrize("form", [list, pd.to_datetime])
def test_a_parameter_may_be_a_date(form):
    days = ["2020-03-01", "2020-03-02", "2020-03-05", "2020-03-06"]
    data = pd.DataFrame({"town": list("aabb"), "date": days, "cases": 1})
    locks = pd.DataFrame({"town": ["a", "b"], "lock": form(["2020-03-10", "2020-03-20"])})
    options = {"by": "town", "param": {"t_lock": "lock"}}
    for found in (
        collect(data.merge(locks), **options),
        collect(data, join=locks, **options),
        collect(read_data(data, join=locks, **options)),
    ):
        assert_allclose(found.params["t_lock"], [10, 16])
    clock = Clock(unit="week", start=datetime.date(2020, 2, 25))
    assert_allclose(collect(data, clock=clock, join=locks, **options).params["t_lock"], [2, 24 / 7])
    with pytest.raises(DataError, match="holds dates"):
        collect(data.assign(date=[1, 2, 1, 2]), join=locks, **options)
