"""Which columns hold the values that are asked for, and which hold the levels of their strata."""

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from compartmodel.core.arrays import Flags, Ints
from compartmodel.core.diagnostics import note, warn
from compartmodel.core.errors import DataError, OptionError
from compartmodel.core.wording import listed, suggest
from compartmodel.data.numbers import holds_numbers, sample
from compartmodel.data.series.series import ObservedColumn, cell_names
from compartmodel.data.table import Column, Table, folded, match_labels
from compartmodel.data.vocabulary import header_meaning, is_missing, is_population, is_total


@dataclass(frozen=True)
class LevelColumn:
    """A column of a long table that says which level each row is about."""

    column: Column
    levels: tuple[str, ...]
    level: Ints  # per row; -1 if it is none of them


@dataclass(frozen=True)
class ValueColumn:
    """A column of values. With strata, its rows fill one cell for each combination of levels."""

    name: str
    column: Column | None  # None for a cell that the data do not have
    strata: tuple[LevelColumn, ...] = ()

    @property
    def cells(self) -> list[str]:
        return cell_names(self.name, [stratum.levels for stratum in self.strata])

    def cell_of(self, rows: Ints) -> Ints:
        """-1 for a row that belongs to no cell."""
        cell = np.zeros(len(rows), dtype=np.int64)
        for stratum in self.strata:
            level = stratum.level[rows]
            cell = np.where((cell < 0) | (level < 0), -1, cell * len(stratum.levels) + level)
        return cell


def _candidates(table: Table, taken: Collection[Column]) -> list[Column]:
    """The columns of numbers that have no other use."""
    if table.wide:
        return [table.require("value", "--column")]
    free = [column for column in table.columns if column not in taken and not column.error]
    free = [column for column in free if header_meaning(column.name) in (None, "date")]
    numeric = [column for column in free if holds_numbers(column)]
    named = [column for column in numeric if not column.name.startswith(("column ", "Unnamed: "))]
    # With no numbers anywhere, reading the one column that is left will name its bad cell.
    return named or numeric or (free if len(free) == 1 else [c for c in free if not sample(c)])


def all_values(table: Table, names: Mapping[str, str], taken: Collection[Column]) -> list[ValueColumn]:
    """For reading without a model: the named columns, or else all that hold numbers."""
    if not (names := names or {column.name: column.name for column in _candidates(table, taken)}):
        raise DataError(f"{table.name} has no column of numbers. Name one with --column NAME=COL.")
    return [ValueColumn(name, table.require(header, "--column")) for name, header in names.items()]


def level_columns(
    table: Table, observed: Sequence[ObservedColumn], names: Mapping[str, str]
) -> dict[str, LevelColumn]:
    """The strata that the table has as columns, for observations without a column per cell."""
    strata = {}
    for observation in observed:
        if observation.strata and not any(_cell_columns(table, observation, names)):
            for name, levels in observation.strata:
                if name not in names and table.find(name) is None:
                    example = observation.cells[0]
                    raise DataError(
                        f"{table.name} has neither columns such as '{example}' nor a column '{name}' "
                        f"of levels. Name the latter with --column {name}=COL. {table.suggest_column(name)}"
                    )
                column = table.require(names.get(name, name), "--column")
                codes, texts = column.labels
                strata[name] = LevelColumn(column, levels, match_labels(texts, levels)[codes])
    return strata


def report_levels(table: Table, strata: Mapping[str, LevelColumn], kept: Flags) -> None:
    for name, stratum in strata.items():
        codes, texts = stratum.column.labels
        level = stratum.level[kept]
        unknown = [texts[code] for code in np.unique(codes[kept & (stratum.level < 0)])]
        unknown_text = listed(f"'{text}'" for text in unknown)
        if (level < 0).all():
            raise DataError(
                f"{table.name}: '{stratum.column.name}' holds {unknown_text}, but the levels of {name} are "
                f"{listed(stratum.levels)}. Make them agree."
            )
        if unknown:
            say = note if all(is_total(text) or is_missing(text) for text in unknown) else warn
            say(f"{table.name}: no level of {name} takes the rows of {unknown_text}.")
        if len(absent := np.setdiff1d(np.arange(len(stratum.levels)), level)):
            note(f"{table.name} has no rows for {name} {listed(stratum.levels[index] for index in absent)}.")


def observed_values(
    table: Table,
    observed: Sequence[ObservedColumn],
    names: Mapping[str, str],
    strata: Mapping[str, LevelColumn],
    taken: Collection[Column],
) -> list[ValueColumn]:
    """Value columns whose cells, in order, are those that the model observes."""
    values = []
    for observation in observed:
        if observation.strata and any(columns := _cell_columns(table, observation, names)):
            cells = observation.cells
            values += [ValueColumn(cell, column) for cell, column in zip(cells, columns, strict=True)]
            if absent := [cell for cell, column in zip(cells, columns, strict=True) if column is None]:
                warn(f"{table.name} has no column for {listed(absent)}, which is taken as missing.")
        else:
            column = _observed_column(table, observation.name, names, taken, alone=len(observed) == 1)
            levels = tuple(strata[name] for name, _ in observation.strata)
            values.append(ValueColumn(observation.name, column, levels))
    return values


def checked_names(names: Mapping[str, str], observed: Sequence[ObservedColumn]) -> dict[str, str]:
    """`--column` may name an observation, a cell or a stratum, or only a column if one thing is observed."""
    known = [observation.name for observation in observed]
    if len(observed) == len(names) == 1 and list(names) == list(names.values()):
        return {known[0]: next(iter(names))}
    cells = (cell for observation in observed for cell in observation.cells)
    allowed = {*known, *cells, *(name for observation in observed for name, _ in observation.strata)}
    tidy = {name if name in allowed else name.replace(", ", ","): header for name, header in names.items()}
    for name in tidy:
        if name not in allowed:
            raise OptionError(f"--column: the model does not observe '{name}'. {suggest(name, known)}")
    return tidy


def _cell_columns(table: Table, observation: ObservedColumn, names: Mapping[str, str]) -> list[Column | None]:
    """The column of each cell, headed cases[child] or cases_child."""
    stem = names.get(observation.name, observation.name)
    exact = {column.name: column.name for column in table.columns}
    loose = {folded(header).replace(", ", ",").replace(" [", "["): header for header in exact}
    columns = []
    for cell in itertools.product(*(levels for _, levels in observation.strata)):
        index = f"[{','.join(cell)}]"
        header = names.get(observation.name + index) or exact.get(stem + index)
        header = header or loose.get(folded(stem + index)) or loose.get(folded(" ".join([stem, *cell])))
        columns.append(None if header is None else table.require(header, "--column"))
    return columns


def _observed_column(
    table: Table, name: str, names: Mapping[str, str], taken: Collection[Column], alone: bool
) -> Column:
    if name in names:
        return table.require(names[name], "--column")
    if table.find(name) is not None:
        return table.require(name, "observed by the model")
    candidates = [column for column in _candidates(table, taken) if not is_population(column.name)]
    if alone and len(candidates) == 1:
        note(f"{table.name}: '{name}' is read from the only column of values, '{candidates[0].name}'.")
        return candidates[0]
    raise DataError(
        f"{table.name} has no column '{name}', which the model observes. "
        f"Name it with --column {name}=COL. {table.suggest_column(name)}"
    )
