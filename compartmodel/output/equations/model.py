"""A model as lists of equations, each as text and as LaTeX that mathtext can also set."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from compartmodel.core.wording import counted
from compartmodel.language import compose, syntax
from compartmodel.language.syntax import Declaration, Name, Node, Transfer
from compartmodel.language.writing import as_text, subscript_text
from compartmodel.loading.checking import Checked
from compartmodel.output.equations.latex import as_latex, binders, words
from compartmodel.output.equations.odes import amount, derivatives
from compartmodel.output.equations.printer import (
    expression_latex,
    expression_text,
    matrix_latex,
    matrix_text,
    name_latex,
)
from compartmodel.semantics.system import System
from compartmodel.symbolic.flat import flatten, written_out_size

# Past these, a Jacobian is too long for anyone to read.
LARGEST_JACOBIAN_SIDE = 40
LARGEST_JACOBIAN_SOURCE = 3000  # nodes in the rates
MOST_ENTRIES = 100  # that are not zero
WIDEST_MATRIX = 110  # characters; a wider one is listed entry by entry
MOST_ITEMS_SHOWN = 40  # of a list


@dataclass(frozen=True)
class Form:
    """One equation in one notation."""

    left: str
    relation: str
    right: str

    def __str__(self) -> str:
        return f"{self.left} {self.relation} {self.right}"


@dataclass(frozen=True)
class Equation:
    text: Form
    latex: Form
    remark: str = ""  # plain text, such as a description


@dataclass(frozen=True)
class Section:
    title: str
    equations: tuple[Equation, ...] = ()
    notes: tuple[str, ...] = ()
    matrix: tuple[str, str] | None = None  # the same equations as one matrix, in text and in full LaTeX


def ode_equations(checked: Checked) -> tuple[Equation, ...]:
    found = []
    for name, rate in derivatives(checked.tree, checked.system):
        text, latex = _left_side(name)
        found.append(_equation(f"d{text}/dt", rf"\frac{{d{latex}}}{{dt}}", rate, name))
    return tuple(found)


def model_sections(checked: Checked) -> list[Section]:
    """What the model file says, without the sections that are empty."""
    tree = checked.tree
    sections = [
        Section("Equations", ode_equations(checked)),
        Section("Definitions", tuple(map(_declared, tree.declarations("define", "inputs")))),
        Section("Events", tuple(e for event in tree.transfers("events") for e in _event(event))),
        Section("Initial values", tuple(_declared(s, "(0)") for s in tree.declarations("compartments"))),
        Section("Parameters", _parameters(checked)),
        Section("Observations", tuple(map(_declared, tree.declarations("observe")))),
    ]
    return [section for section in sections if section.equations]


def _parameters(checked: Checked) -> tuple[Equation, ...]:
    """A statement that takes cells out of a fitted name says so."""
    statements = checked.tree.declarations("parameters")
    fitted = {statement.name.text for statement in statements if statement.fit}
    return tuple(_declared(s, held=s.name.text in fitted and not s.fit) for s in statements)


def model_latex(checked: Checked) -> str:
    """The equations and their definitions as one formula, for a notebook."""
    equations = (*ode_equations(checked), *map(_declared, checked.tree.declarations("define")))
    return aligned_latex(equations, "aligned")


def aligned_latex(equations: Iterable[Equation], environment: str) -> str:
    rows = (
        f"{e.latex.left} &{e.latex.relation} {e.latex.right}" + (f" && {words(e.remark)}" if e.remark else "")
        for e in equations
    )
    body = " \\\\\n".join(rows)
    return f"\\begin{{{environment}}}\n{body}\n\\end{{{environment}}}"


def name_order(system: System) -> list[str]:
    """For the printer: parameters before compartments, each in the order declared."""
    return [quantity.name for quantity in (*system.parameters, *system.compartments)]


def jacobian_sections(system: System) -> list[Section]:
    """By states and by parameters. One that is too large to read has a note instead."""
    states = sum(len(quantity.numbers) for quantity in system.compartments)
    if states > LARGEST_JACOBIAN_SIDE or written_out_size(system) > LARGEST_JACOBIAN_SOURCE:
        note = f"Too long to print for these {counted(states, 'state')}. In Python, model.jacobian gives it."
        return [Section("Jacobian", notes=(note,))]
    flat, order = flatten(system), name_order(system)
    sections = [_jacobian("Jacobian", flat.jacobian, flat.states, flat.states, order)]
    used = set().union(*(ode.free_symbols for ode in flat.odes.values()))
    columns = {place: parameter for place, parameter in enumerate(flat.parameters) if parameter in used}
    title = "Jacobian by parameters"
    if len(columns) > LARGEST_JACOBIAN_SIDE:
        sections.append(Section(title, notes=(f"Too long to print for these {len(columns):,} parameters.",)))
    elif columns:
        matrix = flat.parameter_jacobian[:, list(columns)]
        sections.append(_jacobian(title, matrix, flat.states, list(columns.values()), order))
    return sections


def _jacobian(
    title: str, matrix: sp.Matrix, rows: Sequence[sp.Symbol], columns: Sequence[sp.Symbol], order: list[str]
) -> Section:
    if (count := len(matrix.todok())) > MOST_ENTRIES:
        return Section(title, notes=(f"Too long to print: {count:,} entries are not 0.",))
    entries = []
    for (row, column), entry in sorted(matrix.todok().items()):
        state, by = rows[row].name, columns[column].name
        left = rf"\frac{{\partial {{{name_latex(state)}}}'}}{{\partial {name_latex(by)}}}"
        text, latex = expression_text(entry, order), expression_latex(entry, order)
        entries.append(Equation(Form(f"d{state}'/d{by}", "=", text), Form(left, "=", latex)))
    table = matrix_text(matrix, order)
    if len(table.partition("\n")[0]) > WIDEST_MATRIX:
        return Section(title, tuple(entries), ("The other entries are 0.",))
    note = f"Rows: {', '.join(map(str, rows))}. Columns: {', '.join(map(str, columns))}."
    return Section(title, tuple(entries), (note,), (table, matrix_latex(matrix, order)))


def _left_side(name: Name) -> tuple[str, str]:
    plain = replace(name, subscripts=tuple(replace(s, stratum=None) for s in name.subscripts))
    return as_text(plain), as_latex(plain)


def _equation(
    text: str, latex: str, value: Node, name: Name, relations: tuple[str, str] = ("=", "=")
) -> Equation:
    """`name` binds the variables that the equation holds for."""
    loops = [subscript for subscript in name.subscripts if subscript.stratum]
    every_text = "   for " + ", ".join(map(subscript_text, loops)) if loops else ""
    every_latex = r",\quad " + binders(loops) if loops else ""
    return Equation(
        Form(text, relations[0], as_text(value) + every_text),
        Form(latex, relations[1], as_latex(value) + every_latex),
    )


def _declared(statement: Declaration, suffix: str = "", held: bool = False) -> Equation:
    text, latex = _left_side(statement.name)
    value = statement.value
    if isinstance(value, syntax.Items) and sum(1 for _ in syntax.walk(value)) > 3 * MOST_ITEMS_SHOWN:
        value = syntax.Items(value.span, (compose.name("..."),))
    relations = ("~", r"\sim") if statement.section == "observe" else ("=", "=")
    remarks = [statement.description] if statement.description else []
    if fit := statement.fit:
        within = f" within {as_text(fit.lower)} .. {as_text(fit.upper)}" if fit.lower and fit.upper else ""
        remarks.append(f"fitted{within}")
    elif held:
        remarks.append("held")
    equation = _equation(text + suffix, latex + suffix, value, statement.name, relations)
    return replace(equation, remark="; ".join(remarks))


def schedule_text(schedule: syntax.Schedule) -> str:
    times = ", ".join(map(as_text, schedule.times)) or "0"
    return f"every {as_text(schedule.period)} from {times}" if schedule.period else f"at {times}"


def _event(event: Transfer) -> list[Equation]:
    assert event.schedule is not None
    remark = f"{event.name.text} {schedule_text(event.schedule)}".strip()
    target = _left_side(event.target) if event.target else ("(outside)", r"\emptyset")
    found = []
    for source in event.sources or (None,):
        origin = _left_side(source) if source else ("(outside)", r"\emptyset")
        ends = target if event.sets else (f"{origin[0]} -> {target[0]}", rf"{origin[1]} \to {target[1]}")
        relations = (":=", r"\leftarrow") if event.sets else (":", ":")
        found.append(replace(_equation(*ends, amount(event, source), event.name, relations), remark=remark))
    return found
