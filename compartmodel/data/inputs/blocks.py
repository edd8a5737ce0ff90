"""The rectangle of cells in a small file that a model names."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from compartmodel.core.diagnostics import note
from compartmodel.core.errors import DataError
from compartmodel.data.io.grid import SPACES, read_grid
from compartmodel.data.io.layout import PROSE
from compartmodel.data.numbers import Numbers, is_number, read_numbers
from compartmodel.data.table import Column, Floats, Integers, Mask, Table, cell_text, quoted
from compartmodel.data.vocabulary import is_level_header, is_missing


@dataclass(frozen=True)
class Block:
    """The cells of a small file, without its titles, footnotes and blank rows or columns."""

    name: str
    cells: NDArray[Any]
    rows: Integers  # as the file numbers them
    columns: Integers
    separator: str | None

    def part(self, rows: Any = slice(None), columns: Any = slice(None)) -> "Block":
        cells = self.cells[rows][:, columns]
        return Block(self.name, cells, self.rows[rows], self.columns[columns], self.separator)

    def labels(self, column: int) -> list[str]:
        return [cell_text(cell) for cell in self.cells[:, column]]

    def header(self) -> list[str]:
        return [cell_text(cell) for cell in self.cells[0]]

    def numbers(self) -> Floats:
        def place(cell: int) -> str:
            row, column = divmod(cell, self.cells.shape[1])
            return f"{self.name}, row {self.rows[row]}, column {self.columns[column]}"

        column = Column("values", self.cells.ravel(), place)
        table = Table(self.name, (column,), self.cells.size, int, self.separator)
        numbers = numbers_without_options(column, table)
        if (absent := np.isnan(numbers.values)).any():
            cell = int(absent.argmax())
            raise DataError(
                f"{place(cell)}: {quoted(column.at(cell))} is not a number. Every cell needs one."
            )
        return numbers.values.reshape(self.cells.shape)


def numbers_without_options(column: Column, table: Table) -> Numbers:
    """No option can settle 1.044 here, and a file that separates with commas writes decimal points."""
    mark = "." if table.separator in (",", SPACES) else None
    fix = "Write the numbers without thousands marks, or give one of them a fourth decimal"
    return read_numbers(column, table, mark, fix)


def read_block(content: bytes, name: str) -> Block:
    grid = read_grid(content, name)
    if not any(grid.top):
        raise DataError(f"{name} is empty.")
    cells = np.stack(grid.columns(), axis=1)
    # R writes no cell above the labels of the rows.
    written = [index for index, row in enumerate(grid.top) if any(map(cell_text, row))]
    if len(written) > 1 and 1 < len(grid.top[written[0]]) == len(grid.top[written[1]]) - 1:
        cells[written[0]] = np.roll(cells[written[0]], 1)
    filled = np.array([[bool(cell_text(cell)) for cell in row] for row in cells], dtype=bool)
    rows = _table_rows(cells, filled)
    if not rows.any():
        raise DataError(f"{name} is empty.")
    if (first := int(rows.argmax())) and filled[first - 1].sum() > 1:
        note(f"{name}: row {first + 1} is taken as the table's first, and the rows above it as titles.")
    block = Block(grid.name, cells, np.arange(len(cells)) + 1, np.arange(cells.shape[1]) + 1, grid.separator)
    return block.part(rows, filled[rows].any(axis=0))


def _real_header(cells: NDArray[Any], headers: Mask, last: int) -> int:
    """`last` is the last row without numbers. It is a row of data if it is only that they are bad."""
    if last == 0 or not headers[last - 1] or not headers[last] or _heads_levels(cells[last, 0]):
        return last
    upper = _real_header(cells, headers, last - 1)
    values = [text for text in map(cell_text, cells[last, 1:]) if text]
    unusable = all(is_missing(text) or text.startswith("#") for text in values)
    return upper if _heads_levels(cells[upper, 0]) or unusable else last


def _heads_levels(cell: object) -> bool:
    return not cell_text(cell) or is_level_header(cell_text(cell))


def _table_rows(cells: NDArray[Any], filled: Mask) -> Mask:
    """From the header on, without blank rows and the prose that follows the last numbers."""
    counts = filled.sum(axis=1)
    rows: Mask = counts > 0
    numeric = np.flatnonzero(
        [count > 1 and any(map(is_number, row)) for count, row in zip(counts, cells, strict=True)]
    )
    if len(numeric):
        # A header may lack the corner, but a title has nothing else.
        headers = (counts >= counts[numeric].max() - 1) & filled[:, 1:].any(axis=1)
        first = max(np.flatnonzero(headers[: numeric[0]]), default=numeric[0])
        rows[: _real_header(cells, headers, int(first))] = False
        for row in range(numeric[-1] + 1, len(cells)):
            rows[row] &= PROSE.search(" ".join(map(cell_text, cells[row])).strip()) is None
    return rows
