from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st

from compartmodel.loading import checking, sources
from compartmodel.output.equations.latex import words
from compartmodel.output.equations.model import model_equations
from compartmodel.output.equations.printer import name_latex
from compartmodel.output.render.mathml import typeset


def tree(markup):
    return ElementTree.fromstring(f"<p>{str(markup).replace('<wbr>', '')}</p>")


def text_of(markup):
    return "".join(tree(markup).itertext())


def test_a_sum_may_break_before_each_term_and_keeps_its_order():
    pieces = tree(typeset(r"= -\frac{\beta S I}{N} + \omega R - \mathrm{mu\_x} S", ""))
    assert ["".join(piece.itertext()) for piece in pieces] == ["=−βSIN", "+ωR", "−mu_xS"]
    assert pieces.find(".//mfrac") is not None


def test_names():
    shown = [text_of(typeset(name_latex(name), name)) for name in ("beta0", "t_lock", "S[child]")]
    assert shown == ["β0", "tlock", "Schild"]


@pytest.mark.parametrize("name", sources.bundled())
def test_no_command_of_a_bundled_model_is_left_unset(name):
    for equations in model_equations(checking.check(sources.find(name))).values():
        for equation in equations:
            assert "\\" not in text_of(typeset(equation.whole.latex, ""))


@given(st.text("<>/\\{}$#%_^~'\"=;b é東", min_size=1, max_size=12))
def test_users_text_makes_no_element_and_loses_no_letter(text):
    markup = typeset(words(text), text)
    assert all(element.tag.startswith("m") for element in tree(markup).findall(".//*"))
    assert [c for c in text_of(markup) if c.isalpha()] == [c for c in text if c.isalpha()]


def test_what_is_too_long_to_set_is_given_as_text():
    assert typeset("a + " * 2000 + "a", "a < b") == "<code>a &lt; b</code>"
    assert typeset(r"\frac{" + "a + " * 50 + "a}{b}", "wide") == "<code>wide</code>"
    assert "<code>" not in typeset("a + " * 50 + "a", "breaks over lines")
