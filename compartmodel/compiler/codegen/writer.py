"""Graph nodes to Python source in which strata are loops.

A value is computed in the loops that it varies in and no others, and once per run or per time if that is
as often as it changes (loop-invariant code motion).
"""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from compartmodel.compiler.ir.arrays import Array, Loop, Position, Variability, shape_of, strides
from compartmodel.compiler.ir.graph import MASKS, IRNode, Store, walk
from compartmodel.runtime import lanes
from compartmodel.semantics.functions import FUNCTIONS

INDENT = "    "
LONGEST_UNNAMED = 60
OPERATORS = frozenset({"+", "-", "*", "/", "<", "<=", "==", "!=", "&", "|"})
LEAVES = frozenset({"const", "load", "index"})
WORK, CONSTANTS, FORCING = "w", "c", "u"
# A matrix is multiplied this many rows at a time, so that one sum need not wait for its own last term.
ROWS_AT_ONCE = 4


class Place(NamedTuple):
    pointer: str
    offset: int
    steps: tuple[int, ...] | None = None  # per axis, where the array is not row-major


@dataclass
class Layout:
    """What the functions of one module share: where arrays lie, and the C functions that they call."""

    slots: int = 0
    places: dict[Array, Place] = field(default_factory=dict)
    regions: dict[str, tuple[int, int]] = field(default_factory=dict)  # first slot and number of slots
    forcing_slots: int = 1  # the time, and then the forcing terms
    declarations: set[str] = field(default_factory=set)

    def module(self, functions: list[str]) -> str:
        return "\n\n".join(filter(None, ["".join(sorted(self.declarations)), *functions]))

    def add_region(self, name: str, size: int) -> int:
        self.regions[name] = (self.reserve(size), size)
        return self.regions[name][0]

    def pointer(self, name: str, region: str) -> str:
        return f"{name} = after({WORK}, {self.regions[region][0]})"

    def reserve(self, count: int) -> int:
        self.slots += count
        return self.slots - count

    def put(self, array: Array) -> Array:
        self.places[array] = Place(WORK, self.reserve(array.size))
        return array

    def line_up(self, pointer: str, arrays: Iterable[Array], offset: int = 0) -> int:
        """Lay arrays end to end behind a pointer, and return where the last one ends."""
        for array in arrays:
            self.places[array] = Place(pointer, offset)
            offset += array.size
        return offset

    def temporary(self, node: IRNode, is_forcing: bool = False) -> Store:
        """A store of the node's value in slots of its own."""
        loops = tuple(sorted(node.free))
        array = Array(shape_of(loops), node.varies)
        if is_forcing:
            self.forcing_slots = self.line_up(FORCING, [array], self.forcing_slots)
        return Store(array if is_forcing else self.put(array), loops, node, loops)


# Values that a function leaves to an earlier one, which stores them.
Hoisted = dict[IRNode, Store]


@dataclass
class _Block:
    loops: frozenset[Loop]
    lines: list[str]
    names: dict[IRNode, str] = field(default_factory=dict)


