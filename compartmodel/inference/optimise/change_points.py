"""Iterated local search for the times of switches and events.

The likelihood has a corner or a jump wherever such a time passes a row, and often an optimum between each
two. Starts seldom get several times right at once. So from each of the best optima every time in turn is
moved, to the rows nearby and across its whole range, and all the values climb again. That is repeated from
any new optimum among the best.
"""

from dataclasses import replace

import numpy as np

from compartmodel.core.arrays import Flags, Floats, Ints
from compartmodel.inference.optimise.fisher_scoring import PROMISED
from compartmodel.inference.optimise.multistart import (
    MOST_RIVALS,
    SAME_LOGLIK,
    SEARCH,
    Found,
    coarse_steps,
    contenders,
    finish,
    leading,
    onward,
)
from compartmodel.inference.problem import Problem, Tasks, optimise

NEARBY_ROWS = np.array([-4, -2, -1, -0.4, 0.4, 1, 2, 4])
# The range of each time is scanned at many places, with one evaluation at each. That predicts what the other
# values would gain by adapting, as a score test does, and the best place in each part of the range is tried.
PARTS, PLACES_IN_PART = 10, 10
MOVES = MOST_RIVALS * PARTS * PLACES_IN_PART  # the most tasks at once, for each time
GOLDEN_SECTION = (5**0.5 - 1) / 2  # shifts the places from round to round, so that none comes twice
SCAN = replace(SEARCH, most_evaluations=1)
# The other values first adapt while the times are held, which would otherwise slide back at once.
ADAPT = replace(SEARCH, tolerance=1e-2, most_evaluations=8)
CLIMB = replace(SEARCH, tolerance=1e-3, most_evaluations=30)
MOST_ROUNDS = 12
# The best few are often one optimum and its neighbours a row away, which would hide a distant one.
MOST_KEPT = 10


def relocated(problem: Problem, owners: Ints, found: Found) -> tuple[Ints, Found]:
    """The best few optima of each series, as `local_optima` gives them, after moving the times."""
    timing = np.array(problem.plan.program.timing, dtype=bool)
    new = np.isfinite(found.optima.loglik)
    for round_ in range(MOST_ROUNDS):
        if not new.any() or problem.halt[0]:
            break
        value = problem.box[owners[new]].values(found.optima.point[new])
        tasks = _moves(problem, Tasks(owners[new], value), timing, round_)
        steps = coarse_steps(problem, tasks)
        tasks = onward(problem, tasks, optimise(problem, replace(tasks, held=timing), steps, ADAPT))
        rough = optimise(problem, tasks, steps, CLIMB)
        chosen = contenders(problem, tasks, rough, MOST_KEPT)
        finished = finish(problem, onward(problem, tasks[chosen], rough[chosen]))

        known = np.full((len(problem.values), MOST_KEPT), np.nan)
        known[owners, np.arange(len(owners)) - np.searchsorted(owners, owners)] = found.optima.loglik
        owners, found = np.append(owners, tasks.series[chosen]), found.joined(finished)
        kept = leading(owners, found.optima.loglik, MOST_KEPT)
        owners, found = owners[kept], found[kept]
        loglik = found.optima.loglik
        new = np.isfinite(loglik) & ~(np.abs(loglik[:, None] - known[owners]) <= SAME_LOGLIK).any(axis=1)
        new &= np.arange(len(owners)) - np.searchsorted(owners, owners) < MOST_RIVALS
    return owners, found


def _moves(problem: Problem, optima: Tasks, timing: Flags, round_: int) -> Tasks:
    """Starts that differ from one of the optima in one value."""
    box, value, timeline = problem.box[optima.series], optima.start, problem.timeline
    first, last = timeline.offsets[optima.series], timeline.offsets[optima.series + 1] - 1
    spacing = (timeline.times[last] - timeline.times[first]) / np.maximum(last - first, 1)
    nearby = (value + NEARBY_ROWS[:, None, None] * spacing[:, None]).clip(box.lower, box.upper)
    moved = np.concatenate([nearby, _scanned(problem, optima, timing, round_)])
    wanted = timing & (moved != value)
    # A value on a bound, such as a phase, may belong at the other end, and hold the times back meanwhile.
    on_lower, on_upper = (value == box.lower) & ~box.bare, (value == box.upper) & ~box.bare
    moved = np.concatenate([moved, [np.where(on_lower, box.upper, box.lower)]])
    return _changed(optima, moved, np.concatenate([wanted, [on_lower | on_upper]]))[0]


def _scanned(problem: Problem, optima: Tasks, timing: Flags, round_: int) -> Floats:
    """(parts, optima, fitted values): the most promising place in each part of a time's range."""
    box, count = problem.box[optima.series], PARTS * PLACES_IN_PART
    low, high = box.sampled_range
    shares = (np.arange(count) + (0.5 + round_ * GOLDEN_SECTION) % 1) / count
    places = box.values(low + shares[:, None, None] * (high - low))
    tasks, origins = _changed(optima, places, np.broadcast_to(timing, places.shape))
    scan = optimise(problem, replace(tasks, held=timing), coarse_steps(problem, optima)[origins], SCAN)
    promise = np.zeros(places.shape)
    promise[:, :, timing] = (scan.loglik + scan.results[:, PROMISED]).reshape(count, len(low), -1)
    parts = (PARTS, PLACES_IN_PART, *low.shape)
    best = np.nan_to_num(promise, nan=-np.inf).reshape(parts).argmax(axis=1, keepdims=True)
    return np.take_along_axis(places.reshape(parts), best, axis=1)[:, 0]


def _changed(optima: Tasks, moved: Floats, wanted: Flags) -> tuple[Tasks, Ints]:
    """A task for each wanted entry of (moves, optima, fitted values), and the optimum that it comes from."""
    _, origins, j = np.nonzero(wanted)
    tasks = optima[origins]
    tasks.start[np.arange(len(j)), j] = moved[wanted]
    return tasks, origins
