"""How each lane climbs: what it makes of a trial point, where it tries next, and when it has arrived.

Fisher scoring in a trust region is slow in two cases, and each has a remedy here.

- On a curved ridge a long step lands to the side, lower than it began. A short second step from there often
  regains the ridge further up, so it is tried before the first is given up: a second-order correction.
- Where the data are noisy, the information is not the true curvature, and the last digits come slowly. So
  near the top it is corrected by how the gradient has changed (the BFGS formula).
"""

from dataclasses import dataclass

from compartmodel.inference.likelihood.kernel import TALLIES, Likelihood
from compartmodel.inference.optimise.trust_region import Region, bend, propose
from compartmodel.runtime.lanes import (
    Lanes,
    Mask,
    Slots,
    absolute,
    after,
    anywhere,
    copy_where,
    maximum,
    minimum,
    splat,
    where,
)

# A job's results are these, then its point, gradient, information and each cell's tallies. PROMISED and
# LENGTH are those of the last step from that point, and ASTRAY marks a second step in progress.
LOGLIK, EVALUATIONS, RADIUS, PROMISED, LENGTH, ASTRAY, ENDS = range(7)
HEAD = 7

LARGEST_RADIUS = 1.0
POOR_RATIO, GOOD_RATIO = 0.25, 0.75  # of the gain to that promised
POOR_FOR_TWO_STEPS = 0.5
SECOND_STEP = 0.4  # its radius, as a share of the first's length
NEAR_THE_TOP = 0.3  # a promised gain below this
# A curvature further than this factor from the expected one is that of a corner or of rounding.
PLAUSIBLE_CURVATURE = 10.0
SHORTEST_STEP = 1e-11
# Where the standard error along a step is below this, the likelihood is so nearly quadratic that a short
# step is the last one already, though it promises far more than the tolerance.
SHARP = 1e-2
NOISE = 1e-14  # of the log-likelihood, as a share of its size


@dataclass(frozen=True)
class Climb:
    """The point, gradient and information lie end to end, in `best`, in `trial` and in the region."""

    likelihood: Likelihood  # its gradient and information lie within `trial`
    region: Region  # about the point from which the next step is taken
    best: Slots  # laid out as a job's results
    trial: Slots
    tolerance: float  # a job ends when a step promises less gain than this
    trusted_step: float  # a last step this short is taken on trust, which saves an evaluation
    trusted_gain: float  # the most that such a step may promise; see SHARP
    most_evaluations: float


def climb_on(climb: Climb, loglik: Lanes, fresh: Mask) -> None:
    """Take in the trial point, set the next, and mark the jobs that end here."""
    best, region, n = climb.best, climb.region, climb.region.size
    better, second = fresh | (loglik > best[LOGLIK]), best[ASTRAY] > 0.0
    _move_region(climb, better & ~fresh & ~second & (best[PROMISED] < NEAR_THE_TOP))
    _keep_better(climb, loglik, better, fresh)
    radius = where(better, best[RADIUS], SECOND_STEP * best[LENGTH])
    promised, length = propose(region, radius)
    astray = ~better & ~second & (loglik + promised > best[LOGLIK] + POOR_RATIO * best[PROMISED])
    failed = ~better & ~astray
    # A corrected information may not be positive definite, and its step may then promise a loss.
    back = failed | (promised < 0.0)
    if anywhere(back):
        best[RADIUS] = where(failed, 0.25 * minimum(best[LENGTH], best[RADIUS]), best[RADIUS])
        copy_where(back, region.point, after(best, HEAD), n * (2 + n))
        promised, length = propose(region, where(back, best[RADIUS], radius))
    for j in range(n):
        x, step = region.point[j], region.step[j]
        low, high = step <= region.lower[j] - x, step >= region.upper[j] - x
        climb.trial[j] = where(low, region.lower[j], where(high, region.upper[j], x + step))
    _end_or_go_on(climb, promised, length, astray)


