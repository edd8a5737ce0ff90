"""The observation families: each one's log density, its gradient and its information."""

import math

from compartmodel.runtime.elementary import plain_log, plain_log1p
from compartmodel.runtime.lanes import Lanes, Mask, Slots, inline, local, log, log1p, polynomial, splat, where

LEAST_SQUARES, NORMAL, LOGNORMAL, POISSON, NEGBINOMIAL, BINOMIAL = range(6)

# What a family says of one value y, given its arguments a and b:
#   the log density;
#   its derivatives by a and by b;
#   the information about a, about a and b together, and about b;
#   the squared residual in units of the variance;
#   and where y cannot occur at all.
# Unless `complete` is set, a family may leave out its density's constants and the squared residual.
Terms = tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes, Lanes, Mask]

# The second argument seldom changes from row to row. So it comes in the first of some slots, and a function
# of the family's fills the others with what follows from it alone.
INVERSE, LOGARITHM, PER_SHIFTED, PRODUCT, SERIES, DIGAMMA, TRIGAMMA, SIZE_INFORMATION = range(1, 9)
KNOWN_SLOTS = 9

HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)
# A smaller mean is taken as this, so that an impossible value costs a great deal, but not infinitely much.
SMALLEST_MEAN = 1e-300
IMPOSSIBLE = math.log(SMALLEST_MEAN)

OBSERVED_SHARE = 0.75

