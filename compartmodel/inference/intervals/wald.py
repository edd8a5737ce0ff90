"""Standard errors and intervals from the information at the optimum."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from compartmodel.core.arrays import Flags, Floats, Ints
from compartmodel.inference.bounds import Box
from compartmodel.inference.intervals.at_bounds import Held, released_limits
from compartmodel.inference.intervals.student import quantiles
from compartmodel.inference.likelihood.kernel import COUNT
from compartmodel.inference.problem import Optima, Problem

# R0, from rows of values.
Derived = Callable[[Floats], Floats]

# In the information scaled to a unit diagonal, a direction with less than this is one the data cannot see.
BLIND = 1e-10
INVOLVED = 1e-4  # the squared share of such directions from which a value takes part in them
PRESSED = 1e-3  # the deviance that a value would gain without its bound, from which the bound matters
DIFFERENCE_STEP = 1e-6
# A value runs off towards 0 or infinity when it has gone this far from its start, in its logarithm, onto a
# plateau with less information than this, which still slopes up in that direction.
RUNAWAY_DISTANCE, PLATEAU = 5.0, 1e-3


@dataclass(frozen=True)
class Curvature:
    """In coordinates. Values on a bound are held there, and blind directions are left out."""

    ends: Ints  # (series, fitted values): -1 on the lower bound or running off to 0, 1 at the other end, or 0
    held: Flags
    covariance: Floats
    blind: Floats  # the projection onto the blind directions, in the scaled coordinates
    scaling: Floats
    estimated: Flags  # (series, observed cells): those whose spread was estimated
    freedom: Floats  # the degrees of freedom of those spreads; infinity without any, and NaN if none are left
    inflation: Floats  # n / (n - p), by which their variances fall short; the covariance includes it

    @property
    def involved(self) -> Flags:
        return _involved(self.blind)

    @property
    def quantile(self) -> Floats:
        """Student's, where a spread is estimated."""
        return quantiles(self.freedom)

    @property
    def shortfall(self) -> Floats:
        """The factor by which an estimated variance is too small, on average over its logarithm."""
        return self.inflation * np.exp(1 / self.freedom)

    @property
    def threshold(self) -> Floats:
        """The deviance at the limit of an interval. With an estimated spread it is that of the F test."""
        square = self.quantile**2
        with np.errstate(invalid="ignore"):
            deviance = self.inflation * self.freedom * np.log1p(square / self.freedom)
        return np.where(np.isinf(self.freedom), square, deviance)

    def deviation(self, slopes: Floats) -> Floats:
        """The standard error of a quantity with these slopes; NaN if it changes in a blind direction."""
        slopes = np.where(self.held, 0.0, slopes)
        deviation = np.sqrt(np.abs(_form(self.covariance, slopes)))
        s = np.flatnonzero(np.einsum("sjj->s", self.blind) > 0)
        scaled = slopes[s] * self.scaling[s]
        deviation[s[_form(self.blind[s], scaled) > INVOLVED**2 * (scaled**2).sum(axis=1)]] = np.nan
        return deviation


@dataclass(frozen=True)
class Estimates:
    """Arrays of (series, the fitted values and then R0)."""

    value: Floats
    se: Floats
    lo: Floats
    hi: Floats


def _form(matrices: Floats, x: Floats) -> Floats:
    return np.asarray(np.einsum("sj,sj->s", np.einsum("sjk,sk->sj", matrices, x), x))


def curvature_of(problem: Problem, box: Box, optima: Optima) -> Curvature:
    information = optima.information
    ends = _ends(box, optima, information)
    held = ends != 0
    if (bounded := held.any(axis=1)).any():
        # A search may stop anywhere along a blind direction, a bound included. That settles nothing.
        held[bounded] &= ~_adrift(information[bounded], (optima.gradient * held)[bounded])
        held |= box.lower == box.upper
    covariance, blind, scaling, rank = _inverse(information, held)

    # As in least squares, a variance is the sum of squares over n - p, and not the likelihood's own.
    spreads, counts = problem.plan.spreads, optima.tally(COUNT)
    free = ~held & ~_involved(blind)
    estimated = spreads.estimated(free) & (counts > 0)
    count = counts.sum(axis=1)
    left = count - (rank - (free & spreads.values).sum(axis=1))
    left = np.where(left > 0, left, np.nan)
    share = (counts * estimated).sum(axis=1) * left // count
    freedom = np.where(estimated.any(axis=1), np.maximum(share, 1), np.inf)
    inflation = np.where(estimated.any(axis=1), count / left, 1.0)
    covariance *= inflation[:, None, None]
    return Curvature(ends, held, covariance, blind, scaling, estimated, freedom, inflation)


