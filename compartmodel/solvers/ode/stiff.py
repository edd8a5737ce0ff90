"""A trial step for stiff runs: the linearly implicit Euler method, extrapolated.

See Hairer and Wanner, Solving Ordinary Differential Equations II, IV.9. The order holds whatever matrix
stands in for the Jacobian J. So J may come from differences, and the same factors of I - hJ serve the
compartments and each direction of their sensitivities. It runs on the lanes, so stiff fits stay batches.
"""

from compartmodel.compiler.methods import METHODS, MethodKind
from compartmodel.compiler.program import STEP, TIME
from compartmodel.core.errors import SimulationError
from compartmodel.runtime.lanes import Lanes, Slots, absolute, after, anywhere, call, maximum, splat, where
from compartmodel.solvers.ode.integrator import Run

COLUMNS = 6  # the step is crossed in 1, 2, ... COLUMNS substeps, which is also the order
MOST_COMPARTMENTS = 2048  # the Jacobians and factors of all the lanes then take 1 GB
PERTURBATION = 1e-7  # relative, in the finite differences of the Jacobian
SIXTH_DIFFERENCE = (1.0, -6.0, 15.0, -20.0, 15.0, -6.0, 1.0)
# Compartments below this share of the largest are perturbed as if they were that large.
SMALLEST_SHARE = 1e-6


def scratch_slots(size: int, primal: int, stages: int) -> int:
    if primal > MOST_COMPARTMENTS:
        others = (m.name for m in METHODS.values() if m.kind != MethodKind.STIFF and not m.discrete)
        raise SimulationError(
            f"The method stiff takes at most {MOST_COMPARTMENTS:,} compartments, not {primal:,}. "
            f"Leave out the model's fastest stage, or use the method {' or '.join(others)}."
        )
    return 2 * primal * primal + primal + (COLUMNS + 1) * size


def attempt(run: Run) -> None:
    n, size, t, h = run.primal, run.size, run.work[TIME], run.work[STEP]
    jacobian, factors = run.scratch, after(run.scratch, n * n)
    vector = after(factors, n * n)
    change = after(vector, n)
    table = after(change, size)
    _find_jacobian(run, jacobian, vector)
    for column in range(COLUMNS):
        substep = h / (column + 1)
        _factorise(jacobian, factors, n, substep)
        for i in range(size):
            change[i] = splat(0.0)
        for done in range(column + 1):
            for i in range(size):
                run.probe[i] = run.backup[i] + change[i]
            run.work[TIME] = t + (done + 1) * substep
            call(run.rhs, run.work, run.constants)
            _solve_all(run, factors, vector)
            for i in range(size):
                change[i] += substep * run.slope[i]
        # Aitken and Neville's scheme; the table keeps only its latest row.
        for depth in range(column):
            factor = (column - depth) / (depth + 1)
            for i in range(size):
                above = table[depth * size + i]
                table[depth * size + i] = change[i]
                change[i] += factor * (change[i] - above)
        for i in range(size):
            table[column * size + i] = change[i]
    for i in range(size):
        run.state[i] = run.backup[i] + change[i]
    _find_nonsmoothness(run, t, h / COLUMNS, vector, after(table, (COLUMNS - 1) * size))
    _solve(factors, vector, n)
    for i in range(n):
        run.error[i] = absolute(change[i] - table[(COLUMNS - 2) * size + i]) + absolute(vector[i])


def _find_nonsmoothness(run: Run, t: Lanes, substep: Lanes, difference: Slots, at_start: Slots) -> None:
    """The sixth difference of the rates along a straight line across the step, as a further error.

    Extrapolation is blind to a pulse or a corner near either end of a step, which adds to each column a
    multiple of its substep, or nothing.
    """
    for point in range(COLUMNS + 1):
        for i in range(run.size):
            run.probe[i] = run.backup[i] + point / COLUMNS * (run.state[i] - run.backup[i])
        run.work[TIME] = t + point * substep
        call(run.rhs, run.work, run.constants)
        for i in range(run.primal):
            if point == 0:
                at_start[i], difference[i] = run.slope[i], splat(0.0)
            difference[i] += SIXTH_DIFFERENCE[point] * substep * (run.slope[i] - at_start[i])


def _find_jacobian(run: Run, jacobian: Slots, at_start: Slots) -> None:
    n, largest = run.primal, splat(0.0)
    for i in range(run.size):
        run.probe[i] = run.backup[i]
    call(run.rhs, run.work, run.constants)
    for i in range(n):
        at_start[i] = run.slope[i]
        largest = maximum(largest, absolute(run.backup[i]))
    least = SMALLEST_SHARE * where(largest > 0.0, largest, 1.0)
    for j in range(n):
        delta = PERTURBATION * maximum(absolute(run.backup[j]), least)
        run.probe[j] = run.backup[j] + delta
        call(run.rhs, run.work, run.constants)
        run.probe[j] = run.backup[j]
        for i in range(n):
            entry = (run.slope[i] - at_start[i]) / delta
            jacobian[i * n + j] = where(entry - entry == 0.0, entry, 0.0)


def _factorise(jacobian: Slots, factors: Slots, n: int, h: Lanes) -> None:
    """LU of I - hJ, with the pivots inverted. A poor pivot shows as a large error and a shorter step."""
    for i in range(n * n):
        factors[i] = -h * jacobian[i]
    for k in range(n):
        factors[k * n + k] += 1.0
    for k in range(n):
        factors[k * n + k] = 1.0 / factors[k * n + k]
        for i in range(k + 1, n):
            if anywhere(factors[i * n + k] != 0.0):
                multiple = factors[i * n + k] * factors[k * n + k]
                factors[i * n + k] = multiple
                for j in range(k + 1, n):
                    factors[i * n + j] -= multiple * factors[k * n + j]


def _solve(factors: Slots, x: Slots, n: int) -> None:
    for i in range(n):
        total = x[i]
        for j in range(i):
            total -= factors[i * n + j] * x[j]
        x[i] = total
    for i in range(n - 1, -1, -1):
        total = x[i]
        for j in range(i + 1, n):
            total -= factors[i * n + j] * x[j]
        x[i] = total * factors[i * n + i]


def _solve_all(run: Run, factors: Slots, vector: Slots) -> None:
    """Replace the slope by (I - hJ)^-1 times it, for the compartments and for each direction."""
    n, sensitivities = run.primal, after(run.slope, run.primal)
    _solve(factors, run.slope, n)
    for direction in range(run.directions):
        for i in range(n):
            vector[i] = splat(0.0)
        for i in range(run.size - n):
            if run.direction_of[i] == direction:
                vector[run.state_of[i]] = sensitivities[i]
        _solve(factors, vector, n)
        for i in range(run.size - n):
            if run.direction_of[i] == direction:
                sensitivities[i] = vector[run.state_of[i]]
