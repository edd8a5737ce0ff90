"""The numerical methods for differential equations. A new Runge-Kutta method is one entry of `METHODS`.

The table lies in this layer because the compiler generates a fixed step from its Butcher tableau. The
kernels of the adaptive methods are in `solvers.ode`.
"""

import enum
from dataclasses import dataclass


class MethodKind(enum.IntEnum):
    """In the order in which `auto` turns to them."""

    FIXED = 0  # explicit Runge-Kutta with fixed steps
    EMBEDDED = 1  # an explicit Runge-Kutta pair, whose difference adapts the step
    STIFF = 2  # extrapolation of the linearly implicit Euler method, with adaptive steps


@dataclass(frozen=True)
class Tableau:
    """The Butcher tableau of an explicit method.

    Stage i has the slope k[i] = f(t + nodes[i] h, y + h sum(matrix[i][j] k[j] for j < i)). The step ends at
    y + h sum(weights[i] k[i]), and a pair estimates its local error as h sum(error_weights[i] k[i]).
    """

    nodes: tuple[float, ...] = ()
    matrix: tuple[tuple[float, ...], ...] = ()
    weights: tuple[float, ...] = ()
    error_weights: tuple[float, ...] = ()  # the weights, less those of the embedded solution


@dataclass(frozen=True)
class Method:
    name: str
    kind: MethodKind
    order: int
    reference: str
    tableau: Tableau = Tableau()
    embedded_order: int = 0  # of the second solution, by which an adaptive method estimates its error
    # Its steps are difference equations: they are 1 long by default, and test the state once each.
    discrete: bool = False


METHODS = {
    method.name: method
    for method in (
        Method(
            "rk4",
            MethodKind.FIXED,
            order=4,
            reference="Kutta (1901), Z. Math. Phys. 46, 435-453",
            tableau=Tableau(
                (0, 0.5, 0.5, 1), ((), (0.5,), (0, 0.5), (0, 0, 1)), (1 / 6, 1 / 3, 1 / 3, 1 / 6)
            ),
        ),
        Method(
            "euler",
            MethodKind.FIXED,
            order=1,
            reference="Euler (1768), Institutiones calculi integralis I",
            tableau=Tableau((0,), ((),), (1,)),
            discrete=True,
        ),
        Method(
            "rk45",
            MethodKind.EMBEDDED,
            order=5,
            embedded_order=4,
            reference="Dormand and Prince (1980), J. Comput. Appl. Math. 6, 19-26",
            tableau=Tableau(
                nodes=(0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1),
                matrix=(
                    (),
                    (1 / 5,),
                    (3 / 40, 9 / 40),
                    (44 / 45, -56 / 15, 32 / 9),
                    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
                    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
                    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
                ),
                weights=(35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0),
                error_weights=(71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40),
            ),
        ),
        Method(
            "stiff",
            MethodKind.STIFF,
            order=6,
            embedded_order=5,
            reference="Hairer and Wanner, Solving Ordinary Differential Equations II, IV.9",
        ),
    )
}
# The default, which is no method itself: it gives each run the first of these that can afford it.
AUTO = "auto"
AUTO_METHODS = {METHODS[name].kind: METHODS[name] for name in ("rk4", "rk45", "stiff")}


def method_for(kind: MethodKind, chosen: Method) -> Method:
    """The chosen method if it is of this kind, and else the one that `auto` turns to."""
    return chosen if chosen.kind == kind else AUTO_METHODS[kind]


def fixed_step_names() -> str:
    """For messages: 'rk4 or euler'."""
    return " or ".join(name for name, method in METHODS.items() if method.kind == MethodKind.FIXED)
