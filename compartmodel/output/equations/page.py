"""All that `show` prints of a model: its equations, its Jacobians and R0, as text or as LaTeX."""

import math
from collections.abc import Sequence

import sympy as sp

from compartmodel.analysis.r0.derivation import shown_r0
from compartmodel.analysis.r0.reproduction import first_row
from compartmodel.core.wording import listed, printable
from compartmodel.loading.blueprint import Blueprint
from compartmodel.output.equations.model import (
    Equation,
    Form,
    Section,
    aligned_latex,
    jacobian_sections,
    model_sections,
    name_order,
)
from compartmodel.output.equations.printer import (
    PERIODIC_LATEX,
    expression_latex,
    expression_text,
    name_latex,
)
from compartmodel.semantics.system import System

WIDEST_PADDED = 40  # characters; a longer right side does not push the other remarks out


def page_text(blueprint: Blueprint) -> str:
    blocks = ["\n".join(_heading(blueprint.system))]
    for section in _sections(blueprint):
        rows = section.matrix[0].splitlines() if section.matrix else _rows(section.equations)
        blocks.append("\n".join([section.title, *(f"  {printable(row)}" for row in (*rows, *section.notes))]))
    return "\n\n".join(blocks) + "\n"


def page_latex(blueprint: Blueprint) -> str:
    """A fragment for a document that uses amsmath. Titles and notes are comments."""
    blocks = ["\n".join(f"% {line}" for line in _heading(blueprint.system))]
    for section in _sections(blueprint):
        lines = [f"% {printable(line)}" for line in (section.title, *section.notes)]
        if section.matrix:
            lines.append(f"\\[\n{section.matrix[1]}\n\\]")
        elif section.equations:
            lines.append(aligned_latex(section.equations, "align*"))
        blocks.append("\n".join(lines))
    return "\n\n".join(blocks) + "\n"


def _heading(system: System) -> list[str]:
    start = f", from {system.clock.start}" if system.clock.start else ""
    lines = [
        f"{system.name}: {system.title}" if system.title else system.name,
        f"Time is in {system.clock.unit}s{start}.",
    ]
    lines += [f"Stratum {stratum.name}: {listed(stratum.levels)}" for stratum in system.strata]
    if system.scenarios:
        lines.append(f"Scenarios: {listed(scenario.name for scenario in system.scenarios)}")
    return [printable(line) for line in lines]


def _rows(equations: Sequence[Equation]) -> list[str]:
    left = max((len(e.text.left) for e in equations), default=0)
    right = max((len(e.text.right) for e in equations if len(e.text.right) <= WIDEST_PADDED), default=0)
    return [
        f"{e.text.left:{left}} {e.text.relation} {e.text.right:{right}}   {e.remark}".rstrip()
        for e in equations
    ]


def _sections(blueprint: Blueprint) -> list[Section]:
    return [*model_sections(blueprint.checked), *jacobian_sections(blueprint.system), _r0_section(blueprint)]


def _r0_section(blueprint: Blueprint) -> Section:
    r0, order = shown_r0(blueprint, first_row(blueprint, None)), name_order(blueprint.system)
    parts = [] if r0.expression is None or r0.expression.is_Number else [r0.expression]
    if not math.isnan(r0.value):
        parts.append(sp.Float(r0.value))
    name = blueprint.outline.derived_name("R0")
    text = Form(name, "=", " = ".join(expression_text(part, order) for part in parts))
    latex = Form(name_latex(name), "=", " = ".join(expression_latex(part, order) for part in parts))
    notes = (r0.reason, *r0.notes) if r0.reason else r0.notes
    equations = [Equation(text, latex)] if parts else []
    if r0.periodic is not None:
        number = sp.Float(r0.periodic)
        text = Form(blueprint.outline.derived_name("R0_periodic"), "=", expression_text(number, order))
        equations.insert(0, Equation(text, Form(PERIODIC_LATEX, "=", expression_latex(number, order))))
    return Section("Basic reproduction number", tuple(equations), notes)
