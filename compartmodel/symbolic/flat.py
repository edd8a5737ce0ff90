"""The model with its strata written out: a plain Symbol, such as `S[child]`, for each cell."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from compartmodel.semantics.arithmetic import exact
from compartmodel.semantics.substitution import rebuild
from compartmodel.semantics.system import Assignment, Quantity, System, cell_names
from compartmodel.semantics.terms import Cell, Index, New, Over, Total, parts
from compartmodel.symbolic.cells import cell_count, indices_of
from compartmodel.symbolic.derivatives import jacobian

Levels = Mapping[Index, int]
Expander = Callable[[sp.Expr, Levels], sp.Expr]


@dataclass(frozen=True)
class FlatFlow:
    name: str | None  # as declared, without its levels
    source: sp.Symbol | None
    target: sp.Symbol | None
    rate: sp.Expr
    levels: tuple[str, ...] = ()


@dataclass(frozen=True)
class FlatSystem:
    states: tuple[sp.Symbol, ...]
    initial: dict[sp.Symbol, sp.Expr]  # a number, or a formula of parameters
    parameters: dict[sp.Symbol, sp.Expr]  # likewise
    flows: tuple[FlatFlow, ...]
    equations: dict[sp.Symbol, sp.Expr]

    @cached_property
    def odes(self) -> dict[sp.Symbol, sp.Expr]:
        """The derivative of each state."""
        terms: dict[sp.Symbol, list[sp.Expr]] = {s: [self.equations.get(s, sp.S.Zero)] for s in self.states}
        for flow in self.flows:
            if flow.source is not None:
                terms[flow.source].append(-flow.rate)
            if flow.target is not None:
                terms[flow.target].append(flow.rate)
        return {state: sp.Add(*found) for state, found in terms.items()}

    @cached_property
    def jacobian(self) -> sp.Matrix:
        return jacobian(list(self.odes.values()), self.states)

    @cached_property
    def parameter_jacobian(self) -> sp.Matrix:
        """A column for each parameter, with the others held fixed, also those that follow from it."""
        return jacobian(list(self.odes.values()), list(self.parameters))


def flatten(system: System) -> FlatSystem:
    write = expander(system)
    initial, parameters = _values(system.compartments, write), _values(system.parameters, write)
    flows = [
        FlatFlow(
            flow.name,
            None if flow.source is None else write(flow.source, levels),
            None if flow.target is None else write(flow.target, levels),
            write(flow.rate, levels),
            tuple(s.levels[n] for s, n in zip(system.strata_of(flow.indices), levels.values(), strict=True)),
        )
        for flow in system.flows
        for levels in every_level(flow.indices)
    ]
    return FlatSystem(tuple(initial), initial, parameters, tuple(flows), _assigned(system.equations, write))


def expand_assignments(system: System, assignments: Sequence[Assignment]) -> dict[sp.Symbol, sp.Expr]:
    """The value of each cell that they cover; where two do, the later holds."""
    return _assigned(assignments, expander(system))


def every_level(indices: Sequence[Index]) -> Iterator[dict[Index, int]]:
    for positions in itertools.product(*(range(index.size) for index in indices)):
        yield dict(zip(indices, positions, strict=True))


def written_out_size(system: System) -> int:
    """About how many nodes the flat rates have, found without writing them out."""

    def size(part: sp.Basic) -> int:
        if isinstance(part, Over):
            return int(part.args[1].size) * size(part.args[0])
        return 1 if isinstance(part, Cell | Index) else 1 + sum(map(size, part.args))

    loops = [(flow.indices, flow.rate) for flow in system.flows]
    loops += [(indices_of(equation.target), equation.value) for equation in system.equations]
    return sum(cell_count(indices) * size(rate) for indices, rate in loops)


def expander(system: System) -> Expander:
    """Writes expressions out at given positions of their free indices. They share their common sums."""
    strata = {quantity.name: quantity.strata for quantity in (*system.compartments, *system.parameters)}
    counted = {flow.name: system.strata_of(flow.indices) for flow in system.flows}
    counted |= {event.name: system.strata_of(event.indices) for event in system.events}
    strata |= {parts(d.target)[0]: system.strata_of(parts(d.target)[1]) for d in system.definitions}
    sums: dict[tuple[sp.Basic, ...], sp.Expr] = {}

    def symbol(target: sp.Expr, levels: Levels, is_flow: bool = False) -> sp.Symbol:
        name, positions = parts(target)
        if not positions:
            return target
        pairs = zip(counted[name] if is_flow else strata[name], positions, strict=True)
        return sp.Symbol(f"{name}[{','.join(s.levels[levels.get(p, p)] for s, p in pairs)}]")

    def write(part: sp.Expr, levels: Levels) -> sp.Expr:
        if isinstance(part, Cell):
            return symbol(part, levels)
        if isinstance(part, New | Total):
            return part.func(symbol(part.args[0], levels, is_flow=True))
        if isinstance(part, Index):
            return sp.Integer(levels[part])
        if isinstance(part, Over):
            body, index = part.args
            key = (part, *((free, level) for free, level in levels.items() if body.has(free)))
            if key not in sums:
                sums[key] = sp.Add(*(write(body, {**levels, index: n}) for n in range(index.size)))
            return sums[key]
        return rebuild(part, [write(argument, levels) for argument in part.args])

    return write


def _assigned(assignments: Sequence[Assignment], write: Expander) -> dict[sp.Symbol, sp.Expr]:
    return {
        write(assignment.target, levels): write(assignment.value, levels)
        for assignment in assignments
        for levels in every_level(indices_of(assignment.target))
    }


def _values(quantities: Sequence[Quantity], write: Expander) -> dict[sp.Symbol, sp.Expr]:
    formulas = _assigned([formula for quantity in quantities for formula in quantity.formulas], write)
    cells = (sp.Symbol(name) for q in quantities for name in cell_names(q.name, q.strata))
    pairs = zip(cells, (number for quantity in quantities for number in quantity.numbers), strict=True)
    return {cell: formulas[cell] if math.isnan(number) else exact(number) for cell, number in pairs}
