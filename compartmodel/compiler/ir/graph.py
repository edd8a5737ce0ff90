"""Expressions as a graph in which equal subexpressions are one node.

Sharing is the compiler's common-subexpression elimination. Each node also knows how often it changes and
which loops it varies in, which is all that is needed to move work out of steps and out of loops.
"""

import ast
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from compartmodel.compiler.ir.arrays import Array, Loop, Position, Variability, loops_in
from compartmodel.semantics.functions import ARGUMENTS, FUNCTIONS


@dataclass(frozen=True, eq=False, repr=False)
class IRNode:
    op: str
    args: tuple["IRNode", ...]
    payload: Any
    varies: Variability
    free: frozenset[Loop]  # the loops that it varies in
    reads: frozenset[Array]

    def equals(self, number: float) -> bool:
        return self.op == "const" and self.payload == number


@dataclass(frozen=True)
class Store:
    """`array[positions] = value` in the given loops, or with `adds`, `+=`."""

    array: Array
    positions: tuple[Position, ...]
    value: IRNode
    loops: tuple[Loop, ...]
    adds: bool = False


LONGEST_CHAIN = 8
# Operations whose result is a truth value per lane. A constant one is the constant 1 or 0.
MASKS = frozenset({"<", "<=", "==", "!=", "&", "|", "~"})
_FOLDED: dict[str, Callable[..., Any]] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "neg": np.negative},
    **{"<": np.less, "<=": np.less_equal, "==": np.equal, "!=": np.not_equal, "~": np.logical_not},
}


def fold(join: Callable[[IRNode, IRNode], IRNode], nodes: Sequence[IRNode], empty: IRNode) -> IRNode:
    """From left to right, but a long list in halves, so that no graph is too deep to walk by recursion."""
    if len(nodes) <= LONGEST_CHAIN:
        return functools.reduce(join, nodes, empty)
    half = len(nodes) // 2
    return join(fold(join, nodes[:half], empty), fold(join, nodes[half:], empty))


def walk(roots: Iterable[IRNode]) -> list[IRNode]:
    """The roots and all that they are computed from, each once."""
    seen: dict[IRNode, None] = {}
    pending = list(roots)
    while pending:
        if (node := pending.pop()) not in seen:
            seen[node] = None
            pending += node.args
    return list(seen)


