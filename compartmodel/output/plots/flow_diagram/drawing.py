"""The flow diagram, drawn without Graphviz. A stratified compartment is a stack of boxes."""

import textwrap
import warnings
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.path import Path

from compartmodel.core.arrays import Floats
from compartmodel.core.errors import OptionError
from compartmodel.loading.blueprint import Blueprint
from compartmodel.output.equations.graph import Arrow, ArrowKind, DiagramBox, FlowGraph
from compartmodel.output.equations.printer import name_latex
from compartmodel.output.plots.flow_diagram.arrows import drawn_graph, is_mathtext
from compartmodel.output.plots.flow_diagram.layout import Placement, centres, slots
from compartmodel.output.plots.style import COLOURS, INK, MUTED, new_axes, plain

MOST_BOXES, MOST_ARROWS = 60, 200
# In points:
NAME_SIZE, LABEL_SIZE, SMALL_SIZE = 16, 11, 7.5
# In inches:
SMALLEST_BOX = np.array([0.8, 0.56])
BOX_PADDING = np.array([0.2, 0.16])
WIDEST_LABEL = 2.3  # a wider one goes into a key below
STACK_SHIFT = 0.035
BORDER = 0.15
LARGEST_SIDE = 30
DESCRIPTION_COLUMNS, DESCRIPTION_LINES = 16, 3
FILLS = {True: ("#FBE3D2", COLOURS[1]), False: ("#E1EFF8", COLOURS[0])}  # by whether it is infected
DASHES = {"flow": "solid", "event": (0, (4, 2.5)), "production": (0, (1, 2)), "influence": (0, (1, 2))}


@dataclass(frozen=True)
class _Face:
    texts: tuple[str, str]  # the name and, below it, the description
    sizes: Floats  # the width and height of each
    stacked: bool


def plot_diagram(blueprint: Blueprint, ax: Axes | None = None) -> Axes:
    """Solid arrows are flows, dashed ones events, and dotted ones influences that move nobody."""
    graph, infected = drawn_graph(blueprint)
    if len(graph.boxes) > MOST_BOXES or len(graph.arrows) > MOST_ARROWS:
        raise OptionError(
            f"A diagram holds up to {MOST_BOXES} compartments and {MOST_ARROWS} arrows. "
            "For a larger model, give `compartmodel show --as dot` to Graphviz."
        )
    ruler = _Ruler()
    faces = {box.name: _face(box, ruler) for box in graph.boxes}
    graph, key = _with_key(graph, ruler)
    needed = np.array([(face.sizes[:, 0].max(), face.sizes[:, 1].sum()) for face in faces.values()])
    box = np.maximum(SMALLEST_BOX, needed.max(axis=0) + BOX_PADDING)
    sizes = {arrow: ruler.size(arrow.label, LABEL_SIZE) for arrow in graph.arrows}
    by_width = sorted(graph.arrows, key=lambda arrow: sizes[arrow][0])  # so that a pair keeps its widest
    widths = {(arrow.source, arrow.target): sizes[arrow][0] for arrow in by_width}
    placement = Placement(centres(slots(graph, infected), box, widths), box)
    paths, influences, spots = _arranged(graph, placement, sizes)
    low, high = placement.bounds()
    key_size = ruler.size(key, LABEL_SIZE) if key else np.zeros(2)
    corner = low - [0, BORDER]
    high = np.maximum(high, low + key_size) + BORDER
    low = low - [0, key_size[1] + BORDER * bool(key)] - BORDER

    ax, scale = _canvas(ax, low, high)
    for name, face in faces.items():
        _draw_box(ax, face, placement.centres[name], box, name in infected, scale)
    for arrow, path in paths.items():
        _draw_arrow(ax, path, arrow.kind, scale)
        x, y = spots[arrow]
        ax.text(x, y, arrow.label, ha="center", va="center", fontsize=LABEL_SIZE * scale, color=INK)
    for path in influences:
        _draw_arrow(ax, path, "influence", scale)
    ax.text(corner[0], corner[1], key, va="top", fontsize=LABEL_SIZE * scale, color=INK)
    return ax


class _Ruler:
    def __init__(self) -> None:
        self.figure = Figure()
        FigureCanvasAgg(self.figure)

    def size(self, text: str, points: float) -> Floats:
        """In inches."""
        with warnings.catch_warnings():
            # Saving adds fonts for other scripts.
            warnings.filterwarnings("ignore", message="Glyph .* missing from")
            extent = self.figure.text(0, 0, text, fontsize=points).get_window_extent()
        return np.asarray(np.divide(extent.size, self.figure.dpi))

    def settable(self, text: str) -> str:
        """The text, or its source where mathtext cannot set it."""
        try:
            self.size(text, LABEL_SIZE)
        except (ValueError, RecursionError):
            return plain(text.replace("$", ""))
        return text


