"""The disease-free periodic orbit, by Newton's method on the collocation equations of a whole mesh.

A cycle is solved for and not waited for, so slow demography costs nothing more.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from compartmodel.analysis.batched import finite, solved_each
from compartmodel.analysis.periodic.collocation import STAGES, TABLEAU, Mesh, flattened, stage_responses
from compartmodel.analysis.periodic.forcing import Forcing, Pulse, at_times
from compartmodel.analysis.periodic.products import Scaled, product
from compartmodel.analysis.structure.records import Fluxes
from compartmodel.core.arrays import Flags, Floats, Ints

MOST_ITERATIONS = 60
GUARDED_ITERATIONS = 30  # in which amounts are kept positive, and within a factor of LARGEST_FACTOR
LARGEST_FACTOR = 10.0
# Relative to the size of the population:
CONVERGED = 1e-10
CLEARLY_NEGATIVE = 1e-3
NEUTRAL = 1e-7  # a multiplier this close to 1 is that of a conserved total
RESCALING = 2.0**40  # a power of two changes no digit
FREE_GROWTH = 2.0  # the logarithm of the growth that needs no damping on the way to a given end


@dataclass(frozen=True)
class Subsystem:
    """The model on its disease-free subspace."""

    forcing: Forcing
    fluxes: Fluxes
    infected: Ints
    free: Ints  # the uninfected compartments that matter
    sizes: Callable[[Floats], Floats]  # a scale for each compartment, from their amounts


@dataclass(frozen=True)
class Orbit:
    start: Floats  # (runs, compartments)
    stages: Floats  # (runs, steps, stages, compartments)
    found: Flags  # whether Newton's method converged, and for a cycle, to one that attracts
    neutral: Flags  # whether there is a family of cycles, of which the anchor picked one
    dilution: Floats  # the population's own rate of growth, which was taken out of the states; mostly 0


@dataclass(frozen=True)
class PulseFiring:
    """One statement at every place where it fires."""

    pulse: Pulse
    rows: Ints
    segments: Ints
    cells: Flags  # (places, cells)
    before: Floats  # (places, compartments)
    times: Floats
    amounts: Floats  # (places, cells)

    def slopes(self, values: Floats, places: Ints) -> Floats:
        """(places, cells, compartments asked for): the derivatives of the amounts."""
        found = self.pulse.amounts.jacobian(values[self.rows], self.before, self.times, places.tolist())
        return np.where(self.cells[..., None], found, 0.0)


def firings(system: Subsystem, values: Floats, mesh: Mesh, states: Floats) -> Iterator[PulseFiring]:
    """Fire the events in turn on `states`, which are those at the ends of the segments, and are changed."""
    for pulse in system.forcing.pulses:
        for due in np.moveaxis(mesh.partition.due(pulse, values), 2, 0):
            rows, segments = np.nonzero(due.any(axis=2))
            if rows.size:
                before, cells = states[rows, segments], due[rows, segments]
                times = _firing_times(pulse, values[rows], mesh.partition.edges[rows, segments + 1])
                amounts = np.where(cells, pulse.amounts.evaluate(values[rows], before, times), 0.0)
                yield PulseFiring(pulse, rows, segments, cells, before, times, amounts)
                states[rows[:, None], segments[:, None], system.free] += amounts @ _moves(system, pulse)


def _firing_times(pulse: Pulse, values: Floats, edges: Floats) -> Floats:
    """The scheduled time nearest to each edge. An edge is inexact, and an amount may switch at that time."""
    first, period = pulse.schedule(values)
    gaps = edges[:, None, None] - first
    scheduled = first + np.where(np.isfinite(period), np.round(gaps / period) * period, 0.0)
    scheduled = scheduled.reshape(len(edges), -1)
    nearest = np.nan_to_num(np.abs(scheduled - edges[:, None]), nan=np.inf).argmin(axis=1)
    return np.asarray(scheduled[np.arange(len(edges)), nearest])


def _moves(system: Subsystem, pulse: Pulse) -> Floats:
    """The directions of its cells among the free compartments. Those that infect are left out."""
    infects = (pulse.directions[:, system.infected] > 0).any(axis=1, keepdims=True)
    return np.asarray(pulse.directions[:, system.free] * ~infects)


def step_starts(
    system: Subsystem, values: Floats, mesh: Mesh, start: Floats, stages: Floats
) -> tuple[Floats, Floats]:
    """The state at the start of each step and after the last; and the Jacobian of each segment's events."""
    states, free = np.concatenate([start[:, None], stages[:, :, -1]], axis=1), system.free
    ends = states[:, 1:][:, mesh.segment_ends]
    impulses = np.tile(np.eye(len(free)), (*ends.shape[:2], 1, 1))
    for firing in firings(system, values, mesh, ends):
        where = firing.rows, firing.segments
        impulses[where] += _moves(system, firing.pulse).T @ firing.slopes(values, free) @ impulses[where]
    return states, impulses


