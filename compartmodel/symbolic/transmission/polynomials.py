"""Sums of monomials with exact numbers. A monomial is a product of whole powers of any expressions."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping

import sympy as sp

Polynomial = Mapping[sp.Expr, sp.Rational]  # the number of each monomial
Expander = Callable[[sp.Expr], Polynomial]

ROUNDING = sp.Rational(1, 10**12)  # decimals that were multiplied out elsewhere cancel no better
ONE: Polynomial = {sp.S.One: sp.S.One}
SQUARE_COST = 10  # of I^2, against 1 for a term or a denominator
SIGN_COST = 0.5  # settles a tie in favour of the form in which a loss is still a loss


def added(*polynomials: Polynomial) -> Polynomial:
    found: dict[sp.Expr, sp.Rational] = {}
    for polynomial in polynomials:
        for monomial, number in polynomial.items():
            found[monomial] = number + found.get(monomial, 0)
            if abs(found[monomial]) <= ROUNDING * abs(number):
                del found[monomial]
    return found


def negated(polynomial: Polynomial) -> Polynomial:
    return {monomial: -number for monomial, number in polynomial.items()}


def written(polynomial: Polynomial) -> sp.Expr:
    return sp.Add(*(number * monomial for monomial, number in polynomial.items()))


def powers(monomial: sp.Expr) -> dict[sp.Expr, int]:
    """Each atom's whole power. An atom to any other power is an atom."""
    pairs = (f.args if f.is_Pow and f.exp.is_Integer else (f, 1) for f in sp.Mul.make_args(monomial))
    return {atom: int(power) for atom, power in pairs if atom != 1}


def divided(monomial: sp.Expr, divisor: sp.Expr) -> sp.Expr:
    """Subtracts powers. Sympy's division would take the reciprocal inside a choice, and cancel nothing."""
    own, other = powers(monomial), powers(divisor)
    return sp.Mul(*(atom ** (own.get(atom, 0) - other.get(atom, 0)) for atom in own | other))


def multiplied(first: Polynomial, second: Polynomial) -> Polynomial:
    return added(*(term_of(a * b, m, n) for m, a in first.items() for n, b in second.items()))


def term_of(number: sp.Rational, *factors: sp.Expr) -> Polynomial:
    extra, monomial = sp.Mul(*factors).as_coeff_Mul()
    # exp(k*t0) * exp(-k*t) would overflow where exp(k*t0 - k*t) does not.
    exponentials = [factor for factor in sp.Mul.make_args(monomial) if isinstance(factor, sp.exp)]
    if len(exponentials) > 1:
        others = (factor for factor in monomial.args if factor not in exponentials)
        monomial = sp.Mul(*others, sp.exp(sp.Add(*(factor.exp for factor in exponentials))))
    return {monomial: number * extra} if number != 0 else {}


def in_partial_fractions(
    polynomial: Polynomial, expand: Expander, has_state: Callable[[sp.Expr], bool]
) -> Polynomial:
    """Undoes a common denominator: (b S I - g I S - g I I) / (S + I) is b S I / (S + I) - g I.

    Partial fractions in several variables are not unique. We take the simplest that brings no new monomial
    over the denominator, since b I (S + V) / (S + V + I) must not turn into b I - b I^2 / (S + V + I).
    """

    def cost(monomial: sp.Expr) -> int:
        squares = sum(power - 1 for atom, power in powers(monomial).items() if power > 1 and has_state(atom))
        return 1 + SQUARE_COST * squares + sum(-powers(monomial)[atom] for atom in _denominators(monomial))

    def saving(change: Polynomial) -> float:
        before = {monomial: polynomial[monomial] for monomial in change if monomial in polynomial}
        after = added(before, change)
        flips = any(number * before.get(monomial, 0) < 0 for monomial, number in after.items())
        return sum(map(cost, before)) - sum(map(cost, after)) - SIGN_COST * flips

    # Long division first, as single steps can lead astray where its terms overlap.
    for moves in (_long_divisions, _single_steps, _long_divisions, _single_steps):
        while ranked := sorted(
            ((saving(c), c) for c in moves(polynomial, expand)), key=lambda move: -move[0]
        ):
            touched: set[sp.Expr] = set()
            for gain, change in ranked:
                if gain > 0 and touched.isdisjoint(change):
                    polynomial = added(polynomial, change)
                    touched.update(change)
            if not touched:
                break
    return polynomial


def _denominators(monomial: sp.Expr) -> list[sp.Expr]:
    return [atom for atom, power in powers(monomial).items() if power < 0 and atom.is_Add]


def _zero(number: sp.Rational, quotient: sp.Expr, denominator: sp.Expr, terms: Polynomial) -> Polynomial:
    """q - q D / D, with D multiplied out in the second term."""
    return added(multiplied(terms, {quotient: -number}), term_of(number, quotient, denominator))


def _single_steps(polynomial: Polynomial, expand: Expander) -> Iterator[Polynomial]:
    for monomial, number in polynomial.items():
        for denominator in _denominators(monomial):
            for part, share in (terms := expand(denominator)).items():
                if all(divided(monomial, part) * other in polynomial for other in terms):
                    yield _zero(number / share, divided(monomial, part), denominator, terms)


def _long_divisions(polynomial: Polynomial, expand: Expander) -> Iterator[Polynomial]:
    """Divides each group of monomials that differ only in a denominator's atoms, by each atom it has once."""
    groups: dict[tuple[sp.Expr, sp.Expr], dict[sp.Expr, sp.Rational]] = defaultdict(dict)
    for monomial, number in polynomial.items():
        for denominator in _denominators(monomial):
            others = (
                atom**p for atom, p in powers(monomial).items() if atom.is_Add or not denominator.has(atom)
            )
            groups[denominator, sp.Mul(*others)][monomial] = number
    for (denominator, _), group in groups.items():
        terms = expand(denominator)
        for lead in terms if len(group) > len(terms) else ():
            alone = [
                x for x in powers(lead) if all(x not in powers(other) for other in terms if other != lead)
            ]
            if alone and (change := _divided(group, denominator, terms, lead, alone[0])):
                yield change


def _divided(
    group: Polynomial, denominator: sp.Expr, terms: Polynomial, lead: sp.Expr, atom: sp.Expr
) -> Polynomial:
    """The change that leaves a remainder without the atom; nothing if that has new monomials or signs."""
    change: Polynomial = {}
    left, least = group, powers(lead)[atom]
    for power in range(max(powers(m).get(atom, 0) for m in group), least - 1, -1):
        steps = [(n / terms[lead], divided(m, lead)) for m, n in left.items() if powers(m).get(atom) == power]
        left = added(left, *(multiplied(terms, {quotient: -number}) for number, quotient in steps))
        change = added(change, *(_zero(number, quotient, denominator, terms) for number, quotient in steps))
        if len(left) > len(group) * len(terms):
            return {}
    return change if all(number * group.get(monomial, 0) > 0 for monomial, number in left.items()) else {}
