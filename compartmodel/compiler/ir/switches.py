"""Discontinuities as whole numbers that stay fixed while the integrator steps.

Every condition, `floor`, event and input has a *guard*, a number that moves continuously, and a *mode*:
the guard's floor, kept within a range. Rates read the mode, so they are smooth within every step. The
engine stops where a guard crosses a whole number, and changes the mode there.
"""

import math
from dataclasses import dataclass

from compartmodel.compiler.ir.graph import Array, Graph, Level, Loop, Node, is_linear_in_time


@dataclass(frozen=True, eq=False)
class Switch:
    mode: Array
    loops: tuple[Loop, ...]
    guard: Node
    least: float
    most: float
    fires: bool  # an event happens whenever the mode rises

    @property
    def watched(self) -> bool:
        """Whether crossings must be searched for, since they cannot be foreseen."""
        return not is_linear_in_time(self.guard)


class Switches:
    """In the order of their making, so a guard reads only its own mode and earlier ones."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self.all: list[Switch] = []
        self.landmarks: set[Switch] = set()  # those that only make steps end
        self._shared: dict[tuple[Node, float], Switch] = {}

    def add(
        self, guard: Node, least: float, most: float, fires: bool = False, mode: Array | None = None
    ) -> Switch:
        loops = tuple(sorted(guard.free))
        mode = mode or Array(tuple(loop.size for loop in loops), Level.REGIME)
        self.all.append(Switch(mode, loops, guard, least, most, fires))
        return self.all[-1]

    def _mode(self, guard: Node, least: float, most: float) -> Node:
        if (guard, least) not in self._shared:
            self._shared[guard, least] = self.add(guard, least, most)
        switch = self._shared[guard, least]
        self.landmarks.discard(switch)
        return self._graph.load(switch.mode, switch.loops)

    def landmark(self, guard: Node, least: float, most: float) -> None:
        if (guard, least) not in self._shared:
            self._mode(guard, least, most)
            self.landmarks.add(self.all[-1])

    def floor(self, value: Node) -> Node:
        return self._mode(value, -math.inf, math.inf)

    def is_negative(self, value: Node) -> Node:
        return self._graph.apply("<", self._mode(value, -1, 0), self._graph.zero)
