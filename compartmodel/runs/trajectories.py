"""Checked trajectories of many runs."""

import functools
import os
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from compartmodel.compiler.methods import MethodKind
from compartmodel.compiler.program import Program
from compartmodel.core.arrays import Flags, Floats, Ints
from compartmodel.core.errors import CompartmodelError, OptionError
from compartmodel.core.memory import fresh
from compartmodel.loading.blueprint import Blueprint
from compartmodel.runs.values import columns_of, numbers_of, why_not_finite
from compartmodel.runtime import threads
from compartmodel.solvers.ode import error_control
from compartmodel.solvers.ode.error_control import Outcome, RunInputs
from compartmodel.solvers.ode.integrator import OVER_BUDGET, SLIDING
from compartmodel.solvers.ode.options import Solver
from compartmodel.solvers.ode.workspace import entry_points

MOST_NUMBERS = 10**9
BYTES_PER_NUMBER = 16  # in the trajectories, and again in the table
RUNS_PER_CHUNK = 8192
SLOTS_PER_CHUNK = 2**16  # so that a large model's chunks are short too


@dataclass(frozen=True)
class Trajectories:
    blueprint: Blueprint
    solver: Solver
    values: Floats
    times: Floats
    states: Floats  # (runs, times, compartments); NaN after a run fails
    counted: Floats  # (runs, times, cells of the counted flows): the amount since the row before
    outcome: Outcome

    @property
    def failed(self) -> Flags:
        return self.outcome.failed

    def problem(self, run: int) -> str:
        """Why a run failed, and what to do about it."""
        outcome = self.outcome
        return failure(self.blueprint, self.values[run], outcome.status[run], outcome.ended[run], self.solver)


def failure(blueprint: Blueprint, values: Floats, status: int, ended: float, solver: Solver) -> str:
    if problem := why_not_finite(blueprint, values):
        return problem
    if status == SLIDING:
        return (
            f"At t = {ended:.6g} a condition on the state undoes itself as soon as it changes, so the model "
            "has no ordinary solution from there on. Make the switch gradual, as in "
            "(1 + tanh((I - level) / width)) / 2, or use the method euler, which tests it once a step."
        )
    if status == OVER_BUDGET:
        explicit = solver.scheme.kind == MethodKind.EMBEDDED
        advice = "Try the method stiff." if explicit else "Look for a very fast rate or frequent switch."
        return f"The run needs too many steps, and was given up at t = {ended:.6g}. {advice}"
    advice = "Look for growth without limit, a division by zero, or the root or log of a negative number."
    if solver.given_step is not None:
        advice = f"The step of {solver.given_step:g} may be too large: try auto without a step. {advice}"
    elif solver.scheme.kind == MethodKind.FIXED and not solver.automatic:
        advice = f"The model may be stiff: try the method auto. {advice}"
    return f"The run stops being finite by t = {ended:.6g}. {advice}"


def varying_matrices(blueprint: Blueprint, values: Floats) -> tuple[str, ...]:
    """Those that differ between the runs."""

    def differs(name: str) -> bool:
        columns = columns_of(blueprint.outline, name)
        cells = values[:, columns[0] : columns[-1] + 1]
        if (cells.view(np.int64) == cells[:1].view(np.int64)).all():  # the usual case, and quickly seen
            return False
        return not np.array_equal(cells, np.broadcast_to(cells[:1], cells.shape), equal_nan=True)

    return tuple(filter(differs, blueprint.outline.matrices))


def plain_program(
    blueprint: Blueprint, counted: tuple[str, ...], varying: tuple[str, ...], solver: Solver
) -> Program:
    """The program without sensitivities, compiled now so that Ctrl-C can interrupt the compiler."""
    program = blueprint.program(solver.program_spec(counted, varying=varying))
    entry_points(program)
    error_control.kernel()
    return program


def amount_flags(blueprint: Blueprint, program: Program) -> Ints:
    amounts = set(blueprint.outline.amounts)
    flags = np.zeros(program.primal, dtype=np.int64)
    flags[: program.compartments] = [name in amounts for name in blueprint.outline.compartments]
    return flags


def checked_times(blueprint: Blueprint, times: ArrayLike, runs: int) -> Floats:
    try:
        array = np.ascontiguousarray(numbers_of(blueprint, "times", times))
    except CompartmodelError as error:
        raise OptionError(f"The times must be numbers, dates or durations. {error}") from None
    if not array.shape[-1] or array.ndim > 2 or (array.ndim == 2 and len(array) != runs):
        raise OptionError(f"The times have the shape {array.shape}. Give one list, or a row for each run.")
    if not (np.isfinite(array).all() and (array >= 0).all() and (np.diff(array) >= 0).all()):
        raise OptionError("The times must be finite and in rising order, from t = 0 or later.")
    return array


@functools.cache
def _most_numbers() -> int:
    """A request that cannot fit is refused, since the system would end the process without a word."""
    try:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return MOST_NUMBERS
    return min(MOST_NUMBERS, memory // BYTES_PER_NUMBER) if memory > 0 else MOST_NUMBERS


def require_room(runs: int, times: int, columns: int) -> None:
    if runs * times * columns > _most_numbers():
        raise OptionError(
            f"A table of {runs:,} × {times:,} × {columns:,} numbers (runs × times × columns) is past the "
            f"limit of {_most_numbers():,}. Ask for fewer runs or times, or for a summary."
        )


def trajectories(
    blueprint: Blueprint,
    values: Floats,
    times: ArrayLike,
    solver: Solver | None = None,
    counted: tuple[str, ...] = (),
) -> Trajectories:
    """`times` is one rising list for all the runs, or a row for each. Runs start at t = 0 either way."""
    solver = solver or Solver()
    values = np.ascontiguousarray(values, dtype=float)
    grid = checked_times(blueprint, times, len(values))
    require_room(len(values), grid.shape[-1], len(blueprint.outline.compartments))
    program = plain_program(blueprint, counted, varying_matrices(blueprint, values), solver)
    states = fresh((len(values), grid.shape[-1], program.primal))
    amounts = amount_flags(blueprint, program)

    def integrate(part: slice, halt: Ints) -> Outcome:
        runs = RunInputs.on_grid(values[part], grid[part] if grid.ndim == 2 else grid, amounts)
        return error_control.integrate(program, runs, solver, halt, states[part])

    largest = max(1, min(RUNS_PER_CHUNK, SLOTS_PER_CHUNK // program.primal))
    parts = threads.chunks(len(values), largest, threads.chunk_owners(len(values), largest, solver.threads))
    outcome = Outcome.joined(threads.run_chunks(integrate, parts, solver.threads, "Simulating"))
    for run in np.flatnonzero(outcome.failed):
        rows = states[run]
        rows[np.logical_or.accumulate(~np.isfinite(rows).all(axis=1))] = np.nan
    split = program.compartments
    return Trajectories(blueprint, solver, values, grid, states[..., :split], states[..., split:], outcome)
