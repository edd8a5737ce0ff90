"""Fits reach the optimum that SciPy finds, or the values that made the data."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import optimize, stats

import compartmodel as cm
from compartmodel.cli.main import main
from tests.inference import reference
from tests.inference.reference import BOARDING_SCHOOL, DAYS, solve

pytestmark = pytest.mark.compiles


def test_boarding_school(school):
    row = school.fit(BOARDING_SCHOOL).table.iloc[0]
    assert row[["beta", "gamma", "R0"]].tolist() == pytest.approx([1.814475, 0.464861, 3.90326], abs=1e-5)
    assert 12 * row["rmse"] ** 2 == pytest.approx(4027.61, abs=0.01)
    assert row["loglik"] == pytest.approx(-6 * (np.log(2 * np.pi * 4027.61 / 12) + 1), abs=1e-4)
    assert row["aic"] == pytest.approx(6 - 2 * row["loglik"])
    assert (row["n"], row["status"], row["message"]) == (12, "ok", "")


def test_boarding_school_from_one_case_three_days_earlier(school):
    row = school.fit(BOARDING_SCHOOL.assign(time=np.arange(3, 15)), params={"I0": 1}).table.iloc[0]
    assert row[["beta", "gamma"]].tolist() == pytest.approx([1.666751, 0.442007], abs=1e-5)


def test_fit_and_set_on_the_command_line(tmp_path):
    """I0 is in the initial values alone."""
    pd.DataFrame({"t": DAYS[:14], "in_bed": reference.sir(DAYS[:14], 1.3, 0.35, 3.7, 763)[1]}).to_csv(
        path := tmp_path / "flu.csv", index=False
    )
    arguments = [
        "fit",
        "boarding_school",
        path,
        "--fit",
        "beta,I0",
        "--set",
        "gamma=0.35",
        "-o",
        tmp_path / "fit.csv",
    ]
    assert CliRunner().invoke(main, list(map(str, arguments))).exit_code == 0
    row = pd.read_csv(tmp_path / "fit.csv").iloc[0]
    assert row[["beta", "I0", "R0"]].tolist() == pytest.approx([1.3, 3.7, 1.3 / 0.35], rel=1e-5)
    assert "gamma" not in row
    assert row["status"] == "ok"


@pytest.mark.parametrize("names", [("lambda", "β", "exp", "_t", "np"), ("status", "n", "x0", "k1", "E")])
def test_names_change_nothing(poisson, names):
    beta, gamma, start, population, infectious = names
    model = cm.parse(f"""
compartments:
  S = {population} - {start}
  {infectious} = {start}
  R = 0
flows:
  infection: S -> {infectious} @ {beta} * S * {infectious} / {population}
  recovery: {infectious} -> R @ {gamma} * {infectious}
parameters:
  {beta} = 0.5 fit 0.05 .. 5
  {gamma} = 0.2 fit 0.01 .. 2
  {start} = 10
  {population} = 5000
observe:
  cases ~ poisson(new(infection))
""")
    data = reference.counts(1)
    table, usual = model.fit(data).table, poisson.fit(data).table
    np.testing.assert_allclose(table.select_dtypes("number"), usual.select_dtypes("number"), rtol=1e-6)
    assert table.columns.is_unique
    assert table["status"][0] == "ok"


def test_a_fitted_power_of_a_compartment_that_starts_empty():
    model = cm.parse("""
compartments:
  S = 990
  E = 10
  I = 0
parameters:
  beta = 0.001 fit
  p = 0.9 fit 0.3 .. 2
flows:
  infection: S -> E @ beta * S * I^p
  E -> I @ 0.3 * E
  I -> @ 0.2 * I
observe:
  sick ~ normal(I, 1)
