"""A model seen in the plane of two of its compartments."""

from dataclasses import dataclass

import numpy as np

from compartmodel.analysis.equilibria.conservation import Total, totals_of
from compartmodel.analysis.plan import Array, Places, initial_states, motion_of, plan_of
from compartmodel.loading.blueprint import Blueprint

MOST_BALANCED = 12  # more other compartments than this are held, not balanced
NEWTON_STEPS = 4


@dataclass(frozen=True)
class Plane:
    """The other compartments follow from totals where they can, and are otherwise at rest or held."""

    blueprint: Blueprint
    row: Array
    axes: Places
    base: Array  # the state that held compartments keep
    given: tuple[tuple[int, Total], ...]  # each of these places is what is left of its total
    balanced: Places  # at their own steady state
    held: Places

    def states(self, points: Array) -> Array:
        """The whole state at each point of shape (count, 2)."""
        states = np.tile(self.base, (len(points), 1))
        states[:, self.axes] = points
        self._fill(states)
        motion, places = motion_of(self.blueprint), self.balanced
        follow = np.eye(len(self.base))[places]
        self._fill(follow, changes=True)
        with np.errstate(all="ignore"):
            for _ in range(NEWTON_STEPS if places.size else 0):
                matrix = np.nan_to_num(
                    motion.jacobian(self.row, states)[:, places] @ follow.T, posinf=0, neginf=0
                )
                slopes = motion.slopes(self.row, states)[:, places, None]
                states -= (np.linalg.pinv(matrix) @ slopes)[..., 0] @ follow
        return states

    def _fill(self, states: Array, changes: bool = False) -> None:
        for place, total in reversed(self.given):
            states[:, place] += ((0 if changes else total.value) - states @ total.weights) / total.weights[
                place
            ]


def plane_of(blueprint: Blueprint, row: Array, axes: Places, base: Array | None) -> Plane:
    motion, plan = motion_of(blueprint), plan_of(blueprint)
    initial = initial_states(blueprint, row)[0]
    susceptible = np.zeros(len(initial), dtype=bool) if plan is None else plan.susceptible
    given: dict[int, Total] = {}
    for total in totals_of(blueprint, row):
        options = [k for k in np.flatnonzero(total.weights).tolist() if k not in axes and k not in given]
        if options and not any(total.weights[place] for place in given):
            given[max(options, key=lambda k: (k == total.eliminated, susceptible[k], k))] = total
    others = np.setdiff1d(np.flatnonzero(~motion.counters), [*axes, *given])
    # Only a compartment that is both filled and drained has a steady state that means anything.
    passing = others[np.isin(others, motion.moves[:, 0]) & np.isin(others, motion.moves[:, 1])]
    if blueprint.system.strata:
        # Other levels have outbreaks of their own, whose steady state is no use.
        passing = passing[np.isin(motion.population[passing], motion.population[axes])]
    balanced = passing if len(passing) <= MOST_BALANCED else passing[:0]
    state = initial if base is None else np.where(np.isnan(base), initial, base)
    return Plane(blueprint, row, axes, state, tuple(given.items()), balanced, np.setdiff1d(others, balanced))
