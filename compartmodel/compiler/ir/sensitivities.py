"""Which blocks of the state a program carries, and which of their sensitivities can differ from zero."""

import functools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from compartmodel.compiler.codegen.writer import Store
from compartmodel.compiler.ir.derivatives import Derivative
from compartmodel.compiler.ir.dynamics import Dynamics
from compartmodel.compiler.ir.graph import Array, Graph, Loop, Node, Position, strides
from compartmodel.compiler.ir.lowering import Lowering
from compartmodel.semantics.system import cell_names


@dataclass(frozen=True, eq=False)
class Course:
    """The directions of one fitted name: one for a plain name or a cell, else a loop over its cells."""

    first: int  # the number of its first direction
    given: Array
    loops: tuple[Loop, ...]
    cell: int  # the cell, where there is no loop
    blocks: Mapping[Array, Array]  # the sensitivities of the blocks that it bears on
    moves_switch: bool

    @property
    def size(self) -> int:
        return math.prod(loop.size for loop in self.loops)

    def widened(self, array: Array) -> Array:
        """An array with room for each direction."""
        return Array((*(loop.size for loop in self.loops), *array.shape), array.level)

    def derivative(self, graph: Graph, others: Mapping[Array, Node] | None = None) -> Derivative:
        def seed(array: Array, positions: tuple[Position, ...]) -> Node:
            if array in self.blocks:
                return graph.load(self.blocks[array], self.loops + positions)
            if array is not self.given:
                return (others or {}).get(array, graph.zero)
            steps = zip(strides(array.shape), positions, strict=True)
            cell = functools.reduce(
                graph.add, (graph.mul(graph.const(step), graph.position(p)) for step, p in steps), graph.zero
            )
            wanted = graph.position(self.loops[0] if self.loops else self.cell)
            return graph.where(graph.apply("==", cell, wanted), graph.one, graph.zero)

        return Derivative(graph, seed)

    def follow(self, store: Store, array: Array, value: Node) -> Store:
        """The counterpart of a store, in each direction."""
        return replace(
            store,
            array=array,
            positions=self.loops + store.positions,
            value=value,
            loops=self.loops + store.loops,
        )


def reach(roots: Iterable[Array], influences: Mapping[Array, set[Array]]) -> set[Array]:
    """The roots and everything that bears on them."""
    found, pending = set[Array](), list(roots)
    while pending:
        if (array := pending.pop()) not in found:
            found.add(array)
            pending += influences.get(array, ())
    return found


def observed_blocks(dynamics: Dynamics) -> list[Array]:
    """The blocks that a fit must integrate; the others change nothing that is observed."""
    roots = [array for seen in dynamics.seen for argument in seen.arguments for array in argument.reads]
    roots += [switch.mode for switch in dynamics.lower.switches.all]
    needed = reach(roots, dynamics.influences())
    return [store.array for store in dynamics.initial if store.array in needed]


def courses(dynamics: Dynamics, blocks: list[Array], fitted: tuple[str, ...]) -> list[Course]:
    influences = dynamics.influences()
    causes = {block: reach([block], influences) for block in blocks}
    switches = dynamics.lower.switches
    switch_causes = reach((s.mode for s in switches.all if s not in switches.landmarks), influences)
    found: list[Course] = []
    for number, name in enumerate(fitted):
        given, cell = _locate(dynamics.lower, name)
        loops = (Loop(~number, 0, given.size),) if cell is None else ()
        course = Course(sum(c.size for c in found), given, loops, cell or 0, {}, given in switch_causes)
        found.append(replace(course, blocks={b: course.widened(b) for b in blocks if given in causes[b]}))
    return found


def _locate(lower: Lowering, name: str) -> tuple[Array, int | None]:
    if name in lower.given:
        return lower.given[name], None if lower.given[name].shape else 0
    quantity = lower.quantities[name.partition("[")[0]]
    return lower.given[quantity.name], cell_names(quantity.name, quantity.strata).index(name)
