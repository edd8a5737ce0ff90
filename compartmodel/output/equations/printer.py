"""Sympy expressions as people write them: as text in the model language, or as LaTeX.

`order` lists names in the order wanted within a product, such as the parameters and then the compartments.
Without it, small letters come before capitals, which gives `beta * S` too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import sympy as sp

from compartmodel.language import compose, syntax
from compartmodel.language.syntax import Node
from compartmodel.language.unparse import as_text
from compartmodel.output.document import Math
from compartmodel.output.equations.latex import as_latex
from compartmodel.semantics.functions import function_of
from compartmodel.semantics.system import System
from compartmodel.semantics.terms import Held, New, Total

PERIODIC_LATEX = r"R_0^{\mathrm{periodic}}"
LONGEST_PLAIN_DENOMINATOR = 9  # 1/3 and 2/5 read well as fractions, 3/100 does not
LONGEST_FRACTION = 10**6
FLOAT_DIGITS = 7


def expression_text(expression: sp.Basic, order: Sequence[str] = ()) -> str:
    return as_text(as_syntax(expression, order))


def expression_latex(expression: sp.Basic, order: Sequence[str] = ()) -> str:
    """Mathtext can set this too."""
    return as_latex(as_syntax(expression, order))


def name_latex(name: str) -> str:
    """Of a name or a cell, such as `S[child]`."""
    return as_latex(_name(name))


def name_order(system: System) -> list[str]:
    """Parameters before compartments, each in the order declared."""
    return [quantity.name for quantity in (*system.parameters, *system.compartments)]


def name_math(name: str) -> Math:
    return Math(name, name_latex(name))


def expression_math(expression: sp.Basic, order: Sequence[str]) -> Math:
    return Math(expression_text(expression, order), expression_latex(expression, order))


def formula_math(formula: sp.Basic, order: Sequence[str]) -> Math:
    """Of a closed form, which may be an integral or hold an infinity, unlike an expression of a model."""
    if isinstance(formula, sp.Integral):
        body, (variable, low, high) = expression_math(formula.function, order), formula.limits[0]
        over, lower, upper = (formula_math(part, order).latex for part in (variable, low, high))
        text = f"integral of {body.text} over {variable} from {low} to {high}"
        return Math(text, rf"\int_{{{lower}}}^{{{upper}}} {body.latex}\,d{over}")
    shown = expression_math(formula.xreplace({sp.oo: sp.Symbol("inf")}), order)
    return replace(shown, latex=shown.latex.replace(r"(\mathrm{inf}", r"(\infty"))


def matrix_math(matrix: sp.MatrixBase, order: Sequence[str] = ()) -> Math:
    """Mathtext has no matrices, so this LaTeX is not for pictures."""
    rows = [[expression_math(entry, order) for entry in row] for row in matrix.tolist()]
    texts = [[entry.text for entry in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    text = "\n".join(f"[ {'   '.join(map(str.ljust, row, widths))} ]" for row in texts)
    body = " \\\\\n".join(" & ".join(entry.latex for entry in row) for row in rows)
    return Math(text, f"\\left(\\begin{{array}}{{{'c' * matrix.cols}}}\n{body}\n\\end{{array}}\\right)")


def as_syntax(expression: sp.Basic, order: Sequence[str] = ()) -> Node:
    places = {name: place for place, name in enumerate(order)}
    return _Converter(places).node(sp.sympify(expression, strict=True))


def _name(text: str) -> syntax.Name:
    stem, bracket, levels = text.partition("[")
    return compose.name(stem, levels[:-1].split(",") if bracket else ())


@dataclass(frozen=True)
class _Converter:
    places: dict[str, int]

    def node(self, e: sp.Basic) -> Node:
        if e.is_Symbol or e.is_NumberSymbol:
            return compose.call("exp", compose.ONE) if e == sp.E else _name(getattr(e, "name", str(e)))
        if e.is_Add:
            terms = [compose.signed(self.node(term)) for term in sorted(e.args, key=self._term_rank)]
            return compose.total(sorted(terms, key=lambda term: term[0] == "-"))
        if e.is_Mul or e.is_Pow or e.is_Rational or e.is_Float:
            return self._product(e)
        if e.is_Relational:
            return compose.compare(self.node(e.lhs), e.rel_op, self.node(e.rhs))
        if isinstance(e, sp.Piecewise):
            branches = [(self.node(value), self.node(test)) for value, test in e.args if test != sp.true]
            last = e.args[-1]
            return compose.choice(branches, self.node(last.expr if last.cond == sp.true else sp.nan))
        if isinstance(e, sp.ITE):
            return self.node(e.to_nnf(simplify=False))
        if isinstance(e, Held):
            return self.node(e.args[0])
        name, arguments = type(e).__name__, [self.node(argument) for argument in e.args]
        if isinstance(e, sp.And | sp.Or | sp.Not):
            return compose.logic(name.lower(), arguments)
        if function := function_of(e):
            return compose.call(function.name, *arguments)
        # A closed form may hold what the language lacks, such as Lambert's W, which keeps sympy's name.
        name = name.lower() if isinstance(e, New | Total) else name
        return compose.call(name, *arguments) if arguments else compose.name(str(e))

    def _product(self, e: sp.Expr) -> Node:
        coefficient, rest = e.as_coeff_Mul()
        if not (coefficient.is_Rational or coefficient.is_Float):
            return compose.name(str(e))
        above, below = _fraction(abs(coefficient), alone=rest == 1)
        for factor in sorted(sp.Mul.make_args(rest), key=self._factor_rank) if rest != 1 else ():
            base, exponent = factor.args if factor.is_Pow else (factor, sp.S.One)
            divides = exponent.is_Number and exponent.is_negative
            exponent = -exponent if divides else exponent
            part = self.node(base)
            if exponent == sp.S.Half:
                part = compose.call("sqrt", part)
            elif exponent != 1:
                part = compose.power(part, self.node(exponent))
            (below if divides else above).append(part)
        whole = compose.product(above, [compose.product(below)])
        return compose.total([("-", whole)]) if coefficient < 0 else whole

    def _symbol_rank(self, symbol: sp.Symbol) -> tuple[int, bool, str]:
        place = self.places.get(symbol.name, self.places.get(symbol.name.partition("[")[0], len(self.places)))
        return place, symbol.name[:1].isupper(), symbol.name

    def _term_rank(self, term: sp.Expr) -> list[tuple[int, bool, str]]:
        return sorted(map(self._symbol_rank, term.free_symbols))

    def _factor_rank(self, factor: sp.Expr) -> tuple[bool, list[tuple[int, bool, str]]]:
        return not (factor.base if factor.is_Pow else factor).is_Atom, self._term_rank(factor)


def _fraction(number: sp.Expr, alone: bool) -> tuple[list[Node], list[Node]]:
    """The numerator and the denominator of a number that is not negative."""
    if number.is_Float:
        return [syntax.Number(compose.NOWHERE, f"{float(number):.{FLOAT_DIGITS}g}")], []
    p, q = int(number.p), int(number.q)
    is_decimal = 10 ** q.bit_length() % q == 0
    plain = q == 1 or (p == 1 and not alone and q <= LONGEST_PLAIN_DENOMINATOR)
    if max(p, q) < LONGEST_FRACTION and (plain or not is_decimal):
        return [compose.number(p)], [compose.number(q)]
    return [compose.number(p / q if max(p, q).bit_length() < 1000 else float(number))], []
