"""What a table of runs holds: the columns that tell runs apart, and those to draw."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from compartmodel.core.arrays import Floats
from compartmodel.core.errors import OptionError
from compartmodel.core.wording import suggest
from compartmodel.output.plots.style import LONGEST_DATED_SPAN, shortened, time_axis, value_axis

DRAW = "run"  # the column that numbers the rows of a table of parameters
NAMING = ("model", "scenario")
R0_COLUMNS = ("R0_derived", "R0")  # a summary's values begin with one of these


@dataclass(frozen=True)
class RunTable:
    table: pd.DataFrame
    keys: tuple[str, ...]  # only those that do differ between runs
    values: tuple[str, ...]
    unit: str | None
    chosen: bool  # whether the user named the values

    @cached_property
    def swept(self) -> tuple[str, ...]:
        """The keys that are numbers, and that every run has."""
        columns = {key: self.table[key] for key in self.others(DRAW, *NAMING)}
        return tuple(
            key for key, values in columns.items() if values.dtype.kind in "fiu" and not values.hasnans
        )

    @cached_property
    def count(self) -> int:
        return self.group_count(self.keys)

    def group_count(self, keys: Sequence[str]) -> int:
        return int(self.table.groupby(list(keys), dropna=False).ngroups) if keys else 1

    def others(self, *keys: str) -> tuple[str, ...]:
        return tuple(key for key in self.keys if key not in keys)

    def groups(self, keys: Sequence[str]) -> list[tuple[str, pd.DataFrame]]:
        """The rows for each value of these keys, labelled, in the table's order."""
        if not keys:
            return [("", self.table)]
        grouped = self.table.groupby(list(keys), sort=False, dropna=False)
        return [(_run_label(keys, values), rows) for values, rows in grouped]

    @cached_property
    def dated(self) -> bool:
        if "date" not in self.table or self.table["date"].dtype.kind != "M" or self.table["date"].hasnans:
            return False
        dates = self.table["date"].to_numpy()
        return bool((dates.max() - dates.min()) / np.timedelta64(1, "D") <= LONGEST_DATED_SPAN)

    @property
    def time(self) -> str:
        """The column for the x axis."""
        return "date" if self.dated else "time"

    @property
    def stratified(self) -> bool:
        return len(by_stem(self.values)) < len(self.values)

    def with_strata_added(self) -> Self:
        """Each stratified quantity as one column, named for the sum that it is."""
        columns = {name: self.table[name] for name in (*self.keys, "time", "date") if name in self.table}
        values = []
        for name, cells in by_stem(self.values).items():
            levels = sum(cell != name for cell in cells)
            values.append(f"{name}, sum of {levels:,} cells" if len(cells) > 1 else cells[0])
            # One model of several may lack the strata, or some of their levels.
            columns[values[-1]] = self.table[cells].sum(axis=1, min_count=1)
        return replace(self, table=pd.DataFrame(columns), values=tuple(values))

    def label_axes(self, ax: Axes, label: str, log: bool) -> None:
        time_axis(ax, self.dated, self.unit)
        value_axis(ax, label, log)


def _run_label(keys: Sequence[str], values: Sequence[Any]) -> str:
    def part(key: str, value: Any) -> str:
        if key == DRAW:
            return f"run {value}"
        is_number = key not in NAMING and isinstance(value, int | float | np.number)
        return f"{shortened(key)} = {value:.10g}" if is_number else shortened(value)

    return ", ".join(part(key, value) for key, value in zip(keys, values, strict=True) if not pd.isna(value))


def run_table(table: pd.DataFrame, columns: str | Sequence[str] | None = None) -> RunTable:
    """A table that was saved has lost its `attrs`, but the order of its columns tells as much."""
    names = list(table.columns)
    first = next((name for name in ("time", *R0_COLUMNS) if name in names), None)
    keys = table.attrs.get("keys")
    if keys is None and not ("time" in names or (first and "peak_time" in names)):
        raise OptionError("This is not a table of runs: it has no column 'time'. Give what simulate returns.")
    if table.empty:
        raise OptionError("The table has no rows to draw.")
    keys = names[: names.index(str(first))] if keys is None else [key for key in keys if key in names]
    if "date" in names and table["date"].dtype.kind != "M":
        table = table.assign(date=pd.to_datetime(table["date"], errors="coerce", format="ISO8601"))
    numbers = [
        name for name in names if name not in (*keys, "time", "date") and table[name].dtype.kind in "fiub"
    ]
    values = numbers if columns is None else _named(columns, numbers)
    values = [name for name in values if finite_numbers(table[name]).size]
    if not values:
        raise OptionError("The table has no values to draw.")
    varying = tuple(key for key in keys if table[key].nunique(dropna=False) > 1)
    return RunTable(table, varying, tuple(values), table.attrs.get("unit"), columns is not None)


def _named(columns: str | Sequence[str], known: list[str]) -> list[str]:
    """A stratified name stands for all its cells."""
    if isinstance(columns, str):
        pieces, columns = columns.split(","), []
        for piece in pieces:  # a comma within brackets separates nothing
            if columns and sum(map(columns[-1].count, "([")) > sum(map(columns[-1].count, ")]")):
                columns[-1] += "," + piece
            else:
                columns.append(piece.lstrip())
    found: list[str] = []
    for name in map(str.strip, columns):
        cells = [name] if name in known else [other for other in known if stem(other) == name]
        if not cells:
            raise OptionError(f"The table has no column '{name}' to draw. {suggest(name, map(str, known))}")
        found += cells
    return list(dict.fromkeys(found))


def stem(column: str) -> str:
    """`I` for the cell `I[child]`, and any other column as it is."""
    head, _, levels = str(column).partition("[")
    return head if head.isidentifier() and levels.endswith("]") and "[" not in levels else column


def by_stem(columns: Sequence[str]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for column in columns:
        groups.setdefault(stem(column), []).append(column)
    return groups


def finite_numbers(column: "pd.Series[Any]") -> Floats:
    numbers = numbers_of(column)
    return numbers[np.isfinite(numbers)]


def numbers_of(column: "pd.Series[Any]") -> Floats:
    return column.to_numpy(dtype=float, na_value=np.nan)
