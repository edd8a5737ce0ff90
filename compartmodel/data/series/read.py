"""A data file as it is understood."""

from typing import Any, Unpack

import numpy as np
import pandas as pd

from compartmodel.core.errors import OptionError
from compartmodel.data.options import Data, DataOptions
from compartmodel.data.series import provenance
from compartmodel.data.series.pipeline import read_rows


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
