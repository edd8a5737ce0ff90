import pytest

from compartmodel.core.errors import ModelError
from compartmodel.language.errors import ErrorCollector
from compartmodel.language.parsing.parser import document, parse
from compartmodel.language.unparse import as_text


def parsed(text):
    collector = ErrorCollector()
    return parse(document("m.cm", text), collector), collector.errors


def value(text):
    tree, errors = parsed(f"define:\n x = {text}")
    assert not errors
    return tree.statements[0].value


@pytest.mark.parametrize(
    ("written", "plain"),
    [
        ("a+b*c", "a + b * c"),
        ("(a+b)*c", "(a + b) * c"),
        ("a-(b-c)", "a - (b - c)"),
        ("a/(b*c)", "a / (b * c)"),
        ("-a^2", "-a^2"),
        ("(-a)**2", "(-a)^2"),
        ("a^b^c", "a^(b^c)"),
        ("2^-1", "2^(-1)"),
        ("1/5 days", "1 / (5 days)"),
        ("0.1 day^-1", "0.1 * (1 day)^(-1)"),
        ("1/5 weeks⁻¹", "1 / 5 * (1 week)^(-1)"),
        ("(5 days)^-1", "(5 days)^(-1)"),
        ("1/(5 day^-1)", "1 / (5 * (1 day)^(-1))"),
        ("a if t<1 else b if t<2 else c", "a if t < 1 else b if t < 2 else c"),
        ("not a<b or c>=d and e!=f", "not a < b or c >= d and e != f"),
        ("0 <= t < 5", "0 <= t < 5"),
        ("β × S · I − γ ÷ 2", "β * S * I - γ / 2"),
        ("I² + 10⁻³", "I^2 + 10^(-3)"),
        ("t ≥ 1 and t ≠ 2", "t >= 1 and t != 2"),
        ("a\u00a0+\u200b b", "a + b"),
        ("(a +  # why\n\n b)", "a + b"),
        ("1_000.5e-3", "1000.5e-3"),
        ("2020-3-5", "2020-03-05"),
        ('S[0-4, “75+”, "a # b"]', 'S[0-4, "75+", "a # b"]'),
        ("sum(x[a,b] for a in g, b in g if a!=b)", "sum(x[a, b] for a in g for b in g if a != b)"),
        ("fit + at + every + time + days + iffy", "fit + at + every + time + days + iffy"),
    ],
)
def test_expressions_keep_their_structure(written, plain):
    assert as_text(value(written)) == plain
    assert as_text(value(plain)) == plain


