"""Step-size control and the location of state events. Each lane keeps its own time and step."""

import math

from compartmodel.compiler.program import STEP, STEPS, TIME
from compartmodel.runtime import lanes
from compartmodel.runtime.lanes import Lanes, Mask, absolute, anywhere, maximum, minimum, splat, where
from compartmodel.solvers.ode import events
from compartmodel.solvers.ode.integrator import (
    ATTEMPTS,
    CHATTER,
    CUTS,
    LAST_EVENT,
    NEXT_EVENT,
    NOT_FINITE,
    OVER_BUDGET,
    PROPOSED_STEP,
    RESOLUTION,
    RUNNING,
    STATUS,
    STEP_LIMIT,
    STEP_SLACK,
    TARGET,
    Run,
    equal_steps,
    take_fixed_steps,
    time_tolerance,
)

AIM = 0.25  # a step that should just pass a switch aims at this share of the overshoot allowed
# A guard that is further than this share of its margin from a parabola could have crossed and come back.
MOST_DEVIATION = 0.25
FIRST_STEP = 1e-4
# The elementary step-size controller (Hairer, Norsett and Wanner, Solving ODEs I, II.4).
SAFETY, MOST_SHRINKING, MOST_GROWTH = 0.9, 0.2, 5.0
# A step this small, relative to t or at t = 0, means that the solution has ended.
SMALLEST_RELATIVE_STEP, SMALLEST_STEP = 1e-14, 1e-30
# Compartments below this share of the largest are held to an absolute error, not a relative one.
NEGLIGIBLE = 1e-10
# But the few cases in a trough start the next wave, so one that changes by a moderate share of itself in a
# step is followed further down. One that is starting from zero, or is lost in rounding, does not.
DEEPEST, LEAST_CHANGE, MOST_CHANGE = 1e-200, 1e-4, 0.95
BRIEFEST_FOLLOWED = 1e-8  # as a share of t; ever shorter steps mean that it is reaching zero
TINY = 1e-300


def prepare(run: Run) -> None:
    control = run.control
    control[PROPOSED_STEP] = splat(FIRST_STEP)
    control[STEP_LIMIT] = control[NEXT_EVENT] = splat(math.inf)
    control[ATTEMPTS] = control[CHATTER] = control[LAST_EVENT] = splat(0.0)
    if run.switches.count:
        events.set_first_modes(run)
        events.handle_events(run, control[STATUS] == RUNNING)


def control_steps(run: Run) -> None:
    """Step each lane to its TARGET, and handle the events on the way."""
    control, work = run.control, run.work
    target = control[TARGET]
    if run.order == 0.0 and run.switches.has_state_events:
        _, step = equal_steps(run, target - work[TIME])
        control[PROPOSED_STEP] = step * lanes.ceil(control[CUTS])
    while not run.halt[0]:
        moving = (control[STATUS] == RUNNING) & (work[TIME] < target)
        if not anywhere(moving):
            break
        stop = where(control[NEXT_EVENT] < target - time_tolerance(target), control[NEXT_EVENT], target)
        stop = where(moving, stop, work[TIME])
        due = stop < stop
        if run.order > 0.0 or run.switches.has_state_events:
            due = _try_step(run, stop)
        else:
            take_fixed_steps(run, stop)
        due = due | (moving & (control[NEXT_EVENT] <= work[TIME] + time_tolerance(work[TIME])))
        if anywhere(due):
            events.handle_events(run, due)
        # Reaching an output time is free, so that a long table does not look like a hard problem.
        control[ATTEMPTS] += where(moving & (work[TIME] < target), 1.0, 0.0)
        control[STATUS] = where(control[ATTEMPTS] > run.budget, OVER_BUDGET, control[STATUS])
    stopped = control[STATUS] != RUNNING
    if anywhere(stopped):
        for i in range(run.size):
            run.state[i] = where(stopped, math.nan, run.state[i])


def _try_step(run: Run, stop: Lanes) -> Mask:
    """Take one step towards `stop` and keep it if it is good. Returns the lanes that crossed a switch."""
    control, work = run.control, run.work
    t = work[TIME]
    going = t < stop
    h = minimum(control[PROPOSED_STEP], control[STEP_LIMIT])
    if run.switches.has_state_events:
        h = minimum(h, _first_crossing(run))
    arrives = h * (1.0 + STEP_SLACK) >= stop - t
    h = where(arrives, stop - t, h)
    for i in range(run.size):
        run.backup[i] = run.state[i]
    work[STEP] = h
    accepted = going
    if run.order > 0.0:
        lanes.call(run.attempt, run)
        accepted = _accept_or_reject(run, t, h, going)
    else:
        # Guards may be what limits the step, and the fine solution must then still differ from the coarse.
        cuts = lanes.ceil(control[CUTS])
        work[STEP], work[STEPS] = h / cuts, where(going, cuts, 0.0)
        lanes.call(run.step, work, run.constants)
    work[TIME] = where(arrives, stop, t + h)
    crossed = t < t
    if run.switches.has_state_events:
        crossed = _check_guards(run, h, accepted)
        accepted = accepted & (control[STEP_LIMIT] == math.inf)
    work[TIME] = where(accepted, work[TIME], t)
    for i in range(run.size):
        run.state[i] = where(accepted, run.state[i], run.backup[i])
    return crossed & accepted


