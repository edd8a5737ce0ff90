"""Intervals so wide that the data cannot be said to determine the value: practical non-identifiability."""

from dataclasses import dataclass

import numpy as np

from compartmodel.core.arrays import Flags, Ints
from compartmodel.inference.intervals.wald import Estimates
from compartmodel.inference.problem.problem import Problem

SHARE_OF_BOUNDS = 0.75  # in coordinates
# The most that the upper limit may be, as a multiple of the lower.
WIDEST_FACTOR, WIDEST_R0_FACTOR = 100.0, 10.0


@dataclass(frozen=True)
class Widths:
    """Arrays of (series, fitted values), but for `r0` and `lost`."""

    fills: Flags  # the interval is about as wide as the bounds
    loose: Flags  # it does not, but leaves the order of magnitude open
    r0: Flags  # R0's is too wide
    open_below: Flags  # the lower limit is the bound, and not the data's
    open_above: Flags
    lost: Flags  # of the fitted values and then R0: the estimate has no interval


def widths_of(problem: Problem, series: Ints, estimates: Estimates) -> Widths:
    box, plan = problem.box[series], problem.plan
    lo, hi = estimates.lo[:, :-1], estimates.hi[:, :-1]
    (low, high), free = box.ends, box.upper > box.lower
    below, above = free & (lo <= box.lower), free & (hi >= box.upper)
    with np.errstate(invalid="ignore"):
        filled = box.coordinates(hi) - box.coordinates(lo) > SHARE_OF_BOUNDS * (high - low)
    fills = free & np.where(box.unbounded, below & above, filled)
    # A ratio says nothing of a time, whose origin is arbitrary, or of a value that may be 0. And a size
    # without an upper limit only means that the counts may be Poisson.
    magnitude = (box.scale == 0) & (box.shift == 0) & ~plan.dispersions.values
    loose = magnitude & np.where(plan.event_times, np.isinf(hi), hi / WIDEST_FACTOR > lo) & ~fills
    r0 = estimates.hi[:, -1] / WIDEST_R0_FACTOR > estimates.lo[:, -1]
    lost = np.isnan(estimates.lo + estimates.hi) & ~np.isnan(estimates.value)
    return Widths(fills, loose, r0, below, above, lost)
