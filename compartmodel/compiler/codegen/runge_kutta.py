"""The source of a fixed Runge-Kutta step, from any explicit Butcher tableau."""

import itertools
from collections.abc import Iterator, Sequence

from compartmodel.compiler.codegen.right_hand_side import LARGEST_IN_REGISTERS, RightHandSide, forcing_call
from compartmodel.compiler.codegen.writer import function_source, header, indented
from compartmodel.compiler.methods import Method, Tableau
from compartmodel.compiler.program import STAGE_STEP, STEP, STEPS, TIME


def step_functions(method: Method, rhs: RightHandSide, switched: bool) -> list[str]:
    """`one_step`, and `step`, which repeats it."""
    stages = (_large_stages if rhs.is_large else _small_stages)(method.tableau, rhs)
    state, forcing = rhs.layout.pointer("y", "state"), rhs.layout.pointer("u", "forcing")
    one_step = function_source(
        header("one_step", ", done: float", inline=rhs.size <= LARGEST_IN_REGISTERS),
        f"A step of the Runge-Kutta method {method.name}, after `done` others.",
        [state, forcing, f"t, h = w[{TIME}], w[{STEP}]", f"active = done < w[{STEPS}]", *stages],
    )
    update = forcing_call("u", f"w[{TIME}]")
    # The step before has usually left the forcing terms as they are needed, unless a switch has come between.
    update = update if switched else [f"if anywhere(u[0] != w[{TIME}]):", *indented(update)]
    lines = [forcing, *update] if rhs.forced else []
    lines += ["done = 0.0", f"while anywhere(done < w[{STEPS}]):"]
    lines += indented(["one_step(w, c, done)", "done += 1.0"])
    purpose = "Take each lane's own number of steps, each of its own size."
    return [one_step, function_source(header("step"), purpose, lines)]


def stage_states(tableau: Tableau) -> int:
    """How many copies of a large state its step needs. There are always two, `probe` and `slope`."""
    return max(2, len(tableau.nodes) - all(map(_follows_previous, tableau.matrix[1:])))


def _follows_previous(row: Sequence[float]) -> bool:
    """Whether a stage goes along the slope of the one before it alone, as all those of RK4 do."""
    return row[-1] != 0 and not any(row[:-1])


def _has_new_time(tableau: Tableau, stage: int) -> bool:
    """Whether a stage's time differs from the one before, which for the first is in the step before."""
    return tableau.nodes[stage] != (tableau.nodes[stage - 1] if stage else tableau.nodes[-1] - 1)


def _stage_forcing(tableau: Tableau, stage: int, rhs: RightHandSide, pointer: str = "u") -> list[str]:
    time = f"t + (done + {float(tableau.nodes[stage])}) * h"
    return forcing_call(pointer, time) if rhs.forced and _has_new_time(tableau, stage) else []


def _small_stages(tableau: Tableau, rhs: RightHandSide) -> Iterator[str]:
    """The compartments go through every stage, and then each direction does, so that few values are in use
    at a time. Stage by stage, a fit's step would spend as long on the stack as on arithmetic."""
    stages, forcing_slots = range(len(tableau.nodes)), rhs.layout.forcing_slots
    size = rhs.separate[0].first if rhs.separate else rhs.size
    y, dy = ([name, *(f"{name}{s}" for s in stages[1:])] for name in ("y", "dy"))
    u = ["u"] * len(stages)
    yield from (f"{name} = local({size})" for name in (*y[1:], "slope", "total"))
    if rhs.separate and rhs.forced:
        # Every direction needs each stage's forcing terms, so none may take another's place.
        for s in stages[1:]:
            u[s] = f"u{s}" if _has_new_time(tableau, s) else u[s - 1]
        yield from (f"{name} = local({forcing_slots})" for name in dict.fromkeys(u) if name != "u")
    forcings = [_stage_forcing(tableau, s, rhs, u[s]) for s in stages]
    calls = [[f"rates(w, c, {u[s]}, {y[s]}, {{}})"] for s in stages]
    if rhs.separate:
        yield from itertools.chain(*forcings)
    else:
        calls = [forcing + call for forcing, call in zip(forcings, calls, strict=True)]
    yield from _stages(tableau, calls, y, "total", size)
    if rhs.separate:
        yield from (f"{name} = local({size})" for name in (*dy[1:], "dy_total"))
    for name, first, count in rhs.separate:
        calls = [[f"{name}(w, c, {u[s]}, {y[s]}, {dy[s]}, {{}})"] for s in stages]
        yield f"dy = after(y, {first})"
        yield from _stages(tableau, calls, dy, "dy_total", count)
        yield f"copy_where(active, dy, dy_total, {count})"
    yield f"copy_where(active, y, total, {size})"
    if u[-1] != "u":
        yield f"copy_where(active, u, {u[-1]}, {forcing_slots})"


