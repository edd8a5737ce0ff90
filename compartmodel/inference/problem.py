"""A batch of series to fit, and the two things done with it: checking steps and optimising."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from compartmodel.compiler.program import ARGUMENTS_PER_OBSERVATION
from compartmodel.core.arrays import Flags, Floats, Ints
from compartmodel.inference.bounds import Box
from compartmodel.inference.likelihood.kernel import FACTORS, TALLIES, Likelihood
from compartmodel.inference.optimise import kernel
from compartmodel.inference.optimise.fisher_scoring import HEAD, LOGLIK, Climb
from compartmodel.inference.optimise.kernel import Jobs, Optimiser
from compartmodel.inference.optimise.trust_region import Region
from compartmodel.inference.plan import Plan, optimiser_address
from compartmodel.inference.timeline import Timeline
from compartmodel.runs.trajectories import amount_flags
from compartmodel.runtime import loader, threads
from compartmodel.runtime.lanes import WIDTH
from compartmodel.runtime.records import integers, slots
from compartmodel.solvers.ode import error_control
from compartmodel.solvers.ode.error_control import Outcome, Resolution, Runs
from compartmodel.solvers.ode.workspace import Method, entry_points, new_run

FIRST_STEPS_FORCED = 64  # fewer than a simulation's, as a fit takes the step that it finds many times over
# A small model's block of rows stays in the processor's first cache.
BLOCK_ROWS, MOST_BLOCK_SLOTS = 12, 2**15


@dataclass(frozen=True)
class Problem:
    plan: Plan
    timeline: Timeline
    values: Floats  # (series, V)
    box: Box
    halt: Ints

    def values_at(self, series: Ints, estimates: Floats) -> Floats:
        values = self.values.take(series, axis=0)
        values[:, self.plan.columns] = estimates
        return values


@dataclass(frozen=True)
class Tasks:
    """Searches to make: in which series, from where, and under what pull (see `optimiser.Jobs`)."""

    series: Ints
    start: Floats
    pull: Floats | None = None
    anchor: Floats | None = None
    held: Flags | None = None  # the fitted values that stay at their start, in all tasks or in each

    def __getitem__(self, chosen: Ints | Flags) -> "Tasks":
        pull, anchor = (None if array is None else array[chosen] for array in (self.pull, self.anchor))
        held = self.held if self.held is None or self.held.ndim == 1 else self.held[chosen]
        return Tasks(self.series[chosen], self.start[chosen], pull, anchor, held)


@dataclass(frozen=True)
class Goal:
    tolerance: float  # the gain in log-likelihood that is not worth a step
    most_evaluations: int
    complete: bool
    trusted_gain: float = 0.0  # see `climbing.Climb`
    trusted_step: float = 3e-3


EVALUATE_ONLY = Goal(0.0, 1, complete=True)


@dataclass(frozen=True)
class Optima:
    """The kernel's results, a row for each task. Points, gradients and information are in coordinates."""

    results: Floats
    size: int

    def __getitem__(self, chosen: Ints | Flags) -> "Optima":
        return Optima(self.results[chosen], self.size)

    def __setitem__(self, chosen: Ints | Flags, other: "Optima") -> None:
        self.results[chosen] = other.results

    @property
    def loglik(self) -> Floats:
        return self.results[:, LOGLIK]

    @property
    def point(self) -> Floats:
        return self.results[:, HEAD : HEAD + self.size].copy()

    @property
    def gradient(self) -> Floats:
        return self.results[:, HEAD + self.size : HEAD + 2 * self.size].copy()

    @property
    def information(self) -> Floats:
        n, each = self.size, np.arange(self.size)
        triangle = np.maximum.outer(each, each) * n + np.minimum.outer(each, each)
        return np.asarray(self.results.take(HEAD + 2 * n + triangle, axis=1))

    def tally(self, which: int) -> Floats:
        """(tasks, observed cells); see `kernels.likelihood`."""
        return self.results[:, HEAD + self.size * (2 + self.size) + which :: TALLIES]


def check(
    problem: Problem,
    tasks: Tasks,
    rtol: float,
    guess: Resolution | None = None,
    hasty: bool = False,
    scaled: bool = False,
) -> Outcome:
    """Find the method and step that integrate each task's start to the tolerance.

    A `hasty` check does not look for brief changes in the rates; a thorough one must follow it.
    For `scaled`, see `accuracy.scaled_step`.
    """
    plan, offsets = problem.plan, problem.timeline.offsets
    program = plan.checker
    timed_as = np.zeros_like(tasks.series) if problem.timeline.same_times else tasks.series
    runs = Runs(
        problem.values_at(tasks.series, tasks.start),
        problem.timeline.times,
        offsets[timed_as],
        offsets[timed_as + 1] - 1,
        amount_flags(plan.blueprint, program),
    )
    steps = error_control.FIRST_STEPS if hasty else FIRST_STEPS_FORCED
    find = error_control.scaled_step if scaled else error_control.integrate
    return find(program, runs, replace(plan.solver, rtol=rtol), problem.halt, guess=guess, forced_steps=steps)


