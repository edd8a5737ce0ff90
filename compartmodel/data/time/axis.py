"""A column of times as numbers or as moments."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from compartmodel.core.clock import DAYS_PER_UNIT, SECONDS_PER_DAY
from compartmodel.core.diagnostics import note, warn
from compartmodel.core.errors import DataError, OptionError
from compartmodel.data.numbers import Numbers, is_number, read_numbers, sample
from compartmodel.data.rows import time_text
from compartmodel.data.table import (
    Column,
    Floats,
    Integers,
    Table,
    cell_text,
    factorize,
    first_rows,
    folded,
    quoted,
)
from compartmodel.data.time.date_labels import MOST_WEEKS, Stamp, parse_stamp
from compartmodel.data.time.dates import Conventions, Labels, read_dates
from compartmodel.data.vocabulary import UNIT_HEADERS, header_meaning, is_missing

COUNTED_DAY = re.compile(r"(?:day|dia|d|t) ?(\d+)")
SERIAL_DAYS = (20_000, 60_000)
# Dates as numbers: their range in our time, the number of 1 January 1970, and the unit in seconds.
COUNTS_FROM_AN_EPOCH = (
    (SERIAL_DAYS, 25_569, SECONDS_PER_DAY),  # spreadsheets
    ((3e8, 4e9), 0, 1),  # Unix
    ((3e11, 4e12), 0, 1e-3),  # JavaScript
)
# A date this many times further from the others than they are from each other has a mistyped year.
STRAY_DISTANCE = 3
SMALLEST_PACKED = 100_000  # 202003 may be a month or a week, and 20200325 is a date
MOSTLY = 0.8
PARTS_OF_DATE = ("year", "month", "day")
# Daily reports go out at about the same hour.
REPORTING_HOURS = 6 * 3600


@dataclass(frozen=True)
class Times:
    columns: Sequence[Column]
    values: Floats  # per row: as given, or seconds since 1970 if dated; NaN where the row has no time
    dated: bool
    conventions: Conventions

    @property
    def header(self) -> str:
        return ",".join(column.name for column in self.columns)

    def text(self, row: int) -> str:
        return " ".join(cell_text(column.at(row)) for column in self.columns).strip()


def read_times(
    columns: Sequence[Column], table: Table, given: Conventions, decimal: str | None, series: Integers
) -> Times:
    column = columns[0]
    if len(columns) > 1:
        labels = _combined_labels(columns, table.name)
    elif column.cells.dtype.kind == "M":
        return _reviewed(Times(columns, _seconds(column), True, given), table.name)
    elif (found := _labels(column, table.name, given)) is not None:
        labels = found
    else:
        return _numeric_times(column, table, given, decimal)
    values, conventions = read_dates(labels, given, series)
    return _reviewed(Times(columns, values, True, conventions), table.name)


def read_date_values(column: Column, source: str, given: Conventions) -> Numbers | None:
    """A parameter's column as seconds since 1970, or None unless it holds dates."""
    if column.cells.dtype.kind == "M":
        return Numbers(column, _seconds(column))
    cells = sample(column) if column.cells.dtype == object else []
    if 2 * sum(not is_number(cell) and bool(parse_stamp(cell_text(cell))) for cell in cells) <= len(cells):
        return None
    if (labels := _labels(column, source, given)) is None:
        return None
    values = read_dates(labels, given, labels.codes)[0]
    if (bad := np.isnan(values) & ~column.matching(is_missing)).any():
        raise DataError(
            f"{labels.describe(labels.codes[bad.argmax()])} is not a date. "
            "Correct it, or leave the cell empty if the date is unknown."
        )
    return Numbers(column, values)


def _seconds(column: Column) -> Floats:
    """Of a column of NumPy's dates, since 1970."""
    seconds = column.spread(column.cells.astype("datetime64[s]"))
    return np.where(np.isnat(seconds), np.nan, seconds.view(np.int64))


def _labels(column: Column, source: str, given: Conventions) -> Labels | None:
    """None if the column holds model times."""
    if column.cells.dtype != object and given == Conventions() and np.abs(column.cells[0]) < SMALLEST_PACKED:
        return None
    if (parse := _label_parser(sample(column), header_meaning(column.name), given)) is None:
        return None
    codes, texts = column.labels
    stamps = [parse(text) for text in texts]

    def describe(code: int) -> str:
        return f"{column.place(int((codes == code).argmax()))}: {quoted(texts[code])}"

    return Labels(source, column.name, stamps, codes, describe)


def _label_parser(
    cells: list[Any], meaning: str | None, given: Conventions
) -> Callable[[str], Stamp | None] | None:
    numbers = [cell_text(cell) for cell in cells if is_number(cell)]
    if len(numbers) < sum(not is_number(cell) and bool(parse_stamp(cell_text(cell))) for cell in cells):
        return parse_stamp
    # Numbers that are labels: 20200325, 202013, and 25.03 with a year given.
    packed = [text for text in numbers if (text.isdecimal() or given.year) and parse_stamp(text)]
    if numbers and len(packed) >= MOSTLY * len(numbers):
        return parse_stamp
    if not numbers or meaning in ("day", "year") or (given.year is None and given.weeks is None):
        return None
    kind: Literal["month", "week"] = "month" if meaning == "month" else "week"
    return lambda text: Stamp(kind, None, int(text)) if text.isdecimal() else None


