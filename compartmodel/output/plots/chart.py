"""What a flow diagram shows: a box for each declared compartment, and labelled arrows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from compartmodel.analysis.plan import transmission_of
from compartmodel.language import syntax
from compartmodel.language.syntax import Transfer, spelled
from compartmodel.loading.blueprint import Blueprint
from compartmodel.output.equations.latex import as_latex
from compartmodel.output.equations.model import name_order, schedule_text
from compartmodel.output.equations.odes import amount
from compartmodel.output.equations.printer import expression_latex
from compartmodel.output.plots.style import plain
from compartmodel.semantics.system import System
from compartmodel.semantics.terms import Cell, Index, Over, parts
from compartmodel.symbolic.algebra import is_zero, tidy
from compartmodel.symbolic.transmission.structure import Transmission, transmission

LONGEST_TEXT = 60
LONGEST_FORMULA = 600  # characters of LaTeX; a longer rate is shown by its flow's name
LAST_MATHTEXT_LETTER = "\u04ff"


@dataclass(frozen=True)
class Arrow:
    source: str | None  # None is the outside
    target: str | None
    label: str  # for matplotlib, with formulas between dollar signs
    kind: str = "flow"  # or "event", or "production" where the source loses nothing
    drivers: tuple[str, ...] = ()  # compartments of other populations that drive it


@dataclass(frozen=True)
class Chart:
    names: tuple[str, ...]
    infected: frozenset[str]
    arrows: tuple[Arrow, ...]


def chart_of(blueprint: Blueprint) -> Chart:
    system = blueprint.system
    structure = transmission_of(blueprint)
    whole = transmission(system, unroll=False) if system.strata else structure
    names = tuple(compartment.name for compartment in system.compartments)
    tree = blueprint.checked.tree
    arrows = [arrow for transfer in tree.transfers("flows", "events") for arrow in _written(transfer, names)]
    arrows += _from_equations(system, whole)
    influences = _influences(whole)
    merged: dict[tuple[str | None, str | None, str], Arrow] = {}
    for arrow in arrows:
        outsiders = influences.get((arrow.source, arrow.target), ()) if arrow.kind == "flow" else ()
        if arrow.source is None and len(outsiders) == 1:
            arrow = replace(arrow, source=outsiders[0], kind="production")
        else:
            arrow = replace(arrow, drivers=outsiders)
        if (earlier := merged.get(key := (arrow.source, arrow.target, arrow.kind))) is not None:
            arrow = replace(earlier, label=f"{earlier.label}\n{arrow.label}")
        merged[key] = arrow
    infected = frozenset(name for name in names if structure.infected[structure.cells.blocks[name]].all())
    return Chart(names, infected, tuple(merged.values()))


def is_mathtext(latex: str) -> bool:
    """Whether matplotlib's fonts for formulas have every letter: Latin, Greek and Cyrillic."""
    return all(letter <= LAST_MATHTEXT_LETTER for letter in latex)


def _formula(latex: str, name: str = "") -> str:
    full_size = latex.replace(r"\frac", r"\dfrac")
    return f"${full_size}$" if len(latex) <= LONGEST_FORMULA and is_mathtext(latex) else plain(name or "...")


def _written(transfer: Transfer, names: tuple[str, ...]) -> Iterator[Arrow]:
    """Rates are labelled as they were written, with the names of definitions kept."""
    declared = dict.fromkeys(names)
    for source in transfer.sources or (None,):
        start, end = (spelled(side.text, declared) if side else None for side in (source, transfer.target))
        label = _formula(
            as_latex(amount(transfer, source)), transfer.name.text or transfer.rate.span.text[:LONGEST_TEXT]
        )
        if isinstance(transfer.schedule, syntax.Schedule):
            label = f"{'set to ' if transfer.sets else ''}{label}\n{plain(schedule_text(transfer.schedule))}"
        yield Arrow(start, end, label, "event" if transfer.schedule else "flow")


def _name(reference: sp.Expr | None) -> str | None:
    return None if reference is None else parts(reference)[0]


def _from_equations(system: System, structure: Transmission) -> Iterator[Arrow]:
    """A gain that another compartment loses is one arrow; what is left of the losses goes outside."""
    rates: dict[tuple[str | None, str | None], sp.Expr] = {}
    governed = {_name(equation.target) for equation in system.equations}
    for term in structure.movements:
        if governed & set(key := (_name(term.source), _name(term.target))):
            rates[key] = rates.get(key, sp.S.Zero) + _with_plain_names(system, term.rate)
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


def _influences(structure: Transmission) -> dict[tuple[str | None, str | None], tuple[str, ...]]:
    """For each pair of ends, the compartments of other populations that drive the flow between them."""
    blocks, found = structure.cells.blocks, dict[tuple[str | None, str | None], tuple[str, ...]]()
    for movement, drivers in zip(structure.movements, structure.drivers, strict=True):
        if movement.target is not None:
            own = structure.population[blocks[parts(movement.target)[0]]]
            ends = _name(movement.source), _name(movement.target)
            outsiders = (
                name
                for name, block in blocks.items()
                if drivers & set(block.flat) and not np.isin(structure.population[block], own).any()
            )
            found[ends] = tuple(dict.fromkeys((*found.get(ends, ()), *outsiders)))
    return found
