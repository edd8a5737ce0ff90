"""Closed forms for one run, each beside the number that integration gives."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

from compartmodel.analysis.result import ClosedForm, Peak
from compartmodel.analysis.sir.exact import ExactLogistic, ExactSIR
from compartmodel.semantics.terms import TIME
from compartmodel.symbolic.algebra import Point, tidy, value_at
from compartmodel.symbolic.closed_forms import KermackMcKendrick, Logistic


@dataclass(frozen=True)
class KnownRun:
    """What is known of the run that the formulas are for."""

    point: Point  # the parameters
    initial: Mapping[sp.Symbol, sp.Expr]
    peak: Mapping[str, Peak]
    final: Mapping[str, float]  # empty unless the run reached a steady state

    def fresh(self, name: str) -> sp.Symbol:
        """A symbol that the model does not use."""
        while sp.Symbol(name) in self.point or sp.Symbol(name) in self.initial:
            name += "1"
        return sp.Symbol(name)


def sir_forms(model: KermackMcKendrick, run: KnownRun) -> tuple[list[ClosedForm], ExactSIR | None]:
    S, I = model.susceptible, model.infected
    parts = (model.contact, model.removal, run.initial[S], run.initial[I])
    numbers = [value_at(part, run.point) for part in parts]
    if not all(0 < number < math.inf for number in numbers):
        return [], None
    exact, peak = ExactSIR(*numbers), run.peak.get(I.name)
    rho, u, v = map(run.fresh, ("rho", "u", "v"))
    S0, I0 = sp.Function(S.name)(0), sp.Function(I.name)(0)
    invariant = exact.susceptible + exact.infected - exact.threshold * math.log(exact.susceptible)
    forms = [
        ClosedForm("threshold", rho, tidy(model.removal / model.contact), exact.threshold),
        ClosedForm("invariant", None, I + S - rho * sp.log(S), invariant),
    ]
    if exact.susceptible > exact.threshold:
        height = I0 + S0 - rho + rho * sp.log(rho / S0)
        forms.append(ClosedForm("peak", None, height, exact.peak, peak.value if peak else None))
        forms.append(ClosedForm("peak time", None, None, exact.peak_time, peak.time if peak else None))
    remaining = -rho * sp.Function("LambertW")(-S0 / rho * sp.exp(-(S0 + I0) / rho))
    along = I0 + S0 * (1 - v) + rho * sp.log(v)
    limit, reached = sp.Function(S.name)(sp.oo), run.final.get(S.name)
    return [
        *forms,
        ClosedForm("final size", limit, remaining, exact.final_susceptible, reached),
        ClosedForm("solution", S, S0 * u),
        ClosedForm("solution", I, along.xreplace({v: u})),
        ClosedForm("solution", TIME, sp.Integral(1 / (model.contact * v * along), (v, u, 1))),
        ClosedForm("share removed by t", None, 1 - sp.exp(-model.removal * TIME)),
    ], exact


def logistic_forms(model: Logistic, run: KnownRun) -> tuple[list[ClosedForm], ExactLogistic | None]:
    x = model.compartment
    parts = (model.growth, model.crowding, run.initial[x])
    exact = ExactLogistic(*(value_at(part, run.point) for part in parts))
    if not (exact.crowding > 0 and exact.start > 0 and math.isfinite(exact.growth)):
        return [], None
    start, solution = sp.Function(x.name)(0), sp.Function(x.name)(TIME)
    if exact.growth == 0:
        return [ClosedForm("solution", solution, start / (1 + model.crowding * start * TIME))], exact
    capacity = tidy(model.growth / model.crowding)
    r, K = (x if x.is_Symbol else run.fresh(name) for x, name in ((model.growth, "r"), (capacity, "K")))
    level = run.final.get(x.name) if exact.growth > 0 else None
    return [
        ClosedForm("growth rate", r, model.growth, exact.growth),
        ClosedForm("capacity", K, capacity, exact.growth / exact.crowding, level),
        ClosedForm("solution", solution, K / (1 + (K / start - 1) * sp.exp(-r * TIME))),
    ], exact
