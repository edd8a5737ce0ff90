"""Where the boxes, arrows and labels of a flow diagram go. Lengths are in inches."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from compartmodel.core.arrays import Flags, Floats
from compartmodel.core.graphs import connected
from compartmodel.output.equations.graph import FlowGraph

Slot = tuple[int, int]  # a column, and a row counted downwards

ROW_PITCH = 1.25
SHORTEST_ARROW = 0.75
LABEL_ROOM = 0.3
CLEARANCE = 0.05
STUB = 0.48  # an arrow from or to the outside
ALONG = np.linspace(0.0, 1.0, 121)[:, None]
# How far the middle of an arrow leaves the straight line, to either side.
BENDS = (0.0, *(side * bend for bend in (0.3, 0.6, 0.95, 1.35, 1.9, 2.6) for side in (-1, 1)))
# Directions for a stub, the most natural first.
OUTWARD = ((0, -1), (0, 1), (0.7, -0.7), (-0.7, -0.7), (1, 0), (0.7, 0.7), (-0.7, 0.7), (-1, 0))
INWARD = ((-1, 0), (0, 1), (-0.7, 0.7), (0.7, 0.7), (0, -1), (-0.7, -0.7), (0.7, -0.7), (1, 0))
LABEL_SPOTS = (0.5, 0.35, 0.65, 0.2, 0.8, 1.0, 0.0)  # shares of the way along an arrow, the best first
COMPASS = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)], dtype=float)


def slots(graph: FlowGraph, infected: set[str]) -> dict[str, Slot]:
    """Flows run left to right, the first written straight on. Each population has rows of its own."""
    # The straight line is for people, and among them for the infected.
    arrows = sorted(graph.arrows, key=lambda a: (a.kind == "production", a.target not in infected))
    edges = [(a.source, a.target) for a in arrows if a.source and a.target and a.source != a.target]
    names = [box.name for box in graph.boxes]
    placed: dict[str, Slot] = {}
    for name in names:
        if name not in placed:
            members = [other for other in names if other in connected(name, edges)]
            own = _population_slots(members, [edge for edge in edges if edge[0] in members])
            below = max((row for _, row in placed.values()), default=-1) + 1
            top = below - min(row for _, row in own.values())
            placed |= {member: (column, row + top) for member, (column, row) in own.items()}
    return placed


def _population_slots(members: list[str], edges: list[tuple[str, str]]) -> dict[str, Slot]:
    """A layered drawing: cycles are broken, and a box's column is the longest path that leads to it."""
    onward = {name: list(dict.fromkeys(end for start, end in edges if start == name)) for name in members}
    forward = _without_back_edges(members, onward)
    column = dict.fromkeys(members, 0)
    for _ in members:
        for start, end in forward:
            column[end] = max(column[end], column[start] + 1)
    placed: dict[str, Slot] = {}
    taken: set[Slot] = set()

    def put(name: str, options: list[Slot]) -> None:
        placed[name] = next(slot for slot in options if slot not in taken)
        taken.add(placed[name])

    steps = sorted(range(-len(members) - 1, len(members) + 2), key=lambda step: (abs(step), step < 0))
    branches = []
    for start, end in forward:
        if start not in placed:
            put(start, [(column[start], step) for step in steps])
        row = placed[start][1]
        neighbours = {other for edge in edges if end in edge for other in edge} - {end}
        if neighbours == {start} and end != onward[start][0]:
            branches.append((start, end))
        elif end not in placed:
            put(end, [(column[end], row + step) for step in steps])
            # The way of a long straight arrow stays clear.
            taken |= {(k, row) for k in range(column[start], column[end]) if placed[end][1] == row}
    # A side branch, like the dead, sits above or below the compartment that it leaves.
    for start, end in branches:
        at, row = placed[start]
        put(end, [(at, row - 1), (at, row + 1), *((at + 1, row + step) for step in steps)])
    return placed or {members[0]: (0, 0)}


def _without_back_edges(members: list[str], onward: Mapping[str, list[str]]) -> list[tuple[str, str]]:
    """The edges in depth-first order, without those that close a cycle, like waning."""
    forward: list[tuple[str, str]] = []
    seen: set[str] = set()

    def visit(name: str, path: set[str]) -> None:
        seen.add(name)
        for end in onward[name]:
            if end not in path:
                forward.append((name, end))
                if end not in seen:
                    visit(end, path | {end})

    for name in members:
        if name not in seen:
            visit(name, {name})
    return forward


def centres(
    placed: Mapping[str, Slot], box: Floats, widths: Mapping[tuple[str | None, str | None], float]
) -> dict[str, Floats]:
    """Columns are as far apart as the labels between them need."""
    gaps = np.full(max(column for column, _ in placed.values()), SHORTEST_ARROW)
    for (source, target), width in widths.items():
        if source and target and abs(placed[source][0] - placed[target][0]) == 1:
            left = min(placed[source][0], placed[target][0])
            gaps[left] = max(gaps[left], width + LABEL_ROOM)
    x = np.concatenate([[0.0], np.cumsum(gaps + box[0])])
    return {
        name: np.array([x[column], -row * (ROW_PITCH + box[1] / 2)]) for name, (column, row) in placed.items()
    }


