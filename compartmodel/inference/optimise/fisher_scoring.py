"""The optimiser's kernel: Fisher scoring in a trust region, with a search of its own in each lane.

Plain scoring is slow in two cases, and each has a remedy here.

- On a curved ridge a long step lands to the side, lower than it began. A short second step from there often
  regains the ridge further up, so it is tried before the first is given up: a second-order correction.
- Where the data are noisy, the information is not the true Hessian, and the last digits come slowly. So
  near the top it is corrected by how the gradient has changed (the BFGS formula).
"""

from dataclasses import dataclass

from compartmodel.inference.objective.kernel import POINT, VALUE, LaneObjective, hand_in
from compartmodel.inference.optimise.trust_region import Region, hessian_product, propose
from compartmodel.runtime.lanes import (
    WIDTH,
    Lanes,
    Mask,
    Slots,
    absolute,
    after,
    anywhere,
    by_lane,
    call,
    copy_where,
    maximum,
    minimum,
    splat,
    where,
)

# The state of a search. PREDICTED_GAIN and LENGTH are those of the last step from the best point, and
# CORRECTING marks a second-order correction in progress.
EVALUATIONS, RADIUS, PREDICTED_GAIN, LENGTH, CORRECTING, FINISHED = range(6)
STATE_SLOTS = 6

LARGEST_RADIUS = 1.0
POOR_RATIO, GOOD_RATIO = 0.25, 0.75  # of the actual gain to the predicted one
POOR_FOR_TWO_STEPS = 0.5
SECOND_STEP = 0.4  # its radius, as a share of the first's length
NEAR_THE_TOP = 0.3  # a predicted gain below this
# A curvature further than this factor from the expected one is that of a corner or of rounding.
PLAUSIBLE_CURVATURE = 10.0
SHORTEST_STEP = 1e-11
# Where the standard error along a step is below this, the likelihood is so nearly quadratic that a short
# step is the last one already, though its predicted gain is far above the tolerance.
SHARP = 1e-2
ROUNDING = 1e-14  # of the log-likelihood, as a share of its size


@dataclass(frozen=True)
class Scoring:
    """The point, gradient and information lie end to end, in the region as in an evaluation."""

    objective: LaneObjective  # its evaluation is that of the trial point
    region: Region  # about the point from which the next step is taken
    best: Slots  # the best evaluation so far
    state: Slots  # follows `best` in memory, and with it makes a job's result
    tolerance: float  # a search ends when a step's predicted gain is less than this
    trusted_step: float  # a last step this short is taken on trust, which saves an evaluation
    trusted_gain: float  # the most gain that such a step may predict; see SHARP
    most_evaluations: float


def optimise(s: Scoring) -> None:
    o = s.objective
    call(o.address, o)
    while o.busy[0]:
        _iterate(s, o.evaluation[VALUE], o.fresh[0] > 0.0)
        for lane in range(WIDTH):
            if o.job[lane] >= 0 and by_lane(s.state)[FINISHED * WIDTH + lane] > 0.0:
                hand_in(o, lane, s.best)
        call(o.address, o)


def _iterate(s: Scoring, loglik: Lanes, fresh: Mask) -> None:
    """Accept or reject the trial point, set the next, and mark the searches that end here."""
    best, state, region, n = s.best, s.state, s.region, s.region.size
    better, second = fresh | (loglik > best[VALUE]), state[CORRECTING] > 0.0
    _move_region(s, better & ~fresh & ~second & (state[PREDICTED_GAIN] < NEAR_THE_TOP))
    _keep_better(s, loglik, better, fresh)
    radius = where(better, state[RADIUS], SECOND_STEP * state[LENGTH])
    gain, length = propose(region, radius)
    correcting = ~better & ~second & (loglik + gain > best[VALUE] + POOR_RATIO * state[PREDICTED_GAIN])
    rejected = ~better & ~correcting
    # After a BFGS update the information may not be positive definite, and its step may predict a loss.
    back = rejected | (gain < 0.0)
    if anywhere(back):
        state[RADIUS] = where(rejected, 0.25 * minimum(state[LENGTH], state[RADIUS]), state[RADIUS])
        copy_where(back, region.point, after(best, POINT), n * (2 + n))
        gain, length = propose(region, where(back, state[RADIUS], radius))
    for j in range(n):
        x, step = region.point[j], region.step[j]
        low, high = step <= region.lower[j] - x, step >= region.upper[j] - x
        s.objective.evaluation[POINT + j] = where(
            low, region.lower[j], where(high, region.upper[j], x + step)
        )
    _test_convergence(s, gain, length, correcting)


