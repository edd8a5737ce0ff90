import os

import pytest

from compartmodel.core.errors import DataError, OptionError, OutputError
from compartmodel.core.files import check_writable, decode_text, write_atomically

WESTERN = "región,año\nBogotá,1\nSão Paulo,2\nKärnten,3\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(encoding, line_end):
    assert decode_text(WESTERN.replace("\n", line_end).encode(encoding), "f") == WESTERN


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("é", "cp1252"),
        ("a = 2 × 3  # “rate” – ± 5 µ, in €", "cp1252"),
        ("população,Conceição", "cp1252"),
        ("Москва,1\nСанкт-Петербург,2", "cp1251"),
    ],
)
def test_code_pages(text, encoding):
    assert decode_text(text.encode(encoding), "f") == text


def test_a_line_added_in_another_encoding():
    assert decode_text(WESTERN.encode() + "Córdoba,4".encode("cp1252"), "f") == WESTERN + "Córdoba,4"


def test_a_named_encoding():
    assert decode_text("Łódź".encode("cp1250"), "f", "cp1250") == "Łódź"
    with pytest.raises(DataError, match="f, line 2: this is not utf-8"):
        decode_text(b"a\n\xe9", "f", "utf-8")
    with pytest.raises(OptionError, match="not an encoding"):
        decode_text(b"a", "f", "klingon")


def test_binary_files_are_refused():
    with pytest.raises(DataError, match="not a text file"):
        decode_text(bytes(range(256)), "f")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def pieces():
        yield "half"
        raise KeyboardInterrupt

    write_atomically(tmp_path / "out.csv", "β")
    with pytest.raises(KeyboardInterrupt):
        write_atomically(tmp_path / "out.csv", pieces())
    assert [path.read_bytes() for path in tmp_path.iterdir()] == ["β".encode()]


@pytest.mark.skipif(os.name == "nt", reason="needs links and modes")
def test_links_and_modes_are_kept(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.touch(mode=0o600)
    link.symlink_to(real)
    write_atomically(link, b"new")
    assert (link.is_symlink(), real.read_bytes(), real.stat().st_mode & 0o777) == (True, b"new", 0o600)


@pytest.mark.parametrize("attempt", [check_writable, lambda path: write_atomically(path, "")])
@pytest.mark.parametrize("name", ["missing/out.csv", "."])
def test_places_that_cannot_be_written(tmp_path, attempt, name):
    with pytest.raises(OutputError, match="Cannot write"):
        attempt(tmp_path / name)
