"""The disease-free state of each run: where the model settles from its initial sizes with nobody infected."""

from dataclasses import dataclass, replace

import numpy as np

from compartmodel.analysis.plan import Array, Mask, Places, Plan, gathered
from compartmodel.analysis.r0.assumptions import Assumption
from compartmodel.analysis.r0.undefined import Obstacle
from compartmodel.analysis.steady_state import AT_REST, SETTLED, Dynamics, attracts, settled

UNMOVED = 1e-6  # relative
LONG_AFTER = 1e300  # a time by which whatever passes has passed
JUST_AFTER = 1e-12  # relative: a switch at that very time has been thrown
MUCH_LARGER = 2.0**20  # a factor by which to test that a population's size does not matter


@dataclass(frozen=True)
class DiseaseFree:
    """Arrays with a row for each run."""

    state: Array  # (runs, compartments)
    obstacle: Places
    assumed: Places  # flags of Assumption
    time: Array  # whose rates R0 takes
    resting_time: Array  # whose rates hold the state still

    def __setitem__(self, rows: Places, other: "DiseaseFree") -> None:
        for name, array in vars(self).items():
            array[rows] = getattr(other, name)

    def __getitem__(self, rows: Places | Mask) -> "DiseaseFree":
        return DiseaseFree(*(array[rows] for array in vars(self).values()))


def disease_free_states(plan: Plan, values: Array, initial: Array) -> DiseaseFree:
    seed = seed_states(plan, values, initial)
    time = first_infection(plan, values, initial, seed)
    found = _at_rest(plan, values, seed, time)
    if plan.resting_drifts:
        # A campaign that ends does not shape the state, and nor does one that starts later. So of the states
        # that the first and the last rates lead to, we take the one nearer to the start.
        late = _at_rest(plan, values, seed, np.full(len(seed), LONG_AFTER))
        first, last = (
            np.where(x.obstacle == 0, _distance(plan, seed, x.state), np.inf) for x in (found, late)
        )
        rows = np.flatnonzero(last < first - UNMOVED)
        found[rows] = replace(late, assumed=late.assumed | Assumption.PASSING_MEASURES, time=time)[rows]
    found.assumed[time > 0] |= Assumption.SEEDED_LATER
    found.assumed[(found.state[:, plan.consumers] > 0).any(axis=1)] |= Assumption.CONSUMERS
    return found


def first_infection(plan: Plan, values: Array, initial: Array, seed: Array) -> Array:
    """When infection first appears: at the start, or else just after the event or switch that brings it."""
    time, rows = np.zeros(len(values)), np.flatnonzero(~(initial[:, plan.infected] != 0).any(axis=1))
    if plan.seeding is None or not rows.size:
        return time
    values, seed, found = values[rows], seed[rows], [np.full((len(rows), 1), np.inf)]
    if plan.seeding.times is not None:
        first, period, amount = np.split(plan.seeding.times.evaluate(values, seed), 3, axis=1)
        first = np.where((first < 0) & (period > 0), first % period, first)
        found.append(np.where((amount > 0) & (first >= 0), first * (1 + JUST_AFTER), np.inf))
    if plan.seeding.switches is not None and plan.resting is not None:
        times = np.column_stack([np.zeros(len(rows)), plan.seeding.switches.evaluate(values)]) * (
            1 + JUST_AFTER
        )
        for when in times.T:
            arriving = _importation(
                plan, Dynamics(plan.resting, values, when, plan.infected, _sizes(plan, seed)), seed
            )
            found.append(np.where(arriving & (when >= 0), when, np.inf)[:, None])
    time[rows] = np.nan_to_num(np.hstack(found).min(axis=1), posinf=0.0)
    return time


def _distance(plan: Plan, seed: Array, state: Array) -> Array:
    return np.asarray(
        np.nan_to_num(np.abs(state - seed) / _totals(plan, np.abs(seed) + np.abs(state))).sum(axis=1)
    )


def _at_rest(plan: Plan, values: Array, seed: Array, time: Array) -> DiseaseFree:
    """With the rates of these times."""
    none = np.zeros(len(seed), dtype=np.intp)
    found = DiseaseFree(seed.copy(), none, none.copy(), time.copy(), time.copy())
    if plan.resting is None:
        return found
    active = np.setdiff1d(np.flatnonzero(~plan.counters), plan.infected)
    dynamics = Dynamics(plan.resting, values, time, active, _sizes(plan, seed))
    state, obstacle = found.state, found.obstacle
    state[:], obstacle[:] = _equilibrium(plan, dynamics, seed)
    if plan.fixed is not None:
        _impose(plan, dynamics, seed, found)
    if (rows := np.flatnonzero(obstacle)).size and active.size:
        shares, growth = _steady_proportions(plan, dynamics[rows], seed[rows])
        rows, shares, growth = rows[growth != 0], shares[growth != 0], growth[growth != 0]
        state[rows], obstacle[rows] = shares, Obstacle.NONE
        found.assumed[rows] |= np.where(growth > 0, Assumption.GROWING, Assumption.SHRINKING)
    obstacle[(obstacle == 0) & ~dynamics.at_rest(state, plan.infected)] = Obstacle.IMPORTATION
    obstacle[(obstacle != 0) & _importation(plan, dynamics, seed)] = Obstacle.IMPORTATION
    return found


