"""Clocks and the rows of the table."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from compartmodel.compiler.codegen.generate import generate
from compartmodel.compiler.program import ProgramSpec
from compartmodel.loading.blueprint import Blueprint
from compartmodel.runtime.generated import generated_functions
from compartmodel.runtime.llvm.assemble import object_code
from compartmodel.solvers.ode.workspace import entry_points

OURS, SCIPY = "compartmodel", "scipy"
REPEATS = 3
GROWTH = 8
# A shorter call would show little but the fixed cost of a call.
LEAST_SECONDS = 0.1


@dataclass(frozen=True)
class Row:
    work: str
    solver: str
    setting: str = ""
    compile_seconds: float = math.nan
    per_second: float = math.nan
    error: float = math.nan
    at_best: float = math.nan
    message: str = ""


def seconds_of(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def batch_rate(
    prepare: Callable[[int], Callable[[], object]], least: int, most: int, seconds: float
) -> tuple[int, float]:
    """The largest batch that there is time to repeat, and its items per second at best."""
    count, share = least, max(seconds / REPEATS, LEAST_SECONDS)
    while True:
        spent = seconds_of(work := prepare(count))
        if 2 * spent > share or 2 * count > most:
            # One slow call may have met a compilation or a pause, so it never ends the search by itself.
            spent = min(spent, *(seconds_of(work) for _ in range(REPEATS - 1 if spent < seconds else 1)))
        if (growth := min(GROWTH, most // count, int(share / spent))) < 2:
            return count, count / spent
        count *= growth


def compile_seconds(blueprint: Blueprint, spec: ProgramSpec) -> float:
    """Of generating and compiling the model's own kernels afresh, past the cache."""
    names = list(entry_points(blueprint.program(spec)))

    def build() -> None:
        functions = generated_functions(generate(blueprint.system, spec).source)
        object_code({f"cm_{name}": functions[name] for name in names})

    return seconds_of(build)
