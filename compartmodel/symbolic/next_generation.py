"""Formulas for the disease-free state, F, V and R0 of a model with few infected compartments."""

import itertools
import math
import random
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from compartmodel.core.arrays import Floats, Ints
from compartmodel.core.graphs import strong_component
from compartmodel.semantics.arithmetic import exact
from compartmodel.semantics.system import System
from compartmodel.semantics.terms import TIME
from compartmodel.symbolic.algebra import (
    MOST_NODES,
    Conditions,
    Intractable,
    Point,
    agrees,
    bounded,
    is_zero,
    on_branch,
    root,
    solve_near,
    tidy,
    value_at,
)
from compartmodel.symbolic.cells import OUTSIDE
from compartmodel.symbolic.derivatives import jacobian
from compartmodel.symbolic.flat import every_level, expand_assignments, expander, flatten, written_out_size
from compartmodel.symbolic.transmission import BARELY_INFECTED
from compartmodel.symbolic.transmission.structure import Transmission
from compartmodel.symbolic.transmission.transitions import Transition, end_places

MOST_INFECTED = 12
MOST_STATES = 30
SMALLEST_PIVOT = sp.Rational(1, 10**12)  # relative to V's diagonal; any smaller is rounding


@dataclass(frozen=True)
class Derivation:
    """Formulas in the parameters, the inputs at t = 0 and the given expressions for the initial values."""

    disease_free: tuple[sp.Expr, ...]
    F: sp.Matrix
    V: sp.Matrix
    conditions: Conditions
    point: Point
    by_state: "Derivation | None" = None  # the same, with the uninfected compartments left as names
    linear: bool = False  # the equations with nobody infected are, so a positive equilibrium attracts


@dataclass(frozen=True)
class OperatingPoint:
    """The numerical solution for one run, which chooses the branches and roots of the formulas."""

    disease_free: Floats
    time: float = 0.0  # whose rates R0 takes
    time_formula: sp.Expr = sp.S.Zero
    steady_time: float = 0.0  # at whose rates the disease-free state is steady
    steady: bool = True  # false for the steady proportions of a growing population
    births: bool = False  # whether they are new infections


def is_small(system: System) -> bool:
    """Whether the model is worth writing out for formulas."""
    cells = sum(len(compartment.numbers) for compartment in system.compartments)
    return cells <= MOST_STATES and written_out_size(system) <= MOST_NODES