def is_scale_free(system: Subsystem, values: Floats, mesh: Mesh, anchor: Floats) -> Flags:
    """Whether every rate and amount is in proportion to the population, as with standard incidence."""
    state = anchor + system.sizes(anchor) * np.random.default_rng(0).uniform(0.05, 0.1, anchor.shape[1])
    times, alike = mesh.times.reshape(len(values), -1), np.ones(len(values), dtype=bool)
    repeated = [pulse.amounts for pulse in system.forcing.pulses if pulse.periods is not None]
    for formulas in (system.fluxes.rates, *repeated):
        own = at_times(formulas, values, times, state)
        for factor in (RESCALING, 1 / RESCALING):
            scaled = at_times(formulas, values, times, factor * state) / factor
            alike &= np.isclose(scaled, own, rtol=CONVERGED, atol=0).all(axis=(1, 2))
    return alike


def solve_orbit(
    system: Subsystem,
    values: Floats,
    mesh: Mesh,
    anchor: Floats,
    *,
    closed: bool,
    in_shares: Flags | None = None,
) -> Orbit:
    """The course from `anchor`; or if `closed`, the cycle that it leads to, with the same conserved totals.

    For the runs `in_shares` it is the cycle of x exp(-r t), where r is the population's rate of growth.
    """
    runs, free, dilution = len(values), system.free, np.zeros(len(values))
    in_shares = np.zeros(runs, dtype=bool) if in_shares is None else in_shares
    start, stages = anchor.copy(), np.tile(anchor[:, None, None], (1, mesh.widths.shape[1], STAGES, 1))
    found, neutral = np.full(runs, not free.size), np.zeros(runs, dtype=bool)
    rows = np.flatnonzero(~found)
    for iteration in range(MOST_ITERATIONS):
        if not rows.size:
            break
        part, now = mesh.of(rows), stages[rows]
        sizes = system.sizes(np.maximum(np.abs(now).max(axis=(1, 2)), np.abs(anchor[rows])))[:, free]
        responses, maps, end = _linearised(system, values[rows], part, start[rows], now, dilution[rows])
        growth = product(Scaled(maps[..., :-1], np.zeros_like(part.widths))).log_radius()
        # Where the linearised model grows, Newton's step heads for a state that repels, like the 0 of a
        # logistic population. Damping turns it round, as in pseudo-transient continuation.
        damping = np.where(growth > NEUTRAL, 2 * growth, 0) if closed else np.maximum(growth - FREE_GROWTH, 0)
        damping = np.where(in_shares[rows], growth, damping)
        dilution[rows] += np.where(in_shares[rows], growth / part.partition.spans, 0.0)
        maps[..., :-1] *= np.exp(-(damping / part.partition.spans)[:, None] * part.widths)[..., None, None]
        chain = _chained(maps)
        shift, imbalance = np.zeros((len(rows), len(free))), np.zeros(len(rows))
        if closed:
            gap, offset = (end - start[rows])[:, free], (anchor - start)[rows][:, free]
            shift, imbalance, conserved = _closing(chain[:, -1], gap, offset, sizes)
            neutral[rows] = conserved > in_shares[rows]  # in shares, the size is free and does not matter
        moved = chain[:, :-1] @ np.append(shift, np.ones((len(rows), 1)), axis=1)[:, None, :, None]
        change = (responses @ moved[:, :, None])[..., 0]
        for target, step in ((start, shift), (stages, change)):
            old = target[rows]
            new = old[..., free] + step
            old[..., free] = _guarded(old[..., free], new, sizes) if iteration < GUARDED_ITERATIONS else new
            target[rows] = old
        length = np.maximum(np.abs(change).max(axis=(1, 2)), np.abs(shift)) / sizes
        converged = (length.max(axis=1) <= CONVERGED) & ~(in_shares[rows] & (np.abs(growth) > NEUTRAL))
        found[rows] = converged & (imbalance <= NEUTRAL) & ((growth <= NEUTRAL) | (not closed))
        rows = rows[~converged & np.isfinite(length).all(axis=1)]
    return Orbit(start, stages, found, neutral, dilution)


