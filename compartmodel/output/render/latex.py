"""A page as a fragment for a LaTeX document that uses amsmath. Titles and notes are comments."""

import re
from collections.abc import Iterable

from compartmodel.core.wording import printable
from compartmodel.output import document
from compartmodel.output.equations.latex import words

SIGNS = {" ± ": r" \pm ", " -> ": r" \to ", "-> ": r" \to "}


def page_latex(page: document.Page) -> str:
    heading = "\n".join(map(_comment, (page.title, *page.subtitles)))
    return "\n\n".join([heading, *map(_block, page.sections), *map(_block, page.notices)])


def aligned_equations(equations: Iterable[document.Equation], environment: str = "align*") -> str:
    rows = (
        f"{e.left.latex} &{e.after_left.latex}" + (f" && {words(e.remark)}" if e.remark else "")
        for e in equations
    )
    return _environment(environment, rows)


def _block(block: document.Block) -> str:
    match block:
        case document.Section(title, blocks):
            comments_first = sorted(blocks, key=lambda inner: not isinstance(inner, document.Paragraph))
            return "\n".join(filter(None, [_comment(title), *map(_block, comments_first)]))
        case document.Paragraph(text):
            return _comment(text)
        case document.Math(latex=latex):
            return f"\\[\n{latex}\n\\]"
        case document.Equations(equations):
            return aligned_equations(equations) if equations else ""
        case document.Facts(rows):
            return _environment("align*", (f"&{_inline(label)} && {_inline(value)}" for label, value in rows))
        case document.Notice(items=items):
            return "\n\n".join(map(_comment, items))
    raise TypeError(f"{type(block).__name__} has no form in LaTeX")


def _environment(name: str, rows: Iterable[str]) -> str:
    body = " \\\\\n".join(rows)
    return f"\\begin{{{name}}}\n{body}\n\\end{{{name}}}"


def _inline(content: document.Inline) -> str:
    if isinstance(content, document.Math):
        return content.latex
    return "".join(SIGNS.get(piece) or words(piece) for piece in re.split("( ± | ?-> )", content) if piece)


def _comment(text: str) -> str:
    return f"% {printable(text)}"
