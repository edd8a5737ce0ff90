"""What users must be told about their runs: failures, missed tolerances and negative amounts."""

from collections.abc import Callable

import numpy as np

from compartmodel.compiler.evaluation import Formulas
from compartmodel.core.arrays import Floats
from compartmodel.core.diagnostics import note, warn
from compartmodel.core.errors import SimulationError
from compartmodel.core.wording import listed
from compartmodel.loading.blueprint import Blueprint, remembered
from compartmodel.runs.trajectories import Trajectories, trajectories
from compartmodel.solvers.ode.options import Solver
from compartmodel.solvers.ode.workspace import Method

# A step that the user chose is questioned only when it misses the tolerance by this factor.
GIVEN_STEP_MARGIN = 100
# An amount counts as negative below this share of the largest compartment; less is rounding.
ROUNDING = 1e-9
ZOOMS, ZOOM_POINTS = 3, 129

Describe = Callable[[int], str]


def tell_doubts(
    result: Trajectories, describe: Describe = lambda run: f"run {run}", all_runs: bool = True
) -> None:
    """Warn of each kind of doubt once. If these are all the runs and every one failed, raise."""
    outcome, solver, count = result.outcome, result.solver, len(result.values)

    def among(runs: np.ndarray, what: str, text: str, shown: int) -> str:
        if count == 1 and all_runs:
            return text
        return f"{len(runs):,} of {count:,} runs {what}. In {describe(shown)}: {text}"

    if len(failed := np.flatnonzero(result.failed)):
        text = among(failed, "failed, and their later values are empty", result.problem(failed[0]), failed[0])
        if len(failed) == count and all_runs:
            raise SimulationError(text)
        warn(text)
    if len(coarse := np.flatnonzero(~(outcome.error <= tolerated(solver)) & ~result.failed)):
        worst = coarse[np.argmax(outcome.error[coarse])]
        warn(among(coarse, "missed the tolerance", inaccuracy(outcome.error[worst], solver), worst))
    if len(negative := np.flatnonzero((outcome.deficit > solver.rtol) & ~result.failed)):
        first = negative[0]
        times = result.times[first] if result.times.ndim == 2 else result.times
        if found := negative_amount(result.blueprint, result.values[first], times, solver):
            warn(among(negative, "went negative", found, first))
    if solver.method == "auto" and (stiff := np.count_nonzero(outcome.resolution.method == Method.STIFF)):
        note(
            "The model is stiff, so the method stiff was used"
            + (f" in {stiff:,} runs." if count > 1 else ".")
        )
    tell_backward_flows(result.blueprint, result.values)
    tell_idle_events(result.blueprint, result.values)
    tell_input_ranges(result.blueprint, float(result.times.max(initial=0)))


def tolerated(solver: Solver) -> float:
    return solver.rtol * (1 if solver.given_step is None else GIVEN_STEP_MARGIN)


def inaccuracy(error: float, solver: Solver) -> str:
    size = f"about {error:.2g}" if error < 1 else "1 or more"
    if solver.method == "euler":
        return (
            f"Euler's method with a step of {solver.given_step:g} has an estimated relative error of {size} "
            "against the differential equations. Unless you mean difference equations, use the method auto."
        )
    if solver.step is not None:
        return (
            f"The step of {solver.step:g} is too coarse: the estimated relative error is {size}. "
            "Give a smaller step, or none to have it chosen."
        )
    return (
        f"The estimated relative error is {size}, above the tolerance of {solver.rtol:g}, even at the finest "
        "setting. The model may be chaotic or very sensitive: try a shorter run, or the method stiff."
    )


def negative_amount(blueprint: Blueprint, values: Floats, times: Floats, solver: Solver) -> str | None:
    """Which amount of one run goes negative first, and when."""
    outline = blueprint.outline
    amounts = np.flatnonzero(np.isin(outline.compartments, outline.amounts))
    times = np.union1d(0.0, times)
    states = trajectories(blueprint, values[None], times, solver).states[0][:, amounts]
    below = states < -ROUNDING * np.nanmax(np.abs(states), initial=0)
    if not below.any():
        return None
    row, cell = np.argwhere(below)[0]
    before, when = times[max(row - 1, 0)], times[row]
    # Other output times would change the steps of a run whose step is given.
    for _ in range(ZOOMS if solver.given_step is None and row else 0):
        grid = np.linspace(before, when, ZOOM_POINTS)
        zoomed = trajectories(blueprint, values[None], grid, solver).states[0][:, amounts[cell]]
        row = int(np.argmax(zoomed < 0))
        before, when = grid[max(row - 1, 0)], grid[row]
    name = outline.compartments[amounts[cell]]
    cause = f"Make every flow out of {name} stop when it is empty"
    if when == 0:
        cause = "Check its initial value"
    elif solver.given_step is not None:
        cause += ", or give a smaller step"
    lowest = np.nanmin(states[:, cell])
    return f"{name} goes negative at t = {when:.5g} and falls to {lowest:.4g}; it is not clipped. {cause}."


def tell_backward_flows(blueprint: Blueprint, values: Floats) -> None:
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


def tell_idle_events(blueprint: Blueprint, values: Floats) -> None:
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

    system = blueprint.system
    return [
        (
            f"The event {event.name}" if event.name else "An event",
            build_formulas(system, [(event.indices, event.period)]),
        )
        for event in system.events
        if event.period is not None
    ]
