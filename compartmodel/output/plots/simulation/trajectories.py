"""Values against time: one run, a few variants, a sweep in shades, or many draws as bands."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize

from compartmodel.core.diagnostics import note, warn
from compartmodel.core.errors import OptionError
from compartmodel.output.plots.panels import MOST_PANELS, AxesLike, given_axes, panels
from compartmodel.output.plots.simulation.heat_maps import COLOUR_MAP, condensed, plot_heat_maps
from compartmodel.output.plots.simulation.run_table import DRAW, RunTable, by_stem, finite_numbers, numbers_of
from compartmodel.output.plots.style import COLOURS, DASHES, line_style, plain, shortened

FEWER = "choose fewer columns"
MOST_COLOURS = len(COLOURS) - 1  # without yellow
MOST_NAMED_LINES = 24
MOST_LINES = 200
MOST_CELL_PANELS = 6  # of variants; more cells are added up
MOST_FACETS = 6
MOST_MARKED_TIMES = 30
# A curve that stays this many times lower than another cannot be read beside it.
SCALE_GAP = 30
BANDS = {"95%": (0.025, 0.975, 0.15), "50%": (0.25, 0.75, 0.3)}  # quantiles, and how opaque
# The lightest end of the map is faint on white.
SHADES = ListedColormap(colormaps[COLOUR_MAP](np.linspace(0, 0.92, 256)))


def plot_trajectories(runs: RunTable, ax: AxesLike, kind: str | None, log: bool, title: str | None) -> Axes:
    if runs.count == 1:
        return _one_run(runs, ax, log, title)
    if len(runs.values) > MOST_CELL_PANELS:
        runs = runs.with_strata_added()
    runs = _within_limit(runs)
    kind = kind or _kind(runs)
    if kind == "heatmap":
        return plot_heat_maps(*condensed(runs), ax, log, title)
    return {"lines": _lines, "bands": _bands}[kind](runs, ax, log, title)


def _lines(runs: RunTable, ax: AxesLike, log: bool, title: str | None) -> Axes:
    if runs.swept and runs.count > MOST_COLOURS and _facets(runs, runs.swept[0]) <= MOST_FACETS:
        return _shaded(runs, ax, log, title)
    return _variants(runs, ax, log, title)


def _plot(ax: Axes, times: Any, values: Any, **style: Any) -> None:
    """Few rows are marked, since the straight lines between them are not the model's course."""
    if len(times) <= MOST_MARKED_TIMES:
        style |= {"marker": "o", "markersize": 3.5}
    ax.plot(times, values, **style)


def _within_limit(runs: RunTable) -> RunTable:
    if len(runs.values) <= MOST_PANELS:
        return runs
    note(f"The picture shows the first {MOST_PANELS} of {len(runs.values):,} columns. Choose the columns.")
    return replace(runs, values=runs.values[:MOST_PANELS])


def _facets(runs: RunTable, *keys: str) -> int:
    """How many groups the other keys make. Very many, if there would be no room for their panels."""
    count = runs.group_count(runs.others(*keys))
    return count if count * len(runs.values) <= MOST_PANELS else MOST_PANELS + 1


def _kind(runs: RunTable) -> str:
    if DRAW in runs.keys and runs.table[DRAW].nunique() > MOST_COLOURS:
        return "bands"
    if DRAW not in runs.keys and len(runs.swept) >= 2 and _facets(runs, *runs.swept[:2]) <= MOST_FACETS:
        return "heatmap"
    shaded = runs.swept and _facets(runs, runs.swept[0]) <= MOST_FACETS
    return "lines" if shaded or runs.count <= MOST_NAMED_LINES else "bands"


def _one_run(runs: RunTable, ax: AxesLike, log: bool, title: str | None) -> Axes:
    """A panel for each stratified name, and for each scale among the others."""
    stratified = {name: cells for name, cells in by_stem(runs.values).items() if len(cells) > 1}
    cells = {cell for found in stratified.values() for cell in found}
    single = [name for name in runs.values if name not in cells]
    groups = [*stratified.values(), *([single] if log and single else _by_scale(runs.table, single))]
    if len(given_axes(ax)) == 1 or len(groups) > MOST_PANELS:
        runs = runs.with_strata_added() if len(runs.values) > MOST_NAMED_LINES else runs
        stratified, groups, single = {}, [list(runs.values)], list(runs.values)
    sheet = panels(len(groups), ax, FEWER)
    levels = [[cell[len(name) + 1 : -1] for cell in found] for name, found in stratified.items()]
    alike = all(found == levels[0] for found in levels)
    for place, (panel, names) in enumerate(zip(sheet.axes, groups, strict=True)):
        by_level, named = place < len(levels), len(names) <= MOST_NAMED_LINES
        for number, name in enumerate(names):
            label = plain(shortened(levels[place][number] if by_level else name))
            if not named or (by_level and len(names) > MOST_COLOURS):
                style = {"color": SHADES(number / (len(names) - 1)), "linestyle": "solid", "linewidth": 1.1}
            else:
                style = line_style(number if by_level else single.index(name) % MOST_NAMED_LINES)
                # With strata in the picture, their levels have taken the solid lines.
                style |= {"linestyle": "dashed"} if levels and not by_level else {}
            _plot(panel, runs.table[runs.time], runs.table[name], label=label if named else None, **style)
        label = list(stratified)[place] if by_level else _listing(names)
        runs.label_axes(panel, label + ("" if named else f", {len(names):,} lines"), log)
    return sheet.finish(title, alike=alike)


