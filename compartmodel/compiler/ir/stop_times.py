"""Moments at which steps must end, so that no pulse or cycle in time passes unseen between them.

An error estimate sees only what the stages sample. A pulse is centred where an expression that is linear
in t is zero, as t - m is in exp(-(t - m)^2 / w), and a sine is monotone between its quarter periods. Each
such moment becomes a switch whose mode nothing reads.
"""

import math
from collections.abc import Iterable

from compartmodel.compiler.ir.graph import Graph, Level, Node, is_linear_in_time
from compartmodel.compiler.ir.switches import Switches


def add_landmarks(graph: Graph, switches: Switches, roots: Iterable[Node]) -> None:
    centres: dict[Node, None] = {}
    turns = False
    for node in _curves(roots):
        moving = [arg for arg in node.args if arg.level == Level.TIME]
        turns |= len(moving) > 1 or node.op in ("cosh", "power")
        for line in filter(is_linear_in_time, moving):
            if node.op in ("sin", "cos"):
                switches.landmark(graph.div(line, graph.const(math.pi / 2)), -math.inf, math.inf)
            elif node.op not in ("+", "-") and not _starts_at_zero(line):
                centres[line] = None
    # A single rise or fall, such as a logistic curve, cannot hide.
    if turns or len(centres) > 1:
        for line in centres:
            switches.landmark(line, -1, 0)


def _curves(roots: Iterable[Node]) -> list[Node]:
    """The operations that bend a function of time alone."""
    seen: dict[Node, None] = {}
    pending = list(roots)
    while pending:
        if (node := pending.pop()).level >= Level.TIME and node not in seen:
            seen[node] = None
            pending += node.args
    return [n for n in seen if n.level == Level.TIME and n.op != "where" and not is_linear_in_time(n)]


def _starts_at_zero(line: Node) -> bool:
    """Whether it is a multiple of t."""
    moving = (arg for arg in line.args if arg.level == Level.TIME)
    return line.op in ("load", "*", "/", "neg") and all(map(_starts_at_zero, moving))