def _ends(box: Box, optima: Optima, information: Floats) -> Ints:
    on_lower, on_upper = box.on_bounds(optima.point)
    strength = np.abs(np.einsum("sjj->sj", information))
    travel = optima.point - box.centre
    runaway = (np.abs(travel) > RUNAWAY_DISTANCE) & (strength < PLATEAU) & (optima.gradient * travel > 0)
    return np.where(on_lower, -1, np.where(on_upper, 1, np.where(travel > 0, 1, -1) * runaway))


def _adrift(information: Floats, gradient: Floats) -> Flags:
    """The values that take part in a blind direction, when only those pressed against a bound are held."""
    strength = np.einsum("sjj->sj", information)
    pressed = gradient**2 > PRESSED * strength.clip(0)
    return _involved(_inverse(information, pressed, signed=False)[1])


def _involved(blind: Floats) -> Flags:
    return np.asarray(np.einsum("sjj->sj", blind) > INVOLVED)


def _inverse(information: Floats, held: Flags, signed: bool = True) -> tuple[Floats, Floats, Floats, Ints]:
    """The pseudo-inverse, the projection onto what it leaves out, the scaling, and the rank."""
    # With the series along the last axis, NumPy's inner loops are long.
    each, held = np.arange(held.shape[1]), np.ascontiguousarray(held.T)
    either = held[:, None] | held
    scaled = np.where(either, 0.0, np.ascontiguousarray(np.moveaxis(information, 0, -1)))
    diagonal = scaled[each, each]
    scaling = 1 / np.sqrt(np.where(diagonal > np.finfo(float).tiny, diagonal, 1.0))
    outer = scaling[:, None] * scaling
    scaled *= outer
    scaled[each, each] += held
    inverse, blind, rank = _swept(scaled), np.zeros_like(information), len(held) - held.sum(axis=0)
    # The inverse's trace is at least one over the weakest strength. NumPy's own sum would add its terms in
    # another order for a lone series.
    if len(weak := np.flatnonzero(~(sum(inverse[each, each], np.zeros(len(rank))) < 1 / BLIND))):
        strengths, directions = np.linalg.eigh(np.moveaxis(scaled[:, :, weak], -1, 0))
        seen = (strengths if signed else np.abs(strengths)) > BLIND
        weights = np.where(seen, 1 / np.maximum(strengths, BLIND), 0.0)
        inverse[:, :, weak] = np.moveaxis((directions * weights[:, None]) @ directions.swapaxes(1, 2), 0, -1)
        blind[weak] = (directions * ~seen[:, None]) @ directions.swapaxes(1, 2)
        rank[weak] -= (~seen).sum(axis=1)
    covariance = np.moveaxis(np.where(either, 0.0, inverse * outer), -1, 0)
    return np.ascontiguousarray(covariance), blind, np.ascontiguousarray(scaling.T), rank


def _swept(matrices: Floats) -> Floats:
    """The inverses of (n, n, series), by Gauss-Jordan elimination; NaN for any not positive definite."""
    a = matrices.copy()
    with np.errstate(all="ignore"):
        for k in range(len(a)):
            per_pivot = np.where(a[k, k] > 0, 1 / a[k, k], np.nan)
            column = a[:, k] * per_pivot
            a -= a[:, k, None] * column
            a[k] = a[:, k] = column
            a[k, k] = -per_pivot
    return np.negative(a, out=a)


