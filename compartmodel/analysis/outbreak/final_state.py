"""The steady state of a run, and the time horizon by which it is reached, by integrating ever further."""

from collections.abc import Sequence

import numpy as np

from compartmodel.analysis.batched import batches, gathered, power_of_two
from compartmodel.analysis.outbreak.attractors import (
    FIRST_SPAN,
    Attractors,
    blank_attractors,
    periodic_attractors,
)
from compartmodel.analysis.outbreak.reliability import (
    CLEARLY_NEGATIVE,
    INVADING_RT,
    accurate,
    adaptive,
    lost_infection,
)
from compartmodel.analysis.outbreak.sampling import fastest_rates, on_steps
from compartmodel.analysis.periodic.period import periods_of
from compartmodel.analysis.r0.reproduction import r0_values, rt_values
from compartmodel.analysis.structure.cached import change_times, infection_of, network_of
from compartmodel.core.arrays import Flags, Floats, Ints
from compartmodel.loading.blueprint import Blueprint
from compartmodel.runs.trajectories import trajectories
from compartmodel.solvers.ode.options import Solver

# Spans are counted in the time that the fastest compartment takes to turn over.
LONGEST_SPAN = 2**20
LONGEST_RECURRING_SPAN = 2**12
SPAN_GROWTH = 4
# Where a run is looked at, as shares of its horizon. They are uneven, so that no cycle hides between them.
PROBES = np.array([0.0, 0.004, 0.015, 0.06, 0.13, 0.27, 0.5, 0.571, 0.618, 0.707, 0.809, 0.883, 1.0])
LATE = PROBES >= 0.5
STEADY_IN_TOLERANCES = 20
STILL_GROWING = 1e-4
STILL_COUNTING = 1e-5
WIDE_SWING, SLIGHT_SWING = 0.05, 1e-5  # of the compartment's largest size
LONG_OVER = 1e-30  # of the most that were infected

# The long run, at a fixed step:
SLOW_TURNOVERS = 128
STEP_IN_TURNOVERS = 0.5
MOST_STEPS_TIMES_STATES = 2**25
LIMIT_TOLERANCE = 1e-7
MOST_STATES_FOR_A_LIMIT = 200


def find_attractors(
    blueprint: Blueprint, values: Floats, turnover: Floats, solver: Solver, groups: Sequence[Ints] = ()
) -> Attractors:
    """For each run, its steady state or cycle if it has one, and a time after every switch that shows it."""
    attractors = blank_attractors(len(values), len(blueprint.outline.compartments), len(groups))
    periods = periods_of(blueprint, values)
    if (rows := np.flatnonzero(periods.periodic)).size:
        attractors[rows] = periodic_attractors(
            blueprint, values[rows], periods.of(rows), turnover[rows], solver, groups
        )
    if (rows := np.flatnonzero(~periods.periodic)).size:
        found = _to_steady_state(blueprint, values[rows], turnover[rows], solver)
        attractors.horizon[rows], attractors.converged[rows], attractors.final[rows] = found
    return attractors


def _to_steady_state(
    blueprint: Blueprint, values: Floats, turnover: Floats, solver: Solver
) -> tuple[Floats, Flags, Floats]:
    """The horizon, whether the run has converged by then, and its steady state."""
    network = network_of(blueprint)
    longest = (LONGEST_RECURRING_SPAN if network.recurs else LONGEST_SPAN) / turnover
    last_change = change_times(blueprint, values)
    last_change = np.where(last_change < LONGEST_SPAN / turnover[:, None], last_change, 0.0).max(axis=1)
    time = power_of_two(FIRST_SPAN / turnover + 2 * last_change)
    converged, abandoned = np.zeros((2, len(values)), dtype=bool)
    seen = np.empty((len(values), len(PROBES), len(network.counters)))
    rows, trial, first = np.arange(len(values)), time.copy(), True
    while rows.size:
        run = trajectories(blueprint, values[rows], on_steps(trial[rows, None] * PROBES, solver), solver)
        steady = _is_steady(blueprint, run.states, STEADY_IN_TOLERANCES * solver.rtol)
        reliable = accurate(run) & ~lost_infection(run)
        kept = reliable | first
        time[rows[kept]], seen[rows[kept]] = trial[rows[kept]], run.states[kept]
        converged[rows] = steady & (reliable | (first & ~run.failed & ~lost_infection(run)))
        abandoned[rows] = (run.outcome.deficit > CLEARLY_NEGATIVE) & kept | (run.failed & first)
        onward = (reliable | (first & ~run.failed)) & ~converged[rows] & ~abandoned[rows]
        # Cycles are integrated only for as long as a fixed step can afford them.
        swing = np.where(trial[rows] * turnover[rows] < LONGEST_RECURRING_SPAN, WIDE_SWING, SLIGHT_SWING)
        cycling = adaptive(run)[onward] & _oscillating(run.states[onward], swing[onward, None, None])
        onward[onward] = network.recurs | ~cycling
        if not network.varies and (late := onward & adaptive(run)).any():
            onward[late] = ~_between_waves(blueprint, run.values[late], run.states[late])
        rows, first = rows[onward & (trial[rows] < longest[rows])], False
        trial[rows] *= SPAN_GROWTH
    final = np.where(converged[:, None], _last_state(blueprint, seen), np.nan)
    rows = np.flatnonzero(~converged & ~abandoned)
    rows = rows[~_oscillating(seen[rows])] if network.recurs else rows
    if solver.given_step is None and final.shape[1] <= MOST_STATES_FOR_A_LIMIT:
        for part in batches(len(rows), len(PROBES) * len(network.fluxes.sources) * final.shape[1]):
            chosen = rows[part]
            final[chosen] = _distant_steady_states(
                blueprint, values[chosen], seen[chosen], time[chosen], solver
            )
    return time, converged, final


