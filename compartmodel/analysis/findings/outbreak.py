"""The course of one run: its peaks, its final state or cycle, its attack rate and the crossings asked for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from compartmodel.analysis.findings.threshold import cycle_ranges
from compartmodel.analysis.outbreak.attack_rate import attack_rate
from compartmodel.analysis.outbreak.attractors import LONGEST_CYCLE, forced_run_solver
from compartmodel.analysis.outbreak.crossings import find_crossings
from compartmodel.analysis.outbreak.long_run import LongRun, diagnose_long_run, integrate_long_run
from compartmodel.analysis.outbreak.sampling import LARGE_MODEL, OVERSAMPLING, dense_times
from compartmodel.analysis.result import Cycle, Findings, Peak, date_of
from compartmodel.analysis.structure.groups import compartment_places, infected_hosts, infected_places
from compartmodel.core.arrays import Ints
from compartmodel.core.wording import listed
from compartmodel.loading.blueprint import Blueprint
from compartmodel.solvers.ode.options import Solver

MOST_CELL_PEAKS = 32


def with_outbreak(analysis: Findings, questions: Sequence[tuple[str, str]], solver: Solver) -> Findings:
    blueprint, row, until = analysis.blueprint, analysis.values, analysis.until
    groups = _groups(blueprint)
    if analysis.forced and until is None:
        solver = forced_run_solver(blueprint, row, analysis.period)
    oversampling = OVERSAMPLING if len(blueprint.outline.compartments) <= LARGE_MODEL else 1
    long_run = integrate_long_run(blueprint, row, list(groups.values()), until, solver, oversampling)
    horizon = float(long_run.horizon[0])
    if long_run.failed[0]:
        why = f"No peak or final state. {long_run.problem[0]}"
        return replace(analysis, horizon=horizon, notes=(*analysis.notes, why))
    diagnose_long_run(blueprint, row, long_run, solver)
    times = dense_times(blueprint, row, horizon)
    peak, peak_notes = _peaks(analysis, groups, long_run)
    final, final_notes = _final(analysis, long_run)
    complete = until is not None or long_run.converged[0]
    share, share_notes = attack_rate(blueprint, row, times, solver) if complete else (None, [])
    found, notes = [], [*analysis.notes, *peak_notes, *final_notes, *share_notes]
    for expression, level in questions:
        found += (answers := find_crossings(blueprint, row, expression, level, times, solver))
        notes += [] if answers else [f"{expression} does not cross {level} by t = {horizon:.10g}."]
    return replace(
        analysis,
        horizon=horizon,
        peak=peak,
        final=final,
        searched=float(long_run.searched[0]),
        cycle=_cycle(analysis, groups, long_run),
        ever_infected=share,
        crossings=tuple(found),
        notes=tuple(notes),
    )


def _groups(blueprint: Blueprint) -> dict[str, Ints]:
    """Each compartment with its strata added up, the infected hosts together, and infected cells if few."""
    groups, hosts = compartment_places(blueprint), infected_hosts(blueprint)
    names = [name for name, places in groups.items() if np.isin(places, hosts).all()]
    if len(names) > 1:
        groups[" + ".join(names)] = hosts
    if len(infected := infected_places(blueprint)) <= MOST_CELL_PEAKS:
        groups |= {blueprint.outline.compartments[place]: np.array([place]) for place in infected}
    return groups


def _peaks(
    analysis: Findings, groups: dict[str, Ints], long_run: LongRun
) -> tuple[dict[str, Peak], list[str]]:
    """The peaks of everything infected and of whatever else rises and then falls, and the notes on them."""
    cases, clock = infected_places(analysis.blueprint), analysis.blueprint.outline.clock
    peaks, rising, open_ended = dict[str, Peak](), [], analysis.until is None
    levels_off = long_run.levels_off[0]
    times, heights = long_run.peak_time[0].tolist(), long_run.peak[0].tolist()
    for (name, places), time, value in zip(groups.items(), times, heights, strict=True):
        infected = np.isin(places, cases).all()
        at_end = time >= long_run.horizon[0]
        if infected and at_end:
            rising.append(name)
        if infected and at_end and open_ended:
            peaks |= {name: Peak(None, value)} if levels_off else {}
        elif infected or (time > 0 and not at_end):
            peaks[name] = Peak(time, value, date_of(clock, time))
    if not open_ended:
        reason = f"still rising or level at t = {analysis.until:g}, so the true peak may come later"
    elif np.isfinite(long_run.cycle[0]):
        reason = "no time of peak, as the highest level is the top of the cycle, which comes again and again"
    elif levels_off:
        reason = "no time of peak, as the highest level is the one approached in the end"
    else:
        reason = f"no peak, as the highest level is the last, at t = {long_run.horizon[0]:.0f}"
    return peaks, [f"{listed(rising)}: {reason}."] if rising else []


def _cycle(analysis: Findings, groups: dict[str, Ints], long_run: LongRun) -> Cycle | None:
    if np.isnan(long_run.cycle[0]):
        return None
    names = [*analysis.blueprint.outline.compartments, *groups]
    return Cycle(float(long_run.cycle[0]), cycle_ranges(names, long_run.low[0], long_run.high[0]))


def _final(analysis: Findings, long_run: LongRun) -> tuple[dict[str, float | None] | None, list[str]]:
    names, state = analysis.blueprint.outline.compartments, long_run.final[0]
    if analysis.until is not None:
        return dict(zip(names, state.tolist(), strict=True)), []
    so_far = f"Peaks and crossings are those up to t = {long_run.horizon[0]:.10g}"
    if np.isfinite(long_run.cycle[0]):
        later = "" if long_run.converged[0] else ", though only later"
        return None, [f"There is no final state: the run settles on a cycle{later}. {so_far}."]
    if np.isnan(state).all() and np.isfinite(long_run.searched[0]):
        return None, [
            f"There is no final state: the run was followed to t = {long_run.searched[0]:.10g} and neither "
            f"came to rest nor reached a cycle of up to {LONGEST_CYCLE} periods. It may be chaotic, settle "
            f"slowly, or grow. {so_far}. Give --until for the state at a given time."
        ]
    if np.isnan(state).all():
        return None, [
            f"There is no final state: the run does not come to rest for as long as it can be followed. "
            f"{so_far}. Give --until for the state at a given time."
        ]
    final = {name: None if np.isnan(x) else x for name, x in zip(names, state.tolist(), strict=True)}
    notes = [] if long_run.converged[0] else [f"{so_far}; the final state comes much later."]
    if endless := [name for name, amount in final.items() if amount is None]:
        notes.append(f"{listed(endless)}: no final value, as the count runs on for ever.")
    return final, notes
