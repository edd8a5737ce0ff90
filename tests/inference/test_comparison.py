import numpy as np
import pytest
from scipy import stats

import compartmodel as cm
from tests.inference import reference
from tests.inference.reference import DAYS

pytestmark = [pytest.mark.compiles, pytest.mark.filterwarnings("ignore::compartmodel.CompartmodelWarning")]


def test_variants_are_ranked_in_each_series(poisson, negbinomial):
    regular = reference.counts(1).assign(cases=np.rint(reference.incidence(DAYS)))
    data = reference.batch(
        regular=regular, noisy=reference.counts(2, size=4), empty=regular.assign(cases=np.nan)
    )
    comparison = cm.compare([poisson, negbinomial], data, by="place")
    table, (simple, flexible) = comparison.table, comparison.fits
    assert table["place"].tolist() == ["regular"] * 2 + ["noisy"] * 2 + ["empty"] * 2
    assert table["model"].tolist()[:4] == [simple, flexible, flexible, simple]
    assert table["rank"].tolist()[:4] == [1, 2, 1, 2]
    assert table["k"].tolist()[:4] == [2, 3, 3, 2]
    assert table["rank"][4:].isna().all()
    # The size gains nothing on regular counts, and costs 2.
    assert table["delta_aic"][:2].tolist() == pytest.approx([0, 2], abs=1e-3)
    assert table["weight"][:2].tolist() == pytest.approx([1 / (1 + np.exp(-1)), 1 / (1 + np.e)], abs=1e-3)
    _, loglik = reference.maximum(
        lambda v: stats.poisson.logpmf(
            regular["cases"], reference.incidence(DAYS, beta=v[0], gamma=v[1])
        ).sum(),
        [0.5, 0.2],
    )
    assert table["aic"][0] == pytest.approx(4 - 2 * loglik, abs=1e-3)


def test_different_columns_are_refused(poisson):
    other = cm.parse(reference.COUNTS.replace("cases", "deaths"))
    with pytest.raises(cm.CompartmodelError, match="different data: cases against deaths"):
        cm.compare([poisson, other], reference.counts(3).assign(deaths=1))


def test_different_rows_are_refused(poisson, least_squares):
    data = reference.counts(3)
    data.loc[5, "cases"] = -1
    with pytest.raises(cm.CompartmodelError, match="they use 39 and 40 values of cases"):
        cm.compare([poisson, least_squares], data)


def test_probabilities_against_densities_get_a_warning(poisson, least_squares):
    with pytest.warns(cm.CompartmodelWarning, match="a probability and the other a density"):
        table = cm.compare([poisson, least_squares], reference.counts(3)).table
    assert table["k"].tolist() == [2, 3]
