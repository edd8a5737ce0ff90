"""Seasons and repeated events. Expected values are closed forms, published figures or SciPy's."""

import json
import logging
import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq, fixed_point

from compartmodel.analysis.periodic.threshold import periodic_thresholds
from compartmodel.analysis.periodic.undefined import Reason
from compartmodel.runs.values import run_values

EXACT = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-30}
YEARLY = "cos(2*pi*t/365)"

SEASONAL = (
    "compartments: S = 0.999; I = 0.001; R | parameters: b0 = 0.18; e = 0.5; g = 0.2; mu = 4e-5"
    f"| flows: -> S @ mu; S -> I @ b0*(1 + e*{YEARLY})*S*I; I -> R @ g*I; S, I, R -> @ mu per capita"
)
# Shulgin, Stone and Agur (1998), in years.
PULSE_VACCINATION = (
    "compartments: S = 0.05; I = 0.0001; R = 0.9499 | parameters: m = 0.02; b = 1800; g = 100; p = 0.5; T = 2"
    "| flows: -> S @ m; S -> I @ b*S*I; I -> R @ g*I; S, I, R -> @ m per capita"
    "| events: S -> R @ p*S every T from T"
)
TREATMENT = (
    "compartments: S = 999; I = 1 | flows: S -> I @ 3*S*I/1000; I -> S @ I"
    "| events: I -> S @ I/3 every 1 from 1"
)
AGEING = (
    "strata: age = a1, a2, a3 | compartments: S[age] = 1000; I[age] = 1"
    "| flows: inf[a in age]: S[a] -> I[a] @ 3*S[a]*sum(I)/3003; rec[a in age]: I[a] -> S[a] @ I[a] | events: "
    + ";".join(
        f"{x}[{source}] -> {target and f'{x}[{target}]'} @ {x}[{source}] every 1 from 1"
        for source, target in (("a3", ""), ("a2", "a3"), ("a1", "a2"))
        for x in "SI"
    )
    + "; -> S[a1] @ 1001 every 1 from 1"
)
SEIR = (
    "compartments: S = 0.999999; E; I = 1e-6; R | parameters: b = 30; e = 0.8; phase = 0; s = 12; g = 24"
    "| flows: S -> E @ b*(1 + e*cos(2*pi*t + phase))*S*I; E -> I @ s*E; I -> R @ g*I"
)


@pytest.fixture(scope="session")
def thresholds(build):
    def thresholds(text, **params):
        blueprint = build(text)
        return periodic_thresholds(blueprint, run_values(blueprint, params))

    return thresholds


def sis(contact, more=""):
    """With one infected compartment, R0_periodic is the mean of the contact rate over 0.2."""
    return (
        "compartments: S = 0.99; I = 0.01; V; H | parameters: P = 100; zero = 0"
        f"| flows: S -> I @ ({contact})*S*I; I -> S @ 0.2*I {more}"
    )


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def threshold_by_scipy(F, V, period):
    def excess(scale):
        size = len(F(0))

        def slope(t, x):
            return ((np.array(F(t)) / scale - V(t)) @ x.reshape(size, size)).ravel()

        end = solve_ivp(slope, (0, period), np.eye(size).ravel(), "DOP853", rtol=1e-10, atol=1e-14).y[:, -1]
        return radius(end.reshape(size, size)) - 1

    return brentq(excess, 0.3, 8, xtol=1e-9)


def pulse_vaccination_threshold(p, T, m=0.02):
    lowest = (1 - p) * (1 - math.exp(-m * T)) / (1 - (1 - p) * math.exp(-m * T))
    return 1800 / (100 + m) * (1 - (1 - lowest) * (1 - math.exp(-m * T)) / (m * T))


