"""An analysis for a terminal, a notebook or a LaTeX document."""

import re
import textwrap

from compartmodel.analysis.result import Findings
from compartmodel.core.wording import printable
from compartmodel.output.equations.latex import words
from compartmodel.output.equations.model import aligned_latex, jacobian_sections, ode_equations
from compartmodel.output.text.analysis_sections import Math, Table, analysis_tables

WIDTH = 100
LATEX_SIGNS = {" ± ": r" \pm ", " -> ": r" \to ", "-> ": r" \to "}
MARKDOWN_SIGNS = re.compile(r"[\\`*_{}\[\]<>#|$&~!]")


def as_text(analysis: Findings) -> str:
    tables = analysis_tables(analysis)
    width = max(len(_text(label)) for table in tables for label, _ in table.rows)
    blocks = [_heading(analysis), *(_text_table(table, width) for table in tables)]
    if analysis.notes:
        notes = (
            textwrap.fill(n, WIDTH, initial_indent="  - ", subsequent_indent="    ") for n in analysis.notes
        )
        blocks.append("\n".join(["Notes", *notes]))
    return "\n".join(map(printable, "\n\n".join(blocks).splitlines()))


def as_markdown(analysis: Findings) -> str:
    blocks = [f"### {_escaped(_heading(analysis))}"]
    for table in analysis_tables(analysis):
        rows = (" | ".join(map(_markdown, row)) for row in table.rows)
        blocks.append(
            "\n".join([f"| {_escaped(table.title)} | |", "|:--|:--|", *(f"| {row} |" for row in rows)])
        )
    return "\n\n".join(
        [*blocks, "\n".join(f"- {_escaped(n)}" for n in (*analysis.warnings, *analysis.notes))]
    )


def as_latex(analysis: Findings) -> str:
    """A fragment for a document that uses amsmath. Titles and notes are comments."""
    checked = analysis.blueprint.checked
    blocks = [_comment(_heading(analysis)), "% Equations\n" + aligned_latex(ode_equations(checked), "align*")]
    jacobian = jacobian_sections(checked.system)[0]
    lines = [_comment(line) for line in (jacobian.title, *jacobian.notes)]
    if jacobian.matrix:
        lines.append(f"\\[\n{jacobian.matrix[1]}\n\\]")
    elif jacobian.equations:
        lines.append(aligned_latex(jacobian.equations, "align*"))
    blocks.append("\n".join(lines))
    for table in analysis_tables(analysis):
        rows = " \\\\\n".join("&" + " && ".join(map(_latex, row)) for row in table.rows)
        blocks.append(f"{_comment(table.title)}\n\\begin{{align*}}\n{rows}\n\\end{{align*}}")
    return "\n\n".join([*blocks, *map(_comment, analysis.notes)])


def _heading(analysis: Findings) -> str:
    outline = analysis.blueprint.outline
    return printable(f"{outline.name}: {outline.title}" if outline.title else outline.name)


def _text(cell: str | Math) -> str:
    return cell if isinstance(cell, str) else cell.text


def _text_table(table: Table, width: int) -> str:
    hanging = "\n" + " " * (width + 4)
    rows = (
        f"  {_text(label):{width}}  " + _text(value).replace("\n", hanging) for label, value in table.rows
    )
    return "\n".join([table.title, *rows])


def _escaped(text: str) -> str:
    return MARKDOWN_SIGNS.sub(lambda sign: f"&#{ord(sign[0])};", printable(text))


def _markdown(cell: str | Math) -> str:
    if isinstance(cell, str):
        return _escaped(cell)
    return "$" + cell.latex.replace("\n", " ").replace("|", r"\vert ") + "$"


def _latex(cell: str | Math) -> str:
    if isinstance(cell, Math):
        return cell.latex
    return "".join(LATEX_SIGNS.get(piece) or words(piece) for piece in re.split("( ± | ?-> )", cell) if piece)


def _comment(text: str) -> str:
    return f"% {printable(text)}"
