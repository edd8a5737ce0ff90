"""The log-likelihood and its gradient, through the function that samplers get."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import compartmodel as cm
from tests.inference import reference
from tests.inference.reference import DAYS, slopes, solve

pytestmark = pytest.mark.compiles

FAMILIES = (
    reference.SIR
    + """
  rho = 0.6 fit
  sd = 30 fit
  cv = 0.2 fit
  size = 4 fit
  tested = 400 fit
observe:
  plain ~ normal(I)
  known ~ normal(rho * total(infection), sd + 0.01 * I)
  skewed ~ lognormal(rho * I, cv)
  counts ~ poisson(rho * new(infection))
  noisy ~ negbinomial(new(infection), size)
  positive ~ binomial(tested, I / N)
"""
)
NAMES = ["beta", "gamma", "I0", "rho", "sd", "cv", "size", "tested"]
COLUMNS = ["plain", "known", "skewed", "counts", "noisy", "positive"]
TRUTH = np.array([0.5, 0.2, 10, 0.6, 30, 0.2, 4, 400])
ELSEWHERE = np.array([0.46, 0.17, 13, 0.7, 45, 0.3, 2.5, 420])


def distributions(values):
    beta, gamma, start, rho, sd, cv, size, tested = values
    _, infectious, total = reference.sir(DAYS, beta, gamma, start)
    new = np.diff(total, prepend=0)
    return {
        "plain": stats.norm(infectious, 40),
        "known": stats.norm(rho * total, sd + 0.01 * infectious),
        "skewed": stats.lognorm(cv, scale=rho * infectious),
        "counts": stats.poisson(rho * new),
        "noisy": stats.nbinom(size, size / (size + new)),
        "positive": stats.binom(round(tested), infectious / 5000),
    }


def logliks(values, data):
    """Of each column."""
    result = []
    for name, law in distributions(values).items():
        y = data[name].to_numpy()
        if name == "plain":
            law = stats.norm(law.mean(), np.sqrt(np.nanmean((y - law.mean()) ** 2)))
        terms = law.logpdf(y) if hasattr(law.dist, "pdf") else law.logpmf(y)
        result.append(terms[~np.isnan(y)].sum())
    return np.array(result)


@pytest.fixture(scope="module")
def families():
    return cm.parse(FAMILIES)


@pytest.fixture(scope="module")
def data():
    """Each column has gaps of its own."""
    random = np.random.default_rng(1)
    table = pd.DataFrame({name: law.rvs(random_state=random) for name, law in distributions(TRUTH).items()})
    return table.mask(random.random(table.shape) < 0.15).assign(time=DAYS)


@pytest.fixture(scope="module")
def apart(families, data):
    """A series for each column."""
    frames = {name: data[["time", name]] for name in COLUMNS}
    return families.loglikelihood(reference.batch(**frames), by="place", fit=NAMES, rtol=1e-10)


@pytest.mark.parametrize("values", [TRUTH, ELSEWHERE])
def test_every_family_has_its_constants(apart, data, values):
    np.testing.assert_allclose(apart.by_series(values), logliks(values, data), rtol=1e-8)


@pytest.mark.parametrize("column", COLUMNS)
def test_every_familys_gradient(families, data, column):
    alone = data.assign(**{name: np.nan for name in COLUMNS if name != column})
    loglik = families.loglikelihood(alone, fit=NAMES, rtol=1e-10)
    expected = slopes(lambda values: logliks(values, data)[COLUMNS.index(column)], ELSEWHERE)
    expected[-1] = slopes(loglik, ELSEWHERE)[-1]  # SciPy's n is a whole number
    np.testing.assert_allclose(loglik.gradient(ELSEWHERE), expected, rtol=1e-5, atol=1e-5)


def test_columns_with_different_gaps_are_fitted_together(families, data):
    row = families.fit(data, fit=NAMES[:-1]).table.iloc[0]
    best, loglik = reference.maximum(
        lambda values: logliks([*values, 400], data).sum(), row[NAMES[:-1]].to_numpy(float)
    )
    assert row["loglik"] == pytest.approx(loglik, abs=1e-3)
    np.testing.assert_allclose(row[NAMES[:-1]].to_numpy(float), best, rtol=1e-3)
    assert (row["status"], row["message"], row["n"]) == ("ok", "", data[COLUMNS].count().sum())
    assert row["aic"] == pytest.approx(2 * 8 - 2 * row["loglik"])  # the first column's variance counts too


@given(size=st.floats(-3, 7), scale=st.floats(0, 5), seed=st.integers(0, 99))
def test_negative_binomial_over_its_whole_range(negbinomial, size, scale, seed):
    size, scale = 10**size, 10**scale
    mean = scale * reference.incidence(DAYS[:8])
    cases = np.random.default_rng(seed).negative_binomial(size, size / (size + mean))
    data = pd.DataFrame({"time": DAYS[:8], "cases": cases})
    loglik = negbinomial.loglikelihood(data, params={"N": 5000 * scale, "I0": 10 * scale}, rtol=1e-10)
    assert loglik([0.5, 0.2, size]) == pytest.approx(
        stats.nbinom.logpmf(cases, size, size / (size + mean)).sum(), abs=1e-5
    )


def test_a_late_first_row_covers_one_interval(poisson):
    data = reference.counts(2, DAYS[29:])
    expected = stats.poisson.logpmf(data["cases"], reference.incidence(DAYS[29:])).sum()
    assert poisson.loglikelihood(data)([0.5, 0.2]) == pytest.approx(expected, abs=1e-4)


def test_weekly_rows_with_a_missing_week(poisson):
    times = np.array([7.0, 14, 28, 35, 42])
    data = reference.counts(3, times, interval=7)
    expected = stats.poisson.logpmf(data["cases"], reference.incidence(times, 7)).sum()
    assert poisson.loglikelihood(data)([0.5, 0.2]) == pytest.approx(expected, abs=1e-4)


def test_negative_counts_are_left_out(poisson):
    data = reference.counts(4)
    terms = stats.poisson.logpmf(data["cases"], reference.incidence(DAYS))
    data.loc[[3, 9], "cases"] = -2
    with pytest.warns(cm.CompartmodelWarning, match="Left out 2 negative counts of cases"):
        loglik = poisson.loglikelihood(data)
    assert loglik([0.5, 0.2]) == pytest.approx(np.delete(terms, [3, 9]).sum(), abs=1e-4)


INTERVENTIONS = """
compartments:
  S = N - I0
  I = I0
  R = 0
  V = 0
