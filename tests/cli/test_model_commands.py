"""models, new, check and show."""

from pathlib import Path

import pytest
from click.testing import CliRunner

from compartmodel.cli.main import main
from compartmodel.loading import checking, sources


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*arguments):
    return CliRunner().invoke(main, arguments, catch_exceptions=False)


def sir(old, new):
    Path("m.cm").write_text(sources.find("sir").text.replace(old, new))
    return "m.cm"


def test_models_lists_each_with_its_title():
    listed = dict(line.split(maxsplit=1) for line in run("models").stdout.splitlines())
    assert listed == {name: checking.check(sources.find(name)).system.title for name in sources.bundled()}


def test_new_starts_a_sound_model_and_overwrites_nothing():
    assert run("new", "my model.cm").exit_code == 0
    assert run("check", "--strict", "my model.cm").exit_code == 0
    assert checking.check(sources.find("my model.cm")).system.name == "my_model"
    Path("my model.cm").write_text("my work")
    assert run("new", "my model.cm").exit_code == 1
    assert Path("my model.cm").read_text() == "my work"


@pytest.mark.parametrize("name", sources.bundled())
def test_a_copy_of_a_bundled_model_stands_alone(name):
    assert run("new", "copy.cm", "--from", name).exit_code == 0
    assert (
        checking.check(sources.find("copy.cm")).system.flows
        == checking.check(sources.find(name)).system.flows
    )


def test_a_copy_brings_its_data_but_spares_the_users_own():
    run("new", "one.cm", "--from", "boarding_school")
    assert "in_bed" in Path("boarding_school.csv").read_text()
    Path("boarding_school.csv").write_text("mine")
    assert run("new", "two.cm", "--from", "boarding_school").exit_code == 0
    assert Path("boarding_school.csv").read_text() == "mine"


def test_new_from_an_unknown_model():
    result = run("new", "copy.cm", "--from", "seri")
    assert (result.exit_code, Path("copy.cm").exists()) == (1, False)
    assert "Did you mean" in result.stderr


def test_check_goes_through_every_model():
    result = run("check", sir("gamma * I", "gama * I"), "missing.cm", "sir")
    assert result.exit_code == 1
    assert "Did you mean 'gamma'?" in result.stderr
    assert "missing.cm" in result.stderr
    assert result.stdout.startswith("sir: ok")


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [("gamma * I", "gamma * 50", "does not stop when 'I' is empty"), ("I / N", "I", "4000")],
)
def test_check_warns(old, new, warning):
    result = run("check", sir(old, new))
    assert result.exit_code == 0
    assert warning in result.stderr.replace(",", "")
    assert run("check", "--strict", "m.cm").exit_code == 1


@pytest.mark.parametrize(
    ("form", "parts"),
    [
        ("text", ["dI/dt = beta * S * I / N - gamma * I", "beta * S / N - gamma", "R0 = beta / gamma = 4"]),
        ("latex", [r"\frac{dR}{dt} &= \gamma I", r"R_{0} &= \frac{\beta}{\gamma} = 4"]),
        ("dot", ['"S" -> "I"']),
        ("mermaid", ["flowchart LR"]),
        ("code", ["def "]),
    ],
)
def test_show(form, parts):
    shown = run("show", "sir", "--as", form).stdout
    assert [part for part in parts if part not in shown] == []


def test_show_says_why_there_is_no_r0_and_writes_a_file():
    Path("m.cm").write_text("compartments:\n x = 1\nequations:\n x' = -x")
    assert run("show", "m.cm", "-o", "m.txt").stdout == ""
    assert "not defined" in Path("m.txt").read_text()
    assert run("show", "m.cm", "-o", "m.cm").exit_code == 2
