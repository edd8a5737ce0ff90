"""The right values of the worked examples, which come from closed forms and from SciPy at 1e-12."""

import datetime
import io

import numpy as np
import pandas as pd
import pytest
import sympy as sp

import compartmodel as cm
from compartmodel.loading import sources

pytestmark = pytest.mark.compiles


def digits(text):
    """Equal to the digits shown."""
    return pytest.approx(float(text), rel=0, abs=0.51 * 10.0 ** -len(text.partition(".")[2]))


def same(found, text):
    expected = sp.sympify(text, {name: sp.Symbol(name) for name in ("beta", "gamma", "N", "S", "I", "R0")})
    return sp.simplify(found - expected) == 0


def forms(found):
    return {form.name: form for form in found.closed_forms}


def test_boarding_school_after_pinera(analysis):
    found = analysis("sir_mass_action", "pinera")
    assert found.r0 == digits("3.749386")
    assert same(found.r0_formula, "beta*N/gamma")
    assert found.peak["I"].value == forms(found)["peak"].numerical == digits("290.8229")
    assert forms(found)["peak"].value == digits("290.8229")
    assert [found.peak["I"].time, forms(found)["peak time"].value] == [digits("6.31714")] * 2
    assert [found.final["S"], forms(found)["final size"].value] == [digits("19.76004")] * 2
    assert forms(found)["threshold"].value == pytest.approx(0.4477 / 0.0022)
    assert same(forms(found)["share removed by t"].formula, "1 - exp(-gamma*t)")
    assert found.mean_times == {"I": pytest.approx(1 / 0.4477)}


def test_boarding_school_after_martcheva(analysis):
    found = analysis("sir_mass_action", "martcheva")
    assert (found.peak["I"].value, found.final["S"]) == (digits("297.5852"), digits("19.0000"))


def test_exact_solution_of_sir(model, analysis):
    found, times = analysis("sir_mass_action", "exact"), [0, 3, 8, 15, 60]
    assert (found.peak["I"].value, found.peak["I"].time) == (digits("101.3126"), digits("8.74754"))
    run = model("sir_mass_action").simulate_array(times, scenario="exact", rtol=1e-10)[0]
    assert [run[3, 2], found.exact(15)[0, 2]] == [digits("398.1446")] * 2
    np.testing.assert_allclose(found.exact(times), run, rtol=1e-7, atol=1e-7)
    invariant = sp.lambdify(sp.symbols("S I rho"), forms(found)["invariant"].formula)
    np.testing.assert_allclose(invariant(*run.T[:2], 0.5673 / 0.0026), forms(found)["invariant"].value)


def test_no_outbreak_below_the_threshold(model):
    found = model("sir_mass_action").analyze({"beta": 0.4477 / 800})
    assert (found.peak["I"].time, found.peak["I"].value) == (0, 1)
    assert (found.herd_immunity, found.doubling_time) == (0, None)


def test_boarding_school_by_least_squares(model):
    counts = np.array([25, 75, 227, 296, 258, 236, 192, 126, 71, 28, 11, 7])
    data = pd.DataFrame({"time": range(12), "in_bed": counts})
    result = model("boarding_school").fit(data)
    row = result.table.iloc[0]
    assert (row.beta, row.gamma, row.R0) == pytest.approx((1.814475, 0.464861, 3.90326), abs=1e-5)
    assert (result.curves()["residual"] ** 2).sum() == digits("4027.61")
    row = model("boarding_school").fit(data.assign(time=data.time + 3), params={"I0": 1}).table.iloc[0]
    assert (row.beta, row.gamma) == pytest.approx((1.666751, 0.442007), abs=1e-5)


@pytest.mark.parametrize(
    ("scenario", "params", "r0", "peak"),
    [
        ("wave1", None, "1.050606", "433.361"),
        ("wave2", None, "1.053786", "452.775"),
        ("wave3", None, "1.056012", "517.378"),
        ("wave4", None, "1.042530", "312.601"),
        ("wave3", {"S": 365637}, "1.051971", "446.660"),
    ],
)
def test_neiva(model, scenario, params, r0, peak):
    found = model("neiva").analyze(params, scenario=scenario)
    assert (found.r0, found.peak["I"].value) == (digits(r0), digits(peak))


