"""Expressions that a user gives about a checked model, such as the columns of a simulation."""

import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

import sympy as sp

from compartmodel.language.codes import ErrorCode
from compartmodel.language.errors import ErrorCollector, SourceError
from compartmodel.language.parsing.lines import LogicalLine, statements
from compartmodel.language.parsing.parser import document, parse_expression
from compartmodel.language.spans import Span
from compartmodel.language.syntax import Call, Name, Node, Subscript, written
from compartmodel.semantics.expressions import COUNTERS, Translator
from compartmodel.semantics.references import Context
from compartmodel.semantics.scope import Scope

ANYTHING = Context(incidence=True)


def expression(model: Translator, text: str, extra: Iterable[str]) -> sp.Expr:
    translator = _translator(model, extra)
    with translator.report.collecting():
        value = translator.translate(parse_expression(_line("expression", text)), ANYTHING)
    translator.report.raise_errors()
    return value


def columns(model: Translator, text: str, extra: Iterable[str]) -> list[tuple[str, sp.Expr]]:
    translator = _translator(model, extra)
    found = []
    with translator.report.collecting():
        for part in _split(_line("columns", text)):
            with translator.report.collecting():
                for label, node in _cells(parse_expression(part), part.span.text, model.scope):
                    found.append((label, translator.translate(node, ANYTHING)))
    translator.report.raise_errors()
    return found


def _translator(model: Translator, extra: Iterable[str]) -> Translator:
    """One of its own for each query, so that threads share nothing that changes."""
    return Translator(model.scope, ErrorCollector(), frozenset(extra), sums=model.sums)


def _line(name: str, text: str) -> LogicalLine:
    source = document(name, re.sub(r"\s", " ", text))
    line = next(statements(source), None)
    if line is None:
        raise SourceError(
            ErrorCode.SYNTAX, Span(source, 0, 0), "Give an expression, such as I / N.", found="empty text"
        )
    if line.error:
        raise line.error
    return line


def _split(line: LogicalLine) -> Iterator[LogicalLine]:
    """At the commas outside brackets and quotes."""
    depth, cuts = 0, [-1]
    for sign in re.finditer(r'"[^"]*"|[()\[\],]', line.text):
        depth += (sign[0] in "([") - (sign[0] in ")]")
        if sign[0] == "," and depth == 0:
            cuts.append(sign.start())
    for start, end in itertools.pairwise([*cuts, len(line.text)]):
        text = line.text[start + 1 : end].lstrip()
        yield LogicalLine(line.part(end - len(text), end - len(text) + len(text.rstrip())), text.rstrip())


def _cells(node: Node, label: str, scope: Scope) -> list[tuple[str, Node]]:
    """`I`, `I[age, north]` and `new(infection)` stand for each of their cells."""
    if isinstance(node, Call) and node.function.text in COUNTERS and len(node.operands) == 1:
        name, form = node.operands[0], node.function.text + "({})"
        entry = scope.transfers.get(name.text) if isinstance(name, Name) else None
    else:
        name, form = node, "{}"
        entry = scope.value(node.text) if isinstance(node, Name) else None
    if entry is None or not isinstance(name, Name) or len(name.subscripts) not in (0, len(entry.strata)):
        return [(label, node)]
    given = name.subscripts or [Subscript(name.span, stratum.name) for stratum in entry.strata]
    if all(subscript.text != stratum.name for subscript, stratum in zip(given, entry.strata, strict=True)):
        return [(label, node)]
    choices = [
        [Subscript(s.span, level, quoted=True) for level in stratum.levels] if s.text == stratum.name else [s]
        for s, stratum in zip(given, entry.strata, strict=True)
    ]
    cells = [replace(name, subscripts=subscripts) for subscripts in itertools.product(*choices)]
    return [
        (form.format(written(cell)), replace(node, operands=(cell,)) if isinstance(node, Call) else cell)
        for cell in cells
    ]