SPIKE = 2 * math.sqrt(math.pi * 0.01)
PERIODIC = {
    "a phase and harmonics": (sis("0.3 + 0.1*sin(2*pi*(t - 40)/365) + 0.1*cos(6*pi*t/365)"), 365, 0.3),
    "a square": (sis("0.6*cos(pi*t/365)^2"), 365, 0.3),
    "a rectified wave": (sis("abs(sin(pi*t/P))"), 100, 2 / math.pi),
    "a clipped wave": (sis("max(0, sin(2*pi*t/P))"), 100, 1 / math.pi),
    "a parameter's period": (sis("0.3*(1 + cos(2*pi*t/P))"), 100, 0.3),
    "school terms": (sis("0.1 if mod(t, 365) < 90 else 0.4"), 365, (9 + 110) / 365),
    "a short window": (sis("50 if 100 <= mod(t, 365) < 100.01 else 0.1"), 365, 0.1 + 0.499 / 365),
    "a narrow pulse": (sis("0.1 + 2*exp(-(mod(t, 365) - 200)^2/0.01)"), 365, 0.1 + SPIKE / 365),
    "a sawtooth": (sis("t/7 - floor(t/7)"), 7, 0.5),
    "daily steps": (sis("0.3 + 0.2*cos(2*pi*floor(t)/365)"), 365, 0.3),
    "weeks and years": (sis(f"(0.3 + 0.1*{YEARLY})*(mod(t, 7) < 5)"), 2555, 0.3 * 5 / 7),
    "an idle wave": (sis(f"0.3 + 0.1*{YEARLY} + zero*cos(t)"), 365, 0.3),
    "a later start": (sis(f"0.9 if t < 1000 else 0.3 + 0.1*{YEARLY}"), 365, 0.3),
    "a smooth start": (sis(f"0.3 + 0.1*{YEARLY} + exp(-t/500)"), 365, 0.3),
    "a switch on the year": (sis(f"0.9 if floor(t/365) < 9 else 0.3 + 0.1*{YEARLY}"), 365, 0.3),
    "one campaign": (sis(f"0.3 + 0.1*{YEARLY}", "| events: S -> V @ 0.4*S at 500"), 365, 0.18),
    "ten days of vaccination": (sis(f"0.3 + 0.1*{YEARLY}", "; S -> V @ 0.1*S*(t < 10)"), 365, 0.3 / math.e),
    "one seeding": (sis(f"0.3 + 0.1*{YEARLY}", "| events: S -> I @ 0.01 at 20"), 365, 0.3),
    "treatment": (sis("0.3", "| events: I -> S @ I/2 every 10 from 95"), 10, 0.6 / (2 + math.log(2))),
    "setting": (sis("0.3", "| events: I = I/2 every 10 from 0"), 10, 0.6 / (2 + math.log(2))),
    "gatherings": (sis("zero", "| events: S -> I @ 9*S*I every 10 from 5"), 10, 1.8 / (math.e**2 - 1)),
}


@pytest.mark.parametrize(("text", "period", "contact"), PERIODIC.values(), ids=PERIODIC)
def test_the_period_is_found_from_what_the_model_does(thresholds, text, period, contact):
    found = thresholds(text)
    assert found.reason(0) is None
    assert found.periods.period[0] == pytest.approx(period, rel=1e-12)
    assert found.r0[0] == pytest.approx(contact / 0.2, rel=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        sis("0.3"),
        sis(f"0.3 + zero*{YEARLY}"),
        sis(f"0.3 + 0.1*{YEARLY}*(t < 1000)"),
        sis("0.3", "| events: S -> V @ zero*S every 10 from 10"),
        sis("0.3", "| events: S -> V @ 0.1*S*(t < 50) every 10 from 10"),
        sis("0.3", "; -> H @ I | events: H = 0 every 7 from 7"),
    ],
    ids=["steady", "no amplitude", "seasons end", "empty pulse", "pulses end", "a counter's reset"],
)
def test_what_does_not_repeat_for_ever_is_not_periodic(thresholds, text):
    found = thresholds(text)
    assert (found.periodic[0], found.reason(0), np.isnan(found.r0[0])) == (False, None, True)


WAVE = f"0.3 + 0.1*{YEARLY}"
REFUSED = [
    (sis(f"{WAVE} + 0.1*cos(t)"), Reason.INCOMMENSURATE),
    (sis(f"({WAVE})*(1 + t/1e5)"), Reason.TREND),
    (sis(f"({WAVE})*exp(t/100)"), Reason.TREND),
    (sis("0.3", "| events: S -> I @ 0.001*S every 30 from 30"), Reason.IMPORTATION),
    (sis(WAVE, "; -> I @ 0.001*(mod(t, 365) > 300)"), Reason.IMPORTATION),
    (sis(f"0.3 + 0.4*{YEARLY}"), Reason.NEGATIVE),
    (sis(WAVE, "; -> I @ 0.3*I | infected: I"), Reason.NO_EXIT),
    (sis(WAVE, "; -> S @ 0.01"), Reason.NO_CYCLE),
    (sis("0.3", "| events: S -> V @ 0.1*S every 14 from 14"), Reason.NO_SUSCEPTIBLES),
    # Ricker's map, past its first doubling of the period.
    (sis("0.3", "| events: S = S*exp(2.3*(1 - S/2)) every 10 from 10"), Reason.NO_CYCLE),
]


