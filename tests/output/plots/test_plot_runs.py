"""Tables are made by hand here, from closed forms, so that nothing compiles and every value is known."""

import io
import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import compartmodel as cm
from compartmodel.output.plots.saving import figure_bytes, save_figure
from compartmodel.output.plots.style import COLOURS, shortened, tick_label

TIMES = np.arange(11.0)


def runs(columns=None, **keys):
    """x = (the product of the numeric keys) * t * (10 - t), whose highest value is 25 times that product."""
    tables = []
    for values in itertools.product(*keys.values()):
        x = np.prod([v for v in values if not isinstance(v, str)]) * TIMES * (10 - TIMES)
        made = {name: x * factor for name, factor in (columns or {"x": 1}).items()}
        tables.append(pd.DataFrame(dict(zip(keys, values, strict=True)) | {"time": TIMES} | made))
    table = pd.concat(tables, ignore_index=True)
    table.attrs = {"keys": list(keys), "unit": "week"}
    return table


def summary(**keys):
    table = runs(**keys).groupby(list(keys), sort=False)["x"].max().reset_index(name="peak")
    table.insert(len(keys), "R0", table["peak"] / 25)
    return table.assign(peak_time=5.0, final_I=1e-20 * table["peak"], final_R=2 * table["peak"])


def legend(ax):
    return [text.get_text() for text in (ax.get_legend() or ax.figure.legends[0]).get_texts()]


def test_one_run_has_a_labelled_line_for_each_column():
    ax = cm.plot(runs({"S": 2, "I": 1}))
    assert [line.get_ydata().max() for line in ax.lines] == [50, 25]
    assert [line.get_color() for line in ax.lines] == list(COLOURS[:2])
    assert (legend(ax), ax.get_xlabel(), ax.get_ylabel()) == (["S", "I"], "Time (weeks)", "S, I")


def test_a_small_column_gets_its_own_panel_unless_the_scale_is_logarithmic():
    table = runs({"I": 1000, "Rt": 0.1})
    assert [ax.get_ylabel() for ax in cm.plot(table).figure.axes] == ["I", "Rt"]
    assert [ax.get_yscale() for ax in cm.plot(table, log=True).figure.axes] == ["log"]


def test_dates_are_used_even_from_a_table_that_was_saved():
    table = runs(scenario=["a", "b"])
    table.insert(2, "date", pd.Timestamp("2020-03-20") + pd.to_timedelta(table["time"], unit="W"))
    ax = cm.plot(pd.read_csv(io.StringIO(table.to_csv(index=False))))
    assert (ax.get_xlabel(), legend(ax)) == ("Date", ["a", "b"])
    assert ax.lines[0].get_xdata()[1] == np.datetime64("2020-03-27")


def test_variants_share_a_panel_for_each_column():
    figure = cm.plot(runs({"S": 1, "I": 2}, model=["a", "b"], beta=[1.0, 3.0])).figure
    assert [line.get_ydata().max() for line in figure.axes[1].lines] == [50, 150, 50, 150]
    assert legend(figure.axes[0]) == ["a, beta = 1", "a, beta = 3", "b, beta = 1", "b, beta = 3"]


def test_a_long_sweep_has_a_colour_bar_and_a_bounded_number_of_lines():
    ax = cm.plot(runs(beta=np.linspace(1, 2, 250)))
    assert ax.figure.axes[-1].get_ylabel() == "beta"
    assert len(ax.lines) == 200
    assert (ax.lines[0].get_ydata().max(), ax.lines[-1].get_ydata().max()) == (25, 50)


@pytest.mark.parametrize(("make", "title"), [(runs, "Highest x"), (summary, "Peak of infected")])
def test_two_swept_parameters_make_a_heat_map_the_right_way_round(make, title):
    ax = cm.plot(make(a=[3.0, 1.0, 2.0], b=[10.0, 20.0]), ax=Figure().subplots())
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title()) == ("a", "b", title)
    np.testing.assert_allclose(ax.collections[0].get_array(), 25 * np.outer([10, 20], [1, 2, 3]))


def test_a_heat_map_leaves_a_failed_run_blank():
    table = runs(a=[1.0, 2.0], b=[1.0, 2.0])
    table.loc[len(table) - 3 :, "x"] = np.nan
    assert cm.plot(table).collections[0].get_array().mask.tolist() == [[False, False], [False, True]]


def test_a_heat_map_of_runs_that_all_fail_is_refused():
    table = runs(a=[1.0, 2.0], b=[1.0, 2.0])
    table.loc[table["time"] > 4, "x"] = np.nan
    with pytest.raises(cm.OptionError, match="No run has a value of x at t = 10"):
        cm.plot(table)


def test_draws_make_quantile_bands():
    ax = cm.plot(runs(run=range(201)))  # the quantile q of 0, 1, ..., 200 is 200 q
    assert ax.lines[0].get_ydata().max() == 25 * 100
    middles = [band.get_paths()[0].vertices for band in ax.collections]
    ends = [sorted(set(points[points[:, 0] == 5, 1] / 25)) for points in middles]
    np.testing.assert_allclose(ends, [[50, 150], [5, 195]])


def test_bands_say_when_they_leave_out_failed_runs():
    table = runs(run=range(20))
    table.loc[(table["run"] < 3) & (table["time"] > 4), "x"] = np.nan
    with pytest.warns(cm.CompartmodelWarning, match="3 of 20 runs"):
        cm.plot(table)


