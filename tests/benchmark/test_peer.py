"""SciPy's version of a model against closed forms. Nothing here compiles."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

import compartmodel as cm
from compartmodel.benchmark.observing import Expected, Observer
from compartmodel.benchmark.peer import Peer, Tolerance
from compartmodel.distributions.registry import DISTRIBUTIONS
from compartmodel.runs.values import resolved, run_values

T = np.arange(1.0, 11)
TIGHT = Tolerance(1e-11, 1e-12)
both_forms = pytest.mark.parametrize("scalar", [True, False])


def solved(text, scalar, counted=()):
    blueprint = cm.parse(text).blueprint
    peer, values = Peer(blueprint.system, scalar, counted), resolved(blueprint, run_values(blueprint))[0]
    states = peer.run(values, T, TIGHT, steps_per_row=16)
    return states, Observer(blueprint.system, peer.places)(values, states, T)


@both_forms
@pytest.mark.parametrize(
    ("slope", "exact"),
    [
        ("-x / 4", np.exp(-T / 4)),
        ("cos(t) + abs(t - 3)", 1 + np.sin(T) + 4.5 + (T - 3) * abs(T - 3) / 2),
        ("sqrt(x)", (1 + T / 2) ** 2),
        ("1000 if t > 4.2 and t < 4.201 else 0", 1.0 + (T > 4.2)),
        ("0 if t < 2 or not t < 5 else 1", 1 + np.clip(T - 2, 0, 3)),
        ("floor(t / 4)", 1 + np.maximum(T - 4, 0) + np.maximum(T - 8, 0)),
        ("1 if t - 4 * floor(t / 4) < 1 else 0", 1 + np.ceil(T / 4)),
        ("1 if x < 3.5 else 2", np.maximum(1 + T, 2 * T - 1.5)),
        ("min(t, 2)", 1 + np.where(T < 2, T**2 / 2, 2 * T - 2)),
        ("sqrt(t - 5) if t > 5 else 0", 1 + np.maximum(T - 5, 0) ** 1.5 / 1.5),
    ],
)
def test_rates(slope, exact, scalar):
    states, _ = solved(f"compartments:\n x = 1\nequations:\n x' = {slope}", scalar)
    np.testing.assert_allclose(states[:, 0], exact, rtol=1e-7)


@both_forms
@pytest.mark.parametrize("slope", ["x^2", "log(3 - t)"])
def test_a_failed_run_is_not_a_number(slope, scalar):
    assert np.isnan(solved(f"compartments:\n x = 1\nequations:\n x' = {slope}", scalar)[0][-1]).all()


@both_forms
@pytest.mark.parametrize(
    ("kind", "exact"),
    [
        ("step", T + 2 * np.maximum(T - 4, 0)),
        ("linear", T + np.clip(T - 2, 0, 2) ** 2 / 2 + 2 * np.maximum(T - 4, 0)),
    ],
)
def test_inputs(kind, exact, scalar, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "u.csv").write_text("time,u\n2,1\n4,3\n")
    text = f'compartments:\n x\ninputs:\n u = {kind}("u.csv", "u")\nequations:\n x\' = u'
    np.testing.assert_allclose(solved(text, scalar)[0][:, 0], exact, rtol=1e-9)


@both_forms
def test_events_and_their_counts(scalar):
    text = """
        strata:
          age = young, old
        compartments:
          S[age] = 16
          V[age] = 0
        parameters:
          first[age] = [0, 2.5]
        flows:
          arrival: -> V[old] @ 1
        events:
          campaign[a in age]: S[a] -> V[a] @ S[a] / 2 every 4 from first[a]
          cull: V[young] = 0 at 8
        observe:
          doses[a in age] ~ poisson(new(campaign[a]))
        """
    states, (doses,) = solved(text, scalar, ("campaign",))
    left = 16 / 2 ** np.array([1 + T // 4, 1 + (T - 2.5) // 4])
    np.testing.assert_allclose(states[:, :2].T, left)
    np.testing.assert_allclose(states[:, 2:4].T, [np.where(T < 8, 16 - left[0], 0), 16 - left[1] + T])
    np.testing.assert_allclose(doses.arguments[0], -np.diff(left, prepend=16), atol=1e-12)


@both_forms
def test_strata_of_two_dimensions(scalar):
    text = """
        strata:
          age = young, old
          place = a, b, c
        compartments:
          x[age, place] = [[1, 2, 3], [4, 5, 6]]
        parameters:
          C[age, age] = [[-0.3, 0.1], [0.2, -0.4]]
          k[place] = [0.1, 0.2, 0.3]
        equations:
          x[z in age, p in place]' = (sum(C[z, b] * x[b, p] for b in age)
                                      - k[p] * x[z, p] + C[z, z] * sum(x) / 10)
        observe:
          seen[p in place, z in age] ~ normal(x[z, p], k[p])
        """
    mixing, k = np.array([[-0.3, 0.1], [0.2, -0.4]]), np.array([0.1, 0.2, 0.3])
    matrix = (
        np.kron(mixing, np.eye(3)) - np.kron(np.eye(2), np.diag(k)) + np.diag(mixing).repeat(3)[:, None] / 10
    )
    exact = np.array([linalg.expm(matrix * t) @ np.arange(1, 7) for t in T])
    states, (seen,) = solved(text, scalar)
    np.testing.assert_allclose(states, exact, atol=1e-9)
    np.testing.assert_allclose(seen.arguments[0], exact.T[[0, 3, 1, 4, 2, 5]], atol=1e-9)
    np.testing.assert_allclose(seen.arguments[1][:, 0], k.repeat(2))


@both_forms
def test_names_stay_out_of_the_source(scalar):
    text = "compartments:\n np = 1\nparameters:\n class = 2\n v = 8\nequations:\n np' = -class * np / v"
    np.testing.assert_allclose(solved(text, scalar)[0][:, 0], np.exp(-T / 4), rtol=1e-8)


DENSITIES = {
    "poisson": lambda y, mean: stats.poisson.logpmf(y, mean),
    "negbinomial": lambda y, mean, size: stats.nbinom.logpmf(y, size, size / (size + mean)),
    "normal": stats.norm.logpdf,
    "lognormal": lambda y, median, sd: stats.lognorm.logpdf(y, sd, scale=median),
    "binomial": stats.binom.logpmf,
}


@given(st.sampled_from(sorted(DENSITIES)), st.integers(1, 10**4), st.floats(0.01, 0.99))
def test_loglik_is_that_of_scipy_stats(family, first, second):
    arguments = [
        np.full((2, 5), float(value)) for value in (first, second)[: 1 if family == "poisson" else 2]
    ]
    expected = Expected(DISTRIBUTIONS[family], arguments)
    (y,) = expected.draw(np.random.default_rng(0), 1)
    assert expected.loglik(y) == pytest.approx(DENSITIES[family](y, *arguments).sum(), abs=1e-7)
