"""Files as their publishers wrote them, read with options alone."""

import pytest

from compartmodel.core.errors import DataError
from compartmodel.data.series.read import read_data


@pytest.fixture
def agency(reference_data):
    def read(name, **options):
        frame = read_data(reference_data / "agencies" / name, **options)
        return frame.set_index([options["by"], "time"] if "by" in options else "time")

    return read


def test_spain(agency):
    frame = agency("spain_covid.csv", by="CCAA")
    assert (len(frame.index.levels[0]), len(frame)) == (19, 1729)
    assert frame.loc["MD"].loc["2020-04-02", "PCR+"] == 43038


def test_mexico(agency):
    cases = agency("mexico_covid.csv", by="nombre")["value"]
    assert (len(cases.index.levels[0]), str(cases.index.levels[1].max().date())) == (33, "2021-12-07")
    assert (cases["JALISCO"].sum(), cases["JALISCO"]["2020-06-01"]) == (163946, 238)


def test_austria(agency):
    cases = agency("austria_covid.csv", by="Bundesland")["AnzahlFaelle"]
    assert (len(cases.index.levels[0]), len(cases), cases["Wien"].sum()) == (10, 6860, 268633)


def test_germany(agency):
    cases = agency("germany_influenza.tsv", where=["Region=Deutschland", "Altersgruppe=00+"])["Fallzahl"]
    assert (len(cases), cases.sum(), cases["2021-01-03"]) == (338, 1368191, 17)


def test_united_states(agency):
    cases = agency("us_ilinet.csv", time="YEAR,WEEK", weeks="mmwr")["ILITOTAL"]
    assert (len(cases), cases.sum(), cases["2021-01-02"]) == (238, 13804328, 22423)


def test_johns_hopkins(agency):
    cases = agency("jhu_confirmed.csv", by="Country/Region", sum=True, cumulative=True)["value"]
    assert (len(cases.index.levels[0]), cases["Canada"]["2020-04-01"]) == (201, 1312)


def test_girardot(agency):
    cases = agency("zika_girardot.csv")["Cases"]
    assert (len(cases), cases.sum()) == (93, 1936)
    assert list(cases.index[[0, -1]].astype(str)) == ["2015-10-19", "2016-01-22"]


def test_neiva(request):
    """Data of the Sala de Análisis de Riesgo del Huila, as Camacho and Camacho (2022) print them."""
    path = request.path.with_name("neiva_as_printed.csv")
    assert read_data(path, column="Casos confirmados")["Casos confirmados"].sum() == 2366
    assert read_data(path, decimal=",")["Casos confirmados acumulados"].iloc[-1] == 2549
    with pytest.raises(DataError, match="--decimal"):
        read_data(path)
