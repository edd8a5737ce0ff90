"""Forward-mode differentiation of the graph. Derivatives that are zero by structure cost nothing."""

from collections.abc import Callable

from compartmodel.compiler.ir.graph import Array, Graph, Level, Node, Position

Seed = Callable[[Array, tuple[Position, ...]], Node]

CONSTANT_BETWEEN_JUMPS = frozenset({"const", "index", "held", "floor", "ceil", "gather", "locate"})
# The gamma function alone has no derivative among our words; this central difference is good to 1e-10.
GAMMA_STEP = 1e-5


def _is_contact(node: Node) -> bool:
    return node.op == "*" and not node.free and all(arg.level == Level.STATE for arg in node.args)


class Derivative:
    """The derivative of any node in one direction. `seed` gives that of each value loaded.

    `singular` is the slope of sqrt(x), log(x) and x ** p (p < 1) at x = 0. It is infinite in truth; a
    fit uses 0 there, so that a compartment that starts empty leaves the gradient finite.
    """

    def __init__(self, graph: Graph, seed: Seed, singular: float = 0.0) -> None:
        self._graph, self._seed, self._singular = graph, seed, graph.const(singular)
        self._known: dict[Node, Node] = {}

    def __call__(self, node: Node) -> Node:
        if node not in self._known:
            self._known[node] = self._differentiate(node)
        return self._known[node]

    def _differentiate(self, node: Node) -> Node:
        g = self._graph
        if node.op in CONSTANT_BETWEEN_JUMPS:
            return g.zero
        if node.op == "load":
            return self._seed(*node.payload)
        if node.op == "where":
            return g.where(node.args[0], self(node.args[1]), self(node.args[2]))
        changes = [self(arg) for arg in node.args]
        if all(change.equals(0) for change in changes):
            return g.zero
        if len(changes) == 2:
            return self._binary(node, *node.args, *changes)
        if node.op == "sum":
            return g.total(changes[0], node.payload)
        if node.op in ("sqrt", "log"):
            x = node.args[0]
            slope = g.div(g.const(0.5), node) if node.op == "sqrt" else g.div(g.one, x)
            return self._scaled(g.where(g.apply("==", x, g.zero), self._singular, slope), changes[0])
        return g.mul(self._slope(node, node.args[0]), changes[0])

    def _binary(self, node: Node, a: Node, b: Node, da: Node, db: Node) -> Node:
        g = self._graph
        match node.op:
            case "+":
                return g.add(da, db)
            case "-":
                return g.sub(da, db)
            case "*" if a.level < Level.STATE and _is_contact(b):
                # As in beta * (S * I): every direction can share beta * S and beta * I.
                x, y = b.args
                by_both = g.add(g.mul(g.mul(a, y), self(x)), g.mul(g.mul(a, x), self(y)))
                return g.add(by_both, g.mul(da, b))
            case "*":
                return g.add(g.mul(da, b), g.mul(a, db))
            case "/":
                return g.mul(g.sub(da, g.mul(node, db)), g.div(g.one, b))
            case "minimum":
                return g.where(g.apply("<", a, b), da, db)
            case "maximum":
                return g.where(g.apply("<=", b, a), da, db)
        at_zero = g.apply("==", a, g.zero)
        steep = g.both(g.apply("<", b, g.one), g.apply("!=", b, g.zero))
        limit = g.where(g.apply("==", b, g.one), g.one, g.where(steep, self._singular, g.zero))
        by_base = g.where(at_zero, limit, g.div(g.mul(b, node), a))
        by_exponent = g.where(at_zero, g.zero, g.mul(node, g.apply("log", a)))
        return g.add(self._scaled(by_base, da), self._scaled(by_exponent, db))

    def _scaled(self, slope: Node, change: Node) -> Node:
        """No change stays no change, even where the slope is not finite."""
        g = self._graph
        return g.where(g.apply("==", change, g.zero), g.zero, g.mul(slope, change))

    def _slope(self, node: Node, x: Node) -> Node:
        g = self._graph
        square = g.mul(x, x)
        step = g.const(GAMMA_STEP)
        slopes: dict[str, Callable[[], Node]] = {
            "neg": lambda: g.const(-1),
            "exp": lambda: node,
            "sin": lambda: g.apply("cos", x),
            "cos": lambda: g.neg(g.apply("sin", x)),
            "tanh": lambda: g.sub(g.one, g.mul(node, node)),
            "sinh": lambda: g.apply("cosh", x),
            "cosh": lambda: g.apply("sinh", x),
            "asin": lambda: g.div(g.one, g.apply("sqrt", g.sub(g.one, square))),
            "acos": lambda: g.div(g.const(-1), g.apply("sqrt", g.sub(g.one, square))),
            "atan": lambda: g.div(g.one, g.add(g.one, square)),
            "asinh": lambda: g.div(g.one, g.apply("sqrt", g.add(square, g.one))),
            "acosh": lambda: g.div(g.one, g.apply("sqrt", g.sub(square, g.one))),
            "atanh": lambda: g.div(g.one, g.sub(g.one, square)),
            "gamma": lambda: g.div(
                g.sub(g.apply("gamma", g.add(x, step)), g.apply("gamma", g.sub(x, step))), g.add(step, step)
            ),
        }
        return slopes[node.op]()
