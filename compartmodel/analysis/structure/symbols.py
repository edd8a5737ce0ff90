"""One run's values in the terms of the model's formulas."""

import numpy as np
import sympy as sp

from compartmodel.core.arrays import Floats
from compartmodel.loading.blueprint import Blueprint
from compartmodel.runs.values import resolved
from compartmodel.semantics.arithmetic import exact
from compartmodel.semantics.system import Input
from compartmodel.symbolic.flat import expand_assignments


def point_of(blueprint: Blueprint, row: Floats, time: float = 0.0) -> dict[sp.Symbol, float]:
    """The number of each parameter, and of each input at that time."""
    names = blueprint.outline.parameters
    numbers = dict(zip(names, resolved(blueprint, row)[0].tolist(), strict=False))
    numbers |= {entry.name: _input_at(entry, time) for entry in blueprint.system.inputs}
    return {sp.Symbol(name): number for name, number in numbers.items()}


def _input_at(entry: Input, time: float) -> float:
    match entry.kind:
        case "linear":
            return float(np.interp(time, entry.times, entry.values))
        case "step":
            return entry.values[max(0, int(np.searchsorted(entry.times, time, side="right")) - 1)]


def initial_formulas(blueprint: Blueprint, row: Floats) -> list[sp.Expr]:
    """Each initial value as the model writes it, or as the number that this run gives it."""
    system, given = blueprint.system, row[0, len(blueprint.outline.parameters) :]
    written = expand_assignments(system, [f for entry in system.compartments for f in entry.formulas])
    cells = map(sp.Symbol, blueprint.outline.compartments)
    return [written[cell] if np.isnan(x) else exact(x) for cell, x in zip(cells, given.tolist(), strict=True)]
