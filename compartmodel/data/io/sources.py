"""A path or a DataFrame as a table. A file format is recognised by content, never by name."""

import os
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from compartmodel.core.errors import DataError, OptionError
from compartmodel.core.wording import nearest
from compartmodel.data.io.delimited import read_delimited
from compartmodel.data.io.grid import Grid, RawFile, table_from_grid
from compartmodel.data.io.workbooks import OLD_EXCEL_SIGNATURE, ZIP_SIGNATURE, read_workbook
from compartmodel.data.options import Data
from compartmodel.data.table import Cells, Column, Table, cell_place, cell_text

MARKUP = re.compile(r'\s*(<(!doctype|html|\?xml|table)|(\[\s*)?\{\s*")', re.IGNORECASE)
STANDARD_INPUT = "-"
MOST_BYTES = 2 << 30


@dataclass(frozen=True)
class FileFormat:
    description: str  # completes "the file is ..."
    recognises: Callable[[RawFile], object]
    read: Callable[[RawFile], Grid] | None  # None if it is recognised only to be refused by name
    has_sheets: bool = False


def _signature(*starts: bytes) -> Callable[[RawFile], bool]:
    return lambda file: file.content.startswith(starts)


# The first match wins. Binary formats come first, because `text` refuses a file that is binary or blank.
FORMATS = (
    FileFormat("a workbook", _signature(ZIP_SIGNATURE, OLD_EXCEL_SIGNATURE), read_workbook, has_sheets=True),
    FileFormat("compressed", _signature(b"\x1f\x8b"), None),
    FileFormat("a PDF file", _signature(b"%PDF"), None),
    FileFormat("a Parquet file", _signature(b"PAR1"), None),
    FileFormat("a picture", _signature(b"\x89PNG"), None),
    FileFormat("a web page, XML or JSON", lambda file: MARKUP.match(file.text), None),
    FileFormat("delimited text", lambda file: file.text, read_delimited),
)


def read_grid(file: RawFile) -> Grid:
    found = next(entry for entry in FORMATS if entry.recognises(file))
    if file.sheet is not None and not found.has_sheets:
        raise DataError(
            f"{file.name} is not a workbook, so it has no sheet '{file.sheet}'. Leave out --sheet."
        )
    if found.read is None:
        raise DataError(f"{file.name} is {found.description}. Give a CSV, TSV or Excel file.")
    return found.read(file)


def open_table(
    data: Data,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    role: str = "the DataFrame",
) -> Table:
    if isinstance(data, pd.Series | dict):
        try:
            data = pd.DataFrame(data)
        except ValueError as error:
            raise DataError(f"The data do not make a table: {error}.") from None
    if isinstance(data, pd.DataFrame):
        return _from_frame(data, role)
    if not isinstance(data, str | os.PathLike):
        raise OptionError(f"Data are a DataFrame or the path of a file, not a {type(data).__name__}.")
    return table_from_grid(read_grid(RawFile(*_name_and_content(data), sheet, encoding)), decimal)


def _name_and_content(given: str | os.PathLike[str]) -> tuple[str, bytes]:
    if given == STANDARD_INPUT:
        return "standard input", sys.stdin.buffer.read()
    path = Path(given).expanduser()
    try:
        if path.stat().st_size > MOST_BYTES:
            raise DataError(f"{path} is larger than {MOST_BYTES >> 30} GB. Split the file.")
        return os.fspath(given), path.read_bytes()
    except FileNotFoundError:
        match = nearest(path.name, (other.name for other in path.parent.glob("*")))
        hint = f" Did you mean '{path.with_name(match)}'?" if match else ""
        raise DataError(f"There is no file {path}.{hint}") from None
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from None


def _from_frame(frame: pd.DataFrame, name: str) -> Table:
    if frame.empty:
        raise DataError(f"There are no data: {name} is empty.")
    parts: list[tuple[str, pd.Series[Any] | pd.Index[Any]]] = []
    for level, label in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if label is None and isinstance(values, pd.DatetimeIndex | pd.PeriodIndex):
            label = "date"
        if label is not None and label not in frame.columns:
            parts.append((cell_text(label), values))
    parts += [(cell_text(label), values) for label, values in frame.items()]
    row_label = frame.index.__getitem__
    columns = tuple(_column(header, values, cell_place(name, header, row_label)) for header, values in parts)
    return Table(name, columns, len(frame), row_label)


def _column(name: str, values: "pd.Series[Any] | pd.Index[Any]", place: Callable[[int], str]) -> Column:
    if isinstance(values.array, pd.Categorical) and not values.hasnans:
        return Column(name, _cells(values.array.categories), place, values.array.codes.astype(np.int64))
    return Column(name, _cells(values), place)


def _cells(values: "pd.Series[Any] | pd.Index[Any]") -> Cells:
    """A plain array, which is the column's own memory wherever that can be."""
    if isinstance(values.dtype, pd.PeriodDtype):
        return pd.PeriodIndex(values).end_time.normalize().to_numpy()
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        return pd.DatetimeIndex(values).tz_localize(None).to_numpy()
    if values.dtype.kind == "m":
        return np.asarray(values.astype(str), dtype=object)
    return np.asarray(values.array)
