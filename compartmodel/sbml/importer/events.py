"""SBML events as events of the model language.

SBML computes all the values of an event before it sets any, while our events follow one another. So the
settings are ordered to read each compartment before it is written; where no order does, a value waits in a
compartment of its own.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from compartmodel.language import compose, syntax
from compartmodel.language.syntax import Node
from compartmodel.sbml.document import Refusal
from compartmodel.sbml.importer import triggers
from compartmodel.sbml.importer.mathml import TIME, NotANumber, children_of
from compartmodel.sbml.importer.symbols import Symbols
from compartmodel.sbml.importer.triggers import RisingEdge, Truth, default, joined, negated

# `time > 10` is still false at 10, so the row at 10 must show the state before the event.
JUST_AFTER = syntax.Number(compose.NOWHERE, "1e-9")
# Of one parameter; with more, a list of events reads better. Movable times cost a clause a pair.
MOST_SWITCHES, MOST_MOVABLE_SWITCHES = 12, 3


@dataclass(frozen=True)
class EventAssignment:
    """`target = value at time`, or with a period `every period from time`."""

    event: str
    target: str
    value: Node
    time: Node
    period: Node | None
    guard: Truth
    just_after: bool

    def due_time(self, symbols: Symbols) -> Node:
        if not self.just_after:
            return self.time
        if default(self.time, symbols) < 1:
            return compose.total([("+", self.time), ("+", JUST_AFTER)])
        return compose.product([self.time, compose.total([("+", compose.ONE), ("+", JUST_AFTER)])])

    @property
    def guarded_value(self) -> Node:
        if isinstance(self.guard, bool):
            return self.value
        return compose.choice([(self.value, self.guard)], compose.name(self.target))


def read_events(symbols: Symbols) -> tuple[list[EventAssignment], list[str]]:
    """The assignments in order, and the compartments in which values wait."""
    early: list[EventAssignment] = []
    settings: list[EventAssignment] = []
    holders: list[str] = []
    for key, event in _by_priority(symbols):
        with symbols.reading(f"event '{key}'"):
            first_of_event = len(settings)
            for setting, delay in _settings(key, event, symbols):
                from_trigger = event.getUseValuesFromTriggerTime()
                earlier = settings if from_trigger else settings[first_of_event:]
                reads = symbols.reads(setting.value)
                due = replace(setting, time=compose.total([("+", setting.time), ("+", delay)]))
                outdated = any(other.target in reads and _coincide(other, due, symbols) for other in earlier)
                if outdated or (from_trigger and reads and delay != compose.ZERO):
                    holders.append(symbols.fresh(f"{setting.target}_next"))
                    held = replace(setting if from_trigger else due, target=holders[-1], guard=True)
                    if from_trigger:
                        early.append(held)
                    else:
                        settings.insert(first_of_event, held)
                    due = replace(due, value=compose.name(holders[-1]))
                settings.append(due)
    return early + settings, holders


def _by_priority(symbols: Symbols) -> list[tuple[str, Any]]:
    ranked = []
    for place, event in enumerate(symbols.model.events):
        key = event.getId() or f"event_{place + 1}"
        with symbols.reading(f"event '{key}'"):
            priority = _constant(event.getPriority(), "priority", symbols)
            ranked.append((-default(priority, symbols), place, key, event))
    return [(key, event) for *_, key, event in sorted(ranked)]


def _constant(element: Any, what: str, symbols: Symbols) -> Node:
    value = symbols.read(element.getMath()) if element is not None and element.isSetMath() else compose.ZERO
    if symbols.reads(value):
        raise Refusal(f"has a {what} that changes in time")
    return value


def _settings(key: str, event: Any, symbols: Symbols) -> list[tuple[EventAssignment, Node]]:
    """Each at the time of its trigger, with its delay."""
    trigger = event.getTrigger()
    values = _values(event, symbols)
    if not values or trigger is None or not trigger.isSetMath():
        return []
    try:
        test = symbols.read(trigger.getMath())
    except NotANumber as refusal:
        if any(name in _influential(symbols) for name in values):
            raise
        symbols.warn(
            f"never fires: its trigger {refusal}. It would set only {', '.join(values)}, which nothing uses"
        )
        return []
    delay = _constant(event.getDelay(), "delay", symbols)
    if delay != compose.ZERO and (default(delay, symbols) < 0 or not trigger.getPersistent()):
        raise Refusal("has a delay that is negative or can be cancelled")
    period = None
    if delay == compose.ZERO and (repeats := _repetition(event, test, values, symbols)):
        edges, period = [repeats[0]], repeats[1]
    else:
        edges = triggers.firings(test, trigger.getInitialValue(), symbols)
    if not edges:
        symbols.warn("never fires: its trigger does not turn from false to true at any t >= 0")
    order = _readers_first(values, symbols)
    return [
        (EventAssignment(key, name, values[name], edge.time, period, edge.guard, edge.just_after), delay)
        for edge in edges
        for name in order
    ]


def _values(event: Any, symbols: Symbols) -> dict[str, Node]:
    values = {}
    for assignment in event.getListOfEventAssignments():
        if assignment.isSetMath():
            key = assignment.getVariable()
            if symbols.is_formula(key):
                raise Refusal(f"sets '{key}', which a rule or a kinetic law gives")
            values[symbols.names[key]] = symbols.amount(key, assignment.getMath())
    return values


def _influential(symbols: Symbols) -> set[str]:
    """The names of the species, and of all that some formula of the file mentions."""
    names = {symbols.names[species.getId()] for species in symbols.model.species}
    for element in symbols.model.getListOfAllElements():
        pending = [element.getMath()] if hasattr(element, "getMath") and element.isSetMath() else []
        while pending:
            tree = pending.pop()
            names.add(symbols.names.get(tree.getName() or "", ""))
            pending += children_of(tree)
    return names


def _repetition(
    event: Any, test: Node, values: dict[str, Node], symbols: Symbols
) -> tuple[RisingEdge, Node] | None:
    """The first firing and the period of an event that sets the time of its own next firing.

    When time >= counter + wait, it sets counter = counter + step, or counter = time + step.
    """
    if not isinstance(test, syntax.Compare):
        return None
    (left, right), (relation,) = test.operands, test.relations
    if relation in ("<", "<="):
        left, right, relation = right, left, triggers.MIRRORED[relation]
    gap = [*_terms(right, "+"), *_terms(left, "-")]
    match [term for term in gap if symbols.reads(term[1]) and term != ("-", TIME)]:
        case [("+", syntax.Name() as counter)] if gap.count(("-", TIME)) == 1 and counter.text in values:
            key, update = symbols.ids[counter.text], _terms(values[counter.text], "+")
        case _:
            return None
    wait, step = ([term for term in terms if not symbols.reads(term[1])] for terms in (gap, update))
    origin = [term for term in update if term not in step]
    setters = sum(other.getEventAssignment(key) is not None for other in symbols.model.events)
    advances = origin in ([("+", counter)], [("+", TIME)]) and relation in (">", ">=")
    if not advances or setters > 1 or key in symbols.rates or symbols.kind(key) != "parameter":
        return None
    period = compose.total(step if origin == [("+", counter)] else wait + step)
    first = compose.total([("+", symbols.symbol(key, start=True)), *wait])
    due, rises = default(first, symbols), relation == ">" or not event.getTrigger().getInitialValue()
    if (due > 0 or (due == 0 and rises)) and default(period, symbols) > 0:
        return RisingEdge(first, True, just_after=relation == ">"), period
    return None


def _terms(node: Node, sign: str) -> list[tuple[str, Node]]:
    if not isinstance(node, syntax.Sum):
        return [(sign, node)]
    parts = zip(node.signs, node.operands, strict=True)
    return [term for own, part in parts for term in _terms(part, "+" if own == sign else "-")]


def _readers_first(values: dict[str, Node], symbols: Symbols) -> list[str]:
    waiting = {name: symbols.reads(value) - {name} for name, value in values.items()}
    order = []
    while waiting:
        still_read = set().union(*waiting.values())
        order.append(next((name for name in waiting if name not in still_read), next(iter(waiting))))
        del waiting[order[-1]]
    return order


def _coincide(one: EventAssignment, other: EventAssignment, symbols: Symbols) -> bool:
    if one.period or other.period:
        return True
    times = default(one.time, symbols), default(other.time, symbols)
    return one.just_after == other.just_after and math.isclose(*times, rel_tol=1e-12)


def switchable(settings: Sequence[EventAssignment], symbols: Symbols) -> dict[str, list[EventAssignment]]:
    """By id, the parameters that events set to constants, which a model file says as a condition on time.

    An event that reads a parameter needs its value from before that time, which this loses.
    """
    read = set().union(*(symbols.reads(setting.value) for setting in settings))
    found = {}
    for key in sorted(symbols.assigned & symbols.states & symbols.elements.keys() - symbols.rates.keys()):
        name = symbols.names[key]
        own = [setting for setting in settings if setting.target == name]
        plain = not any(setting.period or symbols.reads(setting.value) for setting in own)
        fixed = all(isinstance(setting.time, syntax.Number) and setting.guard is True for setting in own)
        few = len(own) <= (MOST_SWITCHES if fixed else MOST_MOVABLE_SWITCHES)
        if symbols.kind(key) == "parameter" and plain and few and name not in read:
            found[key] = own
    return found


def switched(start: Node, settings: Sequence[EventAssignment], symbols: Symbols) -> Node:
    """The value of the setting that fired last. It stays right if a change of parameters reorders them."""
    ordered = sorted(settings, key=lambda setting: (default(setting.time, symbols), setting.just_after))
    branches = []
    for place, setting in enumerate(ordered):
        overtaken = [
            joined("and", [triggers.compared(other.time, ">", setting.time), _has_fired(other)])
            for other in ordered[:place]
        ]
        test = joined("and", [_has_fired(setting), *map(negated, overtaken)])
        assert isinstance(test, syntax.Node)
        branches.append((setting.value, test))
    return compose.choice(reversed(branches), start)


def _has_fired(setting: EventAssignment) -> Truth:
    return joined(
        "and", [compose.compare(TIME, ">" if setting.just_after else ">=", setting.time), setting.guard]
    )
