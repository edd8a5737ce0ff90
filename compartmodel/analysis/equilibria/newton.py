"""Equilibria as numbers, with the rates of t = 0, by Newton's method from many starts."""

import contextlib
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lstsq

from compartmodel.analysis.equilibria.conservation import invariants, null_space, typical_sizes
from compartmodel.analysis.plan import Array, Mask, Motion, Places, Plan, initial_states, motion_of, plan_of
from compartmodel.analysis.r0.invasion import generation_at_start
from compartmodel.analysis.r0.next_generation import matrices_at
from compartmodel.analysis.steady_state import LARGEST_FALL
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
    state: Array  # NaN for counters, which run on
    eigenvalues: NDArray[np.complex128]  # with the conserved totals held; the leading one first
    stability: str
    kind: str  # "disease-free", "endemic", or "" in a model without infection

    @property
    def attracts(self) -> bool:
        return self.stability.startswith("stable")


@dataclass(frozen=True)
class _Search:
    motion: Motion
    row: Array
    initial: Array
    live: Mask
    kept: Array  # the invariants of the live compartments
    sizes: Array
    amounts: Mask  # the compartments that cannot be negative


def find_equilibria(
    blueprint: Blueprint, row: Array, guesses: Array | None = None, starts: int = STARTS
) -> list[FixedPoint]:
    """Those with the totals of the initial state. A line of equilibria is listed once."""
    motion, plan, initial = motion_of(blueprint), plan_of(blueprint), initial_states(blueprint, row)
    guesses = initial[:0] if guesses is None else guesses[np.isfinite(guesses).all(axis=1)]
    known = initial[:0] if plan is None else generation_at_start(plan, row, initial)[0].state
    live, kept = invariants(blueprint, row)
    if not live.any() or not np.isfinite(initial).all():
        return []
    amounts = np.isin(blueprint.outline.compartments, blueprint.outline.amounts) | (plan is not None)
    sizes = typical_sizes(motion, np.vstack([initial, known, guesses]))
    search = _Search(motion, row, initial[0], live, kept, sizes, amounts & (initial[0] >= 0))
    starts = min(starts, int(WORK / live.sum() ** 3))
    with np.errstate(all="ignore"):
        tried = np.vstack([guesses, _random_states(search, starts)])
        found = _newton(search, tried, MOST_STEPS if starts else MOST_STEPS_IF_LARGE)
        known = known[_balanced(search, known) & _in_class(search, known)]
        states = np.vstack([known, found])
        infected = np.array([], dtype=int) if plan is None else _carriers(plan, row, sizes)
        points: list[FixedPoint] = []
        lines = set()
        for state in _distinct(states[:, live] / sizes[live], states):
            present = tuple(state[infected] > 0)
            kind = "" if plan is None else "endemic" if any(present) else "disease-free"
            if present not in lines and len(points) < MOST_EQUILIBRIA:
                points.append(_classified(search, state, kind, thorough=starts > 0))
                lines |= {present} if _one_of_many(points[-1]) else set()
    first = 1 if len(known) and points and points[0].kind == "disease-free" else 0
    return points[:first] + sorted(
        points[first:], key=lambda p: (p.kind, p.state[infected].sum(), *p.state[live])
    )


def _carriers(plan: Plan, row: Array, sizes: Array) -> Places:
    """The infected compartments that transmit or lead on. A mere count makes no state endemic."""
    F, V = matrices_at(plan, row, sizes[None] * SOME_OF_EACH)
    return np.asarray(plan.infected[(F[0] != 0).any(axis=0) | (V[0] != 0).any(axis=0)])


def _one_of_many(point: FixedPoint) -> bool:
    """A corner or an infinite slope can hide a line of disease-free states."""
    return "line" in point.stability or ("undecided" in point.stability and point.kind == "disease-free")


def _distinct(scaled: Array, states: Array) -> list[Array]:
    chosen: list[int] = []
    for k in range(len(states)):
        if not chosen or np.abs(scaled[chosen] - scaled[k]).max(axis=1).min() > SAME:
            chosen.append(k)
    return list(states[chosen])


