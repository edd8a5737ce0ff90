"""From a file or a DataFrame to rows in order of series and time: the passes, top to bottom."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from compartmodel.core.diagnostics import note, warn
from compartmodel.core.errors import DataError
from compartmodel.core.wording import counted, listed
from compartmodel.data.io.footers import timed_rows
from compartmodel.data.io.layout import lengthen
from compartmodel.data.io.sources import open_table
from compartmodel.data.numbers import Numbers, holds_numbers, read_numbers
from compartmodel.data.options import Data
from compartmodel.data.rows import Rows, one_per_series, series_name, time_text
from compartmodel.data.series import measures, provenance, selection, transforms
from compartmodel.data.series.grouping import Groups, gather, gather_starts, group_rows
from compartmodel.data.series.measures import Measure, Stratum
from compartmodel.data.series.request import Request
from compartmodel.data.series.series import Wanted
from compartmodel.data.table import Column, Floats, Integers, Mask, Table, factorize, first_rows
from compartmodel.data.time.axis import Times, read_date_values, read_times
from compartmodel.data.time.detection import find_time


@dataclass(frozen=True)
class Reading:
    rows: Rows
    request: Request  # what was left to do
    times: Times
    sources: tuple[str, ...]  # the column behind each of `rows.names`


@dataclass(frozen=True)
class _Roles:
    """What each column is for."""

    table: Table
    by: dict[str, Column]
    time: list[Column]
    strata: dict[str, Stratum]
    values: list[Measure]
    params: list[Measure]  # and, without a model, populations: amounts that are never running totals


def read_rows(data: Data, request: Request, wanted: Sequence[Wanted] | None) -> Reading:
    """The columns that a model observes or, if `wanted` is None, those that the request names or all."""
    table = lengthen(open_table(data, request.sheet, request.encoding, request.decimal), request.time)
    if (past := provenance.recall(data)) is not None:
        request = provenance.resume(request, past, table)
    roles = _assign_roles(table, request, wanted)
    table = roles.table
    series = selection.series_codes(list(roles.by.values()), table.size)
    times = read_times(roles.time, table, request.conventions, request.decimal, series)
    used = dict.fromkeys(measure.column for measure in roles.values + roles.params)
    # A joined file need not write its dates as the data do, so only the options settle their order.
    dates = {
        m.column: found
        for m in roles.params
        if m.column and (found := read_date_values(m.column, f"--param {m.name}", request.conventions))
    }
    numbers = {c: dates.get(c) or read_numbers(c, table, request.decimal) for c in used if c}

    observed = [numbers[measure.column] for measure in roles.values if measure.column]
    kept = timed_rows(table, times, observed, selection.chosen_rows(table, request.where))
    if not isinstance(data, pd.DataFrame):
        kept = selection.without_total_series(table, list(roles.by.values()), kept)
        selection.report_blank_labels(table, list(roles.by.values()), kept)
    measures.report_levels(table, roles.strata, kept)
    rows = _arrange(roles, request, times, numbers, series, kept, past)

    leading = len(measures.cell_names("", [levels for _, levels in wanted[0].strata])) if wanted else 1
    rows = _cut(rows, request, times, leading)
    dated = {m.name for m in roles.params if m.column in dates}
    names = [name for name in (*rows.per_series, *rows.per_row) if name.partition("[")[0] in dated]
    rows = replace(rows, dated_params=frozenset({*dated, *names}))
    sources = tuple(m.column.name if m.column else m.name for m in roles.values for _ in m.cells)
    return Reading(_settle_params(rows, request), request, times, sources)


def _assign_roles(table: Table, request: Request, wanted: Sequence[Wanted] | None) -> _Roles:
    by = table.require_all(request.by or (), "--by")
    names = request.column if wanted is None else measures.checked_names(request.column, wanted)
    strata = measures.long_strata(table, wanted or (), names)
    levels = [stratum.column for stratum in strata.values()]
    by = {name: column for name, column in by.items() if column not in levels}
    fixed = [condition.column for condition in request.where if condition.keep]
    joined = []
    if request.join is not None:
        other = open_table(request.join, decimal=request.decimal, role="the joined DataFrame")
        also = [*levels, *filter(None, map(table.find, fixed))]
        joined = selection.joined_columns(table, other, list(by.values()), also)
    whole = replace(table, columns=(*table.columns, *joined))
    params = [Measure(name, whole.require(header, "--param")) for name, header in request.param.items()]

    taken = [*by.values(), *levels, *joined, *(measure.column for measure in params if measure.column)]
    asked = [
        *names.values(),
        *(names.get(observation.name, observation.name) for observation in wanted or ()),
    ]
    time = find_time(whole, request.time, [*taken, *filter(None, map(whole.find, asked))])
    taken += [*time, *(whole.require(name, "--where") for name in fixed)]
    if wanted is not None:
        return _Roles(
            whole, by, time, strata, measures.observed_measures(whole, wanted, names, strata, taken), params
        )
    values = measures.all_measures(whole, names, taken)
    if not names:
        sizes = [m for m in values if m.column and measures.is_population(m.column)]
        if (request.cumulative or request.sum) and len(sizes) < len(values):
            values, params = [measure for measure in values if measure not in sizes], params + sizes
        spare = [c for c in joined if not c.fault and all(c is not measure.column for measure in params)]
        params += [Measure(column.name, column) for column in spare if holds_numbers(column)]
    return _Roles(whole, by, time, strata, values, params)


def _arrange(
    roles: _Roles,
    request: Request,
    times: Times,
    numbers: dict[Column, Numbers],
    codes: Integers,
    kept: Mask | None,
    past: provenance.History | None,
) -> Rows:
    table = roles.table
    rows = None if kept is None else np.flatnonzero(kept)
    series, firsts = _number_series(codes, rows)
    keys = selection.series_keys(roles.by, firsts)

    per_series, varying = {}, []
    for measure in roles.params:
        assert measure.column is not None
        found = numbers[measure.column]
        found.check(kept)
        constant, differing = one_per_series(
            found.values if rows is None else found.values[rows], series, len(keys)
        )
        if differing.any():
            varying.append(replace(measure, strata=tuple(roles.strata.values())))
        else:
            per_series[measure.name] = constant

    # Rows outside the dates cannot stop a run, unless running totals need them.
    first, last = transforms.limits(request.span, times, "--from and --to")
    if request.span.first or request.span.last:
        earliest = -np.inf if request.cumulative or request.start_at is not None else first
        inside = (times.values >= earliest) & (times.values <= last)
        series = series[inside if rows is None else inside[rows]]
        kept = inside if kept is None else kept & inside
        rows = np.flatnonzero(kept)
        if not (times.values[rows] >= first).any():
            raise transforms.outside_data(table.name, times, f"in {request.span}")
    for found in numbers.values():
        found.check(kept)

    groups = group_rows(table, times, keys, rows, series)
    if request.sum and groups.group is not None:
        _report_sums(groups, list(per_series), [measure.name for measure in varying])

    def gathered(measure: Measure, totals: bool) -> Floats:
        if measure.column is None:
            return np.full((1, len(groups.time)), np.nan)
        sparse = len(measure.strata) < len(roles.strata)
        return gather(groups, measure, numbers[measure.column].values, request.sum, sparse, totals)

    blocks = [gathered(measure, request.cumulative) for measure in roles.values]
    return Rows(
        source=table.name,
        keys=keys,
        offsets=groups.offsets,
        time=groups.time,
        dated=times.dated,
        names=tuple(cell for measure in roles.values for cell in measure.cells),
        values=blocks[0] if len(blocks) == 1 else np.concatenate(blocks),
        since=_known_since(past, groups, roles.values) if past and past.spans else None,
        per_series=per_series,
        per_row={cell: row for m in varying for cell, row in zip(m.cells, gathered(m, False), strict=True)},
    )


def _number_series(codes: Integers, rows: Integers | None) -> tuple[Integers, Integers]:
    """The series of each row that is used, numbered in order of appearance, and each series' first row."""
    series = codes if rows is None else codes[rows]
    firsts = first_rows(series)
    if not np.array_equal(series[firsts], np.arange(len(firsts))):
        series = factorize(series)[0]
        firsts = first_rows(series)
    return series, firsts if rows is None else rows[firsts]


