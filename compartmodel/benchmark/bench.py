"""`compartmodel.bench`."""

import dataclasses
import os
import time
from collections.abc import Sequence
from typing import Any

import pandas as pd

from compartmodel.api.model import Model, load
from compartmodel.benchmark.fits import skipped_fits, time_fits
from compartmodel.benchmark.trajectories import time_trajectories
from compartmodel.benchmark.trial import SCIPY, Trial
from compartmodel.core.diagnostics import Collecting, note
from compartmodel.core.errors import OptionError
from compartmodel.inference.problem.plan import fitted_names
from compartmodel.runs.values import Params, run_values
from compartmodel.simulation.table import output_times
from compartmodel.solvers.ode.options import DEFAULT_RTOL, Solver, require_count, require_positive

DEFAULT_SECONDS = 2.0
# The reference solution is good to about a tenth of this.
TIGHTEST_RTOL = 1e-9
# With less than this share of a core, the machine counts as busy.
LEAST_SHARE = 0.75


def bench(
    model: Model | str | os.PathLike[str],
    until: Any = None,
    *,
    every: Any = None,
    params: Params = None,
    scenario: str | None = None,
    fit: str | Sequence[str] | None = None,
    rtol: float = DEFAULT_RTOL,
    threads: int = 1,
    seconds: float = DEFAULT_SECONDS,
    seed: int = 0,
) -> pd.DataFrame:
    """Time a model's trajectories and fits beside SciPy, with a row for each kind of work and solver.

    SciPy gets a Python right-hand side, one thread, and the loosest tolerances that are accurate enough.
    Trajectories have values near the model's own, and their `error` is the largest difference from a tight
    solution, as a share of that compartment's peak. Fits are of synthetic series, from one start; their
    `error` is the furthest that a log-likelihood falls below the best found, and `at_best` is the share
    within 0.01 of it. `compile_seconds` is for the model's own kernels. Each rate is timed for up to about
    `seconds`. What is skipped has a row too, whose `message` says why.
    """
    model = model if isinstance(model, Model) else load(model)
    blueprint, solver = model.blueprint, Solver(rtol=rtol, threads=threads)
    require_count("The number of threads", threads)
    require_positive("The number of seconds", seconds)
    require_count("The seed", seed, 0)
    if rtol < TIGHTEST_RTOL:
        raise OptionError(
            f"Errors cannot be measured to {rtol:g}. Give an rtol of {TIGHTEST_RTOL:g} or more."
        )
    times, base = output_times(blueprint, until, every, solver)[1:], run_values(blueprint, params, scenario)
    if not len(times):
        raise OptionError("A run until t = 0 takes no time. Give a later end.")
    if len(base) != 1:
        raise OptionError("Give one value for each parameter: the runs that are timed lie around those.")
    observes = bool(blueprint.outline.observed)
    fitted = fitted_names(blueprint, fit) if observes or fit else ()

    trial = Trial(model, times, base, rtol, threads, seconds, seed)
    wall, used = time.perf_counter(), time.process_time()
    note(f"Timing trajectories of {len(times):,} rows, until t = {times[-1]:g}.")
    with Collecting(quiet=True):  # nobody needs diagnostics of synthetic runs and data
        rows = time_trajectories(trial)
    if fitted:
        note(f"Timing fits of {', '.join(fitted)} to synthetic series.")
        with Collecting(quiet=True):
            rows += time_fits(trial, fitted)
    elif observes:
        rows += skipped_fits("nothing is fitted. Mark a parameter with 'fit', or name those to fit.")
    else:
        rows += skipped_fits("the model has no 'observe' section.")
    if time.process_time() - used < LEAST_SHARE * (time.perf_counter() - wall):
        note("Other programs kept the processor busy, so the rates are too low and their ratios unsteady.")

    table = pd.DataFrame(map(dataclasses.asdict, rows))
    peers = table[table["solver"] == SCIPY].set_index("work")["per_second"]
    table.insert(5, "speedup", table["per_second"] / table["work"].map(peers))
    return table
