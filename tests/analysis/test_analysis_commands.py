"""What `analyze` and `estimate` print and draw."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import compartmodel as cm
from compartmodel.loading import sources

pytestmark = pytest.mark.compiles


def sir(*changes):
    text = sources.find("sir").text
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    Path("m.cm").write_text(text)
    return "m.cm"


def as_json(result):
    assert result.exit_code == 0
    return json.loads(result.stdout, parse_constant=pytest.fail)


def test_json(command):
    found = as_json(command("analyze", "sir_demography", "--json", "--set", "beta=0.00044"))
    assert (found["R0"], found["infected"]) == (pytest.approx(4), ["I"])
    assert found["R0_formula"] == "beta * B / (mu * (gamma + mu))"
    assert found["disease_free"] == pytest.approx({"S": 1000, "I": 0, "R": 0})
    endemic = found["equilibria"][1]
    assert [endemic["state"], found["final"]] == [
        pytest.approx({"S": 250, "I": 750 / 11, "R": 7500 / 11})
    ] * 2
    turning = np.sqrt(0.01 * 0.11 * 3 - 0.02**2)
    np.testing.assert_allclose(endemic["eigenvalues"], [[-0.01, 0], [-0.02, turning], [-0.02, -turning]])
    assert endemic["stability"] == "stable focus"
    assert found["peak"]["I"].keys() >= {"time", "value"}
    assert (found["herd_immunity"], found["growth_rate"]) == pytest.approx((0.75, 0.33))
    assert found["doubling_time"] == pytest.approx(np.log(2) / 0.33)
    assert found["elasticities"] == pytest.approx({"beta": 1, "B": 1, "gamma": -10 / 11, "mu": -12 / 11})


def test_a_leaky_vaccine_shows_the_state_that_was_used(command):
    leaky = sir(("S = N - I0", "V = 500\n S = 499"), ("flows:", "flows:\n V -> I @ 0.4 * beta * V * I / N"))
    shown = command("analyze", leaky).stdout
    assert all(part in shown for part in ("= 2.798799", "= 499.4995", "= 500.5005"))
    formula = cm.load(leaky).analyze().working.r0_by_state
    assert formula.equals(
        sp.parse_expr("b*(s + 2*V/5)/(n*g)", dict(zip("bsng", sp.symbols("beta S N gamma"), strict=True)))
    )


def test_fixed_doses_are_questioned_and_give_no_r0(command):
    result = command("analyze", sir(("R = 0", "V\n R = 0"), ("flows:", "flows:\n S -> V @ 50")), "--json")
    found = as_json(result)
    assert (found["R0"], found["R0_formula"], found["disease_free"], found["final"]) == (None,) * 4
    assert "R0 is not defined" in found["notes"][0]
    assert "does not stop" in result.stderr
    assert "S goes negative at t = 19.6" in result.stderr


def test_a_forgotten_n_is_questioned(command):
    result = command("analyze", sir(("S * I / N", "S * I")), "--json")
    assert (as_json(result)["R0"], as_json(result)["ever_infected"]) == pytest.approx((4000, 1))
    assert "R0 is 4000" in result.stderr
    assert "N missing" in result.stderr


def test_latex_has_the_equations_as_written_the_jacobian_and_r0(command):
    shown = command("analyze", "sir", "--latex").stdout
    assert r"\frac{\beta S I}{N} - \gamma I" in shown
    assert "% Jacobian" in shown
    assert r"R_{0} = \frac{\beta}{\gamma} = 4" in shown


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("analyze sir --crossing I>3", "EXPRESSION=LEVEL"),
        ("analyze sir --crossing J=3", "unknown name"),
        ("analyze sir --until 0", "after t = 0"),
        ("analyze sir --plot p.png --axes S,S", "two different"),
        ("analyze sir --plot p.png --axes S,i", "Did you mean 'I'"),
        ("analyze sir --plot p.png --vary beta=2:1", "rising range"),
        ("estimate", "nothing to estimate"),
        ("estimate --period -1", "positive"),
        ("estimate --susceptible 10 --infected 1 --final-susceptible 20", "cannot end with"),
    ],
)
def test_bad_requests(command, arguments, said):
    result = command(*arguments.split())
    assert result.exit_code in (1, 2)
    assert said in result.stderr
    assert not Path("p.png").exists()


def test_an_estimate_needs_no_file(command):
    shown = command("estimate", "--susceptible", "738", "--infected", "25", "--final-susceptible", "19")
    assert "final size,beta/gamma,0.0049186893" in shown.stdout


def test_r0_of_a_known_model_needs_no_sympy():
    script = (
        "import sys, compartmodel as cm; from compartmodel.analysis.r0.reproduction import *;"
        "b = cm.load('first_wave').blueprint;"
        "print(r0_values(b, first_row(b, None))[0], 'sympy' in sys.modules)"
    )
    # The package's own files are part of the cache's key, so the first run fills the cache.
    _, warm = (subprocess.check_output([sys.executable, "-c", script], text=True).split() for _ in range(2))
    assert (float(warm[0]), warm[1]) == (pytest.approx(3), "False")


def lines(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def test_phase_portrait(analysis):
    ax = analysis("sirs_nonmonotone").plot("phase", axes="I,R")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("I", "R")
    assert lines(ax).keys() >= {"I' = 0", "R' = 0", "this run", "other starts", "unstable saddle"}
    np.testing.assert_allclose(lines(ax)["stable focus"], [[0.20135111, 0.17859819]])
    I, R = ax.collections[0].get_paths()[0].vertices.T
    per_case = 0.6 * 2.11 * (0.9 / 0.82 - I - R) * (1 + 0.2 * I) / (1 + 0.4 * I**2) - 0.93
    assert np.abs(I * per_case).max() < 1e-4


@pytest.mark.parametrize(("name", "axes"), [("ross_macdonald", "I_h I_v"), ("seir_age", "S[child] I[child]")])
def test_the_usual_phase_portrait_has_a_field(analysis, name, axes):
    ax = analysis(name).plot("phase")
    assert [ax.get_xlabel(), ax.get_ylabel()] == axes.split()
    assert {f"{x}' = 0" for x in axes.split()} <= lines(ax).keys()


def test_rt_and_course_pictures(analysis):
    found = analysis("santa_marta")
    assert [text.get_text() for text in found.plot("rt").texts] == ["2020-09-29"]
    assert lines(found.plot())["I, infectious"][:, 1].max() == pytest.approx(204945.75, rel=1e-4)
    assert "R0" in found._repr_markdown_()


def test_equilibria_against_a_parameter(analysis):
    beta, I = lines(analysis("sis").plot("bifurcation", vary=("beta", 0.00002, 0.0004)))["endemic (stable)"].T
    np.testing.assert_allclose(I, np.where(beta > 1e-4, 1000 - 0.1 / beta, np.nan), rtol=1e-7)


def test_final_size_against_a_parameter_where_nothing_is_endemic(analysis):
    beta, S = lines(analysis("sir").plot("bifurcation", vary="beta=0.2:0.6"))["S in the end"].T
    np.testing.assert_allclose(S, 999 * np.exp(-beta / 0.1 * (1 - S / 1000)), rtol=1e-4)


def test_a_diagram_keeps_names_in_any_script_as_text(model):
    texts = [
        text.get_text() for text in model("compartments: 感 = 1; R | flows: 感 -> R @ 2*感").diagram().texts
    ]
    assert {"感", "2*感"} <= set(texts)


@pytest.mark.parametrize("name", ["vaccination", "ross_macdonald", "sir_dimensionless", "seir_age"])
def test_a_diagram_has_every_compartment_and_no_text_over_another(name):
    model = cm.load(name)
    texts = [text for text in model.diagram().texts if text.get_text()]
    assert sum(text.get_fontsize() > 14 for text in texts) == len(model.blueprint.system.compartments)
    boxes = [text.get_window_extent().padded(-2) for text in texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
