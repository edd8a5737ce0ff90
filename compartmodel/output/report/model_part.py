"""The model on a page: its diagram, its equations, R0, and the values that this result used."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from markupsafe import Markup

from compartmodel.analysis.r0.derivation import shown_r0
from compartmodel.analysis.r0.reproduction import first_row
from compartmodel.core.arrays import Floats
from compartmodel.core.wording import listed
from compartmodel.loading.blueprint import Blueprint
from compartmodel.output.equations.model import Equation, model_sections, name_order
from compartmodel.output.equations.printer import expression_latex, expression_text
from compartmodel.output.plots.diagram import plot_diagram
from compartmodel.output.report.blocks import Block, Cell, Formulas, Grid, Heading, Text, picture
from compartmodel.output.report.mathml import as_code, symbol, typeset
from compartmodel.output.wording import figure
from compartmodel.runs.values import resolved

MOST_EQUATIONS = 150  # of each kind
MOST_CELLS_LISTED = 8
VALUES = {"Parameters": "Parameter", "Initial values": "Compartment"}


@dataclass(frozen=True)
class Use:
    """A model as one result used it."""

    blueprint: Blueprint
    values: Floats  # one row; NaN where the model's formula stands
    varying: Mapping[str, str] = field(
        default_factory=dict
    )  # cell -> why it has no one value, such as "swept"
    label: str = ""  # among several models
    r0: str = ""  # its values in words, where runs differ


def model_blocks(use: Use, with_r0: bool = True) -> list[Block]:
    blueprint, clock = use.blueprint, use.blueprint.outline.clock
    blocks: list[Block] = [
        picture(lambda: plot_diagram(blueprint), "The compartments and the flows between them.")
    ]
    start = f", and t = 0 is {clock.start}" if clock.start else ""
    strata = "".join(f" The levels of {s.name} are {listed(s.levels)}." for s in blueprint.system.strata)
    blocks.append(Text(f"Time is in {clock.unit}s{start}.{strata}"))
    sections = model_sections(blueprint.checked)
    for section in sections:
        if section.title not in VALUES:
            rows = [(*_sides(equation), equation.remark) for equation in section.equations[:MOST_EQUATIONS]]
            blocks += [Heading(section.title), Formulas(rows), *_the_rest(len(section.equations))]
    blocks += _r0(use) if with_r0 else []
    for section in sorted(
        (s for s in sections if s.title in VALUES), key=lambda s: list(VALUES).index(s.title)
    ):
        head = [Cell(VALUES[section.title]), Cell("Value"), Cell("Meaning")]
        rows_of_values = [_value_row(use, equation) for equation in section.equations[:MOST_EQUATIONS]]
        if not any(row[2].text for row in rows_of_values):
            head, rows_of_values = head[:2], [row[:2] for row in rows_of_values]
        blocks += [Heading(section.title), Grid(head, rows_of_values), *_the_rest(len(section.equations))]
    return blocks


def _the_rest(count: int) -> list[Block]:
    hidden = count - MOST_EQUATIONS
    return [Text(f"The model's text, below, has the other {hidden:,}.", "aside")] if hidden > 0 else []


def _sides(equation: Equation) -> tuple[Markup, Markup]:
    latex, text = equation.latex, equation.text
    return typeset(latex.left, text.left), typeset(
        f"{latex.relation} {latex.right}", f"{text.relation} {text.right}"
    )


def _r0(use: Use) -> list[Block]:
    """The number stands beside the formula only if every run and series shares it."""
    blueprint = use.blueprint
    blocks: list[Block] = []
    found, order = shown_r0(blueprint, first_row(blueprint, use.values)), name_order(blueprint.system)
    latex, text = [], []
    if found.expression is not None and not (found.expression.is_Number and not use.varying):
        latex.append(expression_latex(found.expression, order))
        text.append(expression_text(found.expression, order))
    if not use.varying and not math.isnan(found.value):
        latex.append(figure(found.value, 6).replace(",", ""))
        text.append(latex[-1])
    if latex:
        right = typeset("= " + " = ".join(latex), "= " + " = ".join(text))
        blocks.append(Formulas([(symbol(blueprint.outline.derived_name("R0")), right, "")]))
    if found.periodic is not None and not use.varying:
        blocks.insert(
            0, Text(f"The threshold over whole periods is R0_periodic = {figure(found.periodic, 6)}.")
        )
    notes = [Text(note, "aside") for note in (found.reason, *found.notes) if note]
    blocks += [Text(use.r0)] if use.r0 else []
    return [Heading("Basic reproduction number"), *blocks, *notes]


def _value_row(use: Use, equation: Equation) -> list[Cell]:
    """What was fitted, varied or set says so, in place of the value in the model's file."""
    outline = use.blueprint.outline
    name = equation.text.left.removesuffix("(0)").partition("[")[0]
    cells = outline.cells.get(name, ())
    places = [outline.positions[cell] for cell in cells]
    own, given = np.array(outline.defaults)[places], use.values[0, places]
    changed = (own != given) & ~np.isnan(given)
    latex, text = equation.latex.right, equation.text.right
    # A list is left as text, which can break over lines.
    value = Cell(as_code(text) if text.startswith("[") else typeset(latex, text))
    if reasons := [cell for cell in cells if cell in use.varying]:
        why = ", ".join(dict.fromkeys(use.varying[cell] for cell in reasons))
        value = Cell(why) if len(reasons) == len(cells) else Cell(value.text, f"{listed(reasons)}: {why}")
    elif changed.any():
        numbers = resolved(use.blueprint, use.values)[0, places]
        shown = "; ".join(figure(number, 7) for number in numbers[:MOST_CELLS_LISTED])
        value = Cell(shown + "; …" * (len(numbers) > MOST_CELLS_LISTED), "set for this result")
    return [
        Cell(typeset(equation.latex.left, equation.text.left)),
        value,
        Cell(outline.descriptions.get(name, "")),
    ]
