"""Keeps R0's interval to the values that R0 takes within the bounds of the fitted values.

R0 is known only as a function, which need be neither monotone nor defined everywhere. A limit stands as
soon as some point within the bounds passes it. Otherwise it becomes the most extreme value that projected
gradient ascent finds, from the estimates and from the best of a sample of the whole box.
"""

from dataclasses import dataclass, replace

import numpy as np

from compartmodel.core.arrays import Flags, Floats, Ints
from compartmodel.inference.intervals.wald import Estimates, log_slopes
from compartmodel.inference.problem.problem import Problem

OVERSHOOT = 2.0  # the first try goes this many times as far as R0's tangent says is needed
STEPS = 4.0 ** np.arange(2, -8, -1)  # of the line search, in coordinates
LEAST_GAIN = 1e-9  # relative
MOST_ASCENTS = 40
SAMPLE_SIZE = 12


def within_reach(problem: Problem, series: Ints, estimates: Estimates, slopes: Floats) -> Estimates:
    """`slopes` are those of log R0 at the estimates."""
    if not slopes.size:
        return estimates
    r0, limits = estimates.value[:, -1], np.stack([estimates.lo[:, -1], estimates.hi[:, -1]])
    upper, places = np.nonzero(_unproven(problem, series, estimates, limits, slopes))
    if not len(places):
        return estimates
    side, start = 2.0 * upper - 1, problem.box[series[places]].coordinates(estimates.value[places, :-1])
    goal = side * limits[upper, places]
    search = _Search(problem, series[places], side, goal, start, side * r0[places])
    search.ascend(np.arange(len(places)))
    search.ascend(search.try_sample(np.flatnonzero(search.best < goal)))
    limits[upper, places] = side * np.minimum(search.best, search.goal)
    lo, hi = estimates.lo.copy(), estimates.hi.copy()
    lo[:, -1], hi[:, -1] = limits
    return replace(estimates, lo=lo, hi=hi)


def _unproven(problem: Problem, series: Ints, estimates: Estimates, limits: Floats, slopes: Floats) -> Flags:
    """The limits that R0 does not pass at a first try along its gradient. Most fits need no more."""
    box, value, r0 = problem.box[series], estimates.value[:, :-1], estimates.value[:, -1]
    with np.errstate(all="ignore"):
        lengths = OVERSHOOT * np.log(limits / r0) / np.einsum("sj,sj->s", slopes, slopes)
        tries = np.clip(value + lengths[:, :, None] * (slopes * box.jacobian(value)), box.lower, box.upper)
    tries = np.where(np.isnan(tries), value, tries).reshape(-1, value.shape[1])
    low, high = problem.r0_at(np.tile(series, 2), tries).reshape(2, -1)
    return np.stack([(limits[0] < r0) & ~(low <= limits[0]), (limits[1] > r0) & ~(high >= limits[1])])


@dataclass(frozen=True)
class _Search:
    """A row for each limit. R0 is multiplied by `side`, so that each search is for a maximum."""

    problem: Problem
    series: Ints
    side: Floats
    goal: Floats
    point: Floats
    best: Floats

    def try_points(self, rows: Ints, points: Floats) -> Ints:
        """Keep the best of (rows, tries, fitted values). Returns the rows that gained but are still short."""
        if not len(rows):
            return rows
        series, (count, tries, n) = self.series[rows], points.shape
        box = self.problem.box[series[:, None]]
        r0 = self.problem.r0_at(series.repeat(tries), box.values(points).reshape(-1, n))
        found = self.side[rows, None] * r0.reshape(count, tries)
        found[np.isnan(found)] = -np.inf
        winner, before = (np.arange(count), found.argmax(axis=1)), self.best[rows]
        better = found[winner] > before
        self.best[rows[better]] = found[winner][better]
        self.point[rows[better]] = np.clip(points, *box.ends)[winner][better]
        gained = found[winner] > before + LEAST_GAIN * np.abs(before)
        return np.asarray(rows[gained & (found[winner] < self.goal[rows])])

    def try_sample(self, rows: Ints) -> Ints:
        """A Latin hypercube, and the corner nearest to each of its points."""
        box = self.problem.box[self.series[rows, None]]
        inside = box.coordinates(self.problem.box[self.series[rows]].starts(SAMPLE_SIZE, 0))
        low, high = box.ends
        corners = np.where(box.unbounded, inside, np.where(inside - low < high - inside, low, high))
        return self.try_points(rows, np.concatenate([inside, corners], axis=1))

    def ascend(self, rows: Ints) -> None:
        for _ in range(MOST_ASCENTS):
            if not len(rows) or self.problem.halt[0]:
                break
            box, point = self.problem.box[self.series[rows]], self.point[rows]
            slopes = log_slopes(self.problem, self.series[rows], box.values(point))[1]
            slopes = self.side[rows, None] * np.nan_to_num(slopes, posinf=1, neginf=-1)
            on_lower, on_upper = box.on_bounds(point)
            slopes[np.where(slopes > 0, on_upper, on_lower)] = 0.0
            steepest = np.abs(slopes).max(axis=1, initial=0)
            free = steepest > LEAST_GAIN
            # The signs alone lead straight to the right corner, where R0 is monotone in each value.
            ways = np.stack([slopes[free] / steepest[free, None], np.sign(slopes[free])], axis=1)
            moves = np.concatenate([step * ways for step in STEPS], axis=1)
            rows = self.try_points(rows[free], point[free, None] + moves)
