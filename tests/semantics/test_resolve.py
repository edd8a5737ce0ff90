import math
import re
from pathlib import Path

import pytest
import sympy as sp

from compartmodel.core.errors import ModelError
from compartmodel.language.codes import ErrorCode
from compartmodel.loading import checking, sources
from compartmodel.symbolic.flat import expand_assignments, expander, flatten

SIR = """
compartments:
  S = N - 1
  I = 1
  R
parameters:
  beta = 0.4
  gamma = 0.1
  N = 1000
flows:
  infection: S -> I @ beta * S * I / N
  recovery: I -> R @ gamma * I
"""
AGES = """
strata:
  age = child, adult
  place = north, south
compartments:
  X[age, place] = 1
  Y[age]
parameters:
  w[age] = [2, 3]
flows:
  move[a in age, p in place]: X[a, p] -> Y[a] @ w[a] * X[a, p]
"""


def expand(system, expression):
    return expander(system)(expression, {})


def checked(text):
    return checking.check(sources.from_text(text))


def errors(text):
    with pytest.raises(ModelError) as caught:
        checked(text)
    return caught.value.diagnostics


def cells(text):
    """An expression in which each X[child,north] is one symbol."""
    return sp.sympify(re.sub(r"\w+\[[\w,]+\]|\b[A-Za-z]\w*\b", lambda name: f"Symbol('{name[0]}')", text))


NAMES = "gamma lambda E exp np x0 _t β class floor pi R0 R₀ fit time model sum days at recovery दर"


@pytest.mark.parametrize("name", NAMES.split())
def test_any_name_is_ordinary(name):
    system = checked(SIR.replace("gamma", name)).system
    assert system.flows[1].rate == sp.Symbol(name) * sp.Symbol("I")
    assert system.warnings == ()


def test_the_micro_sign_is_mu():
    system = checked(SIR.replace("gamma =", "\u03bc =").replace("gamma", "\u00b5")).system
    assert system.flows[1].rate == sp.Symbol("\u03bc") * sp.Symbol("I")


@pytest.mark.parametrize(
    ("time", "text", "value"),
    [
        ("day", "0.1 + 0.2", sp.Rational(3, 10)),
        ("day", "1 / (5 days)", sp.Rational(1, 5)),
        ("day", "70 years", sp.Rational(51135, 2)),
        ("day", "12 months - 1 year", 0),
        ("week", "1/5 day^-1", sp.Rational(7, 5)),
        ("day", "0.7 week⁻¹", sp.Rational(1, 10)),
        ("week", "36 hours", sp.Rational(3, 14)),
        ("years", "1 week", sp.Rational(28, 1461)),
        ("day from 2020-03-20", "2020-03-25", 5),
        ("week from 2020-02-23", "2020-03-01", 1),
        ("day from 2020-03-20", "2020-03-19 + 2 weeks", 13),
        ("day", "-2^2 + 2^3^2", 508),
        ("day", "floor(log10(1000)) + mod(-1, 7) + factorial(3) + ceil(0.5)", 16),
        ("day", "1 if 1 < 2 <= 2 else 1/0", 1),
        ("day", "3 * (2 > 1)", 3),
    ],
)
def test_constants_are_exact(time, text, value):
    assert checked(f"time {time}\n{SIR}").expression(text) == value


def test_sections_and_statements_come_in_any_order():
    system = checked(
        "flows:\n S -> @ a\ndefine:\n a = b * S\n b = 2 * k\n"
        "parameters:\n k = c\n c = 1\ncompartments:\n S = b"
    ).system
    assert system.flows[0].rate == cells("2*k*S")
    assert system.compartments[0].formulas[0].value == cells("2*k")


def test_flows_to_and_from_the_outside():
    odes = flatten(checked(SIR + "birth: -> S @ 5\ndeath: S, I, R -> @ 0.5 per capita").system).odes
    assert sp.expand(sum(odes.values())) == cells("5 - S/2 - I/2 - R/2")


def test_events():
    text = "events:\n c: S -> R @ 0.4 * S at 30, 2020-01-03\n R = 0 every 1 week from N\n"
    text += " S, I -> @ 0.5 per capita at 1"
    campaign, cull, *losses = checked(f"time day from 2020-01-01\n{SIR}{text}").system.events
    assert (campaign.name, campaign.amount, campaign.times, campaign.sets) == (
        "c",
        cells("2*S/5"),
        (30, 2),
        False,
    )
    assert (cull.target, cull.amount, cull.times, cull.period, cull.sets) == (
        cells("R"),
        0,
        (cells("N"),),
        7,
        True,
    )
    assert [loss.amount for loss in losses] == [cells("S/2"), cells("I/2")]


