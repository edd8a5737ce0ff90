"""A parameter that events set to constants, as a condition on time: the way a model file says it."""

from collections.abc import Sequence

from compartmodel.language import compose, syntax
from compartmodel.language.syntax import Node
from compartmodel.sbml.importer.events import EventAssignment
from compartmodel.sbml.importer.mathml import TIME
from compartmodel.sbml.importer.symbols import Symbols
from compartmodel.sbml.importer.triggers import Truth, compared, default, joined, negated

# Of one parameter; with more, a list of events reads better. Movable times cost a clause a pair.
MOST_SWITCHES, MOST_MOVABLE_SWITCHES = 12, 3


def switchable(settings: Sequence[EventAssignment], symbols: Symbols) -> dict[str, list[EventAssignment]]:
    """By id. An event that reads a parameter needs its value from before that time, which this loses."""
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
            joined("and", [compared(other.time, ">", setting.time), _has_fired(other)])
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
