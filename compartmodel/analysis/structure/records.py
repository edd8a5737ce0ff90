"""What numerical analysis needs to know of a model. These records are cached, and hold nothing of sympy's."""

from dataclasses import dataclass

import numpy as np

from compartmodel.analysis.batched import gathered
from compartmodel.analysis.structure.assumptions import Assumption
from compartmodel.compiler.evaluation import Formulas
from compartmodel.core.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class Fluxes:
    """The rate of each cell of some transitions, and the places that it leaves and enters; -1 is outside."""

    rates: Formulas
    sources: Ints
    targets: Ints

    def net(self, amounts: Floats, places: Ints) -> Floats:
        """Inflow less outflow at each of the places, from amounts shaped (runs, fluxes, ...)."""
        return gathered(amounts, self.targets, places) - gathered(amounts, self.sources, places)

    def gross(self, amounts: Floats, places: Ints) -> Floats:
        """Inflow plus outflow, against which a net rate is judged to be rounding."""
        sizes = np.abs(amounts)
        return gathered(sizes, self.targets, places) + gathered(sizes, self.sources, places)

    def slopes(self, values: Floats, state: Floats, time: float | Floats, places: Ints) -> Floats:
        """The time derivatives of the compartments at these places."""
        return self.net(self.rates.evaluate(values, state, time), places)

    def jacobian(self, values: Floats, state: Floats, time: float | Floats, places: Ints) -> Floats:
        """The derivatives of those `slopes` by the same compartments."""
        return self.net(self.rates.jacobian(values, state, time, places.tolist()), places)


@dataclass(frozen=True)
class Seeding:
    """How infection can reach a run that starts with none."""

    times: Formulas | None  # of each event that adds to the infected; then its period, or 0; then its amount
    switches: Formulas | None  # the times at which a flow of imported cases may start


@dataclass(frozen=True)
class InfectionModel:
    """The infected subsystem, and all else that the next-generation method needs. See `Transmission`."""

    infected: Ints
    susceptible: Flags
    per_case: Fluxes  # whose derivatives make up F and V
    new: Flags  # which of those are new infections
    births: Flags  # and which count as new infections only where V would otherwise be no M-matrix
    stated: Fluxes | None  # the new infections that the model gives as formulas
    written: Fluxes  # the flows and equations as they were written, against which all this is checked
    infection_free: Fluxes | None  # what still flows with nobody infected
    disease_free_varies: bool  # whether that changes with time, other than in cycles
    seeding: Seeding | None
    switches_on_infection: bool  # whether some rate has a branch or a corner where infection starts
    population: Ints  # a label for each state
    naive: Flags  # see Transmission.roles
    kept: Flags
    fixed: Fluxes | None  # the values that `disease_free` gives to its targets
    fixing_rounds: int
    counters: Flags  # no rate depends on them
    downstream: Flags  # the uninfected compartments that infection fills
    hosts: Flags
    consumers: Flags  # other species, which were not taken for infections
    cases: Flags  # of the fluxes: people being infected, whether or not they will transmit
    strains: tuple[Ints, ...]
    partial: bool  # `infected:` lists only part of a cycle of transmission
    assumed: Assumption  # whatever the values

    def totals(self, amounts: Floats) -> Floats:
        """For each compartment, the sum over its population."""
        return gathered(amounts, self.population, np.arange(self.population.max() + 1))[:, self.population]

    def sizes(self, amounts: Floats) -> Floats:
        """A scale for each compartment: the size of its population, or if that is empty, of the largest."""
        totals = self.totals(np.abs(amounts))
        largest = totals.max(axis=1, keepdims=True)
        return np.where(totals > 0, totals, np.where(largest > 0, largest, 1.0))


@dataclass(frozen=True)
class FlowNetwork:
    """The whole model, whether or not anything in it is infected."""

    fluxes: Fluxes
    population: Ints
    counters: Flags
    edges: Ints  # (count, 2): from and to, of each flux and then of each event; -1 is the outside
    impulses: Floats  # (cells of events, compartments): the direction in which each event moves the state
    change_times: Formulas | None  # the times at which something is written to change
    varies: bool  # with time, or through events
    recurs: bool  # for ever, like the seasons

    def slopes(self, values: Floats, state: Floats, time: float | Floats = 0.0) -> Floats:
        return self.fluxes.slopes(values, state, time, np.arange(state.shape[1]))

    def jacobian(self, values: Floats, state: Floats) -> Floats:
        """The Jacobian of the whole model, with the rates of t = 0."""
        return self.fluxes.jacobian(values, state, 0.0, np.arange(state.shape[1]))
