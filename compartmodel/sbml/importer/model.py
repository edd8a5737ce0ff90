"""SBML to the text of a model file. Whatever cannot be carried over is refused by name."""

import math
import re
import textwrap
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from compartmodel.core.clock import DAYS_PER_UNIT, SECONDS_PER_DAY
from compartmodel.core.errors import ModelError
from compartmodel.core.wording import printable
from compartmodel.language import compose, limits
from compartmodel.language.syntax import Node
from compartmodel.language.unparse import as_text, quoted
from compartmodel.sbml.document import Refusal, libsbml, read
from compartmodel.sbml.importer.events import EventAssignment, read_events, switchable, switched
from compartmodel.sbml.importer.reactions import Reaction, as_flows, derivative, read_reactions
from compartmodel.sbml.importer.symbols import ModelLine, Symbols

UNIT_TOLERANCE = 0.02  # files take a month as 30 days and a year as 365
WIDEST_PADDED = 30  # characters of a name; a longer one does not push the other lines out
COMMENT_WIDTH = 100


def convert(text: str, name: str) -> tuple[str, list[str]]:
    """The model file's text, and warnings, which it also holds as comments."""
    document = read(text, name)
    symbols = Symbols(document.getModel())
    _refuse_the_rest(symbols)
    sections = _sections(symbols)
    if symbols.refusals:
        reasons = list(dict.fromkeys(symbols.refusals))[: limits.ERRORS]
        raise ModelError("\n  - ".join([f"Cannot import {name}:", *map(printable, reasons)]))
    warnings = list(dict.fromkeys(symbols.warnings))
    blocks = ["\n".join(_head(document, warnings))]
    blocks += ["\n  ".join([f"{keyword}:", *lines]) for keyword, lines in sections.items() if lines]
    return "\n\n".join(blocks) + "\n", warnings


def _refuse_the_rest(symbols: Symbols) -> None:
    model = symbols.model
    for what, elements in (
        ("algebraic rule", [rule for rule in model.rules if rule.isAlgebraic()]),
        ("constraint", model.constraints),
    ):
        for element in elements:
            if element.isSetMath():
                text = libsbml.formulaToL3String(element.getMath())
                symbols.refusals.append(f"the {what} '{text}' is not supported")
    for key in (*symbols.rules, *symbols.rates, *symbols.initials):
        with symbols.reading("a rule or an initial assignment"):
            symbols.kind(key)
    for key in (compartment.getId() for compartment in model.compartments):
        with symbols.reading(f"compartment '{key}'"):
            if symbols.reads(compose.name(symbols.names[key])):
                raise Refusal("has a volume that changes in time; only constant volumes are supported")


def _sections(symbols: Symbols) -> dict[str, list[str]]:
    assignments, holders = read_events(symbols)
    switches = switchable(assignments, symbols)
    compartments, parameters, definitions = _declarations(symbols, switches)
    reactions = read_reactions(symbols)
    flows = as_flows(reactions, compartments, symbols)
    flow_lines = _flows(flows, symbols)
    equations = _equations(compartments, flows, reactions, symbols)
    compartments += [ModelLine(holder, compose.ZERO, "holds a value for an event") for holder in holders]
    if not flows and not equations:
        compartments.append(
            ModelLine(symbols.fresh("elapsed"), compose.ZERO, "a model needs an equation; this is t")
        )
        equations.append(ModelLine(compartments[-1].name + "'", compose.ONE))
    flow_keys = {flow.key for flow in flows}
    for reaction in reactions:
        if reaction.key in symbols.used or reaction.key not in flow_keys:
            with symbols.reading(f"reaction '{reaction.key}'"):
                definitions.append(_line(reaction.key, symbols.formula(reaction.key), symbols))
    for key, element in symbols.elements.items():
        if key in symbols.used and not symbols.has_value(key):
            symbols.refusals.append(f"{element.getElementName()} '{key}' has no value")
    # An initial value that others use has become a parameter, which the compartment must follow too.
    starts = {symbols.names[key]: value for key, value in symbols.at_start.items()}
    compartments = [replace(line, value=starts.get(line.name, line.value)) for line in compartments]
    # What a rule gives and nothing uses is a result to look at, such as R0.
    results = {symbols.names[key] for key in symbols.rules.keys() - symbols.used if key in symbols.names}
    definitions += [line for line in parameters if line.name in results]
    parameters = [line for line in parameters if line.name not in results]
    return {
        "compartments": _aligned(compartments),
        "parameters": _aligned(parameters + symbols.added),
        "define": _aligned(definitions),
        "flows": flow_lines,
        "equations": _aligned(equations),
        "events": _events([s for s in assignments if symbols.ids.get(s.target) not in switches], symbols),
    }


def _equations(
    compartments: list[ModelLine], flows: list[Reaction], reactions: list[Reaction], symbols: Symbols
) -> list[ModelLine]:
    moved = {species for flow in flows for species in flow.changes}
    equations = []
    for key in (symbols.ids[line.name] for line in compartments):
        if key not in moved:
            with symbols.reading(f"the rate rule of '{key}'"):
                equations.append(ModelLine(symbols.names[key] + "'", derivative(key, reactions, symbols)))
    return equations


