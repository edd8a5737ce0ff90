"""The steady state that compartments reach from a given start, by pseudo-transient continuation."""

from dataclasses import dataclass, replace

import numpy as np

from compartmodel.analysis.batched import solved_each
from compartmodel.analysis.structure.records import Fluxes
from compartmodel.core.arrays import Flags, Floats, Ints

STEADY = 1e-13  # a net rate this small, relative to the rates that make it up, is rounding
CONVERGED = 1e-9  # a Newton step this small, relative to the state, is the last
NEUTRAL = 1e-12  # a singular value this small, relative to the largest, marks a conserved total
SAME_SLOPE = 1e-12  # relative
MOST_STEPS = 600
LARGEST_FALL = 0.9  # the share of a compartment that one step of a nonlinear search may take
NONLINEARITY = 0.25  # how far the slope after a step may miss its linear forecast, relative to the slope
SHORTENING, LENGTHENING = 4.0, 2.0
ENDLESS_GROWTH = 1e24  # times the initial size
SHORTEST_STEP = 1e-11  # relative; it is taken whatever it meets, such as a switch


@dataclass(frozen=True)
class FrozenSystem:
    """The `active` compartments of some runs, with each run's rates frozen at one time."""

    fluxes: Fluxes
    values: Floats
    time: Floats
    active: Ints
    sizes: Floats  # (runs, compartments): of each one's population, so that units do not matter
    in_shares: bool = False  # their total is held, so a steadily growing population is steady

    def __getitem__(self, rows: Ints) -> "FrozenSystem":
        return replace(self, values=self.values[rows], time=self.time[rows], sizes=self.sizes[rows])

    def rates(self, state: Floats) -> Floats:
        return self.fluxes.rates.evaluate(self.values, state, self.time)

    def is_steady(self, state: Floats, places: Ints | None = None) -> Flags:
        rates, places = self.rates(state), self.active if places is None else places
        balanced = np.abs(self.fluxes.net(rates, places)) <= STEADY * self.fluxes.gross(rates, places)
        return np.asarray(balanced.all(axis=1))

    def linearised(self, state: Floats) -> tuple[Floats, Floats]:
        """The slopes and their Jacobian, with amounts as shares of the `sizes`."""
        amounts = state[:, self.active]
        slope = self.fluxes.slopes(self.values, state, self.time, self.active)
        jacobian = self.fluxes.jacobian(self.values, state, self.time, self.active)
        if self.in_shares:
            total = amounts.sum(axis=1, keepdims=True)
            growth = slope.sum(axis=1, keepdims=True) / total
            by_state = (jacobian.sum(axis=1) - growth) / total
            slope = slope - growth * amounts
            jacobian -= growth[..., None] * np.eye(len(self.active)) + amounts[..., None] * by_state[:, None]
            # Against the rates that they are differences of, what is left may be rounding alone.
            jacobian[np.abs(jacobian) <= NEUTRAL * np.abs(growth[..., None])] = 0.0
            slope[np.abs(slope) <= NEUTRAL * np.abs(growth * amounts)] = 0.0
        # LAPACK refuses a whole batch for one NaN; a NaN slope spoils only its own run.
        broken = ~np.isfinite(jacobian).all(axis=(1, 2))
        slope[broken], jacobian[broken] = np.nan, 0.0
        sizes = self.sizes[:, self.active]
        return slope / sizes, jacobian * sizes[:, None] / sizes[..., None]


def steady_state(dynamics: FrozenSystem, start: Floats) -> Floats:
    """An equilibrium of amounts that are not negative, or else NaN. It may be one that does not attract."""
    active, sizes = dynamics.active, dynamics.sizes[:, dynamics.active]
    slope, jacobian = dynamics.linearised(start)
    state = start.copy()
    state[:, active] += _step(slope, jacobian, np.zeros(len(start))) * sizes
    # One Newton step solves linear equations, which is what an unchanged Jacobian shows them to be.
    slope, after = dynamics.linearised(state)
    linear = np.isclose(after, jacobian, rtol=SAME_SLOPE, atol=0).all(axis=(1, 2))
    scale = (np.maximum(np.abs(start), np.abs(state)) / dynamics.sizes).max(axis=1)
    solved = np.abs(slope).max(axis=1) <= CONVERGED * np.abs(jacobian).max(axis=(1, 2)) * scale
    if (rows := np.flatnonzero(~(linear & solved))).size:
        state[rows] = _pseudo_transient(dynamics[rows], start[rows])
    rounding = np.abs(state) <= NEUTRAL * dynamics.sizes
    state[rounding & ((np.abs(state) <= CONVERGED * np.abs(start)) | (start == 0))] = 0.0
    state[((state < 0) & (start >= 0)).any(axis=1)] = np.nan
    return state