""")

    def sick(values):
        def derivatives(_, y):
            infection = values[0] * y[0] * max(y[2], 0) ** values[1]
            return [-infection, infection - 0.3 * y[1], 0.3 * y[1] - 0.2 * y[2]]

        return solve(derivatives, [990, 10, 0], DAYS)[2]

    data = pd.DataFrame({"time": DAYS, "sick": sick([0.002, 0.75])})
    expected = reference.slopes(
        lambda values: stats.norm.logpdf(data["sick"], sick(values)).sum(), [0.001, 0.9]
    )
    np.testing.assert_allclose(model.loglikelihood(data).gradient([0.001, 0.9]), expected, rtol=1e-4)
    row = model.fit(data).table.iloc[0]
    assert row[["beta", "p"]].tolist() == pytest.approx([0.002, 0.75], rel=1e-4)
    assert row["status"] == "ok"


@pytest.mark.parametrize(("population", "start"), [(1000, 1), (1.4e9, 140), (1, 1e-7), (1e-9, 1e-12)])
def test_the_scale_changes_nothing(population, start):
    text = reference.LEAST_SQUARES.replace("S * I / N", "S * I").replace("fit 0.05 .. 5", "fit")
    times = np.arange(2.0, 121, 2)
    noise = np.random.default_rng(2).normal(0, 0.005, len(times))
    shares = reference.sir(times, 0.4, 0.1, start / population, 1)[1] + noise
    (beta, gamma), covariance = optimize.curve_fit(
        lambda t, *rates: reference.sir(t, *rates, start / population, 1)[1],
        times,
        shares,
        [0.4, 0.1],
        xtol=1e-12,
    )
    values = {"N": population, "I0": start, "beta": 0.6 / population}
    data = pd.DataFrame({"time": times, "cases": population * shares})
    row = cm.parse(text).fit(data, params=values).table.iloc[0]
    assert [row["beta"] * population, row["gamma"], row["R0"]] == pytest.approx(
        [beta, gamma, beta / gamma], rel=1e-5
    )
    assert [row["beta_se"] * population, row["gamma_se"]] == pytest.approx(
        np.sqrt(np.diag(covariance)), rel=1e-3
    )
    assert row["status"] == "ok"


@pytest.mark.filterwarnings("ignore::compartmodel.CompartmodelWarning")
def test_each_series_has_its_own_lockdown_between_grid_points():
    random, times = np.random.default_rng(3), np.arange(1.0, 101)
    truth = pd.DataFrame({"t_lock": random.uniform(35, 65, 24), "effect": random.uniform(0.4, 0.85, 24)})

    def mean(t_lock, effect):
        def derivatives(t, y):
            infection = 0.5 * (1 - effect * (t_lock <= t < t_lock + 60)) * y[0] * y[2] / 1e6
            return [-infection, infection - y[1] / 4, y[1] / 4 - y[2] / 5, y[1] / 4]

        jumps = [(t_lock, None), (min(t_lock + 60, 100), None)]
        return np.diff(solve(derivatives, [1e6 - 10, 0, 10, 0], times, jumps)[3], prepend=0)

    means = np.array([mean(*row) for row in truth.to_numpy()])
    cases = random.poisson(means)
    data = pd.DataFrame(
        {"place": np.repeat(truth.index, 100), "time": np.tile(times, 24), "cases": cases.ravel()}
    )
    table = cm.load("lockdown").fit(data, by="place").table
    assert (table["status"] == "ok").all()
    assert (table["loglik"] >= stats.poisson.logpmf(cases, means).sum(axis=1)).all()
    for name, tolerance in {"t_lock": 0.5, "effect": 0.02}.items():
        np.testing.assert_allclose(table[name], truth[name], atol=tolerance)
        assert 0.6 < ((table[name] - truth[name]) / table[f"{name}_se"]).std() < 1.5


def test_a_stiff_model_with_default_options():
    """Robertson's reactions."""
    model = cm.parse("""
compartments:
  A = 1
  B = 0
  C = 0
parameters:
  k1 = 0.1 fit
  k3 = 3e3 fit
flows:
  A -> B @ k1 * A
  B -> C @ 3e7 * B^2
  B -> A @ k3 * B * C
observe:
  a ~ normal(A, 0.001)
""")

    def derivatives(_, y):
        first, second, third = 0.04 * y[0], 3e7 * y[1] ** 2, 1e4 * y[1] * y[2]
        return [third - first, first - second - third, second]

    times = np.geomspace(0.4, 40_000, 16)
    data = pd.DataFrame(
        {"time": times, "a": solve(derivatives, [1, 0, 0], times, method="LSODA", atol=1e-16)[0]}
    )
    row = model.fit(data).table.iloc[0]
    assert row[["k1", "k3"]].tolist() == pytest.approx([0.04, 1e4], rel=1e-4)
    assert (row["status"], row["message"]) == ("ok", "")


AGES = """
strata:
  age = child, adult, senior
compartments:
  S[age] = N[age] - 10
  I[age] = 10
  R[age] = 0
parameters:
  q[age] = 0.04 fit 0.001 .. 1
  gamma = 0.25 fit
  size[age] = 20 fit 0.1 .. 1e4
  N[age] = [2e4, 5e4, 1e4]
  C[age, age] = "contacts.csv"
flows:
  infection[a in age]: S[a] -> I[a] @ q[a] * S[a] * sum(C[a, b] * I[b] / N[b] for b in age)
  recovery[a in age]: I[a] -> R[a] @ gamma * I[a]
observe:
  cases[a in age] ~ negbinomial(new(infection[a]), size[a])
"""


