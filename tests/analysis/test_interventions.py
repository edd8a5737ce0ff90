"""Analysis with switches, events, inputs, seasons and strata."""

import warnings

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import compartmodel as cm
from compartmodel.analysis.r0.reproduction import r0_values
from compartmodel.runs.values import run_values

pytestmark = pytest.mark.compiles


def seir(contact, start, span, **options):
    def slope(t, y):
        infection = contact * y[0] * y[2] / 1e6
        return [-infection, infection - y[1] / 4, y[1] / 4 - y[2] / 5]

    return solve_ivp(slope, span, start, "DOP853", rtol=1e-12, atol=1e-20, **options)


@pytest.mark.parametrize("start", [50, 83.3])
def test_a_lockdown(model, start):
    """The later one cuts the first wave at its highest, where E has a corner."""
    first = seir(0.5, [1e6 - 10, 0, 10], (0, start))
    second = seir(0.15, first.y[:, -1], (start, start + 60))
    third = seir(0.5, second.y[:, -1], (start + 60, 5000), events=lambda t, y: y[0] - 4e5)
    found = model("lockdown").analyze({"t_lock": start})
    assert found.r0 == pytest.approx(2.5)
    assert "t = 0" in found.notes[0]
    assert found.final["S"] == pytest.approx(third.y[0, -1], rel=1e-7)
    assert found.ever_infected == pytest.approx(1 - third.y[0, -1] / 1e6, rel=1e-7)
    assert [c.time for c in found.crossings] == pytest.approx(
        [start, start + 60, *third.t_events[0]], rel=1e-7
    )
    if start > 50:
        assert (found.peak["E"].time, found.peak["E"].value) == pytest.approx(
            (start, first.y[1, -1]), rel=1e-7
        )


def test_a_wave_after_a_very_long_lockdown_is_found(model):
    found = model("lockdown").analyze({"t_lock": 1, "duration": 2000})
    assert found.peak["I"].time > 2000
    assert found.ever_infected == pytest.approx(brentq(lambda z: 1 - z - np.exp(-2.5 * z), 0.1, 1), rel=1e-4)


def test_a_campaign(analysis):
    def slope(t, y):
        force = 0.3 * y[2] / 1e6
        return [-force * y[0], -0.15 * force * y[1], force * (y[0] + 0.15 * y[1]) - y[2] / 7]

    state = [1e6 - 10, 0, 10]
    for span in ((0, 30), (30, 44), (44, 58)):
        S, V, I = solve_ivp(slope, span, state, "DOP853", rtol=1e-12).y[:, -1]
        state = [0.8 * S, V + 0.2 * S, I]
    last = solve_ivp(
        slope, (58, 3000), state, "DOP853", rtol=1e-12, atol=1e-12, events=lambda t, y: slope(t, y)[2]
    )
    found = analysis("vaccination")
    assert (found.peak["V"].time, found.peak["V"].value) == pytest.approx((58, state[1]))
    assert (found.peak["I"].time, found.peak["I"].value) == pytest.approx(
        (last.t_events[0][0], last.y_events[0][0, 2])
    )
    assert found.ever_infected == pytest.approx(1 - last.y[:2, -1].sum() / 1e6)
    assert "events" in found.notes[0]


@pytest.mark.parametrize("beta", [0.4, 400])
def test_the_share_ever_infected_with_seeding_deaths_and_a_sudden_outbreak(model, beta):
    """Only the susceptible die, so all who were infected end in R."""
    text = (
        "compartments: S = 1000; I; R | parameters: beta = 1 | flows: S -> I @ beta*S*I/1000; I -> R @ I/10"
    )
    seeded = model(text + "; S -> @ S/100 | events: S -> I @ 1 at 20 | disease_free: S = 1000")
    with warnings.catch_warnings(action="ignore", category=cm.CompartmodelWarning):
        found = seeded.analyze({"beta": beta})
    assert found.ever_infected == pytest.approx(found.final["R"] / 1000, rel=1e-7)


