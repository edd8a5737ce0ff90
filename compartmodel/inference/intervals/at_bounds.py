"""Wald intervals where a value rests on a bound.

Holding it there would give it no interval, and the others too narrow ones. So each such value in turn is
moved inwards as far as the quadratic approximation of the log-likelihood allows, and the others follow it.
"""

from dataclasses import dataclass

import numpy as np

from compartmodel.core.arrays import Flags, Floats
from compartmodel.inference.optimise.maximise import Optima
from compartmodel.inference.parameters.transform import Box

STATIONS = np.sin(np.linspace(0, np.pi / 2, 17))  # along the way, as shares of it; closer where it ends


@dataclass(frozen=True)
class ActiveBounds:
    """Arrays with a row for each series."""

    released: Flags  # the values to move; at least one
    covariance: Floats  # while they are held, with the inflation
    inflation: Floats
    quantile: Floats


def released_limits(
    box: Box, optima: Optima, held: ActiveBounds, r0: Floats, r0_slopes: Floats
) -> tuple[Floats, Floats]:
    """The lower and upper limits of the fitted values and R0."""
    point, n, value = optima.point, optima.size, box.values(optima.point)
    jacobian, on_lower = box.jacobian(value), box.on_bounds(point)[0]
    # Near its lower bound a value's effect goes with the value itself, and not with its logarithm.
    linear = (box.shift > 0) | on_lower
    widths = box.ends[1] - box.ends[0]
    ways = np.where(on_lower, 1, -1) * np.where(linear, (box.upper - box.lower) / jacobian, widths)
    slopes = np.concatenate([np.broadcast_to(np.eye(n), (len(point), n, n)), r0_slopes[:, None]], axis=1)

    def moved(by: Floats) -> Floats:
        straight = np.clip(value + jacobian * by[:, :n], box.lower, box.upper)
        with np.errstate(over="ignore"):
            return np.column_stack(
                [np.where(linear, straight, box.values(point + by[:, :n])), r0 * np.exp(by[:, n])]
            )

    down, up = _reaches(optima, held, ways, slopes)
    return moved(down), moved(up)


def _reaches(optima: Optima, held: ActiveBounds, ways: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """How far down and up each quantity may move. `ways` lead to the opposite bounds."""
    released, covariance, inflation, quantile = held.released, held.covariance, held.inflation, held.quantile
    information, gradient = (
        optima.information / inflation[:, None, None],
        optima.gradient / inflation[:, None],
    )
    deviation = np.sqrt(np.abs(np.einsum("sqj,sjk,sqk->sq", slopes, covariance, slopes)))
    down, up = -quantile[:, None] * deviation, quantile[:, None] * deviation
    s, j = np.nonzero(released)
    path = -np.einsum("sjk,sk->sj", covariance[s], information[s, :, j])
    path[np.arange(len(s)), j] = 1.0
    # After a distance d the deviance is 2 slope d + curvature d^2.
    curvature = np.einsum("sj,sjk,sk->s", path, information[s], path).clip(0)
    slope, threshold = np.abs(gradient[s, j]), quantile[s] ** 2
    with np.errstate(divide="ignore"):
        furthest = np.minimum(
            threshold / (slope + np.sqrt(slope**2 + curvature * threshold)), np.abs(ways[s, j])
        )
    distance = STATIONS[:, None] * furthest
    left = threshold - distance * (2 * slope + curvature * distance)
    centre = distance[:, :, None] * np.einsum("sqj,sj->sq", slopes[s], path * np.sign(ways[s, j, None]))
    reach = np.sqrt(left.clip(0))[:, :, None] * deviation[s]
    firsts = np.flatnonzero(np.diff(s, prepend=-1))
    down = np.minimum(down, np.minimum.reduceat((centre - reach).min(axis=0), firsts))
    return down, np.maximum(up, np.maximum.reduceat((centre + reach).max(axis=0), firsts))
