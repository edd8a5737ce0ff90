"""What each id of an SBML model becomes, and its value as syntax."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from compartmodel.language import compose, syntax
from compartmodel.language.compose import ONE, ZERO
from compartmodel.language.syntax import RESERVED, Node
from compartmodel.sbml.document import Refusal, unique_name
from compartmodel.sbml.importer.mathml import TIME, FormulaReader, number


@dataclass(frozen=True)
class ModelLine:
    """`name = value "description"`"""

    name: str
    value: Node
    description: str = ""


class Symbols:
    """A *state* is an id that becomes a compartment. A *formula* follows a rule or a kinetic law."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self.refusals: list[str] = []
        self.warnings: list[str] = []
        self.added: list[ModelLine] = []  # parameters with no id of their own in the file
        self.used: set[str] = set()
        self.defaults: dict[str, float] = {}  # of the constants whose values have been asked for
        self._subject = "the model"
        references = [r for x in model.reactions for r in (*x.reactants, *x.products) if r.isSetId()]
        elements = (*model.compartments, *model.species, *model.parameters, *references, *model.reactions)
        self.elements = self._by_id(((element.getId(), element) for element in elements), "declaration")
        explicit = (rule for rule in model.rules if rule.isSetMath() and not rule.isAlgebraic())
        rules = self._by_id(((rule.getVariable(), rule) for rule in explicit), "rule")
        self.rates = {key: rule.getMath() for key, rule in rules.items() if rule.isRate()}
        self.rules = {key: rule.getMath() for key, rule in rules.items() if rule.isAssignment()}
        assignments = (a for a in model.getListOfInitialAssignments() if a.isSetMath())
        self.initials = self._by_id(((a.getSymbol(), a.getMath()) for a in assignments), "initial assignment")
        for place in model.compartments:
            if not self.has_value(key := place.getId()) and place.getSpatialDimensionsAsDouble() != 0:
                self.warnings.append(f"compartment '{key}' has no size, which is taken to be 1.")
                place.setSize(1)
        self.assigned = {
            a.getVariable() for e in model.events for a in e.getListOfEventAssignments() if a.isSetMath()
        }
        self.states = {*(s.getId() for s in model.species), *self.rates, *self.assigned} - self.rules.keys()
        self._taken = {*self.elements, *RESERVED}
        self.names = {key: self.fresh(key + "_") if key in RESERVED else key for key in self.elements}
        self.ids = {name: key for key, name in self.names.items()}
        self.at_start: dict[str, Node] = {}  # the parameter that holds an id's value at t = 0
        self._formulas: dict[str, Node] = {}
        self._reads: dict[str, frozenset[str]] = {}
        self._locals: dict[tuple[str, str], Node] = {}
        laws = [r.getKineticLaw() for r in model.reactions if r.isSetKineticLaw()]
        self._local_ids = [p.getId() for law in laws for p in _local_parameters(law)]

    def _by_id(self, pairs: Iterator[tuple[str, Any]], what: str) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, item in pairs:
            if key in found:
                self.refusals.append(f"'{key}' has more than one {what}")
            found[key] = item
        return found

    @contextmanager
    def reading(self, subject: str) -> Iterator[None]:
        """Notes a refusal under its subject, and carries on."""
        self._subject = subject
        try:
            yield
        except Refusal as refusal:
            self.refusals.append(f"{subject} {refusal}")
        except RecursionError:
            self.refusals.append(f"{subject} depends on itself, or is nested too deeply")

    def warn(self, text: str) -> None:
        self.warnings.append(f"{self._subject} {text}.")

    def fresh(self, wanted: str) -> str:
        return unique_name(wanted, self._taken)

    def kind(self, key: str) -> str:
        if key not in self.elements:
            raise Refusal(f"refers to '{key}', which the file does not declare")
        return str(self.elements[key].getElementName())

    def is_formula(self, key: str) -> bool:
        return key in self.rules or self.kind(key) == "reaction"

    def is_set_elsewhere(self, key: str) -> bool:
        return key in self.states or key in self.rules or key in self.initials

    def is_unit_volume(self, key: str) -> bool:
        """A volume that is always 1 only clutters rates, so they leave it out."""
        plain = not self.is_set_elsewhere(key)
        return plain and self.kind(key) == "compartment" and self.elements[key].getSize() == 1

    def volume(self, key: str, start: bool = False) -> Node:
        """What the file's symbol must be multiplied by to give our value: a species holds its amount."""
        element = self.elements[key]
        if self.kind(key) != "species" or element.getHasOnlySubstanceUnits():
            return ONE
        self.kind(place := element.getCompartment())
        return ONE if self.elements[place].getSpatialDimensionsAsDouble() == 0 else self.symbol(place, start)

    def symbol(self, key: str, start: bool = False) -> Node:
        """What an id means in the file's formulas: at any time, or with `start` at t = 0."""
        if self.is_unit_volume(key):
            return ONE
        self.used.add(key)
        value: Node = compose.name(self.names[key])
        if start and self.reads(value):
            if key not in self.at_start:
                initial = self.initial(key)
                self.added.append(ModelLine(self.fresh(f"{key}_0"), initial, f"{key} at t = 0"))
                self.at_start[key] = compose.name(self.added[-1].name)
            value = self.at_start[key]
        return compose.product([value], [self.volume(key, start)])

    def read(self, tree: Any, start: bool = False, reaction: Any = None) -> Node:
        local = {p.getId(): p for p in _local_parameters(reaction.getKineticLaw())} if reaction else {}

        def named(key: str) -> Node:
            return self._local(reaction.getId(), local[key]) if key in local else self.symbol(key, start)

        return FormulaReader(self.model, named, ZERO if start else TIME, self.warn).read(tree)

    def amount(self, key: str, tree: Any, start: bool = False) -> Node:
        """A formula for an id, as our value of it."""
        return compose.product([self.read(tree, start), self.volume(key, start)])

    def _local(self, reaction: str, parameter: Any) -> Node:
        key = parameter.getId()
        if (reaction, key) not in self._locals:
            if not parameter.isSetValue():
                raise Refusal(f"has a local parameter '{key}' with no value")
            alone = self._local_ids.count(key) == 1 and key not in self._taken
            name = self.fresh(key if alone else f"{reaction}_{key}")
            self.added.append(ModelLine(name, number(parameter.getValue()), f"local to {reaction}"))
            self._locals[reaction, key] = compose.name(name)
        return self._locals[reaction, key]

    def formula(self, key: str, start: bool = False) -> Node:
        if not start and key in self._formulas:
            return self._formulas[key]
        if key in self.rules:
            value = self.amount(key, self.rules[key], start)
        elif (law := self.elements[key].getKineticLaw()) is not None and law.isSetMath():
            value = self.read(law.getMath(), start, self.elements[key])
        else:
            raise Refusal("has no kinetic law")
        return value if start else self._formulas.setdefault(key, value)

    def has_value(self, key: str) -> bool:
        computed = key in self.initials or self.is_formula(key)
        return computed or not math.isnan(_declared_value(self.elements[key]))

    def initial(self, key: str) -> Node:
        element = self.elements[key]
        if self.is_formula(key):
            return self.formula(key, start=True)
        if key in self.initials:
            return self.amount(key, self.initials[key], start=True)
        if not self.has_value(key):
            raise Refusal("has no value")
        value = number(_declared_value(element))
        if self.kind(key) == "species" and element.isSetInitialConcentration():
            return compose.product([value, self.symbol(element.getCompartment(), start=True)])
        return value

    def reads(self, node: Node) -> frozenset[str]:
        """The states that a value depends on, through any formulas, and `t` if it depends on time."""
        names = {part.text for part in syntax.walk(node) if isinstance(part, syntax.Name)}
        return frozenset().union(*map(self._read_by, names))

    def _read_by(self, name: str) -> frozenset[str]:
        key = self.ids.get(name)
        if name == TIME.text or key in self.states:
            return frozenset([name])
        if key is None or not self.is_formula(key):
            return frozenset()
        if key not in self._reads:
            self._reads[key] = self.reads(self.formula(key))
        return self._reads[key]


def _declared_value(element: Any) -> float:
    match element.getElementName():
        case "compartment":
            return float(element.getSize()) if element.isSetSize() else math.nan
        case "species" if element.isSetInitialConcentration():
            return float(element.getInitialConcentration())
        case "species":
            return float(element.getInitialAmount()) if element.isSetInitialAmount() else math.nan
        case "speciesReference":
            return float(element.getStoichiometry())
        case "parameter":
            return float(element.getValue()) if element.isSetValue() else math.nan
    raise TypeError(f"a {element.getElementName()} has no value of its own")


def _local_parameters(law: Any) -> list[Any]:
    return list(law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters())
