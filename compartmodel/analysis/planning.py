"""From the checked model to the cached descriptions that numerical analysis works from."""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from compartmodel.analysis.plan import Links, Mask, Motion, Places, Plan, Seeding
from compartmodel.analysis.r0.assumptions import Assumption
from compartmodel.compiler.codegen.formulas import build_formulas
from compartmodel.compiler.evaluation import Formulas
from compartmodel.semantics.system import Event, System
from compartmodel.semantics.terms import TIME, Index
from compartmodel.symbolic.dependence import references
from compartmodel.symbolic.transmission.structure import Transmission, varies_in_time
from compartmodel.symbolic.transmission.transitions import Movement, as_gain, as_written, compartment_test

REPEATING = (sp.sin, sp.cos, sp.tan, sp.floor, sp.ceiling)


def build_plan(system: System, structure: Transmission) -> Plan | None:
    if not structure.infected.any():
        return None
    movements, written = structure.movements, as_written(system)
    fixing = [as_gain(assignment) for assignment in system.disease_free]
    resting = {k: rate for k, rate in enumerate(structure.rates_without_infection()) if rate != 0}
    resting_rates = list(resting.values())
    _, homes, kept = structure.roles(system)
    choices = (c for m in written for c in m.rate.atoms(sp.Piecewise, sp.Min, sp.Max, sp.Abs))

    def links(found: Sequence[Movement], rates: Sequence[sp.Expr]) -> Links | None:
        return _links(system, structure, found, rates) if found else None

    return Plan(
        infected=np.flatnonzero(structure.infected),
        susceptible=structure.susceptible,
        per_case=_links(system, structure, movements, structure.rates_per_case(movements)),
        new=structure.new,
        births=structure.births,
        stated=links(structure.stated, structure.rates_per_case(structure.stated)),
        written=_links(system, structure, written, [movement.rate for movement in written]),
        resting=links([movements[k] for k in resting], resting_rates),
        resting_drifts=varies_in_time(system, resting_rates) and not _repeats(resting_rates),
        seeding=_seeding(
            system, structure, [r for k, r in resting.items() if _infects(structure, movements[k])]
        ),
        switches_on_infection=any(references(choice, structure.is_infected) for choice in choices),
        population=structure.population,
        homes=homes,
        kept=kept,
        fixed=links(fixing, [movement.rate for movement in fixing]),
        fixing_rounds=len(fixing) + 1,
        counters=_counters(system, structure),
        downstream=structure.downstream,
        hosts=structure.hosts,
        consumers=structure.consumers,
        cases=structure.cases,
        strains=structure.strains,
        partial=structure.partial,
        assumed=Assumption.among(
            {
                Assumption.FROZEN_RATES: varies_in_time(system),
                Assumption.NO_EVENTS: not all(_infects(structure, event) for event in system.events),
                Assumption.IMPLICIT_SUSCEPTIBLES: structure.implicit,
                Assumption.NOT_CONSERVED: not structure.conserving,
                Assumption.INFECTED_FIXED: any(
                    structure.is_infected(m.target) and m.rate != 0 for m in fixing
                ),
                Assumption.STRAINS: len(structure.strains) > 1,
            }
        ),
    )


def build_motion(system: System, structure: Transmission) -> Motion:
    movements, written = structure.movements, [movement.rate for movement in as_written(system)]
    jumps = _event_moves(system, structure)
    size = len(structure.population)
    return Motion(
        links=_links(system, structure, movements, [movement.rate for movement in movements]),
        population=structure.population,
        counters=_counters(system, structure),
        moves=np.vstack([np.column_stack([structure.origins, structure.targets]), jumps]),
        jumps=(jumps[:, 1:] == np.arange(size)) * 1.0 - (jumps[:, :1] == np.arange(size)),
        moments=_times(system, _moments(system, written)),
        varies=varies_in_time(system) or bool(system.events),
        recurs=any(event.period is not None for event in system.events) or _repeats(written),
    )


