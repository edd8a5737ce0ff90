"""Reactions and rate rules as flows and equations."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from compartmodel.core.graphs import reached
from compartmodel.language import compose
from compartmodel.language.compose import ONE
from compartmodel.language.syntax import Node
from compartmodel.sbml.document import Refusal
from compartmodel.sbml.importer.symbols import ModelLine, Symbols
from compartmodel.sbml.importer.triggers import default

Change = tuple[str, Node]  # a sign, and how much of a species one unit of a reaction moves


@dataclass(frozen=True)
class Reaction:
    key: str
    changes: dict[str, list[Change]]  # by the id of each species that it changes

    def ends(self, sign: str) -> list[str]:
        return [species for species, changes in self.changes.items() if changes == [(sign, ONE)]]

    @property
    def is_one_to_one(self) -> bool:
        """In net terms, so S + I -> 2 I is. One of the two ends may be the outside."""
        sources, targets = len(self.ends("-")), len(self.ends("+"))
        return sources <= 1 and targets <= 1 and sources + targets == len(self.changes) > 0


def read_reactions(symbols: Symbols) -> list[Reaction]:
    reactions = []
    for reaction in symbols.model.reactions:
        with symbols.reading(f"reaction '{reaction.getId()}'"):
            if reaction.isSetFast() and reaction.getFast():
                raise Refusal("is marked fast, which asks for an equilibrium instead of a rate")
            reactions.append(Reaction(reaction.getId(), _changes(reaction, symbols)))
    return reactions


def _changes(reaction: Any, symbols: Symbols) -> dict[str, list[Change]]:
    counts: dict[str, float] = defaultdict(float)
    changes: dict[str, list[Change]] = defaultdict(list)
    for sign, references in (("-", reaction.reactants), ("+", reaction.products)):
        for reference in references:
            key = reference.getSpecies()
            if symbols.kind(key) != "species":
                raise Refusal(f"changes '{key}', which is not a species")
            if symbols.elements[key].getBoundaryCondition():
                continue
            if key in symbols.rules or key in symbols.rates or symbols.elements[key].getConstant():
                raise Refusal(f"changes '{key}', which is constant or has a rule but is no boundary species")
            if reference.isSetStoichiometryMath():
                changes[key].append((sign, symbols.read(reference.getStoichiometryMath().getMath())))
            elif reference.isSetId() and symbols.is_set_elsewhere(reference.getId()):
                changes[key].append((sign, symbols.symbol(reference.getId())))
            elif math.isfinite(count := reference.getStoichiometry()):
                counts[key] += count if sign == "+" else -count
            else:
                raise Refusal(f"gives no stoichiometry for '{key}'")
    for key, count in counts.items():
        if count:
            changes[key].append(compose.signed(compose.number(count)))
    return {
        key: [(s, _converted(amount, key, symbols)) for s, amount in found] for key, found in changes.items()
    }


def _converted(amount: Node, key: str, symbols: Symbols) -> Node:
    factor = symbols.elements[key].getConversionFactor() or symbols.model.getConversionFactor()
    return compose.product([amount, symbols.symbol(factor)]) if factor else amount


def as_flows(reactions: list[Reaction], compartments: list[ModelLine], symbols: Symbols) -> list[Reaction]:
    """Those that can be flows. A compartment has either flows or an equation, so a reaction that shares a
    species with one that is no flow cannot be a flow either."""
    negative = {symbols.ids.get(line.name) for line in compartments if _is_negative(line.value, symbols)}
    others = [r.key for r in reactions if not r.is_one_to_one or negative.intersection(r.changes)]
    edges = [(reaction.key, species) for reaction in reactions for species in reaction.changes]
    linked = reached(others, edges + [(species, key) for key, species in edges])
    return [reaction for reaction in reactions if reaction.key not in linked]


def _is_negative(start: Node, symbols: Symbols) -> bool:
    try:
        return default(start, symbols) < 0
    except (Refusal, RecursionError):  # reported where the value is declared, or when the model is checked
        return False


def derivative(key: str, reactions: list[Reaction], symbols: Symbols) -> Node:
    if key in symbols.rates:
        return symbols.amount(key, symbols.rates[key])
    terms = [
        (sign, compose.product([amount, symbols.symbol(reaction.key)]))
        for reaction in reactions
        for sign, amount in reaction.changes.get(key, ())
    ]
    return compose.total(terms)
