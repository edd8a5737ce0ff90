"""Formulas for equilibria that are known as numbers, and for the system that totals reduce."""

from collections.abc import Mapping, Sequence

import sympy as sp

from compartmodel.semantics.terms import TIME
from compartmodel.symbolic.algebra import (
    MOST_READABLE_NODES,
    Conditions,
    Intractable,
    Point,
    agrees,
    on_branch,
    size,
    solve_near,
    tidy,
)
from compartmodel.symbolic.derivatives import derivative

Odes = Mapping[sp.Symbol, sp.Expr]
MOST_UNKNOWNS = 10


def equilibrium_formulas(
    odes: Odes, totals: Sequence[sp.Expr], state: Point, parameters: Point
) -> dict[sp.Symbol, sp.Expr]:
    """A formula for each compartment of `state` that has a short one. `totals` are expressions equal to 0."""
    point = {**dict.fromkeys(odes, 0.0), **parameters, **state}
    empty = {compartment: sp.S.Zero for compartment, amount in state.items() if amount == 0}
    unknowns = [compartment for compartment in state if compartment not in empty]
    if len(unknowns) > MOST_UNKNOWNS:
        return {}
    try:
        equations = [on_branch(odes[x].xreplace({TIME: sp.S.Zero}), point, Conditions()) for x in state]
        solved = solve_near([e.xreplace(empty) for e in [*equations, *totals]], unknowns, point, Conditions())
    except Intractable:
        return {}
    formulas = {x: tidy(formula) for x, formula in solved.items() if not formula.has(*odes)}
    return {
        compartment: formula
        for compartment, formula in formulas.items()
        if size(formula) <= MOST_READABLE_NODES and agrees(formula, point, state[compartment])
    }


def in_terms_of(formula: sp.Expr, symbol: sp.Symbol, r0: sp.Expr) -> sp.Expr | None:
    """The formula as papers give it, like mu (R0 - 1) / beta; None where that is no shorter."""
    if not formula.free_symbols & r0.free_symbols:
        return None
    # For host and vector it is the square of R0 that is rational.
    name, value = (symbol, r0) if r0.is_rational_function() else (symbol**2, r0**2)
    if not value.is_rational_function():
        return None
    shapes = ((name - 1, value - 1), (1 - 1 / name, 1 - 1 / value), (1 / name, 1 / value))
    shortest = min((tidy(formula / tidy(part)) * shape for shape, part in shapes), key=size)
    return shortest if size(shortest) < size(formula) else None


def limit_formula(odes: Odes, coefficients: Mapping[sp.Symbol, int]) -> sp.Expr:
    """a/b, for a total that obeys T' = a - b T."""
    change = tidy(sp.Add(*(number * odes[compartment] for compartment, number in coefficients.items())))
    compartment, coefficient = next(iter(coefficients.items()))
    nobody = dict.fromkeys(odes, sp.S.Zero)
    return tidy((-change * coefficient / derivative(change, compartment)).xreplace(nobody))


def reduced_odes(odes: Odes, eliminated: Odes) -> dict[sp.Symbol, sp.Expr]:
    """`eliminated` gives compartments from the others; a later one may appear in an earlier one."""
    remaining = {compartment: ode for compartment, ode in odes.items() if compartment not in eliminated}
    for compartment, formula in eliminated.items():
        remaining = {other: ode.xreplace({compartment: formula}) for other, ode in remaining.items()}
    return remaining
