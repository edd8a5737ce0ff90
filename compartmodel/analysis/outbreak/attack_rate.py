"""The attack rate: the share of the hosts who are infected at the start or at any time since."""

import numpy as np

from compartmodel.analysis.groups import compartment_places, host_places
from compartmodel.analysis.plan import Array, Places, Plan, initial_states, motion_of, plan_of
from compartmodel.analysis.r0.assumptions import Assumption
from compartmodel.analysis.r0.caveats import names_of
from compartmodel.analysis.r0.reproduction import reproduction
from compartmodel.analysis.r0.undefined import UNSOUND
from compartmodel.core.graphs import reached
from compartmodel.loading.blueprint import Blueprint
from compartmodel.runs.trajectories import Solver, trajectories

# Three-point Gauss-Legendre quadrature on [0, 1].
NODES, WEIGHTS = 0.5 + np.sqrt(0.15) * np.array([-1.0, 0.0, 1.0]), np.array([5.0, 8.0, 5.0]) / 18
STEEP = 0.05  # a fall in the never infected, over one interval, that the quadrature might not follow
EMPTY = 1e-9  # of the population
SPLIT = np.linspace(0.0, 1.0, 9)[1:-1]
MOST_SPLITS = 6
MOST_TIMES = 2**16


def ever_infected(
    blueprint: Blueprint, row: Array, times: Array, solver: Solver
) -> tuple[float | None, list[str]]:
    """The share by the last of the times; or else None, and why."""
    if (plan := plan_of(blueprint)) is None or reproduction(blueprint, row).obstacle[0] in UNSOUND:
        return None, []
    motion, hosts, initial = motion_of(blueprint), host_places(blueprint), initial_states(blueprint, row)[0]
    infected, links = np.intersect1d(plan.infected, hosts), motion.links
    moves = [(start, end) for start, end in motion.moves.tolist() if start >= 0 and end >= 0]
    # Cases that never transmit are no part of R0, but they have been infected.
    entered = np.intersect1d(links.targets[plan.cases], hosts)
    silent = np.setdiff1d(entered, list(reached(infected.tolist(), moves)))
    infected = np.union1d(infected, silent)
    later = np.array(list(reached(infected.tolist(), moves)))
    never, flows, events = np.setdiff1d(hosts, later), *np.split(motion.moves, [len(links.sources)])
    leaving = events[np.isin(events[:, 0], never) & ~np.isin(events[:, 1], never)]
    seeding = np.isin(leaving[:, 1], infected)
    obstacles = {
        "no compartment holds the susceptible": not plan.susceptible[hosts].any()
        or initial[hosts].sum() <= 0,
        "the infected do not gain just what the susceptible lose": Assumption.NOT_CONSERVED in plan.assumed,
        "people can be born or arrive": (np.isin(flows[:, 1], hosts) & (flows[:, 0] < 0)).any(),
        "people can be infected twice": plan.susceptible[later].any(),
        "an event sets a compartment or adds to it": (
            np.isin(events[:, 1], hosts) & (events[:, 0] < 0)
        ).any(),
        "events both infect and remove the susceptible": seeding.any() and not seeding.all(),
    }
    for reason in (reason for reason, holds in obstacles.items() if holds):
        return None, [f"There is no share ever infected, as {reason}."]

    times, remaining = _resolved(blueprint, row, times, never, solver)
    widths = np.diff(times)[:, None]
    at = (times[:-1, None] + widths * NODES).ravel()
    rates = links.rates.evaluate(row, trajectories(blueprint, row, at, solver).states[0], at)
    amounts = (widths * WEIGHTS).ravel() @ rates
    cases = amounts[np.isin(flows[:, 0], never) & (plan.cases | np.isin(links.targets, infected))].sum()
    if seeding.all():
        # Whoever else left the never infected was infected by an event, or missed by the quadrature.
        cases += links.net(amounts[None], never).sum() + initial[never].sum() - remaining[-1]
    return float(np.clip((cases + initial[infected].sum()) / initial[hosts].sum(), 0, 1)), _scope(
        blueprint, plan
    )


def _scope(blueprint: Blueprint, plan: Plan) -> list[str]:
    """Says who was counted, where that is not plain."""
    notes = []
    if (silent := np.setdiff1d(plan.per_case.targets[plan.cases], plan.infected)).size:
        notes.append(
            f"The share ever infected counts those whom contact moves to {names_of(blueprint, silent)}, as "
            "cases that do not transmit. If they are not cases, name the true ones under 'infections:'."
        )
    others = (plan.susceptible | (plan.downstream & ~plan.counters)) & ~plan.hosts
    # Populations that are only levels of the same compartments need no word.
    own = [set(plan.population[places]) for places in compartment_places(blueprint).values()]
    if others.any() or not any(labels >= set(plan.population[plan.hosts]) for labels in own):
        notes.append(
            f"The share ever infected is that among {names_of(blueprint, np.flatnonzero(plan.hosts))}."
        )
    return notes


def _resolved(
    blueprint: Blueprint, row: Array, times: Array, never: Places, solver: Solver
) -> tuple[Array, Array]:
    """The times, with more where an outbreak is quick, and the never infected at each."""
    for turn in range(MOST_SPLITS + 1):
        remaining = trajectories(blueprint, row, times, solver).states[0][:, never].sum(axis=1)
        steep = np.flatnonzero(-np.diff(remaining) > STEEP * remaining[:-1] + EMPTY * remaining[0])
        if not 0 < steep.size * len(SPLIT) < MOST_TIMES - len(times) or turn == MOST_SPLITS:
            break
        times = np.union1d(times, times[steep, None] + np.diff(times)[steep, None] * SPLIT)
    return times, remaining
