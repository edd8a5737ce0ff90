"""The threshold of one periodic run, in place of what holds only for its rates frozen at the start."""

import math
from dataclasses import replace

import numpy as np

from compartmodel.analysis.batched import gathered
from compartmodel.analysis.periodic.period import Periods
from compartmodel.analysis.periodic.threshold import UNDECIDED, Thresholds
from compartmodel.analysis.periodic.undefined import FrozenR0
from compartmodel.analysis.r0.derivation import R0Formula
from compartmodel.analysis.result import Cycle, Equilibrium, Findings
from compartmodel.analysis.structure.cached import initial_states, network_of
from compartmodel.analysis.structure.groups import compartment_places
from compartmodel.core.arrays import Floats

CONSTANT = 1e-8  # the range of a compartment, relative to its size
TIMES_COMPARED = 257  # of a period, to tell whether a rate of leaving varies


def with_periodic_threshold(analysis: Findings, frozen: R0Formula, found: Thresholds) -> Findings:
    """Amends what `with_threshold` gave for a forced run. `found` has a range for each compartment's sum."""
    blueprint, blocks = analysis.blueprint, compartment_places(analysis.blueprint)
    case = found.frozen_cases(np.array([frozen.value]))[0]
    said = case and case.sentence(frozen.value, found.r0[0])
    notes = [found.reason(0) if analysis.infected else None]
    if case is FrozenR0.UNDEFINED:
        notes += [*_notes(analysis, found), said]
    else:
        notes += [said, *_notes(analysis, found), None if case is FrozenR0.WITHHELD else frozen.reason]
    analysis = replace(
        analysis,
        forced=True,
        period=float(found.periods.period[0]) if found.periodic[0] else None,
        herd_immunity=None,
        growth_rate=None,
        doubling_time=None,
        elasticities={},
        mean_times=_steady_mean_times(analysis, found.periods),
        notes=(*filter(None, notes), *frozen.notes),
    )
    if case is FrozenR0.WITHHELD:
        working = analysis.working and replace(analysis.working, r0_by_state=None)
        analysis = replace(analysis, r0=None, r0_formula=None, working=working)
    if analysis.period is None or math.isnan(r0 := float(found.r0[0])):
        return analysis
    growth = float(found.growth_rate[0])
    ranges = cycle_ranges([*blueprint.outline.compartments, *blocks], found.low[0], found.high[0])
    constant = bool(ranges) and all(math.isclose(*ends, rel_tol=CONSTANT) for ends in ranges.values())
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


def cycle_ranges(names: list[str], low: Floats, high: Floats) -> dict[str, tuple[float, float]]:
    entries = zip(names, low.tolist(), high.tolist(), strict=True)
    return {name: (least, most) for name, least, most in entries if not math.isnan(least)}


def _notes(analysis: Findings, found: Thresholds) -> list[str]:
    notes = []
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
    """The mean times in compartments that no event draws on, and whose rate of leaving does not vary."""
    blueprint, row = analysis.blueprint, analysis.values
    network, names = network_of(blueprint), blueprint.outline.compartments
    if not periods.periodic[0] or not analysis.mean_times:
        return {}
    free = analysis.disease_free
    state = initial_states(blueprint, row) if free is None else np.array([[free[name] for name in names]])
    places, steady = np.arange(len(names)), ~(network.impulses < 0).any(axis=0)
    adding = (network.impulses >= 0).all(axis=1)  # such an event may set its compartment, and so draw on it
    steady &= ~network.impulses[adding].any(axis=0)
    times = np.append(0.0, periods.onset[0] + periods.period[0] * np.linspace(0, 1, TIMES_COMPARED))
    with np.errstate(all="ignore"):
        probe = np.where(state > 0, state, CONSTANT * np.abs(state).max())
        rates = network.fluxes.rates.evaluate(row, probe.repeat(len(times), axis=0), times)
        leaving = gathered(rates, network.fluxes.sources, places)
    steady &= np.isclose(leaving, leaving[0], rtol=math.sqrt(CONSTANT), atol=0).all(axis=0)
    return {name: time for name, time in analysis.mean_times.items() if steady[names.index(name)]}
