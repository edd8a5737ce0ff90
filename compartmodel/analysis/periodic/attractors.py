"""Where periodic runs end up: at rest, on a cycle of one or several periods, or never settling.

Each run is looked at once a period (its stroboscopic map), where a cycle is a few points that repeat.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from compartmodel.analysis.periodic.forcing import forcing_of
from compartmodel.analysis.periodic.period import Periods
from compartmodel.analysis.periodic.threshold import extremes, periodic_thresholds
from compartmodel.analysis.plan import Array, Mask, Places, batches, motion_of, plan_of
from compartmodel.analysis.reliability import CLEARLY_NEGATIVE, FADED, accurate, lost_infection
from compartmodel.analysis.time_scales import around_events, long_run_solver, on_steps
from compartmodel.loading.blueprint import Blueprint
from compartmodel.runs.trajectories import Solver, Trajectories, trajectories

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
class Ending:
    """An entry for each run. Ranges have a column for each compartment and then for each group."""

    time: Array  # up to which peaks and crossings are to be sought
    settled: Mask  # whether the run is at rest or on its cycle by then
    final: Array  # (runs, compartments): the state at rest, even if it comes later; NaN where there is none
    # The rest is NaN for a run that is not periodic.
    searched: Array  # how far the run was followed in search of a cycle
    cycle: Array  # its period; NaN also for a run that comes to rest, or never settles
    low: Array  # in the end, or else over the last periods that were searched; NaN for a count that runs on
    high: Array

    @property
    def known(self) -> Mask:
        """Whether the run is known to come to rest or to a cycle."""
        return np.asarray(np.isfinite(self.cycle) | np.isfinite(self.final).any(axis=1))


def blank_ending(runs: int, compartments: int, groups: int) -> Ending:
    time, searched, cycle = np.full((3, runs), np.nan)
    low, high = np.full((2, runs, compartments + groups), np.nan)
    final = np.full((runs, compartments), np.nan)
    return Ending(time, np.zeros(runs, dtype=bool), final, searched, cycle, low, high)


@dataclass(frozen=True)
class _Search:
    blueprint: Blueprint
    values: Array
    periods: Periods
    pace: Array
    solver: Solver
    groups: Sequence[Places]
    ending: Ending  # filled in as the runs get longer

    def run(self, rows: Places, times: Array) -> Trajectories:
        solver = long_run_solver(self.blueprint, self.values[rows], times[:, -1], self.solver)
        return trajectories(self.blueprint, self.values[rows], on_steps(times, solver), solver)

    @property
    def tolerance(self) -> float:
        return REPEATS_IN_TOLERANCES * self.solver.rtol

    @property
    def live(self) -> Mask:
        forcing = forcing_of(self.blueprint)
        return ~motion_of(self.blueprint).counters if forcing is None else forcing.live

    @property
    def infected(self) -> Mask:
        plan = plan_of(self.blueprint)
        return np.isin(np.arange(len(self.live)), [] if plan is None else plan.infected)


def periodic_endings(
    blueprint: Blueprint,
    values: Array,
    periods: Periods,
    pace: Array,
    solver: Solver,
    groups: Sequence[Places],
) -> Ending:
    """Of runs that are all periodic."""
    size = len(blueprint.outline.compartments)
    solver = replace(solver, rtol=max(solver.rtol, FINEST_TOLERANCE))
    search = _Search(
        blueprint, values, periods, pace, solver, groups, blank_ending(len(values), size, len(groups))
    )
    turnovers = periods.period * pace
    span = (
        max(PEAK_SPAN, LONGEST_SPAN * min(1, SMALL_MODEL / size)) if solver.given_step is None else PEAK_SPAN
    )
    counts = np.exp2(np.ceil(np.log2(np.clip(FIRST_SPAN / turnovers, FIRST_PERIODS, MOST_PERIODS)))).astype(
        np.intp
    )
    most = np.clip(np.exp2(np.ceil(np.log2(span / turnovers))), counts, MOST_PERIODS).astype(np.intp)
    pending = np.ones(len(values), dtype=bool)
    while pending.any():
        count = int(counts[pending].max())
        alike = np.flatnonzero(pending & (counts == count))
        for rows in (alike[part] for part in batches(len(alike), count * size)):
            untried = np.isnan(search.ending.time[rows])
            sound, done = _look(search, rows, count)
            # A chaotic run soon loses its digits, so one that cannot be trusted at first is cut short.
            shorter = untried & ~sound & ~done & (count > FEWEST_PERIODS)
            search.ending.time[rows[shorter]] = np.nan
            counts[rows] = np.where(shorter, count // 2, np.minimum(count * GROWTH, most[rows]))
            most[rows[shorter]] = count // 2
            pending[rows] = shorter | (sound & ~done & (counts[rows] > count))
    _measure(search, np.flatnonzero(np.isnan(search.ending.high).all(axis=1)))
    return search.ending


def _look(search: _Search, rows: Places, count: int) -> tuple[Mask, Mask]:
    """Record what `count` periods show. Whether each run is trusted that far, and whether it is done."""
    ending, period, onset = search.ending, search.periods.period[rows], search.periods.onset[rows]
    times = onset[:, None] + period[:, None] * np.arange(count + 1)
    looks = np.column_stack([np.zeros(len(rows)), times + AFTER_EVENTS * period[:, None]])
    run = search.run(rows, looks)
    states, largest = run.states[:, 1:], np.abs(run.states).max(axis=1, keepdims=True)
    # What is left of an infection that has faded beyond the integrator's reach is noise.
    states = np.where(np.abs(states) < FADED, 0.0, states)
    cases = np.abs(run.states[:, :, search.infected]).sum(axis=2)
    shares = cases[:, 1:] / np.maximum(cases.max(axis=1, keepdims=True), FADED)
    gone, falls = (
        shares <= NEGLIGIBLE,
        (shares[:, -1] <= shares[:, count // 2]) | (shares.min(axis=1) < VANISHED),
    )
    died, returns = _fates(search, rows, run, gone[:, -1] & falls & accurate(run))
    lost = returns & (cases[:, 1:].min(axis=1) < FADED)
    close = accurate(run) | ((run.outcome.error <= SAME_ATTRACTOR) & ~run.failed)
    sound = died | (close & ~lost & ~lost_infection(run))

    # However few they are, cases that multiply will make another wave: they are judged by their own size.
    fading = search.infected & (states[:, -1] <= NEGLIGIBLE * largest[:, 0]) & ~returns[:, None]
    fading &= states[:, -1] <= states[:, count // 2]
    own = np.abs(states[:, count // 2 :]).max(axis=1, keepdims=True)
    margins = search.tolerance * np.where(search.infected & ~fading[:, None], own, largest)
    multiple, repeating = _repetition(states, margins, search.live)
    cycles = sound & ~died & (multiple > 0) & repeating[:, count // 2 :, search.live].all(axis=(1, 2))
    ended = np.where(died[:, None], gone, repeating[:, :, search.live].all(axis=2))
    arrival = onset + period * (np.logical_or.accumulate(~ended[:, ::-1], axis=1).sum(axis=1) + multiple + 1)

    overshoot = cases.max(axis=1) > (1 + search.tolerance) * cases[:, count // 2 :].max(axis=1)
    top = np.where(overshoot, np.ceil(looks[np.arange(len(rows)), cases.argmax(axis=1)] / period) + 2, 0.0)
    enough = np.maximum(
        onset + period * np.maximum(FIRST_PERIODS, PEAK_SPAN // (period * search.pace[rows])), top * period
    )
    untried = np.isnan(ending.time[rows])
    kept = (sound & accurate(run)) | untried
    ending.time[rows[kept]] = np.minimum(np.where(died | cycles, arrival, times[:, -1]), enough)[kept]
    ending.searched[rows[sound | untried]] = times[sound | untried, -1]
    ending.settled[rows] = (died | cycles) & (arrival <= ending.time[rows])
    ending.cycle[rows[cycles]] = (multiple * period)[cycles]
    # Until the cycle is measured, `final` tells a count that runs on from what is known to repeat or vanish.
    last = np.where(repeating[:, -1 - max(1, count // 4)], np.where(fading, 0.0, states[:, -1]), np.nan)
    ending.final[rows[cycles]] = last[cycles]
    _close(search, rows[died], last[died])
    return sound, died | cycles | run.failed | (run.outcome.deficit > CLEARLY_NEGATIVE)


def _fates(search: _Search, rows: Places, run: Trajectories, faded: Mask) -> tuple[Mask, Mask]:
    """Of runs whose infection has faded: whether that is for good, or it will come back.

    The disease-free cycle ahead is solved for, as births may take centuries to get there.
    Its range is recorded.
    """
    died, returns, infected = faded.copy(), faded.copy(), search.infected
    if faded.any():
        ahead = periodic_thresholds(search.blueprint, run.values[faded], run.states[faded, -1], search.groups)
        cases = run.states[faded][:, :, infected]
        culled = (motion_of(search.blueprint).jumps[:, infected] != 0).any() & ~cases[:, -1].any(axis=1)
        culled &= ~((cases != 0) & (np.abs(cases) < FADED)).any(axis=(1, 2))
        absent = culled | ~cases.any(axis=(1, 2))
        returns[faded] = (ahead.growth_rate > 0) & ~absent
        died[faded] = ((ahead.growth_rate < 0) | absent) & (ahead.population_growth == 0)
        search.ending.low[rows[died]], search.ending.high[rows[died]] = (
            ahead.low[died[faded]],
            ahead.high[died[faded]],
        )
    return died, returns


def _repetition(states: Array, margins: Array, live: Mask) -> tuple[Places, Mask]:
    """After how few periods each run repeats at its end, or 0; and which states are those of that end."""
    count = states.shape[1]
    multiple = np.zeros(len(states), dtype=np.intp)
    for lag in range(min(LONGEST_CYCLE, count // 4), 0, -1):
        gaps = np.abs(states[:, -lag:] - states[:, -2 * lag : -lag])
        multiple[(gaps <= margins)[:, :, live].all(axis=(1, 2))] = lag
    twins = count - 1 - np.arange(count)[::-1] % np.maximum(multiple, 1)[:, None]
    return multiple, np.abs(states - np.take_along_axis(states, twins[..., None], axis=1)) <= margins


def _close(search: _Search, rows: Places, last: Array) -> None:
    """Given their ranges, tell the runs that come to rest from those that cycle. Counters get `last`."""
    ending, size = search.ending, len(search.live)
    for bound in (ending.low, ending.high):
        own = np.where(np.isnan(bound[rows, :size]), last, bound[rows, :size])
        bound[rows] = np.where(np.isnan(bound[rows]), extremes(own[:, None], search.groups)[0], bound[rows])
    low, high = ending.low[rows, :size], ending.high[rows, :size]
    sizes = np.maximum(
        np.abs(high), NEGLIGIBLE * np.fmax.reduce(np.abs(high), axis=1, keepdims=True) * ~search.infected
    )
    still = high - low <= search.tolerance * sizes
    at_rest = np.asarray(still[:, search.live].all(axis=1))
    ending.final[rows] = np.where(still & at_rest[:, None], (low + high) / 2, np.nan)
    ending.cycle[rows] = np.where(at_rest, np.nan, np.fmax(ending.cycle[rows], search.periods.period[rows]))


def _measure(search: _Search, rows: Places) -> None:
    """The range of each run over its cycle, or over the last periods searched."""
    ending, size = search.ending, len(search.live)
    end = ending.searched[rows]
    length = np.where(
        ending.known[rows],
        ending.cycle[rows],
        np.minimum(LONGEST_CYCLE * search.periods.period[rows], end / 2),
    )
    counts = np.exp2(
        np.ceil(
            np.log2(np.clip(POINTS_PER_TURNOVER * length * search.pace[rows], FEWEST_POINTS, MOST_POINTS))
        )
    )
    for count in np.unique(counts).astype(int).tolist():
        alike = np.flatnonzero(counts == count)
        for k in (alike[part] for part in batches(len(alike), count * size)):
            chosen, known = rows[k], ending.known[rows[k]]
            values, last = search.values[chosen], ending.final[chosen]
            times = around_events(
                search.blueprint, values, np.linspace(end[k] - OVERLAP * length[k], end[k], count + 1).T
            )
            states = search.run(chosen, times).states
            states[:, :, search.infected] *= (last[:, None, search.infected] != 0) | (
                states[:, :, search.infected] > NEGLIGIBLE * np.abs(states).max(axis=(1, 2), keepdims=True)
            )
            states[np.broadcast_to((np.isnan(last) & known[:, None])[:, None], states.shape)] = np.nan
            ending.low[chosen], ending.high[chosen] = extremes(states, search.groups)
            _close(search, chosen[known], last[known])