class Writer:
    """Writes one function. `hoisted` says, by variability, which values an earlier function computes."""

    def __init__(
        self,
        layout: Layout,
        hoisted: Mapping[Variability, Hoisted] | None = None,
        places: Mapping[Array, Place] | None = None,
    ) -> None:
        self.lines: list[str] = []
        self._layout, self._hoisted, self._places = layout, hoisted or {}, places or {}
        self._count = 0

    def point(self, **regions: str) -> Self:
        """Name pointers to the starts of regions."""
        self.lines += [self._layout.pointer(name, region) for name, region in regions.items()]
        return self

    def write(self, stores: Iterable[Store]) -> None:
        """Append stores, none of which may change what another of them reads."""
        stores = sorted(stores, key=lambda store: store.adds)
        self._top = _Block(frozenset(), self.lines)
        self._kept: Hoisted = {}
        self._uses = _count_uses([store.value for store in stores])
        nests: dict[tuple[bool, frozenset[Loop]], list[Store]] = {}
        for store in stores:
            nests.setdefault((store.adds, frozenset(store.loops)), []).append(store)
        for nest in nests.values():
            self._nest(nest)

    def function(self, head: str, purpose: str) -> str:
        return function_source(head, purpose, self.lines)

    def _nest(self, stores: list[Store], defining: bool = False) -> None:
        loops = stores[0].loops
        block = _Block(frozenset(loops), []) if loops else self._top
        for store in stores:
            text = _bare((self._compute if defining else self._text)(store.value, block))
            target = self._slot(store.array, store.positions)
            block.lines.append(f"{target} = {target} + ({text})" if store.adds else f"{target} = {text}")
        if loops:
            self.lines += _flattened(loops, block.lines)

    def _product(self, store: Store, rows: Loop) -> None:
        body, row = store.value.args[0], _variable(rows)
        term, target = self._compute(body, _Block(body.free, [])), self._slot(store.array, store.positions)
        sums = {self._name(): f"({row} + {k})" if k else row for k in range(ROWS_AT_ONCE)}
        variable = re.compile(rf"\b{row}\b")
        additions = [f"{s} = {s} + {variable.sub(i, term)}" for s, i in sums.items()]
        lines = [
            f"{row} = min({row}, {rows.size - ROWS_AT_ONCE})",
            f"{' = '.join(sums)} = splat(0.0)",
            *_looped((store.value.payload,), additions),
            *(f"{variable.sub(i, target)} = {s}" for s, i in sums.items()),
        ]
        groups = [f"for {row} in range(0, {rows.size}, {ROWS_AT_ONCE}):", *indented(lines)]
        self.lines += _looped(tuple(loop for loop in store.loops if loop != rows), groups)

    def _slot(self, array: Array, positions: tuple[Position, ...]) -> str:
        pointer, offset, steps = self._places.get(array) or self._layout.places[array]
        terms = []
        for position, step in zip(positions, steps or strides(array.shape), strict=True):
            if isinstance(position, Loop):
                terms.append(_scaled(step, _variable(position)))
            else:
                offset += step * position
        return f"{pointer}[{' + '.join([str(offset), *terms] if offset or not terms else terms)}]"

    def _text(self, node: IRNode, block: _Block) -> str:
        if node.op in LEAVES or node.op in MASKS:
            return self._compute(node, block)
        if (earlier := self._hoisted.get(node.varies)) is not None:
            if node not in earlier:
                earlier[node] = self._layout.temporary(node, is_forcing=node.varies > Variability.RUN)
            return self._slot(earlier[node].array, earlier[node].positions)
        if not node.free:
            block = self._top
        elif node in self._kept or node.free != block.loops or _row_loop(node):
            if node not in self._kept:
                store = self._layout.temporary(node)
                if rows := _row_loop(node):
                    self._product(store, rows)
                else:
                    self._nest([store], defining=True)
                self._kept[node] = store
            return self._slot(self._kept[node].array, self._kept[node].positions)
        if node in block.names:
            return block.names[node]
        text = self._compute(node, block)
        shared = self._uses[node] > 1 or (block is self._top and self._uses[node, "in a loop"])
        if not text.isidentifier() and (shared or len(text) > LONGEST_UNNAMED):
            name = self._name()
            block.lines.append(f"{name} = {_bare(text)}")
            text = name
        block.names[node] = text
        return text

    def _name(self) -> str:
        self._count += 1
        return f"v{self._count}"

    def _compute(self, node: IRNode, block: _Block) -> str:
        match node.op:
            case "const":
                return _number(node.payload)
            case "index":
                return f"splat({_variable(node.payload)})"
            case "load":
                slot = self._slot(*node.payload)
                return f"splat({slot})" if slot.startswith(CONSTANTS + "[") else slot
            case "sum":
                inner = _Block(node.args[0].free, [])
                term, name = self._text(node.args[0], inner), self._name()
                block.lines.append(f"{name} = splat(0.0)")
                block.lines += _looped((node.payload,), [*inner.lines, f"{name} = {name} + {term}"])
                return name
        args = [self._text(arg, block) for arg in node.args]
        if node.op in OPERATORS:
            return f"({args[0]} {node.op} {args[1]})"
        match node.op:
            case "neg" | "~":
                return f"({'-' if node.op == 'neg' else '~'}{args[0]})"
            case "held":
                return f"(1.0 * {args[0]})"
            case "gather":
                return f"gather({CONSTANTS}, {args[0]} + {node.payload})"
            case "locate":
                return f"locate({CONSTANTS}, {node.payload[0]}, {node.payload[1]}, {args[0]})"
        name = node.op if node.op in ("where", "power") else self._kernel(node.op)
        return f"{name}({', '.join(map(_bare, args))})"

    def _kernel(self, name: str) -> str:
        """The word that computes a function. Without a packed version, the C library's is declared."""
        kernel, numpy = FUNCTIONS[name].kernel, FUNCTIONS[name].numpy
        if hasattr(lanes, kernel):
            return kernel
        self._layout.declarations.add(f'c_{kernel} = CFunction("{kernel}", numpy="{numpy}")\n')
        return f"c_{kernel}"


