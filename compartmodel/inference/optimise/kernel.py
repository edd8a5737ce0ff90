"""The batch optimiser. Each lane fits one job, and takes the next as soon as its own has ended.

It works in coordinates in which a step of 1 is a large one: log(value + shift), or value / scale.
"""

import math
from dataclasses import dataclass

from compartmodel.compiler.program import ARGUMENTS_PER_OBSERVATION
from compartmodel.core.arrays import Flags, Floats, Ints
from compartmodel.inference.likelihood.kernel import evaluate
from compartmodel.inference.optimise.fisher_scoring import ENDS, EVALUATIONS, Climb, climb_on
from compartmodel.runtime.lanes import (
    LINE,
    WIDTH,
    Lanes,
    Mask,
    Slots,
    after,
    by_lane,
    claim,
    exp,
    expect,
    log,
    where,
)
from compartmodel.solvers.ode.integrator import CUTS, RESOLUTION

# A lane's `settings` are these, for each fitted value in turn, and then the anchor.
START, LOWER, UPPER, SHIFT, SCALE, PULL = range(6)
SETTINGS = 6
JOBS_AHEAD = 4  # so many jobs before its turn, a series' values are fetched from memory


@dataclass(frozen=True)
class Jobs:
    """A job maximises loglik - (pull . point - anchor)^2 / 2. The pull is zero except in profiles."""

    count: int
    order: Ints  # the jobs, in the order in which to take them
    series: Ints  # for each job
    settings: Floats  # (SETTINGS, jobs, fitted values)
    setting_size: int  # jobs times fitted values
    anchors: Floats
    resolution: Floats
    cuts: Floats
    results: Floats
    result_size: int
    first_argument: Ints  # for each job, its first row in `arguments`
    arguments: Floats  # (rows, cells, arguments), written when the likelihood keeps them
    # The series: their values for the model, and their rows.
    values: Floats
    width: int
    offsets: Ints
    stops: int
    times: Floats
    observed: Floats  # (cells, stops)
    restarts: Flags
    alike: bool  # all the series have the same times and restarts


@dataclass(frozen=True)
class Optimiser:
    jobs: Jobs
    taken: Ints  # how many of them, by any thread
    climb: Climb
    fitted: Ints  # the slot of `given` for each fitted value
    most_rows: int
    job: Ints  # for each lane, or -1
    rows: Ints
    settings: Slots
    stretch: Slots  # the derivative of each value by its coordinate


def optimise(o: Optimiser) -> None:
    turn = 0
    while not o.climb.likelihood.run.halt[0]:
        rows, busy = 0, False
        for lane in range(WIDTH):
            if o.job[lane] < 0 and turn < o.jobs.count:
                turn = claim(o.taken, 1)
            if o.job[lane] < 0 and turn < o.jobs.count:
                _load(o, lane, o.jobs.order[turn])
                _expect_series(o.jobs, o.climb.likelihood.cells, min(turn + JOBS_AHEAD, o.jobs.count - 1))
            elif o.job[lane] < 0 and o.rows[lane]:
                o.rows[lane] = 0
                _stand_still(o, lane, 0)
            rows, busy = max(rows, o.rows[lane]), busy or o.job[lane] >= 0
        if not busy:
            break
        fresh = o.climb.best[EVALUATIONS] == 0.0
        _set_values(o, fresh)
        climb_on(o.climb, _in_coordinates(o, evaluate(o.climb.likelihood, rows)), fresh)
        for lane in range(WIDTH):
            if o.job[lane] >= 0 and by_lane(o.climb.best)[ENDS * WIDTH + lane] > 0.0:
                _unload(o, lane)


def _copy_in(slots: Slots, lane: int, spacing: int, source: Floats, first: int, count: int) -> None:
    for i in range(count):
        by_lane(slots)[i * spacing * WIDTH + lane] = source[first + i]


