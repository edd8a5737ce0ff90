"""Event handling: changing the modes of switches, firing events, and carrying sensitivities across.

Where the time T of an event depends on a parameter p, the sensitivities s become s + f dT/dp before it, and
lose f dT/dp after it, under the new right-hand side f.
"""

import math

from compartmodel.compiler.program import TIME
from compartmodel.runtime import lanes
from compartmodel.runtime.lanes import Lanes, Mask, absolute, anywhere, maximum, minimum, splat, where
from compartmodel.solvers.ode import integrator
from compartmodel.solvers.ode.integrator import CHATTER, LAST_EVENT, NEXT_EVENT, STATUS, Run, time_tolerance

# In units of `time_tolerance`: how far ahead a mode is read, and how far past a state event a step may end.
LOOK_AHEAD = 2.0
OVERSHOOT = 400.0
# Chattering: this many state events in a row, each within this many units of the last, are a sliding mode.
MOST_CHATTER, CHATTER_GAP = 50.0, 1e6
MOST_EVENT_ITERATIONS = 8
# The share of an overshoot that is undone. The rest keeps the guard on its new side.
UNDONE = 1.0 - 1e-9


def evaluate_rhs(run: Run) -> None:
    """Set `slope` to the derivative at the state."""
    for i in range(run.size):
        run.probe[i] = run.state[i]
    lanes.call(run.rhs, run.work, run.constants)


def evaluate_guards(run: Run) -> None:
    if run.switches.has_state_events:
        evaluate_rhs(run)
    lanes.call(run.switches.event_functions, run.work, run.constants)


def mode_for(switches: integrator.SwitchState, k: int, ahead: Lanes) -> Lanes:
    """The mode that a guard calls for. One that is NaN, as in a branch not taken, calls for no change."""
    guard = switches.guard[k]
    if not switches.is_state_event[k]:
        guard = guard + switches.rate[k] * ahead
    wanted = minimum(maximum(lanes.floor(guard), switches.least[k]), switches.most[k])
    return where(wanted - wanted == 0.0, wanted, switches.mode[k])


def time_to_crossing(switches: integrator.SwitchState, k: int) -> Lanes:
    """If the guard keeps its rate."""
    mode, rate = switches.mode[k], switches.rate[k]
    rising = (rate > 0.0) & (mode < switches.most[k])
    falling = (rate < 0.0) & (mode > switches.least[k])
    wait = (where(rising, mode + 1.0, mode) - switches.guard[k]) / rate
    return where((rising | falling) & (wait >= 0.0), wait, math.inf)


@lanes.inline
def time_since_crossing(switches: integrator.SwitchState, k: int, wanted: Lanes) -> Lanes:
    boundary = switches.mode[k] + where(wanted > switches.mode[k], 1.0, 0.0)
    return (switches.guard[k] - boundary) / switches.rate[k]


def _shift_sensitivities(run: Run, mask: Mask, sign: float) -> None:
    evaluate_rhs(run)
    for i in range(run.size - run.primal):
        shift = run.switches.time_sensitivity[run.direction_of[i]]
        change = where(mask & (shift != 0.0), sign * shift * run.slope[run.state_of[i]], 0.0)
        run.state[run.primal + i] += change


def _backdate_mode(run: Run, k: int, mask: Mask, wanted: Lanes, past: Lanes) -> None:
    """Change a mode as of `past` ago, so that a flow that stops at S = 0 leaves S at 0 and not below."""
    switches = run.switches
    evaluate_rhs(run)
    for i in range(run.primal):
        run.backup[i], run.error[i] = run.state[i], run.slope[i]
    switches.mode[k] = where(mask, wanted, switches.mode[k])
    evaluate_rhs(run)
    for i in range(run.primal):
        change = past * (run.slope[i] - run.error[i])
        run.state[i] += where(change - change == 0.0, change, 0.0)
    evaluate_guards(run)
    holds = mode_for(switches, k, splat(0.0)) == wanted
    for i in range(run.primal):
        run.state[i] = where(holds, run.state[i], run.backup[i])


def _is_continuous(run: Run, past: Lanes) -> Mask:
    """Whether a guard has just reached its boundary, as against being carried across by another switch."""
    return absolute(past) <= 2 * OVERSHOOT * time_tolerance(run.work[TIME])


