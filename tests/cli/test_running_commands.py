"""analyze, simulate, fit and compare."""

import hashlib
import html
import io
import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner, _NamedTextIOWrapper

from compartmodel import OutputError
from compartmodel.cli.main import main

pytestmark = pytest.mark.compiles
ROOT = Path(__file__).parents[2]
FIT = "fit boarding_school school.csv"
COMMANDS = {
    "analyze": "analyze sir",
    "simulate": "simulate sir --until 20",
    "fit": FIT,
    "compare": "compare boarding_school small.cm school.csv",
}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    school = pd.read_csv(ROOT / "models" / "boarding_school.csv").set_axis(["day", "in_bed"], axis=1)
    school.to_csv("school.csv", index=False)
    towns = [school.assign(town="a"), school.assign(town="b", in_bed=0)]
    pd.concat(towns).to_csv("towns.csv", index=False)
    Path("small.cm").write_text("model small extends boarding_school\nparameters:\n  N = 381\n")


def run(command, code=0):
    result = CliRunner().invoke(main, shlex.split(command), catch_exceptions=False)
    assert result.exit_code == code, result.stderr
    return result


def table(command):
    return pd.read_csv(io.StringIO(run(command).stdout))


def test_the_boarding_school_gives_the_published_estimates():
    (row,) = table(FIT).to_dict("records")
    assert [row["beta"], row["gamma"], row["R0"]] == pytest.approx([1.814475, 0.464861, 3.90326], abs=1e-4)
    assert (row["n"], row["status"]) == (12, "ok")


def test_simulate_without_infection_decays_exponentially():
    found = table("simulate sir --until 10 --every 2 --set beta=0 --sweep gamma=0.1,0.5 --columns I")
    assert list(found) == ["gamma", "time", "I"]
    np.testing.assert_allclose(found["I"], np.exp(-found["gamma"] * found["time"]), atol=1e-5)


def test_analyze_prints_json():
    found = json.loads(run("analyze sir --set beta=0.25 --json").stdout)
    assert (found["R0"], found["infected"]) == (pytest.approx(2.5), ["I"])


def test_compare_ranks_by_aic():
    found = table(COMMANDS["compare"])
    assert found["model"].tolist() == ["boarding_school", "small"]
    np.testing.assert_allclose(found["aic"], 2 * 3 - 2 * found["loglik"])  # beta, gamma and the variance


def test_a_forecast_goes_to_the_curves_or_is_said_to_go_nowhere():
    assert "warning" not in run(f"{FIT} --forecast '1 week' --curves curves.csv -o fit.json").output
    ahead = pd.read_csv("curves.csv").query("forecast")
    assert ahead["time"].tolist() == list(range(12, 19))
    assert json.loads(Path("fit.json").read_text())[0]["n"] == 12
    assert "shown nowhere" in run(f"{FIT} --forecast 3").stderr


@pytest.mark.parametrize("name", COMMANDS)
def test_a_plot_and_a_report_are_written_and_change_nothing_else(name):
    command = f"{COMMANDS[name]} --plot 'a plot.png' --report page.html"
    assert run(command).stdout == run(COMMANDS[name]).stdout
    assert Path("a plot.png").read_bytes().startswith(b"\x89PNG")
    page = html.unescape(Path("page.html").read_text(encoding="utf-8"))
    assert f"<pre>compartmodel {command}</pre>" in page
    assert "No picture" not in page
    assert "Compiling" not in page


@pytest.mark.parametrize(
    "options",
    ["--summary --sweep beta=0.2,0.3", "--difference --sweep beta=0.2,0.3", "--convergence", "--log"],
)
def test_every_kind_of_simulation_has_its_picture(options):
    run(f"simulate sir --until 20 {options} --report page.html")
    assert Path("page.html").read_text(encoding="utf-8").count("<img") == 2  # with the diagram


