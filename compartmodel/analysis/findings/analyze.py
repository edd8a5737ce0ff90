"""Everything that can be derived about one run of a model."""

from collections.abc import Sequence
from dataclasses import replace

from compartmodel.analysis.findings.equilibria import with_equilibria
from compartmodel.analysis.findings.outbreak import with_outbreak
from compartmodel.analysis.findings.threshold import with_periodic_threshold, with_threshold
from compartmodel.analysis.outbreak.crossings import end_time, single_run, split_question
from compartmodel.analysis.outbreak.sampling import fine_solver
from compartmodel.analysis.periodic.threshold import periodic_thresholds
from compartmodel.analysis.r0.derivation import r0_formula
from compartmodel.analysis.r0.reproduction import effective_reproduction, r0_warnings
from compartmodel.analysis.r0.undefined import why_undefined
from compartmodel.analysis.result import Findings
from compartmodel.analysis.structure.cached import initial_states
from compartmodel.analysis.structure.groups import compartment_places
from compartmodel.core.diagnostics import warn
from compartmodel.core.errors import ModelError
from compartmodel.loading.blueprint import Blueprint
from compartmodel.runs.values import Params, why_not_finite

MOST_INFECTED_FOR_RT = 100  # beyond it, Rt at thousands of times is slow, and is computed only on request


def analyze(
    blueprint: Blueprint,
    params: Params = None,
    scenario: str | None = None,
    until: float | str | None = None,
    crossings: Sequence[str] | str = (),
) -> Findings:
    """`crossings` are questions such as 'Rt=1.5' or 'I=0.1*N'; 'Rt=1' is always asked.

    Without `until`, the run is integrated until it reaches a steady state or a cycle, however late that is.
    """
    row, end = single_run(blueprint, params, scenario), end_time(blueprint, until)
    questions = [split_question(text) for text in ([crossings] if isinstance(crossings, str) else crossings)]
    if problem := why_not_finite(blueprint, row[0]):
        raise ModelError(problem)
    warnings = r0_warnings(blueprint, row)
    for warning in warnings:
        warn(warning)
    periodic = periodic_thresholds(blueprint, row, groups=list(compartment_places(blueprint).values()))
    formula = r0_formula(blueprint, row, forced=periodic.forced[0])
    frozen = with_threshold(Findings(blueprint, row, end, horizon=0.0), formula)
    analysis = with_periodic_threshold(frozen, formula, periodic) if periodic.forced[0] else frozen
    if frozen.r0 is not None and frozen.initial_rt is None:
        initial = initial_states(blueprint, row)[None]
        violation = effective_reproduction(blueprint, row, initial, [0.0])[1][0, 0]
        reason = why_undefined("Rt at the start", violation)
        analysis = replace(analysis, notes=(*analysis.notes, reason))
    elif frozen.r0 is not None and len(analysis.infected) <= MOST_INFECTED_FOR_RT:
        questions.insert(0, (blueprint.outline.derived_name("Rt"), "1"))
    elif frozen.r0 is not None and not questions:
        hint = "Rt is slow to follow in so large a model. For when it crosses 1, give --crossing Rt=1."
        analysis = replace(analysis, notes=(*analysis.notes, hint))
    analysis = with_outbreak(analysis, list(dict.fromkeys(questions)), fine_solver(blueprint))
    return replace(with_equilibria(analysis), warnings=tuple(warnings))
