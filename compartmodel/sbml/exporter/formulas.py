"""Flat sympy expressions as libsbml formulas, and names as SBML ids."""

import re
from collections.abc import Mapping
from typing import Any

import sympy as sp

from compartmodel.core.errors import ModelError
from compartmodel.language.unparse import in_latin
from compartmodel.sbml.document import libsbml
from compartmodel.semantics.functions import function_of
from compartmodel.semantics.terms import TIME

LARGEST_INTEGER = 2**31 - 1  # that SBML can hold
OPERATORS = {
    sp.Add: "PLUS",
    sp.Mul: "TIMES",
    sp.Pow: "FUNCTION_POWER",
    sp.Lt: "RELATIONAL_LT",
    sp.Le: "RELATIONAL_LEQ",
    sp.Gt: "RELATIONAL_GT",
    sp.Ge: "RELATIONAL_GEQ",
    sp.Eq: "RELATIONAL_EQ",
    sp.Ne: "RELATIONAL_NEQ",
    sp.And: "LOGICAL_AND",
    sp.Or: "LOGICAL_OR",
    sp.Not: "LOGICAL_NOT",
}
CONSTANTS = {sp.pi: "CONSTANT_PI", sp.E: "CONSTANT_E", sp.true: "CONSTANT_TRUE", sp.false: "CONSTANT_FALSE"}


def identifier(name: str) -> str:
    """The nearest that SBML allows: `β` is `beta`, `S[75+]` is `S_75`."""
    plain = in_latin(name.removesuffix("]"))
    plain = re.sub(r"[^A-Za-z0-9_]+", "_", re.sub(r"[^\w]+$", "", plain))
    return plain if re.match("[A-Za-z_]", plain) else "_" + plain


def formula(expression: sp.Basic, ids: Mapping[sp.Symbol, str]) -> Any:
    if expression in CONSTANTS:
        return node(CONSTANTS[expression])
    if expression.is_Symbol:
        tree = node("NAME_TIME" if expression == TIME else "NAME")
        tree.setName("time" if expression == TIME else ids[expression])
        return tree
    if expression.is_Number:
        return _number(expression)
    if isinstance(expression, sp.Piecewise):
        parts = [part for pair in expression.args for part in pair.args if part is not sp.true]
        return node("FUNCTION_PIECEWISE", *(formula(part, ids) for part in parts))
    if isinstance(expression, sp.ITE):
        return formula(expression.to_nnf(simplify=False), ids)
    factors = sp.Mul.make_args(expression) if expression.is_Mul or expression.is_Pow else []
    if divisors := [f for f in factors if f.is_Pow and f.exp.is_Number and f.exp.is_negative]:
        above = sp.Mul(*(factor for factor in factors if factor not in divisors))
        return node("DIVIDE", formula(above, ids), formula(sp.Mul(*(1 / f for f in divisors)), ids))
    if expression.is_Mul and factors[0].is_Rational and 1 < factors[0].q <= LARGEST_INTEGER:
        # A true division keeps whole results whole, as in floor(t / 7).
        above = sp.Mul(factors[0].p, *factors[1:])
        return node("DIVIDE", formula(above, ids), _number(sp.Integer(factors[0].q)))
    function = function_of(expression)
    kind = (
        f"FUNCTION_{function.mathml.upper()}"
        if function and function.mathml
        else OPERATORS.get(type(expression))
    )
    if kind is None:
        raise ModelError(f"SBML cannot express '{expression}'. Look for a branch that divides by zero.")
    return node(kind, *(formula(argument, ids) for argument in expression.args))


def node(kind: str, *children: Any) -> Any:
    tree = libsbml.ASTNode(getattr(libsbml, f"AST_{kind}"))
    for child in children:
        tree.addChild(child)
    return tree


def _number(number: sp.Expr) -> Any:
    tree = libsbml.ASTNode()
    tree.setValue(int(number) if number.is_Integer and abs(number) <= LARGEST_INTEGER else float(number))
    return tree
