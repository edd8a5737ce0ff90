"""What each transition and each uninfected compartment is to the infection."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compartmodel.core.graphs import connected, reached, reaching
from compartmodel.symbolic.transmission.generic import POINTS
from compartmodel.symbolic.transmission.infected import Edge, InfectionGraph, merged
from compartmodel.symbolic.transmission.prerequisites import AMOUNTS, Link, Node, Nodes, Probe
from compartmodel.symbolic.transmission.transitions import Transition

PROPORTIONAL = 1e-9
SAME_STAY = 1e-6


@dataclass(frozen=True)
class Roles:
    """Lists have an entry for each transition."""

    transitions: Sequence[Transition]
    links: Sequence[Link]
    infected: Nodes
    sizes: Mapping[Node, float]
    probe: Probe

    @cached_property
    def _graph(self) -> InfectionGraph:
        return InfectionGraph(merged(self.links), self.sizes)

    @cached_property
    def origins(self) -> list[Node | None]:
        """The source, or the uninfected compartment that a gain of the infected draws on."""
        drawn = {c.link: c.source for c in self._graph.contacts if c.source not in self.infected}
        return [link.source if link.source is not None else drawn.get(link) for link in self.links]

    @cached_property
    def by_contact(self) -> list[bool]:
        """New infections with a susceptible compartment of their own."""
        return [
            link.target in self.infected and origin is not None and origin not in self.infected
            for link, origin in zip(self.links, self.origins, strict=True)
        ]

    @cached_property
    def susceptible(self) -> Nodes:
        return frozenset(
            origin
            for link, origin, contact in zip(self.links, self.origins, self.by_contact, strict=True)
            if contact and origin is not None and link.drivers & self.infected
        )

    @cached_property
    def joins(self) -> list[bool]:
        """Whether it moves members within one population, unlike predation or shedding."""
        transmitting = {x for k in itertools.compress(self.links, self.by_contact) for x in k.drivers}
        passing_on = {link.source for link in self.links if link.target is not None}

        def is_reservoir(link: Link) -> bool:
            return link.target in transmitting - passing_on

        def joins(link: Link, new: bool) -> bool:
            if link.source is None:
                return new and not link.exact
            return link.target is not None and (link.exact or new or not is_reservoir(link))

        return [joins(link, new) for link, new in zip(self.links, self.by_contact, strict=True)]

    @cached_property
    def moves(self) -> list[Edge]:
        targets = (link.target for link in self.links)
        pairs = itertools.compress(zip(self.origins, targets, strict=True), self.joins)
        return [(start, end) for start, end in pairs if start is not None and end is not None]

    @cached_property
    def produced(self) -> list[bool]:
        """Gains of the infected that the infected drive, with no contact."""
        return [
            link.source is None
            and link.target in self.infected
            and bool(link.drivers & self.infected)
            and not new
            for link, new in zip(self.links, self.by_contact, strict=True)
        ]

    @cached_property
    def from_pool(self) -> list[bool]:
        """New infections among susceptibles that the model leaves implicit, as in beta (N - I) I.

        Births that crowding limits have the same form. They are known by the susceptible breeding too.
        """
        breeding = {end for start, end in self._graph.production if start == end} & self.susceptible
        limited = [
            link
            for link, produced in zip(self.links, self.produced, strict=True)
            if produced and link.target in link.limits and not connected(link.target, self.moves) & breeding
        ]
        caught = {link.target for link in limited if link.drivers - {link.target}}
        caught |= {node for start in self.susceptible for node in connected(start, self.moves)}
        pooled = [link for link in limited if link.target in caught or not (self.susceptible or caught)]
        # Of eggs that crowd each other, the susceptible are born too.
        hatching = {end for start, end in self._graph.production if start in self.susceptible}
        nursery = {node for egg in hatching - self.infected for node in connected(egg, self.moves)}
        return [
            link in pooled and not (link.target in nursery and link.limits & hatching) for link in self.links
        ]

    @cached_property
    def births(self) -> list[bool]:
        """Vertical transmission, or a pathogen's own growth. Shedding into another population is not."""
        return [
            produced and not pooled and link.target is not None
            and bool(link.drivers & self.infected & connected(link.target, self.moves))
            for link, produced, pooled in zip(self.links, self.produced, self.from_pool, strict=True)
        ]  # fmt: skip

    @cached_property
    def silent(self) -> list[bool]:
        """Cases that never transmit: they arise with others, and unlike traced contacts do not go back."""
        after = reached(self.infected, [edge for edge in self.moves if edge[0] not in self.susceptible])
        waiting = reaching(self.susceptible, [edge for edge in self.moves if edge[0] not in after])
        infections = [k for k, new in enumerate(self.by_contact) if new]
        return [
            link.source in self.susceptible
            and self.joins[k]
            and link.target not in self.infected | waiting
            and bool(link.drivers & self.infected)
            and self._in_step(k, [j for j in infections if self.origins[j] == link.source])
            for k, link in enumerate(self.links)
        ]

    def _in_step(self, transition: int, infections: Sequence[int]) -> bool:
        """Whether it stops when the infection does, and has no drivers of its own."""
        link = self.links[transition]
        drivers = frozenset().union(*(self.links[k].drivers for k in infections))
        imported = any(self.links[k].spontaneous for k in infections)
        return link.drivers <= drivers and (imported or not link.spontaneous)

    @cached_property
    def recovered(self) -> Nodes:
        """Those of the susceptible who have had the infection, and are no more at risk than the naive."""
        after = reached(self.infected, self.moves)
        found = set()
        for naive in self.susceptible - after:
            later = reached([naive], self.moves) & self.susceptible & after
            found |= {node for node in later if self._risk(node) <= self._risk(naive) * (1 + PROPORTIONAL)}
        return frozenset(found)

    @cached_property
    def young(self) -> Nodes:
        """Stages before the susceptible ones, like larvae, that nobody goes back to."""
        later = reached(self.infected | self.susceptible, self.moves)
        return frozenset(reaching(self.susceptible, self.moves) - later)

    def _risk(self, source: Node) -> float:
        infections = itertools.compress(zip(self.transitions, self.origins, strict=True), self.by_contact)
        rates = (transition.rate for transition, origin in infections if origin == source)
        generic = self.probe.generic
        even = np.full(POINTS, AMOUNTS[1] * generic.largest)
        return float(sum(generic.at(rate, lambda _: even)[0] for rate in rates))

    @cached_property
    def hosts(self) -> Nodes:
        """The populations whose infected recover. Among those that only infect each other, the slowest."""
        flags = zip(self.links, self.by_contact, self.from_pool, strict=True)
        entering = [(k.target, k.drivers) for k, *new in flags if any(new) and k.target is not None]
        living = {frozenset(connected(node, self.moves)) for node in dict(entering) or self.infected}

        def recovery(population: Nodes) -> tuple[bool, bool]:
            ends = {end for start, end in self.moves if start in population & self.infected} - self.infected
            return bool(ends - self.susceptible - self.young), bool(ends)

        best = max(map(recovery, living), default=(False, False))
        chosen = [population for population in living if recovery(population) == best]
        direct = any(end in p and drivers & p & self.infected for end, drivers in entering for p in chosen)
        if not best[0] and not direct:
            stays = [self._stay(population) for population in chosen]
            longest = max(stays, default=0) * (1 - SAME_STAY)
            chosen = [p for p, stay in zip(chosen, stays, strict=True) if stay >= longest]
        return frozenset().union(*chosen)

    def _stay(self, population: Nodes) -> float:
        """The longest mean time in one of its infected compartments."""
        leaving = dict.fromkeys(population & self.infected, 0.0)
        for transition, link in zip(self.transitions, self.links, strict=True):
            if link.source in leaving:
                generic = self.probe.generic
                leaving[link.source] += float(generic(transition.rate)[0] / generic(transition.source)[0])
        return max(1 / rate if rate > 0 else np.inf for rate in leaving.values())
