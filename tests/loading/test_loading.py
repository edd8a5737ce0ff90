import os
import pickle
import shutil
import subprocess
import sys
import unicodedata

import pytest

from compartmodel.core.errors import ModelError
from compartmodel.loading import checking, sources

MODEL = (
    'model m "Épidémie"\ncompartments:\n  Sé = 9 "día"\nparameters:\n  k = 0.5\nflows:\n  Sé -> @ k * Sé\n'
)


def system(path):
    return checking.check(sources.find(path)).system


@pytest.mark.parametrize(
    "content",
    [
        MODEL.encode("utf-8-sig"),
        MODEL.replace("\n", "\r\n").encode("utf-16"),
        MODEL.replace("\n", "\r").encode(),
        MODEL.encode("cp1252"),
        MODEL.replace(" ", "\t").rstrip().encode(),
        MODEL.replace(" ", "\u00a0").encode(),
        unicodedata.normalize("NFD", MODEL).encode(),
        MODEL.replace('"día"', "“día”").replace("->", "→").replace("*", "×").encode(),
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    (tmp_path / "m.cm").write_bytes(content)
    assert system(tmp_path / "m.cm") == checking.check(sources.from_text(MODEL)).system


@pytest.mark.parametrize("name", sources.bundled())
def test_bundled_models_have_no_warnings(name):
    assert system(name).warnings == ()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("sirr", "Did you mean 'sir'"),
        ("sir.cm", "without '.cm'"),
        ("mine.c", "Did you mean 'mine.cm'"),
        (".", "folder"),
        ("", "folder"),
        ("x" * 5000, "Cannot read"),
        ("large.cm", "limit of 1,000,000 bytes"),
        ("binary.cm", "not a text file"),
        (MODEL, "parse()"),
    ],
)
def test_what_cannot_be_found(tmp_path, monkeypatch, name, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.cm").write_text(MODEL, encoding="utf-8")
    (tmp_path / "large.cm").write_text("#" * 1_000_001)
    (tmp_path / "binary.cm").write_bytes(bytes(range(256)))
    with pytest.raises(ModelError, match=message):
        sources.find(name)


@pytest.fixture
def project(tmp_path):
    """A variant whose base lies in another folder and names tables of its own."""
    (tmp_path / "base" / "data").mkdir(parents=True)
    (tmp_path / "base" / "data" / "people.csv").write_text("age,n\n0-4,10\n75+,30\n")
    (tmp_path / "base" / "data" / "contacts.csv").write_text(",75+,0-4\n75+,4,3\n0-4,2,1\n")
    (tmp_path / "base" / "data" / "travel.csv").write_text("date,cars\n2020-01-03,1\n2020-01-05,3\n")
    (tmp_path / "base" / "base.cm").write_text(
        'time day from 2020-01-01\nstrata:\n age = "data/people.csv"\ncompartments:\n S[age] = N[age]\n'
        'parameters:\n N[age] = "data\\people.csv"\n C[age, age] = "data/contacts.csv"\n'
        'inputs:\n cars = linear("data/travel.csv", "cars")\n'
        'flows:\n S["0-4"] -> S[75+] @ cars * C[0-4, "75+"] per capita\n'
    )
    (tmp_path / "variant.cm").write_text('model v extends "base/base.cm"\n')
    return tmp_path


def test_paths_are_relative_to_the_file_that_names_them(project):
    found = system(project / "variant.cm")
    assert found.strata[0].levels == ("0-4", "75+")
    assert [parameter.numbers for parameter in found.parameters] == [(10, 30), (1, 2, 3, 4)]
    assert (found.inputs[0].times, found.inputs[0].values) == ((2, 4), (1, 3))


def test_a_checked_source_carries_its_files(project):
    checked = checking.check(sources.find(project / "variant.cm"))
    source = pickle.loads(pickle.dumps(checked.source))
    assert sources.is_current(source)
    with (project / "base" / "data" / "people.csv").open("a") as file:
        file.write("90+,1\n")
    assert not sources.is_current(source)
    shutil.rmtree(project / "base")
    assert not sources.is_current(source)
    assert repr(checking.check(source).system) == repr(checked.system)


def test_a_fault_in_a_table_is_reported_where_it_is_named(project):
    (project / "base" / "data" / "contacts.csv").write_text("1,2,3\n4,5,6\n")
    (project / "base" / "data" / "travel.csv").rename(project / "base" / "data" / "travels.csv")
    with pytest.raises(ModelError, match=r"(?s)base.cm:8:16.*contacts.csv.*base.cm:10:16.*'travels.csv'"):
        system(project / "variant.cm")


def test_a_bundled_base():
    found = checking.check(sources.from_text("model sirs extends sir\nflows:\n waning: R -> S @ R")).system
    assert [flow.name for flow in found.flows] == ["infection", "recovery", "waning"]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"a": "b", "b": "a"}, "a.cm -> b.cm -> a.cm"),
        ({"a": "./a"}, "E602"),
        ({"a": "sir"}, "without quotes: extends sir"),
        ({"a": "0"} | {str(n): str(n + 1) for n in range(30)}, "limit of 20"),
    ],
)
def test_faulty_bases_give_one_error(tmp_path, files, message):
    for name, base in files.items():
        (tmp_path / f"{name}.cm").write_text(f'model m extends "{base}.cm"\nflows:\n S -> I @ beta')
    with pytest.raises(ModelError, match=message) as caught:
        system(tmp_path / "a.cm")
    assert len(caught.value.diagnostics) == 1
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_finding_a_model_imports_no_parser():
    code = "import sys, compartmodel.loading.sources as l; l.find('sir')\n"
    code += "print({'lark', 'sympy', 'pandas'} & set(sys.modules))"
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=environment)
    assert result.stdout.strip() == "set()"


@pytest.mark.parametrize(
    ("read", "given", "message"),
    [
        (sources.find, "cases.csv", "is a data file, not a model"),
        (sources.find, "Cases.XLSX", "is a data file, not a model"),
        (sources.find, None, "a str or a path"),
        (sources.from_text, "flu.cm", r"Use load\(\)"),
        (sources.from_text, "sir", r"Use load\(\)"),
    ],
)
def test_something_else_in_place_of_a_model(read, given, message):
    with pytest.raises(ModelError, match=message):
        read(given)
