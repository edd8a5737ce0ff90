"""R0 at the disease-free state, checked by a second route: the model's own equations, as they were written.

That route uses none of the pairing of terms, and no split into F and V.
"""

from dataclasses import replace

import numpy as np

from compartmodel.analysis.batched import solved_each
from compartmodel.analysis.r0.disease_free import MUCH_LARGER, DiseaseFree, disease_free_states
from compartmodel.analysis.r0.next_generation import NextGeneration, exits_of_dead_ends, generation_at
from compartmodel.analysis.r0.undefined import Violation
from compartmodel.analysis.structure.assumptions import Assumption
from compartmodel.analysis.structure.records import InfectionModel
from compartmodel.core.arrays import Flags, Floats
from compartmodel.symbolic.transmission import BARELY_INFECTED

AGREES = 1e-7  # relative
FILLED = 1e-3  # of the largest compartment
NOT_STEADY = Assumption.GROWING | Assumption.SHRINKING | Assumption.IMPOSED_STATE


def generation_at_start(
    infection: InfectionModel, values: Floats, initial: Floats
) -> tuple[DiseaseFree, NextGeneration]:
    """The disease-free state, and the next-generation matrix there at the time when infection appears."""
    with np.errstate(all="ignore"):
        free = disease_free_states(infection, values, initial)
        state = free.state.copy()
        state[:, infection.infected] = BARELY_INFECTED if infection.switches_on_infection else 0.0
        found = generation_at(infection, values, state, free.time)
        unsteady = ~_is_equilibrium(infection, values, free)
        unsteady |= _depends_on_size(infection, values, state, free, found)
        no_state = np.where(free.assumed & Assumption.SHRINKING, Violation.DIES_OUT, Violation.NO_EQUILIBRIUM)
        # The first check that a run fails is the one reported.
        checks = [
            (free.violation != 0, free.violation),
            (_leaks(infection, values, free), Violation.LEAKS),
            (found.violation != 0, found.violation),
            (unsteady, no_state),
            (~_is_threshold(infection, values, state, free, found), Violation.NOT_A_THRESHOLD),
        ]
        violation = np.select(*zip(*checks, strict=True))
        violation[((violation != 0) | (found.radius == 0)) & infection.partial] = Violation.LEAKS
        radius = np.where(violation != 0, np.nan, found.radius)
        if infection.switches_on_infection:
            # I^2 and I^0.5 leave their mark on a radius that is taken just beside 0.
            radius[radius < BARELY_INFECTED**0.5] = 0.0
            steep = ~np.isfinite(generation_at(infection, values, free.state, free.time).F).all(axis=(1, 2))
            violation[steep & (violation == 0) & (radius > 1 / AGREES)] = Violation.NOT_FINITE
            radius[violation != 0] = np.nan
    emptied = infection.susceptible.any() & ~free.state[:, infection.susceptible].any(axis=1)
    zero = np.where(radius == 0, np.where(emptied, Assumption.NO_SUSCEPTIBLES, Assumption.NO_LINEAR_TERM), 0)
    assumed = found.assumed | free.assumed | int(infection.assumed) | zero
    # The note on a later seeding says whose rates are taken.
    assumed[assumed & Assumption.SEEDED_LATER != 0] &= ~int(Assumption.FROZEN_RATES)
    return free, replace(found, radius=radius, violation=violation, assumed=assumed)


def _is_equilibrium(infection: InfectionModel, values: Floats, free: DiseaseFree) -> Flags:
    """Whether every derivative is 0, judged against the gross flux at a slightly perturbed state."""
    fluxes, places = infection.written, np.flatnonzero(~infection.counters)
    slopes = fluxes.slopes(values, free.state, free.steady_time, places)
    scale = fluxes.gross(fluxes.rates.evaluate(values, _nudged(free.state), free.steady_time), places)
    if (own := infection.infection_free) is not None:
        scale += own.gross(own.rates.evaluate(values, free.state, free.steady_time), places)
    return np.asarray(~(np.abs(slopes) > AGREES * scale).any(axis=1) | (free.assumed & NOT_STEADY != 0))


def _nudged(state: Floats) -> Floats:
    """Every amount changed a little, and by different shares."""
    shares = FILLED * (1 + np.sqrt(np.arange(state.shape[1])) % 1)
    largest = np.abs(state).max(axis=1, keepdims=True)
    return np.asarray(state + shares * np.where(state != 0, state, np.where(largest > 0, largest, 1.0)))


def _leaks(infection: InfectionModel, values: Floats, free: DiseaseFree) -> Flags:
    """Whether the infected can come from compartments that infection fills, but that count as uninfected."""
    fluxes, nudged = infection.written, _nudged(free.state)
    filled = np.where(infection.downstream, nudged, free.state)
    inflow = fluxes.slopes(values, filled, free.steady_time, infection.infected)
    scale = fluxes.gross(fluxes.rates.evaluate(values, nudged, free.steady_time), infection.infected)
    return np.asarray((inflow > AGREES * scale).any(axis=1))


def _depends_on_size(
    infection: InfectionModel, values: Floats, state: Floats, free: DiseaseFree, found: NextGeneration
) -> Flags:
    """Whether R0 would change as a population that has no steady state grows or shrinks."""
    changes = np.zeros(len(values), dtype=bool)
    if (rows := np.flatnonzero(free.assumed & (Assumption.GROWING | Assumption.SHRINKING))).size:
        larger = generation_at(infection, values[rows], MUCH_LARGER * state[rows], free.time[rows])
        for before, after in ((found.F[rows], larger.F), (found.V[rows], larger.V)):
            same = np.isclose(before, after, rtol=AGREES, atol=BARELY_INFECTED**0.5)
            changes[rows] |= ~same.all(axis=(1, 2))
    return changes


def _is_threshold(
    infection: InfectionModel, values: Floats, state: Floats, free: DiseaseFree, found: NextGeneration
) -> Flags:
    """Whether F - V is the model's own Jacobian J, and a small infection dies out just where R0 is below 1.

    It dies out exactly when -J is a non-singular M-matrix, that is when -J y = 1 has a positive solution.
    """
    size = len(infection.infected)
    jacobian = infection.written.jacobian(values, state, free.time, infection.infected)
    scale = (np.abs(found.F) + np.abs(found.V)).max(axis=1, keepdims=True)
    same = (np.abs(found.F - found.V - jacobian) <= AGREES * scale).all(axis=(1, 2))
    decay = np.where(same[:, None, None], exits_of_dead_ends(found.F, found.V) - jacobian, np.eye(size))
    dies_out = (solved_each(decay, np.ones((1, size, 1))) > 0).all(axis=(1, 2))
    return np.asarray(same & ((dies_out == (found.radius < 1)) | (np.abs(found.radius - 1) < AGREES)))