def test_observations_scenarios_and_overrides():
    system = checked(
        SIR + AGES + "define:\n seen = 0.5 * new(infection)\nobserve:\n cases ~ poisson(seen)\n"
        " byage[a in age] ~ normal(sum(total(move[a, place])), 1)\n y[child] ~ normal(Y[child])\n"
        "scenarios:\n half: beta = beta / 2, w[adult] = 1, w[age] = [5, 6], I = 3\n nothing:\n"
        "infected:\n I, X[age, south]\ninfections:\n infection\ndisease_free:\n Y[age] = 0.3 * w[age]"
    ).system
    assert [(o.name, o.family, len(o.indices)) for o in system.observations] == [
        ("cases", "poisson", 0),
        ("byage", "normal", 1),
        ("y[child]", "normal", 0),
    ]
    half, nothing = (expand_assignments(system, scenario.settings) for scenario in system.scenarios)
    assert half == {cells("beta"): cells("beta/2"), cells("w[child]"): 5, cells("w[adult]"): 1, cells("I"): 3}
    assert nothing == {}
    assert (system.infected, system.infections) == (("I", "X[child,south]", "X[adult,south]"), ("infection",))
    assert expand_assignments(system, system.disease_free)[cells("Y[adult]")] == cells("3*w[adult]/10")


@pytest.mark.parametrize(
    ("statements", "values"),
    [
        ("p[age, place] = 1", "1, 1, 1, 1"),
        ("p[adult, north] = 7\n p[age, place] = 1\n p[adult, place] = [2, 3]", "1, 1, 7, 3"),
        ("p[age, place] = [[1, 2], [3, w[child]]]", "1, 2, 3, w[child]"),
        ("p[a in age, place] = w[a]\n p[child, south] = 0", "w[child], 0, w[adult], w[adult]"),
        ("p[age, place] = 0\n p[age, south] = w[age]", "0, w[child], 0, w[adult]"),
        ("p[a in age, b in age] = 1 if a == b else 2 if a == child else 3", "1, 2, 3, 1"),
        ("p[child] = 1\n p[adult] = 2", "1, 2"),
        ("p[age] = [2 * w[age], 1]", "2*w[child], 1"),
    ],
)
@pytest.mark.parametrize("section", ["parameters", "define"])
def test_the_narrowest_statement_gives_a_cell(section, statements, values):
    system = checked(f"{AGES}{section}:\n {statements}").system
    found = flatten(system).parameters | expand_assignments(system, system.definitions)
    assert tuple(value for cell, value in found.items() if cell.name.startswith("p[")) == cells(values)


@pytest.mark.parametrize(
    ("text", "flat"),
    [
        ("sum(Y)", "Y[child] + Y[adult]"),
        ("sum(w * Y)", "w[child]*Y[child] + w[adult]*Y[adult]"),
        ("sum(X[child, place])", "X[child,north] + X[child,south]"),
        ("sum(Y / sum(w))", "Y[child]/(w[child] + w[adult]) + Y[adult]/(w[child] + w[adult])"),
        ("sum(1 for a in age for p in place)", "4"),
        ("sum(w[a] * Y[b] for a in age, b in age if a != b)", "w[child]*Y[adult] + w[adult]*Y[child]"),
        ("sum(others[b] * w[b] for b in age)", "w[child]*Y[adult] + w[adult]*Y[child]"),
    ],
)
def test_sums(text, flat):
    model = checked(AGES + "define:\n others[a in age] = sum(Y[b] for b in age if b != a)")
    assert expand(model.system, model.expression(text)) == cells(flat)


def test_a_choice_inside_a_sum_inside_a_condition_stays_in_its_sum():
    model = checked(AGES)
    value = expand(model.system, model.expression("sum(Y[b] if Y[b] > 1 else 0 for b in age) > 4"))
    at = [value.subs({cells("Y[child]"): child, cells("Y[adult]"): 3.5}) for child in (0.9, 1.1)]
    assert at == [0, 1]