def _stages(
    tableau: Tableau, calls: list[list[str]], states: list[str], total: str, size: int
) -> Iterator[str]:
    """Leaves the state after the step in `total`. Each stage's `calls` have a gap for its slope.

    No slope is kept: each is added at once to the states of the later stages and to the total. The total is
    in units of the first weight that is not 0, whose slope then needs no multiplication.
    """
    first, unit = next((stage, weight) for stage, weight in enumerate(tableau.weights) if weight)
    for stage, weight in enumerate(tableau.weights):
        slope = total if stage == first else "slope"
        yield from (line.format(slope) for line in calls[stage])
        for state, row in zip(states[stage + 1 :], tableau.matrix[stage + 1 :], strict=True):
            if row[stage] or not any(row):
                base = state if any(row[:stage]) else states[0]
                yield f"add_scaled({state}, {base}, {float(row[stage])} * h, {slope}, {size})"
        if stage > first and weight:
            yield f"add_scaled({total}, {total}, {weight / unit}, slope, {size})"
    yield f"add_scaled({total}, {states[0]}, {float(unit)} * h, {total}, {size})"


def _large_stages(tableau: Tableau, rhs: RightHandSide) -> Iterator[str]:
    """Stage i does not keep its slope k, but y + scale h k, from which h k can be had again.

    That is already the state of the next stage if this `_follows_previous`. Any other state is summed first.
    """
    size, last, first_slot = rhs.size, len(tableau.nodes) - 1, rhs.layout.regions["probe"][0]
    scales = [float(row[-1] or 1) for row in tableau.matrix[1:]]

    def summed(target: str, coefficients: Sequence[float]) -> list[str]:
        total = "y[i]"
        for k, (coefficient, scale) in enumerate(zip(coefficients, scales, strict=False), start=1):
            total = f"{coefficient / scale} * (y{k}[i] - y[i]) + {total}" if coefficient else total
        return [f"for i in range({size}):", *indented([f"{target}[i] = {total}"])]

    yield from (f"y{k + 1} = after(w, {first_slot + k * size})" for k in range(stage_states(tableau)))
    for stage, row in enumerate(tableau.matrix):
        state = f"y{stage or ''}"
        if stage and not _follows_previous(row):
            yield from summed(state := f"y{last + 1}", row)
        yield from _stage_forcing(tableau, stage, rhs)
        if stage < last:
            yield from (f"w[{STAGE_STEP}] = {scales[stage]} * h", f"rates(w, c, u, {state}, y{stage + 1}, y)")
    yield from (
        # The step ends in y itself, unless the last stage reads y or some lane must stay where it is.
        f"aside = {'True' if state == 'y' else 'anywhere(~active)'}",
        f"end = {'y2' if state == 'y1' else 'y1'} if aside else y",
        *summed("end", tableau.weights),
        f"w[{STAGE_STEP}] = {float(tableau.weights[-1])} * h",
        f"rates(w, c, u, {state}, end, end)",
        "if aside:",
        *indented([f"copy_where(active, y, end, {size})"]),
    )