def test_sis_is_logistic(model, analysis):
    found, times = analysis("sis"), np.array([0, 10, 30, 100])
    r, K = 0.0003 * 1000 - 0.1, (0.0003 * 1000 - 0.1) / 0.0003
    assert same(found.r0_formula, "beta*N/gamma")
    assert same(found.reduced["I"], "(beta*N - gamma)*I - beta*I**2")
    logistic = K / (1 + (K - 1) * np.exp(-r * times))
    np.testing.assert_allclose(found.exact(times)[:, 0], logistic)
    np.testing.assert_allclose(model("sis").simulate_array(times)[0, :, 1], logistic, rtol=1e-5)
    assert [(e.state["I"], e.stability) for e in found.equilibria] == [
        (0, "unstable node"),
        (pytest.approx(K), "stable node"),
    ]
    (only,) = model("sis").analyze({"beta": 0.00008}).equilibria
    assert (only.state["I"], only.stability) == (0, "stable node")


def test_sir_with_demography(model, analysis):
    found = analysis("sir_demography")
    assert same(found.r0_formula, "B*beta/(mu*(gamma + mu))")
    assert same(found.totals[0].formula, "B/mu")
    assert not found.totals[0].conserved
    assert same(found.equilibria[1].formulas["S"], "(gamma + mu)/beta")
    assert same(found.equilibria[1].by_r0["I"], "mu*(R0 - 1)/beta")
    assert same(model("sir_demography_standard").r0, "beta/(gamma + mu)")
    times = np.linspace(0, 300, 31)
    scaled = model("sir_dimensionless").simulate_array(0.11 * times)[0]
    np.testing.assert_allclose(
        scaled * 1000, model("sir_demography").simulate_array(times)[0, :, :2], rtol=1e-4
    )
    assert analysis("sir_dimensionless").r0 == pytest.approx(found.r0)


def test_nonmonotone_incidence(model, analysis):
    sirs, found = model("sirs_nonmonotone"), analysis("sirs_nonmonotone")
    table = sirs.simulate(1, sweep={"rho": [0.1, 0.2, 0.3, 0.4, 0.5, 0.6]}, summary=True)
    assert table.R0.tolist() == list(
        map(digits, ["0.24902", "0.49803", "0.74705", "0.99607", "1.24508", "1.49410"])
    )
    assert same(found.r0_formula, "rho*alpha*k/(beta*(beta + mu))")
    free, endemic = found.equilibria
    assert list(free.state.values()) == pytest.approx([0.9 / 0.82, 0, 0])
    assert (free.stability, endemic.stability) == ("unstable saddle", "stable focus")
    assert list(endemic.state.values()) == list(map(digits, ["0.71761167", "0.20135111", "0.17859819"]))
    assert endemic.eigenvalues == pytest.approx(
        [-0.625794 + 0.091802j, -0.625794 - 0.091802j, -0.82], abs=1e-6
    )
    right = "91.093081 255.709204 94.243530 0.4995388 0.38635655 0.4860178"
    assert sirs.simulate_array([1, 10], rtol=1e-10).ravel().tolist() == list(map(digits, right.split()))
    assert list(found.reduced) == ["I", "R"]


BUENOS_AIRES = {
    "small1": "3.977191 401.6945 32.8155 20.2929",
    "small2": "4.285714 427.3331 30.1378 14.6404",
    "small3": "5.142857 487.3262 24.6342 6.01857",
    "small4": "6.000000 534.8735 20.8878 2.51391",
    "city1": "2.498950 713989.4 71.6476 328928.1",
    "city2": "2.319054 630583.9 80.5314 411002.2",
    "city3": "1.499370 192504.5 192.766 1277848.5",
    "city4": "1.229945 57162.22 378.638 1992003.7",
    "city5": "1.099538 12935.98 766.389 2523210.2",
}


@pytest.mark.parametrize("scenario", BUENOS_AIRES)
def test_buenos_aires(model, analysis, scenario):
    found, right = analysis("buenos_aires", scenario), BUENOS_AIRES[scenario].split()
    assert [found.r0, found.peak["I"].value, found.peak["I"].time, found.final["S"]] == list(
        map(digits, right)
    )
    row = model("buenos_aires").simulate(scenario=scenario, summary=True).iloc[0]
    assert [row.R0, row.peak, row.peak_time, row.final_S] == pytest.approx(list(map(float, right)), rel=1e-5)


@pytest.mark.filterwarnings("ignore:.*Euler's method")
def test_euler_is_the_daily_difference_equations(model):
    days = [(3.06e6 - 1, 1.0, 0.0)]
    for _ in range(600):
        S, I, R = days[-1]
        infected, removed = 0.357 * S * I / 3.06e6, 0.14286 * I
        days.append((S - infected, I + infected - removed, R + removed))
    S, I, _ = np.transpose(days)
    city = model("buenos_aires")
    np.testing.assert_allclose(
        city.simulate(120, method="euler", step=1)[["S", "I", "R"]], days[:121], rtol=1e-11
    )
    row = city.simulate(method="euler", step=1, summary=True).iloc[0]
    assert (row.peak, row.peak_time, row.final_S) == pytest.approx((I.max(), I.argmax(), S[-1]), rel=1e-10)


