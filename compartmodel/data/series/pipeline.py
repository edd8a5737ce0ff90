"""From a file or a DataFrame to rows in order of series and time: the passes, top to bottom."""

from collections.abc import Sequence

import pandas as pd

from compartmodel.data.io.sources import open_table
from compartmodel.data.options import Data, DataOptions
from compartmodel.data.series import provenance
from compartmodel.data.series.grouping import aggregate, group_rows
from compartmodel.data.series.parameters import reduce_parameters, split_parameters
from compartmodel.data.series.request import ReadRequest, make_request
from compartmodel.data.series.roles import assign_roles, parse_columns
from compartmodel.data.series.rows import Rows
from compartmodel.data.series.selection import limit_period, select_rows
from compartmodel.data.series.series import ObservedColumn
from compartmodel.data.series.transforms import transform
from compartmodel.data.time.wide import melt


def read_rows(
    data: Data, options: DataOptions, observed: Sequence[ObservedColumn] | None
) -> tuple[Rows, ReadRequest]:
    """The rows, and the options that were applied. Without `observed`, the named columns are read, or all."""
    request = make_request(options)
    table = open_table(data, request.sheet, request.encoding, request.decimal)
    table = melt(table, request.time)
    if earlier := provenance.recall(data):
        request = provenance.resume(request, earlier, table)
    roles = assign_roles(table, request, observed)
    parsed = parse_columns(roles, request)
    selection = select_rows(roles, parsed, request.where, from_file=not isinstance(data, pd.DataFrame))
    params = split_parameters(roles, parsed, selection)
    selection = limit_period(selection, parsed.times, request, table.name)
    for numbers in parsed.numbers.values():  # this late, so that a bad cell outside the period does no harm
        numbers.check(selection.kept)
    groups = group_rows(roles.table, parsed.times, selection)
    rows = aggregate(roles, parsed, groups, params, request)
    if earlier and earlier.spans:
        rows = provenance.restore_intervals(rows, earlier, groups, roles.values)
    rows = transform(rows, request, parsed.times, leading_cells=len(observed[0].cells) if observed else 1)
    return reduce_parameters(rows, request), request
