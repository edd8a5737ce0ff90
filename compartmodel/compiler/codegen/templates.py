"""The parts of generated source that are the same for every model. Methods are tableaux."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from compartmodel.compiler.program import REACH, STEP, STEPS, TIME
from compartmodel.runtime.lanes import LONGEST_UNROLLED

# Methods in which each stage needs only the one before: per stage, its time within the step and its weight.
Tableau = tuple[tuple[float, float], ...]
RK4 = ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6))
EULER = ((0.0, 1.0),)

# A state of up to this many slots stays in registers from step to step. A larger one would only be copied
# to the stack and back, so each of its steps is a call.
LARGEST_IN_REGISTERS = 6

Regions = dict[str, tuple[int, int]]
SPARE = ("probe", "slope", "result")  # the regions, each of the size of the state, that a step may use


class Change(NamedTuple):
    """A function that gives the derivative of one direction's sensitivities, and where those lie."""

    name: str
    first: int
    size: int


@dataclass(frozen=True)
class Shape:
    """What a step must know of a model."""

    regions: Regions
    changes: tuple[Change, ...]  # without any, `rates` covers the whole state
    forced: bool  # `rates` reads the moment
    switched: bool


def is_large(size: int) -> bool:
    """A large state lies in memory, where writing it is the cost. So its `rates` do not set the derivative
    f, but at once the next stage's state, origin + REACH * f."""
    return size > LONGEST_UNROLLED


def step(tableau: Tableau, shape: Shape) -> str:
    state, size = shape.regions["state"]
    stages = _large_stages if is_large(size) else _small_stages
    moment = f"m = after(w, {shape.regions['moment'][0]})"
    lines = [f"y = after(w, {state})", moment, f"t, h = w[{TIME}], w[{STEP}]", f"active = done < w[{STEPS}]"]
    first = []
    if shape.forced:
        # The step before has usually left the moment as it is needed, unless a switch has come between.
        first = [moment, *_forcing("m", f"w[{TIME}]")]
        if not shape.switched:
            first[1:] = [f"if anywhere(m[0] != w[{TIME}]):", *(f"    {line}" for line in first[1:])]
    inlining = "@inline\n" if size <= LARGEST_IN_REGISTERS else ""
    return f'''{inlining}{header("one_step", ", done: float")}
    """A Runge-Kutta step, after `done` others."""
{_indented([*lines, *stages(tableau, shape)])}

{header("step")}
    """Take each lane's own number of steps, each of its own size."""
{_indented(first)}    done = 0.0
    while anywhere(done < w[{STEPS}]):
        one_step(w, c, done)
        done += 1.0
'''


def _indented(lines: list[str]) -> str:
    return "".join(f"    {line}\n" for line in lines)


def _forcing(moment: str, time: str) -> list[str]:
    return [f"{moment}[0] = {time}", f"forcing(w, c, {moment})"]


def _moves_on(tableau: Tableau, stage: int) -> bool:
    """Whether a stage's time differs from the one before. Only then is what depends on t worked out."""
    return tableau[stage][0] != (tableau[stage - 1][0] if stage else tableau[-1][0] - 1)


def _stage_forcing(tableau: Tableau, stage: int, shape: Shape, moment: str = "m") -> list[str]:
    time = f"t + (done + {tableau[stage][0]!r}) * h"
    return _forcing(moment, time) if shape.forced and _moves_on(tableau, stage) else []


