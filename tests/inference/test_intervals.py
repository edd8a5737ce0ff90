import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import compartmodel as cm
from benchmarks import coverage
from compartmodel.inference.intervals.student import quantiles
from compartmodel.inference.parameters.dispersion import dispersion_names
from tests.inference import reference
from tests.inference.reference import BOARDING_SCHOOL, DAYS

compiles = pytest.mark.compiles
Z = stats.norm.ppf(0.975)


def ends(row, name):
    return [row[f"{name}_lo"], row[f"{name}_hi"]]


def test_students_quantiles():
    freedom = np.array([*range(1, 130), 1e3, 1e6, np.inf, np.nan])
    np.testing.assert_allclose(quantiles(freedom), stats.t.ppf(0.975, freedom), rtol=1e-9)


@pytest.mark.parametrize(
    ("observation", "expected"),
    [
        ("normal(I, s)", {"s": 0.5}),
        ("normal(I, sqrt(s))", {"s": 1.0}),
        ("normal(I, s * beta * I)", {"s": 0.5}),
        ("normal(s * I, s)", {}),
        ("lognormal(I, 1 + s)", {"s": 0.0}),
        ("negbinomial(I, s)", {"s": -1.0}),
        ("negbinomial(I, 1 / s)", {"s": 1.0}),
        ("negbinomial(I, twice)", {"twice": -1.0, "s": 0.0}),
        ("binomial(100, s)", {}),
    ],
)
@pytest.mark.filterwarnings("ignore::compartmodel.CompartmodelWarning")
def test_which_names_are_dispersions(observation, expected):
    model = cm.parse(f"{reference.SIR}  s = 0.5\n  twice = 2 * s\nobserve:\n  y ~ {observation}\n")
    assert dispersion_names(model.blueprint) == {"y": expected}


def in_bed(times, beta, gamma):
    return reference.sir(times, beta, gamma, 25, 763)[1]


@compiles
def test_wald_for_least_squares(school):
    best, covariance = optimize.curve_fit(in_bed, *BOARDING_SCHOOL.to_numpy().T, [1.8, 0.5], xtol=1e-12)
    by_logs = np.array([[1, 0], [0, 1], [1, -1]]) / best
    errors = np.sqrt(np.diag(by_logs @ covariance @ by_logs.T))
    row = school.fit(BOARDING_SCHOOL).table.iloc[0]
    for name, value, error in zip(["beta", "gamma", "R0"], [*best, best[0] / best[1]], errors, strict=True):
        assert row[f"{name}_se"] == pytest.approx(value * error, rel=1e-4)
        assert ends(row, name) == pytest.approx(
            value * np.exp(stats.t.ppf([0.025, 0.975], 10) * error), rel=1e-4
        )


def mean_of(rates):
    return reference.incidence(DAYS, beta=rates[0], gamma=rates[1])


@compiles
def test_standard_errors_for_poisson(poisson):
    row = poisson.fit(reference.counts(1)).table.iloc[0]
    best = row[["beta", "gamma"]].to_numpy(float)
    jacobian = reference.slopes(mean_of, best)
    errors = np.sqrt(np.diag(np.linalg.inv(jacobian.T / mean_of(best) @ jacobian)))
    assert [row["beta_se"], row["gamma_se"]] == pytest.approx(errors, rel=1e-4)
    assert ends(row, "beta") == pytest.approx(
        best[0] * np.exp(np.array([-Z, Z]) * errors[0] / best[0]), rel=1e-5
    )


@compiles
@pytest.mark.filterwarnings("ignore:The likelihood is far from quadratic")
def test_standard_errors_for_negbinomial(negbinomial):
    data = reference.counts(2, size=8)
    row = negbinomial.fit(data).table.iloc[0]
    best, size, inflation = row[["beta", "gamma"]].to_numpy(float), row["size"], 40 / 38
    mean, jacobian = mean_of(best), reference.slopes(mean_of, best)
    covariance = np.linalg.inv(jacobian.T / (mean + mean**2 / size) @ jacobian)
    sizes = size + np.array([[-0.01], [0], [0.01]])
    bend = np.diff(stats.nbinom.logpmf(data["cases"], sizes, sizes / (sizes + mean)).sum(axis=1), 2) / 1e-4
    errors = np.sqrt(inflation * np.append(np.diag(covariance), -1 / bend))
    assert [row["beta_se"], row["gamma_se"], row["size_se"]] == pytest.approx(errors, rel=1e-3)


