"""The next-generation matrix F V^-1 and its spectral radius, as numbers for many runs at once."""

from dataclasses import dataclass

import numpy as np

from compartmodel.analysis.batched import gathered, solved_each
from compartmodel.analysis.r0.undefined import Violation
from compartmodel.analysis.structure.assumptions import Assumption
from compartmodel.analysis.structure.records import InfectionModel
from compartmodel.compiler.evaluation import Formulas
from compartmodel.core.arrays import Flags, Floats, Ints

LONGEST_STAY = 1e12  # times V's fastest rate; beyond it V is singular but for rounding
ROUNDING = 1e-12
NO_TRACE = 1e-9  # relative to the spectral radius


@dataclass(frozen=True)
class NextGeneration:
    F: Floats  # (runs, infected, infected)
    V: Floats
    radius: Floats  # (runs,); NaN where there is a violation
    violation: Ints
    assumed: Ints  # flags of Assumption


@dataclass(frozen=True)
class ClosedFormR0:
    """R0 as a closed formula, which spares most runs the matrices.

    The outputs of `formulas` are R0; what must be positive, and then what must be 0, for it to hold; and the
    pivots of minus the model's own Jacobian, which are all positive just where a small infection dies out.
    """

    formulas: Formulas
    positives: int
    zeros: int
    assumed: Assumption

    def evaluate(self, values: Floats) -> Floats:
        """NaN where the formula does not hold."""
        found = np.ascontiguousarray(self.formulas.evaluate(values).T)
        positive, zero, pivots = np.split(found, [self.positives + 1, self.positives + self.zeros + 1])
        holds = (positive > 0).all(axis=0) & (zero == 0).all(axis=0) & np.isfinite(found[0])
        return np.where(holds & ((pivots > 0).all(axis=0) == (found[0] < 1)), found[0], np.nan)


def matrices_at(
    infection: InfectionModel, values: Floats, state: Floats, time: float | Floats = 0.0
) -> tuple[Floats, Floats]:
    """F, the new infections per case, and V, every other change per case with its sign reversed."""
    return _matrices(infection, values, state, time)[:2]


def generation_at(
    infection: InfectionModel, values: Floats, state: Floats, time: Floats, births: Flags | None = None
) -> NextGeneration:
    """`births` marks the runs in which infected births count as new infections.

    By default they do so only where V would otherwise be no M-matrix, or nothing else is a new infection.
    """
    F, V, B = _matrices(infection, values, state, time)
    fluxes, assumed = infection.per_case, np.zeros(len(F), dtype=np.intp)
    targets = [fluxes.targets[infection.new | infection.births]]
    targets += [] if infection.stated is None else [infection.stated.targets]
    entered = np.flatnonzero(np.isin(infection.infected, np.concatenate(targets)))
    with np.errstate(all="ignore"):
        if B is not None:
            if births is None:
                births = (_radius(F, V, entered)[1] == Violation.NO_EXIT) | ~infection.new.any()
            counted = np.where(births[:, None, None], B, 0.0)
            F, V = F + counted, V + counted
            convention = np.where(births, Assumption.BIRTHS_AS_INFECTIONS, Assumption.BIRTHS_AS_TRANSITIONS)
            assumed |= np.where((B > 0).any(axis=(1, 2)), convention, 0)
        radius, violation, alternates = _radius(F, V, entered)
    alternates &= len(set(infection.population[infection.infected[entered]])) > 1
    return NextGeneration(F, V, radius, violation, assumed | np.where(alternates, Assumption.ALTERNATES, 0))


