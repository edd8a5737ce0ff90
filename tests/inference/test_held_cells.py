"""Stratified parameters of which only some cells are fitted."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import compartmodel as cm

pytestmark = pytest.mark.filterwarnings("ignore::compartmodel.CompartmodelWarning")

GROWTH = """
strata:
  g = a, b
compartments:
  I[g] = 10
flows:
  grow[i in g]: -> I[i] @ r[i] * I[i]
observe:
  y[i in g] ~ poisson(I[i])
parameters:
"""
ALL = "  r[g] = 0.1 fit 0.01 .. 1\n"
HELD = ALL + "  r[a] = 0.1\n"
TIMES = np.arange(1.0, 6)
DATA = pd.DataFrame({"time": TIMES, "y_a": [13, 18, 25, 33, 45], "y_b": [12, 15, 18, 22, 27]})


def best_rate(counts):
    """The root of the Poisson score."""
    return optimize.brentq(lambda r: TIMES @ (counts - 10 * np.exp(r * TIMES)), 0, 1)


@pytest.mark.parametrize(
    ("statements", "fitted"),
    [
        (ALL, ("r",)),
        (HELD, ("r[b]",)),
        (ALL + "  r[a] = 0\n", ("r[b]",)),
        ("  r[g] = 0.1\n  r[a] = 0.1 fit\n", ("r[a]",)),
        ("  r[a] = 0.1\n  r[b] = 0.1 fit\n", ("r[b]",)),
        (ALL + "  r[a] = 2 fit 1 .. 3\n", ("r",)),
        (HELD + "  r[b] = 0.2\n", ()),
    ],
)
def test_a_cell_is_fitted_if_its_own_statement_says_so(statements, fitted):
    assert cm.parse(GROWTH + statements).blueprint.outline.fitted == fitted


def test_a_row_of_a_matrix_is_held():
    text = (
        GROWTH
        + "  C[g, g] = 1 fit\n  C[a, g] = 1\n  C[a, b] = 1 fit\n  r[i in g] = sum(C[i, j] for j in g)\n"
    )
    assert cm.parse(text).blueprint.outline.fitted == ("C[a,b]", "C[b,a]", "C[b,b]")


def test_a_variant_holds_a_cell(tmp_path):
    (tmp_path / "base.cm").write_text(GROWTH + ALL)
    (tmp_path / "held.cm").write_text('model held extends "base.cm"\nparameters:\n  r[b] = 0.2\n')
    assert cm.load(tmp_path / "held.cm").blueprint.outline.fitted == ("r[a]",)


@pytest.mark.compiles
def test_a_held_cell_keeps_its_value(tmp_path):
    result = cm.parse(GROWTH + HELD).fit(DATA)
    assert "r[a]" not in result.table
    assert result.table["r[b]"][0] == pytest.approx(best_rate(DATA["y_b"]), rel=1e-5)
    assert result.curves()["fitted"][:5].tolist() == pytest.approx(10 * np.exp(0.1 * TIMES), rel=1e-5)
    result.report(tmp_path / "fit.html")
    assert "r[b]: fitted, within" in (tmp_path / "fit.html").read_text(encoding="utf-8")


@pytest.mark.compiles
@pytest.mark.parametrize(
    ("statements", "chosen"),
    [
        (ALL + "  r[a] = 0.1 fit 0.05 .. 0.25\n", None),
        ("  r[i in g] = 0.1 fit 0.01 .. top[i]\n  top[g] = [0.25, 1]\n", None),
        ("  r[g] = 0.1 fit 0.01 .. 0.25\n  r[a] = 0.1\n", "r"),
    ],
)
def test_each_cell_has_its_own_bounds(statements, chosen):
    row = cm.parse(GROWTH + statements).fit(DATA, fit=chosen).table.iloc[0]
    assert [row["r[a]"], row["r[b]"]] == pytest.approx([0.25, best_rate(DATA["y_b"])], rel=1e-5)
