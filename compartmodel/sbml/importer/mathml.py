"""libsbml's formulas as syntax of the model language, with calls of function definitions written out."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from compartmodel.language import compose, limits, syntax
from compartmodel.language.compose import ONE, ZERO, call
from compartmodel.language.syntax import Node
from compartmodel.sbml.document import Refusal, libsbml
from compartmodel.semantics.functions import from_mathml

AVOGADRO = 6.02214179e23  # as SBML level 3 fixes it
TIME = compose.name("t")
RELATIONS = {"lt": "<", "leq": "<=", "gt": ">", "geq": ">=", "eq": "==", "neq": "!="}
RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}
# libsbml's type of node, as a word: AST_FUNCTION_ARCSIN is "arcsin".
KINDS = {
    getattr(libsbml, constant): constant.lower().split("_", 2 if constant.count("_") > 1 else 1)[-1]
    for constant in dir(libsbml)
    if constant.startswith("AST_") and not constant.startswith(("AST_TYPECODE", "AST_CLASS"))
}
CHAINS = {"plus": ("plus", "minus"), "minus": ("plus", "minus"), "times": ("times",)}
Arguments = Mapping[str, Callable[[], Node]]


class NotANumber(Refusal):
    """COPASI exports what SBML cannot express, such as a derivative, as a function that gives NaN."""


def condition(node: Node) -> Node:
    """SBML takes any number but 0 as true."""
    is_condition = isinstance(node, syntax.Compare | syntax.Logic)
    return node if is_condition else compose.compare(node, "!=", ZERO)


def number(value: float) -> Node:
    if math.isnan(value):
        raise NotANumber("holds a value that is not a number (NaN)")
    if math.isinf(value):
        raise Refusal("holds an infinite value")
    return compose.number(value)


@dataclass
class FormulaReader:
    """Reads one formula, and counts its nodes."""

    model: Any
    named: Callable[[str], Node]  # what an id stands for
    time: Node
    warn: Callable[[str], None]
    nodes: int = 0

    def read(self, tree: Any, arguments: Arguments | None = None) -> Node:
        self.nodes += 1
        if self.nodes > limits.EXPRESSION_NODES:
            raise Refusal(f"is past the limit of {limits.EXPRESSION_NODES:,} nodes once it is written out")
        kind = KINDS.get(tree.getType(), "unknown")
        if tree.isNumber():
            # libsbml multiplies a mantissa by a power of ten, which rounds twice.
            scientific = tree.getType() == libsbml.AST_REAL_E and "e" not in repr(tree.getMantissa())
            return number(
                float(f"{tree.getMantissa()!r}e{tree.getExponent()}") if scientific else tree.getValue()
            )
        if kind == "name":
            known = arguments or {}
            return known[tree.getName()]() if tree.getName() in known else self.named(tree.getName())
        if kind == "function":
            return self._called(tree, arguments)
        if kind == "piecewise":
            return self._piecewise(children_of(tree), arguments)
        if kind in CHAINS and tree.getNumChildren() > 1:
            return self._chain(tree, CHAINS[kind], arguments)
        if kind == "time":
            return self.time
        return _operation(kind, [self.read(child, arguments) for child in children_of(tree)], tree.getName())

    def _chain(self, tree: Any, kinds: Sequence[str], arguments: Arguments | None) -> Node:
        """libsbml nests a long sum or product to the left, deeper than recursion can follow."""
        parts = []
        while (kind := KINDS.get(tree.getType())) in kinds and tree.getNumChildren() > 1:
            tree, *rest = children_of(tree)
            parts += [("-" if kind == "minus" else "+", child) for child in reversed(rest)]
        terms = [(sign, self.read(part, arguments)) for sign, part in [("+", tree), *reversed(parts)]]
        return compose.product(node for _, node in terms) if "times" in kinds else compose.total(terms)

    def _called(self, tree: Any, arguments: Arguments | None) -> Node:
        function = self.model.getFunctionDefinition(tree.getName())
        if function is None or function.getBody() is None:
            raise Refusal(f"calls '{tree.getName()}', which the file does not define")
        if function.getNumArguments() != tree.getNumChildren():
            raise Refusal(f"calls '{tree.getName()}' with the wrong number of arguments")
        if "sbml.org/annotations/distribution" in function.getAnnotationString():
            raise Refusal(f"calls '{tree.getName()}', which draws random numbers")
        if function.getBody().isNaN():
            raise NotANumber(f"calls '{tree.getName()}', which the file defines only as a placeholder (NaN)")
        passed = {
            function.getArgument(place).getName(): functools.partial(self.read, child, arguments)
            for place, child in enumerate(children_of(tree))
        }
        return self.read(function.getBody(), passed)

    def _piecewise(self, children: list[Any], arguments: Arguments | None) -> Node:
        if len(children) % 2 and len(children) > 1 and children[-1].isNaN():
            children.pop()
        parts = [self.read(child, arguments) for child in children]
        if not parts:
            raise Refusal("holds an empty piecewise")
        if len(parts) % 2 == 0:
            self.warn("has a piecewise with no 'otherwise'; where no piece applies, the last one is used")
            parts.pop()
        return compose.choice(zip(parts[:-1:2], map(condition, parts[1::2]), strict=True), parts[-1])


def children_of(tree: Any) -> list[Any]:
    return [tree.getChild(place) for place in range(tree.getNumChildren())]


def _inverse(node: Node) -> Node:
    return compose.product([ONE], [node])


def _quotient(x: Node, y: Node) -> Node:
    """Rounded towards zero."""
    ratio = compose.product([x], [y])
    return compose.choice([(call("floor", ratio), compose.compare(ratio, ">=", ZERO))], call("ceil", ratio))


def _operation(kind: str, operands: list[Node], name: str | None) -> Node:
    match kind, operands:
        case ("true", []) | ("and", []) | ("times", []):
            return ONE
        case ("false", []) | ("or", []) | ("xor", []) | ("plus", []):
            return ZERO
        case "pi", []:
            return compose.number(math.pi)
        case "e", []:
            return call("exp", ONE)
        case "avogadro", []:
            return compose.number(AVOGADRO)
        case (("plus" | "times" | "min" | "max"), [x]):
            return x
        case "minus", [x]:
            return compose.total([("-", x)])
        case "divide", [x, y]:
            return compose.product([x], [y])
        case "power", [x, y]:
            return compose.power(x, y)
        case "root", [x] | [syntax.Number(digits="2"), x]:
            return call("sqrt", x)
        case "root", [degree, x]:
            return compose.power(x, _inverse(degree))
        case "log", [x] | [syntax.Number(digits="10"), x]:
            return call("log10", x)
        case "log", [base, x]:
            return compose.product([call("log", x)], [call("log", base)])
        case (("min" | "max"), [_, *_]):
            return call(kind, *operands)
        case "quotient", [x, y]:
            return _quotient(x, y)
        case "rem", [x, y]:
            return compose.total([("+", x), ("-", compose.product([y, _quotient(x, y)]))])
        case (("and" | "or"), _) | ("not", [_]):
            return compose.logic(kind, [condition(operand) for operand in operands])
        case "implies", [x, y]:
            return compose.logic("or", [compose.logic("not", [condition(x)]), condition(y)])
        case "xor", _:
            count = compose.total([("+", condition(operand)) for operand in operands])
            return compose.compare(call("mod", count, compose.number(2)), "==", ONE)
        case _, [_, _, *_] if kind in RELATIONS:
            return compose.logic(
                "and", [compose.compare(x, RELATIONS[kind], y) for x, y in itertools.pairwise(operands)]
            )
        case _ if (function := from_mathml(kind)) and len(operands) == function.arity[0]:
            return call(function.name, *operands)
        case _, [x] if kind in RECIPROCALS:
            return _inverse(call(RECIPROCALS[kind], x))
        case _, [x] if kind.removeprefix("arc") in RECIPROCALS:
            return call("a" + RECIPROCALS[kind.removeprefix("arc")], _inverse(x))
    shown = {"rate_of": "rateOf", "delay": "delay"}.get(kind, name or kind)
    raise Refusal(f"uses {shown}() with {len(operands)} argument(s), which is not supported")
