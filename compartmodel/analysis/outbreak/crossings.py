"""The times at which an expression crosses a level."""

import re
from collections.abc import Callable

import numpy as np

from compartmodel.analysis.columns import derived_names, expression_values
from compartmodel.analysis.outbreak.horizon import horizons
from compartmodel.analysis.outbreak.peaks import locate_peaks
from compartmodel.analysis.plan import Array, Places
from compartmodel.analysis.result import Crossing, date_of
from compartmodel.analysis.time_scales import fine_solver, paces, watch_times
from compartmodel.core.diagnostics import warn
from compartmodel.core.errors import OptionError
from compartmodel.loading.blueprint import Blueprint
from compartmodel.runs.trajectories import Solver
from compartmodel.runs.values import Params, number, run_values
from compartmodel.semantics.terms import New

ZOOM = np.linspace(0.0, 1.0, 33)
MOST_ZOOMS = 7
STRAIGHT = 1e-3  # the change in slope from one sample to the next, below which a root is interpolated
SIGNIFICANT_IN_TOLERANCES = 100  # a curve that settles on the level does not cross it with every wobble
SINGLE_EQUALS = re.compile(r"(?<![<>=!])=(?!=)")

Curve = Callable[[Array], Array]


def crossings(
    blueprint: Blueprint,
    expression: str = "Rt",
    level: float | str = 1,
    params: Params = None,
    scenario: str | None = None,
    until: float | str | None = None,
) -> list[Crossing]:
    """Without `until`, the run is followed to rest. `new(flow)` is over the last unit of time."""
    row = single_run(blueprint, params, scenario)
    horizon, solver = end_time(blueprint, until), fine_solver(blueprint)
    if horizon is None:
        found = horizons(blueprint, row, paces(blueprint, row), solver)
        horizon = float(found.time[0])
        if np.isfinite(found.cycle[0]):
            warn(f"The run settles on a cycle. For crossings after t = {horizon:.10g}, give 'until'.")
        elif not found.settled[0]:
            warn(f"The run is not at rest by t = {horizon:.10g}. For crossings after that, give 'until'.")
    return find_crossings(
        blueprint, row, expression, str(level), watch_times(blueprint, row, horizon), solver
    )


def single_run(blueprint: Blueprint, params: Params, scenario: str | None) -> Array:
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
    blueprint: Blueprint, row: Array, expression: str, level: str, times: Array, solver: Solver
) -> list[Crossing]:
    sides = [blueprint.checked.expression(text, derived_names(blueprint)) for text in (expression, level)]

    def both(at: Array) -> Array:
        if not any(side.has(New) for side in sides):
            return np.asarray(expression_values(blueprint, sides, row, at, solver)[0])
        intervals = np.column_stack([np.maximum(at - 1, 0.0), at])
        return expression_values(blueprint, sides, row.repeat(len(at), axis=0), intervals, solver)[:, 1]

    def gap(at: Array) -> Array:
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
    found = _refined(gap, times[clear[turns]], times[clear[turns + 1]], above[turns + 1])
    levels = both(found)[:, 1] if found.size else found
    return [
        Crossing(
            expression, level, value, time, "up" if up else "down", date_of(blueprint.outline.clock, time)
        )
        for time, value, up in zip(found.tolist(), levels.tolist(), above[turns + 1], strict=True)
    ]


def _extremes(gap: Curve, times: Array, curves: Array, tolerance: float) -> Array:
    """Where the curve is highest and lowest: it may pass the level there between two samples."""
    signs = np.array([[1.0], [-1.0]])
    if not np.isfinite(curves).all():
        return times[:0]

    def sample(rows: Places, at: Array) -> Array:
        return np.asarray(signs[rows] * np.array([gap(grid) for grid in at]))

    return locate_peaks(sample, np.vstack([times, times]), signs * curves, tolerance)[0]


def _refined(gap: Curve, low: Array, high: Array, rising: Array) -> Array:
    """Narrow every bracket at once, with one run for each round. It finds a jump as well as a root."""
    found, active = high.copy(), np.arange(len(low))
    for _ in range(MOST_ZOOMS):
        if not active.size:
            break
        times = np.minimum(low[:, None] + (high - low)[:, None] * ZOOM, high[:, None])
        gaps, each = gap(times.ravel()).reshape(times.shape), np.arange(len(active))
        crossed = (gaps > 0) == rising[active, None]
        crossed[:, 0], crossed[:, -1] = False, True
        first = crossed.argmax(axis=1)
        low, high = times[each, first - 1], times[each, first]
        before, after = gaps[each, first - 1], gaps[each, first]
        straight = np.abs(np.diff(gaps, 2)).max(axis=1) < STRAIGHT * np.abs(after - before)
        with np.errstate(all="ignore"):
            found[active] = np.where(straight, low + (high - low) * before / (before - after), high)
        active, low, high = active[~straight], low[~straight], high[~straight]
    return found
