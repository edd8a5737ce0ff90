"""A trial step of the Dormand-Prince 5(4) pair (J. Comput. Appl. Math. 6, 19-26, 1980)."""

from compartmodel.compiler.program import STEP, TIME
from compartmodel.runtime.lanes import call, splat
from compartmodel.solvers.ode.integrator import Run

ORDER = 5.0  # of the error estimate in the step size
STAGES = 7
NODES = (0.0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1.0, 1.0)
# The rows of the tableau, end to end. The last is also the fifth-order solution's weights.
COUPLING = (
    *(1 / 5,),
    *(3 / 40, 9 / 40),
    *(44 / 45, -56 / 15, 32 / 9),
    *(19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    *(9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    *(35 / 384, 0.0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
ERROR_WEIGHTS = (71 / 57600, 0.0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)


def scratch_slots(size: int, primal: int) -> int:
    return STAGES * size


def attempt(run: Run) -> None:
    t, h, slopes = run.work[TIME], run.work[STEP], run.scratch
    for i in range(run.primal):
        run.error[i] = splat(0.0)
    row = 0
    for stage in range(STAGES):
        for i in range(run.size):
            run.probe[i] = run.backup[i]
        for earlier in range(stage):
            weight = COUPLING[row + earlier] * h
            for i in range(run.size):
                run.probe[i] += weight * slopes[earlier * run.size + i]
        row += stage
        run.work[TIME] = t + NODES[stage] * h
        call(run.derive, run.work, run.constants)
        for i in range(run.size):
            slopes[stage * run.size + i] = run.slope[i]
        weight = ERROR_WEIGHTS[stage] * h
        for i in range(run.primal):
            run.error[i] += weight * run.slope[i]
    for i in range(run.size):
        run.state[i] = run.probe[i]
