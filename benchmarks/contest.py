"""Tuning and timing contenders. One rule holds for all: the quickest setting that is accurate enough."""

import importlib
import math
import os
import statistics
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from types import ModuleType
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.constants import Floats

Setting = dict[str, Any]
Solve = Callable[[Floats], Floats]  # from a row of input to a row of output, for each run or series
Turn = tuple[Callable[[], Floats], int]  # some work, and its number of inputs

TUNED, AS_IT_COMES = "compartmodel", "compartmodel, defaults"
PEERS = (
    "ours",
    "with_scipy",
    "with_numba",
    "with_jax",
    "with_diffrax",
    "with_heyoka",
    "with_casadi",
    "with_roadrunner",
)
# Timings outside a race are the best of as many repeats as fit in these seconds, up to a limit.
PILOT_SECONDS, FINAL_SECONDS, MOST_REPEATS = 0.15, 2.0, 9
# In each round of a race, a contender works for at least TURN_SECONDS. One that needs more than
# LONGEST_TURN for its inputs takes another of their PARTS in each.
ROUNDS, TURN_SECONDS, LONGEST_TURN, PARTS = 32, 0.15, 2.5, 16
PILOT_ROUNDS, CLOSE = 3, 2.0  # settings within this factor of the quickest race among themselves


@dataclass(frozen=True)
class Contender:
    name: str
    build: Callable[..., Solve]  # takes a setting
    ladders: Sequence[Sequence[Setting]]  # each from the cheapest setting to the most accurate
    most: int | None = None  # a slow contender is timed on only so many of the inputs
    pilot: int = 256  # and tuned on so many
    compiles: bool = True
    # Makes the contender's own form of the inputs, which is not timed.
    prepare: Callable[[Floats], Any] = np.ascontiguousarray


@dataclass(frozen=True)
class Result:
    name: str
    setting: Setting
    count: int
    microseconds: float  # for each run or series
    compile_seconds: float
    error: float  # for fits, the share that miss the best optimum
    curve: list[tuple[float, float]] = field(default_factory=list)  # errors and microseconds along its ladder


def ladder(name: str, values: Sequence[Any], **fixed: Any) -> list[Setting]:
    return [{**fixed, name: value} for value in values]


def tolerances(loosest: int, tightest: int) -> list[float]:
    """From 10 ** -loosest to 10 ** -tightest, two to a decade."""
    return [float(f"{digit}e-{power}") for power in range(loosest, tightest + 1) for digit in (3, 1)][1:]


def contenders(workload: str, notes: list[str]) -> Iterator[Contender]:
    """What each peer's module offers under the workload's name."""
    for peer in PEERS:
        try:
            module = importlib.import_module(f"benchmarks.peers.{peer}")
        except ModuleNotFoundError as error:
            if peer == "ours":
                raise
            notes.append(f"{peer.removeprefix('with_')} was skipped, because {error.name} is not installed.")
        else:
            yield from getattr(module, workload, [])


def processor_time() -> float:
    """Which other programs disturb less than the wall clock. It includes a C compiler that a peer has run."""
    spent = os.times()
    return time.process_time() + spent.children_user + spent.children_system


def timed(work: Callable[[], Any], clock: Callable[[], float] = processor_time) -> tuple[float, Any]:
    start = clock()
    result = work()
    return clock() - start, result


def best_seconds(
    work: Callable[[], object], budget: float = FINAL_SECONDS, clock: Callable[[], float] = processor_time
) -> float:
    spent = [timed(work, clock)[0]]
    while len(spent) < MOST_REPEATS and sum(spent) + min(spent) < budget:
        spent.append(timed(work, clock)[0])
    return min(spent)


def share_within(module: ModuleType, name: str, work: Callable[[], object], repeats: int = 9) -> float:
    """The median share of the work's time that it spends in one function, by the wall clock."""
    function, inside, shares = getattr(module, name), [], []

    def watched(*arguments: Any) -> Any:
        seconds, result = timed(partial(function, *arguments), time.perf_counter)
        inside.append(seconds)
        return result

    with mock.patch.object(module, name, watched):
        for _ in range(repeats):
            inside.clear()
            whole = timed(work, time.perf_counter)[0]
            shares.append(sum(inside) / whole)
    return statistics.median(shares)


@dataclass(frozen=True)
class Attempt:
    result: Result
    solve: Solve
    outputs: Floats


@dataclass(frozen=True)
class Entry:
    """A contender at its setting, with the time that its pilot gave."""

    result: Result
    outputs: Floats
    turns: list[Turn]  # one for each round


def race(entries: Sequence[Entry], seconds: float = TURN_SECONDS) -> list[Result]:
    """Each one's median over rounds in which all take a turn.

    A shared machine has slow spells. The best of many short calls would escape them, and a peer's one long
    call would not, which flatters whoever is quicker.
    """
    results = []
    for entry, median in zip(entries, _medians([entry.turns for entry in entries], seconds), strict=True):
        result, microseconds = entry.result, 1e6 * median
        # The curve keeps its shape, and is scaled from the pilot's batch to the full one.
        curve = [(error, spent * microseconds / result.microseconds) for error, spent in result.curve]
        results.append(replace(result, microseconds=microseconds, curve=curve))
        print(f"  {result.name}: {microseconds:,.1f} µs with {result.setting}", file=sys.stderr)
    return results


