import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import compartmodel as cm

MODELS = Path(__file__).parents[2] / "models"
ODD_LABEL = '<b id="made">$\\nope{$</b> & "São"'


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture(scope="session")
def odd_label():
    """It would be markup in a page, and a broken formula in a plot."""
    return ODD_LABEL


@pytest.fixture(scope="session")
def school():
    table = pd.read_csv(MODELS / "boarding_school.csv")
    return table.rename(columns={table.columns[0]: "time"})


@pytest.fixture(scope="session")
def school_fit(school):
    return cm.load("boarding_school").fit(school)


@pytest.fixture(scope="session")
def towns(school):
    """Synthetic: the school's curve at several heights and with dates, and two series with nothing to fit."""
    heights = {"town 10": 0.7, ODD_LABEL: 1.0, "town 9": 1.2, "zeros": 0.0, "blank": np.nan}
    dates = pd.date_range("2024-12-25", periods=len(school))
    return pd.concat(
        pd.DataFrame({"town": town, "date": dates, "in_bed": (school["in_bed"] * height).round()})
        for town, height in heights.items()
    )


@pytest.fixture(scope="session")
def towns_fit(towns):
    with pytest.warns(cm.CompartmodelWarning, match="2 of 5 series") as given:
        result = cm.load("boarding_school").fit(towns, by="town")
    assert {warning.filename for warning in given} == {__file__}  # the caller's own line
    return result


@pytest.fixture(scope="session")
def two_models():
    """The second has half the population, and the same kernels."""
    small = 'model small "Half the school" extends boarding_school\nparameters:\n  N = 381\n'
    return [cm.load("boarding_school"), cm.parse(small)]


@pytest.fixture(scope="session")
def towns_comparison(two_models, towns):
    with pytest.warns(cm.CompartmodelWarning):
        return cm.compare(two_models, towns, by="town")
