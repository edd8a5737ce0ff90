import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp

import compartmodel as cm
from compartmodel.output.plots import fits
from compartmodel.output.plots.saving import figure_bytes

pytestmark = pytest.mark.compiles


def in_bed(times):
    """By SciPy, at the published least-squares estimates."""

    def slopes(_, state):
        infection = 1.814475 * state[0] * state[1] / 763
        return -infection, infection - 0.464861 * state[1]

    return solve_ivp(slopes, (0, 20), [738, 25], dense_output=True, rtol=1e-9).sol(times)[1]


def lines(ax):
    return {line.get_label(): line for line in ax.lines}


def test_one_series_shows_data_curve_forecast_band_and_residuals(school, school_fit):
    main, below = school_fit.plot(forecast=4).figure.axes
    drawn = lines(main)
    np.testing.assert_array_equal(drawn["data"].get_xydata(), school)
    for name, span in {"fit": (0, 11), "forecast": (11, 15)}.items():
        times, values = drawn[name].get_data()
        assert (times[0], times[-1]) == span
        np.testing.assert_allclose(values, in_bed(times), rtol=1e-3)
    assert [band.get_label() for band in main.collections] == ["95% prediction interval"]
    np.testing.assert_allclose(
        below.lines[1].get_ydata(), school["in_bed"] - in_bed(school["time"]), atol=0.05
    )
    assert (main.get_ylabel(), below.get_xlabel()) == ("in_bed", "Time (days)")


def test_the_users_axes_are_drawn_on_and_returned(school_fit, towns_fit, towns_comparison):
    for result, series in ((school_fit, None), (towns_fit, None), (towns_comparison, "town 9")):
        mine = Figure().subplots()
        assert result.plot(series, ax=mine) is mine
        assert mine.figure.axes == [mine]
        assert mine.get_legend() is not None
    with pytest.raises(cm.OptionError, match="has 5 panels, but ax holds 2"):
        towns_fit.plot(ax=Figure().subplots(2))


def test_a_batch_has_a_dated_panel_for_each_series_that_tells_a_bad_status(towns, towns_fit):
    figure = towns_fit.plot(bands=False).figure
    panels = {ax.get_title(): ax for ax in figure.axes}
    assert len(panels) == 5
    assert "fit" not in lines(panels["zeros (no data)"])
    assert panels["town 9"].get_xlabel() == "Date"
    own = towns[towns["town"] == "town 9"]
    np.testing.assert_array_equal(lines(panels["town 9"])["data"].get_ydata(), own["in_bed"])
    assert figure_bytes(figure, "png")  # the odd label is not read as a formula


def test_a_chosen_series_is_drawn_as_it_is_in_the_whole_batch(towns_fit):
    curves = towns_fit.curves(smooth=True).query("town == 'town 9'")
    for choice in ("town 9", ["town 9"], towns_fit.table["town"] == "town 9"):
        ax = towns_fit.plot(choice, bands=False)
        np.testing.assert_array_equal(lines(ax)["fit"].get_ydata(), curves["fitted"])


@pytest.mark.parametrize(
    ("series", "message"),
    [("zero", "Did you mean 'zeros'"), ([True], "5 series, but 1 flags"), ([], "No series")],
)
def test_a_wrong_choice_of_series_is_refused(towns_fit, series, message):
    with pytest.raises(cm.OptionError, match=message):
        towns_fit.plot(series)


def test_a_batch_too_large_for_a_picture_says_what_is_shown(towns_fit, monkeypatch):
    monkeypatch.setattr(fits, "MOST_PANELS", 2)
    figure = towns_fit.plot(residuals=True, bands=False).figure
    assert [ax.get_ylabel() for ax in figure.axes] == ["Data − fit"] * 2
    assert "the first 2 of 5 series" in figure.get_suptitle().replace("\n", " ")


def test_a_comparison_gives_each_model_its_curve_and_its_aic(two_models, school):
    comparison = cm.compare(two_models, school)
    _, best, other = comparison.plot().lines
    gap = comparison.table["aic"].diff().iloc[1]
    assert (best.get_label(), other.get_label()) == (
        "boarding_school (lowest AIC)",
        f"small (AIC + {gap:.1f})",
    )
    np.testing.assert_allclose(best.get_ydata(), in_bed(best.get_xdata()), rtol=1e-3)


def test_models_with_and_without_a_start_share_one_axis(school):
    dated = cm.parse("model dated extends boarding_school\ntime day from 1978-01-24")
    _, first, second = cm.compare(["boarding_school", dated], school).plot().lines
    np.testing.assert_allclose(second.get_xydata(), first.get_xydata(), atol=1e-3)
