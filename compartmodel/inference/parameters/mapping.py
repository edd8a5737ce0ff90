"""The parameter map: which of a model's values are held, estimated in each series, or shared by all."""

from dataclasses import dataclass

import numpy as np

from compartmodel.core.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class ParameterMap:
    """A value that is not named is held, at whatever its series has for it.

    Kernels see (series, names). The *unknowns* of several series together are one vector, with the shared
    values first and then each series' own, so that their information matrix is a block arrow.
    """

    names: tuple[str, ...]  # the fitted cells
    columns: list[int]  # where each lies in a row of the model's values
    shared: Flags

    def inserted(self, rows: Floats, fitted: Floats) -> Floats:
        """The rows of the model's values, into which the fitted ones are written."""
        rows[:, self.columns] = fitted
        return rows

    def places(self, series: int) -> Ints:
        """(series, names): where each fitted value lies among the unknowns."""
        common, own = self.shared.sum(), np.count_nonzero(~self.shared)
        in_block = common + own * np.arange(series)[:, None] + np.cumsum(~self.shared) - 1
        return np.where(self.shared, np.cumsum(self.shared) - 1, in_block)

    def expanded(self, unknowns: Floats, series: int) -> Floats:
        """(..., unknowns) to (..., series, names)."""
        return unknowns[..., self.places(series)]

    def gradient(self, by_series: Floats) -> Floats:
        """(..., series, names) to (..., unknowns): a shared value's derivatives add up over the series."""
        *outer, series, _ = by_series.shape
        own = by_series[..., ~self.shared].reshape(*outer, series * np.count_nonzero(~self.shared))
        return np.concatenate([by_series[..., self.shared].sum(axis=-2), own], axis=-1)
