"""Choosing each run's method and step so that it meets the tolerance, from that run alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from compartmodel.compiler.program import Program
from compartmodel.core.arrays import Flags, Floats, Ints
from compartmodel.core.errors import OptionError
from compartmodel.runtime import loader, threads
from compartmodel.runtime.lanes import WIDTH
from compartmodel.runtime.records import integers, slots
from compartmodel.solvers.ode import richardson
from compartmodel.solvers.ode.integrator import OVER_BUDGET, RUNNING, SLIDING
from compartmodel.solvers.ode.options import Solver
from compartmodel.solvers.ode.workspace import MOST_ATTEMPTS, Method, new_run

# The first try takes at least this many steps; more where rates depend on t, so as to meet brief changes.
FIRST_STEPS, FIRST_STEPS_FORCED = 32, 256
RK4_ORDER = 4
SAFETY = 0.8  # the share of the tolerance that a new step aims for
MOST_SHRINKING = 1 / 6
# Beyond these, `auto` turns to the next method: a run that needs so many steps is stiff or uneven.
RK4_BUDGET, RK45_BUDGET = 2**15, 30_000
MOST_GIVEN_STEPS = 10**8
# An adaptive method is checked against itself at a tolerance this much tighter.
TIGHTENING = 1 / 32
ADAPTIVE_ERROR_SHARE = 0.25  # of the difference; cautious, as the error follows the tolerance only roughly
LEAST_TIGHTENING = 0.1  # after a miss
FIRST_TOLERANCE = 0.1  # as a share of rtol
TIGHTEST_TOLERANCE = 1e-12
SLOTS_COPIED_TOGETHER = 32


@dataclass(frozen=True)
class Runs:
    """Run `i` has the values `values[i]` and the rising times `times[first[i] : last[i] + 1]`."""

    values: Floats
    times: Floats
    first: Ints
    last: Ints
    is_amount: Ints  # for each slot of the state

    @staticmethod
    def on_grid(values: Floats, times: Floats, is_amount: Ints) -> "Runs":
        """With the same times for all, or a row of them for each."""
        length = times.shape[-1]
        first = np.arange(len(values)) * (length if times.ndim == 2 else 0)
        return Runs(values, times.reshape(-1), integers(first), integers(first + length - 1), is_amount)


@dataclass(frozen=True)
class Resolution:
    """For each run, a method and its largest step or its tolerance.

    Each fixed step is then cut into `cuts`. Unlike a lower limit, that shortens it between close rows too.
    """

    method: Ints
    setting: Floats
    cuts: Floats

    @staticmethod
    def uncut(method: Ints, setting: Floats) -> "Resolution":
        return Resolution(method, setting, np.ones(len(method)))

    @property
    def fineness(self) -> Floats:
        """Within one method, less is finer."""
        return self.setting / self.cuts

    def __getitem__(self, chosen: Ints | Flags) -> "Resolution":
        return Resolution(self.method[chosen], self.setting[chosen], self.cuts[chosen])

    def __setitem__(self, chosen: Ints | Flags, other: "Resolution") -> None:
        self.method[chosen], self.setting[chosen], self.cuts[chosen] = other.method, other.setting, other.cuts


@dataclass(frozen=True)
class Outcome:
    resolution: Resolution  # of the solution whose error was estimated
    error: Floats  # estimated, and relative
    status: Ints  # see `engine.run`
    ended: Floats  # the time at which the run failed, or infinity
    deficit: Floats  # how far any amount fell below zero, as a share of its largest size

    @property
    def failed(self) -> Flags:
        return np.asarray(self.ended < np.inf)

    def _arrays(self) -> tuple[Any, ...]:
        return (
            self.resolution.method,
            self.resolution.setting,
            self.resolution.cuts,
            self.error,
            self.status,
            self.ended,
            self.deficit,
        )

    @staticmethod
    def _of(method: Ints, setting: Floats, cuts: Floats, *rest: Any) -> "Outcome":
        return Outcome(Resolution(method, setting, cuts), *rest)

    def __getitem__(self, chosen: Ints | Flags) -> "Outcome":
        return Outcome._of(*(array[chosen] for array in self._arrays()))

    def __setitem__(self, chosen: Ints | Flags, other: "Outcome") -> None:
        for own, new in zip(self._arrays(), other._arrays(), strict=True):
            own[chosen] = new

    @staticmethod
    def joined(parts: Sequence["Outcome"]) -> "Outcome":
        return Outcome._of(*map(np.concatenate, zip(*(part._arrays() for part in parts), strict=True)))


def integrate(
    program: Program,
    runs: Runs,
    solver: Solver,
    halt: Ints,
    states: Floats | None = None,
    guess: Resolution | None = None,
    forced_steps: int = FIRST_STEPS_FORCED,
    slack: float = 1.0,
) -> Outcome:
    """Integrate every run to the tolerance, into `states` if given.

    `guess` is from an earlier outcome. Without one, rates that depend on t are first tried in `forced_steps`.
    A fixed step may have `slack` times the error allowed.
    """
    span = runs.times[runs.last]
    count = forced_steps if program.forced else FIRST_STEPS
    trial = _first_trial(program, solver, span, count) if guess is None else coarser(guess, solver)
    reports = np.zeros((len(span), richardson.REPORT_SLOTS))
    error = np.zeros(len(span))
    pending = np.ones(len(span), dtype=bool)
    for method in Method:
        while not halt[0] and len(chosen := np.flatnonzero(pending & (trial.method == method))):
            chosen = by_fineness(chosen, trial.setting)
            setting = trial.setting[chosen]
            run = partial(_run_twice, program, runs, chosen, method, setting, solver, halt, states, reports)
            threads.shared(run, len(chosen))
            error[chosen] = reports[chosen, richardson.DIFFERENCE] * _error_per_difference(
                program, method, solver
            )
            if method == Method.FIXED and solver.given_step is None:
                longest = reports[chosen, richardson.LONGEST_STEP]
                trial.setting[chosen] = np.where(longest > 0, longest, trial.setting[chosen])
            status = reports[chosen, richardson.OUTCOME]
            pending[chosen] = False
            if solver.given_step is None:
                allowed = solver.rtol * (slack if method == Method.FIXED else 1.0)
                again = chosen[~(error[chosen] <= allowed) & (status != SLIDING)]
                if not len(again):
                    continue
                rows = runs.last[again] - runs.first[again]
                better, hopeful = _refined(
                    trial[again], error[again], reports[again], span[again], rows, solver
                )
                trial[again[hopeful]] = better[hopeful]
                pending[again[hopeful]] = True
    return Outcome(
        resolution=_finer(trial, solver),
        error=error,
        status=integers(reports[:, richardson.OUTCOME]),
        ended=reports[:, richardson.ENDED],
        deficit=reports[:, richardson.DEFICIT],
    )


def by_fineness(chosen: Ints, fineness: Floats) -> Ints:
    """Neighbours with like steps waste none waiting for each other.

    The leading 16 bits are enough. They sort in linear time, and leave more runs in the order of memory.
    """
    with np.errstate(over="ignore"):
        leading = (fineness[chosen].astype(np.float32).view(np.uint32) >> 15).astype(np.uint16)
    return chosen[np.argsort(leading, kind="stable")]


def scaled_step(
    program: Program, runs: Runs, solver: Solver, halt: Ints, guess: Resolution | None, forced_steps: int
) -> Outcome:
    """The RK4 step that just meets the tolerance by its order, within a factor of 2 of one measured."""
    if solver.given_step is not None or program.rough:
        return integrate(program, runs, solver, halt, None, guess, forced_steps)
    outcome = integrate(program, runs, solver, halt, None, guess, forced_steps, slack=SAFETY * 2**RK4_ORDER)
    with np.errstate(all="ignore"):
        growth = np.minimum((SAFETY * solver.rtol / outcome.error) ** (1 / RK4_ORDER), 2.0)
    growth = np.where((outcome.resolution.method == Method.FIXED) & (growth >= 0.5), growth, 1.0)
    resolution = replace(outcome.resolution, cuts=outcome.resolution.cuts / growth)
    return replace(outcome, resolution=resolution, error=outcome.error * growth**RK4_ORDER)


def _first_trial(program: Program, solver: Solver, span: Floats, count: int) -> Resolution:
    method = {"rk45": Method.RK45, "stiff": Method.STIFF}.get(solver.method, Method.FIXED)
    if (step := solver.given_step) is not None:
        if span.max(initial=0) / step > MOST_GIVEN_STEPS:
            raise OptionError(
                f"A step of {step:g} takes more than {MOST_GIVEN_STEPS:,} steps to reach t = {span.max():g}. "
                "Give a larger step, or none."
            )
        return Resolution.uncut(np.full(len(span), method), np.full(len(span), float(step)))
    if solver.method == "auto" and any(program.watched):
        method = Method.RK45
    steps = np.where(span > 0, span, 1.0) / count
    return Resolution.uncut(
        np.full(len(span), method), np.where(method == Method.FIXED, steps, _first_tolerance(solver))
    )


def _first_tolerance(solver: Solver) -> float:
    return max(FIRST_TOLERANCE * solver.rtol, TIGHTEST_TOLERANCE)


def _finer(trial: Resolution, solver: Solver) -> Resolution:
    fixed = trial.method == Method.FIXED
    cuts = np.where(fixed & (solver.given_step is None), richardson.FINE_CUTS, 1.0)
    return Resolution(trial.method, trial.setting * np.where(fixed, 1.0, TIGHTENING), cuts)


def coarser(checked: Resolution, solver: Solver) -> Resolution:
    tolerance = np.minimum(checked.setting / TIGHTENING, _first_tolerance(solver))
    setting = np.where(checked.method == Method.FIXED, checked.setting, tolerance)
    return Resolution.uncut(checked.method.copy(), setting)


def _error_per_difference(program: Program, method: Method, solver: Solver) -> float:
    """By Richardson's argument: halving the step of a method of order p divides its error by 2 ** p."""
    if method != Method.FIXED:
        return ADAPTIVE_ERROR_SHARE
    gain = 2.0 if solver.method == "euler" or program.rough else 2.0**RK4_ORDER
    return float((1 if solver.given_step is None else gain) / (gain - 1))