def _load(o: Optimiser, lane: int, job: int) -> None:
    jobs, fit, run = o.jobs, o.climb.likelihood, o.climb.likelihood.run
    series, n = jobs.series[job], run.directions
    first = jobs.offsets[series]
    rows = jobs.offsets[series + 1] - first
    has_times = jobs.alike and o.rows[lane] > 0
    o.job[lane], o.rows[lane] = job, rows
    for i in range(run.given_count):
        by_lane(run.given)[i * WIDTH + lane] = jobs.values[series * jobs.width + run.columns[i]]
    by_lane(run.control)[RESOLUTION * WIDTH + lane] = jobs.resolution[job]
    by_lane(run.control)[CUTS * WIDTH + lane] = jobs.cuts[job]
    by_lane(o.climb.best)[EVALUATIONS * WIDTH + lane] = 0.0
    for which in range(SETTINGS):
        _copy_in(
            after(o.settings, which), lane, SETTINGS, jobs.settings, which * jobs.setting_size + job * n, n
        )
    by_lane(o.settings)[SETTINGS * n * WIDTH + lane] = jobs.anchors[job]
    for cell in range(fit.cells):
        _copy_in(after(fit.values, cell), lane, fit.cells, jobs.observed, cell * jobs.stops + first, rows)
    if not has_times:
        _copy_in(fit.times, lane, 1, jobs.times, first, rows)
        for cell in range(fit.cells):
            restarts = by_lane(after(fit.restarts, cell))
            for row in range(rows):
                restarts[row * fit.cells * WIDTH + lane] = jobs.restarts[cell * jobs.stops + first + row]
        _stand_still(o, lane, rows)


def _expect_series(jobs: Jobs, cells: int, turn: int) -> None:
    series = jobs.series[jobs.order[turn]]
    for cell in range(cells):
        for row in range(jobs.offsets[series], jobs.offsets[series + 1], LINE):
            expect(jobs.observed, cell * jobs.stops + row)


def _stand_still(o: Optimiser, lane: int, rows: int) -> None:
    """Past its last row a lane stays where it is and has no values."""
    fit = o.climb.likelihood
    last = by_lane(fit.times)[(rows - 1) * WIDTH + lane] if rows else 0.0
    for row in range(rows, o.most_rows):
        by_lane(fit.times)[row * WIDTH + lane] = last
    for place in range(rows * fit.cells, o.most_rows * fit.cells):
        by_lane(fit.values)[place * WIDTH + lane] = math.nan


def _unload(o: Optimiser, lane: int) -> None:
    jobs, fit, job = o.jobs, o.climb.likelihood, o.job[lane]
    for i in range(jobs.result_size):
        jobs.results[job * jobs.result_size + i] = by_lane(o.climb.best)[i * WIDTH + lane]
    if fit.keeps:
        per_row = fit.cells * ARGUMENTS_PER_OBSERVATION
        for i in range(o.rows[lane] * per_row):
            jobs.arguments[jobs.first_argument[job] * per_row + i] = by_lane(fit.arguments)[i * WIDTH + lane]
    o.job[lane] = -1


def _coordinate(settings: Slots, which: int) -> Lanes:
    value = settings[which]
    return where(settings[SCALE] > 0.0, value / settings[SCALE], log(value + settings[SHIFT]))


def _set_values(o: Optimiser, fresh: Mask) -> None:
    region = o.climb.region
    for j in range(region.size):
        settings = after(o.settings, SETTINGS * j)
        region.lower[j], region.upper[j] = _coordinate(settings, LOWER), _coordinate(settings, UPPER)
        x = o.climb.trial[j] = where(fresh, _coordinate(settings, START), o.climb.trial[j])
        linear, grown = settings[SCALE] > 0.0, exp(x)
        o.stretch[j] = where(linear, settings[SCALE], grown)
        value = where(fresh, settings[START], where(linear, x * settings[SCALE], grown - settings[SHIFT]))
        value = where(
            x <= region.lower[j], settings[LOWER], where(x >= region.upper[j], settings[UPPER], value)
        )
        o.climb.likelihood.run.given[o.fitted[j]] = value


def _in_coordinates(o: Optimiser, loglik: Lanes) -> Lanes:
    """Turn the gradient and information to the coordinates and add the pull. NaN if any is not finite."""
    fit, n = o.climb.likelihood, o.climb.region.size
    miss, check = -o.settings[SETTINGS * n], loglik
    for j in range(n):
        miss += o.settings[SETTINGS * j + PULL] * o.climb.trial[j]
    for j in range(n):
        pull = o.settings[SETTINGS * j + PULL]
        fit.gradient[j] = fit.gradient[j] * o.stretch[j] - miss * pull
        for k in range(j + 1):
            own = fit.information[j * n + k] * o.stretch[j] * o.stretch[k]
            fit.information[j * n + k] = own + pull * o.settings[SETTINGS * k + PULL]
        check += fit.gradient[j] + fit.information[j * n + j]
    return where(check - check == 0.0, loglik - 0.5 * miss * miss, math.nan)
