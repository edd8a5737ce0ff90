"""The observation distributions at given parameter values, and synthetic data drawn from them."""

import hashlib
from dataclasses import replace

import numpy as np

from compartmodel.compiler.program import ARGUMENTS_PER_OBSERVATION
from compartmodel.core.arrays import Floats, Ints
from compartmodel.inference.likelihood import families
from compartmodel.inference.likelihood.kernel import COUNT, SQUARES
from compartmodel.inference.problem import EVALUATE_ONLY, Optima, Problem, Tasks, optimise
from compartmodel.solvers.ode.error_control import Outcome

LARGEST_MEAN = 1e18  # numpy's limit for a Poisson draw


def root_mean_squares(optima: Optima) -> Floats:
    """(series, observed cells). For least squares this is the standard deviation that fits best."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.sqrt(optima.tally(SQUARES) / optima.tally(COUNT)))


def arguments_at(problem: Problem, tasks: Tasks, outcome: Outcome) -> Floats:
    """(the tasks' stops end to end, observed cells, 2)."""
    stops = np.diff(problem.timeline.offsets)[tasks.series].sum()
    arguments = np.full((stops, len(problem.plan.observed), ARGUMENTS_PER_OBSERVATION), np.nan)
    optimise(problem, tasks, outcome, EVALUATE_ONLY, arguments)
    return arguments


def expected(kinds: Ints | int, arguments: Floats) -> Floats:
    """The mean, or for the lognormal family the median."""
    return np.asarray(arguments[..., 0] * np.where(kinds == families.BINOMIAL, arguments[..., 1], 1.0))


def with_deviations(kinds: Ints, arguments: Floats, deviations: Floats) -> Floats:
    """The arguments, with the standard deviation of each cell of least squares as its second."""
    second = np.where(kinds == families.LEAST_SQUARES, deviations, arguments[..., 1])
    return np.stack([arguments[..., 0], second], axis=-1)


def generator(problem: Problem, series: int, seed: int) -> np.random.Generator:
    """Seeded by the series' own data, so that its draws do not depend on its place in the batch."""
    stops = slice(*problem.timeline.offsets[series : series + 2])
    observed = problem.timeline.observed[:, stops]
    present = np.isfinite(observed)
    content = np.broadcast_to(problem.timeline.times[stops], observed.shape)[present], observed[present]
    digest = hashlib.sha256(np.concatenate(content).tobytes()).digest()
    return np.random.default_rng([seed, int.from_bytes(digest[:8], "little")])


def replicates(problem: Problem, series: int, arguments: Floats, random: np.random.Generator) -> Floats:
    """(observed cells, replicates, stops): synthetic values wherever the series has real ones.

    `arguments` has the shape (replicates, stops, observed cells, 2).
    """
    observed = problem.timeline.observed[:, slice(*problem.timeline.offsets[series : series + 2])]
    drawn = [
        draw(random, family, arguments[:, :, cell, 0], arguments[:, :, cell, 1])
        for cell, family in enumerate(problem.plan.families)
    ]
    return np.where(np.isnan(observed)[:, None], np.nan, drawn)


def synthetic(problem: Problem, series: Ints, drawn: list[Floats]) -> Problem:
    """A problem whose series are the `replicates` of each of these."""
    owner = np.repeat(series, [values.shape[1] for values in drawn])
    observed = np.concatenate([values.reshape(len(values), -1) for values in drawn], axis=1)
    timeline = replace(problem.timeline.repeated(owner)[0], observed=np.ascontiguousarray(observed))
    return replace(problem, timeline=timeline, values=problem.values[owner], box=problem.box[owner])


def draw(random: np.random.Generator, family: int, a: Floats, b: Floats) -> Floats:
    """For least squares, b is the standard deviation. Where an argument is not valid, the draw is NaN."""
    valid = np.isfinite(a + b) & (b >= 0)
    a, b = np.where(valid, a, 0.0), np.where(valid, b, 1.0)
    mean = np.clip(a, 0, LARGEST_MEAN)
    if family in (families.LEAST_SQUARES, families.NORMAL):
        values = random.normal(a, b)
    elif family == families.LOGNORMAL:
        values = mean * random.lognormal(0.0, b)
    elif family == families.BINOMIAL:
        values = random.binomial(np.floor(mean).astype(np.int64), np.minimum(b, 1.0)).astype(float)
    else:
        if family == families.NEGBINOMIAL:
            mean = np.minimum(mean * random.gamma(b) / np.maximum(b, np.finfo(float).tiny), LARGEST_MEAN)
        values = random.poisson(mean).astype(float)
    return np.where(valid, values, np.nan)
