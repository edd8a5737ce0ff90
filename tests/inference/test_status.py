"""Statuses and messages: there when they should be, and absent otherwise."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import compartmodel as cm
from tests.inference import reference
from tests.inference.reference import DAYS

pytestmark = [pytest.mark.compiles, pytest.mark.filterwarnings("ignore::compartmodel.CompartmodelWarning")]

PRODUCTS = """
compartments:
  S = 4990
  I = 10
  R = 0
parameters:
  a = 1 fit 0.1 .. top
  b = 0.4 fit 0.01 .. 10
  gamma = 0.15 fit
  top = 10
  c = 1
  d = 1
  idle = 1
  N = 5000
flows:
  infection: S -> I @ (a * b if t < 100 else idle) * S * I / N
  recovery: I -> R @ gamma * I
observe:
  cases ~ poisson(c * d * new(infection))
"""


def many(count, seed=0, size=None, scale=1.0):
    random, mean = np.random.default_rng(seed), np.tile(scale * reference.incidence(DAYS), count)
    cases = random.poisson(mean) if size is None else random.negative_binomial(size, size / (size + mean))
    return pd.DataFrame({"place": np.repeat(range(count), 40), "time": np.tile(DAYS, count), "cases": cases})


@pytest.mark.parametrize("intervals", ["wald", "profile", "bootstrap"])
def test_a_product_is_not_identified(poisson, intervals):
    data = reference.counts(1)
    with pytest.warns(cm.CompartmodelWarning, match="not_identified. a and b trade off"):
        row = cm.parse(PRODUCTS).fit(data, intervals=intervals).table.iloc[0]
    plain = poisson.fit(data, intervals=intervals).table.iloc[0]
    assert row["status"] == "not_identified"
    assert "gamma" not in row["message"]
    assert np.isnan(row["a_se"])
    assert row["a"] * row["b"] == pytest.approx(plain["beta"], rel=1e-4)
    # What the data do fix is as certain as ever.
    fixed = ["gamma_lo", "gamma_hi", "R0_lo", "R0_hi"]
    assert row[fixed].tolist() == pytest.approx(plain[fixed].tolist(), rel=1e-3)
    assert ends_of_a(row) == ([0.1, 10] if intervals == "profile" else [None, None])


def ends_of_a(row):
    return [None if np.isnan(end) else end for end in row[["a_lo", "a_hi"]]]


def test_a_product_is_not_identified_from_a_bound():
    table = (
        cm.parse(PRODUCTS).fit(many(60), by="place", params={"top": 0.2, "a": 0.1, "b": 9}, starts=1).table
    )
    assert table["a"].isin([0.1, 0.2]).any()
    assert (table["status"] == "not_identified").all()
    assert table["message"].str.startswith("a and b trade off").all()


def test_a_product_that_its_bounds_hold_back():
    data = reference.counts(1, DAYS[:12], beta=3.0)
    row = cm.parse(PRODUCTS).fit(data, params={"top": 0.2, "a": 0.2}).table.iloc[0]
    assert row["status"] == "at_bound"
    assert row["message"].startswith("a is at its upper bound, 0.2; b is at its upper bound, 10")


def test_each_trade_off_is_named_apart():
    row = cm.parse(PRODUCTS).fit(reference.counts(1), fit="a,c,b,d,idle,gamma").table.iloc[0]
    for sentence in ("does not change with idle.", "a and b trade off", "c and d trade off"):
        assert sentence in row["message"]


def test_a_bound_is_named(poisson):
    row = poisson.fit(reference.counts(2, DAYS[:12], beta=3.6, gamma=2.4)).table.iloc[0]
    assert (row["gamma"], row["status"]) == (2, "at_bound")
    assert row["message"].startswith("gamma is at its upper bound, 2. Widen")
    assert np.isnan(row["gamma_se"])


@pytest.mark.parametrize("intervals", ["wald", "profile"])
def test_a_size_that_runs_off_points_to_poisson(poisson, negbinomial, intervals):
    data = pd.DataFrame({"time": DAYS, "cases": np.rint(reference.incidence(DAYS))})
    row, plain = (model.fit(data, intervals=intervals).table.iloc[0] for model in (negbinomial, poisson))
    assert row["status"] == "at_bound"
    assert "size runs off towards infinity" in row["message"]
    assert "poisson" in row["message"]
    same = ["beta", "beta_se", "R0_lo", "R0_hi", "loglik"]
    assert row[same].tolist() == pytest.approx(plain[same].tolist(), rel=1e-4)
    if intervals == "profile":
        assert 100 < row["size_lo"] < 1e4
        assert row["size_hi"] == np.inf


def test_a_rate_that_runs_off_to_zero():
    data = pd.DataFrame({"time": DAYS, "cases": reference.incidence(DAYS, gamma=-0.01)})
    row = cm.parse(PRODUCTS).fit(data, fit="a,gamma").table.iloc[0]
    assert row["status"] == "at_bound"
    assert row["message"].startswith("gamma runs off towards 0.")


@pytest.mark.parametrize("rows", [1, 2])
@pytest.mark.parametrize("intervals", ["wald", "profile", "bootstrap"])
def test_too_few_values(least_squares, rows, intervals):
    data = pd.DataFrame({"time": [10.0, 30], "cases": [170.0, 600]})[:rows]
    result = least_squares.fit(data, intervals=intervals, replicates=40)
    row = result.table.iloc[0]
    assert row["status"] == "not_identified"
    assert f"{rows} value" in row["message"]
    assert row[["beta_se", "beta_lo", "R0_hi"]].isna().all()
    assert result.curves(1)["lo"].isna().all()


def test_overdispersion_is_told_once_for_a_batch(poisson):
    with pytest.warns(cm.CompartmodelWarning) as caught:
        table = poisson.fit(many(50, size=8), by="place").table
    assert sum("In 50 of 50 series the data are far noisier" in str(one.message) for one in caught) == 1
    assert table["message"].str.contains("overdispersed.*too narrow. Use negbinomial").all()


def test_a_fixed_size_that_is_too_large(negbinomial):
    row = negbinomial.fit(reference.counts(3, size=3), fit="beta,gamma", params={"size": 100}).table.iloc[0]
    assert "Fit the size" in row["message"]


@pytest.mark.parametrize(("size", "scale"), [(None, 1.0), (None, 0.02), (10, 1.0)])
def test_data_of_the_right_family_get_no_complaint(poisson, negbinomial, size, scale):
    model, values = poisson if size is None else negbinomial, {"N": 5000 * scale, "I0": 10 * scale}
    table = model.fit(many(300, 4, size, scale), by="place", params=values).table
    assert not table["message"].str.contains("overdispersed|long runs").any()
    # An outbreak among 100 people often leaves gamma open.
    assert table["status"].isin(["ok", "not_identified"] if scale < 1 else ["ok"]).mean() > 0.97


def test_a_curve_of_the_wrong_shape(negbinomial):
    """The size takes up the misfit of a second wave, so only the residuals' order shows it."""
    times = np.arange(1.0, 81)
    first, second = (
        reference.counts(5, times)["cases"],
        reference.counts(6, times)["cases"].shift(35, fill_value=0),
    )
    data = pd.DataFrame({"time": times, "cases": first + second})
    with pytest.warns(cm.CompartmodelWarning, match="residuals of cases come in long runs"):
        result = negbinomial.fit(data)
    size, curves = result.table["size"][0], result.curves()
    z = (curves["residual"] / np.sqrt(curves["fitted"] + curves["fitted"] ** 2 / size + 1)).to_numpy()
    assert f"autocorrelation {z[1:] @ z[:-1] / (z @ z):.2f}" in result.table["message"][0]


