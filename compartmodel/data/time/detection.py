"""Finding the column of times."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from compartmodel.core.diagnostics import note
from compartmodel.core.errors import DataError
from compartmodel.core.wording import listed
from compartmodel.data.date_labels import parse_date_label
from compartmodel.data.numbers import holds_numbers, is_number, parse_number, sample
from compartmodel.data.table import Column, Table, cell_text
from compartmodel.data.time.axis import SERIAL_DAYS
from compartmodel.data.vocabulary import header_meaning

# The meanings of headers that make a time, best first.
TIME_COLUMNS = (
    *("year month day", "year week", "month day", "year day", "year month"),
    *("day", "week", "month", "year", "time", "date"),
)


def find_time(table: Table, named: Sequence[str], taken: Collection[Column]) -> list[Column]:
    """The columns that `--time` names, or the obvious ones among those that have no other use."""
    if table.wide:
        return [table.require("time", "--time")]
    if named:
        return list(table.require_all(named, "--time").values())
    free = [column for column in table.columns if column not in taken]
    found = obvious_time(free, table.name) or [column for column in free[:1] if _evenly_spaced(column)]
    if not found or len(table.columns) == 1:
        names = listed(column.name for column in table.columns)
        raise DataError(f"{table.name}: no column of times was found among {names}. Name it with --time COL.")
    if len(found) > 1 or header_meaning(found[0].name) not in ("date", "time", "day"):
        note(f"{table.name}: times are taken from {' and '.join(repr(column.name) for column in found)}.")
    return found


def obvious_time(columns: Sequence[Column], source: str) -> list[Column]:
    """The columns whose headers or cells show them to be the times, if there are any."""
    named = {header_meaning(column.name): column for column in reversed(columns)}
    if "time" in named and holds_numbers(named["time"]):
        if "date" in named:
            note(f"{source}: times are the numbers in '{named['time'].name}'; --time can choose the dates.")
        return [named["time"]]
    dated = [column for column in columns if _holds_dates(column, with_years=True)]
    for meanings in (("date", "time", "day"), ("week", "month")):
        if len(dated) > 1 and (plain := [c for c in dated if header_meaning(c.name) in meanings]):
            dated = plain
            note(f"{source}: several columns hold dates; '{dated[0].name}' is used. --time chooses another.")
    if len(dated) > 1:
        names = listed(f"'{column.name}'" for column in dated)
        raise DataError(f"{source}: the columns {names} all hold dates. Choose one with --time COL.")
    if dated:
        return dated
    # A column called "data" is as likely to hold counts as Portuguese dates, so small numbers are not dates.
    cells = sample(named["date"]) if "date" in named else []
    if cells and not parse_number(cells[0], ".") < SERIAL_DAYS[0]:
        return [named["date"]]
    for choice in map(str.split, TIME_COLUMNS):
        if all(meaning in named for meaning in choice):
            return [named[meaning] for meaning in choice]
    return [column for column in columns if _holds_dates(column, with_years=False)][:1]


def _holds_dates(column: Column, with_years: bool) -> bool:
    if column.cells.dtype.kind != "O":
        return column.cells.dtype.kind == "M"
    cells = sample(column)
    labels = filter(None, (parse_date_label(cell_text(cell)) for cell in cells if not is_number(cell)))
    # Without a year, 5-9 is as likely to be an age group.
    dates = [x for x in labels if x.year is not None or (not with_years and x.kind != "unordered")]
    return bool(dates) and 3 * len(dates) >= len(cells)


def _evenly_spaced(column: Column) -> bool:
    if not holds_numbers(column):
        return False
    numbers = sorted({float(text) for text in column.labels[1] if re.fullmatch(r"-?\d+(\.\d+)?", text)})
    return len(numbers) > 2 and bool(np.allclose(np.diff(numbers), numbers[1] - numbers[0]))
