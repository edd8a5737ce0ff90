"""Derivatives on the real line. Sympy's own take a plain symbol to be complex, and so give re(x) for |x|."""

from collections.abc import Sequence

import sympy as sp

from compartmodel.semantics.terms import Held


def jacobian(expressions: Sequence[sp.Expr], symbols: Sequence[sp.Symbol]) -> sp.Matrix:
    columns = {symbol: column for column, symbol in enumerate(symbols)}
    matrix = sp.zeros(len(expressions), len(symbols))
    known: dict[sp.Expr, dict[sp.Symbol, sp.Expr]] = {}
    for row, expression in enumerate(expressions):
        for symbol, slope in _gradient(expression, columns, known).items():
            matrix[row, columns[symbol]] = slope
    return matrix


def derivative(expression: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    return jacobian([expression], [symbol])[0, 0]


def _gradient(
    expression: sp.Expr, symbols: dict[sp.Symbol, int], known: dict[sp.Expr, dict[sp.Symbol, sp.Expr]]
) -> dict[sp.Symbol, sp.Expr]:
    """The derivatives that are not zero, in one pass over the expression."""
    if expression in symbols:
        return {expression: sp.S.One}
    if expression.is_Atom or isinstance(expression, sp.floor | sp.ceiling | Held):
        return {}
    if expression not in known:
        if isinstance(expression, sp.Piecewise | sp.Min | sp.Max):
            branches = [(_gradient(value, symbols, known), test) for value, test in _branches(expression)]
            present = dict.fromkeys(symbol for slopes, _ in branches for symbol in slopes)
            known[expression] = {
                s: sp.Piecewise(*((d.get(s, 0), test) for d, test in branches)) for s in present
            }
        else:
            terms: dict[sp.Symbol, list[sp.Expr]] = {}
            for place, argument in enumerate(expression.args):
                if slopes := _gradient(argument, symbols, known):
                    outer = _partial(expression, place)
                    for symbol, slope in slopes.items():
                        terms.setdefault(symbol, []).append(outer * slope)
            known[expression] = {symbol: sp.Add(*found) for symbol, found in terms.items()}
    return known[expression]


def _branches(choice: sp.Expr) -> list[tuple[sp.Expr, sp.Basic]]:
    if isinstance(choice, sp.Piecewise):
        return [(pair.expr, pair.cond) for pair in choice.args]
    beats = sp.Le if isinstance(choice, sp.Min) else sp.Ge
    values = choice.args
    return [
        (value, sp.And(*(beats(value, later) for later in values[n + 1 :]))) for n, value in enumerate(values)
    ]


def _partial(expression: sp.Expr, place: int) -> sp.Expr:
    """The derivative of an operation by one of its arguments."""
    if expression.is_Add:
        return sp.S.One
    if expression.is_Mul:
        return sp.Mul(*expression.args[:place], *expression.args[place + 1 :])
    if expression.is_Pow:
        base, exponent = expression.args
        return expression * sp.log(base) if place else exponent * base ** (exponent - 1)
    if isinstance(expression, sp.acosh):
        return 1 / sp.sqrt(expression.args[0] ** 2 - 1)
    return expression.fdiff(place + 1)
