import re
import typing
from pathlib import Path

import pytest

from compartmodel.output import document
from compartmodel.output.document import (
    Code,
    Equation,
    Equations,
    Facts,
    Math,
    Notice,
    Page,
    Paragraph,
    Section,
)
from compartmodel.output.render.html import page_html
from compartmodel.output.render.latex import page_latex
from compartmodel.output.render.markdown import page_markdown
from compartmodel.output.render.terminal import page_text

BETA, HALF = Math("beta", r"\beta"), Math("1 / 2", r"\frac{1}{2}")
PLAIN_RENDERERS = [page_text, page_markdown, page_latex]


def page_of(text):
    """With this text in every place that takes words."""
    blocks = [HALF, Paragraph(text), Equations([Equation(BETA, HALF, remark=text)]), Facts([(text, text)])]
    sections = [Section(text, blocks), Section(text, [Facts([(BETA, text)])])]
    return Page(text, [text], sections, [Notice(text, [text])])


@pytest.mark.parametrize(
    ("render", "formula"),
    [(page_text, "1 / 2"), (page_markdown, HALF.latex), (page_latex, HALF.latex), (page_html, "<mfrac>")],
)
def test_each_medium_has_the_shared_blocks_in_its_own_notation(render, formula):
    shown = render(page_of("hello"))
    assert shown.count(formula) == 2
    assert shown.count("hello") >= 10


@pytest.mark.parametrize(
    ("render", "text"),
    [(page_text, "\x1b[2J"), (page_markdown, "<b>"), (page_markdown, "![a](b)"), (page_html, "<b>")],
)
def test_users_text_stays_text(render, text):
    assert text not in render(page_of(text))


def test_users_text_gives_latex_no_command_outside_a_comment():
    lines = page_latex(page_of("a\n\\input{b}")).splitlines()
    assert not [line for line in lines if "\\input" in line and not line.startswith("%")]


@pytest.mark.parametrize("render", PLAIN_RENDERERS)
def test_a_block_that_the_medium_lacks_is_refused(render):
    with pytest.raises(TypeError, match="Code"):
        render(Page("", [], [Section("", [Code("x")])]))


def test_html_has_a_macro_for_every_block_and_no_other():
    templates = Path(document.__file__).parent / "render" / "templates"
    macros = re.findall(r"macro ([A-Z]\w+)", (templates / "blocks.html").read_text(encoding="utf-8"))
    assert set(macros) == {kind.__name__ for kind in typing.get_args(document.Block)}
    with pytest.raises(AttributeError, match="float"):
        page_html(Page("", [], [Section("", [1.5])]))


def test_a_terminal_wraps_values_under_themselves_and_keeps_a_matrix_whole():
    matrix = Math("[ 1000000   2000000 ]\n[ 3000000   4000000 ]", "")
    sections = [
        Section("A", [Facts([("x", "one two three four five")])]),
        Section("B", [Facts([("long", matrix)])]),
    ]
    assert page_text(Page("T", [], sections), 24).splitlines() == [
        "T",
        "",
        "A",
        "  x     one two three",
        "        four five",
        "",
        "B",
        "  long  [ 1000000   2000000 ]",
        "        [ 3000000   4000000 ]",
    ]