def _small_stages(tableau: Tableau, shape: Shape) -> Iterator[str]:
    """The compartments go through every stage, and then each direction does, so that few values are in use
    at a time. Stage by stage, a fit's step would spend as long on the stack as on arithmetic."""
    changes, stages = shape.changes, range(len(tableau))
    size = changes[0].first if changes else shape.regions["state"][1]
    states, moments = ["y", *(f"y{stage}" for stage in stages[1:])], ["m"] * len(tableau)
    yield from (f"{name} = local({size})" for name in (*states[1:], "slope", "total"))
    if changes and shape.forced:
        # Every direction needs each stage's moment, so none may take another's place.
        for stage in stages[1:]:
            moments[stage] = f"m{stage}" if _moves_on(tableau, stage) else moments[stage - 1]
        yield from (f"{m} = local({shape.regions['moment'][1]})" for m in dict.fromkeys(moments) if m != "m")
    forcings = [_stage_forcing(tableau, s, shape, moments[s]) for s in stages]
    calls = [[f"rates(w, c, {moments[s]}, {states[s]}, {{}})"] for s in stages]
    if changes:
        yield from itertools.chain(*forcings)
    else:
        calls = [forcing + call for forcing, call in zip(forcings, calls, strict=True)]
    yield from _stages(tableau, calls, states, "total", size)
    if changes:
        yield from (f"{name} = local({size})" for name in ("probe", "change"))
    for name, first, count in changes:
        probes = ["dy", *["probe"] * len(stages[1:])]
        calls = [[f"{name}(w, c, {moments[s]}, {states[s]}, {probes[s]}, {{}})"] for s in stages]
        yield f"dy = after(y, {first})"
        yield from _stages(tableau, calls, probes, "change", count)
        yield f"copy_where(active, dy, change, {count})"
    yield f"copy_where(active, y, total, {size})"
    if moments[-1] != "m":
        yield f"copy_where(active, m, {moments[-1]}, {shape.regions['moment'][1]})"


def _stages(
    tableau: Tableau, calls: list[list[str]], states: list[str], total: str, size: int
) -> Iterator[str]:
    """Leaves the state after the step in `total`. Each stage's `calls` have a gap for its derivative."""
    unit = tableau[0][1]
    for stage, (_, weight) in enumerate(tableau):
        slope = "slope" if stage else total
        yield from (line.format(slope) for line in calls[stage])
        for node, _ in tableau[stage + 1 : stage + 2]:
            yield f"add_scaled({states[stage + 1]}, {states[0]}, {node!r} * h, {slope}, {size})"
        if stage:
            yield f"add_scaled({total}, {total}, {weight / unit!r}, slope, {size})"
    yield f"add_scaled({total}, {states[0]}, {unit!r} * h, {total}, {size})"


def _large_stages(tableau: Tableau, shape: Shape) -> Iterator[str]:
    """A stage's derivative is not kept; the next stage's state, less y, is a known multiple of it."""
    size = shape.regions["state"][1]
    states = ["y", *(f"y{stage}" for stage in range(1, len(tableau)))]
    yield from (f"y{k} = after(w, {shape.regions[name][0]})" for k, name in enumerate(SPARE, start=1))
    total = "y[i]"
    for stage, ((_, weight), (node, _)) in enumerate(itertools.pairwise(tableau)):
        yield from _stage_forcing(tableau, stage, shape)
        yield from (f"w[{REACH}] = {node!r} * h", f"rates(w, c, m, {states[stage]}, {states[stage + 1]}, y)")
        total = f"{weight / node!r} * ({states[stage + 1]}[i] - y[i]) + {total}"
    yield from _stage_forcing(tableau, len(tableau) - 1, shape)
    yield from (
        # The step ends in y itself, unless the last stage reads y or some lane must stay where it is.
        f"aside = {'True' if states[-1] == 'y' else 'anywhere(~active)'}",
        "end = y1 if aside else y",
        f"for i in range({size}):",
        f"    end[i] = {total}",
        f"w[{REACH}] = {tableau[-1][1]!r} * h",
        f"rates(w, c, m, {states[-1]}, end, end)",
        "if aside:",
        f"    copy_where(active, y, end, {size})",
    )


def derive(shape: Shape) -> str:
    slope, size = shape.regions["slope"]
    lines = [
        '"""The derivative at any state, for the adaptive methods and for switches."""',
        f"m = after(w, {shape.regions['moment'][0]})",
        f"y, f = after(w, {shape.regions['probe'][0]}), after(w, {slope})",
        *(_forcing("m", f"w[{TIME}]") if shape.forced else []),
    ]
    if is_large(size):
        lines += [
            f"for i in range({size}):",
            "    f[i] = 0.0",
            f"w[{REACH}] = 1.0",
            "rates(w, c, m, y, f, f)",
        ]
    else:
        lines.append("rates(w, c, m, y, f)")
        lines += [f"{name}(w, c, m, y, after(y, {k}), after(f, {k}))" for name, k, _ in shape.changes]
    return f"{header('derive')}\n{_indented(lines)}"


def header(name: str, more: str = "") -> str:
    return f"def {name}(w: Slots, c: Floats{more}) -> None:"