def _refined(
    trial: Resolution, error: Floats, reports: Floats, span: Floats, rows: Ints, solver: Solver
) -> tuple[Resolution, Flags]:
    """What to try next for runs of one method that missed the tolerance, and for which there is hope."""
    status, auto = reports[:, richardson.OUTCOME], solver.method == "auto"
    with np.errstate(all="ignore"):
        excess = SAFETY * solver.rtol / error
    if np.all(trial.method == Method.FIXED):
        step = trial.setting * np.fmax(excess ** (1 / RK4_ORDER), MOST_SHRINKING)
        affordable = (span / step <= (RK4_BUDGET if auto else MOST_ATTEMPTS) + 2 * rows) & (span > 0)
        method = np.where(affordable, Method.FIXED, Method.RK45)
        better = Resolution.uncut(method, np.where(affordable, step, _first_tolerance(solver)))
        return better, (status == RUNNING) & (affordable | auto)
    stiff = auto & (status == OVER_BUDGET) & (trial.method == Method.RK45)
    tolerance = np.maximum(trial.setting * np.fmin(excess, LEAST_TIGHTENING), TIGHTEST_TOLERANCE)
    better = Resolution.uncut(
        np.where(stiff, Method.STIFF, trial.method), np.where(stiff, trial.setting, tolerance)
    )
    return better, stiff | ((status == RUNNING) & (trial.setting > TIGHTEST_TOLERANCE))


