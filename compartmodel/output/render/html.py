"""A page as one HTML file. Each kind of block has a macro of its own name in `templates/blocks.html`."""

from collections.abc import Sequence
from pathlib import Path

import jinja2
from markupsafe import Markup

from compartmodel.output.document import Block, Math, Page, TableCell
from compartmodel.output.render.mathml import typeset


def page_html(page: Page) -> str:
    def show(blocks: Sequence[Block]) -> Markup:
        return Markup().join(getattr(macros, type(block).__name__)(block) for block in blocks)

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: typeset(value.latex, value.text) if isinstance(value, Math) else value,
    )
    environment.globals["show"] = show
    environment.filters["as_cell"] = lambda cell: cell if isinstance(cell, TableCell) else TableCell(cell)
    macros = environment.get_template("blocks.html").module
    return environment.get_template("page.html").render(page=page)
