"""The times at which an expression crosses a level."""

import re
from collections.abc import Callable

import numpy as np

from compartmodel.analysis.outbreak.final_state import find_attractors
from compartmodel.analysis.outbreak.peaks import locate_peaks
from compartmodel.analysis.outbreak.sampling import dense_times, fine_solver, turnover_rates
from compartmodel.analysis.reporting.columns import along, derived_names, expression_formulas
from compartmodel.analysis.result import Crossing, date_of
from compartmodel.core.arrays import Floats, Ints
from compartmodel.core.diagnostics import warn
from compartmodel.core.errors import OptionError
from compartmodel.loading.blueprint import Blueprint
from compartmodel.runs.brackets import locate_roots
from compartmodel.runs.trajectories import trajectories
from compartmodel.runs.values import Params, number, run_values
from compartmodel.semantics.terms import New
from compartmodel.solvers.ode.options import Solver

SIGNIFICANT_IN_TOLERANCES = 100  # a curve that settles on the level does not cross it with every wobble
SINGLE_EQUALS = re.compile(r"(?<![<>=!])=(?!=)")

Curve = Callable[[Floats], Floats]


def crossings(
    blueprint: Blueprint,
    expression: str = "Rt",
    level: float | str = 1,
    params: Params = None,
    scenario: str | None = None,
    until: float | str | None = None,
) -> list[Crossing]:
    """Without `until`, the run goes on to its steady state. `new(flow)` is over the last unit of time."""
    row = single_run(blueprint, params, scenario)
    horizon, solver = end_time(blueprint, until), fine_solver(blueprint)
    if horizon is None:
        found = find_attractors(blueprint, row, turnover_rates(blueprint, row), solver)
        horizon = float(found.horizon[0])
        if np.isfinite(found.cycle[0]):
            warn(f"The run settles on a cycle. For crossings after t = {horizon:.10g}, give 'until'.")
        elif not found.converged[0]:
            warn(f"The run is not at rest by t = {horizon:.10g}. For crossings after that, give 'until'.")
    times = dense_times(blueprint, row, horizon)
    return find_crossings(blueprint, row, expression, str(level), times, solver)


def single_run(blueprint: Blueprint, params: Params, scenario: str | None) -> Floats:
    row = run_values(blueprint, params, scenario)
    if len(row) != 1:
        raise OptionError(
            f"Analysis is of one run, but the parameters give {len(row)}. For many, simulate a summary."
        )
    return row


def end_time(blueprint: Blueprint, until: float | str | None) -> float | None:
    time = None if until is None else number(blueprint, until)
    if time is not None and not 0 < time < np.inf:
        raise OptionError(f"'until' is {until}, but must come after t = 0.")
    return time


def split_question(text: str) -> tuple[str, str]:
    """'I = 0.1 * N' as its two sides."""
    sides = [side.strip() for side in SINGLE_EQUALS.split(text)]
    if len(sides) != 2 or not all(sides):
        raise OptionError(f"'{text}' is not EXPRESSION=LEVEL, as in Rt=1.5 or I=0.1*N.")
    return sides[0], sides[1]


def find_crossings(
    blueprint: Blueprint, row: Floats, expression: str, level: str, times: Floats, solver: Solver
) -> list[Crossing]:
    sides = [blueprint.checked.expression(text, derived_names(blueprint)) for text in (expression, level)]
    formulas = expression_formulas(blueprint, sides)

    def evaluated(values: Floats, at: Floats) -> Floats:
        return along(formulas, trajectories(blueprint, values, at, solver, formulas.counted))

    def both(at: Floats) -> Floats:
        if not any(side.has(New) for side in sides):
            return np.asarray(evaluated(row, at)[0])
        return evaluated(row.repeat(len(at), axis=0), np.column_stack([np.maximum(at - 1, 0.0), at]))[:, 1]

    def gap(at: Floats) -> Floats:
        return np.asarray(np.subtract(*both(at).T))

    left, right = both(times).T
    if not (left > right).any() or not (left < right).any():
        times = np.union1d(times, _extremes(gap, times, left - right, solver.rtol))
        left, right = both(times).T
    noise = SIGNIFICANT_IN_TOLERANCES * solver.rtol * np.maximum(np.abs(left), np.abs(right))
    # A compartment that has all but emptied is rounding, whatever its sign.
    noise += np.finfo(float).eps * np.nanmax(np.abs(left), initial=0) * (right == 0)
    clear = np.flatnonzero(np.abs(left - right) > noise)
    above = (left > right)[clear]
    turns = np.flatnonzero(above[1:] != above[:-1])
    found = locate_roots(gap, times[clear[turns]], times[clear[turns + 1]], above[turns + 1])
    levels = both(found)[:, 1] if found.size else found
    clock = blueprint.outline.clock
    return [
        Crossing(expression, level, value, time, "up" if up else "down", date_of(clock, time))
        for time, value, up in zip(found.tolist(), levels.tolist(), above[turns + 1], strict=True)
    ]


def _extremes(gap: Curve, times: Floats, curves: Floats, tolerance: float) -> Floats:
    """Where the curve is highest and lowest: it may pass the level there between two samples."""
    signs = np.array([[1.0], [-1.0]])
    if not np.isfinite(curves).all():
        return times[:0]

    def sample(rows: Ints, at: Floats) -> Floats:
        return np.asarray(signs[rows] * np.array([gap(grid) for grid in at]))

    return locate_peaks(sample, np.vstack([times, times]), signs * curves, tolerance)[0]