parameters:
  beta = 0.5 fit
  effect = 0.5 fit
  t_lock = 12.4 fit
  share = 0.2 fit
  t_doses = 20.7 fit
  I0 = 10 fit
  N = 5000
flows:
  infection: S -> I @ (beta if t < t_lock else beta * (1 - effect)) * S * I / N
  recovery: I -> R @ 0.2 * I
events:
  doses: S -> V @ share * S at t_doses
observe:
  cases ~ poisson(new(infection))
  so_far ~ normal(total(infection) + total(doses), 50)
"""


def test_gradient_by_switch_times_and_events():
    def laws(values):
        beta, effect, t_lock, share, t_doses, start = values

        def derivatives(t, y):
            infection = beta * (1 - effect * (t >= t_lock)) * y[0] * y[1] / 5000
            return [-infection, infection - 0.2 * y[1], infection, 0]

        def doses(y):
            return y + share * y[0] * np.array([-1, 0, 0, 1])

        y = solve(derivatives, [5000 - start, start, 0, 0], DAYS, [(t_lock, None), (t_doses, doses)])
        return stats.poisson(np.diff(y[2], prepend=0)), stats.norm(y[2] + y[3], 50)

    def expected(values):
        counts, totals = laws(values)
        return counts.logpmf(cases).sum() + totals.logpdf(so_far).sum()

    cases, so_far = (law.rvs(random_state=5) for law in laws([0.5, 0.5, 12.4, 0.2, 20.7, 10]))
    data = pd.DataFrame({"time": DAYS, "cases": cases, "so_far": so_far})
    loglik, values = (
        cm.parse(INTERVENTIONS).loglikelihood(data, rtol=1e-9),
        [0.52, 0.4, 11.63, 0.25, 20.31, 8],
    )
    assert loglik(values) == pytest.approx(expected(values), rel=1e-7)
    np.testing.assert_allclose(loglik.gradient(values), slopes(expected, values), rtol=1e-5)


FADING = """
compartments:
  S = 5000 - I0
  I = I0
parameters:
  beta = 0.6 fit
  k = 0.02 fit
  rho = 0.5 fit
  I0 = 10 fit
flows:
  infection: S -> I @ beta * exp(-k * t) * S * I / 5000
  recovery: I -> @ (0.2 + t / 1000) * I
observe:
  cases ~ poisson(rho * new(infection))
