"""The compartments and the effective reproduction number along the run that was analysed."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike, NDArray

from compartmodel.analysis.outbreak.sampling import around_events, dense_times
from compartmodel.analysis.r0.reproduction import rt_values, why_no_r0
from compartmodel.analysis.result import Findings
from compartmodel.analysis.structure.cached import change_times
from compartmodel.analysis.structure.groups import compartment_places
from compartmodel.core.arrays import Floats
from compartmodel.core.clock import Clock
from compartmodel.core.errors import ModelError, SimulationError
from compartmodel.output.plots import style
from compartmodel.output.plots.style import COLOURS, INK, new_axes, plain
from compartmodel.output.wording import title_or_name
from compartmodel.runs.trajectories import trajectories

POINTS = 1200
POINTS_TIMES_STATES = 60_000  # for Rt, whose cost grows with the model
VISIBLE_CHANGE = 0.004  # of a compartment's range
MARGIN = 1.1
AFTERMATH = 3  # times as long as the infected can be seen to change
MOST_WAVES = 16
TOO_FLAT = 0.05  # of the largest compartment
TWO_PANELS = (7.0, 5.8)
MOST_LABELLED_CROSSINGS = 4


def eventful_run(analysis: Findings, points: int = POINTS) -> tuple[Floats, Floats]:
    """Times and states up to `until`, or else for as long as something can be seen to change."""
    blueprint, row, end = analysis.blueprint, analysis.values, analysis.horizon
    times = dense_times(blueprint, row, end)
    run = trajectories(blueprint, row, times)
    if run.failed[0]:
        raise SimulationError(f"{run.problem(0)} To draw the run before that, give --until.")
    if analysis.until is None:
        end = _end_of_visible_change(analysis, times, run.states[0])
    tops = np.array([peak.time for peak in analysis.peak.values() if peak.time and peak.time < end])
    marks = change_times(blueprint, row)[0]
    marks = marks[(marks > 0) & (marks < end)]
    times = np.union1d(np.linspace(0, end, points), np.concatenate([marks, marks * (1 - 1e-9), tops]))
    times = around_events(blueprint, row, times[None])[0]
    return times, trajectories(blueprint, row, times).states[0]


def _end_of_visible_change(analysis: Findings, times: Floats, states: Floats) -> float:
    end, ranges = analysis.horizon, np.ptp(states, axis=0)
    moving = np.abs(states - states[-1]) > VISIBLE_CHANGE * ranges
    infected = np.isin(analysis.blueprint.outline.compartments, analysis.infected)
    # Births take decades to undo an outbreak of weeks, which would shrink to a line.
    for margin, chosen in ((MARGIN, moving), (AFTERMATH, moving[:, infected])):
        end = min(end, margin * times[chosen.any(axis=1)].max(initial=0)) or end
    rising = np.diff(states, axis=0) > 0
    waves = rising[:-1] & ~rising[1:] & (ranges > VISIBLE_CHANGE * np.abs(states).max(axis=0))
    crowded = times[1:-1][waves.cumsum(axis=0).max(axis=1) > MOST_WAVES].min(initial=end)
    # However many ripples come first, the picture must reach the outbreak.
    highest = [peak.time or 0.0 for name, peak in analysis.peak.items() if name in analysis.infected]
    return float(min(end, max(crowded, MARGIN * max(highest, default=0.0))))


def title_of(analysis: Findings) -> str:
    return plain(title_or_name(analysis.blueprint.outline))


def _timed(ax: Axes, clock: Clock, times: Floats) -> Callable[[ArrayLike], NDArray[Any]]:
    """Label the x axis, and give the function that places times on it: as dates, if the model has a start."""
    dated = clock.start is not None and times[-1] * clock.days <= style.LONGEST_DATED_SPAN
    style.time_axis(ax, dated, clock.unit)
    return lambda at: clock.dates(np.asarray(at, dtype=float)) if dated else np.asarray(at, dtype=float)


def plot_course(analysis: Findings, ax: Axes | None = None) -> Axes:
    """Strata are added up. The infected have their peaks marked and, if few, a panel of their own."""
    outline, (times, states) = analysis.blueprint.outline, eventful_run(analysis)
    blocks = compartment_places(analysis.blueprint)
    curves = {name: states[:, places].sum(axis=1) for name, places in blocks.items()}
    infected = [
        name for name, places in blocks.items() if outline.compartments[places[0]] in analysis.infected
    ]
    highest = max((curves[name].max() for name in infected), default=0.0)
    if ax is None and 0 < highest < TOO_FLAT * max(curve.max() for curve in curves.values()):
        panels = style.stacked_axes(2, TWO_PANELS)
    else:
        panels = [new_axes(ax)]
    x_of = _timed(panels[-1], outline.clock, times)
    for number, (name, curve) in enumerate(curves.items()):
        described = f"{name}, {text}" if (text := outline.descriptions.get(name)) else name
        line, peak = style.line_style(number), analysis.peak.get(name)
        for panel in panels if name in infected else panels[:1]:
            panel.plot(x_of(times), curve, label=plain(described), **line)
        if name in infected and peak is not None and peak.time and peak.time <= times[-1]:
            panels[-1].plot(x_of([peak.time]), peak.value, "o", color=line["color"], markersize=5)
    for panel, label in zip(panels, ("Amount", "Infected"), strict=False):
        panel.set_ylabel(label)
        panel.margins(x=0)
        panel.ticklabel_format(axis="y", scilimits=(-4, 8), useOffset=False)
    panels[0].set_title(title_of(analysis))
    style.side_legend(panels[0])
    return panels[0]


def plot_rt(analysis: Findings, ax: Axes | None = None) -> Axes:
    blueprint, clock = analysis.blueprint, analysis.blueprint.outline.clock
    points = min(POINTS, POINTS_TIMES_STATES // len(blueprint.outline.compartments) + 2)
    times, states = eventful_run(analysis, points)
    rt = rt_values(blueprint, analysis.values, states[None], times)[0]
    if np.isnan(rt).all():
        raise ModelError(f"There is no Rt to draw. {why_no_r0(blueprint, analysis.values) or ''}")
    ax = new_axes(ax)
    x_of = _timed(ax, clock, times)
    x = x_of(times)
    ax.fill_between(x, 1, rt, where=rt > 1, color=COLOURS[1], alpha=0.12, linewidth=0, interpolate=True)
    style.threshold_line(ax)
    ax.plot(x, rt, color=COLOURS[0], linestyle="solid")
    name = blueprint.outline.derived_name("Rt")
    shown = [c for c in analysis.crossings if c.expression == name and c.time <= times[-1]]
    for crossing in shown:
        spot = x_of([crossing.time])[0], crossing.value
        ax.plot(*spot, "o", color=INK, markersize=4)
        if len(shown) <= MOST_LABELLED_CROSSINGS:
            label = str(crossing.date or f"t = {crossing.time:.4g}")
            ax.annotate(label, spot, xytext=(6, 6), textcoords="offset points")
    ax.set(title=title_of(analysis), ylabel="Effective reproduction number, $R_t$")
    ax.set_ylim(bottom=0)
    return ax
