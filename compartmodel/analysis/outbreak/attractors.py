"""The attractors of periodic runs: a steady state, a cycle of one or several periods, or none that is found.

Each run is sampled once a period. In this stroboscopic (Poincaré) map a cycle is a few points that repeat.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from compartmodel.analysis.batched import PerRun, batches, batches_by_count, power_of_two
from compartmodel.analysis.outbreak.reliability import CLEARLY_NEGATIVE, FADED, accurate, lost_infection
from compartmodel.analysis.outbreak.sampling import around_events, long_run_solver, on_steps, turnover_rates
from compartmodel.analysis.periodic.period import Periods, forcing_of
from compartmodel.analysis.periodic.threshold import extremes, periodic_thresholds
from compartmodel.analysis.structure.cached import network_of
from compartmodel.analysis.structure.groups import infected_places
from compartmodel.core.arrays import Flags, Floats, Ints
from compartmodel.loading.blueprint import Blueprint
from compartmodel.runs.trajectories import Trajectories, trajectories
from compartmodel.solvers.ode.options import Solver

LONGEST_CYCLE = 8  # in periods
FEWEST_PERIODS, FIRST_PERIODS, MOST_PERIODS = 2, 4 * LONGEST_CYCLE, 2**15
GROWTH = 4
# Counted in the time that the fastest compartment takes to turn over:
FIRST_SPAN = 64
PEAK_SPAN = 2**12  # peaks and crossings are sought that far
LONGEST_SPAN = 2**16  # a cycle is sought that far, in a model of up to SMALL_MODEL compartments
SMALL_MODEL = 16
AFTER_EVENTS = 1e-9  # of a period
OVERLAP = 1.01  # of the cycle that is measured, so that both sides of an event at its end are seen
FINEST_TOLERANCE = 1e-6  # a cycle attracts, so the errors made on the way to it fade
REPEATS_IN_TOLERANCES = 10
SAME_ATTRACTOR = 1e-3  # an error too large for peaks, with which a run still finds its cycle
NEGLIGIBLE, VANISHED = 1e-9, 1e-100  # of the most that were infected
POINTS_PER_TURNOVER, FEWEST_POINTS, MOST_POINTS = 32, 2**10, 2**14  # of a cycle, for its range


@dataclass(frozen=True)
class Attractors(PerRun):
    """The long-run behaviour of each run. Ranges have a column for each compartment, then each group."""

    horizon: Floats  # up to which peaks and crossings are to be sought
    converged: Flags  # whether the run is steady or on its cycle by then
    final: Floats  # (runs, compartments): the steady state, even if it comes later; NaN where there is none
    # The rest is NaN for a run that is not periodic.
    searched: Floats  # how far the run was integrated in search of a cycle
    cycle: Floats  # its period; NaN also for a run that reaches a steady state, or never settles
    low: Floats  # in the end, or else over the last periods that were searched; NaN for a count that runs on
    high: Floats

    @property
    def known(self) -> Flags:
        """Whether the run is known to reach a steady state or a cycle."""
        return np.asarray(np.isfinite(self.cycle) | np.isfinite(self.final).any(axis=1))


def blank_attractors(runs: int, compartments: int, groups: int) -> Attractors:
    time, searched, cycle = np.full((3, runs), np.nan)
    low, high = np.full((2, runs, compartments + groups), np.nan)
    final = np.full((runs, compartments), np.nan)
    return Attractors(time, np.zeros(runs, dtype=bool), final, searched, cycle, low, high)


@dataclass(frozen=True)
class _Search:
    blueprint: Blueprint
    values: Floats
    periods: Periods
    turnover: Floats
    solver: Solver
    groups: Sequence[Ints]
    attractors: Attractors  # filled in as the runs get longer

    def run(self, rows: Ints, times: Floats) -> Trajectories:
        solver = long_run_solver(self.blueprint, self.values[rows], times[:, -1], self.solver)
        return trajectories(self.blueprint, self.values[rows], on_steps(times, solver), solver)

    @property
    def tolerance(self) -> float:
        return REPEATS_IN_TOLERANCES * self.solver.rtol

    @property
    def live(self) -> Flags:
        forcing = forcing_of(self.blueprint)
        return ~network_of(self.blueprint).counters if forcing is None else forcing.live

    @property
    def infected(self) -> Flags:
        return np.isin(np.arange(len(self.live)), infected_places(self.blueprint))


def forced_run_solver(blueprint: Blueprint, row: Floats, period: float | None) -> Solver:
    """Many seasons magnify errors, so the run is held to the tolerance at which its horizon was chosen."""
    end = np.array([FIRST_PERIODS * period]) if period else PEAK_SPAN / turnover_rates(blueprint, row)
    return long_run_solver(blueprint, row, end, Solver(rtol=FINEST_TOLERANCE))


def periodic_attractors(
    blueprint: Blueprint,
    values: Floats,
    periods: Periods,
    turnover: Floats,
    solver: Solver,
    groups: Sequence[Ints],
) -> Attractors:
    """The runs must all be periodic. Each is integrated for ever more periods, until it repeats."""
    size = len(blueprint.outline.compartments)
    solver = replace(solver, rtol=max(solver.rtol, FINEST_TOLERANCE))
    attractors = blank_attractors(len(values), size, len(groups))
    search = _Search(blueprint, values, periods, turnover, solver, groups, attractors)
    turnovers = periods.period * turnover
    span = max(PEAK_SPAN, LONGEST_SPAN * min(1, SMALL_MODEL / size) if solver.given_step is None else 0)
    counts = power_of_two(np.clip(FIRST_SPAN / turnovers, FIRST_PERIODS, MOST_PERIODS)).astype(np.intp)
    most = np.clip(power_of_two(span / turnovers), counts, MOST_PERIODS).astype(np.intp)
    pending = np.ones(len(values), dtype=bool)
    while pending.any():
        count = int(counts[pending].max())
        alike = np.flatnonzero(pending & (counts == count))
        for rows in (alike[part] for part in batches(len(alike), count * size)):
            untried = np.isnan(search.attractors.horizon[rows])
            reliable, done = _record_periods(search, rows, count)
            # A chaotic run soon loses its digits, so one that is unreliable at first is cut short.
            shorter = untried & ~reliable & ~done & (count > FEWEST_PERIODS)
            search.attractors.horizon[rows[shorter]] = np.nan
            counts[rows] = np.where(shorter, count // 2, np.minimum(count * GROWTH, most[rows]))
            most[rows[shorter]] = count // 2
            pending[rows] = shorter | (reliable & ~done & (counts[rows] > count))
    _record_ranges(search, np.flatnonzero(np.isnan(search.attractors.high).all(axis=1)))
    return search.attractors


def _record_periods(search: _Search, rows: Ints, count: int) -> tuple[Flags, Flags]:
    """Record what `count` periods show. Returns whether each run is reliable that far, and is finished."""
    attractors, period, onset = search.attractors, search.periods.period[rows], search.periods.onset[rows]
    times = onset[:, None] + period[:, None] * np.arange(count + 1)
    strobes = np.column_stack([np.zeros(len(rows)), times + AFTER_EVENTS * period[:, None]])
    run = search.run(rows, strobes)
    states, largest = run.states[:, 1:], np.abs(run.states).max(axis=1, keepdims=True)
    # What is left of an infection that has faded beyond the integrator's reach is noise.
    states = np.where(np.abs(states) < FADED, 0.0, states)
    cases = np.abs(run.states[:, :, search.infected]).sum(axis=2)
    shares = cases[:, 1:] / np.maximum(cases.max(axis=1, keepdims=True), FADED)
    gone = shares <= NEGLIGIBLE
    falls = (shares[:, -1] <= shares[:, count // 2]) | (shares.min(axis=1) < VANISHED)
    died, returns = _extinction(search, rows, run, gone[:, -1] & falls & accurate(run))
    lost = returns & (cases[:, 1:].min(axis=1) < FADED)
    close = accurate(run) | ((run.outcome.error <= SAME_ATTRACTOR) & ~run.failed)
    reliable = died | (close & ~lost & ~lost_infection(run))

    # However few they are, cases that multiply will make another wave: they are judged by their own size.
    fading = search.infected & (states[:, -1] <= NEGLIGIBLE * largest[:, 0]) & ~returns[:, None]
    fading &= states[:, -1] <= states[:, count // 2]
    own = np.abs(states[:, count // 2 :]).max(axis=1, keepdims=True)
    margins = search.tolerance * np.where(search.infected & ~fading[:, None], own, largest)
    multiple, repeating = _repetition(states, margins, search.live)
    cycles = reliable & ~died & (multiple > 0) & repeating[:, count // 2 :, search.live].all(axis=(1, 2))
    ended = np.where(died[:, None], gone, repeating[:, :, search.live].all(axis=2))
    arrival = onset + period * (np.logical_or.accumulate(~ended[:, ::-1], axis=1).sum(axis=1) + multiple + 1)

    overshoot = cases.max(axis=1) > (1 + search.tolerance) * cases[:, count // 2 :].max(axis=1)
    top = np.where(overshoot, np.ceil(strobes[np.arange(len(rows)), cases.argmax(axis=1)] / period) + 2, 0.0)
    usual = np.maximum(FIRST_PERIODS, PEAK_SPAN // (period * search.turnover[rows]))
    enough = np.maximum(onset + period * usual, top * period)
    untried = np.isnan(attractors.horizon[rows])
    kept = (reliable & accurate(run)) | untried
    attractors.horizon[rows[kept]] = np.minimum(np.where(died | cycles, arrival, times[:, -1]), enough)[kept]
    attractors.searched[rows[reliable | untried]] = times[reliable | untried, -1]
    attractors.converged[rows] = (died | cycles) & (arrival <= attractors.horizon[rows])
    attractors.cycle[rows[cycles]] = (multiple * period)[cycles]
    # Until the cycle is measured, `final` tells a count that runs on from what is known to repeat or vanish.
    last = np.where(repeating[:, -1 - max(1, count // 4)], np.where(fading, 0.0, states[:, -1]), np.nan)
    attractors.final[rows[cycles]] = last[cycles]
    _classify(search, rows[died], last[died])
    return reliable, died | cycles | run.failed | (run.outcome.deficit > CLEARLY_NEGATIVE)


def _extinction(search: _Search, rows: Ints, run: Trajectories, faded: Flags) -> tuple[Flags, Flags]:
    """Which of the runs whose infection has `faded` have lost it for good, and in which it will come back.

    The disease-free cycle ahead is solved for, as births may take centuries to get there.
    Its range is recorded.
    """
    died, returns, infected = faded.copy(), faded.copy(), search.infected
    if faded.any():
        ahead = periodic_thresholds(search.blueprint, run.values[faded], run.states[faded, -1], search.groups)
        cases = run.states[faded][:, :, infected]
        culled = (network_of(search.blueprint).impulses[:, infected] != 0).any() & ~cases[:, -1].any(axis=1)
        culled &= ~((cases != 0) & (np.abs(cases) < FADED)).any(axis=(1, 2))
        absent = culled | ~cases.any(axis=(1, 2))
        returns[faded] = (ahead.growth_rate > 0) & ~absent
        died[faded] = ((ahead.growth_rate < 0) | absent) & (ahead.population_growth == 0)
        search.attractors.low[rows[died]] = ahead.low[died[faded]]
        search.attractors.high[rows[died]] = ahead.high[died[faded]]
    return died, returns


def _repetition(states: Floats, margins: Floats, live: Flags) -> tuple[Ints, Flags]:
    """The fewest periods after which each run's end repeats, or 0; and which samples lie on that cycle."""
    count = states.shape[1]
    multiple = np.zeros(len(states), dtype=np.intp)
    for lag in range(min(LONGEST_CYCLE, count // 4), 0, -1):
        gaps = np.abs(states[:, -lag:] - states[:, -2 * lag : -lag])
        multiple[(gaps <= margins)[:, :, live].all(axis=(1, 2))] = lag
    twins = count - 1 - np.arange(count)[::-1] % np.maximum(multiple, 1)[:, None]
    return multiple, np.abs(states - np.take_along_axis(states, twins[..., None], axis=1)) <= margins


def _classify(search: _Search, rows: Ints, last: Floats) -> None:
    """From their ranges, tell the runs with a steady state from those that cycle. Counters get `last`."""
    attractors, size = search.attractors, len(search.live)
    for bound in (attractors.low, attractors.high):
        own = np.where(np.isnan(bound[rows, :size]), last, bound[rows, :size])
        bound[rows] = np.where(np.isnan(bound[rows]), extremes(own[:, None], search.groups)[0], bound[rows])
    low, high = attractors.low[rows, :size], attractors.high[rows, :size]
    least = NEGLIGIBLE * np.fmax.reduce(np.abs(high), axis=1, keepdims=True) * ~search.infected
    still = high - low <= search.tolerance * np.maximum(np.abs(high), least)
    steady = np.asarray(still[:, search.live].all(axis=1))
    attractors.final[rows] = np.where(still & steady[:, None], (low + high) / 2, np.nan)
    cycle = np.fmax(attractors.cycle[rows], search.periods.period[rows])
    attractors.cycle[rows] = np.where(steady, np.nan, cycle)


def _record_ranges(search: _Search, rows: Ints) -> None:
    """The range of each run over its cycle, or over the last periods searched."""
    attractors, size = search.attractors, len(search.live)
    end, infected = attractors.searched[rows], search.infected
    recent = np.minimum(LONGEST_CYCLE * search.periods.period[rows], end / 2)
    length = np.where(attractors.known[rows], attractors.cycle[rows], recent)
    points = np.clip(POINTS_PER_TURNOVER * length * search.turnover[rows], FEWEST_POINTS, MOST_POINTS)
    for count, k in batches_by_count(power_of_two(points).astype(np.intp), lambda count: count * size):
        chosen, known, last = rows[k], attractors.known[rows[k]], attractors.final[rows[k]]
        even = np.linspace(end[k] - OVERLAP * length[k], end[k], count + 1).T
        states = search.run(chosen, around_events(search.blueprint, search.values[chosen], even)).states
        noise = NEGLIGIBLE * np.abs(states).max(axis=(1, 2), keepdims=True)
        states[:, :, infected] *= (last[:, None, infected] != 0) | (states[:, :, infected] > noise)
        states[np.broadcast_to((np.isnan(last) & known[:, None])[:, None], states.shape)] = np.nan
        attractors.low[chosen], attractors.high[chosen] = extremes(states, search.groups)
        _classify(search, chosen[known], last[known])