def budget(method: Method, solver: Solver) -> float:
    return RK45_BUDGET if method == Method.RK45 and solver.method == "auto" else MOST_ATTEMPTS


def kernel() -> int:
    return loader.addresses("the integrator", richardson.run_batch)[0]


def _run_twice(
    program: Program,
    runs: Runs,
    chosen: Ints,
    method: Method,
    setting: Floats,
    solver: Solver,
    halt: Ints,
    states: Floats | None,
    reports: Floats,
    taken: Ints,
) -> None:
    fixed, given = method == Method.FIXED, solver.given_step is not None
    fine, coarse = (new_run(program, runs.values[0], method, halt, budget(method, solver)) for _ in range(2))
    room = max(1, SLOTS_COPIED_TOGETHER // program.primal)
    batch = richardson.Batch(
        fine=fine,
        coarse=coarse,
        count=len(chosen),
        taken=taken,
        runs=chosen,
        values=runs.values,
        width=runs.values.shape[1],
        times=runs.times,
        first=runs.first,
        last=runs.last,
        same_times=not runs.first.any() and bool(np.all(runs.last == runs.last[0])),
        resolution=setting,
        tightening=1.0 if fixed else TIGHTENING,
        gives_coarse=given,
        # Taking off the estimated error gains an order, so the result is well within the tolerance.
        extrapolation=_error_per_difference(program, method, solver) if fixed and not program.rough else 0.0,
        compartments=program.compartments,
        is_amount=runs.is_amount,
        rows_kept=0 if states is None else states.shape[1],
        states=np.empty(0) if states is None else states,
        reports=reports,
        places=np.zeros(WIDTH, dtype=np.int64),
        report=slots(richardson.BATCH_SLOTS),
        tracks=slots(3 * program.primal),
        latest=slots(room * program.primal),
        room=room,
    )
    loader.run(kernel(), batch)
