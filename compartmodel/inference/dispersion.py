"""Which fitted values only say how noisy the data are: a standard deviation, or a negative binomial's size.

A curve fitted to the data lies closer to them than the true one, so such a spread comes out too small.
Intervals allow for that, as those of least squares do.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from compartmodel.core.arrays import Flags, Floats
from compartmodel.inference.likelihood import families
from compartmodel.loading.blueprint import Blueprint, remembered

if TYPE_CHECKING:
    from compartmodel.inference.plan import Plan
    from compartmodel.semantics.system import Observation

WITH_SPREAD = (families.NORMAL, families.LOGNORMAL, families.NEGBINOMIAL)


@dataclass(frozen=True)
class Spreads:
    sets: Flags  # (fitted values, observed cells): whether the value sets the cell's spread, and nothing else
    # (fitted values,): each goes as this power of the noise's variance; 0 if there is no such law.
    powers: Floats
    implicit: Flags  # the cells of least squares, whose spread is estimated without having a name

    @cached_property
    def values(self) -> Flags:
        return np.asarray(self.sets.any(axis=1))

    def estimated(self, free: Flags) -> Flags:
        """(series, observed cells), given the fitted values that each series determines."""
        return np.asarray(self.implicit | (free[:, :, None] & self.sets).any(axis=1))


def spreads_of(plan: "Plan") -> Spreads:
    blueprint, sets = plan.blueprint, np.zeros((len(plan.names), len(plan.observed)), dtype=bool)
    powers = np.zeros(len(plan.names))
    if any(family in WITH_SPREAD for family in plan.families):
        known = _spread_names(blueprint)
        names = [name.partition("[")[0] for name in plan.names]
        for cell, (_, statement) in enumerate(plan.observed):
            own = known[statement.name]
            sets[:, cell] = [name in own for name in names]
            powers = np.where(sets[:, cell], [own.get(name, 0.0) for name in names], powers)
    return Spreads(sets, powers, plan.families == families.LEAST_SQUARES)


@remembered
def _spread_names(blueprint: Blueprint) -> dict[str, dict[str, float]]:
    """For each observation, the names that its spread depends on and that no mean does, with their powers."""
    from compartmodel.semantics.checks import names_behind

    system = blueprint.system
    means = [flow.rate for flow in system.flows] + [equation.value for equation in system.equations]
    means += [part.value for compartment in system.compartments for part in compartment.formulas]
    for event in system.events:
        means += [event.amount, *event.times, *([] if event.period is None else [event.period])]
    for observation in system.observations:
        means += observation.arguments if observation.family == "binomial" else observation.arguments[:1]
    in_means = names_behind(means, system)
    return {
        one.name: {name: _power(one, name) for name in names_behind(one.arguments[1:], system) - in_means}
        for one in system.observations
    }


def _power(observation: "Observation", name: str) -> float:
    import sympy as sp

    from compartmodel.semantics.terms import Cell

    symbol = sp.Symbol(name)
    spread = observation.arguments[1].replace(Cell, lambda base, *_: base)
    base, exponent = spread.as_independent(symbol, as_Add=False)[1].as_base_exp()
    if base != symbol or not exponent.is_Number:
        return 0.0
    return (-1.0 if observation.family == "negbinomial" else 0.5) / float(exponent)
