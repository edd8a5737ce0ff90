"""Which columns hold the values that are asked for."""

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from compartmodel.core.diagnostics import note, warn
from compartmodel.core.errors import DataError, OptionError
from compartmodel.core.wording import listed, suggest
from compartmodel.data.numbers import holds_numbers, sample
from compartmodel.data.series.series import Wanted
from compartmodel.data.table import Column, Integers, Mask, Table, folded, match_labels
from compartmodel.data.vocabulary import POPULATION, header_meaning, is_missing, is_total


@dataclass(frozen=True)
class Stratum:
    """A column of a long table that says which level each row is about."""

    column: Column
    levels: tuple[str, ...]
    level: Integers  # per row; -1 if it is none of them


@dataclass(frozen=True)
class Measure:
    """A column of values. With strata, its rows fill one cell for each combination of levels."""

    name: str
    column: Column | None  # None for a cell that the data do not have
    strata: tuple[Stratum, ...] = ()

    @property
    def cells(self) -> list[str]:
        return cell_names(self.name, [stratum.levels for stratum in self.strata])

    def cell_of(self, rows: Integers) -> Integers:
        """-1 for a row that belongs to no cell."""
        cell = np.zeros(len(rows), dtype=np.int64)
        for stratum in self.strata:
            level = stratum.level[rows]
            cell = np.where((cell < 0) | (level < 0), -1, cell * len(stratum.levels) + level)
        return cell


def cell_names(name: str, levels: Sequence[Sequence[str]]) -> list[str]:
    return [f"{name}[{','.join(cell)}]" for cell in itertools.product(*levels)] if levels else [name]


def value_columns(table: Table, taken: Collection[Column]) -> list[Column]:
    """The columns of numbers that have no other use."""
    if table.wide:
        return [table.require("value", "--column")]
    free = [
        c
        for c in table.columns
        if c not in taken and not c.fault and header_meaning(c.name) in (None, "date")
    ]
    numeric = [column for column in free if holds_numbers(column)]
    named = [column for column in numeric if not column.name.startswith(("column ", "Unnamed: "))]
    # With no numbers anywhere, reading the one column that is left will name its bad cell.
    return named or numeric or (free if len(free) == 1 else [c for c in free if not sample(c)])


def is_population(column: Column) -> bool:
    return POPULATION.search(folded(column.name)) is not None


def all_measures(table: Table, names: Mapping[str, str], taken: Collection[Column]) -> list[Measure]:
    """For reading without a model: the named columns, or else all that hold numbers."""
    if names:
        return [Measure(name, table.require(header, "--column")) for name, header in names.items()]
    if not (columns := value_columns(table, taken)):
        raise DataError(f"{table.name} has no column of numbers. Name one with --column NAME=COL.")
    return [Measure(column.name, table.require(column.name, "--column")) for column in columns]


def long_strata(table: Table, wanted: Sequence[Wanted], names: Mapping[str, str]) -> dict[str, Stratum]:
    """The strata that the table has as columns, for observations without a column per cell."""
    strata = {}
    for observation in wanted:
        if observation.strata and not any(_cell_columns(table, observation, names)):
            for name, levels in observation.strata:
                if name not in names and table.find(name) is None:
                    example = cell_names(observation.name, [levels for _, levels in observation.strata])[0]
                    raise DataError(
                        f"{table.name} has neither columns such as '{example}' nor a column '{name}' "
                        f"of levels. Name the latter with --column {name}=COL. {table.offer(name)}"
                    )
                column = table.require(names.get(name, name), "--column")
                codes, texts = column.labels
                strata[name] = Stratum(column, levels, match_labels(texts, levels)[codes])
    return strata


