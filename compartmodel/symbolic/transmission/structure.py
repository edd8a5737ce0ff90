"""The structure behind R0: infected compartments, new infections, populations and their susceptibles.

It follows van den Driessche and Watmough (2002), Mathematical Biosciences 180, 29-48. In a large model strata
stay loops, and nothing is solved here, so it is quick at any size.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from compartmodel.core.graphs import reached
from compartmodel.semantics.system import System
from compartmodel.semantics.terms import TIME, Cell, Index, parts
from compartmodel.symbolic.cells import OUTSIDE, Cells, cell_count, cells_of, components
from compartmodel.symbolic.dependence import Test, emptied, per_case
from compartmodel.symbolic.flat import written_out_size
from compartmodel.symbolic.transmission.generic import Generic
from compartmodel.symbolic.transmission.infected import Infection, infer_infection
from compartmodel.symbolic.transmission.pairing import movements
from compartmodel.symbolic.transmission.prerequisites import Node, Nodes, Probe
from compartmodel.symbolic.transmission.roles import Roles
from compartmodel.symbolic.transmission.transitions import Movement, as_gain, as_written, unrolled

MOST_CELLS_UNROLLED = 100
MOST_NODES_UNROLLED = 20_000
Mask = NDArray[np.bool_]
Places = NDArray[np.intp]


@dataclass(frozen=True)
class Transmission:
    """Arrays of *links* have an entry for each cell of each movement; the others one for each state."""

    movements: tuple[Movement, ...]
    drivers: tuple[Nodes, ...]  # of each movement: a place in each compartment that drives it
    stated: tuple[Movement, ...]  # the gains that `infections:` gives as formulas; they are no links
    cells: Cells
    sources: Places  # links
    targets: Places  # links
    origins: Places  # links: the source, where members move within a population
    new: Mask  # links: the new infections
    births: Mask  # links: what else the infected add to their own kind; it counts as new only if it must
    cases: Mask  # links: people being infected, whether or not they will transmit
    infected: Mask
    susceptible: Mask
    recovered: Mask  # those of the susceptible who have had the infection
    young: Mask  # stages before the susceptible ones
    hosts: Mask
    consumers: Mask  # other species that were not taken for infections
    downstream: Mask  # the uninfected compartments that infection fills
    population: Places  # a label shared by the compartments that exchange members
    strains: tuple[Places, ...]
    implicit: bool  # some new infections have no susceptible compartment
    conserving: bool
    partial: bool  # `infected:` lists only part of a cycle of transmission

    def is_infected(self, reference: sp.Expr) -> bool:
        return _within(self.cells, self.infected)(reference)

    def roles(self, system: System) -> tuple[Mask, Mask, Mask]:
        """Where the equations leave the disease-free state open, each uninfected compartment is *fixed* by
        the model, a *home* for the rest of its population, *kept* at its initial value, or else empty.
        """
        fixed = np.zeros_like(self.infected)
        for assignment in system.disease_free:
            fixed[self.cells.covered(assignment.target)] = True
        free = ~fixed & ~self.infected
        involved = np.isin(self.population, self.population[self.infected | self.susceptible]) & ~self.young
        homes = self.susceptible & ~self.recovered & free
        for label in np.setdiff1d(self.population[self.susceptible], self.population[homes]):
            spare = np.flatnonzero(free & involved & (self.population == label))
            homes[spare[np.argsort(self.susceptible[spare], kind="stable")][:1]] = True
        return fixed & ~self.infected, homes, free & ~involved

    def rates_per_case(self, found: Sequence[Movement]) -> list[sp.Expr]:
        """Each movement's rate, ready to be differentiated into F and V at any state."""
        return [per_case(t.rate, self.is_infected, t.source, t.target) for t in found]

    def rates_without_infection(self) -> list[sp.Expr]:
        return [emptied(movement.rate, self.is_infected) for movement in self.movements]


def transmission(system: System, *, unroll: bool = True) -> Transmission:
    """Where nothing transmits, the result has no infected compartments or no new infections."""
    cells, generic, given = cells_of(system), Generic(system), as_written(system)
    # A node is known by the first of its places.
    owner = np.arange(len(cells.names))
    if unroll and _cells_differ(system, cells, given):
        given = [cell for movement in given for cell in unrolled(movement)]
    else:
        for block in cells.blocks.values():
            owner[block] = block.min()
    found = movements(given, generic, system.infections or ())
    nodes: dict[sp.Expr, Node] = {}

    def node(reference: sp.Expr) -> Node:
        if reference not in nodes:
            nodes[reference] = int(owner[cells.covered(reference)[0]])
        return nodes[reference]

    probe = Probe(generic, node)
    links = [probe.link(movement) for movement in found]
    sizes = dict.fromkeys(owner.tolist(), 0.0)
    sizes |= {place: abs(generic.initial(reference)) for reference, place in nodes.items()}
    named = _named(system, cells, found)
    entered = {int(owner[place]) for place in _ends(cells, found, "target")[named] if place != OUTSIDE}
    entered |= {node(assignment.target) for assignment in system.new_infections}
    infection = infer_infection(links, sizes, entered)
    infected = np.isin(owner, list(infection.infected))
    if system.infected is not None:
        infected = np.isin(cells.names, system.infected)
        listed = frozenset(owner[infected].tolist())
        infection = Infection(listed, partial=any(s & listed and s - listed for s in infection.strains))
    return _structure(
        system, cells, owner, infected, infection, Roles(found, links, infection.infected, sizes, probe)
    )