@compiles
@pytest.mark.parametrize("intervals", ["wald", "profile", "bootstrap"])
def test_a_fitted_sd_is_least_squares_with_the_chi_squared_interval(least_squares, intervals):
    noise = np.random.default_rng(3).normal(0, 30, 20)
    data = pd.DataFrame({"time": DAYS[1::2], "cases": reference.sir(DAYS[1::2])[1] + noise})
    model = cm.parse(reference.SIR + "  sd = 10 fit\nobserve:\n  cases ~ normal(I, sd)\n")
    named, implied = (m.fit(data, intervals=intervals).table.iloc[0] for m in (model, least_squares))
    shared = implied.index.drop(["status", "message"])
    np.testing.assert_allclose(named[shared].to_numpy(float), implied[shared].to_numpy(float), rtol=2e-4)
    exact = implied["rmse"] * np.sqrt(20 / stats.chi2.ppf([0.975, 0.025], 18))
    assert ends(named, "sd") == pytest.approx(exact, rel=0.1 if intervals == "bootstrap" else 0.06)


def profiled(cost, name, level, near):
    """The least cost of (beta, gamma) with one quantity at a level."""
    rates = {"beta": lambda x: (level, x), "gamma": lambda x: (x, level), "R0": lambda x: (level * x, x)}[
        name
    ]
    start = near["beta" if name == "gamma" else "gamma"]
    return optimize.minimize_scalar(lambda x: cost(rates(x)), (0.98 * start, start), tol=1e-6).fun


@compiles
@pytest.mark.parametrize("name", ["beta", "gamma", "R0"])
def test_profile_limits_for_poisson(poisson, name):
    data = reference.counts(4)
    row = poisson.fit(data, intervals="profile").table.iloc[0]
    for level in ends(row, name):
        cost = profiled(
            lambda rates: -stats.poisson.logpmf(data["cases"], mean_of(rates)).sum(), name, level, row
        )
        assert 2 * (row["loglik"] + cost) == pytest.approx(Z**2, abs=0.01)
    assert row[f"{name}_lo"] < row[name] < row[f"{name}_hi"]


@compiles
def test_profile_limits_for_least_squares_are_those_of_the_f_test(school):
    row = school.fit(BOARDING_SCHOOL, intervals="profile").table.iloc[0]
    times, values = BOARDING_SCHOOL.to_numpy().T
    for level in ends(row, "R0"):
        squares = profiled(lambda rates: ((values - in_bed(times, *rates)) ** 2).sum(), "R0", level, row)
        assert (squares / 4027.61 - 1) * 10 == pytest.approx(stats.f.ppf(0.95, 1, 10), abs=0.02)


@compiles
def test_a_profile_ends_on_a_bound(poisson):
    data = pd.DataFrame({"time": DAYS, "cases": np.rint(mean_of([0.5, 0.007]))})
    with pytest.warns(cm.CompartmodelWarning, match="gamma is at its lower bound"):
        row = poisson.fit(data, intervals="profile").table.iloc[0]
    cost = profiled(
        lambda rates: -stats.poisson.logpmf(data["cases"], mean_of(rates)).sum(),
        "gamma",
        row["gamma_hi"],
        row,
    )
    assert (row["gamma_lo"], 2 * (row["loglik"] + cost)) == (0.01, pytest.approx(Z**2, abs=0.01))


@compiles
@pytest.mark.filterwarnings("ignore::compartmodel.CompartmodelWarning")
@pytest.mark.parametrize("intervals", ["wald", "profile"])
def test_intervals_from_a_bound_for_a_straight_line(intervals):
    """The log-likelihood is then exactly quadratic."""
    model = cm.parse(
        "compartments:\n X = a\nparameters:\n a = 1 fit -99 .. 99\n b = 1 fit 0 .. 99\n"
        "equations:\n X' = b\nobserve:\n y ~ normal(X, 1)"
    )
    times = DAYS[:10]
    y = 5 - 0.05 * times
    row = model.fit(pd.DataFrame({"time": times, "y": y}), intervals=intervals).table.iloc[0]
    a, b = np.meshgrid(np.linspace(3, 6, 1201), np.linspace(0, 0.3, 601))
    deviance = sum((value - a - b * t) ** 2 for t, value in zip(times, y, strict=True)) - 10 * y.var()
    assert (row["b"], row["status"]) == (0, "at_bound")
    for name, grid in ("a", a), ("b", b):
        assert ends(row, name) == pytest.approx(
            [grid[deviance < Z**2].min(), grid[deviance < Z**2].max()], abs=0.004
        )