def test_an_equation_for_one_cell_overrides_that_for_all():
    text = "compartments:\n z[age]\nequations:\n z[a in age]' = w[a]\n dz[child]/dt = 0"
    odes = flatten(checked(AGES + text).system).odes
    assert (odes[cells("z[child]")], odes[cells("z[adult]")]) == (0, cells("w[adult]"))


def test_strata_stay_loops():
    def rate(ages):
        levels = ", ".join(f"a{n}" for n in range(ages))
        text = (
            AGES.replace("child, adult", levels).replace("[2, 3]", "1").replace("@ w[a]", "@ sum(X) * w[a]")
        )
        return checked(text).system.flows[0].rate

    assert sp.count_ops(rate(2)) == sp.count_ops(rate(2000))


def test_columns():
    model = checked(SIR + AGES)
    columns = model.columns("I , max(S, I),Y,X[age, north],X[child,south],new(move[child, place]),Rt", ["Rt"])
    assert [label for label, _ in columns] == [
        *("I", "max(S, I)", "Y[child]", "Y[adult]", "X[child,north]", "X[adult,north]", "X[child,south]"),
        *("new(move[child,north])", "new(move[child,south])", "Rt"),
    ]
    assert str(expand(model.system, columns[-2][1])) == "New(move[child,south])"
    for text in ("", "I,", "I,,S", "J", "(I", "Rt", "1/0"):
        with pytest.raises(ModelError, match="columns:1:"):
            model.columns(text)


DOUBLING = "define:\n d0 = S\n" + "".join(f" d{n + 1} = d{n} * exp(d{n})\n" for n in range(60))
DEEPENING = "define:\n d0 = S\n" + "".join(f" d{n + 1} = sin(d{n})\n" for n in range(200))
WIDE = "strata:\n n = " + ", ".join(f"n{k}" for k in range(400))


