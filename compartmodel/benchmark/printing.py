"""A model's expressions as the Python that a practised SciPy user would write.

That is plain floats for a small model and NumPy arrays for strata, with all that stays constant worked out
once. It shares only the table of functions with the compiler, so each checks the other. The source holds
numbers and names of our own, never a user's text.
"""

import functools
import math
import string
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from compartmodel.benchmark.places import Places, is_time_event
from compartmodel.core.errors import ModelError
from compartmodel.semantics import terms
from compartmodel.semantics.functions import function_of
from compartmodel.semantics.system import Input

ROW = terms.index("~", "rows", 0)  # the axis of time, where a whole run is given at once
FORMS = {sp.Not: "({} == 0)", sp.re: "{}", sp.im: "(0 * {})", terms.Held: "{}"}
OPERATORS = {sp.And: "&", sp.Or: "|", sp.Add: "+", sp.Mul: "*"}


@dataclass(frozen=True)
class Snippet:
    text: str
    axes: tuple[terms.Index, ...] = ()
    moves: bool = False  # whether it depends on the time or the state

    def along(self, axes: Sequence[terms.Index]) -> str:
        """Its text, such that it broadcasts against an array with these axes."""
        if not self.axes or self.axes == tuple(axes[-len(self.axes) :]):
            return self.text
        return f"{self.text}[{', '.join(':' if axis in self.axes else 'None' for axis in axes)}]"


@dataclass(frozen=True)
class PrintScope:
    levels: tuple[tuple[terms.Index, int], ...] = ()  # of the indices that are written out
    lazy: bool = False  # within a branch, which must not be worked out unless it is taken
    frozen: bool = False  # the time is that of the middle of the stretch between two switches


