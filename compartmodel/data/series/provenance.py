"""What `read_data` knew, kept in its DataFrame's `attrs`, so that it is neither lost nor applied twice."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from compartmodel.core.diagnostics import note
from compartmodel.core.errors import DataError
from compartmodel.core.wording import listed
from compartmodel.data.options import Data
from compartmodel.data.rows import Rows
from compartmodel.data.series.request import Request
from compartmodel.data.table import Column, Floats, Table, cell_text
from compartmodel.data.time.intervals import reporting_intervals

ATTRIBUTE = "compartmodel"
# Applied a second time, these would change the data or miss their columns.
APPLIED_ONCE = {"where": (), "windows": (), "start_at": None}


@dataclass(frozen=True)
class History:
    by: list[str]
    column: dict[str, str]
    param: dict[str, str]
    applied: dict[str, str]
    cumulative: bool
    # Per column, for each difference that covers an unusual gap: the series' labels, its time and its start.
    spans: dict[str, list[list[Any]]]


def record(frame: pd.DataFrame, rows: Rows, request: Request, earlier: History | None) -> None:
    history = History(
        by=list(rows.keys.columns),
        column=request.column,
        param=request.param,
        applied={name: repr(getattr(request, name)) for name in APPLIED_ONCE},
        cumulative=request.cumulative or (earlier is not None and earlier.cumulative),
        spans=_unusual_spans(rows),
    )
    # As text, because pandas copies and compares attrs in every operation, and stores them in Parquet files.
    frame.attrs[ATTRIBUTE] = json.dumps(vars(history))


def recall(data: Data) -> History | None:
    text = data.attrs.get(ATTRIBUTE) if isinstance(data, pd.DataFrame) else None
    return History(**json.loads(text)) if text else None


def _unusual_spans(rows: Rows) -> dict[str, list[list[Any]]]:
    if rows.since is None:
        return {}
    unusual = np.abs(reporting_intervals(replace(rows, since=None)).since - rows.since) > 0
    labels = [[cell_text(key) for key in keys] for keys in rows.keys.to_numpy(dtype=object)]
    return {
        name: [[*labels[rows.series[row]], rows.time[row], since[row]] for row in np.flatnonzero(odd)]
        for name, since, odd in zip(rows.names, rows.since, unusual, strict=True)
        if odd.any()
    }


def resume(request: Request, history: History, table: Table) -> Request:
    """What is left to do for a DataFrame that `read_data` made, given the same options again or none."""

    def present(name: str) -> bool:
        return table.find(name) is not None or all(table.find(part.strip()) for part in name.split(","))

    def renamed(asked: Mapping[str, str], done: Mapping[str, str]) -> dict[str, str]:
        now_called = {header: name for name, header in done.items()}
        return {
            name: now_called.get(h, h) if not present(h) or done.get(name) == h else h
            for name, h in asked.items()
        }

    by = tuple(filter(present, history.by)) if request.by is None else request.by
    if "window" in history.by and present("window") and not any("window" in name.split(",") for name in by):
        by = (*by, "window")
    for header in renamed(request.param, history.param).values():
        if not present(header):
            raise DataError(
                f"The DataFrame has no column '{header}'. If its file has, give `param` to read_data too. "
                f"{table.offer(header)}"
            )
    if lost := [name for name in history.spans if not present(name)]:
        note(f"The gaps that differences cover are known only for {listed(lost)}, under that name.")
    if request.cumulative and history.cumulative:
        note("The data are already differences of running totals, so none are taken again.")
    repeated: dict[str, Any] = {
        name: unset
        for name, unset in APPLIED_ONCE.items()
        if repr(getattr(request, name)) == history.applied[name]
    }
    return replace(
        request,
        time=request.time if all(map(present, request.time)) else (),
        by=by,
        column=renamed(request.column, history.column),
        param={name: name for name in history.param if present(name)} | renamed(request.param, history.param),
        cumulative=request.cumulative and not history.cumulative,
        **repeated,
    )


def known_starts(history: History, table: Table, column: Column | None, time: Floats) -> Floats:
    """Per row of the table, where its difference began if that was unusual, and otherwise NaN."""
    if column is None or (spans := history.spans.get(column.name)) is None:
        return np.full(table.size, np.nan)
    *labels, times, starts = zip(*spans, strict=True)
    own: list[Any] = [time]
    recorded = [np.array(times)]
    for name, texts in zip(history.by, labels, strict=True):
        if (key := table.find(name)) is not None:
            codes, known = key.labels
            own.append(codes)
            recorded.append(pd.Index(known).get_indexer(pd.Index(texts)))
    lookup = pd.Series(starts, index=pd.MultiIndex.from_arrays(recorded))
    return lookup[~lookup.index.duplicated()].reindex(pd.MultiIndex.from_arrays(own)).to_numpy()
