"""Transitions from terms: which loss in one equation is which gain in another.

Equations, and flows from or to the outside, are first put in normal form. Terms can only be two ends of one
transition if they have the same state part. Whatever is paired, the transitions add up to the derivatives.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import sympy as sp

from compartmodel.semantics.terms import Index, parts
from compartmodel.symbolic.dependence import is_negative, is_reference, references, vanishes
from compartmodel.symbolic.transmission.balance import Balance, RateTerm, degree, is_reactant, rate_of
from compartmodel.symbolic.transmission.coefficients import Coefficients, Match, Portion
from compartmodel.symbolic.transmission.generic import Generic, sign_of
from compartmodel.symbolic.transmission.normal_form import NormalForm
from compartmodel.symbolic.transmission.polynomials import Polynomial, added, negated, powers
from compartmodel.symbolic.transmission.transitions import Transition

Row = dict[sp.Expr, Polynomial]  # a coefficient for each compartment, or for each state part
Loop = tuple[Index, ...]


@dataclass(frozen=True)
class _Pairing:
    """One way to pair terms of a state part."""

    match: Match = field(default_factory=Match)
    source: sp.Expr | None = None
    sign: int = 1


@dataclass(frozen=True)
class _Reaction:
    """What the terms of one state part have in common."""

    state_part: sp.Expr
    reactants: list[sp.Expr]
    contact: bool  # whether it needs several compartments


def paired_transitions(
    given: Sequence[Transition], generic: Generic, kept: Sequence[str] = ()
) -> list[Transition]:
    """Flows between compartments, and those whose names are `kept`, stay as they are."""
    normal, found = NormalForm(generic), []
    loose: dict[Loop, list[tuple[sp.Expr, sp.Expr]]] = defaultdict(list)
    for transition in given:
        source, target, rate = transition.source, transition.target, transition.rate
        if transition.name in kept or _is_one_way(transition):
            if source is not None and generic(rate)[0] < 0 and is_reactant(target, rate):  # it runs backwards
                transition = replace(transition, source=target, target=source, rate=-rate)
            found.append(transition)
            continue
        standard = _standard_indices(transition.indices, normal)
        for end, sign in ((source, -1), (target, 1)):
            if end is not None:
                terms = sp.Add.make_args(rate.xreplace(standard))
                loose[tuple(sorted(standard.values(), key=str))] += [
                    (end.xreplace(standard), sign * term) for term in terms
                ]
    for loop, terms in loose.items():
        found += _UnpairedTerms(terms, given, normal).transitions(loop)
    return found


def _is_one_way(transition: Transition) -> bool:
    """Whether it is an irreversible transfer. A reversible one has a term that needs its target alone."""
    source, target = transition.source, transition.target
    if source is None or target is None:
        return False
    rate = transition.rate
    return is_reactant(source, rate) or not vanishes(rate, lambda r: r in (source, target))


def _differences(given: Sequence[Transition], generic: Generic) -> list[set[str]]:
    """The names in each bracket of constants that is written with both signs, like (beta - k)."""
    brackets = (part for m in given for part in m.rate.atoms(sp.Add) if not generic.has_state(part))
    mixed = (part for part in brackets if len({is_negative(term) for term in part.args}) > 1)
    return [{symbol.name for symbol in part.free_symbols} for part in mixed]


def _standard_indices(indices: Loop, normal: NormalForm) -> dict[Index, Index]:
    return {
        index: normal.standard_index(index, f"loop{[i.stratum for i in indices[:k]].count(index.stratum)}")
        for k, index in enumerate(indices)
    }


class _UnpairedTerms:
    """The terms that run over the same levels. Pairing takes them out, and the rest are gains and losses."""

    def __init__(
        self, terms: list[tuple[sp.Expr, sp.Expr]], given: Sequence[Transition], normal: NormalForm
    ) -> None:
        # A model of flows alone says what passes between compartments, so no share of a loss is guessed at.
        self.generic, self.shares = normal.generic, any(transition.is_term for transition in given)
        self.rows: dict[sp.Expr, Row] = defaultdict(dict)  # by state part
        self.transfers: dict[tuple[sp.Expr, sp.Expr], list[RateTerm]] = defaultdict(list)
        self.left: dict[sp.Expr, list[RateTerm]] = defaultdict(list)
        own: dict[sp.Expr, list[sp.Expr]] = defaultdict(list)
        for compartment, term in terms:
            own[compartment].append(term)
        self.equations = {x: normal.by_state_part(normal(sp.Add(*found))) for x, found in own.items()}
        used = {symbol.name for transition in given for symbol in transition.rate.free_symbols}
        priority = {x: self._priority(x, used) for x in own}
        self.coefficients = Coefficients(self.generic, priority, _differences(given, self.generic))
        gross = {x: self._own_gain(x, found, normal) for x, found in own.items()}
        self.births = {x: self._births(x, gross) for x in own}
        for compartment, equation in self.equations.items():
            balance = Balance(compartment, self.coefficients)
            for state_part in dict.fromkeys([compartment, *equation]):
                # What a compartment gains of itself, or up to a limit of its own, comes from no other.
                kept = balance.limited(state_part, equation) if state_part in equation else {}
                kept = {**(self.births[compartment] if state_part == compartment else {}), **kept}
                self.left[compartment] += [RateTerm(state_part, kept)] if kept else []
                if rest := added(equation.get(state_part, {}), negated(kept)):
                    sign = self.generic.sign(state_part) or 1
                    self.rows[sign * state_part][compartment] = rest if sign > 0 else negated(rest)

    def transitions(self, loop: Loop) -> Iterator[Transition]:
        for state_part, row in self.rows.items():
            self._pair(state_part, row)
        for (source, target), terms in self._channels().items():
            exact = any(term.exact for term in terms) or self._are_kin(source, target)
            yield Transition(None, loop, source, target, rate_of(terms), True, exact)
        for compartment, terms in self.left.items():
            gains, losses = Balance(compartment, self.coefficients).gains_and_losses(terms)
            for first, *others in gains:
                donor = first.donor if self.coefficients.sign(first.coefficient) > 0 else None
                rate = rate_of([first, *others])
                yield Transition(None, loop, None, compartment, rate, True, first.exact, donor)
            if losses:
                rate = -sp.Add(*(rate_of([term]) for term in losses))
                yield Transition(None, loop, compartment, None, rate, True)

    def _are_kin(self, source: sp.Expr, target: sp.Expr) -> bool:
        """Whether a total adds them up, or else the source loses no more besides than others do by death."""
        totals = (atom for state_part in self.rows for atom, power in powers(state_part).items() if power < 0)
        deaths = {x: [t.coefficient for t in terms if t.state_part == x] for x, terms in self.left.items()}
        shared = any(c in found for c in deaths.get(source, ()) for x, found in deaths.items() if x != source)
        return shared or any(total.has(source) and total.has(target) for total in totals)

    def _priority(self, compartment: sp.Expr, used: set[str]) -> tuple[float, ...]:
        """A counter repeats what a real compartment gains: one that is left, or that some rate depends on."""
        drained = any(is_reactant(compartment, state_part) for state_part in self.equations[compartment])
        return drained, parts(compartment)[0] in used, abs(self.generic.initial(compartment))

    def _own_gain(self, compartment: sp.Expr, terms: list[sp.Expr], normal: NormalForm) -> Polynomial:
        """What a compartment adds to itself, which deaths at the same rate would hide in a sum."""
        linear = (normal.by_state_part(normal(term)) for term in terms if term.has(compartment))
        found = [term[compartment] for term in linear if compartment in term]
        return added(*(c for c in found if all(self.coefficients.sign(x) > 0 for x in self._split(c))))

    def _births(self, compartment: sp.Expr, gross: Row) -> Polynomial:
        """The p b I of -(1 - p) b I is a birth where other births lack it, and not where a recovery does."""
        own = self.equations[compartment].get(compartment, {})
        found = dict(gross[compartment])
        for other, equation in self.equations.items():
            if other == compartment or not (lacking := equation.get(compartment)):
                continue
            if sp.S.One in equation or gross[other]:
                found |= {m: n for m, n in own.items() if n > 0 and lacking.get(m) == -n and m not in found}
            else:
                found = {m: n for m, n in found.items() if lacking.get(m) != -n}
        return found

    def _split(self, coefficient: Polynomial) -> list[Polynomial]:
        return self.coefficients.components(coefficient)

    def _pair(self, state_part: sp.Expr, row: Row) -> None:
        reactants = [compartment for compartment in row if is_reactant(compartment, state_part)]
        # Of T and V in beta T V, the one that is infected has the larger stock, and is not made by others.
        reactants.sort(key=lambda x: (self._is_supplied(x), abs(self.generic.initial(x))), reverse=True)
        contact = len(set(references(state_part, self.generic.has_state, divisors=False))) > 1
        reaction = _Reaction(state_part, reactants, contact)
        sources = list(reactants if state_part != 1 else row)
        # Plain numbers are taken for crowding only if that lets terms cancel.
        options = [self._crowding(state_part, reactants, numbers_too) for numbers_too in (False, True)]
        options = options[:1] if options[0] == options[1] else options
        rows = [{x: added(c, negated(crowding.get(x, {}))) for x, c in row.items()} for crowding in options]
        pairings = [self._best_pairing(reaction, own, sources) for own in rows]
        chosen = int(pairings[-1].match.cancelled > pairings[0].match.cancelled)
        left, pairing = rows[chosen], pairings[chosen]
        # Two who infect each other with different strains are both sources.
        while pairing.source is not None:
            self._enter(reaction, pairing, pairing.match.exact, left)
            sources.remove(pairing.source)
            other = self._best_pairing(reaction, left, sources)
            if not other.match.exact:
                self._enter(reaction, pairing, pairing.match.partial, left)
                break
            pairing = other
        losers = [x for x in reactants if contact and self.coefficients.sign(left[x]) < 0]
        for compartment, coefficient in left.items():
            donor = next((x for x in losers if x != compartment), None)
            self.left[compartment] += [RateTerm(state_part, c, donor=donor) for c in self._split(coefficient)]
            crowding = options[chosen].get(compartment, {})
            self.left[compartment] += [RateTerm(state_part, c) for c in self._split(crowding)]

    def _best_pairing(self, reaction: _Reaction, row: Row, sources: list[sp.Expr]) -> _Pairing:
        best = _Pairing()
        for sign, source in itertools.product((1, -1), sources):
            match = self._match(reaction, row, source, sign)
            if match.cancelled > best.match.cancelled or (match.partial and best.source is None and sign > 0):
                best = _Pairing(match, source, sign)
        return best

    def _enter(self, reaction: _Reaction, pairing: _Pairing, portions: Sequence[Portion], left: Row) -> None:
        """A share of what is lost by contact stays a gain: it may be a predator's, or an immune cell's."""
        for portion in portions:
            amount = portion.coefficient if pairing.sign > 0 else negated(portion.coefficient)
            left[portion.compartment] = added(left[portion.compartment], negated(amount))
            term = RateTerm(reaction.state_part, amount, portion in pairing.match.exact)
            if reaction.contact and not term.exact:
                self.left[portion.compartment].append(replace(term, donor=pairing.source))
            else:
                self.transfers[pairing.source, portion.compartment].append(term)
                left[pairing.source] = added(left[pairing.source], amount)

    def _match(self, reaction: _Reaction, row: Row, source: sp.Expr, sign: int) -> Match:
        """With a `sign` of -1 the terms lessen a transfer, as -beta S I^2 / K does beta S I."""
        state_part, reactants, contact = reaction.state_part, reaction.reactants, reaction.contact
        row = row if sign > 0 else {x: negated(coefficient) for x, coefficient in row.items()}
        gains = [
            gain
            for compartment, coefficient in row.items()
            if compartment != source
            for gain in self.coefficients.gains(compartment, coefficient, row[source])
            if not self._is_birth(gain, state_part)
        ]
        linear = state_part == 1 or is_reference(state_part)
        if not gains or (sign < 0 and (linear or all(gain.compartment in reactants for gain in gains))):
            return Match()
        shares = gains if contact or (self.shares and state_part != 1) else []
        shares = [gain for gain in shares if contact or not self._is_no_share(gain, state_part)]
        return self.coefficients.match(row[source], gains, shares, contact=contact)

    def _is_birth(self, gain: Portion, state_part: sp.Expr) -> bool:
        """In mu (S + I) the newborn of I are not people who leave I, though as many die."""
        return is_reference(state_part) and gain.coefficient in self._split(self.births[gain.compartment])

    def _is_no_share(self, gain: Portion, state_part: sp.Expr) -> bool:
        """Whether it levels off, or comes at the same rate from a compartment that loses less than that."""
        equation = self.equations[gain.compartment]
        limits = Balance(gain.compartment, self.coefficients).self_limits(state_part, equation).values()
        crowded = equation.get(gain.compartment**2)
        if any(c != crowded and self.coefficients.related(c, gain.coefficient) for c in limits):
            return True
        parents = (x for x, own in equation.items() if own == gain.coefficient and x in self.equations)
        net = (self.coefficients.value(gain.coefficient, self.equations[x].get(x, {})) for x in parents)
        return any(sign_of(value) > 0 for value in net)

    def _is_supplied(self, compartment: sp.Expr) -> bool:
        """Whether it has an inflow that needs no other compartment, or else has none at all."""
        equation = self.equations[compartment]
        inflows = [state_part for state_part, c in equation.items() if self.coefficients.sign(c) > 0]
        return not inflows or any(state_part in (1, compartment) for state_part in inflows)

    def _crowding(self, state_part: sp.Expr, reactants: list[sp.Expr], numbers_too: bool) -> Row:
        """The c in -c I (S + I), which is a death and not less infection. The term in I^2 gives it away."""
        if len(own := powers(state_part)) != 2 or not all(is_reference(x) and own[x] == 1 for x in own):
            return {}
        return {
            x: {
                monomial: number
                for monomial, number in self.equations[x].get(x**2, {}).items()
                if number < 0
                and (self.equations[x][state_part].get(monomial) == number or (numbers_too and monomial == 1))
                and (numbers_too or monomial != 1)
            }
            for x in reactants
        }

    def _channels(self) -> dict[tuple[sp.Expr, sp.Expr], list[RateTerm]]:
        """Terms that need both of their ends go one way together: the way of their sum."""
        found: dict[tuple[sp.Expr, sp.Expr], list[RateTerm]] = defaultdict(list)
        mutual: dict[tuple[sp.Expr, sp.Expr], list[RateTerm]] = defaultdict(list)
        for (source, target), terms in self.transfers.items():
            for term in terms:
                if not is_reactant(target, term.state_part):
                    found[source, target].append(term)
                elif (target, source) in mutual:
                    mutual[target, source].append(_reversed(term))
                else:
                    mutual[source, target].append(term)
        for (source, target), terms in mutual.items():
            lowest = min(degree(term.state_part) for term in terms)
            if self.generic.sign(rate_of([term for term in terms if degree(term.state_part) == lowest])) < 0:
                found[target, source] += map(_reversed, terms)
            else:
                found[source, target] += terms
        return found


def _reversed(term: RateTerm) -> RateTerm:
    return replace(term, coefficient=negated(term.coefficient))
