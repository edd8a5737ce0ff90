"""The table of a fit: one row for each series."""

from typing import Any

import numpy as np
import pandas as pd

from compartmodel.core.diagnostics import Diagnostic, Kind, progress, tell, warn
from compartmodel.inference.batch import Batch
from compartmodel.inference.chunk import Fitted
from compartmodel.inference.diagnostics.status import OK, STATUSES
from compartmodel.inference.likelihood import families

ENDINGS = {"value": "", "se": "_se", "lo": "_lo", "hi": "_hi"}
OWN_COLUMNS = ("loglik", "aic", "n", "rmse", "mae", "status", "message")


def estimate_names(batch: Batch) -> list[str]:
    """The column of each fitted value and of R0. A name that the table uses otherwise gets an ending."""
    taken = {*OWN_COLUMNS, *map(str, batch.series.keys.columns)}
    names = []
    for name in batch.plan.estimated:
        while any(name + ending in taken for ending in ENDINGS.values()):
            name += "_fitted"
        taken.update(name + ending for ending in ENDINGS.values())
        names.append(name)
    return names


def per_cell(batch: Batch, name: str, cell: int) -> str:
    """A column about one observed cell, which need not be named when it is the only one."""
    observed = batch.plan.observed
    return name if len(observed) == 1 else f"{name}_{observed[cell][0]}"


def fit_table(batch: Batch, fitted: Fitted, extra: dict[str, Any]) -> pd.DataFrame:
    numbers, plan = fitted.numbers, batch.plan
    columns: dict[str, Any] = {}
    for place, name in enumerate(estimate_names(batch)):
        columns |= {name + ending: numbers[kind][:, place] for kind, ending in ENDINGS.items()}
    variances = (numbers["counts"][:, plan.families == families.LEAST_SQUARES] > 0).sum(axis=1)
    columns["loglik"] = numbers["loglik"]
    columns["aic"] = 2 * (len(plan.names) + variances - numbers["loglik"])
    columns["n"] = numbers["n"].astype(np.int64)
    for cell in range(len(plan.observed)):
        columns |= {per_cell(batch, name, cell): numbers[name][:, cell] for name in ("rmse", "mae")}
    messages = np.full(len(batch.series), "", dtype=object)
    for series, texts in fitted.verdicts.messages.items():
        messages[series] = " ".join(texts)
    columns |= extra | {
        "status": np.array(STATUSES, dtype=object)[fitted.verdicts.status],
        "message": messages,
    }
    return with_keys(batch.series.keys, columns)


def with_keys(keys: pd.DataFrame, columns: dict[str, Any]) -> pd.DataFrame:
    """The columns that tell series apart, then the others, which keep their names where the two clash."""
    labels = {}
    for name, values in keys.items():
        while name in columns or name in labels:
            name = f"{name}_by"
        labels[name] = values.array
    return pd.DataFrame(labels | columns)


def key_text(value: object) -> str:
    return str(value).removesuffix(" 00:00:00") if isinstance(value, pd.Timestamp) else str(value)


def series_label(keys: pd.DataFrame, series: int) -> str:
    texts = [key_text(values.array[series]) for _, values in keys.items()]
    return ", ".join(texts) if texts else "the series"


def tell_verdicts(batch: Batch, fitted: Fitted) -> None:
    verdicts, total = fitted.verdicts, len(batch.series)
    if total == 1:
        if verdicts.messages:
            status = STATUSES[verdicts.status[0]]
            heading = "" if verdicts.status[0] == OK else f"The fit's status is {status}. "
            tell(Diagnostic(Kind.FIT_STATUS, heading + " ".join(verdicts.messages[0])))
        return
    for doubt, members in verdicts.doubts.items():
        first = min(members)
        example = f"{series_label(batch.series.keys, first)}: {members[first]}"
        warn(f"In {len(members):,} of {total:,} series {doubt}. For {example}")
    counts = np.bincount(verdicts.status, minlength=len(STATUSES))
    tally = ", ".join(f"{count:,} {status}" for status, count in zip(STATUSES, counts, strict=True) if count)
    progress(
        f"Fitted {total:,} series: {tally}." + ("" if counts[OK] == total else " See the column message.")
    )
    if lost := int(np.isnan(fitted.numbers["loglik"]).sum()):
        warn(f"{lost:,} of {total:,} series failed or had no data, and have no estimates.")