# Stirling's series for log gamma and its two derivatives, in 1 / x^2, good to 1e-12 from x = SHIFT on.
SHIFT = 8
LOG_GAMMA_TERMS = (1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
DIGAMMA_TERMS = (-1 / 132, 1 / 240, -1 / 252, 1 / 120, -1 / 12)
TRIGAMMA_TERMS = (5 / 66, -1 / 30, 1 / 42, -1 / 30, 1 / 6)
# With u = z (z + 7), the product z (z + 1) ... (z + 7) is u (u + 6) (u + 10) (u + 12).
PRODUCT_TERMS, PRODUCT_SLOPE, PRODUCT_BEND = (
    (1.0, 28.0, 252.0, 720.0),
    (4.0, 84.0, 504.0, 720.0),
    (12.0, 168.0, 504.0),
)


@inline
def _gamma_parts(z: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """1 / (z (z + 1) ... (z + SHIFT - 1)), and all but the leading terms of log gamma and its two slopes."""
    u, by_z = z * (z + (SHIFT - 1)), 2.0 * z + (SHIFT - 1)
    product, by_u = u * polynomial(PRODUCT_TERMS, u), polynomial(PRODUCT_SLOPE, u)
    first, second = by_u * by_z, polynomial(PRODUCT_BEND, u) * by_z * by_z + 2.0 * by_u
    both = 1.0 / (product * (z + SHIFT))
    r, inverse = both * product, both * (z + SHIFT)
    square, ratio = r * r, first * inverse
    digamma = square * polynomial(DIGAMMA_TERMS, square) - 0.5 * r - ratio
    trigamma = r + square * (0.5 + r * polynomial(TRIGAMMA_TERMS, square)) + ratio * ratio - second * inverse
    return inverse, r * polynomial(LOG_GAMMA_TERMS, square), digamma, trigamma


@inline
def as_given(b: Slots) -> None:
    """For a family that works out nothing beforehand."""


def know_sd(sd: Slots) -> None:
    sd[INVERSE], sd[LOGARITHM] = 1.0 / sd[0], log(sd[0])


def know_size(k: Slots) -> None:
    size, x = k[0], k[0] + SHIFT
    k[INVERSE], k[LOGARITHM], k[PER_SHIFTED] = 1.0 / where(size > 0.0, size, math.nan), log(x), 1.0 / x
    per_product, k[SERIES], k[DIGAMMA], k[TRIGAMMA] = _gamma_parts(size)
    k[PRODUCT] = 1.0 / per_product
    k[SIZE_INFORMATION] = k[INVERSE] * k[INVERSE] * (3.0 * size + 2.0) / (6.0 * size + 2.0)


@inline
def _rising(k: Slots, y: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """log gamma(k + y) - log gamma(k), and its two derivatives by k, without cancellation for large k."""
    per_product, series, digamma, trigamma = _gamma_parts(k[0] + y)
    growth = plain_log1p(y * k[PER_SHIFTED])
    value = (k[0] + y + (SHIFT - 0.5)) * growth + y * (k[LOGARITHM] - 1.0) + (series - k[SERIES])
    value += plain_log(k[PRODUCT] * per_product)
    return value, growth + (digamma - k[DIGAMMA]), trigamma - k[TRIGAMMA]


def log_factorial(y: Lanes) -> Lanes:
    per_product, series, _, _ = _gamma_parts(y + 1.0)
    x = y + (1.0 + SHIFT)
    return (x - 0.5) * plain_log(x) - x + HALF_LOG_TWO_PI + series + plain_log(per_product)


@inline
def least_squares(y: Lanes, mean: Lanes, unused: Slots, complete: bool) -> Terms:
    """In place of the log density, the squared residual: the variance is estimated from their sum."""
    residual, zero = y - mean, splat(0.0)
    return residual * residual, residual, zero, splat(1.0), zero, zero, zero, y < y


@inline
def normal(y: Lanes, mean: Lanes, sd: Slots, complete: bool) -> Terms:
    inverse = sd[INVERSE]
    z, weight = (y - mean) * inverse, inverse * inverse
    density = -0.5 * z * z - sd[LOGARITHM] - HALF_LOG_TWO_PI
    return density, z * inverse, (z * z - 1.0) * inverse, weight, splat(0.0), 2.0 * weight, z * z, y < y


@inline
def lognormal(y: Lanes, median: Lanes, sd: Slots, complete: bool) -> Terms:
    empty, log_y = median <= SMALLEST_MEAN, log(y)
    # Below this the information, which holds 1 / median^2, would overflow.
    inverse = where(median > 1e-150, 1.0 / median, 0.0)
    density, by_log, by_sd, weight, both, extra, surprise, _ = normal(
        log_y, where(empty, IMPOSSIBLE, log(median)), sd, complete
    )
    return density - log_y, by_log * inverse, by_sd, weight * inverse * inverse, both, extra, surprise, empty


@inline
def _at_no_mean(y: Lanes, mean: Lanes) -> tuple[Lanes, Lanes]:
    """A slope and a weight where the true ones are infinite: they point away from 0 if y does."""
    return where(mean < 0.0, 0.0, where(y > 0.0, y, -1.0)), where((mean < 0.0) | (y == 0.0), 0.0, 1.0)


@inline
def poisson(y: Lanes, mean: Lanes, unused: Slots, complete: bool) -> Terms:
    """Measured from the best possible mean, y, unless `complete`, so that large counts lose no digits."""
    empty, zero = mean <= SMALLEST_MEAN, splat(0.0)
    inverse = 1.0 / where(empty, 1.0, mean)
    ratio = y * inverse
    density = where(empty, y * IMPOSSIBLE, y - mean - y * plain_log(ratio))
    surprise = zero
    if complete:
        density += where(y > 0.0, y * plain_log(y) - y - log_factorial(y), 0.0)
        surprise = (y - mean) * (y - mean) / (mean + 1.0)  # the 1 keeps a stray case from counting as noise
    slope, weight = _at_no_mean(y, mean)
    slope, weight = where(empty, slope, ratio - 1.0), where(empty, weight, inverse)
    return density, slope, zero, weight, zero, zero, surprise, empty & (y > 0.0)


@inline
def negbinomial(y: Lanes, mean: Lanes, known: Slots, complete: bool) -> Terms:
    """The size's information has no closed form. The search uses its limit for large means, which is
    always positive; with `complete`, for standard errors, it is the observed curvature.

    For the mean, the search leans towards the observed curvature in log(mean). On noisy counts that takes
    fewer steps than the expected one, and ends less often on a poor optimum.
    """
    empty = mean <= SMALLEST_MEAN
    mu = where(empty, SMALLEST_MEAN, mean)
    size, per_size, per_sum = known[0], known[INVERSE], 1.0 / (known[0] + mu)
    value, digamma, trigamma = _rising(known, y)
    spread, share = plain_log1p(mu * per_size), mu * per_sum
    density = value - size * spread + y * where(empty, IMPOSSIBLE, log(share))
    weight = size * per_sum / mu
    by_size = digamma - spread + (mu - y) * per_sum
    surprise, stretch = splat(0.0), splat(1.0)
    if complete:
        density -= where(y > 0.0, log_factorial(y), 0.0)
        extra = (mu - y) * per_sum * per_sum - share * per_size - trigamma
        surprise = (y - mu) * (y - mu) / (mu + mu * mu * per_size + 1.0)
    else:
        extra = share * share * known[SIZE_INFORMATION]
        stretch = (size + mu + OBSERVED_SHARE * (y - mu)) * per_sum
    slope, no_weight = _at_no_mean(y, mean)
    slope, weight = where(empty, slope, weight * (y - mu)), where(empty, no_weight, weight * stretch)
    return density, slope, by_size, weight, splat(0.0), extra, surprise, empty & (y > 0.0)


@inline
def binomial(y: Lanes, n: Lanes, chance: Slots, complete: bool) -> Terms:
    """The information about n, where that is fitted too, is that of the mean n p."""
    p, known = chance[0], local(KNOWN_SLOTS)
    none, every, short = p <= SMALLEST_MEAN, p >= 1.0, n < y
    misses = where(short, 0.0, n - y)
    log_p, log_q = where(none, IMPOSSIBLE, log(p)), where(every, IMPOSSIBLE, log1p(-p))
    known[0] = misses + 1.0
    know_size(known)
    value, digamma, _ = _rising(known, y)
    density = value - log_factorial(y) + y * log_p + misses * log_q + where(short, (y - n) * IMPOSSIBLE, 0.0)
    per_variance = where(none | every, 0.0, 1.0 / (p * (1.0 - p)))
    by_n = where(short, -IMPOSSIBLE, digamma + log_q)
    residual = y - (y + misses) * p
    surprise = residual * residual / (n * p * (1.0 - p) + 1.0)
    impossible = short | (none & (y > 0.0)) | (every & (misses > 0.0)) | (p > 1.0)
    both = p * per_variance
    about_n = where(n > 0.0, p * both / n, 0.0)
    return density, by_n, residual * per_variance, about_n, both, n * per_variance, surprise, impossible
