"""R0 and Rt for many runs at once. A warm call needs no sympy."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from compartmodel.analysis.plan import Array, Places, Plan, batches, initial_states, plan_of
from compartmodel.analysis.r0.assumptions import Assumption
from compartmodel.analysis.r0.invasion import generation_at_start
from compartmodel.analysis.r0.next_generation import generation_at
from compartmodel.analysis.r0.undefined import UNSOUND, Obstacle, refusal
from compartmodel.compiler.evaluation import Formulas
from compartmodel.loading.blueprint import Blueprint, remembered

if TYPE_CHECKING:
    from compartmodel.analysis.r0.derivation import R0Formula

# Measles, the most contagious of the common diseases, has an R0 under 20.
SUSPICIOUS_R0 = 30.0
INCREDIBLE_R0 = 1000.0
SMALLEST_LIKELY_R0 = 0.05


@dataclass(frozen=True)
class Shortcut:
    """R0 as a closed formula, what must be positive and what must be 0 for it to hold, and then its check.

    The check is the pivots of minus the model's own Jacobian: a small infection dies out if all are positive.
    """

    formulas: Formulas
    positives: int
    zeros: int
    assumed: Assumption

    def evaluate(self, values: Array) -> Array:
        """NaN where the formula does not hold."""
        found = np.ascontiguousarray(self.formulas.evaluate(values).T)
        positive, zero, pivots = np.split(found, [self.positives + 1, self.positives + self.zeros + 1])
        holds = (positive > 0).all(axis=0) & (zero == 0).all(axis=0) & np.isfinite(found[0])
        return np.where(holds & ((pivots > 0).all(axis=0) == (found[0] < 1)), found[0], np.nan)


@dataclass(frozen=True)
class Reproduction:
    """R0 of each run, with why it has none or what it rests on."""

    value: Array  # NaN where it is not defined
    obstacle: Places
    assumed: Places  # flags of Assumption
    time: Array  # whose rates it takes


def reproduction(blueprint: Blueprint, values: Array) -> Reproduction:
    """No row depends on the others."""
    runs = len(values)
    found = Reproduction(
        np.full(runs, np.nan), np.zeros(runs, np.intp), np.zeros(runs, np.intp), np.zeros(runs)
    )
    if (plan := plan_of(blueprint)) is None:
        found.obstacle[:] = Obstacle.NO_INFECTED
        return found
    if (shortcut := _shortcut(blueprint)) is not None:
        for rows in batches(runs, shortcut.formulas.outputs):
            found.value[rows] = shortcut.evaluate(values[rows])
        found.assumed[:] = shortcut.assumed
    pending = np.flatnonzero(np.isnan(found.value))
    for chosen in (pending[rows] for rows in batches(len(pending), _numbers_each(plan))):
        free, generation = generation_at_start(
            plan, values[chosen], initial_states(blueprint, values[chosen])
        )
        found.value[chosen], found.obstacle[chosen] = generation.radius, generation.obstacle
        found.assumed[chosen], found.time[chosen] = generation.assumed, free.time
    return found


def r0_values(blueprint: Blueprint, values: Array) -> Array:
    """R0 for each row of values; NaN where it is not defined."""
    return reproduction(blueprint, values).value


def effective_reproduction(
    blueprint: Blueprint, values: Array, states: Array, times: ArrayLike
) -> tuple[Array, Places, int]:
    """(runs, times): the cases that one case would cause if the state and rates stayed as they are.

    Also the obstacle wherever there is no such number, and the flags of what any run's R0 assumes: births
    count as they do there.
    """
    runs, count = states.shape[:2]
    result, obstacle = np.full((runs, count), np.nan), np.full((runs, count), Obstacle.NO_INFECTED)
    if (plan := plan_of(blueprint)) is None:
        return result, obstacle, 0
    when = np.broadcast_to(np.asarray(times, dtype=float), (runs, count))
    values = np.broadcast_to(values, (runs, values.shape[1]))
    basic = reproduction(blueprint, values)
    births = (basic.assumed & Assumption.BIRTHS_AS_INFECTIONS != 0) | ~plan.new.any()
    unsound = np.where(np.isin(basic.obstacle, UNSOUND), basic.obstacle, 0)
    for rows in batches(runs * count, _numbers_each(plan) + values.shape[1]):
        run, moment = cells = np.divmod(np.arange(rows.start, rows.stop), count)
        found = generation_at(plan, values[run], states[cells], when[run, moment], births[run])
        ended = np.isnan(states[cells]).any(axis=1)
        obstacle[cells] = np.where(ended, 0, np.where(unsound[run] != 0, unsound[run], found.obstacle))
        result[cells] = np.where(ended | (obstacle[cells] != 0), np.nan, found.radius)
    return result, obstacle, int(np.bitwise_or.reduce(basic.assumed, initial=0))


def rt_values(blueprint: Blueprint, values: Array, states: Array, times: ArrayLike) -> Array:
    return effective_reproduction(blueprint, values, states, times)[0]


def r0_obstacle(blueprint: Blueprint, values: Array | None = None) -> str | None:
    """Why R0 is not defined, for the first row of values or else the model's own; None when it is."""
    obstacle = reproduction(blueprint, first_row(blueprint, values)).obstacle[0]
    return refusal("R0", obstacle) if obstacle else None


def r0_formula(blueprint: Blueprint, values: Array | None = None) -> "R0Formula":
    """R0 in the model's parameters, on the branches that the first row of values is on."""
    from compartmodel.analysis.r0.derivation import worked_r0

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


@remembered
def _shortcut(blueprint: Blueprint) -> Shortcut | None:
    from compartmodel.analysis.r0.derivation import r0_shortcut

    return r0_shortcut(blueprint)
