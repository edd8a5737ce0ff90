"""Ranking variants of a model by AIC, series by series."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from compartmodel.core.diagnostics import warn
from compartmodel.core.errors import DataError
from compartmodel.core.wording import listed
from compartmodel.inference.fitting.table import OWN_COLUMNS, with_keys
from compartmodel.inference.problem.batch import Batch
from compartmodel.inference.problem.screening import screen


def require_same_data(labels: Sequence[str], batches: Sequence[Batch]) -> None:
    """AIC compares likelihoods of the very same values, and only those."""
    first, *others = map(_used, batches)
    for label, batch, other in zip(labels[1:], batches[1:], others, strict=True):
        pair = f"{labels[0]} and {label} cannot be ranked, because they are fitted to different data"
        if first.keys() != other.keys():
            raise DataError(
                f"{pair}: {listed(first)} against {listed(other)}. Make them observe the same columns."
            )
        for column, values in first.items():
            if not np.array_equal(values, other[column]):
                raise DataError(
                    f"{pair}: they use {len(values):,} and {len(other[column]):,} values of {column}. "
                    "A count family leaves out negative values, lognormal zeros too, and every model the "
                    "rows before its start. Choose rows that all can use."
                )
        if _discrete(batch) != _discrete(batches[0]):
            warn(
                f"Of {labels[0]} and {label}, one gives counts a probability and the other a density. "
                "Their AICs are comparable only when the counts are large."
            )


def _used(batch: Batch) -> dict[str, np.ndarray]:
    usable, _ = screen(batch.plan, batch.rows)
    series, used = batch.rows.series, {}
    for source, values, flags in zip(batch.series.sources, batch.series.values, usable, strict=True):
        while source in used:
            source += " again"
        used[source] = np.column_stack([series[flags], values[flags]])
    return used


def _discrete(batch: Batch) -> set[str]:
    pairs = zip(batch.series.sources, batch.plan.distributions, strict=True)
    return {source for source, distribution in pairs if distribution.support.discrete}


def ranking(labels: Sequence[str], batches: Sequence[Batch], tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """A row for each series and model, the best first. `weight` is the Akaike weight."""
    keys = batches[0].series.keys
    aic = np.column_stack([table["aic"] for table in tables])
    order = np.argsort(aic, axis=1, kind="stable")  # NaN last
    series, model = np.repeat(np.arange(len(keys)), len(tables)), order.ravel()
    delta = aic - np.fmin.reduce(aic, axis=1, keepdims=True)
    support = np.exp(-delta / 2)

    def ranked(array: np.ndarray) -> np.ndarray:
        return np.asarray(array[series, model])

    def column(name: str) -> np.ndarray:
        return ranked(np.column_stack([table[name].to_numpy() for table in tables]))

    with np.errstate(invalid="ignore"):
        weight = support / np.nansum(support, axis=1, keepdims=True)
    rank = pd.array(np.tile(np.arange(1, len(tables) + 1), len(keys)), dtype="Int64")
    rank[np.isnan(ranked(aic))] = pd.NA
    columns = {"model": np.array(labels, dtype=object)[model], "rank": rank, "aic": ranked(aic)}
    columns |= {"delta_aic": ranked(delta), "weight": ranked(weight), "loglik": column("loglik")}
    columns["k"] = pd.array(np.rint(ranked(aic) / 2 + column("loglik")), dtype="Int64")
    columns |= {name: column(name) for name in OWN_COLUMNS if name in ("n", "status", "message")}
    return with_keys(keys.iloc[series], columns)
