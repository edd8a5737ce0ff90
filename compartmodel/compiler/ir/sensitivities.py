"""Forward sensitivities: the derivatives of the state by the fitted values, which are integrated with it.

A program carries only the blocks that bear on an observation, and the sensitivities that can differ from 0.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from compartmodel.compiler.ir.arrays import Array, Loop, Position, shape_of, strides
from compartmodel.compiler.ir.derivatives import Derivative
from compartmodel.compiler.ir.dynamics import LoweredSystem
from compartmodel.compiler.ir.graph import IRGraph, IRNode, Store
from compartmodel.compiler.ir.lowering import Lowering
from compartmodel.core.graphs import reached, reaching
from compartmodel.semantics.system import cell_names


@dataclass(frozen=True, eq=False)
class SensitivityDirection:
    """A fitted value that the state is differentiated by. A stratified name gives a loop of them."""

    first: int  # the number of its first direction
    given: Array
    loops: tuple[Loop, ...]
    cell: int  # the cell, where there is no loop
    blocks: Mapping[Array, Array]  # the sensitivities of the blocks that it bears on
    moves_switch: bool

    @property
    def size(self) -> int:
        return math.prod(shape_of(self.loops))

    def widened(self, array: Array) -> Array:
        """An array with room for each direction."""
        return Array(shape_of(self.loops) + array.shape, array.varies)

    def derivative(self, graph: IRGraph, others: Mapping[Array, IRNode] | None = None) -> Derivative:
        def seed(array: Array, positions: tuple[Position, ...]) -> IRNode:
            if array in self.blocks:
                return graph.load(self.blocks[array], self.loops + positions)
            if array is not self.given:
                return (others or {}).get(array, graph.zero)
            cell = graph.zero
            for step, position in zip(strides(array.shape), positions, strict=True):
                cell = graph.add(cell, graph.mul(graph.const(step), graph.position(position)))
            wanted = graph.position(self.loops[0] if self.loops else self.cell)
            return graph.where(graph.apply("==", cell, wanted), graph.one, graph.zero)

        return Derivative(graph, seed)

    def counterpart(self, store: Store, array: Array, value: IRNode) -> Store:
        """The store that does for each direction what `store` does for the state."""
        return Store(array, self.loops + store.positions, value, self.loops + store.loops, store.adds)


def observed_blocks(dynamics: LoweredSystem) -> list[Array]:
    """The blocks that a fit must integrate; the others change nothing that is observed."""
    roots = [array for each in dynamics.observations for node in each.arguments for array in node.reads]
    needed = reaching(roots + [switch.mode for switch in dynamics.lower.switches.all], dynamics.dependencies)
    return [store.array for store in dynamics.initial if store.array in needed]


def directions_of(
    dynamics: LoweredSystem, blocks: list[Array], fitted: tuple[str, ...]
) -> list[SensitivityDirection]:
    switches = dynamics.lower.switches
    modes = {switch.mode for switch in switches.all if switch not in switches.stop_times}
    found: list[SensitivityDirection] = []
    for number, name in enumerate(fitted):
        given, cell = _locate(dynamics.lower, name)
        loops = (Loop(~number, 0, given.size),) if cell is None else ()
        first, affected = sum(earlier.size for earlier in found), reached([given], dynamics.dependencies)
        direction = SensitivityDirection(first, given, loops, cell or 0, {}, bool(affected & modes))
        found.append(replace(direction, blocks={b: direction.widened(b) for b in blocks if b in affected}))
    return found


def _locate(lower: Lowering, name: str) -> tuple[Array, int | None]:
    if name in lower.given:
        return lower.given[name], None if lower.given[name].shape else 0
    quantity = lower.quantities[name.partition("[")[0]]
    return lower.given[quantity.name], cell_names(quantity.name, quantity.strata).index(name)