@compiles
@pytest.mark.filterwarnings("ignore::compartmodel.CompartmodelWarning")
def test_profiles_cross_plateaus_and_change_ridges(reference_data):
    """With floor = 1 the speed k has no effect, and a fast fall hides almost any beta0."""
    cases = pd.read_csv(reference_data / "first_waves" / "cases.csv")
    cases = cases[cases["region"].isin(["Lithuania", "Botswana", "Zimbabwe", "New Brunswick, Canada"])]
    model, by = cm.load("first_wave"), {"by": "region", "param": {"N": "population"}}
    table = model.fit(cases, **by, intervals="profile").table.set_index("region")
    assert table.filter(regex="_lo|_hi").notna().all(axis=None)
    assert table.loc["Lithuania", "k_lo"] == 0.005
    held = {"N": "population", "beta0": "beta0_hi"}
    at_limit = model.fit(
        cases.join(table["beta0_hi"], on="region"), by="region", param=held, fit="floor,k,I0,size"
    )
    deviance = 2 * (table["loglik"].to_numpy() - at_limit.table["loglik"].to_numpy())
    assert (deviance[table["beta0_hi"] < 5] > 3.8).all()


@compiles
def test_bootstrap_against_a_closed_form():
    """A constant rate's estimate is the mean count, whose bootstrap distribution is Poisson over n."""
    model = cm.parse(
        "compartments:\n X\nparameters:\n r = 1 fit\n"
        "flows:\n arrival: -> X @ r\nobserve:\n y ~ poisson(new(arrival))"
    )
    data = pd.DataFrame({"time": DAYS[:10], "y": [3, 5, 2, 4, 7, 3, 4, 6, 1, 5]})
    row, again, other = (
        model.fit(data, intervals="bootstrap", replicates=20_000, seed=seed).table.iloc[0]
        for seed in (0, 0, 1)
    )
    law = stats.poisson(40)
    bias = stats.norm.ppf(law.cdf(39) + law.pmf(40) / 2)
    assert row["r_se"] == pytest.approx(law.std() / 10, rel=0.02)
    assert ends(row, "r") == pytest.approx(
        law.ppf(stats.norm.cdf(2 * bias + np.array([-Z, Z]))) / 10, abs=0.11
    )
    assert row["r_se"] == again["r_se"] != other["r_se"]


@compiles
@pytest.mark.parametrize("intervals", ["wald", "profile", "bootstrap"])
def test_intervals_span_a_second_optimum(intervals):
    """A sine cannot tell x from pi - x."""
    model = cm.parse(
        "compartments:\n X\nparameters:\n x = 0.4 fit 0.2 .. 3\nequations:\n X' = sin(x) + x / 1000\n"
        "observe:\n y ~ normal(X, 0.1)\n z ~ normal(x, 10)"
    )
    data = pd.DataFrame({"time": DAYS[:10], "y": (np.sin(0.8) + 0.0008) * DAYS[:10], "z": 0.8})
    with pytest.warns(cm.CompartmodelWarning, match=r"Another optimum, with x = 2\.34, .*loglik 0\.12 lower"):
        row = model.fit(data, intervals=intervals).table.iloc[0]
    assert row["x"] == pytest.approx(0.8)
    assert ends(row, "x") == pytest.approx([0.8 - 0.0143, 2.3438 + 0.0139], abs=0.003)


@compiles
def test_the_coverage_study_in_small():
    results = coverage.study(coverage.DESIGNS[0], 150, 1)
    assert ((results[0] > 88) & (results[0] < 100)).all(axis=None)
    assert 90 < results[1] < 99
    assert "| `normal(I)` | 15 | wald | 9" in coverage.page([results] * len(coverage.DESIGNS), 150, 1)