def _cross(run: Run, k: int, mask: Mask, wanted: Lanes) -> None:
    switches = run.switches
    # A crossing that another switch has caused keeps the sensitivity of that switch's time.
    past = time_since_crossing(switches, k, wanted)
    continuous = mask & _is_continuous(run, past)
    moves = False
    for j in range(run.directions):
        own = -switches.guard_sensitivity[k * run.directions + j] / switches.rate[k]
        switches.time_sensitivity[j] = where(continuous, own, switches.time_sensitivity[j])
        moves = moves or anywhere(mask & (switches.time_sensitivity[j] != 0.0))
    if moves:
        _shift_sensitivities(run, mask, 1.0)
    if switches.fires[k]:
        switches.fired[k] = where(mask & (wanted > switches.mode[k]), 1.0, 0.0)
        lanes.call(switches.apply_events, run.work, run.constants)
        switches.fired[k] = splat(0.0)
    if switches.is_state_event[k]:
        _backdate_mode(run, k, mask, wanted, where(continuous, UNDONE * past, 0.0))
    else:
        switches.mode[k] = where(mask, wanted, switches.mode[k])
    if moves:
        _shift_sensitivities(run, mask, -1.0)


def _cross_caused(run: Run, mask: Mask) -> None:
    """Make the crossings that a switch has caused, before another replaces the sensitivity of its time."""
    switches, ahead = run.switches, LOOK_AHEAD * time_tolerance(run.work[TIME])
    for k in range(switches.count):
        if not switches.fires[k]:
            wanted = mode_for(switches, k, ahead)
            continuous = _is_continuous(run, time_since_crossing(switches, k, wanted))
            caused = mask & (wanted != switches.mode[k]) & ~continuous
            if anywhere(caused):
                _cross(run, k, caused, wanted)
                evaluate_guards(run)


def _detect_chattering(run: Run, flipped: Mask) -> None:
    control, t = run.control, run.work[TIME]
    quick = t - control[LAST_EVENT] < CHATTER_GAP * time_tolerance(t)
    control[CHATTER] = where(flipped, where(quick, control[CHATTER] + 1.0, 0.0), control[CHATTER])
    control[LAST_EVENT] = where(flipped, t, control[LAST_EVENT])
    control[STATUS] = where(control[CHATTER] > MOST_CHATTER, integrator.SLIDING, control[STATUS])


def handle_events(run: Run, due: Mask) -> None:
    """In the lanes that are due, bring every mode up to date and find the next time event."""
    switches, t = run.switches, run.work[TIME]
    flipped = t < t
    for j in range(run.directions):
        switches.time_sensitivity[j] = splat(0.0)
    evaluate_guards(run)
    for _ in range(MOST_EVENT_ITERATIONS):
        changed = False
        for k in range(switches.count):
            wanted = mode_for(switches, k, LOOK_AHEAD * time_tolerance(t))
            mask = due & (wanted != switches.mode[k])
            if anywhere(mask):
                _cross(run, k, mask, wanted)
                evaluate_guards(run)
                if run.directions:
                    _cross_caused(run, mask)
                changed = True
                if switches.is_state_event[k]:
                    flipped = flipped | mask
        if not changed:
            break
    _detect_chattering(run, flipped)
    wait = splat(math.inf)
    for k in range(switches.count):
        if not switches.is_state_event[k]:
            wait = minimum(wait, time_to_crossing(switches, k))
    run.control[NEXT_EVENT] = where(due, t + maximum(wait, time_tolerance(t)), run.control[NEXT_EVENT])


def set_first_modes(run: Run) -> None:
    """The modes just before t = 0, so that what is due at t = 0 is then crossed like any other switch."""
    switches = run.switches
    for k in range(switches.count):
        switches.mode[k] = splat(0.0)
    for _ in range(switches.count + 1):
        evaluate_guards(run)
        changed = False
        for k in range(switches.count):
            wanted = mode_for(switches, k, -LOOK_AHEAD * time_tolerance(run.work[TIME]))
            changed = changed or anywhere(wanted != switches.mode[k])
            switches.mode[k] = wanted
        if not changed:
            break
