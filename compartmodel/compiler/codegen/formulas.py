"""Source for expressions that are evaluated outside the integrator."""

import itertools
import math
from collections.abc import Iterable, Sequence

import sympy as sp

from compartmodel.compiler.codegen.writer import Layout, Writer
from compartmodel.compiler.evaluation import Formulas
from compartmodel.compiler.ir.arrays import Array, Position, Variability, shape_of
from compartmodel.compiler.ir.derivatives import Derivative
from compartmodel.compiler.ir.graph import IRNode, Store
from compartmodel.compiler.ir.lowering import LoopScope, Lowering, indices_of
from compartmodel.semantics import terms
from compartmodel.semantics.system import Assignment, Quantity, Stratum, System, cell_names

Block = tuple[tuple[terms.Index, ...], sp.Expr]


def build_formulas(system: System, blocks: Sequence[Block]) -> Formulas:
    """Each block is an expression and the indices that it runs over; its cells come in row-major order."""
    counted = counted_flows(expression for _, expression in blocks)
    counters: dict[tuple[type, str], Array] = {
        (kind, name): Array(tuple(index.size for index in indices_of(system, name)), Variability.STATE)
        for kind in (terms.New, terms.Total)
        for name in counted
    }

    def read_counter(kind: type, name: str, positions: tuple[Position, ...], _: LoopScope) -> IRNode:
        return lower.graph.load(counters[kind, name], positions)

    lower = Lowering(system, read_counter, stepped=False)
    results = []
    for indices, expression in blocks:
        loops, scope = lower.bind(indices)
        value = lower(sp.sympify(expression, strict=True), scope)
        results.append(Store(Array(shape_of(loops), Variability.STATE), loops, value, loops))
    changes = {state: Array(state.shape, Variability.STATE) for state in lower.states.values()}

    def seed(array: Array, positions: tuple[Position, ...]) -> IRNode:
        return lower.graph.load(changes[array], positions) if array in changes else lower.graph.zero

    derivative, layout = Derivative(lower.graph, seed, singular=math.inf), Layout()
    for pointer, arrays in {
        "given": lower.given.values(),
        "t": [lower.time],
        "y": [*lower.states.values(), *counters.values(), *lower.extras.values()],
        "dy": changes.values(),
        "out": [result.array for result in results],
    }.items():
        layout.line_up(pointer, arrays)

    initial, values, slopes = Writer(layout), Writer(layout), Writer(layout)
    initial.write(lower.initial_stores())
    values.write(results)
    slopes.write(Store(r.array, r.positions, derivative(r.value), r.loops) for r in results)
    arguments = "w, c, given, t, y, dy, out"
    functions = [
        initial.function("def initial(w, given, y):", "The state at t = 0."),
        values.function(f"def evaluate({arguments}):", "The expressions."),
        slopes.function(f"def differentiate({arguments}):", "Their changes as the state changes by dy."),
    ]
    return Formulas(
        source=layout.module(functions),
        slots=layout.slots,
        outputs=sum(result.array.size for result in results),
        compartments=sum(state.size for state in changes),
        counted=counted,
        extras=tuple(lower.extras),
        table=tuple(lower.table),
    )


def whole_block(quantity: Quantity) -> Block:
    """Every cell of a parameter or a compartment."""
    indices = tuple(terms.index(str(axis), s.name, len(s.levels)) for axis, s in enumerate(quantity.strata))
    return indices, terms.reference(quantity.name, indices)


def assignment_block(system: System, assignment: Assignment) -> tuple[Block, list[str]]:
    """The assigned value, and the names of the cells that it is assigned to."""
    name, positions = terms.parts(assignment.target)
    quantity = next(q for q in system.parameters + system.compartments if q.name == name)
    indices = tuple(dict.fromkeys(p for p in positions if isinstance(p, terms.Index)))
    cells: list[str] = []
    for chosen in itertools.product(*(range(index.size) for index in indices)):
        at, pairs = dict(zip(indices, chosen, strict=True)), zip(quantity.strata, positions, strict=True)
        cells += cell_names(name, tuple(Stratum(s.name, (s.levels[at.get(p, p)],)) for s, p in pairs))
    return (indices, assignment.value), cells


def counted_flows(expressions: Iterable[sp.Expr]) -> tuple[str, ...]:
    """The flows and events whose `new()` or `total()` the expressions use."""
    uses = (use for e in expressions if isinstance(e, sp.Basic) for use in e.atoms(terms.New, terms.Total))
    return tuple(sorted({terms.parts(use.args[0])[0] for use in uses}))
