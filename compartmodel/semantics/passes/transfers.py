"""Flows and events."""

import sympy as sp

from compartmodel.language.codes import ErrorCode
from compartmodel.language.errors import SourceError
from compartmodel.language.spans import Span
from compartmodel.language.syntax import Name, Subscript, Transfer, written
from compartmodel.semantics.expressions import Translator
from compartmodel.semantics.passes.names import loop_strata, loops
from compartmodel.semantics.references import Context, positions
from compartmodel.semantics.scope import Scope, bind, wrong_kind
from compartmodel.semantics.system import Event, Flow
from compartmodel.semantics.terms import Index, reference


def bound_indices(subscripts: tuple[Subscript, ...], scope: Scope) -> tuple[tuple[Index, ...], Context]:
    variables: dict[str, Index | None] = {}
    pairs = zip(subscripts, loop_strata(subscripts, scope), strict=True)
    indices = tuple(bind(subscript, stratum, variables, n) for n, (subscript, stratum) in enumerate(pairs))
    return indices, Context(variables)


def flows(statement: Transfer, translator: Translator) -> list[Flow]:
    """One for each source."""
    indices, context = bound_indices(loops(statement, translator.scope), translator.scope)
    sources = [_end(name, statement, translator, context) for name in statement.sources]
    target = _end(statement.target, statement, translator, context) if statement.target else None
    rate = translator.translate(statement.rate, context)
    _check_ends(statement, sources, target)
    name = statement.name.text or None
    return [
        Flow(name, indices, source, target, rate * source if statement.per_capita else rate)
        for source in sources or [None]
    ]


def events(statement: Transfer, translator: Translator) -> list[Event]:
    schedule = statement.schedule
    assert schedule is not None
    _, inside = bound_indices(loops(statement, translator.scope), translator.scope)
    context = Context(inside.variables, constant="the time of an event")
    times = tuple(translator.translate(time, context) for time in schedule.times)
    period = translator.translate(schedule.period, context) if schedule.period else None
    if schedule.period and not times:
        translator.report.add(ErrorCode.NO_FIRST_TIME, schedule.span, period=schedule.period.span.text)
    seen: dict[sp.Expr, Span] = {}
    for time, span in zip(times, (node.span for node in schedule.times), strict=False):
        if (first := seen.setdefault(time, span)) != span:
            translator.report.add(
                ErrorCode.DUPLICATE, span, "Give each time once.", name=span.text, place=first.place
            )
    timing, moves = (times or (sp.S.Zero,), period), flows(statement, translator)
    return [Event(m.name, m.indices, m.source, m.target, m.rate, *timing, statement.sets) for m in moves]


def _end(name: Name, statement: Transfer, translator: Translator, context: Context) -> sp.Expr:
    scope = translator.scope
    with translator.report.collecting():
        declared = scope.value(name.text)
        if statement.sets and declared and declared.section == "parameters":
            fix = f"Move it to 'define' with a condition: {name.text} = before if t < 30 else after."
            raise wrong_kind(name, "a parameter", "a compartment", fix)
        entry = scope.require(name, ("compartments",), "a compartment")
        return reference(entry.name, positions(name, entry, scope, context))
    return sp.Dummy()


def _check_ends(statement: Transfer, sources: list[sp.Expr], target: sp.Expr | None) -> None:
    if not sources and target is None:
        reason, fix = "has no source and no target", "Name a compartment on one side of the arrow."
    elif statement.per_capita and not sources:
        reason, fix = "is 'per capita' but has no source", "Write the total amount, such as mu * N."
    elif len(sources) > 1 and not statement.per_capita:
        reason = "has several sources but one total"
        fix = "Add 'per capita' and give the rate for one individual, or write a statement for each source."
    elif len(set(sources)) < len(sources):
        reason, fix = "has the same source twice", "Name each source once."
    elif statement.target and target in sources:
        reason, fix = f"leads from '{written(statement.target)}' to itself", "Check its source and target."
    else:
        return
    raise SourceError(
        ErrorCode.BAD_FLOW, statement.span, fix, kind=statement.section.removesuffix("s"), reason=reason
    )
