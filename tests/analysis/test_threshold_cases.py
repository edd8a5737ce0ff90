"""Models whose R0 is easy to get wrong, through the commands that show it. The data are synthetic."""

import io
import json
import logging
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import compartmodel as cm
from compartmodel.analysis.r0.derivation import r0_formula
from compartmodel.analysis.r0.reproduction import infected_cells, r0_values, why_no_r0
from compartmodel.runs.values import run_values

CASES = Path(__file__).with_name("cases")
SIR = "compartments: S = 999; I = 1; R | parameters: beta = 0.4; gamma = 0.1"
FLOWS = "flows: infection: S -> I @ beta*S*I/1000; I -> R @ gamma*I"


def case(name, added=""):
    return cm.parse((CASES / f"{name}.cm").read_text(encoding="utf-8") + added)


def r0_of(model, **params):
    return r0_values(model.blueprint, run_values(model.blueprint, params))[0]


def west_nile(a):
    """Wonham's formula for 30 mosquitoes to a bird."""
    return np.sqrt(a**2 * 0.88 * 0.16 * 30 * 0.106 / (0.029 * (0.106 + 0.029) * 0.143))


@pytest.mark.parametrize(
    ("name", "r0", "infected"),
    [
        ("control", 0.8 * 0.5 * 5, "E I"),
        ("decay", 0.5 * 5, "E I"),
        ("births", 0.8 * 0.5 / 0.2, "I E"),
        ("leaky", (0.5 * 500 + 0.4 * 500) / 1000 / 0.2, "I"),
        ("quarantine", 10 * 0.06 * 0.7 / 0.2, "E I"),
        ("west_nile", west_nile(0.09), "IB EM IM"),
        ("predator", 0.05 * 40 / (0.2 + 0.1 * 12), "I"),
        ("campaign", 0.4 / 0.2, "I"),
        ("growing_pop", 0.6 / (0.2 + 0.05 + 0.02), "I"),
        ("lipsitch_vertical", 0.0005 * 800 / (0.3 - 0.6 * 0.2), "Y"),
        ("vertical_only", (5e-5 * 800 + 1.2 * 0.2) / 0.21, "Y"),
        ("silent", 0.5 / 0.2, "I"),
    ],
)
def test_r0_and_its_formula(name, r0, infected):
    model = case(name)
    assert r0_of(model) == pytest.approx(r0, rel=1e-9)
    assert float(model.r0.subs(model.parameters)) == pytest.approx(r0, rel=1e-9)
    assert infected_cells(model.blueprint) == tuple(infected.split())


def test_larvae_are_not_moved_into_the_adults():
    assert r0_of(case("west_nile"), muL=1.191, a=0.032) == pytest.approx(west_nile(0.032))
    assert west_nile(0.032) == pytest.approx(0.905, abs=5e-4)


@pytest.mark.parametrize(
    ("added", "r0"),
    [("infected:\n I", 2 / 1.4), ("disease_free:\n S = K\n P = 0", 25), ("infections:\n I", 2 / 1.4)],
)
def test_overrides_work_for_equations(added, r0):
    assert r0_of(case("predator", added)) == pytest.approx(r0)


def test_a_predator_that_is_absent_stays_absent():
    assert r0_of(case("predator"), P=0) == pytest.approx(0.05 * 100 / 0.2)


@pytest.mark.parametrize("listed", ["Y", "Y = be*X*Y + by*Y*(1 - (X + Y)/K)"])
@pytest.mark.parametrize(("name", "r0"), [("lipsitch_vertical", 0.52 / 0.3), ("vertical_only", 0.28 / 0.21)])
def test_equations_can_count_infected_births_as_infections(name, r0, listed):
    model = case(name, f"infections:\n {listed}")
    assert r0_of(model) == pytest.approx(r0)
    assert float(model.r0.subs(model.parameters)) == pytest.approx(r0)


def test_a_stated_convention_is_never_changed():
    assert "multiply" in why_no_r0(case("vertical_only", "infections:\n Y = be*X*Y").blueprint)


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("lipsitch_vertical", "counts as a transition"),
        ("vertical_only", "counts as new infections"),
        ("predator", "P feeds on"),
        ("campaign", "does not last"),
        ("growing_pop", "grows without limit"),
    ],
)
def test_show_says_what_r0_rests_on(command, name, said):
    assert said in command("show", str(CASES / f"{name}.cm")).stdout


def test_a_definition_under_infections_is_told_where_it_goes(model):
    with pytest.raises(cm.ModelError, match="E = force"):
        model(f"{SIR} | define: force = beta*I | {FLOWS} | infections: force")


def test_separate_strains_are_named(model):
    assert "can each spread" in " ".join(r0_formula(model("two_strains").blueprint).notes)


def test_doses_that_run_out_leave_the_rest_susceptible(model):
    limited = model(f"{SIR} | compartments: V | {FLOWS}; S -> V @ S/30 if V < 250 else 0")
    assert r0_of(limited) == pytest.approx(4 * 0.75)


