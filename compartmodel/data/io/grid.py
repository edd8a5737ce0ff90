"""A file's bytes to a grid of cells, before anything is known about headers."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from compartmodel.core.errors import DataError
from compartmodel.core.files import decode_text
from compartmodel.data.io.workbooks import is_workbook, read_sheet
from compartmodel.data.numbers import is_number
from compartmodel.data.time.date_labels import parse_stamp

SPACES = " "
# Of two that split a file about as well the earlier wins: a comma may also be a decimal mark.
NEARLY_AS_GOOD = 0.5
SEPARATORS = ("\t", ";", "|", ",", SPACES)
ROWS_SAMPLED = 300
CHARACTERS_SAMPLED = 1 << 18
ROWS_JUDGED = 60
CELLS_JUDGED = 12
MOST_CELLS = 500_000_000
OTHER_FORMATS = {
    b"\x1f\x8b": "compressed",
    b"%PDF": "a PDF file",
    b"PAR1": "a Parquet file",
    b"\x89PNG": "a picture",
}
CODE_FENCE = re.compile(r"^```\w*$", re.MULTILINE)
MARKUP = re.compile(r'\s*(<(!doctype|html|\?xml|table)|(\[\s*)?\{\s*")', re.IGNORECASE)


@dataclass(frozen=True)
class Grid:
    """Row i is the one that a spreadsheet numbers i + 1."""

    name: str
    top: list[list[Any]]  # the first rows, each as long as it was written
    separator: str | None  # None for a workbook
    content: str | list[list[Any]]

    def columns(self, start: int = 0, floats: Collection[int] = ()) -> list[NDArray[Any]]:
        """The cells from a row on, as objects. The columns `floats` are converted if that can be done."""
        if not isinstance(self.content, str):
            return _transposed(self.content[start:], self.name)
        assert self.separator is not None
        columns = None
        if self.separator != SPACES:
            columns = _split_quickly(self, self.content, start, floats)
            if columns is None and floats:
                columns = _split_quickly(self, self.content, start, ())
        return columns or _transposed(
            _records(self.content, self.separator, None, self.name)[start:], self.name
        )


def read_grid(content: bytes, name: str, sheet: str | int | None = None, encoding: str | None = None) -> Grid:
    if is_workbook(content):
        name, rows = read_sheet(content, name, sheet)
        return Grid(name, rows[:ROWS_SAMPLED], None, rows)
    if sheet is not None:
        raise DataError(f"{name} is not a workbook, so it has no sheet '{sheet}'. Leave out --sheet.")
    if kind := next((kind for start, kind in OTHER_FORMATS.items() if content.startswith(start)), None):
        raise DataError(f"{name} is {kind}. Give a CSV, TSV or Excel file.")
    text = decode_text(content, name, encoding)
    if not text or text.isspace():
        raise DataError(f"{name} is empty.")
    if MARKUP.match(text):
        raise DataError(f"{name} is a web page, XML or JSON. Give a CSV, TSV or Excel file.")
    if "```" in text:  # copied from a README
        text = CODE_FENCE.sub("", text)
    if declared := re.match(r'"?sep=(.)"?\n', text):  # Excel's own hint
        text = text[declared.end() - 1 :]
    head = text[: text.find("\n", CHARACTERS_SAMPLED) + 1 or None]
    separator = declared[1] if declared and declared[1] != '"' else _separator(head, name)
    return Grid(name, _records(head, separator, ROWS_SAMPLED, name), separator, text)


def _records(text: str, separator: str, most: int | None, name: str) -> list[list[str]]:
    lines = io.StringIO(text)
    source = (line.strip().replace("\t", " ") for line in lines) if separator == SPACES else lines
    try:
        return list(itertools.islice(csv.reader(source, delimiter=separator, skipinitialspace=True), most))
    except csv.Error as error:
        raise DataError(f"{name} is not a table: {error}. Look for an unclosed quotation mark.") from None


def _separator(head: str, name: str) -> str:
    present = [mark for mark in SEPARATORS if mark in head]
    scores = {mark: _regularity(_records(head, mark, ROWS_SAMPLED, name)) for mark in present}
    if (best := max((count for count, _ in scores.values()), default=0)) == 0:
        return next((mark for mark in present if mark != SPACES), ",")
    good = [mark for mark in present if scores[mark][0] >= best * NEARLY_AS_GOOD]
    return next((mark for mark in good if mark != SPACES and scores[mark][1]), good[0])


def _regularity(records: list[list[str]]) -> tuple[int, bool]:
    """How many rows have the commonest length and a number or a date, and whether a header has it too."""
    rows = (row for row in records[-ROWS_JUDGED:] if len(row) > 1)
    widths = Counter(len(row) for row in rows if any(map(_is_value, row[-1:] + row[:CELLS_JUDGED])))
    if not widths:
        return 0, False
    width, count = widths.most_common(1)[0]
    first = next(row for row in records if len(row) == width)
    return count, first is records[0] or not any(map(is_number, first))


def _is_value(cell: str) -> bool:
    return is_number(cell) or parse_stamp(cell) is not None


def _split_quickly(grid: Grid, text: str, start: int, floats: Collection[int]) -> list[NDArray[Any]] | None:
    """With the C parser of pandas, which gives up on an unexpectedly long row, or on text among `floats`."""
    separator = grid.separator or ","
    # Footnotes may hold more separators than the table does.
    last_lines = "\n".join(text[-CHARACTERS_SAMPLED:].split("\n")[-ROWS_JUDGED:])
    width = max(map(len, grid.top[start:] + _records(last_lines, separator, None, grid.name)), default=1)
    _check_size(text.count("\n") * width, grid.name)
    try:
        frame = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=separator,
            names=range(width),
            header=None,
            skiprows=start,
            dtype={position: float if position in floats else object for position in range(width)},
            na_filter=bool(floats),
            na_values=cast(Any, {position: [""] for position in floats}),
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except ValueError as error:
        if unclosed := re.search(r"inside string starting at row (\d+)", str(error)):
            raise DataError(
                f"{grid.name}, row {int(unclosed[1]) + 1}: a quotation mark is never closed. Close it."
            ) from None
        return None
    # A first row that is longer than `width` is taken for an index.
    return (
        [column.to_numpy() for _, column in frame.items()] if isinstance(frame.index, pd.RangeIndex) else None
    )


def _transposed(rows: list[list[Any]], name: str) -> list[NDArray[Any]]:
    _check_size(len(rows) * max(map(len, rows), default=0), name)
    return [np.array(cells, dtype=object) for cells in itertools.zip_longest(*rows, fillvalue="")]


def _check_size(cells: int, name: str) -> None:
    if cells > MOST_CELLS:
        raise DataError(f"{name} has {cells:,} cells, and the limit is {MOST_CELLS:,}. Split the file.")
