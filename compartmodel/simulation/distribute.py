"""The columns of many runs, worked out here or in chunks on a cluster."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from compartmodel.core.arrays import Floats, Ints
from compartmodel.core.diagnostics import Collecting, Diagnostic, Kind, release, warn
from compartmodel.core.errors import SimulationError
from compartmodel.core.wording import counted
from compartmodel.runs.diagnostics import Describe
from compartmodel.runtime import threads
from compartmodel.simulation import cluster
from compartmodel.simulation.design import Columns, Design
from compartmodel.solvers.ode.options import Solver

Compute = Callable[[Floats, Solver, Describe], Columns]

RUNS_PER_CHUNK = 20_000
NUMBERS_PER_CHUNK = 2**22
MOST_WARNINGS = 5


def computed(compute: Compute, runs: Design, numbers_per_run: int, solver: Solver, client: Any) -> Columns:
    if client is None:
        return compute(runs.values, solver, runs.describe)

    def task(part: slice) -> Design:
        return Design(runs.values[part], {name: column[part] for name, column in runs.keys.items()})

    work = functools.partial(_on_worker, compute, replace(solver, threads=1))
    largest = min(RUNS_PER_CHUNK, NUMBERS_PER_CHUNK // numbers_per_run)
    with cluster.connected(client) as connection:
        parts = threads.chunks(len(runs.values), largest, cluster.capacity(connection))
        results = cluster.run_chunks(connection, work, task, parts, "Simulating")
    whole = next((columns for columns, _ in results if columns), None)
    if whole is None:
        raise SimulationError(str(results[0][1][0]))
    columns = {name: np.full((len(runs.values), *array.shape[1:]), np.nan) for name, array in whole.items()}
    warnings = []
    for part, (found, diagnostics) in zip(parts, results, strict=True):
        for name in list(found):
            columns[name][part] = found.pop(name)
        among = f"Among runs {part.start:,} to {part.stop - 1:,}" if len(parts) > 1 else ""
        warnings += [one.about(among) for one in diagnostics if one.kind.warns]
    release(warnings[:MOST_WARNINGS])
    if len(warnings) > MOST_WARNINGS:
        warn(f"Later runs gave {counted(len(warnings) - MOST_WARNINGS, 'more warning')}.")
    return columns


def _on_worker(compute: Compute, solver: Solver, runs: Design, _: Ints) -> tuple[Columns, list[Diagnostic]]:
    with Collecting() as diagnostics:
        try:
            return compute(runs.values, solver, runs.describe), diagnostics
        except SimulationError as error:  # every run of this chunk failed, which other chunks' may not
            return {}, [Diagnostic(Kind.FAILED_RUN, str(error))]
