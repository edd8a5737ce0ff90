"""Tables with one row for each run: bars, lines against a swept value, heat maps or histograms."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from compartmodel.core.diagnostics import note
from compartmodel.core.errors import OptionError
from compartmodel.output.plots.panels import AxesLike, given_axes, panels
from compartmodel.output.plots.simulation.heat_maps import plot_heat_maps
from compartmodel.output.plots.simulation.run_table import DRAW, RunTable, finite_numbers, numbers_of
from compartmodel.output.plots.style import COLOURS, line_style, plain, shortened, tick_label, value_axis

MOST_VALUES = 6
MOST_HEAT_PANELS = 12
MOST_BARS = 24
MOST_LINES = 16
MOST_MARKED_POINTS = 25
BINS = 40
NEGLIGIBLE = 1e-11  # of the largest final amount


def plot_summary(runs: RunTable, ax: AxesLike, kind: str | None, log: bool, title: str | None) -> Axes:
    if kind == "bands":
        raise OptionError("Bands are drawn from trajectories, and this table is a summary.")
    drawn = DRAW in runs.keys and kind != "heatmap"
    if len(runs.swept) >= 2 and kind != "lines" and not drawn:
        facets = runs.group_count(runs.others(*runs.swept[:2], DRAW))
        if facets <= MOST_HEAT_PANELS or kind:
            runs = _leading(runs, ax, max(1, min(MOST_VALUES, MOST_HEAT_PANELS // facets)))
            return plot_heat_maps(runs, [_label(runs, name) for name in runs.values], ax, log, title)
    runs = _leading(runs, ax, MOST_VALUES)
    draw: Callable[[Axes, RunTable, str, bool], None] = _histograms
    if runs.swept and runs.count <= MOST_LINES * runs.table[runs.swept[0]].nunique() and not drawn:
        draw = _lines
    elif runs.count <= MOST_BARS:
        draw = _bars
    sheet = panels(len(runs.values), ax, "choose fewer columns")
    for panel, name in zip(sheet.axes, runs.values, strict=True):
        draw(panel, runs, name, log)
    return sheet.finish(title)


def _leading(runs: RunTable, ax: AxesLike, most: int) -> RunTable:
    """At most so many columns, unless the user chose them.

    Each compartment's own peak and cycle are left out. With room for one column, it is the peak of infected.
    """
    if runs.chosen:
        return runs
    if runs.stratified:
        runs = runs.with_strata_added()
    names = [name for name in runs.values if not name.startswith(("peak_", "cycle_")) or name == "peak_time"]
    # What is left of the infected when a run comes to rest is rounding, and a picture would magnify it.
    finals = [name for name in names if name.startswith("final_")]
    ends = {name: np.nanmax(np.abs(numbers_of(runs.table[name]))) for name in finals}
    names = [name for name in names if name not in ends or ends[name] > NEGLIGIBLE * max(ends.values())]
    most = min(most, len(given_axes(ax)) or most)
    if most == 1 and "peak" in names:
        return replace(runs, values=("peak",))
    # The last compartments, such as the recovered and the dead, are the ones that tell the outcome.
    dropped = [name for name in names if name in finals][: max(0, len(names) - most)]
    kept = [name for name in names if name not in dropped][:most] or list(runs.values[:most])
    if len(kept) < len(names) and ax is None:
        note(f"The picture shows {'; '.join(kept)}. The table has the other columns.")
    return replace(runs, values=tuple(kept))


def _label(runs: RunTable, name: str) -> str:
    if name.startswith("final_"):
        return "Final " + shortened(name.removeprefix("final_"))
    unit = f" ({runs.unit}s)" if runs.unit else ""
    return {"peak": "Peak of infected", "peak_time": f"Time of the peak{unit}"}.get(name, shortened(name))


def _lines(ax: Axes, runs: RunTable, name: str, log: bool) -> None:
    swept = runs.swept[0]
    for number, (label, rows) in enumerate(runs.groups(runs.others(swept))):
        rows = rows.sort_values(swept)
        marker = "o" if len(rows) <= MOST_MARKED_POINTS else None
        ax.plot(rows[swept], rows[name], marker=marker, ms=4, label=plain(label), **line_style(number))
    ax.set_xlabel(plain(shortened(swept)))
    value_axis(ax, _label(runs, name), log)


def _bars(ax: Axes, runs: RunTable, name: str, log: bool) -> None:
    groups = runs.groups(runs.keys)
    lengths = np.array([numbers_of(rows[name])[0] for _, rows in groups])
    known = np.isfinite(lengths)
    bars = ax.barh(np.arange(len(groups)), np.where(known, lengths, 0), 0.6, color=COLOURS[0], log=log)
    texts = [tick_label(float(f"{x:.4g}")) if np.isfinite(x) else "none" for x in lengths]
    ax.bar_label(bars, texts, padding=3, fontsize="small")
    ax.set_yticks(np.arange(len(groups)), [plain(label) for label, _ in groups])
    ax.set(xlabel=plain(_label(runs, name)), ylim=(len(groups) - 0.3, -0.7))
    ax.margins(x=0.3)
    ax.grid(visible=False, axis="y")
    if not log:
        _few_ticks(ax)


def _histograms(ax: Axes, runs: RunTable, name: str, log: bool) -> None:
    groups = runs.groups(runs.others(DRAW)) if DRAW in runs.keys else []
    groups = groups if 0 < len(groups) <= len(COLOURS) else [("", runs.table)]
    everything = finite_numbers(runs.table[name])
    low, high = everything.min(), everything.max()
    # Values that differ only by rounding make one bar.
    padding = 0.0 if high - low > 1e-9 * abs(high) else 0.05 * (abs(high) or 1.0)
    edges = np.linspace(low - padding, high + padding, min(BINS, 5 + int(np.sqrt(len(everything)))) + 1)
    for number, (label, rows) in enumerate(groups):
        counts = np.histogram(finite_numbers(rows[name]), edges)[0]
        ax.stairs(counts, edges, fill=len(groups) == 1, color=COLOURS[number], label=plain(label), lw=1.5)
    ax.set_xlabel(plain(_label(runs, name)))
    value_axis(ax, "Runs", log)
    _few_ticks(ax)


def _few_ticks(ax: Axes) -> None:
    ax.xaxis.set_major_locator(MaxNLocator(3))
    ax.xaxis.set_major_formatter(FuncFormatter(tick_label))
