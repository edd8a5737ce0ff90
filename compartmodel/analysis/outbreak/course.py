"""The course of one run: its peaks, its end, the share ever infected and the crossings asked for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from compartmodel.analysis.groups import compartment_places, host_places
from compartmodel.analysis.outbreak.attack_rate import ever_infected
from compartmodel.analysis.outbreak.crossings import find_crossings
from compartmodel.analysis.outbreak.long_run import Followed, follow, tell_doubts
from compartmodel.analysis.periodic.attractors import (
    FINEST_TOLERANCE,
    FIRST_PERIODS,
    LONGEST_CYCLE,
    PEAK_SPAN,
)
from compartmodel.analysis.periodic.findings import cycle_ranges
from compartmodel.analysis.plan import Places, plan_of
from compartmodel.analysis.result import Cycle, Findings, Peak, date_of
from compartmodel.analysis.time_scales import LARGE_MODEL, WATCH_FACTOR, long_run_solver, paces, watch_times
from compartmodel.core.wording import listed
from compartmodel.loading.blueprint import Blueprint
from compartmodel.runs.diagnostics import tell_input_ranges
from compartmodel.runs.trajectories import Solver

MOST_CELL_PEAKS = 32


def with_outbreak(analysis: Findings, questions: Sequence[tuple[str, str]], solver: Solver) -> Findings:
    blueprint, row, until = analysis.blueprint, analysis.values, analysis.until
    groups = _groups(blueprint)
    if analysis.forced and until is None:
        # Many seasons magnify errors, so the run is held to the tolerance at which its horizon was chosen.
        end = (
            np.array([FIRST_PERIODS * analysis.period])
            if analysis.period
            else PEAK_SPAN / paces(blueprint, row)
        )
        solver = long_run_solver(blueprint, row, end, Solver(rtol=FINEST_TOLERANCE))
    closeness = WATCH_FACTOR if len(blueprint.outline.compartments) <= LARGE_MODEL else 1
    followed = follow(blueprint, row, list(groups.values()), until, solver, closeness)
    horizon = float(followed.horizon[0])
    if followed.problem is not None:
        return replace(
            analysis, horizon=horizon, notes=(*analysis.notes, f"No peak or final state. {followed.problem}")
        )
    tell_doubts(blueprint, row, followed, solver)
    tell_input_ranges(blueprint, horizon)
    times = watch_times(blueprint, row, horizon)
    peak, peak_notes = _peaks(analysis, groups, followed)
    final, final_notes = _final(analysis, followed)
    complete = until is not None or followed.settled[0]
    share, share_notes = ever_infected(blueprint, row, times, solver) if complete else (None, [])
    found, notes = [], [*analysis.notes, *peak_notes, *final_notes, *share_notes]
    for expression, level in questions:
        found += (answers := find_crossings(blueprint, row, expression, level, times, solver))
        notes += [] if answers else [f"{expression} does not cross {level} by t = {horizon:.10g}."]
    return replace(
        analysis,
        horizon=horizon,
        peak=peak,
        final=final,
        searched=float(followed.searched[0]),
        cycle=_cycle(analysis, groups, followed),
        ever_infected=share,
        crossings=tuple(found),
        notes=tuple(notes),
    )


def _groups(blueprint: Blueprint) -> dict[str, Places]:
    """Each compartment with its strata added up, the infected hosts together, and infected cells if few."""
    groups, plan = compartment_places(blueprint), plan_of(blueprint)
    if plan is not None:
        hosts = np.intersect1d(plan.infected, host_places(blueprint))
        names = [name for name, places in groups.items() if np.isin(places, hosts).all()]
        if len(names) > 1:
            groups[" + ".join(names)] = hosts
        if len(plan.infected) <= MOST_CELL_PEAKS:
            groups |= {blueprint.outline.compartments[place]: np.array([place]) for place in plan.infected}
    return groups


def _peaks(
    analysis: Findings, groups: dict[str, Places], followed: Followed
) -> tuple[dict[str, Peak], list[str]]:
    """Of everything infected, and of whatever else rises and then falls."""
    plan, clock = plan_of(analysis.blueprint), analysis.blueprint.outline.clock
    peaks, rising, open_ended = dict[str, Peak](), [], analysis.until is None
    levels_off = followed.levels_off[0]
    for (name, places), time, value in zip(
        groups.items(), followed.peak_time[0].tolist(), followed.peak[0].tolist(), strict=True
    ):
        infected = plan is not None and np.isin(places, plan.infected).all()
        at_end = time >= followed.horizon[0]
        if infected and at_end:
            rising.append(name)
        if infected and at_end and open_ended:
            peaks |= {name: Peak(None, value)} if levels_off else {}
        elif infected or (time > 0 and not at_end):
            peaks[name] = Peak(time, value, date_of(clock, time))
    if not open_ended:
        reason = f"still rising or level at t = {analysis.until:g}, so the true peak may come later"
    elif np.isfinite(followed.cycle[0]):
        reason = "no time of peak, as the highest level is the top of the cycle, which comes again and again"
    elif levels_off:
        reason = "no time of peak, as the highest level is the one approached in the end"
    else:
        reason = f"no peak, as the highest level is the last, at t = {followed.horizon[0]:.0f}"
    return peaks, [f"{listed(rising)}: {reason}."] if rising else []


def _cycle(analysis: Findings, groups: dict[str, Places], followed: Followed) -> Cycle | None:
    if np.isnan(followed.cycle[0]):
        return None
    names = [*analysis.blueprint.outline.compartments, *groups]
    return Cycle(float(followed.cycle[0]), cycle_ranges(names, followed.low[0], followed.high[0]))


def _final(analysis: Findings, followed: Followed) -> tuple[dict[str, float | None] | None, list[str]]:
    names, state = analysis.blueprint.outline.compartments, followed.final[0]
    if analysis.until is not None:
        return dict(zip(names, state.tolist(), strict=True)), []
    so_far = f"Peaks and crossings are those up to t = {followed.horizon[0]:.10g}"
    if np.isfinite(followed.cycle[0]):
        later = "" if followed.settled[0] else ", though only later"
        return None, [f"There is no final state: the run settles on a cycle{later}. {so_far}."]
    if np.isnan(state).all() and np.isfinite(followed.searched[0]):
        return None, [
            f"There is no final state: the run was followed to t = {followed.searched[0]:.10g} and neither "
            f"came to rest nor reached a cycle of up to {LONGEST_CYCLE} periods. It may be chaotic, settle "
            f"slowly, or grow. {so_far}. Give --until for the state at a given time."
        ]
    if np.isnan(state).all():
        return None, [
            f"There is no final state: the run does not come to rest for as long as it can be followed. "
            f"{so_far}. Give --until for the state at a given time."
        ]
    final = {name: None if np.isnan(x) else x for name, x in zip(names, state.tolist(), strict=True)}
    notes = [] if followed.settled[0] else [f"{so_far}; the final state comes much later."]
    if endless := [name for name, amount in final.items() if amount is None]:
        notes.append(f"{listed(endless)}: no final value, as the count runs on for ever.")
    return final, notes
