"""Calls of the language's functions as graph nodes, by the formulas in the table of functions."""

import ast
from collections.abc import Callable, Mapping

from compartmodel.compiler.ir.graph import IRGraph, IRNode
from compartmodel.semantics.functions import ARGUMENTS, FUNCTIONS

# The node of a function that has no formula, from its name and its arguments.
Apply = Callable[..., IRNode]


def call(graph: IRGraph, apply: Apply, name: str, *args: IRNode) -> IRNode:
    if text := FUNCTIONS[name].formula:
        return formula(graph, apply, text, dict(zip(ARGUMENTS, args, strict=False)))
    return apply(name, *args)


def formula(graph: IRGraph, apply: Apply, text: str, variables: Mapping[str, IRNode]) -> IRNode:
    """The operations stay in the order written, so the table decides how the result is rounded."""
    operators = {ast.Add: graph.add, ast.Sub: graph.sub, ast.Mult: graph.mul, ast.Div: graph.div}

    def visit(part: ast.expr) -> IRNode:
        match part:
            case ast.Constant(value=int() | float() as number):
                return graph.const(number)
            case ast.Name():
                return variables[part.id]
            case ast.UnaryOp(op=ast.USub()):
                return graph.neg(visit(part.operand))
            case ast.BinOp():
                return operators[type(part.op)](visit(part.left), visit(part.right))
            case ast.Call(func=ast.Name(id=name)):
                return call(graph, apply, name, *map(visit, part.args))
        raise TypeError(f"'{ast.unparse(part)}' cannot stand in a formula of the table of functions")

    return visit(ast.parse(text, mode="eval").body)
