"""Sympy operations that are safe on whatever a user wrote.

Sympy computes exactly and eagerly, and over the complex numbers. Here a constant that is not rational is
the nearest double instead, so that no input can make it slow or lead it off the real line.
"""

import math
import sys
from collections.abc import Callable, Sequence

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
    return sp.Rational(repr(number))


def literal(digits: str) -> sp.Expr:
    nearest = float(digits)
    if nearest == 0 or not math.isfinite(nearest):
        return exact(nearest)
    return sp.Rational(digits)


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
        return in_doubles(math.pow, [base, exponent], "it is a fractional power of a negative number")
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


def in_doubles(function: Callable[..., float], arguments: Sequence[sp.Expr], otherwise: str) -> sp.Expr:
    """A function of constants, rounded. `otherwise` says why it is undefined outside its domain."""
    try:
        return exact(float(function(*map(float, arguments))))
    except OverflowError:
        raise Undefined(TOO_BIG) from None
    except ValueError:
        raise Undefined(otherwise) from None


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
