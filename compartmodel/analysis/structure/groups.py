"""Groups of compartments, as places in the state."""

import numpy as np

from compartmodel.analysis.structure.cached import infection_of
from compartmodel.core.arrays import Ints
from compartmodel.loading.blueprint import Blueprint
from compartmodel.runs.values import columns_of

MOST_SEPARATE_PEAKS = 4


def peak_groups(blueprint: Blueprint) -> dict[str, Ints]:
    """The infected hosts together, then each infected compartment where there are few, by column suffix."""
    if not (infected := infected_places(blueprint)).size:
        return {}
    named = {name: np.intersect1d(places, infected) for name, places in compartment_places(blueprint).items()}
    own = {f"_{name}": places for name, places in named.items() if places.size}
    return {"": infected_hosts(blueprint)} | (own if 1 < len(own) <= MOST_SEPARATE_PEAKS else {})


def compartment_places(blueprint: Blueprint) -> dict[str, Ints]:
    """Where the cells of each declared compartment lie in the state."""
    outline = blueprint.outline
    offset = len(outline.parameters)
    places = {name: np.array(columns_of(outline, name)) - offset for name in outline.cells}
    return {name: found for name, found in places.items() if found[0] >= 0}


def host_places(blueprint: Blueprint) -> Ints:
    """The populations whose infected recover: vectors and reservoirs are not people."""
    if (infection := infection_of(blueprint)) is None:
        return np.arange(len(blueprint.outline.compartments))
    return np.flatnonzero(infection.hosts)


def infected_places(blueprint: Blueprint) -> Ints:
    infection = infection_of(blueprint)
    return np.zeros(0, dtype=np.intp) if infection is None else infection.infected


def infected_hosts(blueprint: Blueprint) -> Ints:
    return np.intersect1d(infected_places(blueprint), host_places(blueprint))
