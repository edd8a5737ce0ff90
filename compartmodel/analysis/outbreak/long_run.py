"""Following runs to their peaks and their ends, and the doubts that this raises."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from compartmodel.analysis.outbreak.horizon import horizons
from compartmodel.analysis.outbreak.peaks import highest_samples, locate_peaks
from compartmodel.analysis.periodic.attractors import Ending, blank_ending
from compartmodel.analysis.periodic.period import periods_of
from compartmodel.analysis.plan import Array, Mask, Places, batches
from compartmodel.analysis.reliability import lost_infection
from compartmodel.analysis.time_scales import (
    around_events,
    euler_step,
    on_steps,
    paces,
    point_counts,
    sample_times,
    sampling_paces,
    watch_times,
)
from compartmodel.core.diagnostics import warn
from compartmodel.core.errors import OptionError, SimulationError
from compartmodel.loading.blueprint import Blueprint
from compartmodel.runs import diagnostics
from compartmodel.runs.trajectories import Solver, trajectories

NEGLIGIBLE = 1e-12  # of the largest compartment: what is left of one that empties
SAME_HEIGHT = 1e-4  # a peak this close to the top of the cycle is one of its own
MOST_EULER_STEPS = 10**7
BY_NUMBER: diagnostics.Describe = "run {}".format
LOST = (
    "The infected fall to a vanishing fraction of their peak and should then multiply again, so the later "
    "waves cannot be trusted. Give an earlier --until, or add a small rate of importation."
)


@dataclass(frozen=True)
class Followed:
    """Of runs that were followed to `horizon`. Peaks have a column for each group of compartments."""

    peak: Array
    peak_time: Array
    final: Array  # at `until`, or else at rest; NaN where there is none
    horizon: Array
    settled: Mask  # at rest or on a cycle, by the horizon
    searched: Array  # this and the next three are those of an Ending
    cycle: Array
    low: Array
    high: Array
    failed: Mask
    lost: Mask  # whether the infection fell below what the integrator can follow, and should come back
    error: Array  # the estimated relative error
    negative: Mask  # whether an amount fell below 0
    problem: str | None  # what stopped the first run that failed

    @property
    def levels_off(self) -> Mask:
        """Whether a peak at the horizon is the highest level that is ever approached."""
        known = np.isfinite(self.cycle) | np.isfinite(self.final).any(axis=1)
        return np.asarray(self.settled | (known & np.isfinite(self.searched)))


def follow(
    blueprint: Blueprint,
    values: Array,
    groups: list[Places],
    until: float | None,
    solver: Solver,
    closeness: int = 1,
) -> Followed:
    """`closeness` multiplies the number of samples among which peaks are first sought."""
    if until is not None and not 0 < until < np.inf:
        raise OptionError(f"'until' must be a positive time, not {until:g}.")
    runs, size = len(values), len(blueprint.outline.compartments)
    pace, step = sampling_paces(blueprint, values), euler_step(solver)
    found = horizons(blueprint, values, paces(blueprint, values), solver, groups) if until is None else None
    horizon = np.full(runs, until, dtype=float) if found is None else found.time
    counts = (
        closeness * point_counts(blueprint, horizon, pace) if step is None else _euler_counts(horizon, step)
    )

    peak, peak_time = np.full((2, runs, len(groups)), np.nan)
    final, error, problem = np.empty((runs, size)), np.empty(runs), None
    failed, lost, negative, settled = np.zeros((4, runs), dtype=bool)
    for count in np.unique(counts).tolist():
        alike = np.flatnonzero(counts == count)
        for rows in (alike[part] for part in batches(len(alike), (count + 1) * size)):
            if step is None:
                times = sample_times(horizon[rows], closeness * pace[rows], count)
                times = around_events(blueprint, values[rows], times)
            else:
                times = np.minimum(np.arange(count + 1) * step, horizon[rows, None])
            run = trajectories(blueprint, values[rows], times, solver)
            final[rows], error[rows] = run.states[:, -1], run.outcome.error
            failed[rows], negative[rows] = run.failed, run.outcome.deficit > solver.rtol
            lost[rows] = found is None and lost_infection(run)
            if problem is None and run.failed.any():
                problem = run.problem(int(run.failed.argmax()))
            for k, places in enumerate(groups):
                curves = _total(run.states, places)
                sample = partial(_sample, blueprint, values[rows], places, solver)
                peak_time[rows, k], peak[rows, k] = (
                    locate_peaks(sample, times, curves, solver.rtol)
                    if step is None
                    else highest_samples(times, curves)
                )
    if found is not None:
        # The closely sampled run is the more exact of the two, unless the other was followed further.
        closer = found.settled & np.isnan(found.searched)
        final = np.where(closer[:, None] & ~np.isnan(found.final), final, found.final)
        final[np.abs(final) < NEGLIGIBLE * np.fmax.reduce(np.abs(final), axis=1, keepdims=True)] = 0.0
        settled = found.settled
        _with_repeating_peaks(found, periods_of(blueprint, values).period, peak, peak_time)
    end = found or blank_ending(runs, size, len(groups))
    cycles = end.searched, end.cycle, end.low, end.high
    return Followed(peak, peak_time, final, horizon, settled, *cycles, failed, lost, error, negative, problem)


def _with_repeating_peaks(ending: Ending, period: Array, peak: Array, peak_time: Array) -> None:
    """A curve whose waves grow towards those of its cycle is highest at its end, like one that levels off."""
    top, end = ending.high[:, ending.final.shape[1] :], np.broadcast_to(ending.time[:, None], peak.shape)
    repeats = ending.known[:, None] & (top > 0) & (peak <= top * (1 + SAME_HEIGHT))
    last = repeats | (~ending.known[:, None] & (peak_time > end - period[:, None]))
    peak[repeats], peak_time[last] = np.maximum(peak, top)[repeats], end[last]


def _euler_counts(horizon: Array, step: float) -> Places:
    counts = np.ceil(np.round(horizon / step, 9))
    if counts.max() > MOST_EULER_STEPS:
        raise OptionError(
            f"Reaching t = {horizon.max():g} takes more than {MOST_EULER_STEPS:,} Euler steps of {step:g}. "
            "Use a longer --step or an earlier --until."
        )
    return np.asarray(counts, dtype=np.intp)


def _sample(
    blueprint: Blueprint, values: Array, places: Places, solver: Solver, rows: Places, times: Array
) -> Array:
    return _total(trajectories(blueprint, values[rows], times, solver).states, places)


def _total(states: Array, places: Places) -> Array:
    return np.asarray(states[:, :, places].sum(axis=2))


def tell_doubts(
    blueprint: Blueprint,
    values: Array,
    followed: Followed,
    solver: Solver,
    describe: diagnostics.Describe = BY_NUMBER,
) -> None:
    """Warn of failures, missed tolerances and negative amounts. If every run failed, raise."""

    def tell(runs: Mask, what: str, text: str | None) -> None:
        if text is not None:
            among = f"{runs.sum():,} of {len(runs):,} runs {what}. In {describe(int(runs.argmax()))}: "
            warn(among + text if len(runs) > 1 else text)

    failed = followed.failed
    if followed.problem is not None and failed.all():
        raise SimulationError(followed.problem)
    tell(failed, "failed, and their rows are empty", followed.problem)
    if (coarse := ~(followed.error <= diagnostics.tolerated(solver)) & ~failed).any():
        tell(coarse, "missed the tolerance", diagnostics.inaccuracy(followed.error[coarse.argmax()], solver))
    diagnostics.tell_backward_flows(blueprint, values)
    diagnostics.tell_idle_events(blueprint, values)
    if followed.lost.any():
        tell(followed.lost, "lost the infection", LOST)
    if (negative := followed.negative & ~failed).any():
        run = int(negative.argmax())
        times = on_steps(watch_times(blueprint, values[run : run + 1], followed.horizon[run]), solver)
        tell(negative, "went negative", diagnostics.negative_amount(blueprint, values[run], times, solver))
