"""How far runs are from a reference run."""

import numpy as np
import pandas as pd

from compartmodel.core.errors import OptionError

KINDS = ("absolute", "relative", "mean_absolute")


def difference(table: pd.DataFrame, reference: pd.DataFrame | None = None) -> pd.DataFrame:
    """For each value column X: `X_absolute` = |X - reference|, `X_relative` = that / |reference|, and
    `X_mean_absolute`, the mean of `X_absolute` over the run. Without `reference`, the first run is it."""
    if "time" not in table or (reference is not None and "time" not in reference):
        raise OptionError("Differences are taken between trajectories, which have a column 'time'.")
    keys = list(table.columns[: list(table.columns).index("time")])
    run = table.groupby(keys, sort=False, dropna=False).ngroup() if keys else pd.Series(0, index=table.index)
    if reference is None:
        reference, table, run = table[run == 0], table[run != 0], run[run != 0]
        if table.empty:
            raise OptionError("A difference needs two runs. Give two models, two scenarios or a sweep.")
    if reference["time"].duplicated().any():
        raise OptionError("The reference holds several runs. Choose one of them.")
    shared = [name for name in table if name not in (*keys, "time", "date") and name in reference]
    names = [name for name in shared if reference[name].notna().any()]
    if not names or not table["time"].isin(reference["time"]).all():
        raise OptionError("The runs have no columns in common, or different times. Simulate them alike.")
    base = reference.set_index("time").loc[table["time"].to_numpy()]
    columns = {name: table[name] for name in (*keys, "time", "date") if name in table}
    for name in names:
        absolute = (table[name] - base[name].to_numpy()).abs()
        relative = (absolute / np.abs(base[name].to_numpy())).where(absolute != 0, 0.0)
        mean = absolute.groupby(run).transform("mean").where(absolute.notna().groupby(run).transform("all"))
        columns |= {
            f"{name}_{kind}": values for kind, values in zip(KINDS, (absolute, relative, mean), strict=True)
        }
    result = pd.DataFrame(columns).reset_index(drop=True)
    result.attrs = table.attrs | {"keys": keys}
    return result
