"""Rows that are not data: blank rows, footnotes, repeated headers and totals."""

from collections.abc import Sequence

import numpy as np

from compartmodel.core.diagnostics import note, warn
from compartmodel.core.errors import DataError
from compartmodel.data.numbers import Numbers
from compartmodel.data.table import Mask, Table, cell_text, folded, quoted
from compartmodel.data.time.axis import Times
from compartmodel.data.time.date_labels import parse_stamp
from compartmodel.data.vocabulary import SUMMARY, is_missing


def timed_rows(table: Table, times: Times, values: Sequence[Numbers], chosen: Mask | None) -> Mask | None:
    """The chosen rows that have a time; None stands for all. Values beside a bad time are an error."""
    untimed = np.isnan(times.values)
    kept = chosen
    if untimed.any():
        kept = ~untimed if chosen is None else chosen & ~untimed
        _account_for(table, times, values, untimed if chosen is None else chosen & untimed)
    if kept is not None and not kept.any():
        raise DataError(f"{table.name}: none of the chosen rows has a time in '{times.header}'.")
    refuse_misaligned(table, kept)
    return kept


def refuse_misaligned(table: Table, rows: Mask | None) -> None:
    if (
        table.overflow is not None
        and (odd := table.overflow if rows is None else table.overflow & rows).any()
    ):
        raise DataError(
            f"{table.name}, row {table.row_label(int(odd.argmax()))} does not have as many cells as the "
            f"header. Put quotation marks around any cell that holds a {table.separator!r}."
        )


def _account_for(table: Table, times: Times, values: Sequence[Numbers], untimed: Mask) -> None:
    timed = np.flatnonzero(~np.isnan(times.values))
    last_timed = timed[-1] if len(timed) else table.size
    notes, totals, undated = [], [], []
    for row in np.flatnonzero(untimed).tolist():
        text = times.text(row)
        cells = [text] if table.wide else [cell_text(column.at(row)) for column in table.columns]
        if all(np.isnan(numbers.values[row]) for numbers in values):
            if any(cells):
                notes.append(row)
        elif not _resembles_time(text) and any(SUMMARY.search(folded(cell)) for cell in cells):
            totals.append(row)
        elif any(is_missing(cell_text(column.at(row))) for column in times.columns):
            undated.append(row)
        elif row > last_timed and not _resembles_time(text):
            notes.append(row)
        else:
            raise _bad_time(times, row)
    if not len(timed):
        raise DataError(
            f"{table.name}: '{times.header}' holds no dates or times. Name another with --time COL."
        )
    for rows, what in ((notes, "text, not data"), (totals, "totals")):
        if rows:
            note(f"{table.name}: left out {table.rows_named(np.array(rows))} ({what}).")
    if undated:
        warn(f"{table.name}: left out {table.rows_named(np.array(undated))} (values without a time).")


def _resembles_time(text: str) -> bool:
    digits, letters = sum(map(str.isdigit, text)), sum(map(str.isalpha, text))
    return (
        parse_stamp(text) is not None
        or (text[:1].isdigit() and not SUMMARY.search(folded(text)))
        or digits > 2 * letters
    )


def _bad_time(times: Times, row: int) -> DataError:
    stamp, conventions = parse_stamp(times.text(row)), times.conventions
    cause = "a date. Correct it; 2020-03-25 is always understood" if times.dated else "a time. Correct it"
    if stamp and stamp.kind in ("week", "period") and conventions.weeks:
        cause = (
            f"a week of that year in the {conventions.weeks.upper()} numbering. Correct it, or see --weeks"
        )
    elif stamp and stamp.kind == "either" and conventions.dayfirst is not None:
        first = "day" if conventions.dayfirst else "month"
        cause = f"a date with the {first} first. Correct it, or see --dayfirst and --monthfirst"
    return DataError(f"{times.columns[-1].place(row)}: {quoted(times.text(row))} is not {cause}.")
