"""Tables that feed a model: a stratum's levels, arrays such as contact matrices, inputs and draws."""

import os
from collections.abc import Sequence
from pathlib import PurePath

import numpy as np

from compartmodel.core.clock import SECONDS_PER_DAY, Clock
from compartmodel.core.diagnostics import note
from compartmodel.core.errors import DataError
from compartmodel.data.inputs.arrays import block_array
from compartmodel.data.inputs.blocks import Block, numbers_without_options, read_block
from compartmodel.data.io.footers import refuse_misaligned, timed_rows
from compartmodel.data.io.grid import read_grid
from compartmodel.data.io.layout import table_from_grid
from compartmodel.data.io.sources import open_table
from compartmodel.data.numbers import is_number
from compartmodel.data.rows import time_text
from compartmodel.data.table import Floats, folded
from compartmodel.data.time.axis import read_times
from compartmodel.data.time.dates import Conventions, seconds_of
from compartmodel.data.time.detection import find_time
from compartmodel.data.vocabulary import is_level_header, is_total


def read_levels(content: bytes, name: str, stratum: str = "") -> tuple[str, ...]:
    """The distinct labels of the first column, in order, without its header or a total."""
    block = read_block(content, name)
    labels = block.labels(0)
    if len(labels) > 1 and _has_header(block, stratum):
        block, labels = block.part(slice(1, None)), labels[1:]
    if "" in labels:
        raise DataError(
            f"{name}, row {block.rows[labels.index('')]}: the first column has no level. Name it."
        )
    levels = tuple(dict.fromkeys(label for label in labels if not is_total(label)))
    if not levels:
        raise DataError(f"{name} has no levels in its first column.")
    return levels


def _has_header(block: Block, stratum: str) -> bool:
    first, *rest = block.header()
    if not first or folded(first) in (folded(stratum), folded(PurePath(block.name).stem)):
        return True
    if is_level_header(first):
        return True
    if rest:
        return rest == block.labels(0)[1:] or not any(map(is_number, rest))
    note(f"{block.name}: '{first}' is read as a level. A header should be the stratum's name.")
    return False


def read_array(content: bytes, name: str, levels: Sequence[Sequence[str]], parameter: str) -> Floats:
    """The values of a stratified parameter, shaped by the levels of its strata."""
    return block_array(read_block(content, name), levels, parameter)


def read_input(content: bytes, name: str, column: str, clock: Clock) -> tuple[Floats, Floats]:
    """Rising model times, and the column's value at each. Rows where it is missing are left out."""
    table = table_from_grid(read_grid(content, name))
    source = table.require(column, "named in the model")
    numbers = numbers_without_options(source, table)
    try:
        found = find_time(table, (), [source])
        times = read_times(found, table, Conventions(), None, np.zeros(table.size, dtype=np.int64))
    except DataError as error:
        cause = str(error).rpartition(". ")[0]
        raise DataError(
            f"{cause}. An input needs one column 'time' of numbers or YYYY-MM-DD dates."
        ) from None
    usable = timed_rows(table, times, [numbers], None)
    numbers.check(usable)
    rows = np.flatnonzero(~np.isnan(numbers.values) & ~np.isnan(times.values))
    if not len(rows):
        raise DataError(f"{name} has no values in the column '{source.name}'.")
    rows = rows[np.argsort(times.values[rows], kind="stable")]
    time = times.values[rows]
    if len(repeats := np.flatnonzero(np.diff(time) == 0)):
        pair = rows[repeats[0] : repeats[0] + 2]
        raise DataError(
            f"{name}: {table.rows_named(pair)} have the same time, {times.text(pair[0])}. Keep one."
        )
    if times.dated:
        if clock.start is None:
            first = time_text(time[0], dated=True)
            raise DataError(
                f"{name} has dates, but the model has no start date. "
                f"Add a line such as 'time {clock.unit} from {first}'."
            )
        time = (time - seconds_of(clock.start)) / (clock.days * SECONDS_PER_DAY)
    return time, numbers.values[rows]


def read_draws(path: str | os.PathLike[str]) -> dict[str, Floats]:
    """Parameter values with a row per run. A column that only numbers the runs is left out."""
    table = open_table(path)
    rows = np.logical_or.reduce([column.matching(bool) for column in table.columns])
    refuse_misaligned(table, rows)
    draws = {}
    for position, column in enumerate(table.columns):
        if folded(column.name) == "run" or (position == 0 and column.name in ("column 1", "Unnamed: 0")):
            continue
        numbers = numbers_without_options(table.require(column.name, "a parameter"), table)
        numbers.check(rows)
        if (absent := np.isnan(numbers.values) & rows).any():
            raise DataError(f"{column.place(int(absent.argmax()))}: every run needs a value. Fill it in.")
        draws[column.name] = numbers.values[rows]
    if not draws or not rows.any():
        raise DataError(
            f"{table.name} needs a header that names parameters, and a row of values for each run."
        )
    return draws
