"""Two threads against one, by the wall clock."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

from benchmarks import workloads
from benchmarks.constants import DAYS
from benchmarks.contest import timed
from benchmarks.findings import Findings, Target, figure, paragraphs, ratio, table
from benchmarks.peers import ours
from benchmarks.sections.peak import multiply_add_loop
from compartmodel.engine import threads as engine
from compartmodel.fitting.options import DEFAULT_STARTS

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


def _serial_share(work: Work) -> float:
    """Of one thread's time, what passes before the threads start and after they end."""
    run_chunks, inside = engine.run_chunks, []

    def watched(*arguments: Any) -> object:
        seconds, result = wall(partial(run_chunks, *arguments))
        inside.append(seconds)
        return result

    with mock.patch.object(engine, "run_chunks", watched):
        totals = [wall(work)[0] for _ in range(5)]
    return float(np.median(1 - np.divide(inside, totals)))


def _times(pair: tuple[Work, Work], quick: bool) -> tuple[float, float, float]:
    """One thread's, two threads', and the gain. They take turns, so that a slow spell meets both."""
    turns: list[list[float]] = []
    pair[0]()  # to compile
    while not turns or (not quick and (len(turns) < FEWEST_TURNS or np.sum(turns) < SECONDS)):
        turns.append([wall(work)[0] for work in pair])
    one, two = np.transpose(turns)
    return float(np.median(one)), float(np.median(two)), float(np.median(one / two))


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
    *bare_times, machine = _times((_arithmetic(1), _arithmetic(2)), quick)
    rows, targets, losses = [], [], []
    for name, (solver, inputs, sizes) in works.items():
        for size in sizes:
            given = inputs(size)
            pair = partial(solver(threads=1), given), partial(solver(threads=2), given)
            *times, gain = _times(pair, quick)
            serial = _serial_share(pair[0])
            most = 1 / (serial + (1 - serial) / machine)
            rows.append(
                (
                    name,
                    f"{size:,}",
                    *(figure(1e3 * t) for t in times),
                    ratio(gain),
                    f"{serial:.1%}",
                    ratio(most),
                )
            )
            if size == sizes[-1]:
                measured = f"{ratio(gain)}, of at most {ratio(most)}"
                targets.append(Target(f"{TITLE}, {size:,} {name}", WANTED, measured, gain >= LEAST_GAIN))
            elif gain < LEAST_GAIN:
                losses.append(f"Two threads gain only {ratio(gain)} on a short call, of {size:,} {name}.")
    rows.append(("Bare arithmetic", "", *(figure(1e3 * t) for t in bare_times), ratio(machine), "", ""))
    text = (
        "At our defaults. One thread and two take turns, and the figures are medians. Where the other "
        f"sections' inputs take only a moment, the target is judged on {LONGER} times as many, and both are "
        "shown. The serial share is reading the input and building the result. With what the machine gives "
        "to bare arithmetic, it sets the most that two threads could gain (Amdahl's law)."
    )
    headings = ("Work", "Inputs", "One, ms", "Two, ms", "Gain", "Serial share", "At most")
    return Findings(TITLE, paragraphs(text, table(headings, rows)), targets, losses)
