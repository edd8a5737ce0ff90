"""Where SciPy's version of a model keeps things, and which of its switches are time events."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from compartmodel.compiler.ir.lowering import indices_of
from compartmodel.core.arrays import Ints
from compartmodel.semantics import terms
from compartmodel.semantics.system import System


class Places:
    """Parameters lie in a run's values. The state is the compartments, then the totals of `counted` flows."""

    def __init__(self, system: System, counted: Sequence[str] = ()) -> None:
        self.inputs = {series.name: series for series in system.inputs}
        self.parameters, self.compartments = (
            _blocks({q.name: tuple(len(stratum.levels) for stratum in q.strata) for q in quantities}, 0)
            for quantities in (system.parameters, system.compartments)
        )
        first = sum(block.size for block in self.compartments.values())
        shapes = {name: tuple(index.size for index in indices_of(system, name)) for name in counted}
        self.counters = _blocks(shapes, first)
        self.size = first + sum(block.size for block in self.counters.values())

    def of(
        self, reference: sp.Expr, axes: Sequence[terms.Index], levels: Mapping[terms.Index, int] | None = None
    ) -> tuple[bool, Ints]:
        """Whether a reference is to the state, and its place for every level of the axes."""
        counts = isinstance(reference, terms.New | terms.Total)
        name, positions = terms.parts(reference.args[0] if counts else reference)
        block = self.counters[name] if counts else (self.parameters | self.compartments)[name]
        shape = tuple(axis.size for axis in axes)
        at = {**dict(zip(axes, np.indices(shape), strict=True)), **(levels or {})}
        places = block[tuple(at[p] if isinstance(p, terms.Index) else int(p) for p in positions)]
        return counts or name in self.compartments, np.broadcast_to(places, shape).copy()


def _blocks(shapes: Mapping[str, tuple[int, ...]], first: int) -> dict[str, Ints]:
    blocks = {}
    for name, shape in shapes.items():
        blocks[name] = np.arange(first, first := first + math.prod(shape)).reshape(shape)
    return blocks


def guard_of(e: sp.Basic) -> sp.Expr | None:
    """What makes a condition change as it passes 0, or a rounding as it passes a whole number."""
    if isinstance(e, sp.Rel):
        return e.lhs - e.rhs
    return e.args[0] if isinstance(e, sp.floor | sp.ceiling) else None


def moves(e: sp.Basic, places: Places) -> bool:
    return any(symbol.name not in places.parameters for symbol in e.free_symbols)


def is_time_event(e: sp.Basic, places: Places) -> bool:
    """Whether this is a switch whose guard is linear in time, so that its times are known ahead."""

    def is_linear(part: sp.Basic) -> bool:
        moving = [argument for argument in part.args if moves(argument, places)]
        if isinstance(part, sp.Add) or (isinstance(part, sp.Mul) and len(moving) == 1):
            return all(map(is_linear, moving))
        return bool(part == terms.TIME)

    guard = guard_of(e)
    return guard is not None and moves(guard, places) and is_linear(guard)
