"""The disease-free equilibrium (DFE) of each run: the steady state that it reaches with nobody infected."""

from dataclasses import dataclass, replace

import numpy as np

from compartmodel.analysis.batched import PerRun
from compartmodel.analysis.r0.steady_state import CONVERGED, STEADY, FrozenSystem, is_stable, steady_state
from compartmodel.analysis.r0.undefined import Violation
from compartmodel.analysis.structure.assumptions import Assumption
from compartmodel.analysis.structure.records import InfectionModel
from compartmodel.core.arrays import Flags, Floats, Ints

UNMOVED = 1e-6  # relative
LONG_AFTER = 1e300  # a time by which whatever passes has passed
JUST_AFTER = 1e-12  # relative: a switch at that very time has been thrown
MUCH_LARGER = 2.0**20  # a factor by which to test that a population's size does not matter


@dataclass(frozen=True)
class DiseaseFree(PerRun):
    state: Floats  # (runs, compartments)
    violation: Ints
    assumed: Ints  # flags of Assumption
    time: Floats  # whose rates R0 takes
    steady_time: Floats  # at whose rates the state is steady


def disease_free_states(infection: InfectionModel, values: Floats, initial: Floats) -> DiseaseFree:
    seed = seed_states(infection, values, initial)
    time = first_infection(infection, values, initial, seed)
    found = _steady_state(infection, values, seed, time)
    if infection.disease_free_varies:
        # A campaign that ends does not shape the state, and nor does one that starts later. So of the states
        # that the first and the last rates lead to, we take the one nearer to the start.
        late = _steady_state(infection, values, seed, np.full(len(seed), LONG_AFTER))
        first, last = (_distance(infection, seed, option) for option in (found, late))
        rows = np.flatnonzero(last < first - UNMOVED)
        found[rows] = replace(late, assumed=late.assumed | Assumption.PASSING_MEASURES, time=time).of(rows)
    found.assumed[time > 0] |= Assumption.SEEDED_LATER
    found.assumed[(found.state[:, infection.consumers] > 0).any(axis=1)] |= Assumption.CONSUMERS
    return found


def first_infection(infection: InfectionModel, values: Floats, initial: Floats, seed: Floats) -> Floats:
    """When infection first appears: at the start, or else just after the event or switch that brings it."""
    time, rows = np.zeros(len(values)), np.flatnonzero(~(initial[:, infection.infected] != 0).any(axis=1))
    if not infection.seeded or not rows.size:
        return time
    values, seed, found = values[rows], seed[rows], [np.full((len(rows), 1), np.inf)]
    if infection.seeding is not None:
        first, period, amount = np.split(infection.seeding.evaluate(values, seed), 3, axis=1)
        first = np.where((first < 0) & (period > 0), first % period, first)
        found.append(np.where((amount > 0) & (first >= 0), first * (1 + JUST_AFTER), np.inf))
    if infection.import_times is not None and infection.infection_free is not None:
        times = np.column_stack([np.zeros(len(rows)), infection.import_times.evaluate(values)])
        for when in times.T * (1 + JUST_AFTER):
            arriving = infection.infection_free.slopes(values, seed, when, infection.infected).sum(axis=1) > 0
            found.append(np.where(arriving & (when >= 0), when, np.inf)[:, None])
    time[rows] = np.nan_to_num(np.hstack(found).min(axis=1), posinf=0.0)
    return time


def _distance(infection: InfectionModel, seed: Floats, found: DiseaseFree) -> Floats:
    shares = np.abs(found.state - seed) / infection.totals(np.abs(seed) + np.abs(found.state))
    return np.where(found.violation == 0, np.nan_to_num(shares).sum(axis=1), np.inf)


def _steady_state(infection: InfectionModel, values: Floats, seed: Floats, time: Floats) -> DiseaseFree:
    """The disease-free state with each run's rates frozen at its `time`."""
    none = np.zeros(len(seed), dtype=np.intp)
    found = DiseaseFree(seed.copy(), none, none.copy(), time.copy(), time.copy())
    if infection.infection_free is None:
        return found
    active = np.setdiff1d(np.flatnonzero(~infection.counters), infection.infected)
    dynamics = FrozenSystem(infection.infection_free, values, time, active, infection.sizes(seed))
    state, violation = found.state, found.violation
    state[:], violation[:] = _equilibrium(infection, dynamics, seed)
    if infection.fixed is not None:
        _impose(infection, dynamics, seed, found)
    if (rows := np.flatnonzero(violation)).size and active.size:
        shares, growth = _steady_proportions(infection, dynamics[rows], seed[rows])
        rows, shares, growth = rows[growth != 0], shares[growth != 0], growth[growth != 0]
        state[rows], violation[rows] = shares, Violation.NONE
        found.assumed[rows] |= np.where(growth > 0, Assumption.GROWING, Assumption.SHRINKING)
    violation[(violation == 0) & ~dynamics.is_steady(state, infection.infected)] = Violation.IMPORTATION
    arriving = infection.infection_free.slopes(values, seed, time, infection.infected).sum(axis=1) > 0
    violation[(violation != 0) & arriving] = Violation.IMPORTATION
    return found


