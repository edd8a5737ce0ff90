"""Observed compartments that an event empties at the rows' own times.

Other tools count cases in a compartment that is reset after each report. Here a row shows the state after
the events at its time, so it would always see that compartment empty.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from compartmodel.compiler.evaluation import Formulas
from compartmodel.core.arrays import Flags, Floats, Ints
from compartmodel.inference.optimise.maximise import Optima
from compartmodel.inference.problem.problem import Problem
from compartmodel.inference.problem.timeline import SAME_ROW
from compartmodel.loading.blueprint import Blueprint, remembered

MOST_ROWS_EMPTY = 0.5  # as a share; an event that meets no more of them is taken to be meant


@dataclass(frozen=True)
class Reset:
    observation: str
    message: str
    schedule: Formulas  # the event's period, or 0, and then each of its times; all for each level
    times: int

    def meets(self, values: Floats, times: Floats) -> Flags:
        """Whether it fires at each of the times, given one row of values."""
        schedule = self.schedule.evaluate(values).reshape(self.times + 1, -1, 1)
        period, since = schedule[0], times - schedule[1:]
        with np.errstate(all="ignore"):
            since -= np.where(period > 0, np.rint(since / period).clip(0) * period, 0.0)
        return np.asarray((np.abs(since) <= SAME_ROW * np.maximum(times, 1)).any(axis=(0, 1)))


def emptied(problem: Problem, series: Ints, optima: Optima) -> Iterator[tuple[int, str]]:
    """A message for each series with a row that cannot occur just after a reset, or with most rows so."""
    plan, timeline = problem.plan, problem.timeline
    for reset in _resets(plan.blueprint):
        cells = np.array([statement.name == reset.observation for _, statement in plan.observed])
        values = problem.values_at(series, problem.box[series].values(optima.point))
        for one, own, impossible in zip(series, values, optima.impossible_at[:, cells], strict=True):
            stops = slice(*timeline.offsets[one : one + 2])
            times = timeline.times[stops][~np.isnan(timeline.observed[cells, stops]).all(axis=0)]
            met = times[reset.meets(own, times)]
            if len(met) > MOST_ROWS_EMPTY * len(times) or np.isin(impossible, met).any():
                yield int(one), reset.message


@remembered
def _resets(blueprint: Blueprint) -> tuple[Reset, ...]:
    import sympy as sp

    from compartmodel.compiler.codegen.formulas import build_formulas
    from compartmodel.semantics.passes.checks import names_behind
    from compartmodel.semantics.terms import parts

    system, found = blueprint.system, []
    for event in system.events:
        end, whole = (event.target, sp.S.Zero) if event.sets else (event.source, event.source)
        if end is None or event.amount != whole:
            continue
        name = parts(end)[0]
        for observation in system.observations:
            if name not in names_behind(observation.arguments, system):
                continue
            label = event.name or (f"{name} = 0" if event.sets else f"{name} -> ...")
            inflows = [flow.name for flow in system.flows if flow.target and parts(flow.target)[0] == name]
            advice = f"new({inflows[0]})" if inflows and inflows[0] else f"new() of a named flow into {name}"
            message = (
                f"The event '{label}' resets {name} at the time of a row, and a row shows the state after "
                f"its events, so {observation.name} sees {name} = 0. For the amount since the row before, "
                f"observe {advice}, which needs no reset."
            )
            schedule = [(event.indices, time) for time in (event.period or sp.S.Zero, *event.times)]
            found.append(Reset(observation.name, message, build_formulas(system, schedule), len(event.times)))
    return tuple(found)
