"""R0 and Rt for many runs at once. A warm call needs no sympy."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from compartmodel.analysis.batched import batches
from compartmodel.analysis.r0.invasion import generation_at_start
from compartmodel.analysis.r0.next_generation import ClosedFormR0, generation_at
from compartmodel.analysis.r0.undefined import MISCLASSIFIED, Violation, why_undefined
from compartmodel.analysis.structure.assumptions import Assumption
from compartmodel.analysis.structure.cached import first_row, infection_of, initial_states
from compartmodel.analysis.structure.groups import infected_places
from compartmodel.analysis.structure.records import InfectionModel
from compartmodel.core.arrays import Floats, Ints
from compartmodel.loading.blueprint import Blueprint, remembered

# Measles, the most contagious of the common diseases, has an R0 under 20.
SUSPICIOUS_R0 = 30.0
INCREDIBLE_R0 = 1000.0
SMALLEST_LIKELY_R0 = 0.05


@dataclass(frozen=True)
class Reproduction:
    """R0 of each run, with why it has none or what it rests on."""

    value: Floats  # NaN where it is not defined
    violation: Ints
    assumed: Ints  # flags of Assumption
    time: Floats  # whose rates it takes


def reproduction(blueprint: Blueprint, values: Floats) -> Reproduction:
    """No row depends on the others."""
    runs = len(values)
    violation, assumed = np.zeros((2, runs), dtype=np.intp)
    found = Reproduction(np.full(runs, np.nan), violation, assumed, np.zeros(runs))
    if (infection := infection_of(blueprint)) is None:
        found.violation[:] = Violation.NO_INFECTED
        return found
    if (closed_form := _closed_form(blueprint)) is not None:
        for rows in batches(runs, closed_form.formulas.outputs):
            found.value[rows] = closed_form.evaluate(values[rows])
        found.assumed[:] = closed_form.assumed
    pending = np.flatnonzero(np.isnan(found.value))
    for chosen in (pending[rows] for rows in batches(len(pending), _numbers_each(infection))):
        part = values[chosen]
        free, generation = generation_at_start(infection, part, initial_states(blueprint, part))
        found.value[chosen], found.violation[chosen] = generation.radius, generation.violation
        found.assumed[chosen], found.time[chosen] = generation.assumed, free.time
    return found


def r0_values(blueprint: Blueprint, values: Floats) -> Floats:
    """R0 for each row of values; NaN where it is not defined."""
    return reproduction(blueprint, values).value


def effective_reproduction(
    blueprint: Blueprint, values: Floats, states: Floats, times: ArrayLike
) -> tuple[Floats, Ints, int]:
    """Rt as (runs, times): the cases that one case would cause if the state and rates stayed as they are.

    Also returns the violation wherever Rt is undefined, and the union of the runs' assumptions for R0.
    Infected births count as they do in R0.
    """
    runs, count = states.shape[:2]
    result, violation = np.full((runs, count), np.nan), np.full((runs, count), Violation.NO_INFECTED)
    if (infection := infection_of(blueprint)) is None:
        return result, violation, 0
    when = np.broadcast_to(np.asarray(times, dtype=float), (runs, count))
    values = np.broadcast_to(values, (runs, values.shape[1]))
    basic = reproduction(blueprint, values)
    births = (basic.assumed & Assumption.BIRTHS_AS_INFECTIONS != 0) | ~infection.new.any()
    misclassified = np.where(np.isin(basic.violation, MISCLASSIFIED), basic.violation, 0)
    for rows in batches(runs * count, _numbers_each(infection) + values.shape[1]):
        run, _ = cells = np.divmod(np.arange(rows.start, rows.stop), count)
        found = generation_at(infection, values[run], states[cells], when[cells], births[run])
        ended = np.isnan(states[cells]).any(axis=1)
        violation[cells] = np.select(
            [ended, misclassified[run] != 0], [0, misclassified[run]], found.violation
        )
        result[cells] = np.where(ended | (violation[cells] != 0), np.nan, found.radius)
    return result, violation, int(np.bitwise_or.reduce(basic.assumed, initial=0))


def rt_values(blueprint: Blueprint, values: Floats, states: Floats, times: ArrayLike) -> Floats:
    return effective_reproduction(blueprint, values, states, times)[0]


def why_no_r0(blueprint: Blueprint, values: Floats | None = None) -> str | None:
    """Why R0 is not defined, for the first row of values or else the model's own; None when it is."""
    violation = reproduction(blueprint, first_row(blueprint, values)).violation[0]
    return why_undefined("R0", violation) if violation else None


def infected_cells(blueprint: Blueprint) -> tuple[str, ...]:
    return tuple(blueprint.outline.compartments[place] for place in infected_places(blueprint))


def r0_warnings(blueprint: Blueprint, values: Floats) -> list[str]:
    """Asks about a forgotten division by N when R0 is of the order of the population."""
    r0 = r0_values(blueprint, values)
    if (infection := infection_of(blueprint)) is None or not (r0 > SUSPICIOUS_R0).any():
        return []
    run = int(np.nanargmax(r0))
    initial = initial_states(blueprint, values[run : run + 1])[0]
    size = initial[np.isin(infection.population, infection.population[infection.susceptible])].sum()
    explained = size > SUSPICIOUS_R0 / 2 and r0[run] / size > SMALLEST_LIKELY_R0
    if not explained and r0[run] < INCREDIBLE_R0:
        return []
    share = (
        f" Divided by the population of {size:.10g} it would be {r0[run] / size:.4g}." if explained else ""
    )
    return [
        f"R0 is {r0[run]:.6g}, far above that of any known disease. Is a division by N missing from the "
        f"rate of infection, as in beta * S * I / N?{share}"
    ]


def _numbers_each(infection: InfectionModel) -> int:
    fluxes, states = len(infection.new), len(infection.population)
    return (fluxes + states) * (len(infection.infected) if infection.infection_free is None else states)


@remembered
def _closed_form(blueprint: Blueprint) -> ClosedFormR0 | None:
    from compartmodel.analysis.r0.derivation import closed_form_r0

    return closed_form_r0(blueprint)
