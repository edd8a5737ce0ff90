"""A small infection on a disease-free cycle: its monodromy matrix, and the threshold that follows.

R0_periodic is the lambda at which x' = (F(t) / lambda - V(t)) x neither grows nor fades over a period
(Bacaër and Guernaoui 2006; Wang and Zhao 2008).
"""

from dataclasses import dataclass

import numpy as np

from compartmodel.analysis.batched import finite
from compartmodel.analysis.periodic.collocation import NODES, WEIGHTS, Mesh, flattened, stage_responses
from compartmodel.analysis.periodic.orbit import Subsystem, firings
from compartmodel.analysis.periodic.products import Scaled, exponentials, product
from compartmodel.analysis.r0.next_generation import matrices_at
from compartmodel.analysis.structure.records import InfectionModel
from compartmodel.core.arrays import Flags, Floats, Ints

# The commutator-free Magnus method of order 4 makes a step of two exponentials, each of a weighted mean.
HALF_STEPS = WEIGHTS * (0.5 + np.array([[-2.0], [2.0]]) * (NODES - 0.5))
ROUNDING = 1e-9  # relative to the largest rate
TRACE = 1e-14  # of its population: the size of a small infection
# In the logarithm of R0:
FIRST_STEP, LONGEST_STEP = 1e-3, 2.0
LOCATED = 1e-8  # the last step; the error that it leaves is far smaller
LOWEST = -30.0
MOST_SECANTS = 100


@dataclass(frozen=True)
class Impulse:
    """What one statement does to the infected, at every place where it fires."""

    rows: Ints
    segments: Ints
    kept: Floats  # (places, infected, infected)
    new: Floats  # new infections: what it moves in from uninfected compartments, for each case


@dataclass(frozen=True)
class Invasion:
    """The linearised infected compartments. F and V are integrals over half steps."""

    F: Floats  # (runs, 2 * steps, infected, infected)
    V: Floats
    impulses: tuple[Impulse, ...]
    segments: int
    active: Flags  # (runs, infected): all but dead ends, which neither transmit nor lead anywhere
    finite: Flags
    negative: Flags

    def monodromy(self, rows: Ints, scales: Floats) -> Scaled:
        """The monodromy matrix, with each run's new infections multiplied by its entry of `scales`."""
        steps = exponentials(self.F[rows] * scales[:, None, None, None] - self.V[rows])
        return self.over_the_cycle(rows, steps, scales)

    def over_the_cycle(self, rows: Ints, steps: Scaled, scales: Floats) -> Scaled:
        """The product of the steps and the impulses between them. The steps are changed."""
        each = steps.logs.shape[1] // self.segments
        for impulse in self.impulses:
            chosen = np.isin(impulse.rows, rows)
            where = np.searchsorted(rows, impulse.rows[chosen]), (impulse.segments[chosen] + 1) * each - 1
            matrices = impulse.kept[chosen] + scales[where[0], None, None] * impulse.new[chosen]
            steps.matrices[where] = matrices @ steps.matrices[where]
        # Dead ends are emptied at every step, or what they keep would swamp a fading infection.
        return product(Scaled(steps.matrices * self.active[rows, None, :, None], steps.logs))


