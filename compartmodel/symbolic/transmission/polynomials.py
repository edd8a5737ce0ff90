"""Sums of monomials with exact numbers. A monomial is a product of whole powers of any expressions."""

from collections.abc import Mapping

import sympy as sp

Polynomial = Mapping[sp.Expr, sp.Rational]  # the number of each monomial

ROUNDING = sp.Rational(1, 10**12)  # decimals that were multiplied out elsewhere cancel no better
ONE: Polynomial = {sp.S.One: sp.S.One}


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
