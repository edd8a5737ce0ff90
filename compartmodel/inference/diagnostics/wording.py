"""What the messages about fits share."""

import math
from collections.abc import Callable, Iterator

import numpy as np


def worded(word: Callable[..., str], *facts: np.ndarray) -> Iterator[str]:
    """A message from each row of the facts. Many series have the same, and those are worded once."""
    known: dict[bytes, str] = {}
    table = np.hstack([fact.reshape(len(fact), math.prod(fact.shape[1:])) for fact in facts])
    for row, key in enumerate(map(np.ndarray.tobytes, table)):
        if key not in known:
            known[key] = word(*(fact[row] for fact in facts))
        yield known[key]


def joined(names: np.ndarray) -> str:
    *first, last = map(str, names)
    return f"{', '.join(first)} and {last}" if first else last
