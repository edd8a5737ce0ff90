import itertools
import re

import pytest
import sympy as sp
from matplotlib.mathtext import MathTextParser

from compartmodel.loading import checking, sources
from compartmodel.output.document import Equations
from compartmodel.output.equations.dot_mermaid import as_dot, as_mermaid
from compartmodel.output.equations.latex import as_latex, symbol, words
from compartmodel.output.equations.model import jacobian_sections, model_sections, ode_equations
from compartmodel.output.equations.printer import expression_latex, expression_text, matrix_math
from compartmodel.symbolic.flat import flatten

TRAVEL = """
strata:
  age = 0-4, 75+
  place = a, town
compartments:
  S[age, place] = 1
  I[age, place] = 1
  D[place]
  X[age]
  P[place, place]
parameters:
  M[place, place] = 1
  μ_2 = 1 / (5 days) fit 1e-3 .. 1 "50% of $x_1 & {more} \\ ~^#"
define:
  open = t < 3 or not 1 <= t < 5
flows:
  travel[g in age, p in place, q in place]: S[g, p] -> S[g, q] @ M[p, q] * S[g, p] if p != q else 0
  infection[a in age, q in place]: S[a, q] -> I[a, q] @ S[a, q] * sum(M[q, p] * I[g, p]
                                                                       for p in place, g in age)
  death: S[age, place], I[age, place] -> D[place] @ μ_2 + 1 per capita
  ageing[r in place]: I[0-4, r] -> I["75+", r] @ abs(-I[0-4, r])^2 * floor(t / 7) * exp(-t) if open else 0
  X[0-4] -> X[75+] @ sqrt(X[0-4]) * factorial(2) * 1.5e-3^2
  stay[p in place]: P[p, p] -> @ P[p, p]
events:
  S[age, place] -> @ 0.5 per capita every 7 from 1
  X[age] = 0 at 1, 2
observe:
  cases ~ poisson(sum(new(infection)))
"""


def checked(text):
    return checking.check(sources.from_text(text))


def latex(text):
    declarations = "".join(f" {name} = 1\n" for name in ("a", "b", "c", "beta", "rate"))
    model = checked(f"compartments:\n x\nparameters:\n{declarations}equations:\n x' = {text}")
    return as_latex(model.tree.declarations("equations")[0].value)


def test_terms_keep_the_authors_order():
    model = checked(
        "compartments:\n S\n I\nparameters:\n z = 1\n beta = 1\n N = 1\n"
        "flows:\n I -> S @ z * I\n S -> I @ S * beta * I / N\n S -> @ z + N per capita"
    )
    equation = ode_equations(model)[0]
    assert equation.whole.text == "dS/dt = z * I - S * beta * I / N - (z + N) * S"
    assert equation.whole.latex == r"\frac{dS}{dt} = z I - \frac{S \beta I}{N} - \left(z + N\right) S"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a / b * c", r"\frac{a}{b} c"),
        ("-a * (b + c) / (a - b) / c", r"-\frac{a \left(b + c\right)}{\left(a - b\right) c}"),
        ("a * 2 * 3 * -b", r"a \cdot 2 \cdot 3 \left(-b\right)"),
        ("2 * (1 / a)", r"2 \cdot \frac{1}{a}"),
        ("a - (b - c)", r"a - \left(b - c\right)"),
        ("(a / b)^(c + 1)", r"\left(\frac{a}{b}\right)^{c + 1}"),
        ("1e-300^a", r"\left(10^{-300}\right)^{a}"),
        ("factorial(a + 1)", r"\left(a + 1\right)!"),
        ("rate * x", r"\mathrm{rate} \, x"),
        ("beta if t <= 2 else 0", r"\beta\ \text{if}\ t \leq 2,\ \text{else}\ 0"),
    ],
)
def test_latex(text, expected):
    assert latex(text) == expected


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("beta0", r"\beta_{0}"),
        ("β", r"\beta"),
        ("R₀", "R_{0}"),
        ("t_lock", r"t_{\mathrm{lock}}"),
        ("gamma_I_2", r"\gamma_{I,2}"),
        ("in_bed", r"\mathrm{in\_bed}"),
        ("_t", r"\mathrm{\_t}"),
        ("input", r"\mathrm{input}"),
    ],
)
def test_names(name, expected):
    assert symbol(name) == expected


