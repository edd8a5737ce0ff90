"""Models for the fitting tests, and what SciPy says of them. Nothing here uses our engine."""

import itertools

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.integrate import solve_ivp

SIR = """
compartments:
  S = N - I0
  I = I0
  R = 0
flows:
  infection: S -> I @ beta * S * I / N
  recovery: I -> R @ gamma * I
parameters:
  beta = 0.5 fit 0.05 .. 5
  gamma = 0.2 fit 0.01 .. 2
  I0 = 10
  N = 5000
"""
COUNTS = SIR + "observe:\n  cases ~ poisson(new(infection))\n"
OVERDISPERSED = SIR + "  size = 5 fit\nobserve:\n  cases ~ negbinomial(new(infection), size)\n"
LEAST_SQUARES = SIR + "observe:\n  cases ~ normal(I)\n"
DAYS = np.arange(1.0, 41)
BOARDING_SCHOOL = pd.DataFrame(
    {"time": np.arange(12.0), "in_bed": [25, 75, 227, 296, 258, 236, 192, 126, 71, 28, 11, 7]}
)


def solve(derivatives, state, times, jumps=(), method="DOP853", atol=1e-13):
    """(states, times), from t = 0. `jumps` are pairs of a time and a function of the state, or None."""
    times, jumps = np.asarray(times, dtype=float), dict(jumps)
    result = np.empty((len(state), len(times)))
    for start, end in itertools.pairwise(sorted({0.0, *jumps, times.max() + 1e-9})):
        state = jumps[start](state) if jumps.get(start) else state

        def inside(t, y, start=start, end=end):
            return derivatives(min(max(t, start + 1e-12), end - 1e-12), y)

        piece = solve_ivp(inside, (start, end), state, method, dense_output=True, rtol=1e-11, atol=atol)
        if (here := (times >= start) & (times < end)).any():
            result[:, here] = piece.sol(times[here])
        state = piece.y[:, -1]
    return result


def sir(times, beta=0.5, gamma=0.2, I0=10.0, N=5000.0):
    """S, I and the total infected since t = 0."""

    def derivatives(_, y):
        infection = beta * y[0] * y[1] / N
        return [-infection, infection - gamma * y[1], infection]

    return solve(derivatives, [N - I0, I0, 0.0], times, atol=1e-13 * I0)


def incidence(times, interval=1.0, **values):
    before, after = sir(np.append(np.asarray(times) - interval, times), **values)[2].reshape(2, -1)
    return after - before


def counts(seed, times=DAYS, size=None, **values):
    random, mean = np.random.default_rng(seed), incidence(times, **values)
    cases = random.poisson(mean) if size is None else random.negative_binomial(size, size / (size + mean))
    return pd.DataFrame({"time": times, "cases": cases.astype(float)})


def batch(**frames):
    return pd.concat([frame.assign(place=place) for place, frame in frames.items()], ignore_index=True)


def slopes(function, point, step=1e-5):
    """Central differences, with a last axis for the point's values."""
    point = np.asarray(point, dtype=float)
    nudges = np.diag(step * point)
    return np.stack([(function(point + h) - function(point - h)) / (2 * h.sum()) for h in nudges], axis=-1)


def maximum(loglik, start):
    """The best positive values near the start, and their log-likelihood."""
    found = optimize.minimize(
        lambda x: -loglik(np.exp(x)), np.log(start), method="BFGS", jac="3-point", options={"gtol": 1e-4}
    )
    return np.exp(found.x), -found.fun
