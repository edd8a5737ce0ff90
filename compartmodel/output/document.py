"""The document model: what a page holds, whatever its medium. `render/` writes it in each.

A `str` is plain text, which each renderer escapes. Only the LaTeX of a `Math`, and `Markup`, are trusted.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Math:
    """A formula in both notations. Only the text of a matrix has several lines."""

    text: str
    latex: str


Inline = str | Math
EQUALS = Math("=", "=")


def concatenated(parts: Iterable[Inline], between: str = "") -> Math:
    """A string is taken as it is in both notations, so it must never be a user's text."""
    formulas = [Math(part, part) if isinstance(part, str) else part for part in parts]
    return Math(between.join(f.text for f in formulas), between.join(f.latex for f in formulas))


@dataclass(frozen=True)
class Equation:
    left: Math
    right: Math
    relation: Math = EQUALS
    remark: str = ""  # such as a description

    @property
    def after_left(self) -> Math:
        return concatenated([self.relation, self.right], " ")

    @property
    def whole(self) -> Math:
        return concatenated([self.left, self.after_left], " ")


# The blocks that every medium has. `Math` is one too.


@dataclass(frozen=True)
class Paragraph:
    text: str
    style: Literal["", "aside"] = ""


@dataclass(frozen=True)
class Notice:
    title: str
    items: Sequence[str]
    style: Literal["warning", "note"] = "warning"


@dataclass(frozen=True)
class Equations:
    """Aligned at their relations."""

    rows: Sequence[Equation]


@dataclass(frozen=True)
class Facts:
    rows: Sequence[tuple[Inline, Inline]]  # a label and its value


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence["Block"]
    folded: bool = False  # on a screen, an inner section is then closed until it is asked for


# The blocks that only HTML has.


@dataclass(frozen=True)
class TableCell:
    content: Inline
    below: str = ""  # in smaller type, such as an interval
    order: float | str | None = None  # what the column is sorted by
    style: str = ""  # CSS classes


TableRow = Sequence[Inline | TableCell]


@dataclass(frozen=True)
class Tabular:
    head: TableRow
    rows: Sequence[TableRow]


@dataclass(frozen=True)
class Picture:
    address: str
    caption: str
    width: int  # CSS pixels


@dataclass(frozen=True)
class Chart:
    drawing: str  # `Markup` that holds SVG


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class Download:
    label: str
    name: str
    address: str


@dataclass(frozen=True)
class CatalogueRow:
    label: str
    status: str
    words: str  # what a search looks in
    cells: Sequence[TableCell]
    details: Sequence["Block"]


@dataclass(frozen=True)
class Catalogue:
    """A table of series that can be sorted and searched, and whose rows open."""

    head: Sequence[TableCell]
    rows: Sequence[CatalogueRow]
    statuses: Sequence[str]
    opened: bool


HtmlBlock = Tabular | Picture | Chart | Code | Download | Catalogue
Block = Math | Paragraph | Notice | Equations | Facts | Section | HtmlBlock


@dataclass(frozen=True)
class Page:
    title: str
    subtitles: Sequence[str]
    sections: Sequence[Section]
    notices: Sequence[Notice] = ()  # about the whole page: at the top in HTML, and at the end in the others
