"""From the syntax tree to the checked model: the passes, in order."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeVar

from compartmodel.language.codes import ErrorCode
from compartmodel.language.errors import ErrorCollector, in_order
from compartmodel.language.syntax import Declaration, Settings, Tree
from compartmodel.semantics.expressions import Translator
from compartmodel.semantics.passes import quantities, sections, transfers
from compartmodel.semantics.passes.checks import check_system
from compartmodel.semantics.passes.names import declare, unique
from compartmodel.semantics.references import Context
from compartmodel.semantics.scope import Entry, Tables
from compartmodel.semantics.system import Assignment, Quantity, System
from compartmodel.semantics.terms import reference

Item = TypeVar("Item")
Result = TypeVar("Result")


def resolve(tree: Tree, tables: Tables, report: ErrorCollector) -> tuple[System, Translator]:
    """The system, and what reads further expressions about it. Raises with all the errors in `report`."""

    def each(items: Iterable[Item], build: Callable[[Item], Iterable[Result]]) -> list[tuple[Item, Result]]:
        built: list[tuple[Item, Result]] = []
        for item in items:
            with report.collecting():
                built += [(item, result) for result in build(item)]
        return built

    def entries(section: str) -> list[Entry]:
        return [entry for entry in scope.values.values() if entry.section == section]

    def about_compartments(section: str) -> list[tuple[Entry, list[Declaration]]]:
        return sections.by_name(tree.declarations(section), ("compartments",), "a compartment", translator)

    def rates_of(section: str) -> list[tuple[Declaration, Assignment]]:
        """A section's statements about compartments, each with the first statement about its compartment."""
        built = each(about_compartments(section), lambda group: quantities.equations(*group, translator))
        return [(statements[0], rate) for (_, statements), rate in built]

    _require_sections(tree, report)
    scope = declare(tree, tables, report)
    translator = Translator(scope, report)
    values: dict[str, Quantity] = {}
    ordered = quantities.evaluation_order(scope, report)
    # Definitions come first, since a bound may use one that the value does not.
    for entry in sorted(ordered, key=lambda entry: entry.section != "define") + entries("compartments"):
        with report.collecting():
            if entry.section == "define":
                scope.templates[entry.name] = quantities.definition(entry, translator)
            else:
                values[entry.name] = quantities.quantity(entry, translator, tables)
    flows = each(tree.transfers("flows"), lambda s: transfers.flows(s, translator))
    events = each(tree.transfers("events"), lambda s: transfers.events(s, translator))
    equations = rates_of("equations")
    observed = unique(tree.declarations("observe"), report, lambda name: sections.column_name(name, scope))
    observations = each(observed, lambda s: [sections.observation(s, translator)])
    inputs = each(entries("inputs"), lambda entry: [sections.time_series(entry, scope, tables)])
    alternatives = unique((s for s in tree.statements if isinstance(s, Settings)), report)
    scenarios = each(alternatives, lambda s: [sections.scenario(s, translator, tables)])
    infected = each(tree.section("infected"), lambda s: sections.mentioned_cells(s.name, scope))
    stated = tree.declarations("infections")
    listed = [s for s in tree.section("infections") if s not in stated]
    entered = [s for s in listed if sections.names_compartment(s.name, scope)]
    named_flows = [s for s in listed if s not in entered]
    infections = each(named_flows, lambda s: sections.mentioned_flow(s.name, scope))
    infection_targets = each(entered, lambda s: sections.mentioned_cells(s.name, scope))
    new_infections = rates_of("infections")
    free_groups = about_compartments("disease_free")
    disease_free = each(free_groups, lambda group: quantities.settings(*group, translator, Context(), tables))
    templates = [(e.name, scope.templates[e.name]) for e in entries("define") if e.name in scope.templates]
    system = System(
        name=tree.header.name,
        title=tree.header.title,
        clock=scope.clock,
        strata=tuple(scope.strata.values()),
        compartments=tuple(values[e.name] for e in entries("compartments") if e.name in values),
        parameters=tuple(values[e.name] for e in entries("parameters") if e.name in values),
        flows=_results(flows),
        equations=_results(equations),
        definitions=tuple(Assignment(reference(name, own.indices), own.value) for name, own in templates),
        observations=_results(observations),
        events=_results(events),
        inputs=_results(inputs),
        scenarios=_results(scenarios),
        infected=tuple(dict.fromkeys(_results(infected))) or None,
        infections=tuple(dict.fromkeys(_results(infections))) or None,
        infection_targets=tuple(dict.fromkeys(_results(infection_targets))),
        new_infections=_results(new_infections),
        disease_free=_results(disease_free),
    )
    check_system(system, translator, list(values.values()), flows, events, equations)
    report.raise_errors()
    return replace(system, warnings=tuple(map(str, in_order(report.warnings)))), translator


def _results(built: list[tuple[Item, Result]]) -> tuple[Result, ...]:
    return tuple(result for _, result in built)


def _require_sections(tree: Tree, report: ErrorCollector) -> None:
    for names, what, example in (
        (("compartments",), "compartments", "'compartments:', with lines like 'S = 999'"),
        (("flows", "equations"), "flows or equations", "'flows:', with lines like 'I -> R @ gamma * I'"),
    ):
        unread = any(f"{name}:" in tree.unread for name in (*names, "unknown", None))
        if not tree.section(*names) and not unread:
            report.add(ErrorCode.MISSING_SECTION, tree.header.span, what=what, example=example)
