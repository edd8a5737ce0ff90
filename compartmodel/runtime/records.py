"""Frozen dataclasses as kernels see them: one 64-bit word for each field."""

import ctypes
import dataclasses
import functools
import operator
import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from compartmodel.core.arrays import Ints
from compartmodel.runtime.lanes import CACHE_LINE, WIDTH, Slots

_DTYPES = {"floats": np.float64, "slots": np.float64, "ints": np.int64, "flags": np.bool_}
_NO_SLOTS = np.zeros((0, WIDTH))


def slots(count: int) -> Slots:
    """Zeroed slots, aligned for vector loads."""
    if not count:
        return _NO_SLOTS
    memory = np.zeros(count * WIDTH + CACHE_LINE)
    skip = -(_address(memory) // memory.itemsize) % CACHE_LINE
    return memory[skip : skip + count * WIDTH].reshape(count, WIDTH)


def integers(values: Any) -> Ints:
    return np.ascontiguousarray(values, dtype=np.int64)


def _address(array: np.ndarray) -> int:
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))
    except TypeError:  # it is read-only; this way takes three times as long
        return int(array.ctypes.data)


@dataclasses.dataclass(frozen=True)
class _Layout:
    values: Callable[[Any], tuple[Any, ...]]
    words: struct.Struct
    arrays: tuple[tuple[int, np.dtype], ...]  # the place and type of each
    records: tuple[int, ...]


@functools.cache
def _layout(record: type) -> _Layout:
    names, kinds = zip(*((field.name, field.type) for field in dataclasses.fields(record)), strict=True)
    return _Layout(
        values=operator.attrgetter(*names),
        words=struct.Struct("".join("d" if kind is float else "q" for kind in kinds)),
        arrays=tuple(
            (place, np.dtype(_DTYPES[kind.__metadata__[0]]))
            for place, kind in enumerate(kinds)
            if not isinstance(kind, type)
        ),
        records=tuple(place for place, kind in enumerate(kinds) if dataclasses.is_dataclass(kind)),
    )


def pack(record: Any, alive: list[Any]) -> int:
    """The address of the packed record, valid while `alive` is."""
    kind: type = type(record)
    layout = _layout(kind)
    values = list(layout.values(record))
    for place, dtype in layout.arrays:
        array = values[place]
        if not array.flags.c_contiguous or array.dtype != dtype:
            raise TypeError(f"A kernel cannot read the array '{dataclasses.fields(record)[place].name}'.")
        values[place] = _address(array) if array.size else 0
    for place in layout.records:
        values[place] = pack(values[place], alive)
    words = bytearray(layout.words.pack(*values))
    alive += (record, words)
    return ctypes.addressof(ctypes.c_char.from_buffer(words))
