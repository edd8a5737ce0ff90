"""`compartmodel analyze`"""

from __future__ import annotations

import json
import re
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

import click

from compartmodel.cli.options import (
    output_path_option,
    plot_option,
    protect_inputs,
    report_option,
    set_option,
)
from compartmodel.cli.showing import Reported, recorded, save_plot, terminal_width, then
from compartmodel.core.errors import OptionError
from compartmodel.core.files import write_atomically

if TYPE_CHECKING:
    from compartmodel.api.analysis import Analysis

PICTURES = ("course", "rt", "phase", "bifurcation", "diagram")
FORM_BY_SUFFIX = {".json": "json", ".csv": "csv", ".tex": "latex", ".txt": "text"}


@click.command("analyze", cls=Reported)
@click.argument("model")
@set_option
@click.option("--scenario", metavar="NAME", help="Use the values of one of the model's scenarios.")
@click.option(
    "--until", metavar="T", help="Stop at this time or date. The default is when the run comes to rest."
)
@click.option(
    "--crossing",
    "crossings",
    metavar="EXPR=LEVEL",
    multiple=True,
    help="Find when an expression crosses a level, such as Rt=1.5 or I=0.1*N. Repeatable.",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--latex", is_flag=True, help="Print LaTeX, with the equations and the Jacobian.")
@output_path_option(
    "-o", "--output", suffixes=tuple(FORM_BY_SUFFIX), help="Write a .json, .csv, .tex or .txt file."
)
@plot_option
@click.option("--picture", type=click.Choice(PICTURES), help="What --plot draws. The default is the course.")
@click.option("--axes", metavar="X,Y", help="The two compartments of a phase portrait.")
@click.option("--vary", metavar="NAME[=LOW:HIGH]", help="The parameter of a bifurcation picture.")
@report_option
def command(
    model: str,
    settings: dict[str, str],
    scenario: str | None,
    until: str | None,
    crossings: tuple[str, ...],
    as_json: bool,
    latex: bool,
    output: Path | None,
    plot: Path | None,
    picture: str | None,
    axes: str | None,
    vary: str | None,
    report: Path | None,
) -> None:
    """Derive MODEL's R0, equilibria and their stability, peak and final size.

    Formulas are given where they are short enough to read, and numbers always. What is not defined
    comes with the reason.

    \b
      compartmodel analyze sir --set beta=0.25 --report sir.html
      compartmodel analyze santa_marta --crossing Rt=1.5 --json
      compartmodel analyze sirs_nonmonotone --plot phase.png --axes I,R
      compartmodel analyze sis --plot threshold.svg --vary beta
      compartmodel analyze seir --plot flows.pdf --picture diagram
    """
    from compartmodel.api.model import load

    form, picture = _form(as_json, latex, output), _picture(plot, picture, axes, vary)
    with recorded(report) as record:
        loaded = load(model)
        protect_inputs(loaded.blueprint.source.files)
        analysis = loaded.analyze(settings, scenario=scenario, until=until, crossings=crossings)
    with then(lambda: _show(analysis, form, output)):
        if plot is not None:
            save_plot(analysis.plot(picture, axes=axes, vary=vary), plot)
        if report is not None:
            from compartmodel.output.report.writing import write_result

            write_result(analysis, report, record)


def _show(analysis: Analysis, form: str, output: Path | None) -> None:
    if output is None:
        text, width = _shown(analysis, form), terminal_width()
        click.echo(_folded(text, width) if form == "text" and width else text, nl=False)
    else:
        write_atomically(output, _shown(analysis, form))


def _folded(text: str, width: int) -> str:
    """Long lines go on under their value, and not under the labels. A matrix keeps its rows."""
    lines = []
    for line in re.sub(r"\n {4}(?=\S)", " ", text).splitlines():  # notes are folded anew
        label = re.match(r"  - |.*?\S {2,}| *", line)
        indent = " " * min(label.end() if label else 0, width // 2)
        whole = len(line) <= width or line.endswith(" ]")
        lines.append(
            line if whole else textwrap.fill(line, width, subsequent_indent=indent, break_on_hyphens=False)
        )
    return "\n".join(lines) + "\n"


def _form(as_json: bool, latex: bool, output: Path | None) -> str:
    asked = {form for form, wanted in (("json", as_json), ("latex", latex)) if wanted}
    asked |= {FORM_BY_SUFFIX[output.suffix.lower()]} if output else set()
    if len(asked) > 1:
        raise OptionError(f"The result cannot be both {' and '.join(sorted(asked))}. Choose one.")
    return asked.pop() if asked else "text"


def _picture(plot: Path | None, picture: str | None, axes: str | None, vary: str | None) -> str:
    asked = {name for name in (picture, axes and "phase", vary and "bifurcation") if name}
    if asked and plot is None:
        raise OptionError("A picture needs a file to go to. Add --plot, as in --plot picture.png.")
    if len(asked) > 1:
        raise OptionError(f"One command draws one picture, but this asks for {' and '.join(sorted(asked))}.")
    return asked.pop() if asked else "course"


def _shown(analysis: Analysis, form: str) -> str:
    if form == "json":
        return json.dumps(analysis.to_dict(), indent=2, ensure_ascii=False) + "\n"
    if form == "csv":
        from compartmodel.output.text.analysis_json import as_table
        from compartmodel.output.text.tables import csv_pieces

        return "".join(csv_pieces(as_table(analysis)))
    return (analysis.to_latex() if form == "latex" else str(analysis)) + "\n"
