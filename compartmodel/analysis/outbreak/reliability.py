"""Whether a long run is still reliable: within its tolerance, and with no infection lost to underflow."""

import numpy as np

from compartmodel.analysis.periodic.threshold import periodic_thresholds
from compartmodel.analysis.r0.reproduction import rt_values
from compartmodel.analysis.structure.cached import infection_of, network_of
from compartmodel.compiler.methods import MethodKind
from compartmodel.core.arrays import Flags
from compartmodel.runs.trajectories import Trajectories

CLEARLY_NEGATIVE = 1e-3  # of the compartment's largest size
# The smallest amounts whose digits an adaptive method, and a fixed step, still keep.
FADED, UNDERFLOW = 1e-190, 1e-290
INVADING_RT = 1 + 1e-4


def lost_infection(run: Trajectories) -> Flags:
    """Whether an infection should come back from an amount too small for the integrator to have kept it."""
    lost = np.zeros(len(run.values), dtype=bool)
    if (infection := infection_of(run.blueprint)) is None:
        return lost
    infected = run.states[:, :, infection.infected]
    before = np.maximum.accumulate(infected, axis=1)
    floor = np.where(adaptive(run)[:, None, None], FADED, UNDERFLOW)
    # An exact 0 can also be the work of an event.
    culled = (infected == 0) & (len(network_of(run.blueprint).impulses) > 0)
    faded = (before > 0) & (infected < floor) & ~culled
    rows, places = np.nonzero(faded.any(axis=2))
    if rows.size:
        times = np.broadcast_to(run.times, run.states.shape[:2])[rows, places, None]
        rt = rt_values(run.blueprint, run.values[rows], run.states[rows, places, None], times)
        lost[rows[rt[:, 0] > INVADING_RT]] = True
    if lost.any():
        # Rt may be above 1 for a season of every year while the infection fades for good.
        lost[lost] = ~(periodic_thresholds(run.blueprint, run.values[lost]).r0 < 1)
    return lost


def adaptive(run: Trajectories) -> Flags:
    return np.asarray(run.outcome.resolution.method != MethodKind.FIXED)


def accurate(run: Trajectories) -> Flags:
    within = (run.outcome.error <= run.solver.rtol) | (run.solver.given_step is not None)
    return np.asarray(within & ~run.failed)
