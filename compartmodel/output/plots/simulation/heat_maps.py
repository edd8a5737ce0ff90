"""A sweep of two parameters as heat maps."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import FuncFormatter

from compartmodel.core.errors import OptionError
from compartmodel.output.plots.panels import AxesLike, panels
from compartmodel.output.plots.simulation.run_table import DRAW, R0_COLUMNS, RunTable, finite_numbers
from compartmodel.output.plots.style import plain, shortened, tick_label

COLOUR_MAP = "viridis"  # its lightness rises evenly, so it reads without colour too
MOST_TICKED_VALUES = 6
ROUNDING = 1e-9  # values this close, relatively, are the same
FINEST_GRID = 500  # values along a side; a panel has no more pixels than that


def plot_heat_maps(runs: RunTable, labels: Sequence[str], ax: AxesLike, log: bool, title: str | None) -> Axes:
    """Of a table with a row for each run. Draws give their median, and any other keys a panel each."""
    across, up = runs.swept[:2]
    groups = runs.groups(runs.others(across, up, DRAW))
    count = len(groups) * len(runs.values)
    columns = len(runs.values) if 1 < len(groups) < count else None
    sheet = panels(count, ax, "choose fewer columns or runs", columns)
    for place, (name, label) in enumerate(zip(runs.values, labels, strict=True)):
        numbers = finite_numbers(runs.table[name])
        scale = LogNorm if log and numbers.max() > 0 else Normalize
        norm = scale(numbers[numbers > 0].min() if scale is LogNorm else numbers.min(), numbers.max())
        for panel, (group, rows) in zip(sheet.axes[place :: len(runs.values)], groups, strict=True):
            grid = rows.groupby([up, across])[name].median().unstack(across)
            if np.ptp(numbers) <= ROUNDING * np.abs(numbers).max() and grid.notna().to_numpy().all():
                text = f"{numbers[0]:,.6g} in every run"
                panel.text(0.5, 0.5, text, ha="center", va="center", transform=panel.transAxes)
                panel.set_axis_off()
            else:
                _draw(panel, grid, norm)
            panel.set(xlabel=plain(shortened(across)), ylabel=plain(shortened(up)))
            heading = filter(None, [label, "median of the draws" * (DRAW in runs.keys), group])
            panel.set_title(plain("\n".join(heading)), fontsize="medium")
            if name in R0_COLUMNS:
                _threshold(panel, grid)
    return sheet.finish(title)


def _draw(ax: Axes, grid: pd.DataFrame, norm: Normalize) -> None:
    grid = grid.iloc[:: 1 + len(grid) // FINEST_GRID, :: 1 + grid.shape[1] // FINEST_GRID]
    x, y = grid.columns.to_numpy(dtype=float), grid.index.to_numpy(dtype=float)
    cells = np.ma.masked_invalid(grid.to_numpy(dtype=float))
    mesh = ax.pcolormesh(x, y, cells, shading="nearest", cmap=COLOUR_MAP, norm=norm, rasterized=True)
    ticks = None if isinstance(norm, LogNorm) else FuncFormatter(tick_label)
    ax.figure.colorbar(mesh, ax=ax, format=ticks)
    ax.grid(visible=False)
    for axis, values in ((ax.xaxis, x), (ax.yaxis, y)):
        if len(values) <= MOST_TICKED_VALUES:
            axis.set_ticks(values, [f"{value:.4g}" for value in values])


def _threshold(ax: Axes, grid: pd.DataFrame) -> None:
    """The line R0 = 1, where the grid is fine enough to place it."""
    cells = np.ma.masked_invalid(grid.to_numpy(dtype=float))
    if min(cells.shape) > MOST_TICKED_VALUES and cells.count() and cells.min() < 1 < cells.max():
        line = ax.contour(grid.columns, grid.index, cells, levels=[1], colors="white", linewidths=1.2)
        ax.clabel(line, fmt={1: "R0 = 1"}, fontsize="small")


def condensed(runs: RunTable) -> tuple[RunTable, list[str]]:
    """A number for each trajectory, and its label: the highest value, or the last where it only falls."""
    grouped = runs.table.groupby(list(runs.keys), sort=False, dropna=False)[list(runs.values)]
    first, last, highest = grouped.first(skipna=False), grouped.last(skipna=False), grouped.max()
    highest = highest.where(last.notna())  # a run that failed has no known peak
    end, labels = f"at t = {runs.table['time'].max():g}", []
    for name in runs.values:
        if last[name].isna().all():
            raise OptionError(f"No run has a value of {name} {end}, so its heat map is empty. Stop earlier.")
        at_an_end = (highest[name] == first[name]) | (highest[name] == last[name]) | last[name].isna()
        if at_an_end.all():
            highest[name] = last[name]
        labels.append(f"{shortened(name)} {end}" if at_an_end.all() else f"Highest {shortened(name)}")
    return replace(runs, table=highest.reset_index()), labels
