"""Diagnostics of runs: failures, missed tolerances, negative amounts, lost infections, suspect settings."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from compartmodel.compiler.evaluation import Formulas
from compartmodel.compiler.methods import MethodKind
from compartmodel.core.arrays import Flags, Floats
from compartmodel.core.diagnostics import Diagnostic, Kind, note, tell, warn
from compartmodel.core.errors import SimulationError
from compartmodel.core.wording import listed
from compartmodel.loading.blueprint import Blueprint, remembered
from compartmodel.runs.brackets import locate_roots
from compartmodel.runs.trajectories import Trajectories, trajectories
from compartmodel.solvers.ode.options import Solver

# A step that the user chose is questioned only when it misses the tolerance by this factor.
GIVEN_STEP_MARGIN = 100
# An amount counts as negative below this share of the largest compartment; less is rounding.
ROUNDING = 1e-9
LOST_INFECTION = Diagnostic(
    Kind.LOST_INFECTION,
    "The infected fall to a vanishing fraction of their peak and should then multiply again, so the later "
    "waves cannot be trusted. Give an earlier --until, or add a small rate of importation.",
)

Describe = Callable[[int], str]  # names a run in a message
BY_NUMBER: Describe = "run {}".format


@dataclass(frozen=True)
class RunChecks:
    """What integration found out about each of some runs."""

    failed: Flags
    error: Floats  # the estimated relative error
    deficit: Floats  # how far an amount fell below 0, relative to its size
    lost: Flags  # the infection fell below what the integrator can resolve, and should come back
    problem: Callable[[int], str]  # why a run failed
    times: Callable[[int], Floats]  # at which to search a run for a negative amount
    emptied: str  # what a failed run lacks in its table


def tell_runs(
    blueprint: Blueprint, values: Floats, solver: Solver, checks: RunChecks, describe: Describe = BY_NUMBER
) -> None:
    """Give one diagnostic of each kind that applies, with one run as its example. If all failed, raise."""

    def among(runs: Flags, what: str, example: int, diagnostic: Diagnostic) -> Diagnostic:
        subject = f"{runs.sum():,} of {len(runs):,} runs {what}. In {describe(example)}"
        return diagnostic.about(subject) if len(runs) > 1 else diagnostic

    if (failed := checks.failed).any():
        run = int(failed.argmax())
        failure = Diagnostic(Kind.FAILED_RUN, checks.problem(run))
        failure = among(failed, f"failed, and their {checks.emptied} are empty", run, failure)
        if failed.all():
            raise SimulationError(str(failure))
        tell(failure)
    if (coarse := ~(checks.error <= tolerated(solver)) & ~failed).any():
        run = int(np.where(coarse, checks.error, 0.0).argmax())
        tell(among(coarse, "missed the tolerance", run, inaccuracy(checks.error[run], solver)))
    if checks.lost.any():
        tell(among(checks.lost, "lost the infection", int(checks.lost.argmax()), LOST_INFECTION))
    if (negative := (checks.deficit > solver.rtol) & ~failed).any():
        run = int(negative.argmax())
        if found := negative_amount(blueprint, values[run], checks.times(run), solver):
            tell(among(negative, "went negative", run, found))
    _tell_backward_flows(blueprint, values)
    _tell_idle_events(blueprint, values)


def diagnose_runs(result: Trajectories, describe: Describe = BY_NUMBER) -> None:
    outcome, solver, count = result.outcome, result.solver, len(result.values)
    times, lost = np.broadcast_to(result.times, result.states.shape[:2]), np.zeros(count, dtype=bool)
    checks = RunChecks(
        result.failed, outcome.error, outcome.deficit, lost, result.problem, times.__getitem__, "later values"
    )
    tell_runs(result.blueprint, result.values, solver, checks, describe)
    if solver.automatic and (stiff := np.count_nonzero(outcome.resolution.method == MethodKind.STIFF)):
        where = f" in {stiff:,} runs" if count > 1 else ""
        note(f"The model is stiff, so the method stiff was used{where}.")
    tell_input_ranges(result.blueprint, float(result.times.max(initial=0)))


def tolerated(solver: Solver) -> float:
    return solver.rtol * (1 if solver.given_step is None else GIVEN_STEP_MARGIN)


def inaccuracy(error: float, solver: Solver) -> Diagnostic:
    """The diagnostic of a run whose estimated error is above what is `tolerated`."""
    size = f"about {error:.2g}" if error < 1 else "1 or more"
    if solver.scheme.discrete:
        text = (
            f"Euler's method with a step of {solver.given_step:g} has an estimated relative error of {size} "
            "against the differential equations. Unless you mean difference equations, use the method auto."
        )
    elif solver.step is not None:
        text = (
            f"The step of {solver.step:g} is too coarse: the estimated relative error is {size}. "
            "Give a smaller step, or none to have it chosen."
        )
    else:
        text = (
            f"The estimated relative error is {size}, above the tolerance of {solver.rtol:g}, even at the "
            "finest setting. The model may be chaotic or very sensitive: try a shorter run, or the method "
            "stiff."
        )
    return Diagnostic(Kind.INACCURATE_RUN, text)


def negative_amount(blueprint: Blueprint, values: Floats, times: Floats, solver: Solver) -> Diagnostic | None:
    """Which amount of one run goes negative first, and when."""
    outline = blueprint.outline
    amounts = np.flatnonzero(np.isin(outline.compartments, outline.amounts))

    def amounts_at(at: Floats) -> Floats:
        return trajectories(blueprint, values[None], at, solver).states[..., amounts].reshape(len(at), -1)

    times = np.union1d(0.0, times)
    states = amounts_at(times)
    below = states < -ROUNDING * np.nanmax(np.abs(states), initial=0)
    if not below.any():
        return None
    row, cell = np.argwhere(below)[0]
    when = times[row]
    # Other output times would change the steps of a run whose step is given.
    if solver.given_step is None and row:
        start, end = times[[row - 1]], times[[row]]
        when = locate_roots(lambda at: -amounts_at(at)[:, cell], start, end, rising=np.array([True]))[0]
    name = outline.compartments[amounts[cell]]
    cause = f"Make every flow out of {name} stop when it is empty"
    if row == 0:
        cause = "Check its initial value"
    elif solver.given_step is not None:
        cause += ", or give a smaller step"
    lowest = np.nanmin(states[:, cell])
    text = f"{name} goes negative at t = {when:.5g} and falls to {lowest:.4g}; it is not clipped. {cause}."
    return Diagnostic(Kind.NEGATIVE_AMOUNT, text)


def _tell_backward_flows(blueprint: Blueprint, values: Floats) -> None:
    """Warn if a negative setting makes a rate negative at t = 0, with every compartment at 1."""
    outline = blueprint.outline
    defaults, count = np.array(outline.defaults), len(outline.parameters)
    negative = values[:, :count] < 0
    if not outline.amounts or not negative.any():
        return
    negative &= ~(defaults[:count] < 0)
    if not len(runs := np.flatnonzero(negative.any(axis=1))):
        return
    rows = np.vstack([defaults, values[runs]])
    rates = _rates(blueprint).evaluate(rows, np.ones((1, len(outline.compartments))))
    if len(runs := runs[((rates[1:] < 0) & (rates[0] >= 0)).any(axis=1)]):
        places = np.flatnonzero(negative[runs[0]])
        settings = listed(f"{outline.parameters[place]} = {values[runs[0], place]:g}" for place in places)
        among = f" This happens in {len(runs):,} of {len(values):,} runs." if len(values) > 1 else ""
        warn(f"With {settings} a rate is negative, so its flow runs backwards. Check the sign.{among}")


def _tell_idle_events(blueprint: Blueprint, values: Floats) -> None:
    for subject, formulas in _event_periods(blueprint):
        if not (shortest := formulas.evaluate(values).min()) > 0:
            warn(f"{subject} repeats every {shortest:g}, so it never happens. Give it a positive period.")


def tell_input_ranges(blueprint: Blueprint, until: float) -> None:
    for name, (first, last) in blueprint.outline.inputs.items():
        if first > 0 or until > last:
            note(
                f"The input {name} has data from t = {first:g} to {last:g}, "
                "and holds its end values outside them."
            )


@remembered
def _rates(blueprint: Blueprint) -> Formulas:
    from compartmodel.compiler.codegen.formulas import build_formulas

    return build_formulas(blueprint.system, [(f.indices, f.rate) for f in blueprint.system.flows])


@remembered
def _event_periods(blueprint: Blueprint) -> list[tuple[str, Formulas]]:
    from compartmodel.compiler.codegen.formulas import build_formulas

    return [
        (
            f"The event {event.name}" if event.name else "An event",
            build_formulas(blueprint.system, [(event.indices, event.period)]),
        )
        for event in blueprint.system.events
        if event.period is not None
    ]
