"""A series' result depends on that series alone."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import compartmodel as cm
from compartmodel.runtime import threads
from tests.inference import reference
from tests.inference.reference import DAYS

pytestmark = [pytest.mark.compiles, pytest.mark.filterwarnings("ignore::compartmodel.CompartmodelWarning")]
BY_PLACE = {"by": "place", "param": {"N": "people"}}


@pytest.fixture(scope="module")
def places():
    """With different lengths, gaps, populations and rates."""
    random, frames = np.random.default_rng(1), {}
    for seed in range(40):
        people, times = float(random.integers(2000, 10**6)), np.arange(1.0, random.integers(30, 90))
        frame = reference.counts(seed, times, 10, beta=random.uniform(0.4, 1.2), N=people).assign(
            people=people
        )
        frames[f"p{seed}"] = frame[random.random(len(frame)) > 0.1]
    return frames


def test_each_series_has_its_own_rows_and_population(negbinomial, places):
    table = negbinomial.fit(reference.batch(**places), **BY_PLACE).table
    assert table["place"].tolist() == list(places)
    for row, frame in zip(table.itertuples(), places.values(), strict=True):
        mean = reference.incidence(frame["time"], beta=row.beta, gamma=row.gamma, N=frame["people"].iloc[0])
        expected = stats.nbinom.logpmf(frame["cases"], row.size, row.size / (row.size + mean)).sum()
        assert (row.n, row.loglik) == (len(frame), pytest.approx(expected, abs=2e-3))


def test_a_formula_setting_reads_each_series_own_values(negbinomial, places):
    data = reference.batch(**{name: places[name] for name in ("p0", "p1")})
    by_formula = negbinomial.fit(data, **BY_PLACE, params={"I0": "N / 1024"})
    by_column = negbinomial.fit(
        data.assign(seed=data["people"] / 1024), by="place", param={"N": "people", "I0": "seed"}
    )
    pd.testing.assert_frame_equal(by_formula.table, by_column.table)


def test_a_setting_that_cannot_follow_a_fitted_value_is_questioned(negbinomial, places):
    with pytest.warns(cm.CompartmodelWarning, match="setting of I0 is worked out once"):
        negbinomial.loglikelihood(places["p0"], params={"I0": "10 * beta"})


@pytest.mark.parametrize("intervals", ["wald", "profile", "bootstrap"])
def test_neighbours_order_and_threads_change_no_bit(negbinomial, places, intervals):
    def fitted(names, count):
        data = reference.batch(**{name: places[name] for name in names})
        result = negbinomial.fit(data, **BY_PLACE, intervals=intervals, replicates=40, threads=count)
        return result.table.set_index("place").loc[names]

    names = list(places)
    whole = fitted(names, 1)
    for some, count in [(names[::-1], 3), (names[3::7], 2), (names[5:6], 1)]:
        pd.testing.assert_frame_equal(fitted(some, count), whole.loc[some], check_exact=True)


@pytest.mark.parametrize("starts", [1, 8])
def test_series_with_the_same_times_fit_as_they_do_among_others(poisson, starts):
    """Such a batch shares its first check, and loads its times once."""
    alike = {f"p{seed}": reference.counts(seed, beta=0.4 + seed / 100) for seed in range(40)}
    tables = [
        poisson.fit(reference.batch(**alike, **more), by="place", starts=starts).table.iloc[:40]
        for more in (
            {},
            {"shorter": alike["p0"][:-1]},
            {"later": alike["p0"].assign(time=DAYS + 1)},
            {"holed": alike["p0"].assign(cases=alike["p0"]["cases"].mask(DAYS == 9))},
        )
    ]
    for table in tables[1:]:
        pd.testing.assert_frame_equal(table, tables[0], check_exact=True)


def test_threads_that_join_one_series_searches_change_no_bit(poisson, monkeypatch):
    monkeypatch.setattr(threads, "JOINING_SECONDS", 1e-6)
    one, several = (
        poisson.fit(reference.counts(1), starts=500, intervals="bootstrap", threads=count).table
        for count in (1, 4)
    )
    pd.testing.assert_frame_equal(several, one, check_exact=True)


def test_labels_that_clash_with_the_tables_own_columns_are_all_kept(poisson):
    table = poisson.fit(reference.counts(1).assign(n="a", n_by="b"), by=["n", "n_by"]).table
    assert (table.iloc[0, :2].tolist(), table["n"].item()) == (["a", "b"], len(DAYS))
    assert table.columns.is_unique


def test_bands_do_not_depend_on_neighbours(negbinomial, places):
    def curves(*names):
        table = negbinomial.fit(reference.batch(**{n: places[n] for n in names}), **BY_PLACE).curves(5)
        return table[table["place"] == "p2"].reset_index(drop=True)

    pd.testing.assert_frame_equal(curves("p2"), curves("p0", "p1", "p2", "p3"), check_exact=True)


@pytest.mark.parametrize("intervals", ["wald", "profile", "bootstrap"])
def test_bad_series_leave_the_others_alone(poisson, intervals):
    good = reference.counts(2).assign(people=5000.0)
    bad = {
        "empty": good.assign(cases=np.nan),
        "zeros": good.assign(cases=0.0),
        "unknown": good.assign(people=np.nan),
        "nobody": good.assign(people=0.0),
    }
    options = BY_PLACE | {"intervals": intervals, "replicates": 40}
    with pytest.warns(cm.CompartmodelWarning, match="4 of 5 series failed"):
        result = poisson.fit(reference.batch(**bad, good=good), **options)
    table, alone = result.table, poisson.fit(reference.batch(good=good), **options).table
    assert table["status"].tolist() == ["no_data", "no_data", "failed", "failed", "ok"]
    for message, cause in zip(table["message"], ["no usable", "is 0", "value of N", "t = 0"], strict=False):
        assert cause in message
    assert table.loc[:3, ["beta", "R0", "loglik"]].isna().all(axis=None)
    pd.testing.assert_series_equal(table.iloc[4], alone.iloc[0], check_exact=True, check_names=False)
    curves = result.curves(3)
    assert (curves["fitted"].notna() == (curves["place"] == "good")).all()
    nothing = poisson.fit(reference.batch(**bad), **options)
    assert nothing.table["status"].tolist() == table["status"].tolist()[:4]
    assert nothing.curves(3)["hi"].isna().all()


def test_a_series_that_blows_up():
    model = cm.parse("""
compartments:
  X = X0
parameters:
  r = 0.01 fit 0.005 .. 0.02
  X0 = 1
equations:
  X' = r * X^2
observe:
  x ~ normal(X, 0.1)
""")
    calm = pd.DataFrame({"time": DAYS, "x": 1 / (1 - 0.012 * DAYS), "start": 1.0})
    data = reference.batch(calm=calm, wild=calm.assign(start=50.0))
    result = model.fit(data, by="place", param={"X0": "start"})
    assert result.table["status"].tolist() == ["ok", "failed"]
    assert result.table["r"][0] == pytest.approx(0.012, rel=1e-5)
    assert "No start led to a run that could be finished" in result.table["message"][1]
    with pytest.warns(cm.CompartmodelWarning, match=r"no curve for calm.*past t = 8\d"):
        result.curves(60)