def _linearised(
    system: Subsystem, values: Floats, mesh: Mesh, start: Floats, stages: Floats, dilution: Floats
) -> tuple[Floats, Floats, Floats]:
    """Newton's corrections to the stages and to the end of each step, and the state after the last step.

    A correction is an affine map [P q] of the correction to the start of its step.
    """
    fluxes, free, points = system.fluxes, system.free, flattened(values, stages, mesh.times)
    harmless = ~np.isin(fluxes.targets, system.infected)
    slopes = fluxes.net(np.where(harmless, fluxes.rates.evaluate(*points), 0.0), free)
    by_state = fluxes.rates.jacobian(*points, free.tolist())
    jacobians = fluxes.net(np.where(harmless[:, None], by_state, 0.0), free)
    thinning = dilution.repeat(mesh.times[0].size)[:, None]
    slopes -= thinning * points[1][:, free]
    jacobians -= thinning[..., None] * np.eye(len(free))
    states, impulses = step_starts(system, values, mesh, start, stages)
    increments = mesh.widths[..., None, None] * (TABLEAU @ slopes.reshape(*mesh.times.shape, -1))
    defects = states[:, :-1, None][..., free] + increments - stages[..., free]
    responses = stage_responses(mesh.widths, jacobians.reshape(*defects.shape, -1), defects)
    maps = responses[:, :, -1].copy()
    maps[:, mesh.segment_ends] = impulses @ maps[:, mesh.segment_ends]
    return responses, maps, states[:, -1]


def _chained(maps: Floats) -> Floats:
    """The affine maps from the start to each step and to the end, as square matrices that act on (x, 1)."""
    runs, steps, size = maps.shape[:3]
    chain = np.tile(np.eye(size + 1), (runs, steps + 1, 1, 1))
    for step in range(steps):
        chain[:, step + 1, :size] = maps[:, step] @ chain[:, step]
    return chain


def _closing(whole: Floats, gap: Floats, offset: Floats, sizes: Floats) -> tuple[Floats, Floats, Ints]:
    """The change of the start that closes the cycle and gives conserved totals their values at `offset`.

    Also returns how much such a total still changes in a period, and how many such totals there are.
    """
    matrix = (np.eye(gap.shape[1]) - whole[:, :-1, :-1]) * sizes[:, None] / sizes[..., None]
    left, singular, _ = np.linalg.svd(finite(matrix))
    conserved = left * (singular <= NEUTRAL)[:, None]
    projection = conserved @ conserved.transpose(0, 2, 1)
    mismatch = ((gap + whole[:, :-1, -1]) / sizes)[..., None]
    imbalance = projection @ mismatch
    right = mismatch - imbalance + projection @ (offset / sizes)[..., None]
    shift = solved_each(matrix - projection @ matrix + projection, right)[..., 0] * sizes
    return shift, np.abs(imbalance).max(axis=(1, 2)), np.count_nonzero(singular <= NEUTRAL, axis=1)


def _guarded(old: Floats, new: Floats, sizes: Floats) -> Floats:
    sizes = sizes.reshape(len(sizes), *[1] * (old.ndim - 2), -1)
    kept = np.where((old >= 0) & (new < -CLEARLY_NEGATIVE * sizes), old / LARGEST_FACTOR, new)
    return np.asarray(np.minimum(kept, LARGEST_FACTOR * sizes))
