"""Every function in the table, in each place that reads the table; and that a new one is one more entry."""

import ctypes
import math
import runpy

import numpy as np
import pytest
import sympy as sp
from matplotlib.mathtext import MathTextParser
from scipy import special

import compartmodel as cm
from compartmodel.benchmark.peer import Peer, Tolerance
from compartmodel.compiler.codegen.formulas import build_formulas
from compartmodel.compiler.program import ProgramSpec
from compartmodel.output.equations.printer import expression_latex, expression_text
from compartmodel.runs.values import run_values
from compartmodel.runtime import loader
from compartmodel.runtime.records import slots
from compartmodel.semantics import defaults
from compartmodel.semantics.functions import FUNCTIONS, Function, callable_functions

ADDED = [
    Function("erf", sp.erf, math.erf, "scipy.special:erf", ("1.1283791670955126 * exp(-x * x)",), "erf"),
    Function("sech", sp.sech, lambda x: 1 / math.cosh(x), formula="1 / cosh(x)", mathml="sech"),
    Function(
        "atan2",
        sp.atan2,
        math.atan2,
        numpy="numpy:arctan2",
        derivatives=("y / (x * x + y * y)", "-x / (x * x + y * y)"),
        kernel="atan2",
        arity=(2, 2),
    ),
]
NOT_IN_SBML = {"erf", "atan2"}
ARITIES = {function.name: function.arity[0] for function in (*callable_functions().values(), *ADDED)}
REFERENCE = {**vars(math), "factorial": special.factorial, "mod": np.mod, "sech": lambda x: 1 / np.cosh(x)}
X = 0.37
each_function = pytest.mark.parametrize("name", ARITIES)


@pytest.fixture(autouse=True)
def added(monkeypatch):
    for function in ADDED:
        monkeypatch.setitem(FUNCTIONS, function.name, function)


def call(name, x="x"):
    """Within every domain, and away from every corner."""
    first = {"acosh": f"1 + {x}", "abs": f"-1 + {x}"}.get(name, f"2 * {x}")
    return f"{name}({', '.join([first, f'{x} * {x}'][: ARITIES[name]])})"


def value(name, x=X):
    return eval(call(name), {**REFERENCE, "x": x})


def slope(name):
    return (value(name, X + 1e-6) - value(name, X - 1e-6)) / 2e-6


def model_of(name):
    return cm.parse(f"compartments:\n x = {X}\n y\nequations:\n x' = 0\n y' = {call(name)}")


def rate_of(model):
    return model.blueprint.system.equations[-1].value


def formulas_of(model):
    return build_formulas(model.blueprint.system, [((), rate_of(model))]), run_values(model.blueprint)


@each_function
def test_the_value_and_the_derivative_in_numpy(name):
    formulas, values = formulas_of(model_of(name))
    assert formulas.evaluate(values).item() == pytest.approx(value(name), rel=1e-14)
    assert formulas.jacobian(values, wrt=[0]).item() == pytest.approx(slope(name), rel=1e-7, abs=1e-9)


@pytest.mark.compiles
def test_the_values_and_the_derivatives_in_machine_code():
    names = [f"y_{name}" for name in ARITIES]
    equations = "".join(f" y_{name}' = {call(name)}\n" for name in ARITIES)
    blueprint = cm.parse(
        "compartments:\n " + "\n ".join(names) + f"\nparameters:\n x = {X} fit\nequations:\n{equations}"
        f"observe:\n total ~ normal({' + '.join(names)})"
    ).blueprint
    program = blueprint.program(ProgramSpec(fitted=("x",)))
    work = slots(program.slots)
    given, slopes = (
        work[first : first + size] for first, size in map(program.regions.get, ("given", "slope"))
    )
    given[:] = run_values(blueprint)[0, list(program.given), None]
    for address in loader.model_addresses(program.source, ("start", "rhs")).values():
        ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)(address)(work.ctypes.data, None)
    values, derivatives = slopes[:, -1].reshape(2, -1)
    np.testing.assert_allclose(values, [value(name) for name in ARITIES], rtol=1e-14)
    np.testing.assert_allclose(derivatives, [slope(name) for name in ARITIES], rtol=1e-7, atol=1e-9)


@each_function
def test_constants_and_defaults(name):
    text = f"compartments:\n y\nparameters:\n x = {X}\n a = {call(name, X)}\n b = {call(name)}\n"
    parameters = cm.parse(text + "equations:\n y' = a + b").blueprint.system.parameters
    known = runpy.run_path(defaults.__file__)["default_values"](parameters)  # it reads the table on import
    assert not parameters[1].formulas
    assert [known["a"], known["b"]] == pytest.approx([value(name)] * 2, rel=1e-14)


@each_function
@pytest.mark.parametrize("scalar", [True, False])
def test_scipys_version(name, scalar):
    blueprint = model_of(name).blueprint
    states = Peer(blueprint.system, scalar).run(run_values(blueprint)[0], np.ones(1), Tolerance(1e-10, 1e-12))
    assert states[0, 1] == pytest.approx(value(name))


@each_function
def test_text_reads_back_and_latex_can_be_set(name):
    model = model_of(name)
    assert float(
        model.blueprint.checked.expression(expression_text(rate_of(model))).subs("x", X)
    ) == pytest.approx(value(name))
    assert MathTextParser("path").parse(f"${expression_latex(rate_of(model))}$").width > 0


@each_function
def test_sbml_carries_it_there_and_back_or_refuses_it(name):
    pytest.importorskip("libsbml")
    if name in NOT_IN_SBML:
        with pytest.raises(cm.ModelError, match=f"SBML cannot express '{name}"):
            model_of(name).to_sbml()
    else:
        formulas, values = formulas_of(cm.parse(model_of(name).to_sbml()))
        assert formulas.evaluate(values).item() == pytest.approx(value(name), rel=1e-14)


@pytest.mark.parametrize("name", ["gamma", "cot", "zeta"])
def test_a_model_cannot_call_an_internal_or_unknown_function(name):
    with pytest.raises(cm.ModelError, match=f"function '{name}'"):
        cm.parse(f"compartments:\n x = 1\nequations:\n x' = {name}(x)")


def test_the_compiler_refuses_a_function_that_is_not_in_the_table():
    with pytest.raises(cm.ModelError, match=r"'zeta' in .* cannot be computed"):
        build_formulas(model_of("exp").blueprint.system, [((), sp.zeta(sp.Symbol("x")))])
