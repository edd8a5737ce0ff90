"""Small SBML files for each feature, against libRoadRunner or closed forms, and for each refusal."""

import math
import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import compartmodel as cm
from compartmodel.cli.main import main
from compartmodel.loading import checking, sources

libsbml = pytest.importorskip("libsbml")
TIMES = np.linspace(0, 6, 13)
SIR = {
    "species": "S=999 I=1 R=0",
    "parameters": "beta=0.4 gamma=0.1 N=1000",
    "reactions": ["infection: S + I -> 2 I; beta * S * I / N", "recovery: I -> R; gamma * I"],
}
DECAY = {"species": "A=10 B=1", "parameters": "k=0.3 p=2 q=4", "reactions": ["r: A -> B; k * A"]}


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def imported(path):
    return " ".join(checking.check(sources.find(path)).text.split())


def named_stoichiometry(model):
    product = model.getReaction(0).getProduct(0)
    product.setId("n")
    product.setConstant(False)


def stoichiometry_math(model):
    model.getReaction(0).getProduct(0).createStoichiometryMath().setMath(
        libsbml.parseL3Formula("1 + p * time")
    )


def conversion_factors(model):
    model.setConversionFactor("p")
    model.getSpecies("B").setConversionFactor("q")


FEATURES = {
    "stoichiometry": DECAY | {"reactions": ["r: 2 A -> 0.5 B; k * A^2", "s: B -> A + B; k", "u: -> A; p"]},
    "named stoichiometry": DECAY | {"rules": ["n' = k"], "edit": named_stoichiometry},
    "stoichiometry math": DECAY | {"level": (2, 4), "edit": stoichiometry_math},
    "conversion factors": DECAY | {"edit": conversion_factors},
    "local parameters": DECAY | {"reactions": ["r: A -> B; k * A; k=2", "s: B -> ; k * B * A; k=3; A=0.1"]},
    "local parameters in level 2": DECAY | {"level": (2, 1), "reactions": ["r: A -> B; k * A; k=2"]},
    "functions": DECAY | {
        "functions": ["f = lambda(k, A, k / (1 + A))", "g = lambda(x, f(x, 2 * x))"],
        "reactions": ["r: A -> B; f(A, k) + g(B)"],
    },
    "initial assignments": DECAY | {"rules": ["A := q * B", "B := p + time", "k := 1 / A", "q = B + p"]},
    "rules": DECAY | {"rules": ["k = p / (1 + B)", "p' = -r", "q = r"]},
    "boundary species": DECAY | {"species": "$A=10 $B=1 C=0", "rules": ["A' = -B", "C = A * time"]},
    "concentrations": DECAY | {"species": "[A]=10 [B]=1 [C]=2 [D]=0", "volume": 2.5,
        "rules": ["C' = A", "D = B", "B := A"]},
    "an assigned volume": DECAY | {"species": "[A]=10 B=1", "rules": ["town := p * q"]},
    "a negative amount": DECAY | {"species": "A=3 B=1", "rules": ["A := 1 - 3"]},
    "a trigger in a rule": DECAY | {"rules": ["p = time > 1.2"], "events": [("p && q > 1", "A = 1")]},
    "piecewise": DECAY | {"rules": ["k = piecewise(0.1, time < 1.2, A / 10, time < 4 && p > 1, 0)"]},
    "an event on species": DECAY | {"species": "[A]=10 B=1", "volume": 2,
        "events": [("time >= 2", "A = A + B")]},
    "a strict trigger": DECAY | {"events": [("time > 2.2", "A = 5"), ("p + 0.7 < time / 2", "B = 0")]},
    "a swap": DECAY | {"events": [("time >= p", "A = B; B = A")]},
    "an event at the start": DECAY | {"events": [("time >= 0", "A = 3", {"initial": False}),
        ("time >= 0", "B = 3")]},
    "events on a parameter": DECAY | {"events": [("time >= p && time < q", "k = 0"), ("time >= q", "k = p")]},
    "a parameter that an event reads": DECAY | {"events": [("time >= 1", "k = 1; A = k * A"),
        ("time >= 3", "k = k / 2")]},
    "a trigger that is switched off": DECAY | {"events": [("p == 1 && time >= 1", "k = 1; A = 0")]},
    "two windows": DECAY | {"events": [("(time >= 1 && time < 2) || time >= q", "A = A + 1")]},
    "delays": DECAY | {"events": [("time >= 1", "B = A", {"delay": "1.2"}),
        ("time >= 3", "A = B", {"delay": "k", "early": False})]},
    "priorities": DECAY | {"events": [("time >= 1", "A = A + 1", {"priority": "1", "early": False}),
        ("time >= 1", "A = 2 * A", {"priority": "p", "early": False})]},
    "events at one time": DECAY | {"events": [("time >= 1", "A = B"), ("time >= 1", "B = A")]},
    "a counter": DECAY | {"events": [("time >= p", "A = A + 1; p = p + 1.1")]},
    "a stopwatch": DECAY | {"events": [("time - p > 0.83", "A = A + 1; p = time")]},
}  # fmt: skip


