"""Builds syntax that was never written in a file, such as the sum of a compartment's flows."""

from collections.abc import Iterable, Sequence

from compartmodel.language import syntax
from compartmodel.language.spans import Document, Span
from compartmodel.language.syntax import Node
from compartmodel.language.unparse import is_negation

NOWHERE = Span(Document("", ""), 0, 0)
ZERO = syntax.Number(NOWHERE, "0")
ONE = syntax.Number(NOWHERE, "1")


def name(text: str, subscripts: Iterable[str] = ()) -> syntax.Name:
    return syntax.Name(NOWHERE, text, tuple(syntax.Subscript(NOWHERE, each) for each in subscripts))


def number(value: float) -> Node:
    digits = syntax.Number(NOWHERE, repr(abs(value)).removesuffix(".0"))
    return total([("-", digits)]) if value < 0 else digits


def total(terms: Sequence[tuple[str, Node]]) -> Node:
    """Terms, each with its sign."""
    terms = [term for term in terms if term[1] != ZERO]
    if len(terms) == 1 and terms[0][0] == "+":
        return terms[0][1]
    signs = tuple(sign for sign, _ in terms)
    return syntax.Sum(NOWHERE, tuple(node for _, node in terms), signs) if terms else ZERO


def product(factors: Iterable[Node], divisors: Iterable[Node] = ()) -> Node:
    parts: list[tuple[str, Node]] = []
    for factor in factors:
        if isinstance(factor, syntax.Product):
            parts += zip(factor.signs, factor.operands, strict=True)
        elif factor != ONE:
            parts.append(("*", factor))
    parts = (parts or [("*", ONE)]) + [("/", divisor) for divisor in divisors if divisor != ONE]
    signs, operands = zip(*parts, strict=True)
    return syntax.Product(NOWHERE, operands, signs) if len(parts) > 1 else operands[0]


def signed(node: Node) -> tuple[str, Node]:
    """A term's sign, and the rest of it."""
    return ("-", node.operands[0]) if isinstance(node, syntax.Sum) and is_negation(node) else ("+", node)


def power(base: Node, exponent: Node) -> Node:
    return base if exponent == ONE else syntax.Power(NOWHERE, (base, exponent))


def call(function: str, *arguments: Node) -> Node:
    return syntax.Call(NOWHERE, arguments, name(function))


def compare(left: Node, relation: str, right: Node) -> Node:
    return syntax.Compare(NOWHERE, (left, right), (relation,))


def logic(word: str, operands: Sequence[Node]) -> Node:
    return (
        operands[0] if len(operands) == 1 and word != "not" else syntax.Logic(NOWHERE, tuple(operands), word)
    )


def choice(branches: Iterable[tuple[Node, Node]], otherwise: Node) -> Node:
    """Values, each with its condition."""
    operands = tuple(part for branch in branches for part in branch)
    rest = otherwise.operands if isinstance(otherwise, syntax.Conditional) else (otherwise,)
    return syntax.Conditional(NOWHERE, operands + rest) if operands else otherwise