def report_levels(table: Table, strata: Mapping[str, Stratum], kept: Mask | None) -> None:
    for name, stratum in strata.items():
        rows = slice(None) if kept is None else kept
        codes, texts = stratum.column.labels
        level = stratum.level[rows]
        unknown = [texts[code] for code in np.unique(codes[rows][level < 0])]
        unknown_text = listed(f"'{text}'" for text in unknown)
        if (level < 0).all():
            raise DataError(
                f"{table.name}: '{stratum.column.name}' holds {unknown_text}, but the levels of {name} are "
                f"{listed(stratum.levels)}. Make them agree."
            )
        if unknown:
            expected = all(is_total(text) or is_missing(text) for text in unknown)
            (note if expected else warn)(
                f"{table.name}: no level of {name} takes the rows of {unknown_text}."
            )
        if absent := sorted(set(range(len(stratum.levels))) - set(np.unique(level).tolist())):
            note(f"{table.name} has no rows for {name} {listed(stratum.levels[index] for index in absent)}.")


def observed_measures(
    table: Table,
    wanted: Sequence[Wanted],
    names: Mapping[str, str],
    strata: Mapping[str, Stratum],
    taken: Collection[Column],
) -> list[Measure]:
    """Measures whose cells, in order, are those that the model observes."""
    measures = []
    for observation in wanted:
        if observation.strata and any(columns := _cell_columns(table, observation, names)):
            cells = cell_names(observation.name, [levels for _, levels in observation.strata])
            measures += [Measure(cell, column) for cell, column in zip(cells, columns, strict=True)]
            if absent := [cell for cell, column in zip(cells, columns, strict=True) if column is None]:
                warn(f"{table.name} has no column for {listed(absent)}, which is taken as missing.")
        else:
            column = _observed_column(table, observation.name, names, taken, alone=len(wanted) == 1)
            measures.append(
                Measure(observation.name, column, tuple(strata[s] for s, _ in observation.strata))
            )
    return measures


def checked_names(names: Mapping[str, str], wanted: Sequence[Wanted]) -> dict[str, str]:
    """`--column` may name an observation, a cell or a stratum, or only a column if one thing is observed."""
    known = [observation.name for observation in wanted]
    if len(wanted) == len(names) == 1 and list(names) == list(names.values()):
        return {known[0]: next(iter(names))}
    cells = (cell for o in wanted for cell in cell_names(o.name, [levels for _, levels in o.strata]))
    allowed = {*known, *cells, *(name for observation in wanted for name, _ in observation.strata)}
    tidy = {name if name in allowed else name.replace(", ", ","): header for name, header in names.items()}
    for name in tidy:
        if name not in allowed:
            raise OptionError(f"--column: the model does not observe '{name}'. {suggest(name, known)}")
    return tidy


def _cell_columns(table: Table, observation: Wanted, names: Mapping[str, str]) -> list[Column | None]:
    """The column of each cell, headed cases[child] or cases_child."""
    stem = names.get(observation.name, observation.name)
    headers = {
        folded(column.name).replace(", ", ",").replace(" [", "["): column.name for column in table.columns
    }
    exact = {column.name for column in table.columns}
    columns = []
    for cell in itertools.product(*(levels for _, levels in observation.strata)):
        index = f"[{','.join(cell)}]"
        spellings = (stem + index, " ".join([stem, *cell]))
        found = (headers[folded(spelling)] for spelling in spellings if folded(spelling) in headers)
        header = names.get(observation.name + index) or (
            stem + index if stem + index in exact else next(found, None)
        )
        columns.append(None if header is None else table.require(header, "--column"))
    return columns


def _observed_column(
    table: Table, name: str, names: Mapping[str, str], taken: Collection[Column], alone: bool
) -> Column:
    if name in names:
        return table.require(names[name], "--column")
    if table.find(name) is not None:
        return table.require(name, "observed by the model")
    candidates = [column for column in value_columns(table, taken) if not is_population(column)]
    if alone and len(candidates) == 1:
        note(f"{table.name}: '{name}' is read from the only column of values, '{candidates[0].name}'.")
        return candidates[0]
    raise DataError(
        f"{table.name} has no column '{name}', which the model observes. "
        f"Name it with --column {name}=COL. {table.offer(name)}"
    )
