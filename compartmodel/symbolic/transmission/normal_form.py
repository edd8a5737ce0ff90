"""A normal form for right-hand sides: a sum of monomials, whatever the brackets, signs and fractions.

A monomial is a product of powers of *atoms*: names, functions, sums over strata and irreducible denominators.
Every atom is signed so that it is positive in the model, so a monomial's number carries its sign.
"""

import functools
from collections import defaultdict
from collections.abc import Iterable

import sympy as sp

from compartmodel.semantics import arithmetic
from compartmodel.semantics.substitution import rebuild
from compartmodel.semantics.terms import Index, Over, index
from compartmodel.symbolic.algebra import Intractable, factors_of
from compartmodel.symbolic.dependence import is_reference
from compartmodel.symbolic.transmission.generic import Generic
from compartmodel.symbolic.transmission.polynomials import (
    ONE,
    Polynomial,
    added,
    divided,
    in_partial_fractions,
    multiplied,
    negated,
    powers,
    term_of,
    written,
)

MOST_TERMS = 600  # a bracket that would multiply out to more stays an atom
HIGHEST_POWER = 4


class NormalForm:
    def __init__(self, generic: Generic) -> None:
        self.generic = generic
        self._known: dict[sp.Expr, Polynomial] = {}
        self._letters: dict[tuple[str, str], str] = {}

    def __call__(self, expression: sp.Expr) -> Polynomial:
        return in_partial_fractions(self._expanded(expression), self._expanded, self.generic.has_state)

    def by_state_part(self, polynomial: Polynomial) -> dict[sp.Expr, Polynomial]:
        """The coefficient of each *state part*, the part of a monomial that holds the compartments."""
        found: dict[sp.Expr, dict[sp.Expr, sp.Rational]] = defaultdict(dict)
        for monomial, number in polynomial.items():
            factors = sp.Mul.make_args(monomial)
            state_part = sp.Mul(*filter(self.generic.has_state, factors))
            found[state_part][sp.Mul(*(f for f in factors if not self.generic.has_state(f)))] = number
        return dict(found)

    def standard_index(self, given: Index, role: str) -> Index:
        """One index for each stratum and role, under the first letter that the model gave it."""
        letter = self._letters.setdefault((given.stratum, role), given.variable.partition("#")[0])
        return index(f"{letter}#{role}", given.stratum, given.size)

    def _expanded(self, expression: sp.Expr) -> Polynomial:
        if expression not in self._known:
            self._known[expression] = self._expansion(expression)
        return self._known[expression]

    def _expansion(self, expression: sp.Expr) -> Polynomial:
        if expression.is_Number:
            return term_of(sp.Rational(expression))
        if expression.is_Add:
            return added(*map(self._expanded, expression.args))
        if expression.is_Mul:
            return self._product(expression.args)
        if expression.is_Pow and expression.exp.is_Integer and abs(expression.exp) <= HIGHEST_POWER:
            base, power = expression.base, int(expression.exp)
            return self._product([base] * power) if power > 0 else self._reciprocal(base, -power)
        if isinstance(expression, Over):
            return self._summed(*expression.args)
        if isinstance(expression, sp.Piecewise):
            return self._chosen(expression)
        if is_reference(expression) or isinstance(expression, Index) or not expression.args:
            return self._atom(expression) if expression.is_number else {expression: sp.S.One}
        if isinstance(expression, sp.exp):
            return term_of(sp.S.One, sp.exp(written(self(expression.exp))))
        inside = [written(self(argument)) for argument in expression.args]
        if expression.is_Pow and inside[0].is_Mul and all(self.generic.sign(f) > 0 for f in inside[0].args):
            distributed = (arithmetic.power(base, inside[1] * own) for base, own in powers(inside[0]).items())
            return term_of(sp.S.One, *distributed)
        return self._atom(rebuild(expression, inside))

    def _atom(self, expression: sp.Expr, power: int = 1) -> Polynomial:
        if self.generic.sign(expression) >= 0 or not expression.is_Add:
            return term_of(sp.S.One, expression**power)
        return term_of(sp.S.NegativeOne**power, (-expression) ** power)

    def _product(self, factors: Iterable[sp.Expr]) -> Polynomial:
        found = ONE
        # The compartments first, so that it is a bracket of constants that stays shut.
        for factor in sorted(factors, key=lambda factor: not self.generic.has_state(factor)):
            terms = self._expanded(factor)
            too_many = len(terms) > 1 and len(found) > 1 and len(found) * len(terms) > MOST_TERMS
            found = multiplied(found, self._atom(factor) if too_many else terms)
        return found

    def _reciprocal(self, base: sp.Expr, power: int) -> Polynomial:
        """Over irreducible denominators with no fractions inside."""
        terms = self._expanded(base)
        if len(terms) > MOST_TERMS or not terms:
            return self._atom(base, -power)
        common = _common_factor(terms)
        cleared = added(
            *(self._expanded(number * divided(monomial, common)) for monomial, number in terms.items())
        )
        pieces = [
            term_of(sp.S.One, atom ** (-own * power)) if own > 0 else self._product([atom] * (-own * power))
            for atom, own in powers(common).items()
        ]
        pieces += [self._atom(factor, -power) for factor in _irreducible(cleared)]
        return functools.reduce(multiplied, pieces, ONE)

    def _summed(self, body: sp.Expr, bound: Index) -> Polynomial:
        terms = []
        for monomial, number in self(body).items():
            factors = sp.Mul.make_args(monomial)
            inside = sp.Mul(*(factor for factor in factors if factor.has(bound)))
            standard = self.standard_index(bound, f"sum{len(inside.atoms(Over))}")
            summed = Over(inside.xreplace({bound: standard}), standard) if inside != 1 else bound.size
            terms.append(term_of(number, summed, *(factor for factor in factors if not factor.has(bound))))
        return added(*terms)

    def _chosen(self, choice: sp.Piecewise) -> Polynomial:
        """Each state part times a choice among its coefficients."""
        branches = [self.by_state_part(self(pair.expr)) for pair in choice.args]
        terms = []
        for state_part in dict.fromkeys(state_part for branch in branches for state_part in branch):
            values = [branch.get(state_part, {}) for branch in branches]
            shared = {m: n for m, n in values[0].items() if all(other.get(m) == n for other in values)}
            rests = [written(added(value, negated(shared))) for value in values]
            sign = next((self.generic.sign(rest) or 1 for rest in rests if rest != 0), 0)
            pairs = ((sign * rest, pair.cond) for rest, pair in zip(rests, choice.args, strict=True))
            varying = term_of(sp.Integer(sign), sp.Piecewise(*pairs, evaluate=False))
            terms.append(multiplied(added(shared, varying), {state_part: sp.S.One}))
        return added(*terms)


