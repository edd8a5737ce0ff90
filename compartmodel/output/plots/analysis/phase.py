"""A phase portrait: direction field, trajectories, nullclines and equilibria."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from compartmodel.analysis.batched import batches
from compartmodel.analysis.equilibria.phase_plane import PhasePlane, phase_plane
from compartmodel.analysis.outbreak.sampling import around_events, dense_times, sample_times, turnover_rates
from compartmodel.analysis.result import Equilibrium, Findings
from compartmodel.analysis.structure.cached import network_of
from compartmodel.core.arrays import Flags, Floats, Ints
from compartmodel.core.errors import OptionError
from compartmodel.core.wording import listed, suggest
from compartmodel.output.plots.analysis.course import eventful_run, title_of
from compartmodel.output.plots.style import COLOURS, INK, MUTED, new_axes, plain, side_legend
from compartmodel.runs.trajectories import trajectories

SIZE = (7.6, 5.2)
FIELD_POINTS = 161  # a side, for the nullclines
ARROW_EVERY = 8
STARTS = np.array([0.04, 0.3, 0.6, 0.9])  # of each axis
PATH_POINTS = 1500
POINTS_PER_PERIOD, MOST_PATH_POINTS = 200, 40_000  # of a periodic run
LONGEST_PATH = 4  # in sides of the picture
MARGIN = 0.03
FAR_AWAY = 20  # times the farthest equilibrium: a start beyond that would shrink the rest to a dot
MOST_STATES = 100
CAPTION_WIDTH = 80
ROUNDING = 1e-9


def plot_phase(analysis: Findings, axes: tuple[str, str] | str | None = None, ax: Axes | None = None) -> Axes:
    """`axes` names two compartments."""
    blueprint, names = analysis.blueprint, analysis.blueprint.outline.compartments
    places = _places(analysis, axes)
    if analysis.forced:
        return _forced_portrait(analysis, places, new_axes(ax, SIZE))
    equilibria = np.array([_state(e, names) for e in analysis.equilibria]).reshape(-1, len(names))
    plane = phase_plane(blueprint, analysis.values, places, equilibria[-1] if len(equilibria) else None)
    times = eventful_run(analysis, PATH_POINTS)[0]
    end = analysis.horizon if analysis.final else times[-1]
    to_the_end = np.union1d(times, dense_times(blueprint, analysis.values, end))
    states = trajectories(blueprint, analysis.values, to_the_end).states[0]
    low, high = _limits(plane, states[:, places], equilibria[:, places])

    ax = new_axes(ax, SIZE)
    _draw_field(ax, plane, *_vector_field(plane, low, high), high - low)
    for number, path in enumerate(_other_trajectories(plane, low, high, times[-1])):
        label = None if number else "other starts"
        ax.plot(*path.T, color=COLOURS[5], linestyle="solid", linewidth=0.9, label=label)
    ax.plot(*states[:, places].T, color=COLOURS[0], linestyle="solid", linewidth=2, label="this run")
    pad = MARGIN * (high - low)
    ax.set(xlim=(low[0] - pad[0], high[0] + pad[0]), ylim=(low[1] - pad[1], high[1] + pad[1]))
    return _finished(ax, analysis, places, _caption(plane))


def _forced_portrait(analysis: Findings, places: Ints, ax: Axes) -> Axes:
    """The run and its cycle. A direction field would be that of one instant only."""
    blueprint, row = analysis.blueprint, analysis.values
    cycle = analysis.cycle.period if analysis.cycle else 0.0
    wanted = POINTS_PER_PERIOD * analysis.horizon / (analysis.period or np.inf)
    evenly = np.linspace(0, analysis.horizon, int(np.clip(wanted, PATH_POINTS, MOST_PATH_POINTS)))
    times = np.union1d(dense_times(blueprint, row, analysis.horizon), evenly)
    times = times[times < analysis.horizon]  # an event may fire at the very end
    path = trajectories(blueprint, row, times).states[0][:, places]
    ax.plot(*path.T, color=COLOURS[0], linestyle="solid", linewidth=0.6 if cycle else 1.2, label="this run")
    ax.plot(*path[0], "s", color=COLOURS[0], markersize=5, label="its start")
    if cycle:
        turn = analysis.searched + np.linspace(0, cycle * (1 + 1 / PATH_POINTS), PATH_POINTS)
        loop = trajectories(blueprint, row, around_events(blueprint, row, turn[None])).states[0][:, places]
        label = f"at t = {analysis.searched:.7g}" if _dies_out(analysis) else "its cycle"
        ax.plot(*loop.T, color=COLOURS[1], linestyle="solid", linewidth=2, label=label)
    names = [blueprint.outline.compartments[place] for place in places]
    shown = tuple(e for e in analysis.equilibria if _is_near(ax, _state(e, names)))
    caption = "There are no arrows or nullclines, since seasons or repeated events drive the model."
    return _finished(ax, replace(analysis, equilibria=shown), places, caption)


def _state(equilibrium: Equilibrium, names: Sequence[str]) -> Floats:
    """NaN for a counter, which has no equilibrium."""
    return np.array([equilibrium.state.get(name, np.nan) for name in names])


def _is_near(ax: Axes, point: Floats) -> bool:
    """Whether it can join what is drawn without shrinking that to a line."""
    corners = ax.dataLim.get_points()
    return bool((np.abs(point - corners.mean(axis=0)) <= FAR_AWAY * np.ptp(corners, axis=0)).all())


def _dies_out(analysis: Findings) -> bool:
    """The disease-free cycle is then solved for, and the run may still be on its way there."""
    ranges = analysis.cycle.ranges if analysis.cycle else {}
    return bool(analysis.infected) and all(ranges.get(name) == (0, 0) for name in analysis.infected)


def _finished(ax: Axes, analysis: Findings, places: Ints, caption: str) -> Axes:
    """With the equilibria, the labels and the legend."""
    names = [analysis.blueprint.outline.compartments[place] for place in places]
    for equilibrium in analysis.equilibria:
        face = INK if equilibrium.stability.startswith("stable") else "white"
        label = equilibrium.stability.replace(" line of", " point on\na line of")
        point = _state(equilibrium, names)
        ax.plot(*point, "o", color=INK, markerfacecolor=face, markersize=7, zorder=5, label=label)
    ax.set(xlabel=plain(names[0]), ylabel=plain(names[1]), title=title_of(analysis))
    ax.grid(False)
    side_legend(ax)
    below = (0, 0), (0, -38), "axes fraction", "offset points"
    ax.annotate(caption, *below, va="top", color=MUTED, fontsize="small")
    return ax


def _places(analysis: Findings, axes: tuple[str, str] | str | None) -> Ints:
    names = analysis.blueprint.outline.compartments
    if not 2 <= len(names) <= MOST_STATES:
        raise OptionError(
            f"A phase portrait needs a model of 2 to {MOST_STATES} compartments, not {len(names):,}."
        )
    axes = _usual_axes(analysis) if axes is None else axes
    chosen = re.split(r",(?![^\[]*\])", axes) if isinstance(axes, str) else axes
    chosen = [re.sub(r"\s*,\s*", ",", name.strip()) for name in chosen]
    if len(set(chosen)) != 2 or len(chosen) != 2:
        raise OptionError(
            f"A phase portrait needs two different compartments, such as {names[0]},{names[1]}."
        )
    for name in chosen:
        if name not in names:
            raise OptionError(f"There is no compartment '{name}' to draw. {suggest(name, names)}")
    return np.array([names.index(name) for name in chosen])


def _usual_axes(analysis: Findings) -> tuple[str, str]:
    """The first compartment and the last infected of its population, unless one is the other's remainder."""
    names, infected = analysis.blueprint.outline.compartments, analysis.infected
    labels = network_of(analysis.blueprint).population
    members = [name for name, label in zip(names, labels, strict=True) if label == labels[0]]
    if len(members) <= 2 and len(infected) > 1:
        return infected[0], infected[-1]
    last = ([name for name in infected if name in members] or infected or names[1:2])[-1]
    return next(name for name in names if name != last), last


