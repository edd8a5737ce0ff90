"""What all the pictures share: colours, axes, dates, users' text and saving."""

import io
import os
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter
from numpy.typing import ArrayLike, NDArray

from compartmodel.core.clock import Clock
from compartmodel.core.errors import OptionError
from compartmodel.core.files import write_atomically
from compartmodel.core.wording import printable

# Okabe and Ito's palette, which colour-blind readers can tell apart. Yellow is last: it is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
DASHES = ("solid", "dashed", "dotted", "dashdot")
INK, MUTED, FAINT = "#222222", "#777777", "#E4E4E4"
SIZE = (7.0, 4.4)  # inches
DOTS_PER_INCH = 150
LONGEST_LABEL = 40  # characters
FIRST_LETTER_LACKING = "\u0900"  # Devanagari
FALLBACK_FONTS = (
    *("Noto Sans CJK SC", "Noto Sans CJK JP", "Noto Sans Devanagari", "Noto Sans Thai"),
    *("Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Nirmala UI", "Leelawadee UI", "Arial Unicode MS"),
)
FORMATS = ("png", "svg", "pdf")
LONGEST_DATED_SPAN = 1000 * 365.25  # days; past it, a calendar says nothing


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = SIZE, **sharing: Any
) -> tuple[Figure, NDArray[Any]]:
    """A figure and its (rows, columns) styled axes. `sharing` is `sharex` and `sharey`."""
    if "matplotlib.pyplot" in sys.modules or "ipykernel" in sys.modules:
        # Only figures that pyplot knows of are shown by a notebook or by plt.show().
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, layout="constrained")
    else:
        figure = Figure(figsize=size, layout="constrained")
        FigureCanvasAgg(figure)
    grid = figure.subplots(rows, columns, squeeze=False, **sharing)
    for ax in grid.flat:
        ax.set_prop_cycle(color=COLOURS * len(DASHES), linestyle=np.repeat(DASHES, len(COLOURS)).tolist())
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color=FAINT, linewidth=0.6)
        ax.set_axisbelow(True)
    return figure, grid


def new_axes(ax: Axes | None = None, size: tuple[float, float] = SIZE) -> Axes:
    """The user's own axes as they are, or else new ones."""
    chosen: Axes = new_figure(size=size)[1][0, 0] if ax is None else ax
    return chosen


def line_style(number: int) -> dict[str, Any]:
    """Colours first, and then dashes when they run out."""
    turn, place = divmod(number, len(COLOURS))
    return {"color": COLOURS[place], "linestyle": DASHES[turn % len(DASHES)]}


def model_style(number: int) -> dict[str, Any]:
    """Rival models' curves often lie on one another, so they differ in their dashes as well."""
    return {"color": COLOURS[number % len(COLOURS)], "linestyle": DASHES[number % len(DASHES)]}


def plain(text: object) -> str:
    """A user's text as a label: never read as mathtext, and not dropped from a legend for a leading `_`."""
    shown = "\n".join(map(printable, str(text).split("\n"))).replace("$", r"\$")
    return " " + shown if shown.startswith("_") else shown


def time_axis(ax: Axes, clock: Clock, times: ArrayLike, origin: ArrayLike | None = None) -> NDArray[Any]:
    """Label the x axis, and give the times as x values: dates if the model or `origin` dates t = 0."""
    times = np.asarray(times, dtype=float)
    if (clock.start is None and origin is None) or times.max(initial=0) * clock.days > LONGEST_DATED_SPAN:
        ax.set_xlabel(f"Time ({clock.unit}s)")
        return times
    date_axis(ax)
    return clock.dates(times, origin)


def date_axis(ax: Axes) -> None:
    locator = AutoDateLocator(minticks=3, maxticks=8)  # type: ignore[no-untyped-call]
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    ax.set_xlabel("Date")


def tick_label(value: float, _: object = None) -> str:
    """Populations in full with separators, and no offset or factor to be looked for in a corner."""
    rounded = float(f"{value:.10g}") + 0.0
    return f"{rounded:,.10g}" if 1e-4 <= abs(rounded) < 1e10 else f"{rounded:.6g}"


def value_axis(ax: Axes, label: str, log: bool = False) -> None:
    ax.set_ylabel(plain(label))
    if log:
        ax.set_yscale("log", nonpositive="mask")
    else:
        ax.yaxis.set_major_formatter(FuncFormatter(tick_label))
        # An axis of amounts that starts above 0 makes a small change look large.
        if np.isfinite(ax.dataLim.x0):
            ax.update_datalim([(ax.dataLim.x0, 0)])
            ax.autoscale_view()


def shortened(text: object, most: int = LONGEST_LABEL) -> str:
    """A long label keeps both its ends, since labels often differ only in the last word."""
    whole = str(text)
    return whole if len(whole) <= most else f"{whole[: most - most // 3 - 1]}…{whole[-(most // 3) :]}"


def _add_fallback_fonts(figure: Figure) -> None:
    """Matplotlib's own font lacks the scripts of much of Asia. Use those that the computer has."""
    installed = set(fontManager.get_font_names())
    if fallbacks := [name for name in FALLBACK_FONTS if name in installed]:
        for text in figure.findobj(Text):
            if any(letter.isalpha() and letter >= FIRST_LETTER_LACKING for letter in text.get_text()):
                text.set_fontfamily([*text.get_fontfamily(), *fallbacks])


def figure_bytes(figure: Figure, kind: str) -> bytes:
    _add_fallback_fonts(figure)
    buffer = io.BytesIO()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    # Without a salt, the ids in an SVG file are random, and the same command gives another file each time.
    with warnings.catch_warnings(), rc_context({"svg.hashsalt": "compartmodel"}):
        # A name in a script that the font lacks is drawn as boxes, which the picture shows well enough.
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        figure.savefig(buffer, format=kind, dpi=DOTS_PER_INCH, metadata=undated)
    return buffer.getvalue()


def save_figure(picture: Figure | Axes, path: str | os.PathLike[str]) -> None:
    """Write a figure, or the one that these axes are in, whole or not at all."""
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in FORMATS:
        raise OptionError(f"A picture is written to a .png, .svg or .pdf file, not to {path}.")
    write_atomically(path, finished(picture, kind))


def finished(picture: Figure | Axes, kind: str) -> bytes:
    """The bytes of a figure that nobody needs any more, so that a notebook does not show it as well."""
    figure = picture.figure.figure
    try:
        return figure_bytes(figure, kind)
    finally:
        if figure.canvas.manager is not None:
            from matplotlib import pyplot

            pyplot.close(figure)
