"""Large arrays that are quick to fill.

The first write to each page of new memory stops for the system, which can cost more than the work that fills
it. NumPy asks Linux for huge pages from 4 MiB up, but gets them only between aligned addresses. So a large
array is cut from a larger one, at such an address. What is left over is never touched.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

HUGE_PAGE = 2**21
LEAST_BYTES = HUGE_PAGE // 2


def fresh(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Like `np.empty`."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < LEAST_BYTES:
        return np.empty(shape, dtype)
    memory = np.empty((math.ceil(size / HUGE_PAGE) + 1) * HUGE_PAGE, dtype=np.uint8)
    skip = -memory.ctypes.data % HUGE_PAGE
    return memory[skip : skip + size].view(dtype).reshape(shape)


def as_floats(array: NDArray[Any]) -> NDArray[np.float64]:
    """The array itself if it holds them already."""
    if array.dtype == np.float64:
        return array
    floats = fresh(array.shape)
    floats[...] = array
    return floats
