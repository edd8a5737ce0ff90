"""Stop times, at which steps must end, so that no pulse or cycle in time passes unseen between them.

An error estimate sees only what the stages sample. A pulse is centred where an expression that is linear
in t is zero, as t - m is in exp(-(t - m)^2 / w), and a sine is monotone between its quarter periods. Each
such time becomes a switch whose mode nothing reads.
"""

import math
from collections.abc import Iterable

from compartmodel.compiler.ir.arrays import Variability
from compartmodel.compiler.ir.graph import IRGraph, IRNode, is_linear_in_time
from compartmodel.compiler.ir.switches import SwitchSet
from compartmodel.semantics.functions import FUNCTIONS


def add_stop_times(graph: IRGraph, switches: SwitchSet, roots: Iterable[IRNode]) -> None:
    centres: dict[IRNode, None] = {}
    turns = False
    for node in _nonlinear_in_time(roots):
        moving = [arg for arg in node.args if arg.varies == Variability.TIME]
        turns |= len(moving) > 1 or node.op == "power" or (node.op in FUNCTIONS and FUNCTIONS[node.op].turns)
        for line in filter(is_linear_in_time, moving):
            if node.op in ("sin", "cos"):
                switches.add_stop_time(graph.div(line, graph.const(math.pi / 2)), -math.inf, math.inf)
            elif node.op not in ("+", "-") and not _starts_at_zero(line):
                centres[line] = None
    # A single rise or fall, such as a logistic curve, cannot hide.
    if turns or len(centres) > 1:
        for line in centres:
            switches.add_stop_time(line, -1, 0)


def _nonlinear_in_time(roots: Iterable[IRNode]) -> list[IRNode]:
    """The operations that are nonlinear functions of time alone."""
    seen: dict[IRNode, None] = {}
    pending = list(roots)
    while pending:
        if (node := pending.pop()).varies >= Variability.TIME and node not in seen:
            seen[node] = None
            pending += node.args
    return [n for n in seen if n.varies == Variability.TIME and n.op != "where" and not is_linear_in_time(n)]


def _starts_at_zero(line: IRNode) -> bool:
    """Whether it is a multiple of t."""
    moving = (arg for arg in line.args if arg.varies == Variability.TIME)
    return line.op in ("load", "*", "/", "neg") and all(map(_starts_at_zero, moving))