def derive_matrices(
    structure: Transmission, initial: Sequence[sp.Expr], point: Point, solution: OperatingPoint
) -> Derivation:
    """The disease-free state, F and V as formulas. Raises Intractable."""
    if structure.infected.sum() > MOST_INFECTED or not is_small(structure.system):
        raise Intractable
    states = [sp.Symbol(name) for name in structure.cells.names]
    infected = [states[place] for place in np.flatnonzero(structure.infected)]
    nobody = dict.fromkeys(infected, sp.S.Zero)
    steady = {**point, **dict(zip(states, solution.disease_free.tolist(), strict=True))}
    nearby = steady | dict.fromkeys(infected, BARELY_INFECTED)
    conditions = Conditions()
    write = expander(structure.system)

    def rates_at(transitions: Sequence[Transition], time: float, formula: sp.Expr) -> list[sp.Expr]:
        cells = (bounded(write(m.rate, levels)) for m in transitions for levels in every_level(m.indices))
        if time == 0:
            return [on_branch(rate.xreplace({TIME: formula}), nearby, conditions) for rate in cells]
        later = nearby | {TIME: time}
        return [on_branch(rate, later, Conditions()).xreplace({TIME: formula}) for rate in cells]

    def sums(rates: Sequence[sp.Expr], places: Ints) -> sp.Matrix:
        return sp.Matrix([sp.Add(*itertools.compress(rates, places == k)) for k in range(len(states))])

    rates = rates_at(structure.transitions, solution.time, solution.time_formula)
    new = structure.new | (structure.births & solution.births)
    entering = end_places(structure.cells, structure.stated, "target")
    stated = sums(rates_at(structure.stated, solution.time, solution.time_formula), entering)
    gained = sums(rates, np.where(new, structure.targets, OUTSIDE)) + stated
    changed = sums(rates, np.where(new, OUTSIDE, structure.targets)) - sums(rates, structure.sources) - stated

    if solution.steady_time != solution.time:
        late = {**point, TIME: solution.steady_time}
        rates = [_limit(rate, late) for rate in rates_at(structure.transitions, solution.steady_time, TIME)]
    slopes = list((sums(rates, structure.targets) - sums(rates, structure.sources)).xreplace(nobody))
    if any(slope.has(TIME) for slope in slopes):
        raise Intractable
    seed = _seed(structure, initial, point, conditions)
    resting = slopes if solution.steady else _in_shares(slopes, states)
    formulas = _disease_free(structure, resting, seed, steady, conditions)
    filled = dict(zip(states, formulas, strict=True))
    conditions.zero += [slopes[place] for place in np.flatnonzero(structure.infected)]
    try:
        for required in (conditions.positive, conditions.zero):
            required[:] = [condition.xreplace(filled) for condition in required]
    except TypeError:  # a condition divides by the infected
        raise Intractable from None
    conditions.positive += itertools.compress(formulas, solution.disease_free > 0)

    def linearised(rows: sp.Matrix) -> sp.Matrix:
        chosen = [rows[int(place)] for place in np.flatnonzero(structure.infected)]
        return jacobian(chosen, infected).xreplace(nobody)

    def at(state: dict[sp.Symbol, sp.Expr]) -> tuple[sp.Matrix, sp.Matrix]:
        return F.xreplace(state).applyfunc(bounded), V.xreplace(state).applyfunc(bounded)

    F, V = linearised(gained), -linearised(changed)
    empty = {state: formula for state, formula in filled.items() if formula == 0}
    by_state = Derivation(tuple(states), *at(empty), Conditions(), steady)
    linear = not jacobian(slopes, states).has(*states)
    return Derivation(tuple(formulas), *at(filled), conditions, point, by_state, linear)


def decay_pivots(structure: Transmission, found: Derivation) -> list[sp.Expr]:
    """The pivots of minus the Jacobian of the infected, from the equations as written. Raises Intractable."""
    assert found.by_state is not None
    odes, states = flatten(structure.system).odes, found.by_state.disease_free
    infected = list(itertools.compress(states, structure.infected))
    nearby = {**found.by_state.point, **dict.fromkeys(infected, BARELY_INFECTED)}
    rows = [on_branch(odes[x].xreplace({TIME: sp.S.Zero}), nearby, Conditions()) for x in infected]
    decay = -jacobian(rows, infected).xreplace(dict.fromkeys(infected, sp.S.Zero))
    decay, pivots = decay.xreplace(dict(zip(states, found.disease_free, strict=True))), Conditions()
    _solved(_with_exits(decay), sp.Matrix(len(rows), 0, []), pivots)
    return pivots.positive


def _limit(rate: sp.Expr, late: Point) -> sp.Expr:
    """The rate with each function of time alone at its value long after the start, where it has one."""
    curves = (c for c in rate.atoms(sp.Function, sp.Pow) if c.has(TIME) and c.free_symbols <= late.keys())
    return rate.xreplace({c: exact(value) for c in curves if math.isfinite(value := value_at(c, late))})


def _in_shares(slopes: list[sp.Expr], states: list[sp.Symbol]) -> list[sp.Expr]:
    """The slopes less the growth that the compartments share."""
    live = {x: s for x, s in zip(states, slopes, strict=True) if s != 0 and any(y.has(x) for y in slopes)}
    growth = sp.Add(*live.values()) / sp.Add(*live)
    return [slope - growth * x if x in live else slope for x, slope in zip(states, slopes, strict=True)]


