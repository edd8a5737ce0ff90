"""Cuts a model's text into statements, without comments or a word processor's typography."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from compartmodel.language import limits
from compartmodel.language.catalogue import Fault
from compartmodel.language.faults import Problem, too_large
from compartmodel.language.spans import Document, Span

# One character for one, so that offsets stay those of the file.
TYPOGRAPHY = {
    ord(pasted): plain
    for signs, plain in {
        "−–—‐‑‒": "-",
        "×·⋅∙•∗": "*",
        "÷∕⁄": "/",
        "′’ʹ´": "'",
        "∼˜": "~",
        "ˆ": "^",
        "\u200b\u2060\ufeff\u200e\u200f\x1a": " ",
    }.items()
    for pasted in signs
}
CLOSING = {"(": ")", "[": "]"}
PIECE = re.compile(r'(?P<text>"(\\"|[^"])*"|[“„”][^“”"]*[“”"])|(?P<comment>#.*)|(?P<quote>["“„”])|[^"“„”#]+')
# No expression goes on like this, so a bracket that is still open here was left open by mistake.
NEW_STATEMENT = re.compile(r"\s*(\w+(\[[^\[\]]*\])?'?\s*)?(=(?!=)|[:~→]|->)")


@dataclass(frozen=True)
class Line:
    """A statement. Its text is as long as its span."""

    span: Span
    text: str
    problem: Problem | None = None

    def part(self, start: int, end: int) -> Span:
        return Span(self.span.document, self.span.start + start, self.span.start + end)


def statements(document: Document) -> Iterator[Line]:
    pending: list[str] = []
    brackets: list[int] = []  # the offsets of those that are open
    start = offset = 0

    def finish(problem: Problem | None = None) -> Iterator[Line]:
        if brackets and problem is None:
            closing = CLOSING[document.text[brackets[-1]]]
            problem = Problem(
                Fault.OPEN_BRACKET, Span(document, brackets[-1], brackets[-1] + 1), closing=closing
            )
        whole = "\n".join(pending).rstrip()
        if text := whole.lstrip():
            yield Line(Span(document, start + len(whole) - len(text), start + len(whole)), text, problem)
        pending.clear()
        brackets.clear()

    for raw in document.text.split("\n"):
        if not raw and not pending:
            offset += 1
            continue
        text, bare, quote = _clean(raw)
        if brackets and NEW_STATEMENT.match(bare):
            yield from finish()
        if not pending:
            start = offset
        pending.append(text)
        problem = None
        if quote is not None:
            problem = Problem(Fault.OPEN_QUOTE, Span(document, offset + quote, offset + len(raw)))
        for bracket in re.finditer(r"[()\[\]]", bare):
            if bracket[0] in CLOSING:
                brackets.append(offset + bracket.start())
                if len(brackets) > limits.NESTING:
                    place = Span(document, brackets[-1], brackets[-1] + 1)
                    problem = too_large(place, "the nesting of this expression", limits.NESTING)
                    break
            elif brackets:
                brackets.pop()
        if problem or not brackets:
            yield from finish(problem)
        offset += len(raw) + 1
    yield from finish()


def _clean(line: str) -> tuple[str, str, int | None]:
    """The line in plain signs; the same with quoted text blanked; and where a quotation is left open."""
    plain, bare, quote = [], [], None
    for piece in PIECE.finditer(line):
        blank = " " * len(piece[0])
        if piece["text"]:
            plain.append(f'"{piece[0][1:-1]}"')
        else:
            plain.append(blank if piece["comment"] else piece[0].translate(TYPOGRAPHY))
        bare.append(blank if piece["text"] else plain[-1])
        if piece["quote"]:
            quote = piece.start()
            break
    return "".join(plain), "".join(bare), quote
