"""Algebra that always ends: sizes are checked before sympy is asked, and numbers steer every choice.

A *point* gives each symbol a number. Knowing the numerical answer, we pick the branch, the factor and the
root that it lies on, and never need a general solver.
"""

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import sympy as sp

from compartmodel.symbolic.dependence import is_divisor, is_negative

Point = Mapping[sp.Symbol, float]

MOST_NODES = 3000  # of an expression worked on
MOST_READABLE_NODES = 250  # of a formula shown
MOST_TERMS = 80  # of a polynomial that is multiplied out
MOST_DENSE_TERMS = 2**14  # the cost of factoring follows the product of (degree + 1) over the variables
MOST_DEGREE = 6
ON_THE_SOLUTION = 1e-6  # the largest residual, relative to an equation's terms, of a numerical solution
SAME_NUMBER = 1e-6


class Intractable(Exception):
    """There is no formula of a reasonable size."""


@dataclass
class Conditions:
    """What was true at the point, and must stay true for a formula derived there to hold."""

    positive: list[sp.Expr] = field(default_factory=list)
    zero: list[sp.Expr] = field(default_factory=list)


def size(expression: sp.Basic, limit: int = MOST_NODES) -> int:
    """The number of nodes, counted no further than just past the limit."""
    count, waiting = 0, [expression]
    while waiting and count <= limit:
        count += 1
        waiting.extend(waiting.pop().args)
    return count


def bounded(expression: sp.Expr, limit: int = MOST_NODES) -> sp.Expr:
    if size(expression, limit) > limit:
        raise Intractable
    return expression


def value_at(expression: sp.Expr, point: Point) -> float:
    """NaN where the expression has no real value."""
    try:
        return float(_filled(expression, point))
    except (TypeError, ValueError, ZeroDivisionError):
        return math.nan


def agrees(expression: sp.Expr, point: Point, expected: float, scale: float = 0.0) -> bool:
    return math.isclose(value_at(expression, point), expected, rel_tol=SAME_NUMBER, abs_tol=1e-12 * scale)


def _filled(expression: sp.Basic, point: Point) -> sp.Basic:
    return expression.xreplace({symbol: sp.Float(point[symbol]) for symbol in expression.free_symbols})


def on_branch(expression: sp.Expr, point: Point, conditions: Conditions) -> sp.Expr:
    """The expression with each `if`, `min`, `max` and `abs` replaced by the branch that the point is on."""
    if not expression.has(sp.Piecewise, sp.Min, sp.Max, sp.Abs):
        return expression
    if isinstance(expression, sp.Piecewise):
        for value, condition in expression.args:
            holds = _holds(condition, point)
            conditions.positive.append(sp.Piecewise((int(holds), condition), (int(not holds), True)))
            if holds:
                return on_branch(value, point, conditions)
        raise Intractable
    inside = [on_branch(part, point, conditions) for part in expression.args]
    if not isinstance(expression, (sp.Min, sp.Max, sp.Abs)):
        return expression.func(*inside)
    sign = -1 if isinstance(expression, sp.Min) else 1
    options = [inside[0], -inside[0]] if isinstance(expression, sp.Abs) else inside
    chosen = max(options, key=lambda option: sign * value_at(option, point))
    conditions.positive += [sign * (chosen - other) for other in options if other is not chosen]
    return chosen


def _holds(condition: sp.Basic, point: Point) -> bool:
    try:
        return bool(_filled(condition, point))
    except TypeError:
        raise Intractable from None


def tidy(expression: sp.Expr) -> sp.Expr:
    """The shortest of a few equal forms; the expression itself when it is too large to work on."""
    if size(expression) > MOST_NODES:
        return expression
    by_terms = sp.Add(*map(_factored, sp.Add.make_args(expression)))
    forms = [_factored(expression), sp.factor_terms(by_terms), by_terms, expression]
    return min(forms, key=_clutter)