def _equilibrium(infection: InfectionModel, dynamics: FrozenSystem, seed: Floats) -> tuple[Floats, Ints]:
    state, stable = seed.copy(), np.ones(len(seed), dtype=bool)
    if (moving := np.flatnonzero(~dynamics.is_steady(seed))).size:
        state[moving] = steady_state(dynamics[moving], seed[moving])
        state[moving] += _counted(infection, dynamics[moving], seed[moving], state[moving])
    if dynamics.active.size:
        stable = is_stable(dynamics, seed, state)
    emptied = (infection.totals(state) == 0) & (infection.totals(seed) > 0)
    return state, np.select(
        [np.isnan(state).any(axis=1), ~stable, emptied[:, infection.susceptible].any(axis=1)],
        [Violation.NO_EQUILIBRIUM, Violation.UNSTABLE, Violation.DIES_OUT],
        Violation.NONE,
    )


def _impose(infection: InfectionModel, dynamics: FrozenSystem, seed: Floats, found: DiseaseFree) -> None:
    """Where a population would leave what `disease_free` gives, it is held there while the others settle."""
    assert infection.fixed is not None
    moved = ~np.isclose(found.state, seed, rtol=UNMOVED, atol=0) | (found.violation != 0)[:, None]
    fixed = np.isin(np.arange(seed.shape[1]), infection.fixed.targets)
    held = infection.totals((moved & fixed).astype(float)) > 0
    for pattern in np.unique(held[held.any(axis=1)], axis=0):
        rows = np.flatnonzero((held == pattern).all(axis=1))
        others = replace(dynamics[rows], active=dynamics.active[~pattern[dynamics.active]])
        found.state[rows], found.violation[rows] = _equilibrium(infection, others, seed[rows])
        found.assumed[rows] |= Assumption.IMPOSED_STATE


def _steady_proportions(
    infection: InfectionModel, dynamics: FrozenSystem, seed: Floats
) -> tuple[Floats, Floats]:
    """The stable distribution of a population that grows or shrinks exponentially, and its growth, or 0."""
    fluxes, active = dynamics.fluxes, dynamics.active

    def is_homogeneous(state: Floats) -> Flags:
        rates = dynamics.rates(state)
        excess = fluxes.net(dynamics.rates(MUCH_LARGER * state) / MUCH_LARGER - rates, active)
        return np.asarray((np.abs(excess) <= CONVERGED * fluxes.gross(rates, active)).all(axis=1))

    state, growth = seed.copy(), np.zeros(len(seed))
    if (rows := np.flatnonzero(is_homogeneous(seed) & seed[:, active].any(axis=1))).size:
        shares = replace(dynamics[rows], in_shares=True)
        state[rows] = steady_state(shares, seed[rows])
        stable = is_stable(shares, seed[rows], state[rows]) & is_homogeneous(state)[rows]
        surviving = (infection.totals(state) > 0) | (infection.totals(seed) == 0)
        stable &= surviving[rows][:, infection.susceptible].all(axis=1)
        growth[rows] = np.where(stable, fluxes.net(shares.rates(state[rows]), active).sum(axis=1), 0.0)
    return state, growth


def seed_states(infection: InfectionModel, values: Floats, initial: Floats) -> Floats:
    """Each population's initial size in its susceptible compartments, less what the model fixes."""
    own = initial * infection.naive
    total = infection.totals(own)
    shares = np.where(total > 0, own / total, _firsts(infection, np.flatnonzero(infection.naive)))
    # A fixed value may use other compartments, which may themselves be fixed, so they are worked out in
    # rounds. Meanwhile an infected compartment holds any surplus, so that S + I + R stays the population.
    seed = known = initial
    for _ in range(infection.fixing_rounds):
        placed = initial * infection.kept
        if infection.fixed is not None:
            placed[:, infection.fixed.targets] = infection.fixed.rates.evaluate(values, known)
            placed[:, infection.infected] = 0.0
        seed = placed + shares * np.maximum(infection.totals(initial - placed), 0.0)
        known = seed + _firsts(infection, infection.infected) * infection.totals(initial - seed)
    return seed


def _firsts(infection: InfectionModel, places: Ints) -> Floats:
    """1 at the first of these places in each population, and 0 elsewhere."""
    marks = np.zeros(len(infection.population))
    marks[places[np.unique(infection.population[places], return_index=True)[1]]] = 1.0
    return marks


def _counted(infection: InfectionModel, dynamics: FrozenSystem, seed: Floats, state: Floats) -> Floats:
    """What a closed population has lost to compartments that nothing depends on, like a perfect vaccine's."""
    slope = dynamics.fluxes.net(dynamics.rates(seed), np.arange(seed.shape[1]))
    closed = np.abs(infection.totals(slope)) <= STEADY * infection.totals(np.abs(slope))
    inflow = slope * infection.counters
    lost = inflow / infection.totals(inflow) * infection.totals(seed - state)
    return np.where(closed & (inflow > 0), lost, 0.0)
