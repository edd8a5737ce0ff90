"""Crossing switches: changing modes, firing events, and carrying sensitivities across.

Where a switch's time moves with a parameter by `shift`, the sensitivities s follow the moving moment,
s + f shift, through the switch, and then return to a fixed one, s - f shift, under the new derivative f.
"""

import math

from compartmodel.compiler.program import TIME
from compartmodel.runtime.lanes import (
    Lanes,
    Mask,
    absolute,
    anywhere,
    call,
    floor,
    inline,
    maximum,
    minimum,
    splat,
    where,
)
from compartmodel.solvers.ode.integrator import (
    BURST,
    LAST_FLIP,
    NEXT_SWITCH,
    SLIDING,
    STATUS,
    Run,
    Switches,
    closeness,
)

# In units of `closeness`: how far ahead a mode is read, and how far past a watched switch a step may end.
LOOK_AHEAD = 2.0
OVERSHOOT = 400.0
# A condition that changes this often, each time within this many units of `closeness`, undoes itself.
LONGEST_BURST, BURST_GAP = 50.0, 1e6
MOST_SWEEPS = 8
# The share of an overshoot that is undone. The rest keeps the guard on its new side.
UNDONE = 1.0 - 1e-9


def derive(run: Run) -> None:
    """Set `slope` to the derivative at the state."""
    for i in range(run.size):
        run.probe[i] = run.state[i]
    call(run.derive, run.work, run.constants)


def sense(run: Run) -> None:
    if run.switches.any_watched:
        derive(run)
    call(run.switches.sense, run.work, run.constants)


def mode_for(switches: Switches, k: int, ahead: Lanes) -> Lanes:
    """The mode that a guard calls for. One that is NaN, as in a branch not taken, calls for no change."""
    guard = switches.guard[k]
    if not switches.watched[k]:
        guard = guard + switches.rate[k] * ahead
    wanted = minimum(maximum(floor(guard), switches.least[k]), switches.most[k])
    return where(wanted - wanted == 0.0, wanted, switches.mode[k])


def time_to_crossing(switches: Switches, k: int) -> Lanes:
    """If the guard keeps its rate."""
    mode, rate = switches.mode[k], switches.rate[k]
    rising = (rate > 0.0) & (mode < switches.most[k])
    falling = (rate < 0.0) & (mode > switches.least[k])
    wait = (where(rising, mode + 1.0, mode) - switches.guard[k]) / rate
    return where((rising | falling) & (wait >= 0.0), wait, math.inf)


@inline
def time_since_crossing(switches: Switches, k: int, wanted: Lanes) -> Lanes:
    boundary = switches.mode[k] + where(wanted > switches.mode[k], 1.0, 0.0)
    return (switches.guard[k] - boundary) / switches.rate[k]


def _carry(run: Run, lanes: Mask, sign: float) -> None:
    derive(run)
    for i in range(run.size - run.primal):
        shift = run.switches.shift[run.courses[i]]
        change = where(lanes & (shift != 0.0), sign * shift * run.slope[run.origins[i]], 0.0)
        run.state[run.primal + i] += change


def _change_in_the_past(run: Run, k: int, lanes: Mask, wanted: Lanes, past: Lanes) -> None:
    """Change a mode as of `past` ago, so that a flow that stops at S = 0 leaves S at 0 and not below."""
    switches = run.switches
    derive(run)
    for i in range(run.primal):
        run.backup[i], run.error[i] = run.state[i], run.slope[i]
    switches.mode[k] = where(lanes, wanted, switches.mode[k])
    derive(run)
    for i in range(run.primal):
        change = past * (run.slope[i] - run.error[i])
        run.state[i] += where(change - change == 0.0, change, 0.0)
    sense(run)
    holds = mode_for(switches, k, splat(0.0)) == wanted
    for i in range(run.primal):
        run.state[i] = where(holds, run.state[i], run.backup[i])


def _has_drifted(run: Run, past: Lanes) -> Mask:
    """Whether a guard has just reached its boundary, as against having jumped across it."""
    return absolute(past) <= 2 * OVERSHOOT * closeness(run.work[TIME])


