"""How far one run is from another, and how a method's error falls with its step."""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator, PercentFormatter

from compartmodel.core.errors import OptionError
from compartmodel.output.plots.panels import AxesLike, given_axes, panels
from compartmodel.output.plots.simulation.run_table import RunTable, by_stem, numbers_of
from compartmodel.output.plots.style import COLOURS, MUTED, line_style, plain, shortened

ABSOLUTE, RELATIVE, MEAN = "_absolute", "_relative", "_mean_absolute"
MOST_LINES = 16


def is_convergence(table: pd.DataFrame) -> bool:
    return "time" not in table and {"step", "relative_error", "order"} <= set(table.columns)


def plot_convergence(table: pd.DataFrame, ax: AxesLike, title: str | None) -> Axes:
    """On logarithmic axes, where the order is the slope."""
    step, error, order = (numbers_of(table[name]) for name in ("step", "relative_error", "order"))
    shown = np.isfinite(error) & (error > 0)
    if not shown.any():
        raise OptionError("There is no error to draw: at every step it is 0, or the run fails.")
    step, error, order = step[shown], error[shown], order[np.isfinite(order)]
    sheet = panels(1, ax, "leave ax out")
    (panel,) = sheet.axes
    panel.loglog(step, error, "o", linestyle="solid", color=COLOURS[0], label="measured")
    if order.size and (slope := round(float(np.median(order)))) > 0:
        middle = len(step) // 2
        guide = 0.4 * error[middle] * (step / step[middle]) ** slope
        panel.loglog(step, guide, linestyle="dashed", color=MUTED, label=f"slope of order {slope}")
    ticks = step[:: 1 + len(step) // 9]
    panel.set_xticks(ticks, [f"{value:.3g}" for value in ticks])
    panel.xaxis.set_minor_locator(NullLocator())
    panel.set(xlabel="Step", ylabel="Largest relative error")
    return sheet.finish(title)


def _compared(runs: RunTable) -> list[str]:
    return [name.removesuffix(MEAN) for name in runs.values if str(name).endswith(MEAN)]


def is_difference(runs: RunTable) -> bool:
    names = _compared(runs)
    return bool(names) and not runs.chosen and all(name + ABSOLUTE in runs.values for name in names)


def absolute_differences(runs: RunTable) -> RunTable:
    """With a cell's levels last in its name, where they are looked for."""
    names = {
        name + ABSOLUTE: (f"{head}{ABSOLUTE}{name[len(head) :]}")
        for head, cells in by_stem(_compared(runs)).items()
        for name in cells
    }
    return replace(runs, table=runs.table.rename(columns=names), values=tuple(names.values()))


def plot_difference(runs: RunTable, ax: AxesLike, log: bool, title: str | None) -> Axes:
    """The columns that differ most on average, where there are too many for a legend."""
    table, names = runs.table, _compared(runs)
    largest = set(sorted(names, key=lambda name: -table[name + MEAN].iloc[0])[:MOST_LINES])
    kinds = {ABSOLUTE: "Absolute difference", RELATIVE: "Relative difference"}
    sheet = panels(1 if len(given_axes(ax)) == 1 else 2, ax, "leave ax out")
    for panel, (ending, label) in zip(sheet.axes, kinds.items(), strict=False):
        for number, name in enumerate(name for name in names if name in largest):
            if name + ending in table:
                entry = plain(f"{shortened(name)} (mean absolute {table[name + MEAN].iloc[0]:,.4g})")
                panel.plot(table[runs.time], table[name + ending], label=entry, **line_style(number))
        runs.label_axes(panel, label, log)
        if ending == RELATIVE and not log:
            panel.yaxis.set_major_formatter(PercentFormatter(1))
    return sheet.finish(
        title, f"The {MOST_LINES} largest of {len(names):,}" if len(names) > MOST_LINES else None
    )
