"""The kernel that makes trajectories, with an estimate of their global error by Richardson's step doubling.

Every run is solved twice, side by side: coarsely, and with half the step or a tighter tolerance.
"""

import math
from dataclasses import dataclass

from compartmodel.compiler.program import TIME
from compartmodel.core.arrays import Floats, Ints
from compartmodel.runtime import lanes
from compartmodel.runtime.lanes import WIDTH, Lanes, Mask, Slots, after, by_lane, inline, splat, where
from compartmodel.solvers.ode import integrator
from compartmodel.solvers.ode.integrator import CUTS, LONGEST, RESOLUTION, RUNNING, STATUS, Run

# The slots of `report`, and the columns of `reports`.
DIFFERENCE = 0  # the largest relative difference between the two solutions
LONGEST_STEP = 1
OUTCOME = 2  # a value of STATUS
ENDED = 3  # when the run stopped being finite, or infinity
DEFICIT = 4  # the lowest value of any amount, as a share of its largest size
REPORT_SLOTS = 5
FIRST_ROW, LAST_ROW = 5, 6
BATCH_SLOTS = 7

FINE_CUTS = 2.0  # the fine solution halves each fixed step
# A value is judged against its own size, but never against less than this share of its largest so far.
FLOOR = 1e-3
NEGLIGIBLE = 1e-30  # a value that stays below this share of the largest of all is not judged
TINY = 1e-300


@dataclass(frozen=True)
class DoubledRuns:
    fine: Run
    coarse: Run
    count: int
    taken: Ints  # how many of them, by any thread
    runs: Ints  # which rows of `values` to run
    values: Floats
    width: int
    times: Floats
    first: Ints  # for each row of `values`, where its times begin
    last: Ints
    same_times: bool
    resolution: Floats  # of the coarse solution, for each of `runs`
    tightening: float  # the fine solution's resolution as a multiple of that
    gives_coarse: bool
    extrapolation: float  # the share of (fine - coarse) that is added to the fine solution
    compartments: int  # the slots after them are counters, emptied at each row
    is_amount: Ints
    rows_kept: int  # 0 when only the reports are wanted
    states: Floats  # (rows of `values`, rows_kept, slots)
    reports: Floats  # (rows of `values`, REPORT_SLOTS)
    places: Ints  # where each lane's run begins in `states`
    report: Slots
    extremes: Slots  # for each slot of the state: its peak, lowest value and worst difference
    latest: Slots  # the rows that are not yet in `states`
    room: int  # for this many of them


def run_batch(batch: DoubledRuns) -> None:
    for _ in range(0, batch.count, WIDTH):
        start = lanes.fetch_and_add(batch.taken, WIDTH)
        if start >= batch.count:
            return
        used = min(WIDTH, batch.count - start)
        rows, waiting = _load(batch, start, used), 0
        for row in range(rows):
            if batch.fine.halt[0]:
                return
            if batch.same_times:
                target = splat(batch.times[row])
            else:
                position = lanes.minimum(batch.report[FIRST_ROW] + row, batch.report[LAST_ROW])
                target = lanes.gather(batch.times, position)
            integrator.advance(batch.fine, target)
            integrator.advance(batch.coarse, target)
            _compare(batch, after(batch.latest, waiting * batch.fine.size))
            if row < batch.rows_kept:
                waiting += 1
                if waiting == batch.room or row + 1 == min(rows, batch.rows_kept):
                    _copy_out(batch, row + 1 - waiting, waiting)
                    waiting = 0
        _finish(batch, start, used)


def _load(batch: DoubledRuns, start: int, used: int) -> int:
    """Fill the lanes, the spare ones with the last run again. Returns the most rows of any."""
    fine, coarse, rows = batch.fine, batch.coarse, 0
    for lane in range(WIDTH):
        place = start + min(lane, used - 1)
        run = batch.runs[place]
        batch.places[lane] = run * batch.rows_kept * fine.size
        for i in range(fine.given_count):
            by_lane(fine.given)[i * WIDTH + lane] = batch.values[run * batch.width + fine.columns[i]]
        by_lane(coarse.control)[RESOLUTION * WIDTH + lane] = batch.resolution[place]
        by_lane(batch.report)[FIRST_ROW * WIDTH + lane] = batch.first[run]
        by_lane(batch.report)[LAST_ROW * WIDTH + lane] = batch.last[run]
        rows = max(rows, batch.last[run] - batch.first[run] + 1)
    for i in range(fine.given_count):
        coarse.given[i] = fine.given[i]
    fine.control[RESOLUTION] = coarse.control[RESOLUTION] * batch.tightening
    fine.control[CUTS], coarse.control[CUTS] = splat(FINE_CUTS), splat(1.0)
    integrator.begin(fine)
    integrator.begin(coarse)
    for i in range(3 * fine.size):
        batch.extremes[i] = splat(0.0)
    batch.report[DIFFERENCE], batch.report[ENDED] = splat(0.0), splat(math.inf)
    return rows


