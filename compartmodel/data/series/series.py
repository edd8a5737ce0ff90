"""Series on a model's time axis, as flat arrays."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from compartmodel.core.arrays import Floats, Ints


@dataclass(frozen=True)
class ObservedColumn:
    """A column that a model observes; a stratified one stands for a column per cell, in row-major order."""

    name: str
    strata: tuple[tuple[str, tuple[str, ...]], ...] = ()  # each stratum's name and levels

    @property
    def cells(self) -> list[str]:
        return cell_names(self.name, [levels for _, levels in self.strata])


def cell_names(name: str, levels: Sequence[Sequence[str]]) -> list[str]:
    return [f"{name}[{','.join(cell)}]" for cell in itertools.product(*levels)] if levels else [name]


@dataclass(frozen=True)
class SeriesSet:
    """Series `i` has the rows `offsets[i]:offsets[i + 1]`, with strictly rising times. It may have none."""

    keys: pd.DataFrame  # a row per series: the `by` columns, then `window` if windows were asked for
    offsets: Ints
    time: Floats  # (rows,) model time; negative before the model's start
    values: Floats  # (observed cells, rows); NaN where missing
    since: Floats  # (observed cells, rows): when the value's reporting interval began
    sources: tuple[str, ...]  # the data column behind each observed cell
    params: dict[str, Floats]  # a value per series; NaN where the data give none
    origin: NDArray[np.datetime64] | None  # per series, the date of t = 0 when the data have dates

    def __len__(self) -> int:
        return len(self.offsets) - 1
