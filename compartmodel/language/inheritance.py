"""Merges a variant into the model that it extends."""

from collections import defaultdict
from dataclasses import replace

from compartmodel.core.wording import suggest
from compartmodel.language.codes import ErrorCode
from compartmodel.language.errors import ErrorCollector
from compartmodel.language.syntax import VALUE_SECTIONS, Name, Statement, Time, Tree

NAMESPACES = dict.fromkeys(VALUE_SECTIONS, "values") | {"events": "flows"}
LISTS = ("infected", "infections")  # a variant's list replaces the base's whole list


def extend(base: Tree, variant: Tree, collector: ErrorCollector) -> Tree:
    """A statement that overrides some of the base's takes their place in the order. The others come last."""
    strata = {statement.name.text for tree in (base, variant) for statement in tree.section("strata")}
    candidates: dict[tuple[str, str], list[int]] = defaultdict(list)
    for number, statement in enumerate(variant.statements):
        if statement.name.text:
            candidates[_key(statement)].append(number)
    waiting = dict(enumerate(variant.statements))
    merged: list[Statement] = []
    for old in _without_removals(base, variant, strata, collector):
        overrides = [n for n in candidates[_key(old)] if _overrides(variant.statements[n], old, strata)]
        if not overrides:
            merged.append(old)
        for new in (waiting.pop(number) for number in overrides if number in waiting):
            inherited = old.description if new.section == old.section else ""
            merged.append(replace(new, description=new.description or inherited))
    statements = (*merged, *waiting.values())
    return Tree(variant.header, _time(base, variant, collector), statements, (), base.unread | variant.unread)


def _key(statement: Statement) -> tuple[str, str]:
    name = "" if statement.section in LISTS else statement.name.text
    return NAMESPACES.get(statement.section, statement.section), name


def _levels(name: Name, strata: set[str]) -> tuple[str | None, ...]:
    """The level that each subscript fixes, or None where it covers a whole stratum."""
    return tuple(
        None if s.stratum or (s.text in strata and not s.quoted) else s.text for s in name.subscripts
    )


def _overrides(new: Statement, old: Statement, strata: set[str]) -> bool:
    """A statement about some cells does not override one that also covers others."""
    mine, theirs = _levels(new.name, strata), _levels(old.name, strata)
    if new.section != old.section or new.section in LISTS or len(mine) != len(theirs):
        return True
    return all(level in (None, other) for level, other in zip(mine, theirs, strict=True))


def _without_removals(
    base: Tree, variant: Tree, strata: set[str], collector: ErrorCollector
) -> list[Statement]:
    def removes(name: Name, statement: Statement) -> bool:
        same_cells = not name.subscripts or _levels(name, strata) == _levels(statement.name, strata)
        return name.text == statement.name.text and same_cells

    kept = list(base.statements)
    for name in variant.removals:
        if not any(removes(name, s) for s in base.statements) and name.text not in base.unread:
            fix = suggest(name.text, dict.fromkeys(s.name.text for s in base.statements if s.name.text))
            collector.add(
                ErrorCode.UNKNOWN_NAME, name.span, fix, kind="statement of the base", name=name.span.text
            )
        kept = [statement for statement in kept if not removes(name, statement)]
    return kept


def _time(base: Tree, variant: Tree, collector: ErrorCollector) -> Time | None:
    if variant.time is None:
        return base.time
    if base.time and base.time.unit != variant.time.unit:
        collector.add(ErrorCode.UNIT_CHANGED, variant.time.span, base=base.time.unit, unit=variant.time.unit)
    return replace(variant.time, start=variant.time.start or (base.time.start if base.time else None))