def _cross(run: Run, k: int, lanes: Mask, wanted: Lanes) -> None:
    switches = run.switches
    # A guard that has jumped, and not drifted, across moves with the switch that made it jump.
    past = time_since_crossing(switches, k, wanted)
    drifted = lanes & _has_drifted(run, past)
    moves = False
    for j in range(run.directions):
        own = -switches.drift[k * run.directions + j] / switches.rate[k]
        switches.shift[j] = where(drifted, own, switches.shift[j])
        moves = moves or anywhere(lanes & (switches.shift[j] != 0.0))
    if moves:
        _carry(run, lanes, 1.0)
    if switches.fires[k]:
        switches.fired[k] = where(lanes & (wanted > switches.mode[k]), 1.0, 0.0)
        call(switches.jump, run.work, run.constants)
        switches.fired[k] = splat(0.0)
    if switches.watched[k]:
        _change_in_the_past(run, k, lanes, wanted, where(drifted, UNDONE * past, 0.0))
    else:
        switches.mode[k] = where(lanes, wanted, switches.mode[k])
    if moves:
        _carry(run, lanes, -1.0)


def _cross_jumped(run: Run, lanes: Mask) -> None:
    """Cross the guards that a switch has made jump, before another that is due replaces its shift."""
    switches, ahead = run.switches, LOOK_AHEAD * closeness(run.work[TIME])
    for k in range(switches.count):
        if not switches.fires[k]:
            wanted = mode_for(switches, k, ahead)
            drifted = _has_drifted(run, time_since_crossing(switches, k, wanted))
            jumped = lanes & (wanted != switches.mode[k]) & ~drifted
            if anywhere(jumped):
                _cross(run, k, jumped, wanted)
                sense(run)


def _count_burst(run: Run, flipped: Mask) -> None:
    control, t = run.control, run.work[TIME]
    quick = t - control[LAST_FLIP] < BURST_GAP * closeness(t)
    control[BURST] = where(flipped, where(quick, control[BURST] + 1.0, 0.0), control[BURST])
    control[LAST_FLIP] = where(flipped, t, control[LAST_FLIP])
    control[STATUS] = where(control[BURST] > LONGEST_BURST, SLIDING, control[STATUS])


def settle(run: Run, due: Mask) -> None:
    """In the lanes that are due, bring every mode up to date and foresee the next switch."""
    switches, t = run.switches, run.work[TIME]
    flipped = t < t
    for j in range(run.directions):
        switches.shift[j] = splat(0.0)
    sense(run)
    for _ in range(MOST_SWEEPS):
        changed = False
        for k in range(switches.count):
            wanted = mode_for(switches, k, LOOK_AHEAD * closeness(t))
            lanes = due & (wanted != switches.mode[k])
            if anywhere(lanes):
                _cross(run, k, lanes, wanted)
                sense(run)
                if run.directions:
                    _cross_jumped(run, lanes)
                changed = True
                if switches.watched[k]:
                    flipped = flipped | lanes
        if not changed:
            break
    _count_burst(run, flipped)
    wait = splat(math.inf)
    for k in range(switches.count):
        if not switches.watched[k]:
            wait = minimum(wait, time_to_crossing(switches, k))
    run.control[NEXT_SWITCH] = where(due, t + maximum(wait, closeness(t)), run.control[NEXT_SWITCH])


def set_first_modes(run: Run) -> None:
    """The modes just before t = 0, so that what is due at t = 0 is then crossed like any other switch."""
    switches = run.switches
    for k in range(switches.count):
        switches.mode[k] = splat(0.0)
    for _ in range(switches.count + 1):
        sense(run)
        changed = False
        for k in range(switches.count):
            wanted = mode_for(switches, k, -LOOK_AHEAD * closeness(run.work[TIME]))
            changed = changed or anywhere(wanted != switches.mode[k])
            switches.mode[k] = wanted
        if not changed:
            break
