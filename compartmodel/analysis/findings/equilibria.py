"""Conservation laws, equilibria and closed forms of one run, with formulas where the model is small."""

from dataclasses import replace

import numpy as np
import sympy as sp

from compartmodel.analysis.equilibria.conservation import ConservationLaw, conservation_laws
from compartmodel.analysis.equilibria.newton import FixedPoint, find_equilibria
from compartmodel.analysis.findings.closed_forms import KnownRun, with_closed_forms
from compartmodel.analysis.r0.derivation import initial_formulas, point_of
from compartmodel.analysis.result import Conservation, Equilibrium, Findings
from compartmodel.analysis.structure.cached import network_of
from compartmodel.symbolic.algebra import agrees, tidy
from compartmodel.symbolic.equilibria import (
    Odes,
    equilibrium_formulas,
    in_terms_of,
    limit_formula,
    reduced_odes,
)
from compartmodel.symbolic.flat import flatten
from compartmodel.symbolic.next_generation import is_small


def with_equilibria(analysis: Findings) -> Findings:
    blueprint, row = analysis.blueprint, analysis.values
    states = [sp.Symbol(name) for name in blueprint.outline.compartments]
    odes = flatten(blueprint.system).odes if is_small(blueprint.system) else {}
    final = {name: amount for name, amount in (analysis.final or {}).items() if amount is not None}
    run = KnownRun(
        point_of(blueprint, row) if odes else {},
        dict(zip(states, initial_formulas(blueprint, row), strict=True)) if odes else {},
    )
    totals = conservation_laws(blueprint, row)
    shown = [_conservation(total, states, odes, run) for total in totals]
    given = {}
    for law, sums in zip(totals, shown, strict=True):
        if sums.formula is not None:
            state = states[law.eliminated]
            given[state] = state + (sums.formula - sums.total) / int(law.coefficients[law.eliminated]), sums
    reduced = reduced_odes(odes, {state: formula for state, (formula, _) in given.items()}) if given else {}
    analysis = replace(analysis, totals=tuple(shown), reduced={x.name: ode for x, ode in reduced.items()})
    if analysis.forced:
        return analysis
    end = np.array([[final.get(state.name, 0.0) for state in states]]) if final else None
    fixed_points = find_equilibria(blueprint, row, end)
    equilibria = tuple(_equilibrium(analysis, point, odes, shown, run) for point in fixed_points)
    notes = (*analysis.notes, *_notes(analysis, equilibria))
    analysis = replace(analysis, equilibria=equilibria, notes=notes)
    if not odes or network_of(blueprint).varies:
        return analysis
    # A total that starts at its limit stays there.
    held = {
        state: formula
        for state, (formula, c) in given.items()
        if agrees(c.total.xreplace(run.initial), run.point, c.value)
    }
    return with_closed_forms(analysis, odes, reduced_odes(odes, held), run)


def _conservation(total: ConservationLaw, states: list[sp.Symbol], odes: Odes, run: KnownRun) -> Conservation:
    coefficients = {state: int(c) for state, c in zip(states, total.coefficients, strict=True) if c}
    expression, formula = sp.Add(*(coefficient * state for state, coefficient in coefficients.items())), None
    if odes:
        initial = expression.xreplace(run.initial)
        formula = tidy(initial) if total.conserved else limit_formula(odes, coefficients)
        if formula.free_symbols - set(run.point) or not agrees(formula, run.point, total.value):
            formula = None
    return Conservation(expression, total.value, formula, total.conserved)


def _equilibrium(
    analysis: Findings, point: FixedPoint, odes: Odes, totals: list[Conservation], run: KnownRun
) -> Equilibrium:
    pairs = zip(analysis.blueprint.outline.compartments, point.state.tolist(), strict=True)
    state = {name: amount for name, amount in pairs if not np.isnan(amount)}
    formulas = {}
    if analysis.working and analysis.disease_free and state.items() <= analysis.disease_free.items():
        formulas = {name: formula for name, formula in analysis.working.disease_free.items() if name in state}
    elif odes:
        sums = [total.total - total.formula for total in totals if total.formula is not None]
        found = equilibrium_formulas(odes, sums, {sp.Symbol(n): x for n, x in state.items()}, run.point)
        formulas = {compartment.name: formula for compartment, formula in found.items()}
    by_r0 = {}
    if point.kind == "endemic" and analysis.r0_formula is not None:
        r0 = sp.Symbol(analysis.blueprint.outline.derived_name("R0"))
        shorter = {name: in_terms_of(formula, r0, analysis.r0_formula) for name, formula in formulas.items()}
        by_r0 = {name: formula for name, formula in shorter.items() if formula is not None}
    return Equilibrium(point.kind, state, tuple(point.eigenvalues.tolist()), point.stability, formulas, by_r0)


def _notes(analysis: Findings, equilibria: tuple[Equilibrium, ...]) -> list[str]:
    notes = [] if equilibria else ["No equilibrium was found."]
    if equilibria and network_of(analysis.blueprint).varies:
        events = ", without the events" if analysis.blueprint.system.events else ""
        notes.append(f"The equilibria are those of the rates at t = 0{events}.")
    if any("line" in e.stability for e in equilibria):
        notes.append("On a line of equilibria, the eigenvalues and stability are those of the point shown.")
    found_all = any(e.kind == "endemic" or "line" in e.stability for e in equilibria)
    if (analysis.r0 or 0) > 1 and not found_all:
        notes.append("No endemic equilibrium was found, which does not prove that there is none.")
    endemic = any(e.kind == "endemic" and e.stability.startswith("stable") for e in equilibria)
    if endemic and analysis.r0 is not None and analysis.r0 < 1:
        notes.append(
            "An endemic equilibrium is stable although R0 is below 1 (as after a backward bifurcation): "
            "enough cases at the start keep the infection going."
        )
    others = (e for e in equilibria if e.kind != "disease-free")
    if any(amount and name not in e.formulas for e in others for name, amount in e.state.items()):
        notes.append("Where an equilibrium has no formula, none was within reach or short enough to read.")
    return notes
