"""The packed functions against numpy's."""

import ctypes
import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from compartmodel.runtime import loader
from compartmodel.runtime.lanes import WIDTH
from compartmodel.runtime.records import slots

pytestmark = pytest.mark.compiles

UNARY = ("exp", "log", "log1p", "sin", "cos", "tanh", "sqrt", "floor")
BINARY = ("power", "minimum", "maximum")
SPECIAL = [
    0.0,
    -0.0,
    1.0,
    -1.0,
    2.0,
    -3.0,
    0.5,
    5e-324,
    1e-310,
    709.7,
    710.0,
    -745.0,
    -800.0,
    np.inf,
    -np.inf,
    np.nan,
]


@functools.cache
def kernels():
    calls = dict.fromkeys(UNARY, "w[0]") | dict.fromkeys(BINARY, "w[0], w[1]")
    source = "".join(
        f"def of_{name}(w: Slots) -> None:\n    w[2] = {name}({arguments})\n"
        for name, arguments in calls.items()
    )
    return loader.model_addresses(source, tuple(f"of_{name}" for name in calls))


def packed(name, x, y=0.0):
    work = slots(3)
    work[0], work[1] = x, y
    ctypes.CFUNCTYPE(None, ctypes.c_void_p)(kernels()[f"of_{name}"])(work.ctypes.data)
    return work[2]


def numpys(name, *arguments):
    with np.errstate(all="ignore"):
        return getattr(np, name)(*map(np.array, arguments))


def lanes_of(low, high):
    return st.lists(st.floats(low, high), min_size=WIDTH, max_size=WIDTH)


@pytest.mark.parametrize(
    ("name", "low", "high", "absolute"),
    [
        ("exp", -708, 709, 0),
        ("log", 5e-324, 1e308, 0),
        ("log", 0.9, 1.1, 0),
        ("log1p", -0.999, 1e10, 1e-300),
        ("sin", -1e5, 1e5, 1e-16),
        ("cos", -1e5, 1e5, 1e-16),
        ("tanh", -30, 30, 5e-16),
    ],
)
@given(data=st.data())
def test_functions_are_right_to_rounding(name, low, high, absolute, data):
    x = data.draw(lanes_of(low, high))
    np.testing.assert_allclose(packed(name, x), numpys(name, x), rtol=1e-15, atol=absolute)


@given(lanes_of(1e-6, 1e9), lanes_of(-5, 5))
def test_powers_are_right(x, y):
    np.testing.assert_allclose(packed("power", x, y), numpys("power", x, y), rtol=5e-14)


@pytest.mark.parametrize("name", UNARY)
def test_zeros_infinities_and_nans_give_what_numpy_gives(name):
    np.testing.assert_allclose(packed(name, SPECIAL), numpys(name, SPECIAL), rtol=1e-14, atol=1e-320)


@pytest.mark.parametrize("name", BINARY)
@pytest.mark.parametrize("y", [0.0, 1.0, 2.0, -3.0, 0.5, np.nan])
def test_special_pairs_give_what_numpy_gives(name, y):
    x = np.resize([0.0, 1.0, -1.0, 2.0, -3.0, 0.5, np.inf, np.nan], WIDTH)
    np.testing.assert_allclose(packed(name, x, y), numpys(name, x, y), rtol=1e-14)