def _equilibrium(plan: Plan, dynamics: Dynamics, seed: Array) -> tuple[Array, Places]:
    state, stable = seed.copy(), np.ones(len(seed), dtype=bool)
    if (moving := np.flatnonzero(~dynamics.at_rest(seed))).size:
        state[moving] = settled(dynamics[moving], seed[moving])
        state[moving] += _counted(plan, dynamics[moving], seed[moving], state[moving])
    if dynamics.active.size:
        stable = attracts(dynamics, seed, state)
    emptied = (_totals(plan, state) == 0) & (_totals(plan, seed) > 0)
    return state, np.select(
        [np.isnan(state).any(axis=1), ~stable, emptied[:, plan.susceptible].any(axis=1)],
        [Obstacle.NO_EQUILIBRIUM, Obstacle.UNSTABLE, Obstacle.DIES_OUT],
        Obstacle.NONE,
    )


def _impose(plan: Plan, dynamics: Dynamics, seed: Array, found: DiseaseFree) -> None:
    """Where a population would leave what `disease_free` gives, it is held there while the others settle."""
    assert plan.fixed is not None
    moved = ~np.isclose(found.state, seed, rtol=UNMOVED, atol=0) | (found.obstacle != 0)[:, None]
    fixed = np.isin(np.arange(seed.shape[1]), plan.fixed.targets)
    held = _totals(plan, (moved & fixed).astype(float)) > 0
    for pattern in np.unique(held[held.any(axis=1)], axis=0):
        rows = np.flatnonzero((held == pattern).all(axis=1))
        others = replace(dynamics[rows], active=dynamics.active[~pattern[dynamics.active]])
        found.state[rows], found.obstacle[rows] = _equilibrium(plan, others, seed[rows])
        found.assumed[rows] |= Assumption.IMPOSED_STATE


def _steady_proportions(plan: Plan, dynamics: Dynamics, seed: Array) -> tuple[Array, Array]:
    """The stable make-up of a population that grows or shrinks exponentially, and its growth; else 0."""
    links, active = dynamics.links, dynamics.active

    def is_homogeneous(state: Array) -> Mask:
        rates = dynamics.rates(state)
        excess = links.net(dynamics.rates(MUCH_LARGER * state) / MUCH_LARGER - rates, active)
        return np.asarray((np.abs(excess) <= SETTLED * links.gross(rates, active)).all(axis=1))

    state, growth = seed.copy(), np.zeros(len(seed))
    if (rows := np.flatnonzero(is_homogeneous(seed) & seed[:, active].any(axis=1))).size:
        shares = replace(dynamics[rows], in_shares=True)
        state[rows] = settled(shares, seed[rows])
        stable = attracts(shares, seed[rows], state[rows]) & is_homogeneous(state)[rows]
        stable &= ((_totals(plan, state) > 0) | (_totals(plan, seed) == 0))[rows][:, plan.susceptible].all(
            axis=1
        )
        growth[rows] = np.where(stable, links.net(shares.rates(state[rows]), active).sum(axis=1), 0.0)
    return state, growth


def _importation(plan: Plan, dynamics: Dynamics, state: Array) -> Mask:
    return np.asarray(dynamics.links.net(dynamics.rates(state), plan.infected).sum(axis=1) > 0)


def _sizes(plan: Plan, seed: Array) -> Array:
    """Of each compartment's population; of the largest, for one that starts empty."""
    totals = _totals(plan, np.abs(seed))
    largest = totals.max(axis=1, keepdims=True)
    return np.where(totals > 0, totals, np.where(largest > 0, largest, 1.0))


def _totals(plan: Plan, amounts: Array) -> Array:
    """For each compartment, the sum over its population."""
    return gathered(amounts, plan.population, np.arange(plan.population.max() + 1))[:, plan.population]


def seed_states(plan: Plan, values: Array, initial: Array) -> Array:
    """Each population's initial size in its susceptible compartments, less what the model fixes."""
    weights = initial * plan.homes
    weight = _totals(plan, weights)
    shares = np.where(weight > 0, weights / weight, _firsts(plan, np.flatnonzero(plan.homes)))
    # A fixed value may use other compartments, which may themselves be fixed, so they are worked out in
    # rounds. Meanwhile an infected compartment holds any surplus, so that S + I + R stays the population.
    seed = known = initial
    for _ in range(plan.fixing_rounds):
        placed = initial * plan.kept
        if plan.fixed is not None:
            placed[:, plan.fixed.targets] = plan.fixed.rates.evaluate(values, known)
            placed[:, plan.infected] = 0.0
        seed = placed + shares * np.maximum(_totals(plan, initial - placed), 0.0)
        known = seed + _firsts(plan, plan.infected) * _totals(plan, initial - seed)
    return seed


def _firsts(plan: Plan, places: Places) -> Array:
    """1 at the first of these places in each population, and 0 elsewhere."""
    marks = np.zeros(len(plan.population))
    marks[places[np.unique(plan.population[places], return_index=True)[1]]] = 1.0
    return marks


def _counted(plan: Plan, dynamics: Dynamics, seed: Array, state: Array) -> Array:
    """What a closed population has lost to compartments that nothing depends on, like a perfect vaccine's."""
    slope = dynamics.links.net(dynamics.rates(seed), np.arange(seed.shape[1]))
    closed = np.abs(_totals(plan, slope)) <= AT_REST * _totals(plan, np.abs(slope))
    inflow = slope * plan.counters
    return np.where(closed & (inflow > 0), inflow / _totals(plan, inflow) * _totals(plan, seed - state), 0.0)