def invasion_of(
    infection: InfectionModel, system: Subsystem, values: Floats, mesh: Mesh, stages: Floats
) -> Invasion:
    size = len(infection.infected)
    F, V = (
        matrix.reshape(*mesh.times.shape, size, size)
        for matrix in matrices_at(infection, *flattened(values, stages, mesh.times))
    )
    everywhere, others = (1, 2, 3, 4), 1 - np.eye(size)
    is_finite = np.asarray(np.isfinite(F + V).all(axis=everywhere))
    negative = F.min(axis=everywhere) < -ROUNDING * np.abs(F).max(axis=everywhere)
    negative |= (V * others).max(axis=everywhere) > ROUNDING * np.abs(V).max(axis=everywhere)
    active = ((F != 0) | (V != 0)).any(axis=(1, 2, 3))
    impulses = []
    for firing in firings(system, values, mesh, stages[:, mesh.segment_ends, -1].copy()):
        directions, slopes = firing.pulse.directions, firing.slopes(values, infection.infected)
        infects = (np.delete(directions, infection.infected, axis=1) < 0).any(axis=1, keepdims=True)
        changes = directions[:, infection.infected]
        moved, new = (changes * ~infects).T @ slopes, (changes * infects).T @ slopes
        impulses.append(Impulse(firing.rows, firing.segments, np.eye(size) + moved, new))
        np.logical_and.at(is_finite, firing.rows, np.isfinite(moved + new).all(axis=(1, 2)))
        lowest = np.minimum(impulses[-1].kept, new)
        np.logical_or.at(negative, firing.rows, (lowest < -ROUNDING).any(axis=(1, 2)))
        np.logical_or.at(active, firing.rows, ((moved != 0) | (new != 0)).any(axis=1))
    F, V = (
        np.einsum("hs,rk,rksab->rkhab", HALF_STEPS, mesh.widths, matrix).reshape(len(values), -1, size, size)
        for matrix in (F, V)
    )
    return Invasion(F, V, tuple(impulses), mesh.partition.edges.shape[1] - 1, active, is_finite, negative)


def threshold_of(invasion: Invasion, rows: Ints, guess: Floats) -> Floats:
    """R0_periodic by the secant method, safeguarded by bisection; NaN where it does not converge.

    The variable is log R0, in which the log of the monodromy matrix's spectral radius falls and is convex.
    """
    now = np.log(guess)
    low, high = np.full(len(rows), -np.inf), np.full(len(rows), np.inf)
    before, height_before, result = np.full((3, len(rows)), np.nan)
    k = np.arange(len(rows))
    for turn in range(MOST_SECANTS):
        x = now[k]
        height = invasion.monodromy(rows[k], np.exp(-x)).log_radius()
        low[k], high[k] = np.where(height >= 0, x, low[k]), np.where(height <= 0, x, high[k])
        step = height * (x - before[k]) / (height_before[k] - height)
        fallback = np.sign(height) * (LONGEST_STEP if turn else FIRST_STEP)
        step = np.clip(np.where(step * height > 0, step, fallback), -LONGEST_STEP, LONGEST_STEP)
        inside = (x + step >= low[k]) & (x + step <= high[k])
        before[k], height_before[k], now[k] = x, height, np.where(inside, x + step, (low[k] + high[k]) / 2)
        located, nil = np.abs(now[k] - x) <= LOCATED, now[k] < LOWEST
        result[k] = np.select([located, nil], [np.exp(now[k]), 0.0], np.nan)
        if not (k := k[~located & ~nil & ~np.isnan(height)]).size:
            break
    return np.asarray(result)


def small_infection_growth(
    system: Subsystem, invasion: Invasion, values: Floats, mesh: Mesh, stages: Floats, rows: Ints
) -> Floats:
    """The log of the leading multiplier again, from the model's own rates and by another method.

    It uses neither F and V nor exponentials of matrices, so it checks both.
    """
    infected, fluxes, mesh, states = system.infected, system.fluxes, mesh.of(rows), stages[rows]
    states[..., infected] = TRACE * system.sizes(states[:, 0, 0])[:, None, None, infected]
    jacobians = fluxes.jacobian(*flattened(values[rows], states, mesh.times), infected)
    jacobians = jacobians.reshape(*mesh.times.shape, len(infected), len(infected))
    # Each step's own rate of growth is taken out, since a rational method cannot follow a large exponent.
    means = finite(np.einsum("s,rksab->rkab", WEIGHTS, jacobians))
    dead_ends = np.eye(len(infected)) * ~invasion.active[rows, None, None]
    drained = means - dead_ends * np.abs(means).max(axis=(2, 3), keepdims=True)
    shifts = np.linalg.eigvals(drained).real.max(axis=2)
    jacobians -= shifts[..., None, None, None] * (np.eye(len(infected)) - dead_ends[:, None])
    steps = Scaled(stage_responses(mesh.widths, jacobians)[:, :, -1], shifts * mesh.widths)
    return invasion.over_the_cycle(rows, steps, np.ones(len(rows))).log_radius()