class IRGraph:
    def __init__(self) -> None:
        self._nodes: dict[tuple[Any, ...], IRNode] = {}
        self.zero, self.one = self.const(0.0), self.const(1.0)

    def _node(self, op: str, args: tuple[IRNode, ...], payload: Any = None, **facts: Any) -> IRNode:
        if (key := (op, args, payload)) not in self._nodes:
            facts.setdefault("varies", max((arg.varies for arg in args), default=Variability.RUN))
            facts.setdefault("free", frozenset().union(*(arg.free for arg in args)))
            facts.setdefault("reads", frozenset().union(*(arg.reads for arg in args)))
            self._nodes[key] = IRNode(op, args, payload, **facts)
        return self._nodes[key]

    def const(self, number: float) -> IRNode:
        return self._node("const", (), float(number))

    def load(self, array: Array, positions: tuple[Position, ...] = ()) -> IRNode:
        facts = {"varies": array.varies, "free": loops_in(positions), "reads": frozenset({array})}
        return self._node("load", (), (array, positions), **facts)

    def position(self, position: Position) -> IRNode:
        """A position as a number."""
        if isinstance(position, Loop):
            return self._node("index", (), position, free=frozenset({position}))
        return self.const(position)

    def total(self, body: IRNode, loop: Loop) -> IRNode:
        if loop not in body.free:
            return self.mul(self.const(loop.size), body)
        return self._node("sum", (body,), loop, free=body.free - {loop})

    def apply(self, op: str, *args: IRNode, payload: Any = None) -> IRNode:
        """An operator, or a function of `semantics.functions` by its name."""
        if op in _FOLDED and all(arg.op == "const" for arg in args):
            with np.errstate(all="ignore"):
                return self.const(_FOLDED[op](*(arg.payload for arg in args)))
        return self._node(op, args, payload)

    def call(self, apply: Callable[..., IRNode], name: str, *args: IRNode) -> IRNode:
        """A function of the language. `apply` makes the nodes of those that have no formula."""
        text, variables = FUNCTIONS[name].formula, dict(zip(ARGUMENTS, args, strict=False))
        return self.formula(apply, text, variables) if text else apply(name, *args)

    def formula(self, apply: Callable[..., IRNode], text: str, variables: Mapping[str, IRNode]) -> IRNode:
        """One from the table of functions. Its operations keep their order, and so their rounding."""
        operators = {ast.Add: self.add, ast.Sub: self.sub, ast.Mult: self.mul, ast.Div: self.div}

        def visit(part: ast.expr) -> IRNode:
            match part:
                case ast.Constant(value=int() | float() as number):
                    return self.const(number)
                case ast.Name():
                    return variables[part.id]
                case ast.UnaryOp(op=ast.USub()):
                    return self.neg(visit(part.operand))
                case ast.BinOp():
                    return operators[type(part.op)](visit(part.left), visit(part.right))
                case ast.Call(func=ast.Name(id=name)):
                    return self.call(apply, name, *map(visit, part.args))
            raise TypeError(f"'{ast.unparse(part)}' cannot stand in a formula of the table of functions")

        return visit(ast.parse(text, mode="eval").body)

    def add(self, a: IRNode, b: IRNode) -> IRNode:
        if a.equals(0) or b.equals(0):
            return b if a.equals(0) else a
        if b.op == "neg" or a.op == "neg":
            return self.sub(a, b.args[0]) if b.op == "neg" else self.sub(b, a.args[0])
        return self.apply("+", a, b)

    def sub(self, a: IRNode, b: IRNode) -> IRNode:
        if a.equals(0) or b.equals(0):
            return a if b.equals(0) else self.neg(b)
        return self.add(a, b.args[0]) if b.op == "neg" else self.apply("-", a, b)

    def neg(self, a: IRNode) -> IRNode:
        return a.args[0] if a.op == "neg" else self.apply("neg", a)

    def mul(self, a: IRNode, b: IRNode) -> IRNode:
        for factor, other in ((a, b), (b, a)):
            if factor.equals(0):
                return self.zero
            if factor.equals(1) or factor.equals(-1):
                return other if factor.equals(1) else self.neg(other)
        return self.apply("*", a, b)

    def div(self, a: IRNode, b: IRNode) -> IRNode:
        return a if b.equals(1) else self.apply("/", a, b)

    def where(self, mask: IRNode, chosen: IRNode, otherwise: IRNode) -> IRNode:
        if mask.op == "const" or chosen is otherwise:
            return otherwise if mask.equals(0) else chosen
        return self.apply("where", mask, chosen, otherwise)

    def both(self, a: IRNode, b: IRNode) -> IRNode:
        for known, other in ((a, b), (b, a)):
            if known.op == "const":
                return self.zero if known.equals(0) else other
        return self.apply("&", a, b)

    def either(self, a: IRNode, b: IRNode) -> IRNode:
        for known, other in ((a, b), (b, a)):
            if known.op == "const":
                return other if known.equals(0) else self.one
        return self.apply("|", a, b)


def is_linear_in_time(node: IRNode) -> bool:
    """Whether the value is a + b t between switches, so that the times of its crossings are known."""

    @functools.cache
    def linear(part: IRNode) -> bool:
        if part.varies != Variability.TIME or part.op == "load":
            return part.varies < Variability.STATE
        moving = [arg for arg in part.args if arg.varies == Variability.TIME]
        keeps_line = (
            part.op in ("+", "-", "neg", "sum")
            or (part.op == "*" and len(moving) == 1)
            or (part.op == "/" and part.args[1].varies < Variability.TIME)
            or (part.op == "where" and part.args[0].varies < Variability.TIME)
        )
        return keeps_line and all(map(linear, moving))

    return linear(node)