def test_strata_get_a_panel_for_each_name_and_are_added_up_between_variants():
    columns = {f"{name}[{level}]": size for name in "SEIR" for level, size in (("young", 1), ("old", 3))}
    ax = cm.plot(runs(columns))
    assert ([one.get_ylabel() for one in ax.figure.axes], legend(ax)) == (list("SEIR"), ["young", "old"])
    ax = cm.plot(runs(columns, scenario=["a", "b"]))
    assert (ax.get_ylabel(), ax.lines[0].get_ydata().max()) == ("S, sum of 2 cells", 100)


def test_columns_are_chosen_by_name_or_by_stem():
    table = runs({"I[a,x]": 1, "I[b,x]": 2, "max(S, R)": 3})
    assert len(cm.plot(table, "I").lines) == 2
    assert legend(cm.plot(table, "max(S, R), I[b,x]")) == ["max(S, R)", "I[b,x]"]


def test_summaries_are_lines_bars_or_histograms_without_the_rounding_left_at_rest():
    figure = cm.plot(summary(beta=[2.0, 1.0])).figure
    assert [ax.get_ylabel() for ax in figure.axes] == [
        "R0",
        "Peak of infected",
        "Time of the peak (weeks)",
        "Final R",
    ]
    assert figure.axes[1].lines[0].get_xydata().tolist() == [[1, 25], [2, 50]]
    bars = cm.plot(summary(scenario=["a", "b"]), "final_R")
    assert [bar.get_width() for bar in bars.patches] == [50, 50]
    assert cm.plot(summary(run=range(100)), "peak").patches[0].get_data().values.sum() == 100


def test_differences_are_shown_absolutely_and_relatively():
    absolute, relative = cm.plot(cm.difference(runs(beta=[2.0, 3.0]))).figure.axes
    assert (absolute.lines[0].get_ydata().max(), relative.lines[0].get_ydata().max()) == (25, 0.5)
    several = cm.plot(cm.difference(runs(beta=[2.0, 3.0, 5.0])))
    assert [line.get_ydata().max() for line in several.lines] == [25, 75]


def test_convergence_is_drawn_beside_the_slope_of_its_order():
    step = 0.5 ** np.arange(5)
    ax = cm.plot(pd.DataFrame({"step": step, "error": step**4, "relative_error": step**4, "order": 3.9}))
    x, y = np.log(ax.lines[1].get_xydata()).T
    assert np.diff(y) / np.diff(x) == pytest.approx(4)
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")


@pytest.mark.parametrize("keys", [{}, {"scenario": ["a", "b"]}, {"run": range(10)}])
def test_the_users_axes_are_drawn_on_and_returned(keys):
    mine, other = Figure().subplots(2)
    assert cm.plot(runs({"S": 1000, "I": 1}, **keys), ax=mine) is mine
    assert len(mine.lines) == 2 * len(keys.get("scenario", [0]))
    assert (list(other.lines), mine.figure.legends) == ([], [])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"table": [1, 2]}, "takes a table of runs"),
        ({"table": pd.DataFrame({"a": [1]})}, "no column 'time'"),
        ({"table": runs().iloc[:0]}, "no rows"),
        ({"table": runs({"x": np.nan})}, "no values"),
        ({"table": runs({"cases": 1}), "columns": "case"}, "Did you mean 'cases'"),
        ({"table": runs(), "kind": "band"}, "Did you mean 'bands'"),
        ({"table": runs(a=[1, 2]), "kind": "heatmap"}, "two parameters"),
        ({"table": runs(), "ax": "left"}, "must be matplotlib axes"),
    ],
)
def test_what_cannot_be_drawn_is_refused_with_the_reason(arguments, message):
    with pytest.raises(cm.OptionError, match=message):
        cm.plot(**arguments)


@settings(max_examples=12)
@given(st.text("$\\_{}^<&%\x00é東 a", min_size=1, max_size=8))
def test_any_text_is_drawn_as_text(text):
    ax = cm.plot(runs({"$\\x$" + text: 1}, scenario=["_" + text, "$\\y$"]), title=text + "$\\z$")
    assert len(legend(ax)) == 2
    assert figure_bytes(ax.figure, "svg").startswith(b"<?xml")


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("PDF", b"%PDF")])
def test_the_same_picture_gives_the_same_file(tmp_path, suffix, start):
    for name in "ab":
        save_figure(cm.plot(runs()), tmp_path / f"{name}.{suffix}")
    first, second = (path.read_bytes() for path in tmp_path.iterdir())
    assert first.startswith(start)
    assert first == second


def test_labels():
    ticks = [tick_label(x) for x in (0, -0.0, 0.1 + 0.2, 1.4e9, 2e-7)]
    assert ticks == ["0", "0", "0.3", "1,400,000,000", "2e-07"]
    assert shortened("Australian Capital Territory, Australia", 30) == "Australian Capital … Australia"


def test_few_rows_are_marked():
    assert cm.plot(runs(a=[1, 2])).lines[0].get_marker() == "o"


def test_a_constant_gets_no_colour_scale():
    ax = cm.plot(summary(a=[1, 2], b=[1, 2]).assign(R0=2.5), "R0")
    assert [text.get_text() for text in ax.texts] == ["2.5 in every run"]
    assert not ax.collections
