"""What a value of R0 rests on, in words."""

import numpy as np

from compartmodel.analysis.structure.assumptions import WORDING, Assumption
from compartmodel.analysis.structure.cached import infection_of, initial_states
from compartmodel.core.arrays import Floats, Ints
from compartmodel.core.wording import listed
from compartmodel.loading.blueprint import Blueprint

NOTABLE_IMMUNITY = 0.05  # of a population


def immunity_flags(blueprint: Blueprint, values: Floats) -> Ints:
    """Marks the runs in which R0 makes susceptible a fair share who start otherwise."""
    flags = np.zeros(len(values), dtype=np.intp)
    if (infection := infection_of(blueprint)) is None or infection.fixed is not None:
        return flags
    people = np.isin(infection.population, infection.population[infection.naive])
    immune = people & ~infection.naive & ~infection.kept
    immune[infection.infected] = False
    # An initial value of plain 0, as most are, needs no formula worked out.
    if (values[:, len(blueprint.outline.parameters) :][:, immune] != 0).any():
        initial = initial_states(blueprint, values) * (people & infection.hosts)
        notable = initial[:, immune].sum(axis=1) > NOTABLE_IMMUNITY * initial.sum(axis=1)
        flags[notable] = Assumption.NO_IMMUNITY
    return flags


def assumption_notes(
    blueprint: Blueprint, assumed: int, time: str = "t = 0", r0: float | None = None
) -> list[str]:
    """A sentence for each flag. `time` says in words at what time R0 takes the rates."""
    if not assumed or (infection := infection_of(blueprint)) is None:
        return []
    targets = infection.per_case.targets
    fields = {
        "time": time,
        "square": "" if r0 is None else f", {r0 * r0:.7g}",
        "infected": names_of(blueprint, infection.infected),
        "consumers": names_of(blueprint, np.flatnonzero(infection.consumers)),
        "strains": " and ".join(f"({names_of(blueprint, strain)})" for strain in infection.strains),
        "born": names_of(blueprint, targets[infection.births]),
        "entered": f"'{names_of(blueprint, targets[infection.births | infection.new])}'",
    }
    return [WORDING[assumption].format(**fields) for assumption in Assumption(int(assumed))]


def names_of(blueprint: Blueprint, places: Ints) -> str:
    """The names of the cells at these places, or of a compartment where all its cells are among them."""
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
