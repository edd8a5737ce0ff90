"""Conservation laws: sums of compartments that never change, or that tend to a limit of their own."""

from dataclasses import dataclass

import numpy as np

from compartmodel.analysis.structure.cached import change_times, infection_of, initial_states, network_of
from compartmodel.analysis.structure.records import FlowNetwork
from compartmodel.core.arrays import Flags, Floats
from compartmodel.loading.blueprint import Blueprint

MOST_STATES_SEARCHED = 150  # in a larger model, only whole populations are tried
SPARE_SAMPLES = 40
CANCELS = 1e-12
ON_THE_LINE = 1e-10  # the rounding of a fitted line, relative to the largest slope
WHOLE_NUMBER = 1e-8


@dataclass(frozen=True)
class ConservationLaw:
    coefficients: Floats  # one for each compartment
    value: float
    conserved: bool  # or else it only tends to the value
    eliminated: int  # the compartment that the total gives from the others


def conservation_laws(blueprint: Blueprint, row: Floats) -> list[ConservationLaw]:
    """The laws with whole coefficients that hold at all times, also across events."""
    network, initial = network_of(blueprint), initial_states(blueprint, row)[0]
    states, slopes = _samples(blueprint, row, at_start=False)
    if len(slopes) <= min(len(initial), MOST_STATES_SEARCHED):
        return []
    changes = np.vstack([slopes, network.impulses])
    candidates = [(network.population == label).astype(float) for label in np.unique(network.population)]
    if len(initial) <= MOST_STATES_SEARCHED:
        basis = _echelon(null_space(changes))
        candidates += [law.round() for law in basis if abs(law - law.round()).max() < WHOLE_NUMBER]
    totals: list[ConservationLaw] = []
    for coefficients in candidates:
        if (
            np.count_nonzero(coefficients) < 2
            or (coefficients < 0).any()
            or any(coefficients[t.eliminated] for t in totals)
        ):
            continue
        if _cancels(changes, coefficients):
            value = float(coefficients @ initial)
            totals.append(ConservationLaw(coefficients, value, True, _eliminated(blueprint, coefficients)))
        elif (
            not network.varies and (limit := _limit(states @ coefficients, slopes, coefficients)) is not None
        ):
            totals.append(ConservationLaw(coefficients, limit, False, _eliminated(blueprint, coefficients)))
    return totals


def invariants(blueprint: Blueprint, row: Floats) -> tuple[Flags, Floats]:
    """The compartments that an equilibrium holds still, and the sums of them that the rates of t = 0 keep.

    A counter is left out unless it is part of a closed population: it runs on at an endemic state.
    """
    network = network_of(blueprint)
    _, slopes = _samples(blueprint, row, at_start=True)
    populations = network.population == np.unique(network.population)[:, None]
    closed = populations[[_cancels(slopes, members) for members in populations]]
    live = ~network.counters | closed.any(axis=0)
    if live.sum() > MOST_STATES_SEARCHED or len(slopes) <= live.sum():
        return live, closed[:, live] / np.sqrt(closed.sum(axis=1, keepdims=True))
    return live, null_space(slopes[:, live])


def null_space(matrix: Floats) -> Floats:
    """Orthonormal rows that the matrix sends to 0."""
    if not matrix.size:
        return np.eye(matrix.shape[1])
    largest = np.abs(matrix).max(axis=1, keepdims=True)
    scaled = matrix / np.where(largest > 0, largest, 1.0)
    _, singular, right = np.linalg.svd(scaled, full_matrices=len(scaled) < scaled.shape[1])
    return np.asarray(right[np.count_nonzero(singular > CANCELS * singular[0]) :])


def typical_sizes(network: FlowNetwork, states: Floats) -> Floats:
    """For each compartment, the largest that its population is in these states."""
    sizes = np.max(
        [np.bincount(network.population, state) for state in np.nan_to_num(np.abs(states))], axis=0
    )
    return np.where(sizes > 0, sizes, sizes.max() or 1.0)[network.population]


def _samples(blueprint: Blueprint, row: Floats, *, at_start: bool) -> tuple[Floats, Floats]:
    """Random states and the derivatives there: an identity that holds at them all holds everywhere."""
    network, draw = network_of(blueprint), np.random.default_rng(0)
    sizes = typical_sizes(network, initial_states(blueprint, row))
    marks = np.union1d(change_times(blueprint, row)[0], [0.0])
    marks = np.concatenate([marks, (marks[1:] + marks[:-1]) / 2, marks[-1] + np.geomspace(0.1, 1000, 9)])
    count = min(len(sizes), MOST_STATES_SEARCHED) + SPARE_SAMPLES + len(marks)
    states = sizes * 10 ** draw.uniform(-3, 0, (count, len(sizes)))
    # A compartment that starts tiny, like a virus, must not hide the terms that it is in.
    states[::2] *= sizes.max() / sizes
    with np.errstate(all="ignore"):
        slopes = network.slopes(row, states, 0.0 if at_start else np.resize(marks, count))
    usable = np.isfinite(slopes).all(axis=1)
    return states[usable], slopes[usable]


def _cancels(changes: Floats, coefficients: Floats) -> bool:
    gross = np.abs(changes) @ np.abs(coefficients * 1.0)
    typical = np.median(gross) if gross.size else 0
    return bool((np.abs(changes @ coefficients) <= CANCELS * (gross + typical)).all())


def _limit(totals: Floats, slopes: Floats, coefficients: Floats) -> float | None:
    """a/b, if the total obeys T' = a - b T with a and b positive."""
    scale, change = totals.max(), slopes @ coefficients
    rate, inflow = np.polyfit(totals / scale, change, 1)
    rounding = ON_THE_LINE * np.abs(slopes).max()
    exact = np.abs(inflow + rate * totals / scale - change).max() <= rounding
    return float(-inflow / rate * scale) if exact and min(-rate, inflow) > rounding else None


def _echelon(rows: Floats) -> Floats:
    """Reduced row echelon form, which brings out sums of few compartments."""
    rows, done = rows.copy(), 0
    for column in range(rows.shape[1]):
        if done < len(rows) and abs(rows[done:, column]).max() > WHOLE_NUMBER:
            pivot = done + int(abs(rows[done:, column]).argmax())
            rows[[done, pivot]] = rows[[pivot, done]]
            unit = rows[done] / rows[done, column]
            rows -= np.outer(rows[:, column], unit)
            rows[done], done = unit, done + 1
    return rows


def _eliminated(blueprint: Blueprint, coefficients: Floats) -> int:
    """The compartment to eliminate, as papers do: one that feeds no other, like R, or else a susceptible."""
    (sources, targets), infection = network_of(blueprint).edges.T, infection_of(blueprint)
    members = np.flatnonzero(coefficients)
    feeding = sources[targets >= 0]
    idle = members[~np.isin(members, feeding) & np.isin(members, targets)]
    if infection is None:
        return int((idle if idle.size else members)[-1])
    idle = idle[~np.isin(idle, infection.infected) & ~infection.susceptible[idle]]
    susceptible = members[infection.susceptible[members]]
    return int(idle[-1] if idle.size else susceptible[0] if susceptible.size else members[-1])
