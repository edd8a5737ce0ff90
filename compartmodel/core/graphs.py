"""Reachability in directed graphs that are given as lists of edges."""

from collections.abc import Hashable, Iterable, Sequence
from typing import TypeVar

T = TypeVar("T", bound=Hashable)


def reached(starts: Iterable[T], edges: Iterable[tuple[T, T]]) -> set[T]:
    """The starts, and every node that the edges lead to from them."""
    onward: dict[T, list[T]] = {}
    for start, end in edges:
        onward.setdefault(start, []).append(end)
    seen = set(starts)
    waiting = list(seen)
    while waiting:
        fresh = set(onward.get(waiting.pop(), ())) - seen
        seen |= fresh
        waiting.extend(fresh)
    return seen


def reaching(ends: Iterable[T], edges: Iterable[tuple[T, T]]) -> set[T]:
    """The ends, and every node from which the edges lead to them."""
    return reached(ends, ((end, start) for start, end in edges))


def strong_component(node: T, edges: Sequence[tuple[T, T]]) -> frozenset[T]:
    """The node, and those on a cycle with it."""
    return frozenset(reached([node], edges) & reaching([node], edges))


def connected(node: T, edges: Sequence[tuple[T, T]]) -> set[T]:
    """The nodes joined to this one, whichever way the edges point."""
    return reached([node], [*edges, *((end, start) for start, end in edges)])
