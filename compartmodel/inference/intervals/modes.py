"""Other optima that fit almost as well as the best. The data cannot rule them out, so intervals span them."""

from dataclasses import dataclass, replace

import numpy as np

from compartmodel.core.arrays import Flags, Floats, Ints
from compartmodel.inference.intervals.profile import limits
from compartmodel.inference.intervals.wald import (
    Curvature,
    Derived,
    Estimates,
    curvature_of,
    log_slopes,
    wald,
)
from compartmodel.inference.likelihood.kernel import IMPOSSIBLE_AT
from compartmodel.inference.optimise.multistart import Found
from compartmodel.inference.problem import Problem


@dataclass(frozen=True)
class Rivals:
    places: Ints  # of each one's series, among those fitted
    found: Found
    gap: Floats  # how much lower its log-likelihood is
    share: Floats  # of the intervals' threshold, which that leaves
    estimates: Estimates


def rivals_of(
    problem: Problem,
    series: Ints,
    best: Found,
    curvature: Curvature,
    owners: Ints,
    others: Found,
    derived: Derived,
) -> Rivals:
    """Those of the `others` that are worse than the best of their series, but not by much."""
    possible = np.isin(owners, series) & np.isinf(others.optima.tally(IMPOSSIBLE_AT)).all(axis=1)
    places, others = np.searchsorted(series, owners[possible]), others[possible]
    gap = best.optima.loglik[places] - others.optima.loglik
    share = 1 - 2 * gap / curvature.threshold[places]
    near = (share > 0) & (gap > 0)
    places, others, share = places[near], others[near], share[near]
    box = problem.box[series[places]]
    tangent = log_slopes(problem, series[places], box.values(others.optima.point), derived)
    own = curvature_of(problem, box, others.optima)
    estimates = wald(problem, series[places], others.optima, own, tangent, share)
    return Rivals(places, others, gap[near], share, estimates)


def beyond(rivals: Rivals, estimates: Estimates) -> Flags:
    """(rivals, the fitted values and then R0): where one lies outside the best optimum's intervals."""
    value = rivals.estimates.value
    return np.asarray((value < estimates.lo[rivals.places]) | (value > estimates.hi[rivals.places]))


def spanning(
    problem: Problem, series: Ints, estimates: Estimates, rivals: Rivals, derived: Derived, profiled: bool
) -> Estimates:
    """With intervals that reach over each rival's own. What has no interval still has none."""
    # About a fitted time, even an optimum within the intervals may lie on a ridge that they miss.
    chosen = np.flatnonzero(
        beyond(rivals, estimates).any(axis=1) | profiled | any(problem.plan.program.timing)
    )
    places, own = rivals.places[chosen], rivals.estimates
    low, high = own.lo[chosen], own.hi[chosen]
    if profiled:
        low, high, _ = limits(problem, series[places], rivals.found[chosen], derived, rivals.share[chosen])
    lo, hi = estimates.lo.copy(), estimates.hi.copy()
    with np.errstate(invalid="ignore"):
        np.minimum.at(lo, places, np.nan_to_num(np.fmin(low, own.value[chosen]), nan=np.inf))
        np.maximum.at(hi, places, np.nan_to_num(np.fmax(high, own.value[chosen]), nan=-np.inf, posinf=np.inf))
    return replace(estimates, lo=lo, hi=hi)
