"""Places in a model's text."""

import unicodedata
from dataclasses import dataclass, field

from compartmodel.core.wording import printable

EXCERPT_MARGIN = 70  # characters shown on each side of an error in a long line


@dataclass(frozen=True)
class Document:
    name: str  # as shown in errors
    text: str = field(repr=False)
    folder: str = ""  # what the paths in it are relative to
    imported: bool = False  # made from an SBML file, so the user cannot edit it


@dataclass(frozen=True)
class Span:
    document: Document
    start: int
    end: int

    @property
    def text(self) -> str:
        return self.document.text[self.start : self.end]

    @property
    def line(self) -> int:
        return self.document.text.count("\n", 0, self.start) + 1

    @property
    def column(self) -> int:
        return self.start - self.document.text.rfind("\n", 0, self.start)

    @property
    def place(self) -> str:
        return f"{self.document.name}:{self.line}:{self.column}"

    def excerpt(self) -> str:
        """The span's first line, with the span marked under it."""
        line = self.document.text[self.start - self.column + 1 :].partition("\n")[0].rstrip()
        first = self.column - 1
        last = min(first + self.end - self.start, first + EXCERPT_MARGIN, len(line))
        left, right = max(0, first - EXCERPT_MARGIN), last + EXCERPT_MARGIN
        before = visible(("..." if left else "") + line[left:first])
        marked = visible(line[first:last])
        after = visible(line[last:right] + ("..." if right < len(line) else ""))
        number = str(self.line)
        marks = " " * _width(before) + "^" * max(1, _width(marked))
        return f"  {number} | {before}{marked}{after}\n  {' ' * len(number)} | {marks}"


def visible(text: str) -> str:
    """As an error shows it: a control character may be the cause, so it is marked."""
    return printable(text, "\ufffd")


def _width(text: str) -> int:
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)
