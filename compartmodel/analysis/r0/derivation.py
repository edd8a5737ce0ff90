"""R0 as a formula, with its disease-free state, F and V. It is always checked against the number."""

from dataclasses import dataclass

import numpy as np
import sympy as sp

from compartmodel.analysis.r0.caveats import assumption_notes, immunity_flags, time_text
from compartmodel.analysis.r0.disease_free import DiseaseFree
from compartmodel.analysis.r0.invasion import generation_at_start
from compartmodel.analysis.r0.next_generation import ClosedFormR0
from compartmodel.analysis.r0.undefined import Violation, why_undefined
from compartmodel.analysis.structure.assumptions import FREEZING, Assumption
from compartmodel.analysis.structure.cached import first_row, infection_of, initial_states, transmission_of
from compartmodel.compiler.codegen.formulas import build_formulas
from compartmodel.core.arrays import Floats
from compartmodel.core.wording import listed
from compartmodel.loading.blueprint import Blueprint
from compartmodel.runs.values import resolved
from compartmodel.semantics.arithmetic import exact
from compartmodel.semantics.system import Input, System
from compartmodel.symbolic.algebra import MOST_READABLE_NODES, Intractable, Point, agrees, bounded, tidy
from compartmodel.symbolic.flat import expand_assignments
from compartmodel.symbolic.next_generation import (
    Derivation,
    OperatingPoint,
    decay_pivots,
    derive_matrices,
    spectral_radius,
)

TIME_DIGITS = 10
NO_FORMULA = "R0 has no formula short enough to read; it is the spectral radius of F V^-1, as a number."


@dataclass(frozen=True)
class R0Formula:
    value: float  # NaN where R0 is not defined
    expression: sp.Expr | None = None
    reason: str | None = None  # why there is no expression
    notes: tuple[str, ...] = ()
    disease_free: tuple[sp.Expr, ...] | None = None
    F: sp.Matrix | None = None
    V: sp.Matrix | None = None
    by_state: sp.Expr | None = None  # in the compartments, where the disease-free state hides its form
    periodic: float | None = None


def r0_formula(blueprint: Blueprint, values: Floats | None = None, *, forced: bool = False) -> R0Formula:
    """R0 in the model's parameters, on the branches that the first row of values, or the model's own, is on.

    For a run that is `forced` for ever, the note that its rates were frozen is left to the caller.
    """
    row = first_row(blueprint, values)
    if (infection := infection_of(blueprint)) is None:
        return R0Formula(np.nan, reason=why_undefined("R0", Violation.NO_INFECTED))
    free, generation = generation_at_start(infection, row, initial_states(blueprint, row))
    if generation.violation[0]:
        return R0Formula(np.nan, reason=why_undefined("R0", generation.violation[0]))
    system, value = blueprint.system, float(generation.radius[0])
    assumed = Assumption(int(generation.assumed[0] | immunity_flags(blueprint, row)[0]))
    time, noted = float(free.time[0]), assumed & ~FREEZING if forced else assumed
    point = point_of(blueprint, row, time)
    notes = tuple(assumption_notes(blueprint, noted, time_text(time), value))
    initial, solution = initial_formulas(blueprint, row), _operating_point(system, point, free, assumed)
    try:
        found = derive_matrices(transmission_of(blueprint), initial, point, solution)
    except Intractable:
        return R0Formula(value, reason=NO_FORMULA, notes=notes)
    if (expression := _readable_radius(found, value)) is None:
        return R0Formula(value, reason=NO_FORMULA, notes=notes)
    factors = [factor for zero in found.conditions.zero for factor in sp.Mul.make_args(tidy(zero))]
    zeros = dict.fromkeys(f"{factor} = 0" for factor in factors if factor != 0 and agrees(factor, point, 0.0))
    if zeros:
        notes += (f"The formula for R0 holds while {listed(zeros)}, as now.",)
    state = tuple(map(tidy, found.disease_free))
    F, V = found.F.applyfunc(tidy), found.V.applyfunc(tidy)
    plain = all(formula == 0 or formula.is_Symbol for formula in state)
    return R0Formula(value, expression, None, notes, state, F, V, None if plain else _by_state(found, value))


