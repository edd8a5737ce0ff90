"""A path or a DataFrame as a table."""

import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from compartmodel.core.errors import DataError, OptionError
from compartmodel.core.wording import nearest
from compartmodel.data.io.grid import read_grid
from compartmodel.data.io.layout import table_from_grid
from compartmodel.data.options import Data
from compartmodel.data.table import Column, Table, cell_text

STANDARD_INPUT = "-"
MOST_BYTES = 2 << 30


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
    if data == STANDARD_INPUT:
        return table_from_grid(read_grid(sys.stdin.buffer.read(), "standard input", sheet, encoding), decimal)
    return table_from_grid(
        read_grid(_content(Path(data).expanduser()), os.fspath(data), sheet, encoding), decimal
    )


def _content(path: Path) -> bytes:
    try:
        if path.stat().st_size > MOST_BYTES:
            raise DataError(f"{path} is larger than {MOST_BYTES >> 30} GB. Split the file.")
        return path.read_bytes()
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
        dated = isinstance(values, pd.DatetimeIndex | pd.PeriodIndex)
        if label is None and dated:
            label = "date"
        if label is not None and label not in frame.columns:
            parts.append((cell_text(label), values))
    parts += [(cell_text(label), values) for label, values in frame.items()]

    def placer(header: str) -> Callable[[int], str]:
        return lambda row: f"{name}, row {frame.index[row]}, column '{header}'"

    columns = tuple(_column(header, values, placer(header)) for header, values in parts)
    return Table(name, columns, len(frame), lambda row: frame.index[row])


def _column(name: str, values: "pd.Series[Any] | pd.Index[Any]", place: Callable[[int], str]) -> Column:
    if isinstance(values.array, pd.Categorical) and not values.hasnans:
        return Column(name, _cells(values.array.categories), place, values.array.codes.astype(np.int64))
    return Column(name, _cells(values), place)


def _cells(values: "pd.Series[Any] | pd.Index[Any]") -> NDArray[Any]:
    """A plain array, which is the column's own memory wherever that can be."""
    if isinstance(values.dtype, pd.PeriodDtype):
        return pd.PeriodIndex(values).end_time.normalize().to_numpy()
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        return pd.DatetimeIndex(values).tz_localize(None).to_numpy()
    if values.dtype.kind == "m":
        return np.asarray(values.astype(str), dtype=object)
    return np.asarray(values.array)