def _repeats(rates: Sequence[sp.Expr]) -> bool:
    return any(call.has(TIME) for rate in rates for call in rate.atoms(*REPEATING))


def _links(
    system: System, structure: Transmission, movements: Sequence[Movement], rates: Sequence[sp.Expr]
) -> Links:
    none = np.empty(0, dtype=np.intp)
    return Links(
        build_formulas(system, [(t.indices, rate) for t, rate in zip(movements, rates, strict=True)]),
        np.concatenate([none, *(structure.cells.places(t.source, t.indices) for t in movements)]),
        np.concatenate([none, *(structure.cells.places(t.target, t.indices) for t in movements)]),
    )


def _event_moves(system: System, structure: Transmission) -> Places:
    ends = [[structure.cells.places(end, e.indices) for end in (e.source, e.target)] for e in system.events]
    return np.vstack([np.empty((0, 2), dtype=np.intp), *map(np.column_stack, ends)])


def _counters(system: System, structure: Transmission) -> Mask:
    counters = np.ones_like(structure.infected)
    for movement in as_written(system):
        for reference in references(movement.rate, compartment_test(system)):
            counters[structure.cells.covered(reference)] = False
    return counters


def _infects(structure: Transmission, move: Movement | Event) -> bool:
    """Whether it leads into the infected from elsewhere."""
    ends = (end is not None and structure.is_infected(end) for end in (move.source, move.target))
    return tuple(ends) == (False, True)


def _seeding(system: System, structure: Transmission, imported: Sequence[sp.Expr]) -> Seeding | None:
    firings = [(event, time) for event in system.events if _infects(structure, event) for time in event.times]
    blocks = [(event.indices, time) for event, time in firings]
    blocks += [(event.indices, event.period or sp.S.Zero) for event, _ in firings]
    blocks += [(event.indices, event.amount.xreplace({TIME: time})) for event, time in firings]
    switches = _switch_times(system, imported)
    switches += [
        sp.Float(time)
        for entry in system.inputs
        if any(rate.has(sp.Symbol(entry.name)) for rate in imported)
        for time in _first_rise(entry.kind, entry.times, entry.values)
    ]
    if not blocks and not switches:
        return None
    return Seeding(build_formulas(system, blocks) if blocks else None, _times(system, switches))


def _first_rise(kind: str, times: Sequence[float], values: Sequence[float]) -> Sequence[float]:
    first = int(np.argmax(np.array(values) > 0))
    return times[max(first - (kind == "linear"), 0) :][:1]


def _times(system: System, times: Sequence[sp.Expr]) -> Formulas | None:
    blocks = [(tuple(sorted(time.atoms(Index), key=str)), time) for time in times]
    return build_formulas(system, blocks) if blocks else None


def _moments(system: System, rates: Sequence[sp.Expr]) -> list[sp.Expr]:
    """The times of events and switches, and the ends of inputs."""
    found = [time for event in system.events for time in event.times]
    found += [sp.Float(entry.times[-1]) for entry in system.inputs]
    return list(dict.fromkeys(found + _switch_times(system, rates)))


def _switch_times(system: System, rates: Sequence[sp.Expr]) -> list[sp.Expr]:
    """The t0 of every `t < t0` and `t - t0`."""
    found = []
    changing = {entry.name for entry in system.compartments} | {entry.name for entry in system.inputs}
    for rate in rates:
        tests = [test.lhs - test.rhs for test in rate.atoms(sp.core.relational.Relational)]
        for gap in sorted({*tests, *rate.atoms(sp.Add)}, key=sp.default_sort_key):
            constant, timed = gap.as_independent(TIME, as_Add=True)
            speed = timed / TIME
            if timed != 0 and not speed.has(TIME) and not {s.name for s in gap.free_symbols} & changing:
                found.append(-constant / speed)
    return list(dict.fromkeys(found))