def _medians(turns: Sequence[Sequence[Turn]], seconds: float) -> list[float]:
    """Each contender's time for one input, from its turn in every round."""
    rounds = [[_turn(*turn, seconds) for turn in each] for each in zip(*turns, strict=True)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def _turn(work: Callable[[], object], count: int, seconds: float) -> float:
    spent = [timed(work)[0]]
    while sum(spent) < seconds:
        spent.append(timed(work)[0])
    return sum(spent) / len(spent) / count


@dataclass(frozen=True)
class Contest:
    inputs: Floats
    judge: Callable[[Floats], float]  # the error of the outputs for the first so many inputs
    allowed: float
    drawn_to: float = math.inf  # the winning ladder is followed down to this error, to draw its curve
    quick: bool = False

    def enter(self, contender: Contender) -> Entry:
        most = min(len(self.inputs), contender.most or len(self.inputs))
        pilot = min(most, contender.pilot)
        ladders = [self._attempts(contender, settings, pilot) for settings in contender.ladders]
        climbs = [_down_to(self.allowed, attempts) for attempts in ladders]
        # A contender that is never accurate enough gets the settings at which it does best.
        allowed = max(self.allowed, min(step.result.error for climb in climbs for step in climb))
        accurate = [
            (step, n) for n, climb in enumerate(climbs) for step in climb if step.result.error <= allowed
        ]
        chosen, number = accurate[self._quickest([step for step, _ in accurate], contender, pilot)]
        result, outputs, climb = chosen.result, chosen.outputs, climbs[number]

        def turn(inputs: Floats) -> Turn:
            return partial(chosen.solve, contender.prepare(inputs)), len(inputs)

        inputs = self.inputs[: pilot if self.quick else most]
        turns = [turn(inputs)] * (1 if self.quick else ROUNDS)
        if not self.quick:
            if most > pilot:
                outputs = turns[0][0]()
            if result.microseconds * most / 1e6 > LONGEST_TURN:
                turns = [turn(part) for part in np.array_split(inputs, PARTS)] * (ROUNDS // PARTS)
            result = replace(result, count=most, error=self.judge(outputs))
            if result.error > self.drawn_to:
                climb += _down_to(self.drawn_to, ladders[number])
        result = replace(
            result,
            # What takes its setting as an argument compiles only once.
            compile_seconds=max(
                first.compile_seconds for first in (climbs[0][0].result, climb[0].result, result)
            ),
            curve=[(step.result.error, step.result.microseconds) for step in climb],
        )
        return Entry(result, outputs, turns)

    def _quickest(self, attempts: Sequence[Attempt], contender: Contender, count: int) -> int:
        """Their first timings were made at different moments, so those that are close race again."""
        times = np.array([attempt.result.microseconds for attempt in attempts])
        if not self.quick and len(close := np.flatnonzero(times < CLOSE * times.min())) > 1:
            given = contender.prepare(self.inputs[:count])
            turns = [[(partial(attempts[number].solve, given), count)] * PILOT_ROUNDS for number in close]
            return int(close[np.argmin(_medians(turns, PILOT_SECONDS))])
        return int(times.argmin())

    def _attempts(self, contender: Contender, settings: Sequence[Setting], count: int) -> Iterator[Attempt]:
        given = contender.prepare(self.inputs[:count])
        for setting in settings:
            building, solve = timed(partial(contender.build, **setting))
            first, outputs = timed(work := partial(solve, given))
            repeated = contender.compiles or first < PILOT_SECONDS
            spent = min(first, best_seconds(work, PILOT_SECONDS)) if repeated else first
            compiling = (building + first - spent) * contender.compiles
            result = Result(
                contender.name, setting, count, 1e6 * spent / count, compiling, self.judge(outputs)
            )
            yield Attempt(result, solve, outputs)


def _down_to(error: float, attempts: Iterator[Attempt]) -> list[Attempt]:
    made = []
    for attempt in attempts:
        made.append(attempt)
        if attempt.result.error <= error:
            break
    return made


def in_batches(solve: Solve, size: int, keep_layout: bool = False) -> Solve:
    """For a solver that takes exactly `size` rows. The last batch is filled up with copies."""

    def solve_all(rows: Floats) -> Floats:
        outputs = None
        for first in range(0, len(rows), size):
            part = rows[first : first + size]
            found = np.asarray(solve(part if len(part) == size else np.resize(part, (size, rows.shape[1]))))
            if outputs is None:
                shape = (len(rows), *found.shape[1:])
                outputs = np.empty_like(found, shape=shape, order="K" if keep_layout else "C")
            outputs[first : first + size] = found[: len(part)]
        assert outputs is not None
        return outputs

    return solve_all


def one_by_one(solve: Solve) -> Solve:
    def solve_all(rows: Floats) -> Floats:
        return np.array([solve(row) for row in rows])

    return solve_all
