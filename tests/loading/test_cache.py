import os
import shutil
import stat
import subprocess
import sys
import tempfile
import time

import pytest
from click.testing import CliRunner

from compartmodel.cli.main import main
from compartmodel.core import cache

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")


@pytest.fixture
def entries(tmp_path, monkeypatch):
    monkeypatch.setenv("COMPARTMODEL_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path / "cache" / "entries"


def recall(key, value):
    return cache.remember(key, lambda: value)


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[:20], lambda b: b[:-1], lambda b: b.replace(b"first", b"fixst")],
    ids=["empty", "half a checksum", "truncated", "changed"],
)
def test_a_damaged_entry_is_built_again(entries, damage):
    assert [recall("key", "first"), recall("key", "second")] == ["first", "first"]
    (path,) = entries.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert [recall("key", "third"), recall("key", "fourth")] == ["third", "third"]


@posix_only
def test_the_cache_is_private(entries):
    recall("key", 1)
    assert [stat.S_IMODE(path.stat().st_mode) for path in (entries, *entries.iterdir())] == [0o700, 0o600]
    entries.chmod(0o777)
    assert recall("key", 2) == 2 and cache.folder() != entries


@posix_only
def test_a_home_that_cannot_be_written(entries, tmp_path, monkeypatch):
    (tmp_path / "home").write_text("Not even the superuser can make a folder in a file.")
    for name in ("COMPARTMODEL_CACHE", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    assert [recall("key", 1), recall("key", 2)] == [1, 1]
    assert cache.folder().parent == tmp_path


def test_with_no_usable_folder_nothing_is_kept(entries, tmp_path, monkeypatch):
    entries.parent.write_text("a file")
    monkeypatch.setattr(tempfile, "tempdir", str(entries.parent))
    assert [recall("key", 1), recall("key", 2)] == [1, 2]
    assert "No usable folder" in CliRunner().invoke(main, "cache clear").stdout


@pytest.mark.parametrize(("limit", "value"), [("LARGEST_BYTES", 3500), ("MOST_ENTRIES", 3)])
def test_the_entries_unused_longest_make_room(entries, monkeypatch, limit, value):
    monkeypatch.setattr(cache, limit, value)
    for key, days in (("a", 5), ("b", 4), ("c", 3)):
        recall(key, bytes(1000))
        os.utime(entries / f"{key}.entry", (time.time() - days * 86400,) * 2)
    recall("a", None)
    recall("d", bytes(1000))
    assert sorted(path.stem for path in entries.iterdir()) == ["a", "c", "d"]


def test_the_command_clears_entries_and_nothing_else(entries):
    recall("key", 1)
    (entries / "notes.txt").write_text("mine")
    assert "1 entry" in CliRunner().invoke(main, "cache").stdout
    assert "0 entries" in CliRunner().invoke(main, "cache clear").stdout
    assert [path.name for path in entries.iterdir()] == ["notes.txt"]


@pytest.mark.compiles
def test_kernels_across_processes(entries, tmp_path):
    package = shutil.copytree(cache.PACKAGE, tmp_path / "compartmodel")
    (tmp_path / "m.cm").write_text("compartments:\n X = 1\nflows:\n X -> @ X\n")

    def start(**environment):
        command = [sys.executable, "-m", "compartmodel", "simulate", "m.cm", "--until", "1"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen(command, cwd=tmp_path, env=os.environ | environment, **pipes)

    def compiles(process):
        output, notes = process.communicate()
        assert process.returncode == 0, notes
        assert float(output.split(",")[-1]) == pytest.approx(0.36787944, rel=1e-6)
        return "Compiling" in notes

    together = [start(), start()]
    assert any([compiles(process) for process in together])  # noqa: C419  (both must be checked)
    assert not compiles(start())

    for path in entries.iterdir():
        os.truncate(path, path.stat().st_size // 2)
    assert compiles(start())

    assert compiles(start(NUMBA_CPU_NAME="generic"))
    assert not compiles(start())

    with (package / "runtime" / "lanes.py").open("a") as upgraded:
        upgraded.write("# A later version.\n")
    assert compiles(start())
