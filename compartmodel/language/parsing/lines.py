"""Splits a model's text into logical lines, without comments or a word processor's typography."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from compartmodel.language import limits
from compartmodel.language.codes import ErrorCode
from compartmodel.language.errors import SourceError, too_large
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
class LogicalLine:
    """One statement, which open brackets may continue over several lines. Text and span have one length."""

    span: Span
    text: str
    error: SourceError | None = None

    def part(self, start: int, end: int) -> Span:
        return Span(self.span.document, self.span.start + start, self.span.start + end)


def statements(document: Document) -> Iterator[LogicalLine]:
    pending: list[str] = []
    brackets: list[int] = []  # the offsets of those that are open
    start = offset = 0

    def finish(error: SourceError | None = None) -> Iterator[LogicalLine]:
        if brackets and error is None:
            closing = CLOSING[document.text[brackets[-1]]]
            error = SourceError(
                ErrorCode.OPEN_BRACKET, Span(document, brackets[-1], brackets[-1] + 1), closing=closing
            )
        whole = "\n".join(pending).rstrip()
        if text := whole.lstrip():
            yield LogicalLine(Span(document, start + len(whole) - len(text), start + len(whole)), text, error)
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
        error = None
        if quote is not None:
            error = SourceError(ErrorCode.OPEN_QUOTE, Span(document, offset + quote, offset + len(raw)))
        for bracket in re.finditer(r"[()\[\]]", bare):
            if bracket[0] in CLOSING:
                brackets.append(offset + bracket.start())
                if len(brackets) > limits.NESTING:
                    place = Span(document, brackets[-1], brackets[-1] + 1)
                    error = too_large(place, "the nesting of this expression", limits.NESTING)
                    break
            elif brackets:
                brackets.pop()
        if error or not brackets:
            yield from finish(error)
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
