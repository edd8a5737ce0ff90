"""The observation families with NumPy and SciPy: to draw synthetic data, and to score a fit of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from compartmodel.benchmark.peer import Arrays
from compartmodel.benchmark.places import Places
from compartmodel.benchmark.trial import scale_of
from compartmodel.core.arrays import Floats
from compartmodel.semantics.system import System

# Means are differences of running totals, so a tiny one may come out negative.
SMALLEST_MEAN = 1e-12
# Of synthetic data whose standard deviation the model leaves open, as a share of the largest mean.
NOISE = 0.05


@dataclass(frozen=True)
class Expected:
    """A family and its arguments, each of (cells, times)."""

    family: str
    arguments: Sequence[Floats]

    @property
    def is_least_squares(self) -> bool:
        return self.family == "normal" and len(self.arguments) == 1

    def draw(self, random: np.random.Generator, count: int) -> Floats:
        """(count, cells, times)."""
        a, b = self.arguments[0], self.arguments[-1]
        shape, mean = (count, *a.shape), np.maximum(a, SMALLEST_MEAN)
        if self.family == "normal":
            return random.normal(a, NOISE * scale_of(a.T)[:, None] if self.is_least_squares else b, shape)
        if self.family == "lognormal":
            return random.lognormal(np.log(mean), b, shape)
        if self.family == "binomial":
            return random.binomial(a.astype(np.int64), b.clip(0, 1), shape).astype(float)
        if self.family == "negbinomial":
            mean = random.gamma(b, mean / b, shape)
        return random.poisson(mean, shape).astype(float)

    def residuals(self, y: Floats) -> Floats:
        """The deviance residuals, whose squares add up to -2 loglik but for a term free of the means."""
        a, b = self.arguments[0], self.arguments[-1]
        if self.family == "normal":
            return (a - y) / (1 if self.is_least_squares else b)
        mean = np.maximum(a * b if self.family == "binomial" else a, SMALLEST_MEAN)
        if self.family == "lognormal":
            return np.log(mean / y) / b
        half = xlogy(y, y / mean)
        if self.family == "poisson":
            half += mean - y
        elif self.family == "negbinomial":
            half -= (y + b) * np.log1p((y - mean) / (mean + b))
        else:
            half += xlogy(a - y, (a - y) / np.maximum(a - mean, SMALLEST_MEAN))
        return np.asarray(np.copysign(np.sqrt(2 * np.maximum(half, 0)), mean - y))

    def loglik(self, y: Floats) -> float:
        """Complete, with its constants."""
        a, b = self.arguments[0], self.arguments[-1]
        squares = self.residuals(y) ** 2
        if self.is_least_squares:
            return float(-0.5 * y.shape[1] * np.sum(np.log(2 * np.pi * squares.mean(axis=1)) + 1))
        if self.family == "poisson":
            saturated = xlogy(y, y) - y - gammaln(y + 1)
        elif self.family == "negbinomial":
            saturated = (
                gammaln(y + b) - gammaln(b) - gammaln(y + 1) + xlogy(y, y / (y + b)) - b * np.log1p(y / b)
            )
        elif self.family == "binomial":
            share, ways = y / np.maximum(a, 1), gammaln(a + 1) - gammaln(y + 1) - gammaln(a - y + 1)
            saturated = ways + xlogy(y, share) + xlog1py(a - y, -share)
        else:
            saturated = -np.log(np.sqrt(2 * np.pi) * b * (y if self.family == "lognormal" else 1))
        return float(np.sum(saturated - squares / 2))


class Observer:
    def __init__(self, system: System, places: Places) -> None:
        self._observations = system.observations
        blocks = [(argument, o.indices) for o in system.observations for argument in o.arguments]
        self._arguments = Arrays(places, blocks, rows=True)

    def __call__(self, values: Floats, states: Floats, times: Floats) -> list[Expected]:
        """For each `observe` statement."""
        found = iter(self._arguments(values, states.T, times))
        return [Expected(o.family, [next(found) for _ in o.arguments]) for o in self._observations]
