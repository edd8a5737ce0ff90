"""The flow graph as it is drawn: rates as formulas, and what the analysis of transmission adds."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import sympy as sp

from compartmodel.analysis.structure.cached import transmission_of
from compartmodel.language.syntax import Name, Transfer
from compartmodel.loading.blueprint import Blueprint
from compartmodel.output.equations.graph import Arrow, FlowGraph, flow_graph
from compartmodel.output.equations.latex import as_latex
from compartmodel.output.equations.model import schedule_text
from compartmodel.output.equations.odes import amount
from compartmodel.output.equations.printer import expression_latex, name_order
from compartmodel.output.plots.style import plain
from compartmodel.semantics.system import System
from compartmodel.semantics.terms import Cell, Index, Over, parts
from compartmodel.symbolic.algebra import is_zero, tidy
from compartmodel.symbolic.transmission.structure import Transmission, transmission

LONGEST_TEXT = 60
LONGEST_FORMULA = 600  # characters of LaTeX; a longer rate is shown by its flow's name
LAST_MATHTEXT_LETTER = "\u04ff"

Ends = tuple[str | None, str | None]  # of an arrow


def drawn_graph(blueprint: Blueprint) -> tuple[FlowGraph, set[str]]:
    """The graph, with one arrow of each kind between two boxes, and the names of the infected boxes."""
    system = blueprint.system
    structure = transmission_of(blueprint)
    whole = transmission(system, unroll=False) if system.strata else structure
    graph = flow_graph(blueprint.checked, _label)
    influences = _influences(whole)
    merged: dict[tuple[str | None, str | None, str], Arrow] = {}
    for arrow in (*graph.arrows, *_from_equations(system, whole)):
        outsiders = influences.get((arrow.source, arrow.target), ()) if arrow.kind == "flow" else ()
        if arrow.source is None and len(outsiders) == 1:
            arrow = replace(arrow, source=outsiders[0], kind="production")
        else:
            arrow = replace(arrow, drivers=outsiders)
        if (earlier := merged.get(key := (arrow.source, arrow.target, arrow.kind))) is not None:
            arrow = replace(earlier, label=f"{earlier.label}\n{arrow.label}")
        merged[key] = arrow
    infected = {box.name for box in graph.boxes if structure.infected[structure.cells.blocks[box.name]].all()}
    return replace(graph, arrows=tuple(merged.values())), infected


def is_mathtext(latex: str) -> bool:
    """Whether matplotlib's fonts for formulas have every letter: Latin, Greek and Cyrillic."""
    return all(letter <= LAST_MATHTEXT_LETTER for letter in latex)


def _formula(latex: str, name: str = "") -> str:
    full_size = latex.replace(r"\frac", r"\dfrac")
    return f"${full_size}$" if len(latex) <= LONGEST_FORMULA and is_mathtext(latex) else plain(name or "...")


def _label(transfer: Transfer, source: Name | None) -> str:
    """For matplotlib. A rate is shown as it was written, with the names of definitions kept."""
    name = transfer.name.text or transfer.rate.span.text[:LONGEST_TEXT]
    label = _formula(as_latex(amount(transfer, source)), name)
    if transfer.schedule is None:
        return label
    return f"{'set to ' if transfer.sets else ''}{label}\n{plain(schedule_text(transfer.schedule))}"


def _name(reference: sp.Expr | None) -> str | None:
    return None if reference is None else parts(reference)[0]


def _from_equations(system: System, structure: Transmission) -> Iterator[Arrow]:
    """A gain that another compartment loses is one arrow; what is left of the losses goes outside."""
    rates: dict[Ends, sp.Expr] = {}
    governed = {_name(equation.target) for equation in system.equations}
    for transition in structure.transitions:
        if governed & set(key := (_name(transition.source), _name(transition.target))):
            rates[key] = rates.get(key, sp.S.Zero) + _with_plain_names(system, transition.rate)
    for (source, target), rate in rates.items():
        if not is_zero(rate):
            yield Arrow(source, target, _formula(expression_latex(tidy(rate), name_order(system))))


def _with_plain_names(system: System, rate: sp.Expr) -> sp.Expr:
    strata = {quantity.name: quantity.strata for quantity in (*system.compartments, *system.parameters)}

    def letter(index: Index) -> str:
        return index.variable.partition("#")[0]

    def cell(reference: Cell) -> sp.Symbol:
        name, positions = parts(reference)
        levels = (
            letter(place) if isinstance(place, Index) else stratum.levels[place]
            for stratum, place in zip(strata[name], positions, strict=True)
        )
        return sp.Symbol(f"{name}[{','.join(levels)}]")

    rate = rate.xreplace({reference: cell(reference) for reference in rate.atoms(Cell)})
    rate = rate.replace(Over, lambda body, _: sp.Function("sum")(body))
    return rate.xreplace({index: sp.Symbol(letter(index)) for index in rate.atoms(Index)})


def _influences(structure: Transmission) -> dict[Ends, tuple[str, ...]]:
    """For each pair of ends, the compartments of other populations that drive the flow between them."""
    blocks, found = structure.cells.blocks, dict[Ends, tuple[str, ...]]()
    for transition, drivers in zip(structure.transitions, structure.drivers, strict=True):
        if transition.target is not None:
            own = structure.population[blocks[parts(transition.target)[0]]]
            ends = _name(transition.source), _name(transition.target)
            outsiders = (
                name
                for name, block in blocks.items()
                if drivers & set(block.flat) and not np.isin(structure.population[block], own).any()
            )
            found[ends] = tuple(dict.fromkeys((*found.get(ends, ()), *outsiders)))
    return found
