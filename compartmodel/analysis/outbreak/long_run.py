"""Integrating runs to their peaks and their final states, and the diagnostics of doing so."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from compartmodel.analysis.batched import batches_by_count
from compartmodel.analysis.outbreak.attractors import Attractors, blank_attractors
from compartmodel.analysis.outbreak.final_state import find_attractors
from compartmodel.analysis.outbreak.peaks import highest_samples, locate_peaks
from compartmodel.analysis.outbreak.reliability import lost_infection
from compartmodel.analysis.outbreak.sampling import (
    around_events,
    dense_times,
    euler_step,
    on_steps,
    point_counts,
    sample_times,
    sampling_rates,
    turnover_rates,
)
from compartmodel.analysis.periodic.period import periods_of
from compartmodel.core.arrays import Flags, Floats, Ints
from compartmodel.core.errors import OptionError
from compartmodel.loading.blueprint import Blueprint
from compartmodel.runs.diagnostics import BY_NUMBER, Describe, RunChecks, tell_input_ranges, tell_runs
from compartmodel.runs.trajectories import Trajectories, trajectories
from compartmodel.solvers.ode.options import Solver

NEGLIGIBLE = 1e-12  # of the largest compartment: what is left of one that empties
SAME_HEIGHT = 1e-4  # a peak this close to the top of the cycle is one of its own
MOST_EULER_STEPS = 10**7


@dataclass(frozen=True)
class LongRun(Attractors):
    """Runs integrated to their `horizon`. If that was given as `until`, `final` is the state at that time."""

    peak: Floats  # (runs, groups of compartments)
    peak_time: Floats
    failed: Flags  # this and the next three are those of `RunChecks`
    error: Floats
    deficit: Floats
    lost: Flags
    problem: NDArray[np.object_]  # why a run failed; only the first failure of each batch is explained

    @property
    def levels_off(self) -> Flags:
        """Whether a peak at the horizon is the highest level that is ever approached."""
        return np.asarray(self.converged | (self.known & np.isfinite(self.searched)))


def integrate_long_run(
    blueprint: Blueprint,
    values: Floats,
    groups: list[Ints],
    until: float | None,
    solver: Solver,
    oversampling: int = 1,
) -> LongRun:
    """`oversampling` multiplies the number of samples among which peaks are first sought."""
    if until is not None and not 0 < until < np.inf:
        raise OptionError(f"'until' must be a positive time, not {until:g}.")
    runs, size = len(values), len(blueprint.outline.compartments)
    rate, step = sampling_rates(blueprint, values), euler_step(solver)
    if until is None:
        attractors = find_attractors(blueprint, values, turnover_rates(blueprint, values), solver, groups)
    else:
        attractors = blank_attractors(runs, size, len(groups))
        attractors.horizon[:] = until
    horizon = attractors.horizon
    if step is None:
        counts = oversampling * point_counts(blueprint, horizon, rate)
    else:
        counts = _euler_counts(horizon, step)

    peak, peak_time = np.full((2, runs, len(groups)), np.nan)
    last, problem = np.empty((runs, size)), np.full(runs, None)
    (failed, lost), (error, deficit) = np.zeros((2, runs), dtype=bool), np.empty((2, runs))
    for count, rows in batches_by_count(counts, lambda count: (count + 1) * size):
        if step is None:
            times = sample_times(horizon[rows], oversampling * rate[rows], count)
            times = around_events(blueprint, values[rows], times)
        else:
            times = np.minimum(np.arange(count + 1) * step, horizon[rows, None])
        run = trajectories(blueprint, values[rows], times, solver)
        last[rows], failed[rows] = run.states[:, -1], run.failed
        error[rows], deficit[rows] = run.outcome.error, run.outcome.deficit
        lost[rows] = until is not None and lost_infection(run)
        for first in np.flatnonzero(run.failed)[:1].tolist():
            problem[rows[first]] = run.problem(first)
        for k, places in enumerate(groups):
            peak_time[rows, k], peak[rows, k] = _peaks(run, places)
    final = attractors.final
    if until is None:
        # The closely sampled run is the more exact of the two, unless the other went further.
        closer = attractors.converged & np.isnan(attractors.searched)
        np.copyto(final, last, where=closer[:, None] & ~np.isnan(final))
        final[np.abs(final) < NEGLIGIBLE * np.fmax.reduce(np.abs(final), axis=1, keepdims=True)] = 0.0
        _with_repeating_peaks(attractors, periods_of(blueprint, values).period, peak, peak_time)
    else:
        final[:] = last
    checks = {"failed": failed, "error": error, "deficit": deficit, "lost": lost, "problem": problem}
    return LongRun(**vars(attractors), peak=peak, peak_time=peak_time, **checks)


def _peaks(run: Trajectories, places: Ints) -> tuple[Floats, Floats]:
    """The time and the height of the peak of these compartments' sum, in each run."""

    def sample(rows: Ints, times: Floats) -> Floats:
        states = trajectories(run.blueprint, run.values[rows], times, run.solver).states
        return np.asarray(states[:, :, places].sum(axis=2))

    curves = run.states[:, :, places].sum(axis=2)
    if euler_step(run.solver) is not None:
        return highest_samples(run.times, curves)
    return locate_peaks(sample, run.times, curves, run.solver.rtol)


def _with_repeating_peaks(attractors: Attractors, period: Floats, peak: Floats, peak_time: Floats) -> None:
    """A curve whose waves grow towards those of its cycle is highest at its end, like one that levels off."""
    top = attractors.high[:, attractors.final.shape[1] :]
    end = np.broadcast_to(attractors.horizon[:, None], peak.shape)
    repeats = attractors.known[:, None] & (top > 0) & (peak <= top * (1 + SAME_HEIGHT))
    last = repeats | (~attractors.known[:, None] & (peak_time > end - period[:, None]))
    peak[repeats], peak_time[last] = np.maximum(peak, top)[repeats], end[last]


def _euler_counts(horizon: Floats, step: float) -> Ints:
    counts = np.ceil(np.round(horizon / step, 9))
    if counts.max() > MOST_EULER_STEPS:
        raise OptionError(
            f"Reaching t = {horizon.max():g} takes more than {MOST_EULER_STEPS:,} Euler steps of {step:g}. "
            "Use a longer --step or an earlier --until."
        )
    return np.asarray(counts, dtype=np.intp)


def diagnose_long_run(
    blueprint: Blueprint, values: Floats, found: LongRun, solver: Solver, describe: Describe = BY_NUMBER
) -> None:
    def times(run: int) -> Floats:
        return on_steps(dense_times(blueprint, values[run : run + 1], found.horizon[run]), solver)

    checks = RunChecks(
        found.failed, found.error, found.deficit, found.lost, found.problem.item, times, "rows"
    )
    tell_runs(blueprint, values, solver, checks, describe)
    tell_input_ranges(blueprint, float(found.horizon.max()))
