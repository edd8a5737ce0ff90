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
class Term:
    kernel: sp.Expr
    coefficient: Polynomial
    exact: bool = True
    donor: sp.Expr | None = None


def rate_of(terms: Sequence[Term]) -> sp.Expr:
    """Terms of higher degree limit the others, and a product says so where a sum would not."""
    polynomial = added(*(multiplied(term.coefficient, {term.kernel: sp.S.One}) for term in terms))
    return factored(polynomial) if len({degree(term.kernel) for term in terms}) > 1 else written(polynomial)


def loss_of(terms: Sequence[Term]) -> sp.Expr:
    return -sp.Add(*(rate_of([term]) for term in terms))


def degree(kernel: sp.Expr) -> int:
    return sum(power for power in powers(kernel).values() if power > 0)


@functools.lru_cache(maxsize=4096)
def carries(compartment: sp.Expr | None, rate: sp.Expr) -> bool:
    """Whether the rate stops when that compartment is empty."""
    return vanishes(rate, lambda reference: reference == compartment)


def _divisor(kernel: sp.Expr) -> sp.Expr:
    return sp.Mul(*(atom**-power for atom, power in powers(kernel).items() if power < 0))


@dataclass(frozen=True)
class Balance:
    """The terms of one compartment."""

    compartment: sp.Expr
    coefficients: Coefficients

    def self_limits(
        self, kernel: sp.Expr, equation: Mapping[sp.Expr, Polynomial]
    ) -> dict[sp.Expr, Polynomial]:
        """The terms by which the compartment limits a gain with this kernel, as -I^2 / N does I."""
        found = {}
        for other, coefficient in equation.items():
            if (other * _divisor(other)) == kernel * _divisor(kernel) * self.compartment:
                parts = self.coefficients.components(coefficient, as_written=True)
                found[other] = added(*(part for part in parts if self.coefficients.sign(part) < 0))
        return {other: coefficient for other, coefficient in found.items() if coefficient}

    def limited(self, kernel: sp.Expr, equation: Mapping[sp.Expr, Polynomial]) -> Polynomial:
        """The part of a coefficient that such a term shares, as beta is shared in beta (1 - I) I."""
        names = self.coefficients.names
        limits = [
            (names({m: n}), n) for c in self.self_limits(kernel, equation).values() for m, n in c.items()
        ]
        found = {
            monomial: number
            for monomial, number in equation[kernel].items()
            if (own := names({monomial: number}))
            and any(number * n < 0 and other and (own <= other or other <= own) for other, n in limits)
        }
        return found if self.coefficients.sign(found) > 0 else {}

    def gains_and_losses(self, terms: Sequence[Term]) -> tuple[list[list[Term]], list[Term]]:
        """Each gain leads its own list: r S keeps -r S^2 / K, and beta N I keeps -beta I R."""
        rising = [k for k, term in enumerate(terms) if self._rises(term) and not self._eases(term, terms)]
        equation = {term.kernel: term.coefficient for term in terms if not self._rises(term)}
        edges = [
            (k, j)
            for k in rising
            for j, term in enumerate(terms)
            if (term.kernel != self.compartment or j in rising) and self._limits(term, terms[k], equation)
        ]
        families, losses, taken = [], [], set[int]()
        for k in [*sorted(rising, key=lambda k: degree(terms[k].kernel)), *range(len(terms))]:
            if k not in taken:
                taken |= (family := connected(k, edges))
                if k not in rising and carries(self.compartment, terms[k].kernel):
                    losses.append(terms[k])
                else:
                    families.append([terms[k], *(terms[j] for j in sorted(family - {k}))])
        return families, losses

    def _rises(self, term: Term) -> bool:
        return self.coefficients.sign(term.coefficient) > 0

    def _eases(self, term: Term, terms: Sequence[Term]) -> bool:
        """Whether it only lessens a loss, as the second term of -g I (1 - a T) does."""
        if term.donor is not None or not carries(self.compartment, term.kernel):
            return False
        names = self.coefficients.names(term.coefficient)
        related = [
            other
            for other in terms
            if degree(other.kernel) < degree(term.kernel) and carries(self.compartment, other.kernel)
            if names & self.coefficients.names(other.coefficient)
        ]
        return bool(related) and not any(map(self._rises, related))

    def _limits(self, term: Term, gain: Term, equation: Mapping[sp.Expr, Polynomial]) -> bool:
        if not self.coefficients.related(term.coefficient, gain.coefficient):
            return False
        has_state = self.coefficients.generic.has_state
        mine, theirs = (set(references(x.kernel, has_state, divisors=False)) for x in (term, gain))
        higher, own = degree(term.kernel) > degree(gain.kernel), carries(self.compartment, term.kernel)
        if self.coefficients.names(term.coefficient):
            return bool(mine & theirs) and higher if self._rises(term) else bool(mine & theirs) or not own
        # Plain numbers tell less. Such a term must have the form of the one by which the gain limits itself.
        alike = {_divisor(kernel) for kernel in self.self_limits(gain.kernel, equation)}
        return (
            higher
            and not self._rises(term)
            and theirs <= mine
            and (not own or _divisor(term.kernel) in alike)
        )
