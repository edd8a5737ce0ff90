"""Rows in order of series and time, as flat arrays."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from compartmodel.core.arrays import Floats, Ints
from compartmodel.data.table import cell_text


@dataclass(frozen=True)
class Rows:
    """Series `i` has the rows `offsets[i]:offsets[i + 1]`, with strictly rising times."""

    source: str
    keys: pd.DataFrame
    offsets: Ints
    time: Floats  # as given, or timestamps if dated
    dated: bool
    time_header: str
    names: tuple[str, ...]
    headers: tuple[str, ...]  # of the column behind each name
    values: Floats  # (names, rows)
    since: Floats | None = None  # like `values`: where a difference of totals began, and elsewhere NaN
    per_series: dict[str, Floats] = field(default_factory=dict)
    per_row: dict[str, Floats] = field(default_factory=dict)  # parameters not yet known to be constant
    dated_params: frozenset[str] = frozenset()  # those whose values are timestamps

    @property
    def sizes(self) -> Ints:
        return np.diff(self.offsets)

    @cached_property
    def series(self) -> Ints:
        return series_of_rows(self.offsets)

    def take(self, rows: Ints, offsets: Ints) -> "Rows":
        return replace(
            self,
            offsets=offsets,
            time=self.time[rows],
            values=self.values.take(rows, axis=1),
            since=None if self.since is None else self.since.take(rows, axis=1),
            per_row={name: values[rows] for name, values in self.per_row.items()},
        )


def series_of_rows(offsets: Ints) -> Ints:
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def series_name(keys: pd.DataFrame, series: int) -> str:
    if keys.columns.empty:
        return "the series"
    return "'" + ", ".join(cell_text(keys[name].iloc[series]) for name in keys) + "'"
