"""R0 and the infected cells of published models, none of which says what is infected.

The first two tests check the catalogue itself, and use none of the analysis.
"""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

from compartmodel.analysis.r0.reproduction import infected_cells, r0_values
from compartmodel.runs.values import run_values
from tests.analysis.catalogue import CATALOGUE, FORMS

every_model = pytest.mark.parametrize("name", CATALOGUE)
both_forms = pytest.mark.parametrize("form", FORMS)


def right_hand_side(model):
    states = [sp.Symbol(cell) for cell in model.compartments]
    values = {sp.Symbol(name): sp.Float(value, 17) for name, value in model.parameters.items()}
    slopes = sp.lambdify([states], [model.odes[cell].xreplace(values) for cell in model.compartments])
    return lambda state: np.array(slopes(state))


def disease_free_state(entry, model):
    """Where SciPy comes to rest with nobody infected. A growing population is scaled to a fixed size."""
    slopes = right_hand_side(model)
    uninfected = np.array([cell not in entry.infected for cell in model.compartments])
    start = np.array([entry.healthy.get(cell, 0) for cell in model.compartments], float)

    def change(_, state):
        slope = slopes(state * uninfected)
        assert not slope[~uninfected].any()
        return slope - state * slope.sum() / state.sum() if entry.growing else slope

    run = solve_ivp(change, (0, 1e7), start, "LSODA", t_eval=[5e6, 1e7], rtol=1e-10, atol=1e-12)
    assert run.success
    halfway, end = run.y.T
    assert end == pytest.approx(halfway, rel=1e-8, abs=1e-9)
    return end * uninfected


@every_model
def test_both_forms_are_the_same_model(name):
    flows, equations = (CATALOGUE[name].model(form) for form in FORMS)
    assert flows.compartments == equations.compartments
    first, second = right_hand_side(flows), right_hand_side(equations)
    for state in 10 ** np.random.default_rng(0).uniform(-2, 3, (10, len(flows.compartments))):
        assert first(state) == pytest.approx(second(state), rel=1e-9)


@every_model
def test_the_formula_exceeds_one_exactly_when_infection_grows(name):
    entry = CATALOGUE[name]
    model = entry.model("equations")
    slopes, state = right_hand_side(model), disease_free_state(entry, model)
    infected = [model.compartments.index(cell) for cell in entry.infected]
    # A small imaginary step gives a derivative with no cancellation.
    block = [slopes(state + 1e-30j * step).imag[infected] / 1e-30 for step in np.eye(len(state))[infected]]
    assert np.sign(np.linalg.eigvals(block).real.max()) == np.sign(entry.expected_r0() - 1)


@both_forms
@every_model
def test_r0(name, form):
    blueprint = CATALOGUE[name].model(form).blueprint
    found = r0_values(blueprint, run_values(blueprint))[0]
    assert found == pytest.approx(CATALOGUE[name].expected_r0(), rel=1e-8)


@both_forms
@every_model
def test_infected_cells(name, form):
    entry = CATALOGUE[name]
    assert set(infected_cells(entry.model(form).blueprint)) == set(entry.infected)
