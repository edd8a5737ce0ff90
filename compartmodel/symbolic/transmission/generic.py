"""Generic points: values that stand for a model in general, at which equal expressions agree.

They lie near the model's own values, so that signs are the true ones. But no parameter is 0, no two are
equal by chance, and every branch of a choice counts.
"""

import functools
import graphlib
import math
import zlib
from collections.abc import Callable

import numpy as np
import sympy as sp

from compartmodel.core.arrays import Floats
from compartmodel.core.graphs import reached
from compartmodel.semantics.defaults import OPERATIONS, default_values
from compartmodel.semantics.system import System
from compartmodel.semantics.terms import TIME, Index, Over, parts
from compartmodel.symbolic.dependence import is_reference

State = Callable[[sp.Expr], Floats]  # the amounts of a compartment, shaped (..., POINTS)

POINTS = 4  # the model's own values, then others near them
NEARBY = (0.9, 0.99)  # never above 1, which a share may be
IN_PLACE_OF_ZERO = 0.01
TRACE = 1e-2  # the most that the other branches of a choice add to the active one
NEARLY_EMPTY = 1e-3  # of the smallest initial value that is not 0
CANCELLED = 1e-12  # a sum this small, relative to its terms, is 0
# A logarithm near 0 is taken through `total`, so that one which is 0 but for rounding is 0.
GENERIC_OPERATIONS: dict[type, Callable[..., Floats]] = {
    **OPERATIONS,
    sp.log: lambda x: np.log1p(total([x, -np.ones(POINTS)])),
}


class Generic:
    """Evaluates checked expressions at POINTS points at once. An index stands for any one of its levels."""

    def __init__(self, system: System) -> None:
        self.compartments = {compartment.name for compartment in system.compartments}
        self._parameters = {parameter.name: parameter for parameter in system.parameters}
        quantities = {quantity.name: quantity for quantity in (*system.parameters, *system.compartments)}
        uses = {
            name: {s.name for f in quantity.formulas for s in f.value.free_symbols} - {name}
            for name, quantity in quantities.items()
        }
        self._uses = [(name, other) for name, others in uses.items() for other in others]
        order = graphlib.TopologicalSorter(uses).static_order()
        self._defaults = default_values(quantities[name] for name in order if name in quantities)
        self._defaults |= {entry.name: np.array(entry.values[0]) for entry in system.inputs}
        self._known: dict[sp.Expr, Floats] = {}
        self._has_state: dict[sp.Basic, bool] = {}
        sizes = np.concatenate([np.ravel(self._defaults.get(name, 1.0)) for name in self.compartments])
        sizes = np.abs(sizes[np.isfinite(sizes) & (sizes != 0)])
        self.smallest, self.largest = (float(sizes.min()), float(sizes.max())) if sizes.size else (1.0, 1.0)

    def __call__(self, expression: sp.Expr) -> Floats:
        """Near the initial state, with no compartment quite empty."""
        with np.errstate(all="ignore"):
            return self._value(expression, self._near_start, self._known)

    def at(self, expression: sp.Expr, state: State) -> Floats:
        with np.errstate(all="ignore"):
            return self._value(expression, state, {})

    def sign(self, expression: sp.Expr) -> int:
        return sign_of(self(expression))

    def initial(self, reference: sp.Expr) -> float:
        """The default of a cell, or the largest of those that a reference covers."""
        name, positions = parts(reference)
        if (known := self._defaults.get(name)) is None:
            return 1.0
        chosen = np.ravel(known[tuple(slice(None) if isinstance(p, Index) else int(p) for p in positions)])
        return float(np.nan_to_num(chosen[np.abs(chosen).argmax()], nan=1.0, posinf=1.0, neginf=-1.0))

    def names_behind(self, name: str) -> set[str]:
        """A parameter, and those that its formula follows."""
        return reached([name], self._uses)

    def has_state(self, expression: sp.Basic) -> bool:
        """Whether a compartment is in it, other than in the condition of a choice."""
        if expression not in self._has_state:
            if is_reference(expression):
                found = parts(expression)[0] in self.compartments
            else:
                found = any(map(self.has_state, _values(expression)))
            self._has_state[expression] = found
        return self._has_state[expression]

    def _near_start(self, reference: sp.Expr) -> Floats:
        return (abs(self.initial(reference)) + NEARLY_EMPTY * self.smallest) * jitter(reference)

    def _value(self, expression: sp.Expr, state: State, known: dict[sp.Expr, Floats]) -> Floats:
        constant = not self.has_state(expression)
        memory = self._known if constant else known
        if expression not in memory:
            value = self._computed(expression, state, known)
            if constant and not (expression.is_Number or expression.is_Add or expression.is_Mul):
                # What is 0 at these values or this time, like max(0, t - 30), need not always be.
                usable = np.isfinite(value) & ((value != 0) | (np.arange(POINTS) == 0))
                value = np.where(usable, value, IN_PLACE_OF_ZERO * jitter(expression))
            memory[expression] = value
        return memory[expression]

    def _computed(self, expression: sp.Expr, state: State, known: dict[sp.Expr, Floats]) -> Floats:
        if expression.is_Number or expression.is_NumberSymbol:
            return np.full(POINTS, float(expression))
        if expression == TIME or isinstance(expression, Index):
            return jitter(expression)
        if is_reference(expression):
            return state(expression) if self.has_state(expression) else self._parameter(expression)
        inside = [self._value(part, state, known) for part in _values(expression)]
        if isinstance(expression, Over):
            return inside[0] * int(expression.args[1].size)
        if isinstance(expression, sp.Piecewise):
            active = next((k for k, pair in enumerate(expression.args) if self._holds(pair.cond)), -1)
            return _blended(inside, active)
        if expression.is_Add:
            return total(inside)
        if expression.is_Mul:
            # An empty compartment stops a rate, even if its population is empty too and divides it.
            stopped = functools.reduce(np.logical_or, [part == 0 for part in inside])
            return np.where(stopped, 0.0, math.prod(inside))
        function = GENERIC_OPERATIONS[type(expression)]
        return functools.reduce(function, inside) if len(inside) > 1 else function(*inside)

    def _holds(self, condition: sp.Basic) -> bool:
        """Whether the condition holds at the start, near the initial state."""
        if isinstance(condition, sp.And | sp.Or):
            return (all if isinstance(condition, sp.And) else any)(map(self._holds, condition.args))
        if isinstance(condition, sp.Not):
            return not self._holds(condition.args[0])
        if isinstance(condition, sp.core.relational.Relational):
            return bool(condition.func(np.sign(np.nan_to_num(self(condition.lhs - condition.rhs)[1])), 0))
        return bool(condition == sp.true)

    def _parameter(self, reference: sp.Expr) -> Floats:
        quantity = self._parameters.get(parts(reference)[0])
        if quantity is not None and quantity.formulas and not quantity.strata:
            return self(quantity.formulas[-1].value)
        return self.initial(reference) * jitter(reference)


