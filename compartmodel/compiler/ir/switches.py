"""Discontinuities as whole numbers that stay fixed while the integrator steps.

Every condition, `floor`, event and input is a switch, with a guard and a mode as in a hybrid automaton. The
*guard* is its event function, which moves continuously. The *mode* is the guard's floor, kept within a range.
Rates read the mode, so they are smooth within every step. The integrator stops where a guard crosses a whole
number, and changes the mode there.
"""

import math
from dataclasses import dataclass

from compartmodel.compiler.ir.arrays import Array, Loop, Variability, shape_of
from compartmodel.compiler.ir.graph import IRGraph, IRNode, is_linear_in_time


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
