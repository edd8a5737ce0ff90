"""Cells to numbers. The decimal mark is decided from the whole column."""

import decimal
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from compartmodel.core.arrays import Flags, Floats
from compartmodel.core.diagnostics import note
from compartmodel.core.errors import DataError
from compartmodel.core.memory import as_floats
from compartmodel.core.wording import listed
from compartmodel.data.table import Cells, Column, Table, cell_text, quoted
from compartmodel.data.vocabulary import is_missing

OTHER_MARK = {".": ",", ",": "."}
MARK_NAMES = {".": "point", ",": "comma"}
GROUP_MARKS = " '’\u00a0\u2009\u202f"
FOOTNOTE_MARKS = "*†‡ "
TO_ASCII = str.maketrans("−–－＋．，０１２３４５６７８９", "---+.,0123456789")
NUMBER_TYPES = (int, float, np.integer, np.floating, decimal.Decimal)
LONGEST_NUMBER = 400
CELLS_SAMPLED = 200
PLAIN_CHARACTERS = b"0123456789.eE+-"
THOUSANDS_OR_DECIMALS = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}")


def _pattern(mark: str) -> re.Pattern[str]:
    group = f"[{OTHER_MARK[mark]}{GROUP_MARKS}]"
    # Thousands, or the lakhs and crores of South Asia.
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


PATTERNS = {mark: _pattern(mark) for mark in OTHER_MARK}
TO_PYTHON = {mark: str.maketrans(mark, ".", OTHER_MARK[mark] + GROUP_MARKS) for mark in OTHER_MARK}


@dataclass(frozen=True)
class NumericColumn:
    column: Column
    values: Floats  # per row; NaN where missing or bad
    bad: Flags | None = None  # rows that hold neither a number nor a mark for a missing one
    mark: str | None = None  # the decimal mark
    dated: bool = False  # the values are timestamps

    def check(self, used: Flags) -> None:
        """Raise for the first bad cell among the rows that are used."""
        if self.bad is None or not (bad := self.bad & used).any():
            return
        row, others = int(bad.argmax()), int(bad.sum()) - 1
        cell = self.column.at(row)
        fix = "Correct it, or leave the cell empty if the value is unknown."
        if self.mark and is_number(cell):
            fix = (
                f"The column's decimal mark is a {MARK_NAMES[self.mark]}: correct the cell, or see --decimal."
            )
        more = f" The column has {others:,} more such." if others else ""
        raise DataError(f"{self.column.place(row)}: {quoted(cell)} is not a number. {fix}{more}")


def parse_number(cell: object, mark: str) -> float:
    """NaN unless the cell is a finite number when read with this decimal mark."""
    value = math.nan
    if isinstance(cell, str):
        text = cell_text(cell).rstrip(FOOTNOTE_MARKS)
        text = text if text.isascii() else text.translate(TO_ASCII)
        if len(text) <= LONGEST_NUMBER and PATTERNS[mark].fullmatch(text):
            digits = text.translate(TO_PYTHON[mark])
            value = float(digits) if digits.count(".") <= 1 else math.nan
    elif isinstance(cell, NUMBER_TYPES) and not isinstance(cell, bool):
        value = float(cell)
    return value if math.isfinite(value) else math.nan


def is_number(cell: object) -> bool:
    return any(not math.isnan(parse_number(cell, mark)) for mark in OTHER_MARK)


def sample(column: Column) -> list[Any]:
    """Some cells that are not missing, from all along the column."""
    return _spaced(column.cells) or _spaced(column.distinct[1])


