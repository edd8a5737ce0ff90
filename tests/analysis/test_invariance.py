"""R0 depends on what a model does, not on how it is typed, and is the threshold for an invasion."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from compartmodel.analysis.r0.reproduction import infected_cells, r0_values, rt_values
from compartmodel.analysis.structure.cached import initial_states
from compartmodel.runs.values import run_values
from tests.analysis.catalogue import CATALOGUE
from tests.analysis.rewriting import REWRITES, rewritten

MOST_COMPARTMENTS = 9  # multiplied out, the largest models pass the limit on a statement's length
SMALL = [
    name for name, entry in CATALOGUE.items() if len(entry.model("flows").compartments) <= MOST_COMPARTMENTS
]
rewrites = st.lists(st.sampled_from(list(REWRITES)), min_size=1, max_size=3, unique=True)
seeds = st.integers(0, 1000)


def r0_of(model):
    return r0_values(model.blueprint, run_values(model.blueprint))[0]


def rt_at_the_start(model):
    values = run_values(model.blueprint)
    return rt_values(model.blueprint, values, initial_states(model.blueprint, values)[None], [0.0])[0, 0]


@settings(max_examples=60)
@given(st.sampled_from(SMALL), rewrites, seeds)
def test_a_rewritten_model_has_the_same_r0_rt_and_infected(name, steps, seed):
    entry = CATALOGUE[name]
    draft = rewritten(entry.model("flows"), steps, seed)
    model = draft.model()
    assert r0_of(model) == pytest.approx(entry.expected_r0(), rel=1e-8)
    assert {draft.original[sp.Symbol(x)] for x in infected_cells(model.blueprint)} == set(entry.infected)
    assert rt_at_the_start(model) == pytest.approx(rt_at_the_start(entry.model("flows")), rel=1e-8)


# Closed outbreaks in 1000 people, of whom 10 start infectious, with R0 and the infected compartments.
START = "compartments: S = 990; I = 10; R"
VALUES = "parameters: beta = 0.9; p = 0.6; gamma = 0.2; sigma = 0.3; N = 1000"
OUTBREAKS = {
    "latent": (
        f"{START}; E | {VALUES} | flows: S -> E @ (1 - p)*beta*S*I/N; E -> I @ sigma*E; I -> R @ gamma*I",
        1.8, {"E", "I"},
    ),
    "silent cases": (
        f"{START}; A | {VALUES} | define: all = S + I + A + R | flows: S -> I @ p*beta*S*I/all;"
        "S -> A @ (1 - p)*beta*S*I/all; I -> R @ gamma*I; A -> R @ sigma*A",
        2.7, {"I"},
    ),
    "deaths and a counter": (
        f"{START}; D; C = 10 | {VALUES} | flows: S -> I @ beta*S*I/N; -> C @ beta*S*I/N;"
        "I -> R @ p*sigma*I; I -> D @ (1 - p)*sigma*I",
        3.0, {"I"},
    ),
}  # fmt: skip
# Of all cases, the share that enter the infectious compartments.
TRANSMITTING = {"latent": 1, "silent cases": 0.6, "deaths and a counter": 1}


@pytest.mark.compiles
@pytest.mark.filterwarnings("ignore::compartmodel.CompartmodelWarning")
@settings(max_examples=12)
@given(st.sampled_from(list(OUTBREAKS)), rewrites, seeds)
def test_a_rewritten_outbreak_has_the_same_attack_rate(model, name, steps, seed):
    text, r0, infected = OUTBREAKS[name]
    draft = rewritten(model(text), steps, seed)
    found = draft.model().analyze()
    # The final-size relation: every infectious person adds R0 / share to the force on the susceptible.
    left = brentq(lambda s: np.log(0.99 / s) - r0 * (0.99 - s + 0.01 / TRANSMITTING[name]), 1e-9, 0.98)
    assert (found.r0, found.ever_infected) == pytest.approx((r0, 1 - left), rel=1e-6)
    assert {draft.original[sp.Symbol(x)] for x in found.infected} == infected


TRACE = 1e-30
rates = st.integers(2, 30).map(lambda n: n / 20)
FEATURES = (
    "vaccine",
    "quarantine",
    "waning",
    "relapse",
    "vertical",
    "reservoir",
    "vector",
    "predator",
    "silent",
)


@st.composite
def epidemics(draw):
    """The flows of a host with stages of infection and any of FEATURES, and the infected compartments."""
    values, features = {}, draw(st.sets(st.sampled_from(FEATURES), max_size=4))

    def rate(scale=1.0):
        values[name := f"k{len(values)}"] = round(scale * draw(rates), 6)
        return name

    stages = [f"X{k}" for k in range(draw(st.integers(1, 3)))]
    hosts = [
        "S",
        *stages,
        "R",
        *({"vaccine": "V", "quarantine": "Q", "silent": "A"}.get(f) for f in sorted(features)),
    ]
    hosts = list(filter(None, hosts))
    total, death = f"({' + '.join(hosts)})", rate(0.2)
    births = [rate(), f"(0.5 + {rate()})*S*(1 - {total}/8)"][draw(st.booleans())]
    divisor = draw(st.sampled_from(["4", total, f"(4 + {stages[-1]})"]))
    force = f"{rate(draw(st.sampled_from([0.03, 0.3, 3])))}*{stages[-1]}/{divisor}"
    flows = [(None, "S", births), *((x, None, f"{death}*{x}") for x in hosts)]
    flows += [(a, b, f"{rate()}*{a}") for a, b in zip(stages, [*stages[1:], "R"], strict=True)]
    infected = list(stages)
    if "reservoir" in features:
        flows += [(None, "W", f"{rate()}*X0"), ("W", None, f"{rate()}*W")]
        force, infected = f"{force} + {rate(0.3)}*W/(1 + W)", [*infected, "W"]
    if "vector" in features:
        mortality = rate(0.3)
        flows += [(None, "L", f"(2 + {rate()})*(U + Y)*(1 - L/5)"), ("L", "U", f"{rate()}*L")]
        flows += [
            ("U", "Y", f"{rate(0.2)}*U*{stages[-1]}/{total}"),
            *((x, None, f"{mortality}*{x}") for x in "UY"),
        ]
        force, infected = f"{force} + {rate(0.3)}*Y/{total}", [*infected, "Y"]
    flows.append(("S", "X0", f"({force})*S"))
    if "vaccine" in features:
        flows += [("S", "V", f"{rate(0.1)}*S"), ("V", "X0", f"{rate(0.6)}*({force})*V")]
    if "quarantine" in features:
        flows += [("S", "Q", f"{rate()}*({force})*S"), ("Q", "S", f"{rate()}*Q")]
    if "silent" in features:
        flows += [("S", "A", f"{rate()}*({force})*S"), ("A", "R", f"{rate()}*A")]
    if "waning" in features:
        flows.append(("R", "S", f"{rate(0.3)}*R"))
    if "relapse" in features:
        flows.append(("R", stages[-1], f"{rate(0.2)}*R"))
        infected += ["R", *(["A"] if "silent" in features else [])]
    if "vertical" in features:
        flows.append((None, "X0", f"{rate(0.5)}*{stages[-1]}"))
    if "predator" in features:
        attack, gain = rate(0.2), rate(0.6)
        flows += [(x, None, f"{attack}*{x}*P") for x in ("S", "X0")]
        flows += [(None, "P", f"{gain}*{attack}*(S + X0)*P"), ("P", None, f"{rate(0.1)}*P")]
    names = list(dict.fromkeys(x for flow in flows for x in flow[:2] if x))
    initial = {x: 0.1 if x in infected else 2.0 if x in "SLUP" else 0.0 for x in names}
    return initial, values, flows, infected


def invades(initial, values, flows, infected):
    """By SciPy: let the uninfected settle, add a trace of infection, and see whether it multiplies."""
    names = list(initial)
    symbols = {name: sp.Symbol(name) for name in (*names, *values)}
    amounts = [
        sp.sympify(rate, symbols).subs({symbols[k]: x for k, x in values.items()}) for *_, rate in flows
    ]
    evaluate = sp.lambdify([[symbols[x] for x in names]], amounts)
    moves = np.array([[(x == target) - (x == source) for source, target, _ in flows] for x in names], float)
    is_infected = np.isin(names, infected)

    def run(start, end, **options):
        tolerances = {"rtol": 1e-8, "atol": np.where(is_infected, 1e-80, 1e-12)}
        return solve_ivp(lambda t, y: moves @ evaluate(y), (0, end), start, "LSODA", **tolerances, **options)

    def far_from_the_start(t, y):
        return abs(np.log10(np.abs(y[is_infected]).sum() / TRACE)) - 8

    far_from_the_start.terminal = True
    healthy = np.where(is_infected, 0.0, list(initial.values()))
    earlier, rest = run(healthy, 3000, t_eval=[2900, 3000]).y.T
    assume(np.allclose(earlier, rest, rtol=1e-5, atol=1e-7))
    invasion = run(np.where(is_infected, TRACE, rest), 3000, events=far_from_the_start)
    assume(invasion.status == 1)
    return invasion.y[is_infected, -1].sum() > TRACE


@pytest.mark.filterwarnings("ignore::compartmodel.CompartmodelWarning")
@settings(max_examples=40)
@given(epidemics(), st.lists(st.sampled_from(list(REWRITES)), max_size=2), seeds)
def test_r0_of_a_random_model_is_the_threshold_of_a_simulated_invasion(model, drawn, steps, seed):
    initial, values, flows, infected = drawn
    written = model(
        "compartments:" + ";".join(f"{x} = {amount}" for x, amount in initial.items())
        + "| parameters:" + ";".join(f"{name} = {value}" for name, value in values.items())
        + "| flows:" + ";".join(f"{start or ''} -> {end or ''} @ {rate}" for start, end, rate in flows)
    )  # fmt: skip
    spreads, r0 = invades(*drawn), r0_of(written)
    assert r0 > 1 if spreads else r0 < 1
    assert set(infected_cells(written.blueprint)) == set(infected)
    assert r0_of(rewritten(written, steps, seed).model()) == pytest.approx(r0, rel=1e-7)
