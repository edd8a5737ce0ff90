"""Fitting one chunk of series from end to end. This is what a thread or a cluster's worker does."""

from dataclasses import dataclass

import numpy as np

from compartmodel.core.arrays import Flags, Floats, Ints
from compartmodel.inference.diagnostics.autocorrelation import drifts
from compartmodel.inference.diagnostics.status import (
    FAILED,
    NO_DATA,
    OK,
    Verdicts,
    judge_drifts,
    judge_failures,
    judge_fits,
    judge_rivals,
)
from compartmodel.inference.intervals.methods import intervals_of
from compartmodel.inference.intervals.wald import Derived
from compartmodel.inference.likelihood.kernel import COUNT, DEVIATIONS
from compartmodel.inference.noise import root_mean_squares
from compartmodel.inference.optimise.change_points import relocated
from compartmodel.inference.optimise.multistart import local_optima
from compartmodel.inference.options import FitOptions
from compartmodel.inference.plan import Plan
from compartmodel.inference.problem import Problem, Tasks
from compartmodel.inference.screening import Traits, screen
from compartmodel.inference.timeline import Rows, timeline_of


@dataclass(frozen=True)
class Chunk:
    plan: Plan
    options: FitOptions
    derived: Derived
    rows: Rows
    values: Floats
    params: dict[str, Floats]  # those that came with the data
    origin: np.ndarray | None

    def row_at(self, series: int, time: float) -> str:
        clock = self.plan.blueprint.outline.clock
        if self.origin is None and clock.start is None:
            return f"t = {time:g}"
        date = clock.dates(time, None if self.origin is None else self.origin[series])
        return f"{np.datetime_as_string(date, unit='auto')} (t = {time:g})"


@dataclass(frozen=True)
class Fitted:
    """Arrays with a row for each series, NaN where it has no fit."""

    numbers: dict[str, Floats]
    verdicts: Verdicts
    traits: Traits


def fit_chunk(chunk: Chunk, halt: Ints) -> Fitted:
    plan, options, count = chunk.plan, chunk.options, len(chunk.values)
    usable, traits = screen(plan, chunk.rows)
    problem = Problem(
        plan, timeline_of(chunk.rows, usable, plan.incidence), chunk.values, plan.box(chunk.values), halt
    )
    verdicts = Verdicts(np.zeros(count, dtype=np.int64))
    used = chunk.rows.count(usable).sum(axis=0)
    _judge_inputs(chunk, problem, usable, used, verdicts)

    series = np.flatnonzero(verdicts.status == OK)
    owners, optima = local_optima(problem, series, options.starts, options.seed)
    if options.starts > 1 and any(plan.program.timing):
        owners, optima = relocated(problem, owners, optima)
    found = optima[np.diff(owners, prepend=-1) > 0]
    if not (fitted := judge_failures(problem, series, found, verdicts, chunk.row_at)).all():
        series, found = series[fitted], found[fitted]
    intervals = intervals_of(problem, series, found, (owners, optima), chunk.derived, options)
    estimates, curvature = intervals.estimates, intervals.curvature
    judge_fits(problem, series, found, intervals, verdicts, options.intervals)
    if options.starts > 1:  # beside a single start, this further pass over the data would cost much
        best_values = Tasks(series, estimates.value[:, :-1])
        judge_drifts(plan, series, drifts(problem, best_values, found.outcome), verdicts)
    if intervals.rivals is not None:
        judge_rivals(plan, series, intervals.rivals, intervals.own, verdicts)

    with np.errstate(invalid="ignore"):
        counts = found.optima.tally(COUNT)
        known = vars(estimates) | {
            "loglik": found.optima.loglik,
            "counts": counts,
            "rmse": root_mean_squares(found.optima),
            "mae": found.optima.tally(DEVIATIONS) / counts,
            "estimated": curvature.estimated,
            "freedom": curvature.freedom,
            "inflation": curvature.inflation,
        }
    numbers = {name: _for_all(array, series, count) for name, array in known.items()}
    return Fitted(numbers | {"n": used.astype(float)}, verdicts, traits)


def _for_all(array: np.ndarray, series: Ints, count: int) -> Floats:
    if len(series) == count:
        return array.astype(float)  # a copy, as a view would keep all the search's results
    full = np.full((count, *array.shape[1:]), np.nan)
    full[series] = array
    return full


def _judge_inputs(chunk: Chunk, problem: Problem, usable: Flags, used: Ints, verdicts: Verdicts) -> None:
    for series in np.flatnonzero(used == 0):
        verdicts.add(
            series, NO_DATA, "The series has no usable values. Check the columns and the rows chosen."
        )
    for series in np.flatnonzero((used > 0) & ~chunk.rows.any(usable & (chunk.rows.values != 0))):
        verdicts.add(series, NO_DATA, "Every value is 0, so there is no outbreak to fit.")
    for name, values in chunk.params.items():
        for series in np.flatnonzero(~np.isfinite(values) & (verdicts.status == OK)):
            verdicts.add(series, FAILED, f"The data give no value of {name} for this series. Fill it in.")
    box = problem.box
    for series, j in np.argwhere(~(np.isfinite(box.centre) & (box.lower <= box.upper))):
        if verdicts.status[series] == OK:
            verdicts.add(
                series,
                FAILED,
                f"{problem.plan.names[j]} has no valid start within its bounds. Check the series' values.",
            )
