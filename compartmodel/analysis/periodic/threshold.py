"""R0_periodic for many runs at once. It needs no compiled kernel, and a warm call needs no sympy."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from compartmodel.analysis.batched import batches
from compartmodel.analysis.periodic.collocation import STAGES, Mesh, flattened, interpolated, mesh_of
from compartmodel.analysis.periodic.floquet import invasion_of, small_infection_growth, threshold_of
from compartmodel.analysis.periodic.forcing import SIMULTANEOUS, Partition, partition_of
from compartmodel.analysis.periodic.orbit import (
    CONVERGED,
    Orbit,
    Subsystem,
    firings,
    is_scale_free,
    solve_orbit,
    step_starts,
)
from compartmodel.analysis.periodic.period import Periods, forcing_of, periods_of
from compartmodel.analysis.periodic.undefined import FrozenR0, Reason
from compartmodel.analysis.r0.disease_free import seed_states
from compartmodel.analysis.r0.reproduction import reproduction
from compartmodel.analysis.r0.undefined import MISCLASSIFIED
from compartmodel.analysis.structure.cached import infection_of, initial_states, network_of
from compartmodel.analysis.structure.groups import infected_places
from compartmodel.analysis.structure.records import InfectionModel
from compartmodel.core.arrays import Flags, Floats, Ints
from compartmodel.loading.blueprint import Blueprint

FEWEST_STEPS, USUAL_STEPS, MOST_STEPS = 16, 128, 2**15
STEPS_FOR_A_REFUSAL = 256  # a coarser mesh may be to blame for a cycle that is not found
MOST_NUMBERS = 2**25  # in one array of one run
AGREEMENT = 1e-6  # between two meshes, of which the finer has about a sixteenth of that error
SECOND_ROUTE = 1e-3  # how closely it must confirm the log of the leading multiplier
UNDECIDED = 1e-5  # a threshold this close to 1 is on neither side
EMPTY = 1e-8  # of a population
ROUNDING = 1e-12
LEAST_MULTIPLIER = 1e-9  # of the leading one; those below it are lost to rounding
POINTS_IN_A_CYCLE = 2048


@dataclass(frozen=True)
class Thresholds:
    """An entry for each run. Numbers are NaN where there is a reason, or the run is not periodic."""

    periods: Periods
    r0: Floats
    reasons: NDArray[np.object_]  # a Reason or None
    growth_rate: Floats  # the leading Floquet exponent
    multipliers: NDArray[np.complex128]  # (runs, infected), the leading one first
    population_growth: Floats  # with nobody infected; unless it is 0, only shares repeat and no range exists
    low: Floats  # (runs, compartments and then groups): the range on the disease-free cycle; NaN for counters
    high: Floats

    @property
    def periodic(self) -> Flags:
        return self.periods.periodic

    @property
    def forced(self) -> Flags:
        """The runs whose rates or events never stop changing, whether or not they repeat."""
        return np.asarray(self.periodic | self.periods.incommensurate | self.periods.trending)

    def reason(self, run: int) -> str | None:
        """Why there is no number, as a sentence. None if there is one, or if nothing repeats in this run."""
        return None if self.reasons[run] is None else str(self.reasons[run].sentence)

    def frozen_cases(self, r0: Floats) -> NDArray[np.object_]:
        """For each run's R0 of the frozen rates, a `FrozenR0`, or None where there is nothing to say.

        It is withheld where it lies on the other side of 1 from R0_periodic, unless the cycle sets in only
        later, as after a lockdown, and so says nothing against the R0 of the start.
        """
        opposite = ((r0 - 1) * (self.r0 - 1) < 0) & (np.abs(r0 - self.r0) > UNDECIDED)
        cases = np.full(len(r0), None)
        cases[self.forced & np.isfinite(r0)] = FrozenR0.SHOWN
        cases[np.isnan(r0) & np.isfinite(self.r0)] = FrozenR0.UNDEFINED
        cases[opposite & ~self.periods.delayed] = FrozenR0.WITHHELD
        return cases


def periodic_thresholds(
    blueprint: Blueprint, values: Floats, states: Floats | None = None, groups: Sequence[Ints] = ()
) -> Thresholds:
    """The thresholds of the disease-free cycles that the initial states lead to, or else the given `states`.

    Those must be taken at a whole number of periods. The sum of each of the `groups` gets a range of its own.
    """
    periods, forcing = periods_of(blueprint, values), forcing_of(blueprint)
    infection = infection_of(blueprint)
    infected = len(infected_places(blueprint))
    found = _blank(periods, infected, len(blueprint.outline.compartments) + len(groups))
    found.reasons[periods.incommensurate] = Reason.INCOMMENSURATE
    found.reasons[periods.trending] = Reason.TREND
    rows = np.flatnonzero(periods.periodic)
    if forcing is None or not rows.size:
        return found
    if infection is None:
        found.reasons[rows] = Reason.NO_INFECTIONS
        return found
    misclassified = np.isin(reproduction(blueprint, values[rows]).violation, MISCLASSIFIED)
    found.reasons[rows[misclassified]] = Reason.UNCONFIRMED
    if not (rows := rows[~misclassified]).size:
        return found
    free = np.setdiff1d(np.flatnonzero(forcing.live), infection.infected)
    system = Subsystem(forcing, network_of(blueprint).fluxes, infection.infected, free, infection.sizes)
    with np.errstate(all="ignore"):
        initial = initial_states(blueprint, values)
        seeds = seed_states(infection, values, initial) if states is None else states.copy()
        seeds[:, infection.infected] = 0.0
        search = _Search(infection, system, values, seeds, states is None, groups, found)
        onset = periods.onset[rows]
        partition = partition_of(forcing, values[rows], onset, onset + periods.period[rows])
        found.reasons[rows[partition.crowded]] = Reason.TOO_LARGE
        # Runs with about as many segments share a mesh.
        ranks = np.where(partition.crowded, -1, np.ceil(np.log2((np.diff(partition.edges) > 0).sum(axis=1))))
        for rank in np.unique(ranks[ranks >= 0]):
            alike = np.flatnonzero(ranks == rank)
            _refine(search, rows[alike], partition.of(alike), max(2, FEWEST_STEPS >> int(rank)))
    refused = np.not_equal(found.reasons, np.array(None))
    found.r0[refused] = found.growth_rate[refused] = found.population_growth[refused] = np.nan
    found.multipliers[refused] = found.low[refused] = found.high[refused] = np.nan
    return found


def extremes(states: Floats, groups: Sequence[Ints]) -> tuple[Floats, Floats]:
    """The least and the most, along axis 1, of each compartment and then of the sum of each group."""
    sums = (states[..., places].sum(axis=2, keepdims=True) for places in groups)
    curves = np.concatenate([states, *sums], axis=2)
    return curves.min(axis=1), curves.max(axis=1)


def _blank(periods: Periods, infected: int, ranges: int) -> Thresholds:
    runs = len(periods.period)
    r0, growth, population_growth = np.full((3, runs), np.nan)
    multipliers = np.full((runs, infected), np.nan, dtype=complex)
    low, high = np.full((2, runs, ranges), np.nan)
    return Thresholds(periods, r0, np.full(runs, None), growth, multipliers, population_growth, low, high)


@dataclass(frozen=True)
class _Search:
    infection: InfectionModel
    system: Subsystem
    values: Floats
    seeds: Floats
    from_start: bool  # whether the seeds are those of t = 0, and not of the time at which the cycle holds
    groups: Sequence[Ints]
    found: Thresholds  # filled in as the meshes get finer

    def numbers(self, steps: int) -> int:
        """How many numbers the largest array of one run holds."""
        width = STAGES * max(len(self.system.free), len(self.system.infected))
        return steps * width * max(width, len(self.system.fluxes.sources))


def _refine(search: _Search, rows: Ints, partition: Partition, splits: int) -> None:
    """Halve the steps of each run until two meshes agree, or it is clear that there is no number."""
    reasons, pending = search.found.reasons, np.arange(len(rows))
    reasons[rows] = Reason.TOO_LARGE
    while pending.size:
        steps = splits * (partition.edges.shape[1] - 1)
        if steps > MOST_STEPS or search.numbers(max(steps, USUAL_STEPS)) > MOST_NUMBERS:
            if steps <= STEPS_FOR_A_REFUSAL:
                reasons[rows[pending]] = Reason.TOO_LARGE
            return
        for part in batches(len(pending), search.numbers(steps)):
            _attempt(search, rows[pending[part]], mesh_of(partition.of(pending[part]), splits))
        retried = [Reason.UNRESOLVED, Reason.UNCONFIRMED]
        retried += [Reason.NO_CYCLE, Reason.NO_SUSCEPTIBLES] if steps < STEPS_FOR_A_REFUSAL else []
        pending, splits = pending[[reason in retried for reason in reasons[rows[pending]]]], 2 * splits


def _attempt(search: _Search, rows: Ints, mesh: Mesh) -> None:
    """Record what this mesh gives. A run has no reason only if that agrees with what the last one gave."""
    system, found, values = search.system, search.found, search.values[rows]
    orbit, too_long = _cycle(search, rows, mesh)
    invasion = invasion_of(search.infection, system, values, mesh, orbit.stages)
    states = np.where(orbit.found[:, None, None, None], orbit.stages, search.seeds[rows, None, None])
    faults = {
        Reason.IMPORTATION: _imports(system, values, mesh, states),
        Reason.TOO_LARGE: too_long,
        Reason.NO_CYCLE: ~orbit.found,
        Reason.NO_SUSCEPTIBLES: _exhausted(search, rows, orbit),
        Reason.NOT_FINITE: ~invasion.finite,
        Reason.NEGATIVE: invasion.negative,
    }
    reliable = np.flatnonzero(~np.any(list(faults.values()), axis=0))
    faults[Reason.NO_EXIT] = np.zeros(len(rows), dtype=bool)
    if reliable.size:
        without_infections = invasion.monodromy(reliable, np.zeros(len(reliable)))
        faults[Reason.NO_EXIT][reliable] = without_infections.log_radius() > -ROUNDING
    found.reasons[rows] = Reason.UNRESOLVED
    for reason, faulty in reversed(faults.items()):
        found.reasons[rows[faulty]] = reason
    if not (reliable := reliable[~faults[Reason.NO_EXIT][reliable]]).size:
        return

    runs, period = rows[reliable], found.periods.period[rows[reliable]]
    r0 = threshold_of(invasion, reliable, np.where(found.r0[runs] > 0, found.r0[runs], 1.0))
    monodromy = invasion.monodromy(reliable, np.ones(len(reliable)))
    growth = monodromy.log_radius()
    agrees = np.isclose(r0, found.r0[runs], rtol=AGREEMENT, atol=0)
    agrees &= np.isclose(growth, found.growth_rate[runs] * period, rtol=AGREEMENT, atol=AGREEMENT)
    found.r0[runs], found.growth_rate[runs] = r0, growth / period
    found.multipliers[runs] = _multipliers(monodromy.eigenvalues(), growth)
    if agrees.any():
        _record_ranges(search, rows, mesh, orbit, reliable[agrees])
        again = small_infection_growth(system, invasion, values, mesh, orbit.stages, reliable[agrees])
        confirmed = np.isclose(again, growth[agrees], rtol=SECOND_ROUTE, atol=SECOND_ROUTE)
        confirmed &= ((again > 0) == (r0[agrees] > 1)) | (np.abs(r0[agrees] - 1) < UNDECIDED)
        found.reasons[runs[agrees]] = np.where(confirmed, np.array(None), np.array(Reason.UNCONFIRMED))


def _record_ranges(search: _Search, rows: Ints, mesh: Mesh, orbit: Orbit, chosen: Ints) -> None:
    system, found = search.system, search.found
    starts = step_starts(system, search.values[rows], mesh, orbit.start, orbit.stages)[0][:, :-1]
    each = max(STAGES, POINTS_IN_A_CYCLE // starts.shape[1])
    for k in (chosen[part] for part in batches(len(chosen), each * starts[0].size)):
        points = interpolated(starts[k], orbit.stages[k], each)
        points[np.abs(points) < CONVERGED * system.sizes(np.abs(points).max(axis=1))[:, None]] = 0.0
        points[..., ~system.forcing.live] = np.nan
        points[..., system.infected] = 0.0
        points[orbit.dilution[k] != 0] = np.nan
        found.population_growth[rows[k]] = orbit.dilution[k]
        found.low[rows[k]], found.high[rows[k]] = extremes(points, search.groups)


def _cycle(search: _Search, rows: Ints, mesh: Mesh) -> tuple[Orbit, Flags]:
    """The disease-free cycle, and where the way to it is too long to follow.

    The way matters only if there is a family of cycles, as when a campaign has made some immune for good.
    """
    system, values, seeds = search.system, search.values[rows], search.seeds[rows]
    orbit, too_long = solve_orbit(system, values, mesh, seeds, closed=True), np.zeros(len(rows), dtype=bool)
    # A population that grows or shrinks for ever has no cycle, but its shares may have.
    emptied = np.abs(orbit.start[:, system.free]).sum(axis=1) < EMPTY * np.abs(seeds).sum(axis=1)
    in_shares = ~orbit.found | emptied
    if in_shares.any() and (in_shares := in_shares & is_scale_free(system, values, mesh, seeds)).any():
        orbit = solve_orbit(system, values, mesh, seeds, closed=True, in_shares=in_shares)
    if not search.from_start or not (open_ended := np.flatnonzero(orbit.found & orbit.neutral)).size:
        return orbit, too_long
    onset = search.found.periods.onset[rows[open_ended]]
    # From just before 0, for the events of t = 0.
    way = partition_of(system.forcing, values[open_ended], -2 * SIMULTANEOUS * onset, onset)
    numbers = search.numbers(mesh.splits * way.edges.shape[1])
    too_long[open_ended] = way.crowded | (numbers > MOST_NUMBERS)
    for part in batches(len(open_ended), numbers) if numbers <= MOST_NUMBERS else ():
        k, steps = open_ended[part], mesh_of(way.of(part), mesh.splits)
        lead = solve_orbit(system, values[k], steps, seeds[k], closed=False)
        reached = step_starts(system, values[k], steps, lead.start, lead.stages)[0][:, -1]
        orbit.found[k] = lead.found
        moved = lead.found & (np.abs(reached - orbit.start[k]) > ROUNDING * system.sizes(reached)).any(axis=1)
        if (k := k[moved]).size:
            again = solve_orbit(
                system, values[k], mesh.of(k), reached[moved], closed=True, in_shares=in_shares[k]
            )
            orbit.start[k], orbit.stages[k], orbit.found[k] = again.start, again.stages, again.found
    return orbit, too_long


def _imports(system: Subsystem, values: Floats, mesh: Mesh, stages: Floats) -> Flags:
    """Whether a flow or an event infects somebody when nobody is infected."""
    rates = system.fluxes.rates.evaluate(*flattened(values, stages, mesh.times))
    inflow = np.abs(system.fluxes.net(rates, system.infected))
    arrives = inflow > ROUNDING * system.fluxes.gross(rates, system.infected)
    imports = np.asarray(arrives.reshape(len(values), -1).any(axis=1))
    for firing in firings(system, values, mesh, stages[:, mesh.segment_ends, -1].copy()):
        seeded = firing.amounts @ firing.pulse.directions[:, system.infected]
        imports[firing.rows[(np.abs(seeded) > 0).any(axis=1)]] = True
    return imports


def _exhausted(search: _Search, rows: Ints, orbit: Orbit) -> Flags:
    """Whether a population that had susceptibles has none at any time of the cycle."""
    susceptible = search.infection.susceptible
    together = search.infection.population[susceptible, None] == search.infection.population[susceptible]
    left = np.abs(orbit.stages).max(axis=(1, 2))[:, susceptible] @ together
    return np.asarray((left < EMPTY * (search.seeds[rows][:, susceptible] @ together)).any(axis=1))


def _multipliers(eigenvalues: NDArray[np.complex128], growth: Floats) -> NDArray[np.complex128]:
    """The Floquet multipliers, from scaled eigenvalues and the log of the largest. They may be infinite."""
    shares = eigenvalues / np.abs(eigenvalues[:, :1])
    found = np.zeros_like(shares)
    for part, target in ((shares.real, found.real), (shares.imag, found.imag)):
        target[:] = np.where(np.abs(part) > LEAST_MULTIPLIER, part * np.exp(growth)[:, None], 0.0)
    return found
