"""How closely to sample a run, so that nothing is missed however late it comes."""

from dataclasses import replace

import numpy as np

from compartmodel.analysis.periodic.forcing import forcing_of
from compartmodel.analysis.periodic.period import periods_of
from compartmodel.analysis.periodic.timeline import timeline_of
from compartmodel.analysis.plan import (
    Array,
    Places,
    batches,
    fastest_rates,
    initial_states,
    motion_of,
    plan_of,
)
from compartmodel.analysis.r0.next_generation import matrices_at
from compartmodel.loading.blueprint import Blueprint
from compartmodel.runs.trajectories import Solver

WATCH_FACTOR = 8  # how much more closely than a batch a single run is sampled at its start
FEWEST_POINTS = 32
MOST_POINTS = 512
FEWEST_POINTS_IF_VARYING = 512
MOST_POINTS_IF_VARYING = 2**14
POINTS_PER_PERIOD = 32
BESIDE_AN_EVENT = 1e-10  # of its time

FINE_TOLERANCE = 1e-10
LONG_RUN_TOLERANCE = 1e-8  # for seasons and large models, where the finer one takes too long
LARGE_MODEL = 200
LONG_SPAN, LONGEST_EXPLICIT_SPAN = 2**12, 2**19  # in the time that the fastest compartment takes to turn over


def fine_solver(blueprint: Blueprint) -> Solver:
    """For a single run whose results are quoted to seven digits."""
    costly = motion_of(blueprint).recurs or len(blueprint.outline.compartments) > LARGE_MODEL
    return Solver(rtol=LONG_RUN_TOLERANCE if costly else FINE_TOLERANCE)


def long_run_solver(blueprint: Blueprint, values: Array, end: Array, solver: Solver) -> Solver:
    """`auto` takes a run of very many steps for a stiff one, and is then several times slower."""
    if solver.method != "auto" or solver.step is not None:
        return solver
    with np.errstate(all="ignore"):
        fastest = fastest_rates(motion_of(blueprint).jacobian(values, initial_states(blueprint, values)))
    long = (end * paces(blueprint, values) >= LONG_SPAN).all()
    return (
        replace(solver, method="rk45") if long and (end * fastest < LONGEST_EXPLICIT_SPAN).all() else solver
    )


def paces(blueprint: Blueprint, values: Array) -> Array:
    """The fastest rate at which the infected leave a compartment: no peak is narrower than its inverse."""
    plan, motion = plan_of(blueprint), motion_of(blueprint)
    result = np.empty(len(values))
    for rows in batches(len(values), len(motion.links.sources) * len(motion.population)):
        part, initial = values[rows], initial_states(blueprint, values[rows])
        if plan is None:
            result[rows] = fastest_rates(motion.jacobian(part, initial))
        else:
            F, V = (
                np.abs(m.diagonal(axis1=1, axis2=2)).max(axis=1) for m in matrices_at(plan, part, initial)
            )
            result[rows] = np.where(V > 0, V, F)
    return np.where(np.isfinite(result) & (result > 0), result, 1.0)


def sampling_paces(blueprint: Blueprint, values: Array) -> Array:
    """Samples per unit of time that miss neither a peak nor a season."""
    return np.asarray(
        np.fmax(paces(blueprint, values), POINTS_PER_PERIOD / periods_of(blueprint, values).period)
    )


def around_events(blueprint: Blueprint, values: Array, times: Array) -> Array:
    """Each run's times, with more on either side of each event if some repeat: a sawtooth peaks there."""
    forcing = forcing_of(blueprint)
    if forcing is None or all(pulse.periods is None for pulse in forcing.pulses):
        return times
    start, end = times[:, :1], times[:, -1:]
    events = replace(forcing, guards=None, knots=np.zeros(0))
    marks = timeline_of(events, values, start[:, 0], end[:, 0]).edges[:, 1:-1]
    # A run with fewer events gets other times in their place, since a repeated time would hide a peak.
    spare = start + (end - start) * np.random.default_rng(0).uniform(0.01, 0.99, marks.shape[1])
    marks = np.where(marks > start, marks, spare)
    beside = np.hstack([marks * (1 - BESIDE_AN_EVENT), marks * (1 + BESIDE_AN_EVENT)])
    return np.sort(np.hstack([times, np.clip(beside, start, end)]), axis=1)


def moments(blueprint: Blueprint, values: Array) -> Array:
    """(runs, moments): the times at which something is written to change; 0 for those that never come."""
    formulas = motion_of(blueprint).moments
    found = np.zeros((len(values), 1)) if formulas is None else formulas.evaluate(values)
    return np.where(np.isfinite(found) & (found > 0), found, 0.0)


def euler_step(solver: Solver) -> float | None:
    """Difference equations have a state only at their steps."""
    return solver.given_step if solver.method == "euler" else None


def on_steps(times: Array, solver: Solver) -> Array:
    step = euler_step(solver)
    return times if step is None else np.ceil(times / step) * step


def point_counts(blueprint: Blueprint, horizon: Array, pace: Array) -> Places:
    """How many intervals each run is sampled in: a power of two, so that runs fall into a few groups."""
    varies = motion_of(blueprint).varies
    limits = (FEWEST_POINTS_IF_VARYING, MOST_POINTS_IF_VARYING) if varies else (FEWEST_POINTS, MOST_POINTS)
    return np.asarray(np.exp2(np.ceil(np.log2(np.clip(horizon * pace, *limits)))), dtype=np.intp)


def sample_times(horizon: Array, pace: Array, count: int) -> Array:
    """(runs, count + 1). Where even spacing would be too coarse, it starts fine and widens."""
    shares = np.linspace(0.0, 1.0, count + 1)
    shortfall = (horizon * pace / count)[:, None]
    if (shortfall <= 1).all():
        return np.asarray(horizon[:, None] * shares)
    # sinh(a)/a = shortfall, nearly enough.
    bend = np.arcsinh(shortfall * np.arcsinh(4 * shortfall))
    widening = np.sinh(bend * shares) / np.sinh(bend)
    return np.asarray(horizon[:, None] * np.where(shortfall <= 1, shares, widening))


def watch_times(blueprint: Blueprint, row: Array, horizon: float) -> Array:
    """Close samples of one run, which include the moments at which something is written to change."""
    pace, end = sampling_paces(blueprint, row), np.array([horizon])
    count = max(int(point_counts(blueprint, end, pace)[0]), MOST_POINTS)
    marks = moments(blueprint, row)[0]
    times = around_events(blueprint, row, sample_times(end, WATCH_FACTOR * pace, count))
    return np.union1d(times[0], marks[marks < horizon])
