"""When an SBML trigger on time turns from false to true."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from compartmodel.language import compose, syntax
from compartmodel.language.syntax import Node
from compartmodel.sbml.document import Refusal
from compartmodel.sbml.importer.mathml import TIME, condition
from compartmodel.sbml.importer.symbols import Symbols
from compartmodel.semantics import arithmetic
from compartmodel.semantics.functions import apply

Truth = bool | Node  # known, or a condition on parameters
BEFORE, AT, AFTER = -1, 0, 1
MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}


@dataclass(frozen=True)
class RisingEdge:
    time: Node
    guard: Truth  # whether it happens at all
    just_after: bool = False  # `time > 10` is still false at 10


def firings(trigger: Node, true_before_start: bool, symbols: Symbols) -> list[RisingEdge]:
    """Whether a time lies after the start is settled with the file's own parameter values."""
    trigger = _on_time(trigger, symbols)
    edges = list(dict.fromkeys(_rising_edges(trigger, True)))
    times = [edge for edge in edges if default(edge, symbols) > 0]
    found = []
    if not true_before_start:
        at_start = _holds(trigger, compose.ZERO, AT)
        found += [RisingEdge(compose.ZERO, at_start)] if _is_true(at_start, symbols) else []
    for edge in edges:
        if default(edge, symbols) == 0:
            turns = joined("and", [_holds(trigger, edge, AFTER), negated(_holds(trigger, edge, AT))])
            found.append(RisingEdge(compose.ZERO, turns, just_after=True))
            break
    for place, time in enumerate(times):
        before, at, after = (_holds(trigger, time, side) for side in (BEFORE, AT, AFTER))
        distinct = [compared(time, "!=", earlier) for earlier in times[:place]]
        found.append(RisingEdge(time, joined("and", [at, negated(before), *distinct])))
        # A trigger such as `start <= time < end` cannot also turn true just after `start`.
        if at is False or _is_true(joined("and", [after, negated(at)]), symbols):
            found.append(RisingEdge(time, joined("and", [after, negated(at), *distinct]), just_after=True))
    return [firing for firing in found if firing.guard is not False]


def _on_time(node: Node, symbols: Symbols) -> Node:
    """The trigger with each comparison that changes in the form `t <relation> constant`."""
    if not (reads := symbols.reads(node)):
        return condition(node)
    if states := sorted(reads - {TIME.text}):
        raise Refusal(f"is triggered by '{states[0]}', but only triggers on time are supported")
    match node:
        # A rule may hold the condition, or a part of it.
        case (syntax.Name() as rule) | syntax.Compare(
            operands=(syntax.Name() as rule, compose.ZERO), relations=("!=",)
        ) if rule != TIME:
            return _on_time(symbols.formula(symbols.ids[rule.text]), symbols)
    if isinstance(node, syntax.Logic):
        return replace(node, operands=tuple(_on_time(operand, symbols) for operand in node.operands))
    if isinstance(node, syntax.Compare):
        (left, right), (relation,) = node.operands, node.relations
        if symbols.reads(right):
            left, right, relation = right, left, MIRRORED[relation]
        if not symbols.reads(right):
            return _solved(left, relation, right, symbols)
    raise Refusal("has a trigger that is not made of comparisons of the time with constants")


def _solved(left: Node, relation: str, right: Node, symbols: Symbols) -> Node:
    """Moves constant terms and factors from the left side to the right."""
    if left == TIME:
        return compose.compare(left, relation, right)
    if isinstance(left, syntax.Name):
        return _solved(symbols.formula(symbols.ids[left.text]), relation, right, symbols)
    if isinstance(left, syntax.Sum | syntax.Product):
        parts = list(zip(left.signs, left.operands, strict=True))
        (sign, inner), *more = [part for part in parts if symbols.reads(part[1])]
        constants = [part for part in parts if not symbols.reads(part[1])]
        if not more and isinstance(left, syntax.Sum):
            right = compose.total([("+", right), *(("+" if s == "-" else "-", c) for s, c in constants)])
            if sign == "-":
                right, relation = compose.total([("-", right)]), MIRRORED[relation]
            return _solved(inner, relation, right, symbols)
        if not more and sign == "*" and all(default(c, symbols) > 0 for _, c in constants):
            above, below = ([c for s, c in constants if s == wanted] for wanted in "/*")
            return _solved(inner, relation, compose.product([right, *above], below), symbols)
    raise Refusal("has a trigger that is not linear in the time")


