import os
import subprocess
import sys

import click
import pytest
from click.testing import CliRunner

from compartmodel import __version__
from compartmodel.cli.commands import data
from compartmodel.cli.main import COMMANDS, main
from compartmodel.cli.options import output_option, plot_option, set_option
from compartmodel.core.errors import DataError, OptionError

PROGRAM = [sys.executable, "-m", "compartmodel"]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.csv").write_text("r;date;x\nβ;13/03/2020;1,5\nβ;14/03/2020;2\n", encoding="utf-8")
    return lambda *arguments, **more: CliRunner().invoke(main, arguments, **more)


def test_results_and_notes_have_their_own_streams(run):
    result = run("data", "in.csv", "--by", "r", "--column", "cases=x", "--to", "2020-03-13")
    assert (result.exit_code, result.stdout) == (0, "r,time,cases\nβ,2020-03-13,1.5\n")
    assert "note: in.csv: dates are read with the day first" in result.stderr


def test_the_version_is_the_packages(run):
    assert run("--version").stdout == f"compartmodel {__version__}\n"


def test_standard_input_and_false_options(run):
    result = run("data", "-", "--monthfirst", "--start-at", "0", input="date,x\n01/02/2020,3\n")
    assert result.stdout == "time,x\n2020-01-02,3\n"


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help(run, name):
    assert f"  {name} " in run("--help").stdout
    assert run(name, "--help").stdout.startswith(f"Usage: compartmodel {name}")


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("simualte", 2, "Did you mean 'simulate'"),
        ("data absent.csv", 1, "error: There is no file absent.csv"),
        ("data in.csv --window 5", 2, "FROM..TO"),
        ("data absent.csv -o out.txt", 2, "must end in .csv or .json"),
        ("data absent.csv -o nowhere/out.csv", 1, "no folder nowhere"),
        ("data in.csv -o ./in.csv", 2, "is an input"),
        ("data absent.csv --join in.csv -o in.csv", 2, "is an input"),
    ],
)
def test_exit_codes(run, arguments, code, message):
    result = run(*arguments.split())
    assert (result.exit_code, result.stdout) == (code, "")
    assert message in result.stderr


@pytest.mark.parametrize(
    ("error", "code"),
    [(DataError("x"), 1), (OptionError("x"), 2), (KeyboardInterrupt(), 130), (MemoryError(), 1)],
)
def test_faults_give_no_traceback(run, monkeypatch, error, code):
    def fail():
        raise error

    monkeypatch.setattr(data, "command", click.Command("data", callback=fail))
    result = run("data")
    assert (result.exit_code, type(result.exception)) == (code, SystemExit)


def test_settings():
    @click.command()
    @set_option
    @output_option
    @plot_option
    def command(params, output, plot):
        click.echo(params)

    def run(*settings):
        return CliRunner().invoke(command, [f"--set={setting}" for setting in settings])

    assert run("a=1", "S[x] = 1 / (5 days)").stdout == "{'a': '1', 'S[x]': '1 / (5 days)'}\n"
    assert [run("a").exit_code, run("a=1", "a=2").exit_code] == [2, 2]


def test_a_pipe_gets_utf8_whatever_the_locale(run):
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    result = subprocess.run([*PROGRAM, "data", "in.csv", "--by", "r"], env=environment, capture_output=True)
    assert (result.returncode, result.stdout.decode().count("β")) == (0, 2)


def test_a_closed_pipe_is_quiet(tmp_path):
    (path := tmp_path / "long.csv").write_text("t,x\n" + "".join(f"{t},1\n" for t in range(50_000)))
    with subprocess.Popen(
        [*PROGRAM, "data", path], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