def _oscillating(states: Floats, least: float | Floats = WIDE_SWING) -> Flags:
    """Whether a run still goes up and down."""
    with np.errstate(all="ignore"):
        changes = np.diff(states[:, LATE], axis=1)
        signs = np.sign(changes) * (np.abs(changes) > least * np.abs(states).max(axis=1, keepdims=True))
    return np.asarray(((signs[:, 1:] * signs[:, :-1] < 0).sum(axis=1) >= 2).any(axis=1))


def _between_waves(blueprint: Blueprint, values: Floats, states: Floats) -> Flags:
    """Whether an outbreak is long over, and the next must wait for the susceptibles to be replaced."""
    if (infection := infection_of(blueprint)) is None:
        return np.zeros(len(values), dtype=bool)
    infected = states[:, :, infection.infected].sum(axis=2)
    susceptible = states[:, :, infection.susceptible].sum(axis=2)
    waiting = (infected[:, -1] < LONG_OVER * infected.max(axis=1)) & (susceptible[:, -1] > susceptible[:, -2])
    return np.asarray(waiting & (r0_values(blueprint, values) > 1))


def _is_steady(blueprint: Blueprint, states: Floats, tolerance: float) -> Flags:
    counters = network_of(blueprint).counters
    states = states[:, :, ~counters | counters.all()]
    late = states[:, -LATE.sum() :]
    still = late.max(axis=1) - late.min(axis=1) <= tolerance * np.abs(states).max(axis=1)
    # However few they are, cases that multiply will make another wave.
    growing = late[:, -1] > np.abs(late[:, -2]) * (1 + STILL_GROWING) + np.finfo(float).tiny
    return np.asarray((still & ~growing).all(axis=1))


def _last_state(blueprint: Blueprint, states: Floats) -> Floats:
    """The steady states of runs that have converged; NaN for a counter that keeps rising."""
    last = states[:, -1]
    counting = network_of(blueprint).counters & (np.abs(last - states[:, -2]) > STILL_COUNTING * np.abs(last))
    return np.where(counting, np.nan, last)


def _distant_steady_states(
    blueprint: Blueprint, values: Floats, seen: Floats, reached: Floats, solver: Solver
) -> Floats:
    """The steady states after many slow waves, as when births refill the susceptibles over decades.

    A long fixed step gets the waves only roughly, but it has the model's own equilibria, and it keeps the
    infection through the troughs. The state counts only if half that step ends in the same place.
    """
    fluxes, (runs, probes, size) = network_of(blueprint).fluxes, seen.shape
    places, final = np.arange(size), np.full((runs, size), np.nan)
    with np.errstate(all="ignore"):
        slopes = fluxes.rates.jacobian(values.repeat(probes, axis=0), seen.reshape(-1, size))
        fastest = fastest_rates(fluxes.net(slopes, places)).reshape(runs, probes).max(axis=1)
        leaving = np.abs(gathered(slopes, fluxes.sources, places).diagonal(axis1=1, axis2=2))
        leaving = np.median(leaving.reshape(runs, probes, size), axis=1)
        span = SLOW_TURNOVERS / np.where(leaving > 0, leaving, np.inf).min(axis=1)
        steps = np.exp2(np.floor(np.log2(STEP_IN_TURNOVERS / fastest)))
        span = np.minimum(span, steps * MOST_STEPS_TIMES_STATES / size)
    worthwhile = np.isfinite(steps) & (span > reached)
    for step in np.unique(steps[worthwhile]).tolist():
        rows = np.flatnonzero(worthwhile & (steps == step))
        times = span[rows, None] * np.append(0.0, PROBES[LATE])
        run = trajectories(blueprint, values[rows], times, Solver(step=step, threads=solver.threads))
        invaded = rt_values(blueprint, values[rows], run.states[:, -1:], times[:, -1:])[:, 0] > INVADING_RT
        found = _is_steady(blueprint, run.states, LIMIT_TOLERANCE) & ~invaded & ~run.failed
        found &= run.outcome.error <= LIMIT_TOLERANCE
        final[rows[found]] = _last_state(blueprint, run.states)[found]
    return final
