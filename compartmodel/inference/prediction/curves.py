"""Fitted curves beside the data, with forecasts and prediction bands."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from compartmodel.core.arrays import Floats, Ints
from compartmodel.core.diagnostics import warn
from compartmodel.inference import noise
from compartmodel.inference.batch import Batch
from compartmodel.inference.chunk import Fitted
from compartmodel.inference.prediction.bands import REFITS, band
from compartmodel.inference.prediction.schedule import Schedule, extended
from compartmodel.inference.problem import Problem, Tasks, check
from compartmodel.inference.screening import computable, screen
from compartmodel.inference.table import per_cell, series_label, with_keys
from compartmodel.inference.timeline import timeline_of
from compartmodel.runs.diagnostics import tell_input_ranges
from compartmodel.runtime import threads


@dataclass(frozen=True)
class CurveOptions:
    """See `Schedule` for the rows that these add."""

    forecast: float = 0.0
    bands: bool = False
    smooth: bool = False
    seed: int = 0
    gaps: bool = False


def curves(batch: Batch, fitted: Fitted, options: CurveOptions) -> pd.DataFrame:
    plan = batch.plan
    plan.compile()
    parts = batch.parts(REFITS if options.bands else 1)
    pieces = threads.run_chunks(
        lambda part, halt: _curves_of(batch, fitted, options, part, halt),
        parts,
        plan.solver.threads,
        "Drawing curves",
    )
    columns: dict[str, Any] = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
    _tell_failures(batch, columns.pop("ended"))
    if options.forecast:
        tell_input_ranges(plan.blueprint, float(columns["time"].max(initial=0)))
    series, cell, time = columns.pop("series"), columns.pop("cell"), columns.pop("time")
    head: dict[str, Any] = {"time": time}
    if (dates := dates_of(batch, series, time)) is not None:
        head["date"] = dates
    head["observation"] = np.array([name for name, _ in plan.observed], dtype=object)[cell]
    table = with_keys(batch.series.keys.iloc[series], head | columns)
    table.index = pd.Index(series)
    return table


def _tell_failures(batch: Batch, ended: Floats) -> None:
    if len(lost := np.flatnonzero(ended < np.inf)):
        others = f", nor for {len(lost) - 1:,} more series" if len(lost) > 1 else ""
        warn(
            f"There is no curve for {series_label(batch.series.keys, lost[0])}, whose fitted model "
            f"cannot be run past t = {ended[lost[0]]:g}{others}. Shorten the forecast."
        )


def dates_of(batch: Batch, series: Ints, time: Floats) -> np.ndarray | None:
    clock, origin = batch.plan.blueprint.outline.clock, batch.series.origin
    if origin is None and clock.start is None:
        return None
    return clock.dates(time, None if origin is None else origin[series])


def _curves_of(
    batch: Batch, fitted: Fitted, options: CurveOptions, part: slice, halt: Ints
) -> dict[str, Any]:
    plan, rows, values = batch.plan, batch.rows.part(part), batch.values(part)
    data = Problem(
        plan, timeline_of(rows, screen(plan, rows)[0], plan.incidence), values, plan.box(values), halt
    )
    shown = computable(plan, rows)
    ahead = np.zeros_like(shown)
    if options.forecast or options.smooth or options.gaps:
        schedule = Schedule(options.forecast, options.smooth, options.gaps)
        clock = plan.blueprint.outline.clock
        origin = None if batch.series.origin is None else batch.series.origin[part]
        rows, shown, ahead = extended(rows, shown, plan.incidence, schedule, clock, origin)
    timeline = timeline_of(rows, np.zeros_like(shown), plan.incidence, shown)
    problem = replace(data, timeline=timeline)
    series = np.flatnonzero(np.isfinite(fitted.numbers["loglik"][part]))
    tasks = Tasks(series, fitted.numbers["value"][part][series, :-1])
    outcome = check(problem, tasks, plan.solver.rtol)
    _, stops = timeline.repeated(series)
    mean, lo, hi = (np.full((len(timeline.times), len(plan.observed)), np.nan) for _ in range(3))
    mean[stops] = noise.expected(plan.families, noise.arguments_at(problem, tasks, outcome))
    for one in series[~outcome.failed] if options.bands else ():
        if not halt[0]:
            own = slice(*timeline.offsets[one : one + 2])
            numbers = {name: array[part.start + one] for name, array in fitted.numbers.items()}
            lo[own], hi[own] = band(data, problem, one, numbers, options.seed)

    cell, row = np.nonzero(shown)
    order = np.lexsort((row, cell, rows.series[row]))
    cell, row = cell[order], row[order]
    stop = row if timeline.stops is None else timeline.stops[row]
    columns = {"series": part.start + rows.series[row], "cell": cell, "time": rows.time[row]}
    columns |= {"observed": rows.values[cell, row], "fitted": mean[stop, cell]}
    columns["residual"] = columns["observed"] - columns["fitted"]
    if options.bands:
        columns |= {"lo": lo[stop, cell], "hi": hi[stop, cell]}
    columns["ended"] = np.full(len(values), np.inf)
    columns["ended"][series] = outcome.ended
    return columns | ({"forecast": ahead[cell, row]} if options.forecast else {})


def peak_columns(batch: Batch, table: pd.DataFrame) -> dict[str, Any]:
    """The observed and the fitted peak of each series, among the rows of its curves."""
    columns: dict[str, Any] = {}
    everyone = np.arange(len(batch.series))
    for cell, (name, _) in enumerate(batch.plan.observed):
        own = table[table["observation"] == name]
        for kind in ("observed", "fitted"):
            ranked = own[own[kind].notna()].sort_values(kind, ascending=False, kind="stable")
            top = ranked[~ranked.index.duplicated()].reindex(everyone)
            columns[per_cell(batch, f"{kind}_peak", cell)] = top[kind].to_numpy()
            when = "date" if "date" in top else "time"
            columns[per_cell(batch, f"{kind}_peak_{when}", cell)] = top[when].to_numpy()
    return columns
