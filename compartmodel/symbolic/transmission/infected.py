"""Which compartments are infected: those on a cycle of transmission.

A *contact* is a transition that is driven by someone other than those it moves. Draw an edge from each driver
to the contact's target, and from the source or the producer of every other transition to its target. An
infection is a cycle through a contact. The susceptible lead nowhere without a driver, so they lie on no
cycle; nor do the dead, counters, or cases that never transmit, and leaving those out does not change R0.

Predators, immune cells and mating make such cycles too. Only an infection gains just what its source loses,
and from a source that lives without it.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from compartmodel.core.graphs import connected, reached, reaching, strong_component
from compartmodel.symbolic.transmission.prerequisites import Link, Node, Nodes

Edge = tuple[Node, Node]


@dataclass(frozen=True)
class Contact:
    source: Node | None  # None where the model leaves the susceptible implicit, as in N - I
    target: Node
    drivers: Nodes
    link: Link

    @property
    def conserves(self) -> bool:
        """Whether its target gains just what its source loses, or what is left of a total."""
        if self.link.source is not None:
            return self.link.exact
        return (
            self.link.donor is None
            and self.target in self.link.limits
            and bool(self.source is not None or self.link.capacity)
        )


@dataclass(frozen=True)
class Infection:
    infected: Nodes = frozenset()
    strains: tuple[Nodes, ...] = ()  # the cycles, each of which can spread without the others
    consumers: Nodes = frozenset()  # on cycles that were taken for other species
    conserving: bool = True  # false if no contact passes on just what its source loses
    partial: bool = False  # the model lists the infected itself, and leaves out part of a cycle


def infer_infection(links: Sequence[Link], sizes: Mapping[Node, float], named: Collection[Node]) -> Infection:
    """`sizes` are the initial values, and `named` the nodes that the model says new infections enter."""
    graph = InfectionGraph(merged(links), sizes)
    cycles = graph.cycles(graph.contacts)
    # Each weaker kind of evidence is heard only where the stronger finds no infection.
    for weaker in (graph.imported, graph.imported + graph.hosted):
        if not any(contact.conserves for inside in cycles.values() for contact in inside):
            cycles = graph.cycles(graph.contacts + weaker)
    cycles = cycles or graph.cycles(graph.pools)
    strains = [cycle for cycle in cycles if not cycle.isdisjoint(named)]
    if not strains and named:
        edges = graph.edges(graph.contacts)
        strains = list({strong_component(node, edges) for node in named})
    infected, strains = graph.completed(strains or graph.infections(cycles), cycles)
    eating = (cycle for cycle, inside in cycles.items() if any(c.link.donor is not None for c in inside))
    own = [contact for cycle, inside in cycles.items() if cycle & infected for contact in inside]
    return Infection(
        infected,
        tuple(sorted(strains, key=min)),
        frozenset().union(*eating) - infected,
        bool(named) or any(contact.conserves or contact.source is None for contact in own),
    )


def merged(links: Sequence[Link]) -> list[Link]:
    """One for each pair of ends, as equations would give: importation beside infection is one transition."""
    transfers: dict[tuple[Node, Node], Link] = {}
    for link in links:
        if link.source is not None and link.target is not None and link.source != link.target:
            other = transfers.get((link.source, link.target), link)
            options = dict.fromkeys(link.needs + other.needs)
            needs = tuple(need for need in options if not any(smaller < need for smaller in options))
            modifiers = link.drivers | other.drivers if frozenset() in needs else frozenset()
            transfers[link.source, link.target] = replace(
                link, needs=needs, modifiers=modifiers, exact=link.exact or other.exact
            )
    return [*transfers.values(), *(link for link in links if link.source is None or link.target is None)]


class InfectionGraph:
    def __init__(self, links: Sequence[Link], sizes: Mapping[Node, float]) -> None:
        self.sizes, self.links = sizes, links
        arriving = [(link, link.target) for link in links if link.target is not None]
        gains = [(k, end, need) for k, end in arriving if k.source is None for need in k.needs]
        self.supplied = {target for _, target, need in gains if need <= {target}}
        self.transfers = [(k.source, end) for k, end in arriving if k.source is not None]
        self.passages = [(k.source, end) for k, end in arriving if k.source is not None and k.spontaneous]
        self.production = [(node, end) for _, end, need in gains if len(need) == 1 for node in need]
        self.production += [(node, end) for k, end in arriving if k.source is None for node in k.modifiers]
        moving = [Contact(k.source, end, k.drivers, k) for k, end in arriving if k.source is not None]
        self.contacts = [c for c in moving if c.drivers and not c.link.spontaneous]
        unpaired = [self._unpaired(link, end, need) for link, end, need in gains if len(need) > 1]
        self.contacts += filter(None, unpaired)
        # A constant part is importation in a force of infection, and progression among the infected.
        raised = [c for c in moving if c.link.modifiers]
        entered = {c.target for c in (*self.contacts, *raised)}
        self.imported = [c for c in raised if c.source not in entered]
        self.pools = [Contact(None, end, k.drivers, k) for k, end in arriving if end in k.limits]
        self.hosted = [pool for pool in self.pools if pool.link.capacity]

    def _unpaired(self, link: Link, target: Node, need: Nodes) -> Contact | None:
        """A gain that needs several compartments, of which one plays the susceptible.

        None does if it loses nothing and is a stage before or after the target, as when the deaths of some
        raise the shares of the others.
        """
        fed = reached([target], self.passages + self.production)
        best = max(need - {target}, key=lambda x: (x == link.donor, x not in fed, self.rank(x)))
        stage = (best in fed and best not in self.supplied) or target in reached([best], self.passages)
        return None if stage and best != link.donor else Contact(best, target, need - {best}, link)

    def rank(self, node: Node) -> tuple[bool, float]:
        """How much it looks like the class that people are born into."""
        return node in self.supplied, self.sizes[node]

    def edges(self, contacts: Iterable[Contact], without: Collection[Node] = ()) -> list[Edge]:
        contacts = list(contacts)
        importing = {(c.source, c.target) for c in contacts}
        found = [edge for edge in self.passages if edge not in importing] + self.production
        found += [(driver, c.target) for c in contacts for driver in c.drivers]
        return [(start, end) for start, end in found if start not in without and end not in without]

    def cycles(self, contacts: Sequence[Contact]) -> dict[Nodes, list[Contact]]:
        """Each strongly connected set of nodes with a contact inside it, and those contacts."""
        naive: set[Node] = set()
        while True:
            edges, found = self.edges(contacts, naive), dict[Nodes, list[Contact]]()
            for contact in (contact for contact in contacts if contact.target not in naive):
                cycle = next((c for c in found if contact.target in c), None)
                cycle = cycle or strong_component(contact.target, edges)
                if contact.drivers & cycle:
                    found.setdefault(cycle, []).append(contact)
            if not (swallowed := {x for cycle, inside in found.items() for x in self._naive(cycle, inside)}):
                return found
            naive |= swallowed

    def _naive(self, cycle: Nodes, contacts: Sequence[Contact]) -> set[Node]:
        """The susceptible of a population that lies wholly on the cycle, through importation and waning."""
        sources = {c.link.source for c in contacts if c.link.source is not None}
        involved = {c.target for c in contacts}.union(*(c.drivers for c in contacts))
        for source in sorted(sources & cycle, key=lambda x: (x not in involved, self.rank(x)), reverse=True):
            if connected(source, self.transfers) & sources <= cycle:
                return reached([source], [edge for edge in self.passages if edge[1] not in involved])
        return set()

    def infections(self, cycles: Mapping[Nodes, Sequence[Contact]]) -> list[Nodes]:
        """Those of the cycles that are infections, and not the lives of other species."""
        found = [cycle for cycle in cycles if not self.is_life_cycle(cycle, cycles)]
        conserving = [cycle for cycle in found if any(c.conserves for c in cycles[cycle])]
        explicit = [cycle for cycle in found if any(c.link.source is not None for c in cycles[cycle])]
        if conserving := explicit or conserving:
            # What arises by itself among people who can still be infected, like awareness, is no infection.
            exposed = {c.source for cycle in conserving for c in cycles[cycle]}
            arising = {end for start, end in self.passages if start in exposed}
            return [cycle for cycle in conserving if not cycle & exposed & arising] or conserving
        drained = {link.source for link in self.links if link.target is None}
        drained |= {start for start, _ in self.passages}
        found = [cycle for cycle in found if cycle & drained]

        def feeds_on(cycle: Nodes, other: Nodes) -> bool:
            return any(contact.source in other for contact in cycles[cycle])

        return [c for c in found if not any(feeds_on(c, other) and not feeds_on(other, c) for other in found)]

    def is_life_cycle(self, cycle: Nodes, cycles: Mapping[Nodes, Sequence[Contact]]) -> bool:
        """Whether those whom its contacts move are born of the cycle alone, as in mating."""
        offspring = [end for start, end in self.production if start != end and {start, end} <= cycle]

        def is_born_of_it(source: Node | None) -> bool:
            if source is None or source not in reached(offspring, self.passages):
                return False
            outside = [edge for edge in self.passages + self.production if not set(edge) & cycle]
            upstream = reaching([source], outside)
            renewed = any(start in reached([end], outside) for start, end in outside if end in upstream)
            return not renewed and not upstream & self.supplied

        return all(is_born_of_it(contact.source) for contact in cycles[cycle])

    def completed(
        self, strains: Sequence[Nodes], cycles: Mapping[Nodes, Sequence[Contact]]
    ) -> tuple[Nodes, list[Nodes]]:
        """The infected, with the stages that lie before or between the cycles; and the separate strains."""
        infected = frozenset().union(*strains)
        inside = [contact for strain in strains for contact in cycles.get(strain, ())]
        entries = [c for c in dict.fromkeys(self.contacts + inside) if c.source not in infected]
        entries += [c for c in self.imported if c.source not in infected and c.drivers & infected]
        susceptible = {c.source for c in entries if c.source is not None and c.drivers & infected}
        cores = {c.target for c in entries if c.target in infected and c.drivers & infected} or infected
        # Whatever moves the infected on, be it a doctor or a second infection, is not itself on the cycle.
        edges = self.edges(entries, susceptible)
        edges += [(x, c.target) for c in self.contacts if (x := c.source) is not None and x in infected]
        earlier = reaching(cores, set(self.passages).intersection(edges))
        found = frozenset(reached(cores, edges) & reaching(cores, edges) | earlier)
        separate: list[Nodes] = []
        for node in cores:
            separate += [] if any(node in strain for strain in separate) else [strong_component(node, edges)]
        return found, [
            strain for strain in separate if any(c.target in strain and c.drivers & strain for c in entries)
        ]
