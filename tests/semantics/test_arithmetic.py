"""Random expressions, against Python's own arithmetic."""

import math

import pytest
import sympy as sp
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from compartmodel.core.errors import ModelError
from compartmodel.loading import checking, sources
from compartmodel.output.equations.printer import expression_text
from compartmodel.semantics.terms import Held
from compartmodel.symbolic.derivatives import derivative

MODEL = checking.check(sources.from_text("compartments:\n x\n y\nequations:\n x' = 1\n y' = 1"))
X, Y = sp.symbols("x y")
FORMS = [
    *("({} + {})", "({} - {})", "({} * {})", "({} / {})", "(-{})"),
    *("({})**2", "({})**0.3", "2**({})", "mod({}, 3)"),
    *("min({}, {})", "max({}, {})", "({} if {} < {} else {})", "({} if not {} > 1 or {} >= y else {})"),
    *(f"{name}({{}})" for name in ["exp", "log", "log10", "sqrt", "abs", "floor", "ceil"]),
    *(f"{name}({{}})" for name in ["sin", "cos", "tan", "tanh", "atan", "asinh", "acosh"]),
]  # fmt: skip
EXPRESSIONS = st.recursive(
    st.sampled_from(["x", "y", "x", "y", "0", "2", "0.7", "pi"]),
    lambda parts: st.builds(
        lambda form, four: form.format(*four), st.sampled_from(FORMS), st.tuples(*[parts] * 4)
    ),
    max_leaves=20,
)
POINTS = st.sampled_from([(0.3719, 1.9137), (-1.2341, 0.6173), (2.4617, -0.8291)])


def by_python(text, x, y):
    try:
        value = eval(text, {**vars(math), "mod": lambda a, b: a % b, "x": x, "y": y})
    except (ArithmeticError, ValueError, TypeError):
        value = math.nan
    assume(isinstance(value, int | float) and abs(value) < 1e6)
    return value


def translated(text):
    try:
        return MODEL.expression(text)
    except ModelError as error:
        # Python never looks at the branch that it does not take.
        assert "E303" in str(error)
        assert " if " in text
        assume(False)


def at(expression, x, y):
    return sp.lambdify([X, Y], expression, "math")(x, y)


@settings(max_examples=150)
@given(EXPRESSIONS, POINTS)
def test_translation_keeps_the_value(text, point):
    expected = by_python(text, *point)
    expression = translated(text)
    assert at(expression, *point) == pytest.approx(expected, rel=1e-8, abs=1e-9)
    assert at(translated(expression_text(expression)), *point) == pytest.approx(expected, rel=1e-8, abs=1e-9)


@settings(max_examples=100)
@given(EXPRESSIONS, POINTS)
def test_derivatives_are_real_and_equal_finite_differences(text, point):
    (x, y), step = point, 1e-6
    assume(by_python(text, x, y) != 0)  # abs and sqrt have no derivative there
    slope = derivative(translated(text), X)
    assert not slope.has(sp.re, sp.im, sp.Derivative, sp.Subs, sp.DiracDelta, sp.I)
    expected = (by_python(text, x + step, y) - by_python(text, x - step, y)) / (2 * step)
    assert at(slope, x, y) == pytest.approx(expected, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize(
    ("expression", "slope"),
    [
        (sp.Abs(X), sp.sign(X)),
        (X * sp.floor(X), sp.floor(X)),
        (X**Y, Y * X ** (Y - 1)),
        (X * Held(X), Held(X)),
        (sp.Min(X, 3), sp.Piecewise((0, X >= 3), (1, True))),
    ],
)
def test_derivatives_are_plain(expression, slope):
    assert derivative(expression, X) == slope
