"""Flows and equations in one form, so that the analysis treats them alike."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import sympy as sp

from compartmodel.semantics.system import Assignment, System
from compartmodel.semantics.terms import Index, Over, parts
from compartmodel.symbolic.cells import indices_of
from compartmodel.symbolic.dependence import Test
from compartmodel.symbolic.flat import every_level


@dataclass(frozen=True)
class Movement:
    """A *transfer* has both ends, a *gain* has no source and a *loss* has no target."""

    name: str | None
    indices: tuple[Index, ...]
    source: sp.Expr | None
    target: sp.Expr | None
    rate: sp.Expr
    is_term: bool = False  # found among terms, and not written as this flow
    exact: bool = True  # false for a share of its origin's loss, which may be another species' gain
    donor: sp.Expr | None = (
        None  # of a gain by contact: one that loses by that contact, if not the same amount
    )

    @property
    def origin(self) -> sp.Expr | None:
        return self.donor if self.source is None else self.source


def compartment_test(system: System) -> Test:
    names = {compartment.name for compartment in system.compartments}
    return lambda reference: parts(reference)[0] in names


def as_gain(assignment: Assignment) -> Movement:
    return Movement(None, indices_of(assignment.target), None, assignment.target, assignment.value, True)


def as_written(system: System) -> list[Movement]:
    """The flows, and each right-hand side as one gain."""
    flows = [Movement(f.name, f.indices, f.source, f.target, f.rate) for f in system.flows]
    return flows + [as_gain(equation) for equation in system.equations]


def unrolled(movement: Movement) -> Iterator[Movement]:
    """A movement for each cell, in row-major order, with its sums written out."""
    for levels in every_level(movement.indices):
        chosen = {index: sp.Integer(level) for index, level in levels.items()}
        source, target = (
            None if end is None else end.xreplace(chosen) for end in (movement.source, movement.target)
        )
        rate = movement.rate.xreplace(chosen).replace(Over, _written_out)
        yield replace(movement, indices=(), source=source, target=target, rate=rate)


def _written_out(body: sp.Expr, index: Index) -> sp.Expr:
    return sp.Add(*(body.xreplace({index: sp.Integer(level)}) for level in range(index.size)))
