"""A trial step of an embedded Runge-Kutta pair, such as Dormand and Prince's.

The Butcher tableau is data, so one kernel serves every pair.
"""

from compartmodel.compiler.program import STEP, TIME
from compartmodel.runtime.lanes import add_scaled, after, call, splat
from compartmodel.solvers.ode.integrator import Run


def scratch_slots(size: int, primal: int, stages: int) -> int:
    return stages * size


def attempt(run: Run) -> None:
    t, h, slopes, tableau, size = run.work[TIME], run.work[STEP], run.scratch, run.tableau, run.size
    for i in range(run.primal):
        run.error[i] = splat(0.0)
    row = 0
    for stage in range(tableau.rows):
        for i in range(size):
            run.probe[i] = run.backup[i]
        for j in range(stage):
            add_scaled(run.probe, run.probe, tableau.matrix[row + j] * h, after(slopes, j * size), size)
        row += stage
        if stage < tableau.stages:
            run.work[TIME] = t + tableau.nodes[stage] * h
            call(run.rhs, run.work, run.constants)
            for i in range(size):
                slopes[stage * size + i] = run.slope[i]
            add_scaled(run.error, run.error, tableau.error_weights[stage] * h, run.slope, run.primal)
    for i in range(size):
        run.state[i] = run.probe[i]
