"""The objective and the parameter map, against the closed form of a Poisson regression."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import compartmodel as cm
from compartmodel.inference.objective.objective import Objective, Penalty, discretised
from compartmodel.inference.parameters.mapping import ParameterMap

DECAY = """
compartments:
  X = start
parameters:
  start = 50 fit 1 .. 1000
  rate = 0.1 fit 0.001 .. 2
flows:
  X -> @ rate * X
observe:
  y ~ poisson(X)
"""
TIMES = np.arange(1.0, 21)
DATA = pd.DataFrame({"time": TIMES, "y": np.random.default_rng(0).poisson(60 * np.exp(-0.12 * TIMES))})


def exact(start, rate):
    """The log-likelihood, score and information by the logarithms of the two values."""
    mean, slopes = start * np.exp(-rate * TIMES), np.stack([np.ones(20), -rate * TIMES])
    return stats.poisson.logpmf(DATA.y, mean).sum(), slopes @ (DATA.y - mean), slopes * mean @ slopes.T


@pytest.fixture(scope="module")
def objective():
    problem = cm.parse(DECAY).loglikelihood(DATA)._problem
    return discretised(problem, np.array([0]), np.array([[50, 0.2]]), 1e-9)


@pytest.mark.compiles
@pytest.mark.parametrize("values", [(50, 0.2), (70, 0.05)])
def test_value_gradient_and_information_on_fixed_steps(objective, values):
    found = objective.evaluate(np.array([values], dtype=float))
    assert found.point[0] == pytest.approx(np.log(values))
    for ours, wanted in zip((found.loglik, found.gradient, found.information), exact(*values), strict=True):
        assert ours[0] == pytest.approx(wanted, rel=1e-6)


@pytest.mark.compiles
def test_a_penalty_is_a_gaussian_prior(objective):
    slopes, values = np.array([2.0, -1.0]), np.array([50, 0.2])
    penalised = Objective(
        objective.problem, objective.series, objective.steps, Penalty(slopes[None], np.ones(1))
    )
    found, (loglik, score, information) = penalised.evaluate(values[None]), exact(*values)
    miss = slopes @ np.log(values) - 1
    assert found.loglik[0] == pytest.approx(loglik - miss**2 / 2)
    assert found.gradient[0] == pytest.approx(score - miss * slopes)
    assert found.information[0] == pytest.approx(information + np.outer(slopes, slopes))


@pytest.mark.compiles
def test_a_fit_keeps_the_inverse_of_the_information():
    result = cm.parse(DECAY).fit(DATA)
    values = result.table.loc[0, ["start", "rate"]].to_numpy(dtype=float)
    wanted = np.linalg.inv(exact(*values)[2]) * np.outer(values, values)
    assert result.covariance[0] == pytest.approx(wanted, rel=1e-3)


@given(st.lists(st.booleans(), max_size=5), st.integers(1, 4))
def test_the_gradient_by_the_unknowns_is_the_transpose_of_their_expansion(shared, series):
    mapping = ParameterMap(
        tuple("abcde"[: len(shared)]), list(range(len(shared))), np.array(shared, dtype=bool)
    )
    count, random = sum(shared) + series * shared.count(False), np.random.default_rng(0)
    unknowns, slopes = random.normal(size=count), random.normal(size=(series, len(shared)))
    expanded = mapping.expanded(unknowns, series)
    assert set(expanded.ravel()) == set(unknowns)
    assert (expanded[:, mapping.shared] == expanded[0, mapping.shared]).all()
    assert mapping.gradient(slopes) @ unknowns == pytest.approx((slopes * expanded).sum())
