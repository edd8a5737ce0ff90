import functools

import pytest
from click.testing import CliRunner

import compartmodel as cm
from compartmodel.cli.main import main
from compartmodel.loading import sources
from compartmodel.loading.blueprint import blueprint_of


@pytest.fixture(scope="session")
def build():
    """A blueprint from a model on one line: '|' stands for a section's break and ';' for a line's."""

    def build(text):
        sections = (part.strip().replace(":", ":\n", 1) for part in text.split("|"))
        return blueprint_of(sources.from_text("\n".join(sections).replace(";", "\n")))

    return build


@pytest.fixture(scope="session")
def model(build):
    """A bundled model by its name, or a model on one line."""
    return functools.cache(lambda text: cm.Model(build(text)) if "|" in text else cm.load(text))


@pytest.fixture(scope="session")
def analysis(model):
    return functools.cache(lambda text, scenario=None: model(text).analyze(scenario=scenario))


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: CliRunner().invoke(main, arguments, catch_exceptions=False)