def test_an_allee_threshold_decides_by_the_start(model):
    allee = model(
        "compartments: S = 31; I = 1e-9 | equations: S' = S*(S/30 - 1)*(1 - S/100) - S*I/50; I' = S*I/50 - I"
    )
    assert r0_of(allee) == pytest.approx(2)
    assert np.isnan(r0_of(allee, S=29))


SEEDED = (
    "compartments: S = 1e4; E; I; R | parameters: beta0 = 0.5 fit 0.1 .. 2; t0 = 18 fit 5 .. 28; k = 0.02"
    "| define: beta = beta0*exp(-k*(t - t0)) | flows: S -> E @ beta*S*I/1e4; E -> I @ E/3; I -> R @ I/5"
)


@pytest.mark.parametrize(
    "seeding",
    ["| events: S -> E @ 5 at t0", "| events: I = 5 at t0, 40", "; -> E @ 5 if t0 < t < t0 + 1 else 0"],
)
def test_r0_is_that_of_the_time_when_infection_appears(model, seeding):
    found = r0_formula(model(SEEDED + seeding).blueprint)
    assert (found.value, str(found.expression)) == (pytest.approx(2.5), "5*beta0")
    assert "t = 18, when infection first appears" in " ".join(found.notes)


@pytest.mark.compiles
def test_a_fit_says_when_its_r0_is_taken(build):
    def slope(t, y):
        infection = 0.6 * np.exp(-0.02 * (t - 20)) * y[0] * y[2] / 1e4
        return [-infection, infection - y[1] / 3, y[1] / 3 - y[2] / 5]

    days = np.arange(30.0, 100.0)
    ill = solve_ivp(slope, (20, 100), [1e4 - 5, 5, 0], t_eval=days, rtol=1e-10, atol=1e-10).y[2]
    seeded = cm.Model(
        build(f"time day from 2020-01-01 | {SEEDED} | events: S -> E @ 5 at t0 | observe: ill ~ normal(I, 1)")
    )
    row = seeded.fit(pd.DataFrame({"t": days, "ill": ill})).table.iloc[0]
    assert (row.R0, row.R0_time) == pytest.approx((3, 20), rel=1e-4)
    assert row.R0_lo < 3 < row.R0_hi
    assert abs(row.R0_date - pd.Timestamp("2020-01-21")) <= pd.Timedelta(days=1)
    assert "when infection first appears" in row.message


@pytest.mark.compiles
@pytest.mark.parametrize(
    ("name", "rate", "factor", "r0"), [("minusfit", "beta", 4, 1.998), ("campaign", "b", 5, 2.5)]
)
def test_fit_gives_the_r0_of_its_estimates(command, name, rate, factor, r0):
    shown = command("fit", str(CASES / f"{name}.cm"), str(CASES / f"{name}.csv"))
    row = pd.read_csv(io.StringIO(shown.stdout)).iloc[0]
    assert (row.R0, row.status) == (pytest.approx(factor * row[rate]), "ok")
    assert abs(row.R0 - r0) < 0.005
    assert ("does not last" in shown.stderr and "t = 0" in shown.stderr) == (name == "campaign")


@pytest.mark.compiles
def test_a_fit_without_an_r0_says_why(model):
    imported = model(f"{SIR} | {FLOWS}; -> I @ 0.1 | observe: ill ~ poisson(I)")
    row = imported.fit(pd.DataFrame({"t": [5, 10, 15], "ill": [6, 24, 95]}), fit="beta").table.iloc[0]
    assert np.isnan(row.R0)
    assert "importation" in row.message


@pytest.mark.compiles
def test_a_seasonal_r0_on_the_wrong_side_of_one_is_shown_nowhere(command):
    Path("s.cm").write_text(
        "compartments:\n S = 990\n I = 10\nparameters:\n b = 0.18 fit 0.1 .. 0.19\nflows:\n"
        " S -> I @ b*(1 + 0.5*cos(2*pi*t/50))*S*I/1000\n I -> S @ I/5\nobserve:\n ill ~ poisson(I)"
    )
    Path("s.csv").write_text("t,ill\n5,13\n10,15\n20,7\n30,2\n")
    row = pd.read_csv(io.StringIO(command("fit", "s.cm", "s.csv").stdout)).iloc[0]
    assert np.isnan([row.R0, row.R0_lo, row.R0_hi]).all()
    assert row.R0_periodic == pytest.approx(5 * row.b, rel=1e-6)
    assert "R0 is left out" in row.message
    shown = command("show", "s.cm").stdout
    assert "R0_periodic = 0.9" in shown
    assert "R0 is left out" in shown
    assert "R0 is left out" in command("simulate", "s.cm", "--columns", "R0").stderr


@pytest.mark.compiles
def test_quarantine_of_contacts_has_no_false_endemic_state(command):
    found = json.loads(command("analyze", str(CASES / "quarantine.cm"), "--json").stdout)
    assert {equilibrium["kind"] for equilibrium in found["equilibria"]} == {"disease-free"}
    assert "backward" not in " ".join(found["notes"])
    # The quarantined who were infected end in R with the other cases; the rest go back to S.
    assert found["ever_infected"] == pytest.approx(found["final"]["R"] / 1e7, rel=1e-6)


