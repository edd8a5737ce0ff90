"""Where the cells of compartments lie in the state vector, found without writing strata out."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import sympy as sp

from compartmodel.core.arrays import Ints
from compartmodel.semantics.system import System, cell_names
from compartmodel.semantics.terms import Index, parts

OUTSIDE = -1


@dataclass(frozen=True)
class Cells:
    names: tuple[str, ...]
    blocks: dict[str, Ints]  # each compartment's places, shaped by its strata

    def places(self, reference: sp.Expr | None, indices: tuple[Index, ...]) -> Ints:
        """The place that a reference stands for at each level of the indices, in row-major order."""
        shape = tuple(index.size for index in indices)
        if reference is None:
            return np.full(math.prod(shape), OUTSIDE)
        name, positions = parts(reference)
        levels = dict(zip(indices, np.indices(shape), strict=True))
        chosen = tuple(levels[p] if isinstance(p, Index) else int(p) for p in positions)
        return np.broadcast_to(self.blocks[name][chosen], shape).ravel()

    def is_compartment(self, reference: sp.Expr) -> bool:
        return parts(reference)[0] in self.blocks

    def label(self, reference: sp.Expr | None) -> str:
        """The name of a single cell, or else of the compartment; nothing for the outside."""
        if reference is None:
            return ""
        return parts(reference)[0] if indices_of(reference) else self.names[self.covered(reference)[0]]

    def covered(self, reference: sp.Expr) -> Ints:
        """Every place that a reference can stand for."""
        return self.places(reference, indices_of(reference))


def indices_of(reference: sp.Expr) -> tuple[Index, ...]:
    return tuple(dict.fromkeys(place for place in parts(reference)[1] if isinstance(place, Index)))


def cell_count(indices: Iterable[Index]) -> int:
    return math.prod(index.size for index in indices)


def state_layout(system: System) -> Cells:
    names: list[str] = []
    blocks = {}
    for compartment in system.compartments:
        own = cell_names(compartment.name, compartment.strata)
        shape = tuple(len(stratum.levels) for stratum in compartment.strata)
        blocks[compartment.name] = np.arange(len(names), len(names) + len(own)).reshape(shape)
        names.extend(own)
    return Cells(tuple(names), blocks)


def connected_components(size: int, starts: Ints, ends: Ints) -> Ints:
    """A label for each place, shared by the places that the edges join. Edges to the outside join nothing."""
    inside = (starts != OUTSIDE) & (ends != OUTSIDE)
    starts, ends = starts[inside], ends[inside]
    labels = np.arange(size)
    while (labels[starts] != labels[ends]).any():
        lower = np.minimum(labels[starts], labels[ends])
        np.minimum.at(labels, starts, lower)
        np.minimum.at(labels, ends, lower)
        labels = labels[labels]
    return np.unique(labels, return_inverse=True)[1]
