"""What numerical analysis needs to know of a model. These records are cached, and hold nothing of sympy's."""

from dataclasses import dataclass

import numpy as np

from compartmodel.analysis.batched import gathered
from compartmodel.analysis.structure.assumptions import Assumption
from compartmodel.compiler.evaluation import Formulas
from compartmodel.core.arrays import Flags, Floats, Ints
from compartmodel.symbolic.transmission import Classification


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
class InfectionModel(Classification):
    """The infected subsystem, and all else that the next-generation method needs."""

    infected: Ints
    per_case: Fluxes  # whose derivatives make up F and V
    stated: Fluxes | None  # the new infections that the model gives as formulas
    written: Fluxes  # the flows and equations as they were written, against which all this is checked
    infection_free: Fluxes | None  # what still flows with nobody infected
    disease_free_varies: bool  # whether that changes with time, other than in cycles
    # How infection can reach a run that starts with none:
    seeding: Formulas | None  # the time of each event that infects; then its period, or 0; then its amount
    import_times: Formulas | None  # at which a flow of imported cases may start
    switches_on_infection: bool  # whether some rate has a branch or a corner where infection starts
    naive: Flags  # see Transmission.roles
    kept: Flags
    fixed: Fluxes | None  # the values that `disease_free` gives to its targets
    fixing_rounds: int
    counters: Flags  # no rate depends on them
    assumed: Assumption  # whatever the values

    @property
    def seeded(self) -> bool:
        return self.seeding is not None or self.import_times is not None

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