@pytest.mark.parametrize(
    ("text", "code", "marked", "advice"),
    [
        ("R -> S @ gama * R", "E201", "gama", "Did you mean 'gamma'?"),
        ("R -> s @ R", "E201", "s", "Did you mean 'S'?"),
        ("R -> S @ ln(R)", "E201", "ln", "'log'"),
        ("R -> S @ gamma(R)", "E201", "gamma", "gamma * (...)"),
        ("R -> S @ R / day", "E201", "day", "(1 day)"),
        ("R -> S @ Y[chlid]", "E201", "chlid", "'child'"),
        ("f[a in age]: Y[a] -> Y[a+1] @ 1", "E201", "a+1", "no arithmetic"),
        ("f[a in ages]: Y[a] -> @ 1", "E201", "a in ages", "'age'"),
        ("R -> S @ betaRI", "E201", "betaRI", "beta * R * I"),
        ("R -> S @ β * R", "E201", "β", "'beta'"),
        ("R -> S @ pow(R, 2)", "E201", "pow", "x^y"),
        ("R -> D @ R", "E201", "D", "declare it under 'compartments:'"),
        ("observe:\n y ~ nbinom(I, 1)", "E201", "nbinom", "'negbinomial'"),
        ("observe:\n y ~ normal(I, 0)", "E506", "0", "above 0"),
        ("observe:\n y ~ binomial(N, 20)", "E506", "20", "between 0 and 1"),
        (
            "R -> S @ tanh(1 + cosh(1 + tanh(1 + sinh(R))))",
            "E111",
            "tanh(1 + cosh(1 + tanh(1 + sinh(R))))",
            "exp",
        ),
        ("observe:\n y ~ poison(I)", "E201", "poison", "'poisson'"),
        ("define:\n x = 2020-03-25", "E110", "2020-03-25", "time day from"),
        ("time day from 2020-01-01\ndefine:\n x = 25/03/2020", "E109", "25/03/2020", "year-month-day"),
        ("define:\n N = S + I", "E202", "N", ""),
        ("recovery: R -> S @ R", "E202", "recovery", ""),
        ("parameters:\n w[a in age] = 1", "E202", "w[a in age]", ""),
        ("events:\n S = 0 at 7, 1 week", "E202", "1 week", "once"),
        ("parameters:\n t = 1", "E203", "t", "time"),
        ("scenarios:\n all: beta = 1", "E203", "all", "every scenario"),
        ("R -> N @ R", "E204", "N", ""),
        ("R -> S @ infection", "E204", "infection", "new(infection)"),
        ("events:\n beta = 0 at 3", "E204", "beta", "define"),
        ("events:\n e: S = 0 at 3\nobserve:\n y ~ poisson(new(e))", "E204", "e", "moves"),
        ("define:\n x[a in age] = 2 * a", "E204", "a", "per level"),
        ("parameters:\n a = b\ndefine:\n b = a + 1\n c = a + b", "E205", "a", ""),
        ("compartments:\n V = N - S", "E206", "S", "I0"),
        ("define:\n d = t\nparameters:\n p = d", "E206", "d", "define"),
        ("events:\n S = 0 at I", "E206", "I", ""),
        ("R -> S @ new(infection)", "E207", "new(infection)", ""),
        ("R -> S @ d\ndefine:\n d = total(infection)", "E207", "d", ""),
        ("R -> S @ exp(R, S)", "E301", "exp(R, S)", "exp(x)"),
        ("observe:\n y ~ negbinomial(I)", "E301", "negbinomial(I)", "mean, size"),
        ("inputs:\n u = cubic(1)", "E301", "cubic(1)", "linear("),
        ("R -> S @ R if beta else 0", "E302", "beta", "beta > 0"),
        ("R -> S @ R * 9^9^9^9", "E303", "9^9^9", ""),
        ("R -> S @ R / (N - N)", "E303", "R / (N - N)", ""),
        ("R -> S @ R * sqrt(-1)", "E303", "sqrt(-1)", ""),
        ("R -> S @ R * (-8)^(1/3)", "E303", "(-8)^(1/3)", ""),
        ("R -> S @ R * 1e999", "E303", "1e999", ""),
        ("R -> S @ R * factorial(1e9)", "E303", "factorial(1e9)", ""),
        ("R -> S @ exp(1e9 * log(2 * R))", "E303", "exp(1e9 * log(2 * R))", ""),
        (
            "define:\n p[age] = [9, 1]\n q[age] = p[age]^p[age]^p[age]^p[age]\n r = q[child]",
            "E303",
            "q[child]",
            "",
        ),
        ('parameters:\n p = "0.3"', "E304", '"0.3"', "without quotes"),
        ("observe:\n y ~ I", "E304", "I", "normal(I)"),
        ("remove recovery", "E304", "recovery", "extends"),
        ("R -> S @ Y", "E401", "Y", "sum(Y)"),
        ("R -> S @ X[child]", "E402", "X[child]", "X[age, place]"),
        ("R -> S @ R[child]", "E402", "R[child]", ""),
        ("f[p in place]: Y[p] -> @ 1", "E403", "p", "order"),
        ("parameters:\n C[age, age] = w[age]", "E403", "age", "a in age"),
        ("parameters:\n p[age] = [1, 2, 3]", "E404", "[1, 2, 3]", ""),
        ("parameters:\n C[age, age] = [1, 2]", "E404", "1", "list of rows"),
        ("parameters:\n p[child] = 1", "E405", "p[child]", "p[age]"),
        ("compartments:\n X[child, place] = 1\n X[age, north] = 2", "E406", "X[age, north]", ""),
        ("R -> S @ sum(Y + R)", "E407", "Y + R", ""),
        ("S, I -> @ gamma", "E501", "S, I -> @ gamma", "per capita"),
        ("-> S @ 1 per capita", "E501", "-> S @ 1 per capita", ""),
        ("S -> S @ 1", "E501", "S -> S @ 1", ""),
        ("equations:\n Y[child]' = 1", "E502", "Y[child]", ""),
        ("parameters:\n p = N fit 0 .. 10", "E503", "fit 0 .. 10", "within its bounds"),
        ("parameters:\n p = 1 fit 2 .. 0", "E503", "fit 2 .. 0", "lower bound first"),
        ("parameters:\n p = 0 fit", "E503", "fit", "above 0"),
        ("parameters:\n p = 1 fit\n q = 2 * p\n r = 1 fit 0 .. q", "E503", "fit 0 .. q", "stay fixed"),
        ("parameters:\n w[child] = 1 fit 2 .. 3", "E503", "fit 2 .. 3", "within its bounds"),
        ("parameters:\n p[a in age] = 2.5 fit w[a] .. 9", "E503", "fit w[a] .. 9", "within its bounds"),
        ("compartments:\n V = 1 fit", "E503", "fit", "V0"),
        ("V -> @ V\ncompartments:\n V = -1", "E504", "V = -1", ""),
        ("events:\n S = 0 every 0 from 1", "E505", "every 0 from 1", ""),
        ('inputs:\n u = step("missing.csv", "u")', "E601", '"missing.csv"', "relative"),
        pytest.param(DOUBLING, "E111", "d12", "Simplify", id="doubling"),
        pytest.param(DEEPENING, "E111", "sin(d79)", "Simplify", id="deepening"),
        pytest.param(WIDE + "\nparameters:\n p[n, n, n] = 1", "E111", "p[n, n, n]", "fewer", id="cells"),
        pytest.param(WIDE + "\ncompartments:\n Z[n, n]", "E111", "Z[n, n]", "fewer", id="states"),
    ],
)
def test_a_fault_gives_one_error_with_its_span_and_fix(text, code, marked, advice):
    (error,) = errors(AGES + SIR + text)
    assert (error.kind.code, error.span.text) == (code, marked)
    assert advice in error.fix