def test_observations_and_parameters_by_stratum(tmp_path):
    contacts, people = np.array([[9.0, 5, 1], [2, 8, 1.5], [1, 4, 3]]), np.array([2e4, 5e4, 1e4])
    levels, times = ["child", "adult", "senior"], np.arange(1.0, 71)
    np.savetxt(tmp_path / "contacts.csv", contacts, delimiter=",", fmt="%g")
    (tmp_path / "ages.cm").write_text(AGES)
    model = cm.load(tmp_path / "ages.cm")

    def law(values):
        def derivatives(_, y):
            infection = values[:3] * y[:3] * (contacts @ (y[3:] / people))
            return np.append(-infection, infection - values[3] * y[3:])

        mean = -np.diff(solve(derivatives, np.append(people - 10, [10] * 3), np.append(0, times))[:3])
        return stats.nbinom(values[4:, None], values[4:, None] / (values[4:, None] + mean))

    def expected(values):
        return law(values).logpmf(cases).sum()

    truth = np.array([0.03, 0.04, 0.06, 0.2, 30, 50, 15])
    cases = law(truth).rvs(random_state=4)
    data = pd.DataFrame({"age": np.repeat(levels, 70), "time": np.tile(times, 3), "cases": cases.ravel()})
    gradient = model.loglikelihood(data, rtol=1e-9).gradient(1.05 * truth)
    np.testing.assert_allclose(gradient, reference.slopes(expected, 1.05 * truth), rtol=1e-5)

    row = model.fit(data).table.iloc[0]
    names = [*(f"q[{level}]" for level in levels), "gamma", *(f"size[{level}]" for level in levels)]
    values, errors = row[names].to_numpy(float), row[[f"{name}_se" for name in names]].to_numpy(float)
    assert row["loglik"] == pytest.approx(expected(values), abs=1e-3)
    assert np.abs(reference.slopes(expected, values) * errors).max() < 0.02
    assert (np.abs(values - truth) < 3.5 * errors).all()
    assert row["R0"] == pytest.approx(
        np.abs(np.linalg.eigvals(values[:3, None] * contacts)).max() / values[3]
    )
    assert (row["status"], row["n"]) == ("ok", 210)


def first_wave_loglik(values, rows):
    beta0, floor, k, start, size = values
    population, cases = rows["population"].iloc[0], rows["cases"].to_numpy()

    def derivatives(t, y):
        infection = beta0 * (floor + (1 - floor) * np.exp(-k * t)) * y[0] * y[2] / population
        return [-infection, infection - y[1] / 4, y[1] / 4 - y[2] / 5, y[1] / 4]

    # Each day's onsets are a state of their own, since late differences of a total would lose their digits.
    state, mean = np.array([population - 2 * start, start, start, 0]), []
    for day in range(len(cases)):
        state = solve(lambda t, y, day=day: derivatives(day + t, y), state * [1, 1, 1, 0], [1], atol=1e-30)[
            :, 0
        ]
        mean.append(state[3])
    return stats.nbinom.logpmf(cases, size, size / (size + np.array(mean)))[cases >= 0].sum()


@pytest.mark.filterwarnings("ignore::compartmodel.CompartmodelWarning")
def test_first_waves_reach_the_best_known_optima(reference_data):
    cases, best = (pd.read_csv(reference_data / "first_waves" / f"{n}.csv") for n in ("cases", "best_known"))
    table = cm.load("first_wave").fit(cases, by="region", param={"N": "population"}).table.set_index("region")
    gain = table["loglik"] - best.set_index("region")["loglik"]
    assert (gain > -0.05).sum() >= 220
    assert not table["status"].isin(["failed", "not_converged"]).any()
    for region in gain.index[gain > 0.01].union(gain.index[::75]):
        values = table.loc[region, ["beta0", "floor", "k", "I0", "size"]].to_numpy(float)
        expected = first_wave_loglik(values, cases[cases["region"] == region])
        assert table.loc[region, "loglik"] == pytest.approx(expected, abs=2e-3), region


def test_one_late_row_does_not_coarsen_the_steps_between_the_others():
    """Exact values of exp(-t), a quarter apart, where one RK4 step for each is off by 4e-5."""
    model = cm.parse(
        "compartments:\n X = 1\nparameters:\n k = 0.8 fit\nflows:\n X -> @ k * X\nobserve:\n y ~ normal(X)"
    )
    time = np.append(np.arange(0.25, 5, 0.25), 200)
    row = model.fit(pd.DataFrame({"time": time, "y": np.exp(-time)})).table.iloc[0]
    assert row["k"] == pytest.approx(1, abs=3e-6)


@pytest.mark.parametrize("intervals", ["wald", "profile", "bootstrap"])
@pytest.mark.parametrize("starts", [1, 8])
def test_fitting_nothing_scores_the_models_own_values(poisson, intervals, starts):
    data = reference.counts(1)
    result = poisson.fit(data, fit=[], intervals=intervals, starts=starts, replicates=40)
    row, mean = result.table.iloc[0], reference.incidence(reference.DAYS)
    assert row["loglik"] == pytest.approx(stats.poisson.logpmf(data["cases"], mean).sum(), abs=1e-4)
    assert (row["R0"], row["aic"], row["status"]) == (pytest.approx(2.5), -2 * row["loglik"], "ok")
    np.testing.assert_allclose(result.curves()["fitted"], mean, rtol=1e-5)
