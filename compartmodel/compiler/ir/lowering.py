"""Checked sympy expressions to graph nodes."""

import functools
import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from compartmodel.compiler.ir.arrays import Array, Loop, Position, Variability
from compartmodel.compiler.ir.graph import IRGraph, IRNode, Store, fold
from compartmodel.compiler.ir.switches import SwitchSet
from compartmodel.core.errors import ModelError
from compartmodel.semantics import terms
from compartmodel.semantics.functions import function_of
from compartmodel.semantics.system import Event, Flow, Input, Quantity, System

LARGEST_MULTIPLIED_POWER = 16
LARGEST_EXACT_INTEGER = 2**53


@dataclass(frozen=True)
class LoopScope:
    positions: tuple[tuple[terms.Index, Position], ...] = ()
    switched: bool = False  # in a rate, where conditions are read from modes and not evaluated
    observation: int | None = None
    reserved: tuple[Loop, ...] = ()  # loops that a sum may not use again

    def position(self, index: sp.Expr) -> Position:
        return int(index) if index.is_Integer else dict(self.positions)[index]


# What `new()` or `total()` of a flow at some positions reads.
Counted = Callable[[type, str, tuple[Position, ...], LoopScope], IRNode]


class Lowering:
    """With `stepped`, the nodes are for the integrator, which keeps the modes of switches up to date.

    With `discrete`, they are for difference equations, which test the state once a step.
    """

    def __init__(self, system: System, counted: Counted, stepped: bool, discrete: bool = False) -> None:
        self.graph = IRGraph()
        self.switches = SwitchSet(self.graph)
        self.time = Array((), Variability.TIME)
        self.quantities = {q.name: q for q in system.parameters + system.compartments}
        self.given = {name: Array(_shape(q), Variability.RUN) for name, q in self.quantities.items()}
        self.states = {q.name: Array(_shape(q), Variability.STATE) for q in system.compartments}
        self.extras: dict[str, Array] = {}
        self.table: list[float] = []  # the points of the inputs
        self.nonsmooth = False  # some rate has a corner at which no step ends
        self._system, self._counted, self._stepped = system, counted, stepped
        self._discrete = discrete
        self._axes = {stratum.name: axis for axis, stratum in enumerate(system.strata)}
        self._known: dict[tuple[sp.Basic, LoopScope], IRNode] = {}
        self._input = functools.cache(self._interpolated)

    def loops(self, strata: Iterable[str]) -> tuple[Loop, ...]:
        """The usual loops over some strata, so that statements over the same cells share their work."""
        loops: list[Loop] = []
        for name in strata:
            loops.append(self._unused_loop(name, loops))
        return tuple(loops)

    def bind(
        self, indices: Iterable[terms.Index], switched: bool = False
    ) -> tuple[tuple[Loop, ...], LoopScope]:
        indices = tuple(indices)
        loops = self.loops(index.stratum for index in indices)
        return loops, LoopScope(tuple(zip(indices, loops, strict=True)), switched)

    def _unused_loop(self, stratum: str, used: Iterable[Position]) -> Loop:
        axis, taken = self._axes[stratum], set(used)
        size = len(self._system.strata[axis].levels)
        return next(loop for copy in itertools.count() if (loop := Loop(axis, copy, size)) not in taken)

    def cell(self, reference: sp.Expr, scope: LoopScope) -> tuple[str, tuple[Position, ...]]:
        name, indices = terms.parts(reference)
        return name, tuple(map(scope.position, indices))

    def value(self, name: str, positions: tuple[Position, ...]) -> IRNode:
        """A parameter or an initial value: the number given for this run, or if that is NaN, its formula."""
        g = self.graph
        value = given = g.load(self.given[name], positions)
        for formula in self.quantities[name].formulas:
            applies, bound = g.apply("!=", given, given), dict[terms.Index, Position]()
            for index, position in zip(terms.parts(formula.target)[1], positions, strict=True):
                wanted = int(index) if index.is_Integer else bound.setdefault(index, position)
                if wanted != position:
                    applies = g.both(applies, g.apply("==", g.position(wanted), g.position(position)))
            if not applies.equals(0):
                value = g.where(applies, self(formula.value, LoopScope(tuple(bound.items()))), value)
        return value

    def initial_stores(self) -> list[Store]:
        stores = []
        for name, state in self.states.items():
            loops = self.loops(stratum.name for stratum in self.quantities[name].strata)
            stores.append(Store(state, loops, self.value(name, loops), loops))
        return stores

    def __call__(self, expression: sp.Basic, scope: LoopScope) -> IRNode:
        key = (expression, scope)
        if key not in self._known:
            self._known[key] = self._lower(expression, scope)
        return self._known[key]

    def _lower(self, e: sp.Basic, scope: LoopScope) -> IRNode:
        g = self.graph
        if e is sp.true or e is sp.false:
            return g.const(bool(e))
        if isinstance(e, sp.Expr) and e.is_number:
            number = complex(e) if e is not sp.zoo else complex(np.nan)
            return g.const(np.nan if number.imag else number.real)
        if isinstance(e, terms.Index):
            return g.position(scope.position(e))
        if isinstance(e, sp.Symbol | terms.Cell):
            return self._named(*self.cell(e, scope))
        if isinstance(e, terms.New | terms.Total):
            return self._counted(type(e), *self.cell(e.args[0], scope), scope)
        if isinstance(e, terms.Over):
            return self._sum(e, scope)
        if isinstance(e, sp.Mul | sp.Pow):
            return self._product(sp.Mul.make_args(e), scope)
        if isinstance(e, sp.Add):
            return self._addition(e, scope)
        if isinstance(e, sp.Piecewise):
            value = g.const(np.nan)
            for piece, condition in reversed(e.args):
                value = g.where(self(condition, scope), self(piece, scope), value)
            return value
        return self._function(e, [self(arg, scope) for arg in e.args], scope.switched)

    def _named(self, name: str, positions: tuple[Position, ...]) -> IRNode:
        if name in self.states:
            return self.graph.load(self.states[name], positions)
        if name in self.given:
            return self.value(name, positions)
        if name == terms.TIME.name:
            return self.graph.load(self.time)
        for series in self._system.inputs:
            if series.name == name:
                return self._input(series)
        return self.graph.load(self.extras.setdefault(name, Array((), Variability.STATE)))

    def _interpolated(self, series: Input) -> IRNode:
        g, t, linear = self.graph, self.graph.load(self.time), series.kind == "linear"
        times, values = np.array(series.times), np.array(series.values)
        # Runs start at t = 0, so the table does too.
        ahead = times > 0
        at_start = np.interp(0, times, values) if linear else values[max((~ahead).sum() - 1, 0)]
        times, values = np.append(0.0, times[ahead]), np.append(at_start, values[ahead])
        density = np.append(1 / np.diff(times), 0.0)
        slopes = np.append(np.diff(values), 0.0) * density
        first, count = len(self.table), len(times)
        self.table += [*times, *values, *density, *slopes]
        mode = Array((), Variability.REGIME)
        point = g.load(mode) if self._stepped else g.apply("locate", t, payload=(first, count))
        time, value, per_time, slope = (g.apply("gather", point, payload=first + k * count) for k in range(4))
        if self._stepped:
            self.switches.add(g.add(point, g.mul(g.sub(t, time), per_time)), 0, count - 1, mode=mode)
        return g.add(value, g.mul(slope, g.sub(t, time))) if linear else value

    def _sum(self, e: sp.Expr, scope: LoopScope) -> IRNode:
        body, index = e.args
        used = [position for outer, position in scope.positions if e.has(outer)]
        loop = self._unused_loop(index.stratum, (*used, *scope.reserved))
        inner = replace(scope, positions=(*scope.positions, (index, loop)))
        factors = sp.Mul.make_args(body)
        varying = [factor for factor in factors if factor.has(index)]
        # A matrix is multiplied last, so that all the runs can share it.
        matrices = [factor for factor in varying if _is_matrix(self(factor, inner))][:1]
        term = self._product([factor for factor in varying if factor not in matrices], inner)
        total = self.graph.total(self.graph.mul(term, self._product(matrices, inner)), loop)
        return self.graph.mul(self._product([f for f in factors if not f.has(index)], scope), total)

    def _addition(self, e: sp.Expr, scope: LoopScope) -> IRNode:
        g = self.graph
        signed = [
            g.neg(self(-term, scope)) if term.as_coeff_Mul()[0].is_negative else self(term, scope)
            for term in e.args
        ]
        return fold(g.add, sorted(signed, key=_rank), g.zero)

    def _product(self, factors: Iterable[sp.Expr], scope: LoopScope) -> IRNode:
        """Factors that change together are multiplied first, so that their product can be moved out."""
        g = self.graph
        parts: list[tuple[IRNode, bool]] = []  # each with whether it divides
        for factor in factors:
            if factor.is_Rational and max(abs(factor.p), factor.q) < LARGEST_EXACT_INTEGER:
                parts += [(g.const(factor.p), False), (g.const(factor.q), True)]
            elif factor.is_Pow and not factor.is_number:
                divides = factor.exp.is_number and bool(factor.exp.is_negative)
                exponent = -factor.exp if divides else factor.exp
                parts.append((self._power(factor.base, exponent, scope), divides))
            else:
                parts.append((self(factor, scope), False))
        # A true division keeps whole results whole, as in floor(t / 7). Within a step, speed comes first.
        fast = self._stepped and any(node.varies == Variability.STATE for node, _ in parts)
        parts.sort(key=lambda part: _rank(part[0]))
        product = g.one
        for _, members in itertools.groupby(parts, lambda part: _rank(part[0]) if fast else ()):
            group = list(members)
            above, below = (
                fold(g.mul, [node for node, divides in group if divides == side], g.one)
                for side in (False, True)
            )
            shared = fast and below.varies == Variability.STATE
            product = g.mul(product, g.mul(above, g.div(g.one, below)) if shared else g.div(above, below))
        return product

    def _power(self, base: sp.Expr, exponent: sp.Expr, scope: LoopScope) -> IRNode:
        g, x = self.graph, self(base, scope)
        if exponent.is_Rational and exponent.q <= 2 and exponent <= LARGEST_MULTIPLIED_POWER:
            root = g.apply("sqrt", x) if exponent.q == 2 else g.one
            return functools.reduce(g.mul, [x] * int(exponent), root)
        return g.apply("power", x, self(exponent, scope))

    def _function(self, e: sp.Basic, args: list[IRNode], switched: bool) -> IRNode:
        g, kind = self.graph, type(e)
        switched &= not (self._discrete and any(arg.varies == Variability.STATE for arg in args))

        def less(a: IRNode, b: IRNode) -> IRNode:
            if switched and max(a.varies, b.varies) >= Variability.TIME:
                return self.switches.is_negative(g.sub(a, b))
            return g.apply("<", a, b)

        def at_most(a: IRNode, b: IRNode) -> IRNode:
            moves = switched and max(a.varies, b.varies) >= Variability.TIME
            return g.apply("~", less(b, a)) if moves else g.apply("<=", a, b)

        def extreme(name: str, a: IRNode, b: IRNode) -> IRNode:
            if switched and not self._discrete and max(a.varies, b.varies) >= Variability.TIME:
                if max(a.varies, b.varies) == Variability.TIME:
                    return g.where(less(a, b), *((a, b) if name == "min" else (b, a)))
                self.nonsmooth = True
            return g.apply(name, a, b)

        def apply(name: str, *xs: IRNode) -> IRNode:
            if name in ("min", "max"):
                return functools.reduce(functools.partial(extreme, name), xs)
            moves = switched and xs[0].varies >= Variability.TIME
            return self.switches.floor(*xs) if name == "floor" and moves else g.apply(name, *xs)

        if function := function_of(e):
            return g.call(apply, function.name, *args)
        rules: dict[type, Any] = {
            sp.Lt: less,
            sp.Le: at_most,
            sp.Gt: lambda a, b: less(b, a),
            sp.Ge: lambda a, b: at_most(b, a),
            sp.Eq: lambda a, b: g.both(at_most(a, b), at_most(b, a)),
            sp.Ne: lambda a, b: g.either(less(a, b), less(b, a)),
            sp.And: lambda *masks: fold(g.both, masks, g.one),
            sp.Or: lambda *masks: fold(g.either, masks, g.zero),
            sp.Not: lambda mask: g.apply("~", mask),
            sp.ITE: lambda test, a, b: g.either(g.both(test, a), g.both(g.apply("~", test), b)),
            sp.re: lambda x: x,
            sp.im: lambda _: g.zero,
            terms.Held: lambda x: g.apply("held", x),
        }
        if kind not in rules:
            raise ModelError(
                f"'{kind.__name__}' in {e} cannot be computed. Write the expression another way."
            )
        rule: Callable[..., IRNode] = rules[kind]
        return rule(*args)


def indices_of(system: System, name: str) -> tuple[terms.Index, ...]:
    """Those of the named flow or event."""
    movers: tuple[Flow | Event, ...] = system.flows + system.events
    return next(mover.indices for mover in movers if mover.name == name)


def _shape(quantity: Quantity) -> tuple[int, ...]:
    return tuple(len(stratum.levels) for stratum in quantity.strata)


def _is_matrix(node: IRNode) -> bool:
    return node.op == "load" and node.varies == Variability.RUN and len(node.free) > 1


def _rank(node: IRNode) -> tuple[int, list[Loop], Variability]:
    return len(node.free), sorted(node.free), node.varies
