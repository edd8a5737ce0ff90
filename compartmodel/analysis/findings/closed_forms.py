"""Closed forms of the SIR and logistic models, whatever their names, beside what integration gives."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import sympy as sp

from compartmodel.analysis.result import ClosedForm, Findings
from compartmodel.analysis.sir.exact import ExactLogistic, ExactSIR
from compartmodel.analysis.structure.cached import infection_of
from compartmodel.semantics.terms import TIME
from compartmodel.symbolic.algebra import Point, is_zero, tidy, value_at
from compartmodel.symbolic.derivatives import derivative
from compartmodel.symbolic.equilibria import Odes


@dataclass(frozen=True)
class KnownRun:
    """What is known of the run that the formulas are for."""

    point: Point  # the parameters
    initial: Mapping[sp.Symbol, sp.Expr]

    def fresh(self, name: str) -> sp.Symbol:
        """A symbol that the model does not use."""
        while sp.Symbol(name) in self.point or sp.Symbol(name) in self.initial:
            name += "1"
        return sp.Symbol(name)


def with_closed_forms(analysis: Findings, odes: Odes, reduced: Odes, run: KnownRun) -> Findings:
    """`reduced` has the conserved totals written in, which makes a constant of N = S + I + R."""
    infection, states = infection_of(analysis.blueprint), list(odes)
    candidates = states[:1] if infection is None else [states[place] for place in infection.infected]
    if len(candidates) != 1:
        return analysis
    I = candidates[0]
    forms = [form for form in (odes, reduced) if I in form]
    for S in () if infection is None else itertools.compress(states, infection.susceptible):
        for form in (form for form in forms if S in form):
            contact, removal = tidy(-form[S] / (S * I)), tidy(-(form[S] + form[I]) / I)
            if contact != 0 and removal != 0 and not contact.has(*odes) and not removal.has(*odes):
                return _with_sir(analysis, S, I, contact, removal, run)
    for form in forms:
        per_head = tidy(form[I] / I)
        crowding, growth = tidy(-derivative(per_head, I)), tidy(per_head.xreplace({I: sp.S.Zero}))
        constant = crowding != 0 and not crowding.has(*odes) and not growth.has(*odes)
        if constant and is_zero(per_head - growth + crowding * I):
            return _with_logistic(analysis, I, growth, crowding, run)
    return analysis


def _limit(analysis: Findings, compartment: sp.Symbol) -> float | None:
    """Its final amount, if the run was integrated to a steady state."""
    return analysis.final.get(compartment.name) if analysis.final and analysis.until is None else None


def _with_sir(
    analysis: Findings, S: sp.Symbol, I: sp.Symbol, contact: sp.Expr, removal: sp.Expr, run: KnownRun
) -> Findings:
    """Kermack and McKendrick's S' = -contact S I and I' = contact S I - removal I."""
    numbers = [value_at(part, run.point) for part in (contact, removal, run.initial[S], run.initial[I])]
    if not all(0 < number < math.inf for number in numbers):
        return analysis
    exact = ExactSIR(*numbers)
    peak = analysis.peak.get(I.name) if analysis.until is None else None
    rho, u, v = map(run.fresh, ("rho", "u", "v"))
    S0, I0 = sp.Function(S.name)(0), sp.Function(I.name)(0)
    invariant = exact.susceptible + exact.infected - exact.threshold * math.log(exact.susceptible)
    forms = [
        ClosedForm("threshold", rho, tidy(removal / contact), exact.threshold),
        ClosedForm("invariant", None, I + S - rho * sp.log(S), invariant),
    ]
    if exact.susceptible > exact.threshold:
        height = I0 + S0 - rho + rho * sp.log(rho / S0)
        forms.append(ClosedForm("peak", None, height, exact.peak, peak.value if peak else None))
        forms.append(ClosedForm("peak time", None, None, exact.peak_time, peak.time if peak else None))
    remaining = -rho * sp.Function("LambertW")(-S0 / rho * sp.exp(-(S0 + I0) / rho))
    along = I0 + S0 * (1 - v) + rho * sp.log(v)
    limit, reached = sp.Function(S.name)(sp.oo), _limit(analysis, S)
    forms += [
        ClosedForm("final size", limit, remaining, exact.final_susceptible, reached),
        ClosedForm("solution", S, S0 * u),
        ClosedForm("solution", I, along.xreplace({v: u})),
        ClosedForm("solution", TIME, sp.Integral(1 / (contact * v * along), (v, u, 1))),
        ClosedForm("share removed by t", None, 1 - sp.exp(-removal * TIME)),
    ]
    return replace(analysis, closed_forms=tuple(forms), exact=exact)


def _with_logistic(
    analysis: Findings, x: sp.Symbol, growth: sp.Expr, crowding: sp.Expr, run: KnownRun
) -> Findings:
    """x' = growth x - crowding x^2."""
    exact = ExactLogistic(*(value_at(part, run.point) for part in (growth, crowding, run.initial[x])))
    if not (exact.crowding > 0 and exact.start > 0 and math.isfinite(exact.growth)):
        return analysis
    start, solution = sp.Function(x.name)(0), sp.Function(x.name)(TIME)
    if exact.growth == 0:
        form = ClosedForm("solution", solution, start / (1 + crowding * start * TIME))
        return replace(analysis, closed_forms=(form,), exact=exact)
    capacity = tidy(growth / crowding)
    r, K = (x if x.is_Symbol else run.fresh(name) for x, name in ((growth, "r"), (capacity, "K")))
    level = _limit(analysis, x) if exact.growth > 0 else None
    forms = (
        ClosedForm("growth rate", r, growth, exact.growth),
        ClosedForm("capacity", K, capacity, exact.growth / exact.crowding, level),
        ClosedForm("solution", solution, K / (1 + (K / start - 1) * sp.exp(-r * TIME))),
    )
    return replace(analysis, closed_forms=forms, exact=exact)
