"""Exact solutions of the closed SIR model and of the logistic equation, as numbers."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import lambertw

from compartmodel.core.arrays import Floats


@dataclass(frozen=True)
class ExactSIR:
    """S' = -contact S I, I' = contact S I - removal I, solved as by Harko, Lobo and Mak (2014).

    Everything is a function of the exposure x = -ln(S / S(0)), which rises from 0 to its final value.
    """

    contact: float
    removal: float
    susceptible: float
    infected: float

    @property
    def threshold(self) -> float:
        return self.removal / self.contact

    @property
    def final_susceptible(self) -> float:
        rho, start = self.threshold, self.susceptible
        return float(-rho * lambertw(-start / rho * math.exp(-(start + self.infected) / rho)).real)

    @property
    def peak(self) -> float:
        return self._infected_at(self._peak_exposure)

    @property
    def peak_time(self) -> float:
        return self._time_at(self._peak_exposure)

    def __call__(self, times: ArrayLike) -> Floats:
        """(times, 3): the susceptible, the infected, and those removed since t = 0."""
        exposures = [self._exposure_at(time) for time in np.atleast_1d(np.asarray(times, dtype=float))]
        return np.array(
            [[self.susceptible * math.exp(-x), self._infected_at(x), self.threshold * x] for x in exposures]
        )

    @property
    def _peak_exposure(self) -> float:
        return max(0.0, math.log(self.susceptible / self.threshold))

    def _infected_at(self, exposure: float) -> float:
        return self.infected - self.susceptible * math.expm1(-exposure) - self.threshold * exposure

    def _time_at(self, exposure: float) -> float:
        """The integral of dx / (contact I). In the variable ln(1 + x/unit) its steep start is gentle."""
        unit = self.infected / (self.susceptible + self.threshold)

        def slowness(y: float) -> float:
            return unit * math.exp(y) / (self.contact * self._infected_at(unit * math.expm1(y)))

        end = math.log1p(exposure / unit)
        return float(quad(slowness, 0.0, end, epsabs=0.0, epsrel=1e-11, limit=200, full_output=True)[0])

    def _exposure_at(self, time: float) -> float:
        most = 2 * (self.susceptible + self.infected) / self.threshold
        last = brentq(self._infected_at, self._peak_exposure, most, xtol=1e-300) * (1 - 1e-11)
        if time >= self._time_at(last):
            return float(last)
        return float(brentq(lambda exposure: self._time_at(exposure) - time, 0.0, last, xtol=1e-300))


@dataclass(frozen=True)
class ExactLogistic:
    """x' = growth x - crowding x^2."""

    growth: float
    crowding: float
    start: float

    def __call__(self, times: ArrayLike) -> Floats:
        """(times, 1). This form also holds where the growth rate is 0 or negative."""
        times = np.atleast_1d(np.asarray(times, dtype=float))
        with np.errstate(over="ignore"):
            elapsed = -np.expm1(-self.growth * times) / self.growth if self.growth else times
            amounts = self.start / (np.exp(-self.growth * times) + self.crowding * self.start * elapsed)
        return np.asarray(amounts)[:, None]