def _with_exits(V: sp.Matrix, F: sp.Matrix | None = None) -> sp.Matrix:
    """V with an exit for each compartment that neither transmits nor leads anywhere, so that it inverts."""
    both = V if F is None else V.col_join(F)
    return V + sp.diag(*(int(all(entry == 0 for entry in both[:, k])) for k in range(V.rows)))


def _seed(
    structure: Transmission, initial: Sequence[sp.Expr], point: Point, conditions: Conditions
) -> list[sp.Expr]:
    """Each population's initial size in its susceptible compartments, less what the model fixes."""
    system = structure.system
    _, naive, kept = structure.roles()
    states = [sp.Symbol(name) for name in structure.cells.names]
    written = {
        states.index(cell): value.xreplace({TIME: sp.S.Zero})
        for cell, value in expand_assignments(system, system.disease_free).items()
    }
    seed, known = list(initial), dict(zip(states, initial, strict=True))
    # The same rounds as for the numbers: see `seed_states` in analysis/r0/disease_free.py.
    for _ in range(len(system.disease_free) + 1):
        seed = [value if keep else sp.S.Zero for value, keep in zip(initial, kept, strict=True)]
        for place, value in written.items():
            seed[place] = sp.S.Zero if structure.infected[place] else bounded(value.xreplace(known))
        surplus: dict[sp.Symbol, sp.Expr] = {}
        for label in np.unique(structure.population[~kept]):
            members = np.flatnonzero(structure.population == label)
            rest = sp.Add(*(initial[place] - seed[place] for place in members.tolist()))
            own = members[naive[members]]
            if own.size and value_at(rest, point) >= 0:
                shares = _shares([initial[place] for place in own], point, conditions)
                for place, share in zip(own, shares, strict=True):
                    seed[place] = rest * share
            else:
                surplus |= {states[place]: rest for place in members[structure.infected[members]][:1]}
        known = dict(zip(states, seed, strict=True)) | surplus
    return seed


def _shares(amounts: list[sp.Expr], point: Point, conditions: Conditions) -> list[sp.Expr]:
    total = sp.Add(*amounts)
    if len(amounts) > 1 and value_at(total, point) > 0:
        return [amount / total for amount in amounts]
    conditions.zero += [total] if len(amounts) > 1 else []
    return [sp.S.One] + [sp.S.Zero] * (len(amounts) - 1)


def _disease_free(
    structure: Transmission, slopes: list[sp.Expr], seed: list[sp.Expr], point: Point, conditions: Conditions
) -> list[sp.Expr]:
    states = [sp.Symbol(name) for name in structure.cells.names]
    scale = max(abs(point[state]) for state in states)
    unmoved = np.array([agrees(s, point, point[x], scale) for s, x in zip(seed, states, strict=True)])
    fixed, _, _ = structure.roles()
    pinned = np.isin(structure.population, structure.population[fixed])
    pinned &= ~np.isin(structure.population, structure.population[~unmoved])
    # A counter has no equation to obey: it either runs on for ever or holds what the others lost.
    used = set().union(*(slope.free_symbols for slope in slopes))
    counter = np.array([state not in used for state in states])
    conditions.zero += [slopes[k] for k in np.flatnonzero(counter) if value_at(slopes[k], point) == 0]
    moving = np.array([not is_zero(slope) for slope in slopes]) & ~(counter & unmoved)
    free = np.flatnonzero(moving & ~pinned & ~structure.infected)
    given = {states[k]: seed[k] for k in range(len(states)) if k not in free}

    equations = [slopes[k] for k in free if not counter[k]]
    for label in np.unique(structure.population[free]):
        members = np.flatnonzero(structure.population == label)
        if is_zero(sp.Add(*(slopes[k] for k in members))):
            equations.append(sp.Add(*(states[k] - seed[k] for k in members)))
    solved = solve_near([e.xreplace(given) for e in equations], [states[k] for k in free], point, conditions)
    still_open = {state: value for state, value in zip(states, seed, strict=True) if state not in solved}
    formulas = [solved.get(state, state).xreplace(still_open) for state in states]
    if not all(agrees(formula, point, point[x], scale) for formula, x in zip(formulas, states, strict=True)):
        raise Intractable
    return formulas