@pytest.mark.compiles
@pytest.mark.parametrize("feature", FEATURES)
def test_a_feature_gives_the_results_of_roadrunner(sbml, by_engine, by_roadrunner, feature):
    path = sbml(**FEATURES[feature])
    names = [entry.split("=")[0].strip("$[]") for entry in FEATURES[feature]["species"].split()] + ["k", "q"]
    expected = by_roadrunner(path.read_text(), names, TIMES)
    np.testing.assert_allclose(by_engine(path, names, TIMES), expected, rtol=1e-5, atol=1e-5)


@pytest.mark.compiles
def test_a_row_at_the_time_of_a_strict_trigger_shows_the_state_before_it(sbml, by_engine):
    events = [("time > 0", "A = 1"), ("time > 1", "A = 2; k = 2"), ("time >= 2", "A = 3; k = 3")]
    found = by_engine(sbml("A=0", "k=0", events=events), ["A", "k"], [0, 1, 2])
    assert found.tolist() == [[0, 0], [1, 0], [3, 3]]


@pytest.mark.compiles
def test_switches_stay_right_when_their_times_change_places(sbml):
    events = [("time >= p", "k = 1"), ("time >= q", "k = 2")]
    model = cm.load(sbml(**DECAY, events=events))
    assert model.compartments == ("A", "B")
    assert model.simulate(5, columns="k")["k"].tolist() == [0.3, 0.3, 1, 1, 2, 2]
    assert model.simulate(5, columns="k", params={"q": 1})["k"].tolist() == [0.3, 2, 1, 1, 1, 1]


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("root(3, 8 * x) + sqrt(x) + log(2, x) + log10(x) + ln(x)",
            4 ** (1 / 3) + 0.5**0.5 - 1 + math.log10(0.5) + math.log(0.5)),
        ("sec(x) + csc(x) + cot(x)", 1 / math.cos(0.5) + 1 / math.sin(0.5) + 1 / math.tan(0.5)),
        ("sech(x) + coth(x) + arcsech(x) + arccot(x)",
            1 / math.cosh(0.5) + 1 / math.tanh(0.5) + math.acosh(2) + math.atan(2)),
        ("quotient(-7 * x, 1) + 10 * rem(-7 * x, 1)", -8),
        ("factorial(ceil(6 * x)) + ceil(x) + floor(-x) + abs(-x) + max(x, 1, 2) + min(x)", 9),
        ("xor(x > 0, x > 1, true) + 2 * implies(x > 1, false) + 4 * (0 < x < 1) + 8 * !(x)", 6),
        ("pi * exponentiale + avogadro / 1e23", math.pi * math.e + 6.02214179),
        ("x - (x - 1) - -x + x / (2 / x) + (-2)^(4 * x)", 5.625),
        ("piecewise(1, x, 2)", 1),
    ],
)  # fmt: skip
def test_mathml(sbml, by_scipy, formula, value):
    path = sbml(parameters="x=0.5 y", rules=["x' = 0", f"y = {formula}"])
    assert by_scipy(path, ["y"], [0])[0, 0] == pytest.approx(value)


