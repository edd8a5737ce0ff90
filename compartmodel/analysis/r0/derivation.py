"""R0 as a formula with its working, always checked against the number."""

from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from compartmodel.analysis.periodic.forcing import forcing_of
from compartmodel.analysis.periodic.threshold import periodic_thresholds
from compartmodel.analysis.periodic.undefined import FROZEN, NOT_FROZEN, frozen_note
from compartmodel.analysis.plan import Array, initial_states, plan_of, transmission_of
from compartmodel.analysis.r0.assumptions import FREEZING, Assumption
from compartmodel.analysis.r0.caveats import assumption_notes, immunity_flags, time_text
from compartmodel.analysis.r0.disease_free import DiseaseFree
from compartmodel.analysis.r0.invasion import generation_at_start
from compartmodel.analysis.r0.reproduction import Shortcut, first_row
from compartmodel.analysis.r0.undefined import Obstacle, refusal
from compartmodel.analysis.symbols import initial_formulas, point_of
from compartmodel.compiler.codegen.formulas import build_formulas
from compartmodel.core.wording import listed
from compartmodel.loading.blueprint import Blueprint
from compartmodel.semantics.arithmetic import exact
from compartmodel.semantics.system import System
from compartmodel.symbolic.algebra import MOST_READABLE_NODES, OutOfReach, Point, agrees, bounded, tidy
from compartmodel.symbolic.next_generation import Basis, Derivation, decay_pivots, derive, spectral_radius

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


def worked_r0(blueprint: Blueprint, row: Array, *, forced: bool = False) -> R0Formula:
    """Of a run that is `forced` for ever, the caller says that its rates were frozen."""
    if (plan := plan_of(blueprint)) is None:
        return R0Formula(np.nan, reason=refusal("R0", Obstacle.NO_INFECTED))
    free, generation = generation_at_start(plan, row, initial_states(blueprint, row))
    if generation.obstacle[0]:
        return R0Formula(np.nan, reason=refusal("R0", generation.obstacle[0]))
    system, value = blueprint.system, float(generation.radius[0])
    time, assumed = (
        float(free.time[0]),
        Assumption(int(generation.assumed[0] | immunity_flags(blueprint, row)[0])),
    )
    point = point_of(blueprint, row, time)
    notes = tuple(
        assumption_notes(blueprint, assumed & ~FREEZING if forced else assumed, time_text(time), value)
    )
    basis = _basis(system, point, free, assumed)
    try:
        found = derive(system, transmission_of(blueprint), initial_formulas(blueprint, row), point, basis)
    except OutOfReach:
        return R0Formula(value, reason=NO_FORMULA, notes=notes)
    try:
        expression = bounded(spectral_radius(found, readable=True), MOST_READABLE_NODES)
    except OutOfReach:
        expression = None
    if expression is None or not agrees(expression, point, value):
        return R0Formula(value, reason=NO_FORMULA, notes=notes)
    factors = [factor for zero in found.conditions.zero for factor in sp.Mul.make_args(tidy(zero))]
    zeros = dict.fromkeys(f"{factor} = 0" for factor in factors if factor != 0 and agrees(factor, point, 0.0))
    if zeros:
        notes += (f"The formula for R0 holds while {listed(zeros)}, as now.",)
    state = tuple(map(tidy, found.disease_free))
    F, V = found.F.applyfunc(tidy), found.V.applyfunc(tidy)
    plain = all(formula == 0 or formula.is_Symbol for formula in state)
    return R0Formula(value, expression, None, notes, state, F, V, None if plain else _by_state(found, value))