def _listing(names: Sequence[str]) -> str:
    text = ", ".join(map(str, names))
    return shortened(text) if len(names) == 1 or len(text) <= 30 else "Amount"


def _by_scale(table: pd.DataFrame, names: Sequence[str]) -> list[list[str]]:
    """Groups of columns whose curves can be read on one axis, the highest first."""
    heights = {name: np.abs(finite_numbers(table[name])).max(initial=0) for name in names}
    groups: list[list[str]] = []
    for name in sorted(names, key=lambda name: -heights[name]):
        if not groups or 0 < heights[name] < heights[groups[-1][0]] / SCALE_GAP:
            groups.append([])
        groups[-1].append(name)
    return [sorted(group, key=names.index) for group in groups]


def _variants(runs: RunTable, ax: AxesLike, log: bool, title: str | None) -> Axes:
    """A panel for each column and a line for each run. On a single axes, columns differ by their dashes."""
    if runs.count > MOST_LINES:
        raise OptionError(f"{runs.count:,} runs are too many for lines. Draw {MOST_LINES} at most, or bands.")
    groups = runs.groups(runs.keys)
    together = len(given_axes(ax)) == 1 < len(runs.values)
    sheet = panels(1 if together else len(runs.values), ax, FEWER)
    for place, name in enumerate(runs.values):
        panel = sheet.axes[0 if together else place]
        for number, (label, rows) in enumerate(groups):
            style = line_style(number)
            if len(groups) > MOST_NAMED_LINES:
                style = {"color": COLOURS[place * together % MOST_COLOURS], "alpha": 0.3, "lw": 0.8}
                label = ""
            elif together:
                style["linestyle"], label = DASHES[place % len(DASHES)], f"{shortened(name)}: {label}"
            _plot(panel, rows[runs.time], rows[name], label=plain(label), **style)
        runs.label_axes(panel, _listing(runs.values if together else [name]), log)
    return sheet.finish(title)


def _shaded(runs: RunTable, ax: AxesLike, log: bool, title: str | None) -> Axes:
    """The colour is the swept value. Any other keys get a row of panels each."""
    swept = runs.swept[0]
    values = np.unique(numbers_of(runs.table[swept]))
    norm = Normalize(values[0], values[-1])
    if len(values) > MOST_LINES:
        note(f"The picture shows {MOST_LINES} of the {len(values):,} values of {swept}, evenly spread.")
        values = values[np.linspace(0, len(values) - 1, MOST_LINES).round().astype(int)]
    groups, size = runs.groups(runs.others(swept)), len(runs.values)
    sheet = panels(len(groups) * size, ax, FEWER, size if len(groups) > 1 < size else None)
    for row, (label, rows) in enumerate(groups):
        lines = [line for _, line in rows[rows[swept].isin(values)].groupby(swept)]
        for panel, name in zip(sheet.axes[row * size :], runs.values, strict=False):
            for line in lines:
                colour = SHADES(norm(line[swept].iloc[0]))
                _plot(panel, line[runs.time], line[name], color=colour, linestyle="solid", linewidth=1)
            panel.set_title(plain(label), fontsize="medium")
            runs.label_axes(panel, shortened(name), log)
    bar = ScalarMappable(norm, SHADES)
    sheet.axes[0].figure.colorbar(bar, ax=sheet.axes, label=plain(shortened(swept)), aspect=30)
    return sheet.finish(title)


def _bands(runs: RunTable, ax: AxesLike, log: bool, title: str | None) -> Axes:
    """Quantiles at each time, among the draws of each variant, or among all runs if variants are many."""
    apart = runs.others(DRAW) if DRAW in runs.keys else runs.others(*runs.swept)
    apart = apart if len(apart) < len(runs.keys) else ()
    groups = runs.groups(apart)
    groups = groups if len(groups) <= MOST_COLOURS else runs.groups(())
    together = len(given_axes(ax)) == 1 < len(runs.values)
    sheet = panels(1 if together else len(runs.values), ax, FEWER)
    shares = [0.5, *(share for band in BANDS.values() for share in band[:2])]
    lost = 0
    for number, (label, rows) in enumerate(groups):
        names = [name for name in runs.values if rows[name].notna().any()]
        by_time = rows.groupby(runs.time)[names]
        quantiles = by_time.quantile(np.array(shares))
        lost += int((by_time.size() - by_time.count().max(axis=1)).iloc[-1]) if names else 0
        for name in names:
            place = runs.values.index(name)
            panel = sheet.axes[0 if together else place]
            style = line_style(number + together * place * len(groups))
            curves = quantiles[name].unstack()
            entry = ": ".join(filter(None, [shortened(name) * together, label])) or "median"
            _plot(panel, curves.index, curves[0.5], label=plain(entry), **style)
            for share, (low, high, alpha) in reversed(BANDS.items()):
                band = f"{share} of runs" if entry == "median" else None
                edges = curves[low], curves[high]
                panel.fill_between(curves.index, *edges, color=style["color"], alpha=alpha, lw=0, label=band)
    if lost:
        warn(f"The bands leave out {lost:,} of {runs.count:,} runs, from where those have no values.")
    for panel, name in zip(sheet.axes, runs.values, strict=False):
        runs.label_axes(panel, _listing(runs.values if together else [name]), log)
    plural = len(groups) > 1 or together
    return sheet.finish(title, "Medians, with 50% and 95% of runs" if plural else f"{runs.count:,} runs")
