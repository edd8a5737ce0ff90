"""Groups of compartments, as places in the state."""

import numpy as np

from compartmodel.analysis.plan import Places, plan_of
from compartmodel.loading.blueprint import Blueprint

MOST_SEPARATE_PEAKS = 4


def peak_groups(blueprint: Blueprint) -> dict[str, Places]:
    """The infected hosts together, then each infected compartment where there are few, by column suffix."""
    if (plan := plan_of(blueprint)) is None:
        return {}
    named = {
        name: places[np.isin(places, plan.infected)] for name, places in compartment_places(blueprint).items()
    }
    own = {f"_{name}": places for name, places in named.items() if places.size}
    hosts = np.intersect1d(plan.infected, host_places(blueprint))
    return {"": hosts} | (own if 1 < len(own) <= MOST_SEPARATE_PEAKS else {})


def compartment_places(blueprint: Blueprint) -> dict[str, Places]:
    """Where the cells of each declared compartment lie in the state."""
    outline = blueprint.outline
    offset = len(outline.parameters)
    places = {
        name: np.array([outline.positions[cell] for cell in cells]) for name, cells in outline.cells.items()
    }
    return {name: found - offset for name, found in places.items() if found[0] >= offset}


def host_places(blueprint: Blueprint) -> Places:
    """The populations whose infected recover: vectors and reservoirs are not people."""
    plan = plan_of(blueprint)
    return np.arange(len(blueprint.outline.compartments)) if plan is None else np.flatnonzero(plan.hosts)
