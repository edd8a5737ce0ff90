"""Where the table is in a grid of cells, and which way round it lies."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from compartmodel.core.diagnostics import note
from compartmodel.core.errors import DataError
from compartmodel.core.wording import counted
from compartmodel.data.io.grid import ROWS_JUDGED, SPACES, Grid
from compartmodel.data.numbers import is_number
from compartmodel.data.table import Column, Mask, Table, cell_text, folded, quoted
from compartmodel.data.time.axis import COUNTED_DAY
from compartmodel.data.time.date_labels import parse_stamp
from compartmodel.data.time.detection import obvious_time
from compartmodel.data.vocabulary import header_meaning, is_missing

BLANK, TEXT, DATE, NUMBER = range(4)
COLUMNS_JUDGED = 30
LARGE_FILE = 1 << 20
LONG_FRACTION = re.compile(r"-?\d+\.\d{4,}")
MAYBE_THOUSANDS = re.compile(r"\.\d{3}(?!\d)")
PROSE = re.compile(
    r"^[*#†(\[]|:|\.$|(\S+\s+){4}|^(notes?|notas?|source|fuente|fonte|quelle)\b", re.IGNORECASE
)


def table_from_grid(grid: Grid, decimal: str | None = None) -> Table:
    header, named = _find_header(grid.top)
    body = header + named
    below = grid.columns(body, () if decimal == "," else _plain_columns(grid, header))
    size = len(below[0]) if below else 0
    if size == 0:
        raise DataError(f"{grid.name} has no rows of data below a header.")
    if above := sum(any(map(cell_text, row)) for row in grid.top[:header]):
        note(f"{grid.name}: left out {counted(above, 'row')} above the header in row {header + 1}.")
    if not named:
        note(f"{grid.name} has no header, so its columns are called 'column 1', 'column 2' and so on.")
    names = [" ".join(cell_text(cell).split()) if named else "" for cell in grid.top[header]]
    names[0] = names[0].removeprefix("# ")
    columns = []
    below += [np.full(size, "", dtype=object)] * (len(names) - len(below))
    for position, (name, cells) in enumerate(zip(names, below, strict=False)):
        if name or (cells != "").any():
            label = name or f"column {position + 1}"
            columns.append(Column(label, cells, _placer(grid.name, label, body + 1)))
    extra = [cells != "" for cells in below[len(names) :]]
    if grid.separator == SPACES:  # where an empty cell would shift the others
        extra.append(below[len(names) - 1] == "")
    overflow = np.logical_or.reduce(extra) if extra else None
    return Table(grid.name, tuple(columns), size, lambda row: row + body + 1, grid.separator, overflow)


def _plain_columns(grid: Grid, header: int) -> set[int]:
    """The columns of a large file that are surely plain numbers, and need not be kept as text."""
    if not isinstance(grid.content, str) or len(grid.content) < LARGE_FILE:
        return set()
    names, last = grid.top[header], grid.top[-1]
    plain = {position for position, cell in enumerate(last[: len(names)]) if LONG_FRACTION.fullmatch(cell)}
    dated = {position for position, name in enumerate(names) if _is_dated(name)}
    return plain | dated if dated and not MAYBE_THOUSANDS.search(grid.content) else plain


def _is_dated(header: str) -> bool:
    stamp = parse_stamp(header)
    return stamp is not None and stamp.year is not None and not header.isdecimal()


def _placer(source: str, header: str, first_row: int) -> Callable[[int], str]:
    return lambda row: f"{source}, row {row + first_row}, column '{header}'"


def _kind(cell: object) -> int:
    text = cell_text(cell)
    if is_missing(text):
        return BLANK
    return NUMBER if is_number(cell) else DATE if parse_stamp(text) else TEXT


def _find_header(top: Sequence[Sequence[Any]]) -> tuple[int, bool]:
    """The table's first row, and whether it names the columns.

    Of the rows above the first ordinary one, the header differs most from the columns below it.
    """
    rows = {index: row[:COLUMNS_JUDGED] for index, row in enumerate(top)}
    # A title fills only its first cell, while a header may lack only that.
    rows = {index: row for index, row in rows.items() if any(cell != "" for cell in row[1:])}
    if not rows:
        return next((index for index, row in enumerate(top) if any(map(cell_text, row))), 0), True
    columns = itertools.zip_longest(*list(rows.values())[-ROWS_JUDGED:], fillvalue="")
    usual = [_usual_kind(cells) for cells in columns]
    enough = min(2, sum(kind > TEXT for kind in usual))
    ranks: list[tuple[int, bool, int, int]] = []
    for index, row in rows.items():
        kinds = [_kind(cell) for cell in row]
        contrast = sum(BLANK != kind != expected for kind, expected in zip(kinds, usual, strict=False))
        if contrast == 0 and sum(kind > TEXT for kind in kinds) >= enough:
            if not ranks:
                return index, DATE not in kinds and (TEXT in kinds or BLANK in kinds)
            break
        if ranks and index == max(rows):
            break
        mentions_time = any(header_meaning(cell_text(cell)) for cell in row)
        ranks.append((contrast, mentions_time, kinds.count(TEXT), index))
    return max(ranks)[-1], True


def _usual_kind(cells: Sequence[Any]) -> int:
    """Numbers and dates count double, so that titles and footnotes do not outvote a short table."""
    counts = Counter(filter(None, map(_kind, cells)))
    return max(counts, key=lambda kind: (counts[kind] * (1 if kind == TEXT else 2), kind), default=BLANK)


def lengthen(table: Table, time: Sequence[str]) -> Table:
    """A table with times across its columns as one with `time` and `value`; any other as it is."""
    if any(table.find(part) for name in time for part in [name, *name.split(",")]):
        return table
    across = _time_headers(table)
    if not across:
        return table
    dated = set(across)
    others = [column for column in table.columns if column not in dated]
    cells = np.stack([column.spread(column.cells) for column in across], axis=1)
    kept = np.flatnonzero(~_notes_in_wide(table, others, cells))
    if not len(kept):
        raise DataError(f"{table.name} has no values below the times in its header.")
    width = len(across)
    rows, positions = np.repeat(kept, width), np.tile(np.arange(width), len(kept))
    note(f"{table.name}: the {width:,} times across its columns become 'time', and their cells 'value'.")
    columns = [
        *(_repeated(column, rows) for column in others),
        Column(
            "time",
            np.array([column.name for column in across], dtype=object),
            lambda row: f"{table.name}, header of column {table.columns.index(across[row % width]) + 1}",
            positions,
        ),
        Column(
            "value",
            (cells if len(kept) == table.size else cells[kept]).ravel(),
            lambda row: across[row % width].place(rows[row]),
        ),
    ]
    overflow = None if table.overflow is None else table.overflow[rows]
    return Table(
        table.name,
        tuple(columns),
        len(rows),
        lambda row: table.row_label(rows[row]),
        table.separator,
        overflow,
        True,
    )


def _repeated(column: Column, rows: Any) -> Column:
    name = f"{column.name} (2)" if folded(column.name) in ("time", "value") else column.name
    index = rows if column.index is None else column.index[rows]
    return replace(column, name=name, index=index, place=lambda row: column.place(rows[row]))


def _time_headers(table: Table) -> list[Column]:
    stamps = {column: parse_stamp(column.name) for column in table.columns}
    across = [column for column in table.columns if _is_dated(column.name)]
    if len(across) < 2:
        # Numbers and labels without a year may also be ages or codes, beside a column of times.
        across = [
            column
            for column, stamp in stamps.items()
            if stamp or is_number(column.name) or COUNTED_DAY.fullmatch(folded(column.name))
        ]
        others = [column for column in table.columns if column not in across]
        if len(across) < max(2, len(others)) or obvious_time(others, table.name):
            return []
    for column in table.columns[table.columns.index(across[0]) : table.columns.index(across[-1])]:
        if stamps[column] is None and re.fullmatch(r"[\d\W]+", column.name) and not is_number(column.name):
            raise DataError(f"{table.name}: the header {quoted(column.name)} is not a date. Correct it.")
    return across


def _notes_in_wide(table: Table, others: list[Column], cells: Any) -> Mask:
    """Rows that are blank or prose. A row with a label and no values is a series without data."""
    notes = np.zeros(table.size, dtype=bool)
    prose = []
    for row in range(table.size):
        if not any(map(is_number, cells[row])):
            text = " ".join(filter(None, (cell_text(column.at(row)) for column in others)))
            notes[row] = not text or PROSE.search(text) is not None or (row > 0 and bool(notes[row - 1]))
            if notes[row] and text:
                prose.append(row)
    if prose:
        note(f"{table.name}: left out {table.rows_named(np.array(prose))} (text without values).")
    return notes
