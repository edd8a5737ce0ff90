"""A fit's series and estimates, as tables, plots and reports all name and choose them."""

from typing import Any

import numpy as np

from compartmodel.core.arrays import Ints
from compartmodel.core.errors import OptionError
from compartmodel.core.wording import suggest
from compartmodel.inference.fitting.table import estimate_names, key_text
from compartmodel.inference.results import Fit, Ranking
from compartmodel.runtime.records import integers


def first_fit(comparison: Ranking) -> Fit:
    """All the fits of a comparison have the same series, so this one stands for them."""
    return next(iter(comparison.fits.values()))


def key_names(result: Fit) -> str:
    """The names of the columns that tell the series apart."""
    return ", ".join(map(str, result.batch.series.keys.columns))


def shown_estimates(result: Fit) -> list[str]:
    """R0 comes first, where a narrow screen still shows it, unless no series has one."""
    *fitted, r0 = estimate_names(result.batch)
    return [r0, *fitted] if result.table[r0].notna().any() else fitted


def series_labels(result: Fit, rows: Ints) -> list[str]:
    keys = result.batch.series.keys.iloc[rows]
    return [", ".join(map(key_text, row)) for row in keys.to_numpy(dtype=object)]


def subject_of(result: Fit) -> str:
    """How many series there are, or the label of a lone one, which may be empty."""
    count = len(result.table)
    return series_labels(result, np.arange(1))[0] if count == 1 else f"{count:,} series"


def chosen_rows(result: Fit, series: Any) -> Ints:
    """`series` is a label, some labels, or a flag for each row of the table. Any key's value will do."""
    everyone = np.arange(len(result.table))
    if series is None:
        return everyone
    wanted = [series] if isinstance(series, str | tuple) or not np.iterable(series) else list(series)
    if wanted and all(isinstance(flag, bool | np.bool_) for flag in wanted):
        if len(wanted) != len(everyone):
            raise OptionError(
                f"There are {len(everyone):,} series, but {len(wanted):,} flags to choose them."
            )
        rows = np.flatnonzero(wanted).tolist()
    else:
        labels = np.array(series_labels(result, everyone), dtype=object)
        parts = result.batch.series.keys.map(key_text).to_numpy(dtype=object)
        rows = []
        for one in wanted:
            text = ", ".join(map(key_text, one if isinstance(one, tuple) else (one,)))
            found = np.flatnonzero((labels == text) | (parts == text).any(axis=1))
            if not len(found):
                raise OptionError(f"There is no series '{text}'. {suggest(text, filter(None, labels))}")
            rows += found.tolist()
    if not rows:
        raise OptionError("No series is chosen, so there is nothing to draw.")
    return integers(list(dict.fromkeys(rows)))