def _matrices(
    infection: InfectionModel, values: Floats, state: Floats, time: float | Floats
) -> tuple[Floats, Floats, Floats | None]:
    """F and V with infected births as transitions, and those births."""
    fluxes, infected = infection.per_case, infection.infected
    slopes = fluxes.rates.jacobian(values, state, time, infected.tolist())

    def gains(chosen: Flags) -> Floats:
        return gathered(slopes, np.where(chosen, fluxes.targets, -1), infected)

    with np.errstate(all="ignore"):
        F, V = gains(infection.new), gathered(slopes, fluxes.sources, infected) - gains(~infection.new)
        if infection.stated is not None:
            stated = infection.stated.jacobian(values, state, time, infected)
            F, V = F + stated, np.where(np.abs(V + stated) <= ROUNDING * np.abs(stated), 0.0, V + stated)
        return F, V, gains(infection.births) if infection.births.any() else None


def _radius(F: Floats, V: Floats, entered: Ints) -> tuple[Floats, Ints, Flags]:
    """The spectral radius, any violation, and whether generations alternate, as between host and vector.

    The violations are of van den Driessche and Watmough's conditions: F has no negative entry, and V is a
    non-singular M-matrix, which has no positive entry off its diagonal and no negative one in its inverse.
    """
    runs, size = F.shape[:2]
    if not entered.size:
        return np.full(runs, np.nan), np.full(runs, Violation.NO_INFECTIONS), np.zeros(runs, dtype=bool)
    finite = np.asarray(np.isfinite(F).all(axis=(1, 2)) & np.isfinite(V).all(axis=(1, 2)))
    usable = np.where(finite[:, None, None], V + exits_of_dead_ends(F, V), np.eye(size))
    # Only the compartments that new infections enter matter (Diekmann, Heesterbeek and Roberts 2010).
    # The last column is the time spent after an arrival in each, so that V is tested as a whole.
    arrivals = np.column_stack([np.eye(size)[:, entered], np.ones(size)])
    stays = solved_each(usable[:1] if (usable == usable[:1]).all() else usable, arrivals[None])
    rates = np.abs(usable.diagonal(axis1=1, axis2=2))
    relative_stays = np.abs(stays[:, entered, np.arange(len(entered))] * rates[:, entered])
    leaves = (stays[..., -1] > 0).all(axis=1) & (relative_stays < LONGEST_STAY).all(axis=1)
    K = F[:, entered] @ stays[..., :-1]
    backward = (usable * (1 - np.eye(size)) > ROUNDING * rates[:, None]).any(axis=(1, 2))
    negative = (-ROUNDING * np.abs(F).max(axis=1, keepdims=True) > F).any(axis=(1, 2))
    violation = np.select(
        [~finite, negative, backward, ~leaves],
        [Violation.NOT_FINITE, Violation.NEGATIVE, Violation.NEGATIVE_TRANSITION, Violation.NO_EXIT],
        Violation.NONE,
    )
    K[violation != 0] = 0.0
    radius = _largest_eigenvalue(K)
    returns = np.einsum("sjk,skj->s", K, K) > (NO_TRACE * radius) ** 2
    alternates = returns & (np.einsum("sjj->s", K) <= NO_TRACE * radius)
    return np.where(violation != 0, np.nan, radius), violation, alternates


def exits_of_dead_ends(F: Floats, V: Floats) -> Floats | float:
    """An infected compartment that neither transmits nor leads anywhere may lack an exit: one to add to V."""
    dead_end = ~(F != 0).any(axis=1) & ~(V != 0).any(axis=1)
    if not dead_end.any():
        return 0.0
    fastest = np.abs(V).max(axis=(1, 2))[:, None]
    return np.asarray((dead_end * np.where(fastest > 0, fastest, 1.0))[:, None, :] * np.eye(V.shape[1]))


def _largest_eigenvalue(K: Floats) -> Floats:
    if K.shape[1] == 1:
        return np.abs(K[:, 0, 0])
    if K.shape[1] == 2:
        a, b, c, d = np.abs(K).reshape(-1, 4).T
        return np.asarray((a + d) / 2 + np.sqrt((a - d) ** 2 / 4 + b * c))
    return np.asarray(np.abs(np.linalg.eigvals(K)).max(axis=1))