@pytest.mark.parametrize(
    ("text", "code", "marked", "hint"),
    [
        ("define:\n x = 2 S", "E101", "S", "needs '*'"),
        ("parameters:\n x = 0,5", "E101", ",", "decimal point"),
        ("parameters:\n x = 5%", "E101", "%", "fraction"),
        ("parameters:\n x fit", "E101", "fit", "needs a value"),
        ("parameters:\n x = 1 fit 0 - 1", "E101", "", "both bounds"),
        ("parameters:\n in = 1", "E101", "in", "reserved"),
        ("define:\n x = a +", "E101", "", "inside brackets"),
        ("define:\n x = 1 if t = 3 else 0", "E101", "=", "'=='"),
        ("define:\n x = 1 if t > 3", "E101", "", "otherwise"),
        ("flows:\n S -> I beta", "E101", "beta", "'@'"),
        ("flows:\n S -> V @ 5 at 3", "E101", "at", "events"),
        ("flows:\n S <-> V @ 5", "E101", "<", "two flows"),
        ("events:\n S -> V @ 5", "E101", "", "Say when"),
        ("compartments:\n S\ninfected: S", "E101", ":", "alone on their line"),
        ("compartments\n S = 1", "E101", "", "colon"),
        ("compartments:\n S = 1\nparameters\n k = 1 fit", "E101", "", "colon"),
        ("parameters:\n x = 1 fit 0...5", "E101", ".", "both bounds"),
        ('parameters:\n x = 1 "text" fit', "E101", "fit", "comes last"),
        ("parameters:\n x = 1.000.000", "E101", ".", "no separators"),
        ("parameters:\n x = 1, y = 2", "E101", ",", "line of its own"),
        ("parameters:\n x = 1 / (5 d)", "E101", "d", "hour, day, week"),
        ("parameters:\n my rate = 1", "E101", "rate", "one word"),
        ("parameters:\n C[a, a] = [1, 2; 3, 4]", "E101", ";", "[[1, 2], [3, 4]]"),
        ("parameters:\n C[a, a] = c.csv", "E101", ".", "in quotes"),
        ("compartments:\n S(0) = 1", "E101", "(", "initial value"),
        ("compartments:\n S = 1 'text'", "E101", "'", "double quotes"),
        ("define:\n b(t) = 1", "E101", "(", "no arguments"),
        ("define:\n x = \\beta S", "E101", "\\", "LaTeX"),
        ("define:\n x = a * [b + c]", "E101", "[", "round brackets"),
        ("define:\n x = a + b)", "E101", ")", "closes nothing"),
        ("define:\n x = if t < 1 then 2 else 3", "E101", "if", "a if t < 10 else b"),
        ("flows:\n I -> 0 @ 1", "E101", "0", "leave that side empty"),
        ("flows:\n I => R @ 1", "E101", "=", "as ->"),
        ("flows:\n recovery I -> R @ 1", "E101", "I", "colon"),
        ("events:\n S = 0 when I > 5", "E101", "when", "needs a time"),
        ("scenarios:\n low:\n beta = 1", "E101", "=", "one line"),
        ("strata:\n age = 1..5", "E101", "1..5", "every level"),
        ("strata:\n age = 16", "E101", "16", "instead of counting"),
        ("strata:\n age = {a, b}", "E101", "{a, b}", "commas"),
        ("strata:\n age = people.csv", "E101", "people.csv", "in quotes"),
        ("transitions:\n S -> I @ 1", "E104", "transitions", "'flows'"),
        ("parameters:\n S -> I @ 1", "E112", "S -> I @ 1", "'flows:'"),
        ("flows:\n dS/dt = -1", "E112", "dS/dt = -1", "'equations:'"),
        pytest.param("define:\n x = " + "-" * 60 + "1", "E111", "-" * 10 + "1", "Split", id="signs"),
        ("define:\n x = (1 + 2\n y = 3", "E102", "(", "')'"),
        ('define:\n x = 1 "open', "E103", '"open', "same line"),
        ("Parameter:\n x = 1", "E104", "Parameter", "'parameters'"),
        ("S = 1\nI = 2", "E105", "S = 1", "compartments:"),
        ("time day\ntime week", "E107", "time week", "only one"),
        ("time fortnight", "E108", "fortnight", "week"),
        ("time day from 2021-02-30", "E109", "2021-02-30", "year-month-day"),
        ("define:\n x = " + "(" * 51 + "1" + ")" * 51, "E111", "(", "Split"),
    ],
)
def test_a_mistake_gives_one_error_with_its_span_and_fix(text, code, marked, hint):
    (error,) = parsed(text)[1]
    assert (error.kind.code, error.span.text) == (code, marked)
    assert hint in error.fix


def test_too_many_statements_are_refused_unread():
    with pytest.raises(ModelError, match="number of statements is past the limit") as caught:
        parsed("flows:\n" + "-> ? @ 1\n" * 99_999)
    assert len(caught.value.diagnostics) == 1


def test_an_error_shows_its_place_and_line():
    (error,) = parsed("flows:\n\n\tS → I @ β S\n")[1]
    assert str(error).splitlines() == [
        "m.cm:3:12: error: unexpected 'S' [E101]",
        "  3 |  S → I @ β S",
        "    |            ^",
        "  An operator is missing; a product needs '*'.",
    ]


def test_an_error_repeats_neither_a_long_line_nor_control_characters():
    (error,) = parsed("define:\n x = " + "a + " * 2000 + "\x1b[2J" + " + a" * 2000)[1]
    assert len(str(error)) < 500
    assert "\x1b" not in str(error)


def test_a_statement_after_an_open_bracket_is_still_read():
    tree, _ = parsed("define:\n x = (1 + 2\n y = 3\nflows:\n S -> @ y")
    assert [statement.section for statement in tree.statements] == ["define", "flows"]