def header(name: str, more: str = "", inline: bool = False) -> str:
    return "@inline\n" * inline + f"def {name}(w: Slots, c: Floats{more}) -> None:"


def function_source(head: str, purpose: str, lines: list[str]) -> str:
    return "\n".join([head, *indented([f'"""{purpose}"""', *lines])]) + "\n"


def indented(lines: list[str]) -> list[str]:
    return [INDENT + line for line in lines]


def _row_loop(node: IRNode) -> Loop | None:
    """The loop over the rows, if the node is a matrix of some size times a vector."""
    if node.op != "sum" or (body := node.args[0]).op != "*":
        return None
    for matrix, vector in (body.args, body.args[::-1]):
        for loop in sorted(node.free - vector.free):
            if matrix.op == "load" and loop.size >= ROWS_AT_ONCE:
                return loop
    return None


def _count_uses(roots: list[IRNode]) -> Counter[object]:
    uses: Counter[object] = Counter(roots)
    for node in walk(roots):
        uses.update(node.args)
        uses.update((arg, "in a loop") for arg in node.args if node.free)
    return uses


def _variable(loop: Loop) -> str:
    """Loops over strata are i0, j0, i1 and so on; loops over fitted cells are d0, d1."""
    if loop.axis < 0:
        return f"d{~loop.axis}"
    return f"{'ijkl'[loop.copy]}{loop.axis}" if loop.copy < 4 else f"i{loop.axis}_{loop.copy}"


def _looped(loops: tuple[Loop, ...], lines: list[str]) -> list[str]:
    for loop in reversed(loops):
        lines = [f"for {_variable(loop)} in range({loop.size}):", *indented(lines)]
    return lines


def _flattened(loops: tuple[Loop, ...], lines: list[str]) -> list[str]:
    """One loop in place of a nest whose every slot lies in the nest's own order."""
    names, shape = [_variable(loop) for loop in loops], shape_of(loops)
    cell = " + ".join(_scaled(step, name) for step, name in zip(strides(shape), names, strict=True))
    flat = [re.sub(rf"(\[|\[\d+ \+ ){re.escape(cell)}\]", r"\1cell]", line) for line in lines]
    if len(loops) == 1 or re.search(rf"\b({'|'.join(names)})\b", "\n".join(flat)):
        return _looped(loops, lines)
    return [f"for cell in range({math.prod(shape)}):", *indented(flat)]


def _scaled(step: int, name: str) -> str:
    return name if step == 1 else f"{step} * {name}"


def _bare(text: str) -> str:
    """Every operation is written within its own brackets; a whole statement or argument needs none."""
    return text[1:-1] if text.startswith("(") else text


def _number(value: float) -> str:
    if math.isnan(value):
        return "(1e999 - 1e999)"
    text = repr(abs(value)).replace("inf", "1e999")
    return f"(-{text})" if value < 0 else text
