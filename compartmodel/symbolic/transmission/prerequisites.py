"""Which compartments a transition needs, found by emptying and filling them and evaluating its rate."""

import itertools
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from compartmodel.core.arrays import Floats
from compartmodel.symbolic.dependence import is_divisor, is_reference, references
from compartmodel.symbolic.transmission.generic import POINTS, Generic, jitter
from compartmodel.symbolic.transmission.transitions import Transition

Node = int  # a compartment, or one of its cells
Nodes = frozenset[Node]

# Of the largest initial value. At one of these a saturating rate is neither cut off nor lost to rounding.
AMOUNTS = np.array([0.2, 1e-3, 1e-7])
TOTALS = np.ones_like(AMOUNTS)
NOTICEABLE = 1e-9
HUGE = 1e200  # in place of a division by 0
MOST_PAIRED = 30  # compartments among which pairs are tried


@dataclass(frozen=True)
class Link:
    """A transition between nodes. None is the outside."""

    source: Node | None
    target: Node | None
    donor: Node | None
    exact: bool
    needs: tuple[Nodes, ...]  # it runs when all of any one of these hold someone; the source is not listed
    modifiers: Nodes = frozenset()  # of one that needs nobody: those who speed it up
    # Of a gain, for each one that drives it. In beta (N - I) I / N, I limits it and N is a capacity.
    limits: Nodes = frozenset()
    capacity: Nodes = frozenset()

    @property
    def spontaneous(self) -> bool:
        return frozenset() in self.needs

    @property
    def drivers(self) -> Nodes:
        return self.modifiers.union(*self.needs)


@dataclass(frozen=True)
class Probe:
    generic: Generic
    node: Callable[[sp.Expr], Node]

    def rates(self, rate: sp.Expr, cases: Sequence[Collection[Node]], doubled: Sequence[Node] = ()) -> Floats:
        """(cases, trials): with only each case's nodes filled, and that case's `doubled` twice over."""

        totals = self._totals(rate)

        def state(reference: sp.Expr) -> Floats:
            node = self.node(reference)
            filled = np.array([node in case or node in totals for case in cases])
            filled = filled * (1 + (np.array(doubled or [-1]) == node))
            amounts = self.generic.largest * (TOTALS if node in totals else AMOUNTS)
            return np.asarray(filled[:, None, None] * (amounts[:, None] * jitter(reference)))

        found = np.broadcast_to(self.generic.at(rate, state)[..., 1:], (len(cases), len(AMOUNTS), POINTS - 1))
        return np.nan_to_num(found, posinf=HUGE, neginf=-HUGE).reshape(len(cases), -1)

    def link(self, transition: Transition) -> Link:
        source, target, donor = (
            None if end is None else self.node(end)
            for end in (transition.source, transition.target, transition.donor)
        )
        own = frozenset([] if source is None else [source])
        others = frozenset(map(self.node, references(transition.rate, self.generic.has_state))) - own
        if target is None or not others:
            return Link(source, target, donor, transition.exact, (frozenset(),))
        needs = self._needs(transition.rate, own, others)
        needs = self._adding(transition.rate, needs, others) if source is None else needs
        modifiers = limits = capacity = frozenset[Node]()
        if needs == (frozenset(),):
            listed = sorted(others)
            base, *each = np.abs(self.rates(transition.rate, [own, *(own | {node} for node in listed)]))
            modifiers = _chosen(listed, [(found > base * (1 + NOTICEABLE)).any() for found in each])
        elif source is None and needs:
            limits, capacity = self._bounds(transition.rate, needs, sorted(others))
        capacity -= frozenset().union(*needs)
        return Link(source, target, donor, transition.exact, needs, modifiers, limits, capacity)

    def _adding(self, rate: sp.Expr, needs: Sequence[Nodes], others: Nodes) -> tuple[Nodes, ...]:
        """What a gain needs to be positive: beta (N - I) I needs N too, and deaths from a total never are."""

        def adds(need: Nodes) -> bool:
            return bool((self.rates(rate, [need] * (len(need) + 1), [-1, *need]) > 0).any())

        found = [need for need in needs if adds(need)]
        wider = (need | {node} for need in needs if need not in found for node in sorted(others - need))
        return (*found, *(need for need in wider if not any(other <= need for other in found) and adds(need)))

    def _runs(self, rate: sp.Expr, cases: Sequence[Nodes]) -> list[bool]:
        return [bool(row.any()) for row in self.rates(rate, cases)] if cases else []

    def _needs(self, rate: sp.Expr, own: Nodes, others: Nodes) -> tuple[Nodes, ...]:
        listed = sorted(others)
        runs, *without = self._runs(rate, [own | others, *((own | others) - {node} for node in listed)])
        if not runs:
            return ()
        essential = others - _chosen(listed, without)
        if self._runs(rate, [own | essential])[0]:
            return (essential,)
        found: list[Nodes] = []
        for size in (1, 2):
            left = sorted(others.difference(essential, *found))
            if size == 1 or len(left) <= MOST_PAIRED:
                cases = [essential.union(nodes) for nodes in itertools.combinations(left, size)]
                found += itertools.compress(cases, self._runs(rate, [own | case for case in cases]))
        return tuple(found) or (others,)

    def _bounds(self, rate: sp.Expr, needs: Sequence[Nodes], listed: list[Node]) -> tuple[Nodes, Nodes]:
        """A gain's limits and capacities: doubling one gives less, or more, than mass action would."""
        falls, rises = np.zeros((2, len(listed)), dtype=bool)
        for needed in needs[:MOST_PAIRED]:
            cases = [needed | {node} for node in listed]
            growth = np.array([[2.0 if node in needed else 1.0] for node in listed])
            before, after = growth * self.rates(rate, cases), self.rates(rate, cases, listed)
            falls |= (after < before - NOTICEABLE * np.abs(before)).any(axis=1)
            rises |= (after > before + NOTICEABLE * np.abs(before)).any(axis=1)
        return _chosen(listed, falls), _chosen(listed, rises & ~falls)

    def _totals(self, rate: sp.Expr) -> Nodes:
        """The compartments that divide it, as N does when it is a state. They are never empty, and large."""
        bases = (part.base for part in rate.atoms(sp.Pow) if is_divisor(part))
        return frozenset(
            self.node(base) for base in bases if is_reference(base) and self.generic.has_state(base)
        )


def _chosen(nodes: Sequence[Node], flags: Collection[bool | np.bool_]) -> Nodes:
    return frozenset(itertools.compress(nodes, flags))
