"""Equilibria as numbers, with the rates of t = 0, by Newton's method from many starts."""

import contextlib
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lstsq

from compartmodel.analysis.batched import finite
from compartmodel.analysis.equilibria.conservation import invariants, null_space, typical_sizes
from compartmodel.analysis.r0.invasion import generation_at_start
from compartmodel.analysis.r0.next_generation import matrices_at
from compartmodel.analysis.r0.steady_state import LARGEST_FALL
from compartmodel.analysis.structure.cached import infection_of, initial_states, network_of
from compartmodel.analysis.structure.records import FlowNetwork, InfectionModel
from compartmodel.core.arrays import Flags, Floats, Ints
from compartmodel.loading.blueprint import Blueprint

STARTS = 128
WORK = 6e6  # starts times the cube of the size: larger models get fewer starts
MOST_STEPS = 80
MOST_STEPS_IF_LARGE = 6
MOST_EQUILIBRIA = 12
MOST_STATES_BY_SVD = 16
RANK_GAP = 1e-12
# Relative to the size of the population:
CONVERGED = 1e-13
EMPTY = 1e-11
SAME = 1e-6
NUDGE = 1e-2
SOME_OF_EACH = 1e-3
BALANCED = 1e-8  # the net rate, relative to the rates that make it up
ZERO_EIGENVALUE = 1e-9  # relative to the largest
REAL_EIGENVALUE = 1e-6  # the imaginary part, relative to the modulus: a double root splits by this much


@dataclass(frozen=True)
class FixedPoint:
    state: Floats  # NaN for counters, which run on
    eigenvalues: NDArray[np.complex128]  # with the conserved totals held; the leading one first
    stability: str
    kind: str  # "disease-free", "endemic", or "" in a model without infection

    @property
    def attracts(self) -> bool:
        return self.stability.startswith("stable")


@dataclass(frozen=True)
class _Search:
    network: FlowNetwork
    row: Floats
    initial: Floats
    live: Flags
    kept: Floats  # the invariants of the live compartments
    sizes: Floats
    amounts: Flags  # the compartments that cannot be negative


def find_equilibria(
    blueprint: Blueprint, row: Floats, guesses: Floats | None = None, starts: int = STARTS
) -> list[FixedPoint]:
    """The equilibria with the conserved totals of the initial state. A line of equilibria is listed once."""
    network, infection = network_of(blueprint), infection_of(blueprint)
    initial = initial_states(blueprint, row)
    guesses = initial[:0] if guesses is None else guesses[np.isfinite(guesses).all(axis=1)]
    known = initial[:0] if infection is None else generation_at_start(infection, row, initial)[0].state
    live, kept = invariants(blueprint, row)
    if not live.any() or not np.isfinite(initial).all():
        return []
    amounts = np.isin(blueprint.outline.compartments, blueprint.outline.amounts) | (infection is not None)
    sizes = typical_sizes(network, np.vstack([initial, known, guesses]))
    search = _Search(network, row, initial[0], live, kept, sizes, amounts & (initial[0] >= 0))
    starts = min(starts, int(WORK / live.sum() ** 3))
    with np.errstate(all="ignore"):
        tried = np.vstack([guesses, _random_states(search, starts)])
        found = _newton(search, tried, MOST_STEPS if starts else MOST_STEPS_IF_LARGE)
        known = known[_balanced(search, known) & _in_class(search, known)]
        states = np.vstack([known, found])
        infected = np.array([], dtype=int) if infection is None else _carriers(infection, row, sizes)
        points: list[FixedPoint] = []
        lines = set()
        for state in _distinct(states[:, live] / sizes[live], states):
            present = tuple(state[infected] > 0)
            kind = "" if infection is None else "endemic" if any(present) else "disease-free"
            if present not in lines and len(points) < MOST_EQUILIBRIA:
                points.append(_classified(search, state, kind, thorough=starts > 0))
                lines |= {present} if _one_of_many(points[-1]) else set()
    first = 1 if len(known) and points and points[0].kind == "disease-free" else 0
    rest = sorted(points[first:], key=lambda p: (p.kind, p.state[infected].sum(), *p.state[live]))
    return points[:first] + rest