def test_uneven_noise_and_rounding_are_not_a_wrong_shape(least_squares, poisson):
    times = np.arange(1.0, 101)
    cases = np.random.default_rng(7).poisson(reference.sir(times)[1], (300, 100))
    data = pd.DataFrame(
        {"place": np.repeat(range(300), 100), "time": np.tile(times, 300), "cases": cases.ravel()}
    )
    assert (least_squares.fit(data, by="place").table["message"] != "").sum() <= 1
    rounded = pd.DataFrame({"time": times, "cases": np.rint(reference.incidence(times))})
    assert poisson.fit(rounded).table["message"][0] == ""


def test_a_perfect_fit_is_ok(least_squares):
    data = pd.DataFrame({"time": DAYS, "cases": reference.sir(DAYS, 0.6, 0.25)[1]})
    row = least_squares.fit(data).table.iloc[0]
    assert row[["beta", "gamma", "R0_lo", "R0_hi"]].tolist() == pytest.approx([0.6, 0.25, 2.4, 2.4], rel=1e-5)
    assert (row["status"], row["message"]) == ("ok", "")


@pytest.mark.parametrize("family", ["poisson(new(arrival))", "negbinomial(new(arrival), 5)"])
def test_a_mean_of_zero(family):
    model = cm.parse(f"""
time day from 2021-03-01
compartments:
  X
parameters:
  r = 1 fit
flows:
  arrival: -> X @ r if t > 3 else 0
observe:
  y ~ {family}
""")
    data = pd.DataFrame({"time": DAYS[:7], "y": [0, 0, 0, 4, 6, 3, 7]})
    law = stats.poisson(5) if "poisson" in family else stats.nbinom(5, 0.5)
    row = model.fit(data).table.iloc[0]
    assert [row["r"], row["loglik"]] == pytest.approx([5, law.logpmf([4, 6, 3, 7]).sum()], rel=1e-5)

    data.loc[1, "y"] = 2
    row = model.fit(data).table.iloc[0]
    assert row["status"] == "failed"
    assert "y in the row at 2021-03-03 (t = 2) cannot occur" in row["message"]
    assert model.loglikelihood(data)([5]) == -np.inf


