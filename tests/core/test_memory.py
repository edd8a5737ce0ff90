import numpy as np
import pytest

from compartmodel.core.memory import HUGE_PAGE, as_floats, fresh


@pytest.mark.parametrize("shape", [(0, 4), (3, 5), (2**17,), (1001, 120, 4)])
@pytest.mark.parametrize("dtype", [np.float64, np.int64])
def test_a_fresh_array_is_an_ordinary_one(shape, dtype):
    array = fresh(shape, dtype)
    array[...] = 1
    assert (array.shape, array.dtype, array.flags.c_contiguous) == (shape, dtype, True)
    assert array.sum() == np.prod(shape)


def test_a_large_array_begins_on_a_huge_page():
    assert fresh((10**6,)).ctypes.data % HUGE_PAGE == 0


@pytest.mark.parametrize("dtype", ["i8", "u1", "f4", ">f8", "?"])
def test_any_numbers_become_floats(dtype):
    numbers = (np.arange(300_000) % 7).astype(dtype)[::2]
    assert as_floats(numbers).dtype == np.float64
    np.testing.assert_array_equal(as_floats(numbers), numbers)