def _readable_radius(found: Derivation, value: float) -> sp.Expr | None:
    """The formula of the spectral radius, if it is short enough to read and gives this value."""
    try:
        expression = bounded(spectral_radius(found, readable=True), MOST_READABLE_NODES)
    except Intractable:
        return None
    return expression if agrees(expression, found.point, value) else None


def _operating_point(system: System, point: Point, free: DiseaseFree, assumed: Assumption) -> OperatingPoint:
    """The time of a seeding keeps its name, so that it cancels in a rate that is written from then on."""
    time = float(free.time[0])
    written = (when for event in system.events for when in event.times if when.free_symbols <= set(point))
    named = [when for when in (*written, *point) if time > 0 and agrees(when, point, time)]
    return OperatingPoint(
        free.state[0],
        time,
        named[0] if named else exact(float(f"{time:.{TIME_DIGITS}g}")),
        float(free.steady_time[0]),
        steady=not assumed & (Assumption.GROWING | Assumption.SHRINKING),
        births=Assumption.BIRTHS_AS_INFECTIONS in assumed,
    )


def _by_state(found: Derivation, value: float) -> sp.Expr | None:
    """R0 in terms of the compartments of the disease-free state, if it depends on them."""
    named = found.by_state
    if named is None or not any(matrix.has(*named.disease_free) for matrix in (named.F, named.V)):
        return None
    expression = _readable_radius(named, value)
    return expression if expression is not None and expression.has(*named.disease_free) else None


def closed_form_r0(blueprint: Blueprint) -> ClosedFormR0 | None:
    """The formula at the model's own values, untidied, and the conditions on which other runs share it."""
    system, infection, row = blueprint.system, infection_of(blueprint), first_row(blueprint, None)
    if infection is None or system.strata or system.disease_free:
        return None
    # What these decide differs from run to run in ways that no formula's conditions capture.
    if (
        infection.seeded
        or infection.births.any()
        or infection.disease_free_varies
        or infection.consumers.any()
    ):
        return None
    initial = initial_states(blueprint, row)
    free, generation = generation_at_start(infection, row, initial)
    if not generation.radius[0] > 0 or free.assumed[0]:
        return None
    structure = transmission_of(blueprint)
    starts = {sp.Dummy(): sp.Symbol(name) for name in blueprint.outline.compartments}
    point = point_of(blueprint, row) | dict(zip(starts, initial[0].tolist(), strict=True))
    try:
        found = derive_matrices(structure, list(starts), point, OperatingPoint(free.state[0]))
        expression = spectral_radius(found, readable=False)
        pivots = decay_pivots(structure, found)
    except Intractable:
        return None
    if not found.linear or not agrees(expression, point, generation.radius[0]):
        return None
    positive, zero = _open_conditions(found)
    blocks = [((), formula.xreplace(starts)) for formula in [expression, *positive, *zero, *pivots]]
    assumed = Assumption(int(generation.assumed[0]))
    return ClosedFormR0(build_formulas(system, blocks), len(positive), len(zero), assumed)


def _open_conditions(found: Derivation) -> tuple[list[sp.Expr], list[sp.Expr]]:
    # With F >= 0 and V an M-matrix, the closed form is the spectral radius.
    passages = sp.diag(*found.V.diagonal()) - found.V
    signs = [sp.Piecewise((0, entry < 0), (1, True)) for entry in (*found.F, *passages)]
    positive = [*found.conditions.positive, *signs]
    return (
        [condition for condition in dict.fromkeys(positive) if not (condition.is_Number and condition > 0)],
        [condition for condition in dict.fromkeys(found.conditions.zero) if condition != 0],
    )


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