def is_stable(dynamics: FrozenSystem, start: Floats, state: Floats) -> Flags:
    """Whether small departures from an equilibrium neither grow nor cycle for ever.

    A species that is absent from the start cannot invade, so its growth does not count.
    """
    present = ((start != 0) | (state != 0))[:, dynamics.active]
    jacobian = dynamics.linearised(state)[1] * present[:, None] * present[..., None]
    rounding = CONVERGED * np.abs(jacobian).max(axis=(1, 2), initial=0)[:, None]
    spectrum = np.linalg.eigvals(jacobian)
    rotating = np.abs(spectrum.imag) > np.sqrt(CONVERGED) * rounding / CONVERGED
    cycling = rotating & (spectrum.real > -rounding)
    return np.asarray(~((spectrum.real > rounding) | cycling).any(axis=1))


def _pseudo_transient(dynamics: FrozenSystem, start: Floats) -> Floats:
    """Implicit Euler steps that lengthen into Newton's, so that a logistic population goes to K, not 0.

    This is pseudo-transient continuation (Kelley and Keyes 1998). A step is shortened until the equations are
    nearly linear along it, which keeps to the run's own basin of attraction and stops at switches.
    """
    active, state, rows = dynamics.active, start.copy(), np.arange(len(start))
    slope, jacobian = dynamics.linearised(state)
    damping, sizes = np.ones(len(start)), dynamics.sizes[:, active]
    for _ in range(MOST_STEPS):
        now = state[np.ix_(rows, active)] / sizes[rows]
        size = np.abs(now).max(axis=1)
        turnover = np.where(size > 0, np.abs(slope).max(axis=1) / size, 0.0)
        step = _step(slope, jacobian, damping * (2 * _growth(jacobian, now, slope) + turnover))
        fall = np.where(now > 0, -step / now, 0.0).max(axis=1, keepdims=True)
        step *= np.where(fall > 1, LARGEST_FALL / fall, 1.0)
        trial = state[rows]
        trial[:, active] += step * sizes[rows]
        next_slope, next_jacobian = dynamics[rows].linearised(trial)
        scale = np.abs(now) + np.abs(step) + STEADY
        miss = np.abs(next_slope - slope - (jacobian @ step[..., None])[..., 0]) / scale
        length = np.abs(step / scale).max(axis=1)
        ended = (np.abs(step) <= np.maximum(CONVERGED * np.abs(now), STEADY)).all(axis=1) & (damping == 1)
        taken = ended | (length <= SHORTEST_STEP)
        taken |= miss.max(axis=1) <= NONLINEARITY * np.abs(slope / scale).max(axis=1)
        state[rows[taken]] = trial[taken]
        slope[taken], jacobian[taken] = next_slope[taken], next_jacobian[taken]
        damping = np.where(taken, np.maximum(damping / LENGTHENING, 1.0), damping * SHORTENING)
        lost = ~np.isfinite(length) | (size > ENDLESS_GROWTH)
        state[rows[lost]] = np.nan
        going = ~ended & ~lost
        rows, slope, jacobian, damping = rows[going], slope[going], jacobian[going], damping[going]
        if not rows.size:
            break
    state[rows] = np.nan
    return state


def _growth(jacobian: Floats, amounts: Floats, slope: Floats) -> Floats:
    """The fastest rate at which departures grow, among the compartments that are or will be filled."""
    present = (amounts != 0) | (slope != 0)
    spectrum = np.linalg.eigvals(jacobian * present[:, None] * present[..., None])
    # An unstable focus is not damped: steps that are long for its turns close in on its centre.
    return np.asarray(np.where(spectrum.imag == 0, spectrum.real, 0.0).max(axis=1).clip(0))


def _step(slope: Floats, jacobian: Floats, damping: Floats) -> Floats:
    """Solve (damping - J) step = slope, leaving every conserved total as it is."""
    left, singular, _ = np.linalg.svd(jacobian)
    largest = np.where(singular[:, :1] > 0, singular[:, :1], 1.0)
    conserved = left * (singular <= NEUTRAL * largest)[:, None, :]
    damping = np.nan_to_num(damping)
    stiffening = np.where(singular[:, 0] > 0, largest[:, 0], damping == 0)
    matrix = stiffening[:, None, None] * conserved @ conserved.transpose(0, 2, 1) - jacobian
    return solved_each(matrix + damping[:, None, None] * np.eye(slope.shape[1]), slope[..., None])[..., 0]
