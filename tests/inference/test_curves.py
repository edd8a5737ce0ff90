import numpy as np
import pandas as pd
import pytest
from scipy import stats

import compartmodel as cm
from compartmodel.distributions.binomial import BINOMIAL
from compartmodel.distributions.lognormal import LOGNORMAL
from compartmodel.distributions.negbinomial import NEGBINOMIAL
from compartmodel.distributions.normal import NORMAL
from compartmodel.distributions.poisson import POISSON
from compartmodel.inference.prediction import bands
from tests.inference import reference
from tests.inference.reference import BOARDING_SCHOOL, DAYS

compiles = pytest.mark.compiles


@compiles
def test_curves_residuals_and_forecast(poisson):
    data = reference.counts(1).drop([4, 5, 20])
    result = poisson.fit(data)
    row, curves = result.table.iloc[0], result.curves(7)
    times = np.append(data["time"], np.arange(41, 48))
    mean = reference.incidence(times, beta=row["beta"], gamma=row["gamma"])
    residuals = data["cases"].to_numpy() - mean[:-7]
    assert curves["time"].tolist() == times.tolist()
    assert curves["forecast"].tolist() == [False] * 37 + [True] * 7
    np.testing.assert_allclose(curves["fitted"], mean, rtol=1e-5)
    np.testing.assert_allclose(curves["residual"], [*residuals, *[np.nan] * 7], atol=1e-3)
    assert [row["rmse"], row["mae"]] == pytest.approx(
        [np.sqrt(np.mean(residuals**2)), np.abs(residuals).mean()], rel=1e-5
    )
    assert list(result.curves()) == ["time", "observation", "observed", "fitted", "residual"]

    smooth = result.curves(smooth=True)
    np.testing.assert_allclose(
        smooth["fitted"], reference.incidence(DAYS, beta=row["beta"], gamma=row["gamma"]), rtol=1e-5
    )


@compiles
def test_a_weekly_forecast_has_weekly_amounts_and_dates(poisson):
    weeks = 7.0 * np.arange(1, 7)
    data = pd.DataFrame({"date": pd.date_range("2022-01-09", periods=6, freq="7D")})
    data["cases"] = reference.incidence(weeks, 7)
    ahead = poisson.fit(data).curves("2 weeks").query("forecast")
    assert ahead["date"].astype(str).tolist() == ["2022-02-20", "2022-02-27"]
    np.testing.assert_allclose(ahead["fitted"], reference.incidence([49, 56], 7), rtol=1e-4)


@compiles
@pytest.mark.parametrize(
    ("forecast", "words"), [(-3, "forecast"), (1e6, "limit of 10,000"), ("soon", "soon")]
)
def test_bad_forecasts(school, forecast, words):
    with pytest.raises(cm.CompartmodelError, match=words):
        school.fit(BOARDING_SCHOOL).curves(forecast)


@compiles
def test_the_band_of_a_straight_line_is_the_textbook_one():
    model = cm.parse(
        "compartments:\n X = a\nparameters:\n a = 1 fit -99 .. 99\n b = 1 fit -99 .. 99\n"
        "equations:\n X' = b\n"
        "observe:\n y ~ normal(X)\n z ~ normal(X)"
    )
    times = DAYS[:10]
    y = 3 + 2 * times + np.random.default_rng(2).normal(size=10)
    data = pd.DataFrame({"time": times, "y": y, "z": np.nan})
    curves = pd.concat([model.fit(data, seed=seed).curves(10) for seed in range(12)]).groupby("time")[
        ["lo", "hi"]
    ]
    line, ahead = np.polyfit(times, y, 1), DAYS[:20]
    variance = ((y - np.polyval(line, times)) ** 2).sum() / 8
    reach = stats.t.ppf(0.975, 8) * np.sqrt(
        variance * (1.1 + (ahead - 5.5) ** 2 / ((times - 5.5) ** 2).sum())
    )
    np.testing.assert_allclose(
        (curves.mean() - np.polyval(line, ahead)[:, None]).abs(), np.c_[reach, reach], rtol=0.08
    )

    # A column that ends early is forecast as far as the other.
    data["z"] = (y + 0.5).tolist()[:6] + [np.nan] * 4
    assert model.fit(data).curves(3).groupby("observation")["time"].max().tolist() == [13, 13]


