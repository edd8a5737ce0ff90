"""Comparisons and choices, built so that sympy leaves their meaning and their size alone."""

from collections.abc import Sequence

import sympy as sp

from compartmodel.language import limits
from compartmodel.semantics.arithmetic import IN_PART, Undefined
from compartmodel.semantics.substitution import substitute
from compartmodel.semantics.terms import Over


class TooManyBranches(Exception):
    """A comparison holds more choices than can be written out."""


def choose(branches: Sequence[tuple[sp.Expr, sp.Basic]]) -> sp.Expr:
    """The value of the first branch whose condition holds."""
    merged: list[tuple[sp.Expr, sp.Basic]] = []
    for value, condition in branches:
        if condition == sp.false:
            continue
        # Sympy would join equal neighbours itself, in conjunctive form, which doubles with each one.
        if merged and merged[-1][0] == value:
            condition = sp.Or(merged.pop()[1], condition)
        merged.append((value, condition))
    return sp.Piecewise(*merged)


def indicator(condition: sp.Basic) -> sp.Expr:
    return sp.Piecewise((1, condition), (0, True))


def compare(left: sp.Expr, relation: str, right: sp.Expr) -> sp.Basic:
    """A condition with no choice inside it.

    Sympy lifts a Piecewise out of a condition, and would lift it out of the sum that binds its index too.
    """
    remaining = limits.BRANCHES

    def lifted(sides: sp.Tuple) -> sp.Basic:
        nonlocal remaining
        choice = next((part for part in sp.preorder_traversal(sides) if isinstance(part, sp.Piecewise)), None)
        if choice is None:
            if sides.has(sp.nan):
                raise Undefined(IN_PART)
            return sp.Rel(*sides, relation)
        remaining -= len(choice.args) - 1
        if remaining < 0:
            raise TooManyBranches
        cases = []
        earlier: list[sp.Basic] = []
        for value, condition in choice.args:
            cases.append(sp.And(*earlier, condition, lifted(substitute(sides, {choice: value}))))
            earlier.append(sp.Not(condition))
        return sp.Or(*cases)

    def unrolled(total: Over) -> sp.Expr:
        body, index = total.args
        if index.size * sp.count_ops(body) > limits.EXPRESSION_NODES:
            raise TooManyBranches
        return sp.Add(*(substitute(body, {index: sp.Integer(level)}) for level in range(index.size)))

    return lifted(
        sp.Tuple(left, right).replace(lambda e: isinstance(e, Over) and e.has(sp.Piecewise), unrolled)
    )
