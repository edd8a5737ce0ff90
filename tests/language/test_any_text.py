"""No text gives a traceback: it is a model that can be shown, or an error with a place."""

from hypothesis import given, settings
from hypothesis import strategies as st

from compartmodel.core.errors import ModelError
from compartmodel.loading import checking, sources
from compartmodel.output.equations.dot_mermaid import as_dot, as_mermaid
from compartmodel.output.equations.model import jacobian_sections, model_sections

MODEL = """time day from 2020-01-01
strata:
  age = young, old
compartments:
  S[age] = N[age] - 1 "susceptible"
  I[age] = 1
  R
  x = 1
parameters:
  k = 1 / (5 days) fit 0 .. 3
  N[age] = [10, 20]
  C[age, age] = [[1, 2], [3, 4]]
define:
  force[a in age] = sum(C[a, b] * I[b] / N[b] for b in age if a != b)
flows:
  infection[a in age]: S[a] -> I[a] @ force[a] * S[a] if t < 2020-02-01 else 0
  I[young], I[old] -> R @ k per capita
equations:
  x' = max(R, 1) - x^2
events:
  dose: S[old] -> R @ S[old] / 2 every 7 from 3
observe:
  cases[a in age] ~ negbinomial(new(infection[a]), 2)
scenarios:
  slow: k = k / 2, N[old] = 5
infected:
  I
disease_free:
  x = 1
"""
WORDS = MODEL.replace("\n", " \n ").split(" ")
PIECES = st.sampled_from([*sorted(set(WORDS)), "(", ")", "[", "]", '"', "#", "²", "extends", "remove", "not"])
FORMS = (
    "({} + {}); ({} - {}); {} * {}; {} / {}; -{}; ({})^({}); min({}, {}); mod({}, {}); ({} < {}); "
    "({} == {}); "
    "({} if {} > {} else {}); ({} if not {} or {} else 0); sum({}); sum({} for b in age); new({}); [{}, {}]; "
    "sum({} for a in age if {} != {}); exp({}); log({}); sqrt({}); abs({}); floor({}); tanh({}); "
    "factorial({})"
)
ATOMS = (
    "0; 1; -1; 0.5; 1e308; t; pi; k; R; x; a; b; old; N; N[a]; N[old]; I[b]; C[a, b]; force[old]; dose; "
    "2 days"
)
EXPRESSIONS = st.recursive(
    st.sampled_from(ATOMS.split("; ")),
    lambda parts: st.builds(str.format, st.sampled_from(FORMS.split("; ")), parts, parts, parts, parts),
    max_leaves=12,
)
PLACES = (
    "flows:\n f[a in age]: I[a] -> @ {}",
    "flows:\n R -> @ {}",
    "parameters:\n p[a in age] = {}",
    "parameters:\n p = 1 fit 0 .. {}",
    "compartments:\n z = {}",
    "define:\n d[a in age] = {}\nflows:\n R -> @ d[old]",
    "events:\n e[a in age]: I[a] = 0 at {}",
    "events:\n R = 0 every {} from 1",
    "observe:\n y ~ normal(R, {})",
    "scenarios:\n s: N[a in age] = {}",
    "disease_free:\n R = {}",
)


def check(text):
    try:
        checked = checking.check(sources.from_text(text))
    except ModelError as error:
        assert str(error).startswith("<model>") or "XML" in str(error)
        assert all(
            diagnostic.fix or diagnostic.kind.code == "E601"
            for diagnostic in getattr(error, "diagnostics", ())
        )
    else:
        assert all(
            [model_sections(checked), jacobian_sections(checked.system), as_dot(checked), as_mermaid(checked)]
        )


def test_the_model_is_sound():
    assert checking.check(sources.from_text(MODEL)).system.warnings == ()


@given(st.text())
def test_any_characters(text):
    check(MODEL + text)


@settings(max_examples=100)
@given(st.lists(st.tuples(st.integers(0, len(WORDS) - 1), PIECES), min_size=1, max_size=3))
def test_any_slips_of_the_pen(slips):
    changed = dict(slips)
    check(" ".join(changed.get(place, word) for place, word in enumerate(WORDS)))


@settings(max_examples=100)
@given(st.sampled_from(PLACES), EXPRESSIONS)
def test_any_expression_anywhere(place, expression):
    check(MODEL + place.format(expression))