@pytest.mark.parametrize(
    ("family", "a", "b", "law"),
    [
        (NORMAL, 10, 2, stats.norm(10, 2)),
        (LOGNORMAL, 10, 0.5, stats.lognorm(0.5, scale=10)),
        (POISSON, 0, np.nan, stats.poisson(0)),
        (POISSON, 2, np.nan, stats.poisson(2)),
        (POISSON, 12, np.nan, stats.poisson(12)),
        (POISSON, 1e6, np.nan, stats.poisson(1e6)),
        (NEGBINOMIAL, 50, 0.5, stats.nbinom(0.5, 0.5 / 50.5)),
        (NEGBINOMIAL, 50, 100, stats.nbinom(100, 100 / 150)),
        (BINOMIAL, 20, 0.9, stats.binom(20, 0.9)),
        (BINOMIAL, 500, 0.2, stats.binom(500, 0.2)),
    ],
)
def test_a_band_without_uncertainty_is_the_familys_own(family, a, b, law):
    arguments = [np.full((bands.REFITS, 1), float(argument)) for argument in (a, b)]
    limits = bands.limits(family, arguments[: len(family.arguments)])[:, 0]
    assert limits == pytest.approx(law.ppf([0.025, 0.975]), abs=0.08 * law.std())


@compiles
@pytest.mark.filterwarnings("ignore::compartmodel.CompartmodelWarning")
def test_forecasts_from_before_the_peak_cover(negbinomial):
    """Most of the uncertainty is then the estimates'."""
    values, times, random = {"N": 1e5, "I0": 200}, DAYS[:30], np.random.default_rng(3)
    cases = random.negative_binomial(20, 20 / (20 + reference.incidence(times, **values)), (150, 30))
    data = pd.DataFrame(
        {"place": np.repeat(range(150), 20), "time": np.tile(times[:20], 150), "cases": cases[:, :20].ravel()}
    )
    ahead = negbinomial.fit(data, by="place", params=values).curves(10).query("forecast")
    held = (ahead["lo"] <= cases[:, 20:].ravel()) & (cases[:, 20:].ravel() <= ahead["hi"])
    assert 0.92 < held.mean() < 0.98


@compiles
def test_windows_are_fitted_apart_with_their_peaks(poisson):
    waves = [reference.counts(4), reference.counts(5, beta=0.8, gamma=0.3)]
    data = pd.DataFrame(
        {"date": pd.date_range("2021-01-01", periods=80), "cases": pd.concat(waves)["cases"].to_numpy()}
    )
    table = poisson.fit(data, window=["2021-01-01..2021-02-09", "2021-02-10.."]).table
    for row, wave, dates in zip(
        table.itertuples(), waves, data["date"].to_numpy().reshape(2, 40), strict=True
    ):
        assert row.beta == pytest.approx(poisson.fit(wave).table["beta"][0], rel=1e-9)
        mean = reference.incidence(DAYS, beta=row.beta, gamma=row.gamma)
        assert (row.observed_peak, row.observed_peak_date) == (
            wave["cases"].max(),
            dates[wave["cases"].argmax()],
        )
        assert (row.fitted_peak, row.fitted_peak_date) == (
            pytest.approx(mean.max(), rel=1e-5),
            dates[mean.argmax()],
        )


@compiles
@pytest.mark.filterwarnings("ignore:The likelihood is far from quadratic")
def test_a_fitted_peak_in_a_gap_of_the_data(poisson):
    data = pd.DataFrame({"time": DAYS, "cases": reference.incidence(DAYS)})
    row = poisson.fit(data.drop(range(15, 25)), window="1..40").table.iloc[0]
    assert row["fitted_peak"] == pytest.approx(data["cases"].max(), rel=1e-4)
    assert row["fitted_peak_time"] == DAYS[data["cases"].argmax()]


@compiles
def test_a_difference_that_covers_a_gap_is_not_the_peak(poisson):
    daily = reference.incidence(DAYS)
    data = pd.DataFrame({"time": DAYS, "cases": daily.cumsum()}).drop([9, 10, 11, 12])
    row = poisson.fit(data, cumulative=True, window="1..40").table.iloc[0]
    assert [row["observed_peak"], row["fitted_peak"]] == pytest.approx([daily.max()] * 2, rel=1e-4)


@compiles
@pytest.mark.parametrize("forecast", ["3 months", 90])
def test_monthly_rows_go_on_in_calendar_months(poisson, forecast):
    dates = pd.date_range("2019-12-31", periods=12, freq="ME")
    cases = np.diff(reference.sir((dates - dates[0]).days, 0.1, 0.05)[2])
    data = pd.DataFrame({"date": dates[1:9], "cases": cases[:8]}).drop(1)
    curves = poisson.fit(data, params={"beta": 0.1, "gamma": 0.05}).curves(forecast, smooth=True)
    assert curves["date"].tolist() == dates[1:].tolist()
    np.testing.assert_allclose(curves["fitted"], cases, rtol=1e-4)
