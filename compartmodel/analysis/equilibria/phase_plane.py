"""The phase plane of two of a model's compartments."""

from dataclasses import dataclass

import numpy as np

from compartmodel.analysis.batched import finite
from compartmodel.analysis.equilibria.conservation import ConservationLaw, conservation_laws
from compartmodel.analysis.structure.cached import infection_of, initial_states, network_of
from compartmodel.core.arrays import Floats, Ints
from compartmodel.loading.blueprint import Blueprint

MOST_BALANCED = 12  # more other compartments than this are held, not balanced
NEWTON_STEPS = 4


@dataclass(frozen=True)
class PhasePlane:
    """The other compartments follow from conservation laws, or are at quasi-steady state, or are held."""

    blueprint: Blueprint
    row: Floats
    axes: Ints
    base: Floats  # the state that held compartments keep
    given: tuple[tuple[int, ConservationLaw], ...]  # each of these places is what is left of its total
    balanced: Ints  # at their own steady state
    held: Ints

    def states(self, points: Floats) -> Floats:
        """The whole state at each point of shape (count, 2)."""
        states = np.tile(self.base, (len(points), 1))
        states[:, self.axes] = points
        self._fill(states)
        network, places = network_of(self.blueprint), self.balanced
        directions = np.eye(len(self.base))[places]
        self._fill(directions, changes=True)
        with np.errstate(all="ignore"):
            for _ in range(NEWTON_STEPS if places.size else 0):
                matrix = finite(network.jacobian(self.row, states)[:, places] @ directions.T)
                slopes = network.slopes(self.row, states)[:, places, None]
                states -= (np.linalg.pinv(matrix) @ slopes)[..., 0] @ directions
        return states

    def _fill(self, states: Floats, changes: bool = False) -> None:
        for place, total in reversed(self.given):
            shortfall = (0 if changes else total.value) - states @ total.coefficients
            states[:, place] += shortfall / total.coefficients[place]


def phase_plane(blueprint: Blueprint, row: Floats, axes: Ints, base: Floats | None) -> PhasePlane:
    network, infection = network_of(blueprint), infection_of(blueprint)
    initial = initial_states(blueprint, row)[0]
    susceptible = np.zeros(len(initial), dtype=bool) if infection is None else infection.susceptible
    given: dict[int, ConservationLaw] = {}
    for total in conservation_laws(blueprint, row):
        options = [k for k in np.flatnonzero(total.coefficients).tolist() if k not in axes and k not in given]
        if options and not any(total.coefficients[place] for place in given):
            given[max(options, key=lambda k: (k == total.eliminated, susceptible[k], k))] = total
    others = np.setdiff1d(np.flatnonzero(~network.counters), [*axes, *given])
    # Only a compartment that is both filled and drained has a steady state that means anything.
    passing = others[np.isin(others, network.edges[:, 0]) & np.isin(others, network.edges[:, 1])]
    if blueprint.system.strata:
        # Other levels have outbreaks of their own, whose steady state is no use.
        passing = passing[np.isin(network.population[passing], network.population[axes])]
    balanced = passing if len(passing) <= MOST_BALANCED else passing[:0]
    state = initial if base is None else np.where(np.isnan(base), initial, base)
    held = np.setdiff1d(others, balanced)
    return PhasePlane(blueprint, row, axes, state, tuple(given.items()), balanced, held)
