import datetime

import pytest

from compartmodel.core.clock import Clock
from compartmodel.core.errors import DataError
from compartmodel.data.inputs.strata import read_array, read_levels
from compartmodel.data.inputs.tables import read_draws, read_input

AB = ("a", "b")


def content(text):
    return text.replace(" / ", "\r\n").encode("utf-8-sig")


@pytest.mark.parametrize(
    ("text", "levels"),
    [
        ("age,population / 0-4,10 / 75+,20 / Total,30", ("0-4", "75+")),
        ("0-4,10 / 75+,20", ("0-4", "75+")),
        ("Census / code;n / NA;1 / 08;2 / Source: the census", ("NA", "08")),
        ("age / child / adult", ("child", "adult")),
        ("child / adult", ("child", "adult")),
        (",a,b / a,1,2 / b,3,4", AB),
        ("age,sex,n / a,f,1 / a,m,2 / b,f,3", AB),
        ("age,n / a, / b,2", AB),
        ("age,n / a,about 5 / b,2", AB),
        ("tranche,n / a,n/a / b,#DIV/0! / c,2", (*AB, "c")),
        ("Source,census / age,n / a,1 / b,2", AB),
    ],
)
def test_levels(text, levels):
    assert read_levels(content(text), "f") == levels


@pytest.mark.parametrize(
    "text",
    [
        "1,2 / 3,4.5",
        "1  2 / 3  4.5",
        "1;2 / 3;4,5",
        ",b,a / b,4.5,3 / a,2,1",
        "Contacts /  / age,a,b,Total / B,3,4.5,7.5 / A,1,2,3 / Total,4,6.5,10.5",
        "b,a / 4.5,3 / 2,1",
        "b,4.5,3 / a,2,1",
        '"b" "a" / "a" 2 1 / "b" 4.5 3',
        "V1,V2 / 1,2 / 3,4.5",
        ",0,1 / 0,1,2 / 1,3,4.5",
        "b,a,age,remark / 2,1,a,x / 4.5,3,b,y",
        "from,to,contacts / b,b,4.5 / a,b,2 / b,a,3 / a,a,1",
    ],
)
def test_rows_are_the_first_index(text):
    assert read_array(content(text), "f", [AB, AB], "C").tolist() == [[1, 2], [3, 4.5]]


@pytest.mark.parametrize(
    "text",
    [
        "1 / 2",
        "n / 1 / 2",
        "1,2",
        "b,a / 2,1",
        "age,n / b,2 / a,1",
        "n,age / 2,b / 1,a",
        "age,x,N / a,7,1 / b,8,2",
    ],
)
def test_vectors(text):
    assert read_array(content(text), "f", [AB], "N").tolist() == [1, 2]


def test_levels_that_are_numbers():
    levels = [("0", "5")] * 2
    assert read_array(content("age,5,0 / 5,4,3 / 0,2,1"), "f", levels, "C").tolist() == [[1, 2], [3, 4]]
    assert read_array(content("0,5 / 5,0"), "f", levels, "C").tolist() == [[0, 5], [5, 0]]


def test_three_strata():
    text = "p,q,r,n / a,x,b,2 / a,x,a,1 / b,x,a,3 / b,x,b,4"
    assert read_array(content(text), "f", [AB, ["x"], AB], "N").tolist() == [[[1, 2]], [[3, 4]]]


@pytest.mark.parametrize(
    ("text", "strata", "message"),
    [
        ("1,2,3 / 4,5,6", 2, "2 rows and 3 columns.*2 x 2"),
        ("1,2 / 3,4 / 5,6", 2, "3 rows and 2 columns"),
        ("1,2,3 / 4,5,6 / 7,8,9", 2, "3 rows and 3 columns"),
        (",a,c / a,1,2 / b,3,4", 2, "level 'b' is not among the labels a, c"),
        ("1,2 / 3,", 2, "row 2, column 2"),
        ("1,2 / 3,oops", 2, "row 2, column 2: 'oops'"),
        ("p,q,n / a,a,1 / a,b,2 / b,a,3", 2, r"0 rows for C\[b,b\]"),
        ("1 / 2 / 3", 1, "3 rows and 1 column"),
        ("age,n / a,1 / a,2 / b,3", 1, r"2 rows for C\[a\]"),
        ("age,n / a,1 / c,2", 1, "row 3: 'c' is not a level"),
        ("age,x,y / a,1,2 / b,3,4", 1, "header 'C'"),
        ("age;n / a;1.044 / b;987", 1, "could be 1044 or 1.044"),
    ],
)
def test_errors_in_arrays(text, strata, message):
    with pytest.raises(DataError, match=message):
        read_array(content(text), "f", [AB] * strata, "C")


@pytest.mark.parametrize(
    "text",
    ["t,retail,other / 2,0.5,? / 1,, / 0,1,x", "date;Retail / 15/03/2020;1 / 29/03/2020;0,5 / Source: us"],
)
def test_inputs(text):
    times, values = read_input(content(text), "f", "retail", Clock("week", datetime.date(2020, 3, 15)))
    assert (times.tolist(), values.tolist()) == ([0, 2], [1, 0.5])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,x / 2020-03-15,1", "time day from 2020-03-15"),
        ("date,x / 01/02/2020,1", "day or the month first.*YYYY-MM-DD"),
        ("t,x / 1,1 / 1,2", "rows 2, 3 have the same time"),
        ("t,x / 1,1 / 2,oops", "row 3, column 'x'"),
        ("t,y / 1,1", "no column 'x'"),
    ],
)
def test_errors_in_inputs(text, message):
    with pytest.raises(DataError, match=message):
        read_input(content(text), "f", "x", Clock())


@pytest.mark.parametrize("text", ["beta / 0.125 /  / 2", ",beta / 0,0.125 / 1,2", "run;beta / a;0,125 / b;2"])
def test_draws(write, text):
    assert {name: values.tolist() for name, values in read_draws(write(text)).items()} == {"beta": [0.125, 2]}


@pytest.mark.parametrize("cell", ["", "oops"])
def test_every_draw_needs_a_number(write, cell):
    with pytest.raises(DataError, match="row 3, column 'b'"):
        read_draws(write(f"a,b / 1,2 / 3,{cell} / 5,6"))


@pytest.mark.parametrize("cell", ["n/a", "NaN", "#DIV/0!", "about 5"])
def test_a_bad_cell_in_the_first_row_is_named(cell):
    with pytest.raises(DataError, match="row 2"):
        read_array(content(f"age,population / a,{cell} / b,2"), "f", [AB], "N")
