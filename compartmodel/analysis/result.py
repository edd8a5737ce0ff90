"""What `analyze` finds. Whatever is undefined is None, with the reason among the notes."""

import datetime
import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import sympy as sp

from compartmodel.core.arrays import Floats
from compartmodel.core.clock import Clock
from compartmodel.loading.blueprint import Blueprint

if TYPE_CHECKING:
    from compartmodel.analysis.sir.exact import ExactLogistic, ExactSIR


@dataclass(frozen=True)
class Peak:
    time: float | None  # None when the compartment only levels off
    value: float
    date: datetime.date | None = None


@dataclass(frozen=True)
class Crossing:
    expression: str
    level: str  # as it was asked
    value: float  # of the level, at that time
    time: float
    direction: str  # "up" or "down"
    date: datetime.date | None = None


@dataclass(frozen=True)
class Equilibrium:
    kind: str  # "disease-free", "endemic", or "" in a model without infection
    state: dict[str, float]  # without counters, which run on
    eigenvalues: tuple[complex, ...]  # with the conserved totals held; the leading one first
    stability: str
    formulas: dict[str, sp.Expr]  # for the compartments that have a short one
    by_r0: dict[str, sp.Expr]  # the same in terms of R0, where that is shorter


@dataclass(frozen=True)
class Cycle:
    period: float
    # The least and the most of each cell, and of each compartment's sum; without counts that run on.
    ranges: dict[str, tuple[float, float]]


@dataclass(frozen=True)
class Conservation:
    total: sp.Expr
    value: float
    formula: sp.Expr | None
    conserved: bool  # or else the total only tends to the value


@dataclass(frozen=True)
class ClosedForm:
    name: str
    symbol: sp.Expr | None
    formula: sp.Expr | None
    value: float | None = None
    numerical: float | None = None  # the same quantity, by integration


@dataclass(frozen=True)
class R0Matrices:
    """F and V, from which R0 was found. Rows and columns follow the infected compartments."""

    infections: tuple[str, ...]
    F: Floats
    V: Floats
    F_formula: sp.Matrix | None
    V_formula: sp.Matrix | None
    disease_free: dict[str, sp.Expr]
    r0_by_state: sp.Expr | None  # R0 in the compartments of the disease-free state


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    blueprint: Blueprint
    values: Floats  # the run, as one row
    until: float | None
    horizon: float  # up to which peaks and crossings were sought
    r0: float | None = None  # of a forced run: with the rates frozen at the start, like `working`
    r0_formula: sp.Expr | None = None
    infected: tuple[str, ...] = ()
    disease_free: dict[str, float] | None = None
    working: R0Matrices | None = None
    initial_rt: float | None = None  # at the initial state, where R0 is at the disease-free one
    herd_immunity: float | None = None
    growth_rate: float | None = None
    doubling_time: float | None = None
    mean_times: dict[str, float] = field(default_factory=dict)
    elasticities: dict[str, float | None] = field(default_factory=dict)
    totals: tuple[Conservation, ...] = ()
    reduced: dict[str, sp.Expr] = field(default_factory=dict)
    equilibria: tuple[Equilibrium, ...] = ()
    peak: dict[str, Peak] = field(default_factory=dict)
    final: dict[str, float | None] | None = None
    ever_infected: float | None = None  # the attack rate, as a share of the hosts
    crossings: tuple[Crossing, ...] = ()
    closed_forms: tuple[ClosedForm, ...] = ()
    exact: "ExactSIR | ExactLogistic | None" = None  # call it with times for the exact solution
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    forced: bool = False  # whether seasons or repeated events go on for ever
    period: float | None = None
    r0_periodic: float | None = None
    floquet_multipliers: tuple[complex, ...] = ()  # of the infected compartments; the leading one first
    disease_free_cycle: Cycle | None = None  # None too if it is constant, and so among the equilibria
    cycle: Cycle | None = None  # that the run settles on, in place of a final state
    searched: float = math.nan  # how far a periodic run was integrated in search of that cycle


def date_of(clock: Clock, time: float) -> datetime.date | None:
    """The day that a time falls in, where the model has a start and the calendar reaches that far."""
    if clock.start is None or time * clock.days > (datetime.date.max - clock.start).days:
        return None
    return clock.start + datetime.timedelta(days=math.floor(round(time * clock.days, 6)))