def _random_states(search: _Search, count: int) -> Array:
    """Over many orders of magnitude, and with some compartments empty, where single strains live."""
    draw, shape = np.random.default_rng(0), (count, len(search.sizes))
    spread = draw.uniform(0.5, 4.0, (count, 1))
    states = search.sizes * 10 ** (draw.uniform(-spread, 0.0, shape) + draw.choice([0, 0, 1, 3], (count, 1)))
    states *= draw.random(shape) > draw.choice([0.0, 0.0, 0.3], (count, 1))
    return np.asarray(np.where(search.amounts | (draw.random(shape) > 0.3), states, -states))


def _newton(search: _Search, starts: Array, steps: int) -> Array:
    """The equilibria that these starts lead to."""
    live, sizes = search.live, search.sizes[search.live]
    states, rows = starts.copy(), np.arange(len(starts))
    totals = search.kept @ search.initial[live]
    for _ in range(steps):
        if not rows.size:
            break
        now = states[rows]
        jacobian = search.motion.jacobian(search.row, now)[:, live][:, :, live]
        matrix = np.concatenate(
            [jacobian, np.broadcast_to(search.kept, (len(rows), *search.kept.shape))], axis=1
        )
        residual = np.hstack(
            [search.motion.slopes(search.row, now)[:, live], now[:, live] @ search.kept.T - totals]
        )
        weight = np.abs(matrix * sizes).max(axis=2)
        weight[~(weight > 0)] = 1.0
        matrix = np.nan_to_num(matrix * sizes / weight[..., None], posinf=0.0, neginf=0.0)
        step = -_shortest_solutions(matrix, residual / weight)
        floor = np.where(search.amounts[live], (1 - LARGEST_FALL) * now[:, live], -np.inf)
        states[np.ix_(rows, live)] = np.maximum(now[:, live] + step * sizes, floor)
        rows = rows[np.abs(states[rows] - now)[:, live].max(axis=1, initial=0) > CONVERGED * sizes.min()]
    states[np.abs(states) < EMPTY * search.sizes] = 0.0
    finite = (np.abs(states) < search.sizes / EMPTY).all(axis=1)
    return states[_balanced(search, states) & _in_class(search, states) & finite]


def _shortest_solutions(matrices: Array, right: Array) -> Array:
    """By least squares, which takes the nearest point of a line of equilibria."""
    if matrices.shape[2] <= MOST_STATES_BY_SVD:
        with contextlib.suppress(np.linalg.LinAlgError):
            return np.asarray((np.linalg.pinv(matrices, rcond=RANK_GAP) @ right[..., None])[..., 0])
    # Pivoted QR is the quicker for large matrices, and cannot fail to converge.
    solve = partial(lstsq, cond=RANK_GAP, lapack_driver="gelsy", check_finite=False)
    return np.array([solve(matrix, side)[0] for matrix, side in zip(matrices, right, strict=True)])


def _in_class(search: _Search, states: Array) -> Mask:
    """Whether these states have the totals of the initial one."""
    gaps = (states - search.initial)[:, search.live] @ search.kept.T
    return np.asarray(
        (np.abs(gaps) <= BALANCED * (np.abs(search.kept) @ search.sizes[search.live])).all(axis=1)
    )


def _balanced(search: _Search, states: Array) -> Mask:
    if not len(states):
        return np.zeros(0, dtype=bool)
    links, places = search.motion.links, np.flatnonzero(search.live)
    rates = links.rates.evaluate(search.row, states)
    gross = links.gross(rates, places)
    # One rate can be a difference in itself, like r*x*(1 - x/K).
    slopes = np.nan_to_num(search.motion.jacobian(search.row, states), posinf=0.0, neginf=0.0)[:, places]
    gross += (np.abs(slopes) @ np.abs(states)[..., None])[..., 0]
    return np.asarray(
        (np.abs(links.net(rates, places)) <= BALANCED * gross).all(axis=1) & np.isfinite(gross).all(axis=1)
    )


def _classified(search: _Search, state: Array, kind: str, *, thorough: bool) -> FixedPoint:
    shown = np.where(search.live, state, np.nan)
    jacobian = search.motion.jacobian(search.row, state[None])[0][np.ix_(search.live, search.live)]
    if not np.isfinite(jacobian).all():
        return FixedPoint(
            shown, np.array([], dtype=complex), "undecided: a rate has no finite slope here", kind
        )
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


def _on_a_line(search: _Search, state: Array, jacobian: Array) -> bool:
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
