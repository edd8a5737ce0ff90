"""The generated functions that give the state's derivative, in the form that suits the state's size."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from compartmodel.compiler.codegen import templates
from compartmodel.compiler.codegen.templates import Change
from compartmodel.compiler.codegen.writer import MOMENT, WORK, Hoisted, Layout, Place, Store, Writer
from compartmodel.compiler.ir.graph import Array, Graph, Level
from compartmodel.compiler.ir.sensitivities import Course
from compartmodel.compiler.program import REACH


@dataclass(frozen=True)
class Rates:
    graph: Graph
    layout: Layout
    time: Array
    slopes: Mapping[Array, Array]  # for each block of the state
    per_run: Hoisted
    per_moment: Hoisted = field(default_factory=dict)

    def functions(
        self, primal: Sequence[Store], sensitivities: Mapping[Course, Sequence[Store]]
    ) -> tuple[list[str], tuple[Change, ...]]:
        """Their source, and those that serve one direction each. A store names the block that it changes."""
        size = sum(block.size for block in self.slopes)
        stores = [*primal, *(store for own in sensitivities.values() for store in own)]
        if templates.is_large(size):
            return [self._large(stores)], ()
        # Each direction's function works out again what it needs of the rates. The compiler shares that
        # work, unless it is in loops.
        apart = size > templates.LARGEST_IN_REGISTERS and not any(block.shape for block in self.slopes)
        purpose = "The derivative f of the state y."
        functions, changes = [self._small("rates", "f: Slots", purpose, primal if apart else stores, {})], []
        for course in (course for course in sensitivities if apart and course.blocks):
            own, name = list(course.blocks.values()), f"change{course.first}"
            places = {block: Place("dy", k) for k, block in enumerate(own)}
            places |= {self.slopes[block]: Place("df", k) for k, block in enumerate(own)}
            purpose = f"The derivative df of the sensitivities dy to fitted value {course.first}."
            functions.append(
                self._small(name, "dy: Slots, df: Slots", purpose, sensitivities[course], places)
            )
            changes.append(Change(name, self.layout.places[own[0]].offset, len(own)))
        return functions, tuple(changes)

    def forcing(self) -> str:
        """What `functions` has left to it."""
        writer = Writer(self.layout, {Level.RUN: self.per_run}, {self.time: Place(MOMENT, 0)})
        writer.write(self.per_moment.values())
        purpose = "The moment m: what depends on its time m[0], but not on the state."
        return writer.function(templates.header("forcing", ", m: Slots"), purpose)

    def _writer(self, places: Mapping[Array, Place]) -> Writer:
        hoisted = {Level.RUN: self.per_run, Level.REGIME: self.per_moment, Level.TIME: self.per_moment}
        return Writer(self.layout, hoisted, {self.time: Place(MOMENT, 0), **places})

    def _small(
        self, name: str, more: str, purpose: str, stores: Sequence[Store], places: Mapping[Array, Place]
    ) -> str:
        writer = self._writer(places)
        writer.write(replace(store, array=self.slopes[store.array]) for store in stores)
        return writer.function("@inline\n" + templates.header(name, f", m: Slots, y: Slots, {more}"), purpose)

    def _large(self, stores: Sequence[Store]) -> str:
        g, length, writer = self.graph, Array((), Level.STATE), self._writer({})
        origins = {block: Array(block.shape, Level.STATE) for block in self.slopes}
        self.layout.line_up("origin", origins.values())
        self.layout.line_up(WORK, [length], REACH)

        def advanced(store: Store) -> Store:
            origin = g.zero if store.adds else g.load(origins[store.array], store.positions)
            value = g.add(origin, g.mul(g.load(length), store.value))
            return replace(store, array=self.slopes[store.array], value=value)

        writer.write(map(advanced, stores))
        header = templates.header("rates", ", m: Slots, y: Slots, f: Slots, origin: Slots")
        return writer.function(header, f"Set f to the origin plus w[{REACH}] times the derivative at y.")
