"""F, V and the spectral radius of F V^-1, as numbers for many runs at once."""

from dataclasses import dataclass

import numpy as np

from compartmodel.analysis.plan import Array, Mask, Places, Plan, gathered
from compartmodel.analysis.r0.assumptions import Assumption
from compartmodel.analysis.r0.undefined import Obstacle
from compartmodel.analysis.steady_state import solved_each

LONGEST_STAY = 1e12  # times V's fastest rate; beyond it V is singular but for rounding
ROUNDING = 1e-12
NO_TRACE = 1e-9  # relative to the spectral radius


@dataclass(frozen=True)
class Generation:
    F: Array  # (runs, infected, infected)
    V: Array
    radius: Array  # (runs,); NaN where there is an obstacle
    obstacle: Places
    assumed: Places  # flags of Assumption


def matrices_at(plan: Plan, values: Array, state: Array, time: float | Array = 0.0) -> tuple[Array, Array]:
    """F, the new infections per case, and V, every other change per case with its sign reversed."""
    return _matrices(plan, values, state, time)[:2]


def generation_at(
    plan: Plan, values: Array, state: Array, time: float | Array = 0.0, births: Mask | None = None
) -> Generation:
    """Unless `births` says otherwise, they are new infections only where V needs it or nothing else is."""
    F, V, B = _matrices(plan, values, state, time)
    links, assumed = plan.per_case, np.zeros(len(F), dtype=np.intp)
    targets = [links.targets[plan.new | plan.births], *([] if plan.stated is None else [plan.stated.targets])]
    entered = np.flatnonzero(np.isin(plan.infected, np.concatenate(targets)))
    with np.errstate(all="ignore"):
        if B is not None:
            if births is None:
                births = (_radius(F, V, entered)[1] == Obstacle.NO_EXIT) | ~plan.new.any()
            counted = np.where(births[:, None, None], B, 0.0)
            F, V = F + counted, V + counted
            convention = np.where(births, Assumption.BIRTHS_AS_INFECTIONS, Assumption.BIRTHS_AS_TRANSITIONS)
            assumed |= np.where((B > 0).any(axis=(1, 2)), convention, 0)
        radius, obstacle, alternates = _radius(F, V, entered)
    alternates &= len(set(plan.population[plan.infected[entered]])) > 1
    return Generation(F, V, radius, obstacle, assumed | np.where(alternates, Assumption.ALTERNATES, 0))


def _matrices(
    plan: Plan, values: Array, state: Array, time: float | Array
) -> tuple[Array, Array, Array | None]:
    """F and V with infected births as transitions, and those births."""
    links, infected = plan.per_case, plan.infected
    slopes = links.rates.jacobian(values, state, time, infected.tolist())

    def gains(chosen: Mask) -> Array:
        return gathered(slopes, np.where(chosen, links.targets, -1), infected)

    with np.errstate(all="ignore"):
        F, V = gains(plan.new), gathered(slopes, links.sources, infected) - gains(~plan.new)
        if plan.stated is not None:
            stated = plan.stated.net(
                plan.stated.rates.jacobian(values, state, time, infected.tolist()), infected
            )
            F, V = F + stated, np.where(np.abs(V + stated) <= ROUNDING * np.abs(stated), 0.0, V + stated)
        return F, V, gains(plan.births) if plan.births.any() else None


def _radius(F: Array, V: Array, entered: Places) -> tuple[Array, Places, Mask]:
    """Also whether cases of one kind cause only cases of the other, as between host and vector.

    The obstacles are van den Driessche and Watmough's conditions: F has no negative entry, and V is a
    non-singular M-matrix, which has no positive entry off its diagonal and no negative one in its inverse.
    """
    runs, size = F.shape[:2]
    if not entered.size:
        return np.full(runs, np.nan), np.full(runs, Obstacle.NO_INFECTIONS), np.zeros(runs, dtype=bool)
    finite = np.asarray(np.isfinite(F).all(axis=(1, 2)) & np.isfinite(V).all(axis=(1, 2)))
    usable = np.where(finite[:, None, None], V + exits_of_dead_ends(F, V), np.eye(size))
    # Only the compartments that new infections enter matter (Diekmann, Heesterbeek and Roberts 2010).
    # The last column is the time spent after an arrival in each, so that V is tested as a whole.
    arrivals = np.column_stack([np.eye(size)[:, entered], np.ones(size)])
    stays = solved_each(usable[:1] if (usable == usable[:1]).all() else usable, arrivals[None])
    rates = np.abs(usable.diagonal(axis1=1, axis2=2))
    leaves = (stays[..., -1] > 0).all(axis=1)
    leaves = leaves & (
        np.abs(stays[:, entered, np.arange(len(entered))] * rates[:, entered]) < LONGEST_STAY
    ).all(axis=1)
    K = F[:, entered] @ stays[..., :-1]
    backward = (usable * (1 - np.eye(size)) > ROUNDING * rates[:, None]).any(axis=(1, 2))
    negative = (-ROUNDING * np.abs(F).max(axis=1, keepdims=True) > F).any(axis=(1, 2))
    obstacle = np.select(
        [~finite, negative, backward, ~leaves],
        [Obstacle.NOT_FINITE, Obstacle.NEGATIVE, Obstacle.NEGATIVE_TRANSITION, Obstacle.NO_EXIT],
        Obstacle.NONE,
    )
    K[obstacle != 0] = 0.0
    radius = _largest_eigenvalue(K)
    returns = np.einsum("sjk,skj->s", K, K) > (NO_TRACE * radius) ** 2
    alternates = returns & (np.einsum("sjj->s", K) <= NO_TRACE * radius)
    return np.where(obstacle != 0, np.nan, radius), obstacle, alternates


def exits_of_dead_ends(F: Array, V: Array) -> Array | float:
    """An infected compartment that neither transmits nor leads anywhere may lack an exit: one to add to V."""
    dead_end = ~(F != 0).any(axis=1) & ~(V != 0).any(axis=1)
    if not dead_end.any():
        return 0.0
    fastest = np.abs(V).max(axis=(1, 2))[:, None]
    return np.asarray((dead_end * np.where(fastest > 0, fastest, 1.0))[:, None, :] * np.eye(V.shape[1]))


def _largest_eigenvalue(K: Array) -> Array:
    if K.shape[1] == 1:
        return np.abs(K[:, 0, 0])
    if K.shape[1] == 2:
        a, b, c, d = np.abs(K).reshape(-1, 4).T
        return np.asarray((a + d) / 2 + np.sqrt((a - d) ** 2 / 4 + b * c))
    return np.asarray(np.abs(np.linalg.eigvals(K)).max(axis=1))
