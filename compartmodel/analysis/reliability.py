"""Whether a long run can still be believed."""

import numpy as np

from compartmodel.analysis.periodic.threshold import periodic_thresholds
from compartmodel.analysis.plan import Mask, motion_of, plan_of
from compartmodel.analysis.r0.reproduction import rt_values
from compartmodel.runs.trajectories import Trajectories
from compartmodel.solvers.ode.workspace import Method

CLEARLY_NEGATIVE = 1e-3  # of the compartment's largest size
# The smallest amounts whose digits an adaptive method, and a fixed step, still keep.
FADED, UNDERFLOW = 1e-190, 1e-290
INVADING_RT = 1 + 1e-4


def lost_infection(run: Trajectories) -> Mask:
    """Whether an infection should come back from an amount too small for the integrator to have kept it."""
    lost = np.zeros(len(run.values), dtype=bool)
    if (plan := plan_of(run.blueprint)) is None:
        return lost
    infected = run.states[:, :, plan.infected]
    before = np.maximum.accumulate(infected, axis=1)
    floor = np.where(adaptive(run)[:, None, None], FADED, UNDERFLOW)
    # An exact 0 can also be the work of an event.
    faded = (before > 0) & (infected < floor) & ((infected != 0) | (not len(motion_of(run.blueprint).jumps)))
    rows, places = np.nonzero(faded.any(axis=2))
    if rows.size:
        times = np.broadcast_to(run.times, run.states.shape[:2])[rows, places, None]
        rt = rt_values(run.blueprint, run.values[rows], run.states[rows, places, None], times)
        lost[rows[rt[:, 0] > INVADING_RT]] = True
    if lost.any():
        # Rt may be above 1 for a season of every year while the infection fades for good.
        lost[lost] = ~(periodic_thresholds(run.blueprint, run.values[lost]).r0 < 1)
    return lost


def adaptive(run: Trajectories) -> Mask:
    return np.asarray(run.outcome.resolution.method != Method.FIXED)


def accurate(run: Trajectories) -> Mask:
    within = (run.outcome.error <= run.solver.rtol) | (run.solver.given_step is not None)
    return np.asarray(within & ~run.failed)
