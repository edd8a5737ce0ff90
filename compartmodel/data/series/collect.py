"""The columns that a model observes, as series on the model's time axis."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np

from compartmodel.core.clock import SECONDS_PER_DAY, Clock
from compartmodel.core.diagnostics import note, warn
from compartmodel.core.errors import DataError, ModelError
from compartmodel.core.wording import counted
from compartmodel.data.options import Data, DataOptions
from compartmodel.data.series.pipeline import Reading, read_rows
from compartmodel.data.series.request import make_request
from compartmodel.data.series.series import SeriesSet, Wanted
from compartmodel.data.time.axis import unit_of
from compartmodel.data.time.dates import seconds_of
from compartmodel.data.time.intervals import reporting_intervals


def collect_series(
    data: Data, wanted: Sequence[Wanted], clock: Clock, **options: Unpack[DataOptions]
) -> SeriesSet:
    """The arrays may share memory with a DataFrame that is given, and must not be written to."""
    if not wanted:
        raise ModelError(
            "The model observes nothing. Add an 'observe:' section that names a column of the data."
        )
    reading = read_rows(data, make_request(options), wanted)
    rows = reading.rows
    intervals = reporting_intervals(rows)
    if intervals.gaps and rows.since is None:
        note(f"{rows.source}: at {counted(intervals.gaps, 'gap')} the missing rows are unknown, not 0.")
    time, since, origin = rows.time, intervals.since, None
    zero = None if clock.start is None else np.full(len(rows.keys), seconds_of(clock.start))
    unit = clock.days * SECONDS_PER_DAY
    if rows.dated:
        zero = intervals.begins if zero is None else zero
        shift = np.repeat(zero, rows.sizes)
        time, since, origin = (time - shift) / unit, (since - shift) / unit, zero.astype("datetime64[s]")
    else:
        _question_numeric_times(reading, clock)
    params = dict(rows.per_series)
    for name in sorted(rows.dated_params & params.keys()):
        if zero is None:
            raise DataError(
                f"{rows.source}: --param {name} holds dates, but neither the rows nor the model have any. "
                f"Give the model a start, as in 'time {clock.unit} from 2020-03-01', or give model times."
            )
        params[name] = (params[name] - zero) / unit
    return SeriesSet(rows.keys, rows.offsets, time, rows.values, since, reading.sources, params, origin)


def _question_numeric_times(reading: Reading, clock: Clock) -> None:
    source, header = reading.rows.source, reading.times.header
    if (unit := unit_of(reading.times)) not in (None, clock.unit):
        warn(
            f"{source}: the numbers in '{header}' are taken as model times, which are in {clock.unit}s. "
            f"If they are {unit}s, write 'time {unit}' in the model, or give dates."
        )
    if reading.request.windows:
        note(f"{source}: numeric times are model times, so the model starts at t = 0 in every window.")