def _rising_edges(node: Node, positive: bool) -> Iterator[Node]:
    if isinstance(node, syntax.Logic):
        for operand in node.operands:
            yield from _rising_edges(operand, positive != (node.word == "not"))
    elif isinstance(node, syntax.Compare) and node.operands[0] == TIME:
        falls = node.relations[0].startswith("<" if positive else ">")
        yield from [] if falls else [node.operands[1]]


def _holds(node: Node, time: Node, side: int) -> Truth:
    """The trigger just before, at or just after a time."""
    if isinstance(node, syntax.Logic):
        parts = [_holds(operand, time, side) for operand in node.operands]
        return negated(parts[0]) if node.word == "not" else joined(node.word, parts)
    assert isinstance(node, syntax.Compare)
    (left, right), (relation,) = node.operands, node.relations
    if left != TIME:
        return node
    if side != AT and relation in ("==", "!="):
        return relation == "!="
    if side != AT:
        relation = relation[0] + ("=" if (relation[0] == ">") == (side == AFTER) else "")
    return compared(time, relation, right)


def compared(left: Node, relation: str, right: Node) -> Truth:
    if left == right:
        return relation in ("<=", ">=", "==")
    if isinstance(left, syntax.Number) and isinstance(right, syntax.Number):
        return bool(sp.Rel(float(left.digits), float(right.digits), relation))
    return compose.compare(left, relation, right)


def negated(truth: Truth) -> Truth:
    return not truth if isinstance(truth, bool) else compose.logic("not", [truth])


def joined(word: str, parts: Sequence[Truth]) -> Truth:
    decisive = word == "or"
    if any(part is decisive for part in parts):
        return decisive
    unknown = list(dict.fromkeys(part for part in parts if not isinstance(part, bool)))
    return compose.logic(word, unknown) if unknown else not decisive


def _is_true(truth: Truth, symbols: Symbols) -> bool:
    return truth if isinstance(truth, bool) else bool(default(truth, symbols))


def default(node: Node, symbols: Symbols) -> float:
    """The value of a constant with the file's own parameter values."""
    if isinstance(node, syntax.Number):
        return float(node.digits)
    if isinstance(node, syntax.Name):
        if node.text not in symbols.defaults:
            added = next((line.value for line in symbols.added if line.name == node.text), None)
            symbols.defaults[node.text] = default(added or symbols.initial(symbols.ids[node.text]), symbols)
        return symbols.defaults[node.text]
    if isinstance(node, syntax.Conditional):
        taken = (value for value, test in node.branches if default(test, symbols))
        return default(next(taken, node.operands[-1]), symbols)
    assert isinstance(node, syntax.Operation)
    try:
        return _computed(node, [default(operand, symbols) for operand in node.operands])
    except (ArithmeticError, ValueError, arithmetic.Undefined):
        raise Refusal("has a time that is not a finite number") from None


def _computed(node: syntax.Operation, values: list[float]) -> float:
    match node:
        case syntax.Sum():
            return sum(-v if sign == "-" else v for sign, v in zip(node.signs, values, strict=True))
        case syntax.Product():
            return math.prod(1 / v if sign == "/" else v for sign, v in zip(node.signs, values, strict=True))
        case syntax.Compare():
            return bool(sp.Rel(*values, node.relations[0]))
        case syntax.Logic():
            return {"and": all(values), "or": any(values), "not": not values[0]}[node.word]
        case syntax.Call():
            return float(apply(node.function.text, [arithmetic.exact(float(v)) for v in values]))
        case syntax.Power():
            return math.pow(*values)
    raise TypeError(f"{type(node).__name__} cannot come from SBML")
