"""Series on a model's time axis, as flat arrays."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray


@dataclass(frozen=True)
class Wanted:
    """A column that a model observes; a stratified one stands for a column per cell, in row-major order."""

    name: str
    strata: tuple[tuple[str, tuple[str, ...]], ...] = ()  # each stratum's name and levels


@dataclass(frozen=True)
class SeriesSet:
    """Series `i` has the rows `offsets[i]:offsets[i + 1]`, with strictly rising times. It may have none."""

    keys: pd.DataFrame  # a row per series: the `by` columns, then `window` if windows were asked for
    offsets: NDArray[np.int64]
    time: NDArray[np.float64]  # (rows,) model time; negative before the model's start
    values: NDArray[np.float64]  # (observed cells, rows); NaN where missing
    since: NDArray[np.float64]  # (observed cells, rows): when the value's reporting interval began
    sources: tuple[str, ...]  # the data column behind each observed cell
    params: dict[str, NDArray[np.float64]]  # a value per series; NaN where the data give none
    origin: NDArray[np.datetime64] | None  # per series, the moment of t = 0 when the data have dates

    def __len__(self) -> int:
        return len(self.offsets) - 1
