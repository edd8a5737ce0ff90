"""Each lane's next step: Fisher scoring within a trust region and a box.

The damping that keeps a step within the radius is found as by More and Sorensen (SIAM J. Sci. Stat.
Comput. 4, 553-572, 1983). A variable that would leave the box is stopped short of its bound or put
exactly on it, and the others are solved for again.
"""

import math
from dataclasses import dataclass

from compartmodel.runtime.lanes import Lanes, Slots, absolute, anywhere, inline, maximum, splat, sqrt, where

# Keeps the equations solvable when some combination of parameters has no effect.
RIDGE = 1e-12
RADIUS_SLACK = 1.1
MOST_DAMPING_UPDATES = 12
# A step goes only this share of the way to a bound that is not near, since an early leap there often sticks.
APPROACH, NEAR_BOUND = 0.6, 0.2


@dataclass(frozen=True)
class Region:
    size: int
    point: Slots
    lower: Slots
    upper: Slots
    gradient: Slots
    information: Slots  # the lower triangle
    factor: Slots  # Cholesky's, with the diagonal inverted
    step: Slots  # the result
    free: Slots  # 1 for a variable that is solved for, and 0 for one whose step is settled
    solution: Slots
    spare: Slots


def hessian_product(region: Region, j: int) -> Lanes:
    """An entry of the Hessian-vector product: how far the step lowers that entry of the gradient."""
    total = splat(0.0)
    for k in range(region.size):
        total += region.information[max(j, k) * region.size + min(j, k)] * region.step[k]
    return total


def propose(region: Region, radius: Lanes) -> tuple[Lanes, Lanes]:
    """Set the step. Returns the gain in log-likelihood that it predicts, and its length."""
    n, step, free = region.size, region.step, region.free
    for j in range(n):
        x, slope = region.point[j], region.gradient[j]
        held = ((x <= region.lower[j]) & (slope <= 0.0)) | ((x >= region.upper[j]) & (slope >= 0.0))
        free[j], step[j] = where(held, 0.0, 1.0), splat(0.0)
    for _ in range(n + 1):
        _solve_within(region, radius)
        earliest, first = splat(1.0), splat(-1.0)
        for j in range(n):
            share = _room(region, j) / region.solution[j]
            blocks = (free[j] > 0.0) & (region.solution[j] != 0.0) & (share < earliest)
            earliest, first = where(blocks, share, earliest), where(blocks, j, first)
        if not anywhere(first >= 0.0):
            break
        for j in range(n):
            step[j] = where(first == j, _room(region, j), step[j])
            free[j] = where(first == j, 0.0, free[j])
    gain, length = splat(0.0), splat(0.0)
    for j in range(n):
        step[j] = where(free[j] > 0.0, region.solution[j], step[j])
    for j in range(n):
        gain += step[j] * (region.gradient[j] - 0.5 * hessian_product(region, j))
        length += step[j] * step[j]
    return gain, sqrt(length)


@inline
def _room(region: Region, j: int) -> Lanes:
    room = where(region.solution[j] > 0.0, region.upper[j], region.lower[j]) - region.point[j]
    return where(absolute(room) > NEAR_BOUND, APPROACH * room, room)


def _solve_within(region: Region, radius: Lanes) -> None:
    n, x = region.size, region.solution
    damping, length = splat(0.0), splat(math.inf)
    for _ in range(MOST_DAMPING_UPDATES):
        _factorise(region, damping)
        for j in range(n):
            x[j] = where(region.free[j] > 0.0, region.gradient[j] - hessian_product(region, j), 0.0)
        _forward(region, x)
        square = _backward(region, x)
        length = sqrt(square)
        beyond = length > RADIUS_SLACK * radius
        if not anywhere(beyond):
            return
        for j in range(n):
            region.spare[j] = x[j]
        damping += where(beyond, square / _forward(region, region.spare) * (length - radius) / radius, 0.0)
    for j in range(n):
        x[j] *= where(length > RADIUS_SLACK * radius, radius / length, 1.0)


def _factorise(region: Region, damping: Lanes) -> None:
    n, factor = region.size, region.factor
    for j in range(n):
        for k in range(j + 1):
            entry = where(region.free[j] * region.free[k] > 0.0, region.information[j * n + k], 0.0)
            rest = entry
            for i in range(k):
                rest -= factor[j * n + i] * factor[k * n + i]
            if k < j:
                factor[j * n + k] = rest * factor[k * n + k]
            else:
                ridge = RIDGE * (1.0 + absolute(entry))
                factor[j * n + j] = 1.0 / sqrt(maximum(absolute(rest) + damping, ridge))


def _forward(region: Region, x: Slots) -> Lanes:
    """Solve L x = x in place, and return the squared length."""
    n, square = region.size, splat(0.0)
    for j in range(n):
        rest = x[j]
        for k in range(j):
            rest -= region.factor[j * n + k] * x[k]
        x[j] = rest * region.factor[j * n + j]
        square += x[j] * x[j]
    return square


def _backward(region: Region, x: Slots) -> Lanes:
    """Solve L' x = x in place, and return the squared length."""
    n, square = region.size, splat(0.0)
    for j in range(n - 1, -1, -1):
        rest = x[j]
        for k in range(j + 1, n):
            rest -= region.factor[k * n + j] * x[k]
        x[j] = rest * region.factor[j * n + j]
        square += x[j] * x[j]
    return square