def _clutter(form: sp.Expr) -> int:
    """How hard a formula is to read: its size, and more for minus signs."""
    subtracts = any(is_negative(term) for part in form.atoms(sp.Add) for term in part.args)
    return size(form) + 2 * (subtracts or form.has(sp.S.NegativeOne)) + 4 * is_negative(form)


def _factored(expression: sp.Expr) -> sp.Expr:
    pieces = []
    for piece in sp.Mul.make_args(sp.together(expression)):
        base, power = piece.as_base_exp()
        try:
            pieces += [factor**power for factor in factors_of(base)] if power.is_Integer else [piece]
        except Intractable:
            pieces.append(piece)
    number, factors = sp.Mul(*pieces).as_coeff_mul()
    # Shares read as (1 - p) (1 - q), not as (p - 1) (q - 1).
    if len(backward := [f for f in factors if f.is_Add and f.as_coeff_Add()[0] < 0]) > 1:
        factors = (*(-f if f in backward[: len(backward) // 2 * 2] else f for f in factors),)
    for factor in sorted(factors, key=is_divisor):
        base, power = factor.as_base_exp()
        if number < 0 and base.is_Add and power in (1, -1) and any(map(is_negative, base.args)):
            return sp.Mul(-number, (-base) ** power, *(other for other in factors if other is not factor))
    return sp.Mul(number, *factors)


@functools.lru_cache(maxsize=1024)
def factors_of(polynomial: sp.Expr) -> Sequence[sp.Expr]:
    """Expressions whose product it is, signed so that a - b and b - a cancel."""
    found = _unsigned_factors(polynomial)
    flipped = [factor for factor in found if factor.is_Add and factor.could_extract_minus_sign()]
    return [-factor if factor in flipped else factor for factor in found] + [sp.S.NegativeOne] * len(flipped)


def _unsigned_factors(polynomial: sp.Expr) -> list[sp.Expr]:
    """One that is too costly to factor is only multiplied out."""
    if not polynomial.is_Add:
        return [polynomial]
    whole = expanded(polynomial)
    if not whole.is_Add or whole.is_number:
        return list(sp.Mul.make_args(whole))
    degrees: dict[sp.Expr, int] = {}
    for term in whole.args:
        for base, power in term.as_coeff_Mul()[1].as_powers_dict().items():
            if not power.is_Integer or power < 0:
                return list(sp.Mul.make_args(sp.factor_terms(whole)))
            degrees[base] = max(degrees.get(base, 0), int(power))
    if math.prod(d + 1 for d in degrees.values()) > MOST_DENSE_TERMS or max(degrees.values()) > MOST_DEGREE:
        return list(sp.Mul.make_args(sp.factor_terms(whole)))
    return list(sp.Mul.make_args(sp.factor(whole)))


def root(radicand: sp.Expr, degree: int, point: Point) -> sp.Expr:
    """The positive root, without the radical sign where the radicand is a perfect power."""
    powers = [factor.as_base_exp() for factor in sp.Mul.make_args(radicand) if not factor.is_Number]
    if degree > 1 and all(power % degree == 0 and value_at(base, point) > 0 for base, power in powers):
        number = radicand.as_coeff_Mul()[0] ** sp.Rational(1, degree)
        return sp.Mul(number, *(base ** (power / degree) for base, power in powers))
    return radicand ** sp.Rational(1, degree)


def expanded(expression: sp.Expr) -> sp.Expr:
    if _terms_when_expanded(bounded(expression)) > MOST_TERMS:
        raise Intractable
    return sp.expand(expression, power_exp=False, power_base=False, log=False)


def _terms_when_expanded(expression: sp.Expr) -> int:
    """An upper bound, which also covers what is inside denominators and functions."""
    inside = [_terms_when_expanded(part) for part in expression.args]
    if expression.is_Add:
        return sum(inside)
    if expression.is_Mul:
        return math.prod(inside)
    if expression.is_Pow and expression.exp.is_Rational:
        return int(inside[0] ** min(math.ceil(abs(expression.exp)), MOST_TERMS))
    return max(inside, default=1)


def is_zero(expression: sp.Expr) -> bool:
    """Whether it is identically 0; False also when that is too costly to show."""
    try:
        return bool(expression == 0 or expanded(sp.numer(sp.together(bounded(expression)))) == 0)
    except Intractable:
        return False


def solve_near(
    equations: Iterable[sp.Expr], unknowns: Iterable[sp.Symbol], point: Point, conditions: Conditions
) -> dict[sp.Symbol, sp.Expr]:
    """Formulas for the solution of `equations = 0` that the point lies on.

    Unknowns that the equations leave open are missing from the result, and may appear in it.
    """
    left, solved = list(unknowns), dict[sp.Symbol, sp.Expr]()
    remaining = list(equations)
    while True:
        remaining = [f for eq in remaining if (f := _vanishing_factor(eq, left, point, conditions)) != 0]
        if not remaining:
            return solved
        used, unknown, formula = _elimination(remaining, left, point, conditions)
        left.remove(unknown)
        solved = {key: bounded(value.xreplace({unknown: formula})) for key, value in solved.items()}
        solved[unknown] = formula
        remaining = [equation.xreplace({unknown: formula}) for equation in remaining if equation is not used]


def _vanishing_factor(
    equation: sp.Expr, unknowns: list[sp.Symbol], point: Point, conditions: Conditions
) -> sp.Expr:
    """The factor that makes the equation hold at the point; 0 if it holds whatever the unknowns are."""
    pieces = [piece for piece in sp.Mul.make_args(sp.together(bounded(equation))) if not is_divisor(piece)]
    factors = [f for piece in pieces for f in factors_of(_without_power(piece))]
    if 0 in factors:
        return sp.S.Zero
    holding = [f for f in map(_without_power, factors) if _residual(f, point) < ON_THE_SOLUTION]
    if not holding:
        raise Intractable
    chosen = min(holding, key=lambda factor: (factor.has(*unknowns), size(factor)))
    if chosen.has(*unknowns):
        conditions.positive += [f**2 for f in factors if _without_power(f) not in holding]
        return chosen
    conditions.zero.append(chosen)
    return sp.S.Zero


def _without_power(factor: sp.Expr) -> sp.Expr:
    return factor.base if factor.is_Pow and factor.exp.is_positive else factor


def _residual(expression: sp.Expr, point: Point) -> float:
    terms = [value_at(term, point) for term in sp.Add.make_args(expression)]
    return abs(sum(terms)) / gross if (gross := sum(map(abs, terms))) else 0.0


def _elimination(
    equations: list[sp.Expr], unknowns: list[sp.Symbol], point: Point, conditions: Conditions
) -> tuple[sp.Expr, sp.Symbol, sp.Expr]:
    """The simplest equation that is linear in an unknown, or else quadratic in its only one, solved."""
    options = []
    for equation in equations:
        present = [unknown for unknown in unknowns if equation.has(unknown)]
        for unknown in present:
            powers = sp.collect(expanded(equation), unknown, evaluate=False)
            c, b, a = (powers.pop(unknown**k, sp.S.Zero) for k in range(3))
            leading = a if a != 0 else b
            if powers or any(part.has(unknown) for part in (a, b, c)) or (a != 0 and len(present) > 1):
                continue
            if _residual(leading, point) > ON_THE_SOLUTION:
                cost = (a != 0, leading.has(*unknowns), len(present), size(equation), size(leading))
                options.append((cost, equation, unknown, (a, b, c)))
    if not options:
        raise Intractable
    _, equation, unknown, (a, b, c) = min(options, key=lambda option: option[0])
    conditions.positive.append((a if a != 0 else b) ** 2)
    if a == 0:
        return equation, unknown, -c / b
    roots = [(sign * sp.sqrt(b**2 - 4 * a * c) - b) / (2 * a) for sign in (1, -1)]
    return equation, unknown, min(roots, key=lambda option: abs(value_at(option, point) - point[unknown]))
