"""Two threads against one, by the wall clock."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from benchmarks import workloads
from benchmarks.constants import DAYS
from benchmarks.contest import share_within, timed
from benchmarks.findings import Findings, Target, figure, paragraphs, ratio, table
from benchmarks.peers import ours
from benchmarks.sections.peak import multiply_add_loop
from compartmodel.inference.options import DEFAULT_STARTS
from compartmodel.runtime import threads as engine

LEAST_GAIN = 1.8
TITLE, WANTED = "Two threads", f"{LEAST_GAIN}× one"
LONGER = 8  # times the inputs of the other sections
FEWEST_TURNS, SECONDS = 15, 15.0

Work = Callable[[], object]
wall = partial(timed, clock=time.perf_counter)


def _arithmetic(threads: int) -> Work:
    loop = multiply_add_loop(4)

    def work() -> None:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(loop, [20_000_000] * 2))

    return work


def _times(pair: tuple[Work, Work], quick: bool) -> tuple[float, float, float, float]:
    """One thread's, two threads', the gain, and the gain of bare arithmetic in the same turns."""
    works, turns = (*pair, _arithmetic(1), _arithmetic(2)), list[list[float]]()
    pair[0]()  # to compile
    while not turns or (not quick and (len(turns) < FEWEST_TURNS or np.sum(turns) < SECONDS)):
        turns.append([wall(work)[0] for work in works])
    one, two, bare_one, bare_two = np.transpose(turns)
    one, two, gain, bare = np.median([one, two, one / two, bare_one / bare_two], axis=1)
    return one, two, float(gain), bare


def threads(quick: bool) -> Findings:
    if engine.available() < 2:
        return Findings(TITLE, "Skipped: there is one core.", [Target(TITLE, WANTED, "one core", None)])
    shrink = 16 if quick else 1
    series, runs, aged = (
        n // shrink for n in (workloads.SEIR_SERIES, workloads.SEIR_RUNS, workloads.AGE_RUNS)
    )
    counts = workloads.seir_counts(series)

    def frame(count: int) -> object:
        return workloads.tidy(np.resize(counts, (count, DAYS)))

    # For each work: its solver, its inputs, and their numbers. The last number is judged.
    works: dict[str, tuple[Callable[..., Any], Callable[[int], object], list[int]]] = {
        "SEIR fits": (partial(ours.fits, starts=DEFAULT_STARTS), frame, [series]),
        "SEIR fits from one start": (ours.fits, frame, [series, LONGER * series]),
        "SEIR trajectories": (ours.seir_trajectories, workloads.seir_draws, [runs, LONGER * runs]),
        "16-age SEIR trajectories": (ours.age_trajectories, workloads.age_draws, [aged, LONGER * aged]),
    }
    rows, targets, losses = [], [], []
    for name, (solver, inputs, sizes) in works.items():
        for size in sizes:
            given = inputs(size)
            pair = partial(solver(threads=1), given), partial(solver(threads=2), given)
            one, two, gain, bare = _times(pair, quick)
            serial = 1 - share_within(engine, "run_chunks", pair[0])
            times = figure(1e3 * one), figure(1e3 * two)
            limits = ratio(bare), f"{serial:.1%}", ratio(2 / (1 + serial))
            rows.append((name, f"{size:,}", *times, ratio(gain), *limits))
            if size == sizes[-1]:
                measured = f"{ratio(gain)} (bare arithmetic {ratio(bare)})"
                targets.append(Target(f"{TITLE}, {size:,} {name}", WANTED, measured, gain >= LEAST_GAIN))
            elif gain < LEAST_GAIN:
                losses.append(f"Two threads gain only {ratio(gain)} on a short call, of {size:,} {name}.")
    text = (
        "At our defaults. One thread and two take turns, and the figures are medians. Where the other "
        f"sections' inputs take only a moment, the target is judged on {LONGER} times as many, and both are "
        "shown. Bare arithmetic runs in the same turns, to show what the machine gives. The serial share is "
        "reading the input and building the result; by Amdahl's law it sets a ceiling even for perfect cores."
    )
    headings = ("Work", "Inputs", "One, ms", "Two, ms", "Gain", "Bare arithmetic", "Serial share", "Ceiling")
    return Findings(TITLE, paragraphs(text, table(headings, rows)), targets, losses)