def _face(box: DiagramBox, ruler: _Ruler) -> _Face:
    name = name_latex(box.indexed)
    lines = textwrap.wrap(box.description, DESCRIPTION_COLUMNS, max_lines=DESCRIPTION_LINES)
    label = ruler.settable(f"${name}$") if is_mathtext(name) else plain(box.name)
    description = plain("\n".join(lines))
    sizes = np.array([ruler.size(label, NAME_SIZE), ruler.size(description, SMALL_SIZE) * bool(description)])
    return _Face((label, description), sizes, stacked=box.indexed != box.name)


def _with_key(graph: FlowGraph, ruler: _Ruler) -> tuple[FlowGraph, str]:
    """Large labels become numbers, which the key below the diagram explains."""
    arrows, key = [], list[str]()
    for arrow in graph.arrows:
        label = ruler.settable(arrow.label)
        if ruler.size(label, LABEL_SIZE)[0] > WIDEST_LABEL or label.count("\n") > 2:
            key.append(f"({len(key) + 1})  " + label.replace("\n", ";  "))
            label = f"({len(key)})"
        arrows.append(replace(arrow, label=label))
    return replace(graph, arrows=tuple(arrows)), "\n".join(key)


def _arranged(
    graph: FlowGraph, placement: Placement, sizes: dict[Arrow, Floats]
) -> tuple[dict[Arrow, Floats], list[Floats], dict[Arrow, Floats]]:
    """Straight arrows choose first, then those from or to the outside; curves find a way round them."""
    pairs = [(arrow.source, arrow.target) for arrow in graph.arrows]
    inner = {a: placement.is_clear(a.source, a.target) for a in graph.arrows if a.source and a.target}
    stubs = sorted((a for a in graph.arrows if a not in inner), key=lambda a: a.source is not None)
    straight, curved = ([a for a in inner if inner[a] == clear] for clear in (True, False))
    paths, influences, spots = dict[Arrow, Floats](), list[Floats](), dict[Arrow, Floats]()
    for group in (straight, *([stub] for stub in stubs), curved):
        for arrow in group:
            two_way = (arrow.target, arrow.source) in pairs and arrow in straight
            paths[arrow] = placement.route(arrow.source, arrow.target, sizes[arrow], two_way)
        influences += [
            placement.influence(driver, paths[arrow]) for arrow in group for driver in arrow.drivers
        ]
        spots |= {arrow: placement.place(paths[arrow], sizes[arrow]) for arrow in group}
    return paths, influences, spots


def _canvas(ax: Axes | None, low: Floats, high: Floats) -> tuple[Axes, float]:
    """The axes, and how many of their inches stand for one of the layout's."""
    size = high - low
    if ax is None:
        ax = new_axes(size=tuple(size * min(1.0, LARGEST_SIDE / size.max())))
        ax.figure.figure.set_layout_engine("none")
        ax.set_position((0, 0, 1, 1))
    room = np.multiply(ax.get_position().size, ax.figure.bbox.size) / ax.figure.dpi
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    return ax, float((room / size).min())


def _draw_box(ax: Axes, face: _Face, centre: Floats, box: Floats, infected: bool, scale: float) -> None:
    fill, edge = FILLS[infected]
    layers = (1, 0, -1) if face.stacked else (0,)
    size = box - 2 * STACK_SHIFT * face.stacked
    for layer in layers:
        corner = centre - size / 2 + layer * STACK_SHIFT
        style = "round,pad=0,rounding_size=0.07"
        ax.add_patch(FancyBboxPatch(tuple(corner), size[0], size[1], style, fc=fill, ec=edge, lw=1.2 * scale))
    x, y = centre + layers[-1] * STACK_SHIFT
    shifts = face.sizes[1, 1] / 2, -face.sizes[0, 1] / 2  # each makes room for the other
    for text, shift, points in zip(face.texts, shifts, (NAME_SIZE, SMALL_SIZE), strict=True):
        ax.text(x, y + shift, text, ha="center", va="center", fontsize=points * scale, color=INK)


def _draw_arrow(ax: Axes, path: Floats, kind: ArrowKind, scale: float) -> None:
    colour = MUTED if kind == "influence" else INK
    # The head is drawn apart, on a last stretch that is long enough to give it a direction.
    neck = int(np.flatnonzero(np.linalg.norm(path - path[-1], axis=1) > 0.07).max(initial=0))
    ax.plot(*path[: neck + 1].T, color=colour, linestyle=DASHES[kind], linewidth=1.2 * scale, snap=False)
    head = Path([path[neck], path[-1]])
    ax.add_patch(FancyArrowPatch(path=head, arrowstyle="-|>", mutation_scale=13 * scale, color=colour, lw=0))