def test_users_text_holds_no_command():
    assert words(r"\input{x} 5% $") == r"{\backslash}\text{input}\{\text{x}\}\text{ 5}\%\text{ }\$"


def test_indexed_equations_mean_the_same_as_the_flows():
    """The printed equations are read back as a model of their own."""
    model = checked(TRAVEL)
    lines = []
    for equation in ode_equations(model):
        right, _, loops = equation.right.text.partition("   for ")
        left = equation.left.text[1:-3]
        for loop in filter(None, loops.split(", ")):
            left = re.sub(rf"\b{loop.split()[0]}\b", loop, left)
        lines.append(f"{left}' = {right}")
    again = checked("\n".join([TRAVEL.partition("flows:")[0], "equations:", *lines]))
    first, second = flatten(model.system), flatten(again.system)
    point = dict(zip([*first.states, *first.parameters, sp.Symbol("t")], itertools.count(2), strict=False))
    for state in first.states:
        assert float(second.odes[state].subs(point)) == pytest.approx(float(first.odes[state].subs(point)))


@pytest.mark.parametrize("name", ["travel", "first_wave"])
def test_mathtext_sets_every_equation(name):
    model = checked(TRAVEL) if name == "travel" else checking.check(sources.find(name))
    sections = [*model_sections(model), *jacobian_sections(model.system)]
    lists = [block for section in sections for block in section.blocks if isinstance(block, Equations)]
    for equation in (equation for block in lists for equation in block.rows[:8]):
        assert MathTextParser("path").parse(f"${equation.whole.latex} {words(equation.remark)}$").width > 0


def test_a_large_jacobian_is_left_out():
    levels = ", ".join(f"n{n}" for n in range(500))
    (section,) = jacobian_sections(
        checked(f"strata:\n n = {levels}\ncompartments:\n S[n]\nflows:\n S[n] -> @ sum(S)").system
    )
    assert "500 states" in section.blocks[0].text


S, I, N, beta, gamma, mu = sp.symbols("S I N beta gamma mu")


@pytest.mark.parametrize(
    ("expression", "text"),
    [
        (-gamma + beta * S / N, "beta * S / N - gamma"),
        (beta / (mu * (gamma + mu)), "beta / (mu * (gamma + mu))"),
        (sp.sqrt(beta / gamma), "sqrt(beta / gamma)"),
        (sp.Rational(3, 100) * S / 7, "3 * S / 700"),
        (sp.Rational(2, 5) * S - S**-2, "0.4 * S - 1 / S^2"),
        (sp.Max(beta, gamma) / 2, "max(beta, gamma) / 2"),
        (sp.Float(-2.5e-12) * sp.Symbol("C[a,b]"), "-2.5e-12 * C[a, b]"),
        (sp.exp(-mu) * sp.pi, "pi * exp(-mu)"),
        (sp.S.Zero, "0"),
    ],
)
def test_sympy_as_text(expression, text):
    assert expression_text(expression) == text


def test_sympy_in_a_given_order():
    assert expression_latex(I * S * beta / N, ["beta", "S", "I"]) == r"\frac{\beta S I}{N}"
    assert matrix_math(sp.Matrix([[-gamma, 0], [1, S]])).text == "[ -gamma   0 ]\n[ 1        S ]"


def test_diagrams_escape_users_text():
    model = checked(
        'compartments:\n end = 1 "a \\"b\\" <i>&"\n I\nflows:\n -> end @ 1\n'
        " f: end -> I @ 2 * end if t < 1 else 0"
    )
    assert '"end" [label="end\\na \\"b\\" <i>&amp;"];' in as_dot(model)
    assert '"end" -> "I" [label="f\\n2 * end if t < 1 else 0", style=solid];' in as_dot(model)
    assert as_mermaid(model).splitlines()[1:] == [
        '  c0("end<br>a #34;b#34; #60;i#62;#38;")',
        '  c1("I")',
        '  outside0((" ")) -->|"1"| c0',
        '  c0 -->|"f<br>2 * end if t #60; 1 else 0"| c1',
    ]
