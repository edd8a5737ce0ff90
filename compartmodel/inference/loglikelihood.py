"""The log-likelihood as a function of many parameter sets at once, for samplers."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from compartmodel.core.arrays import Floats, Ints
from compartmodel.core.errors import DataError, OptionError
from compartmodel.inference.batch import Batch
from compartmodel.inference.bounds import Box
from compartmodel.inference.likelihood.kernel import IMPOSSIBLE_AT
from compartmodel.inference.problem import EVALUATE_ONLY, Optima, Problem, Tasks, check, optimise
from compartmodel.inference.screening import screen, tell_traits
from compartmodel.inference.timeline import timeline_of
from compartmodel.runtime import threads

# Below this many runs, starting threads costs more than it saves.
RUNS_PER_CHUNK = 512


@dataclass(frozen=True)
class LogLikelihood:
    """Call it with an array of (sets, names), or with one set. All the series share each set.

    It is complete, with its constants, and minus infinity outside the bounds or where the data cannot
    occur. So it is also the log posterior, up to a constant, under a flat prior within the bounds.
    """

    _batch: Batch

    def __post_init__(self) -> None:
        usable, traits = screen(self._batch.plan, self._batch.rows)
        tell_traits(self._batch.plan, traits)
        if not usable.any():
            raise DataError("The data have no usable values. Check the columns and the rows chosen.")
        for name, values in self._batch.series.params.items():
            if not np.isfinite(values).all():
                raise DataError(f"The data give no value of {name} for some series. Fill it in.")

    @property
    def names(self) -> tuple[str, ...]:
        return self._batch.plan.names

    @property
    def start(self) -> Floats:
        """The model's own values."""
        return np.array(self._problem.box.start[0])

    @property
    def bounds(self) -> Floats:
        """(names, 2)."""
        box = self._problem.box
        return np.column_stack(
            [np.where(box.bare, 0, box.lower.max(axis=0)), np.where(box.bare, np.inf, box.upper.min(axis=0))]
        )

    @cached_property
    def _problem(self) -> Problem:
        plan, rows = self._batch.plan, self._batch.rows
        values = self._batch.values(slice(0, len(self._batch.series)))
        timeline = timeline_of(rows, screen(plan, rows)[0], plan.incidence)
        return Problem(plan, timeline, values, plan.box(values), np.zeros(1, dtype=np.int64))

    def __call__(self, sets: ArrayLike) -> Floats:
        return np.asarray(self.by_series(sets).sum(axis=-1))[()]

    def by_series(self, sets: ArrayLike) -> Floats:
        """With a last axis for the series."""
        return self._evaluate(sets, with_gradient=False)[..., 0]

    def gradient(self, sets: ArrayLike) -> Floats:
        """The exact derivatives by each name; NaN where the log-likelihood is minus infinity."""
        return np.asarray(self._evaluate(sets, with_gradient=True)[..., 1:].sum(axis=-2))

    def _evaluate(self, sets: ArrayLike, with_gradient: bool) -> Floats:
        given, n, problem = np.asarray(sets, dtype=float), len(self.names), self._problem
        if given.shape[-1:] != (n,):
            raise OptionError(
                f"Each set must have {n} values, for {', '.join(self.names)}; the shape is {given.shape}."
            )
        points, (lower, upper) = given.reshape(-1, n), self.bounds.T
        inside = np.flatnonzero(((points >= lower) & (points <= upper) & np.isfinite(points)).all(axis=1))
        filled = np.flatnonzero(np.diff(problem.timeline.offsets) > 0)
        results = np.zeros((len(points), len(problem.values), 1 + n * with_gradient))
        results[:, filled] = [-np.inf] + [np.nan] * n * with_gradient
        chosen, series = np.repeat(inside, len(filled)), np.tile(filled, len(inside))

        def work(part: slice, halt: Ints) -> None:
            tasks = Tasks(series[part], points[chosen[part]])
            optima, stretch = _evaluated(replace(problem, halt=halt), tasks, with_gradient)
            possible = np.isfinite(optima.loglik) & np.isinf(optima.tally(IMPOSSIBLE_AT)).all(axis=1)
            numbers = np.column_stack([optima.loglik, optima.gradient / stretch])
            results[chosen[part][possible], tasks.series[possible]] = numbers[possible]

        parts = threads.chunks(len(series), RUNS_PER_CHUNK, 1)
        threads.run_chunks(work, parts, problem.plan.solver.threads, "Evaluating")
        return results.reshape(*given.shape[:-1], *results.shape[1:])


def _evaluated(problem: Problem, tasks: Tasks, with_gradient: bool) -> tuple[Optima, Floats]:
    outcome = check(problem, tasks, problem.plan.solver.rtol)
    if with_gradient:
        stretch = problem.box[tasks.series].stretch(tasks.start)
        return optimise(problem, tasks, outcome, EVALUATE_ONLY), stretch
    # With each set as a series of its own and nothing fitted, no sensitivities are integrated.
    plan, nothing = problem.plan, np.empty((len(tasks.series), 0))
    plain = replace(plan, fitted=(), uneven=plan.varying_matrices)
    box = Box(nothing, nothing, nothing, nothing, nothing, np.empty(0, dtype=bool))
    timeline, _ = problem.timeline.repeated(tasks.series)
    alone = Problem(plain, timeline, problem.values_at(tasks.series, tasks.start), box, problem.halt)
    return optimise(alone, Tasks(np.arange(len(nothing)), nothing), outcome, EVALUATE_ONLY), nothing