def test_one_to_one_reactions_become_flows_and_the_rest_equations(sbml):
    reactions = [*SIR["reactions"], "pairing: 2 M -> D; M^2", "loss: D -> ; D"]
    text = imported(sbml(**SIR | {"species": "S=999 I=1 R=0 M=1 D=0", "reactions": reactions}))
    assert "flows: infection: S -> I @ beta * S * I / N recovery: I -> R @ gamma * I equations:" in text
    assert "M' = -2 * pairing D' = pairing - loss" in text


def test_an_event_on_a_parameter_becomes_a_condition(sbml):
    text = imported(sbml(**SIR, events=[("time > 20", "beta = 0.1")]))
    assert "beta = 0.1 if t > 20 else beta_0" in text
    assert "events:" not in text


def test_ids_that_are_words_of_the_language(sbml):
    path = sbml(
        "in=1 model=2 fit=0",
        "t=3 days=2",
        ["flows: in -> model; t * in * 2 * days", "remove: model -> fit; model"],
    )
    model = cm.load(path)
    assert (model.compartments, model.parameters) == (("in_", "model", "fit"), {"t_": 3, "days": 2})
    assert str(model.odes["in_"]) == "-2*days*in_*t_"


def test_names_stay_text(sbml):
    def edit(model):
        model.setName('a "title"\nflows: # \\')
        model.getSpecies("S").setName('say "no" “or” \\"')

    system = checking.check(sources.find(sbml(**SIR, edit=edit))).system
    assert system.title.strip() == 'a "title" flows: # \\'
    assert system.compartments[0].description == 'say "no" “or” \\"'


def test_a_file_is_not_blamed_for_what_it_leaves_unused(sbml):
    path = sbml(**DECAY | {"species": "A=1 B=0 C=3"})
    assert checking.check(sources.find(path)).system.warnings == ()


def test_a_missing_volume_is_one(sbml):
    path = sbml(**DECAY | {"species": "[A]=3 B=0"}, edit=lambda model: model.getCompartment(0).unsetSize())
    with pytest.warns(cm.CompartmodelWarning, match="'town' has no size"):
        assert str(cm.load(path).odes["B"]) == "A*k"


def fast(model):
    model.getReaction(0).setFast(True)


def constraint(model):
    model.createConstraint().setMath(libsbml.parseL3Formula("A > 1"))


def package(model):
    model.getSBMLDocument().enablePackage(
        "http://www.sbml.org/sbml/level3/version1/comp/version1", "comp", True
    )
    model.getSBMLDocument().setPackageRequired("comp", True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rules": ["0 = A - p"]}, "algebraic rule 'A - p'"),
        ({"edit": constraint}, "constraint 'A > 1'"),
        ({"edit": fast, "level": (3, 1)}, "reaction 'r' is marked fast"),
        ({"edit": package, "level": (3, 1)}, "package 'comp'"),
        ({"edit": lambda model: model.getReaction(0).unsetKineticLaw()}, "reaction 'r' has no kinetic law"),
        ({"edit": lambda model: model.getReaction(0).getProduct(0).unsetStoichiometry()},
            "no stoichiometry for 'B'"),
        ({"rules": ["k = delay(A, 1)"]}, "parameter 'k' uses delay()"),
        ({"rules": ["k = rateOf(A)"]}, "parameter 'k' uses rateOf()"),
        ({"rules": ["town' = 1"]}, "compartment 'town' has a volume that changes"),
        ({"events": [("time > 1", "town = 2")]}, "compartment 'town' has a volume that changes"),
        ({"events": [("A < 5", "k = 0")]}, "event 'e0' is triggered by 'A'"),
        ({"events": [("sin(time) > 0", "A = 0")]}, "event 'e0' has a trigger that is not linear"),
        ({"events": [("time > 1", "A = 0", {"delay": "B"})]}, "delay that changes"),
        ({"events": [("time > 1", "A = 0", {"delay": "1", "persistent": False})]}, "can be cancelled"),
        ({"events": [("time > 1", "A = 0", {"priority": "B"})]}, "priority that changes"),
        ({"events": [("time > 1", "Z = 0")]}, "refers to 'Z'"),
        ({"parameters": "k"}, "parameter 'k' has no value"),
        ({"parameters": "k=inf"}, "parameter 'k' holds an infinite value"),
        ({"rules": ["k = missing"]}, "refers to 'missing'"),
        ({"rules": ["k = f(1)"]}, "calls 'f'"),
        ({"rules": ["k = p", "p = k"]}, "depends on itself"),
        ({"rules": ["k = f(1)"], "functions": ["f = lambda(x, f(x))"]}, "depends on itself"),
        ({"rules": ["A' = 1"]}, "changes 'A', which is constant or has a rule"),
        ({"rules": ["k = f0(A)"], "functions": [f"f{n} = lambda(x, f{n + 1}(x) + f{n + 1}(x))"
            for n in range(40)] + ["f40 = lambda(x, x)"]}, "past the limit"),
        ({"level": (1, 2)}, "level 1"),
    ],
)  # fmt: skip
def test_the_rest_is_refused_by_name(sbml, tmp_path, changes, message):
    result = run("import", sbml(**DECAY | changes), "-o", tmp_path / "out.cm")
    assert (result.exit_code, (tmp_path / "out.cm").exists()) == (1, False)
    assert message in result.stderr


