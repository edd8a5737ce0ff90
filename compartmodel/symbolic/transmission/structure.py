"""The structure behind R0: infected compartments, new infections, populations and their susceptibles.

It follows van den Driessche and Watmough (2002), Mathematical Biosciences 180, 29-48. In a large model strata
stay loops, and nothing is solved here, so it is quick at any size.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from compartmodel.core.arrays import Flags, Ints
from compartmodel.core.graphs import reached
from compartmodel.semantics.system import System
from compartmodel.semantics.terms import Cell, Index, Over, parts
from compartmodel.symbolic.cells import OUTSIDE, Cells, cell_count, connected_components, state_layout
from compartmodel.symbolic.flat import every_level, written_out_size
from compartmodel.symbolic.transmission import Classification
from compartmodel.symbolic.transmission.generic import Generic
from compartmodel.symbolic.transmission.infected import Infection, infer_infection
from compartmodel.symbolic.transmission.pairing import paired_transitions
from compartmodel.symbolic.transmission.prerequisites import Node, Nodes, Probe
from compartmodel.symbolic.transmission.roles import Roles
from compartmodel.symbolic.transmission.transitions import Transition, as_gain, as_written, end_places

MOST_CELLS_UNROLLED = 100
MOST_NODES_UNROLLED = 20_000


@dataclass(frozen=True)
class Transmission(Classification):
    """The classification, with the transitions that it classifies and all else that formulas need."""

    system: System
    transitions: tuple[Transition, ...]
    drivers: tuple[Nodes, ...]  # of each transition: a place in each compartment that drives it
    stated: tuple[Transition, ...]  # the gains that `infections:` gives as formulas; they are no fluxes
    cells: Cells
    sources: Ints  # fluxes
    targets: Ints  # fluxes
    origins: Ints  # fluxes: the source, where members move within a population
    infected: Flags
    recovered: Flags  # those of the susceptible who have had the infection
    young: Flags  # stages before the susceptible ones
    implicit: bool  # some new infections have no susceptible compartment
    conserving: bool

    def is_infected(self, reference: sp.Expr) -> bool:
        cells = self.cells
        return cells.is_compartment(reference) and bool(self.infected[cells.covered(reference)].all())

    def roles(self) -> tuple[Flags, Flags, Flags]:
        """Where the equations leave the disease-free state open, each uninfected compartment is *fixed* by
        the model, *naive* and so given the rest of its population, *kept* at its initial value, or empty.
        """
        fixed = np.zeros_like(self.infected)
        for assignment in self.system.disease_free:
            fixed[self.cells.covered(assignment.target)] = True
        free = ~fixed & ~self.infected
        involved = np.isin(self.population, self.population[self.infected | self.susceptible]) & ~self.young
        naive = self.susceptible & ~self.recovered & free
        for label in np.setdiff1d(self.population[self.susceptible], self.population[naive]):
            spare = np.flatnonzero(free & involved & (self.population == label))
            naive[spare[np.argsort(self.susceptible[spare], kind="stable")][:1]] = True
        return fixed & ~self.infected, naive, free & ~involved


def transmission(system: System, *, unroll: bool = True) -> Transmission:
    """Where nothing transmits, the result has no infected compartments or no new infections."""
    cells, generic, given = state_layout(system), Generic(system), as_written(system)
    # A node is known by the first of its places.
    owner = np.arange(len(cells.names))
    if unroll and _cells_differ(system, cells, given):
        given = [cell for transition in given for cell in _unrolled(transition)]
    else:
        for block in cells.blocks.values():
            owner[block] = block.min()
    found = paired_transitions(given, generic, system.infections or ())
    nodes: dict[sp.Expr, Node] = {}

    def node(reference: sp.Expr) -> Node:
        if reference not in nodes:
            nodes[reference] = int(owner[cells.covered(reference)[0]])
        return nodes[reference]

    probe = Probe(generic, node)
    links = [probe.link(transition) for transition in found]
    sizes = dict.fromkeys(owner.tolist(), 0.0)
    sizes |= {place: abs(generic.initial(reference)) for reference, place in nodes.items()}
    named = _named(system, cells, found)
    entered = {int(owner[place]) for place in end_places(cells, found, "target")[named] if place != OUTSIDE}
    entered |= {node(assignment.target) for assignment in system.new_infections}
    infection = infer_infection(links, sizes, entered)
    infected = np.isin(owner, list(infection.infected))
    if system.infected is not None:
        infected = np.isin(cells.names, system.infected)
        listed = frozenset(owner[infected].tolist())
        infection = Infection(listed, partial=any(s & listed and s - listed for s in infection.strains))
    roles = Roles(found, links, infection.infected, sizes, probe)
    return _structure(system, cells, owner, infected, infection, roles)


def _cells_differ(system: System, cells: Cells, given: Sequence[Transition]) -> bool:
    """Whether the cells of a compartment may play different parts, and are few enough to be told apart."""
    if not system.strata or len(cells.names) > MOST_CELLS_UNROLLED:
        return False
    used = [x for m in given for x in (m.source, m.target, m.rate) if x is not None]
    single = any(
        cells.is_compartment(cell) and not all(isinstance(place, Index) for place in parts(cell)[1])
        for expression in used
        for cell in expression.atoms(Cell)
    )
    chosen = np.isin(cells.names, system.infected or ())
    single |= any(chosen[block].any() != chosen[block].all() for block in cells.blocks.values())
    return (single or bool(system.equations)) and written_out_size(system) <= MOST_NODES_UNROLLED


def _per_flux(found: Sequence[Transition], flags: Sequence[bool]) -> Flags:
    return np.repeat(np.array(flags, dtype=bool), [cell_count(m.indices) for m in found])


def _named_flows(system: System, found: Sequence[Transition]) -> Flags:
    return _per_flux(found, [transition.name in (system.infections or ()) for transition in found])


def _named(system: System, cells: Cells, found: Sequence[Transition]) -> Flags:
    """The fluxes that `infections:` lists, by their flows or by the compartments that they enter."""
    listed = np.flatnonzero(np.isin(cells.names, system.infection_targets))
    return _named_flows(system, found) | np.isin(end_places(cells, found, "target"), listed)


def _structure(
    system: System, cells: Cells, owner: Ints, infected: Flags, infection: Infection, roles: Roles
) -> Transmission:
    found = roles.transitions
    sources, targets = end_places(cells, found, "source"), end_places(cells, found, "target")
    origins = np.where(_per_flux(found, roles.joins), end_places(cells, found, "origin"), OUTSIDE)
    origins = np.where(targets == OUTSIDE, sources, origins)

    def places(nodes: Collection[Node]) -> Flags:
        return np.isin(owner, list(nodes))

    into_infected = (targets != OUTSIDE) & infected[targets]
    from_outside = (sources != OUTSIDE) & ~infected[sources]
    infecting = _per_flux(found, roles.by_contact) | _per_flux(found, roles.from_pool)
    new = into_infected & (from_outside | infecting)
    births, silent = into_infected & _per_flux(found, roles.births), _per_flux(found, roles.silent)
    if not new.any() and not births.any():
        births = into_infected & _per_flux(found, roles.produced)
    cases = new | silent
    if system.states_infections:
        # Progression into a compartment that is listed is no new infection.
        by_flow = _named_flows(system, found)
        named = _named(system, cells, found) & (by_flow | (sources == OUTSIDE) | ~infected[sources])
        # A list of flows alone says nothing of the compartments that equations govern.
        unspoken = new & _per_flux(found, [m.is_term for m in found]) & bool(system.equations)
        unspoken &= not (system.infection_targets or system.new_infections)
        cases = new | (silent & named)
        new, births = (into_infected & named) | unspoken, np.zeros_like(births)

    starts = np.append(origins, end_places(cells, system.events, "source"))
    ends = np.append(targets, end_places(cells, system.events, "target"))
    population = connected_components(len(infected), starts, ends)
    feeding = [(x, k.target) for k in roles.links if k.target is not None for x in k.drivers]
    feeding += [(k.source, k.target) for k in roles.links if k.source is not None and k.target is not None]
    return Transmission(
        system=system,
        transitions=tuple(found),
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
        implicit=bool((new & _per_flux(found, roles.from_pool)).any()),
        conserving=infection.conserving,
        partial=infection.partial,
    )


def _unrolled(transition: Transition) -> Iterator[Transition]:
    """A transition for each cell, in row-major order, with its sums written out."""
    ends = transition.source, transition.target
    for levels in every_level(transition.indices):
        chosen = {index: sp.Integer(level) for index, level in levels.items()}
        source, target = (None if end is None else end.xreplace(chosen) for end in ends)
        rate = transition.rate.xreplace(chosen).replace(Over, _written_out)
        yield replace(transition, indices=(), source=source, target=target, rate=rate)


def _written_out(body: sp.Expr, index: Index) -> sp.Expr:
    return sp.Add(*(body.xreplace({index: sp.Integer(level)}) for level in range(index.size)))