def shown_r0(blueprint: Blueprint, row: Array) -> R0Formula:
    """For a page about the model: with R0_periodic, and without an R0 that it contradicts."""
    if forcing_of(blueprint) is None:
        return worked_r0(blueprint, row)
    seasons = periodic_thresholds(blueprint, row)
    if not seasons.forced[0]:
        return worked_r0(blueprint, row)
    found, periodic = worked_r0(blueprint, row, forced=True), float(seasons.r0[0])
    if seasons.contradicts(np.array([found.value]))[0]:
        return R0Formula(np.nan, notes=(frozen_note(found.value, periodic),), periodic=periodic)
    if np.isnan(found.value) and np.isfinite(periodic):
        return R0Formula(np.nan, reason=NOT_FROZEN, periodic=periodic)
    notes = (seasons.reason(0), None if np.isnan(found.value) else FROZEN, *found.notes)
    return replace(found, notes=tuple(filter(None, notes)), periodic=None if np.isnan(periodic) else periodic)


def _basis(system: System, point: Point, free: DiseaseFree, assumed: Assumption) -> Basis:
    """The time of a seeding keeps its name, so that it cancels in a rate that is written from then on."""
    time = float(free.time[0])
    written = (when for event in system.events for when in event.times if when.free_symbols <= set(point))
    named = [when for when in (*written, *point) if time > 0 and agrees(when, point, time)]
    return Basis(
        free.state[0],
        time,
        named[0] if named else exact(float(f"{time:.{TIME_DIGITS}g}")),
        float(free.resting_time[0]),
        at_rest=not assumed & (Assumption.GROWING | Assumption.SHRINKING),
        births=Assumption.BIRTHS_AS_INFECTIONS in assumed,
    )


def _by_state(found: Derivation, value: float) -> sp.Expr | None:
    if (named := found.by_state) is None or not (
        named.F.has(*named.disease_free) or named.V.has(*named.disease_free)
    ):
        return None
    try:
        expression = bounded(spectral_radius(named, readable=True), MOST_READABLE_NODES)
    except OutOfReach:
        return None
    return (
        expression if expression.has(*named.disease_free) and agrees(expression, named.point, value) else None
    )


def r0_shortcut(blueprint: Blueprint) -> Shortcut | None:
    """The formula at the model's own values, untidied, and the conditions on which other runs share it."""
    system, plan, row = blueprint.system, plan_of(blueprint), first_row(blueprint, None)
    if plan is None or system.strata or system.disease_free:
        return None
    # What these decide differs from run to run in ways that no formula's conditions capture.
    if plan.births.any() or plan.resting_drifts or plan.seeding is not None or plan.consumers.any():
        return None
    initial = initial_states(blueprint, row)
    free, generation = generation_at_start(plan, row, initial)
    if not generation.radius[0] > 0 or free.assumed[0]:
        return None
    starts = {sp.Dummy(): sp.Symbol(name) for name in blueprint.outline.compartments}
    point = point_of(blueprint, row) | dict(zip(starts, initial[0].tolist(), strict=True))
    try:
        found = derive(system, transmission_of(blueprint), list(starts), point, Basis(free.state[0]))
        expression = spectral_radius(found, readable=False)
        pivots = decay_pivots(system, transmission_of(blueprint), found)
    except OutOfReach:
        return None
    if not found.linear or not agrees(expression, point, generation.radius[0]):
        return None
    positive, zero = _open_conditions(found)
    blocks = [((), formula.xreplace(starts)) for formula in [expression, *positive, *zero, *pivots]]
    assumed = Assumption(int(generation.assumed[0]))
    return Shortcut(build_formulas(system, blocks), len(positive), len(zero), assumed)


def _open_conditions(found: Derivation) -> tuple[list[sp.Expr], list[sp.Expr]]:
    # With F >= 0 and V an M-matrix, the closed form is the spectral radius.
    transitions = sp.diag(*found.V.diagonal()) - found.V
    signs = [sp.Piecewise((0, entry < 0), (1, True)) for entry in (*found.F, *transitions)]
    positive = [*found.conditions.positive, *signs]
    return (
        [condition for condition in dict.fromkeys(positive) if not (condition.is_Number and condition > 0)],
        [condition for condition in dict.fromkeys(found.conditions.zero) if condition != 0],
    )
