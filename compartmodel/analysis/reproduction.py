"""R0 and Rt for many runs at once. A warm call needs no sympy."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from compartmodel.analysis.next_generation import generation_at, generation_at_start
from compartmodel.analysis.obstacles import REASONS, Obstacle
from compartmodel.analysis.plan import Array, Plan, batches, initial_states, plan_of
from compartmodel.compiler.blueprint import Blueprint
from compartmodel.compiler.evaluation import Formulas

if TYPE_CHECKING:
    from compartmodel.analysis.derivation import R0Formula

# Measles, the most contagious of the common diseases, has an R0 under 20.
SUSPICIOUS_R0 = 30.0
INCREDIBLE_R0 = 1000.0
SMALLEST_LIKELY_R0 = 0.05


@dataclass(frozen=True)
class Shortcut:
    """R0 as a closed formula, followed by what must be positive and then by what must be 0 for it to hold."""

    formulas: Formulas
    positives: int


def r0_values(blueprint: Blueprint, values: Array) -> Array:
    """R0 for each row of values; NaN where it is not defined. No row depends on the others."""
    result = np.full(len(values), np.nan)
    if (plan := plan_of(blueprint)) is None:
        return result
    pending = np.arange(len(values))
    if (shortcut := _shortcut(blueprint)) is not None:
        for rows in batches(len(values), shortcut.formulas.outputs):
            found = np.ascontiguousarray(shortcut.formulas.evaluate(values[rows]).T)
            holds = (found[: shortcut.positives + 1] > 0).all(axis=0) & np.isfinite(found[0])
            holds &= (found[shortcut.positives + 1 :] == 0).all(axis=0)
            result[rows] = np.where(holds, found[0], np.nan)
        pending = np.flatnonzero(np.isnan(result))
    for rows in batches(len(pending), _numbers_each(plan)):
        chosen = values[pending[rows]]
        result[pending[rows]] = generation_at_start(plan, chosen, initial_states(blueprint, chosen))[1].radius
    return result


def rt_values(blueprint: Blueprint, values: Array, states: Array, times: ArrayLike) -> Array:
    """(runs, times): the cases that one case would cause if the state and rates stayed as they are."""
    runs, count = states.shape[:2]
    result = np.full(runs * count, np.nan)
    if (plan := plan_of(blueprint)) is not None:
        when = np.broadcast_to(np.asarray(times, dtype=float), (runs, count))
        values = np.broadcast_to(values, (runs, values.shape[1]))
        for rows in batches(runs * count, _numbers_each(plan) + values.shape[1]):
            run, moment = np.divmod(np.arange(rows.start, rows.stop), count)
            state = states[run, moment]
            radius = generation_at(plan, values[run], state, when[run, moment]).radius
            result[rows] = np.where(np.isnan(state).any(axis=1), np.nan, radius)
    return result.reshape(runs, count)


def r0_obstacle(blueprint: Blueprint, values: Array | None = None) -> str | None:
    """Why R0 is not defined, for the first row of values or else the model's own; None when it is."""
    obstacle = Obstacle.NO_INFECTED
    if (plan := plan_of(blueprint)) is not None:
        row = first_row(blueprint, values)
        obstacle = Obstacle(generation_at_start(plan, row, initial_states(blueprint, row))[1].obstacle[0])
    return f"R0 is not defined: {REASONS[obstacle]}." if obstacle else None


def r0_formula(blueprint: Blueprint, values: Array | None = None) -> "R0Formula":
    """R0 in the model's parameters, on the branches that the first row of values is on."""
    from compartmodel.analysis.derivation import worked_r0

    return worked_r0(blueprint, first_row(blueprint, values))


def infected_cells(blueprint: Blueprint) -> tuple[str, ...]:
    plan = plan_of(blueprint)
    return () if plan is None else tuple(blueprint.outline.compartments[place] for place in plan.infected)


def r0_warnings(blueprint: Blueprint, values: Array) -> list[str]:
    """Asks about a forgotten division by N when R0 is of the order of the population."""
    r0 = r0_values(blueprint, values)
    if (plan := plan_of(blueprint)) is None or not (r0 > SUSPICIOUS_R0).any():
        return []
    run = int(np.nanargmax(r0))
    initial = initial_states(blueprint, values[run : run + 1])[0]
    size = initial[np.isin(plan.population, plan.population[plan.susceptible])].sum()
    explained = size > SUSPICIOUS_R0 / 2 and r0[run] / size > SMALLEST_LIKELY_R0
    if not explained and r0[run] < INCREDIBLE_R0:
        return []
    advice = (
        f" Divided by the population of {size:.10g} it would be {r0[run] / size:.4g}." if explained else ""
    )
    return [
        f"R0 is {r0[run]:.6g}, far above that of any known disease. Is a division by N missing from the "
        f"rate of infection, as in beta * S * I / N?{advice}"
    ]


def first_row(blueprint: Blueprint, values: Array | None) -> Array:
    return np.array([blueprint.outline.defaults], dtype=float) if values is None else values[:1]


def _numbers_each(plan: Plan) -> int:
    links, states = len(plan.new), len(plan.population)
    return (links + states) * (len(plan.infected) if plan.resting is None else states)


def _shortcut(blueprint: Blueprint) -> Shortcut | None:
    def build() -> Shortcut | None:
        from compartmodel.analysis.derivation import r0_shortcut

        return r0_shortcut(blueprint)

    return blueprint.remember("R0 shortcut", build)
