"""CSV, TSV and other delimited text. The separator is inferred from the first rows."""

import csv
import io
import itertools
import re
from collections import Counter
from typing import Any, cast

import pandas as pd

from compartmodel.core.errors import DataError
from compartmodel.data.date_labels import is_dated_header, parse_date_label
from compartmodel.data.io.grid import ROWS_JUDGED, ROWS_SAMPLED, SPACES, Grid, RawFile, check_size, transposed
from compartmodel.data.numbers import is_number
from compartmodel.data.table import Cells

# Of two that split a file about as well the earlier wins: a comma may also be a decimal mark.
SEPARATORS = ("\t", ";", "|", ",", SPACES)
NEARLY_AS_GOOD = 0.5
CHARACTERS_SAMPLED = 1 << 18
CELLS_JUDGED = 12
LARGE_FILE = 1 << 20
CODE_FENCE = re.compile(r"^```\w*$", re.MULTILINE)
LONG_FRACTION = re.compile(r"-?\d+\.\d{4,}")
MAYBE_THOUSANDS = re.compile(r"\.\d{3}(?!\d)")


def read_delimited(file: RawFile) -> Grid:
    name, text = file.name, file.text
    if "```" in text:  # copied from a README
        text = CODE_FENCE.sub("", text)
    if declared := re.match(r'"?sep=(.)"?\n', text):  # Excel's own hint
        text = text[declared.end() - 1 :]
    head = text[: text.find("\n", CHARACTERS_SAMPLED) + 1 or None]
    separator = declared[1] if declared and declared[1] != '"' else _separator(head, name)
    top = _records(head, separator, ROWS_SAMPLED, name)

    def columns(start: int, header: int | None) -> list[Cells]:
        """By the fastest parser that copes."""
        if separator != SPACES:
            # Footnotes may hold more separators than the table does.
            last_lines = "\n".join(text[-CHARACTERS_SAMPLED:].split("\n")[-ROWS_JUDGED:])
            width = max(map(len, top[start:] + _records(last_lines, separator, None, name)), default=1)
            check_size(text.count("\n") * width, name)
            floats = set() if header is None or len(text) < LARGE_FILE else _plain_columns(text, top, header)
            if found := _read_csv(text, separator, start, width, floats, name):
                return found
        return transposed(_records(text, separator, None, name)[start:], name)

    return Grid(name, top, columns, separator)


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
    rows = ((len(row), row[-1:] + row[:CELLS_JUDGED]) for row in records[-ROWS_JUDGED:] if len(row) > 1)
    widths = Counter(size for size, cells in rows if any(is_number(x) or parse_date_label(x) for x in cells))
    if not widths:
        return 0, False
    width, count = widths.most_common(1)[0]
    first = next(row for row in records if len(row) == width)
    return count, first is records[0] or not any(map(is_number, first))


def _plain_columns(text: str, top: list[list[str]], header: int) -> set[int]:
    """The columns whose numbers surely have no thousands marks, and so need not be kept as text."""
    plain = {i for i, cell in enumerate(top[-1][: len(top[header])]) if LONG_FRACTION.fullmatch(cell)}
    dated = {i for i, name in enumerate(top[header]) if is_dated_header(name)}
    return plain | dated if dated and not MAYBE_THOUSANDS.search(text) else plain


def _read_csv(text: str, separator: str, start: int, width: int, floats: set[int], name: str) -> list[Cells]:
    """The C parser of pandas. `floats` are converted if they all can be. No columns if a row is too long."""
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
                f"{name}, row {int(unclosed[1]) + 1}: a quotation mark is never closed. Close it."
            ) from None
        return _read_csv(text, separator, start, width, set(), name) if floats else []
    # A first row that is longer than `width` is taken for an index.
    return [cells.to_numpy() for _, cells in frame.items()] if isinstance(frame.index, pd.RangeIndex) else []
