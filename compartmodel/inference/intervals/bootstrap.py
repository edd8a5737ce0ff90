"""Parametric bootstrap intervals: synthetic series drawn from each fit, all fitted again on the lanes."""

import numpy as np

from compartmodel.core.arrays import Flags, Floats, Ints
from compartmodel.inference import noise
from compartmodel.inference.intervals.student import NORMAL_QUANTILE
from compartmodel.inference.intervals.wald import (
    Curvature,
    Derived,
    Estimates,
    logarithmic,
    scaled_limits,
    spread_factors,
    within_bounds,
)
from compartmodel.inference.optimise.multistart import SEARCH, Found, estimates, finish, onward
from compartmodel.inference.options import FitOptions
from compartmodel.inference.problem import Problem, Tasks, optimise
from compartmodel.solvers.ode.error_control import Outcome

LEAST_SUCCESS = 0.9  # the share of replicates that must be fitted for an interval to be given
LARGEST_BIAS = 1.0  # in standard normal units; estimates on a bound would give any


def bootstrap(
    problem: Problem,
    series: Ints,
    found: Found,
    curvature: Curvature,
    wald: Estimates,
    derived: Derived,
    options: FitOptions,
) -> Estimates:
    count, best, box = options.replicates, wald.value[:, :-1], problem.box[series]
    arguments = noise.arguments_at(problem, Tasks(series, best), found.outcome)
    ends = np.cumsum(np.diff(problem.timeline.offsets)[series])
    deviations, drawn = noise.root_mean_squares(found.optima), []
    for one, own, deviation in zip(series, np.split(arguments, ends[:-1]), deviations, strict=True):
        own = noise.with_deviations(problem.plan.families, own, deviation)
        random = noise.generator(problem, one, options.seed)
        drawn.append(noise.replicates(problem, one, np.broadcast_to(own, (count, *own.shape)), random))
    synthetic, owner = noise.synthetic(problem, series, drawn), np.repeat(np.arange(len(series)), count)
    values = refits(synthetic, best[owner], found.outcome[owner])
    lost = np.isnan(values).any(axis=1, keepdims=True)
    r0 = derived(synthetic.values_at(np.arange(len(owner)), np.where(lost, best[owner], values)))
    draws = np.where(lost, np.nan, np.column_stack([values, r0]))
    # A spread's bias takes its limits into tails that the replicates do not reach. But that bias is known.
    factors = spread_factors(problem, curvature.shortfall) ** 2
    se, lo, hi = _limits(draws.reshape(len(series), count, -1), wald.value, corrected=factors == 1)
    lo, hi = scaled_limits(box, lo, factors), scaled_limits(box, hi, factors)

    # The replicates have the estimated spread, which is too small and itself uncertain. The other intervals
    # allow for that as in least squares.
    inflation = np.where(np.append(problem.plan.spreads.values, False), 1.0, curvature.inflation[:, None])
    stretch = np.where(
        inflation == 1, 1.0, np.sqrt(inflation) * curvature.quantile[:, None] / NORMAL_QUANTILE
    )
    value, positive = wald.value, logarithmic(problem, box, wald.value)
    with np.errstate(all="ignore"):
        lo, hi = (
            within_bounds(
                box, np.where(positive, value * (end / value) ** stretch, value + (end - value) * stretch)
            )
            for end in (lo, hi)
        )
    # Refits stay wherever they start along a blind direction, which would look like certainty.
    unknown = np.column_stack([curvature.involved, np.isnan(wald.se[:, -1]) & curvature.involved.any(axis=1)])
    unknown |= np.isnan(inflation)  # too few values to know the spread
    return Estimates(
        value, *(np.where(unknown, np.nan, array) for array in (se * np.sqrt(inflation), lo, hi))
    )


def refits(synthetic: Problem, start: Floats, outcome: Outcome) -> Floats:
    """The estimates from each replicate, or NaN. The search begins on the steps of the original fit."""
    tasks = Tasks(np.arange(len(start)), start)
    rough = optimise(synthetic, tasks, outcome, SEARCH)
    optima = finish(synthetic, onward(synthetic, tasks, rough), outcome.resolution).optima
    return np.where(np.isfinite(optima.loglik)[:, None], estimates(synthetic, tasks, optima), np.nan)


def _limits(draws: Floats, value: Floats, corrected: Flags) -> tuple[Floats, Floats, Floats]:
    """Efron's bias-corrected percentiles (Canadian Journal of Statistics 9, 139-172, 1981)."""
    from scipy.special import ndtr, ndtri

    draws = np.sort(draws, axis=1)  # NaN last
    good = np.isfinite(draws).sum(axis=1)
    enough, good = good >= LEAST_SUCCESS * draws.shape[1], np.maximum(good, 2)
    below = ((draws < value[:, None]).sum(axis=1) + (draws <= value[:, None]).sum(axis=1)) / (2 * good)
    bias = np.clip(ndtri(below), -LARGEST_BIAS, LARGEST_BIAS) * corrected
    mean = np.nansum(draws, axis=1) / good
    results = [np.sqrt(np.nansum((draws - mean[:, None]) ** 2, axis=1) / (good - 1))]
    for side in (-1, 1):
        share = np.nan_to_num(ndtr(2 * bias + side * NORMAL_QUANTILE))
        rank = np.clip(share * (good + 1) - 1, 0, good - 1)
        low, high = (
            np.take_along_axis(draws, r.astype(int)[:, None], axis=1)[:, 0]
            for r in (np.floor(rank), np.ceil(rank))
        )
        results.append(low + rank % 1 * (high - low))
    se, lo, hi = (np.where(enough, array, np.nan) for array in results)
    return se, lo, hi
