"""The graph behind every flow diagram: DOT, Mermaid and the drawing. A stratified compartment is one box."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from compartmodel.language.syntax import Name, Transfer, spelled
from compartmodel.loading.checking import Checked

# A production adds to its target and takes nothing from its source. An influence moves nobody.
ArrowKind = Literal["flow", "event", "production", "influence"]


@dataclass(frozen=True)
class DiagramBox:
    name: str
    indexed: str  # with its strata, as in `S[age,place]`
    description: str


@dataclass(frozen=True)
class Arrow:
    source: str | None  # a compartment, or None for the outside
    target: str | None
    label: str  # in the diagram's own notation; it may have several lines
    kind: ArrowKind = "flow"
    sets: bool = False  # whether it is an event that gives its target a new value
    drivers: tuple[str, ...] = ()  # compartments of other populations that drive it


@dataclass(frozen=True)
class FlowGraph:
    boxes: tuple[DiagramBox, ...]
    arrows: tuple[Arrow, ...]


def flow_graph(checked: Checked, label: Callable[[Transfer, Name | None], str]) -> FlowGraph:
    """An arrow for each source of each flow and event, which `label` is called with.

    Equations name no flows. Each diagram adds arrows for them, with as much analysis as it can afford.
    """
    boxes = {}
    for compartment in checked.system.compartments:
        name, strata = compartment.name, ",".join(stratum.name for stratum in compartment.strata)
        boxes[name] = DiagramBox(name, f"{name}[{strata}]" if strata else name, compartment.description)
    arrows = []
    for transfer in checked.tree.transfers("flows", "events"):
        kind: ArrowKind = "event" if transfer.schedule else "flow"
        for source in transfer.sources or (None,):
            start, end = (spelled(side.text, boxes) if side else None for side in (source, transfer.target))
            arrows.append(Arrow(start, end, label(transfer, source), kind, transfer.sets))
    return FlowGraph(tuple(boxes.values()), tuple(arrows))