def varies_in_time(system: System, rates: Sequence[sp.Expr] | None = None) -> bool:
    """Whether these rates do, or else any of the model's."""
    clocked = {TIME} | {sp.Symbol(entry.name) for entry in system.inputs}
    rates = [movement.rate for movement in as_written(system)] if rates is None else rates
    return any(rate.free_symbols & clocked for rate in rates)


def _within(cells: Cells, chosen: Mask) -> Test:
    return lambda ref: parts(ref)[0] in cells.blocks and bool(chosen[cells.covered(ref)].all())


def _cells_differ(system: System, cells: Cells, given: Sequence[Movement]) -> bool:
    """Whether the cells of a compartment may play different parts, and are few enough to be told apart."""
    if not system.strata or len(cells.names) > MOST_CELLS_UNROLLED:
        return False
    used = [x for m in given for x in (m.source, m.target, m.rate) if x is not None]
    single = any(
        parts(cell)[0] in cells.blocks and not all(isinstance(place, Index) for place in parts(cell)[1])
        for expression in used
        for cell in expression.atoms(Cell)
    )
    chosen = np.isin(cells.names, system.infected or ())
    single |= any(chosen[block].any() != chosen[block].all() for block in cells.blocks.values())
    return (single or bool(system.equations)) and written_out_size(system) <= MOST_NODES_UNROLLED


def _ends(cells: Cells, found: Sequence[Movement], end: str) -> Places:
    return np.concatenate([np.empty(0, np.intp)] + [cells.places(getattr(m, end), m.indices) for m in found])


def _per_link(found: Sequence[Movement], flags: Sequence[bool]) -> Mask:
    return np.repeat(np.array(flags, dtype=bool), [cell_count(m.indices) for m in found])


def _named_flows(system: System, found: Sequence[Movement]) -> Mask:
    return _per_link(found, [movement.name in (system.infections or ()) for movement in found])


def _named(system: System, cells: Cells, found: Sequence[Movement]) -> Mask:
    """The links that `infections:` lists, by their flows or by the compartments that they enter."""
    listed = np.flatnonzero(np.isin(cells.names, system.infection_targets))
    return _named_flows(system, found) | np.isin(_ends(cells, found, "target"), listed)


def _structure(
    system: System, cells: Cells, owner: Places, infected: Mask, infection: Infection, roles: Roles
) -> Transmission:
    found = roles.movements
    sources, targets = _ends(cells, found, "source"), _ends(cells, found, "target")
    origins = np.where(_per_link(found, roles.joins), _ends(cells, found, "origin"), OUTSIDE)
    origins = np.where(targets == OUTSIDE, sources, origins)

    def places(nodes: Collection[Node]) -> Mask:
        return np.isin(owner, list(nodes))

    into_infected = (targets != OUTSIDE) & infected[targets]
    from_outside = (sources != OUTSIDE) & ~infected[sources]
    new = into_infected & (
        from_outside | _per_link(found, roles.by_contact) | _per_link(found, roles.from_pool)
    )
    births, silent = into_infected & _per_link(found, roles.births), _per_link(found, roles.silent)
    if not new.any() and not births.any():
        births = into_infected & _per_link(found, roles.produced)
    cases = new | silent
    if system.states_infections:
        # Progression into a compartment that is listed is no new infection.
        by_flow = _named_flows(system, found)
        named = _named(system, cells, found) & (by_flow | (sources == OUTSIDE) | ~infected[sources])
        # A list of flows alone says nothing of the compartments that equations govern.
        unspoken = new & _per_link(found, [m.is_term for m in found]) & bool(system.equations)
        unspoken &= not (system.infection_targets or system.new_infections)
        cases = new | (silent & named)
        new, births = (into_infected & named) | unspoken, np.zeros_like(births)

    starts = [origins] + [cells.places(event.source, event.indices) for event in system.events]
    ends = [targets] + [cells.places(event.target, event.indices) for event in system.events]
    population = components(len(infected), np.concatenate(starts), np.concatenate(ends))
    feeding = [(x, k.target) for k in roles.links if k.target is not None for x in k.drivers]
    feeding += [(k.source, k.target) for k in roles.links if k.source is not None and k.target is not None]
    return Transmission(
        movements=tuple(found),
        drivers=tuple(link.drivers for link in roles.links),
        stated=tuple(map(as_gain, system.new_infections)),
        cells=cells,
        sources=sources,
        targets=targets,
        origins=origins,
        new=new,
        births=births,
        cases=cases,
        infected=infected,
        susceptible=places(roles.susceptible) & ~infected,
        recovered=places(roles.recovered),
        young=places(roles.young),
        hosts=np.isin(population, population[places(roles.hosts)]),
        consumers=places(infection.consumers - roles.susceptible),
        downstream=places(reached(infection.infected, feeding)) & ~infected,
        population=population,
        strains=tuple(np.flatnonzero(places(strain)) for strain in infection.strains),
        implicit=bool((new & _per_link(found, roles.from_pool)).any()),
        conserving=infection.conserving,
        partial=infection.partial,
    )
