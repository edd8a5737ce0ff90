"""What numerical analysis needs to know of a model. It is cached, and holds nothing of sympy's."""

import weakref
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from compartmodel.analysis.r0.assumptions import Assumption
from compartmodel.compiler.evaluation import Formulas
from compartmodel.loading.blueprint import Blueprint, remembered
from compartmodel.runs.values import resolved

if TYPE_CHECKING:
    from compartmodel.symbolic.transmission.structure import Transmission

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Places = NDArray[np.intp]

BATCH_NUMBERS = 2**21  # about how many numbers an intermediate array of a batch may hold

# These hold sympy's expressions, so they stay out of the disk cache.
_transmissions: "weakref.WeakKeyDictionary[Blueprint, Transmission]" = weakref.WeakKeyDictionary()


@dataclass(frozen=True)
class Links:
    """Rates, with the places in the state that each one leaves and enters; -1 is the outside."""

    rates: Formulas
    sources: Places
    targets: Places

    def net(self, amounts: Array, places: Places) -> Array:
        """Inflow less outflow at each of the places, from amounts shaped (runs, links, ...)."""
        return gathered(amounts, self.targets, places) - gathered(amounts, self.sources, places)

    def gross(self, amounts: Array, places: Places) -> Array:
        """Inflow plus outflow, against which a net rate is judged to be rounding."""
        sizes = np.abs(amounts)
        return gathered(sizes, self.targets, places) + gathered(sizes, self.sources, places)


@dataclass(frozen=True)
class Seeding:
    """How infection can reach a run that starts with none."""

    times: Formulas | None  # of each event that adds to the infected; then its period, or 0; then its amount
    switches: Formulas | None  # the times at which a flow of imported cases may start


@dataclass(frozen=True)
class Plan:
    infected: Places
    susceptible: Mask
    per_case: Links  # whose derivatives make up F and V
    new: Mask  # which of those are new infections
    births: Mask  # and which count as new infections only where V would otherwise be no M-matrix
    stated: Links | None  # the new infections that the model gives as formulas
    written: Links  # the flows and equations as they were written, against which all this is checked
    resting: Links | None  # what still flows with nobody infected
    resting_drifts: bool  # whether that changes with time, other than in cycles
    seeding: Seeding | None
    switches_on_infection: bool  # whether some rate has a branch or a corner where infection starts
    population: Places  # a label for each state
    homes: Mask  # see Transmission.roles
    kept: Mask
    fixed: Links | None  # the values that `disease_free` gives to its targets
    fixing_rounds: int
    counters: Mask  # no rate depends on them
    downstream: Mask  # the uninfected compartments that infection fills
    hosts: Mask
    consumers: Mask  # other species, which were not taken for infections
    cases: Mask  # of the links: people being infected, whether or not they will transmit
    strains: tuple[Places, ...]
    partial: bool  # `infected:` lists only part of a cycle of transmission
    assumed: Assumption  # whatever the values


@dataclass(frozen=True)
class Motion:
    """The whole model, whether or not anything in it is infected."""

    links: Links
    population: Places
    counters: Mask
    moves: Places  # (count, 2): from and to, of each link and then of each event; -1 is the outside
    jumps: Array  # (cells of events, compartments): the direction in which each event moves the state
    moments: Formulas | None  # the times at which something is written to change
    varies: bool  # with time, or through events
    recurs: bool  # for ever, like the seasons

    def slopes(self, values: Array, state: Array, time: float | Array = 0.0) -> Array:
        return self.links.net(self.links.rates.evaluate(values, state, time), np.arange(state.shape[1]))

    def jacobian(self, values: Array, state: Array) -> Array:
        """With the rates of t = 0."""
        return self.links.net(self.links.rates.jacobian(values, state), np.arange(state.shape[1]))


def gathered(amounts: Array, ends: Places, places: Places) -> Array:
    """For each of the (rising) places, the sum along axis 1 of the amounts that end there."""
    total = np.zeros((len(amounts), len(places), *amounts.shape[2:]))
    chosen = np.flatnonzero(np.isin(ends, places))
    if chosen.size:
        chosen = chosen[np.argsort(ends[chosen], kind="stable")]
        distinct, starts = np.unique(ends[chosen], return_index=True)
        total[:, np.searchsorted(places, distinct)] = np.add.reduceat(amounts[:, chosen], starts, axis=1)
    return total


def fastest_rates(jacobians: Array) -> Array:
    """Of each matrix, the largest sqrt(|J_ij J_ji|), which does not depend on the compartments' units."""
    return np.asarray(np.sqrt(np.abs(jacobians * jacobians.transpose(0, 2, 1))).max(axis=(1, 2)))


def batches(count: int, numbers_each: int) -> list[slice]:
    size = max(1, BATCH_NUMBERS // max(1, numbers_each))
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def initial_states(blueprint: Blueprint, values: Array) -> Array:
    return resolved(blueprint, values)[:, len(blueprint.outline.parameters) :]


def transmission_of(blueprint: Blueprint) -> "Transmission":
    from compartmodel.symbolic.transmission.structure import transmission

    return _transmissions.get(blueprint) or _transmissions.setdefault(
        blueprint, transmission(blueprint.system)
    )


@remembered
def plan_of(blueprint: Blueprint) -> Plan | None:
    """None when the model has no infected compartments."""
    from compartmodel.analysis.planning import build_plan

    return build_plan(blueprint.system, transmission_of(blueprint))


@remembered
def motion_of(blueprint: Blueprint) -> Motion:
    from compartmodel.analysis.planning import build_motion

    return build_motion(blueprint.system, transmission_of(blueprint))
