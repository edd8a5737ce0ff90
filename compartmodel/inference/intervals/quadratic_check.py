"""Whether the likelihood is near enough to quadratic for Wald intervals, and approximate profiles if not."""

from dataclasses import dataclass, replace

import numpy as np

from compartmodel.core.arrays import Flags, Floats, Ints
from compartmodel.inference.intervals.approximate_profile import ENDLESS, ApproximateProfiles
from compartmodel.inference.intervals.profile import values_at_limits
from compartmodel.inference.intervals.wald import Curvature, Estimates
from compartmodel.inference.intervals.widths import widths_of
from compartmodel.inference.optimise.multistart import CheckedOptima
from compartmodel.inference.problem.problem import Problem

# A Wald limit is wrong if the profile's differs by more than this share of its distance from the estimate.
MOST_DISCREPANCY = 0.25
# No check is needed where all the limits lie this near, both in coordinates and as shares of the estimates.
NARROW = 0.3
# Wald intervals allow for a dispersion's skew, unless a limit is this far off in the logarithm.
WIDE_DISPERSION = 1.5
# An undetermined value with such a standard error, in coordinates, is too far gone for a profile to redeem.
HOPELESS = 1.25
MOST_CHECKED = 16  # quantities in a series, so that the cost does not grow with the square of their number
SLIGHT_SLOPE = 1e-6  # of log R0, by a value that it does not depend on but for rounding
FIXED = 1e-4  # limits this near the estimate, in coordinates, are of the order of the integration's error
STATIONS = np.linspace(0, 1, 9)


@dataclass(frozen=True)
class Quadratic:
    """The approximation at each series' optimum."""

    curvature: Curvature
    wald: Estimates
    slopes: Floats  # of log R0


@dataclass(frozen=True)
class QuadraticCheck:
    """Arrays with a row for each series, which `check` fills."""

    limits: Floats  # (series, the fitted values and then R0, 2); NaN where Wald's stand
    skewed: Flags  # the fitted values and R0 whose Wald limits are wrong
    unsettled: Flags  # the series with a limit that was not found
    checked: Flags
    better: Floats  # values that fit better than the optimum, or NaN

    @staticmethod
    def blank(count: int, size: int) -> "QuadraticCheck":
        limits, better = np.full((count, size + 1, 2), np.nan), np.full((count, size), np.nan)
        unsettled, checked = np.zeros((2, count), dtype=bool)
        return QuadraticCheck(limits, np.zeros((count, size + 1), dtype=bool), unsettled, checked, better)

    def mended(self, wald: Estimates) -> Estimates:
        if not self.skewed.any():
            return wald
        lo, hi = np.moveaxis(self.limits, 2, 0)
        return replace(
            wald,
            lo=np.where(np.isnan(lo), wald.lo, np.minimum(lo, wald.value)),
            hi=np.where(np.isnan(hi), wald.hi, np.maximum(hi, wald.value)),
        )

    def check(
        self, problem: Problem, series: Ints, found: CheckedOptima, near: Quadratic, places: Ints
    ) -> None:
        """Those at these places, afresh."""
        self.limits[places] = self.better[places] = np.nan
        self.skewed[places] = self.unsettled[places] = self.checked[places] = False
        s = places[_in_doubt(problem, series, found, near)[places]]
        if len(s):
            s = s[~_hopeless(problem, series, near)[s]]
        if not len(s):
            return
        self.checked[s] = True
        box, wald, curvature = problem.box[series[s]], near.wald, near.curvature
        with np.errstate(all="ignore"):
            centre, *sides = (
                np.column_stack([box.coordinates(array[s, :-1]), np.log(array[s, -1])])
                for array in (wald.value, wald.lo, wald.hi)
            )
            ends = np.stack(sides, axis=2)
            reach = np.abs(ends - centre[:, :, None])
        steep = np.abs(near.slopes[s]) > SLIGHT_SLOPE
        follows = steep.sum(axis=1) == 1  # R0 depends on one value, and needs no profile of its own
        chosen = _chosen(problem, reach.max(axis=2), steep & follows[:, None])
        follows &= (chosen[:, :-1] & steep).any(axis=1)
        owner, target, _ = each = np.nonzero(chosen[:, :, None] & (reach > 0))

        searches = ApproximateProfiles(problem, series[s], found[s], each)
        expected = searches.side * ends[each]
        limit, settled = searches.run(expected, curvature.covariance[s], np.sqrt(curvature.threshold[s]))
        with np.errstate(invalid="ignore"):
            wrong = ~settled | (np.abs(limit - expected) > MOST_DISCREPANCY * reach[each].clip(0, ENDLESS))
        self.skewed[s[owner[wrong]], target[wrong]] = True
        self.unsettled[s[owner[~settled]]], self.better[s] = True, searches.better

        # A dispersion hardly bears on the other values, so its skew alone leaves their intervals as they are.
        ends[each], dispersions = searches.side * limit, np.append(problem.plan.dispersions.values, False)
        mended = (self.skewed[s] & ~dispersions).any(axis=1)
        profiled = np.stack(values_at_limits(problem, box, ends, curvature.inflation[s]), axis=2)
        self.limits[s] = np.where(((mended[:, None] & chosen) | self.skewed[s])[:, :, None], profiled, np.nan)
        if len(tied := s[mended & follows]):
            way = np.where(
                steep[mended & follows], self.limits[tied, :-1].transpose(2, 0, 1), wald.value[tied, :-1]
            )
            self.limits[tied, -1] = _range_along(problem, series[tied], way)


