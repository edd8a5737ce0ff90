"""Which rows are used and to which series each belongs: `--where`, `--by` and `--join`."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from compartmodel.core.diagnostics import note
from compartmodel.core.errors import DataError
from compartmodel.core.wording import listed, suggest
from compartmodel.data.numbers import holds_numbers
from compartmodel.data.series.request import Condition
from compartmodel.data.table import Column, Integers, Mask, Table, cell_text, factorize, folded, match_labels
from compartmodel.data.vocabulary import is_total


def chosen_rows(table: Table, conditions: Sequence[Condition]) -> Mask | None:
    """None stands for all rows."""
    if not conditions:
        return None
    chosen = np.ones(table.size, dtype=bool)
    for condition in conditions:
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


def series_codes(columns: Sequence[Column], size: int) -> Integers:
    """A number per row, equal for the rows of one series."""
    combined = None
    for column in columns:
        codes = column.labels[0] if column.cells.dtype == object else column.spread(column.distinct[0])
        combined = codes if combined is None else factorize(combined * (codes.max() + 1) + codes)[0]
    return np.zeros(size, dtype=np.int64) if combined is None else combined


def series_keys(by: Mapping[str, Column], rows: Integers) -> pd.DataFrame:
    """The labels of the series to which these rows belong. Numbers in a DataFrame stay numbers."""
    keys = {}
    for name, column in by.items():
        if column.cells.dtype == object:
            codes, texts = column.labels
            keys[name] = np.array(texts, dtype=object)[codes[rows]]
        else:
            keys[name] = column.at(rows)
    return pd.DataFrame(keys, index=pd.RangeIndex(len(rows)))


def without_total_series(table: Table, by: Sequence[Column], kept: Mask | None) -> Mask | None:
    """Leave out a series called Total, unless it is all that was chosen."""
    for column in by:
        totals = column.matching(is_total)
        rest = ~totals if kept is None else kept & ~totals
        if (left_out := totals if kept is None else kept & totals).any() and rest.any():
            label = cell_text(column.at(int(left_out.argmax())))
            note(
                f"{table.name}: left out {table.rows_named(np.flatnonzero(left_out))} (totals); "
                f"--where '{column.name}={label}' reads them."
            )
            kept = rest
    return kept


def report_blank_labels(table: Table, by: Sequence[Column], kept: Mask | None) -> None:
    for column in by:
        if "" in column.labels[1]:
            blank = column.matching(operator.not_)
            if (blank if kept is None else blank & kept).any():
                note(f"{table.name}: rows with nothing in '{column.name}' count as a series of their own.")


def total_rows(table: Table) -> Mask:
    """The rows that some column calls a total."""
    totals = np.zeros(table.size, dtype=bool)
    for column in table.columns:
        if column.cells.dtype == object and not holds_numbers(column):
            totals |= column.matching(is_total)
    return totals


def joined_columns(table: Table, other: Table, by: Sequence[Column], also: Sequence[Column]) -> list[Column]:
    """The other table's new columns, matched on those of `by` and `also` that it has."""
    pairs = [(column, match) for column in dict.fromkeys([*by, *also]) if (match := other.find(column.name))]
    if by and not pairs:
        names = listed(f"'{column.name}'" for column in by)
        raise DataError(f"{other.name} has no column {names} to match on (--join). {other.offer(by[0].name)}")
    own, theirs = np.zeros(table.size, dtype=np.int64), np.zeros(other.size, dtype=np.int64)
    for column, match in pairs:
        (codes, texts), (other_codes, other_texts) = column.labels, match.labels
        own = own * (len(other_texts) + 1) + (match_labels(texts, other_texts) + 1)[codes]
        theirs = theirs * (len(other_texts) + 1) + other_codes + 1
    keys, first, group = np.unique(theirs, return_index=True, return_inverse=True)
    position = pd.Index(keys).get_indexer(pd.Index(own))
    source = np.where(position >= 0, first[position], other.size)

    def joined(column: Column) -> Column:
        fault = None
        codes = column.labels[0]
        if len(rows := np.flatnonzero((codes != codes[first[group]]) & np.isin(theirs, own))):
            fault = (
                f"{other.name}: {other.rows_named(np.array([first[group[rows[0]]], rows[0]]))} belong to the "
                f"same series but differ in '{column.name}'. Keep one row per value of the --by columns."
            )
        own_cells = column.cells.astype("datetime64[s]") if column.cells.dtype.kind == "M" else column.cells
        cells = np.append(column.spread(own_cells).astype(object), np.array([""], dtype=object))
        return replace(
            column, cells=cells, index=source, place=lambda row: column.place(source[row]), fault=fault
        )

    taken = {folded(column.name) for column in table.columns}
    return [joined(column) for column in other.columns if folded(column.name) not in taken]
