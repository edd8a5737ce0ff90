"""How far a run must be followed to come to rest, and how far it can be followed and still be trusted."""

from collections.abc import Sequence

import numpy as np

from compartmodel.analysis.periodic.attractors import Ending, blank_ending, periodic_endings
from compartmodel.analysis.periodic.period import periods_of
from compartmodel.analysis.plan import (
    Array,
    Mask,
    Places,
    batches,
    fastest_rates,
    gathered,
    motion_of,
    plan_of,
)
from compartmodel.analysis.r0.reproduction import r0_values, rt_values
from compartmodel.analysis.reliability import (
    CLEARLY_NEGATIVE,
    INVADING_RT,
    accurate,
    adaptive,
    lost_infection,
)
from compartmodel.analysis.time_scales import moments, on_steps
from compartmodel.loading.blueprint import Blueprint
from compartmodel.runs.trajectories import Solver, trajectories

# Spans are counted in the time that the fastest compartment takes to turn over.
FIRST_SPAN = 64
LONGEST_SPAN = 2**20
LONGEST_RECURRING_SPAN = 2**12
SPAN_GROWTH = 4
# Where a run is looked at, as shares of its horizon. They are uneven, so that no cycle hides between them.
PROBES = np.array([0.0, 0.004, 0.015, 0.06, 0.13, 0.27, 0.5, 0.571, 0.618, 0.707, 0.809, 0.883, 1.0])
LATE = PROBES >= 0.5
SETTLED_IN_TOLERANCES = 20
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


def horizons(
    blueprint: Blueprint, values: Array, pace: Array, solver: Solver, groups: Sequence[Places] = ()
) -> Ending:
    """For each run, a time after every switch by which it has come to rest or to a cycle, if it ever does."""
    ending, periods = (
        blank_ending(len(values), len(blueprint.outline.compartments), len(groups)),
        periods_of(blueprint, values),
    )
    if (rows := np.flatnonzero(periods.periodic)).size:
        part = periodic_endings(blueprint, values[rows], periods.of(rows), pace[rows], solver, groups)
        for name, column in vars(part).items():
            getattr(ending, name)[rows] = column
    if (rows := np.flatnonzero(~periods.periodic)).size:
        found = _to_rest(blueprint, values[rows], pace[rows], solver)
        ending.time[rows], ending.settled[rows], ending.final[rows] = found
    return ending


def _to_rest(blueprint: Blueprint, values: Array, pace: Array, solver: Solver) -> tuple[Array, Mask, Array]:
    """The time, whether the run is at rest by then, and the state at rest."""
    motion = motion_of(blueprint)
    longest = (LONGEST_RECURRING_SPAN if motion.recurs else LONGEST_SPAN) / pace
    last_change = moments(blueprint, values)
    last_change = np.where(last_change < LONGEST_SPAN / pace[:, None], last_change, 0.0).max(axis=1)
    time = np.exp2(np.ceil(np.log2(FIRST_SPAN / pace + 2 * last_change)))
    settled, hopeless = np.zeros((2, len(values)), dtype=bool)
    seen = np.empty((len(values), len(PROBES), len(motion.counters)))
    rows, trial, first = np.arange(len(values)), time.copy(), True
    while rows.size:
        run = trajectories(blueprint, values[rows], on_steps(trial[rows, None] * PROBES, solver), solver)
        at_rest = _at_rest(blueprint, run.states, SETTLED_IN_TOLERANCES * solver.rtol)
        sound = accurate(run) & ~lost_infection(run)
        kept = sound | first
        time[rows[kept]], seen[rows[kept]] = trial[rows[kept]], run.states[kept]
        settled[rows] = at_rest & (sound | (first & ~run.failed & ~lost_infection(run)))
        hopeless[rows] = (run.outcome.deficit > CLEARLY_NEGATIVE) & kept | (run.failed & first)
        onward = (sound | (first & ~run.failed)) & ~settled[rows] & ~hopeless[rows]
        # Cycles are followed only for as long as a fixed step can afford them.
        swing = np.where(trial[rows] * pace[rows] < LONGEST_RECURRING_SPAN, WIDE_SWING, SLIGHT_SWING)
        cycling = adaptive(run)[onward] & _swinging(run.states[onward], swing[onward, None, None])
        onward[onward] = motion.recurs | ~cycling
        if not motion.varies and (late := onward & adaptive(run)).any():
            onward[late] = ~_between_waves(blueprint, run.values[late], run.states[late])
        rows, first = rows[onward & (trial[rows] < longest[rows])], False
        trial[rows] *= SPAN_GROWTH
    final = np.where(settled[:, None], _last_state(blueprint, seen), np.nan)
    rows = np.flatnonzero(~settled & ~hopeless)
    rows = rows[~_swinging(seen[rows])] if motion.recurs else rows
    if solver.given_step is None and final.shape[1] <= MOST_STATES_FOR_A_LIMIT:
        for part in batches(len(rows), len(PROBES) * len(motion.links.sources) * final.shape[1]):
            chosen = rows[part]
            final[chosen] = _limits(blueprint, values[chosen], seen[chosen], time[chosen], solver)
    return time, settled, final