def optimise(
    problem: Problem, tasks: Tasks, outcome: Outcome, goal: Goal, arguments: Floats | None = None
) -> Optima:
    """Climb from each task's start at the step that `check` found. A start that failed the check gives NaN.

    `arguments`, of shape (the tasks' stops end to end, cells, 2), gets the distributions' arguments.
    """
    n, cells, timeline = len(problem.plan.names), len(problem.plan.observed), problem.timeline
    results = np.full((len(tasks.series), HEAD + n * (2 + n) + cells * TALLIES), np.nan)
    if not len(results):
        return Optima(results, n)
    lengths = np.diff(timeline.offsets)[tasks.series]
    settings = _settings(problem.box[tasks.series], tasks)
    resolution = outcome.resolution
    for method in Method:
        if not len(chosen := np.flatnonzero((resolution.method == method) & ~outcome.failed)):
            continue
        jobs = Jobs(
            count=len(chosen),
            order=error_control.by_fineness(chosen, resolution.fineness),
            series=integers(tasks.series),
            settings=settings,
            setting_size=tasks.start.size,
            anchors=np.zeros(len(results)) if tasks.anchor is None else np.ascontiguousarray(tasks.anchor),
            resolution=np.ascontiguousarray(resolution.setting),
            cuts=np.ascontiguousarray(resolution.cuts),
            results=results,
            result_size=results.shape[1],
            first_argument=integers(np.cumsum(lengths) - lengths),
            arguments=np.empty(0) if arguments is None else arguments,
            values=problem.values,
            width=problem.values.shape[1],
            offsets=timeline.offsets,
            stops=len(timeline.times),
            times=timeline.times,
            observed=timeline.observed,
            restarts=timeline.restarts,
            alike=timeline.alike,
        )
        rows, keeps = int(lengths.max()), arguments is not None
        threads.shared(partial(_climb, problem, jobs, method, goal, rows, keeps), jobs.count)
    return Optima(results, n)


def _settings(box: Box, tasks: Tasks) -> Floats:
    settings = np.empty((kernel.SETTINGS, *tasks.start.shape))
    held = False if tasks.held is None else tasks.held
    for which, array in {
        kernel.START: tasks.start,
        kernel.LOWER: np.where(held, tasks.start, box.lower),
        kernel.UPPER: np.where(held, tasks.start, box.upper),
        kernel.SHIFT: box.shift,
        kernel.SCALE: box.scale,
        kernel.PULL: 0.0 if tasks.pull is None else tasks.pull,
    }.items():
        settings[which] = array
    return settings


def _climb(
    problem: Problem, jobs: Jobs, method: Method, goal: Goal, rows: int, keeps: bool, taken: Ints
) -> None:
    plan, program = problem.plan, problem.plan.program
    n, cells = len(plan.names), len(plan.observed)
    run = new_run(
        program, problem.values[0], method, problem.halt, budget=2 * error_control.budget(method, plan.solver)
    )
    trial, about, stride = slots(n * (2 + n)), slots(n * (2 + n)), TALLIES + n + n * n
    row_size = FACTORS + cells * ARGUMENTS_PER_OBSERVATION * (1 + n)
    block_rows = max(1, min(BLOCK_ROWS, MOST_BLOCK_SLOTS // row_size))
    likelihood = Likelihood(
        run=run,
        observe=entry_points(program)["observe"],
        cells=cells,
        family=plan.families,
        weigh=plan.family_kernels(),
        varied=integers(program.varied),
        moves_first=integers(program.moves[0]),
        moves_second=integers(program.moves[1]),
        complete=goal.complete,
        times=slots(rows),
        values=slots(rows * cells),
        restarts=slots(rows * cells),
        keeps=keeps,
        arguments=slots(keeps * rows * cells * ARGUMENTS_PER_OBSERVATION),
        stride=stride,
        sums=slots(cells * stride),
        block=slots(block_rows * row_size),
        block_rows=block_rows,
        row_size=row_size,
        cursor=np.zeros(3, dtype=np.int64),
        gradient=trial[n:],
        information=trial[2 * n :],
    )
    vectors = {name: slots(n) for name in ("lower", "upper", "step", "free", "solution", "spare")}
    region = Region(n, about, gradient=about[n:], information=about[2 * n :], factor=slots(n * n), **vectors)
    record = Optimiser(
        jobs=jobs,
        taken=taken,
        climb=Climb(
            likelihood=likelihood,
            region=region,
            best=slots(jobs.result_size),
            trial=trial,
            tolerance=goal.tolerance,
            trusted_step=goal.trusted_step,
            trusted_gain=goal.trusted_gain,
            most_evaluations=goal.most_evaluations,
        ),
        fitted=integers([program.given.index(column) for column in plan.columns]),
        most_rows=rows,
        job=np.full(WIDTH, -1, dtype=np.int64),
        rows=np.zeros(WIDTH, dtype=np.int64),
        settings=slots(kernel.SETTINGS * n + 1),
        stretch=slots(n),
    )
    loader.run(optimiser_address(), record)