def test_seasons_have_no_final_state_unless_they_stop_mattering(model):
    table = model("measles").simulate(scenario="all", summary=True).set_index("scenario")
    mu = 1 / (50 * 365.25)
    r0 = 3.4 / 8 / ((1 / 8 + mu) * (1 / 5 + mu))
    assert table.R0.tolist() == pytest.approx([1.08 * r0, r0, 1.08 * 0.05 * r0])
    assert table.cycle_period.tolist() == pytest.approx([730.5, np.nan, np.nan], nan_ok=True)
    assert table.final_S.tolist() == pytest.approx([np.nan, 5e6 / r0, 0.05 * 5e6], nan_ok=True)


def test_crossings_of_a_run_that_goes_on_say_where_they_stop(model):
    with pytest.warns(cm.CompartmodelWarning, match="not at rest"):
        assert model("seir_demography").crossings()[0].direction == "down"


def test_rt_follows_an_input(model, tmp_path):
    (tmp_path / "m.csv").write_text("day,m\n0,1\n10,1\n20,0\n")
    found = model(
        f'compartments: S = 1; I = 1e-12; R | inputs: m = linear("{tmp_path}/m.csv", "m")'
        "| flows: S -> I @ 0.4*m*S*I; I -> R @ 0.1*I"
    ).analyze()
    assert found.r0 == pytest.approx(4)
    assert [found.crossings[0].time, found.peak["I"].time] == pytest.approx([17.5, 17.5])


def test_age_groups_obey_the_final_size_relation(analysis):
    found, N = analysis("seir_age"), np.array([2e6, 5e6, 1e6])
    K = 0.03 * 5 * np.array([[9, 5, 0.5], [2, 9, 0.8], [1, 4, 2]])
    S = np.array([found.final[f"S[{age}]"] for age in ("child", "adult", "senior")])
    assert found.r0 == pytest.approx(max(np.linalg.eigvals(K)))
    np.testing.assert_allclose(S, (N - 10) * np.exp(-K @ (1 - S / N)), rtol=1e-8)
    assert found.elasticities == pytest.approx({"q": 1, "C": 1, "gamma": -1, "sigma": 0, "I0": 0, "N": 0})


def test_r0_of_1280_states(build):
    draw = np.random.default_rng(0)
    C, M = draw.uniform(0, 2, (16, 16)).round(3), draw.uniform(0, 0.1, (20, 20)).round(3)
    ages, places = (", ".join(f"x{k}" for k in range(size)) for size in (16, 20))
    loop = "[a in age, p in place]"
    large = build(
        f"strata: age = {ages}; place = {places} | compartments: S[age, place] = 999; E[age, place];"
        f"I[age, place] = 1; R[age, place] | parameters: C[age, age] = {C.tolist()};"
        f"M[place, place] = {M.tolist()}"
        f"| flows: infection{loop}: S[a, p] -> E[a, p] @ 0.03*S[a, p]"
        "* sum(M[p, q]*sum(C[a, b]*I[b, q]/1000 for b in age) for q in place);"
        f"onset{loop}: E[a, p] -> I[a, p] @ E[a, p]/4; recovery{loop}: I[a, p] -> R[a, p] @ I[a, p]/5"
    )
    radii = [np.abs(np.linalg.eigvals(matrix)).max() for matrix in (C, M)]
    assert r0_values(large, run_values(large))[0] == pytest.approx(0.03 * 5 * radii[0] * radii[1])


def test_any_expression_can_cross_a_level(model, analysis):
    sir, exact = model("sir"), analysis("sir").exact
    up, down = sir.crossings("I", 100)
    assert (up.direction, down.direction) == ("up", "down")
    assert exact([up.time, down.time])[:, 1] == pytest.approx([100, 100], rel=1e-7)
    # Both crossings of a level just under the peak fall between two samples.
    assert len(sir.crossings("I", exact.peak - 1e-3)) == 2
    assert sir.crossings("I", exact.peak + 1e-3) == []
    rise, _ = sir.crossings("new(infection)", 20)
    assert -np.diff(exact([rise.time - 1, rise.time])[:, 0]) == pytest.approx([20])


def test_a_summary_gives_no_time_for_a_curve_that_levels_off(model):
    table = model("sis").simulate(sweep={"beta": [0.00005, 0.0003]}, summary=True)
    np.testing.assert_allclose(
        table[["peak", "peak_time", "final_I"]], [[1, 0, 0], [2000 / 3, np.nan, 2000 / 3]]
    )
