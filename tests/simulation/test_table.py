"""What `simulate` is asked for: times, columns, scenarios, sweeps, draws and several models."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import compartmodel as cm
from compartmodel.core.diagnostics import Collecting

pytestmark = pytest.mark.compiles


@pytest.fixture(scope="module")
def decay():
    return cm.parse("""
        model decay
        time day from 2020-03-20
        compartments:
          X = X0
        parameters:
          X0 = 1
          k = 1 / life
          life = 10
        flows:
          loss: X -> @ k * X
        scenarios:
          fast:    k = 0.5
          doubled: k = 2 * k
          linked:  X0 = 3 * life, life = 5
          swapped: X0 = life, life = X0
    """)


@pytest.mark.parametrize(
    ("until", "every", "times"),
    [
        (2, None, [0, 1, 2]),
        (0, None, [0]),
        (2.5, 2, [0, 2, 2.5]),
        (0.3, 0.1, [0, 0.1, 0.2, 0.3]),
        ("2 weeks", "1 week", [0, 7, 14]),
        ("2020-03-22", None, [0, 1, 2]),
        (datetime.date(2020, 3, 21), 0.5, [0, 0.5, 1]),
        (pd.Timestamp("2020-03-21 12:00"), None, [0, 1, 1.5]),
    ],
)
def test_rows_and_dates(decay, until, every, times):
    table = decay.simulate(until, every=every)
    assert list(table) == ["time", "date", "X"] and list(table["time"]) == times
    assert list(table["date"]) == list(pd.Timestamp("2020-03-20") + pd.to_timedelta(times, "D").round("s"))
    assert_allclose(table["X"], np.exp(-table["time"] / 10), rtol=1e-6)


def test_the_dated_table_of_santa_marta(command):
    row = command("simulate santa_marta --until 2020-04-20").table.iloc[-1]
    assert row["date"] == "2020-04-20"
    assert_allclose(row[["S", "I", "R"]].astype(float), [479820.69, 25.47093, 6.83931], rtol=1e-6)


def test_new_is_the_amount_since_the_row_before(command, scipy_sir):
    table = command(
        "simulate sir --until 70 --every 7 --columns 'new(infection),total(recovery),Rt,min(S,I)'"
    ).table
    S, I, R = scipy_sir(np.arange(0, 71, 7)).T
    expected = [-np.diff(S, prepend=999), R, 4 * S / 1000, np.minimum(S, I)]
    assert_allclose(table.iloc[:, 1:].T, expected, rtol=1e-6)
    assert table["new(infection)"].sum() == pytest.approx(S[0] - S[-1], rel=1e-7)


@pytest.mark.parametrize(
    ("params", "scenario", "X0", "k"),
    [
        ({"life": 4}, None, 1, 0.25),
        ({"life": 4, "k": 2}, None, 1, 2),
        ({"X": 7}, None, 7, 0.1),
        ({"life": "2 weeks"}, "base", 1, 1 / 14),
        ({"k": "3 * k"}, None, 1, 0.3),
        ({"X0": "10 * k", "life": "1 / 2"}, None, 20, 2),
        ({"life": "1 / 2", "X0": "10 * k"}, None, 20, 2),
        (None, "fast", 1, 0.5),
        ({"k": 0.7}, "fast", 1, 0.7),
        ({"X0": "10 * k"}, "fast", 5, 0.5),
        ({"life": 4}, "doubled", 1, 0.5),
        ({"k": "1 / 4"}, "doubled", 1, 0.5),
        (None, "linked", 15, 0.2),
        ({"life": 2}, "linked", 6, 0.5),
    ],
)
def test_settings_and_scenarios(decay, params, scenario, X0, k):
    assert_allclose(
        decay.simulate_array([0, 1], params, scenario=scenario).ravel(), X0 * np.exp([0, -k]), 1e-6
    )


def test_values_that_depend_on_each_other(decay):
    with pytest.raises(cm.ModelError, match="depend on each other"):
        decay.simulate(scenario="swapped")


def test_scenarios_times_a_grid_times_draws(decay):
    draws = pd.DataFrame({"X0": [1.0, 2.0]}, index=[8, 3])
    table = decay.simulate(1, scenario="base,doubled", sweep={"life": "1:2:3"}, params=draws)
    assert list(table) == ["scenario", "life", "run", "time", "date", "X"]
    assert len(table.drop_duplicates(["scenario", "life", "run", "time"])) == len(table) == 2 * 3 * 2 * 2
    k = np.where(table["scenario"] == "doubled", 2, 1) / table["life"]
    assert_allclose(table["X"], (1 + table["run"]) * np.exp(-k * table["time"]), rtol=1e-6)


@pytest.mark.parametrize(
    ("spec", "values"),
    [
        ("0.1:0.5:5", [0.1, 0.2, 0.3, 0.4, 0.5]),
        ("1e-14:1:3", [1e-14, 0.5, 1]),
        ("0.3:0.1:3", [0.3, 0.2, 0.1]),
        ("1/4, min(1, 2)", [0.25, 1]),
        (range(2), [0, 1]),
    ],
)
def test_forms_of_a_sweep(decay, spec, values):
    assert list(decay.simulate(0, sweep={"k": spec})["k"]) == values


def test_a_summary_has_the_closed_forms_of_sir(command):
    table = command("simulate sir --sweep beta=0.2:0.5:4 --sweep gamma=0.05,0.1 --summary").table
    assert len(table) == 8
    assert_allclose(table["R0"], r0 := table["beta"] / table["gamma"])
    assert_allclose(table["peak"], 1000 - 1000 / r0 * (1 + np.log(0.999 * r0)), rtol=1e-6)
    assert_allclose(table["final_S"], 999 * np.exp(-r0 * table["final_R"] / 1000), rtol=1e-5)


def test_all_scenarios_and_a_model_without_any(command):
    table = command("simulate sir lockdown --scenario all --until 0").table
    assert list(table) == ["model", "scenario", "time", "S", "I", "R", "E"]
    assert list(table["model"]) == ["sir"] + ["lockdown"] * 4
    assert list(table["scenario"]) == ["base", "none", "early", "late", "mild"]


def test_draws_from_a_file(command, tmp_path, scipy_sir):
    (tmp_path / "draws.csv").write_text("beta,gamma\n0.3,0.1\n0.5,0.2\n")
    table = command("simulate sir --draws draws.csv --set I0=2 --until 30 --every 30").table
    assert list(table["run"]) == [0, 0, 1, 1]
    assert_allclose(table.iloc[3, 2:], scipy_sir([30], 0.5, 0.2, I0=2)[0], rtol=1e-6)


def test_differences_between_two_starts_in_santa_marta():
    model = cm.load("santa_marta")
    other = model.simulate(10, params={"S": 479853 - 21, "I": 14, "R": 7})
    table = cm.difference(model.simulate(10), other)
    assert_allclose(table["I_relative"], 0.78571, atol=1e-5)
    assert_allclose(table["I_mean_absolute"], 15.90369, rtol=1e-6)


def test_differences_from_the_first_run(decay):
    table = cm.difference(decay.simulate(3, sweep={"X0": [2, 3, 1]}))
    gap = np.tile(np.exp(-0.1 * np.arange(4)), 2)
    assert list(table["X0"].unique()) == [3, 1]
    assert_allclose(table[["X_absolute", "X_relative"]].T, [gap, [0.5] * 8], rtol=1e-6)
    assert_allclose(table["X_mean_absolute"], gap.mean(), rtol=1e-6)


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("sir --until 1e9", 2, "past the limit"),
        ("sir --until -1", 2, "positive"),
        ("sir --until nan", 2, "positive"),
        ("sir --every 0", 2, "positive"),
        ("sir --step 1e-320", 2, "Give a larger step"),
        ("sir --step 1 --method stiff", 2, "chooses its own steps"),
        ("sir --rtol 0", 2, "between"),
        ("santa_marta --until 2020-01-01", 2, "before the model's start on 2020-03-20"),
        ("sir --until 2020-01-01", 1, "time day from"),
        ("sir --set bta=1", 1, "Did you mean 'beta'?"),
        ("sir --set beta=0,3", 2, "decimals with a point"),
        ("sir --set beta=S", 1, "changes in a run"),
        ("sir --set beta=inf", 1, "finite"),
        ("sir --set beta=1/I0 --set I0=0", 1, "finite"),
        ("sir --set N=0", 1, "stops being finite by t = 0"),
        ("sir --set beta=1 --sweep beta=1,2", 2, "both set and swept"),
        ("sir --sweep beta=0.1:0.5:0.1", 2, "FROM:TO:COUNT"),
        ("sir --sweep beta=0.1..0.5", 2, "FROM:TO:COUNT"),
        ("sir --sweep beta=0:inf:3", 2, "finite"),
        ("sir --sweep beta=1,,2", 2, "lacks a value"),
        ("sir --sweep beta=0:1:99999 --sweep gamma=0:1:99999 --summary", 2, "past the limit"),
        ("sir --sweep beta=0:1:4000 --sweep gamma=0:1:4000", 2, "or for a summary"),
        ("sir --scenario all", 1, "no scenarios"),
        ("lockdown --scenario erly", 1, "Did you mean 'early'?"),
        ("lockdown sir --columns E", 1, "In the model sir"),
        ("sir --difference", 2, "two runs"),
        ("sir --convergence --method rk45", 2, "rk4 or euler"),
    ],
)
def test_bad_requests(command, line, code, words):
    result = command(f"simulate {line}")
    assert (result.exit_code, result.stdout) == (code, "")
    assert words in result.stderr


@pytest.mark.parametrize(
    "options",
    [
        {"params": [0.3]},
        {"params": {"beta": [1, 2], "gamma": [1, 2, 3]}},
        {"params": {"beta": [[1], [1, 2]]}},
        {"params": {"beta": None}},
        {"params": pd.DataFrame({"beta": []})},
        {"params": pd.DataFrame([[1, 2]], columns=["beta", "beta"])},
        {"sweep": "beta=1,2"},
        {"threads": 0},
        {"methd": "rk4"},
    ],
)
def test_bad_arguments(sir, options):
    with pytest.raises(cm.CompartmodelError):
        sir.simulate(1, **options)


def test_a_summary_names_the_swept_value_of_a_failed_run():
    with Collecting() as warnings:
        cm.load("sir").simulate(10, sweep={"N": [1000, 0]}, summary=True)
    assert any("the run with N = 0" in text for text in map(str, warnings))


def test_a_setting_that_reverses_a_flow_is_warned_of():
    with Collecting() as warnings:
        cm.load("sir").simulate(until=1, sweep={"beta": [-0.1, 0.3]})
    assert any(
        "beta = -0.1" in text and "backwards" in text and "1 of 2" in text for text in map(str, warnings)
    )


def test_a_level_with_a_comma_is_told_to_take_quotes():
    model = cm.parse(
        'strata:\n c = "Korea, South", Peru\ncompartments:\n I[c] = 1\nflows:\n out[a in c]: I[a] -> @ I[a]'
    )
    with pytest.raises(cm.CompartmodelError, match='in quotes: "Korea, South"'):
        model.simulate(until=1, columns="I[Korea, South]")
