"""Which part of one coefficient is which part of another, as gamma in -(gamma + mu) I and in gamma I."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from compartmodel.core.arrays import Floats
from compartmodel.core.graphs import connected
from compartmodel.semantics.terms import TIME, parts
from compartmodel.symbolic.dependence import references
from compartmodel.symbolic.transmission.generic import Generic, sign_of, total
from compartmodel.symbolic.transmission.polynomials import Polynomial, added, divided, powers

MOST_CANDIDATES = 8  # gains whose every combination is tried against one loss


@dataclass(frozen=True)
class Portion:
    """A part of a compartment's coefficient."""

    compartment: sp.Expr
    coefficient: Polynomial


@dataclass(frozen=True)
class Match:
    """The gains that one compartment's loss feeds."""

    exact: tuple[Portion, ...] = ()  # together they are some of its terms
    partial: tuple[Portion, ...] = ()  # each is a share of it
    cancelled: int = 0  # how many of its monomials are accounted for


@dataclass(frozen=True)
class Coefficients:
    generic: Generic
    priority: Mapping[sp.Expr, tuple[float, ...]]  # of each compartment; a mere counter has the lowest
    differences: Sequence[set[str]]  # the names in each written bracket like (beta - k)

    def value(self, *coefficients: Polynomial) -> Floats:
        return total([float(n) * self.generic(m) for found in coefficients for m, n in found.items()])

    def sign(self, coefficient: Polynomial) -> int:
        return sign_of(self.value(coefficient))

    def names(self, coefficient: Polynomial) -> set[str]:
        """The parameters that it grows with. A divisor, like N, is shared by unrelated terms."""
        atoms = (atom for monomial in coefficient for atom, power in powers(monomial).items() if power > 0)
        used = (r for atom in atoms for r in references(atom, lambda r: r != TIME, divisors=False))
        return {name for reference in used for name in self.generic.names_behind(parts(reference)[0])}

    def related(self, first: Polynomial, second: Polynomial) -> bool:
        """Whether they have a parameter in common, or none at all."""
        mine, theirs = self.names(first), self.names(second)
        return bool(mine & theirs) or not (mine or theirs)

    def components(self, coefficient: Polynomial, *, as_written: bool = False) -> list[Polynomial]:
        """The separate processes: beta - u beta is one, as is 0.5 - 0.5 u, but beta - gamma is two.

        Where nothing else can tell, `as_written` lets a bracket hold beta - k together.
        """
        terms = [{monomial: number} for monomial, number in coefficient.items()]
        names, pairs = [self.names(term) for term in terms], list(coefficient.items())

        def are_one(i: int, j: int) -> bool:
            bracketed = as_written and any(d & names[i] and d & names[j] for d in self.differences)
            if names[i] & names[j] or bracketed:
                return True
            share = powers(divided(pairs[j][0], pairs[i][0])).values()
            return not names[i] and pairs[i][1] == -pairs[j][1] and min(share, default=0) > 0

        edges = [(i, j) for i, j in itertools.permutations(range(len(terms)), 2) if are_one(i, j)]
        left, found = set(range(len(terms))), []
        while left:
            group = connected(min(left), edges)
            found.append(added(*(terms[k] for k in sorted(group))))
            left -= group
        return found

    def gains(self, compartment: sp.Expr, coefficient: Polynomial, loss: Polynomial) -> list[Portion]:
        """The parts that could come from the loss. If that has b - c too, b - c is not taken apart."""
        found = self.components(coefficient)
        mirrored = [c for c in found if all(loss.get(m, 0) * n < 0 for m, n in c.items())]
        if any(self.sign(component) < 0 for component in mirrored):
            found = [added(*mirrored), *(component for component in found if component not in mirrored)]
        return [Portion(compartment, component) for component in found if self.sign(component) > 0]

    def match(
        self, loss: Polynomial, gains: Sequence[Portion], shares: Sequence[Portion], *, contact: bool
    ) -> Match:
        """The combination of gains that accounts for most of the loss, and then any `shares` of the rest."""
        gains = sorted(gains, key=lambda gain: self.priority[gain.compartment], reverse=True)
        candidates = gains[:MOST_CANDIDATES]
        options = [c for size in range(len(candidates)) for c in itertools.combinations(candidates, size + 1)]
        scored = [(self._cancelled(loss, chosen, by_value=contact), chosen) for chosen in [*options, gains]]
        cancelled, best = max(scored, key=lambda option: (option[0], self._priority(option[1])))
        exact, partial = tuple(best) if cancelled else (), list[Portion]()
        shares = sorted(
            shares, key=lambda g: (self.priority[g.compartment][:2], self.value(g.coefficient)[1])
        )
        for gain in (gain for gain in reversed(shares) if gain not in exact):
            left = added(loss, *(portion.coefficient for portion in (*exact, *partial)))
            drawn = [c for c in self.components(left) if self.sign(c) < 0]
            drawn = [
                c for c in drawn if contact or self.related(c, gain.coefficient) or _same_divisor(c, gain)
            ]
            if drawn and sign_of(self.value(*drawn, gain.coefficient)) <= 0:
                partial.append(gain)
        return Match(exact, tuple(partial), cancelled)

    def _priority(self, gains: Sequence[Portion]) -> tuple[float, ...]:
        return tuple(map(sum, zip(*(self.priority[gain.compartment] for gain in gains), strict=True)))

    def _cancelled(self, loss: Polynomial, gains: Sequence[Portion], by_value: bool) -> int:
        """How many monomials of the loss they cancel; 0 if they have any that it has not."""
        gained = added(*(gain.coefficient for gain in gains))
        left = added(loss, gained)
        if not gained.keys() & left.keys():
            return len(gained)
        balance = self.value(loss, gained)
        equal = not balance[1:].any() or (by_value and balance[0] == 0 != self.value(loss)[0])
        return len(loss) if equal else 0


def _same_divisor(loss: Polynomial, gain: Portion) -> bool:
    """Whether they share a divisor, as in E / latency and p E / latency."""
    mine, theirs = ({a for m in c for a, p in powers(m).items() if p < 0} for c in (loss, gain.coefficient))
    return bool(mine & theirs)
