"""The names that a model declares, and the index variables in force at a place in it."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import sympy as sp

from compartmodel.core.arrays import Floats
from compartmodel.core.clock import Clock
from compartmodel.core.wording import counted, suggest
from compartmodel.language import limits
from compartmodel.language.codes import ErrorCode
from compartmodel.language.errors import AlreadyReported, SourceError, too_large
from compartmodel.language.spans import Span
from compartmodel.language.syntax import Declaration, Name, Subscript, Text, spelled
from compartmodel.semantics.system import Stratum
from compartmodel.semantics.terms import Index, index

KINDS = {
    "compartments": "a compartment",
    "parameters": "a parameter",
    "define": "a definition",
    "inputs": "an input",
    "flows": "a flow",
    "events": "an event",
}

# None marks a stratum's name that stands for two indices at once, as in C[age, age].
Variables = Mapping[str, Index | None]


class Tables(Protocol):
    """Reads the files that a model names. Each method raises SourceError."""

    def levels(self, file: Text, stratum: str) -> tuple[str, ...]: ...

    def array(self, file: Text, levels: Sequence[Sequence[str]], name: str) -> Floats: ...

    def series(
        self, file: Text, column: str, clock: Clock
    ) -> tuple[tuple[float, ...], tuple[float, ...]]: ...


@dataclass(frozen=True)
class Entry:
    name: str
    section: str
    strata: tuple[Stratum, ...]
    span: Span
    statements: tuple[Declaration, ...] = ()
    moves: bool = True  # false for an event that sets a value

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(stratum.levels) for stratum in self.strata)

    @property
    def usage(self) -> str:
        return f"{self.name}[{', '.join(s.name for s in self.strata)}]" if self.strata else self.name

    def cell(self, positions: Iterable[int]) -> str:
        levels = ",".join(stratum.levels[p] for stratum, p in zip(self.strata, positions, strict=True))
        return f"{self.name}[{levels}]" if self.strata else self.name


@dataclass(frozen=True)
class Template:
    """A definition, ready to be written out at any positions."""

    indices: tuple[Index, ...]
    value: sp.Expr
    nodes: int


@dataclass
class Scope:
    clock: Clock
    unread: set[str]  # names whose own statements are in error
    strata: dict[str, Stratum] = field(default_factory=dict)
    values: dict[str, Entry] = field(default_factory=dict)
    transfers: dict[str, Entry] = field(default_factory=dict)
    templates: dict[str, Template] = field(default_factory=dict)

    def value(self, text: str) -> Entry | None:
        return self.values.get(spelled(text, self.values))

    def require(self, name: Name, sections: Sequence[str], wanted: str) -> Entry:
        """The entry of a name that must have been declared in one of `sections`."""
        found = [entry for entry in (self.value(name.text), self.transfers.get(name.text)) if entry]
        for entry in found:
            if entry.section in sections:
                return entry
        if name.text in self.unread:
            raise AlreadyReported
        entries = (*self.values.values(), *self.transfers.values())
        fix = suggest(name.text, (entry.name for entry in entries if entry.section in sections))
        if found:
            raise wrong_kind(name, KINDS[found[0].section], wanted, fix)
        fix += f" If it is new, declare it under '{sections[0]}:'."
        raise SourceError(
            ErrorCode.UNKNOWN_NAME, name.span, fix, kind=wanted.removeprefix("a "), name=name.text
        )

    def stratum(self, text: str, span: Span) -> Stratum:
        if text in self.strata:
            return self.strata[text]
        if text in self.unread:
            raise AlreadyReported
        raise unknown_stratum(span, text, "stratum", self.strata)

    def covered(self, subscript: Subscript) -> Stratum | None:
        """The stratum that a subscript on the left of a statement runs over; None if it names one level."""
        if subscript.stratum:
            return self.stratum(subscript.stratum, subscript.span)
        return None if subscript.quoted else self.strata.get(subscript.text)

    def level(self, subscript: Subscript, stratum: Stratum, variables: Iterable[str] = ()) -> int:
        text = subscript.text
        if text in stratum.levels:
            return stratum.levels.index(text)
        if text in self.unread:
            raise AlreadyReported
        if text in self.strata:
            reason = f"is a stratum, but one level of '{stratum.name}' is needed here"
            fix = f"Name a level, or bind an index in the statement's name: name[a in {stratum.name}]."
            raise bad_index(subscript.span, text, reason, fix)
        fix = suggest(text, [*variables, *stratum.levels])
        if text.isidentifier() and len(text) == 1:
            fix += f" An index must be bound first: name[{text} in {stratum.name}]."
        elif any(text.startswith((f"{v}+", f"{v}-")) for v in variables):
            fix = "An index takes no arithmetic. Write a statement for each pair of levels."
        raise SourceError(
            ErrorCode.UNKNOWN_NAME, subscript.span, fix, kind=f"level of {stratum.name}", name=text
        )


def unknown_stratum(span: Span, name: str, kind: str, known: Collection[str]) -> SourceError:
    fix = suggest(name, known) if known else f"Declare it under 'strata:', as {name} = a, b, c."
    return SourceError(ErrorCode.UNKNOWN_NAME, span, fix, kind=kind, name=name)


def wrong_kind(name: Name, kind: str, wanted: str, fix: str) -> SourceError:
    return SourceError(ErrorCode.WRONG_KIND, name.span, fix, name=name.text, kind=kind, wanted=wanted)


def bad_index(
    span: Span, name: str, reason: str, fix: str = "Give each index a name of its own."
) -> SourceError:
    return SourceError(ErrorCode.BAD_INDEX, span, fix, name=name, reason=reason)


def check_subscript_count(name: Name, entry: Entry) -> None:
    if entry.strata and not name.subscripts:
        example = entry.cell([0] * len(entry.strata))
        fix = f"Write {entry.usage} or a cell such as {example}; sum({entry.name}) is its total."
        raise SourceError(ErrorCode.NEEDS_INDEX, name.span, fix, name=entry.name)
    if len(name.subscripts) != len(entry.strata):
        wanted = counted(len(entry.strata), "index", "indices") if entry.strata else "no index"
        given = len(name.subscripts)
        raise SourceError(
            ErrorCode.INDEX_COUNT, name.span, name=entry.name, wanted=wanted, given=given, usage=entry.usage
        )


def check_cell_count(strata: Sequence[Stratum], span: Span) -> None:
    if len(strata) > limits.DIMENSIONS:
        raise too_large(span, "the number of dimensions here", limits.DIMENSIONS, "Use fewer strata.")
    if math.prod(len(stratum.levels) for stratum in strata) > limits.CELLS:
        raise too_large(span, "the number of cells here", limits.CELLS, "Use fewer levels.")


def bind(subscript: Subscript, stratum: Stratum, variables: dict[str, Index | None], place: int) -> Index:
    """Add the variable of `a in age`, or of a bare `age`, to those of a statement."""
    text = subscript.text
    if subscript.stratum and (text in variables or subscript.quoted or not text.isidentifier()):
        reason = "is bound twice" if text in variables else "is not a name for an index"
        raise bad_index(subscript.span, text, reason)
    repeated = text in variables
    bound = index(f"{text}#{place}" if repeated else text, stratum.name, len(stratum.levels))
    variables[text] = None if repeated else bound
    return bound
