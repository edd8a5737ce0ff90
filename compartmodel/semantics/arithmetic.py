"""Sympy operations that are safe on whatever a user wrote.

Sympy computes exactly and eagerly, and over the complex numbers. Here a constant that is not rational is
the nearest double instead, so that no input can make it slow or lead it off the real line.
"""

import math
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

import sympy as sp

from compartmodel.language import limits

EXACT_BITS = 2400  # enough for any double; a longer fraction is rounded
LARGEST = int(sys.float_info.max)
NOT_REAL = (sp.zoo, sp.nan, sp.oo, -sp.oo, sp.I)
TOO_BIG = "it is too large"
BY_ZERO = "it divides by zero"
IN_PART = "a part of it divides by zero, is too large or is not real"


class Undefined(Exception):
    """The result is not a finite real number; the text says why."""


def exact(number: float) -> sp.Expr:
    """The shortest decimal that is this double."""
    if not math.isfinite(number):
        raise Undefined(TOO_BIG)
    return sp.Rational(*Fraction(repr(number)).as_integer_ratio())


def literal(digits: str) -> sp.Expr:
    nearest = float(digits)
    if nearest == 0 or not math.isfinite(nearest):
        return exact(nearest)
    return sp.Rational(*Fraction(digits).as_integer_ratio())


def add(terms: Sequence[sp.Expr]) -> sp.Expr:
    constant = sp.S.Zero
    for term in terms:
        if term.is_Rational:
            constant = _bounded(constant + term)
    return sp.Add(constant, *(term for term in terms if not term.is_Rational))


def multiply(factors: Sequence[sp.Expr]) -> sp.Expr:
    constant, others = sp.S.One, []
    for factor in factors:
        coefficient, rest = factor.as_coeff_Mul()
        constant = _bounded(constant * coefficient)
        others.append(rest)
    return sp.Mul(constant, *others)


def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    if not exponent.is_number:
        # Sympy writes 0^(-x) with a complex infinity.
        if base == 0 and exponent.could_extract_minus_sign():
            raise Undefined(BY_ZERO)
        return base**exponent
    if base == 0 and exponent < 0:
        raise Undefined(BY_ZERO)
    if base.is_Rational and exponent.is_Integer and _bits(base) * abs(exponent) <= EXACT_BITS:
        return _bounded(base**exponent)
    if base == sp.pi and exponent.is_Integer and abs(exponent) <= 2:
        return base**exponent
    if base.is_number:
        return _in_doubles(math.pow, [base, exponent], "it is a fractional power of a negative number")
    if abs(exponent) > limits.EXPONENT:
        raise Undefined(f"its exponent is past the limit of {limits.EXPONENT:,}")
    coefficient, rest = base.as_coeff_Mul()
    return multiply([power(abs(coefficient), exponent), (sp.sign(coefficient) * rest) ** exponent])


def _bits(number: sp.Expr) -> int:
    return int(max(abs(number.p), number.q).bit_length())


def _bounded(number: sp.Expr) -> sp.Expr:
    if abs(number.p) > LARGEST * number.q:
        raise Undefined(TOO_BIG)
    return number if _bits(number) <= EXACT_BITS else exact(number.p / number.q)


def _in_doubles(function: Callable[..., float], arguments: Sequence[sp.Expr], otherwise: str) -> sp.Expr:
    try:
        return exact(float(function(*map(float, arguments))))
    except OverflowError:
        raise Undefined(TOO_BIG) from None
    except ValueError:
        raise Undefined(otherwise) from None


@dataclass(frozen=True)
class Function:
    symbolic: Callable[..., sp.Expr]
    numeric: Callable[..., float] | None = None  # for constants, where `symbolic` would not give a fraction
    fewest: int = 1
    most: int = 1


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
    return math.factorial(int(x)) if x.is_integer() and x < sys.float_info.max_10_exp else math.gamma(x + 1)


FUNCTIONS = {
    "exp": Function(_exponential, math.exp),
    "log": Function(sp.log, math.log),
    "log10": Function(lambda x: sp.log(x) / sp.log(10), math.log10),
    "sqrt": Function(lambda x: power(x, sp.S.Half), math.sqrt),
    "abs": Function(_absolute),
    "min": Function(sp.Min, None, 2, limits.EXTREMUM_ARGUMENTS),
    "max": Function(sp.Max, None, 2, limits.EXTREMUM_ARGUMENTS),
    "floor": Function(sp.floor),
    "ceil": Function(sp.ceiling),
    "mod": Function(_remainder, None, 2, 2),
    "factorial": Function(sp.factorial, _factorial),
    # Sympy writes tan(x + pi/2) with a cotangent.
    "tan": Function(lambda x: sp.tan(x).replace(sp.cot, lambda u: sp.cos(u) / sp.sin(u)), math.tan),
    **{
        name: Function(getattr(sp, name), getattr(math, name))
        for name in ("sin", "cos", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh")
    },
}


def apply(name: str, arguments: Sequence[sp.Expr]) -> sp.Expr:
    function = FUNCTIONS[name]
    if function.numeric and arguments[0].is_number:
        return _in_doubles(function.numeric, arguments, f"{name}({float(arguments[0]):g}) is not defined")
    return function.symbolic(
        *(exact(float(x)) if x.is_number and not x.is_Rational else x for x in arguments)
    )


def rebuild(part: sp.Basic, arguments: Sequence[sp.Basic]) -> sp.Basic:
    """An operation on new arguments, which may now be constants. NaN stands for what is undefined, since
    it may lie in a branch that is not taken."""
    if all(new is old for new, old in zip(arguments, part.args, strict=True)):
        return part
    name = type(part).__name__
    try:
        if any(argument is sp.nan for argument in arguments) and (part.is_Pow or name in FUNCTIONS):
            return sp.nan
        if part.is_Pow and (arguments[0].is_number or arguments[0].is_Mul):
            return power(*arguments)
        return apply(name, arguments) if name in FUNCTIONS else part.func(*arguments)
    except Undefined:
        return sp.nan


def substitute(expression: sp.Basic, values: Mapping[sp.Basic, sp.Basic]) -> sp.Basic:
    known = dict(values)

    def visit(part: sp.Basic) -> sp.Basic:
        if part not in known:
            known[part] = rebuild(part, [visit(argument) for argument in part.args])
        return known[part]

    return visit(expression) if values else expression


def measure(expression: sp.Basic) -> tuple[int, int]:
    """The number of nodes and the depth of an expression, which must be finite and real throughout."""
    seen: dict[int, tuple[int, int]] = {}

    def visit(node: sp.Basic) -> tuple[int, int]:
        if id(node) not in seen:
            if node.is_Atom and node in NOT_REAL:
                raise Undefined(IN_PART)
            if node.is_Rational and (_bits(node) > 2 * EXACT_BITS or abs(node.p) > LARGEST * node.q):
                raise Undefined("a number in it is too large or too long")
            if node.is_Pow and node.exp.is_Rational and abs(node.exp) > limits.EXPONENT:
                raise Undefined(f"an exponent in it is past the limit of {limits.EXPONENT:,}")
            if node.is_Pow and node.is_number and node.base.is_negative and not node.exp.is_integer:
                raise Undefined("a part of it is a fractional power of a negative number")
            if node.is_Mul and node.is_number and not math.isfinite(node):
                raise Undefined(TOO_BIG)
            parts = [visit(argument) for argument in node.args]
            seen[id(node)] = 1 + sum(size for size, _ in parts), 1 + max((d for _, d in parts), default=0)
        return seen[id(node)]

    return visit(expression)