def _carriers(infection: InfectionModel, row: Floats, sizes: Floats) -> Ints:
    """The infected compartments that transmit or lead on. A mere count makes no state endemic."""
    F, V = matrices_at(infection, row, sizes[None] * SOME_OF_EACH)
    return np.asarray(infection.infected[(F[0] != 0).any(axis=0) | (V[0] != 0).any(axis=0)])


def _one_of_many(point: FixedPoint) -> bool:
    """A corner or an infinite slope can hide a line of disease-free states."""
    return "line" in point.stability or ("undecided" in point.stability and point.kind == "disease-free")


def _distinct(scaled: Floats, states: Floats) -> list[Floats]:
    chosen: list[int] = []
    for k in range(len(states)):
        if not chosen or np.abs(scaled[chosen] - scaled[k]).max(axis=1).min() > SAME:
            chosen.append(k)
    return list(states[chosen])


def _random_states(search: _Search, count: int) -> Floats:
    """Over many orders of magnitude, and with some compartments empty, where single strains live."""
    draw, shape = np.random.default_rng(0), (count, len(search.sizes))
    decades = draw.uniform(0.5, 4.0, (count, 1))
    states = search.sizes * 10 ** (draw.uniform(-decades, 0.0, shape) + draw.choice([0, 0, 1, 3], (count, 1)))
    states *= draw.random(shape) > draw.choice([0.0, 0.0, 0.3], (count, 1))
    return np.asarray(np.where(search.amounts | (draw.random(shape) > 0.3), states, -states))


def _newton(search: _Search, starts: Floats, steps: int) -> Floats:
    """The equilibria that these starts lead to."""
    live, sizes = search.live, search.sizes[search.live]
    states, rows = starts.copy(), np.arange(len(starts))
    totals = search.kept @ search.initial[live]
    for _ in range(steps):
        if not rows.size:
            break
        now = states[rows]
        jacobian = search.network.jacobian(search.row, now)[:, live][:, :, live]
        laws = np.broadcast_to(search.kept, (len(rows), *search.kept.shape))
        matrix = np.concatenate([jacobian, laws], axis=1) * sizes
        slopes = search.network.slopes(search.row, now)[:, live]
        residual = np.hstack([slopes, now[:, live] @ search.kept.T - totals])
        row_scale = np.abs(matrix).max(axis=2)
        row_scale[~(row_scale > 0)] = 1.0
        step = -_shortest_solutions(finite(matrix / row_scale[..., None]), residual / row_scale)
        floor = np.where(search.amounts[live], (1 - LARGEST_FALL) * now[:, live], -np.inf)
        states[np.ix_(rows, live)] = np.maximum(now[:, live] + step * sizes, floor)
        rows = rows[np.abs(states[rows] - now)[:, live].max(axis=1, initial=0) > CONVERGED * sizes.min()]
    states[np.abs(states) < EMPTY * search.sizes] = 0.0
    bounded = (np.abs(states) < search.sizes / EMPTY).all(axis=1)
    return states[_balanced(search, states) & _in_class(search, states) & bounded]


def _shortest_solutions(matrices: Floats, right: Floats) -> Floats:
    """Minimum-norm least squares, which takes the nearest point of a line of equilibria."""
    if matrices.shape[2] <= MOST_STATES_BY_SVD:
        with contextlib.suppress(np.linalg.LinAlgError):
            return np.asarray((np.linalg.pinv(matrices, rcond=RANK_GAP) @ right[..., None])[..., 0])
    # Pivoted QR is the quicker for large matrices, and cannot fail to converge.
    solve = partial(lstsq, cond=RANK_GAP, lapack_driver="gelsy", check_finite=False)
    return np.array([solve(matrix, side)[0] for matrix, side in zip(matrices, right, strict=True)])


