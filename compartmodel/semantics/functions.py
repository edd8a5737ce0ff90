"""The functions of the model language. A new one is one entry of `FUNCTIONS`.

The checker, the compiler, SBML, the printers and SciPy's version of a model all read this table. Generated
source declares the C functions that it calls, so running it needs neither this module nor sympy.
"""

import math
import operator
import pkgutil
import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import sympy as sp

from compartmodel.language.limits import EXTREMUM_ARGUMENTS
from compartmodel.semantics.arithmetic import exact, in_doubles, multiply, power

ARGUMENTS = ("x", "y", "z")  # as formulas name them


@dataclass(frozen=True)
class Function:
    """A function is computed by its `formula`, or else by its `kernel`, whose `derivatives` must be given.

    Both are Python text in the ARGUMENTS, + - * / and other functions; in a derivative `f` is the value. A
    function with no `head` needs neither, since `build` writes it in terms of others.
    """

    name: str
    head: Any  # the class of its calls in sympy
    scalar: Callable[..., float]  # its value for plain numbers
    numpy: str = ""  # 'module:name' of the same for arrays; a name, so that SciPy is imported only if used
    derivatives: tuple[str, ...] = ()  # by each argument
    kernel: str = ""  # a packed function of `runtime.lanes` if there is one, and else one of the C library
    formula: str = ""
    mathml: str = ""  # its element in SBML, if it has one
    latex: str = ""  # an operator, or a template with # for the arguments; without one, its name is set
    build: Callable[..., sp.Expr] | None = None  # makes a call, where `head` alone would not do
    arity: tuple[int, int] = (1, 1)  # the fewest and the most arguments
    rational: bool = False  # a fraction gives a fraction, so constants need no rounding
    singular: bool = False  # its derivative is infinite at 0
    turns: bool = False  # it has a peak or a trough at 0, which a step must not pass unseen
    internal: bool = False  # a model cannot call it, but sympy or a formula can

    @cached_property
    def vectorised(self) -> Any:
        if self.numpy:
            return pkgutil.resolve_name(self.numpy)
        called = {name: FUNCTIONS[name].vectorised for name in re.findall(r"(\w+)\(", self.formula)}
        return eval(f"lambda {', '.join(ARGUMENTS[: self.arity[0]])}: {self.formula}", called)


def _standard(name: str, derivative: str, mathml: str, latex: str = "", **more: Any) -> Function:
    """One that sympy, Python, NumPy and C all know by the same name."""
    plain = Function(name, getattr(sp, name), getattr(math, name), f"numpy:{name}", (derivative,), name)
    return replace(plain, mathml=mathml, latex=latex, **more)


def _piecewise(name: str, head: Any, scalar: Callable[..., float], numpy: str, **more: Any) -> Function:
    """One with corners or steps. The compiler has rules of its own for min, max and floor."""
    names: dict[str, Any] = {"kernel": numpy, "mathml": head.__name__.lower()}
    return Function(name, head, scalar, f"numpy:{numpy}", rational=True, **names, **more)


def _absolute(x: sp.Expr) -> sp.Expr:
    result = sp.Abs(x)
    # A plain symbol may be complex to sympy, which then writes |exp(x)| as exp(re(x)).
    return sp.Max(x, -x) if result.has(sp.re, sp.im, sp.arg, sp.conjugate, sp.I) else result


def _exponential(x: sp.Expr) -> sp.Expr:
    # Sympy would turn exp(c log u) into the power u^c by itself, without the care taken in `power`.
    factors, others = [], []
    for term in sp.Add.make_args(x):
        coefficient, rest = term.as_coeff_Mul()
        if isinstance(rest, sp.log):
            factors.append(power(rest.args[0], coefficient))
        else:
            others.append(term)
    remainder = sp.Add(*others)
    return multiply([*factors, apply("exp", [remainder]) if remainder.is_number else sp.exp(remainder)])


def _remainder(x: sp.Expr, y: sp.Expr) -> sp.Expr:
    return x - y * sp.floor(multiply([x, power(y, sp.S.NegativeOne)]))


def _factorial(x: float) -> float:
    whole = float(x).is_integer() and x < sys.float_info.max_10_exp
    return math.factorial(int(x)) if whole else math.gamma(x + 1)


