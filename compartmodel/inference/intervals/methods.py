"""From each series' optima to its intervals, by the method chosen."""

from dataclasses import dataclass, replace

import numpy as np

from compartmodel.core.arrays import Flags, Ints
from compartmodel.inference.intervals.attainable import within_reach
from compartmodel.inference.intervals.bootstrap import bootstrap
from compartmodel.inference.intervals.modes import Rivals, rivals_of, spanning
from compartmodel.inference.intervals.profile import MOST_RESTARTS, profile
from compartmodel.inference.intervals.rough_profile import Quadratic, RoughProfiles
from compartmodel.inference.intervals.wald import (
    Curvature,
    Derived,
    Estimates,
    curvature_of,
    log_slopes,
    wald,
)
from compartmodel.inference.optimise.multistart import Found, resume
from compartmodel.inference.options import FitOptions
from compartmodel.inference.problem import Problem


@dataclass(frozen=True)
class Intervals:
    """Arrays with a row for each series, but for the rivals'."""

    estimates: Estimates  # as they are reported
    own: Estimates  # about the best optimum alone
    wald: Estimates
    curvature: Curvature
    rough: RoughProfiles
    profiled: Flags  # the fitted values whose limits are those of a profile, rough or not
    rivals: Rivals | None
    doubtful: Flags  # the profiles kept meeting better optima


def intervals_of(
    problem: Problem,
    series: Ints,
    found: Found,
    others: tuple[Ints, Found],
    derived: Derived,
    options: FitOptions,
) -> Intervals:
    """`others` is all that the search found. A better optimum met on the way replaces the one in `found`."""
    profiled = options.intervals == "profile"
    doubtful = np.zeros(len(series), dtype=bool)
    if profiled:
        lo, hi, doubtful = profile(problem, series, found, derived)
    near, rough = (
        _quadratic(problem, series, found, derived),
        RoughProfiles.blank(len(series), found.optima.size),
    )
    # Beside a single start the check would cost as much as the fit, but a switch's time always needs it.
    checked = not profiled and (options.starts > 1 or any(problem.plan.program.timing))
    places, moved = np.arange(len(series)), profiled
    for restart in range((MOST_RESTARTS + 1) * checked):
        rough.check(problem, series, found, near, derived, places)
        places = places[np.isfinite(rough.better[places]).any(axis=1)]
        if not len(places) or restart == MOST_RESTARTS:
            break
        places = resume(problem, series, found, places, rough.better[places])
        near, moved = _quadratic(problem, series, found, derived), True

    own, curvature = rough.mended(near.wald), near.curvature
    if profiled:
        own = replace(near.wald, lo=lo, hi=hi)
    elif options.intervals == "bootstrap" and len(series):
        own = bootstrap(problem, series, found, curvature, near.wald, derived, options)
    estimates, rivals = own, None
    if len(others[0]) > len(series) or moved:
        rivals = rivals_of(problem, series, found, curvature, *others, derived)
        estimates = spanning(problem, series, own, rivals, derived, profiled)
    estimates = within_reach(problem, series, estimates, near.slopes, derived)
    by_profile = profiled | ~np.isnan(rough.limits[:, :-1, 0])
    return Intervals(estimates, own, near.wald, curvature, rough, by_profile, rivals, doubtful)


def _quadratic(problem: Problem, series: Ints, found: Found, derived: Derived) -> Quadratic:
    box = problem.box[series]
    curvature = curvature_of(problem, box, found.optima)
    tangent = log_slopes(problem, series, box.values(found.optima.point), derived)
    return Quadratic(curvature, wald(problem, series, found.optima, curvature, tangent), tangent[1])
