"""From the checked model to the cached descriptions that numerical analysis works from."""

from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np
import sympy as sp

from compartmodel.analysis.structure.assumptions import Assumption
from compartmodel.analysis.structure.records import FlowNetwork, Fluxes, InfectionModel
from compartmodel.compiler.codegen.formulas import build_formulas
from compartmodel.compiler.evaluation import Formulas
from compartmodel.core.arrays import Flags
from compartmodel.semantics.system import Event, System
from compartmodel.semantics.terms import TIME, Index
from compartmodel.symbolic.dependence import emptied, per_case, references
from compartmodel.symbolic.transmission import Classification
from compartmodel.symbolic.transmission.structure import Transmission
from compartmodel.symbolic.transmission.transitions import Transition, as_gain, as_written, end_places

REPEATING = (sp.sin, sp.cos, sp.tan, sp.floor, sp.ceiling)
POINTS_AHEAD = {"linear": 1, "step": 0}  # by how many of its points an input starts to rise before a value


def build_infection(structure: Transmission) -> InfectionModel | None:
    if not structure.infected.any():
        return None
    system, transitions, written = structure.system, structure.transitions, as_written(structure.system)
    fixing = [as_gain(assignment) for assignment in system.disease_free]
    uninfected = (replace(m, rate=emptied(m.rate, structure.is_infected)) for m in transitions)
    infection_free = [m for m in uninfected if m.rate != 0]
    imported = [m.rate for m in infection_free if _infects(structure, m)]
    _, naive, kept = structure.roles()
    choices = (c for m in written for c in m.rate.atoms(sp.Piecewise, sp.Min, sp.Max, sp.Abs))

    assumed = {
        Assumption.FROZEN_RATES: _varies(system, written),
        Assumption.NO_EVENTS: not all(_infects(structure, event) for event in system.events),
        Assumption.IMPLICIT_SUSCEPTIBLES: structure.implicit,
        Assumption.NOT_CONSERVED: not structure.conserving,
        Assumption.INFECTED_FIXED: any(structure.is_infected(m.target) and m.rate != 0 for m in fixing),
        Assumption.STRAINS: len(structure.strains) > 1,
    }

    def per_case_fluxes(found: Sequence[Transition]) -> Fluxes:
        each = [replace(m, rate=per_case(m.rate, structure.is_infected, m.source, m.target)) for m in found]
        return _fluxes(structure, each)

    return InfectionModel(
        **{field.name: getattr(structure, field.name) for field in fields(Classification)},
        infected=np.flatnonzero(structure.infected),
        per_case=per_case_fluxes(transitions),
        stated=per_case_fluxes(structure.stated) if structure.stated else None,
        written=_fluxes(structure, written),
        infection_free=_fluxes(structure, infection_free) if infection_free else None,
        disease_free_varies=_varies(system, infection_free) and not _repeats(infection_free),
        seeding=_seeding(structure),
        import_times=_times(system, _import_times(system, imported)),
        switches_on_infection=any(references(choice, structure.is_infected) for choice in choices),
        naive=naive,
        kept=kept,
        fixed=_fluxes(structure, fixing) if fixing else None,
        fixing_rounds=len(fixing) + 1,
        counters=_counters(structure),
        assumed=Assumption(sum(assumption for assumption, holds in assumed.items() if holds)),
    )


def build_network(structure: Transmission) -> FlowNetwork:
    system, cells, written = structure.system, structure.cells, as_written(structure.system)
    impulses = np.column_stack([end_places(cells, system.events, end) for end in ("source", "target")])
    size = len(structure.population)
    return FlowNetwork(
        fluxes=_fluxes(structure, structure.transitions),
        population=structure.population,
        counters=_counters(structure),
        edges=np.vstack([np.column_stack([structure.origins, structure.targets]), impulses]),
        impulses=(impulses[:, 1:] == np.arange(size)) * 1.0 - (impulses[:, :1] == np.arange(size)),
        change_times=_times(system, _change_times(system, [m.rate for m in written])),
        varies=_varies(system, written) or bool(system.events),
        recurs=any(event.period is not None for event in system.events) or _repeats(written),
    )


def _varies(system: System, transitions: Sequence[Transition]) -> bool:
    clocked = {TIME} | {sp.Symbol(entry.name) for entry in system.inputs}
    return any(m.rate.free_symbols & clocked for m in transitions)


def _repeats(transitions: Sequence[Transition]) -> bool:
    return any(call.has(TIME) for m in transitions for call in m.rate.atoms(*REPEATING))


def _fluxes(structure: Transmission, transitions: Sequence[Transition]) -> Fluxes:
    formulas = build_formulas(structure.system, [(m.indices, m.rate) for m in transitions])
    return Fluxes(formulas, *(end_places(structure.cells, transitions, end) for end in ("source", "target")))


def _counters(structure: Transmission) -> Flags:
    counters = np.ones_like(structure.infected)
    for transition in as_written(structure.system):
        for reference in references(transition.rate, structure.cells.is_compartment):
            counters[structure.cells.covered(reference)] = False
    return counters


def _infects(structure: Transmission, move: Transition | Event) -> bool:
    """Whether it leads into the infected from elsewhere."""
    ends = (end is not None and structure.is_infected(end) for end in (move.source, move.target))
    return tuple(ends) == (False, True)


def _seeding(structure: Transmission) -> Formulas | None:
    events = (event for event in structure.system.events if _infects(structure, event))
    firings = [(event, time) for event in events for time in event.times]
    blocks = [(event.indices, time) for event, time in firings]
    blocks += [(event.indices, event.period or sp.S.Zero) for event, _ in firings]
    blocks += [(event.indices, event.amount.xreplace({TIME: time})) for event, time in firings]
    return build_formulas(structure.system, blocks) if blocks else None


def _times(system: System, times: Sequence[sp.Expr]) -> Formulas | None:
    blocks = [(tuple(sorted(time.atoms(Index), key=str)), time) for time in times]
    return build_formulas(system, blocks) if blocks else None


def _import_times(system: System, imported: Sequence[sp.Expr]) -> list[sp.Expr]:
    """The switches in these rates, and the first rise of each input that they use."""
    found = _switch_times(system, imported)
    for entry in system.inputs:
        if any(rate.has(sp.Symbol(entry.name)) for rate in imported):
            first = int(np.argmax(np.array(entry.values) > 0))
            found.append(sp.Float(entry.times[max(first - POINTS_AHEAD[entry.kind], 0)]))
    return found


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
