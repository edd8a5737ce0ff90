"""The options that select, sum and transform rows."""

import datetime

import pytest

from compartmodel.core.errors import CompartmodelWarning, DataError, OptionError
from compartmodel.data.series.read import read_data

TWO = "r,day,x / a,1,1 / b,1,10 / a,2,3 / b,2,30 / a,3,7 / b,3,70"
DATED = "date,x / 30/01/2020,1 / 31/01/2020,2 / 01/02/2020,4 / 02/02/2020,8"


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"where": "r=b"}, [(1, 10), (2, 30), (3, 70)]),
        ({"where": ["R!=B"], "from_": 2}, [(2, 3), (3, 7)]),
        ({"where": {"r": ["a", "b"]}, "sum": True, "to": "2"}, [(1, 11), (2, 33)]),
        ({"sum": True, "cumulative": True}, [(1, None), (2, 22), (3, 44)]),
        ({"by": "r", "cumulative": True, "from_": 3}, [("a", 3, 4), ("b", 3, 40)]),
        ({"by": "r", "start_at": 11}, [("a", 3, 7), ("b", 2, 30), ("b", 3, 70)]),
        ({"by": "r", "start_at": 30, "cumulative": True}, [("b", 2, 20), ("b", 3, 40)]),
        (
            {"where": "r=a", "window": ["..2", (2, 3)]},
            [("..2", 1, 1), ("..2", 2, 3), ("2..3", 2, 3), ("2..3", 3, 7)],
        ),
    ],
)
def test_options(read, options, expected):
    assert read(TWO, **options) == expected


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"from_": "2020-01-31", "to": datetime.date(2020, 2, 1)}, [2, 4]),
        ({"to": "01/02/2020"}, [1, 2, 4]),
        ({"from_": "2020-02"}, [4, 8]),
        ({"to": "2020-01"}, [1, 2]),
    ],
)
def test_limits_are_inclusive(read, options, expected):
    assert [value for _, value in read(DATED, **options)] == expected


def test_columns_and_their_names(write):
    path = write("Region,day,x,y,pop / a,1,2,3,100")
    frame = read_data(path, by="region", column={"cases": "Y"}, param="N=pop")
    assert frame.to_dict("records") == [{"region": "a", "time": 1, "cases": 3, "N": 100}]


def test_totals_are_not_counted_twice(read):
    text = "r,day,x / a,1,1 / b,1,2 / TOTAL,1,3 / TOTAL,2,9"
    assert read(text, sum=True) == [(1, 3), (2, 9)]
    assert read(text, by="r") == [("a", 1, 1), ("b", 1, 2)]
    assert read(text, by="r", where="r=TOTAL") == [("TOTAL", 1, 3), ("TOTAL", 2, 9)]


def test_a_nation_among_its_regions_is_noticed(read):
    with pytest.warns(CompartmodelWarning, match="row 4.*twice"):
        read("r,2020-01-01,2020-01-02,2020-01-03 / a,1,2,3 / b,2,5,7 / Nation,3,7,10", sum=True)


def test_a_sum_that_lacks_a_part_is_missing(read):
    assert read("r,day,x / a,1,1 / b,1, / a,2,1 / b,2,2", sum=True) == [(1, None), (2, 3)]
    totals = "r,day,x / a,1,1 / b,1,10 / a,2,2 / a,3,3 / b,3,12"
    assert read(totals, sum=True, cumulative=True) == [(1, None), (2, None), (3, 4)]


def test_populations_are_added_but_never_differenced(read):
    text = "r,day,x,population / a,1,1,100 / b,1,1,200 / a,2,2,100 / b,2,4,200"
    assert read(text, sum=True, cumulative=True) == [(1, None, 300), (2, 4, 300)]
    assert read(text.replace("200", "100"), sum=True, param="N=population") == [(1, 2, 100), (2, 6, 100)]


def test_a_named_parameter_is_not_replaced_by_a_joined_column_of_its_name(read, write):
    joined = write("r,N / a,5", "j.csv")
    assert read("r,day,x,pop / a,1,2,100", by="r", param="N=pop", join=joined) == [("a", 1, 2, 100)]


def test_join(read, write):
    write("R;size;zone / b;2 000;south / A;1000;north / c;oops;north / c;5;north", "more.csv")
    assert read(TWO, by="r", join="more.csv", param="N=size", to=1) == [("a", 1, 1, 1000), ("b", 1, 10, 2000)]
    assert read(TWO, by="r", join="more.csv", where="zone=south", column="x", to=1) == [("b", 1, 10)]
    assert read(TWO, where="r=b", join="more.csv", param="N=size", to=1) == [(1, 10, 2000)]
    with pytest.warns(CompartmodelWarning, match="no N for 'b'"):
        read(TWO, by="r", join=write("r,size / a,1", "few.csv"), param="N=size")
    with pytest.raises(DataError, match=r"twice.csv: rows 2, 3.*differ in 'size'"):
        read(TWO, by="r", join=write("r,size / a,1 / a,2", "twice.csv"), param="N=size")


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"by": "rr"}, DataError, r"no column 'rr' \(--by\). Did you mean 'r'"),
        ({"where": "r=c"}, DataError, "no row has 'c' in 'r'"),
        ({"by": "r", "from_": 9}, DataError, "times run from 1 to 3"),
        ({"by": "r", "param": "N=x", "column": "x"}, DataError, "one value per series.*in 'a'"),
        ({"by": "r", "sheet": "one"}, DataError, "not a workbook"),
        ({"by": "r", "to": "2020-01-01"}, OptionError, "are numbers"),
        ({"by": "r", "window": "3..1"}, OptionError, "comes after"),
        ({"window": "3"}, OptionError, "FROM..TO"),
        ({"where": "r"}, OptionError, "COL=VALUE"),
        ({"column": ["a=x", "a=day"]}, OptionError, "two columns"),
        ({"weeks": "lunar"}, OptionError, "'iso' or 'mmwr'"),
        ({"cumulativ": True}, OptionError, "Did you mean 'cumulative'"),
    ],
)
def test_errors(read, options, error, message):
    with pytest.raises(error, match=message):
        read(TWO, **options)


def test_a_missing_file(write):
    write(TWO, "cases.csv")
    with pytest.raises(DataError, match=r"no file case.csv. Did you mean 'cases.csv'"):
        read_data("case.csv")


def test_look_alike_spaces_and_digits(tmp_path):
    (tmp_path / "f.csv").write_text("r,time,x\nSão\u00a0Paulo,1,１２\nSão Paulo,２,3\n", encoding="utf-8")
    assert read_data(tmp_path / "f.csv", by="r").to_numpy().tolist() == [
        ["São Paulo", 1, 12],
        ["São Paulo", 2, 3],
    ]
