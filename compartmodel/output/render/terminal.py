"""A page as plain text, with its labels and equations in aligned columns."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from compartmodel.core.wording import printable
from compartmodel.output import document

NOTICE_WIDTH = 100  # characters, where the width of the terminal is not known
WIDEST_PADDED = 40  # characters; a longer right side does not push the other remarks out
INDENT = "  "


def page_text(page: document.Page, width: int | None = None) -> str:
    """Lines are wrapped to `width`, if it is given. The values of all the page's facts share one column."""
    writer = _Writer(max(map(len, _labels(page.sections)), default=0), width)
    heading = [line for text in (page.title, *page.subtitles) for line in writer.wrapped("", text)]
    parts = [heading, *map(writer.lines, page.sections), *map(writer.lines, page.notices)]
    return "\n\n".join("\n".join(map(printable, lines)) for lines in parts)


@dataclass(frozen=True)
class _Writer:
    label_width: int
    width: int | None

    def lines(self, block: document.Block, indent: str = "") -> Iterator[str]:
        match block:
            case document.Section(title, blocks):
                yield from self.wrapped(indent, title)
                for inner in blocks:
                    yield from self.lines(inner, indent + INDENT)
            case document.Paragraph(text):
                yield from self.wrapped(indent, text)
            case document.Math(text):
                yield from (indent + row for row in text.split("\n"))
            case document.Equations(equations):
                yield from (indent + row for row in _aligned(equations))
            case document.Facts(rows):
                for label, value in rows:
                    yield from self._fact(f"{indent}{_text(label):{self.label_width}}  ", value)
            case document.Notice(title, items):
                yield indent + title
                for item in items:
                    yield from self._bullet(f"{indent}{INDENT}- ", item)
            case _:
                raise TypeError(f"{type(block).__name__} has no form as text")

    def wrapped(self, prefix: str, text: str) -> list[str]:
        """A long line goes on under its text, and not under its prefix."""
        if self.width is None or len(prefix + text) <= self.width:
            return [prefix + text]
        hanging = " " * min(len(prefix), self.width // 2)
        return textwrap.wrap(prefix + text, self.width, subsequent_indent=hanging, break_on_hyphens=False)

    def _fact(self, prefix: str, value: document.Inline) -> list[str]:
        if isinstance(value, document.Math) and value.text.endswith(" ]"):  # a matrix keeps its rows
            first, *others = value.text.split("\n")
            return [prefix + first, *(" " * len(prefix) + row for row in others)]
        return self.wrapped(prefix, _text(value))

    def _bullet(self, prefix: str, text: str) -> list[str]:
        if self.width is None:
            return textwrap.wrap(prefix + text, NOTICE_WIDTH, subsequent_indent=" " * len(prefix))
        return self.wrapped(prefix, text)


def _text(content: document.Inline) -> str:
    return content if isinstance(content, str) else content.text


def _labels(blocks: Sequence[document.Block]) -> Iterator[str]:
    for block in blocks:
        if isinstance(block, document.Section):
            yield from _labels(block.blocks)
        elif isinstance(block, document.Facts):
            yield from (_text(label) for label, _ in block.rows)


def _aligned(equations: Sequence[document.Equation]) -> list[str]:
    left = max((len(e.left.text) for e in equations), default=0)
    right = max((len(e.right.text) for e in equations if len(e.right.text) <= WIDEST_PADDED), default=0)
    return [
        f"{e.left.text:{left}} {e.relation.text} {e.right.text:{right}}   {e.remark}".rstrip()
        for e in equations
    ]