def _report_sums(groups: Groups, constant: list[str], added: list[str]) -> None:
    assert groups.group is not None
    text = f"{groups.table.name}: added {counted(len(groups.group), 'row')} up to {len(groups.time):,}"
    if constant:
        text += f"; {listed(constant)} is the same in all rows of a series, and is taken once"
    if added:
        text += f"; {listed(added)} differs between them, and is added up too"
    note(text + ".")


def _known_since(past: provenance.History, groups: Groups, values: list[Measure]) -> Floats:
    blocks = []
    for measure in values:
        starts = provenance.known_starts(past, groups.table, measure.column, groups.times.values)
        blocks.append(gather_starts(groups, measure, starts))
    return np.concatenate(blocks)


def _cut(rows: Rows, request: Request, times: Times, leading_cells: int) -> Rows:
    kept = None
    if request.start_at is not None:
        kept = transforms.after_start(rows, leading_cells, request.start_at, request.cumulative)
    if request.cumulative:
        rows = transforms.differences(rows)
    if request.span.first:
        late = rows.time >= transforms.limits(request.span, times, "--from and --to")[0]
        kept = late if kept is None else kept & late
    if kept is not None:
        rows = rows.where(kept)
    return transforms.windows(rows, request.windows, times) if request.windows else rows


def _settle_params(rows: Rows, request: Request) -> Rows:
    """A parameter that varies along the file may still be constant in each window, sum or stratum."""
    per_series, per_row = dict(rows.per_series), dict(rows.per_row)
    for name, values in rows.per_row.items():
        if (header := request.param.get(name, request.param.get(name.partition("[")[0]))) is not None:
            per_series[name], differing = one_per_series(per_row.pop(name), rows.series, len(rows.keys))
            if differing.any():
                row = int(differing.argmax())
                series = rows.series[row]
                both = (values[row], per_series[name][series])
                shown = [time_text(x, True) if name in rows.dated_params else f"{x:.15g}" for x in both]
                raise DataError(
                    f"{rows.source}: --param {name} needs one value per series, but '{header}' has both "
                    f"{shown[0]} and {shown[1]} in "
                    f"{series_name(rows.keys, series)}. "
                    "Tell series apart with --by, or give the values in a file of their own with --join."
                )
    for name in request.param.keys() & per_series.keys():
        if len(lacking := np.flatnonzero(np.isnan(per_series[name]) & (rows.sizes > 0)).tolist()):
            warn(
                f"The data give no {name} for {listed(series_name(rows.keys, series) for series in lacking)}."
            )
    return replace(rows, per_series=per_series, per_row=per_row)
