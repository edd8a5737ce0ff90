"""Every method in the table has the order that it states, and a new Runge-Kutta method is one more entry."""

import ctypes
import functools
import math
import runpy

import click
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import compartmodel as cm
from compartmodel.cli import running
from compartmodel.compiler.methods import METHODS, Method, MethodKind, Tableau
from compartmodel.compiler.program import STEP, STEPS, TIME, ProgramSpec
from compartmodel.runs.trajectories import trajectories
from compartmodel.runs.values import run_values
from compartmodel.runtime import loader
from compartmodel.runtime.generated import generated_functions
from compartmodel.runtime.records import slots
from compartmodel.solvers.ode.options import Solver
from compartmodel.solvers.ode.workspace import new_run

FIXED, EMBEDDED = MethodKind.FIXED, MethodKind.EMBEDDED
HEUN = (0, 1), ((), (1,)), (1 / 2, 1 / 2)
THREE_EIGHTHS = (0, 1 / 3, 2 / 3, 1), ((), (1 / 3,), (-1 / 3, 1), (1, -1, 1)), (1 / 8, 3 / 8, 3 / 8, 1 / 8)
BOGACKI_SHAMPINE = Tableau(
    nodes=(0, 1 / 2, 3 / 4, 1),
    matrix=((), (1 / 2,), (0, 3 / 4), (2 / 9, 1 / 3, 4 / 9)),
    weights=(2 / 9, 1 / 3, 4 / 9, 0),
    error_weights=(-5 / 72, 1 / 12, 1 / 9, -1 / 8),
)
ADDED = [
    Method("heun", FIXED, 2, "Heun (1900)", Tableau(*HEUN)),
    Method("midpoint", FIXED, 2, "Runge (1895)", Tableau((0, 1 / 2), ((), (1 / 2,)), (0, 1))),
    Method("rk38", FIXED, 4, "Kutta (1901)", Tableau(*THREE_EIGHTHS)),
    Method("rk23", EMBEDDED, 3, "Bogacki and Shampine (1989)", BOGACKI_SHAMPINE, embedded_order=2),
    Method("heun_euler", EMBEDDED, 2, "Heun (1900)", Tableau(*HEUN, (-1 / 2, 1 / 2)), embedded_order=1),
]
END = 1.5


def each(*kinds):
    methods = [method for method in (*METHODS.values(), *ADDED) if method.kind in kinds]
    return pytest.mark.parametrize("method", methods, ids=lambda method: method.name)


@pytest.fixture(autouse=True)
def added(monkeypatch):
    for method in ADDED:
        monkeypatch.setitem(METHODS, method.name, method)


@functools.cache
def logistic(count=1, stratified=False):
    """Copies of a problem that is nonlinear and depends on t, so that every order condition counts."""
    names = ["X[copy]"] if stratified else [f"X{k}" for k in range(count)]
    strata = f"strata:\n copy = {', '.join(f'c{k}' for k in range(count))}\n" * stratified
    starts = "".join(f" {x} = 0.1\n" for x in names)
    equations = "".join(f" {x}' = a * (1 + t) * {x} * (1 - {x})\n" for x in names)
    total = "sum(X)" if stratified else " + ".join(names)
    return cm.parse(
        f"{strata}compartments:\n{starts}parameters:\n a = 1 fit\nequations:\n{equations}"
        f"observe:\n y ~ normal({total}, 0.01)"
    )


def exact(t, a=1.0):
    return 1 / (1 + 9 * np.exp(-a * (t + t**2 / 2)))


@functools.cache
def rooted_trees(order):
    """Each is the sorted tuple of its subtrees."""
    if order == 1:
        return {()}
    pairs = ((rooted_trees(size), rooted_trees(order - size)) for size in range(1, order))
    return {
        tuple(sorted((*root, branch))) for roots, branches in pairs for root in roots for branch in branches
    }


def order_of(weights, matrix):
    """By Butcher's conditions (Hairer, Norsett and Wanner, Solving ODEs I, II.2)."""

    def size(tree):
        return 1 + sum(map(size, tree))

    def density(tree):
        return size(tree) * math.prod(map(density, tree))

    def stages(tree):
        return math.prod((matrix @ stages(branch) for branch in tree), start=np.ones(len(matrix)))

    order = 0
    while all(math.isclose(weights @ stages(tree), 1 / density(tree)) for tree in rooted_trees(order + 1)):
        order += 1
    return order


@each(FIXED, EMBEDDED)
def test_the_order_conditions_hold(method):
    tableau = method.tableau
    assert [len(row) for row in tableau.matrix] == list(range(len(tableau.nodes)))
    matrix = np.array([np.pad(row, (0, len(tableau.nodes) - len(row))) for row in tableau.matrix])
    assert_allclose(matrix.sum(axis=1), tableau.nodes)
    assert order_of(np.array(tableau.weights), matrix) == method.order
    if method.kind == EMBEDDED:
        assert order_of(np.subtract(tableau.weights, tableau.error_weights), matrix) == method.embedded_order