def test_a_report_keeps_the_warnings_and_the_datas_digest():
    result = run("fit boarding_school towns.csv --by town --report page.html")
    page = Path("page.html").read_text(encoding="utf-8")
    assert result.stderr.count("1 of 2 series") == page.count("1 of 2 series") == 1
    assert hashlib.sha256(Path("towns.csv").read_bytes()).hexdigest() in page


@pytest.mark.parametrize("command", ["fit boarding_school", "compare boarding_school small.cm"])
def test_when_every_series_fails_the_exit_is_1_and_no_file_is_replaced(command):
    Path("out.csv").write_text("earlier work")
    result = run(f"{command} towns.csv --where town=b -o out.csv --report page.html", 1)
    assert "no_data" in result.stdout
    assert "No series could be fitted" in result.stderr
    assert (Path("out.csv").read_text(), Path("page.html").exists()) == ("earlier work", False)


def test_a_picture_that_cannot_be_saved_loses_no_result(monkeypatch):
    def full(*_):
        raise OutputError("Cannot write fit.png: No space left on device.")

    monkeypatch.setattr("compartmodel.output.plots.saving.save_figure", full)
    assert "No space" in run(f"{FIT} -o fit.csv --plot fit.png", 1).stderr
    assert pd.read_csv("fit.csv")["status"].tolist() == ["ok"]


@pytest.mark.parametrize(
    ("command", "code", "message"),
    [
        ("simulate sir --plot a.jpg", 2, ".png"),
        ("simulate sir --log", 2, "Add --plot"),
        ("simulate sir --sweep beta", 2, "beta=0.2,0.3"),
        ("simulate sir --summary --difference", 2, "only one"),
        ("simulate sir --set gama=1", 1, "Did you mean 'gamma'"),
        ("analyze sir --report page.pdf", 2, ".html"),
        ("analyze sir --json --latex", 2, "Choose one"),
        ("analyze sir --axes S,I", 2, "Add --plot"),
        ("analyze none.cm", 1, "no model 'none.cm'"),
        (f"{FIT} --report none/page.html", 1, "no folder"),
        (f"{FIT} -o school.csv", 2, "is an input"),
        (f"{FIT} --forecast 1978-02-10 --plot a.png", 2, "length of time"),
        (f"{FIT} --forecast -3 --plot a.png", 2, "forecast"),
        ("fit boarding_school none.csv", 1, "none.csv"),
        ("compare boarding_school school.csv", 2, "two models"),
    ],
)
def test_faults_are_told_before_any_result(command, code, message):
    result = run(command, code)
    assert message in result.stderr
    assert result.stdout == ""


@pytest.mark.parametrize(
    "command",
    [
        *COMMANDS.values(),
        *(COMMANDS[name].replace(" school", " --by town towns") for name in ("fit", "compare")),
    ],
)
def test_results_fit_a_terminal_of_80_columns(command, monkeypatch):
    monkeypatch.setattr(_NamedTextIOWrapper, "isatty", lambda self: self.name == "<stdout>", raising=False)
    monkeypatch.setenv("COLUMNS", "80")
    lines = run(command).stdout.splitlines()
    assert max(map(len, lines)) <= 80
    if command == FIT:
        assert [line.split()[0] for line in lines[:4]] == ["estimate", "beta", "gamma", "R0"]
    if "--by" in command:
        assert "Every value is 0" in " ".join(" ".join(lines).split())


@pytest.mark.parametrize("name", COMMANDS)
def test_help_gives_examples_and_the_ways_to_show_a_result(name):
    text = run(f"{name} --help").stdout
    assert all(part in text for part in (f"  compartmodel {name} ", "--plot OUT", "--report OUT"))


def test_without_a_plot_or_a_report_their_libraries_are_not_loaded():
    script = f"""
import sys
from compartmodel.cli.main import main
for command in {list(COMMANDS.values())}:
    main(command.split(), standalone_mode=False)
sys.exit(" ".join(sys.modules.keys() & {{"matplotlib", "jinja2", "latex2mathml"}}) or None)
"""
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