@pytest.mark.parametrize(("text", "reason"), REFUSED, ids=[reason.name for _, reason in REFUSED])
def test_there_is_a_reason_in_place_of_a_number(thresholds, text, reason):
    found = thresholds(text)
    assert found.reasons[0] is reason
    assert np.isnan([found.r0[0], found.growth_rate[0]]).all()


def test_a_season_in_a_condition_on_the_state_is_seen(thresholds):
    found = thresholds(sis("0.3", f"; S -> V @ 0.02*S*(S > 2 + 0.2*{YEARLY}); V -> S @ V/100"))
    assert (found.periods.period[0], found.r0[0]) == pytest.approx((365, 1.5))


def test_the_end_of_an_input_starts_the_cycle(thresholds, tmp_path):
    (tmp_path / "m.csv").write_text("day,m\n0,1\n700,0.2\n900,0.5\n")
    found = thresholds(sis(f"m*({WAVE})", f'| inputs: m = linear("{tmp_path}/m.csv", "m")'))
    assert (found.r0[0], found.periods.delayed[0]) == (pytest.approx(0.75), True)


def test_many_rows_with_periods_of_their_own(thresholds):
    p, T = np.linspace(0, 0.9, 200), np.linspace(0.5, 7, 200)
    found = thresholds(PULSE_VACCINATION, p=p, T=T)
    assert found.periodic.tolist() == (p > 0).tolist()
    assert found.r0[1:] == pytest.approx(list(map(pulse_vaccination_threshold, p[1:], T[1:])), rel=1e-6)


def test_a_multiplier_beyond_the_range_of_floats(thresholds):
    found = thresholds(SEASONAL.replace("t/365", "t"), b0=1800, g=100, mu=0.02)
    assert (found.r0[0], found.growth_rate[0]) == pytest.approx((1800 / 100.02, 1699.98))
    assert found.multipliers[0].tolist() == [complex(math.inf, 0)]


@pytest.mark.parametrize(("b", "s", "g"), [(30, 12, 24), (2, 1, 1), (150, 45, 73)])
def test_latency_makes_the_average_wrong(thresholds, b, s, g):
    expected = threshold_by_scipy(
        lambda t: [[0, b * (1 + 0.8 * np.cos(2 * np.pi * t))], [0, 0]], lambda t: [[s, 0], [-s, g]], 1
    )
    assert expected < 0.999 * b / g
    assert thresholds(SEIR, b=b, s=s, g=g).r0[0] == pytest.approx(expected, rel=1e-6)


def test_a_stiff_latent_stage_hardly_matters(thresholds):
    assert thresholds(SEIR, s=1e7).r0[0] == pytest.approx(30 / 24, rel=1e-5)


