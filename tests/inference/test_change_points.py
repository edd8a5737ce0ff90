"""The fitted times of switches and events reach the best optimum at the defaults."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize

import compartmodel as cm

pytestmark = [pytest.mark.compiles, pytest.mark.filterwarnings("ignore::compartmodel.CompartmodelWarning")]

TIMES = np.arange(1.0, 61)
STEPS = """
compartments:
  X
parameters:
  a = 20 fit 1 .. 200
  b = 20 fit 1 .. 200
  c = 20 fit 1 .. 200
  T = 20 fit 1 .. 59
  U = 40 fit 1 .. 59
flows:
  arrival: -> X @ a if t < T else b if t < U else c
observe:
  y ~ poisson(new(arrival))
"""
CULL = """
compartments:
  X = x0
parameters:
  x0 = 100 fit 1 .. 1000
  left = 0.5 fit 0.01 .. 1
  T = 30 fit 1.5 .. 59.5
flows:
  -> X @ 0.02 * X
events:
  X -> @ (1 - left) * X at T
observe:
  y ~ poisson(X)
"""


def batch_of(counts):
    places = np.arange(len(counts))
    return pd.DataFrame(
        {"place": places.repeat(len(TIMES)), "time": np.tile(TIMES, len(counts)), "y": counts.ravel()}
    )


def best_split(counts, shape, splits):
    """The highest log-likelihood where each stretch of rows has its own multiple of the shape."""

    def loglik(cuts):
        parts = zip(np.split(counts, cuts), np.split(shape, cuts), strict=True)
        return stats.poisson.logpmf(counts, np.concatenate([s * y.sum() / s.sum() for y, s in parts])).sum()

    return max(map(loglik, splits))


def test_two_switches_beat_every_pair_of_whole_days():
    counts = np.random.default_rng(1).poisson(np.select([TIMES < 12, TIMES < 47], [20, 27], 18), (6, 60))
    pairs = [(first, second) for first in range(1, 59) for second in range(first + 1, 60)]
    table = cm.parse(STEPS).fit(batch_of(counts), by="place").table
    assert (table["loglik"] >= [best_split(y, np.ones(60), pairs) - 1e-3 for y in counts]).all()


@pytest.fixture(scope="module")
def culls():
    random = np.random.default_rng(2)
    return random.poisson(
        100 * np.exp(0.02 * TIMES) * np.where(random.uniform(5, 55, (30, 1)) < TIMES, 0.7, 1)
    )


def test_an_event_is_put_between_the_best_two_rows(culls):
    table = cm.parse(CULL).fit(batch_of(culls), by="place").table
    best = [best_split(y, np.exp(0.02 * TIMES), [[row] for row in range(1, 60)]) for y in culls]
    assert table["loglik"].tolist() == pytest.approx(best, abs=1e-3)


def test_a_series_moves_its_times_alone_as_in_a_batch(culls):
    model = cm.parse(CULL)
    together = model.fit(batch_of(culls), by="place", threads=2).table.drop(columns="place")
    for place in (0, 7, 29):
        alone = model.fit(batch_of(culls[[place]]), threads=1).table
        pd.testing.assert_series_equal(
            alone.iloc[0], together.iloc[place], check_exact=True, check_names=False
        )


YEAR = """
time day from 2020-02-16
compartments:
  S = N - 2*I0
  E = I0
  I = I0
  C1, C2
parameters:
  Ra = 2.5 fit 0.2 .. 8
  Rb = 1 fit 0.2 .. 4
  Rc = 1 fit 0.2 .. 4
  Rd = 1 fit 0.2 .. 4
  Re = 1 fit 0.2 .. 4
  Rf = 1 fit 0.2 .. 4
  t1 = 30 fit 15 .. 60
  t2 = 100 fit 60 .. 160
  t3 = 200 fit 160 .. 245
  t4 = 270 fit 245 .. 300
  t5 = 330 fit 300 .. 370
  I0 = 100 fit 0.01 .. 1e5
  fw = 0.3 fit 0 .. 1
  ph = 1 fit -3.2 .. 3.2
  k = 10 fit 0.5 .. 1000
  N = 83.2e6
define:
  Rv = Ra if t < t1 else Rb if t < t2 else Rc if t < t3 else Rd if t < t4 else Re if t < t5 else Rf
flows:
  S -> E @ Rv/4*S*I/N
  E -> I @ E/3
  I -> @ I/4
  -> C1 @ 0.3*E/3
  C1 -> C2 @ C1/3
  report: C2 -> @ C2/3
observe:
  cases ~ negbinomial((1+fw*sin(2*pi*t/7+ph))*new(report), k)
"""


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_year_with_five_change_points(reference_data, seed):
    """Austria's best known log-likelihood is -2244.40, and its next optima are 0.5 and 2.3 lower."""
    data = pd.read_csv(reference_data / "three_countries.csv").query("country == 'Austria'")
    assert cm.parse(YEAR).fit(data, param={"N": "population"}, seed=seed).table["loglik"][0] >= -2244.40


def test_a_profile_of_r0_goes_round_a_corner():
    """R0 is taken at the seeding, so it follows k and T only where control starts before that."""
    model = cm.parse(
        "compartments:\n S = 1e9\n I\nparameters:\n b = 1 fit 0.2 .. 3\n k = 0.2 fit 0.05 .. 1\n"
        " T = 11 fit 8 .. 14\nflows:\n S -> I @ b * exp(-k * max(t - T, 0)) * S * I / 1e9\n I -> @ I / 2\n"
        "events:\n -> I @ 50 at 10\nobserve:\n y ~ poisson(I)"
    )
    times = np.arange(11.0, 25)

    def mean(b, k, T):
        before = b * np.clip(np.minimum(times, T) - 10, 0, None)
        after = b / k * (np.exp(-k * max(10 - T, 0)) - np.exp(-k * np.clip(times - T, 0, None)))
        return 50 * np.exp(before + after - (times - 10) / 2)

    counts = np.round(mean(1.2, 0.2, 10.4))
    row = model.fit(pd.DataFrame({"time": times, "y": counts}), intervals="profile").table.iloc[0]

    def deviance(r0):
        def cost(x):
            b = r0 / 2 * np.exp(x[0] * max(10 - x[1], 0))
            return -stats.poisson.logpmf(counts, mean(b, *x)).sum()

        tries = (
            minimize(cost, [0.2, T], method="Nelder-Mead", bounds=[(0.05, 1), (8, 14)]) for T in (9, 10.5, 12)
        )
        return 2 * (row.loglik + min(found.fun for found in tries))

    assert row.R0_lo < row.R0 < row.R0_hi
    assert [deviance(row.R0_lo), deviance(row.R0_hi)] == pytest.approx([stats.chi2.ppf(0.95, 1)] * 2, abs=0.1)
