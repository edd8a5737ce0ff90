"""Trajectories per second, ours and SciPy's, each within the tolerance of a tight solution."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from compartmodel.benchmark.peer import Peer, Tolerance
from compartmodel.benchmark.trial import DISTINCT, SCIPY, Row, Trial, batch_rate, scale_of, seconds_of
from compartmodel.compiler.program import ProgramSpec
from compartmodel.core.arrays import Floats
from compartmodel.core.errors import ModelError, SimulationError
from compartmodel.runs.trajectories import trajectories
from compartmodel.runs.values import columns_of, resolved
from compartmodel.runtime.lanes import WIDTH
from compartmodel.solvers.ode.options import Solver

WORK = "trajectories"
# Values are only lowered, so that a share stays a share.
LOWEST_FACTOR = 0.9
MOST_RUNS, MOST_NUMBERS = 2**14, 2**23
# SciPy's absolute tolerance, as a share of its relative one times each state's peak.
FLOORS = (1e-2, 1e-4, 1e-6, 1e-12)
TIGHTENING, TIGHTEST = 10**-0.5, 1e-12
# Both are checked to the tolerance, so an error this many times larger needs an explanation.
SUSPECT = 10


def time_trajectories(trial: Trial) -> list[Row]:
    values, ours = _workable(trial)
    scale = scale_of(ours).max(axis=0)
    full = resolved(trial.model.blueprint, values)
    try:
        peer = trial.peer()
    except ModelError as error:
        return [_ours(trial, values), Row(WORK, SCIPY, message=f"Skipped. {error}")]
    deadline, solved = time.perf_counter() + trial.seconds, list[Floats]()
    while len(solved) < len(full) and (not solved or time.perf_counter() < deadline):
        solved.append(trial.reference(peer, full[len(solved)], scale))
    exact = np.array(solved)
    kept = np.flatnonzero(np.isfinite(exact).all(axis=(1, 2)))
    if not len(kept):
        reason = "Skipped: odeint finds no tight solution of this model, so errors cannot be measured."
        return [_ours(trial, values), Row(WORK, SCIPY, message=reason)]
    theirs = _theirs(trial, peer, full[kept], exact[kept], scale)
    return [_ours(trial, values[kept], _error(ours[kept], exact[kept])), theirs]


def _workable(trial: Trial) -> tuple[Floats, Floats]:
    """The model's own values and others near them, without those that cannot be run; and their runs."""
    blueprint, random = trial.model.blueprint, np.random.default_rng(trial.seed)
    outline, values = blueprint.outline, np.repeat(trial.base, DISTINCT, axis=0)
    names = outline.fitted or [name for name in outline.cells if name not in outline.compartments]
    for name in names:
        columns = columns_of(outline, name)
        if name not in outline.matrices and columns[0] < len(outline.parameters):
            values[1:, columns] *= random.uniform(LOWEST_FACTOR, 1, (DISTINCT - 1, 1))
    runs = trajectories(blueprint, values, trial.times, Solver(rtol=trial.rtol, threads=trial.threads))
    if runs.failed[0]:
        raise SimulationError(f"There is nothing to time. {runs.problem(0)}")
    return values[~runs.failed], runs.states[~runs.failed]


def _error(runs: Floats, exact: Floats) -> float:
    """The largest, as a share of that compartment's peak in that run."""
    return float(np.nan_to_num(np.abs(runs - exact) / scale_of(exact)[:, None], nan=np.inf).max())


def _ours(trial: Trial, values: Floats, error: float = np.nan) -> Row:
    def prepare(count: int) -> Callable[[], object]:
        params = trial.params(np.resize(values, (count, values.shape[1])))
        if not any(np.ndim(setting) for setting in params.values()):
            first = trial.model.compartments[0]
            start = resolved(trial.model.blueprint, values[:1])[0, -len(trial.model.compartments)]
            params[first] = np.full(count, start)  # runs that are all alike must still be as many
        return partial(
            trial.model.simulate_array, trial.times, params, rtol=trial.rtol, threads=trial.threads
        )

    most = min(MOST_RUNS, MOST_NUMBERS // (len(trial.times) * len(trial.model.compartments)))
    count, rate = batch_rate(prepare, WIDTH * trial.threads, most, trial.seconds)
    message = ""
    if error > SUSPECT * trial.rtol:
        message = (
            "This differs from SciPy's tightest solution by more than the tolerance. The model may be too "
            "sensitive for that accuracy, or odeint may have stepped over a brief change."
        )
    return replace(trial.our_row(WORK, ProgramSpec(), count, rate), error=error, message=message)


def _tolerances(rtol: float) -> Iterator[float]:
    tolerance = min(10 * rtol, 0.01)
    while tolerance > TIGHTEST:
        yield tolerance
        tolerance *= TIGHTENING
    yield TIGHTEST


def _theirs(trial: Trial, peer: Peer, values: Floats, exact: Floats, scale: Floats) -> Row:
    """For each absolute tolerance the loosest relative one that will do; of those, the quickest."""

    def solve(tolerance: Tolerance, runs: slice = slice(None)) -> Floats:
        return np.array([peer.run(row, trial.times, tolerance) for row in values[runs]])

    candidates = []
    for floor in FLOORS:
        for relative in _tolerances(trial.rtol):
            tolerance = Tolerance(relative, relative * floor * scale)
            # Most settings fail on the first run already.
            if _error(solve(tolerance, slice(1)), exact[:1]) <= trial.rtol or relative == TIGHTEST:
                start, runs = time.perf_counter(), solve(tolerance)
                spent, error = time.perf_counter() - start, _error(runs, exact)
                if error <= trial.rtol or relative == TIGHTEST:
                    candidates.append((max(error, trial.rtol), spent, error, floor, tolerance))
                    break
    _, spent, error, _, tolerance = min(candidates, key=lambda candidate: candidate[:2])
    for _ in range(int(min(trial.seconds / spent, DISTINCT))):
        spent = min(spent, seconds_of(partial(solve, tolerance)))
    remarks = ["odeint does not reach the tolerance."] * (error > trial.rtol)
    remarks += ["State events are left to its error control."] * peer.has_state_events
    setting = f"odeint, rtol {tolerance.relative:.0e}"
    return Row(WORK, SCIPY, setting, np.nan, len(values) / spent, error, message=" ".join(remarks))
