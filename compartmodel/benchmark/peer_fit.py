"""One series fitted by SciPy, with bounds, in the coordinates that we search in."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import optimize

from compartmodel.benchmark.observing import Expected, Observer
from compartmodel.benchmark.peer import Peer, Tolerance
from compartmodel.benchmark.trial import Trial
from compartmodel.core.arrays import Floats
from compartmodel.inference.parameters.transform import Box
from compartmodel.runs.values import resolved

Series = Sequence[Floats]  # for each `observe` statement, (cells, times)

FLOOR = 1e-6  # the absolute tolerance, as a share of the relative one times each state's peak
# Each search stops when a step gains less than about this much log-likelihood.
SMALLEST_GAIN = 1e-4
CAUTION = 0.01  # L-BFGS-B's early steps are short, so a small gain says less than in least squares
REMEMBERED_STEPS = 30
MOST_ITERATIONS = 200
DIFFERENCE = 0.02  # the step of finite differences, as a multiple of the root of the tolerance
FAILED_RESIDUAL = 1e6
# The share of a finite difference at which the likelihood is probed, so that its curvature biases no slope.
PROBE = 1e-2


class OutOfTime(Exception):
    pass


@dataclass
class PeerFit:
    trial: Trial
    peer: Peer
    columns: list[int]
    box: Box  # of one series
    scale: Floats = field(init=False)
    deadline: float = math.inf
    excused: float = 0.0  # seconds that our own code took, to work out the parameters' formulas

    def __post_init__(self) -> None:
        self._observer = Observer(self.trial.model.blueprint.system, self.peer.places)

    def expected(self, estimates: Floats, rtol: float | None = None) -> list[Expected]:
        """Without `rtol`, from the reference solution."""
        trial, start = self.trial, time.perf_counter()
        if start > self.deadline:
            raise OutOfTime
        given = trial.base.copy()
        given[0, self.columns] = estimates
        values = resolved(trial.model.blueprint, given)[0]
        self.excused += time.perf_counter() - start
        if rtol is None:
            states = trial.reference(self.peer, values, self.scale)
        else:
            states = self.peer.run(values, trial.times, Tolerance(rtol, rtol * FLOOR * self.scale))
        return self._observer(values, states, trial.times)

    def score(self, estimates: Floats, series: Series) -> float:
        """The log-likelihood by the reference solution."""
        if not np.isfinite(estimates).all():
            return -math.inf
        return _loglik(self.expected(estimates), series)

    def fit(self, series: Series, rtol: float, by_squares: bool) -> Floats:
        """By `least_squares` where the likelihood is a sum of squares, else by L-BFGS-B."""
        box, last = self.box, dict[bytes, list[Expected]]()
        start, lower, upper = (box.coordinates(values)[0] for values in (box.start, box.lower, box.upper))
        upper = np.maximum(upper, np.nextafter(lower, np.inf))
        step = DIFFERENCE * math.sqrt(rtol)

        def expected(x: Floats) -> list[Expected]:
            if x.tobytes() not in last:
                last.clear()
                last[x.tobytes()] = self.expected(_values(box, x), rtol)
            return last[x.tobytes()]

        def probes(x: Floats, share: float) -> list[tuple[float, list[Expected]]]:
            """For each coordinate, a small move, and the arguments after it by forward differences."""
            moves, here, found = np.where(x + step > upper, -step, step), expected(x), []
            for move, unit in zip(moves, np.eye(len(x)), strict=True):
                there = self.expected(_values(box, x + move * unit), rtol)
                found.append(
                    (share * move, [_between(*pair, share) for pair in zip(here, there, strict=True)])
                )
            return found

        def jacobian(x: Floats) -> Floats:
            here = residuals(x)
            return np.column_stack([(_residuals(at, series) - here) / move for move, at in probes(x, PROBE)])

        def loss(x: Floats) -> tuple[float, Floats]:
            if not np.isfinite(here := _loglik(expected(x), series)):
                return FAILED_RESIDUAL**2, np.zeros(len(x))
            slopes = [(here - _loglik(at, series)) / move for move, at in probes(x, PROBE**2)]
            return -here, np.nan_to_num(slopes, posinf=0, neginf=0)

        def residuals(x: Floats) -> Floats:
            return _residuals(expected(x), series)

        ftol, bounds = SMALLEST_GAIN / sum(values.size for values in series), optimize.Bounds(lower, upper)
        if by_squares:
            options: Any = {"ftol": ftol, "gtol": None, "max_nfev": MOST_ITERATIONS}
            return _values(box, optimize.least_squares(residuals, start, jacobian, bounds, **options).x)
        options = {"ftol": CAUTION * ftol, "maxiter": MOST_ITERATIONS, "maxcor": REMEMBERED_STEPS}
        found = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return _values(box, np.asarray(found.x))


def _values(box: Box, x: Floats) -> Floats:
    return np.asarray(np.where(box.scale[0] > 0, x * box.scale[0], np.exp(x) - box.shift[0]))


def _between(one: Expected, other: Expected, share: float) -> Expected:
    pairs = zip(one.arguments, other.arguments, strict=True)
    return Expected(one.distribution, [a + share * (b - a) for a, b in pairs])


def _residuals(expected: Sequence[Expected], series: Series) -> Floats:
    found = np.concatenate([e.residuals(y).ravel() for e, y in zip(expected, series, strict=True)])
    return np.where(np.isfinite(found), found, FAILED_RESIDUAL * (1 + np.abs(series[0]).max()))


def _loglik(expected: Sequence[Expected], series: Series) -> float:
    total = sum(e.loglik(y) for e, y in zip(expected, series, strict=True))
    return -math.inf if math.isnan(total) else total