@inline
def _larger(kept: Lanes, new: Lanes) -> Lanes:
    return where(new > kept, new, kept)


@inline
def _compare(batch: DoubledRuns, value: Slots) -> None:
    size, fine, coarse = batch.fine.size, batch.fine.state, batch.coarse.state
    peak, lowest, worst = batch.extremes, after(batch.extremes, size), after(batch.extremes, 2 * size)
    total = splat(0.0)
    for i in range(size):
        difference = fine[i] - coarse[i]
        value[i] = y = coarse[i] if batch.gives_coarse else fine[i] + batch.extrapolation * difference
        total += difference
        lowest[i] = where(y < lowest[i], y, lowest[i])
        peak[i] = highest = _larger(peak[i], lanes.absolute(y))
        # Scaled to the peak so far: an error made while a compartment is still small counts for what it
        # grows into, which later rows show.
        scale = highest * lanes.approximate_reciprocal(lanes.absolute(y) + (FLOOR * highest + TINY))
        worst[i] = _larger(worst[i], lanes.absolute(difference) * scale)
    for i in range(batch.compartments, size):
        fine[i] = coarse[i] = splat(0.0)
    if lanes.anywhere(total - total != 0.0):
        _note_not_finite(batch, value, total - total != 0.0)


def _note_not_finite(batch: DoubledRuns, value: Slots, mask: Mask) -> None:
    report, time = batch.report, lanes.minimum(batch.fine.work[TIME], batch.coarse.work[TIME])
    report[DIFFERENCE] = where(mask, math.nan, report[DIFFERENCE])
    for i in range(batch.fine.size):
        y = value[i]
        report[ENDED] = where((y - y != 0.0) & (time < report[ENDED]), time, report[ENDED])


def _copy_out(batch: DoubledRuns, row: int, count: int) -> None:
    """Copy the waiting rows out. Several at a time make a long run of numbers for each lane."""
    first, length = row * batch.fine.size, count * batch.fine.size
    whole = length - length % lanes.SCATTERED
    for i in range(0, whole, lanes.SCATTERED):
        lanes.scatter(batch.states, batch.places, first + i, after(batch.latest, i))
    for lane in range(WIDTH):
        for i in range(whole, length):
            batch.states[batch.places[lane] + first + i] = by_lane(batch.latest)[i * WIDTH + lane]
        for i in range(length, 2 * length, lanes.CACHE_LINE):
            lanes.prefetch(batch.states, batch.places[lane] + first + i)


def _finish(batch: DoubledRuns, start: int, used: int) -> None:
    size, report = batch.fine.size, batch.report
    peak, lowest, worst = batch.extremes, after(batch.extremes, size), after(batch.extremes, 2 * size)
    report[DEFICIT], report[LONGEST_STEP] = splat(0.0), batch.coarse.control[LONGEST]
    least = splat(TINY)
    for i in range(size):
        least = _larger(least, NEGLIGIBLE * peak[i])
    for i in range(size):
        report[DIFFERENCE] = lanes.maximum(report[DIFFERENCE], worst[i] / (peak[i] + least))
        if batch.is_amount[i]:
            report[DEFICIT] = _larger(report[DEFICIT], -lowest[i] / (peak[i] + least))
    fine = batch.fine.control[STATUS]
    report[OUTCOME] = where(fine != RUNNING, fine, batch.coarse.control[STATUS])
    for lane in range(used):
        for i in range(REPORT_SLOTS):
            batch.reports[batch.runs[start + lane] * REPORT_SLOTS + i] = by_lane(report)[i * WIDTH + lane]
