"""A table's rows put in order, with one value for each series, time and cell."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from compartmodel.core.diagnostics import note, warn
from compartmodel.core.errors import DataError
from compartmodel.core.wording import counted, listed
from compartmodel.data.numbers import holds_numbers
from compartmodel.data.rows import series_name
from compartmodel.data.series.measures import Measure
from compartmodel.data.series.selection import total_rows
from compartmodel.data.table import Floats, Integers, Mask, Table, cell_text
from compartmodel.data.time.axis import Times

# A row that is the sum of the others at nearly every time, and at several, is no accident.
HIDDEN_TOTAL_SHARE, HIDDEN_TOTAL_TIMES = 0.8, 3


@dataclass(frozen=True)
class Groups:
    """The rows that are used, in order. Those of one series and time make a group."""

    table: Table
    times: Times
    keys: pd.DataFrame
    order: Integers | None  # rows of the table; None if they are all used as they stand
    group: Integers | None  # of each of them; None if each is alone
    offsets: Integers  # of each series, in groups
    time: Floats  # of each group

    def pick(self, per_row: NDArray[Any]) -> NDArray[Any]:
        return per_row if self.order is None else per_row[self.order]

    def slots(self, measure: Measure) -> tuple[Integers, Integers]:
        """The rows of the table that a measure takes, and the place of each in its (cells, groups) array."""
        rows = self.pick(np.arange(self.table.size))
        group = np.arange(len(rows)) if self.group is None else self.group
        cell = measure.cell_of(rows)
        return rows[cell >= 0], (cell * len(self.time) + group)[cell >= 0]


def group_rows(
    table: Table, times: Times, keys: pd.DataFrame, rows: Integers | None, series: Integers
) -> Groups:
    """`series` numbers the series of each of the `rows`, as `keys` lists them."""
    time = times.values if rows is None else times.values[rows]
    same = series[1:] == series[:-1]
    if (series[1:] < series[:-1]).any() or (same & (time[1:] < time[:-1])).any():
        order = _sorted_order(series, time)
        rows, series, time = order if rows is None else rows[order], series[order], time[order]
        same = series[1:] == series[:-1]
    group = None
    if (repeats := same & (time[1:] == time[:-1])).any():
        heads = np.append(True, ~repeats)
        group, series, time = np.cumsum(heads) - 1, series[heads], time[heads]
    return Groups(table, times, keys, rows, group, np.searchsorted(series, np.arange(len(keys) + 1)), time)


def _sorted_order(series: Integers, time: Floats) -> Integers:
    """Most files are already in order of time, and then a radix sort of small integers does it."""
    narrow = series.astype(np.min_scalar_type(series.max()))
    if (time[1:] >= time[:-1]).all():
        return np.argsort(narrow, kind="stable")
    ranks = pd.factorize(time, sort=True)[0]
    return np.lexsort((ranks.astype(np.min_scalar_type(ranks.max())), narrow))


def gather(groups: Groups, measure: Measure, values: Floats, add: bool, sparse: bool, totals: bool) -> Floats:
    """A measure's values as (cells, groups), added up if `add`.

    With `sparse` an empty cell is no row at all. `totals` says that the values are running totals.
    """
    if groups.group is None and not measure.strata:
        return groups.pick(values)[np.newaxis]
    rows, slots = groups.slots(measure)
    size = len(measure.cells) * len(groups.time)
    if sparse:
        present = ~np.isnan(values[rows])
        rows, slots = rows[present], slots[present]
    if add:
        parts = ~_added_totals(groups.table, rows, slots, size)
        rows, slots = rows[parts], slots[parts]
    counts = np.bincount(slots, minlength=size)
    if not add and (counts > 1).any():
        slot = int((counts > 1).argmax())
        raise _repeated_time(groups, rows[slots == slot], slot)
    sums = np.where(counts > 0, np.bincount(slots, values[rows], minlength=size), np.nan)
    if add:
        _warn_of_hidden_total(groups, values, rows, slots, sums)
        partial = np.isnan(sums) & (np.bincount(slots, ~np.isnan(values[rows]), minlength=size) > 0)
        if totals:
            partial |= _short_of_rows(groups, counts.reshape(len(measure.cells), -1)).ravel()
        if partial.any():
            sums[partial] = np.nan
            note(
                f"{groups.table.name}: {counted(int(partial.sum()), 'sum')} of '{measure.name}' would lack a "
                "part, so are missing too. --where COL!=VALUE leaves a part out altogether."
            )
    return sums.reshape(len(measure.cells), -1)


def gather_starts(groups: Groups, measure: Measure, since: Floats) -> Floats:
    """Like `gather`, for the times at which the values' intervals are known to begin."""
    rows, slots = groups.slots(measure)
    starts = np.full(len(measure.cells) * len(groups.time), np.nan)
    np.fmin.at(starts, slots, since[rows])
    return starts.reshape(len(measure.cells), -1)


def _added_totals(table: Table, rows: Integers, slots: Integers, size: int) -> Mask:
    """Rows called Total, where their parts are there too."""
    totals: Mask = total_rows(table)[rows]
    totals &= (np.bincount(slots[~totals], minlength=size) > 0)[slots]
    if totals.any():
        note(f"{table.name}: left {table.rows_named(np.sort(rows[totals]))} (totals) out of the sums.")
    return totals


def _short_of_rows(groups: Groups, counts: Integers) -> Mask:
    """Times with fewer rows than both an earlier and a later one, at which a sum of totals would dip."""
    series = np.repeat(np.arange(len(groups.keys)), np.diff(groups.offsets))
    lift = series * (counts.max(initial=0) + 1)
    before = np.maximum.accumulate(counts + lift, axis=1) - lift
    after = np.maximum.accumulate((counts - lift)[:, ::-1], axis=1)[:, ::-1] + lift
    short: Mask = (counts > 0) & (counts < np.minimum(before, after))
    return short


def _warn_of_hidden_total(
    groups: Groups, values: Floats, rows: Integers, slots: Integers, sums: Floats
) -> None:
    """Many files list the nation among its regions."""
    several = np.bincount(slots, values[rows] > 0, minlength=len(sums)) > 2
    halves = rows[several[slots] & (2 * values[rows] == sums[slots])]
    if len(halves) >= max(HIDDEN_TOTAL_TIMES, HIDDEN_TOTAL_SHARE * several.sum()):
        warn(
            f"{groups.table.name}: row {groups.table.row_label(halves[0])} and others like it equal the "
            "sum of the rest, so --sum may count everything twice. "
            "Leave them out with --where COL!=VALUE."
        )


def _repeated_time(groups: Groups, rows: Integers, slot: int) -> DataError:
    table, pair = groups.table, rows[:2]
    series = int(np.searchsorted(groups.offsets, slot % len(groups.time), side="right")) - 1
    within = "" if groups.keys.columns.empty else f" in {series_name(groups.keys, series)}"
    differing = [c for c in table.columns if cell_text(c.at(pair[0])) != cell_text(c.at(pair[1]))]
    labels = [f"'{column.name}'" for column in differing if not holds_numbers(column)]
    hint = f"They differ in {listed(labels)}. " if labels else ""
    return DataError(
        f"{table.name}: {table.rows_named(pair)} have the same time, {groups.times.text(pair[0])}{within}. "
        f"{hint}Tell series apart with --by COL, keep some rows with --where COL=VALUE, "
        "or add them up with --sum."
    )
