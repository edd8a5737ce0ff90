"""R0 of many kinds of model. Each expected formula is the textbook one, or was derived by hand."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from compartmodel.analysis.r0.derivation import r0_formula
from compartmodel.analysis.r0.invasion import generation_at_start
from compartmodel.analysis.r0.reproduction import infected_cells, r0_values, r0_warnings, rt_values, why_no_r0
from compartmodel.analysis.structure.cached import infection_of, initial_states
from compartmodel.runs.values import run_values

VALUES = {
    "beta": 0.4, "gamma": 0.1, "sigma": 0.25, "mu": 0.02, "nu": 0.03, "omega": 0.05, "delta": 0.07,
    "p": 0.3, "eps": 0.4, "B": 20, "N0": 1000, "K": 800, "r": 0.5, "b": 0.02, "zero": 0,
}  # fmt: skip
PARAMETERS = "| parameters: " + ";".join(f"{name} = {value}" for name, value in VALUES.items())
SIR = "compartments: S = N0 - 1; I = 1; R"
INFECTION = "infection: S -> I @ beta*S*I/N0"
RECOVERY = "I -> R @ gamma*I"
FLOWS = f"flows: {INFECTION}; {RECOVERY}"
LIVING = "define: N = S + I + R | flows: S -> I @ beta*S*I/N; I -> R @ gamma*I"
DEATHS = "S, I, R -> @ mu per capita"

CASES = {
    "closed, never 0": (f"{SIR} | {FLOWS}", "I", "beta/gamma"),
    "mass action": (f"{SIR} | flows: S -> I @ beta*S*I; {RECOVERY}", "I", "beta*N0/gamma"),
    "some recovered at the start": (f"compartments: S = N0-300; I = 1; R = 299 | {FLOWS}", "I", "beta/gamma"),
    "N is a sum": (f"{SIR} | {LIVING}", "I", "beta/gamma"),
    "SIS": (f"compartments: S = N0-1; I = 1 | flows: {INFECTION}; I -> S @ gamma*I", "I", "beta/gamma"),
    "waning": (f"{SIR} | {FLOWS}; R -> S @ omega*R", "I", "beta/gamma"),
    "births": (
        f"{SIR} | flows: S -> I @ beta*S*I; {RECOVERY}; -> S @ B; {DEATHS}", "I", "B*beta/(mu*(gamma+mu))",
    ),
    "births that replace deaths": (f"{SIR} | {LIVING}; -> S @ mu*N; {DEATHS}", "I", "beta/(gamma+mu)"),
    "births equal to deaths by value": (f"{SIR} | {LIVING}; -> S @ b*N; {DEATHS}", "I", "beta/(gamma+mu)"),
    "logistic births": (
        f"compartments: S = 5; I = 1; R | {FLOWS}; -> S @ r*(S+I+R)*(1 - (S+I+R)/K); {DEATHS}",
        "I", "beta*K*(1 - mu/r)/N0/(gamma+mu)",
    ),
    "logistic from half its capacity": (
        f"compartments: S = K/2 - 1; I = 1; R | {FLOWS}; -> S @ r*S*(1 - S/K)", "I", "beta*K/N0/gamma",
    ),
    "a growing population": (f"{SIR} | {LIVING}; -> S @ r*N; {DEATHS}", "I", "beta/(gamma+mu)"),
    "a shrinking population": (f"{SIR} | {LIVING}; {DEATHS}", "I", "beta/(gamma+mu)"),
    "a growing population with a vaccine": (
        f"{SIR} | {LIVING}; -> S @ r*N; S -> R @ nu*S; {DEATHS}", "I", "beta*r/((r + nu)*(gamma+mu))",
    ),
    "an Allee effect": (
        "compartments: S = 0.4*K; I = 1 | equations: S' = r*S*(S/K - p)*(1 - S/K) - beta*S*I/N0;"
        "I' = beta*S*I/N0 - gamma*I",
        "I", "beta*K/(N0*gamma)",
    ),
    "the recovered at the start can be reinfected": (
        f"compartments: S = N0-300; I = 1; R = 299 | {FLOWS}; R -> I @ eps*beta*R*I/N0", "I", "beta/gamma",
    ),
    "vaccination that ends": (f"{SIR}; V | {FLOWS}; S -> V @ nu*S if t < 30 else 0", "I", "beta/gamma"),
    "vaccination that fades": (f"{SIR}; V | {FLOWS}; S -> V @ nu*S*exp(-t/B)", "I", "beta/gamma"),
    "a spell of importation": (f"{SIR} | {FLOWS}; S -> I @ p if t < 3 else 0", "I", "beta/gamma"),
    "a reversible reaction": (
        "compartments: S = N0-1; I = 1 | flows: S -> I @ beta*S*I/N0 - gamma*I", "I", "beta/gamma",
    ),
    "each flow in two halves": (
        f"{SIR} | flows: S -> @ beta*S*I/N0; -> I @ beta*S*I/N0; I -> @ gamma*I; -> R @ gamma*I",
        "I", "beta/gamma",
    ),
    "infection only while there are cases": (
        f"{SIR} | flows: S -> I @ beta*S*I/N0 if I > 0 else 0; {RECOVERY}", "I", "beta/gamma",
    ),
    "counters and the dead": (
        f"{SIR}; D; C = 1 | {FLOWS}; I -> D @ delta*I; -> C @ beta*S*I/N0", "I", "beta/(gamma+delta)",
    ),
    "a count of natural deaths": (
        f"{SIR}; D | {FLOWS}; -> S @ mu*N0; S, I, R -> D @ mu per capita", "I", "beta/(gamma+mu)",
    ),
    "hospital that does not transmit": (
        f"{SIR}; H | {FLOWS}; I -> H @ delta*I; H -> R @ nu*H", "I", "beta/(gamma+delta)",
    ),
    "hospital that does": (
        f"{SIR}; H | flows: S -> I @ beta*S*(I + eps*H)/N0; {RECOVERY}; I -> H @ delta*I; H -> R @ nu*H",
        "I H", "beta*(1 + eps*delta/nu)/(gamma+delta)",
    ),
    "quarantine of contacts": (
        f"{SIR}; E; Sq; Eq | flows: S -> E @ (1-p)*beta*S*I/N0; S -> Eq @ p*beta*S*I/N0; S -> Sq @ p*S*I/N0;"
        f"Sq -> S @ omega*Sq; E -> I @ sigma*E; Eq -> R @ sigma*Eq; {RECOVERY}",
        "I E", "(1-p)*beta/gamma",
    ),
    "fear of deaths": (
        f"{SIR}; D | flows: S -> I @ beta*S*I*exp(-p*D)/N0; I -> D @ gamma*I", "I", "beta/gamma",
    ),
    "leaky vaccine": (
        f"compartments: S = 499; V = 500; I = 1; R | {FLOWS}; V -> I @ eps*beta*V*I/N0",
        "I", "beta/gamma*(499 + eps*500)/999*1000/N0",
    ),
    "vaccination that wanes": (
        f"{SIR}; V | {FLOWS}; S -> V @ nu*S; V -> S @ omega*V; V -> I @ eps*beta*V*I/N0",
        "I", "beta/gamma*(omega + eps*nu)/(omega + nu)",
    ),
    "vaccination at birth": (
        f"{SIR} | {FLOWS}; -> S @ (1-p)*mu*N0; -> R @ p*mu*N0; {DEATHS}", "I", "(1-p)*beta/(gamma+mu)",
    ),
    "vaccination at a rate of 0": (f"{SIR}; V | {FLOWS}; S -> V @ zero*S", "I", "beta/gamma"),
    "vaccination that starts later": (
        f"{SIR}; V | {FLOWS}; S -> V @ nu*S if t > 30 else 0", "I", "beta/gamma",
    ),
    "relapse": (
        f"{SIR} | {FLOWS}; R -> I @ delta*R; -> S @ mu*N0; {DEATHS}",
        "I R", "beta*(delta+mu)/(mu*(gamma+delta+mu))",
    ),
    "reinfection": (f"{SIR} | {FLOWS}; R -> I @ eps*beta*R*I/N0", "I", "beta/gamma"),
    "exogenous reinfection of the latent": (
        f"{SIR}; E | flows: S -> E @ beta*S*I/N0; E -> I @ sigma*E + p*beta*E*I/N0;"
        f"{RECOVERY}", "I E", "beta/gamma",
    ),
    "cross-immunity": (
        "compartments: S = N0-2; A = 1; X = 1; RA; RX; JA; JX; R | flows: S -> A @ beta*S*(A+JA)/N0;"
        "S -> X @ r*S*(X+JX)/N0; A -> RA @ gamma*A; X -> RX @ sigma*X; RA -> JX @ eps*r*RA*(X+JX)/N0;"
        "RX -> JA @ eps*beta*RX*(A+JA)/N0; JA -> R @ gamma*JA; JX -> R @ sigma*JX",
        "A X JA JX", "Max(beta/gamma, r/sigma)",
    ),
    "host and vector with vector births": (
        f"{SIR}; U = 10; Y | flows: S -> I @ beta*S*Y/N0; {RECOVERY}; U -> Y @ p*U*I/N0; -> U @ B;"
        "U, Y -> @ delta per capita",
        "I Y", "sqrt(beta*p*B/(N0*gamma*delta**2))",
    ),
    "direct and through a vector": (
        f"{SIR}; U = N0; Y | flows: S -> I @ S*(beta*Y + r*I)/N0; {RECOVERY}; U -> Y @ p*U*I/N0;"
        "Y -> U @ delta*Y",
        "I Y", "r/gamma/2 + sqrt(r**2/gamma**2/4 + beta*p/(gamma*delta))",
    ),
    "a reservoir that starts full": (
        f"{SIR}; W = 500 | flows: S -> I @ beta*S*W/(K + W); {RECOVERY}; -> W @ p*I; W -> @ delta*W",
        "I W", "beta*N0*p/(K*gamma*delta)",
    ),
    "vertical, as a transition": (
        f"{SIR} | {FLOWS}; -> S @ mu*N0 - p*mu*I; vertical: -> I @ p*mu*I; {DEATHS}",
        "I", "beta/(gamma + mu - p*mu)",
    ),
    "vertical, as an infection": (
        f"{SIR} | {FLOWS}; -> S @ mu*N0 - p*mu*I; vertical: -> I @ p*mu*I; {DEATHS}"
        "| infections: infection, vertical",
        "I", "(beta + p*mu)/(gamma + mu)",
    ),
    "infected by decree": (f"{SIR}; H | {FLOWS}; I -> H @ delta*I | infected: I, H", "I H", None),
    "a fixed state": (f"{SIR} | {FLOWS} | disease_free: S = 0.3*N0", "I", "3*beta/(10*gamma)"),
    "a fixed state where N is a sum": (f"{SIR} | {LIVING} | disease_free: S = p*N", "I", "p*beta/gamma"),
    "a fixed state against waning": (
        f"{SIR} | {LIVING}; R -> S @ omega*R | disease_free: R = p*N; S = N - R", "I", "(1-p)*beta/gamma",
    ),
    "importation at a rate of 0": (
        f"{SIR} | flows: S -> I @ S*(beta*I/N0 + zero); {RECOVERY}; R -> S @ omega*R", "I", "beta/gamma",
    ),
    "escape probability": (f"{SIR} | flows: S -> I @ S*(1 - exp(-beta*I/N0)); {RECOVERY}", "I", "beta/gamma"),
    "limited treatment": (f"{SIR} | {FLOWS}; I -> R @ min(delta*I, B)", "I", "beta/(gamma+delta)"),
    "a lockdown": (
        f"{SIR} | flows: S -> I @ (beta if t < B else p*beta)*S*I/N0; {RECOVERY}", "I", "beta/gamma",
    ),
    "seasons": (f"{SIR} | flows: S -> I @ beta*(1 + p*cos(t))*S*I/N0; {RECOVERY}", "I", "beta*(1+p)/gamma"),
    "equations": (
        "compartments: C = 1; S = N0-11; E; I = 1; R = 10 | equations: S' = -beta*S*I/N0; C' = beta*S*I/N0;"
        "E' = beta*S*I/N0 - sigma*E; I' = sigma*E - (gamma+delta)*I; R' = gamma*I",
        "E I", "beta/(gamma+delta)",
    ),
    "equations in brackets": (
        "compartments: x = 0.5; y = 0.1 | equations: x' = p*(1 - x) - B*x*y; y' = (B*x - 1)*y", "y", "B",
    ),
    "equations with crowding": (
        "compartments: S = 10; I = 1 | equations: S' = B - mu*S - beta*S*I;"
        "I' = I*(beta*S - gamma - p*(S + I))",
        "I", "beta*B/mu/(gamma + p*B/mu)",
    ),
    "equations with a switch": (
        f"{SIR} | define: f = beta*S*I/N0 if t < 9 else p*S*I/N0 | equations: S' = -f; I' = f - gamma*I;"
        "R' = gamma*I",
        "I", "beta/gamma",
    ),
    "virus and immune cells": (
        "compartments: T = 10; I; V = 1; Z = 1 | equations: T' = B - mu*T - beta*T*V;"
        "I' = beta*T*V - gamma*I - p*I*Z; V' = K*I - sigma*V; Z' = r*I*Z - delta*Z",
        "I V", "beta*B*K/(mu*gamma*sigma)",
    ),
    "Ross-Macdonald in shares": (
        "compartments: x = 0.01; y | equations: x' = beta*y*(1-x) - gamma*x; y' = p*x*(1-y) - delta*y",
        "x y", "sqrt(beta*p/(gamma*delta))",
    ),
    "the total as a state, under mass action": (
        "compartments: N = 100; Y = 1 | equations: N' = B - mu*N - delta*Y;"
        "Y' = beta*(N - Y)*Y/K - (delta + mu + gamma)*Y",
        "Y", "beta*B/(K*mu*(delta + mu + gamma))",
    ),
    "shares of a population that the disease thins": (
        "compartments: e = 0.01; i = 0.02; z | equations:"
        "e' = beta*i*(1 - e - i - z) - (sigma + b)*e + delta*i*e;"
        "i' = sigma*e - (gamma + delta + b)*i + delta*i^2; z' = gamma*i - b*z + delta*i*z",
        "e i", "beta*sigma/((sigma + b)*(gamma + delta + b))",
    ),
    "bacteria by the million on a nutrient in units": (
        "compartments: C = 100; X = 1e4; M; P = 100 | equations: C' = gamma*(100 - C) - 1e-7*r*C*X/(4 + C);"
        "X' = (r*C/(4 + C) - gamma - 1e-9*P)*X; M' = 1e-9*X*P - sigma*M; P' = B*sigma*M - 1e-9*X*P - gamma*P",
        "M P", "B/(1 + 100*gamma/(100 - 4*gamma/(r - gamma)))",
    ),
    "progression is no infection, though it is listed": (
        f"{SIR}; E | flows: S -> E @ beta*S*I/N0; E -> I @ sigma*E; {RECOVERY} | infections: E, I",
        "I E", "beta/gamma",
    ),
    "implicit susceptibles under a switch and a decay": (
        "compartments: I = 1; R | define: f = (0 if t > B else beta)*exp(-p*(t - zero)) | equations:"
        "I' = f*I*(N0 - I - R)/N0 - gamma*I; R' = gamma*I",
        "I", "beta/gamma",
    ),
    "a late ramp, which is negative away from its own times": (
        f"{SIR} | define: f = p if t < 200 else p + (B - p)*(t - 200)/2 if t < 202 else B"
        f"| flows: S -> I @ f*S*I/N0; {RECOVERY}",
        "I", "p/gamma",
    ),
    "a late ramp in equations": (
        f"{SIR} | define: f = r if t < 200 else r + (B - r)*(t - 200)/2 if t < 202 else B | equations:"
        "S' = -f*S*I/N0; I' = f*S*I/N0 - gamma*I; R' = gamma*I",
        "I", "r/gamma",
    ),
    "a late decay in equations": (
        f"{SIR} | define: f = beta if t < 200 else beta*(p + (1 - p)*exp(-(t - 200))) | equations:"
        "S' = -f*S*I/N0; I' = (f*S/N0 - gamma)*I; R' = gamma*I",
        "I", "beta/gamma",
    ),
    "carriers who transmit only later": (
        f"{SIR}; A | flows: S -> I @ beta*S*(I if t < 50 else I + A)/N0; I -> A @ gamma*I; A -> R @ nu*A",
        "I A", "beta/gamma",
    ),
    "two groups": (
        "strata: g = u, v | compartments: S[g] = N0;"
        "I[g] | flows: recovery[a in g]: I[a] -> S[a] @ gamma*I[a];"
        "infection[a in g]: S[a] -> I[a] @ S[a]*sum((beta if a == c else p)*I[c] for c in g)/N0",
        "I[u] I[v]", None,
    ),
    "stages as levels": (
        "strata: stage = s, i, z | compartments: P[stage] = [990, 10, 0] | flows: "
        "P[s] -> P[i] @ beta*P[s]*P[i]/sum(P); P[i] -> P[z] @ gamma*P[i]",
        "P[i]", "beta/gamma",
    ),
}  # fmt: skip
NUMBERS = {"infected by decree": 0.4 / 0.17, "two groups": 7.0}
SYMBOLS = {name: sp.Symbol(name) for name in VALUES}


def at(expression, values):
    return float(expression.subs({SYMBOLS[name]: value for name, value in values.items()}))


@pytest.mark.parametrize("case", CASES)
def test_r0_as_a_number_and_a_formula(build, case):
    text, infected, formula = CASES[case]
    model = build(text + PARAMETERS)
    assert infected_cells(model) == tuple(infected.split())
    expected = sp.Float(NUMBERS[case]) if formula is None else sp.sympify(formula, SYMBOLS)
    assert r0_values(model, run_values(model))[0] == pytest.approx(at(expected, VALUES), rel=1e-10)
    if formula is not None:
        others = {name: value * (1 + 0.01 * k) for k, (name, value) in enumerate(VALUES.items())}
        others["b"] = others["mu"]
        assert at(r0_formula(model).expression, others) == pytest.approx(at(expected, others), rel=1e-10)


@pytest.mark.parametrize("case", CASES)
def test_the_formula_gives_what_the_eigenvalues_give(build, case):
    """Also with rates of 0, which take a run off the formula; and to the last bit in any batch."""
    model, draw = build(CASES[case][0] + PARAMETERS), np.random.default_rng(1)
    scale = draw.uniform(0.5, 1.5, (len(VALUES), 64)) * (draw.random((len(VALUES), 64)) > 0.08)
    params = {name: value * row for (name, value), row in zip(VALUES.items(), scale, strict=True)}
    params |= {"N0": 1000, "K": 800, "zero": 0.01 * (draw.random(64) > 0.8)}
    params["b"] = np.where(draw.random(64) > 0.3, params["mu"], params["b"])
    values = run_values(model, params)
    radius = generation_at_start(infection_of(model), values, initial_states(model, values))[1].radius
    np.testing.assert_allclose(r0_values(model, values), radius, rtol=1e-9)
    np.testing.assert_array_equal(r0_values(model, values[:3]), r0_values(model, values)[:3])


UNDEFINED = {
    "importation": (f"{SIR} | {FLOWS}; -> I @ p", "importation"),
    "importation among the susceptible": (f"{SIR} | {FLOWS}; S -> I @ p*S; R -> S @ omega*R", "importation"),
    "no infection": ("compartments: A = 1; C | flows: A -> C @ p*A", "nothing in this model transmits"),
    "logistic growth": (
        "compartments: x = 1 | equations: x' = r*x*(1 - x/K)", "nothing in this model transmits",
    ),
    "no recovery": (f"compartments: S = 99; I = 1 | flows: {INFECTION}", "never leave"),
    "endless relapse": (f"{SIR} | {FLOWS}; R -> I @ delta*R", "never leave"),
    "a growing population under mass action": (
        f"{SIR} | {FLOWS}; -> S @ r*(S + I + R); {DEATHS}", "does not settle",
    ),
    "predators and prey that cycle": (
        "compartments: S = 5; I = 1; P = 1 | define: eaten = S*P/(B + S) | equations:"
        "I' = beta*S*I/K - gamma*I; S' = r*S*(1 - S/K) - eaten - beta*S*I/K; P' = eps*eaten - gamma*P",
        "does not settle",
    ),
    "the latent left out by decree": (
        f"{SIR}; E | flows: S -> E @ beta*S*I/N0; E -> I @ sigma*E; {RECOVERY} | infected: I", "'infected:'",
    ),
    "the infectious left out by decree": (
        f"{SIR}; E | flows: S -> E @ beta*S*I/N0; E -> I @ sigma*E; {RECOVERY} | infected: E", "'infected:'",
    ),
    "relapse left out by decree": (
        f"{SIR} | {FLOWS}; R -> I @ delta*R; -> S @ B; {DEATHS} | infected: I", "comes back",
    ),
    "a negative transition": (
        f"{SIR}; E | flows: S -> E @ beta*S*I/N0; E -> I @ sigma*E; {RECOVERY}; E -> @ p*I",
        "off its diagonal",
    ),
    "more new infections than there are": (
        f"{SIR}; E | flows: S -> E @ beta*S*I/N0; E -> I @ sigma*E; {RECOVERY}"
        "| infections: E = 2*beta*S*I/N0",
        "off its diagonal",
    ),
    "fixed doses": (f"{SIR}; V | {FLOWS}; S -> V @ 50", "does not settle"),
    "no births": (f"{SIR} | {FLOWS}; {DEATHS}", "dies out"),
    "a power below 1": (f"{SIR} | flows: S -> I @ beta*S*I^p; {RECOVERY}", "no finite slope"),
    "predator and prey": (
        "compartments: x = 9; y = 1 | equations: x' = r*x - p*x*y; y' = eps*p*x*y - mu*y", "does not settle",
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", UNDEFINED)
def test_an_undefined_r0_has_a_reason_and_no_number(build, case):
    text, reason = UNDEFINED[case]
    model = build(text + PARAMETERS)
    assert reason in why_no_r0(model)
    assert np.isnan(r0_values(model, run_values(model, {"beta": np.full(100, 0.4)}))).all()
    assert r0_formula(model).expression is None


@pytest.mark.parametrize(
    ("case", "said"),
    [("seasons", "t = 0"), ("Ross-Macdonald in shares", "square root of the Ross-Macdonald number, 17.14")],
)
def test_assumptions_are_stated(build, case, said):
    assert said in " ".join(r0_formula(build(CASES[case][0] + PARAMETERS)).notes)


def test_endless_vaccination_gives_zero_and_says_why(build):
    found = r0_formula(build(f"{SIR}; V | {FLOWS}; S -> V @ nu*S {PARAMETERS}"))
    assert found.value == 0
    assert found.disease_free == (0, 0, 0, SYMBOLS["N0"])
    assert "disease_free" in found.notes[0]


def test_a_forgotten_division_by_n_is_questioned(build):
    model = build(CASES["mass action"][0] + PARAMETERS)
    (warning,) = r0_warnings(model, run_values(model))
    assert "R0 is 4000" in warning
    assert "N missing" in warning
    assert r0_warnings(model, run_values(model, {"beta": 0.0018})) == []


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("beta*S*I/(S + I + R)", 4 * 500 / 1000),
        ("beta*exp(-t/5)*S*I/N0", 2 * np.exp(-2)),
        ("beta*S*I/(1 + I)", 4 * 500 / 301),
        ("S*(1 - exp(-beta*I/(S + I + R)))", 500 * (1 - np.exp(-0.12)) / 30),
        ("beta*S*I^2/N0", 2 * 300),
    ],
)
def test_rt_is_new_cases_per_case_over_the_infectious_period(build, rate, expected):
    model = build(f"{SIR} | flows: S -> I @ {rate}; {RECOVERY} {PARAMETERS}")
    states = np.array([[[500.0, 300.0, 200.0], [np.nan] * 3]])
    np.testing.assert_allclose(
        rt_values(model, run_values(model), states, [10.0, 11.0]), [[expected, np.nan]]
    )


def test_rt_long_after_a_switch_has_stopped_transmission(build):
    model = build(CASES["implicit susceptibles under a switch and a decay"][0] + PARAMETERS)
    rt = rt_values(model, run_values(model), np.array([[[100.0, 400.0]] * 2]), [10.0, 1e5])
    np.testing.assert_allclose(rt, [[2 * np.exp(-3), 0]])


@pytest.mark.parametrize("stated", ["", "| infections: x = beta*y*(1 - x); y = p*x*(1 - y)"])
def test_rt_where_the_susceptible_have_no_compartment(build, stated):
    model = build(CASES["Ross-Macdonald in shares"][0] + stated + PARAMETERS)
    rt = rt_values(model, run_values(model), np.array([[[0.3, 0.6]]]), [0.0])
    assert rt[0, 0] == pytest.approx(np.sqrt(0.4 * 0.7 * 0.3 * 0.4 / (0.1 * 0.07)))


@st.composite
def random_models(draw):
    """Two susceptible classes with births, and infected classes that are joined and transmit at random."""
    rate = st.integers(1, 30).map(lambda n: n / 20)
    size = draw(st.integers(1, 4))
    stages = st.integers(0, size - 1)
    leaving = [draw(rate) for _ in range(size)]
    moves = [(k, k + 1, draw(rate)) for k in range(size - 1)]
    moves += [m for m in draw(st.lists(st.tuples(stages, stages, rate), max_size=2)) if m[0] != m[1]]
    contacts = [(0, 0, size - 1, draw(rate))]
    contacts += draw(st.lists(st.tuples(st.integers(0, 1), stages, stages, rate), max_size=2))
    return leaving, moves, contacts, draw(rate), draw(st.booleans())


@settings(max_examples=40)
@given(random_models())
def test_r0_exceeds_one_exactly_when_infection_grows(build, drawn):
    leaving, moves, contacts, vaccination, as_equations = drawn
    size = len(leaving)
    flows = [(None, "S0", "1"), ("S0", None, "S0"), ("S1", None, "S1"), ("S0", "S1", f"{vaccination}*S0")]
    flows += [(f"X{k}", None, f"{rate}*X{k}") for k, rate in enumerate(leaving)]
    flows += [(f"X{a}", f"X{c}", f"{rate}*X{a}") for a, c, rate in moves]
    flows += [(f"S{s}", f"X{to}", f"3*{rate}*S{s}*X{by}") for s, to, by, rate in contacts]
    names = ["S0", "S1", *(f"X{k}" for k in range(size))]
    if as_equations:
        signed = {x: [f"{'+-'[x == a]} {rate}" for a, c, rate in flows if x in (a, c)] for x in names}
        body = "equations: " + ";".join(f"{x}' = 0 {' '.join(terms)}" for x, terms in signed.items())
    else:
        body = "flows: " + ";".join(f"{a or ''} -> {c or ''} @ {rate}" for a, c, rate in flows)
    model = build(f"compartments: {';'.join(f'{x} = 0.1' for x in names)} | {body}")

    susceptible = np.array([1, vaccination]) / (1 + vaccination)
    jacobian = -np.diag(leaving)
    for source, target, rate in moves:
        jacobian[source, source] -= rate
        jacobian[target, source] += rate
    for group, target, driver, rate in contacts:
        jacobian[target, driver] += 3 * rate * susceptible[group]
    growth = np.linalg.eigvals(jacobian).real.max()
    r0 = r0_values(model, run_values(model))[0]
    assert np.sign(round(r0 - 1, 9)) == np.sign(round(growth, 9))
