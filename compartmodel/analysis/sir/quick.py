"""Quick estimates for a closed SIR model with mass action, S' = -beta S I and I' = beta S I - gamma I.

They make good starting values for a fit. For standard incidence, multiply beta by the population.
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from compartmodel.core.arrays import Floats
from compartmodel.core.diagnostics import note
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


def quick_estimates(
    times: ArrayLike | None = None,
    counts: ArrayLike | None = None,
    *,
    population: float | None = None,
    susceptible: float | None = None,
    infected: float | None = None,
    final_susceptible: float | None = None,
    period: float | None = None,
    beta: float | None = None,
    early_rows: float | None = None,
) -> list[Estimate]:
    """Every estimate that these figures allow. `counts` are the numbers infectious at the times.

    `infected` and `susceptible` are those at the start: by default the first count, and everyone else.
    `period` is the infectious period. `beta` is for the peak method; by default, the best estimate so far.
    """
    if infected is None and counts is not None:
        given = np.asarray(counts, dtype=float)
        infected = next(iter(given[np.isfinite(given)].tolist()), None)
    if population is not None and infected is not None:
        rest = population - infected
        if not rest > 0 or (susceptible or 0) > rest:
            raise OptionError(f"A population of {population:g} is too small for those at the start.")
        susceptible = rest if susceptible is None else susceptible
    found, gamma = [], None
    if period is not None:
        _require_positive(infectious_period=period)
        gamma = 1 / period
        found.append(Estimate("infectious period", "gamma", gamma, "time spent infectious is exponential"))
    if final_susceptible is not None:
        if susceptible is None or infected is None:
            raise OptionError("The final size needs the number infected at the start, and the population.")
        ratio = _ratio_from_final_size(susceptible, infected, final_susceptible)
        population = population or susceptible + infected
        found += [ratio, replace(ratio, quantity="R0", value=ratio.value * population)]
        found += [] if gamma is None else [replace(ratio, quantity="beta", value=ratio.value * gamma)]
    if times is None or counts is None:
        return found

    with _noting_data_errors():
        found.append(growth := _growth_rate(times, counts, early_rows))  # type: ignore[arg-type]
        if growth.value > 0:
            found += _from_growth(growth.value, gamma, susceptible)
    if susceptible is not None:
        with _noting_data_errors():
            found.append(_beta_from_first_difference(times, counts, susceptible))
        if beta is None:
            beta = next((estimate.value for estimate in found if estimate.quantity == "beta"), None)
        if beta is not None:
            with _noting_data_errors():
                found.append(_gamma_from_peak(times, counts, beta, susceptible))
    return found


@contextlib.contextmanager
def _noting_data_errors() -> Iterator[None]:
    """Counts that do not suit one method may still suit the next."""
    try:
        yield
    except DataError as error:
        note(str(error))


def _from_growth(growth: float, gamma: float | None, susceptible: float | None) -> Iterator[Estimate]:
    _require_positive(growth=growth)
    yield Estimate("early growth", "doubling_time", math.log(2) / growth, "growth is exponential")
    if gamma is not None and susceptible is not None:
        _require_positive(gamma=gamma, susceptible=susceptible)
        yield Estimate("early growth", "beta", (growth + gamma) / susceptible, "the slope is beta S - gamma")


def _growth_rate(times: ArrayLike, infected: ArrayLike, rows: int | None) -> Estimate:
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


def _beta_from_first_difference(times: ArrayLike, infected: ArrayLike, susceptible: float) -> Estimate:
    t, cases = _series(times, infected)
    _require_positive(susceptible=susceptible)
    if not 0 < cases[0] < cases[1]:
        raise DataError("The first difference needs cases in the first row, and more in the second.")
    beta = (cases[1] - cases[0]) / ((t[1] - t[0]) * susceptible * cases[0])
    return Estimate("first difference", "beta", float(beta), "ignores recovery during the first interval")


def _gamma_from_peak(times: ArrayLike, infected: ArrayLike, beta: float, susceptible: float) -> Estimate:
    """At the peak beta S = gamma, and S = S(0) exp(-beta times the integral of I)."""
    t, cases = _series(times, infected)
    _require_positive(beta=beta, susceptible=susceptible)
    peak = int(cases.argmax())
    if peak in (0, len(t) - 1):
        raise DataError("The peak method needs rows both before and after the highest count.")
    gamma = beta * susceptible * math.exp(-beta * np.trapezoid(cases[: peak + 1], t[: peak + 1]))
    assumption = f"beta is {beta:.6g} and I peaks at t = {t[peak]:g}; trapezoid rule"
    return Estimate("peak", "gamma", gamma, assumption)


def _ratio_from_final_size(susceptible: float, infected: float, final_susceptible: float) -> Estimate:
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
