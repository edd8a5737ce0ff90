"""The types of arrays. In a kernel's signature each of these is a pointer, which the annotation names."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

Floats = Annotated[NDArray[np.float64], "floats"]
Ints = Annotated[NDArray[np.int64], "ints"]
Flags = Annotated[NDArray[np.bool_], "flags"]  # bytes that are 0 or 1
