"""Terms that pair with nothing, as gains and losses. A gain keeps the terms that limit it."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from compartmodel.core.graphs import connected
from compartmodel.symbolic.dependence import references, vanishes
from compartmodel.symbolic.transmission.coefficients import Coefficients
from compartmodel.symbolic.transmission.normal_form import factored
from compartmodel.symbolic.transmission.polynomials import Polynomial, added, multiplied, powers, written


@dataclass(frozen=True)
class RateTerm:
    state_part: sp.Expr  # the factors that hold compartments, like S I / N in beta S I / N
    coefficient: Polynomial
    exact: bool = True
    donor: sp.Expr | None = None


def rate_of(terms: Sequence[RateTerm]) -> sp.Expr:
    """Terms of higher degree limit the others, and a product says so where a sum would not."""
    polynomial = added(*(multiplied(term.coefficient, {term.state_part: sp.S.One}) for term in terms))
    degrees = {degree(term.state_part) for term in terms}
    return factored(polynomial) if len(degrees) > 1 else written(polynomial)


def degree(state_part: sp.Expr) -> int:
    return sum(power for power in powers(state_part).values() if power > 0)


@functools.lru_cache(maxsize=4096)
def is_reactant(compartment: sp.Expr | None, rate: sp.Expr) -> bool:
    """Whether the rate stops when that compartment is empty."""
    return vanishes(rate, lambda reference: reference == compartment)


def _divisor(state_part: sp.Expr) -> sp.Expr:
    return sp.Mul(*(atom**-power for atom, power in powers(state_part).items() if power < 0))


@dataclass(frozen=True)
class Balance:
    """The terms of one compartment."""

    compartment: sp.Expr
    coefficients: Coefficients

    def self_limits(
        self, state_part: sp.Expr, equation: Mapping[sp.Expr, Polynomial]
    ) -> dict[sp.Expr, Polynomial]:
        """The terms by which the compartment limits a gain with this state part, as -I^2 / N does I."""
        found = {}
        for other, coefficient in equation.items():
            if (other * _divisor(other)) == state_part * _divisor(state_part) * self.compartment:
                parts = self.coefficients.components(coefficient, as_written=True)
                found[other] = added(*(part for part in parts if self.coefficients.sign(part) < 0))
        return {other: coefficient for other, coefficient in found.items() if coefficient}

    def limited(self, state_part: sp.Expr, equation: Mapping[sp.Expr, Polynomial]) -> Polynomial:
        """The part of a coefficient that such a term shares, as beta is shared in beta (1 - I) I."""
        names = self.coefficients.names
        limiting = self.self_limits(state_part, equation).values()
        limits = [(names({m: n}), n) for coefficient in limiting for m, n in coefficient.items()]
        found = {
            monomial: number
            for monomial, number in equation[state_part].items()
            if (own := names({monomial: number}))
            and any(number * n < 0 and other and (own <= other or other <= own) for other, n in limits)
        }
        return found if self.coefficients.sign(found) > 0 else {}

    def gains_and_losses(self, terms: Sequence[RateTerm]) -> tuple[list[list[RateTerm]], list[RateTerm]]:
        """Each gain leads its own list: r S keeps -r S^2 / K, and beta N I keeps -beta I R."""
        rising = [k for k, term in enumerate(terms) if self._rises(term) and not self._eases(term, terms)]
        equation = {term.state_part: term.coefficient for term in terms if not self._rises(term)}
        edges = [
            (k, j)
            for k in rising
            for j, term in enumerate(terms)
            if (term.state_part != self.compartment or j in rising) and self._limits(term, terms[k], equation)
        ]
        families, losses, taken = [], [], set[int]()
        for k in [*sorted(rising, key=lambda k: degree(terms[k].state_part)), *range(len(terms))]:
            if k not in taken:
                taken |= (family := connected(k, edges))
                if k not in rising and is_reactant(self.compartment, terms[k].state_part):
                    losses.append(terms[k])
                else:
                    families.append([terms[k], *(terms[j] for j in sorted(family - {k}))])
        return families, losses

    def _rises(self, term: RateTerm) -> bool:
        return self.coefficients.sign(term.coefficient) > 0

    def _eases(self, term: RateTerm, terms: Sequence[RateTerm]) -> bool:
        """Whether it only lessens a loss, as the second term of -g I (1 - a T) does."""
        if term.donor is not None or not is_reactant(self.compartment, term.state_part):
            return False
        names = self.coefficients.names(term.coefficient)
        related = [
            other
            for other in terms
            if degree(other.state_part) < degree(term.state_part)
            and is_reactant(self.compartment, other.state_part)
            if names & self.coefficients.names(other.coefficient)
        ]
        return bool(related) and not any(map(self._rises, related))

    def _limits(self, term: RateTerm, gain: RateTerm, equation: Mapping[sp.Expr, Polynomial]) -> bool:
        if not self.coefficients.related(term.coefficient, gain.coefficient):
            return False
        has_state = self.coefficients.generic.has_state
        mine, theirs = (set(references(x.state_part, has_state, divisors=False)) for x in (term, gain))
        higher = degree(term.state_part) > degree(gain.state_part)
        own = is_reactant(self.compartment, term.state_part)
        if self.coefficients.names(term.coefficient):
            return bool(mine & theirs) and higher if self._rises(term) else bool(mine & theirs) or not own
        # Plain numbers tell less. Such a term must have the form of the one by which the gain limits itself.
        alike = {_divisor(state_part) for state_part in self.self_limits(gain.state_part, equation)}
        same_form = theirs <= mine and (not own or _divisor(term.state_part) in alike)
        return higher and not self._rises(term) and same_form
