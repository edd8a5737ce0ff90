import numpy as np
import pytest

import compartmodel as cm
from compartmodel.core.diagnostics import Collecting, Kind
from compartmodel.runs.brackets import locate_roots

# S = 10 - rate t reaches 0 at t = 10 / rate, and x = 1 / (1 - growth t) has a pole at t = 1 / growth.
DRAIN = """
compartments:
  S = 10
  x = 1
parameters:
  rate = 0
  growth = 0
flows:
  S -> @ rate
  -> x @ growth * x^2
"""


def test_brackets_locate_roots_and_discontinuities():
    roots = locate_roots(np.cos, np.array([0.0, 4.0]), np.array([3.0, 6.0]), np.array([False, True]))
    assert roots == pytest.approx([np.pi / 2, 3 * np.pi / 2], rel=1e-7)
    step = locate_roots(lambda t: np.sign(t - np.e), np.array([0.0]), np.array([5.0]), np.array([True]))
    assert step == pytest.approx([np.e], abs=5 * 32.0**-7)


@pytest.mark.compiles
@pytest.mark.parametrize("summary", [False, True])
def test_a_diagnostic_has_a_kind_and_names_its_runs(summary):
    params = {"rate": [0, 3, 0], "growth": [0, 0, 1]}
    with pytest.warns(cm.CompartmodelWarning, match="W101"):
        model = cm.parse(DRAIN)
    with Collecting(quiet=True) as diagnostics:
        model.simulate(until=5, params=params, summary=summary)
    found = {diagnostic.kind: diagnostic for diagnostic in diagnostics if diagnostic.kind.warns}
    assert set(found) == {Kind.FAILED_RUN, Kind.NEGATIVE_AMOUNT}
    assert found[Kind.FAILED_RUN].subject.endswith("run = 2")
    assert found[Kind.NEGATIVE_AMOUNT].subject == "1 of 3 runs went negative. In the run with run = 1"
    assert found[Kind.NEGATIVE_AMOUNT].text.startswith(f"S goes negative at t = {10 / 3:.5g} and falls to -5")