"""


@pytest.mark.parametrize("method", ["rk4", "rk45", "stiff"])
def test_gradient_when_rates_depend_on_time(method):
    """At several points at once, so that lanes take different numbers of steps."""

    def mean(values):
        beta, k, rho, start = values

        def derivatives(t, y):
            infection = beta * np.exp(-k * t) * y[0] * y[1] / 5000
            return [-infection, infection - (0.2 + t / 1000) * y[1]]

        return -rho * np.diff(solve(derivatives, [5000 - start, start], DAYS)[0], prepend=5000 - start)

    def expected(values):
        return stats.poisson.logpmf(cases, mean(values)).sum()

    points = np.array([[0.6, 0.02, 0.5, 10], [0.9, 0.05, 0.4, 3], [0.3, 0.001, 0.9, 30]])
    cases = np.random.default_rng(6).poisson(mean([0.62, 0.021, 0.5, 10]))
    data = pd.DataFrame({"time": DAYS, "cases": cases})
    loglik = cm.parse(FADING).loglikelihood(data, method=method, rtol=1e-9)
    np.testing.assert_allclose(loglik(points), [expected(point) for point in points], rtol=1e-7)
    np.testing.assert_allclose(loglik.gradient(points), [slopes(expected, p) for p in points], rtol=1e-5)


WEEKLY = """
strata:
  place = north, south
compartments:
  X[place] = 0
parameters:
  opens[place] = 1 fit 0 .. 5
  pace[place] = [1, 3]
flows:
  work[p in place]: -> X[p] @ pace[p] * t if mod(t - opens[p], 7) < 2 else 0
observe:
  y ~ normal(sum(X), 1)
"""


def test_gradient_where_switches_of_two_places_coincide():
    """By t = 12.5 each has been open twice, from o and from o + 7, which adds pace * (4 o + 18)."""
    loglik = cm.parse(WEEKLY).loglikelihood(pd.DataFrame({"time": [12.5], "y": [90.0]}))
    residual = 90 - (1 + 3) * (4 + 18)
    np.testing.assert_allclose(loglik.gradient([1, 1]), residual * 4 * np.array([1, 3]), rtol=1e-6)


def test_shapes_bounds_and_pickling(poisson):
    loglik = poisson.loglikelihood(reference.counts(6))
    assert (loglik.names, loglik.bounds.tolist()) == (("beta", "gamma"), [[0.05, 5], [0.01, 2]])
    sets = np.array([[[0.5, 0.2], [6, 0.2]], [[np.nan, 0.2], [0.4, 0.1]]])
    values = pickle.loads(pickle.dumps(loglik))(sets)
    assert np.isneginf(values).tolist() == [[False, True], [True, False]]
    assert values[0, 0] == loglik(loglik.start)
    assert loglik([6, 0.2]) == -np.inf
    assert np.isnan(loglik.gradient([6, 0.2])).all()
    assert loglik(np.empty((0, 2))).shape == (0,)
    with pytest.raises(cm.CompartmodelError, match="2 values, for beta, gamma"):
        loglik([0.5, 0.2, 1])


def test_emcee_finds_the_posterior(poisson):
    emcee = pytest.importorskip("emcee")
    data = reference.counts(7)
    best, _ = reference.maximum(
        lambda v: stats.poisson.logpmf(data["cases"], reference.incidence(DAYS, beta=v[0], gamma=v[1])).sum(),
        [0.5, 0.2],
    )
    jacobian = slopes(lambda v: reference.incidence(DAYS, beta=v[0], gamma=v[1]), best)
    weights = 1 / reference.incidence(DAYS, beta=best[0], gamma=best[1])
    errors = np.sqrt(np.diag(np.linalg.inv(jacobian.T * weights @ jacobian)))

    sampler = emcee.EnsembleSampler(64, 2, poisson.loglikelihood(data), vectorize=True)
    sampler.random_state = np.random.RandomState(0).get_state()
    sampler.run_mcmc(best * (1 + 1e-3 * np.random.default_rng(0).normal(size=(64, 2))), 300)
    draws = sampler.get_chain(discard=100, flat=True)
    assert (np.abs(draws.mean(axis=0) - best) < 0.25 * errors).all()
    np.testing.assert_allclose(draws.std(axis=0), errors, rtol=0.15)


def test_gradient_by_a_threshold_on_the_state():
    """X grows as exp(t) up to the level and then by 1 a day, so X(5) = level + 5 - log(level)."""
    model = cm.parse(
        "compartments:\n X = 1\nparameters:\n level = 4 fit 2 .. 9\n"
        "flows:\n -> X @ X if X < level else 1\nobserve:\n y ~ normal(X, 1)"
    )
    loglik = model.loglikelihood(pd.DataFrame({"time": [5], "y": [10.0]}))
    np.testing.assert_allclose(loglik.gradient([4]), [(10 - (9 - np.log(4))) * (1 - 1 / 4)], rtol=1e-5)
