"""What the generated source holds, and that a large model's own path through it is right."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import compartmodel as cm
from compartmodel.compiler.program import ProgramSpec
from compartmodel.runtime.generated import generated_functions


def contacts(ages):
    return np.random.default_rng(ages).uniform(0.2, 2, (ages, ages)).round(3)


def stratified(ages):
    return cm.parse(f"""
        strata:
          age = {", ".join(f"a{age}" for age in range(ages))}
        compartments:
          S[age] = 1000
          I[age] = 2
          R[age] = 0
        parameters:
          q = {0.4 / ages} fit
          gamma = 0.2 fit
          C[age, age] = {contacts(ages).tolist()}
        flows:
          infection[a in age]: S[a] -> I[a] @ q * (1 + t/100) * S[a] * sum(C[a, b] * I[b] for b in age) / 1000
          recovery[a in age]: I[a] -> R[a] @ gamma * I[a]
          ageing: S[a0] -> S[a1] @ 0.01 * S[a0]
        observe:
          ill ~ poisson(sum(I))
    """)


def program(model, **spec):
    return model.blueprint.program(ProgramSpec(**spec))


def test_no_name_or_text_of_the_users_reaches_the_source():
    model = cm.parse("""
        model zebra "giraffe"
        compartments:
          okapi = 1 "__import__('os')"
        parameters:
          tapir = 2 fit
        flows:
          quagga: okapi -> @ tapir * okapi
        observe:
          lemur ~ normal(okapi)
    """)
    assert not re.search("zebra|giraffe|okapi|tapir|quagga|lemur|import", model.code())


def test_the_source_is_the_same_whatever_the_values():
    text = "compartments:\n X = {}\nparameters:\n a = {}\nflows:\n X -> @ a * X"
    assert cm.parse(text.format(1, 2)).code() == cm.parse(text.format(30, 0.4)).code()


def test_strata_stay_loops():
    lengths = [program(stratified(ages), fitted=("q", "gamma")).source.count("\n") for ages in (17, 60)]
    assert lengths[0] == lengths[1]


def test_a_fit_carries_only_what_bears_on_the_observations():
    model = cm.parse("""
        compartments:
          A = 1
          B
          C
        parameters:
          a = 1
          b = 2
        flows:
          A -> B @ a * A
          B -> C @ b * B
        observe:
          y ~ normal(B)
    """)
    # A and B; both of them by a; B alone by b.
    assert program(model, fitted=("a", "b")).regions["state"][1] == 5


AGES = 17  # a large state, and rows that do not divide into equal groups


def slope(t, y, q, gamma):
    s, i, _ = y.reshape(3, AGES)
    infection = q * (1 + t / 100) * s * (contacts(AGES) @ i) / 1000
    change = np.array([-infection, infection - gamma * i, gamma * i])
    change[0, :2] += np.array([-0.01, 0.01]) * s[0]
    return change.ravel()


START = np.repeat([1000.0, 2.0, 0.0], AGES)
TIMES = np.arange(1.0, 41.0)


def solved(q, gamma):
    return solve_ivp(slope, (0, 40), START, "DOP853", TIMES, args=(q, gamma), rtol=1e-12, atol=1e-12).y.T


@pytest.mark.compiles
@pytest.mark.parametrize("method", ["auto", "rk45", "stiff"])
def test_a_large_model_agrees_with_scipy(method):
    draws = pd.DataFrame({"q": [0.02, 0.2], "gamma": [0.2, 1.5]})
    runs = stratified(AGES).simulate_array(TIMES, draws, method=method)
    for run, values in zip(runs, draws.to_numpy(), strict=True):
        np.testing.assert_allclose(run, solved(*values), rtol=2e-6, atol=1e-5)


@pytest.mark.compiles
def test_a_large_model_as_difference_equations():
    y = START
    for t in range(10):
        y = y + slope(t, y, 0.02, 0.2)
    with pytest.warns(cm.CompartmodelWarning):
        ours = stratified(AGES).simulate_array([10.0], {"q": 0.02}, method="euler", step=1, rtol=1e-9)
    np.testing.assert_allclose(ours[0, 0], y, rtol=1e-12)


@pytest.mark.compiles
def test_a_large_models_fit_has_scipys_likelihood_and_errors():
    def mean(point):
        return solved(*point)[:, AGES : 2 * AGES].sum(axis=1)

    ill = np.random.default_rng(1).poisson(mean([0.03, 0.25]))
    row = stratified(AGES).fit(pd.DataFrame({"time": TIMES, "ill": ill}), starts=1).table.iloc[0]
    best = np.array([row["q"], row["gamma"]])
    slopes = np.array([(mean(best + d) - mean(best - d)) / 2e-7 for d in 1e-7 * np.eye(2)])
    errors = np.sqrt(np.diag(np.linalg.inv(slopes / mean(best) @ slopes.T)))
    assert row["loglik"] == pytest.approx(stats.poisson.logpmf(ill, mean(best)).sum(), abs=1e-3)
    assert [row["q_se"], row["gamma_se"]] == pytest.approx(errors, rel=1e-3)
    assert np.abs(slopes @ (ill / mean(best) - 1) * errors).max() < 0.01


@pytest.mark.parametrize(
    "statements",
    [
        "flows:\n X -> @ X\nevents:\n dose: -> X @ a at " + ", ".join(map(str, range(1000))),
        "flows:\n" + "".join(f" -> X @ a / (X + {k + 1})\n" for k in range(600)),
        "flows:\n -> X @ a if " + " or ".join(f"X * t > {k} * a + t" for k in range(250)) + " else 0",
    ],
    ids=["event times", "flows", "conditions"],
)
def test_long_lists_give_source_that_python_can_read(statements):
    model = cm.parse(f"compartments:\n X = 1\nparameters:\n a = 1\n{statements}")
    assert "step" in generated_functions(model.code())


def test_a_very_long_chain_of_parameters_is_refused_in_words():
    chain = "".join(f" p{k + 1} = p{k} + 1\n" for k in range(500))
    with pytest.raises(cm.ModelError, match="too deeply"):
        cm.parse(f"compartments:\n X\nparameters:\n p0 = 1\n{chain}flows:\n -> X @ p500").code()
