"""What both sides are given, how they are timed, and the rows of the table."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from compartmodel.api.model import Model
from compartmodel.benchmark.peer import Peer, Tolerance
from compartmodel.compiler.codegen.generate import generate
from compartmodel.compiler.program import ProgramSpec
from compartmodel.core.arrays import Floats
from compartmodel.runs.values import resolved
from compartmodel.runtime.generated import generated_functions
from compartmodel.runtime.llvm.assemble import object_code
from compartmodel.solvers.ode.workspace import entry_points
from compartmodel.symbolic.flat import written_out_size

DISTINCT = 16  # sets of values; a batch repeats them
LARGEST_WRITTEN_OUT = 2000
# The reference: near the tightest that LSODA accepts, with many steps for each row against state events.
REFERENCE_RTOL, REFERENCE_FLOOR, REFERENCE_STEPS_PER_ROW = 1e-13, 1e-18, 16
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


@dataclass(frozen=True)
class Trial:
    model: Model
    times: Floats  # without t = 0
    base: Floats  # one row of values
    rtol: float
    threads: int
    seconds: float
    seed: int

    def params(self, values: Floats) -> dict[str, Floats | float]:
        """What makes the public functions run these rows of values."""
        outline = self.model.blueprint.outline
        changed = ~(np.isnan(values) | (values == outline.defaults)).all(axis=0)
        return {
            name: values[:, place] if np.ptp(values[:, place]) else values[0, place]
            for name, place in outline.positions.items()
            if changed[place]
        }

    def peer(self, counted: tuple[str, ...] = ()) -> Peer:
        """The quicker of the two ways to write the right-hand side."""
        system = self.model.blueprint.system
        if not system.strata or written_out_size(system) > LARGEST_WRITTEN_OUT:
            return Peer(system, not system.strata, counted)
        values, tolerance = resolved(self.model.blueprint, self.base)[0], Tolerance(self.rtol, self.rtol)

        def seconds(peer: Peer) -> float:
            return min(seconds_of(lambda: peer.run(values, self.times, tolerance)) for _ in range(REPEATS))

        return min((Peer(system, scalar, counted) for scalar in (True, False)), key=seconds)

    def reference(self, peer: Peer, values: Floats, scale: Floats) -> Floats:
        tolerance = Tolerance(REFERENCE_RTOL, REFERENCE_FLOOR * scale)
        return peer.run(values, self.times, tolerance, REFERENCE_STEPS_PER_ROW)

    def our_row(self, work: str, spec: ProgramSpec, count: int, rate: float) -> Row:
        """With the time to generate and compile the model's own kernels afresh, past the cache."""
        blueprint = self.model.blueprint
        names = list(entry_points(blueprint.program(spec)))

        def build() -> None:
            functions = generated_functions(generate(blueprint.system, spec).source)
            object_code({f"cm_{name}": functions[name] for name in names})

        return Row(work, OURS, f"rtol {self.rtol:g}, {count} at once", seconds_of(build), rate)


def scale_of(runs: Floats) -> Floats:
    """The largest size of each state along the axis of time; 1 where it is always 0."""
    peaks = np.abs(np.nan_to_num(runs)).max(axis=-2)
    return np.where(peaks > 0, peaks, 1.0)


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