def _tangent(x: sp.Expr) -> sp.Expr:
    # Sympy writes tan(x + pi/2) with a cotangent.
    return sp.tan(x).replace(sp.cot, lambda u: sp.cos(u) / sp.sin(u))


# The C library has no digamma function. This central difference is good to 1e-10.
_GAMMA_SLOPE = "(gamma(x + 1e-5) - gamma(x - 1e-5)) / 2e-5"
FUNCTIONS = {
    function.name: function
    for function in (
        _standard("exp", "f", "exp", r"\exp", build=_exponential),
        _standard("log", "1 / x", "ln", r"\ln", singular=True),
        Function("log10", None, math.log10, latex=r"\log_{10}", build=lambda x: sp.log(x) / sp.log(10)),
        _standard(
            "sqrt", "0.5 / f", "", r"\sqrt{#}", build=lambda x: power(x, sp.S.Half), head=None, singular=True
        ),
        _piecewise(
            "abs", sp.Abs, abs, "absolute", formula="max(x, -x)", latex=r"\left|#\right|", build=_absolute
        ),
        _piecewise("min", sp.Min, min, "minimum", latex=r"\min", arity=(2, EXTREMUM_ARGUMENTS)),
        _piecewise("max", sp.Max, max, "maximum", latex=r"\max", arity=(2, EXTREMUM_ARGUMENTS)),
        _piecewise("floor", sp.floor, math.floor, "floor", latex=r"\left\lfloor #\right\rfloor "),
        _piecewise(
            "ceil", sp.ceiling, math.ceil, "ceil", formula="-floor(-x)", latex=r"\left\lceil #\right\rceil "
        ),
        Function("mod", None, operator.mod, build=_remainder, arity=(2, 2), rational=True),
        Function(
            "factorial", sp.factorial, _factorial, formula="gamma(x + 1)", mathml="factorial", latex="#!"
        ),
        _standard("tan", "1 + f * f", "tan", r"\tan", formula="sin(x) / cos(x)", build=_tangent),
        _standard("sin", "cos(x)", "sin", r"\sin"),
        _standard("cos", "-sin(x)", "cos", r"\cos"),
        _standard("asin", "1 / sqrt(1 - x * x)", "arcsin", r"\arcsin"),
        _standard("acos", "-1 / sqrt(1 - x * x)", "arccos", r"\arccos"),
        _standard("atan", "1 / (1 + x * x)", "arctan", r"\arctan"),
        _standard("sinh", "cosh(x)", "sinh", r"\sinh"),
        _standard("cosh", "sinh(x)", "cosh", r"\cosh", turns=True),
        _standard("tanh", "1 - f * f", "tanh", r"\tanh"),
        _standard("asinh", "1 / sqrt(x * x + 1)", "arcsinh"),
        _standard("acosh", "1 / sqrt(x * x - 1)", "arccosh"),
        _standard("atanh", "1 / (1 - x * x)", "arctanh"),
        _standard("gamma", _GAMMA_SLOPE, "", numpy="scipy.special:gamma", kernel="tgamma", internal=True),
        Function(
            "cot", sp.cot, lambda x: 1 / math.tan(x), formula="cos(x) / sin(x)", mathml="cot", internal=True
        ),
    )
}


def callable_functions() -> dict[str, Function]:
    """Those that a model can call."""
    return {name: function for name, function in FUNCTIONS.items() if not function.internal}


def function_of(expression: sp.Basic) -> Function | None:
    """The function that an expression is a call of."""
    return next((function for function in FUNCTIONS.values() if function.head is type(expression)), None)


def from_mathml(element: str) -> Function | None:
    return next((function for function in callable_functions().values() if function.mathml == element), None)


def apply(name: str, arguments: Sequence[sp.Expr]) -> sp.Expr:
    function = FUNCTIONS[name]
    if not function.rational and all(x.is_number for x in arguments):
        shown = ", ".join(f"{float(x):g}" for x in arguments)
        return in_doubles(function.scalar, arguments, f"{name}({shown}) is not defined")
    rounded = (exact(float(x)) if x.is_number and not x.is_Rational else x for x in arguments)
    return (function.build or function.head)(*rounded)
