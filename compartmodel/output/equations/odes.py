"""Each compartment's derivative as syntax: its flows, in the order and form that the author gave."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from compartmodel.language import compose, syntax
from compartmodel.language.syntax import Name, Node, Subscript, Transfer, Tree
from compartmodel.semantics.system import Quantity, System


@dataclass(frozen=True)
class FlowEnd:
    """Where a flow meets a compartment."""

    sign: str
    name: Name
    rate: Node
    loops: Mapping[str, str]  # the stratum of each of the flow's variables

    def level(self, place: int) -> str | None:
        subscript = self.name.subscripts[place]
        return subscript.text if subscript.quoted or subscript.text not in self.loops else None


def derivatives(tree: Tree, system: System) -> Iterator[tuple[Name, Node]]:
    """The left side binds the variables of a stratified equation, as in `S[a in age]`."""
    ends: dict[str, list[FlowEnd]] = {compartment.name: [] for compartment in system.compartments}
    written: dict[str, list[tuple[Name, Node]]] = {name: [] for name in ends}
    for flow in tree.transfers("flows"):
        for end in _ends(flow, system):
            ends[syntax.spelled(end.name.text, ends)].append(end)
    for equation in tree.declarations("equations"):
        written[syntax.spelled(equation.name.text, ends)].append((equation.name, equation.value))
    for compartment in system.compartments:
        yield from written[compartment.name]
        if ends[compartment.name] or not written[compartment.name]:
            yield from _from_flows(compartment, ends[compartment.name], system)


def amount(transfer: Transfer, source: Name | None) -> Node:
    return compose.product([transfer.rate, source]) if transfer.per_capita and source else transfer.rate


def _ends(flow: Transfer, system: System) -> Iterator[FlowEnd]:
    strata = {stratum.name for stratum in system.strata}
    mentioned = (s for end in (*flow.sources, flow.target) if end for s in end.subscripts if s.text in strata)
    loops = {s.text: s.stratum or s.text for s in flow.name.subscripts or mentioned}
    for source in flow.sources or (None,):
        if source:
            yield FlowEnd("-", source, amount(flow, source), loops)
        if flow.target:
            yield FlowEnd("+", flow.target, amount(flow, source), loops)


def _from_flows(compartment: Quantity, ends: list[FlowEnd], system: System) -> Iterator[tuple[Name, Node]]:
    """A dimension that every flow meets at a single level is written level by level."""
    taken = {quantity.name for quantity in (*system.compartments, *system.parameters)} | {"t"}
    taken.update(word for stratum in system.strata for word in (stratum.name, *stratum.levels))
    choices = []
    for place, stratum in enumerate(compartment.strata):
        variables = [end.name.subscripts[place].text for end in ends if end.level(place) is None]
        if variables or not ends:
            wanted = (name for name in (*variables, stratum.name[0], *"ijk") if name not in taken)
            variable = _unused(next(wanted, stratum.name[0]), taken)
            taken.add(variable)
            choices.append([Subscript(compose.NOWHERE, variable, stratum.name)])
        else:
            met = {end.level(place) for end in ends}
            choices.append([Subscript(compose.NOWHERE, level) for level in stratum.levels if level in met])
    for left in itertools.product(*choices):
        terms = [
            (end.sign, _term(end, left))
            for end in ends
            if all(own.stratum or end.level(place) == own.text for place, own in enumerate(left))
        ]
        yield Name(compose.NOWHERE, compartment.name, left), compose.total(terms)


def _unused(wanted: str, taken: set[str]) -> str:
    return next(name for n in itertools.count(1) if (name := f"{wanted}{n if n > 1 else ''}") not in taken)


def _term(end: FlowEnd, left: Sequence[Subscript]) -> Node:
    """The flow's rate in the equation's variables, summed over the flow's other variables."""
    names: dict[str, str] = {}
    tests = []
    for place, own in enumerate(left):
        if not own.stratum:
            continue
        level = end.level(place)
        if level is not None:
            other = compose.name(level) if level.isidentifier() else syntax.Text(compose.NOWHERE, level)
            tests.append(compose.compare(compose.name(own.text), "==", other))
        elif (first := names.setdefault(end.name.subscripts[place].text, own.text)) != own.text:
            tests.append(compose.compare(compose.name(own.text), "==", compose.name(first)))
    others = tuple(
        Subscript(compose.NOWHERE, v, stratum) for v, stratum in end.loops.items() if v not in names
    )
    term = syntax.Summation(compose.NOWHERE, (end.rate,), others) if others else end.rate
    term = _renamed(term, names, {own.text for own in left})
    return compose.choice([(term, compose.logic("and", tests))], compose.ZERO) if tests else term


def _renamed(node: Node, names: Mapping[str, str], taken: set[str], compared: bool = False) -> Node:
    """With its free variables renamed, and those of its sums too where they would be captured."""
    if isinstance(node, Name):
        if compared and not node.subscripts:
            return replace(node, text=names.get(node.text, node.text))
        subscripts = (s if s.quoted else replace(s, text=names.get(s.text, s.text)) for s in node.subscripts)
        return replace(node, subscripts=tuple(subscripts))
    if isinstance(node, syntax.Summation):
        binders = []
        for binder in node.binders:
            binders.append(replace(binder, text=_unused(binder.text, taken)))
            names, taken = {**names, binder.text: binders[-1].text}, taken | {binders[-1].text}
        node = replace(node, binders=tuple(binders))
    if isinstance(node, syntax.Operation):
        inside = isinstance(node, syntax.Compare)
        return replace(node, operands=tuple(_renamed(part, names, taken, inside) for part in node.operands))
    return node