def factored(polynomial: Polynomial) -> sp.Expr:
    """The sum as a product, which shows who drives a rate and who only limits it: beta I (N - I - R)."""
    if len(polynomial) < 2:
        return written(polynomial)
    common = _common_factor(polynomial)
    return sp.Mul(common, *_irreducible({divided(monomial, common): n for monomial, n in polynomial.items()}))


def _common_factor(polynomial: Polynomial) -> sp.Expr:
    each = [powers(monomial) for monomial in polynomial]
    atoms = {atom for found in each for atom in found}
    return sp.Mul(*(atom ** min(found.get(atom, 0) for found in each) for atom in atoms))


def _irreducible(polynomial: Polynomial) -> Iterable[sp.Expr]:
    """The irreducible factors. Sympy sees only names, lest it rewrite the functions."""
    atoms = sorted({atom for monomial in polynomial for atom in powers(monomial)}, key=sp.default_sort_key)
    names = {atom: sp.Symbol(f"x{place:04}") for place, atom in enumerate(atoms)}
    masked = {sp.Mul(*(names[a] ** p for a, p in powers(m).items())): n for m, n in polynomial.items()}
    content, primitive = written(masked).as_content_primitive()
    try:
        linear = all(sum(powers(monomial).values()) <= 1 for monomial in polynomial)
        found = [primitive] if linear else factors_of(primitive)
    except Intractable:
        found = [primitive]
    restored = {name: atom for atom, name in names.items()}
    return [
        base.xreplace(restored)
        for factor in (content, *found)
        for base, power in ([(factor, 1)] if factor.is_Number else powers(factor).items())
        for _ in range(power)
    ]