def _in_doubt(problem: Problem, series: Ints, found: CheckedOptima, near: Quadratic) -> Flags:
    """The series to check. Those on a bound, unidentified or unfinished have a message of their own."""
    wald, curvature = near.wald, near.curvature
    value, dispersions = wald.value[:, :-1], problem.plan.dispersions.values
    reach = np.maximum(wald.hi[:, :-1] - value, value - wald.lo[:, :-1])
    scale = np.minimum(np.abs(value), problem.box[series].jacobian(value))
    wide = reach > scale * np.where(dispersions, np.expm1(WIDE_DISPERSION), NARROW)
    # A switch's time has a corner at each row, however well it is known.
    timed = bool(problem.plan.event_times.any())
    doubtful = wide.any(axis=1) | timed
    if doubtful.any():
        doubtful &= ~((curvature.held & ~dispersions & (not timed)) | curvature.unidentified).any(axis=1)
    return np.asarray(doubtful & ~found.exhausted & ~np.isnan(curvature.freedom))


def _hopeless(problem: Problem, series: Ints, near: Quadratic) -> Flags:
    """The curvature at a switch's time says too little to give up on it."""
    widths, plan = widths_of(problem, series, near.wald), problem.plan
    vague = np.einsum("sjj->sj", near.curvature.covariance) > HOPELESS**2
    vague &= (widths.fills | widths.loose) & ~plan.dispersions.values
    return np.asarray(vague.any(axis=1) & (not plan.event_times.any()))


def _chosen(problem: Problem, reach: Floats, sole: Flags) -> Flags:
    """(series, the fitted values and then R0): R0 first, then switches' times, then the least certain.

    Where R0 depends on a `sole` value, that takes its place.
    """
    plan = problem.plan
    wanted = reach > np.where(np.append(plan.dispersions.values, False), WIDE_DISPERSION, FIXED)
    for_r0 = np.column_stack([sole, ~sole.any(axis=1)])
    wanted[:, -1] &= for_r0[:, -1]
    timing = np.broadcast_to(np.append(plan.event_times, False).astype(bool), reach.shape)
    order = np.lexsort((-reach, ~timing, ~for_r0, ~wanted), axis=1)
    return np.asarray(wanted & (np.argsort(order, axis=1) < MOST_CHECKED))


def _range_along(problem: Problem, series: Ints, way: Floats) -> Floats:
    """(series, 2): the least and the greatest R0 between two rows of values for each."""
    box = problem.box[series]
    first, last = box.coordinates(way).clip(*box.ends)
    values = box.values(first + STATIONS[:, None, None] * (last - first)).reshape(-1, first.shape[1])
    r0 = problem.r0_at(np.tile(series, len(STATIONS)), values).reshape(len(STATIONS), -1)
    return np.column_stack([np.fmin.reduce(r0), np.fmax.reduce(r0)])
