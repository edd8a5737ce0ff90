"""The project's own benchmark: that its contest and its report say what was measured."""

import numpy as np
import pytest

import compartmodel as cm
from benchmarks import constants, contest, reference, report, workloads
from benchmarks.contest import AS_IT_COMES, TUNED, Contender, Contest, Result, in_batches, ladder
from benchmarks.findings import Findings, Target
from benchmarks.peers import with_scipy
from benchmarks.standings import Standings


@pytest.mark.parametrize(
    ("name", "names", "start", "gamma"),
    [
        ("seir", workloads.SEIR_NAMES, constants.SEIR_START, 0.2),
        ("first_wave", workloads.WAVE_NAMES, constants.WAVE_START, constants.WAVE_GAMMA),
    ],
)
def test_peers_have_the_values_of_the_bundled_models(name, names, start, gamma):
    model = cm.load(name)
    fixed = {"sigma": constants.SIGMA, "gamma": gamma, "N": constants.POPULATION}
    assert model.parameters == pytest.approx(fixed | dict(zip(names, start, strict=True)))
    lower, upper = (
        (constants.SEIR_LOWER, constants.SEIR_UPPER)
        if name == "seir"
        else (constants.WAVE_LOWER, constants.WAVE_UPPER)
    )
    bounds = {
        q.name: (float(q.fit.lower), float(q.fit.upper)) for q in model.blueprint.system.parameters if q.fit
    }
    assert bounds == dict(zip(names, zip(lower, upper, strict=True), strict=True))


def test_the_judge_agrees_with_scipys_contenders():
    for peer, draws, exact in (
        (with_scipy.seir_runs, workloads.seir_draws(2), reference.seir_runs),
        (with_scipy.age_runs, workloads.age_draws(2), reference.age_runs),
    ):
        assert reference.error(peer[0].build(rtol=1e-11, atol_per_rtol=0.01)(draws), exact(draws)) < 1e-8
    counts = workloads.seir_counts(2)
    plain, derived = (
        reference.seir_loglik(peer.build(rtol=1e-9)(counts), counts) for peer in with_scipy.seir_fits
    )
    np.testing.assert_allclose(plain, derived, atol=1e-3)


def test_a_contender_gets_its_first_accurate_setting_or_else_its_best():
    rough = Contender("rough", lambda step: lambda rows: rows + step, [ladder("step", (1, 0.1, 0.01))])
    for allowed, step in ((0.5, 0.1), (1e-9, 0.01)):
        result = Contest(np.zeros((3, 1)), np.max, allowed, quick=True).enter(rough).result
        assert (result.setting, result.error) == ({"step": step}, step)


def test_a_race_gives_each_its_median_time_for_one_input(monkeypatch):
    monkeypatch.setattr(contest, "timed", lambda work: (work(), None))

    def entry(name, *seconds):
        turns = [(lambda spent=spent: spent, 1000) for spent in seconds]
        return contest.Entry(Result(name, {}, 1000, 100, 0, 0, [(0.1, 50), (0, 100)]), None, turns)

    steady, disturbed = contest.race([entry("steady", 1, 1, 1), entry("disturbed", 0.4, 9, 0.2)])
    assert (steady.microseconds, disturbed.microseconds) == pytest.approx((1000, 400))
    np.testing.assert_allclose(disturbed.curve, [(0.1, 200), (0, 400)])


def test_batches_keep_every_row():
    rows = np.arange(14.0).reshape(7, 2)
    np.testing.assert_array_equal(in_batches(lambda part: part.reshape(3, 2) * 2, 3)(rows), 2 * rows)


def test_a_missing_peer_is_skipped_with_a_note(monkeypatch):
    monkeypatch.setattr(contest, "PEERS", ("with_scipy", "with_nothing"))
    notes = []
    assert [contender.name for contender in contest.contenders("seir_runs", notes)] == ["SciPy"]
    assert notes[0].startswith("nothing was skipped")


def test_targets_and_losses():
    times = {TUNED: 2, AS_IT_COMES: 4, "slow": 100, "quick": 3}
    standings = Standings(
        {name: Result(name, {}, 1, time, 1, 0) for name, time in times.items()}, {}, [], 1e-6
    )
    assert standings.target("Runs", 50, ["slow"]).met is True
    assert standings.target("Runs", 2, standings.peers, "any").met is False
    assert standings.target("Runs", 2, ["absent"]).met is None
    (loss,) = standings.losses("Runs")
    assert "defaults" in loss
    assert "quick (1.33×)" in loss


def test_the_page_joins_the_stored_sections(tmp_path):
    report.store(
        Findings("One", "First.", [Target("Runs", "2×", "3×", True)], curves={TUNED: [(1e-6, 3)]}),
        tmp_path / "a.json",
    )
    report.store(
        Findings("Two", "Second.", [Target("Fits", "9×", "8×", False)], ["Fits are slow."]),
        tmp_path / "b.json",
    )
    page = report.write(tmp_path, "abc").read_text(encoding="utf-8")
    for line in ("| Runs | 2× | 3× | met |", "| Fits | 9× | 8× | **MISSED** |", "- Fits are slow.", "## Two"):
        assert line in page.splitlines()
    assert (tmp_path / report.CHART).read_bytes().startswith(b"\x89PNG")