def _spaced(cells: Cells) -> list[Any]:
    return [cell for cell in cells[:: max(1, len(cells) // CELLS_SAMPLED)] if not is_missing(cell_text(cell))]


def holds_numbers(column: Column) -> bool:
    """Whether a column is of amounts, as opposed to text or to codes such as 08."""
    if column.cells.dtype.kind in "iu" or (column.cells.dtype.kind == "f" and not np.isnan(column.cells[0])):
        return True
    cells = sample(column)
    numbers = [cell_text(cell) for cell in cells if is_number(cell)]
    codes = any(re.fullmatch(r"0\d+", text) for text in numbers)
    return bool(numbers) and 2 * len(numbers) >= len(cells) - 1 and not codes


def read_numbers(column: Column, table: Table, mark: str | None, fix: str | None = None) -> NumericColumn:
    """Read with the given decimal mark, or else infer it. `fix` is the advice to give if that fails."""
    if column.cells.dtype.kind in "fiub":
        values = column.per_row(as_floats(column.cells))
        if column.cells.dtype.kind == "f" and (infinite := np.isinf(values)).any():
            return NumericColumn(column, np.where(infinite, np.nan, values), infinite)
        return NumericColumn(column, values)
    codes, cells = column.distinct
    if (plain := _plain_numbers(cells, mark)) is not None:
        return NumericColumn(column, column.per_row(plain[codes]))
    readings = _both_readings(cells)
    if mark is None:
        mark = _inferred_mark(readings) or _mark_from_context(column, table, readings, fix)
        if not np.array_equal(readings[mark], readings[OTHER_MARK[mark]], equal_nan=True) and (
            mark == "," or any("," in cell for cell in cells if isinstance(cell, str) and is_number(cell))
        ):
            note(f"{table.name}: numbers in '{column.name}' are read with a decimal {MARK_NAMES[mark]}.")
    unread = np.flatnonzero(np.isnan(readings[mark]))
    texts = [cell_text(cell) for cell in cells[unread]]
    bad = np.zeros(len(cells), dtype=bool)
    bad[unread] = [not is_missing(text) for text in texts]
    if marks := sorted({repr(text) for text in texts if text and is_missing(text)}):
        note(f"{table.name}: {listed(marks)} in '{column.name}' is read as missing.")
    bad_rows = column.per_row(bad[codes]) if bad.any() else None
    return NumericColumn(column, column.per_row(readings[mark][codes]), bad_rows, mark)


def _plain_numbers(cells: Cells, mark: str | None) -> Floats | None:
    """The fast path, for text that Python reads as it stands and that can mean nothing else."""
    try:
        text = "".join(cells.tolist()).encode("ascii")
        if text.translate(None, PLAIN_CHARACTERS):
            return None
        if b"." in text and mark != ".":
            dotted: Iterable[str] = (cell for cell in cells if "." in cell)
            if mark == "," or all(THOUSANDS_OR_DECIMALS.fullmatch(cell) for cell in dotted):
                return None
        values: Floats = np.where(cells == "", np.nan, cells).astype(np.float64)
    except (TypeError, ValueError):
        return None
    return None if np.isinf(values).any() else values


def _both_readings(cells: Sequence[Any] | Cells) -> dict[str, Floats]:
    return {mark: np.array([parse_number(cell, mark) for cell in cells], dtype=float) for mark in OTHER_MARK}


def _inferred_mark(readings: dict[str, Floats]) -> str | None:
    """The mark that more cells need in order to be numbers. None if no cell tells the two apart."""
    needs = {
        mark: np.count_nonzero(np.isnan(readings[OTHER_MARK[mark]]) & ~np.isnan(readings[mark]))
        for mark in OTHER_MARK
    }
    return max(needs, key=needs.__getitem__) if any(needs.values()) else None


def _mark_from_context(column: Column, table: Table, readings: dict[str, Floats], fix: str | None) -> str:
    """For a column such as 987 and 1.044, which reads both ways."""
    ambiguous = np.abs(readings["."] - readings[","]) > 0
    if not ambiguous.any():
        return "."
    codes, cells = column.distinct
    others = (other for other in table.columns if other is not column and other.cells.dtype == object)
    shown = {_inferred_mark(_both_readings(sample(other))) for other in others if holds_numbers(other)}
    shown.discard(None)
    if len(shown) == 1:
        return str(shown.pop())
    # Programs that separate cells with commas write a decimal point.
    if table.separator == "," and all("," in cell for cell in cells[ambiguous]):
        return "."
    row = int(column.per_row(ambiguous[codes]).argmax())
    text = cell_text(column.at(row))
    used = "." if "." in text else ","
    whole, fraction = (parse_number(text, mark) for mark in (OTHER_MARK[used], used))
    fix = fix or f"Give --decimal {OTHER_MARK[used]} for {whole:g}, or --decimal {used} for {fraction:g}"
    raise DataError(
        f"{column.place(row)}: '{text}' could be {whole:g} or {fraction:g}, "
        f"and nothing else settles it. {fix}."
    )
