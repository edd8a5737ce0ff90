"""Elementary functions as packed arithmetic; the C library's would take the lanes one by one.

Each reduces its argument to a short range and sums a Taylor series there, to a few units in the last place.
"""

import math

from compartmodel.runtime import lanes
from compartmodel.runtime.lanes import Lanes, absolute, floor, inline, polynomial, rint, where

# Cody and Waite's reduction: a constant in parts whose products with whole numbers are exact.
LN2_HIGH, LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
HALF_PI_HIGH, HALF_PI_MIDDLE, HALF_PI_LOW = 1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21
LOG2_E = 1 / math.log(2)
EXP_UNDERFLOWS, EXP_OVERFLOWS = -746.0, 710.0
SMALLEST_NORMAL = 2.0**-1022
SUBNORMAL_BITS = 54
SUBNORMAL_LIFT = 2.0**SUBNORMAL_BITS
TANH_SERIES_BELOW = 0.02

# Highest power first.
EXP_TERMS = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
ATANH_TERMS = tuple(2 / (2 * k + 1) for k in range(9, -1, -1))
SIN_TERMS = tuple((-1.0) ** k / math.factorial(2 * k + 1) for k in range(8, -1, -1))
COS_TERMS = tuple((-1.0) ** k / math.factorial(2 * k) for k in range(8, -1, -1))


@inline
def minimum(a: Lanes, b: Lanes) -> Lanes:
    return where((a < b) | (a != a), a, b)


@inline
def maximum(a: Lanes, b: Lanes) -> Lanes:
    return where((a > b) | (a != a), a, b)


@inline
def exp(x: Lanes) -> Lanes:
    x = where(x < EXP_UNDERFLOWS, EXP_UNDERFLOWS, where(x > EXP_OVERFLOWS, EXP_OVERFLOWS, x))
    k = rint(x * LOG2_E)
    r = x - k * LN2_HIGH - k * LN2_LOW
    half = floor(0.5 * k)  # 2 ** k alone may be out of range when the result is not
    return polynomial(EXP_TERMS, r) * lanes.power_of_two(half) * lanes.power_of_two(k - half)


@inline
def _logarithm(e: Lanes, f: Lanes) -> Lanes:
    """Of 2 ** e * (1 + f)."""
    s = f / (f + 2.0)  # log(1 + f) = 2 atanh s
    return e * LN2_HIGH + (s * polynomial(ATANH_TERMS, s * s) + e * LN2_LOW)


@inline
def _or_special(x: Lanes, logarithm: Lanes) -> Lanes:
    return where(x > 0.0, where(x < math.inf, logarithm, x), where(x == 0.0, -math.inf, math.nan))


@inline
def plain_log(x: Lanes) -> Lanes:
    """For positive normal numbers. Infinity and NaN give NaN, and any other number gives some number."""
    return _logarithm(lanes.binary_exponent(x), lanes.binary_mantissa(x) - 1.0) + 0.0 * x


@inline
def plain_log1p(x: Lanes) -> Lanes:
    """The same for log(1 + x)."""
    e = lanes.binary_exponent(1.0 + x)
    return _logarithm(e, where(e == 0.0, x, lanes.binary_mantissa(1.0 + x) - 1.0)) + 0.0 * x


@inline
def log(x: Lanes) -> Lanes:
    tiny = x < SMALLEST_NORMAL
    normal = where(tiny, x * SUBNORMAL_LIFT, x)
    e = lanes.binary_exponent(normal) - where(tiny, SUBNORMAL_BITS, 0.0)
    return _or_special(x, _logarithm(e, lanes.binary_mantissa(normal) - 1.0))


@inline
def log1p(x: Lanes) -> Lanes:
    return _or_special(1.0 + x, plain_log1p(x))


@inline
def power(x: Lanes, y: Lanes) -> Lanes:
    size = where((y == 0.0) | (x == 1.0), 1.0, exp(y * log(absolute(x))))
    sign = where(y == floor(y), where(0.5 * y == floor(0.5 * y), 1.0, -1.0), math.nan)
    return where(x < 0.0, sign * size, size)


@inline
def _sine(x: Lanes, quarter_turns: float) -> Lanes:
    k = rint(x * (2 / math.pi))
    r = x - k * HALF_PI_HIGH - k * HALF_PI_MIDDLE - k * HALF_PI_LOW
    sine, cosine = r * polynomial(SIN_TERMS, r * r), polynomial(COS_TERMS, r * r)
    quadrant = k + quarter_turns - 4.0 * floor(0.25 * (k + quarter_turns))
    value = where((quadrant == 0.0) | (quadrant == 2.0), sine, cosine)
    return where(quadrant < 2.0, value, -value)


@inline
def sin(x: Lanes) -> Lanes:
    return _sine(x, 0.0)


@inline
def cos(x: Lanes) -> Lanes:
    return _sine(x, 1.0)


@inline
def tanh(x: Lanes) -> Lanes:
    square = x * x
    near_zero = x * (1.0 + square * (-1 / 3 + square * (2 / 15 - square * (17 / 315))))
    size = 1.0 - 2.0 / (exp(2.0 * absolute(x)) + 1.0)
    return where(absolute(x) < TANH_SERIES_BELOW, near_zero, where(x < 0.0, -size, size))


# What compiled code uses in place of numpy's function.
IN_PLACE_OF = {
    getattr(lanes, function.__name__): function
    for function in (minimum, maximum, exp, log, log1p, power, sin, cos, tanh)
}