@dataclass
class Placement:
    """What has been drawn so far. Each new arrow and label takes the place where it meets the least."""

    centres: Mapping[str, Floats]
    box: Floats  # width and height
    lines: list[Floats] = field(default_factory=list)
    labels: list[tuple[Floats, Floats]] = field(default_factory=list)  # centre and size

    def route(self, source: str | None, target: str | None, label: Floats, two_way: bool) -> Floats:
        options = [self._trimmed(path, source, target) for path in self._paths(source, target, two_way)]
        costs = [
            0.4 * rank + self._path_cost(path) + (0 if source and target else self._best_spot(path, label)[0])
            for rank, path in enumerate(options)
        ]
        self.lines.append(options[int(np.argmin(costs))])
        return self.lines[-1]

    def is_clear(self, source: str, target: str) -> bool:
        """Whether a straight arrow between two boxes meets no other."""
        if source == target:
            return False
        path = _bent(self.centres[source], self.centres[target], 0.0)
        return sum(_within(path, centre, self.box).any() for centre in self.centres.values()) == 2

    def influence(self, driver: str, path: Floats) -> Floats:
        """From a box to the middle of an arrow."""
        start, middle = self.centres[driver], path[len(path) // 2]
        options = [self._trimmed(_bent(start, middle, bend), driver, None)[:-3] for bend in BENDS]
        self.lines.append(options[int(np.argmin([k + self._path_cost(p) for k, p in enumerate(options)]))])
        return self.lines[-1]

    def place(self, path: Floats, size: Floats) -> Floats:
        self.labels.append((self._best_spot(path, size)[1], size))
        return self.labels[-1][0]

    def bounds(self) -> tuple[Floats, Floats]:
        corners = [centre + sign * size / 2 for centre, size in self._rectangles() for sign in (-1, 1)]
        points = np.vstack([*corners, *self.lines])
        return points.min(axis=0), points.max(axis=0)

    def _paths(self, source: str | None, target: str | None, two_way: bool) -> list[Floats]:
        if source and target and source != target:
            start, end = self.centres[source], self.centres[target]
            across = _normal(end - start) * (0.09 if two_way else 0.0)
            return [_bent(start + across, end + across, bend) for bend in BENDS]
        centre = self.centres[source or target or ""]
        if source and target:
            turn = np.pi * (1.5 - 2 * ALONG)
            ring = 0.22 * np.hstack([np.cos(turn), np.sin(turn) + 0.6])
            return [centre + (ring + np.array([0, self.box[1] / 2])) * [1, side] for side in (1, -1)]
        ways = np.array(OUTWARD if source else INWARD)
        tips = [centre + way * (STUB + (self.box / 2 / np.maximum(np.abs(way), 1e-9)).min()) for way in ways]
        return [_bent(centre, tip, 0.0) if source else _bent(tip, centre, 0.0) for tip in tips]

    def _trimmed(self, path: Floats, *ends: str | None) -> Floats:
        inside = [_within(path, self.centres[end], self.box + CLEARANCE) for end in ends if end]
        return np.asarray(path[~np.any(inside, axis=0)])

    def _rectangles(self) -> list[tuple[Floats, Floats]]:
        return [(centre, self.box) for centre in self.centres.values()] + self.labels

    def _path_cost(self, path: Floats) -> float:
        boxes = sum(_within(path, centre, self.box + CLEARANCE).any() for centre in self.centres.values())
        near = [
            np.linalg.norm(path[:, None] - line[::2], axis=2).min(axis=1) < 2 * CLEARANCE
            for line in self.lines
        ]
        labels = sum(_within(path, centre, size).any() for centre, size in self.labels)
        # Running along another arrow is far worse than crossing it.
        return float(100 * boxes + 6 * labels + sum(1.5 * close.any() + 20 * close.mean() for close in near))

    def _best_spot(self, path: Floats, size: Floats) -> tuple[float, Floats]:
        best = (np.inf, path[0])
        for (k, share), (j, way) in itertools.product(enumerate(LABEL_SPOTS), enumerate(COMPASS)):
            centre = path[round(share * (len(path) - 1))] + way * (size / 2 + CLEARANCE)
            cost = 0.25 * k + 0.02 * j + 6 * _within(path, centre, size + CLEARANCE).any()
            if cost < best[0]:
                others = (line for line in self.lines if line is not path)
                cost += 6 * sum(_within(line, centre, size + 2 * CLEARANCE).any() for line in others)
                cost += 12 * sum(_within(centre, c, size + s + CLEARANCE) for c, s in self._rectangles())
            if cost < best[0]:
                best = (float(cost), centre)
        return best


def _normal(direction: Floats) -> Floats:
    return np.asarray(np.array([-direction[1], direction[0]]) / np.linalg.norm(direction))


def _bent(start: Floats, end: Floats, bend: float) -> Floats:
    """A cubic Bézier curve, which leaves and meets its boxes steeply."""
    lift = _normal(end - start) * bend * 4 / 3
    inset = 1 / 3 if bend == 0 else 0.12
    first, second = start + inset * (end - start) + lift, end - inset * (end - start) + lift
    s, r = ALONG, 1 - ALONG
    return np.asarray(r**3 * start + 3 * r**2 * s * first + 3 * r * s**2 * second + s**3 * end)


def _within(points: Floats, centre: Floats, size: Floats) -> Flags:
    return np.asarray((np.abs(points - centre) < size / 2).all(axis=-1))