def test_every_refusal_comes_in_one_run(sbml):
    with pytest.raises(cm.ModelError, match=r"(?s)algebraic rule.*triggered by 'A'.*delay\(\)"):
        cm.load(sbml(**DECAY, rules=["0 = A - p", "k = delay(A, 1)"], events=[("A < 5", "B = 0")]))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[:400], "not well-formed"),
        (lambda text: "<!DOCTYPE html><html></html>", "not SBML"),
        (lambda text: text.replace("<sbml", '<!DOCTYPE sbml [<!ENTITY a "b">]><sbml'), "entities"),
        (lambda text: text.replace("<times/>", "<twice/>"), r"line \d+: invalid SBML"),
        (
            lambda text: text.replace("<times/>", "<apply>" * 9999 + "</apply>" * 9999),
            "nested past the limit",
        ),
    ],
)
def test_a_damaged_file(sbml, spoil, message):
    path = sbml(**DECAY)
    path.write_text(spoil(path.read_text()))
    with pytest.raises(cm.ModelError, match=message):
        cm.load(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "iso-8859-1"])
def test_encodings(sbml, encoding):
    path = sbml(**SIR, edit=lambda model: model.setName("Épidémie"))
    text = path.read_text(encoding="utf-8").replace("UTF-8", encoding.removesuffix("-sig").upper())
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert checking.check(sources.find(path)).system.title == "Épidémie"


@pytest.mark.compiles
@pytest.mark.parametrize("level", [(2, 4), (3, 1)])
def test_every_command_takes_sbml(sbml, tmp_path, level):
    path, copy = sbml(**SIR, level=level), tmp_path / "copy.cm"
    assert run("import", path, "-o", copy).exit_code == 0
    assert cm.load(copy).odes == cm.load(path).odes == cm.load("sir").odes
    assert run("check", "--strict", path, copy).exit_code == 0
    assert "dI/dt = beta * S * I / N - gamma * I" in run("show", path).stdout
    assert cm.load(path).analyze().r0 == pytest.approx(4)
    assert (
        run("simulate", path, "--set", "beta=0.5").stdout == run("simulate", copy, "--set", "beta=0.5").stdout
    )
    assert "<reaction" in run("export", path).stdout


@pytest.mark.compiles
def test_a_variant_adds_what_a_fit_needs(sbml, tmp_path):
    sbml(**DECAY | {"parameters": "k=0.3"})
    (tmp_path / "mine.cm").write_text('extends "model.xml"\nobserve:\n y ~ normal(A, 0.1)')
    data = {"time": TIMES[1:], "y": 10 * np.exp(-0.7 * TIMES[1:])}
    table = cm.load(tmp_path / "mine.cm").fit(pd.DataFrame(data), fit="k").table
    assert table["k"][0] == pytest.approx(0.7, rel=1e-4)


def test_without_libsbml(sbml, monkeypatch):
    path = sbml(**DECAY)
    for name in [name for name in sys.modules if name.startswith("compartmodel.sbml.")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "libsbml", None)
    for result in (run("check", path), run("import", path), run("export", "sir")):
        assert result.exit_code == 1
        assert "pip install 'compartmodel[sbml]'" in result.stderr
