"""The optimiser's shortcuts end where SciPy does."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import compartmodel as cm
from tests.inference import reference

pytestmark = [pytest.mark.compiles, pytest.mark.filterwarnings("ignore::compartmodel.CompartmodelWarning")]
DAYS = np.arange(1.0, 121)


def onsets(beta, gamma, first):
    """Of the bundled `seir`."""

    def derivatives(_, y):
        infection = beta * y[0] * y[2] / 1e6
        return [-infection, infection - y[1] / 4, y[1] / 4 - gamma * y[2], y[1] / 4]

    return np.diff(reference.solve(derivatives, [1e6 - first, 0, first, 0], DAYS)[3], prepend=0)


@pytest.mark.parametrize(("rtol", "gap"), [(1e-6, 1e-4), (1e-3, 1e-2)])
def test_the_top_of_a_long_curved_ridge(rtol, gap):
    """An epidemic that has yet to peak fixes its growth rate sharply, and beta and gamma hardly at all."""
    truth = [0.28, 0.15, 15.0]
    cases = np.random.default_rng(0).poisson(onsets(*truth))

    def loglik(values):
        return stats.poisson.logpmf(cases, onsets(*values)).sum()

    data = pd.DataFrame({"time": DAYS, "cases": cases})
    row = cm.load("seir").fit(data, starts=1, rtol=rtol).table.iloc[0]
    found = row[["beta", "gamma", "I0"]].to_numpy(float)
    assert row["status"] == "ok"
    assert loglik(truth) < loglik(found)
    assert loglik(found) == pytest.approx(reference.maximum(loglik, found)[1], abs=gap)


@pytest.mark.parametrize("seed", [1, 2])
def test_the_top_for_very_noisy_counts(negbinomial, seed):
    """The information is then far from the true curvature."""
    data = reference.counts(seed, size=0.5)

    def loglik(values):
        mean, size = reference.incidence(reference.DAYS, beta=values[0], gamma=values[1]), values[2]
        return stats.nbinom.logpmf(data["cases"], size, size / (size + mean)).sum()

    row = negbinomial.fit(data, starts=1).table.iloc[0]
    found = row[["beta", "gamma", "size"]].to_numpy(float)
    best, highest = reference.maximum(loglik, found)
    assert row["status"] in ("ok", "not_identified")
    assert row["loglik"] == pytest.approx(highest, abs=1e-4)
    np.testing.assert_allclose(found, best, rtol=2e-3)
