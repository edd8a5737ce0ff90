"""How a rate depends on compartments: whether it vanishes when they are empty, and its value per case.

Everything here reads the structure of a checked expression once, without expanding or simplifying it.
"""

import functools
from collections.abc import Callable

import sympy as sp

from compartmodel.semantics.terms import Cell, Held, Over

Predicate = Callable[[sp.Expr], bool]  # of a reference

# Below this, f(u)/u loses its digits to rounding, and the tangent at 0 is as good.
SMALLEST_SECANT = 1e-9


def is_reference(expression: sp.Expr) -> bool:
    return isinstance(expression, (sp.Symbol, Cell))


def is_negative(term: sp.Expr) -> bool:
    """Whether the term is written with a minus sign."""
    return bool(term.as_coeff_Mul()[0].is_negative)


def is_divisor(factor: sp.Expr) -> bool:
    return bool(factor.is_Pow) and is_negative(factor.exp)


def references(expression: sp.Basic, wanted: Predicate, *, divisors: bool = True) -> list[sp.Expr]:
    """The references that pass the test. Without `divisors`, skip denominators and conditions."""
    if is_reference(expression):
        return [expression] if wanted(expression) else []
    inside = expression.args
    if not divisors:
        if is_divisor(expression):
            return []
        if isinstance(expression, sp.Piecewise):
            inside = [value for value, _ in inside]
    return [found for part in inside for found in references(part, wanted, divisors=divisors)]


def emptied(expression: sp.Expr, empty: Predicate) -> sp.Expr:
    """The expression with the `empty` compartments at 0, except where that would divide by 0."""
    if is_reference(expression):
        return sp.S.Zero if empty(expression) else expression
    if not expression.args:
        return expression
    if isinstance(expression, sp.Piecewise):
        return sp.Piecewise(*((emptied(value, empty), condition) for value, condition in expression.args))
    if isinstance(expression, Over):
        body = emptied(expression.args[0], empty)
        return body if body == 0 else Over(body, expression.args[1])
    inside = [emptied(part, empty) for part in expression.args]
    if tuple(inside) == expression.args:
        return expression
    if expression.is_Pow and inside[0] == 0:
        return expression if is_divisor(expression) else sp.S.Zero
    if isinstance(expression, sp.Min) and 0 in inside:
        return sp.S.Zero
    result = expression.func(*inside)
    return expression if result.has(sp.zoo, sp.nan, sp.I) else result


def vanishes(expression: sp.Expr, empty: Predicate) -> bool:
    """Whether the expression is 0 because these compartments are."""
    return bool(expression != 0 and emptied(expression, empty) == 0)


def vanishes_as_a_whole(expression: sp.Expr, empty: Predicate) -> bool:
    """Whether a sum vanishes although some of its terms do not, like 1 - exp(-I)."""
    return vanishes(expression, empty) and not all(vanishes(term, empty) for term in expression.args)


def per_case(
    rate: sp.Expr, is_infected: Predicate, source: sp.Expr | None = None, target: sp.Expr | None = None
) -> sp.Expr:
    """The rate as infected compartments times Held rates per case.

    Its derivatives are then what one more case does under present conditions: beta*S/N even where N holds I,
    and f(I)/I for a nonlinear f. With nobody infected they are the ordinary derivatives.
    """
    each = functools.partial(per_case, is_infected=is_infected, source=source, target=target)
    if is_reference(rate) or not references(rate, is_infected):
        return rate
    if is_divisor(rate):
        return Held(rate)
    if isinstance(rate, sp.Piecewise):
        return sp.Piecewise(*((each(value), when) for value, when in rate.args))
    if isinstance(rate, Over):
        return Over(each(rate.args[0]), rate.args[1])
    if rate.is_Mul and (stopping := [factor for factor in rate.args if vanishes(factor, is_infected)]):
        kept = source if source in stopping else next((f for f in stopping if f != target), stopping[0])
        rest = sp.Mul(*(factor for factor in rate.args if factor != kept))
        return each(kept) * (Held(rest) if references(rest, is_infected) else rest)
    if rate.is_Mul or (rate.is_Add and not vanishes_as_a_whole(rate, is_infected)):
        return rate.func(*map(each, rate.args))
    if not vanishes(rate, is_infected):
        return rate
    if rate.is_Pow and vanishes(rate.base, is_infected):
        return Held(rate.base ** (rate.exp - 1)) * each(rate.base)
    return _secant(rate, is_infected)


def _secant(rate: sp.Expr, is_infected: Predicate) -> sp.Expr:
    """f(u) as Held(f(u)/u) * u, for the outermost part u that vanishes with the infected."""
    waiting = list(rate.args)
    while waiting:
        part = waiting.pop(0)
        if isinstance(part, sp.Expr) and vanishes(part, is_infected):
            secant = Held(rate / part) * per_case(part, is_infected)
            return sp.Piecewise((secant, sp.Gt(part**2, SMALLEST_SECANT**2, evaluate=False)), (rate, True))
        if not is_reference(part) and not isinstance(part, Over):
            waiting.extend(part.args)
    return rate