def _declarations(
    symbols: Symbols, switches: Mapping[str, list[EventAssignment]]
) -> tuple[list[ModelLine], list[ModelLine], list[ModelLine]]:
    """The compartments, parameters and definitions that the file's volumes, species and parameters become."""
    compartments: list[ModelLine] = []
    parameters: list[ModelLine] = []
    definitions: list[ModelLine] = []
    for key, element in symbols.elements.items():
        kind = element.getElementName()
        with symbols.reading(f"{kind} '{key}'"):
            if kind == "reaction":
                continue
            if key in switches and not switches[key]:
                parameters.append(_line(key, symbols.initial(key), symbols))
            elif key in switches:
                value = switched(symbols.symbol(key, start=True), switches[key], symbols)
                definitions.append(_line(key, value, symbols))
            elif key in symbols.states:
                compartments.append(_line(key, symbols.initial(key), symbols))
            elif key in symbols.rules:
                value = symbols.formula(key)
                (definitions if symbols.reads(value) else parameters).append(_line(key, value, symbols))
            elif symbols.is_unit_volume(key):
                definitions.append(
                    ModelLine(symbols.names[key], compose.ONE, "a volume, left out of the rates")
                )
            elif symbols.has_value(key):
                # A plain stoichiometry is written into the reaction, so it must not look adjustable.
                fixed = kind == "speciesReference" and key not in symbols.initials
                (definitions if fixed else parameters).append(_line(key, symbols.initial(key), symbols))
            elif kind == "parameter":
                symbols.warn("has no value, and is left out")
    return compartments, parameters, definitions


def _line(key: str, value: Node, symbols: Symbols) -> ModelLine:
    title = symbols.elements[key].getName()
    repeats_id = re.sub(r"[\W_]", "", title).lower() == key.replace("_", "").lower()
    return ModelLine(symbols.names[key], value, "" if repeats_id else title)


def _flows(flows: list[Reaction], symbols: Symbols) -> list[str]:
    rows = []
    for flow in flows:
        with symbols.reading(f"reaction '{flow.key}'"):
            source, target = ([symbols.names[key] for key in flow.ends(sign)] for sign in "-+")
            line = _line(flow.key, symbols.formula(flow.key), symbols)
            rows.append((line, " ".join([*source, "->", *target])))
    left = max((len(line.name) for line, _ in rows if len(line.name) <= WIDEST_PADDED), default=0)
    return _with_descriptions(
        [(f"{line.name + ':':{left + 1}} {ends} @ {as_text(line.value)}", line) for line, ends in rows]
    )


def _aligned(lines: Sequence[ModelLine]) -> list[str]:
    left = max((len(line.name) for line in lines), default=0)
    return _with_descriptions([(f"{line.name:{left}} = {as_text(line.value)}", line) for line in lines])


def _with_descriptions(rows: Sequence[tuple[str, ModelLine]]) -> list[str]:
    width = max((len(text) for text, _ in rows if len(text) <= 2 * WIDEST_PADDED), default=0)
    return [
        f"{text:{width}}   {quoted(printable(line.description))}" if line.description else text
        for text, line in rows
    ]


def _events(settings: Sequence[EventAssignment], symbols: Symbols) -> list[str]:
    counts = Counter(setting.event for setting in settings)
    lines = []
    for setting in settings:
        name = symbols.fresh(
            setting.event if counts[setting.event] == 1 else f"{setting.event}_{setting.target}"
        )
        when = f"every {as_text(setting.period)} from" if setting.period else "at"
        value, time = as_text(setting.guarded_value), as_text(setting.due_time(symbols))
        lines.append(f"{name}: {setting.target} = {value} {when} {time}")
    return lines


def _head(document: Any, warnings: list[str]) -> list[str]:
    model = document.getModel()
    unit, about_time = _time_unit(model)
    origin = f"Imported from SBML level {document.getLevel()}. Species hold amounts."
    comments = [origin, *about_time, *(f"Warning: {warning}" for warning in warnings)]
    title = f" {quoted(printable(model.getName()))}" if model.getName() else ""
    name = model.getId() if model.getId() not in ("", "extends") else "imported"
    lines = [f"# {line}" for comment in comments for line in textwrap.wrap(printable(comment), COMMENT_WIDTH)]
    return [*lines, f"model {name}{title}", *([f"time {unit}"] if unit else [])]


def _time_unit(model: Any) -> tuple[str | None, list[str]]:
    """Our unit that matches the file's, or else a remark. Numbers are never rescaled."""
    key = model.getTimeUnits() if model.getLevel() > 2 else "time"
    definition = model.getUnitDefinition(key)
    seconds = 1.0 if key == "second" else math.nan
    unit = definition.getUnit(0) if definition is not None and definition.getNumUnits() == 1 else None
    if unit is not None and unit.isSecond():
        seconds = float(f"1e{unit.getScale()}") * unit.getMultiplier()
    for name, days in DAYS_PER_UNIT.items():
        if math.isclose(seconds, days * SECONDS_PER_DAY, rel_tol=UNIT_TOLERANCE):
            return name, []
    theirs = "names no unit of time" if math.isnan(seconds) else f"counts time in units of {seconds:g} s"
    return None, [f"The file {theirs}. Its numbers are unchanged, so read 'day' as that unit."]
