"""From the checked model to its cached forcing."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np
import sympy as sp

from compartmodel.analysis.periodic.forcing import Forcing, Pulse
from compartmodel.analysis.structure.cached import network_of
from compartmodel.analysis.structure.groups import compartment_places
from compartmodel.compiler.codegen.formulas import Block, build_formulas
from compartmodel.core.arrays import Flags, Floats
from compartmodel.loading.blueprint import Blueprint
from compartmodel.semantics.system import Event, System
from compartmodel.semantics.terms import TIME, Index, Over
from compartmodel.symbolic.cells import cell_count

# How far the argument of each function goes in one of its periods.
TURNS = {sp.sin: 2 * sp.pi, sp.cos: 2 * sp.pi, sp.tan: sp.pi, sp.cot: sp.pi, sp.floor: 1, sp.ceiling: 1}
STAIRS = (sp.floor, sp.ceiling)
QUARTER_TURN = sp.pi / 2  # a sine is monotone between multiples of it


def build_forcing(blueprint: Blueprint) -> Forcing | None:
    system = blueprint.system
    rates = [flow.rate for flow in system.flows] + [equation.value for equation in system.equations]
    if not _timed(rates, *TURNS) and all(event.period is None for event in system.events):
        return None
    sizes = [cell_count(event.indices) for event in system.events]
    directions = np.split(network_of(blueprint).impulses, np.cumsum(sizes))[:-1]
    live = _live(blueprint, directions)
    # Resetting a counter, as for weekly reports, changes nothing else.
    events = [(e, way) for e, way in zip(system.events, directions, strict=True) if way[:, live].any()]
    drivers = rates + [event.amount for event, _ in events if event.period is not None]
    calls = _timed(drivers, *TURNS)
    if not calls and all(event.period is None for event, _ in events):
        return None
    phases = _blocks(_secular(call.args[0]) / TURNS[call.func] for call in calls)
    stairs = [call.args[0] / (1 if call.func in STAIRS else QUARTER_TURN) for call in calls]
    # A sum is 0 at the middle of a pulse such as exp(-(t - m)^2).
    gaps = _switch_gaps(drivers) + _timed(drivers, sp.Add)
    stepped, signed = (_blocks(_of_time_alone(system, found)) for found in (stairs, gaps))
    counts = [sum(cell_count(indices) for indices, _ in blocks) for blocks in (stepped, signed)]
    mixed = [g for g in _switch_gaps(drivers) if _timed([g], *TURNS) and not _of_time_alone(system, [g])]
    return Forcing(
        phases=build_formulas(system, phases) if phases else None,
        guards=build_formulas(system, stepped + signed) if stepped or signed else None,
        stepped=np.repeat([True, False], counts),
        conditions=build_formulas(system, _blocks(mixed)) if mixed else None,
        knots=np.unique([time for entry in system.inputs for time in entry.times]),
        pulses=tuple(_pulse(system, event, way) for event, way in events),
        live=live,
    )


def _live(blueprint: Blueprint, directions: Sequence[Floats]) -> Flags:
    live, places = ~network_of(blueprint).counters, compartment_places(blueprint)
    while True:
        before = live.sum()
        for event, way in zip(blueprint.system.events, directions, strict=True):
            if way[:, live].any():
                for name in {symbol.name for symbol in event.amount.free_symbols} & set(places):
                    live[places[name]] = True
        if live.sum() == before:
            return live


def _pulse(system: System, event: Event, directions: Floats) -> Pulse:
    change = event.amount - event.target if event.sets else event.amount
    return Pulse(
        amounts=build_formulas(system, [(event.indices, change)]),
        directions=directions,
        times=build_formulas(system, [(event.indices, time) for time in event.times]),
        periods=None if event.period is None else build_formulas(system, [(event.indices, event.period)]),
    )


def _timed(expressions: Iterable[sp.Expr], *kinds: type) -> list[sp.Expr]:
    found = {part for expression in expressions for part in expression.atoms(*kinds) if part.has(TIME)}
    return sorted(found, key=sp.default_sort_key)


def _secular(argument: sp.Expr) -> sp.Expr:
    """The secular part of a phase, with floors smoothed and waves dropped. That of mod(t, 365) is 0."""
    return argument.replace(
        lambda part: part.func in TURNS and part.has(TIME),
        lambda call: call.args[0] if call.func in STAIRS else sp.S.One,
    )


def _switch_gaps(expressions: Sequence[sp.Expr]) -> list[sp.Expr]:
    """What is 0 at a switch or at a corner."""
    gaps = [test.lhs - test.rhs for test in _timed(expressions, sp.core.relational.Relational)]
    gaps += [call.args[0] for call in _timed(expressions, sp.Abs)]
    for call in _timed(expressions, sp.Min, sp.Max):
        gaps += [a - b for a, b in itertools.combinations(call.args, 2)]
    return gaps


def _of_time_alone(system: System, expressions: Iterable[sp.Expr]) -> list[sp.Expr]:
    states = {sp.Symbol(compartment.name) for compartment in system.compartments}
    return [e for e in expressions if e.has(TIME) and not e.free_symbols & states]


def _blocks(expressions: Iterable[sp.Expr]) -> list[Block]:
    """Each expression once, over the indices that it leaves free."""
    return [
        (tuple(sorted(e.atoms(Index) - {total.args[1] for total in e.atoms(Over)}, key=str)), e)
        for e in dict.fromkeys(expressions)
    ]
