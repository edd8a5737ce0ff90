"""Lowering, differentiation and writing, against sympy, with nothing compiled."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import compartmodel as cm
from compartmodel.compiler.codegen.formulas import build_formulas
from compartmodel.runs.values import run_values

MODEL = "compartments:\n X = 1\n Y = 1\nparameters:\n a = 0.7\nflows:\n X -> Y @ a * X"
POINT = {"X": 1.3, "Y": 0.4, "a": 0.7, "t": 2.1}

# Each form keeps positive arguments positive, so that every expression is defined.
UNARY = (
    "exp(-{})",
    "log(1 + {})",
    "sqrt({})",
    "(2 + sin({}))",
    "(2 + cos({}))",
    "tanh({})",
    "({})^3",
    "({})^-1.5",
)
BINARY = ("({} + {})", "({} * {})", "({} / {})", "({})^tanh({})", "min({}, 1.01 * {})", "max({}, 1.01 * {})")
expressions = st.recursive(
    st.sampled_from([*POINT, "2", "0.25"]),
    lambda inner: (
        st.builds(str.format, st.sampled_from(UNARY), inner)
        | st.builds(str.format, st.sampled_from(BINARY), inner, inner)
    ),
    max_leaves=6,
)


def by_hand(text, **changes):
    functions = {name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh")}
    return eval(text.replace("^", "**"), functions, POINT | changes)


@given(expressions)
def test_an_expression_and_its_slopes_are_those_of_python(text):
    blueprint = cm.parse(f"{MODEL}\n -> Y @ {text}").blueprint
    formulas = build_formulas(blueprint.system, [((), sp.S(blueprint.system.flows[1].rate))])
    arguments = run_values(blueprint), np.array([[POINT["X"], POINT["Y"]]]), POINT["t"]
    assert formulas.evaluate(*arguments).item() == pytest.approx(by_hand(text), rel=1e-10, abs=1e-14)
    slopes = [
        (by_hand(text, **{name: POINT[name] + 1e-7}) - by_hand(text, **{name: POINT[name] - 1e-7})) / 2e-7
        for name in "XY"
    ]
    assert formulas.jacobian(*arguments).ravel() == pytest.approx(
        slopes, rel=1e-5, abs=1e-7 * (1 + by_hand(text))
    )
