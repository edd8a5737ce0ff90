"""Iterated local search for the times of switches and events.

The likelihood has a corner or a discontinuity wherever such a time passes a row, and often an optimum between
each two. Starts seldom get several times right at once. So from each of the best optima every time in turn is
moved, to the rows nearby and across its whole range, and all the values are optimised again. That is repeated
from any new optimum among the best.
"""

from dataclasses import replace

import numpy as np

from compartmodel.core.arrays import Flags, Floats, Ints
from compartmodel.inference.optimise.maximise import Searches, maximise
from compartmodel.inference.optimise.multistart import (
    MOST_MODES,
    SAME_LOGLIK,
    SEARCH,
    CheckedOptima,
    coarse_steps,
    contenders,
    finish,
    leading,
    onward,
)
from compartmodel.inference.problem.problem import Problem

NEARBY_ROWS = np.array([-4, -2, -1, -0.4, 0.4, 1, 2, 4])
# The range of each time is scanned at many places, with one evaluation at each. That predicts what the other
# values would gain by adapting, as a score test does, and the best place in each part of the range is tried.
PARTS, PLACES_IN_PART = 10, 10
MOVES = MOST_MODES * PARTS * PLACES_IN_PART  # the most searches at once, for each time
GOLDEN_SECTION = (5**0.5 - 1) / 2  # shifts the places from round to round, so that none comes twice
SCAN = replace(SEARCH, most_evaluations=1)
# The other values first adapt while the times are held, which would otherwise slide back at once.
ADAPT = replace(SEARCH, tolerance=1e-2, most_evaluations=8)
REFINE = replace(SEARCH, tolerance=1e-3, most_evaluations=30)
MOST_ROUNDS = 12
# The best few are often one optimum and its neighbours a row away, which would hide a distant one.
MOST_KEPT = 10


def relocated(problem: Problem, owners: Ints, found: CheckedOptima) -> tuple[Ints, CheckedOptima]:
    """The best few optima of each series, as `local_optima` gives them, after moving the times."""
    timing = problem.plan.event_times
    new = np.isfinite(found.optima.loglik)
    for round_ in range(MOST_ROUNDS):
        if not new.any() or problem.halt[0]:
            break
        value = problem.box[owners[new]].values(found.optima.point[new])
        searches = _moves(problem, Searches(owners[new], value), timing, round_)
        steps = coarse_steps(problem, searches)
        searches = onward(problem, searches, maximise(problem, replace(searches, held=timing), steps, ADAPT))
        rough = maximise(problem, searches, steps, REFINE)
        chosen = contenders(problem, searches, rough, MOST_KEPT)
        finished = finish(problem, onward(problem, searches[chosen], rough[chosen]))

        known = np.full((len(problem.values), MOST_KEPT), np.nan)
        known[owners, np.arange(len(owners)) - np.searchsorted(owners, owners)] = found.optima.loglik
        owners, found = np.append(owners, searches.series[chosen]), found.joined(finished)
        kept = leading(owners, found.optima.loglik, MOST_KEPT)
        owners, found = owners[kept], found[kept]
        loglik = found.optima.loglik
        new = np.isfinite(loglik) & ~(np.abs(loglik[:, None] - known[owners]) <= SAME_LOGLIK).any(axis=1)
        new &= np.arange(len(owners)) - np.searchsorted(owners, owners) < MOST_MODES
    return owners, found


def _moves(problem: Problem, optima: Searches, timing: Flags, round_: int) -> Searches:
    """Starts that differ from one of the optima in one value."""
    box, value, timeline = problem.box[optima.series], optima.start, problem.timeline
    first, last = timeline.offsets[optima.series], timeline.offsets[optima.series + 1] - 1
    spacing = (timeline.times[last] - timeline.times[first]) / np.maximum(last - first, 1)
    nearby = (value + NEARBY_ROWS[:, None, None] * spacing[:, None]).clip(box.lower, box.upper)
    moved = np.concatenate([nearby, _scanned(problem, optima, timing, round_)])
    wanted = timing & (moved != value)
    # A value on a bound, such as a phase, may belong at the other end, and hold the times back meanwhile.
    on_lower, on_upper = (value == box.lower) & ~box.unbounded, (value == box.upper) & ~box.unbounded
    moved = np.concatenate([moved, [np.where(on_lower, box.upper, box.lower)]])
    return _changed(optima, moved, np.concatenate([wanted, [on_lower | on_upper]]))[0]


def _scanned(problem: Problem, optima: Searches, timing: Flags, round_: int) -> Floats:
    """(parts, optima, fitted values): the most promising place in each part of a time's range."""
    box, count = problem.box[optima.series], PARTS * PLACES_IN_PART
    low, high = box.sampled_range
    shares = (np.arange(count) + (0.5 + round_ * GOLDEN_SECTION) % 1) / count
    places = box.values(low + shares[:, None, None] * (high - low))
    searches, origins = _changed(optima, places, np.broadcast_to(timing, places.shape))
    scan = maximise(problem, replace(searches, held=timing), coarse_steps(problem, optima)[origins], SCAN)
    predicted = np.zeros(places.shape)
    predicted[:, :, timing] = (scan.loglik + scan.predicted_gain).reshape(count, len(low), -1)
    parts = (PARTS, PLACES_IN_PART, *low.shape)
    best = np.nan_to_num(predicted, nan=-np.inf).reshape(parts).argmax(axis=1, keepdims=True)
    return np.take_along_axis(places.reshape(parts), best, axis=1)[:, 0]


def _changed(optima: Searches, moved: Floats, wanted: Flags) -> tuple[Searches, Ints]:
    """A search for each wanted entry of (moves, optima, fitted values), and the optimum that it is from."""
    _, origins, j = np.nonzero(wanted)
    searches = optima[origins]
    searches.start[np.arange(len(j)), j] = moved[wanted]
    return searches, origins
