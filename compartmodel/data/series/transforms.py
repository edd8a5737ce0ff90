"""From running totals to differences, and from whole series to the stretches that are asked for."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from compartmodel.core.clock import SECONDS_PER_DAY
from compartmodel.core.diagnostics import note, warn
from compartmodel.core.errors import DataError, OptionError
from compartmodel.core.wording import counted, listed
from compartmodel.data.numbers import parse_number
from compartmodel.data.rows import Rows, series_name, time_text
from compartmodel.data.series.request import Span
from compartmodel.data.table import Mask
from compartmodel.data.time.axis import Times
from compartmodel.data.time.date_labels import MOST_MONTHS, Stamp, parse_stamp
from compartmodel.data.time.dates import moment

# Agencies do correct their totals, but not this often.
SUSPECT_SHARE_OF_FALLS = 0.25


def differences(rows: Rows) -> Rows:
    """Each value less the one before it. A first total covers an unknown time, and becomes missing."""
    values, since = np.full_like(rows.values, np.nan), np.full_like(rows.values, np.nan)
    for cell, totals in enumerate(rows.values):
        present = np.flatnonzero(~np.isnan(totals))
        follows = np.diff(rows.series[present]) == 0
        earlier, later = present[:-1][follows], present[1:][follows]
        values[cell, later], since[cell, later] = totals[later] - totals[earlier], rows.time[earlier]
        falls = int(np.count_nonzero(values[cell] < 0))
        message = f"{rows.source}: the running total of '{rows.names[cell]}' falls {counted(falls, 'time')}"
        if falls > max(1, SUSPECT_SHARE_OF_FALLS * len(later)):
            warn(f"{message}. If it is not a running total, leave out --cumulative.")
        elif falls:
            note(f"{message}, which gives negative counts.")
    note(f"{rows.source}: took differences of running totals, so each series' first value is missing.")
    return replace(rows, values=values, since=since)


def after_start(rows: Rows, cells: int, level: float, cumulative: bool) -> Mask:
    """The rows from the one at which the running total of the first `cells` together reaches the level."""
    firsts = rows.offsets[:-1][rows.series]
    totals = np.nansum(rows.values[:cells], axis=0)
    if not cumulative:
        # Summed series by series, so that rounding does not depend on a series' neighbours.
        totals = pd.Series(totals).groupby(rows.series).cumsum().to_numpy()
    reached = np.append(0, np.cumsum(totals >= level))
    started: Mask = reached[1:] > reached[firsts]
    never = np.flatnonzero((np.diff(reached[rows.offsets]) == 0) & (rows.sizes > 0))
    note(
        f"{rows.source}: left out {counted(int((~started).sum()), 'row')} before the total reaches {level:g}."
    )
    if len(never):
        names = listed(series_name(rows.keys, series) for series in never.tolist())
        note(f"{rows.source}: the total of '{rows.names[0]}' never reaches {level:g} in {names}.")
    return started


def limits(span: Span, times: Times, option: str) -> tuple[float, float]:
    """The first and last time that a span includes."""
    first = _limit(span.first, times, option, last=False) if span.first else -math.inf
    last = _limit(span.last, times, option, last=True) if span.last else math.inf
    if first > last:
        raise OptionError(f"{option}: {span.first} comes after {span.last}.")
    return first, last


def _limit(text: str, times: Times, option: str, last: bool) -> float:
    if not times.dated:
        if math.isnan(number := parse_number(text, ".")):
            raise OptionError(
                f"{option}: the times in '{times.header}' are numbers, and '{text}' is not one."
            )
        return number
    stamp = _limit_stamp(parse_stamp(text), times, last)
    if stamp is None or math.isnan(seconds := moment(stamp, times.conventions.weeks)):
        raise OptionError(f"{option}: '{text}' is not a date such as 2020-03-25.")
    if stamp.kind == "week" and not last:
        return seconds - 6 * SECONDS_PER_DAY
    return seconds + SECONDS_PER_DAY - 1 if last and not stamp.seconds else seconds


def _limit_stamp(stamp: Stamp | None, times: Times, last: bool) -> Stamp | None:
    """A limit is read as the file's own labels were."""
    if stamp is None:
        return None
    if stamp.kind == "either":
        dayfirst = times.conventions.dayfirst
        if max(stamp.first, stamp.second) > MOST_MONTHS:
            dayfirst = stamp.first > MOST_MONTHS
        if dayfirst is None and stamp.first != stamp.second:
            return None
        month, day = (stamp.second, stamp.first) if dayfirst else (stamp.first, stamp.second)
        return replace(stamp, kind="date", first=month, second=day)
    if stamp.kind == "period":
        stamp = replace(stamp, kind="week" if times.conventions.weeks else "month")
    return replace(stamp, kind="date", second=1) if stamp.kind == "month" and not last else stamp


def outside_data(source: str, times: Times, what: str) -> DataError:
    first, last = (time_text(end(times.values), times.dated) for end in (np.nanmin, np.nanmax))
    return DataError(f"{source} has no rows {what}: its times run from {first} to {last}.")


def windows(rows: Rows, spans: Sequence[Span], times: Times) -> Rows:
    """A series for each series and window. Windows may overlap."""
    if "window" in rows.keys:
        raise OptionError("--window adds a column 'window', and the series are already told apart by one.")
    members = []
    for span in spans:
        first, last = limits(span, times, "--window")
        members.append(np.flatnonzero((rows.time >= first) & (rows.time <= last)))
        if not len(members[-1]):
            warn(str(outside_data(rows.source, times, f"in the window {span}")))
    series = np.concatenate(
        [rows.series[inside] * len(spans) + index for index, inside in enumerate(members)]
    )
    order = np.argsort(series, kind="stable")
    parents = np.repeat(np.arange(len(rows.keys)), len(spans))
    keys = rows.keys.iloc[parents].reset_index(drop=True)
    keys["window"] = [str(span) for span in spans] * len(rows.keys)
    taken = rows.take(
        np.concatenate(members)[order], np.searchsorted(series[order], np.arange(len(keys) + 1))
    )
    return replace(taken, keys=keys, per_series={name: v[parents] for name, v in rows.per_series.items()})