@pytest.mark.compiles
def test_the_predator_is_in_the_disease_free_state():
    assert case("predator").analyze().disease_free == pytest.approx({"S": 40, "I": 0, "P": 12})


@pytest.mark.compiles
def test_cases_that_do_not_transmit_have_been_infected():
    left = brentq(lambda s: np.log(0.99 / s) - 5 * (0.01 + 0.5 * (0.99 - s)), 1e-6, 0.9)
    found = case("silent").analyze()
    assert found.ever_infected == pytest.approx(1 - left, rel=1e-7)
    assert found.ever_infected == pytest.approx(0.8976, abs=5e-5)
    only_named = case("silent", "infections:\n symptomatic").analyze()
    assert only_named.ever_infected == pytest.approx(0.01 + 0.5 * (0.99 - left), rel=1e-7)


@pytest.mark.compiles
def test_the_hosts_are_all_who_recover_whatever_their_order(model):
    found = model(
        "compartments: U = 500; Y; Z; S = 499; I = 1; R | flows: S -> I @ 0.4*S*(I + Y)/1000; I -> R @ I/5;"
        "U -> Y @ 0.2*U*(I + Y)/1000; Y -> Z @ Y/5"
    ).analyze()
    assert found.ever_infected == pytest.approx((found.final["R"] + found.final["Z"]) / 1000, rel=1e-7)
    assert "among U, Y, Z, S, I, R" in " ".join(found.notes)


@pytest.mark.compiles
def test_summaries_and_columns_say_what_they_rest_on(caplog):
    with caplog.at_level(logging.INFO, logger="compartmodel"):
        table = case("lipsitch_vertical").simulate(5, sweep={"by": [0.6, 2]}, summary=True)
        assert "In 1 of 2 runs" in caplog.text
        caplog.clear()
        rt = case("lipsitch_vertical").simulate(1, columns="Rt").Rt[0]
        assert "counts as a transition" in caplog.text
    assert table.R0.tolist() == pytest.approx([0.4 / 0.18, 0.8 / 0.3])
    assert rt == pytest.approx(0.25 / (0.3 - 0.6 * 0.495))


@pytest.mark.compiles
def test_rt_is_refused_where_the_infected_are_wrong(model):
    relapsing = model(f"{SIR} | {FLOWS}; R -> I @ R/50; R -> S @ R/50 | infected: I")
    with pytest.raises(cm.ModelError, match="comes back"):
        relapsing.simulate(5, columns="Rt")


@pytest.mark.compiles
def test_a_missing_rt_has_its_reason(model):
    stuck = model(f"{SIR} | flows: S -> I @ beta*S*I/1000; I -> R @ gamma*I if t < 3 else 0")
    with pytest.warns(cm.CompartmodelWarning, match="Rt is missing in 3 of 6 rows.*never leave"):
        assert stuck.simulate(5, columns="Rt").Rt.isna().tolist() == [False] * 3 + [True] * 3


@pytest.mark.compiles
def test_the_dead_make_no_state_endemic(model):
    found = model(f"{SIR} | compartments: D | {FLOWS}; I -> D @ I/20 | infected: I, D").analyze()
    assert found.r0 == pytest.approx(0.4 / 0.15)
    assert {equilibrium.kind for equilibrium in found.equilibria} == {"disease-free"}


@pytest.mark.compiles
def test_ross_macdonald_in_shares_is_analysed_to_its_end(model):
    found = model(
        "compartments: x = 0.01; y | equations: x' = 0.4*y*(1 - x) - x/10; y' = 0.3*x*(1 - y) - y/5"
    ).analyze()
    assert (found.r0, found.initial_rt) == pytest.approx((np.sqrt(6), np.sqrt(6 * 0.99)))
    assert found.final["x"] == pytest.approx((6 - 1) / (6 + 1.5))


@pytest.mark.compiles
def test_an_rt_that_is_undefined_does_not_stop_the_analysis(model):
    found = model(f"{SIR} | flows: S -> I @ beta*S*I/1000; I -> R @ gamma*I*max(0, S - 999.5)").analyze()
    assert (found.r0, found.initial_rt) == (pytest.approx(8), None)
    assert "Rt at the start is not defined" in " ".join(found.notes)


def test_an_arrow_under_infections_is_told_what_to_write(model):
    with pytest.raises(cm.ModelError, match="the compartment that it enters"):
        model(f"{SIR} | {FLOWS} | infections: S -> I")


@pytest.mark.parametrize(("immune", "said"), [(0, False), (400, True)])
def test_r0_says_when_it_leaves_out_immunity(model, immune, said):
    found = r0_formula(model(f"{SIR.replace('R |', f'R = {immune} |')} | {FLOWS}").blueprint)
    assert found.value == pytest.approx(4 * (1000 + immune) / 1000)
    assert any("start immune" in note for note in found.notes) == said
