"""The accuracy of trajectories, and what is said when there is none."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import compartmodel as cm

pytestmark = pytest.mark.compiles

CHECKED = ["auto", "rk4", "rk45", "stiff"]
DAYS = np.arange(121.0)


def assert_within(found, exact, rtol):
    """Each value against its own size, or a thousandth of its largest so far."""
    scale = np.abs(exact) + 1e-3 * np.maximum.accumulate(np.abs(exact))
    assert (np.abs(found - exact) <= rtol * scale).all()


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("method", CHECKED)
def test_the_tolerance_is_met(sir, scipy_sir, method, rtol):
    assert_within(sir.simulate_array(DAYS, method=method, rtol=rtol)[0], scipy_sir(DAYS), rtol)


@given(
    beta=st.floats(0.05, 8),
    gamma=st.floats(0.02, 3),
    every=st.sampled_from([1, 7, 120]),
    method=st.sampled_from(CHECKED),
)
@example(beta=6.0, gamma=1 / 32, every=7, method="auto")
def test_any_epidemic_is_accurate_and_conserved(sir, scipy_sir, beta, gamma, every, method):
    times = DAYS[::every]
    found = sir.simulate_array(times, {"beta": beta, "gamma": gamma}, method=method)[0]
    exact = scipy_sir(times, beta, gamma)
    assert (np.abs(found - exact) <= 1e-6 * exact.max(axis=0)).all()
    assert_within(found, exact, 2e-6)  # before a compartment's peak, this is more than the check asks for
    assert_allclose(found.sum(axis=1), 1000, rtol=1e-11)


@pytest.mark.parametrize(("N", "I0"), [(1.4e9, 1), (1, 1e-7), (1e-20, 1e-29)])
@pytest.mark.parametrize("method", CHECKED)
def test_the_size_of_the_population_does_not_matter(sir, scipy_sir, method, N, I0):
    found = sir.simulate_array(DAYS, {"N": N, "I0": I0}, method=method)[0]
    assert_within(found / N, scipy_sir(DAYS, N=1, I0=I0 / N), 1e-6)


@pytest.mark.parametrize("method", CHECKED)
def test_a_wave_after_a_deep_trough(scipy_run, method):
    def rates(t, y):  # of S and log(I)
        return [0.001 * (1 - y[0]) - 2 * y[0] * math.exp(min(y[1], 0)), 2 * y[0] - 0.501]

    model = cm.parse("""
        compartments:
          S = 0.999
          I = 0.001
        flows:
          -> S @ 0.001
          S -> I @ 2 * S * I
          I -> @ 0.5 * I
          S, I -> @ 0.001 per capita
    """)
    times = np.arange(0.0, 1000, 5)
    exact = scipy_run(rates, [0.999, math.log(0.001)], times)
    exact[:, 1] = np.exp(exact[:, 1])
    assert exact[:, 1].min() < 1e-25 and exact[50:, 1].max() > 1e-2
    assert_within(model.simulate_array(times, method=method)[0], exact, 2e-6)


@pytest.mark.parametrize(("method", "order"), [("rk4", 4), ("euler", 1)])
def test_order_of_convergence(sir, scipy_sir, method, order):
    table = sir.convergence(120, method=method, halvings=3, step=0.5)
    with pytest.warns(cm.CompartmodelWarning):
        errors = [
            np.abs(sir.simulate_array(DAYS, method=method, step=step, rtol=1e-12)[0] - scipy_sir(DAYS)).max()
            for step in (0.5, 0.25, 0.125, 0.0625)
        ]
    assert_allclose(-np.diff(np.log2(errors)), order, atol=0.1)
    assert_allclose(table["step"], [0.5, 0.25, 0.125, 0.0625])
    assert_allclose(table["error"], errors, rtol=0.02)
    assert_allclose(table["order"][1:], order, atol=0.1)


def test_euler_is_the_daily_difference_equations(sir):
    rows = [(999.0, 1.0, 0.0)]
    for _ in range(120):
        S, I, R = rows[-1]
        rows.append((S - 0.357 * S * I / 1000, I + 0.357 * S * I / 1000 - 0.0833 * I, R + 0.0833 * I))
    with pytest.warns(cm.CompartmodelWarning, match="difference equations"):
        found = sir.simulate_array(DAYS, {"beta": 0.357, "gamma": 0.0833}, method="euler", step=1)
    assert_allclose(found[0], rows, rtol=1e-12)


def test_a_coarse_step_is_obeyed_and_questioned(sir, scipy_sir):
    def slope(y):
        return np.array([-1, 1, 0]) * 6e-3 * y[0] * y[1] + np.array([0, -3, 3]) * y[1]

    y, fast = np.array([999.0, 1, 0]), {"beta": 6, "gamma": 3}
    k2 = slope(y + (k1 := slope(y)) / 2)
    k4 = slope(y + (k3 := slope(y + k2 / 2)))
    with pytest.warns(cm.CompartmodelWarning, match=r"step of 1 is too coarse.*error is about 0\.\d"):
        assert_allclose(sir.simulate_array(DAYS, fast, step=1)[0, 1], y + (k1 + 2 * k2 + 2 * k3 + k4) / 6)
    assert_within(sir.simulate_array(DAYS, fast)[0], scipy_sir(DAYS, **fast), 1e-6)


@pytest.fixture(scope="module")
def robertson():
    return cm.parse(
        "compartments:\n A = 1\n B\n C\n"
        "flows:\n A -> B @ 0.04 * A\n B -> A @ 1e4 * B * C\n B -> C @ 3e7 * B^2"
    )


@pytest.mark.parametrize("every", [None, 40_000])
def test_robertson_with_default_options(robertson, every, caplog):
    caplog.set_level("INFO")
    final = robertson.simulate(40_000, every=every).iloc[-1]
    assert final["A"] == pytest.approx(0.0389834, abs=5e-8)
    assert final[["A", "B", "C"]].sum() == pytest.approx(1, abs=1e-9)
    assert "the method stiff was used" in caplog.text


@pytest.mark.parametrize(("method", "advice"), [("rk4", "method auto"), ("rk45", "method stiff")])
def test_an_explicit_method_on_a_stiff_model_names_a_better_one(robertson, method, advice):
    with pytest.raises(cm.SimulationError, match=advice):
        robertson.simulate(40_000, every=40_000, method=method)


@pytest.fixture(scope="module")
def growth():
    return cm.parse(
        "compartments:\n X = 1\nparameters:\n k = 1\n c = 0\nequations:\n X' = k * X^2 - c * sqrt(X)"
    )


@pytest.mark.parametrize("params", [{"k": 1}, {"k": 0, "c": 2}], ids=["infinite", "root of a negative"])
@pytest.mark.parametrize("method", CHECKED)
def test_a_solution_that_ends_at_t_1_is_an_error(growth, method, params):
    with pytest.raises(cm.SimulationError, match=r"stops being finite by t = (1|0\.99|1\.2)"):
        growth.simulate(3, every=0.4, method=method, params=params)


def test_a_failed_run_leaves_the_others_alone(growth):
    times = np.arange(0, 3, 0.4)
    with pytest.warns(cm.CompartmodelWarning, match="1 of 3 runs failed.*run 1"):
        found = growth.simulate_array(times, {"k": [-1, 1, 0.1]})[..., 0]
    assert_allclose(found[[0, 2]], 1 / (1 - np.outer([-1, 0.1], times)), rtol=1e-6)
    assert_allclose(found[1], np.where(times < 1, 1 / (1 - times), np.nan), rtol=1e-5)


@pytest.mark.parametrize("method", CHECKED)
def test_a_negative_amount_is_named_and_not_clipped(method):
    with pytest.warns(cm.CompartmodelWarning, match="S"):
        model = cm.parse("compartments:\n S = 1020\n V\nflows:\n S -> V @ 50")
    with pytest.warns(cm.CompartmodelWarning, match=r"S goes negative at t = 20\.4 "):
        assert model.simulate(30, method=method)["S"].iloc[-1] == pytest.approx(-480)


@pytest.mark.parametrize("name", ["gamma", "lambda", "E", "exp", "np", "x0", "k1", "_t", "β", "w", "class"])
def test_names_do_not_matter(name):
    model = cm.parse(
        f"compartments:\n X = 1\nparameters:\n {name} = 0.5\nflows:\n X -> @ {name} * exp(0) * X"
    )
    table = model.simulate(2, params={name: 0.25}, columns=f"X,{name}")
    assert_allclose(table["X"], np.exp(-0.25 * table["time"]), rtol=1e-6)
    assert (table[name] == 0.25).all()


@pytest.mark.parametrize("method", CHECKED)
@pytest.mark.parametrize("name", ["sir", "lockdown"])
def test_a_run_does_not_depend_on_its_neighbours_or_the_threads(name, method):
    model, random = cm.load(name), np.random.default_rng(1)
    params = {"beta": np.append(random.uniform(0.1, 3, 49), 3e4 if method == "auto" else 1)}
    params |= {"t_lock": random.uniform(0, 60, 50)} if name == "lockdown" else {}

    def run(chosen, threads):
        given = {name: values[chosen] for name, values in params.items()}
        return model.simulate_array(DAYS[::6], given, method=method, threads=threads)

    whole, shuffled = run(slice(None), 1), random.permutation(50)
    assert_array_equal(run(shuffled, 3), whole[shuffled])
    assert_array_equal(run([7], 1), whole[[7]])


@given(runs=st.integers(1, 40), rows=st.integers(1, 25))
def test_every_number_of_the_result_is_in_its_place(runs, rows):
    """Five compartments, so that rows do not divide into the groups that are written together."""
    states = "".join(f" X{k} = a + {k}\n" for k in range(5))
    flows = "".join(f" -> X{k} @ 100\n" for k in range(5))
    model = cm.parse(f"compartments:\n{states}parameters:\n a = 0\nflows:\n{flows}")
    a, times = 10_000.0 * np.arange(runs), np.arange(1.0, rows + 1)
    expected = a[:, None, None] + np.arange(5) + 100 * times[:, None]
    assert_allclose(model.simulate_array(times, {"a": a}), expected, rtol=1e-12)


def test_times_of_each_run_and_a_late_first_time(sir, scipy_sir):
    found = sir.simulate_array([[30, 31], [5, 80]], {"beta": [0.4, 0.3]})
    assert_allclose(found, [scipy_sir([30, 31]), scipy_sir([5, 80], beta=0.3)], rtol=1e-6)


@pytest.mark.parametrize("times", [[], [2, 1], [-1, 0], [0, math.nan], ["a"], [[[1]]], [[1], [2]]])
def test_bad_times(sir, times):
    with pytest.raises(cm.OptionError, match="times"):
        sir.simulate_array(times)


def test_models_pickle_and_serve_several_threads(scipy_sir):
    model = cm.load("sir")
    copy = pickle.loads(pickle.dumps(model))
    assert copy == model and hash(copy) == hash(model)
    betas = np.linspace(0.2, 0.9, 12)
    with ThreadPoolExecutor(6) as pool:
        tables = list(pool.map(lambda b: copy.simulate(120, params={"beta": b}, columns="I + 0 * S"), betas))
    for beta, table in zip(betas, tables, strict=True):
        assert_within(table.iloc[:, 1].to_numpy(), scipy_sir(DAYS, beta)[:, 1], 1e-6)
