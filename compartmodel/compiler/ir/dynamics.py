"""A model as graph nodes: the blocks of its state, how they change, and what is observed."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from math import inf

from compartmodel.compiler.codegen.writer import Store
from compartmodel.compiler.ir.graph import Array, Level, Loop, Node, Position, fold, loops_in
from compartmodel.compiler.ir.lowering import Lowering, Scope, indices_of
from compartmodel.compiler.ir.stop_times import add_landmarks
from compartmodel.compiler.ir.switches import Switch
from compartmodel.compiler.program import Variant
from compartmodel.semantics import terms
from compartmodel.semantics.system import Event, System


@dataclass(frozen=True, eq=False)
class Counter:
    """A block of the state that adds up what passes through the cell `positions` of a named flow or event."""

    array: Array
    loops: tuple[Loop, ...]
    name: str
    positions: tuple[Position, ...]
    restarted_by: int | None  # the observation whose reporting intervals it covers


@dataclass(frozen=True)
class Change:
    """What an event does to one block: `sign` times the amount at `cell`, or with sign 0, becoming it."""

    array: Array
    positions: tuple[Position, ...]
    loops: tuple[Loop, ...]
    cell: tuple[Position, ...]
    sign: int


@dataclass(frozen=True)
class Jump:
    switches: tuple[Switch, ...]
    loops: tuple[Loop, ...]
    amount: Node
    changes: tuple[Change, ...]


@dataclass(frozen=True)
class Seen:
    loops: tuple[Loop, ...]
    arguments: tuple[Node, ...]


@dataclass
class Dynamics:
    lower: Lowering
    initial: list[Store]
    counters: list[Counter] = field(default_factory=list)
    slopes: list[Store] = field(default_factory=list)  # each names the block whose derivative it is
    jumps: list[Jump] = field(default_factory=list)
    seen: list[Seen] = field(default_factory=list)

    def influences(self) -> dict[Array, set[Array]]:
        """For each block and mode, the arrays that bear on it directly."""
        bearing: dict[Array, set[Array]] = {s.mode: set(s.guard.reads) for s in self.lower.switches.all}
        for store in self.initial + self.slopes:
            bearing.setdefault(store.array, set()).update(store.value.reads)
        for jump in self.jumps:
            modes = {switch.mode for switch in jump.switches}
            for change in jump.changes:
                bearing[change.array] |= jump.amount.reads | modes
            # An amount is read at the event's time, so what it reads needs room for that time's shift.
            for read in jump.amount.reads:
                if read.level == Level.STATE:
                    bearing[read] |= modes
        return bearing


def lower_system(system: System, variant: Variant) -> Dynamics:
    counters: dict[object, Counter] = {}

    def count(kind: type, name: str, positions: tuple[Position, ...], scope: Scope) -> Node:
        owner = scope.observation if kind is terms.New else None
        own = scope.reserved if owner is not None else ()
        loops = own + tuple(
            loop for loop in dict.fromkeys(positions) if isinstance(loop, Loop) and loop not in own
        )
        array = Array(tuple(loop.size for loop in loops), Level.STATE)
        counter = counters.setdefault((owner, name, positions), Counter(array, loops, name, positions, owner))
        return lower.graph.load(counter.array, loops)

    lower = Lowering(system, count, stepped=True, discrete=variant.euler)
    dynamics = Dynamics(lower, lower.initial_stores())
    for name in variant.counted:
        count(terms.Total, name, lower.bind(indices_of(system, name))[0], Scope())
    for number, observation in enumerate(system.observations if variant.fitted is not None else ()):
        loops, scope = lower.bind(observation.indices)
        scope = replace(scope, observation=number, reserved=loops)
        dynamics.seen.append(Seen(loops, tuple(lower(argument, scope) for argument in observation.arguments)))
    dynamics.counters = list(counters.values())
    dynamics.initial += [Store(c.array, c.loops, lower.graph.zero, c.loops) for c in dynamics.counters]
    dynamics.slopes = _summed(dynamics, list(_contributions(system, dynamics)))
    rates = [] if variant.euler or variant.obeyed else [store.value for store in dynamics.slopes]
    add_landmarks(lower.graph, lower.switches, rates + [s.guard for s in lower.switches.all if s.watched])
    # Amounts come first: events' switches must follow all others, to fire on a settled regime.
    amounts = [lower(event.amount, lower.bind(event.indices)[1]) for event in system.events]
    dynamics.jumps = [_jump(e, amount, dynamics) for e, amount in zip(system.events, amounts, strict=True)]
    return dynamics


def _contributions(system: System, dynamics: Dynamics) -> Iterator[Store]:
    lower = dynamics.lower
    for flow in system.flows:
        loops, scope = lower.bind(flow.indices, switched=True)
        rate = lower(flow.rate, scope)
        for end, value in ((flow.source, lower.graph.neg(rate)), (flow.target, rate)):
            if end is not None:
                name, positions = lower.cell(end, scope)
                yield Store(lower.states[name], positions, value, loops, adds=True)
        for counter in dynamics.counters:
            if counter.name == flow.name:
                scope = Scope(tuple(zip(flow.indices, counter.positions, strict=True)), switched=True)
                yield Store(counter.array, counter.loops, lower(flow.rate, scope), counter.loops, adds=True)
    for equation in system.equations:
        indices = dict.fromkeys(i for i in terms.parts(equation.target)[1] if isinstance(i, terms.Index))
        loops, scope = lower.bind(indices, switched=True)
        name, positions = lower.cell(equation.target, scope)
        yield Store(lower.states[name], positions, lower(equation.value, scope), loops, adds=True)


def _summed(dynamics: Dynamics, contributions: list[Store]) -> list[Store]:
    """Contributions to a whole block become one expression; those to single cells are added afterwards."""
    graph = dynamics.lower.graph
    whole = {store.array: store for store in dynamics.initial}
    terms_of: dict[Array, list[Node]] = {array: [] for array in whole}
    partial = []
    for store in contributions:
        if store.positions == whole[store.array].positions and loops_in(store.positions) == set(store.loops):
            terms_of[store.array].append(store.value)
        else:
            partial.append(store)
    return [
        replace(s, value=fold(graph.add, terms_of[s.array], graph.zero)) for s in whole.values()
    ] + partial


def _jump(event: Event, amount: Node, dynamics: Dynamics) -> Jump:
    lower, graph = dynamics.lower, dynamics.lower.graph
    loops, scope = lower.bind(event.indices)
    switches = []
    for time in event.times:
        since = graph.sub(graph.load(lower.time), lower(time, scope))
        if event.period is None:
            switches.append(lower.switches.add(since, -1, 0, fires=True))
        else:
            switches.append(
                lower.switches.add(graph.div(since, lower(event.period, scope)), -1, inf, fires=True)
            )
    changes = []
    for end, sign in ((event.source, -1), (event.target, 0 if event.sets else 1)):
        if end is not None:
            name, positions = lower.cell(end, scope)
            changes.append(Change(lower.states[name], positions, loops, loops, sign))
    changes += [
        Change(c.array, c.loops, c.loops, c.positions, 1) for c in dynamics.counters if c.name == event.name
    ]
    return Jump(tuple(switches), loops, amount, tuple(changes))