def test_the_multipliers_of_school_terms(thresholds):
    text = SEIR.replace("(1 + e*cos(2*pi*t + phase))", "(mod(t, 1) < 0.7)")
    term, holiday = (np.array([[-2, b], [2, -3]]) for b in (6, 0))
    expected = sorted(np.linalg.eigvals(expm(0.3 * holiday) @ expm(0.7 * term)), reverse=True)
    assert thresholds(text, b=6, s=2, g=3).multipliers[0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("start", [1, 500, 20_000])
def test_logistic_vectors_with_seasons(thresholds, start):
    """The reciprocal of a logistic population obeys a linear equation, so its cycle is a closed form."""
    found = thresholds(
        f"compartments: S = 100; I = 1; M = {start}; Z | flows: S -> I @ 0.02*S*Z/101; I -> S @ 0.05*I;"
        f"-> M @ 0.1*(M + Z) + 0.05*(M + Z)*(1 - (M + Z)*(1 + 0.7*{YEARLY})/1000);"
        "M -> Z @ 0.05*M*I/101; M, Z -> @ 0.1 per capita"
    )
    w = 2 * np.pi / 365

    def vectors(t):
        return 1000 / (1 + 0.035 * (0.05 * np.cos(w * t) + w * np.sin(w * t)) / (0.05**2 + w**2))

    expected = threshold_by_scipy(
        lambda t: [[0, 0.02], [0.05 * vectors(t) / 101, 0]], lambda t: np.diag([0.05, 0.1]), 365
    )
    assert found.r0[0] == pytest.approx(expected, rel=1e-6)
    assert found.high[0, 2] == pytest.approx(vectors(np.linspace(0, 365, 9999)).max(), rel=1e-4)


def test_bacaers_expansion_for_seasonal_vectors(thresholds):
    """Bacaër (2007): R0^2 falls by e^2/2 * a b / (w^2 + (a + b)^2) when the vectors vary by a small e."""
    found = thresholds(
        "compartments: S = 1; I = 0.01; M = 1; Z | flows: S -> I @ 8*S*Z/(S + I); I -> S @ 2*I;"
        "M -> Z @ 5*(1 + 0.05*cos(2*pi*t))*M*I/(S + I)*1.01; Z -> M @ 5*Z"
    )
    assert 1 - found.r0[0] ** 2 / 4 == pytest.approx(0.05**2 / 2 * 10 / (4 * np.pi**2 + 49), rel=1e-3)


def test_seasonal_births_that_balance_deaths(thresholds):
    """Every size of population has a cycle, and the initial one picks it."""
    found = thresholds(
        "compartments: S = 90; I = 10 | flows: -> S @ 2*(1 + sin(2*pi*t))*(S + I); S -> I @ 0.1*S*I;"
        "I -> S @ 5*I; S, I -> @ 2 per capita"
    )
    mean = quad(lambda t: 100 * math.exp((1 - math.cos(2 * math.pi * t)) / math.pi), 0, 1)[0]
    assert found.r0[0] == pytest.approx(0.1 * mean / 7, rel=1e-6)


@pytest.mark.parametrize("births", [0.04, 0.015])
def test_a_population_that_grows_or_shrinks(thresholds, births):
    """Births dilute the vaccinated as deaths do in a constant population."""
    found = thresholds(
        f"compartments: S = 990; I = 10; R | flows: -> S @ {births}*(S + I + R);"
        "S -> I @ 1800*S*I/(S + I + R);"
        "I -> R @ 100*I; S, I, R -> @ 0.02 per capita | events: S -> R @ 0.5*S every 2 from 2"
    )
    assert found.population_growth[0] == pytest.approx(births - 0.02)
    expected = pulse_vaccination_threshold(0.5, 2, births) * (100 + births) / 100.02
    assert found.r0[0] == pytest.approx(expected, rel=1e-6)


def test_birth_pulses(thresholds):
    """After Roberts and Kao (1998): Beverton-Holt births once a year."""
    found = thresholds(
        "compartments: S = 5; I = 1 | flows: S -> I @ 0.01*S*I; S -> @ 0.5*S; I -> @ 2*I"
        "| events: -> S @ 2*(S + I)/(1 + (S + I)/100) every 1 from 0.25"
    )
    before = 100 * (2 / (math.exp(0.5) - 1) - 1)
    assert found.r0[0] == pytest.approx(0.01 * before * (math.exp(0.5) - 1) / 0.5 / 2, rel=1e-6)


def test_places_with_opposite_seasons(thresholds):
    found = thresholds(
        "strata: place = north, south | compartments: S[place] = 1; I[place] = 1e-9"
        "| parameters: peak[place] = [0, 0.5]; C[place, place] = [[9, 1], [2, 6]] | flows:"
        "infection[a in place]: S[a] -> I[a] @ (1 + cos(2*pi*(t - peak[a])))"
        "*S[a]*sum(C[a, b]*I[b] for b in place);"
        "recovery[a in place]: I[a] -> S[a] @ 5*I[a]"
    )
    expected = threshold_by_scipy(
        lambda t: (1 + np.cos(2 * np.pi * t) * np.array([[1], [-1]])) * [[9, 1], [2, 6]],
        lambda t: 5 * np.eye(2),
        1,
    )
    assert found.r0[0] == pytest.approx(expected, rel=1e-6)


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(*(st.floats(*span) for span in ((1, 20), (0.05, 1), (0, 6), (1, 20), (1, 20))))
def test_a_small_infection_neither_grows_nor_fades_at_the_threshold(thresholds, b, e, phase, s, g):
    r0 = thresholds(SEIR, b=b, e=e, phase=phase, s=s, g=g).r0[0]

    def slope(t, x):
        return (np.array([[-s, b / r0 * (1 + e * np.cos(2 * np.pi * t))], [s, -g]]) @ x.reshape(2, 2)).ravel()

    end = solve_ivp(slope, (0, 1), [1, 0, 0, 1], "DOP853", rtol=1e-10, atol=1e-13).y[:, -1]
    assert radius(end.reshape(2, 2)) == pytest.approx(1, abs=2e-5)


def test_a_warm_call_needs_no_sympy_and_no_kernel():
    script = (
        "import sys, numpy, compartmodel\n"
        "from compartmodel.analysis.periodic.threshold import periodic_thresholds\n"
        "blueprint = compartmodel.load('measles').blueprint\n"
        "assert periodic_thresholds(blueprint, numpy.array([blueprint.outline.defaults])).r0[0] > 1\n"
        "print(sorted({'sympy', 'numba'} & set(sys.modules)))"
    )
    for _ in range(2):
        result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert result.stdout == "[]\n"


@pytest.mark.compiles
class TestAnalysis:
    def test_an_r0_on_the_wrong_side_of_1_is_withheld(self, analysis):
        found = analysis(SEASONAL)
        data = json.loads(json.dumps(found.to_dict(), allow_nan=False))
        assert (data["R0"], data["R0_formula"], data["herd_immunity"], data["doubling_time"]) == (None,) * 4
        assert (data["R0_periodic"], data["period"]) == (pytest.approx(0.18 / 0.20004), 365)
        assert data["floquet_multipliers"] == [[pytest.approx(math.exp(-0.02004 * 365)), 0]]
        assert data["growth_rate"] == pytest.approx(-0.02004)
        assert [(e.kind, e.stability) for e in found.equilibria] == [("disease-free", "stable (Floquet)")]
        assert found.final == pytest.approx({"S": 1, "I": 0, "R": 0})
        assert f"{0.27 / 0.20004:.7g}" in found.notes[0]
        assert "R0_periodic = 0.8998" in str(found).splitlines()[3]
        assert all("periodic}" in page for page in (found.to_latex(), found._repr_markdown_()))

    def test_pulse_vaccination(self, analysis):
        found = analysis(PULSE_VACCINATION)
        assert found.r0_periodic == pytest.approx(pulse_vaccination_threshold(0.5, 2), rel=1e-6)
        assert (round(found.r0_periodic, 4), found.r0) == (1.0208, pytest.approx(1800 / 100.02))
        assert (found.equilibria, found.herd_immunity, found.elasticities) == ((), None, {})
        assert "S" not in found.mean_times
        top = (1 - math.exp(-0.04)) / (1 - 0.5 * math.exp(-0.04))
        assert found.disease_free_cycle.ranges["S"] == pytest.approx((top / 2, top))

    def test_treatment_pulses_converge_to_a_cycle(self, analysis):
        """Between pulses I is logistic, with rate 2 and limit 2000/3."""
        found = analysis(TREATMENT)
        top = 2000 / 3 * (1 - 1.5 * math.exp(-2)) / (1 - math.exp(-2))
        assert found.r0_periodic == pytest.approx(3 / (1 + math.log(1.5)))
        assert (found.final, found.cycle.period, found.peak["I"].time) == (None, 1, None)
        assert found.cycle.ranges["I"] == pytest.approx((2 * top / 3, top), rel=1e-5)
        assert found.peak["I"].value == pytest.approx(top, rel=1e-5)
        assert found.horizon < 50

    def test_ageing(self, analysis):
        found, older = analysis(AGEING), np.eye(3, k=-1)
        assert found.r0_periodic == pytest.approx(
            brentq(lambda r0: radius(older @ expm(np.ones((3, 3)) / r0 - np.eye(3))) - 1, 1, 3), rel=1e-6
        )

        def year(cases):
            return solve_ivp(
                lambda t, x: (1001 - x) * x.sum() / 1001 - x, (0, 1), older @ cases, **EXACT | {"atol": 1e-9}
            ).y[:, -1]

        top = fixed_point(year, np.full(3, 600.0), method="iteration")
        assert found.cycle.ranges["I"] == pytest.approx((top[:2].sum(), top.sum()), rel=1e-5)

    def test_measles_comes_every_second_year(self, analysis):
        found, mu = analysis("measles"), 1 / (50 * 365.25)

        def slope(t, y):
            new = 3.4 * (1 + 0.08 * math.cos(2 * math.pi * t / 365.25)) * y[0] * y[2]
            return [mu - new - mu * y[0], new - (1 / 8 + mu) * y[1], y[1] / 8 - (1 / 5 + mu) * y[2]]

        times = 365.25 * np.linspace(198, 200, 2000)
        cases = solve_ivp(slope, (0, times[-1]), [0.06, 3e-4, 2e-4], "LSODA", times, rtol=1e-8, atol=1e-14).y[
            2
        ]
        assert found.cycle.period == 2 * 365.25
        assert found.cycle.ranges["I"] == pytest.approx((5e6 * cases.min(), 5e6 * cases.max()), rel=1e-3)

    def test_a_run_with_no_attractor_says_how_far_it_was_integrated(self, model):
        found = model("measles").analyze({"amplitude": 0.28})
        assert (found.cycle, found.final) == (None, None)
        assert any(f"followed to t = {found.searched:.10g}" in note for note in found.notes)

    def test_an_outbreak_in_a_closed_population_reaches_a_steady_state(self, model):
        def slope(t, y):
            new = 30 * (1 + 0.8 * math.cos(2 * math.pi * t)) * y[0] * y[2]
            return [-new, new - 12 * y[1], 12 * y[1] - 24 * y[2]]

        left = solve_ivp(slope, (0, 100), [0.999999, 0, 1e-6], **EXACT).y[0, -1]
        found = model(SEIR).analyze()
        assert found.final == pytest.approx({"S": left, "E": 0, "I": 0, "R": 1 - left}, rel=1e-5)
        assert found.ever_infected == pytest.approx(1 - left, rel=1e-4)

    def test_a_summary(self, model, caplog):
        with caplog.at_level(logging.INFO, "compartmodel"):
            table = model(SEASONAL).simulate(params={"b0": [0.1, 0.18, 0.5], "mu": 0.01}, summary=True)
        assert table.R0_periodic.tolist() == pytest.approx(np.array([0.1, 0.18, 0.5]) / 0.21)
        assert table.R0.tolist() == pytest.approx([0.15 / 0.21, np.nan, 0.75 / 0.21], nan_ok=True)
        assert table.final_S.tolist() == pytest.approx([1, 1, np.nan], nan_ok=True)
        assert table.cycle_period.tolist() == pytest.approx([np.nan, np.nan, 365], nan_ok=True)
        assert "R0 is left out" in caplog.text
        assert "R0_periodic" not in model("sir").simulate(summary=True)

    def test_an_infection_that_fades_past_the_range_of_floats_has_died_out(self, model):
        table = model(PULSE_VACCINATION).simulate(sweep={"p": np.linspace(0.52, 0.7, 16)}, summary=True)
        assert table.cycle_max_I.tolist() == [0] * 16
        top = (1 - math.exp(-0.04)) / (1 - (1 - table.p) * math.exp(-0.04))
        assert table.cycle_max_S.tolist() == pytest.approx(top.tolist())

    def test_pictures_show_nothing_of_the_frozen_system(self, analysis, tmp_path):
        def legend(ax):
            return {text.get_text() for text in ax.get_legend().get_texts()}

        assert legend(analysis(TREATMENT).plot("phase")) == {
            "this run",
            "its start",
            "its cycle",
            "unstable (Floquet)",
        }
        shown = legend(analysis(SEASONAL).plot("bifurcation", vary="b0=0.05:0.19"))
        assert shown == {"dies out"}
        analysis(SEASONAL).report(tmp_path / "page.html")
        assert "periodic reproduction number" in (tmp_path / "page.html").read_text(encoding="utf-8")