def test_all_errors_come_in_one_run_and_none_follows_from_another():
    found = errors(SIR.replace("0.1", "0,1") + "R -> S @ omega * gamma * r\nobserve:\n y ~ normal()")
    assert [(error.span.line, error.kind.code) for error in found] == [
        (8, "E101"),
        (13, "E201"),
        (13, "E201"),
        (15, "E301"),
    ]


def test_an_empty_model():
    assert [error.kind.code for error in errors("# nothing")] == ["E106", "E106"]


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("S -> R @ 50", "W101"),
        ("S -> R @ gamma", "W101"),
        ("S -> R @ 50 if t > 3 else 0", "W101"),
        ("f[a in age]: Y[a] -> @ sum(w) * R", "W101"),
        ("S -> R @ 50 if S > 0 else 0", None),
        ("S -> R @ min(N, S)", None),
        ("S -> R @ N * (1 - exp(-S)) + S^gamma + max(0, S - 3)", None),
        ("S -> R @ (S + 9)^(S + 9)^(S + 9)^(S + 9) * S^2", None),
        ("parameters:\n spare = 1", "W102"),
        ("parameters:\n p = 1 fit\ndefine:\n shown = p * I", "W103"),
        ("parameters:\n p = 1 fit\n q = 2 * p\ncompartments:\n V = q\nequations:\n V' = 0", None),
        ("-> S @ 100 if t == 5 else 0", "W104"),
        ("-> S @ 100 if floor(t) == 5 else 0", None),
        ("compartments:\n V", "W105"),
        ("V[age] -> @ V[age]\ncompartments:\n V[age] = w[age] - 2.5", "W106"),
        ("compartments:\n x = -1\nequations:\n x' = 1", None),
        ("events:\n S = 0 at 1 - N", "W107"),
        ("events:\n S = 0 every 7", "W108"),
        ("R -> S @ gamma * R per capita", "W109"),
        ("R -> S @ p * R\nparameters:\n p = 1 / (N - 1000)", "W111"),
        ("R -> S @ -gamma * R", "W112"),
        ("R -> S @ p * R / (S + I)\nparameters:\n p = -1", "W112"),
        ("R -> S @ -p * R\nparameters:\n p = -1", None),
        ("events:\n e[a in age]: Y[a] = 0 at w[a]", None),
        ("events:\n e[a in age]: Y[a] = 0 at w[a] - 2.5", "W107"),
    ],
)
def test_warnings(text, code):
    warnings = checked(AGES + SIR + text).system.warnings
    assert [re.search(r"\[(W\d+)\]", warning)[1] for warning in warnings] == ([code] if code else [])


def test_a_parameter_that_follows_others_has_no_number():
    beta = checked(SIR.replace("0.4", "4 * gamma fit 0 .. N")).system.parameters[0]
    assert math.isnan(beta.numbers[0])
    assert (beta.formulas[0].value, beta.fit.upper) == (cells("4*gamma"), cells("N"))


def test_the_manual_lists_every_code():
    page = (Path(__file__).parents[2] / "docs" / "errors.md").read_text(encoding="utf-8")
    assert re.findall(r"(?m)^\| ([EW]\d{3}) ", page) == [fault.code for fault in ErrorCode]
