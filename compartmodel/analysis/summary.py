"""One row for each run: R0, the peak and the final state, without keeping trajectories."""

import numpy as np

from compartmodel.analysis.batched import batches
from compartmodel.analysis.outbreak.long_run import LongRun, diagnose_long_run, integrate_long_run
from compartmodel.analysis.reporting.tables import report_r0
from compartmodel.analysis.structure.groups import peak_groups
from compartmodel.core.arrays import Flags, Floats
from compartmodel.core.diagnostics import note, warn
from compartmodel.core.progress import Progress
from compartmodel.core.wording import counted
from compartmodel.loading.blueprint import Blueprint
from compartmodel.runs.diagnostics import Describe
from compartmodel.solvers.ode.options import Solver

NUMBERS_PER_RUN = 32  # of the search for a horizon, for each compartment


def summarise(
    blueprint: Blueprint, until: float | None, values: Floats, solver: Solver, describe: Describe
) -> dict[str, Floats]:
    """Columns by name. Without `until`, each run is integrated until it reaches a steady state or a cycle."""
    outline, groups = blueprint.outline, peak_groups(blueprint)
    size = len(outline.compartments) * NUMBERS_PER_RUN
    parts = []
    with Progress("Summarising", len(values)) as progress:
        for rows in batches(len(values), size):
            parts.append(integrate_long_run(blueprint, values[rows], list(groups.values()), until, solver))
            progress.update(rows.stop)
    long_run = LongRun(**{name: np.concatenate([vars(p)[name] for p in parts]) for name in vars(parts[0])})
    del parts  # which would double the memory while R0 is worked out
    diagnose_long_run(blueprint, values, long_run, solver, describe)
    if until is None:
        _without_false_peaks(long_run)
        _tell_unconverged(long_run, describe)
    (found := report_r0(blueprint, values)).tell(describe=describe)
    columns = {outline.derived_name("R0"): found.r0}
    if found.time is not None and (found.time > 0).any():
        columns[outline.derived_name("R0_time")] = found.time
    if found.periodic is not None:
        columns[outline.derived_name("R0_periodic")] = found.periodic
    nothing = np.full(len(values), np.nan)
    columns |= {"peak": nothing, "peak_time": nothing}
    for suffix, height, time in zip(groups, long_run.peak.T, long_run.peak_time.T, strict=True):
        columns |= {f"peak{suffix}": height, f"peak_time{suffix}": time}
    columns |= {f"final_{name}": long_run.final[:, k] for k, name in enumerate(outline.compartments)}
    return columns | (_cycles(blueprint, long_run) if found.periodic is not None and until is None else {})


def _cycles(blueprint: Blueprint, long_run: LongRun) -> dict[str, Floats]:
    """The period of the cycle that each run settles on, and each compartment's range on it."""
    columns, cycling = {"cycle_period": long_run.cycle}, np.isfinite(long_run.cycle)
    for k, name in enumerate(blueprint.outline.compartments):
        for side, bound in (("min", long_run.low), ("max", long_run.high)):
            columns[f"cycle_{side}_{name}"] = np.where(cycling, bound[:, k], np.nan)
    return columns


def _without_false_peaks(long_run: LongRun) -> None:
    """A curve that is highest at its end has no time of peak, and a height only if it has levelled off."""
    at_end = long_run.peak_time >= long_run.horizon[:, None]
    long_run.peak_time[at_end] = np.nan
    long_run.peak[at_end & ~long_run.levels_off[:, None]] = np.nan


def _tell_unconverged(long_run: LongRun, describe: Describe) -> None:
    """Tell of runs that were cut short, as at the deep trough after a first outbreak."""
    cut, unknown = ~long_run.converged & ~long_run.failed, np.isnan(long_run.final).all(axis=1)
    unknown &= np.isnan(long_run.cycle)

    def reach(runs: Flags) -> str:
        first = int(runs.argmax())
        which = f" in {describe(first)}" if len(runs) > 1 else ""
        return f"Peaks are those up to t = {long_run.horizon[first]:.10g}{which}"

    if (runs := cut & unknown).any():
        warn(
            f"No final state for {counted(int(runs.sum()), 'run')} that did not come to rest. {reach(runs)}. "
            "Give --until for the state at a given time."
        )
    if (runs := cut & ~unknown).any():
        end = "cycle" if np.isfinite(long_run.cycle[runs.argmax()]) else "final state"
        note(
            f"{counted(int(runs.sum()), 'run')} stopped before coming to rest. {reach(runs)}; "
            f"the {end} comes much later."
        )