def _limits(plane: PhasePlane, path: Floats, equilibria: Floats) -> tuple[Floats, Floats]:
    """The corners of a picture that holds the origin, the path and the equilibria, within the totals."""
    equilibria = equilibria[np.isfinite(equilibria).all(axis=1)]
    points = np.vstack([path, equilibria])
    low, high = points.min(axis=0, initial=0), points.max(axis=0) * 1.15
    farthest = np.abs(equilibria).max(initial=0)
    if farthest > 0 and high.max() > FAR_AWAY * farthest and (np.abs(path[0]) > FAR_AWAY * farthest).any():
        high = np.full(2, 3 * farthest)
    for _, total in plane.given:
        coefficients = total.coefficients[plane.axes]
        high = np.where(coefficients > 0, np.minimum(high, total.value / np.maximum(coefficients, 1)), high)
    return low, np.where(high > low, high, low + max(1.0, high.max()))


def _feasible(plane: PhasePlane, states: Floats) -> Flags:
    """Whether the totals leave room for these states."""
    places = [place for place, _ in plane.given]
    return np.asarray((states[:, places] >= -ROUNDING * np.abs(states).max()).all(axis=1))


def _vector_field(plane: PhasePlane, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """A square grid of points, and the two derivatives at each: NaN where the state is not feasible."""
    # The grid starts just outside, so that a nullcline along an axis has a change of sign.
    pad = (high - low) * MARGIN / 3
    grid = np.stack(np.meshgrid(*np.linspace(low - pad, high, FIELD_POINTS).T), axis=-1)
    points, slopes = grid.reshape(-1, 2), np.empty((FIELD_POINTS**2, 2))
    for rows in batches(len(points), len(plane.base) ** 2):
        states = plane.states(points[rows])
        with np.errstate(all="ignore"):
            found = network_of(plane.blueprint).slopes(plane.row, states)[:, plane.axes]
        slopes[rows] = np.where(_feasible(plane, states)[:, None], found, np.nan)
    return grid, slopes.reshape(grid.shape)


def _draw_field(ax: Axes, plane: PhasePlane, grid: Floats, slopes: Floats, extent: Floats) -> None:
    """The nullclines, which are each derivative's contour of 0, and arrows that all have one length."""
    field = np.ma.masked_invalid(slopes)
    x, y = grid[..., 0], grid[..., 1]
    for k, dashes in enumerate(("dashed", "dashdot")):
        if field[..., k].count() and field[..., k].min() < 0 < field[..., k].max():
            ax.contour(x, y, field[..., k], [0], colors=COLOURS[k + 1], linestyles=dashes, linewidths=1.5)
            name = plane.blueprint.outline.compartments[plane.axes[k]]
            ax.plot([], [], color=COLOURS[k + 1], linestyle=dashes, label=plain(f"{name}' = 0"))
    sparse = np.s_[ARROW_EVERY // 2 :: ARROW_EVERY, ARROW_EVERY // 2 :: ARROW_EVERY]
    length = np.ma.sqrt(((field[sparse] / extent) ** 2).sum(axis=-1)) * FIELD_POINTS / (0.6 * ARROW_EVERY)
    u, v = field[sparse][..., 0] / length, field[sparse][..., 1] / length
    ax.quiver(
        x[sparse], y[sparse], u, v, angles="xy", scale_units="xy", scale=1, color="#BBBBBB", width=0.0025
    )


def _other_trajectories(plane: PhasePlane, low: Floats, high: Floats, end: float) -> Iterator[Floats]:
    """Runs of the whole model from a grid of starts, projected on the plane."""
    shares = np.stack(np.meshgrid(STARTS, STARTS), axis=-1).reshape(-1, 2)
    edge = np.isin(shares, STARTS[[0, -1]]).any(axis=1) | (shares[:, 0] <= shares[:, 1])
    starts = plane.states(low + shares[edge] * (high - low))
    starts = starts[_feasible(plane, starts) & np.isfinite(starts).all(axis=1)]
    if not len(starts):
        return
    values = plane.row.repeat(len(starts), axis=0)
    values[:, -starts.shape[1] :] = starts
    times = sample_times(np.array([2 * end]), 30 * turnover_rates(plane.blueprint, plane.row), PATH_POINTS)[0]
    for path in trajectories(plane.blueprint, values, times).states[:, :, plane.axes]:
        # A closed orbit would be drawn over and over, in ever longer chords.
        strides = np.linalg.norm(np.diff(np.clip((path - low) / (high - low), 0, 1), axis=0), axis=1)
        yield path[: np.searchsorted(strides.cumsum(), LONGEST_PATH) + 1]


def _caption(plane: PhasePlane) -> str:
    names = np.array(plane.blueprint.outline.compartments)
    said = [
        (names[[place for place, _ in plane.given]], "{} from the total"),
        (names[plane.balanced], "{} at steady state"),
        (names[plane.held], "{} held fixed"),
    ]
    parts = [phrase.format(listed(chosen)) for chosen, phrase in said if len(chosen)]
    parts += ["the rates of t = 0"] if network_of(plane.blueprint).varies else []
    caption = f"Arrows and nullclines take {'; '.join(parts)}." if parts else ""
    return plain(textwrap.fill(caption, CAPTION_WIDTH))
