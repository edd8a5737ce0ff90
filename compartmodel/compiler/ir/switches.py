"""Discontinuities as whole numbers that stay fixed while the integrator steps.

Every condition, `floor`, event and input is a switch, with a guard and a mode as in a hybrid automaton. The
*guard* is its event function, which moves continuously. The *mode* is the guard's floor, kept within a range.
Rates read the mode, so they are smooth within every step. The integrator stops where a guard crosses a whole
number, and changes the mode there.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from compartmodel.compiler.ir.arrays import Array, Loop, Variability, shape_of
from compartmodel.compiler.ir.graph import IRGraph, IRNode, is_linear_in_time, walk
from compartmodel.semantics.functions import FUNCTIONS


@dataclass(frozen=True, eq=False)
class Switch:
    mode: Array
    loops: tuple[Loop, ...]
    guard: IRNode
    least: float
    most: float
    fires: bool  # an event happens whenever the mode rises

    @property
    def is_state_event(self) -> bool:
        """Whether crossings must be located by root finding. Those of a time event are known ahead."""
        return not is_linear_in_time(self.guard)


class SwitchSet:
    """In the order of their making, so a guard reads only its own mode and earlier ones."""

    def __init__(self, graph: IRGraph) -> None:
        self._graph = graph
        self.all: list[Switch] = []
        self.stop_times: set[Switch] = set()  # those that only make steps end
        self._shared: dict[tuple[IRNode, float], Switch] = {}

    def add(
        self, guard: IRNode, least: float, most: float, fires: bool = False, mode: Array | None = None
    ) -> Switch:
        loops = tuple(sorted(guard.free))
        mode = mode or Array(shape_of(loops), Variability.REGIME)
        self.all.append(Switch(mode, loops, guard, least, most, fires))
        return self.all[-1]

    def _mode(self, guard: IRNode, least: float, most: float) -> IRNode:
        if (guard, least) not in self._shared:
            self._shared[guard, least] = self.add(guard, least, most)
        switch = self._shared[guard, least]
        self.stop_times.discard(switch)
        return self._graph.load(switch.mode, switch.loops)

    def add_stop_time(self, guard: IRNode, least: float, most: float) -> None:
        if (guard, least) not in self._shared:
            self._mode(guard, least, most)
            self.stop_times.add(self.all[-1])

    def floor(self, value: IRNode) -> IRNode:
        return self._mode(value, -math.inf, math.inf)

    def is_negative(self, value: IRNode) -> IRNode:
        return self._graph.apply("<", self._mode(value, -1, 0), self._graph.zero)


def add_stop_times(graph: IRGraph, switches: SwitchSet, roots: Iterable[IRNode]) -> None:
    """Times at which steps must end, so that no pulse or cycle in time passes unseen between them.

    An error estimate sees only what the stages sample. A pulse is centred where an expression that is linear
    in t is zero, as t - m is in exp(-(t - m)^2 / w), and a sine is monotone between its quarter periods. Each
    such time becomes a switch whose mode nothing reads.
    """
    centres: dict[IRNode, None] = {}
    turns = False
    for node in walk(roots):
        if node.varies != Variability.TIME or node.op == "where" or is_linear_in_time(node):
            continue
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


def _starts_at_zero(line: IRNode) -> bool:
    """Whether it is a multiple of t."""
    moving = (arg for arg in line.args if arg.varies == Variability.TIME)
    return line.op in ("load", "*", "/", "neg") and all(map(_starts_at_zero, moving))
