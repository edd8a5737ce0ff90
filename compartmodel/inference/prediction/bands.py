"""Prediction bands: where 95% of new values should fall, given the noise and the estimates' uncertainty.

The uncertainty comes from fitting synthetic replicates of the series. Unlike draws from a normal
approximation, those stay on the likelihood's ridge when it is curved, and within the bounds.
"""

from typing import Any

import numpy as np

from compartmodel.core.arrays import Floats
from compartmodel.inference import noise
from compartmodel.inference.likelihood import families
from compartmodel.inference.optimise.multistart import estimates
from compartmodel.inference.options import LEVEL
from compartmodel.inference.problem import Goal, Problem, Tasks, check, optimise

REFITS = 200
DRAWS_PER_REFIT = 5
# A band needs far less precision than an estimate does.
REFIT = Goal(tolerance=1e-2, most_evaluations=40, complete=False, trusted_gain=100.0)
ROUGH_RTOL = 1e-4
NEARLY_NORMAL = 9.0  # the variance from which a count's quantiles follow from its skewness
LARGEST_SUMMED = 60  # beyond any quantile of a count with less variance than that
# Multiples of the golden ratio spread evenly over 0 to 1, however many are taken.
GOLDEN = (5**0.5 - 1) / 2


def band(data: Problem, shown: Problem, series: int, numbers: dict[str, Any], seed: int) -> Floats:
    """(2, stops of `shown`, observed cells), from the series' own row of a fit's numbers."""
    plan, freedom = data.plan, numbers["freedom"]
    if np.isnan(freedom):
        return np.full((2, 1, 1), np.nan)
    random, rtol = noise.generator(data, series, seed), max(ROUGH_RTOL, plan.solver.rtol)
    # Each replicate has a spread of its own, as uncertain as the estimated one. That gives Student's tails.
    widening = np.ones(REFITS)
    if np.isfinite(freedom):
        widening = np.sqrt(numbers["inflation"] * freedom / random.chisquare(freedom, REFITS))
    widening = np.where(numbers["estimated"] > 0, widening[:, None], 1.0)[:, None]

    def distributions(arguments: Floats) -> Floats:
        arguments = noise.with_deviations(plan.families, arguments, numbers["rmse"])
        second = arguments[..., 1] * widening ** np.where(plan.families == families.NEGBINOMIAL, -2, 1)
        return np.stack(np.broadcast_arrays(arguments[..., 0], second), axis=-1)

    best = Tasks(np.array([series]), numbers["value"][None, :-1])
    outcome = check(data, best, rtol)
    drawn = noise.replicates(data, series, distributions(noise.arguments_at(data, best, outcome)), random)
    synthetic, each = noise.synthetic(data, best.series, [drawn]), np.zeros(REFITS, dtype=np.int64)
    tasks = Tasks(np.arange(REFITS), best.start[each])
    optima = optimise(synthetic, tasks, outcome[each], REFIT)
    kept = ~np.isfinite(optima.loglik)[:, None] | plan.spreads.values
    refits = Tasks(best.series[each], np.where(kept, best.start, estimates(synthetic, tasks, optima)))
    arguments = noise.arguments_at(shown, refits, check(shown, refits, rtol))
    arguments = distributions(arguments.reshape(REFITS, -1, *arguments.shape[1:]))
    cells = (_limits(family, *arguments[:, :, cell].T) for cell, family in enumerate(plan.families))
    return np.stack(list(cells), axis=-1)


def _limits(family: int, a: Floats, b: Floats) -> Floats:
    """(2, stops), from arguments of (stops, refits). Every stop has the same draws, so the band is smooth."""
    from scipy.special import gammaincinv, ndtri

    count = REFITS * DRAWS_PER_REFIT
    # Each refit meets noise from across the whole range.
    shares = (np.arange(count) + 0.5) / count
    a, b = np.tile(a, DRAWS_PER_REFIT), np.tile(b, DRAWS_PER_REFIT)
    with np.errstate(all="ignore"):
        if family in (families.LEAST_SQUARES, families.NORMAL):
            values = a + b * ndtri(shares)
        elif family == families.LOGNORMAL:
            values = a * np.exp(b * ndtri(shares))
        elif family == families.NEGBINOMIAL:
            size = b[:1] if np.array_equal(b[1:], b[:-1], equal_nan=True) else b
            mean = a * gammaincinv(size, shares) / size
            values = _counts(None, mean, (np.arange(count) + 0.5) * GOLDEN % 1)
        elif family == families.POISSON:
            values = _counts(None, a, shares)
        else:
            values = _counts(a, b, shares)
    # A draw whose run blew up counts as beyond the band.
    values = np.sort(np.where(np.isnan(values), np.inf, values), axis=1)
    outside = int(count * (1 - LEVEL) / 2) - 1
    return values[:, [outside, -1 - outside]].T


def _counts(trials: Floats | None, rate: Floats, shares: Floats) -> Floats:
    """Quantiles of binomial counts. Without trials they are Poisson counts, and the rate is their mean."""
    from scipy.special import ndtri

    p, mean = (np.zeros_like(rate), rate) if trials is None else (rate, trials * rate)
    variance, z = mean * (1 - p), ndtri(shares)
    # The expansion of Cornish and Fisher, as far as the skewness.
    values = np.rint(mean + np.sqrt(variance) * z + (1 - 2 * p) * (z * z - 1) / 6).clip(0)
    small = variance < NEARLY_NORMAL
    shares = np.broadcast_to(shares, small.shape)[small]
    if trials is None:
        values[small] = _summed(np.exp(-mean[small].clip(0)), mean[small], p[small], shares)
    else:
        # Whichever of successes and failures is the rarer is counted.
        n, p, most = np.floor(trials[small]), p[small], p[small] > 0.5
        rare = np.minimum(p, 1 - p).clip(0)
        counted = _summed(
            (1 - rare) ** n, n * rare / (1 - rare), rare / (1 - rare), np.where(most, 1 - shares, shares)
        )
        values[small] = np.where(most, n - counted, counted)
    return np.asarray(values)


def _summed(first: Floats, rise: Floats, fall: Floats, shares: Floats) -> Floats:
    """Quantiles, by adding up P(0) = first and P(k + 1) = P(k) (rise - fall k) / (k + 1)."""
    values, places, term, left = np.zeros(len(first)), np.arange(len(first)), first, shares - first
    for k in range(LARGEST_SUMMED):
        going = left > 0
        if not len(places := places[going]):
            break
        term = term[going] * (rise[places] - fall[places] * k) / (k + 1)
        values[places], left = k + 1, left[going] - term
    return values
