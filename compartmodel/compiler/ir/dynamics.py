"""A model as graph nodes: the blocks of its state, how they change, and what is observed."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf

from compartmodel.compiler.ir.arrays import Array, Loop, Position, Variability, loops_in, shape_of
from compartmodel.compiler.ir.graph import IRNode, Store, fold
from compartmodel.compiler.ir.lowering import LoopScope, Lowering, indices_of
from compartmodel.compiler.ir.switches import Switch, add_stop_times
from compartmodel.compiler.program import ProgramSpec
from compartmodel.semantics import terms
from compartmodel.semantics.system import Event, System


@dataclass(frozen=True, eq=False)
class FlowCounter:
    """A block of the state that adds up what passes through the cell `positions` of a named flow or event."""

    array: Array
    loops: tuple[Loop, ...]
    name: str
    positions: tuple[Position, ...]
    restarted_by: int | None  # the observation whose reporting intervals it covers


@dataclass(frozen=True)
class EventEffect:
    """What an event does to one block: `sign` times the amount at `cell`, or with sign 0, becoming it."""

    array: Array
    positions: tuple[Position, ...]
    loops: tuple[Loop, ...]
    cell: tuple[Position, ...]
    sign: int


@dataclass(frozen=True)
class LoweredEvent:
    switches: tuple[Switch, ...]
    loops: tuple[Loop, ...]
    amount: IRNode
    effects: tuple[EventEffect, ...]


@dataclass(frozen=True)
class LoweredObservation:
    loops: tuple[Loop, ...]
    arguments: tuple[IRNode, ...]


@dataclass
class LoweredSystem:
    lower: Lowering
    initial: list[Store]
    counters: list[FlowCounter] = field(default_factory=list)
    slopes: list[Store] = field(default_factory=list)  # each names the block whose derivative it is
    events: list[LoweredEvent] = field(default_factory=list)
    observations: list[LoweredObservation] = field(default_factory=list)

    @cached_property
    def dependencies(self) -> list[tuple[Array, Array]]:
        """The edges of the dependency graph: an array, and a block or a mode that it bears on directly."""
        edges = [(read, switch.mode) for switch in self.lower.switches.all for read in switch.guard.reads]
        edges += [(read, store.array) for store in self.initial + self.slopes for read in store.value.reads]
        for event in self.events:
            modes, reads = {switch.mode for switch in event.switches}, event.amount.reads
            edges += [(cause, effect.array) for effect in event.effects for cause in reads | modes]
            # An amount is read at the event's time, so what it reads needs room for that time's sensitivity.
            edges += [(mode, read) for read in reads if read.varies == Variability.STATE for mode in modes]
        return edges


def lower_system(system: System, spec: ProgramSpec) -> LoweredSystem:
    counters: dict[object, FlowCounter] = {}

    def count(kind: type, name: str, positions: tuple[Position, ...], scope: LoopScope) -> IRNode:
        owner = scope.observation if kind is terms.New else None
        own = scope.reserved if owner is not None else ()
        loops = tuple(loop for loop in dict.fromkeys(own + positions) if isinstance(loop, Loop))
        counter = FlowCounter(Array(shape_of(loops), Variability.STATE), loops, name, positions, owner)
        return lower.graph.load(counters.setdefault((owner, name, positions), counter).array, loops)

    lower = Lowering(system, count, stepped=True, discrete=spec.method.discrete)
    dynamics = LoweredSystem(lower, lower.initial_stores())
    for name in spec.counted:
        count(terms.Total, name, lower.bind(indices_of(system, name))[0], LoopScope())
    for number, observation in enumerate(system.observations if spec.fitted is not None else ()):
        loops, scope = lower.bind(observation.indices)
        scope = replace(scope, observation=number, reserved=loops)
        arguments = tuple(lower(argument, scope) for argument in observation.arguments)
        dynamics.observations.append(LoweredObservation(loops, arguments))
    dynamics.counters = list(counters.values())
    dynamics.initial += [Store(c.array, c.loops, lower.graph.zero, c.loops) for c in dynamics.counters]
    dynamics.slopes = _summed(dynamics, list(_contributions(system, dynamics)))
    curves = [] if spec.method.discrete or spec.step_given else [store.value for store in dynamics.slopes]
    curves += [switch.guard for switch in lower.switches.all if switch.is_state_event]
    add_stop_times(lower.graph, lower.switches, curves)
    # Amounts come first: events' switches must follow all others, to fire on a settled regime.
    amounts = [lower(event.amount, lower.bind(event.indices)[1]) for event in system.events]
    dynamics.events = [_event(e, amount, dynamics) for e, amount in zip(system.events, amounts, strict=True)]
    return dynamics


def _contributions(system: System, dynamics: LoweredSystem) -> Iterator[Store]:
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
                scope = LoopScope(tuple(zip(flow.indices, counter.positions, strict=True)), switched=True)
                yield Store(counter.array, counter.loops, lower(flow.rate, scope), counter.loops, adds=True)
    for equation in system.equations:
        indices = dict.fromkeys(i for i in terms.parts(equation.target)[1] if isinstance(i, terms.Index))
        loops, scope = lower.bind(indices, switched=True)
        name, positions = lower.cell(equation.target, scope)
        yield Store(lower.states[name], positions, lower(equation.value, scope), loops, adds=True)


def _summed(dynamics: LoweredSystem, contributions: list[Store]) -> list[Store]:
    """Contributions to a whole block become one expression; those to single cells are added afterwards."""
    graph = dynamics.lower.graph
    whole = {store.array: store for store in dynamics.initial}
    terms_of: dict[Array, list[IRNode]] = {array: [] for array in whole}
    partial = []
    for store in contributions:
        if store.positions == whole[store.array].positions and loops_in(store.positions) == set(store.loops):
            terms_of[store.array].append(store.value)
        else:
            partial.append(store)
    summed = [replace(s, value=fold(graph.add, terms_of[s.array], graph.zero)) for s in whole.values()]
    return summed + partial


def _event(event: Event, amount: IRNode, dynamics: LoweredSystem) -> LoweredEvent:
    lower, graph = dynamics.lower, dynamics.lower.graph
    loops, scope = lower.bind(event.indices)
    switches = []
    for time in event.times:
        since = graph.sub(graph.load(lower.time), lower(time, scope))
        guard = since if event.period is None else graph.div(since, lower(event.period, scope))
        switches.append(lower.switches.add(guard, -1, 0 if event.period is None else inf, fires=True))
    effects = []
    for end, sign in ((event.source, -1), (event.target, 0 if event.sets else 1)):
        if end is not None:
            name, positions = lower.cell(end, scope)
            effects.append(EventEffect(lower.states[name], positions, loops, loops, sign))
    counters = [counter for counter in dynamics.counters if counter.name == event.name]
    effects += [EventEffect(c.array, c.loops, c.loops, c.positions, 1) for c in counters]
    return LoweredEvent(tuple(switches), loops, amount, tuple(effects))
