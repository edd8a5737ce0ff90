"""Flows and equations in one form, so that the analysis treats them alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import sympy as sp

from compartmodel.core.arrays import Ints
from compartmodel.semantics.system import Assignment, Event, System
from compartmodel.semantics.terms import Index
from compartmodel.symbolic.cells import Cells, indices_of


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


def as_gain(assignment: Assignment) -> Transition:
    return Transition(None, indices_of(assignment.target), None, assignment.target, assignment.value, True)


def as_written(system: System) -> list[Transition]:
    """The flows, and each right-hand side as one gain."""
    flows = [Transition(f.name, f.indices, f.source, f.target, f.rate) for f in system.flows]
    return flows + [as_gain(equation) for equation in system.equations]
