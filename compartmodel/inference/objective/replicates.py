"""Synthetic replicates of a series, drawn from its fitted distributions."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from compartmodel.core.arrays import Floats, Ints
from compartmodel.inference.problem.problem import Problem


def generator(problem: Problem, series: int, seed: int) -> np.random.Generator:
    """Seeded by the series' own data, so that its draws do not depend on its place in the batch."""
    stops = slice(*problem.timeline.offsets[series : series + 2])
    observed = problem.timeline.observed[:, stops]
    present = np.isfinite(observed)
    content = np.broadcast_to(problem.timeline.times[stops], observed.shape)[present], observed[present]
    digest = hashlib.sha256(np.concatenate(content).tobytes()).digest()
    return np.random.default_rng([seed, int.from_bytes(digest[:8], "little")])


def draw(
    problem: Problem, series: int, cells: Sequence[Sequence[Floats]], random: np.random.Generator
) -> Floats:
    """(observed cells, replicates, stops): synthetic values wherever the series has real ones.

    `cells` has each one's arguments, which broadcast to (replicates, stops).
    """
    observed = problem.timeline.observed[:, slice(*problem.timeline.offsets[series : series + 2])]
    drawn = [one.draw(random, *own) for one, own in zip(problem.plan.distributions, cells, strict=True)]
    return np.where(np.isnan(observed)[:, None], np.nan, drawn)


def synthetic(problem: Problem, series: Ints, drawn: list[Floats]) -> Problem:
    """A problem whose series are the replicates that were drawn of each of these."""
    owner = np.repeat(series, [values.shape[1] for values in drawn])
    observed = np.concatenate([values.reshape(len(values), -1) for values in drawn], axis=1)
    timeline = replace(problem.timeline.repeated(owner)[0], observed=np.ascontiguousarray(observed))
    return replace(problem, timeline=timeline, values=problem.values[owner], box=problem.box[owner])
