"""Substitution into checked expressions, with the same care as when they were built."""

from collections.abc import Mapping, Sequence

import sympy as sp

from compartmodel.semantics.arithmetic import Undefined, power
from compartmodel.semantics.functions import FUNCTIONS, apply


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
