"""The attack rate: the share of the hosts who are infected at the start or at any time since."""

import numpy as np

from compartmodel.analysis.r0.caveats import names_of
from compartmodel.analysis.r0.reproduction import reproduction
from compartmodel.analysis.r0.undefined import MISCLASSIFIED
from compartmodel.analysis.structure.assumptions import Assumption
from compartmodel.analysis.structure.cached import infection_of, initial_states, network_of
from compartmodel.analysis.structure.groups import compartment_places, host_places, infected_hosts
from compartmodel.analysis.structure.records import InfectionModel
from compartmodel.core.arrays import Floats, Ints
from compartmodel.core.graphs import reached
from compartmodel.loading.blueprint import Blueprint
from compartmodel.runs.trajectories import trajectories
from compartmodel.solvers.ode.options import Solver

# Three-point Gauss-Legendre quadrature on [0, 1].
NODES, WEIGHTS = 0.5 + np.sqrt(0.15) * np.array([-1.0, 0.0, 1.0]), np.array([5.0, 8.0, 5.0]) / 18
STEEP = 0.05  # a fall in the never infected, over one interval, that the quadrature might not follow
EMPTY = 1e-9  # of the population
SPLIT = np.linspace(0.0, 1.0, 9)[1:-1]
MOST_SPLITS = 6
MOST_TIMES = 2**16


def attack_rate(
    blueprint: Blueprint, row: Floats, times: Floats, solver: Solver
) -> tuple[float | None, list[str]]:
    """The attack rate by the last of the times, or None if it is undefined; and the notes on it."""
    infection = infection_of(blueprint)
    if infection is None or reproduction(blueprint, row).violation[0] in MISCLASSIFIED:
        return None, []
    network, hosts, initial = network_of(blueprint), host_places(blueprint), initial_states(blueprint, row)[0]
    infected, fluxes = infected_hosts(blueprint), network.fluxes
    moves = [(start, end) for start, end in network.edges.tolist() if start >= 0 and end >= 0]
    # Cases that never transmit are no part of R0, but they have been infected.
    entered = np.intersect1d(fluxes.targets[infection.cases], hosts)
    silent = np.setdiff1d(entered, list(reached(infected.tolist(), moves)))
    infected = np.union1d(infected, silent)
    later = np.array(list(reached(infected.tolist(), moves)))
    never, flows, events = np.setdiff1d(hosts, later), *np.split(network.edges, [len(fluxes.sources)])
    leaving = events[np.isin(events[:, 0], never) & ~np.isin(events[:, 1], never)]
    seeding = np.isin(leaving[:, 1], infected)
    entrants = [(np.isin(ends[:, 1], hosts) & (ends[:, 0] < 0)).any() for ends in (flows, events)]
    nobody = not infection.susceptible[hosts].any() or initial[hosts].sum() <= 0
    unbalanced = Assumption.NOT_CONSERVED in infection.assumed
    reasons = {
        "no compartment holds the susceptible": nobody,
        "the infected do not gain just what the susceptible lose": unbalanced,
        "people can be born or arrive": entrants[0],
        "people can be infected twice": infection.susceptible[later].any(),
        "an event sets a compartment or adds to it": entrants[1],
        "events both infect and remove the susceptible": seeding.any() and not seeding.all(),
    }
    for reason in (reason for reason, holds in reasons.items() if holds):
        return None, [f"There is no share ever infected, as {reason}."]

    times, remaining = _resolved(blueprint, row, times, never, solver)
    widths = np.diff(times)[:, None]
    at = (times[:-1, None] + widths * NODES).ravel()
    rates = fluxes.rates.evaluate(row, trajectories(blueprint, row, at, solver).states[0], at)
    amounts = (widths * WEIGHTS).ravel() @ rates
    cases = amounts[np.isin(flows[:, 0], never) & (infection.cases | np.isin(fluxes.targets, infected))].sum()
    if seeding.all():
        # Whoever else left the never infected was infected by an event, or missed by the quadrature.
        cases += fluxes.net(amounts[None], never).sum() + initial[never].sum() - remaining[-1]
    share = (cases + initial[infected].sum()) / initial[hosts].sum()
    return float(np.clip(share, 0, 1)), _scope(blueprint, infection)


def _scope(blueprint: Blueprint, infection: InfectionModel) -> list[str]:
    """Says who was counted, where that is not plain."""
    notes = []
    if (silent := np.setdiff1d(infection.per_case.targets[infection.cases], infection.infected)).size:
        notes.append(
            f"The share ever infected counts those whom contact moves to {names_of(blueprint, silent)}, as "
            "cases that do not transmit. If they are not cases, name the true ones under 'infections:'."
        )
    others = (infection.susceptible | (infection.downstream & ~infection.counters)) & ~infection.hosts
    # Populations that are only levels of the same compartments need no word.
    own = [set(infection.population[places]) for places in compartment_places(blueprint).values()]
    if others.any() or not any(labels >= set(infection.population[infection.hosts]) for labels in own):
        hosts = names_of(blueprint, np.flatnonzero(infection.hosts))
        notes.append(f"The share ever infected is that among {hosts}.")
    return notes


def _resolved(
    blueprint: Blueprint, row: Floats, times: Floats, never: Ints, solver: Solver
) -> tuple[Floats, Floats]:
    """The times, with more where an outbreak is quick, and the never infected at each."""
    for turn in range(MOST_SPLITS + 1):
        remaining = trajectories(blueprint, row, times, solver).states[0][:, never].sum(axis=1)
        steep = np.flatnonzero(-np.diff(remaining) > STEEP * remaining[:-1] + EMPTY * remaining[0])
        if not 0 < steep.size * len(SPLIT) < MOST_TIMES - len(times) or turn == MOST_SPLITS:
            break
        times = np.union1d(times, times[steep, None] + np.diff(times)[steep, None] * SPLIT)
    return times, remaining
