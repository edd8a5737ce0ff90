"""Array operations on many runs at once, whose first axis is the run."""

from collections.abc import Callable, Iterator
from typing import Self

import numpy as np

from compartmodel.core.arrays import Flags, Floats, Ints

BATCH_NUMBERS = 2**21  # about how many numbers an intermediate array of a batch may hold


class PerRun:
    """A record whose fields are all arrays with a row for each run."""

    def of(self, rows: Ints | Flags | slice) -> Self:
        return type(self)(**{name: array[rows] for name, array in vars(self).items()})

    def __setitem__(self, rows: Ints | slice, part: "PerRun") -> None:
        for name, array in vars(part).items():
            getattr(self, name)[rows] = array


def batches(count: int, numbers_each: int) -> list[slice]:
    size = max(1, BATCH_NUMBERS // max(1, numbers_each))
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def batches_by_count(counts: Ints, numbers_each: Callable[[int], int]) -> Iterator[tuple[int, Ints]]:
    """Batches of the runs that need the same count of samples, each with that count."""
    for count in np.unique(counts).tolist():
        alike = np.flatnonzero(counts == count)
        yield from ((count, alike[part]) for part in batches(len(alike), numbers_each(count)))


def power_of_two(least: Floats) -> Floats:
    """The next one up. Rounding counts and times to these lets runs fall into a few groups."""
    return np.asarray(np.exp2(np.ceil(np.log2(least))))


def gathered(amounts: Floats, ends: Ints, places: Ints) -> Floats:
    """For each of the (rising) places, the sum along axis 1 of the amounts that end there."""
    total = np.zeros((len(amounts), len(places), *amounts.shape[2:]))
    chosen = np.flatnonzero(np.isin(ends, places))
    if chosen.size:
        chosen = chosen[np.argsort(ends[chosen], kind="stable")]
        distinct, starts = np.unique(ends[chosen], return_index=True)
        total[:, np.searchsorted(places, distinct)] = np.add.reduceat(amounts[:, chosen], starts, axis=1)
    return total


def finite(numbers: Floats) -> Floats:
    """With 0 in place of NaN and the infinities, since LAPACK refuses a whole batch for one of them."""
    return np.nan_to_num(numbers, posinf=0.0, neginf=0.0)


def solved_each(matrices: Floats, right: Floats) -> Floats:
    """Like numpy.linalg.solve, but a singular matrix gives NaN for its own run only."""
    try:
        return np.asarray(np.linalg.solve(matrices, right), dtype=float)
    except np.linalg.LinAlgError:
        singular = (np.linalg.slogdet(matrices)[0] == 0)[:, None, None]
        result = np.linalg.solve(np.where(singular, np.eye(matrices.shape[1]), matrices), right)
        return np.where(singular, np.nan, result)
