"""From a file or a DataFrame to rows in order of series and time: the passes, top to bottom."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from compartmodel.core.errors import OptionError
from compartmodel.data.io.sources import open_table
from compartmodel.data.options import Data, DataOptions
from compartmodel.data.series import provenance
from compartmodel.data.series.grouping import aggregate, group_rows
from compartmodel.data.series.parameters import reduce_parameters, split_parameters
from compartmodel.data.series.request import ReadRequest, make_request
from compartmodel.data.series.roles import parse_columns
from compartmodel.data.series.selection import limit_period, select_rows
from compartmodel.data.series.series import ObservedColumn, Rows
from compartmodel.data.series.transforms import transform
from compartmodel.data.time.wide import melt


def read_data(path: Data, **options: Unpack[DataOptions]) -> pd.DataFrame:
    """Read a CSV, TSV or Excel file, or tidy a DataFrame: the `by` columns, `time`, then the values.

    The options are those of `compartmodel data`, with `from_` for `--from`; `column`, `param` and `where`
    take dictionaries. The result remembers them, so `model.fit` needs none of them again.
    """
    rows, request = read_rows(path, options, observed=None)
    columns: list[tuple[str, Any]] = [
        *((str(name), keys.array.take(rows.series)) for name, keys in rows.keys.items()),
        ("time", rows.time.astype(np.int64).astype("datetime64[s]") if rows.dated else rows.time.copy()),
        *zip(rows.names, rows.values.copy(), strict=True),
        *((name, values.copy()) for name, values in rows.per_row.items()),
        *((name, values[rows.series]) for name, values in rows.per_series.items()),
    ]
    names = [name for name, _ in columns]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise OptionError(f"Two columns would be called '{repeated[0]}'. Give one another name.")
    dates = {name: pd.to_datetime(values, unit="s") for name, values in columns if name in rows.dated_params}
    frame = pd.DataFrame(dict(columns) | dates, copy=False)
    provenance.record(frame, rows, request, provenance.recall(path))
    return frame


def read_rows(
    data: Data, options: DataOptions, observed: Sequence[ObservedColumn] | None
) -> tuple[Rows, ReadRequest]:
    """The rows, and the options that were applied. Without `observed`, the named columns are read, or all."""
    request = make_request(options)
    table = open_table(data, request.sheet, request.encoding, request.decimal)
    table = melt(table, request.time)
    if earlier := provenance.recall(data):
        request = provenance.resume(request, earlier, table)
    parsed = parse_columns(table, request, observed)
    selection = select_rows(parsed, request.where, from_file=not isinstance(data, pd.DataFrame))
    params = split_parameters(parsed, selection)
    selection = limit_period(selection, parsed.times, request, table.name)
    for numbers in parsed.numbers.values():  # this late, so that a bad cell outside the period does no harm
        numbers.check(selection.kept)
    groups = group_rows(parsed.table, parsed.times, selection)
    rows = aggregate(parsed, groups, params, request)
    if earlier and earlier.spans:
        rows = provenance.restore_intervals(rows, earlier, groups, parsed.values)
    rows = transform(rows, request, parsed.times, leading_cells=len(observed[0].cells) if observed else 1)
    return reduce_parameters(rows, request), request
