"""What the reader of a file format takes and gives: a file's bytes, and a grid of cells without a header."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from compartmodel.core.errors import DataError
from compartmodel.core.files import decode_text
from compartmodel.data.table import Cells

SPACES = " "  # the separator that stands for any run of spaces and tabs
ROWS_SAMPLED = 300
ROWS_JUDGED = 60  # the last of those sampled, which are past any titles
MOST_CELLS = 500_000_000


@dataclass(frozen=True)
class RawFile:
    name: str
    content: bytes
    sheet: str | int | None = None
    encoding: str | None = None

    @cached_property
    def text(self) -> str:
        text = decode_text(self.content, self.name, self.encoding)
        if not text or text.isspace():
            raise DataError(f"{self.name} is empty.")
        return text


@dataclass(frozen=True)
class Grid:
    """Row i is the one that a spreadsheet numbers i + 1."""

    name: str
    top: list[list[Any]]  # the first rows, each as long as it was written
    # The cells from a row on. Told the header's row too, it may give columns of plain numbers as floats.
    columns: Callable[[int, int | None], list[Cells]]
    separator: str | None = None  # of delimited text


def transposed(rows: list[list[Any]], name: str) -> list[Cells]:
    check_size(len(rows) * max(map(len, rows), default=0), name)
    return [np.array(cells, dtype=object) for cells in itertools.zip_longest(*rows, fillvalue="")]


def check_size(cells: int, name: str) -> None:
    if cells > MOST_CELLS:
        raise DataError(f"{name} has {cells:,} cells, and the limit is {MOST_CELLS:,}. Split the file.")
