"""Columns that give a parameter its value in each series: `--param`."""

from dataclasses import dataclass, replace

import numpy as np

from compartmodel.core.arrays import Flags, Floats, Ints
from compartmodel.core.diagnostics import warn
from compartmodel.core.errors import DataError
from compartmodel.core.wording import listed
from compartmodel.data.series.request import ReadRequest
from compartmodel.data.series.roles import ParsedColumns
from compartmodel.data.series.selection import RowSelection
from compartmodel.data.series.series import Rows, series_name
from compartmodel.data.series.value_columns import ValueColumn
from compartmodel.data.time.dates import time_text


@dataclass(frozen=True)
class ParameterColumns:
    constant: dict[str, Floats]  # a value per series
    varying: list[ValueColumn]  # which may yet be constant in each window, sum or level of a stratum
    dated: set[str]  # the names, of parameters and of their cells, whose values are timestamps


def split_parameters(parsed: ParsedColumns, selection: RowSelection) -> ParameterColumns:
    found = ParameterColumns({}, [], set())
    for name, column in parsed.params.items():
        numbers = parsed.numbers[column]
        numbers.check(selection.kept)
        by_level = ValueColumn(name, column, tuple(parsed.strata.values()))
        per_row = numbers.values[selection.rows]
        values, differing = _one_per_series(per_row, selection.series, len(selection.keys))
        if differing.any():
            found.varying.append(by_level)
        else:
            found.constant[name] = values
        if numbers.dated:
            found.dated.update([name, *by_level.cells])
    return found


def reduce_parameters(rows: Rows, request: ReadRequest) -> Rows:
    """Give each of the final series one value of each parameter that `--param` names."""
    per_series, per_row = dict(rows.per_series), dict(rows.per_row)
    for name, values in rows.per_row.items():
        if (header := request.param.get(name, request.param.get(name.partition("[")[0]))) is not None:
            per_series[name], differing = _one_per_series(per_row.pop(name), rows.series, len(rows.keys))
            if differing.any():
                row = int(differing.argmax())
                series = rows.series[row]
                both = (values[row], per_series[name][series])
                shown = [time_text(x, True) if name in rows.dated_params else f"{x:.15g}" for x in both]
                raise DataError(
                    f"{rows.source}: --param {name} needs one value per series, but '{header}' has both "
                    f"{shown[0]} and {shown[1]} in {series_name(rows.keys, series)}. "
                    "Tell series apart with --by, or give the values in a file of their own with --join."
                )
    for name in request.param.keys() & per_series.keys():
        if lacking := np.flatnonzero(np.isnan(per_series[name]) & (rows.sizes > 0)).tolist():
            warn(f"The data give no {name} for {listed(series_name(rows.keys, i) for i in lacking)}.")
    return replace(rows, per_series=per_series, per_row=per_row)


def _one_per_series(values: Floats, series: Ints, count: int) -> tuple[Floats, Flags]:
    """A value of each series, NaN if it has none, and the rows that hold another."""
    present = ~np.isnan(values)
    rows = slice(None) if present.all() else present
    found = np.full(count, np.nan)
    found[series[rows]] = values[rows]
    return found, (found[series] != values) & present
