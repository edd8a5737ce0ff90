import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from compartmodel.output.wording import digits_for, number_text


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (1.814475, "1.814"),
        (9999.7, "10,000"),
        (1.4e9, "1,400,000,000"),
        (2.5e-10, "2.5e-10"),
        (math.nan, "–"),
    ],
)
def test_figures(value, text):
    assert number_text(value) == text


@given(st.floats(1e-12, 1e11), st.floats(1e-7, 10), st.sampled_from([-1, 1]))
def test_the_ends_of_an_interval_never_read_alike(size, width, sign):
    low, high = sorted([sign * size, sign * size * (1 + width)])
    digits = digits_for(low, high)
    assert float(number_text(low, digits).replace(",", "")) < float(
        number_text(high, digits).replace(",", "")
    )
