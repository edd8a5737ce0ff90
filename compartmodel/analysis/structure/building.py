"""From the checked model to the cached descriptions that numerical analysis works from."""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from compartmodel.analysis.structure.assumptions import Assumption
from compartmodel.analysis.structure.records import FlowNetwork, Fluxes, InfectionModel, Seeding
from compartmodel.compiler.codegen.formulas import build_formulas
from compartmodel.compiler.evaluation import Formulas
from compartmodel.core.arrays import Flags
from compartmodel.semantics.system import Event, System
from compartmodel.semantics.terms import TIME, Index
from compartmodel.symbolic.dependence import references
from compartmodel.symbolic.transmission.structure import Transmission, varies_in_time
from compartmodel.symbolic.transmission.transitions import (
    Transition,
    as_gain,
    as_written,
    compartment_test,
    end_places,
)

REPEATING = (sp.sin, sp.cos, sp.tan, sp.floor, sp.ceiling)
POINTS_AHEAD = {"linear": 1, "step": 0}  # by how many of its points an input starts to rise before a value


def build_infection(system: System, structure: Transmission) -> InfectionModel | None:
    if not structure.infected.any():
        return None
    transitions, written = structure.transitions, as_written(system)
    fixing = [as_gain(assignment) for assignment in system.disease_free]
    infection_free = {k: rate for k, rate in enumerate(structure.rates_without_infection()) if rate != 0}
    free_rates = list(infection_free.values())
    imported = [rate for k, rate in infection_free.items() if _infects(structure, transitions[k])]
    _, naive, kept = structure.roles(system)
    choices = (c for m in written for c in m.rate.atoms(sp.Piecewise, sp.Min, sp.Max, sp.Abs))

    assumed = {
        Assumption.FROZEN_RATES: varies_in_time(system),
        Assumption.NO_EVENTS: not all(_infects(structure, event) for event in system.events),
        Assumption.IMPLICIT_SUSCEPTIBLES: structure.implicit,
        Assumption.NOT_CONSERVED: not structure.conserving,
        Assumption.INFECTED_FIXED: any(structure.is_infected(m.target) and m.rate != 0 for m in fixing),
        Assumption.STRAINS: len(structure.strains) > 1,
    }

    def fluxes(found: Sequence[Transition], rates: Sequence[sp.Expr]) -> Fluxes | None:
        return _fluxes(system, structure, found, rates) if found else None

    return InfectionModel(
        infected=np.flatnonzero(structure.infected),
        susceptible=structure.susceptible,
        per_case=_fluxes(system, structure, transitions, structure.rates_per_case(transitions)),
        new=structure.new,
        births=structure.births,
        stated=fluxes(structure.stated, structure.rates_per_case(structure.stated)),
        written=_fluxes(system, structure, written, [transition.rate for transition in written]),
        infection_free=fluxes([transitions[k] for k in infection_free], free_rates),
        disease_free_varies=varies_in_time(system, free_rates) and not _repeats(free_rates),
        seeding=_seeding(system, structure, imported),
        switches_on_infection=any(references(choice, structure.is_infected) for choice in choices),
        population=structure.population,
        naive=naive,
        kept=kept,
        fixed=fluxes(fixing, [transition.rate for transition in fixing]),
        fixing_rounds=len(fixing) + 1,
        counters=_counters(system, structure),
        downstream=structure.downstream,
        hosts=structure.hosts,
        consumers=structure.consumers,
        cases=structure.cases,
        strains=structure.strains,
        partial=structure.partial,
        assumed=Assumption(sum(assumption for assumption, holds in assumed.items() if holds)),
    )


def build_network(system: System, structure: Transmission) -> FlowNetwork:
    transitions, written = structure.transitions, [transition.rate for transition in as_written(system)]
    impulses = np.column_stack(
        [end_places(structure.cells, system.events, end) for end in ("source", "target")]
    )
    size = len(structure.population)
    return FlowNetwork(
        fluxes=_fluxes(system, structure, transitions, [transition.rate for transition in transitions]),
        population=structure.population,
        counters=_counters(system, structure),
        edges=np.vstack([np.column_stack([structure.origins, structure.targets]), impulses]),
        impulses=(impulses[:, 1:] == np.arange(size)) * 1.0 - (impulses[:, :1] == np.arange(size)),
        change_times=_times(system, _change_times(system, written)),
        varies=varies_in_time(system) or bool(system.events),
        recurs=any(event.period is not None for event in system.events) or _repeats(written),
    )


def _repeats(rates: Sequence[sp.Expr]) -> bool:
    return any(call.has(TIME) for rate in rates for call in rate.atoms(*REPEATING))


def _fluxes(
    system: System, structure: Transmission, transitions: Sequence[Transition], rates: Sequence[sp.Expr]
) -> Fluxes:
    formulas = build_formulas(system, [(m.indices, rate) for m, rate in zip(transitions, rates, strict=True)])
    return Fluxes(formulas, *(end_places(structure.cells, transitions, end) for end in ("source", "target")))


def _counters(system: System, structure: Transmission) -> Flags:
    counters = np.ones_like(structure.infected)
    for transition in as_written(system):
        for reference in references(transition.rate, compartment_test(system)):
            counters[structure.cells.covered(reference)] = False
    return counters


def _infects(structure: Transmission, move: Transition | Event) -> bool:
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
    return times[max(first - POINTS_AHEAD[kind], 0) :][:1]


def _times(system: System, times: Sequence[sp.Expr]) -> Formulas | None:
    blocks = [(tuple(sorted(time.atoms(Index), key=str)), time) for time in times]
    return build_formulas(system, blocks) if blocks else None


def _change_times(system: System, rates: Sequence[sp.Expr]) -> list[sp.Expr]:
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
