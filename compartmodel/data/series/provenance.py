"""How `read_data` made a DataFrame, kept in its `attrs` so that no option is lost or applied twice."""

import json
from collections import namedtuple
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from compartmodel.core.arrays import Floats
from compartmodel.core.diagnostics import note
from compartmodel.core.errors import DataError
from compartmodel.core.wording import listed
from compartmodel.data.options import Data
from compartmodel.data.series.grouping import Groups
from compartmodel.data.series.intervals import reporting_intervals
from compartmodel.data.series.request import ReadRequest
from compartmodel.data.series.series import Rows
from compartmodel.data.series.value_columns import ValueColumn
from compartmodel.data.table import Table, cell_text

ATTRIBUTE = "compartmodel"
# Applied a second time, these would change the data or miss their columns.
APPLIED_ONCE: dict[str, Any] = {"where": (), "windows": (), "start_at": None}


@dataclass(frozen=True)
class Provenance:
    """Users save DataFrames, so these fields and the texts in `applied` are a stored format."""

    by: list[str]
    column: dict[str, str]
    param: dict[str, str]
    applied: dict[str, str]
    cumulative: bool
    # Per column, for each difference that covers an unusual gap: the series' labels, its time and its start.
    spans: dict[str, list[list[Any]]]


def _applied(request: ReadRequest) -> dict[str, str]:
    """The options of APPLIED_ONCE as they are stored, which must not follow the names of our classes."""
    Condition = namedtuple("Condition", "column values keep")
    Span = namedtuple("Span", "first last")
    return {
        "where": repr(tuple(Condition(*astuple(condition)) for condition in request.where)),
        "windows": repr(tuple(Span(*astuple(window)) for window in request.windows)),
        "start_at": repr(request.start_at),
    }


def record(frame: pd.DataFrame, rows: Rows, request: ReadRequest, earlier: Provenance | None) -> None:
    provenance = Provenance(
        by=list(rows.keys.columns),
        column=request.column,
        param=request.param,
        applied=_applied(request),
        cumulative=request.cumulative or (earlier is not None and earlier.cumulative),
        spans=_unusual_spans(rows),
    )
    # As text, because pandas copies and compares attrs in every operation, and stores them in Parquet files.
    frame.attrs[ATTRIBUTE] = json.dumps(vars(provenance))


def recall(data: Data) -> Provenance | None:
    text = data.attrs.get(ATTRIBUTE) if isinstance(data, pd.DataFrame) else None
    return Provenance(**json.loads(text)) if text else None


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


def resume(request: ReadRequest, earlier: Provenance, table: Table) -> ReadRequest:
    """What is left to do for a DataFrame that `read_data` made, given the same options again or none."""

    def present(name: str) -> bool:
        return table.find(name) is not None or all(table.find(part.strip()) for part in name.split(","))

    def renamed(asked: Mapping[str, str], done: Mapping[str, str]) -> dict[str, str]:
        """With the file's headers replaced by the names that `read_data` gave those columns."""
        now_called = {header: name for name, header in done.items()}
        return {
            name: now_called.get(h, h) if not present(h) or done.get(name) == h else h
            for name, h in asked.items()
        }

    by = tuple(filter(present, earlier.by)) if request.by is None else request.by
    if "window" in earlier.by and present("window") and not any("window" in name.split(",") for name in by):
        by = (*by, "window")
    param = renamed(request.param, earlier.param)
    for header in param.values():
        if not present(header):
            raise DataError(
                f"The DataFrame has no column '{header}'. If its file has, give `param` to read_data too. "
                f"{table.suggest_column(header)}"
            )
    if lost := [name for name in earlier.spans if not present(name)]:
        note(f"The gaps that differences cover are known only for {listed(lost)}, under that name.")
    if request.cumulative and earlier.cumulative:
        note("The data are already differences of running totals, so none are taken again.")
    repeated = {name: APPLIED_ONCE[name] for name, _ in _applied(request).items() & earlier.applied.items()}
    return replace(
        request,
        time=request.time if all(map(present, request.time)) else (),
        by=by,
        column=renamed(request.column, earlier.column),
        param={name: name for name in earlier.param if present(name)} | param,
        cumulative=request.cumulative and not earlier.cumulative,
        **repeated,
    )


def restore_intervals(rows: Rows, earlier: Provenance, groups: Groups, values: Sequence[ValueColumn]) -> Rows:
    """Give back to the differences that cover an unusual gap the times at which they began."""
    blocks = []
    for value in values:
        starts = np.full(len(value.cells) * len(rows.time), np.nan)
        if value.column and (spans := earlier.spans.get(value.column.name)):
            table_rows, slots = groups.slots(value)
            np.fmin.at(starts, slots, _starts(spans, earlier.by, groups)[table_rows])
        blocks.append(starts.reshape(len(value.cells), -1))
    return replace(rows, since=np.concatenate(blocks))


def _starts(spans: list[list[Any]], by: list[str], groups: Groups) -> Floats:
    """Per row of the table, where its difference began if that was unusual, and otherwise NaN."""
    *labels, times, starts = zip(*spans, strict=True)
    own: list[Any] = [groups.times.values]
    recorded = [np.array(times)]
    for name, texts in zip(by, labels, strict=True):
        if (key := groups.table.find(name)) is not None:
            codes, known = key.labels
            own.append(codes)
            recorded.append(pd.Index(known).get_indexer(pd.Index(texts)))
    lookup = pd.Series(starts, index=pd.MultiIndex.from_arrays(recorded))
    return lookup[~lookup.index.duplicated()].reindex(pd.MultiIndex.from_arrays(own)).to_numpy()
