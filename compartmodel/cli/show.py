"""`compartmodel show`"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from compartmodel.cli.options import output_path_option, protect_inputs
from compartmodel.core.files import write_atomically

if TYPE_CHECKING:
    from compartmodel.api.model import Model


@click.command("show")
@click.argument("model")
@click.option(
    "--as",
    "form",
    type=click.Choice(["text", "latex", "dot", "mermaid", "code"], case_sensitive=False),
    default="text",
    show_default=True,
    help="Equations as text or latex; the flow diagram as dot or mermaid; the generated source as code.",
)
@output_path_option("-o", "--output", suffixes=(), help="Write to this file.")
def command(model: str, form: str, output: Path | None) -> None:
    """Print MODEL's differential equations, Jacobians and R0, its flow diagram, or its generated code.

    Terms keep the order of the model file, and strata are shown as indexed equations. The LaTeX
    needs the amsmath package. Nothing is compiled.

    \b
      compartmodel show seir
      compartmodel show mine.cm --as latex -o equations.tex
      compartmodel show mine.cm --as dot | dot -Tsvg > flows.svg
    """
    from compartmodel.api.model import load

    loaded = load(model)
    protect_inputs(loaded.blueprint.source.files)
    text = _shown(loaded, form)
    if output:
        write_atomically(output, text)
    else:
        click.echo(text, nl=not text.endswith("\n"))


def _shown(model: Model, form: str) -> str:
    if form == "code":
        return model.code()
    if form in ("dot", "mermaid"):
        from compartmodel.output.equations.graph import as_dot, as_mermaid

        return (as_dot if form == "dot" else as_mermaid)(model.blueprint.checked)

    from compartmodel.output.equations.page import page_latex, page_text

    return (page_text if form == "text" else page_latex)(model.blueprint)
