"""R0 of one run with F and V, and what follows: growth rate, herd immunity, mean times and elasticities.

For a forced run, the periodic threshold takes the place of what holds only for the rates frozen at the start.
"""

import math
from dataclasses import replace

import numpy as np

from compartmodel.analysis.batched import gathered
from compartmodel.analysis.periodic.period import Periods
from compartmodel.analysis.periodic.threshold import UNDECIDED, Thresholds
from compartmodel.analysis.periodic.undefined import FrozenR0
from compartmodel.analysis.r0.derivation import R0Formula, r0_formula
from compartmodel.analysis.r0.invasion import generation_at_start
from compartmodel.analysis.r0.reproduction import infected_cells, r0_values, rt_values
from compartmodel.analysis.r0.undefined import MISCLASSIFIED, NO_STATE
from compartmodel.analysis.result import Cycle, Equilibrium, Findings, R0Matrices
from compartmodel.analysis.structure.assumptions import Assumption
from compartmodel.analysis.structure.cached import infection_of, initial_states, network_of, transmission_of
from compartmodel.analysis.structure.groups import compartment_places
from compartmodel.core.arrays import Floats
from compartmodel.core.wording import listed
from compartmodel.loading.blueprint import Blueprint
from compartmodel.runs.values import columns_of, resolved
from compartmodel.semantics.terms import parts
from compartmodel.symbolic.cells import cell_count

RELATIVE_STEP = 1e-5
ELASTICITY_DECIMALS = 7  # what central differences of that step can vouch for
LARGEST_CURVATURE = 0.01  # the second difference, relative to the first, beyond which R0 has a corner
ROUNDING = 1e-12
CONSTANT = 1e-8  # the range of a compartment, relative to its size
TIMES_COMPARED = 257  # of a period, to tell whether a rate of leaving varies


def with_threshold(analysis: Findings, found: R0Formula | None = None) -> Findings:
    """`found` is the run's R0, if that has been derived already."""
    blueprint, row = analysis.blueprint, analysis.values
    infection, names = infection_of(blueprint), blueprint.outline.compartments
    initial = initial_states(blueprint, row)
    found = found or r0_formula(blueprint, row)
    notes = (*analysis.notes, *([found.reason] if found.reason else []), *found.notes)
    rt = float(rt_values(blueprint, row, initial[None], [0.0])[0, 0])
    analysis = replace(
        analysis, infected=infected_cells(blueprint), initial_rt=None if math.isnan(rt) else rt, notes=notes
    )
    if infection is None:
        return replace(analysis, mean_times=_steady_mean_times(blueprint, row, initial))
    free, generation = generation_at_start(infection, row, initial)
    if generation.violation[0] in (*NO_STATE, *MISCLASSIFIED):
        return replace(analysis, mean_times=_steady_mean_times(blueprint, row, initial))

    F, V = generation.F[0], generation.V[0]
    growth = float(np.linalg.eigvals(F - V).real.max()) if np.isfinite(F - V).all() else None
    if growth is not None and abs(growth) <= ROUNDING * np.abs(V.diagonal()).max():
        growth = 0.0
    births = bool(generation.assumed[0] & Assumption.BIRTHS_AS_INFECTIONS)
    formulas = dict(zip(names, found.disease_free or (), strict=False))
    analysis = replace(
        analysis,
        disease_free=dict(zip(names, free.state[0].tolist(), strict=True)),
        working=R0Matrices(_infections(blueprint, births), F, V, found.F, found.V, formulas, found.by_state),
        growth_rate=growth,
        doubling_time=math.log(2) / growth if growth is not None and growth > 0 else None,
        mean_times=_mean_times(blueprint, row, free.state),
    )
    if math.isnan(found.value):
        return analysis
    elasticities = _elasticities(blueprint, row, found.value) if found.value > 0 else {}
    if abrupt := [name for name, elasticity in elasticities.items() if elasticity is None]:
        notes += (f"There is no elasticity to {listed(abrupt)}: R0 has a corner or a jump close by.",)
    if found.value <= 1:
        notes += ("R0 is not above 1, so there is no doubling time, and the herd-immunity threshold is 0.",)
    elif generation.assumed[0] & Assumption.ALTERNATES:
        needed = 1 - found.value**-2
        notes += (f"If only hosts are immunised, the share needed is 1 - 1/R0^2 = {needed:.2%}.",)
    return replace(
        analysis,
        r0=found.value,
        r0_formula=found.expression,
        herd_immunity=1 - 1 / max(found.value, 1.0),
        elasticities=elasticities,
        notes=notes,
    )


