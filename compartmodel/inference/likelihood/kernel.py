"""One pass over the series in the lanes: the log-likelihood, its gradient and its information.

Rows are taken in blocks. The model is run through a block, then each cell's family weighs its values, and
then the sums over the block are formed. Within each of the last two, rows do not wait for one another.
"""

import math
from dataclasses import dataclass

from compartmodel.compiler.program import ARGUMENTS_PER_OBSERVATION
from compartmodel.core.arrays import Ints
from compartmodel.inference.likelihood import families
from compartmodel.runtime.lanes import Lanes, Slots, after, call, inline, log, maximum, splat, where
from compartmodel.solvers.ode.integrator import Run, advance, begin

# The tallies kept for each observed cell, before its gradient and information.
DENSITY = 0  # for least squares, the sum of squares
COUNT = 1
SQUARES = 2  # of the residuals
DEVIATIONS = 3  # their absolute values
SURPRISE = 4  # Pearson's chi-squared
IMPOSSIBLE_AT = 5  # the time of the first value that cannot occur, or infinity
SIZE = 6  # the largest absolute value
TALLIES = 7

# A row of the block is these factors, which a family sets for one cell at a time, then the model's `seen`.
BY_FIRST, BY_SECOND, ABOUT_FIRST, ABOUT_BOTH, ABOUT_SECOND = range(5)
FACTORS = 5

# Residuals below this share of the data are rounding; a perfect fit must not have an infinite likelihood.
ROUNDING = 1e-14
TINY = 1e-200


@dataclass(frozen=True)
class Likelihood:
    run: Run
    observe: int  # the address of the model's function
    cells: int
    family: Ints  # for each observed cell
    weigh: Ints  # the address of its family's kernel
    varied: Ints  # whether its second argument has a gradient
    moves_first: Ints  # for each direction, whether it changes any cell's first argument
    moves_second: Ints
    complete: bool  # add the densities' constants, and keep the tallies that only reports need
    times: Slots  # for each row
    values: Slots  # for each row and cell; NaN where there is none
    restarts: Slots
    keeps: bool  # whether to keep the distributions' arguments
    arguments: Slots  # for each row, cell and argument
    stride: int  # TALLIES + directions + directions ** 2
    sums: Slots  # for each cell
    block: Slots
    block_rows: int
    row_size: int
    cursor: Ints  # what to weigh: the cell, the block's first row, and its number of rows
    gradient: Slots
    information: Slots  # the lower triangle of a square matrix


def evaluate(fit: Likelihood, rows: int) -> Lanes:
    run = fit.run
    for i in range(fit.cells * fit.stride):
        fit.sums[i] = splat(0.0)
    for cell in range(fit.cells):
        fit.sums[cell * fit.stride + IMPOSSIBLE_AT] = splat(math.inf)
    begin(run)
    first = 0
    while first < rows and not run.halt[0]:
        count = min(fit.block_rows, rows - first)
        for row in range(count):
            advance(run, fit.times[first + row])
            seen = after(fit.block, row * fit.row_size + FACTORS)
            call(fit.observe, run.work, run.constants, seen, after(fit.restarts, (first + row) * fit.cells))
        for cell in range(fit.cells):
            fit.cursor[0], fit.cursor[1], fit.cursor[2] = cell, first, count
            call(fit.weigh[cell], fit)
            _add_block(fit, cell, count)
        first += count
    return _total(fit)


@inline
def arguments_of(fit: Likelihood, cell: int) -> tuple[Slots, Slots]:
    """In the block's first row, each argument of a cell's distribution, followed by its derivatives."""
    size = 1 + fit.run.directions
    a = after(fit.block, FACTORS + ARGUMENTS_PER_OBSERVATION * cell * size)
    return a, after(a, size)


@inline
def _weighted_dot(fit: Likelihood, count: int, factor: int, x: Slots, y: Slots) -> Lanes:
    total = splat(0.0)
    for row in range(count):
        total += fit.block[row * fit.row_size + factor] * x[row * fit.row_size] * y[row * fit.row_size]
    return total


@inline
def _own_sums(fit: Likelihood, count: int, by: int, about: int, x: Slots) -> tuple[Lanes, Lanes]:
    """A direction's gradient, and its information with itself."""
    slope, curvature = splat(0.0), splat(0.0)
    for row in range(count):
        place = row * fit.row_size
        slope += fit.block[place + by] * x[place]
        curvature += fit.block[place + about] * x[place] * x[place]
    return slope, curvature


def _add_argument(
    fit: Likelihood, count: int, sums: Slots, x: Slots, moves: Ints, by: int, about: int
) -> None:
    """`x` holds an argument's derivatives, and `sums` the gradient and then the information."""
    n = fit.run.directions
    for j in range(n):
        if moves[j]:
            slope, curvature = _own_sums(fit, count, by, about, after(x, j))
            sums[j] += slope
            sums[n + j * n + j] += curvature
            for k in range(j):
                if moves[k]:
                    sums[n + j * n + k] += _weighted_dot(fit, count, about, after(x, j), after(x, k))


def _add_block(fit: Likelihood, cell: int, count: int) -> None:
    n = fit.run.directions
    a, b = arguments_of(fit, cell)
    sums, da, db = after(fit.sums, cell * fit.stride + TALLIES), after(a, 1), after(b, 1)
    _add_argument(fit, count, sums, da, fit.moves_first, BY_FIRST, ABOUT_FIRST)
    if fit.varied[cell]:
        _add_argument(fit, count, sums, db, fit.moves_second, BY_SECOND, ABOUT_SECOND)
        for j in range(n if fit.family[cell] == families.BINOMIAL else 0):
            for k in range(n if fit.moves_second[j] else 0):
                both = _weighted_dot(fit, count, ABOUT_BOTH, after(db, j), after(da, k))
                sums[n + max(j, k) * n + min(j, k)] += (2.0 if j == k else 1.0) * both


def _total(fit: Likelihood) -> Lanes:
    n, total = fit.run.directions, splat(0.0)
    for j in range(n):
        fit.gradient[j] = splat(0.0)
    for j in range(n * n):
        fit.information[j] = splat(0.0)
    for cell in range(fit.cells):
        sums = after(fit.sums, cell * fit.stride)
        density, weight = sums[DENSITY], splat(1.0)
        if fit.family[cell] == families.LEAST_SQUARES:
            # The normal likelihood at its best variance, which is the mean square.
            count, least = sums[COUNT], ROUNDING * sums[SIZE]
            variance = where(count > 0.0, maximum(density / count, least * least + TINY), 1.0)
            density = -count * (0.5 * log(variance) + (0.5 + families.HALF_LOG_TWO_PI))
            weight = 1.0 / variance
        total += density
        for j in range(n):
            fit.gradient[j] += weight * sums[TALLIES + j]
        for j in range(n * n):
            fit.information[j] += weight * sums[TALLIES + n + j]
    return total
