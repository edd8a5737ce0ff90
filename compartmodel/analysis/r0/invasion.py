"""R0 at the disease-free state, checked by a second route: the model's own equations, as they were written.

That route uses none of the pairing of terms, and no split into F and V.
"""

from dataclasses import replace

import numpy as np

from compartmodel.analysis.plan import Array, Mask, Plan
from compartmodel.analysis.r0.assumptions import Assumption
from compartmodel.analysis.r0.disease_free import MUCH_LARGER, DiseaseFree, disease_free_states
from compartmodel.analysis.r0.next_generation import Generation, exits_of_dead_ends, generation_at
from compartmodel.analysis.r0.undefined import Obstacle
from compartmodel.analysis.steady_state import solved_each
from compartmodel.symbolic.transmission import BARELY_INFECTED

AGREES = 1e-7  # relative
FILLED = 1e-3  # of the largest compartment
NOT_AT_REST = Assumption.GROWING | Assumption.SHRINKING | Assumption.IMPOSED_STATE


def generation_at_start(plan: Plan, values: Array, initial: Array) -> tuple[DiseaseFree, Generation]:
    """At the disease-free state, with the rates of the time when infection appears: its radius is R0."""
    with np.errstate(all="ignore"):
        free = disease_free_states(plan, values, initial)
        state = free.state.copy()
        state[:, plan.infected] = BARELY_INFECTED if plan.switches_on_infection else 0.0
        found = generation_at(plan, values, state, free.time)
        unsettled = ~_is_equilibrium(plan, values, free) | _depends_on_size(plan, values, state, free, found)
        obstacle = np.select(
            [
                free.obstacle != 0,
                _leaks(plan, values, free),
                found.obstacle != 0,
                unsettled,
                ~_is_threshold(plan, values, state, free, found),
            ],
            [
                free.obstacle,
                Obstacle.LEAKS,
                found.obstacle,
                np.where(free.assumed & Assumption.SHRINKING, Obstacle.DIES_OUT, Obstacle.NO_EQUILIBRIUM),
                Obstacle.NOT_A_THRESHOLD,
            ],
        )
        obstacle[((obstacle != 0) | (found.radius == 0)) & plan.partial] = Obstacle.LEAKS
        radius = np.where(obstacle != 0, np.nan, found.radius)
        if plan.switches_on_infection:
            # I^2 and I^0.5 leave their mark on a radius that is taken just beside 0.
            radius[radius < BARELY_INFECTED**0.5] = 0.0
            steep = ~np.isfinite(generation_at(plan, values, free.state, free.time).F).all(axis=(1, 2))
            obstacle[steep & (obstacle == 0) & (radius > 1 / AGREES)] = Obstacle.NOT_FINITE
            radius[obstacle != 0] = np.nan
    emptied = plan.susceptible.any() & ~free.state[:, plan.susceptible].any(axis=1)
    zero = np.where(radius == 0, np.where(emptied, Assumption.NO_SUSCEPTIBLES, Assumption.NO_LINEAR_TERM), 0)
    assumed = found.assumed | free.assumed | int(plan.assumed) | zero
    # The note on a later seeding says whose rates are taken.
    assumed[assumed & Assumption.SEEDED_LATER != 0] &= ~int(Assumption.FROZEN_RATES)
    return free, replace(found, radius=radius, obstacle=obstacle, assumed=assumed)


def _is_equilibrium(plan: Plan, values: Array, free: DiseaseFree) -> Mask:
    """The scale of each derivative is what it would change by if every amount did."""
    links, places = plan.written, np.flatnonzero(~plan.counters)
    slopes = links.net(links.rates.evaluate(values, free.state, free.resting_time), places)
    scale = links.gross(links.rates.evaluate(values, _nudged(free.state), free.resting_time), places)
    if (resting := plan.resting) is not None:
        scale += resting.gross(resting.rates.evaluate(values, free.state, free.resting_time), places)
    return np.asarray(~(np.abs(slopes) > AGREES * scale).any(axis=1) | (free.assumed & NOT_AT_REST != 0))


def _nudged(state: Array) -> Array:
    """Every amount changed a little, and by different shares."""
    shares = FILLED * (1 + np.sqrt(np.arange(state.shape[1])) % 1)
    largest = np.abs(state).max(axis=1, keepdims=True)
    return np.asarray(state + shares * np.where(state != 0, state, np.where(largest > 0, largest, 1.0)))


def _leaks(plan: Plan, values: Array, free: DiseaseFree) -> Mask:
    """Whether the infected can come from compartments that infection fills, but that count as uninfected."""
    links, nudged = plan.written, _nudged(free.state)
    rates, scale = (
        links.rates.evaluate(values, state, free.resting_time)
        for state in (np.where(plan.downstream, nudged, free.state), nudged)
    )
    return np.asarray(
        (links.net(rates, plan.infected) > AGREES * links.gross(scale, plan.infected)).any(axis=1)
    )


def _depends_on_size(plan: Plan, values: Array, state: Array, free: DiseaseFree, found: Generation) -> Mask:
    """Of a population that never settles: whether R0 would change as it grows or shrinks."""
    changes = np.zeros(len(values), dtype=bool)
    if (rows := np.flatnonzero(free.assumed & (Assumption.GROWING | Assumption.SHRINKING))).size:
        larger = generation_at(plan, values[rows], MUCH_LARGER * state[rows], free.time[rows])
        for before, after in ((found.F[rows], larger.F), (found.V[rows], larger.V)):
            changes[rows] |= ~np.isclose(before, after, rtol=AGREES, atol=BARELY_INFECTED**0.5).all(
                axis=(1, 2)
            )
    return changes


def _is_threshold(plan: Plan, values: Array, state: Array, free: DiseaseFree, found: Generation) -> Mask:
    """Whether F - V is the model's own Jacobian J, and a small infection dies out just where R0 is below 1.

    It dies out exactly when -J is a non-singular M-matrix, that is when -J y = 1 has a positive solution.
    """
    links, infected = plan.written, plan.infected
    jacobian = links.net(links.rates.jacobian(values, state, free.time, infected.tolist()), infected)
    scale = (np.abs(found.F) + np.abs(found.V)).max(axis=1, keepdims=True)
    same = (np.abs(found.F - found.V - jacobian) <= AGREES * scale).all(axis=(1, 2))
    decay = np.where(
        same[:, None, None], exits_of_dead_ends(found.F, found.V) - jacobian, np.eye(len(infected))
    )
    dies_out = (solved_each(decay, np.ones((1, len(infected), 1))) > 0).all(axis=(1, 2))
    return np.asarray(same & ((dies_out == (found.radius < 1)) | (np.abs(found.radius - 1) < AGREES)))
