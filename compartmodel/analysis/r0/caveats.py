"""What a value of R0 rests on, in words."""

import numpy as np

from compartmodel.analysis.plan import Array, Places, initial_states, plan_of
from compartmodel.analysis.r0.assumptions import WORDING, Assumption
from compartmodel.core.wording import listed
from compartmodel.loading.blueprint import Blueprint

NOTABLE_IMMUNITY = 0.05  # of a population


def immunity_flags(blueprint: Blueprint, values: Array) -> Places:
    """Marks the runs in which R0 makes susceptible a fair share who start otherwise."""
    flags = np.zeros(len(values), dtype=np.intp)
    if (plan := plan_of(blueprint)) is None or plan.fixed is not None:
        return flags
    people = np.isin(plan.population, plan.population[plan.homes])
    immune = people & ~plan.homes & ~plan.kept
    immune[plan.infected] = False
    # An initial value of plain 0, as most are, needs no formula worked out.
    if (values[:, len(blueprint.outline.parameters) :][:, immune] != 0).any():
        initial = initial_states(blueprint, values) * (people & plan.hosts)
        flags[initial[:, immune].sum(axis=1) > NOTABLE_IMMUNITY * initial.sum(axis=1)] = (
            Assumption.NO_IMMUNITY
        )
    return flags


def assumption_notes(
    blueprint: Blueprint, assumed: int, time: str = "t = 0", r0: float | None = None
) -> list[str]:
    """A sentence for each flag. `time` is the moment whose rates R0 takes, in words."""
    if not assumed or (plan := plan_of(blueprint)) is None:
        return []
    targets = plan.per_case.targets
    fields = {
        "time": time,
        "square": "" if r0 is None else f", {r0 * r0:.7g}",
        "infected": names_of(blueprint, plan.infected),
        "consumers": names_of(blueprint, np.flatnonzero(plan.consumers)),
        "strains": " and ".join(f"({names_of(blueprint, strain)})" for strain in plan.strains),
        "born": names_of(blueprint, targets[plan.births]),
        "entered": f"'{names_of(blueprint, targets[plan.births | plan.new])}'",
    }
    return [WORDING[assumption].format(**fields) for assumption in Assumption(int(assumed))]


def names_of(blueprint: Blueprint, places: Places) -> str:
    """Those of single cells, or of the compartment where all its cells are meant."""
    outline = blueprint.outline
    chosen = {outline.compartments[place] for place in places}
    names = (
        name
        for whole, cells in outline.cells.items()
        for name in ([whole] if chosen.issuperset(cells) else filter(chosen.__contains__, cells))
    )
    return listed(names)


def time_text(time: float) -> str:
    return f"t = {time:.6g}"
