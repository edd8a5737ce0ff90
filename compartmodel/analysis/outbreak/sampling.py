"""The time scales of a run, and the output times and solver at which no peak is missed, however late."""

from dataclasses import replace

import numpy as np

from compartmodel.analysis.batched import batches, power_of_two
from compartmodel.analysis.periodic.forcing import partition_of
from compartmodel.analysis.periodic.period import forcing_of, periods_of
from compartmodel.analysis.r0.next_generation import matrices_at
from compartmodel.analysis.structure.cached import change_times, infection_of, initial_states, network_of
from compartmodel.compiler.methods import AUTO_METHODS, MethodKind
from compartmodel.core.arrays import Floats, Ints
from compartmodel.loading.blueprint import Blueprint
from compartmodel.solvers.ode.options import Solver

OVERSAMPLING = 8  # how much more closely than a batch a single run is sampled at its start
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
    """The solver for a single run whose results are quoted to seven digits."""
    costly = network_of(blueprint).recurs or len(blueprint.outline.compartments) > LARGE_MODEL
    return Solver(rtol=LONG_RUN_TOLERANCE if costly else FINE_TOLERANCE)


def long_run_solver(blueprint: Blueprint, values: Floats, end: Floats, solver: Solver) -> Solver:
    """`auto` takes a run of very many steps for a stiff one, and is then several times slower."""
    if not solver.automatic or solver.step is not None:
        return solver
    with np.errstate(all="ignore"):
        fastest = fastest_rates(network_of(blueprint).jacobian(values, initial_states(blueprint, values)))
    long = (end * turnover_rates(blueprint, values) >= LONG_SPAN).all()
    explicit = long and (end * fastest < LONGEST_EXPLICIT_SPAN).all()
    return replace(solver, method=AUTO_METHODS[MethodKind.EMBEDDED].name) if explicit else solver


def fastest_rates(jacobians: Floats) -> Floats:
    """The largest sqrt(|J_ij J_ji|) of each Jacobian, a rate that no compartment's unit affects."""
    return np.asarray(np.sqrt(np.abs(jacobians * jacobians.transpose(0, 2, 1))).max(axis=(1, 2)))


def turnover_rates(blueprint: Blueprint, values: Floats) -> Floats:
    """The fastest rate at which the infected leave a compartment: no peak is narrower than its inverse."""
    infection, network = infection_of(blueprint), network_of(blueprint)
    result = np.empty(len(values))
    for rows in batches(len(values), len(network.fluxes.sources) * len(network.population)):
        part, initial = values[rows], initial_states(blueprint, values[rows])
        if infection is None:
            result[rows] = fastest_rates(network.jacobian(part, initial))
        else:
            F, V = np.abs(matrices_at(infection, part, initial)).diagonal(axis1=2, axis2=3).max(axis=2)
            result[rows] = np.where(V > 0, V, F)
    return np.where(np.isfinite(result) & (result > 0), result, 1.0)


def sampling_rates(blueprint: Blueprint, values: Floats) -> Floats:
    """Samples per unit of time that miss neither a peak nor a season."""
    seasonal = POINTS_PER_PERIOD / periods_of(blueprint, values).period
    return np.asarray(np.fmax(turnover_rates(blueprint, values), seasonal))


def around_events(blueprint: Blueprint, values: Floats, times: Floats) -> Floats:
    """Each run's times, with more on either side of each event if some repeat: a sawtooth peaks there."""
    forcing = forcing_of(blueprint)
    if forcing is None or all(pulse.periods is None for pulse in forcing.pulses):
        return times
    start, end = times[:, :1], times[:, -1:]
    events = replace(forcing, guards=None, knots=np.zeros(0))
    marks = partition_of(events, values, start[:, 0], end[:, 0]).edges[:, 1:-1]
    # A run with fewer events gets other times in their place, since a repeated time would hide a peak.
    spare = start + (end - start) * np.random.default_rng(0).uniform(0.01, 0.99, marks.shape[1])
    marks = np.where(marks > start, marks, spare)
    beside = np.hstack([marks * (1 - BESIDE_AN_EVENT), marks * (1 + BESIDE_AN_EVENT)])
    return np.sort(np.hstack([times, np.clip(beside, start, end)]), axis=1)


def euler_step(solver: Solver) -> float | None:
    """Difference equations have a state only at their steps."""
    return solver.given_step if solver.scheme.discrete else None


def on_steps(times: Floats, solver: Solver) -> Floats:
    step = euler_step(solver)
    return times if step is None else np.ceil(times / step) * step


def point_counts(blueprint: Blueprint, horizon: Floats, turnover: Floats) -> Ints:
    """How many intervals each run is sampled in."""
    varies = network_of(blueprint).varies
    limits = (FEWEST_POINTS_IF_VARYING, MOST_POINTS_IF_VARYING) if varies else (FEWEST_POINTS, MOST_POINTS)
    return power_of_two(np.clip(horizon * turnover, *limits)).astype(np.intp)


def sample_times(horizon: Floats, turnover: Floats, count: int) -> Floats:
    """(runs, count + 1). Where even spacing would be too coarse, it starts fine and widens."""
    shares = np.linspace(0.0, 1.0, count + 1)
    shortfall = (horizon * turnover / count)[:, None]
    if (shortfall <= 1).all():
        return np.asarray(horizon[:, None] * shares)
    # sinh(a)/a = shortfall, nearly enough.
    stretch = np.arcsinh(shortfall * np.arcsinh(4 * shortfall))
    widening = np.sinh(stretch * shares) / np.sinh(stretch)
    return np.asarray(horizon[:, None] * np.where(shortfall <= 1, shares, widening))


def dense_times(blueprint: Blueprint, row: Floats, horizon: float) -> Floats:
    """Dense output times for one run, which include the times of its events and switches."""
    turnover, end = sampling_rates(blueprint, row), np.array([horizon])
    count = max(int(point_counts(blueprint, end, turnover)[0]), MOST_POINTS)
    marks = change_times(blueprint, row)[0]
    times = around_events(blueprint, row, sample_times(end, OVERSAMPLING * turnover, count))
    return np.union1d(times[0], marks[marks < horizon])
