"""Fits per second, ours and SciPy's, of the same synthetic series from the same single start."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from compartmodel.benchmark.observing import DEVIANCES, Expected
from compartmodel.benchmark.peer import Tolerance
from compartmodel.benchmark.peer_fit import OutOfTime, PeerFit, Series
from compartmodel.benchmark.trial import DISTINCT, OURS, SCIPY, Row, Trial, batch_rate, scale_of
from compartmodel.compiler.program import ProgramSpec
from compartmodel.core.arrays import Floats
from compartmodel.core.errors import ModelError
from compartmodel.inference.options import DEFAULT_STARTS
from compartmodel.inference.problem.plan import Plan
from compartmodel.runs.values import resolved
from compartmodel.solvers.ode.options import Solver

WORK = "fits"
SPREAD = 0.15  # of the true values around the start, in the coordinates of the search
MOST_SERIES, MOST_NUMBERS = 4096, 2**20
# A fit is at the best optimum when its log-likelihood is no further than this below the best found.
SAME_OPTIMUM = 0.01
LADDER = (1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10)
PILOT = 3
PILOT_MARGIN = 0.1  # other series will be harder than the pilot's
# SciPy's first fit is given up after this many times the time allowed, or this many seconds if that is more.
PATIENCE, LEAST_PATIENCE = 10, 20.0
# No observation can have these names.
SERIES, TIME = "series no.", "model time"


def skipped_fits(reason: str) -> list[Row]:
    return [Row(WORK, solver, message=f"Skipped: {reason}") for solver in (OURS, SCIPY)]


def time_fits(trial: Trial, fitted: tuple[str, ...]) -> list[Row]:
    plan = Plan(trial.model.blueprint, fitted, (), Solver(rtol=trial.rtol, threads=trial.threads))
    plan.check_starts(trial.base)
    try:
        fitter = PeerFit(trial, trial.peer(plan.counted), plan.parameters.columns, plan.box(trial.base))
    except ModelError as error:
        return skipped_fits(f"the synthetic data come from SciPy. {error}")
    start = resolved(plan.blueprint, trial.base)[0]
    fitter.scale = scale_of(fitter.peer.run(start, trial.times, Tolerance(trial.rtol, trial.rtol)))
    with np.errstate(all="ignore"):
        if not (data := _synthetic(trial, fitter)):
            return skipped_fits(
                "no synthetic data can be drawn, since odeint fails or an observation is invalid."
            )
        return _compared(trial, plan, fitter, data)


def _synthetic(trial: Trial, fitter: PeerFit) -> list[Floats]:
    """For each `observe` statement, (series, cells, times). Neighbours have different true values."""
    random, box, drawn = np.random.default_rng(trial.seed), fitter.box, []
    cells = sum(len(statement.cells) for statement in trial.model.blueprint.outline.observed)
    repeats = max(1, min(MOST_SERIES, MOST_NUMBERS // (cells * len(trial.times))) // DISTINCT)
    for _ in range(DISTINCT):
        moved = box.coordinates(box.start) + random.uniform(-SPREAD, SPREAD, box.start.shape)
        expected = fitter.expected(box.values(moved)[0], LADDER[-1])
        draws = [one.draw(random, repeats) for one in expected]
        if all(np.isfinite(values).all() for values in draws):
            drawn.append(draws)
    return [np.stack(parts, axis=1).reshape(-1, *parts[0].shape[1:]) for parts in zip(*drawn, strict=True)]


def _our_fit(
    trial: Trial, plan: Plan, data: list[Floats], count: int, starts: int = 1
) -> Callable[[], Floats]:
    cells = np.concatenate([part[:count] for part in data], axis=1)
    keys = {SERIES: np.arange(len(cells)).repeat(len(trial.times)), TIME: np.tile(trial.times, len(cells))}
    table = pd.DataFrame(keys | {name: cells[:, n].ravel() for n, (name, _) in enumerate(plan.observed)})
    params = trial.params(trial.base)

    def fit() -> Floats:
        result = trial.model.fit(
            table,
            by=SERIES,
            time=TIME,
            fit=plan.fitted,
            params=params,
            starts=starts,
            rtol=trial.rtol,
            threads=trial.threads,
        )
        return result.fitted.estimates.value[:, : len(plan.names)]

    return fit


def _compared(trial: Trial, plan: Plan, fitter: PeerFit, data: list[Floats]) -> list[Row]:
    sample = [[part[number] for part in data] for number in range(min(DISTINCT, len(data[0])))]
    found = [_our_fit(trial, plan, data, len(sample), starts)() for starts in (1, DEFAULT_STARTS)]
    count, rate = batch_rate(partial(_our_fit, trial, plan, data), len(sample), len(data[0]), trial.seconds)
    ours = trial.our_row(WORK, ProgramSpec(fitted=plan.fitted), count, rate)

    def scores(estimates: Sequence[Floats] | Floats, count: int) -> Floats:
        return np.array([fitter.score(estimates[number], sample[number]) for number in range(count)])

    by_squares = _is_sum_of_squares(fitter, data)
    pilot = min(PILOT, len(sample))
    try:
        rtol = _loosest(fitter, sample[:pilot], scores(found[0], pilot), by_squares)
    except OutOfTime:
        reason = "Skipped: one fit takes too long. Allow more seconds."
        return [
            replace(ours, message="There is no optimum to compare with."),
            Row(WORK, SCIPY, message=reason),
        ]
    estimates, spent = _their_fits(fitter, sample, rtol, by_squares, trial.seconds)
    logliks = np.array([scores(each, len(estimates)) for each in (found[0], estimates, found[1])])
    setting = f"{'least_squares' if by_squares else 'L-BFGS-B'}, rtol {rtol:.0e}"
    rows = [ours, Row(WORK, SCIPY, setting, per_second=len(estimates) / spent)]
    gaps = np.where(np.isfinite(logliks), logliks.max(axis=0) - logliks, np.inf)
    message = f"Optima are compared in {len(estimates)} synthetic series."
    return [
        replace(row, error=gap.max(), at_best=np.mean(gap <= SAME_OPTIMUM), message=message)
        for row, gap in zip(rows, gaps, strict=False)
    ]


def _is_sum_of_squares(fitter: PeerFit, data: list[Floats]) -> bool:
    """Whether the fitted values move nothing but the means, and no variances have to be weighed."""
    box = fitter.box
    moved = box.coordinates(box.start) + SPREAD * np.where(box.start < box.upper, 1, -1)
    here, there = (fitter.expected(at[0], LADDER[0]) for at in (box.start, box.values(moved)))
    if any(one.is_least_squares for one in here):
        return sum(len(one.arguments[0]) for one in here) == 1

    if any(one.distribution.name not in DEVIANCES for one in here):
        return False

    def saturated(one: Expected, y: Floats) -> Floats:
        return DEVIANCES[one.distribution.name].saturated(y, y, *one.arguments)

    # The squares leave out the likelihood of the saturated model, so that must not move.
    return all(
        np.allclose(saturated(a, y[0]), saturated(b, y[0]), rtol=1e-9, atol=0)
        for a, b, y in zip(here, there, data, strict=True)
    )


def _their_fits(
    fitter: PeerFit, sample: Sequence[Series], rtol: float, by_squares: bool, seconds: float
) -> tuple[list[Floats], float]:
    """The estimates of as many series as there is time for, and the time taken."""
    estimates, start, fitter.excused = list[Floats](), time.perf_counter(), 0.0
    while len(estimates) < len(sample) and (not estimates or time.perf_counter() < start + seconds):
        estimates.append(fitter.fit(sample[len(estimates)], rtol, by_squares))
    return estimates, time.perf_counter() - start - fitter.excused


def _loosest(fitter: PeerFit, pilot: Sequence[Series], wanted: Floats, by_squares: bool) -> float:
    """The loosest tolerance that matches our optima, or else the best that there is time to try."""
    gaps: dict[float, Floats] = {}
    seconds = fitter.trial.seconds
    fitter.deadline = time.perf_counter() + max(PATIENCE * seconds, LEAST_PATIENCE)
    try:
        for rtol in LADDER:
            estimates, _ = _their_fits(fitter, pilot, rtol, by_squares, seconds)
            pilot = pilot[: len(estimates)]
            reached = [fitter.score(*pair) for pair in zip(estimates, pilot, strict=True)]
            gaps[rtol] = wanted[: len(pilot)] - reached
            if not (gaps[rtol] > PILOT_MARGIN * SAME_OPTIMUM).any():
                return rtol
    except OutOfTime:
        if not gaps:
            raise
    finally:
        fitter.deadline = math.inf
    return min(gaps, key=lambda rtol: np.count_nonzero(gaps[rtol][: len(pilot)] > SAME_OPTIMUM))