def _move_region(s: Scoring, updated: Mask) -> None:
    """To the trial point. Where `updated`, the last step's BFGS update is kept and improved."""
    region, fit, n = s.region, s.objective.likelihood, s.region.size
    trial, information, before = (
        after(s.objective.evaluation, POINT),
        region.information,
        after(s.best, POINT + 2 * n),
    )
    step, fall, expected_fall = region.solution, region.spare, region.free
    for j in range(n):
        step[j], fall[j] = trial[j] - region.point[j], region.gradient[j] - fit.gradient[j]
        region.point[j], region.gradient[j] = trial[j], fit.gradient[j]
    curvature, expected = splat(0.0), splat(0.0)
    for j in range(n):
        total = splat(0.0)
        for k in range(n):
            place = max(j, k) * n + min(j, k)
            # As it was halfway along the step, which is what the gradient's fall measures.
            total += (information[place] + 0.5 * (fit.information[place] - before[place])) * step[k]
        expected_fall[j] = total
        curvature, expected = curvature + fall[j] * step[j], expected + total * step[j]
    updated = updated & (PLAUSIBLE_CURVATURE * curvature > expected)
    updated = updated & (PLAUSIBLE_CURVATURE * expected > curvature)
    for j in range(n):
        gained, lost = fall[j] / curvature, expected_fall[j] / expected
        for k in range(j + 1):
            change = information[j * n + k] - before[j * n + k] + gained * fall[k] - lost * expected_fall[k]
            information[j * n + k] = fit.information[j * n + k] + where(updated, change, 0.0)


def _keep_better(s: Scoring, loglik: Lanes, better: Mask, fresh: Mask) -> None:
    """And size the trust region by how well the gain was predicted."""
    state, radius, second = s.state, s.state[RADIUS], s.state[CORRECTING] > 0.0
    ratio = (loglik - s.best[VALUE]) / state[PREDICTED_GAIN]
    poor = better & ~(ratio > where(second, POOR_FOR_TWO_STEPS, POOR_RATIO))
    radius = where(poor, 0.5 * minimum(state[LENGTH], radius), radius)
    radius = where((ratio > GOOD_RATIO) & ~second, maximum(radius, 2.0 * state[LENGTH]), radius)
    state[RADIUS] = where(fresh, LARGEST_RADIUS, minimum(radius, LARGEST_RADIUS))
    state[EVALUATIONS] = where(fresh, 1.0, state[EVALUATIONS] + 1.0)
    copy_where(better, s.best, s.objective.evaluation, s.objective.evaluation_size)


def _test_convergence(s: Scoring, gain: Lanes, length: Lanes, correcting: Mask) -> None:
    best, state, n = s.best, s.state, s.region.size
    tolerance = s.tolerance + ROUNDING * absolute(best[VALUE])
    unhindered = length < minimum(splat(s.trusted_step), 0.5 * state[RADIUS])
    near = unhindered & (length * length < 2.0 * SHARP * SHARP * gain) & (gain < s.trusted_gain)
    converged = ~correcting & (near | (absolute(gain) < tolerance) | (length < SHORTEST_STEP))
    exhausted = (state[EVALUATIONS] >= s.most_evaluations) | (best[VALUE] != best[VALUE])
    trusted = converged & ~exhausted & unhindered
    state[PREDICTED_GAIN] = where(correcting, state[PREDICTED_GAIN], absolute(gain))
    state[LENGTH] = where(correcting, state[LENGTH], length)
    state[CORRECTING], state[FINISHED] = where(correcting, 1.0, 0.0), where(converged | exhausted, 1.0, 0.0)
    best[VALUE] += where(trusted, gain, splat(0.0))
    for j in range(n):
        best[POINT + j] = where(trusted, s.objective.evaluation[POINT + j], best[POINT + j])
        best[POINT + n + j] -= where(trusted, hessian_product(s.region, j), 0.0)
