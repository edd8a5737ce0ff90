"""Sums of compartments that never change, or that settle at a value of their own."""

from dataclasses import dataclass

import numpy as np

from compartmodel.analysis.plan import Array, Mask, Motion, initial_states, motion_of, plan_of
from compartmodel.analysis.time_scales import moments
from compartmodel.loading.blueprint import Blueprint

MOST_STATES_SEARCHED = 150  # in a larger model, only whole populations are tried
SPARE_SAMPLES = 40
CANCELS = 1e-12
ON_THE_LINE = 1e-10  # the rounding of a fitted line, relative to the largest slope
WHOLE_WEIGHT = 1e-8


@dataclass(frozen=True)
class Total:
    weights: Array  # one for each compartment
    value: float
    conserved: bool  # or else it only tends to the value
    eliminated: int  # the compartment that the total gives from the others


def totals_of(blueprint: Blueprint, row: Array) -> list[Total]:
    """Those with whole weights that hold at all times, also across events."""
    motion, initial = motion_of(blueprint), initial_states(blueprint, row)[0]
    states, slopes = _samples(blueprint, row, at_start=False)
    if len(slopes) <= min(len(initial), MOST_STATES_SEARCHED):
        return []
    changes = np.vstack([slopes, motion.jumps])
    candidates = [(motion.population == label).astype(float) for label in np.unique(motion.population)]
    if len(initial) <= MOST_STATES_SEARCHED:
        candidates += [
            w.round() for w in _echelon(null_space(changes)) if abs(w - w.round()).max() < WHOLE_WEIGHT
        ]
    totals: list[Total] = []
    for weights in candidates:
        if np.count_nonzero(weights) < 2 or (weights < 0).any() or any(weights[t.eliminated] for t in totals):
            continue
        if _cancels(changes, weights):
            totals.append(Total(weights, float(weights @ initial), True, _eliminated(blueprint, weights)))
        elif not motion.varies and (limit := _limit(states @ weights, slopes, weights)) is not None:
            totals.append(Total(weights, limit, False, _eliminated(blueprint, weights)))
    return totals


def invariants(blueprint: Blueprint, row: Array) -> tuple[Mask, Array]:
    """The compartments that an equilibrium holds still, and the sums of them that the rates of t = 0 keep.

    A counter is left out unless it is part of a closed population: it runs on at an endemic state.
    """
    motion = motion_of(blueprint)
    _, slopes = _samples(blueprint, row, at_start=True)
    populations = motion.population == np.unique(motion.population)[:, None]
    closed = populations[[_cancels(slopes, members) for members in populations]]
    live = ~motion.counters | closed.any(axis=0)
    if live.sum() > MOST_STATES_SEARCHED or len(slopes) <= live.sum():
        return live, closed[:, live] / np.sqrt(closed.sum(axis=1, keepdims=True))
    return live, null_space(slopes[:, live])


def null_space(matrix: Array) -> Array:
    """Orthonormal rows that the matrix sends to 0."""
    if not matrix.size:
        return np.eye(matrix.shape[1])
    largest = np.abs(matrix).max(axis=1, keepdims=True)
    scaled = matrix / np.where(largest > 0, largest, 1.0)
    _, singular, right = np.linalg.svd(scaled, full_matrices=len(scaled) < scaled.shape[1])
    return np.asarray(right[np.count_nonzero(singular > CANCELS * singular[0]) :])


def typical_sizes(motion: Motion, states: Array) -> Array:
    """For each compartment, the largest that its population is in these states."""
    sizes = np.array([np.bincount(motion.population, np.nan_to_num(np.abs(state))) for state in states]).max(
        axis=0
    )
    return np.where(sizes > 0, sizes, sizes.max() or 1.0)[motion.population]


def _samples(blueprint: Blueprint, row: Array, *, at_start: bool) -> tuple[Array, Array]:
    """Random states and the derivatives there: an identity that holds at them all holds everywhere."""
    motion, draw = motion_of(blueprint), np.random.default_rng(0)
    sizes = typical_sizes(motion, initial_states(blueprint, row))
    marks = np.union1d(moments(blueprint, row)[0], [0.0])
    marks = np.concatenate([marks, (marks[1:] + marks[:-1]) / 2, marks[-1] + np.geomspace(0.1, 1000, 9)])
    count = min(len(sizes), MOST_STATES_SEARCHED) + SPARE_SAMPLES + len(marks)
    states = sizes * 10 ** draw.uniform(-3, 0, (count, len(sizes)))
    # A compartment that starts tiny, like a virus, must not hide the terms that it is in.
    states[::2] *= sizes.max() / sizes
    with np.errstate(all="ignore"):
        slopes = motion.slopes(row, states, 0.0 if at_start else np.resize(marks, count))
    usable = np.isfinite(slopes).all(axis=1)
    return states[usable], slopes[usable]


def _cancels(changes: Array, weights: Array) -> bool:
    gross = np.abs(changes) @ np.abs(weights * 1.0)
    return bool(
        (np.abs(changes @ weights) <= CANCELS * (gross + np.median(gross) if gross.size else 0)).all()
    )


def _limit(totals: Array, slopes: Array, weights: Array) -> float | None:
    """a/b, if the total obeys T' = a - b T with a and b positive."""
    scale, change = totals.max(), slopes @ weights
    rate, inflow = np.polyfit(totals / scale, change, 1)
    rounding = ON_THE_LINE * np.abs(slopes).max()
    exact = np.abs(inflow + rate * totals / scale - change).max() <= rounding
    return float(-inflow / rate * scale) if exact and min(-rate, inflow) > rounding else None


def _echelon(rows: Array) -> Array:
    """Reduced row echelon form, which brings out sums of few compartments."""
    rows, done = rows.copy(), 0
    for column in range(rows.shape[1]):
        if done < len(rows) and abs(rows[done:, column]).max() > WHOLE_WEIGHT:
            pivot = done + int(abs(rows[done:, column]).argmax())
            rows[[done, pivot]] = rows[[pivot, done]]
            unit = rows[done] / rows[done, column]
            rows -= np.outer(rows[:, column], unit)
            rows[done], done = unit, done + 1
    return rows


def _eliminated(blueprint: Blueprint, weights: Array) -> int:
    """As papers do: a compartment that feeds no other, like R in SIR; or else the susceptibles."""
    (sources, targets), plan = motion_of(blueprint).moves.T, plan_of(blueprint)
    members = np.flatnonzero(weights)
    feeding = sources[targets >= 0]
    idle = members[~np.isin(members, feeding) & np.isin(members, targets)]
    if plan is None:
        return int((idle if idle.size else members)[-1])
    idle = idle[~np.isin(idle, plan.infected) & ~plan.susceptible[idle]]
    susceptible = members[plan.susceptible[members]]
    return int(idle[-1] if idle.size else susceptible[0] if susceptible.size else members[-1])