def test_a_lone_value_cannot_give_its_own_standard_deviation():
    model = cm.parse(reference.COUNTS + "  level ~ normal(I)\n")
    data = reference.counts(1).assign(level=np.where(DAYS == 20, 1100, np.nan))
    row = model.fit(data).table.iloc[0]
    assert row["status"] == "not_identified"
    assert row["message"].startswith("level has too few values to estimate its standard deviation")


COUNTER = """
compartments:
  H
parameters:
  r = 1 fit 0.1 .. 100
flows:
  {name}-> H @ r
events:
  {event}
observe:
  cases ~ {family}(H)
"""
WEEKS = pd.DataFrame({"time": [7.0, 14, 21], "cases": [20.0, 22, 21]})


@pytest.mark.parametrize(
    ("name", "event", "family", "label", "advice"),
    [
        ("", "H = 0 every 7 from 7", "poisson", "H = 0", "new() of a named flow into H"),
        ("arrival: ", "weekly: H -> @ H every 7", "poisson", "weekly", "new(arrival)"),
        ("arrival: ", "H = 0 at 14", "poisson", "H = 0", "new(arrival)"),
        ("arrival: ", "H = 0 at 7, 14, 21", "normal", "H = 0", "new(arrival)"),
    ],
)
def test_a_counter_that_is_reset_at_the_rows(name, event, family, label, advice):
    row = cm.parse(COUNTER.format(name=name, event=event, family=family)).fit(WEEKS).table.iloc[0]
    assert row["status"] == ("failed" if family == "poisson" else "not_identified")
    assert f"The event '{label}' resets H" in row["message"]
    assert f"observe {advice}" in row["message"]


def test_a_reset_between_the_rows_is_not_blamed():
    model = cm.parse(COUNTER.format(name="", event="H = 0 every 7 from 7", family="poisson"))
    row = model.fit(WEEKS.assign(time=WEEKS["time"] - 1)).table.iloc[0]
    assert (row["r"], row["message"]) == (pytest.approx(21 / 6, rel=1e-5), "")