def test_santa_marta(model, analysis):
    city, found = model("santa_marta"), analysis("santa_marta")
    peak = found.peak["I"]
    assert (found.r0, found.ever_infected) == (digits("4.285714"), digits("0.98534"))
    assert (peak.value, peak.time, peak.date) == (
        digits("204945.75"),
        digits("193.156"),
        datetime.date(2020, 9, 29),
    )
    assert [(c.time, c.direction) for c in found.crossings] == [(digits("193.156"), "down")]
    assert [c.time for c in city.crossings("Rt", 1.5)] == [digits("182.427")]
    table = city.simulate("2022-01-01", columns="S,I,R,Rt", rtol=1e-9).set_index("date")
    assert table.loc["2020-04-20", ["S", "I", "R"]].tolist() == list(
        map(digits, ["479820.69", "25.47093", "6.83931"])
    )
    assert (table.R.iloc[-1], table.Rt.iloc[60]) == (digits("472775.25"), digits("4.283529"))


def test_santa_marta_side_by_side(model):
    city = model("santa_marta")
    table = city.simulate(scenario=city.scenarios[:5], summary=True)
    r0 = np.array([1, 1.001, 1.5, 1.9, 2.5])
    rho = 479853 / r0
    np.testing.assert_allclose(table.R0, r0)
    peaks = np.where(r0 > 1, 479853 - rho + rho * np.log(rho / 479850), 3)
    np.testing.assert_allclose(table.peak, peaks, rtol=1e-5)
    ours, other = (city.simulate_array(range(11), scenario=name)[0, :, 1] for name in (None, "other_start"))
    assert (abs(ours - other) / other).tolist() == [pytest.approx(0.78571, abs=1e-5)] * 11
    assert abs(ours - other).mean() == digits("15.90369")


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("seir_demography", "beta*sigma/((sigma + mu)*(gamma + mu))"),
        ("ross_macdonald", "sqrt(a**2*b*c*m/(r*g))"),
        ("two_strains", "Max(beta1/gamma1, beta2/gamma2)"),
        ("asymptomatic", "beta*(p/gamma_I + eps*(1 - p)/gamma_A)"),
        ("water_reservoir", "(b_I + b_W*alpha/xi)/gamma"),
    ],
)
def test_r0_of_the_library(model, name, formula):
    assert same(model(name).r0, formula)


def test_sixteen_ages_in_colombia(reference_data):
    people, contacts = (
        f'"{reference_data}/contacts/colombia_{name}.csv"' for name in ("population", "contacts")
    )
    text = (
        sources.find("seir_age")
        .text.replace("child, adult, senior", people)
        .replace("[2e6, 5e6, 1e6]", people)
    )
    colombia = cm.parse(text[: text.index("[[")] + contacts + text[text.index("]]") + 2 :])
    found = colombia.analyze(until=365)
    assert found.r0 == digits("2.804392")
    assert sum(x for name, x in found.final.items() if name.startswith("R[")) == digits("42820977")


def test_quick_estimates(command):
    in_bed = str(sources.find("boarding_school").path.with_suffix(".csv"))
    shown = command("estimate", in_bed, "--population", "763", "--period", "2.1", "--final-susceptible", "19")
    table = pd.read_csv(io.StringIO(shown.stdout)).set_index(["method", "quantity"])
    ratio = np.log(738 / 19) / 744
    beta = ratio / 2.1
    assert table.value["final size", "beta/gamma"] == digits("0.0049186893")
    assert table.value.to_dict() == pytest.approx(
        {
            ("infectious period", "gamma"): 1 / 2.1,
            ("final size", "beta/gamma"): ratio,
            ("final size", "R0"): 763 * ratio,
            ("final size", "beta"): beta,
            ("early growth", "growth_rate"): np.log(3),
            ("early growth", "doubling_time"): np.log(2) / np.log(3),
            ("early growth", "beta"): (np.log(3) + 1 / 2.1) / 738,
            ("first difference", "beta"): 50 / (738 * 25),
            ("peak", "gamma"): beta * 738 * np.exp(-beta * (25 / 2 + 75 + 227 + 296 / 2)),
        }
    )
    assert "ignores recovery" in table.assumption["first difference", "beta"]
