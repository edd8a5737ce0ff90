"""A file or a DataFrame as named columns of cells that are not yet interpreted."""

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from compartmodel.core.errors import DataError
from compartmodel.core.memory import fresh
from compartmodel.core.wording import listed, nearest

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]

LONGEST_QUOTE = 60
CELLS_GLANCED_AT = 500
# Characters that look like nothing or like a plain space, and would split one label into two.
INVISIBLE = str.maketrans("\u00a0\u2007\u2009\u202f", "    ", "\ufeff\u200b\u200e\u200f\u2060\u00ad")


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    cells: NDArray[Any]  # numbers, datetime64, or objects of any kind
    place: Callable[[int], str]  # where a row's cell is, as the user would look for it
    index: Integers | None = None  # the cell of each row, when rows share cells
    fault: str | None = None  # what is wrong with it, which matters only if it is used

    def spread(self, per_cell: NDArray[Any]) -> NDArray[Any]:
        """A value per row from a value per cell."""
        return per_cell if self.index is None else per_cell[self.index]

    def at(self, rows: Integers | int) -> Any:
        return self.cells[rows if self.index is None else self.index[rows]]

    @cached_property
    def distinct(self) -> tuple[Integers, NDArray[Any]]:
        """A code per cell, and a cell per code. Work on text is done once per code."""
        if not _shares_objects(self.cells):
            return factorize(self.cells)
        codes = factorize(np.frombuffer(self.cells.tobytes(), dtype=np.intp))[0]
        return codes, self.cells[first_rows(codes)]

    @cached_property
    def labels(self) -> tuple[Integers, list[str]]:
        """A code per row, and the trimmed text of each code."""
        codes, cells = self.distinct
        texts = _texts(cells.tolist() if cells.dtype == object else list(cells))
        if len(set(texts)) < len(texts):
            merged, unique = pd.factorize(np.array(texts, dtype=object))
            codes, texts = merged[codes], unique.tolist()
        return self.spread(codes), texts

    def matching(self, test: Callable[[str], object]) -> Mask:
        """The rows whose text passes a test."""
        codes, texts = self.labels
        return np.array([bool(test(text)) for text in texts], dtype=bool)[codes]


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    columns: tuple[Column, ...]
    size: int
    row_label: Callable[[int], object]  # the number that a spreadsheet shows, or a DataFrame's index
    separator: str | None = None
    overflow: Mask | None = None  # rows whose cells do not line up with the header
    wide: bool = False  # made from dates across columns, which became `time` and `value`

    def find(self, name: str) -> Column | None:
        """The column of this name, or else the one that differs only in case, accents or spacing."""
        matches = [column for column in self.columns if column.name == name]
        matches = matches or [column for column in self.columns if folded(column.name) == folded(name)]
        if len(matches) > 1:
            raise DataError(f"{self.name} has {len(matches)} columns called '{name}'. Rename all but one.")
        return matches[0] if matches else None

    def require(self, name: str, option: str) -> Column:
        if (column := self.find(name)) is None:
            raise DataError(f"{self.name} has no column '{name}' ({option}). {self.offer(name)}")
        if column.fault:
            raise DataError(column.fault)
        return column

    def require_all(self, names: Sequence[str], option: str) -> dict[str, Column]:
        """Columns under the names that they were asked for by. A name may list several, with commas."""
        parts = (part.strip() for name in names for part in ([name] if self.find(name) else name.split(",")))
        return {part: self.require(part, option) for part in parts if part}

    def offer(self, name: str) -> str:
        names = [column.name for column in self.columns]
        match = nearest(name, names)
        return (f"Did you mean '{match}'? " if match else "") + f"Its columns are {listed(names)}."

    def rows_named(self, rows: Integers) -> str:
        labels = list(dict.fromkeys(str(self.row_label(row)) for row in rows.tolist()))
        return f"{'row' if len(labels) == 1 else 'rows'} {listed(labels)}"


def _shares_objects(cells: NDArray[Any]) -> bool:
    """CSV parsers make one object of equal texts, and addresses hash far faster than texts do."""
    if cells.dtype != object:
        return False
    head = cells[:CELLS_GLANCED_AT].tolist()
    return not all(type(cell) is str for cell in head) or len(set(map(id, head))) <= 2 * len(set(head))


def factorize(keys: NDArray[Any]) -> tuple[Integers, NDArray[Any]]:
    """Codes in order of first appearance. Tidy data come in long runs, so only each run's head is hashed."""
    try:
        changes = keys[1:] != keys[:-1]
    except TypeError:  # pd.NA is neither equal nor unequal
        changes = np.ones(len(keys), dtype=bool)
    if 4 * np.count_nonzero(changes) >= len(keys):
        return pd.factorize(keys, use_na_sentinel=False)
    heads = np.append(0, np.flatnonzero(changes) + 1)
    codes, found = pd.factorize(keys[heads], use_na_sentinel=False)
    lengths = np.diff(heads, append=len(keys))
    if (lengths != lengths[0]).any():
        return np.repeat(codes, lengths), found
    repeated = fresh((len(codes), lengths[0]), np.int64)
    repeated[...] = codes[:, np.newaxis]
    return repeated.reshape(-1), found


def first_rows(codes: Integers) -> Integers:
    """Where each code first appears, for codes in order of first appearance."""
    rises = np.append(0, np.flatnonzero(codes[1:] > codes[:-1]) + 1)
    highest = np.maximum.accumulate(codes[rises])
    return np.extract(np.append(True, highest[1:] > highest[:-1]), rises)


def _texts(cells: list[Any]) -> list[str]:
    try:
        if "".join(cells).isascii():
            return list(map(str.strip, cells))
    except TypeError:  # not all are text
        pass
    return list(map(cell_text, cells))


def cell_text(cell: object) -> str:
    """A cell as a label: trimmed, with a whole number as its digits and nothing as the empty text."""
    if isinstance(cell, str):
        return (cell if cell.isascii() else unicodedata.normalize("NFC", cell.translate(INVISIBLE))).strip()
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return ""
    if isinstance(cell, float | np.floating):
        return "" if np.isnan(cell) else str(cell).removesuffix(".0")
    if isinstance(cell, np.datetime64):
        return "" if np.isnat(cell) else str(cell.astype("datetime64[s]")).removesuffix("T00:00:00")
    return str(cell)


def folded(text: str) -> str:
    """Text without the differences that people overlook: case, accents and kinds of space."""
    if not text.isascii():
        text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return " ".join(text.casefold().replace("_", " ").split())


def match_labels(labels: Sequence[str], known: Sequence[str]) -> Integers:
    """The position of each label in `known`, or -1. Case, accents and leading zeros may differ."""
    exact = {label: position for position, label in enumerate(known)}
    loose: dict[str, int] = {}
    for label, position in exact.items():
        key = _loosened(label)
        loose[key] = -1 if key in loose else position
    # With both 8 and 08 among the labels, only the exact one is meant.
    claimed = {exact[label] for label in labels if label in exact}
    loose = {key: position for key, position in loose.items() if position not in claimed}
    return np.array([exact.get(label, loose.get(_loosened(label), -1)) for label in labels], dtype=np.int64)


def _loosened(label: str) -> str:
    return (label.lstrip("0") or "0") if label.isdecimal() else folded(label).replace("–", "-")


def quoted(cell: object) -> str:
    text = cell_text(cell)
    return repr(text if len(text) <= LONGEST_QUOTE else text[:LONGEST_QUOTE] + "...")
