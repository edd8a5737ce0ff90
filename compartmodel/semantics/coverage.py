"""Which cells of a name each of its statements gives. One about fewer cells overrides one about more."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from compartmodel.core.arrays import Ints
from compartmodel.core.wording import counted
from compartmodel.language.codes import ErrorCode
from compartmodel.language.errors import SourceError
from compartmodel.language.syntax import Declaration, Items, Node, written
from compartmodel.semantics.scope import Entry, Scope, Variables, bad_index, bind, check_subscript_count
from compartmodel.semantics.terms import Index

UNCOVERED = -1


@dataclass(frozen=True)
class Clause:
    """The cells on the left of one statement."""

    statement: Declaration
    positions: tuple[sp.Expr, ...]
    variables: Variables

    @property
    def indices(self) -> tuple[Index, ...]:
        return tuple(position for position in self.positions if isinstance(position, Index))

    @property
    def cells(self) -> tuple[slice | int, ...]:
        return tuple(slice(None) if isinstance(p, Index) else int(p) for p in self.positions)

    def items(self) -> Iterator[tuple[tuple[sp.Expr, ...], Node]]:
        """The positions and the expression of each item of its list, or of the whole if it has none."""
        yield from _items(self.statement.value, self.positions, isinstance(self.statement.value, Items))


def _items(
    node: Node, positions: tuple[sp.Expr, ...], listed: bool
) -> Iterator[tuple[tuple[sp.Expr, ...], Node]]:
    free = next((position for position in positions if isinstance(position, Index)), None)
    if not listed or (free is None and not isinstance(node, Items)):
        yield positions, node
    elif free is None:
        fix = "Only a stratified name takes a list: N[age] = [...]"
        raise SourceError(ErrorCode.SHAPE, node.span, fix, wanted="one value")
    elif not isinstance(node, Items) or len(node.operands) != free.size:
        found = f", not {len(node.operands)}" if isinstance(node, Items) else ""
        wanted = f"a list of {counted(free.size, 'item')}, one for each level of '{free.stratum}'{found}"
        raise SourceError(ErrorCode.SHAPE, node.span, wanted=wanted)
    else:
        for level, item in enumerate(node.operands):
            yield from _items(item, tuple(sp.Integer(level) if p == free else p for p in positions), listed)


def clause(statement: Declaration, entry: Entry, scope: Scope) -> Clause:
    check_subscript_count(statement.name, entry)
    variables: dict[str, Index | None] = {}
    positions = []
    for place, (subscript, stratum) in enumerate(zip(statement.name.subscripts, entry.strata, strict=True)):
        covered = scope.covered(subscript)
        if covered is None or (covered != stratum and subscript.text in stratum.levels):
            positions.append(sp.Integer(scope.level(subscript, stratum)))
        elif covered == stratum:
            positions.append(bind(subscript, stratum, variables, place))
        else:
            reason = f"is not this index's stratum, '{stratum.name}'"
            raise bad_index(subscript.span, covered.name, reason, f"Write {entry.usage}.")
    return Clause(statement, tuple(positions), variables)


def ordered_clauses(
    statements: Sequence[Declaration], entry: Entry, scope: Scope
) -> tuple[list[Clause], Ints]:
    """The clauses from the widest to the narrowest, and for each cell the one that gives it."""
    clauses = sorted((clause(s, entry, scope) for s in statements), key=lambda found: -len(found.indices))
    owners = np.full(entry.shape, UNCOVERED)
    overlaps = np.full(entry.shape, UNCOVERED)
    widths = np.array([*(len(found.indices) for found in clauses), UNCOVERED])
    seen: dict[tuple[sp.Expr | None, ...], Clause] = {}
    for number, found in enumerate(clauses):
        first = seen.setdefault(tuple(None if isinstance(p, Index) else p for p in found.positions), found)
        if first is not found:
            name = found.statement.name
            raise SourceError(
                ErrorCode.DUPLICATE, name.span, name=written(name), place=first.statement.span.place
            )
        before = owners[found.cells]
        overlaps[found.cells] = np.where(widths[before] == widths[number], before, UNCOVERED)
        owners[found.cells] = number
    for cell in map(tuple, np.argwhere(overlaps != UNCOVERED)[:1]):
        one, other = clauses[owners[cell]].statement, clauses[overlaps[cell]].statement
        raise SourceError(ErrorCode.OVERLAP, one.name.span, cell=entry.cell(cell), place=other.span.place)
    return clauses, owners


def require_all_cells(entry: Entry, owners: Ints) -> None:
    for cell in np.argwhere(owners == UNCOVERED)[:1]:
        raise SourceError(ErrorCode.MISSING_CELL, entry.span, cell=entry.cell(cell), usage=entry.usage)


def grid(positions: Sequence[sp.Expr]) -> tuple[Ints | int, ...]:
    """A numpy subscript for the cells at these positions; an index that occurs twice gives a diagonal."""
    indices = list(dict.fromkeys(position for position in positions if isinstance(position, Index)))
    axes = dict(zip(indices, np.ix_(*(np.arange(i.size) for i in indices)), strict=True))
    return tuple(axes[position] if position in axes else int(position) for position in positions)
