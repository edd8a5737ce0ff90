"""The manual's examples run, each page from top to bottom in an empty folder.

A fence with `title="name"` is written to that file, and every `cm` fence must be a whole model. In `sh`
fences, the lines that start with `compartmodel` must succeed. A page's `python` fences share one namespace.
"""

import re
import shlex
import warnings
from pathlib import Path

import pytest
from click.testing import CliRunner

import compartmodel as cm
from compartmodel.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), ROOT / "CONTRIBUTING.md"]
FENCE = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def run_commands(script):
    for line in script.replace("\\\n", " ").splitlines():
        if line.startswith("compartmodel "):
            words = shlex.split(line, comments=True)[1:]
            arguments, target = (words[:-2], words[-1]) if ">" in words else (words, None)
            result = CliRunner().invoke(main, arguments, catch_exceptions=False)
            assert result.exit_code == 0, f"{line}\n{result.stderr}"
            if target:
                Path(target).write_text(result.stdout, encoding="utf-8")


@pytest.mark.compiles
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cm.CompartmodelWarning)
        for language, title, text in FENCE.findall(page.read_text(encoding="utf-8")):
            if title:
                Path(title).write_text(text, encoding="utf-8")
            if language == "cm":
                assert (cm.load(title) if title else cm.parse(text)).compartments
            elif language == "sh":
                run_commands(text)
            elif language == "python" and not title:
                exec(compile(text, page.name, "exec"), namespace)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", page.read_text(encoding="utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = re.sub(r"`[^`\n]*`", "", FENCE.sub("", page.read_text(encoding="utf-8")))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), anchor


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT).as_posix()})" not in readme] == []


def test_the_api_reference_lists_every_export():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^::: compartmodel\.(\w+)$", page, re.MULTILINE)) == sorted(cm.__all__)


def test_the_architecture_names_every_layer_and_only_files_that_exist():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    paths = set(re.findall(r"`([\w/]+(?:/|\.py))`", page))
    places = [path for folder in ("compartmodel", "tests") for path in (ROOT / folder).rglob("*")]
    assert [name for name in paths if not any(place.match(name.rstrip("/")) for place in places)] == []
    assert {f"{path.parent.name}/" for path in ROOT.glob("compartmodel/*/__init__.py")} <= paths


def test_citations_give_the_present_version():
    citation = (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert re.findall(r"^version: (.*)", citation, re.MULTILINE) == [cm.__version__]
    methods = (ROOT / "docs" / "methods.md").read_text(encoding="utf-8")
    assert set(re.findall(r"(?:compartmodel|Version) (\d+(?:\.\w+)+)", methods)) == {cm.__version__}


def test_ci_runs_the_readmes_test_command():
    command = (ROOT / ".ci" / "run").read_text(encoding="utf-8").splitlines()[-1]
    assert command in PAGES[0].read_text(encoding="utf-8").splitlines()
