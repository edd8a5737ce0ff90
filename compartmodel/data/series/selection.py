"""Which rows are used and to which series each belongs: `--where`, `--by`, `--from` and `--to`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from compartmodel.core.arrays import Flags, Ints
from compartmodel.core.diagnostics import note
from compartmodel.core.errors import DataError
from compartmodel.core.wording import suggest
from compartmodel.data.series.request import ReadRequest, RowFilter
from compartmodel.data.series.roles import ParsedColumns
from compartmodel.data.series.value_columns import report_levels
from compartmodel.data.table import Cells, Column, Table, cell_text, factorize, first_rows, match_labels
from compartmodel.data.time.axis import TimeColumn
from compartmodel.data.time.footers import without_footers
from compartmodel.data.time.ranges import no_rows
from compartmodel.data.vocabulary import is_total


@dataclass(frozen=True)
class RowSelection:
    kept: Flags  # per row of the table
    rows: Ints | slice  # the same as an index; a slice if all are kept, so that no column is copied
    series: Ints  # of each kept row, numbered in order of appearance
    keys: pd.DataFrame  # the labels of each series


def select_rows(parsed: ParsedColumns, where: Sequence[RowFilter], from_file: bool) -> RowSelection:
    table = parsed.table
    values = [parsed.numbers[value.column] for value in parsed.values if value.column]
    kept = without_footers(table, parsed.times, values, _filtered(table, where))
    if from_file:
        for column in parsed.by.values():
            kept = _without_total_series(table, column, kept)
        for column in parsed.by.values():
            if "" in column.labels[1] and (kept & ~column.matching(bool)).any():
                note(f"{table.name}: rows with nothing in '{column.name}' count as a series of their own.")
    report_levels(table, parsed.strata, kept)

    rows = slice(None) if kept.all() else np.flatnonzero(kept)
    series = parsed.series[rows]
    firsts = first_rows(series)
    if not np.array_equal(series[firsts], np.arange(len(firsts))):
        series = factorize(series)[0]
        firsts = first_rows(series)
    firsts = firsts if isinstance(rows, slice) else rows[firsts]
    keys = {name: _keys(column, firsts) for name, column in parsed.by.items()}
    return RowSelection(kept, rows, series, pd.DataFrame(keys, index=pd.RangeIndex(len(firsts))))


def limit_period(
    selection: RowSelection, times: TimeColumn, request: ReadRequest, source: str
) -> RowSelection:
    """Leave out the rows outside `--from` and `--to`, but not the earlier ones that running totals need."""
    if not request.period.first and not request.period.last:
        return selection
    first, last = request.period.limits(times)
    earliest = -np.inf if request.cumulative or request.start_at is not None else first
    inside = (times.values >= earliest) & (times.values <= last)
    kept = selection.kept & inside
    if not (kept & (times.values >= first)).any():
        raise DataError(no_rows(source, times, f"in {request.period}"))
    return RowSelection(kept, np.flatnonzero(kept), selection.series[inside[selection.rows]], selection.keys)


def _filtered(table: Table, where: Sequence[RowFilter]) -> Flags:
    chosen = np.ones(table.size, dtype=bool)
    for condition in where:
        column = table.require(condition.column, "--where")
        codes, texts = column.labels
        found = match_labels(condition.values, texts)
        if (found < 0).any():
            value = condition.values[int(found.argmin())]
            raise DataError(f"{table.name}: no row has '{value}' in '{column.name}'. {suggest(value, texts)}")
        chosen &= np.isin(codes, found) == condition.keep
    if not chosen.any():
        raise DataError(f"{table.name}: no row meets all the --where conditions at once.")
    return chosen


def _without_total_series(table: Table, by: Column, kept: Flags) -> Flags:
    """Leave out a series called Total, unless it is all that was chosen."""
    totals = kept & by.matching(is_total)
    if not totals.any() or not (rest := kept & ~totals).any():
        return kept
    note(
        f"{table.name}: left out {table.rows_named(np.flatnonzero(totals))} (totals); "
        f"--where '{by.name}={cell_text(by.at(int(totals.argmax())))}' reads them."
    )
    return rest


def _keys(column: Column, rows: Ints) -> Cells:
    """Numbers in a DataFrame stay numbers."""
    if column.cells.dtype != object:
        return np.asarray(column.at(rows))
    codes, texts = column.labels
    return np.array(texts, dtype=object)[codes[rows]]