def _infections(blueprint: Blueprint, births: bool) -> tuple[str, ...]:
    """The flows and terms that count as new infections, as 'name: S -> I'."""
    structure, labels, start = transmission_of(blueprint), [], 0
    new = structure.new | (structure.births & births)
    for transition in (*structure.transitions, *structure.stated):
        size = cell_count(transition.indices)
        if start >= len(new) or new[start : start + size].any():
            ends = ["" if end is None else parts(end)[0] for end in (transition.origin, transition.target)]
            if ends[0] == ends[1]:
                ends = [structure.cells.label(end) for end in (transition.origin, transition.target)]
            labels.append((f"{transition.name}: " if transition.name else "") + " -> ".join(ends).strip())
        start += size
    return tuple(dict.fromkeys(labels))


def _mean_times(blueprint: Blueprint, row: Floats, state: Floats) -> dict[str, float]:
    """The inverse of the rate per head at which each compartment is left, for those that are."""
    fluxes, places = network_of(blueprint).fluxes, np.arange(state.shape[1])
    with np.errstate(all="ignore"):
        leaving = gathered(fluxes.rates.jacobian(row, state), fluxes.sources, places)[0].diagonal()
    pairs = zip(blueprint.outline.compartments, leaving.tolist(), strict=True)
    return {name: 1 / rate for name, rate in pairs if 0 < rate < math.inf}


def _steady_mean_times(blueprint: Blueprint, row: Floats, state: Floats) -> dict[str, float]:
    """The mean times that do not depend on the state, for a run with no disease-free state."""
    other = state + np.abs(state).max() * np.linspace(0.3, 0.7, state.shape[1])
    here, there = _mean_times(blueprint, row, state), _mean_times(blueprint, row, other)
    return {name: time for name, time in here.items() if math.isclose(time, there.get(name, math.nan))}


def _elasticities(blueprint: Blueprint, row: Floats, r0: float) -> dict[str, float | None]:
    """d ln R0 / d ln p. All the cells of a parameter change together, and formulas that use it follow."""
    outline, now = blueprint.outline, resolved(blueprint, row)[0]
    names = [parameter.name for parameter in blueprint.system.parameters]
    rows = row.repeat(2 * len(names), axis=0)
    for k, name in enumerate(names):
        columns = columns_of(outline, name)
        rows[2 * k : 2 * k + 2, columns] = np.outer(np.exp([-RELATIVE_STEP, RELATIVE_STEP]), now[columns])
    with np.errstate(all="ignore"):
        below, above = np.log(r0_values(blueprint, rows) / r0).reshape(-1, 2).T
        smooth = np.abs(above + below) <= LARGEST_CURVATURE * np.abs(above - below) + 100 * ROUNDING
        slopes = np.round((above - below) / (2 * RELATIVE_STEP), ELASTICITY_DECIMALS) + 0.0
    usable = smooth & np.isfinite(slopes)
    return {name: float(slopes[k]) if usable[k] else None for k, name in enumerate(names)}


def with_periodic_threshold(analysis: Findings, frozen: R0Formula, found: Thresholds) -> Findings:
    """Amends what `with_threshold` gave for a forced run. `found` has a range for each compartment's sum."""
    blueprint, blocks = analysis.blueprint, compartment_places(analysis.blueprint)
    case = found.frozen_cases(np.array([frozen.value]))[0]
    said = case and case.sentence(frozen.value, found.r0[0])
    notes = [found.reason(0) if analysis.infected else None]
    if case is FrozenR0.UNDEFINED:
        notes += [*_forcing_notes(analysis, found), said]
    else:
        notes += [
            said,
            *_forcing_notes(analysis, found),
            None if case is FrozenR0.WITHHELD else frozen.reason,
        ]
    analysis = replace(
        analysis,
        forced=True,
        period=float(found.periods.period[0]) if found.periodic[0] else None,
        herd_immunity=None,
        growth_rate=None,
        doubling_time=None,
        elasticities={},
        mean_times=_unforced_mean_times(analysis, found.periods),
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


def _forcing_notes(analysis: Findings, found: Thresholds) -> list[str]:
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


def _unforced_mean_times(analysis: Findings, periods: Periods) -> dict[str, float]:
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
