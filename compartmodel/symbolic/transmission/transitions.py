"""Flows and equations in one form, so that the analysis treats them alike."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import sympy as sp

from compartmodel.core.arrays import Ints
from compartmodel.semantics.system import Assignment, Event, System
from compartmodel.semantics.terms import Index, Over, parts
from compartmodel.symbolic.cells import Cells, indices_of
from compartmodel.symbolic.dependence import Predicate
from compartmodel.symbolic.flat import every_level


@dataclass(frozen=True)
class Transition:
    """A *transfer* has both ends, a *gain* has no source and a *loss* has no target."""

    name: str | None
    indices: tuple[Index, ...]
    source: sp.Expr | None
    target: sp.Expr | None
    rate: sp.Expr
    is_term: bool = False  # found among terms, and not written as this flow
    exact: bool = True  # false for a share of its origin's loss, which may be another species' gain
    donor: sp.Expr | None = None  # of a gain by contact: who loses by that contact, if not the same amount

    @property
    def origin(self) -> sp.Expr | None:
        return self.donor if self.source is None else self.source


def end_places(
    cells: Cells, found: Sequence[Transition | Event], end: Literal["source", "target", "origin"]
) -> Ints:
    """The place in the state of that end of each flux, which is one cell of a transition or an event."""
    return np.concatenate([np.empty(0, np.intp)] + [cells.places(getattr(m, end), m.indices) for m in found])


def compartment_test(system: System) -> Predicate:
    names = {compartment.name for compartment in system.compartments}
    return lambda reference: parts(reference)[0] in names


def as_gain(assignment: Assignment) -> Transition:
    return Transition(None, indices_of(assignment.target), None, assignment.target, assignment.value, True)


def as_written(system: System) -> list[Transition]:
    """The flows, and each right-hand side as one gain."""
    flows = [Transition(f.name, f.indices, f.source, f.target, f.rate) for f in system.flows]
    return flows + [as_gain(equation) for equation in system.equations]


def unrolled(transition: Transition) -> Iterator[Transition]:
    """A transition for each cell, in row-major order, with its sums written out."""
    ends = transition.source, transition.target
    for levels in every_level(transition.indices):
        chosen = {index: sp.Integer(level) for index, level in levels.items()}
        source, target = (None if end is None else end.xreplace(chosen) for end in ends)
        rate = transition.rate.xreplace(chosen).replace(Over, _written_out)
        yield replace(transition, indices=(), source=source, target=target, rate=rate)


def _written_out(body: sp.Expr, index: Index) -> sp.Expr:
    return sp.Add(*(body.xreplace({index: sp.Integer(level)}) for level in range(index.size)))
