"""The first pass: what each name is, and over which strata."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from typing import TypeVar

from compartmodel.core.clock import Clock
from compartmodel.language import limits, syntax
from compartmodel.language.codes import ErrorCode
from compartmodel.language.errors import AlreadyReported, ErrorCollector, SourceError, too_large
from compartmodel.language.syntax import Declaration, Name, Statement, Subscript, Transfer, Tree
from compartmodel.semantics.scope import Entry, Scope, Tables, bad_index, check_cell_count, unknown_stratum
from compartmodel.semantics.system import Stratum

Named = TypeVar("Named", bound=Statement)


def declare(tree: Tree, tables: Tables, report: ErrorCollector) -> Scope:
    scope = Scope(Clock(tree.time.unit, tree.time.start) if tree.time else Clock(), set(tree.unread))
    for levels in unique((s for s in tree.statements if isinstance(s, syntax.Levels)), report):
        with report.collecting():
            scope.strata[levels.name.text] = _stratum(levels, tables)
    groups: dict[str, list[Declaration]] = defaultdict(list)
    for declaration in tree.declarations(*syntax.VALUE_SECTIONS):
        group = groups[declaration.name.text]
        if group and not (group[0].section == declaration.section and group[0].name.subscripts):
            _duplicate(declaration.name, group[0].name, report)
        else:
            group.append(declaration)
    scope.unread.update(s.name.text for s in tree.section("strata") if s.name.text not in scope.strata)
    for name, group in groups.items():
        with report.collecting():
            scope.values[name] = _entry(group, scope)
    transfers = unique((s for s in tree.transfers("flows", "events") if s.name.text), report)
    for transfer in transfers:
        with report.collecting():
            strata = loop_strata(loops(transfer, scope), scope)
            name = transfer.name.text
            scope.transfers[name] = Entry(
                name, transfer.section, strata, transfer.span, moves=not transfer.sets
            )
    scope.unread.update(groups.keys() - scope.values.keys())
    scope.unread.update(s.name.text for s in transfers if s.name.text not in scope.transfers)
    _check_size(scope, report)
    return scope


def unique(
    statements: Iterable[Named], report: ErrorCollector, key: Callable[[Name], str] = lambda name: name.text
) -> list[Named]:
    """The first statement of each name; any other is an error."""
    first: dict[str, Named] = {}
    for statement in statements:
        if first.setdefault(key(statement.name), statement) is not statement:
            _duplicate(statement.name, first[key(statement.name)].name, report)
    return list(first.values())


def loops(transfer: Transfer, scope: Scope) -> tuple[Subscript, ...]:
    """What a flow runs over: the subscripts of its name, or else the strata that its ends name."""
    if transfer.name.subscripts:
        return transfer.name.subscripts
    ends = [end for end in (*transfer.sources, transfer.target) if end]
    found = {s.text: s for end in ends for s in end.subscripts if s.text in scope.strata and not s.quoted}
    return tuple(found.values())


def loop_strata(subscripts: tuple[Subscript, ...], scope: Scope) -> tuple[Stratum, ...]:
    strata = []
    for subscript in subscripts:
        if not subscript.stratum and any(subscript.text in s.levels for s in scope.strata.values()):
            fix = "Bind an index (name[a in age]), or give this statement a plain name."
            raise bad_index(subscript.span, subscript.text, "is a level", fix)
        strata.append(scope.stratum(subscript.stratum or subscript.text, subscript.span))
        check_cell_count(strata, subscript.span)
    return tuple(strata)


def _duplicate(name: Name, first: Name, report: ErrorCollector) -> None:
    report.add(ErrorCode.DUPLICATE, name.span, name=name.text, place=first.span.place)


def _stratum(statement: syntax.Levels, tables: Tables) -> Stratum:
    name, file = statement.name.text, statement.file
    levels = tables.levels(file, name) if file else tuple(level.text for level in statement.levels)
    for level, count in Counter(levels).items():
        if count > 1:
            raise bad_index(statement.span, level, f"is a level of '{name}' twice", "Give each its own name.")
        if level == name:
            reason = "is both a stratum and one of its levels"
            raise bad_index(statement.span, level, reason, "Give each its own name.")
    stratum = Stratum(name, levels)
    check_cell_count([stratum], statement.span)
    return stratum


def _entry(group: list[Declaration], scope: Scope) -> Entry:
    name = group[0].name
    if name.text in syntax.RESERVED:
        raise SourceError(
            ErrorCode.RESERVED, name.span, "t is the time. Choose another name.", name=name.text
        )
    # A statement over whole strata says what they are; a level alone says so only if no other stratum has it.
    widest = max(group, key=lambda statement: sum(bool(scope.covered(s)) for s in statement.name.subscripts))
    alike = [s.name.subscripts for s in group if len(s.name.subscripts) == len(widest.name.subscripts)]
    strata = tuple(_dimension(column, scope) for column in zip(*alike, strict=True))
    check_cell_count(strata, name.span)
    return Entry(name.text, group[0].section, strata, name.span, tuple(group))


def _dimension(subscripts: tuple[Subscript, ...], scope: Scope) -> Stratum:
    for subscript in subscripts:
        if stratum := scope.covered(subscript):
            return stratum
    texts = {subscript.text for subscript in subscripts}
    matches = {name: len(texts.intersection(stratum.levels)) for name, stratum in scope.strata.items()}
    best = [name for name, count in matches.items() if count and count == max(matches.values())]
    if len(best) == 1:
        return scope.strata[best[0]]
    first = subscripts[0]
    if best:
        reason = f"is a level of both '{best[0]}' and '{best[1]}'"
        fix = f"Add a statement for the whole stratum, such as name[{best[0]}] = 0."
        raise bad_index(first.span, first.text, reason, fix)
    if first.text in scope.unread:
        raise AlreadyReported
    known = [*scope.strata, *(level for stratum in scope.strata.values() for level in stratum.levels)]
    raise unknown_stratum(first.span, first.text, "stratum or level", known)


def _check_size(scope: Scope, report: ErrorCollector) -> None:
    for section, what, limit in (
        ("compartments", "states", limits.STATES),
        ("parameters", "values", limits.VALUES),
    ):
        cells = 0
        for entry in scope.values.values():
            cells += math.prod(entry.shape) if entry.section == section else 0
            if cells > limit:
                report.abort(too_large(entry.span, f"the number of {what}", limit, "Use fewer levels."))
