"""The threshold of one periodic run, in place of what holds only for its rates frozen at the start."""

import math
from dataclasses import replace

import numpy as np

from compartmodel.analysis.groups import compartment_places
from compartmodel.analysis.periodic.period import Periods
from compartmodel.analysis.periodic.threshold import UNDECIDED, Thresholds, periodic_thresholds
from compartmodel.analysis.periodic.undefined import FROZEN, NOT_FROZEN, frozen_note
from compartmodel.analysis.plan import Array, gathered, initial_states, motion_of
from compartmodel.analysis.r0.derivation import worked_r0
from compartmodel.analysis.result import Cycle, Equilibrium, Findings

CONSTANT = 1e-8  # the range of a compartment, relative to its size
TIMES_COMPARED = 257  # of a period, to tell whether a rate of leaving varies


def with_periodic_threshold(analysis: Findings) -> Findings:
    """After `with_threshold`. A run that is not forced for ever is left as it is."""
    blueprint, row = analysis.blueprint, analysis.values
    blocks = compartment_places(blueprint)
    found = periodic_thresholds(blueprint, row, groups=list(blocks.values()))
    if not found.forced[0]:
        return analysis
    frozen = worked_r0(blueprint, row, forced=True)
    withheld = analysis.r0 is not None and bool(found.contradicts(np.array([analysis.r0]))[0])
    reason = NOT_FROZEN if math.isnan(frozen.value) and np.isfinite(found.r0[0]) else frozen.reason
    notes = [
        *_notes(analysis, found, withheld),
        *([reason] if reason and not withheld else []),
        *frozen.notes,
    ]
    analysis = replace(
        analysis,
        forced=True,
        period=float(found.periods.period[0]) if found.periodic[0] else None,
        herd_immunity=None,
        growth_rate=None,
        doubling_time=None,
        elasticities={},
        mean_times=_steady_mean_times(analysis, found.periods),
        notes=tuple(notes),
    )
    if withheld:
        working = analysis.working and replace(analysis.working, r0_by_state=None)
        analysis = replace(analysis, r0=None, r0_formula=None, working=working)
    if analysis.period is None or math.isnan(r0 := float(found.r0[0])):
        return analysis
    growth = float(found.growth_rate[0])
    ranges = cycle_ranges([*blueprint.outline.compartments, *blocks], found.low[0], found.high[0])
    constant = bool(ranges) and all(
        math.isclose(low, high, rel_tol=CONSTANT) for low, high in ranges.values()
    )
    stability = "undecided" if abs(r0 - 1) < UNDECIDED else "stable" if r0 < 1 else "unstable"
    state = {name: ranges[name][1] for name in blueprint.outline.compartments if name in ranges}
    return replace(
        analysis,
        r0_periodic=r0,
        floquet_multipliers=tuple(found.multipliers[0].tolist()),
        growth_rate=growth if math.isfinite(growth) else None,
        doubling_time=math.log(2) / growth if stability == "unstable" else None,
        disease_free_cycle=None if constant or not ranges else Cycle(analysis.period, ranges),
        equilibria=(Equilibrium("disease-free", state, (), f"{stability} (Floquet)", {}, {}),) * constant,
    )


def cycle_ranges(names: list[str], low: Array, high: Array) -> dict[str, tuple[float, float]]:
    entries = zip(names, low.tolist(), high.tolist(), strict=True)
    return {name: (least, most) for name, least, most in entries if not math.isnan(least)}


def _notes(analysis: Findings, found: Thresholds, withheld: bool) -> list[str]:
    notes = [reason] if (reason := found.reason(0)) and analysis.infected else []
    if withheld and analysis.r0 is not None:
        notes.append(frozen_note(analysis.r0, float(found.r0[0])))
    elif analysis.r0 is not None:
        notes.append(FROZEN)
    if found.periodic[0] and found.periods.delayed[0]:
        notes.append(
            f"The model is periodic only in the end, by t = {found.periods.onset[0]:.10g} at the latest. "
            "Its period and threshold are those of that later time, and say nothing of an earlier outbreak."
        )
    if abs(change := float(found.population_growth[0])) > 0:
        notes.append(
            f"With nobody infected the population {'grows' if change > 0 else 'shrinks'} for ever, at a "
            f"mean rate of {abs(change):.7g}. R0_periodic is the threshold for the number infected, not for "
            "their share."
        )
    left_out = "equilibria, herd-immunity threshold and elasticities" if analysis.infected else "equilibria"
    notes.append(f"The {left_out} of the frozen rates are left out, as they are not this model's.")
    return notes


def _steady_mean_times(analysis: Findings, periods: Periods) -> dict[str, float]:
    """Those of compartments that no event draws on, and whose rate of leaving does not vary."""
    blueprint, row = analysis.blueprint, analysis.values
    motion, names = motion_of(blueprint), blueprint.outline.compartments
    if not periods.periodic[0] or not analysis.mean_times:
        return {}
    free = analysis.disease_free
    state = initial_states(blueprint, row) if free is None else np.array([[free[name] for name in names]])
    places, steady = np.arange(len(names)), ~(motion.jumps < 0).any(axis=0)
    steady &= ~motion.jumps[(motion.jumps >= 0).all(axis=1)].any(axis=0)  # it may be set, not added to
    times = np.append(0.0, periods.onset[0] + periods.period[0] * np.linspace(0, 1, TIMES_COMPARED))
    with np.errstate(all="ignore"):
        probe = np.where(state > 0, state, CONSTANT * np.abs(state).max())
        rates = motion.links.rates.evaluate(row, probe.repeat(len(times), axis=0), times)
        leaving = gathered(rates, motion.links.sources, places)
    steady &= np.isclose(leaving, leaving[0], rtol=math.sqrt(CONSTANT), atol=0).all(axis=0)
    return {
        name: analysis.mean_times[name]
        for name in np.array(names)[steady].tolist()
        if name in analysis.mean_times
    }
