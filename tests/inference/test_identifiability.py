"""Intervals keep to the bounds and follow the likelihood's shape, and `ok` means that they are narrow."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import compartmodel as cm
from compartmodel.inference.intervals.attainable import within_reach
from compartmodel.inference.intervals.wald import Estimates, log_slopes
from compartmodel.inference.parameters.mapping import ParameterMap
from compartmodel.inference.parameters.transform import Box
from compartmodel.inference.problem.problem import Problem
from tests.inference import reference
from tests.inference.reference import DAYS

pytestmark = pytest.mark.filterwarnings("ignore::compartmodel.CompartmodelWarning")
compiles = pytest.mark.compiles
THRESHOLD = stats.chi2.ppf(0.95, 1)
BY_REGION = {"by": "region", "param": {"N": "population"}}


def r0_limits(derived, lower, upper, shares, interval=(0.0, np.inf)):
    """What is left of an interval, for estimates at these shares of the way between the bounds."""
    lower, upper = np.array([lower], dtype=float), np.array([upper], dtype=float)
    value, none = lower + np.array(shares) * (upper - lower), np.zeros(len(shares), dtype=bool)
    plan, series = (
        SimpleNamespace(parameters=ParameterMap((), list(range(len(shares))), none), r0=derived),
        np.arange(1),
    )
    problem = Problem(plan, None, value, Box.around(value, lower, upper, none, none), np.zeros(1, dtype=int))
    r0, slopes = log_slopes(problem, series, value)
    wide = Estimates(*(np.column_stack([value, last]) for last in (r0, [1.0], *np.c_[list(interval)])))
    cut = within_reach(problem, series, wide, slopes)
    return [cut.lo[0, -1], cut.hi[0, -1]]


@given(st.lists(st.tuples(st.floats(-2, 2), st.floats(1.1, 50), st.floats(0, 1)), min_size=1, max_size=6))
def test_a_product_of_powers_is_cut_at_its_corners(factors):
    powers, upper, shares = np.array(factors).T
    extremes = upper ** np.array([np.minimum(powers, 0), np.maximum(powers, 0)])
    limits = r0_limits(lambda rows: (rows**powers).prod(axis=1), np.ones(len(upper)), upper, shares)
    assert limits == pytest.approx(extremes.prod(axis=1), rel=1e-6)


@pytest.mark.parametrize(
    ("derived", "expected"),
    [
        (lambda x, y: 1 + 4 * x * (1 - x) * y, [1, 2]),
        (lambda x, y: 3 + np.sin(9 * x) * (1 + x) / (1 + np.pi / 2) + 0 * y, None),
        (lambda x, y: np.where(x + y < 1.5, 1 + x + y, np.nan), [1, 2.5]),
        (lambda x, y: x * y, [0, 1]),
    ],
    ids=["peak inside", "two peaks", "undefined at a corner", "reaches 0"],
)
def test_r0_need_not_be_monotone_nor_defined(derived, expected):
    if expected is None:
        curve = derived(np.linspace(0, 1, 100_001), 0)
        expected = [curve.min(), curve.max()]
    assert r0_limits(lambda rows: derived(*rows.T), [0, 0], [1, 1], [0.2, 0.6]) == pytest.approx(
        expected, abs=1e-3
    )


def test_limits_within_reach_stand():
    assert r0_limits(lambda rows: rows[:, 0] / rows[:, 1], [1, 1], [9, 9], [0.5, 0.5], (0.2, 8.9)) == [
        0.2,
        8.9,
    ]


@compiles
@pytest.mark.parametrize("intervals", ["wald", "profile", "bootstrap"])
def test_bounds_that_the_data_cannot_narrow(intervals):
    model = cm.parse(reference.COUNTS.replace("0.05 .. 5", "0.499 .. 0.501"))
    data = pd.DataFrame({"time": DAYS, "cases": reference.incidence(DAYS)})
    row = model.fit(data, fit="beta", intervals=intervals).table.iloc[0]
    assert [row["R0_lo"], row["R0_hi"]] == pytest.approx([0.499 / 0.2, 0.501 / 0.2], rel=1e-12)
    assert row["status"] == "not_identified"
    assert "beta: its interval is about as wide as its bounds" in row["message"]


SATURATING = """
compartments:
  X
parameters:
  k = 1 fit
flows:
  -> X @ k * (1 - X)
observe:
  y ~ normal(X, 0.1)