def spectral_radius(derivation: Derivation, *, readable: bool) -> sp.Expr:
    """The largest eigenvalue of F V^-1. Raises Intractable, and adds to the derivation's conditions."""
    neat = tidy if readable else lambda expression: expression
    F = derivation.F.applyfunc(neat)
    V = _with_exits(derivation.V.applyfunc(neat), F)
    entered = [row for row in range(F.rows) if any(entry != 0 for entry in F[row, :])]
    time_spent = _solved(V, sp.eye(V.rows)[:, entered], derivation.conditions).applyfunc(neat)
    K = (F[entered, :] * time_spent).applyfunc(bounded)
    edges = [(i, j) for i, j in itertools.product(range(K.rows), repeat=2) if K[i, j] != 0]
    groups = sorted({tuple(sorted(strong_component(i, edges))) for i in range(K.rows)})
    radii = []
    for group in groups:
        block = K[list(group), list(group)]
        if any(entry != 0 for entry in block):
            addend, radicand, degree = _radius(block)
            radicand = neat(radicand)
            radical = root(radicand, degree, derivation.point) if readable else sp.root(radicand, degree)
            radius = neat(addend) + radical
            radii.append(neat(radius) if radical.is_rational_function() else radius)
    radii = list(dict.fromkeys(radii))
    # Evaluating Max would have sympy try to order the formulas.
    return sp.Max(*radii, evaluate=False) if len(radii) > 1 else sp.Add(*radii)


def _solved(V: sp.Matrix, right: sp.Matrix, conditions: Conditions) -> sp.Matrix:
    """V^-1 times `right`. V is an M-matrix exactly when every pivot is positive, so no rows are swapped."""
    rows = V.row_join(right).tolist()
    for k, row in enumerate(rows):
        pivot = row[k]
        conditions.positive.append(pivot if pivot == V[k, k] else pivot - SMALLEST_PIVOT * V[k, k])
        row[:] = [entry / pivot for entry in row]
        for other in rows:
            if other is not row and (multiple := other[k]) != 0:
                other[:] = [bounded(own - multiple * entry) for own, entry in zip(other, row, strict=True)]
                other[k] = sp.S.Zero
    return sp.Matrix(rows)[:, V.cols :]


def _radius(K: sp.Matrix) -> tuple[sp.Expr, sp.Expr, int]:
    """The spectral radius of an irreducible matrix, as a + b^(1/n)."""
    pairs = list(itertools.combinations(range(K.rows), 2))
    rank = _generic_rank(K) if pairs else 1
    entries = [entry for entry in K if entry != 0]
    if rank == 1:
        return K.trace(), sp.S.Zero, 1
    if len(entries) == K.rows:  # one cycle, like host and vector
        return sp.S.Zero, sp.Mul(*entries), K.rows
    if rank > 2:
        raise Intractable
    # Two eigenvalues are not 0; their sum is the trace, and their product the sum of the principal minors.
    crossed = sp.Add(*(K[i, j] * K[j, i] for i, j in pairs))
    straight = sp.Add(*(K[i, i] * K[j, j] for i, j in pairs))
    discriminant = (K[0, 0] - K[1, 1]) ** 2 / 4 if K.rows == 2 else K.trace() ** 2 / 4 - straight
    return K.trace() / 2, discriminant + crossed, 2


def _generic_rank(K: sp.Matrix) -> int:
    """The rank at random values, which is the rank at almost all."""
    draw = random.Random(0)
    point = {symbol: draw.uniform(0.3, 0.7) for symbol in sorted(K.free_symbols, key=str)}
    numbers = np.array([value_at(entry, point) for entry in K]).reshape(K.shape)
    if not np.isfinite(numbers).all():
        raise Intractable
    for axis in (0, 1):
        numbers /= np.maximum(np.abs(numbers).max(axis=axis, keepdims=True), np.finfo(float).tiny)
    return int(np.linalg.matrix_rank(numbers, rtol=1e-10))
