"""Every quick estimate that the figures at hand allow."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from compartmodel.analysis.sir import estimates
from compartmodel.analysis.sir.estimates import Estimate
from compartmodel.core.diagnostics import note
from compartmodel.core.errors import DataError, OptionError


@dataclass(frozen=True)
class Figures:
    """What is known of an outbreak, beside its counts."""

    population: float | None = None
    susceptible: float | None = None  # at the start; by default, everyone who is not infected
    infected: float | None = None  # at the start; by default, the first count
    final_susceptible: float | None = None
    period: float | None = None  # infectious
    beta: float | None = None  # for the peak method; by default, the best estimate so far
    early_rows: int | None = None


def quick_estimates(
    times: ArrayLike | None = None, counts: ArrayLike | None = None, **known: float | None
) -> list[Estimate]:
    """`counts` are the numbers infectious at the times; `known` are the fields of `Figures`."""
    figures = _completed(Figures(**known), counts)  # type: ignore[arg-type]
    found = [] if figures.period is None else [estimates.recovery_rate(figures.period)]
    gamma, start = found[0].value if found else None, figures.susceptible
    if figures.final_susceptible is not None:
        if start is None or figures.infected is None:
            raise OptionError("The final size needs the number infected at the start, and the population.")
        ratio = estimates.ratio_from_final_size(start, figures.infected, figures.final_susceptible)
        population = figures.population or start + figures.infected
        found += [ratio, replace(ratio, quantity="R0", value=ratio.value * population)]
        found += [] if gamma is None else [replace(ratio, quantity="beta", value=ratio.value * gamma)]
    if times is None or counts is None:
        return found

    def attempt(estimate: Callable[[], Estimate]) -> bool:
        try:
            found.append(estimate())
        except DataError as error:
            note(str(error))
            return False
        return True

    has_growth = attempt(lambda: estimates.growth_rate(times, counts, figures.early_rows))
    if has_growth and (growth := found[-1].value) > 0:
        found.append(estimates.doubling_time(growth))
        if gamma is not None and start is not None:
            found.append(estimates.beta_from_growth(growth, gamma, start))
    if start is not None:
        attempt(lambda: estimates.beta_from_first_difference(times, counts, start))
        betas = [estimate.value for estimate in found if estimate.quantity == "beta"]
        if (beta := next(iter(betas), None) if figures.beta is None else figures.beta) is not None:
            attempt(lambda: estimates.gamma_from_peak(times, counts, beta, start))
    return found


def _completed(figures: Figures, counts: ArrayLike | None) -> Figures:
    if figures.infected is None and counts is not None:
        given = np.asarray(counts, dtype=float)
        figures = replace(figures, infected=next(iter(given[np.isfinite(given)].tolist()), None))
    if figures.population is not None and figures.infected is not None:
        rest = figures.population - figures.infected
        if not rest > 0 or (figures.susceptible or 0) > rest:
            raise OptionError(f"A population of {figures.population:g} is too small for those at the start.")
        return replace(figures, susceptible=rest if figures.susceptible is None else figures.susceptible)
    return figures
