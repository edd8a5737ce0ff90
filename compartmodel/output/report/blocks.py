"""What a page is made of. Every `str` is escaped by the template; only `Markup` is trusted."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup
from matplotlib.axes import Axes

from compartmodel.core.errors import CompartmodelError
from compartmodel.output.embedding import picture_address
from compartmodel.output.wording import cell_text

MOST_ROWS, MOST_COLUMNS = 400, 40
ROWS_AT_EACH_END = 10


@dataclass(frozen=True)
class Cell:
    text: str
    below: str = ""  # in smaller type, such as an interval
    order: float | str | None = None  # what the column is sorted by
    style: str = ""  # a CSS class


@dataclass(frozen=True)
class Text:
    text: str
    style: str = ""


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Notice:
    title: str
    items: Sequence[str]
    style: str = "warning"


@dataclass(frozen=True)
class Grid:
    head: Sequence[Cell]  # none in a list of facts
    rows: Sequence[Sequence[Cell]]


@dataclass(frozen=True)
class Formulas:
    rows: Sequence[tuple[Markup, Markup, str]]  # the left side, the rest, and a remark


@dataclass(frozen=True)
class Picture:
    address: str
    caption: str
    width: int  # CSS pixels


@dataclass(frozen=True)
class Chart:
    drawing: Markup


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class Download:
    label: str
    name: str
    address: str


@dataclass(frozen=True)
class Folded:
    """Closed on a screen until it is asked for, and open in print."""

    title: str
    blocks: Sequence["Block"]


@dataclass(frozen=True)
class Entry:
    label: str
    status: str
    words: str  # what a search looks in
    cells: Sequence[Cell]
    details: Sequence["Block"]


@dataclass(frozen=True)
class Catalogue:
    """A table of series that can be sorted and searched, and whose rows open."""

    head: Sequence[Cell]
    entries: Sequence[Entry]
    statuses: Sequence[str]
    opened: bool


Block = Text | Heading | Notice | Grid | Formulas | Picture | Chart | Code | Download | Folded | Catalogue


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    sections: Sequence[Section]  # the results come first


def picture(draw: Callable[[], Axes], caption: str) -> Picture | Text:
    """A picture that cannot be drawn costs the page only that picture, and the reason stands in its place."""
    try:
        address, width = picture_address(draw(), "svg")
    except CompartmodelError as error:
        return Text(f"No picture here. {error}", "aside")
    return Picture(address, caption, width)


def facts(pairs: Sequence[tuple[str, str]]) -> Grid:
    return Grid((), [(Cell(name), Cell(value)) for name, value in pairs if value])


def number_cell(value: Any, digits: int = 4) -> Cell:
    return Cell(cell_text(value, digits), order=None if pd.isna(value) else float(value), style="number")


def frame(table: pd.DataFrame, digits: int = 6) -> list[Block]:
    """A table as it is, or the ends of a long one."""
    shown, remarks = table.iloc[:, :MOST_COLUMNS], []
    if len(table) > MOST_ROWS:
        shown = pd.concat([shown.head(ROWS_AT_EACH_END), shown.tail(ROWS_AT_EACH_END)])
        remarks.append(f"the first and the last {ROWS_AT_EACH_END} of {len(table):,} rows")
    if table.shape[1] > MOST_COLUMNS:
        remarks.append(f"the first {MOST_COLUMNS} of {table.shape[1]:,} columns")
    styles = ["number" if dtype.kind in "fiu" else "" for dtype in shown.dtypes]
    rows = [
        [Cell(cell_text(value, digits), style=style) for value, style in zip(row, styles, strict=True)]
        for row in np.asarray(shown.astype(object))
    ]
    if len(table) > MOST_ROWS:
        rows.insert(ROWS_AT_EACH_END, [Cell("⋮", style=style) for style in styles])
    grid = Grid([Cell(str(name), style=style) for name, style in zip(shown, styles, strict=True)], rows)
    return [grid, Text(f"These are {' and '.join(remarks)}.", "aside")] if remarks else [grid]
