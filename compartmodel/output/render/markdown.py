"""A page as Markdown with formulas between dollar signs, as a notebook shows it."""

import re

from compartmodel.core.wording import printable
from compartmodel.output import document

SIGNS = re.compile(r"[\\`*_{}\[\]<>#|$&~!]")


def page_markdown(page: document.Page) -> str:
    heading = [f"### {_inline(page.title)}", *map(_inline, page.subtitles)]
    return "\n\n".join([*heading, *map(_block, page.sections), *map(_block, page.notices)])


def _block(block: document.Block) -> str:
    match block:
        case document.Section(title, [document.Facts() as facts]):
            return _table(title, facts)
        case document.Section(title, blocks):
            return "\n\n".join([f"#### {_inline(title)}", *map(_block, blocks)])
        case document.Paragraph(text):
            return _inline(text)
        case document.Math(latex=latex):
            return f"$${latex}$$"
        case document.Equations(equations):
            return "\n\n".join(f"{_inline(e.whole)} {_inline(e.remark)}" for e in equations)
        case document.Facts():
            return _table("", block)
        case document.Notice(items=items):
            return "\n".join(f"- {_inline(item)}" for item in items)
    raise TypeError(f"{type(block).__name__} has no form in Markdown")


def _table(title: str, facts: document.Facts) -> str:
    """A Markdown table must have a head, which the title fills."""
    rows = (f"| {_inline(label)} | {_inline(value)} |" for label, value in facts.rows)
    return "\n".join([f"| {_inline(title)} | |", "|:--|:--|", *rows])


def _inline(content: document.Inline) -> str:
    if isinstance(content, document.Math):
        return "$" + content.latex.replace("\n", " ").replace("|", r"\vert ") + "$"
    return SIGNS.sub(lambda sign: f"&#{ord(sign[0])};", printable(content))
