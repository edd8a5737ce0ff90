"""Switches, events and inputs, against closed forms and against SciPy run from switch to switch."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import compartmodel as cm

pytestmark = [pytest.mark.compiles, pytest.mark.filterwarnings("error::compartmodel.CompartmodelWarning")]

CHECKED = ["auto", "rk4", "rk45", "stiff"]
each_checked_method = pytest.mark.parametrize("method", CHECKED)
each_method = pytest.mark.parametrize("method", [*CHECKED, "euler"])


def integrals(*rates, more=""):
    """A model whose compartments add up the given rates."""
    names = "".join(f" X{k}\n" for k in range(len(rates)))
    flows = "".join(f" -> X{k} @ {rate}\n" for k, rate in enumerate(rates))
    return cm.parse(f"compartments:\n{names}flows:\n{flows}{more}")


def last(model, until, **options):
    return model.simulate(until, **options).iloc[-1][list(model.compartments)].to_numpy(float)


@pytest.fixture(scope="module")
def window():
    return integrals("100 if t >= a and t < b else 0", more="parameters:\n a = 10.2\n b = 10.3\n")


@each_method
def test_a_window_between_two_rows_is_not_missed(window, method):
    assert_allclose(window.simulate(20, method=method)["X0"], [0] * 11 + [10] * 10, atol=1e-9)


@pytest.mark.parametrize("method", ["rk4", "euler"])
def test_a_given_step_still_lands_on_switches(window, method):
    assert_allclose(last(window, 20, step=5, method=method), 10)


instants = st.one_of(st.floats(-2, 12), st.integers(-1, 11).map(float))


@given(st.lists(st.tuples(instants, instants), min_size=1, max_size=20), st.sampled_from(CHECKED))
def test_each_run_has_its_own_switch_times(window, ends, method):
    (a, b), times = np.transpose(ends), np.arange(11.0)
    found = window.simulate_array(times, {"a": a, "b": b}, method=method)[..., 0]
    length = np.minimum(times, b[:, None]) - np.maximum(a[:, None], 0)
    assert_allclose(found, 100 * length.clip(0), atol=1e-7)


STEPWISE = {
    "1 if t - 7 * floor(t / 7) < 5 else 0": 5 + 3,
    "ceil(t / 3)": 3 + 6 + 9 + 4,
    "floor(t * 10) / 10": 49.5,
    "1 if t > 0 else 5": 10,
    "1 if t <= 0 else 2": 20,
    "1 if t < 2.5 or not t < 9.25 else 0": 3.25,
    "1 if t < 1.5 else (2 if t < 4.5 else 3)": 1.5 + 6 + 16.5,
    "1 if abs(t - 5.5) < 0.001 else 0": 0.002,
}
CORNERS = {
    "min(t, 2.5)": 2.5**2 / 2 + 2.5 * 7.5,
    "max(0, t - 7.3)": 2.7**2 / 2,
    "abs(t - 4.4)": (4.4**2 + 5.6**2) / 2,
    "max(0, 1 - 100 * abs(t - 3.5))": 0.01,
}


@pytest.mark.parametrize("every", [1, 0.1, 10])
@each_checked_method
def test_steps_and_corners_in_time_are_exact(method, every):
    rates = STEPWISE | CORNERS
    assert_allclose(last(integrals(*rates), 10, method=method, every=every), list(rates.values()), rtol=1e-9)


BRIEF = {
    "1 if sin(2 * pi * t / 8) > 0.99 else 0": 256 * math.acos(0.99) / math.pi,
    "1 if (t - 50.5)^2 < 1e-6 else 0": 0.002,
    "max(0, 1 - 100 * (t - 70.53)^2)": 0.4 / 3,
    "1 + 100 * exp(-((t - 150.37) / 0.01)^2)": 256 + math.sqrt(math.pi),
    "1 + 50 * (tanh((t - 200.3) / 0.001) - tanh((t - 200.33) / 0.001))": 259,
    "1 + cos(8 * pi * t)": 256,
}


@pytest.mark.parametrize("rate", BRIEF)
def test_pulses_and_cycles_do_not_hide_between_steps(rate):
    for method, every in itertools.product(CHECKED, (1, 256)):
        found = last(integrals(rate), 256, method=method, every=every)
        assert_allclose(found, BRIEF[rate], rtol=2e-6, err_msg=f"{method}, every {every}")


def test_a_given_step_is_not_cut_by_smooth_seasons():
    with pytest.warns(cm.CompartmodelWarning, match="too coarse"):
        found = last(integrals("1 + cos(8 * pi * t)"), 0.3, step=0.3, every=0.3)
    simpson = 0.05 * (6 + 1 + 4 * math.cos(1.2 * math.pi) + math.cos(2.4 * math.pi))
    assert_allclose(found, simpson)


@pytest.fixture(scope="module")
def events():
    return cm.parse("""
        time day from 2020-03-01
        compartments:
          A = 1
          listed
          ticks
          copy = 5
          halved = 1
          ordered = 1
        parameters:
          when = 4.5
          period = 5
        flows:
          A -> @ 0.1 * A
        events:
          drop: -> listed @ 1 at 0, 3, when, 2020-03-08, 10, 11
          -> ticks @ t every 0.1 from 0.3
          copy = 2 * A at 5
          cull: halved -> @ halved / 2 every period from 0
          -> ordered @ ordered at 2
          -> ordered @ 1 at 2
    """)


@each_checked_method
def test_events_fire_once_and_rows_show_the_state_after_them(events, method):
    table, t = events.simulate(10, method=method), np.arange(11)
    assert_array_equal(table["listed"], [1, 1, 1, 2, 2, 3, 3, 4, 4, 4, 5])
    assert_allclose(table["ticks"], [sum(range(3, 10 * day + 1)) / 10 for day in t])
    assert_allclose(table["copy"], np.where(t < 5, 5, 2 * math.exp(-0.5)), rtol=1e-6)
    assert_array_equal(table["halved"], 0.5 ** (1 + t // 5))
    assert_array_equal(table["ordered"], np.where(t < 2, 1, 3))


def test_events_in_difference_equations(events):
    with pytest.warns(cm.CompartmodelWarning, match="Euler"):
        table = events.simulate(10, method="euler")
    assert_array_equal(table["listed"], [1, 1, 1, 2, 2, 3, 3, 4, 4, 4, 5])


def test_an_event_on_a_rounded_or_repeated_time_fires_once(events):
    found = events.simulate_array([0, 0, 0.1 * 3, 0.3 + 1e-16, 0.35, 3, 3])[0]
    assert_array_equal(found[:, 1], [1, 1, 1, 1, 1, 2, 2])
    assert_allclose(found[:5, 2], [0, 0, 0.3, 0.3, 0.3])


def test_event_times_of_each_run_and_their_amounts(events):
    table = events.simulate(4, sweep={"when": [-1, 0, 1.5, 3]}, columns="new(drop)")
    expected = [[1, 0, 0, 1, 0], [2, 0, 0, 1, 0], [1, 0, 1, 1, 0], [1, 0, 0, 2, 0]]
    assert_array_equal(table["new(drop)"].to_numpy().reshape(4, 5), expected)


@pytest.mark.parametrize("period", [0, -1])
def test_a_period_that_is_not_positive_is_questioned(events, period):
    with pytest.warns(cm.CompartmodelWarning, match="cull repeats every"):
        events.simulate(1, params={"period": period})


def test_endless_events_are_given_up(events):
    with pytest.raises(cm.SimulationError, match="too many steps"):
        events.simulate(10, params={"period": 1e-9})


@each_checked_method
def test_inputs(method, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.csv").write_text("time,m\n-2,0\n2,4\n3.5,1\n6,2\n")
    more = 'inputs:\n line = linear("m.csv", "m")\n stair = step("m.csv", "m")\n'
    model = integrals("line", "stair", "1 if line > 3 else 0", "1 if stair > 3 else 0", more=more)
    assert_allclose(last(model, 10, every=10, method=method), [6 + 3.75 + 3.75 + 8, 6 + 2.5 + 8, 1.5, 1.5])
    shown = model.simulate(7, columns="line,stair", method=method)
    assert_allclose(shown["line"], np.interp(np.arange(8), [-2, 2, 3.5, 6], [0, 4, 1, 2]))
    assert_array_equal(shown["stair"], [0, 0, 4, 4, 1, 1, 2, 2])


def sir(beta):
    return lambda t, y: [-beta * y[0] * y[1] / 1000, beta * y[0] * y[1] / 1000 - 0.1 * y[1], 0.1 * y[1]]


def precisely(rates, span, state, **options):
    return solve_ivp(rates, span, state, "DOP853", rtol=1e-12, atol=1e-12, **options)


@pytest.fixture(scope="module")
def reactive():
    return cm.parse("""
        compartments:
          S = 999
          I = 1
          R
        parameters:
          locked = 0.3
          level = 100
        flows:
          S -> I @ (locked if I > level else 0.4) * S * I / 1000
          I -> R @ 0.1 * I
    """)


# The second level is passed for only a short time, at the peak.
@pytest.mark.parametrize(("level", "locked"), [(100, 0.3), (403.6, 0.45)])
@each_checked_method
def test_a_condition_on_the_state_is_located(reactive, method, level, locked):
    t, state = 0, [999, 1, 0]
    for beta, direction in ((0.4, 1), (locked, -1), (0.4, 1)):

        def crossing(t, y):
            return y[1] - level

        crossing.terminal, crossing.direction = True, direction
        piece = precisely(sir(beta), (t, 100), state, events=crossing, max_step=0.05)
        t, state = piece.t[-1], piece.y[:, -1]
    found = last(reactive, 100, every=100, method=method, params={"level": level, "locked": locked})
    assert_allclose(found, state, rtol=2e-6)


@each_checked_method
def test_a_condition_that_undoes_itself_is_refused(reactive, method):
    with pytest.raises(cm.SimulationError, match=r"At t = 15\.999\d* a condition on the state undoes"):
        reactive.simulate(100, method=method, params={"locked": 0.05})


def test_difference_equations_test_the_state_once_a_step(reactive):
    state = np.array([999.0, 1, 0])
    for _ in range(100):
        state += sir(0.05 if state[1] > 100 else 0.4)(0, state)
    with pytest.warns(cm.CompartmodelWarning, match="Euler"):
        assert_allclose(last(reactive, 100, method="euler", params={"locked": 0.05}), state, rtol=1e-10)


@each_checked_method
def test_flows_that_stop_or_turn_with_the_state(method):
    model = cm.parse("""
        compartments:
          S = 1e6
          capped = 1000
          stairs = 1
        flows:
          S -> @ 3e5 if S > 0 else 0
          capped -> @ min(100, capped)
          -> stairs @ floor(stairs) / 4
    """)
    until = 4 * sum(1 / k for k in range(1, 20))
    expected = [0, 100 * math.exp(9 - until), 20]
    assert_allclose(last(model, until, method=method), expected, rtol=2e-6, atol=1e-9)


@pytest.mark.parametrize("method", ["rk45", "stiff"])
def test_a_root_of_time_from_an_empty_state(method):
    assert_allclose(last(integrals("sqrt(t)"), 9, method=method), 18, rtol=1e-6)


@each_checked_method
def test_a_campaign_matches_scipy(method):
    def rates(t, y):
        force = 0.3 * y[2] / 1e6
        return [-force * y[0], -0.15 * force * y[1], force * (y[0] + 0.15 * y[1]) - y[2] / 7, y[2] / 7]

    state = np.array([1e6 - 10, 0, 10, 0])
    for span in itertools.pairwise([0, 30.25, 44.25, 58.25, 150]):
        state += np.array([-1, 1, 0, 0]) * 0.2 * state[0] * (span[0] > 0)
        state = precisely(rates, span, state).y[:, -1]
    assert_allclose(
        last(cm.load("vaccination"), 150, method=method, params={"start": 30.25}), state, rtol=1e-6
    )


@pytest.mark.parametrize(
    ("rate", "more", "truth"),
    [
        ("(b if I > a else 0.4)", "", {"a": 100, "b": 0.25}),
        ("0.3 * (1 + b * cos(2 * pi * (t - a) / 30))", "", {"a": 4, "b": 0.3}),
        ("(0.3 + b * exp(-((t - a) / 2)^2))", "", {"a": 20.3, "b": 0.5}),
        ("0.4", "events:\n S -> @ b * S at a", {"a": 15.4, "b": 0.3}),
    ],
    ids=["threshold", "season", "pulse", "event"],
)
def test_sensitivities_cross_switches(rate, more, truth):
    """Standard errors come from the exact sensitivities, and must equal those from finite differences."""
    model = cm.parse(f"""
        compartments:
          S = 999
          I = 1
        parameters:
          a = {truth["a"] * 1.01} fit
          b = {truth["b"] * 0.98} fit
        flows:
          S -> I @ {rate} * S * I / 1000
          I -> @ 0.1 * I
        observe:
          y ~ normal(I, 1)
        {more}
    """)
    times = np.arange(1.0, 61)

    def curve(**changes):
        return model.simulate_array(times, truth | changes, rtol=1e-10)[0, :, 1]

    slopes = np.array(
        [(curve(**{k: v * 1.0001}) - curve(**{k: v * 0.9999})) / (0.0002 * v) for k, v in truth.items()]
    )
    errors = np.sqrt(np.linalg.inv(slopes @ slopes.T).diagonal())
    for method in ("auto", "stiff"):
        row = model.fit(pd.DataFrame({"time": times, "y": curve()}), starts=1, method=method).table.iloc[0]
        assert_allclose(row[["a", "b"]].astype(float), list(truth.values()), rtol=1e-4)
        assert_allclose(row[["a_se", "b_se"]].astype(float), errors, rtol=2e-3)


@each_checked_method
def test_a_condition_that_limits_the_steps_does_not_hide_their_error(reactive, method):
    exact = precisely(sir(0.4), (0, 20_000), [999, 1, 0]).y[0, -1]
    found = last(reactive, 20_000, every=1000, method=method, params={"level": 0, "locked": 0.4})
    assert found[0] == pytest.approx(exact, rel=2e-6)


@each_checked_method
def test_corners_in_the_state_wherever_they_fall(method):
    model = cm.parse("compartments:\n X = 1000\nparameters:\n cap = 100\nflows:\n X -> @ min(cap, X)")
    caps, times = np.linspace(60, 400, 37)[:, None], np.arange(0.0, 20, 2)
    turn = 1000 / caps - 1
    exact = np.where(times < turn, 1000 - caps * times, caps * np.exp(turn - times))
    found = model.simulate_array(times, {"cap": caps[:, 0]}, method=method)[..., 0]
    assert_allclose(found, exact, rtol=5e-6, atol=5e-6)


@pytest.mark.parametrize("method", ["auto", "rk45"])
def test_a_compartment_that_empties_in_a_finite_time(method):
    model = cm.parse("compartments:\n X = 1\n Y\nflows:\n X -> Y @ sqrt(max(X, 0))")
    assert_allclose(model.simulate(4, method=method)["X"], [1, 0.25, 0, 0, 0], atol=1e-6)
