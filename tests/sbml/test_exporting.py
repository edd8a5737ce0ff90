"""Exported files are valid, and libRoadRunner simulates them to our results."""

import numpy as np
import pytest
from click.testing import CliRunner

import compartmodel as cm
from compartmodel.cli.main import main
from compartmodel.loading import sources

libsbml = pytest.importorskip("libsbml")
SIR = (
    "compartments:\n S = 990\n I = 10\n R\nparameters:\n beta = 0.4\nflows:\n"
    " S -> I @ beta * S * I / 1000\n I -> R @ I / 10\n"
)
FEATURES = {
    "events": SIR + "events:\n S -> R @ 0.1 * S at 0, 10, 20.5\n I = 2 * I at 10\n"
    " R -> S @ R / 2 every 7 from 3\n"
    " -> I @ 1 every 12 from -5\n S, I -> @ 0.01 per capita at 15",
    "pulses": SIR + "-> S @ 1000 if t >= 10.2 and t < 10.3 else 0\n-> I @ 500 if 20.4 < t <= 20.41 else 0\n"
    "-> R @ 100 if mod(t, 7) > 6.9 else 0\n-> R @ 1000 if not (t < 33.3 or t > 33.4) else 0",
    "inputs": SIR + '-> S @ a\n-> I @ b\ninputs:\n a = linear("u.csv", "a")\n b = step("u.csv", "a")',
    "functions": SIR + "-> R @ min(S, I, 50) + max(0, sin(t)) + abs(cos(pi * t / 7)) + log10(1 + I) "
    "+ sqrt(S) + floor(t / 7)"
    " + ceil(t / 9) + tanh(I) + exp(-t) + S^0.3 + atan(t) + (t > 5) + 1e-3 * factorial(floor(t / 10))",
    "names": "compartments:\n β = 1\n beta = 2\n time = 3\n 人 = 1\nparameters:\n population = 0.1\n"
    " day = 0.2\n pi = 0.3\n"
    "flows:\n β: β -> beta @ population * β\n day: time -> 人 @ day * pi * time * t",
    "strata": "strata:\n age = 0-4, 75+, 75\n place = n, s\ncompartments:\n X[age, place] = 1\n"
    " X[0-4, n] = 9\n Y[age]\n z[age] = 1\n"
    "parameters:\n w[age] = [0.1, 0.2, 0.3]\nflows:\n"
    " f[a in age, p in place]: X[a, p] -> Y[a] @ w[a] * X[a, p] / (1 + sum(Y))\n"
    "equations:\n z[a in age]' = sum(Y[b] for b in age if b != a) - z[a]\n"
    "events:\n back[a in age, p in place]: Y[a] -> X[a, p] @ Y[a] / 4 at 5\n z[age] = 0 at 9\n"
    " Y[age] -> @ Y[age] / 2 every 100 * w[age] from 7 * w[age]",
}  # fmt: skip


def check_export(model, by_roadrunner, times, **options):
    text = model.to_sbml(**options)
    document = libsbml.readSBMLFromString(text)
    # Models give no units but that of time, which libsbml only remarks on.
    document.setConsistencyChecks(libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, False)
    document.checkConsistency()
    faults = [document.getError(n) for n in range(document.getNumErrors())]
    assert [fault.getMessage() for fault in faults if fault.isError() or fault.isFatal()] == []
    ours = model.simulate_array(times, rtol=1e-9, **options)[0]
    theirs = by_roadrunner(text, [species.getId() for species in document.getModel().species], times)
    np.testing.assert_array_less(np.abs(theirs - ours).max(axis=0), 1e-5 * np.abs(ours).max(axis=0) + 1e-12)
    return text, ours


@pytest.mark.compiles
@pytest.mark.parametrize("name", sources.bundled())
def test_bundled_models(by_roadrunner, name):
    check_export(cm.load(name), by_roadrunner, np.arange(201.0))


@pytest.mark.compiles
@pytest.mark.parametrize("feature", FEATURES)
def test_features(by_roadrunner, tmp_path, feature):
    (tmp_path / "u.csv").write_text("time,a\n2,1\n5,3\n10.2,0\n10.3,400\n10.4,0\n30,2\n")
    (tmp_path / "m.cm").write_text(FEATURES[feature], encoding="utf-8")
    check_export(cm.load(tmp_path / "m.cm"), by_roadrunner, np.arange(41.0))


@pytest.mark.compiles
@pytest.mark.parametrize("name", ["lockdown", "vaccination", "seir_age", "events", "pulses", "inputs"])
def test_an_exported_file_comes_back(tmp_path, name):
    (tmp_path / "u.csv").write_text("time,a\n2,1\n5,3\n10.2,0\n10.3,400\n10.4,0\n30,2\n")
    (tmp_path / "m.cm").write_text(FEATURES.get(name, f"extends {name}"), encoding="utf-8")
    model, times = cm.load(tmp_path / "m.cm"), np.arange(101.0)
    ours, back = (each.simulate_array(times)[0] for each in (model, cm.parse(model.to_sbml())))
    np.testing.assert_allclose(back[:, : ours.shape[1]], ours, atol=1e-5 * ours.max())


def test_the_command_writes_the_values_asked_for(tmp_path):
    arguments = ["export", "lockdown", "--scenario", "early", "--set", "N=500", "-o", str(tmp_path / "m.xml")]
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert "no place for the observations" in result.stderr
    document = libsbml.readSBMLFromFile(str(tmp_path / "m.xml"))
    model = document.getModel()
    assert [model.getParameter(name).getValue() for name in ("t_lock", "N")] == [35, 500]
    assert libsbml.formulaToL3String(model.getInitialAssignment("S").getMath()) in ("N - I0", "N + -1 * I0")


def test_a_model_too_large_to_write_out():
    levels = ", ".join(f"a{n}" for n in range(2000))
    model = cm.parse(f"strata:\n a = {levels}\ncompartments:\n X[a] = 1\nflows:\n X[a] -> @ X[a] * sum(X)")
    with pytest.raises(cm.ModelError, match="fewer levels"):
        model.to_sbml()
