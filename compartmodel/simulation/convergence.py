"""The error of a fixed-step method against its step size, and the observed order of convergence."""

from dataclasses import replace

import numpy as np
import pandas as pd

from compartmodel.compiler.methods import MethodKind, fixed_step_names
from compartmodel.core.arrays import Floats
from compartmodel.core.diagnostics import note
from compartmodel.core.errors import OptionError, SimulationError
from compartmodel.loading.blueprint import Blueprint
from compartmodel.runs.trajectories import trajectories
from compartmodel.solvers.ode.integrator import STEP_SLACK
from compartmodel.solvers.ode.options import Solver, require_count

REFERENCE_RTOL = 1e-11
MOST_HALVINGS = 16


def convergence_table(
    blueprint: Blueprint, values: Floats, times: Floats, solver: Solver, halvings: int
) -> pd.DataFrame:
    """`error` is the largest in any compartment at any row, and `relative_error` is by each one's peak."""
    if solver.scheme.kind != MethodKind.FIXED or len(values) != 1:
        raise OptionError(f"A convergence table is for one run, by the method {fixed_step_names()}.")
    require_count("The number of halvings", halvings, 1, MOST_HALVINGS)
    exact = trajectories(blueprint, values, times, Solver(rtol=REFERENCE_RTOL))
    if exact.failed[0]:
        raise SimulationError(exact.problem(0))
    gap = float(np.diff(times).max(initial=0)) or 1.0
    steps = gap / np.ceil(gap / (solver.given_step or gap) - STEP_SLACK) / 2.0 ** np.arange(halvings + 1)
    runs = [trajectories(blueprint, values, times, replace(solver, step=step)).states[0] for step in steps]
    errors = np.abs(np.array(runs) - exact.states[0]).max(axis=1)
    peaks = np.abs(exact.states[0]).max(axis=0)
    relative = (errors / np.where(peaks > 0, peaks, 1.0)).max(axis=1)
    with np.errstate(all="ignore"):
        order = np.append(np.nan, np.log2(relative[:-1] / relative[1:]))
    if (unsure := relative < max(exact.outcome.error[0], REFERENCE_RTOL / 10)).any():
        order[unsure] = np.nan
        note("No order is given where the error is as small as that of the reference solution.")
    return pd.DataFrame(
        {"step": steps, "error": errors.max(axis=1), "relative_error": relative, "order": order}
    )