def _in_class(search: _Search, states: Floats) -> Flags:
    """Whether these states have the conserved totals of the initial one: its compatibility class."""
    gaps = (states - search.initial)[:, search.live] @ search.kept.T
    scale = np.abs(search.kept) @ search.sizes[search.live]
    return np.asarray((np.abs(gaps) <= BALANCED * scale).all(axis=1))


def _balanced(search: _Search, states: Floats) -> Flags:
    if not len(states):
        return np.zeros(0, dtype=bool)
    fluxes, places = search.network.fluxes, np.flatnonzero(search.live)
    rates = fluxes.rates.evaluate(search.row, states)
    gross = fluxes.gross(rates, places)
    # One rate can be a difference in itself, like r*x*(1 - x/K).
    slopes = finite(search.network.jacobian(search.row, states))[:, places]
    gross += (np.abs(slopes) @ np.abs(states)[..., None])[..., 0]
    balanced = np.abs(fluxes.net(rates, places)) <= BALANCED * gross
    return np.asarray((balanced & np.isfinite(gross)).all(axis=1))


def _classified(search: _Search, state: Floats, kind: str, *, thorough: bool) -> FixedPoint:
    shown = np.where(search.live, state, np.nan)
    jacobian = search.network.jacobian(search.row, state[None])[0][np.ix_(search.live, search.live)]
    if not np.isfinite(jacobian).all():
        return FixedPoint(shown, np.zeros(0, complex), "undecided: a rate has no finite slope here", kind)
    # Each conserved total adds an eigenvalue of 0. Projecting them out first would blur the exact zeros that
    # let LAPACK split off the infected, and split a double 0 at R0 = 1 into a false saddle.
    values = np.linalg.eigvals(jacobian).astype(complex)
    values = values[np.argsort(np.abs(values))[len(search.kept) :]]
    largest = np.abs(values).max(initial=np.abs(jacobian.diagonal()).max())
    zero = max(ZERO_EIGENVALUE * largest, CONVERGED * np.abs(jacobian).max())
    values.real[np.abs(values.real) <= zero] = 0.0
    values.imag[np.abs(values.imag) <= np.maximum(REAL_EIGENVALUE * np.abs(values), zero)] = 0.0
    values = values[np.lexsort((-values.imag, -values.real))]
    line = (values == 0).any() and (not thorough or _on_a_line(search, state, jacobian))
    return FixedPoint(shown, values, stability(values, bool(line)), kind)


def _on_a_line(search: _Search, state: Floats, jacobian: Floats) -> bool:
    """Whether a small move along a neutral direction ends at another equilibrium, and not back here."""
    free = null_space(search.kept)
    directions = null_space(free @ jacobian @ free.T) @ free
    starts = np.tile(state, (2 * len(directions), 1))
    sizes = search.sizes[search.live]
    moves = directions / np.abs(directions / sizes).max(axis=1, keepdims=True, initial=0)
    starts[:, search.live] += NUDGE * np.vstack([moves, -moves])
    starts = np.where(search.amounts, np.maximum(starts, 0.0), starts)
    ends = _newton(search, starts, MOST_STEPS)
    return bool((np.abs(ends - state)[:, search.live] / sizes > NUDGE / 10).any())


def stability(eigenvalues: NDArray[np.complex128], line: bool) -> str:
    growing, decaying = (eigenvalues.real > 0).any(), (eigenvalues.real < 0).any()
    spirals, neutral = (eigenvalues.imag != 0).any(), (eigenvalues.real == 0).any()
    if line:
        return f"{'unstable' if growing else 'stable' if decaying else 'neutral'} line of equilibria"
    if growing and decaying:
        return "unstable saddle-focus" if spirals else "unstable saddle"
    if neutral and not growing:
        turning = (eigenvalues.imag[eigenvalues.real == 0] != 0).all()
        return "neutral centre" if turning else "undecided: an eigenvalue is 0"
    return f"{'unstable' if growing else 'stable'} {'focus' if spirals else 'node'}"
