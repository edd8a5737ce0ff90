"""Expressions as a graph in which equal subexpressions are one node.

Sharing is the compiler's common-subexpression elimination. Each node also knows how often it changes and
which loops it varies in, which is all that is needed to move work out of steps and out of loops.
"""

import enum
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np


class Variability(enum.IntEnum):
    """How often a value changes."""

    RUN = 0  # never: it follows from the parameters
    REGIME = 1  # at switches
    TIME = 2  # with t
    STATE = 3  # with the compartments


class Loop(NamedTuple):
    """A loop over one axis; `copy` tells apart nested loops over the same one."""

    axis: int
    copy: int
    size: int


Position = Loop | int


@dataclass(frozen=True, eq=False)
class Array:
    """A block of slots. Where it lies is decided later."""

    shape: tuple[int, ...]
    varies: Variability

    @property
    def size(self) -> int:
        return math.prod(self.shape)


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
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "<": np.less,
    "<=": np.less_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "neg": np.negative,
    "~": np.logical_not,
}


def fold(join: Callable[[IRNode, IRNode], IRNode], nodes: Sequence[IRNode], empty: IRNode) -> IRNode:
    """From left to right, but a long list in halves, so that no graph is too deep to walk by recursion."""
    if len(nodes) <= LONGEST_CHAIN:
        return functools.reduce(join, nodes, empty)
    half = len(nodes) // 2
    return join(fold(join, nodes[:half], empty), fold(join, nodes[half:], empty))


def loops_in(positions: tuple[Position, ...]) -> frozenset[Loop]:
    return frozenset(position for position in positions if isinstance(position, Loop))


def shape_of(loops: tuple[Loop, ...]) -> tuple[int, ...]:
    return tuple(loop.size for loop in loops)


def strides(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Row-major."""
    return tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))


class IRGraph:
    def __init__(self) -> None:
        self._nodes: dict[tuple[Any, ...], IRNode] = {}
        self.zero, self.one = self.const(0.0), self.const(1.0)

    def _node(self, op: str, args: tuple[IRNode, ...], payload: Any = None, **facts: Any) -> IRNode:
        key = (op, args, payload)
        if key not in self._nodes:
            inherited: dict[str, Any] = {
                "varies": max((arg.varies for arg in args), default=Variability.RUN),
                "free": frozenset().union(*(arg.free for arg in args)),
                "reads": frozenset().union(*(arg.reads for arg in args)),
            }
            self._nodes[key] = IRNode(op, args, payload, **(inherited | facts))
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
    known: dict[IRNode, bool] = {}

    def linear(part: IRNode) -> bool:
        if part.varies != Variability.TIME or part.op == "load":
            return part.varies < Variability.STATE
        if part not in known:
            moving = [arg for arg in part.args if arg.varies == Variability.TIME]
            keeps_line = (
                part.op in ("+", "-", "neg", "sum")
                or (part.op == "*" and len(moving) == 1)
                or (part.op == "/" and part.args[1].varies < Variability.TIME)
                or (part.op == "where" and part.args[0].varies < Variability.TIME)
            )
            known[part] = keeps_line and all(map(linear, moving))
        return known[part]

    return linear(node)
