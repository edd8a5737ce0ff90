"""Syntax back to text, with only the brackets that it needs. The text parses to the same meaning."""

import re
import unicodedata
from collections.abc import Sequence
from enum import IntEnum

from compartmodel.language import syntax
from compartmodel.language.syntax import Node, Subscript


class Precedence(IntEnum):
    """Operator precedence: a higher one binds more tightly."""

    CONDITIONAL = 0
    OR = 1
    AND = 2
    NOT = 3
    COMPARISON = 4
    SUM = 5
    PRODUCT = 6
    POWER = 7
    ATOM = 8


def precedence(node: Node) -> Precedence:
    match node:
        case syntax.Conditional():
            return Precedence.CONDITIONAL
        case syntax.Logic():
            return Precedence[node.word.upper()]
        case syntax.Compare():
            return Precedence.COMPARISON
        case syntax.Sum():
            return Precedence.SUM
        case syntax.Product() | syntax.Number(unit=str()):
            return Precedence.PRODUCT
        case syntax.Power():
            return Precedence.POWER
        case syntax.Number() | syntax.Date() | syntax.Text() | syntax.Name():
            return Precedence.ATOM
        case syntax.Call() | syntax.Summation() | syntax.Items():  # they bring their own brackets
            return Precedence.ATOM
    raise TypeError(f"{type(node).__name__} is not an expression")


def is_negation(node: Node) -> bool:
    return isinstance(node, syntax.Sum) and node.signs == ("-",)


def as_text(node: Node, within: int = Precedence.CONDITIONAL) -> str:
    """In brackets if it binds less tightly than `within`."""
    text = _plain(node)
    return f"({text})" if precedence(node) < within else text


def quoted(text: str) -> str:
    # A backslash at the end would hide the closing mark.
    return '"' + re.sub(r"\\$", r"\\ ", text).replace('"', '\\"') + '"'


def in_latin(name: str) -> str:
    """With Greek letters spelled out and without accents: `β₀` is `beta0`."""

    def spelled(letter: str) -> str:
        greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, ""))
        if greek is None:
            return "" if unicodedata.combining(letter) else letter
        word = greek[2].lower().replace("lamda", "lambda")
        return word if greek[1] == "SMALL" else word.title()

    return name if name.isascii() else "".join(map(spelled, unicodedata.normalize("NFKD", name)))


def unit_text(number: syntax.Number) -> str:
    return f"{number.unit}{'' if number.digits == '1' else 's'}"


def subscript_text(subscript: Subscript) -> str:
    text = quoted(subscript.text) if subscript.quoted else subscript.text
    return f"{text} in {subscript.stratum}" if subscript.stratum else text


def _plain(node: Node) -> str:
    tighter = precedence(node) + 1
    match node:
        case syntax.Number():
            return f"{node.digits} {unit_text(node)}" if node.unit else node.digits
        case syntax.Date():
            return node.day.isoformat()
        case syntax.Text():
            return quoted(node.text)
        case syntax.Name():
            inside = ", ".join(map(subscript_text, node.subscripts))
            return f"{node.text}[{inside}]" if inside else node.text
        case syntax.Sum():
            first, *rest = node.operands
            head = f"-{as_text(first, tighter)}" if node.signs[0] == "-" else as_text(first, Precedence.SUM)
            return head + _chain(node.signs[1:], rest, tighter)
        case syntax.Product():
            first, *rest = node.operands
            head = as_text(first, Precedence.SUM if is_negation(first) else Precedence.PRODUCT)
            return head + _chain(node.signs[1:], rest, tighter)
        case syntax.Power():
            return "^".join(as_text(operand, tighter) for operand in node.operands)
        case syntax.Compare():
            return as_text(node.operands[0], tighter) + _chain(node.relations, node.operands[1:], tighter)
        case syntax.Logic():
            words = f" {node.word} ".join(as_text(operand, tighter) for operand in node.operands)
            return f"not {words}" if node.word == "not" else words
        case syntax.Conditional():
            branches = (
                f"{as_text(v, tighter)} if {as_text(test, tighter)} else " for v, test in node.branches
            )
            return "".join(branches) + as_text(node.operands[-1])
        case syntax.Call():
            return f"{node.function.text}({', '.join(map(as_text, node.operands))})"
        case syntax.Summation():
            loops = "".join(f" for {subscript_text(binder)}" for binder in node.binders)
            tests = "".join(f" if {as_text(test, Precedence.OR)}" for test in node.operands[1:])
            return f"sum({as_text(node.operands[0])}{loops}{tests})"
        case syntax.Items():
            return f"[{', '.join(map(as_text, node.operands))}]"
    raise TypeError(f"{type(node).__name__} is not an expression")


def _chain(signs: Sequence[str], operands: Sequence[Node], within: int) -> str:
    return "".join(f" {sign} {as_text(node, within)}" for sign, node in zip(signs, operands, strict=True))
