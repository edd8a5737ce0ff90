"""Forward-mode automatic differentiation of the graph. Structural zeros cost nothing."""

from collections.abc import Callable

from compartmodel.compiler.ir.arrays import Array, Position, Variability
from compartmodel.compiler.ir.graph import IRGraph, IRNode
from compartmodel.semantics.functions import ARGUMENTS, FUNCTIONS

Seed = Callable[[Array, tuple[Position, ...]], IRNode]

PIECEWISE_CONSTANT = frozenset({"const", "index", "held", "floor", "gather", "locate"})


def _is_mass_action(node: IRNode) -> bool:
    return node.op == "*" and not node.free and all(arg.varies == Variability.STATE for arg in node.args)


class Derivative:
    """The derivative of any node in one direction. `seed` gives that of each value loaded.

    `singular` is the slope of sqrt(x), log(x) and x ** p (p < 1) at x = 0. It is infinite in truth; a
    fit uses 0 there, so that a compartment that starts empty leaves the gradient finite.
    """

    def __init__(self, graph: IRGraph, seed: Seed, singular: float = 0.0) -> None:
        self._graph, self._seed, self._singular = graph, seed, graph.const(singular)
        self._known: dict[IRNode, IRNode] = {}

    def __call__(self, node: IRNode) -> IRNode:
        if node not in self._known:
            self._known[node] = self._differentiate(node)
        return self._known[node]

    def _differentiate(self, node: IRNode) -> IRNode:
        g = self._graph
        if node.op in PIECEWISE_CONSTANT:
            return g.zero
        if node.op == "load":
            return self._seed(*node.payload)
        if node.op == "where":
            return g.where(node.args[0], self(node.args[1]), self(node.args[2]))
        changes = [self(arg) for arg in node.args]
        if all(change.equals(0) for change in changes):
            return g.zero
        a, b, da, db = node.args[0], node.args[-1], changes[0], changes[-1]
        match node.op:
            case "sum":
                return g.total(da, node.payload)
            case "neg":
                return g.neg(da)
            case "+":
                return g.add(da, db)
            case "-":
                return g.sub(da, db)
            case "*" if a.varies < Variability.STATE and _is_mass_action(b):
                # As in beta * (S * I): every direction can share beta * S and beta * I.
                x, y = b.args
                by_both = g.add(g.mul(g.mul(a, y), self(x)), g.mul(g.mul(a, x), self(y)))
                return g.add(by_both, g.mul(da, b))
            case "*":
                return g.add(g.mul(da, b), g.mul(a, db))
            case "/":
                return g.mul(g.sub(da, g.mul(node, db)), g.div(g.one, b))
            case "min":
                return g.where(g.apply("<", a, b), da, db)
            case "max":
                return g.where(g.apply("<=", b, a), da, db)
            case "power":
                return self._power(node, a, b, da, db)
        return self._chain_rule(node, changes)

    def _chain_rule(self, node: IRNode, changes: list[IRNode]) -> IRNode:
        g, function, total = self._graph, FUNCTIONS[node.op], self._graph.zero
        variables = dict(zip(ARGUMENTS, node.args, strict=False), f=node)
        for text, x, change in zip(function.derivatives, node.args, changes, strict=True):
            slope = g.formula(g.apply, text, variables)
            if function.singular:
                slope = g.where(g.apply("==", x, g.zero), self._singular, slope)
            total = g.add(total, (self._scaled if function.singular else g.mul)(slope, change))
        return total

    def _power(self, node: IRNode, a: IRNode, b: IRNode, da: IRNode, db: IRNode) -> IRNode:
        g = self._graph
        at_zero = g.apply("==", a, g.zero)
        steep = g.both(g.apply("<", b, g.one), g.apply("!=", b, g.zero))
        limit = g.where(g.apply("==", b, g.one), g.one, g.where(steep, self._singular, g.zero))
        by_base = g.where(at_zero, limit, g.div(g.mul(b, node), a))
        by_exponent = g.where(at_zero, g.zero, g.mul(node, g.apply("log", a)))
        return g.add(self._scaled(by_base, da), self._scaled(by_exponent, db))

    def _scaled(self, slope: IRNode, change: IRNode) -> IRNode:
        """No change stays no change, even where the slope is not finite."""
        g = self._graph
        return g.where(g.apply("==", change, g.zero), g.zero, g.mul(slope, change))
