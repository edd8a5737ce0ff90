"""Bracket refinement: locating a root or a maximum between the samples of curves that are costly to evaluate.

Each round samples every bracket on an even grid, since a run gives many output times for the price of one,
and keeps the part of the grid that holds what is sought. Unlike Brent's method this takes few runs, and it
locates a discontinuity as well as a smooth root.
"""

from collections.abc import Callable

import numpy as np

from compartmodel.core.arrays import Flags, Floats, Ints

# The curves of the brackets with these numbers, at times shaped (brackets, points).
Sampler = Callable[[Ints, Floats], Floats]
# From the brackets' numbers, times and samples: the positions in the grid of each new bracket's two ends, and
# whether it needs another round. It keeps its own estimates of what it seeks.
Narrowing = Callable[[Ints, Floats, Floats], tuple[Ints, Ints, Flags]]

ROOT_POINTS, ROOT_ROUNDS = 33, 7  # a discontinuity is located to 32^-7 = 3e-11 of its first bracket
STRAIGHT = 1e-3  # the relative change in slope between samples, below which a root is interpolated


def refine(sample: Sampler, narrow: Narrowing, low: Floats, high: Floats, points: int, rounds: int) -> None:
    active, shares = np.arange(len(low)), np.linspace(0.0, 1.0, points)
    for _ in range(rounds):
        if not active.size:
            break
        times = np.minimum(low[:, None] + (high - low)[:, None] * shares, high[:, None])
        left, right, unfinished = narrow(active, times, sample(active, times))
        low, high = (times[np.arange(len(active)), end][unfinished] for end in (left, right))
        active = active[unfinished]


def locate_roots(curve: Callable[[Floats], Floats], low: Floats, high: Floats, rising: Flags) -> Floats:
    """The first time in each bracket at which the curve crosses 0. The brackets must be in order of time."""
    roots = high.copy()

    def narrow(active: Ints, times: Floats, samples: Floats) -> tuple[Ints, Ints, Flags]:
        crossed = (samples > 0) == rising[active, None]
        crossed[:, 0], crossed[:, -1] = False, True
        each, first = np.arange(len(active)), crossed.argmax(axis=1)
        start, end = times[each, first - 1], times[each, first]
        before, after = samples[each, first - 1], samples[each, first]
        straight = np.abs(np.diff(samples, 2)).max(axis=1) < STRAIGHT * np.abs(after - before)
        with np.errstate(all="ignore"):
            secant = np.maximum(start + (end - start) * before / (before - after), start)
        roots[active] = np.where(straight, secant, end)
        return first - 1, first, ~straight

    refine(lambda _, at: curve(at.ravel()).reshape(at.shape), narrow, low, high, ROOT_POINTS, ROOT_ROUNDS)
    return roots
