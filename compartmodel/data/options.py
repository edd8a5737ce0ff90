"""The options that say how a data file is to be read. The command line has one of each name."""

import datetime
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal, TypeAlias, TypedDict

if TYPE_CHECKING:
    import pandas as pd

Data: TypeAlias = "pd.DataFrame | str | os.PathLike[str]"
TimePoint: TypeAlias = str | float | datetime.date
Window: TypeAlias = str | tuple[TimePoint | None, TimePoint | None]


class DataOptions(TypedDict, total=False):
    time: str | Sequence[str] | None  # the column of times, or those of years and weeks
    by: str | Sequence[str] | None  # one series per value of these columns
    column: Mapping[str, str] | str | Sequence[str] | None  # name -> the column that holds it
    param: Mapping[str, str] | str | Sequence[str] | None  # parameter -> the column that holds it
    join: "Data | None"  # more columns, matched on the `by` columns
    where: Mapping[str, object] | str | Sequence[str] | None  # column -> the value, or values, to keep
    from_: TimePoint | None
    to: TimePoint | None
    window: Window | Sequence[Window] | None  # "FROM..TO"; each is its own series
    start_at: float | None  # begin where the running total reaches this
    cumulative: bool  # the values are running totals
    sum: bool  # add up rows with the same series and time
    sheet: str | int | None
    dayfirst: bool | None  # False is month first
    decimal: Literal[",", "."] | None
    weeks: Literal["iso", "mmwr"] | None
    year: int | None  # of the first row, for labels without one
    encoding: str | None