def after_equal_steps(method, count):
    """An adaptive method's trial steps are all accepted."""
    blueprint = logistic().blueprint
    values = run_values(blueprint)
    if method.kind == FIXED:
        return trajectories(blueprint, values, [END], Solver(method.name, END / count)).states.item()
    program = blueprint.program(Solver(method.name).program_spec())
    run = new_run(program, values[0], method.kind, np.zeros(1, dtype=np.int64))
    run.given[:] = values[0, list(program.given), None]
    ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)(run.start)(run.work.ctypes.data, None)
    for done in range(count):
        run.work[TIME], run.work[STEP], run.backup[:] = done * END / count, END / count, run.state
        loader.run(run.attempt, run)
    return run.state[0, 0]


@pytest.mark.compiles
@each(*MethodKind)
def test_the_observed_order_of_convergence(method):
    count = 32 if method.order > 4 else 128
    coarse, fine = (after_equal_steps(method, n) - exact(END) for n in (count, 2 * count))
    # Dormand and Prince made the leading error small, so the next term still shows when rounding sets in.
    assert method.order - 0.25 < math.log2(coarse / fine) < method.order + 0.6


def by_the_tableau(tableau, a, count):
    y, h = 0.1, END / count
    for done in range(count):
        slopes = []
        for node, row in zip(tableau.nodes, tableau.matrix, strict=True):
            x = y + h * np.dot(row, slopes)
            slopes.append(a * (1 + (done + node) * h) * x * (1 - x))
        y += h * np.dot(tableau.weights, slopes)
    return y


@each(FIXED)
@pytest.mark.parametrize("form", [(1, False), (5, False), (30, True)], ids=["small", "separate", "large"])
@pytest.mark.parametrize("idle", [False, True], ids=["all lanes", "one idle"])
def test_each_form_of_the_generated_step_follows_the_tableau(method, form, idle):
    """The source is run by NumPy. The sensitivities are checked by a complex step."""
    blueprint = logistic(*form).blueprint
    program = blueprint.program(ProgramSpec(fitted=("a",), method=method))
    functions, work = generated_functions(program.source), slots(program.slots)
    given, state = (
        work[first : first + size] for first, size in map(program.regions.get, ("given", "state"))
    )
    given[:] = run_values(blueprint)[0, list(program.given), None]
    functions["start"](work, None)
    work[STEP], work[STEPS], work[STEPS, 1] = END / 3, 3, 0 if idle else 3
    functions["step"](work, None)
    expected = by_the_tableau(method.tableau, 1 + 1e-30j, 3)
    assert_allclose(state[:, 0], np.repeat([expected.real, expected.imag * 1e30], form[0]), rtol=1e-13)
    assert_allclose(state[:, 1], np.repeat([0.1, 0], form[0]) if idle else state[:, 0])


def test_an_added_method_is_offered_by_name():
    command = click.command()(runpy.run_path(running.__file__)["solver_options"](lambda **_: None))
    assert "rk23" in command.params[0].type.choices
    assert "rk38" in command.params[1].help
    with pytest.raises(cm.OptionError, match="Did you mean 'heun'"):
        Solver("huen")
    with pytest.raises(cm.OptionError, match="rk23 chooses its own steps"):
        Solver("rk23", step=1)
    with pytest.raises(cm.OptionError, match="or heun"):
        logistic().convergence(1, method="rk23")


@pytest.mark.compiles
def test_an_added_methods_error_is_estimated_by_its_own_order():
    blueprint = logistic().blueprint
    run = trajectories(blueprint, run_values(blueprint), [END], Solver("heun", END / 64))
    # The estimate divides by a reciprocal that is good to 6%. RK4's order would make it 20% too small.
    assert run.outcome.error[0] == pytest.approx(abs(run.states.item() / exact(END) - 1), rel=0.08)
    assert_allclose(
        logistic().convergence(2, method="heun", step=1 / 32, halvings=2)["order"][1:], 2, atol=0.1
    )


@pytest.mark.compiles
@pytest.mark.parametrize("name", ["heun", "rk23"])
def test_an_added_method_meets_the_tolerance_and_fits(name):
    times = np.arange(1, 13) / 4
    assert_allclose(logistic().simulate_array(times, method=name)[0, :, 0], exact(times), rtol=1e-6)
    data = pd.DataFrame({"time": times, "y": exact(times, 1.3)})
    assert logistic().fit(data, method=name, starts=1).table["a"].item() == pytest.approx(1.3, rel=1e-5)