def _combined_labels(columns: Sequence[Column], source: str) -> Labels:
    """From columns of year and week, of year and month, or of year, month and day."""
    if len(columns) > len(PARTS_OF_DATE):
        raise OptionError("--time takes COL, YEARCOL,WEEKCOL or YEARCOL,MONTHCOL,DAYCOL.")
    parts = {header_meaning(column.name): column for column in columns}
    if len(parts) == len(columns) and parts.keys() <= set(PARTS_OF_DATE):
        columns = [parts[part] for part in PARTS_OF_DATE if part in parts]
    combined = np.zeros(1, dtype=np.int64)
    for column in columns:
        combined = combined * len(column.labels[1]) + column.labels[0]
    codes = factorize(combined)[0]
    rows = first_rows(codes)
    texts = [" ".join(cell_text(column.at(row)) for column in columns) for row in rows.tolist()]
    header = next((c.name for c in columns if header_meaning(c.name) in ("week", "month")), columns[-1].name)
    stamps = [parse_stamp(re.sub(r"\.0\b", "", text)) for text in texts]
    if parts.keys() == {"month", "day"}:
        stamps = [replace(s, kind="date") if s and s.kind in ("either", "named") else s for s in stamps]
    elif parts.keys() == {"year", "day"}:
        raise DataError(f"{source}: a year and a day make no date. Name the times with --time COL.")
    elif len(columns) == 2 and header_meaning(header) != "month":
        stamps = [replace(s, kind="week") if s and s.kind == "period" else s for s in stamps]
    return Labels(
        source, header, stamps, codes, lambda code: f"{columns[-1].place(rows[code])}: {quoted(texts[code])}"
    )


def _numeric_times(column: Column, table: Table, given: Conventions, decimal: str | None) -> Times:
    numbers = read_numbers(column, table, decimal)
    values, meaning = numbers.values, header_meaning(column.name)
    if numbers.bad is not None and column.cells.dtype == object:
        codes, texts = column.labels
        days = [float(day[1]) if (day := COUNTED_DAY.fullmatch(folded(text))) else np.nan for text in texts]
        values = np.where(numbers.bad, np.array(days)[codes], values)
    if (meaning == "date" or table.wide) and len(known := values[~np.isnan(values)]):
        for (low, high), at_1970, seconds in COUNTS_FROM_AN_EPOCH:
            if low < known.min() and known.max() < high:
                dates = np.rint((values - at_1970) * seconds)
                first = time_text(np.nanmin(dates), dated=True)
                note(f"{table.name}: the numbers in '{column.name}' are read as dates, from {first}.")
                return Times([column], dates, True, given)
    if meaning == "week":
        _refuse_turn_of_year(column, values)
    return Times([column], values, False, given)


def _refuse_turn_of_year(column: Column, weeks: Floats) -> None:
    """Sorting the weeks 40 to 52 and 1 to 20 would put the end of a season before its beginning."""
    turns = np.flatnonzero((weeks[:-1] >= MOST_WEEKS - 1) & (weeks[1:] == 1))
    if len(turns) and weeks[0] > 1 and np.nanmax(weeks) <= MOST_WEEKS:
        raise DataError(
            f"{column.place(int(turns[0]) + 1)}: the weeks start again at 1. Give the first row's year with "
            "--year YYYY, or name a column of years with --time YEARCOL,WEEKCOL."
        )


def _reviewed(times: Times, source: str) -> Times:
    """Warn of a stray date, and drop the hour at which daily reports went out."""
    moments = factorize(times.values)[1]
    days, hours = np.divmod(np.sort(moments[~np.isnan(moments)]), SECONDS_PER_DAY)
    if len(days) > 2:
        for stray, others in ((days[0], days[1:]), (days[-1], days[:-1])):
            distance = np.abs(others - stray).min()
            if distance > max(STRAY_DISTANCE * np.ptp(others), DAYS_PER_UNIT["year"] / 2):
                row = int((times.values // SECONDS_PER_DAY == stray).argmax())
                warn(f"{times.columns[0].place(row)}: {times.text(row)} is far from all other dates.")
    if not hours.any() or np.ptp(hours) > REPORTING_HOURS or not np.diff(days).all():
        return times
    note(f"{source}: there is one time a day in '{times.header}', so the time of day is ignored.")
    return replace(times, values=np.floor(times.values / SECONDS_PER_DAY) * SECONDS_PER_DAY)


def unit_of(times: Times) -> str | None:
    """The unit that the header of numeric times names."""
    meaning = header_meaning(times.header)
    return meaning if not times.dated and meaning in UNIT_HEADERS else None