class PythonPrinter:
    """Writes `build(v, middle)`, which takes a run's values and returns a function of `y` and `t`."""

    def __init__(self, places: Places, *, scalar: bool = False, stepped: bool = False, rows: bool = False):
        self.places, self.scalar, self.stepped, self.rows = places, scalar, stepped, rows
        self.setup = ["v = v.tolist()"] if scalar else []
        self.body = ["".join(f"y{i}, " for i in range(places.size)) + "= y.tolist()"] if scalar else []
        self._objects: dict[str, Any] = {}
        self._known: dict[tuple[sp.Basic, PrintScope], Snippet] = {}

    def constant(self, value: object) -> str:
        self._objects[name := f"k{len(self._objects)}"] = value
        return name

    def compiled(self, result: str) -> Callable[..., Any]:
        inner = ["def function(y, t):", *(f"    {line}" for line in (*self.body, f"return {result}"))]
        lines = (*self.setup, *inner, "return function")
        source = "def build(v, middle=0.0):\n" + "".join(f"    {line}\n" for line in lines)
        namespace: dict[str, Any] = {"np": np, "nan": math.nan, "inf": math.inf, **self._objects}
        namespace["power"] = math.pow if self.scalar else np.power
        exec(compile(source, "<scipy peer>", "exec"), namespace)
        build: Callable[..., Any] = namespace["build"]
        return build

    def __call__(self, expression: sp.Basic, scope: PrintScope = PrintScope()) -> Snippet:
        used = tuple(pair for pair in scope.levels if expression.has(pair[0]))
        key = (expression, replace(scope, levels=used))
        if key not in self._known:
            self._known[key] = self._print(*key)
        return self._known[key]

    def _named(self, term: Snippet, scope: PrintScope) -> Snippet:
        if scope.lazy:
            return term
        name = f"x{len(self.setup) + len(self.body)}"
        (self.body if term.moves else self.setup).append(f"{name} = {term.text}")
        return replace(term, text=name)

    def _apply(self, template: str, parts: Sequence[Snippet], scope: PrintScope) -> Snippet:
        axes = in_order(axis for part in parts for axis in part.axes)
        text = template.format(*(part.along(axes) for part in parts))
        return self._named(Snippet(text, axes, any(part.moves for part in parts)), scope)

    def _joined(self, operator: str, parts: Sequence[Snippet], scope: PrintScope) -> Snippet:
        """What is constant comes first, so that it is combined only once."""
        fixed, moving = ([part for part in parts if part.moves == moves] for moves in (False, True))
        if moving and len(fixed) > 1:
            fixed = [self._joined(operator, fixed, scope)]
        ordered = sorted(fixed + moving, key=lambda part: len(part.axes))
        if len(ordered) == 1:
            return ordered[0]
        return self._apply("(" + f" {operator} ".join(["{}"] * len(ordered)) + ")", ordered, scope)

    def _print(self, e: sp.Basic, scope: PrintScope) -> Snippet:
        if e is sp.true or e is sp.false:
            return Snippet(str(bool(e)))
        if isinstance(e, sp.Expr) and e.is_number:
            return Snippet(f"({float(e) if e.is_extended_real else math.nan!r})")
        if isinstance(e, terms.Index):
            levels = dict(scope.levels)
            return Snippet(f"({levels[e]})") if levels else Snippet(self.constant(np.arange(e.size)), (e,))
        if e == terms.TIME:
            return Snippet("middle") if scope.frozen else Snippet("t", (ROW,) * self.rows, moves=True)
        if isinstance(e, sp.Symbol) and e.name in self.places.inputs:
            return self._input(self.places.inputs[e.name], scope)
        if isinstance(e, sp.Symbol | terms.Cell | terms.New | terms.Total):
            return self._load(e, scope)
        if isinstance(e, terms.Over):
            return self._sum(*e.args, scope=scope)
        if isinstance(e, sp.Piecewise | sp.ITE):
            pairs = e.args if isinstance(e, sp.Piecewise) else [(e.args[1], e.args[0]), (e.args[2], sp.true)]
            return self._choice([tuple(pair) for pair in pairs], scope)
        if self.stepped and is_time_event(e, self.places):
            scope = replace(scope, frozen=True)
        return self._operation(e, [self(argument, scope) for argument in e.args], scope)

    def _operation(self, e: sp.Basic, parts: list[Snippet], scope: PrintScope) -> Snippet:
        if type(e) in OPERATORS:
            return self._joined(OPERATORS[type(e)], parts, scope)
        if isinstance(e, sp.Pow):
            if e.exp == -1:
                return self._apply("(1 / {})", parts[:1], scope)
            return self._apply("({} ** {})" if e.exp.is_Integer else "power({}, {})", parts, scope)
        if isinstance(e, sp.Rel):
            return self._apply(f"({{}} {e.rel_op} {{}})", parts, scope)
        if type(e) in FORMS:
            return self._apply(FORMS[type(e)], parts, scope)
        if (function := function_of(e)) is None:
            raise ModelError(f"The function {type(e).__name__} cannot be written for SciPy.")
        name = self.constant(function.scalar if self.scalar else function.vectorised)
        if isinstance(e, sp.Min | sp.Max):
            return functools.reduce(lambda *pair: self._apply(name + "({}, {})", pair, scope), parts)
        return self._apply(f"{name}({', '.join(['{}'] * len(parts))})", parts, scope)

    def _choice(self, pairs: Sequence[tuple[sp.Basic, ...]], scope: PrintScope) -> Snippet:
        if not pairs:
            return Snippet("nan")
        (value, condition), *rest = pairs
        if condition is sp.true:
            return self(value, scope)
        branch = replace(scope, lazy=self.scalar)
        parts = [self(condition, scope), self(value, branch), self._choice(rest, branch)]
        return self._apply("({1} if {0} else {2})" if self.scalar else "np.where({}, {}, {})", parts, scope)

    def _load(self, e: sp.Expr, scope: PrintScope) -> Snippet:
        levels: Mapping[terms.Index, int] = dict(scope.levels)
        axes = in_order(e.atoms(terms.Index) - levels.keys())
        is_state, places = self.places.of(e, axes, levels)
        if not axes:
            text = f"y{places}" if is_state and self.scalar else f"{'y' if is_state else 'v'}[{places}]"
        elif is_state and places.ndim == 1 and (np.diff(places) == 1).all():
            text = f"y[{places[0]}:{places[-1] + 1}]"
        else:
            text = f"{'y' if is_state else 'v'}[{self.constant(places)}]"
        if isinstance(e, terms.New):
            text = f"np.diff({text}, prepend=0)"
        term = Snippet(text, axes + (ROW,) * (is_state and self.rows), is_state)
        return term if is_state and self.scalar else self._named(term, scope)

    def _sum(self, body: sp.Expr, index: terms.Index, *, scope: PrintScope) -> Snippet:
        if self.scalar:
            scopes = (replace(scope, levels=(*scope.levels, (index, level))) for level in range(index.size))
            return self._joined("+", [self(body, inner) for inner in scopes], scope)
        groups: dict[tuple[terms.Index, ...], list[Snippet]] = {}
        for factor in sp.Mul.make_args(body):
            groups.setdefault((term := self(factor, scope)).axes, []).append(term)
        parts = [self._joined("*", group, scope) for group in groups.values()]
        axes = in_order(axis for part in parts for axis in part.axes)
        if index not in axes:
            return self._joined("*", [*parts, Snippet(f"{index.size}.0")], scope)
        kept = tuple(axis for axis in axes if axis != index)
        letters = dict(zip(axes, string.ascii_letters, strict=False))
        given = ",".join("".join(map(letters.__getitem__, part.axes)) for part in parts)
        subscripts = f"{given}->{''.join(map(letters.__getitem__, kept))}"
        text = f"np.einsum('{subscripts}', {', '.join(part.text for part in parts)})"
        return self._named(Snippet(text, kept, any(part.moves for part in parts)), scope)

    def _input(self, series: Input, scope: PrintScope) -> Snippet:
        times, values = np.array(series.times), np.array(series.values)
        slopes = np.diff(values) / np.diff(times) * (series.kind == "linear")
        # Piece 0 lies before the first point, and the last piece after the last.
        slopes = np.concatenate([[0], slopes, [0]])
        intercepts = np.append(values[0], values - slopes[1:] * times)
        time = self(terms.TIME, replace(scope, frozen=self.stepped))
        piece = self._apply(f"{self.constant(times)}.searchsorted({{}}, 'right')", [time], scope)
        read = "{}.item({{}})" if self.scalar else "{}[{{}}]"
        line = [self._apply(read.format(self.constant(a)), [piece], scope) for a in (intercepts, slopes)]
        if series.kind == "step":
            return line[0]
        return self._apply("({} + {} * {})", [*line, self(terms.TIME, scope)], scope)


def in_order(axes: Iterable[terms.Index]) -> tuple[terms.Index, ...]:
    return tuple(sorted(set(axes), key=lambda axis: (axis == ROW, axis.variable, axis.stratum)))