def log_slopes(problem: Problem, series: Ints, value: Floats, derived: Derived) -> tuple[Floats, Floats]:
    """The derived quantity at each row of values, and the slopes of its logarithm by the coordinates."""
    box, n = problem.box[series], value.shape[1]
    step = DIFFERENCE_STEP * box.stretch(value)
    nudged = np.where(value + step <= box.upper, value + step, value - step)
    # Formulas read a column at a time, so each lies together.
    columns = np.repeat(problem.values_at(series, value).T[:, None], n + 1, axis=1)
    columns[problem.plan.columns, np.arange(n)] = nudged.T
    results = derived(columns.reshape(len(columns), -1).T).reshape(n + 1, len(series)).T
    with np.errstate(all="ignore"):
        slopes = np.log(results[:, :n] / results[:, n:]) / (box.coordinates(nudged) - box.coordinates(value))
    return results[:, n], np.where(box.upper > box.lower, slopes, 0.0)


def wald(
    problem: Problem,
    series: Ints,
    optima: Optima,
    curvature: Curvature,
    tangent: tuple[Floats, Floats],
    share: Floats | float = 1.0,
) -> Estimates:
    """Intervals are symmetric in the logarithm for values that must be positive, and end at the bounds.

    `tangent` is what `log_slopes` gives at the optima.
    `share` is how much of the threshold is left, where the optimum is not the best one.
    """
    box, quantile = problem.box[series], curvature.quantile * np.sqrt(share)
    value = box.values(optima.point)
    deviation = np.sqrt(np.abs(np.einsum("sjj->sj", curvature.covariance)))
    se = np.where(curvature.held | curvature.involved, np.nan, deviation * box.stretch(value))
    r0, slopes = tangent
    r0_deviation = curvature.deviation(slopes)
    r0_se = r0 * r0_deviation
    # R0 that only held values bear on is as uncertain as they are, which is not known.
    r0_se = np.where((r0_se == 0) & (slopes != 0).any(axis=1), np.nan, r0_se)
    value, se = np.column_stack([value, r0]), np.column_stack([se, r0_se])
    positive = logarithmic(problem, box, value)
    centre = value * spread_factors(problem, curvature.shortfall)
    with np.errstate(all="ignore"):
        lo, hi = (
            within_bounds(box, np.where(positive, centre * np.exp(reach / value), value + reach))
            for reach in (-quantile[:, None] * se, quantile[:, None] * se)
        )
    released = curvature.held & np.logical_or(*box.on_bounds(optima.point))
    spreads = problem.plan.spreads.values
    released &= ~box.bare & ~spreads
    if len(s := np.flatnonzero(released.any(axis=1))):
        # What is blind or runs off stays unknown, and a spread keeps its own interval.
        known = (np.isfinite(se[:, :-1]) & ~spreads) | released
        stuck = (curvature.held & ~released & (slopes != 0)).any(axis=1)
        known = np.column_stack([known, np.isfinite(r0_deviation) & ~stuck])[s]
        held = Held(released[s], curvature.covariance[s], curvature.inflation[s], quantile[s])
        low, high = released_limits(box[s], optima[s], held, r0[s], slopes[s])
        lo[s], hi[s] = (
            np.fmin(lo[s], np.where(known, low, np.nan)),
            np.fmax(hi[s], np.where(known, high, np.nan)),
        )
    return Estimates(value, se, np.minimum(lo, value), np.maximum(hi, value))


def spread_factors(problem: Problem, variance: Floats) -> Floats:
    """By how much each estimate grows when the noise's variance grows by this factor."""
    return np.asarray(variance[:, None] ** np.append(problem.plan.spreads.powers, 0.0))


def scaled_limits(box: Box, limits: Floats, factors: Floats) -> Floats:
    """Multiplied by `spread_factors`, but for those on a bound."""
    inside = np.ones_like(limits, dtype=bool)
    inside[:, :-1] = (limits[:, :-1] > box.lower) & (limits[:, :-1] < box.upper)
    return within_bounds(box, np.where(inside, limits * factors, limits))


def logarithmic(problem: Problem, box: Box, value: Floats) -> Flags:
    """The estimates that must be positive."""
    positive = ((box.scale == 0) & (box.shift == 0)) | problem.plan.spreads.values
    return np.asarray(np.column_stack([positive, np.ones(len(value), dtype=bool)]) & (value > 0))


def within_bounds(box: Box, limits: Floats) -> Floats:
    """Of the fitted values and then R0."""
    lower, upper = np.where(box.bare, 0.0, box.lower), np.where(box.bare, np.inf, box.upper)
    return np.column_stack([np.clip(limits[:, :-1], lower, upper), np.maximum(limits[:, -1], 0.0)])
