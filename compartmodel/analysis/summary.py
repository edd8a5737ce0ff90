"""One row for each run: R0, the peak and the final state, without keeping trajectories."""

from dataclasses import fields

import numpy as np

from compartmodel.analysis.groups import peak_groups
from compartmodel.analysis.outbreak.long_run import BY_NUMBER, Followed, follow, tell_doubts
from compartmodel.analysis.plan import Array, Mask, batches
from compartmodel.analysis.r0.reporting import reported
from compartmodel.core.diagnostics import note, warn
from compartmodel.core.progress import Progress
from compartmodel.core.wording import counted
from compartmodel.loading.blueprint import Blueprint
from compartmodel.runs import diagnostics
from compartmodel.runs.trajectories import Solver

NUMBERS_PER_RUN = 32  # of the search for a horizon, for each compartment


def summarise(
    blueprint: Blueprint,
    values: Array,
    until: float | None,
    solver: Solver,
    describe: diagnostics.Describe = BY_NUMBER,
) -> dict[str, Array]:
    """Columns by name. Without `until`, each run is followed until it comes to rest or to a cycle."""
    outline, groups = blueprint.outline, peak_groups(blueprint)
    size = len(outline.compartments) * NUMBERS_PER_RUN
    parts = []
    with Progress("Summarising", len(values)) as progress:
        for rows in batches(len(values), size):
            parts.append(follow(blueprint, values[rows], list(groups.values()), until, solver))
            progress.update(rows.stop)
    followed = _joined(parts)
    tell_doubts(blueprint, values, followed, solver, describe)
    diagnostics.tell_input_ranges(blueprint, float(followed.horizon.max()))
    if until is None:
        _without_false_peaks(followed)
        _tell_unsettled(followed, describe)
    (found := reported(blueprint, values)).tell(describe=describe)
    columns = {outline.derived_name("R0"): found.r0}
    if found.time is not None and (found.time > 0).any():
        columns[outline.derived_name("R0_time")] = found.time
    if found.periodic is not None:
        columns[outline.derived_name("R0_periodic")] = found.periodic
    nothing = np.full(len(values), np.nan)
    columns |= {"peak": nothing, "peak_time": nothing}
    for suffix, height, time in zip(groups, followed.peak.T, followed.peak_time.T, strict=True):
        columns |= {f"peak{suffix}": height, f"peak_time{suffix}": time}
    columns |= {f"final_{name}": followed.final[:, k] for k, name in enumerate(outline.compartments)}
    return columns | (_cycles(blueprint, followed) if found.periodic is not None and until is None else {})


def _cycles(blueprint: Blueprint, followed: Followed) -> dict[str, Array]:
    """The period of the cycle that each run settles on, and each compartment's range on it."""
    columns, cycling = {"cycle_period": followed.cycle}, np.isfinite(followed.cycle)
    for k, name in enumerate(blueprint.outline.compartments):
        for side, bound in (("min", followed.low), ("max", followed.high)):
            columns[f"cycle_{side}_{name}"] = np.where(cycling, bound[:, k], np.nan)
    return columns


def _without_false_peaks(followed: Followed) -> None:
    """A curve that is highest at its end has no time of peak, and a height only if it has levelled off."""
    at_end = followed.peak_time >= followed.horizon[:, None]
    followed.peak_time[at_end] = np.nan
    followed.peak[at_end & ~followed.levels_off[:, None]] = np.nan


def _tell_unsettled(followed: Followed, describe: diagnostics.Describe) -> None:
    """Of runs that were cut short, as at the deep trough after a first outbreak."""
    cut, restless = ~followed.settled & ~followed.failed, np.isnan(followed.final).all(axis=1)
    restless &= np.isnan(followed.cycle)

    def reach(runs: Mask) -> str:
        first = int(runs.argmax())
        which = f" in {describe(first)}" if len(runs) > 1 else ""
        return f"Peaks are those up to t = {followed.horizon[first]:.10g}{which}"

    if (runs := cut & restless).any():
        warn(
            f"No final state for {counted(int(runs.sum()), 'run')} that did not come to rest. {reach(runs)}. "
            "Give --until for the state at a given time."
        )
    if (runs := cut & ~restless).any():
        end = "cycle" if np.isfinite(followed.cycle[runs.argmax()]) else "final state"
        note(
            f"{counted(int(runs.sum()), 'run')} stopped before coming to rest. {reach(runs)}; "
            f"the {end} comes much later."
        )


def _joined(parts: list[Followed]) -> Followed:
    names = [field.name for field in fields(Followed) if field.name != "problem"]
    arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
    return Followed(**arrays, problem=next((part.problem for part in parts if part.problem), None))