def _accept_or_reject(run: Run, t: Lanes, h: Lanes, going: Mask) -> Mask:
    """Propose the next step from the norm of the local error. Returns the lanes whose step is accepted."""
    control = run.control
    largest, before, error_norm = splat(0.0), splat(0.0), splat(0.0)
    for i in range(run.primal):
        largest = maximum(largest, absolute(run.state[i]))
        before = maximum(before, absolute(run.backup[i]))
    for i in range(run.primal):
        size = maximum(absolute(run.state[i]), absolute(run.backup[i]))
        change = absolute(run.state[i] - run.backup[i])
        moderate = (change > LEAST_CHANGE * size) & (change < MOST_CHANGE * size)
        size += where(moderate & (h > BRIEFEST_FOLLOWED * t), DEEPEST, NEGLIGIBLE) * largest + TINY
        error_norm = maximum(error_norm, absolute(run.error[i]) / size)
    # Out of an empty state, a rate such as sqrt(t) has the same relative error however short the step.
    error_norm = where((before == 0.0) & (h <= time_tolerance(t)), 0.0, error_norm)
    error_norm = where(largest < math.inf, error_norm / control[RESOLUTION], math.nan)
    factor = SAFETY * lanes.power(error_norm, -1.0 / run.order)
    factor = where(factor > MOST_SHRINKING, minimum(factor, MOST_GROWTH), MOST_SHRINKING)
    # An accepted step that was cut short to land somewhere says nothing against the proposal before it.
    proposed = where(factor >= 1.0, maximum(h * factor, control[PROPOSED_STEP]), h * factor)
    control[PROPOSED_STEP] = where(going, proposed, control[PROPOSED_STEP])
    ended = going & (proposed < SMALLEST_RELATIVE_STEP * t + SMALLEST_STEP)
    control[STATUS] = where(ended, NOT_FINITE, control[STATUS])
    return going & (error_norm <= 1.0)


def _first_crossing(run: Run) -> Lanes:
    """A step just past the nearest state event if guards kept their rates, as in Newton's method."""
    switches = run.switches
    events.evaluate_guards(run)
    wait = splat(math.inf)
    for k in range(switches.count):
        if switches.is_state_event[k]:
            switches.before[2 * k] = switches.guard[k]
            switches.before[2 * k + 1] = switches.rate[k]
            wait = minimum(wait, events.time_to_crossing(switches, k))
    return wait + AIM * events.OVERSHOOT * time_tolerance(run.work[TIME])


def _check_guards(run: Run, h: Lanes, taken: Mask) -> Mask:
    """Set STEP_LIMIT where the step went too far past a switch, or could hide two crossings."""
    switches = run.switches
    events.evaluate_guards(run)
    allowed = events.OVERSHOOT * time_tolerance(run.work[TIME])
    limit = splat(math.inf)
    crossed = h < h
    for k in range(switches.count):
        if switches.is_state_event[k]:
            wanted = events.mode_for(switches, k, splat(0.0))
            flips = wanted != switches.mode[k]
            past = events.time_since_crossing(switches, k, wanted)
            late = flips & ~((past >= 0.0) & (past <= allowed))
            back = where((past > 0.0) & (past < h), h - past + AIM * allowed, 0.5 * h)
            limit = minimum(limit, where(late, back, math.inf))
            first, last = switches.before[2 * k], switches.guard[k]
            unexplained = absolute(last - first - 0.5 * h * (switches.before[2 * k + 1] + switches.rate[k]))
            deviates = unexplained > MOST_DEVIATION * maximum(_margin(run, k, first), _margin(run, k, last))
            limit = minimum(limit, where(deviates, 0.5 * h, math.inf))
            crossed = crossed | flips
    run.control[STEP_LIMIT] = where(taken & (h > allowed), limit, math.inf)
    return crossed


def _margin(run: Run, k: int, guard: Lanes) -> Lanes:
    """How far a guard's value is from changing the mode."""
    mode = run.switches.mode[k]
    below = where(mode > run.switches.least[k], absolute(guard - mode), math.inf)
    above = where(mode < run.switches.most[k], absolute(mode + 1.0 - guard), math.inf)
    return minimum(below, above) + TINY
