"""Quick estimates for a closed SIR model with mass action, S' = -beta S I and I' = beta S I - gamma I.

They make good starting values for a fit. For standard incidence, multiply beta by the population.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from compartmodel.core.arrays import Floats
from compartmodel.core.errors import DataError, OptionError

EARLY_SHARE = 0.5  # of the peak: growth is measured on the rows below it


@dataclass(frozen=True)
class Estimate:
    method: str
    quantity: str
    value: float
    assumption: str

    def __float__(self) -> float:
        return self.value


def recovery_rate(infectious_period: float) -> Estimate:
    _require_positive(infectious_period=infectious_period)
    assumption = "time spent infectious is exponential"
    return Estimate("infectious period", "gamma", 1 / infectious_period, assumption)


def growth_rate(times: ArrayLike, infected: ArrayLike, rows: int | None = None) -> Estimate:
    """The slope of ln I against t, over the first `rows`, or else until I passes half its peak."""
    t, cases = _series(times, infected)
    if rows is None:
        rows = max(int(np.argmax(cases > EARLY_SHARE * cases.max())), int(np.argmax(cases > 0)) + 2)
    t, cases = t[:rows][cases[:rows] > 0], cases[:rows][cases[:rows] > 0]
    if len(t) < 2:
        raise DataError("Early growth needs two rows with cases. Use more rows.")
    slope = np.cov(t, np.log(cases))[0, 1] / np.var(t, ddof=1)
    assumption = f"S stays constant from t = {t[0]:g} to {t[-1]:g}"
    return Estimate("early growth", "growth_rate", float(slope), assumption)


def doubling_time(growth: float) -> Estimate:
    _require_positive(growth=growth)
    return Estimate("early growth", "doubling_time", math.log(2) / growth, "growth is exponential")


def beta_from_growth(growth: float, gamma: float, susceptible: float) -> Estimate:
    _require_positive(gamma=gamma, susceptible=susceptible)
    return Estimate("early growth", "beta", (growth + gamma) / susceptible, "the slope is beta S - gamma")


def beta_from_first_difference(times: ArrayLike, infected: ArrayLike, susceptible: float) -> Estimate:
    t, cases = _series(times, infected)
    _require_positive(susceptible=susceptible)
    if not 0 < cases[0] < cases[1]:
        raise DataError("The first difference needs cases in the first row, and more in the second.")
    beta = (cases[1] - cases[0]) / ((t[1] - t[0]) * susceptible * cases[0])
    return Estimate("first difference", "beta", float(beta), "ignores recovery during the first interval")


def gamma_from_peak(times: ArrayLike, infected: ArrayLike, beta: float, susceptible: float) -> Estimate:
    """At the peak beta S = gamma, and S = S(0) exp(-beta times the integral of I)."""
    t, cases = _series(times, infected)
    _require_positive(beta=beta, susceptible=susceptible)
    peak = int(cases.argmax())
    if peak in (0, len(t) - 1):
        raise DataError("The peak method needs rows both before and after the highest count.")
    gamma = beta * susceptible * math.exp(-beta * np.trapezoid(cases[: peak + 1], t[: peak + 1]))
    assumption = f"beta is {beta:.6g} and I peaks at t = {t[peak]:g}; trapezoid rule"
    return Estimate("peak", "gamma", gamma, assumption)


def ratio_from_final_size(susceptible: float, infected: float, final_susceptible: float) -> Estimate:
    _require_positive(susceptible=susceptible, final_susceptible=final_susceptible)
    if not (final_susceptible < susceptible and 0 <= infected < math.inf):
        raise OptionError(
            f"An outbreak from {susceptible:g} susceptible and {infected:g} infected cannot end with "
            f"{final_susceptible:g} susceptible. Give the number who were never infected."
        )
    ratio = math.log(susceptible / final_susceptible) / (susceptible + infected - final_susceptible)
    return Estimate("final size", "beta/gamma", ratio, "a closed population, and the outbreak ran its course")


def _require_positive(**numbers: float) -> None:
    for name, value in numbers.items():
        if not 0 < value < math.inf:
            raise OptionError(f"The {name.replace('_', ' ')} is {value:g}, but must be a positive number.")


def _series(times: ArrayLike, infected: ArrayLike) -> tuple[Floats, Floats]:
    """The rows that have a count."""
    t, cases = np.asarray(times, dtype=float), np.asarray(infected, dtype=float)
    if t.ndim != 1 or t.shape != cases.shape or not (np.diff(t) > 0).all():
        raise DataError("Give rising times, and one count of the infected for each.")
    t, cases = t[np.isfinite(cases)], cases[np.isfinite(cases)]
    if len(t) < 2 or (cases < 0).any():
        raise DataError("A quick estimate needs at least two counts, and none that is negative.")
    return t, cases