"""


@compiles
@pytest.mark.parametrize("value", [0.7, 0.78, 0.88])
def test_a_curve_that_saturates(value):
    """X = 1 - exp(-k t), so the limits of k follow from those of the one value."""
    data, model = pd.DataFrame({"time": [1.0], "y": [value]}), cm.parse(SATURATING)
    row = model.fit(data).table.iloc[0]
    with np.errstate(divide="ignore"):
        exact = -np.log(1 - np.minimum(value + 0.1 * np.sqrt(THRESHOLD) * np.array([-1, 1]), 1))
    mended = "far from quadratic in k, so a rough profile" in row["message"]
    assert mended == (value > 0.7)
    assert [row["k_lo"], row["k_hi"]] == pytest.approx(exact, rel=0.04 if mended else 0.1)
    assert row["status"] == ("ok" if np.isfinite(exact[1]) else "not_identified")
    drawn = model.fit(data, intervals="bootstrap", replicates=40).table["message"][0]
    assert ("far from quadratic in k, so the intervals are unreliable" in drawn) == mended


@compiles
def test_a_limit_beyond_what_the_optimum_s_step_can_integrate():
    """At the estimate, a step of a day will do. It is unstable from k = 2.8."""
    model = cm.parse(SATURATING.replace("normal(X, 0.1)", "normal(X, 0.3)\n  z ~ normal(k, 2.5)"))
    y = 1 - np.exp(-0.8 * DAYS)
    row = model.fit(pd.DataFrame({"time": DAYS, "y": y, "z": np.where(DAYS == 1, 0.8, np.nan)})).table.iloc[0]

    def excess(k):
        return (((1 - np.exp(-k * DAYS) - y) / 0.3) ** 2).sum() + ((k - 0.8) / 2.5) ** 2 - THRESHOLD

    assert row["k_hi"] == pytest.approx(optimize.brentq(excess, 1, 20), rel=0.04)


@compiles
def test_plenty_of_data_raise_no_alarm(negbinomial):
    data = reference.batch(**{f"p{seed}": reference.counts(seed, size=8) for seed in range(30)})
    table = negbinomial.fit(data, by="place", fit="beta,I0,size").table
    assert not table["message"].str.contains("quadratic in (?:beta|I0|R0)").any()


EBOLA = """
compartments:
  S = 1e6 - 1
  E
  I = 1
parameters:
  beta0 = 1 fit
  k = 1 fit
  tau = 14 fit
flows:
  S -> E @ beta0 * (1 if t < tau else exp(-k * (t - tau))) * S * I / 1e6
  onset: E -> I @ E / 9.312799
  I -> @ I / 7.411374
observe:
  Cases ~ poisson(new(onset))
"""


@compiles
def test_the_start_of_control_in_the_congo_has_no_lower_limit(reference_data):
    file = reference_data / "ebola" / "drc.csv"
    row, cases = cm.parse(EBOLA).fit(file).table.iloc[0], pd.read_csv(file)["Cases"].to_numpy()

    def loglik(beta0, k, tau):
        def derivatives(y, t):
            infection, onset = beta0 * np.exp(-k * max(t - tau, 0)) * y[0] * y[2] / 1e6, y[1] / 9.312799
            return [-infection, infection - onset, onset - y[2] / 7.411374, onset]

        onsets = integrate.odeint(derivatives, [1e6 - 1, 0, 1, 0], np.arange(len(cases) + 1), rtol=1e-10)[
            :, 3
        ]
        return stats.poisson.logpmf(cases, np.diff(onsets)).sum()

    def deviance(tau, start):
        return 2 * (row["loglik"] - reference.maximum(lambda rates: loglik(*rates, tau), start)[1])

    assert row["tau_lo"] == 0
    assert deviance(0.0, [1.4, 0.08]) < THRESHOLD
    assert deviance(row["tau_hi"], [0.6, 0.2]) == pytest.approx(THRESHOLD, abs=0.2)
    assert "no lower limit on tau" in row["message"]


@pytest.fixture(scope="module")
def waves(reference_data):
    return pd.read_csv(reference_data / "first_waves" / "cases.csv")


@compiles
@pytest.mark.parametrize("intervals", ["wald", "profile", "bootstrap"])
def test_first_waves_are_ok_only_where_they_fix_r0(waves, intervals):
    regions = waves["region"].unique()[:: 1 if intervals == "wald" else 8]
    data = waves[waves["region"].isin(regions)]
    table = cm.load("first_wave").fit(data, **BY_REGION, intervals=intervals, replicates=40).table
    # R0 is 5 beta0, and beta0 lies within 0.05 .. 5.
    assert table["R0_lo"].min() >= 0.25 - 1e-12
    assert table["R0_hi"].max() <= 25 + 1e-12
    ok = table[table["status"] == "ok"]
    assert len(ok) > len(table) / 10
    assert (ok["R0_hi"] <= 10 * ok["R0_lo"]).all()
    assert not ((ok["k_lo"] == 0.005) & (ok["k_hi"] == 0.5)).any()


@compiles
def test_first_waves_are_judged_alone_as_in_a_batch(waves):
    model = cm.load("first_wave")
    together = model.fit(waves, **BY_REGION, threads=2).table
    for place in range(0, len(together), 9):
        alone = model.fit(waves[waves["region"] == together["region"][place]], **BY_REGION, threads=1).table
        pd.testing.assert_series_equal(
            alone.iloc[0], together.iloc[place], check_exact=True, check_names=False
        )
