"""Residuals that keep to one side of the curve for long runs. Every interval assumes that they do not."""

import numpy as np

from compartmodel.core.arrays import Floats
from compartmodel.inference import noise
from compartmodel.inference.likelihood import families
from compartmodel.inference.problem import Problem, Tasks
from compartmodel.solvers.ode.error_control import Outcome

# An autocorrelation of 0.5 triples the variance of an estimate. It must also be this many standard
# deviations above 0, both if all the residuals are alike and if a few of them carry the sum.
LEAST_CORRELATION, DEVIATIONS, ROBUST_DEVIATIONS = 0.5, 3.5, 2.5
# What rounding and the integrator leave of exact data is smooth too, but small.
LEAST_SHARE_OF_DATA, LEAST_SHARE_OF_NOISE = 1e-3, 0.5


def drifts(problem: Problem, tasks: Tasks, outcome: Outcome) -> Floats:
    """(tasks, observed cells): each residual's correlation with the next, or NaN where it is harmless."""
    timeline, count = problem.timeline.repeated(tasks.series)[0], len(tasks.series)
    arguments = noise.arguments_at(problem, tasks, outcome)
    owners = np.repeat(np.arange(count), np.diff(timeline.offsets))
    result = np.full((count, len(problem.plan.observed)), np.nan)
    for cell, family in enumerate(problem.plan.families):
        present = ~np.isnan(timeline.observed[cell])
        y, owner, own = timeline.observed[cell, present], owners[present], arguments[present, cell]
        with np.errstate(all="ignore"):
            residual = y - noise.expected(family, own)
            z = _standardised(family, y, residual, *own.T)
            pairs = np.where(np.diff(owner, prepend=-1) == 0, z * np.roll(z, 1), 0.0)
            n, data, misses, squares, products, scatter = (
                np.bincount(owner, terms, count) for terms in (None, y**2, residual**2, z**2, pairs, pairs**2)
            )
            correlation = products / squares
            clear = correlation > np.maximum(LEAST_CORRELATION, DEVIATIONS / np.sqrt(n))
        clear &= (products > ROBUST_DEVIATIONS * np.sqrt(scatter)) & (misses > LEAST_SHARE_OF_DATA**2 * data)
        if family != families.LEAST_SQUARES:
            clear &= squares > LEAST_SHARE_OF_NOISE * n
        result[clear, cell] = correlation[clear]
    return result


def _standardised(family: int, y: Floats, residual: Floats, a: Floats, b: Floats) -> Floats:
    """Pearson's residuals. The 1 in a count's variance keeps a stray case from outweighing the rest."""
    match family:
        case families.LEAST_SQUARES:
            return residual
        case families.NORMAL:
            return residual / b
        case families.LOGNORMAL:
            return np.log(y / a) / b
        case families.POISSON:
            return residual / np.sqrt(a + 1)
        case families.NEGBINOMIAL:
            return residual / np.sqrt(a + a * a / b + 1)
    return residual / np.sqrt(a * b * (1 - b) + 1)
