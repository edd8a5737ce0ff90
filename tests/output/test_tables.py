import csv
import io
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from compartmodel.core.errors import OptionError
from compartmodel.output.text import tables
from compartmodel.output.text.tables import aligned, csv_pieces, emit, json_pieces


def cells(table):
    return list(csv.reader(io.StringIO("".join(csv_pieces(pd.DataFrame(table))), newline="")))


@given(st.lists(st.floats(allow_nan=False), min_size=1))
def test_numbers_keep_full_precision(numbers):
    assert [float(cell) for (cell,) in cells({"x": numbers})[1:]] == numbers


@given(st.lists(st.text(st.characters(codec="utf-8", exclude_characters="\0")), min_size=1))
def test_any_text_survives(texts):
    table = pd.DataFrame({"label": texts, "n": 1})
    assert [row["label"] for row in json.loads("".join(json_pieces(table)))] == texts
    assert all(row[0] in (text, "'" + text) for row, text in zip(cells(table)[1:], texts, strict=True))


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =A1", "\t=A1", "-beta*S"])
def test_formulas_are_neutralised(text):
    assert cells({text: [text]}) == [["'" + text]] * 2


@pytest.mark.parametrize("text", ["-5", "+1.5e3", "-", "00+", "0-4", "+65 years", "NA", "08", "S[a,b]"])
def test_ordinary_labels_are_intact(text):
    assert cells({text: [text]}) == [[text]] * 2


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (pd.to_datetime(["2020-03-01", None]), ["2020-03-01", ""]),
        (np.array(["2020-03-01", "2020-03-01T12"], "M8[s]"), ["2020-03-01T00:00:00", "2020-03-01T12:00:00"]),
        ([3.0, np.nan], ["3", ""]),
        (pd.array([3, None], dtype="Int64"), ["3", ""]),
        (pd.Categorical(["a", None]), ["a", ""]),
    ],
)
def test_kinds_of_column(column, expected):
    assert [cell for (cell,) in cells({"x": column})[1:]] == expected


@pytest.mark.parametrize("rows", [0, 1, 7])
def test_files_are_written_in_pieces(tmp_path, monkeypatch, rows):
    monkeypatch.setattr(tables, "CELLS_PER_PIECE", 3)
    table = pd.DataFrame({"100%": np.arange(rows) + 0.5})
    emit(table, tmp_path / "t.csv")
    emit(table, tmp_path / "t.JSON")
    assert pd.read_csv(tmp_path / "t.csv").to_dict("records") == table.to_dict("records")
    assert json.loads((tmp_path / "t.JSON").read_text()) == table.to_dict("records")


def test_json_has_no_nan():
    assert json.loads("".join(json_pieces(pd.DataFrame({"x": [np.nan, np.inf]})))) == [{"x": None}] * 2


def test_other_suffixes_are_refused(tmp_path):
    with pytest.raises(OptionError, match=r"\.csv or \.json"):
        emit(pd.DataFrame({"x": [1]}), tmp_path / "t.xlsx")


def test_alignment():
    table = pd.DataFrame({"region": ["東京", "a\x1bb"], "R0": [1 / 3, 12.5], "n": [1, 20]})
    assert aligned(table, 80) == "region         R0   n\n東京    0.3333333   1\na b          12.5  20\n"
    assert aligned(table, 18).endswith("\n\nregion   n\n東京     1\na b     20\n")
    assert aligned(table[1:], 10) == "region  a b\nR0      12.5\nn       20\n"


def test_a_long_table_shows_its_ends():
    lines = aligned(pd.DataFrame({"n": range(100_000)}), 80).split()
    assert (lines[1], lines[21], lines[-1], len(lines)) == ("0", "...", "99999", 42)