def _move_region(climb: Climb, corrected: Mask) -> None:
    """To the trial point. Where `corrected`, the last step's correction is kept and improved."""
    region, fit, n = climb.region, climb.likelihood, climb.region.size
    information, before = region.information, after(climb.best, HEAD + 2 * n)
    step, fall, expected_fall = region.solution, region.spare, region.free
    for j in range(n):
        step[j], fall[j] = climb.trial[j] - region.point[j], region.gradient[j] - fit.gradient[j]
        region.point[j], region.gradient[j] = climb.trial[j], fit.gradient[j]
    curvature, expected = splat(0.0), splat(0.0)
    for j in range(n):
        total = splat(0.0)
        for k in range(n):
            place = max(j, k) * n + min(j, k)
            # As it was halfway along the step, which is what the gradient's fall measures.
            total += (information[place] + 0.5 * (fit.information[place] - before[place])) * step[k]
        expected_fall[j] = total
        curvature, expected = curvature + fall[j] * step[j], expected + total * step[j]
    corrected = corrected & (PLAUSIBLE_CURVATURE * curvature > expected)
    corrected = corrected & (PLAUSIBLE_CURVATURE * expected > curvature)
    for j in range(n):
        gained, lost = fall[j] / curvature, expected_fall[j] / expected
        for k in range(j + 1):
            change = information[j * n + k] - before[j * n + k] + gained * fall[k] - lost * expected_fall[k]
            information[j * n + k] = fit.information[j * n + k] + where(corrected, change, 0.0)


def _keep_better(climb: Climb, loglik: Lanes, better: Mask, fresh: Mask) -> None:
    """And size the trust region by how well the gain was foreseen."""
    best, fit, size = climb.best, climb.likelihood, climb.region.size * (2 + climb.region.size)
    ratio, radius, second = (loglik - best[LOGLIK]) / best[PROMISED], best[RADIUS], best[ASTRAY] > 0.0
    poor = better & ~(ratio > where(second, POOR_FOR_TWO_STEPS, POOR_RATIO))
    radius = where(poor, 0.5 * minimum(best[LENGTH], radius), radius)
    radius = where((ratio > GOOD_RATIO) & ~second, maximum(radius, 2.0 * best[LENGTH]), radius)
    best[RADIUS] = where(fresh, LARGEST_RADIUS, minimum(radius, LARGEST_RADIUS))
    best[LOGLIK] = where(better, loglik, best[LOGLIK])
    best[EVALUATIONS] += 1.0
    copy_where(better, after(best, HEAD), climb.trial, size)
    for cell in range(fit.cells):
        tallies = after(best, HEAD + size + cell * TALLIES)
        copy_where(better, tallies, after(fit.sums, cell * fit.stride), TALLIES)


def _end_or_go_on(climb: Climb, promised: Lanes, length: Lanes, astray: Mask) -> None:
    best, n = climb.best, climb.region.size
    tolerance = climb.tolerance + NOISE * absolute(best[LOGLIK])
    unhindered = length < minimum(splat(climb.trusted_step), 0.5 * best[RADIUS])
    sharp = length * length < 2.0 * SHARP * SHARP * promised
    near = unhindered & sharp & (promised < climb.trusted_gain)
    arrived = ~astray & (near | (absolute(promised) < tolerance) | (length < SHORTEST_STEP))
    spent = (best[EVALUATIONS] >= climb.most_evaluations) | (best[LOGLIK] != best[LOGLIK])
    trusted = arrived & ~spent & unhindered
    best[PROMISED] = where(astray, best[PROMISED], absolute(promised))
    best[LENGTH] = where(astray, best[LENGTH], length)
    best[ASTRAY], best[ENDS] = where(astray, 1.0, 0.0), where(arrived | spent, 1.0, 0.0)
    best[LOGLIK] += where(trusted, promised, splat(0.0))
    for j in range(n):
        best[HEAD + j] = where(trusted, climb.trial[j], best[HEAD + j])
        best[HEAD + n + j] -= where(trusted, bend(climb.region, j), 0.0)