def _swinging(states: Array, least: float | Array = WIDE_SWING) -> Mask:
    """Whether a run still goes up and down."""
    with np.errstate(all="ignore"):
        changes = np.diff(states[:, LATE], axis=1)
        signs = np.sign(changes) * (np.abs(changes) > least * np.abs(states).max(axis=1, keepdims=True))
    return np.asarray(((signs[:, 1:] * signs[:, :-1] < 0).sum(axis=1) >= 2).any(axis=1))


def _between_waves(blueprint: Blueprint, values: Array, states: Array) -> Mask:
    """Whether an outbreak is long over, and the next must wait for the susceptibles to be replaced."""
    if (plan := plan_of(blueprint)) is None:
        return np.zeros(len(values), dtype=bool)
    infected, susceptible = (states[:, :, places].sum(axis=2) for places in (plan.infected, plan.susceptible))
    waiting = (infected[:, -1] < LONG_OVER * infected.max(axis=1)) & (susceptible[:, -1] > susceptible[:, -2])
    return np.asarray(waiting & (r0_values(blueprint, values) > 1))


def _at_rest(blueprint: Blueprint, states: Array, tolerance: float) -> Mask:
    counters = motion_of(blueprint).counters
    states = states[:, :, ~counters | counters.all()]
    late = states[:, -LATE.sum() :]
    still = late.max(axis=1) - late.min(axis=1) <= tolerance * np.abs(states).max(axis=1)
    # However few they are, cases that multiply will make another wave.
    growing = late[:, -1] > np.abs(late[:, -2]) * (1 + STILL_GROWING) + np.finfo(float).tiny
    return np.asarray((still & ~growing).all(axis=1))


def _last_state(blueprint: Blueprint, states: Array) -> Array:
    """Of runs at rest. A count that runs on has no last value."""
    last = states[:, -1]
    counting = motion_of(blueprint).counters & (np.abs(last - states[:, -2]) > STILL_COUNTING * np.abs(last))
    return np.where(counting, np.nan, last)


def _limits(blueprint: Blueprint, values: Array, seen: Array, reached: Array, solver: Solver) -> Array:
    """Where runs come to rest after many slow waves, as when births refill the susceptibles over decades.

    A long fixed step gets the waves only roughly, but it has the model's own equilibria, and it keeps the
    infection through the troughs. The state counts only if half that step ends in the same place.
    """
    links, (runs, probes, size) = motion_of(blueprint).links, seen.shape
    places, final = np.arange(size), np.full((runs, size), np.nan)
    with np.errstate(all="ignore"):
        slopes = links.rates.jacobian(values.repeat(probes, axis=0), seen.reshape(-1, size))
        fastest = fastest_rates(links.net(slopes, places)).reshape(runs, probes).max(axis=1)
        leaving = np.abs(gathered(slopes, links.sources, places).diagonal(axis1=1, axis2=2))
        leaving = np.median(leaving.reshape(runs, probes, size), axis=1)
        span = SLOW_TURNOVERS / np.where(leaving > 0, leaving, np.inf).min(axis=1)
        steps = np.exp2(np.floor(np.log2(STEP_IN_TURNOVERS / fastest)))
        span = np.minimum(span, steps * MOST_STEPS_TIMES_STATES / size)
    worthwhile = np.isfinite(steps) & (span > reached)
    for step in np.unique(steps[worthwhile]).tolist():
        rows = np.flatnonzero(worthwhile & (steps == step))
        times = span[rows, None] * np.append(0.0, PROBES[LATE])
        run = trajectories(blueprint, values[rows], times, Solver("rk4", step, threads=solver.threads))
        invaded = rt_values(blueprint, values[rows], run.states[:, -1:], times[:, -1:])[:, 0] > INVADING_RT
        found = _at_rest(blueprint, run.states, LIMIT_TOLERANCE) & ~invaded & ~run.failed
        found &= run.outcome.error <= LIMIT_TOLERANCE
        final[rows[found]] = _last_state(blueprint, run.states)[found]
    return final