def _blended(branches: list[Floats], active: int) -> Floats:
    """The active branch with a trace of the others. Away from their own times those may be far off."""
    each = np.nan_to_num(np.stack(np.broadcast_arrays(*branches)))
    sizes, own = np.abs(each), each[active]
    shares = TRACE / np.sqrt(np.arange(2.0, len(each) + 2)).reshape(-1, *[1] * own.ndim) / len(each)
    # Where it is 0, the most modest of the others stands in.
    modest = np.take_along_axis(each, np.where(sizes > 0, sizes, np.inf).argmin(axis=0)[None], axis=0)[0]
    base = np.where(own != 0, own, IN_PLACE_OF_ZERO * modest)
    return np.where(base != 0, base * (1 + (shares * sizes / (sizes + np.abs(base))).sum(axis=0)), 0.0)


def _values(expression: sp.Basic) -> tuple[sp.Expr, ...]:
    if isinstance(expression, sp.Piecewise):
        return tuple(pair.expr for pair in expression.args)
    return tuple(expression.args[:1] if isinstance(expression, Over) else expression.args)


@functools.lru_cache(maxsize=4096)
def jitter(expression: sp.Expr) -> Floats:
    """Factors near 1 that belong to this expression; the first is 1."""
    label = str(expression.func)
    if is_reference(expression):
        name, positions = parts(expression)
        label = repr((name, [-1 if isinstance(place, Index) else int(place) for place in positions]))
    draw = np.random.default_rng(zlib.crc32(label.encode()))
    return np.append(1.0, draw.uniform(*NEARBY, POINTS - 1))


def total(terms: list[Floats]) -> Floats:
    """Their sum, which is exactly 0 where they cancel."""
    net, gross = sum(terms, np.zeros(POINTS)), sum(map(np.abs, terms), np.zeros(POINTS))
    return np.where((np.abs(net) <= CANCELLED * gross) & np.isfinite(gross), 0.0, net)


def sign_of(values: Floats) -> int:
    """The sign at the model's own values, or near them if it is 0 there."""
    signs = np.sign(np.nan_to_num(values))
    return int(next(iter(signs[signs != 0]), 0))
