"""The compiler's driver: a checked model and a variant in, a program out."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace

from compartmodel.compiler import program
from compartmodel.compiler.codegen import templates
from compartmodel.compiler.codegen.right_hand_side import Rates
from compartmodel.compiler.codegen.templates import Shape
from compartmodel.compiler.codegen.writer import CONSTANTS, WORK, Hoisted, Layout, Place, Store, Writer
from compartmodel.compiler.ir.derivatives import Derivative
from compartmodel.compiler.ir.dynamics import Jump, lower_system
from compartmodel.compiler.ir.graph import Array, Level, Node, Position, fold, strides
from compartmodel.compiler.ir.sensitivities import Course, courses, observed_blocks, reach
from compartmodel.compiler.program import Program, Variant
from compartmodel.semantics.system import System


def generate(system: System, variant: Variant) -> Program:
    return _Generator(system, variant).program()


class _Generator:
    def __init__(self, system: System, variant: Variant) -> None:
        self.variant = variant
        self.dynamics = lower_system(system, variant)
        self.lower, self.graph = self.dynamics.lower, self.dynamics.lower.graph
        self.switches = self.lower.switches.all
        everything = [store.array for store in self.dynamics.initial]
        self.blocks = everything if variant.fitted is None else observed_blocks(self.dynamics)
        self.courses = courses(self.dynamics, self.blocks, variant.fitted or ())
        self.derivatives = {course: course.derivative(self.graph) for course in self.courses}
        self.directions = sum(course.size for course in self.courses)
        self.arguments = max((len(seen.arguments) for seen in self.dynamics.seen), default=0)
        self.state = self.blocks + [array for course in self.courses for array in course.blocks.values()]
        self.slopes = {array: Array(array.shape, Level.STATE) for array in self.state}
        self.layout = Layout(program.FIXED_SLOTS, {self.lower.time: Place(WORK, program.TIME)})
        self.regions: dict[str, tuple[int, int]] = {}
        self.per_run: Hoisted = {}

    def program(self) -> Program:
        given, shared = self._lay_out()
        # Each function leaves work to those written after it, which run before it.
        stores = [store for store in self.dynamics.slopes if store.array in self.blocks]
        rates = Rates(self.graph, self.layout, self.lower.time, self.slopes, self.per_run)
        functions, changes = rates.functions(stores, {c: list(self._along(c, stores)) for c in self.courses})
        self._region("moment", self.layout.moment_slots)
        forced = any(self.lower.time in store.value.reads for store in stores)
        tableau = templates.EULER if self.variant.euler else templates.RK4
        shape = Shape(self.regions, changes, forced or bool(rates.per_moment), bool(self.switches))
        functions = [rates.forcing(), *functions] if shape.forced else functions
        functions += [templates.step(tableau, shape), templates.derive(shape)]
        functions += [self._sense(), self._jump()] if self.switches else []
        functions += [self._observe()] if self.dynamics.seen else []
        functions.insert(0, self._start(shape))
        origins, directions = self._sensitivity_slots()
        cells = [switch for switch in self.switches for _ in range(switch.mode.size)]
        return Program(
            source="\n\n".join(functions),
            slots=self.layout.slots,
            regions=self.regions,
            given=given,
            table=tuple(self.lower.table),
            shared=shared,
            compartments=sum(array.size for array in self.lower.states.values() if array in self.blocks),
            primal=sum(array.size for array in self.blocks),
            directions=self.directions,
            origins=origins,
            courses=directions,
            least=tuple(float(switch.least) for switch in cells),
            most=tuple(float(switch.most) for switch in cells),
            fires=tuple(switch.fires for switch in cells),
            watched=tuple(switch.watched for switch in cells),
            timing=tuple(course.moves_switch for course in self.courses for _ in range(course.size)),
            arguments=self.arguments,
            varied=tuple(self._later_arguments_varied()),
            moves=tuple(tuple(self._directions_moving(place)) for place in range(self.arguments)),
            forced=forced,
            rough=self.lower.rough,
        )

    def _region(self, name: str, size: int) -> int:
        self.regions[name] = (self.layout.reserve(size), size)
        return self.regions[name][0]

    def _lay_out(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """Place every array, and return the columns of values that go to the lanes and to the constants."""
        columns: dict[bool, list[int]] = {False: [], True: []}
        arrays: dict[bool, list[Array]] = {False: [], True: []}
        numbers = itertools.count()
        fitted = {course.given for course in self.courses}
        for name, array in self.lower.given.items():
            matrix = len(array.shape) > 1 and name not in self.lower.states
            shared = matrix and name not in self.variant.uneven and array not in fitted
            columns[shared] += itertools.islice(numbers, array.size)
            arrays[shared].append(array)
        self.layout.line_up(WORK, arrays[False], self._region("given", len(columns[False])))
        self.layout.line_up(CONSTANTS, arrays[True], len(self.lower.table))
        size = self.layout.line_up("y", self.state)
        self.layout.line_up("f", self.slopes.values())
        for name in ("state", *templates.SPARE):
            self._region(name, size)
        modes = [switch.mode for switch in self.switches]
        count = sum(mode.size for mode in modes)
        self.layout.line_up(WORK, modes, self._region("mode", count))
        sizes = {"guard": count, "rate": count, "fired": count, "drift": count * self.directions}
        sizes["shift"] = self.directions
        for name, size in sizes.items():
            self._region(name, size)
        return tuple(columns[False]), tuple(columns[True])

    def _cells(self) -> list[int]:
        return [
            Array(tuple(loop.size for loop in seen.loops), Level.STATE).size for seen in self.dynamics.seen
        ]

    def _view(self, region: str, offset: int, shape: tuple[int, ...], spacing: int = 1) -> Array:
        """An array within a region or behind a pointer, with `spacing` slots from one cell to the next."""
        array = Array(shape, Level.STATE)
        steps = tuple(spacing * step for step in strides(shape))
        pointer, first = (WORK, self.regions[region][0]) if region in self.regions else (region, 0)
        self.layout.places[array] = Place(pointer, first + offset, steps)
        return array

    def _beside(self, view: Array, course: Course, offset: int) -> Array:
        """The slots of a course's directions, side by side from `offset` after each cell of a view."""
        array, (pointer, first, steps) = course.widened(view), self.layout.places[view]
        self.layout.places[array] = Place(
            pointer, first + offset + course.first, (1,) * len(course.loops) + (steps or ())
        )
        return array

    def _writer(self, **pointers: str) -> Writer:
        writer = Writer(self.layout, {Level.RUN: self.per_run})
        writer.lines += [f"{name} = after(w, {self.regions[region][0]})" for name, region in pointers.items()]
        return writer

    def _with_sensitivities(self, stores: Iterable[Store]) -> Iterator[Store]:
        stores = [store for store in stores if store.array in self.blocks]
        yield from stores
        for course in self.courses:
            yield from self._along(course, stores)

    def _along(self, course: Course, stores: Iterable[Store]) -> Iterator[Store]:
        derivative = self.derivatives[course]
        for store in stores:
            if store.array in course.blocks and not (store.adds and derivative(store.value).equals(0)):
                yield course.follow(store, course.blocks[store.array], derivative(store.value))

    def _start(self, shape: Shape) -> str:
        writer = Writer(self.layout)
        writer.lines.append(f"y = after(w, {self.regions['state'][0]})")
        writer.write([*self.per_run.values(), *self._with_sensitivities(self.dynamics.initial)])
        if shape.forced:
            writer.lines.append(f"w[{self.regions['moment'][0]}] = -1.0  # no moment is worked out yet")
        return writer.function(
            templates.header("start"), "The initial state, and what follows from parameters alone."
        )

    def _sense(self) -> str:
        def along_run(array: Array, positions: tuple[Position, ...]) -> Node:
            if array in self.slopes:
                return self.graph.load(self.slopes[array], positions)
            return self.graph.one if array is self.lower.time else self.graph.zero

        rate, stores = Derivative(self.graph, along_run), []
        for switch, first in zip(self.switches, self._first_cells(), strict=False):
            guard = Store(
                self._view("guard", first, switch.mode.shape), switch.loops, switch.guard, switch.loops
            )
            stores += [
                guard,
                replace(guard, array=self._view("rate", first, switch.mode.shape), value=rate(guard.value)),
            ]
            drift = self._view("drift", first * self.directions, switch.mode.shape, self.directions)
            stores += self._changes_of(guard, drift, 0)
        writer = self._writer(y="probe", f="slope")
        writer.write(stores)
        return writer.function(
            templates.header("sense"), "The switches' guards, their rates and sensitivities."
        )

    def _first_cells(self) -> Iterator[int]:
        return itertools.accumulate((switch.mode.size for switch in self.switches), initial=0)

    def _changes_of(self, store: Store, view: Array, offset: int) -> list[Store]:
        """Stores of the value's sensitivities. Those that are always zero keep the zero they start with."""
        changes = ((course, derivative(store.value)) for course, derivative in self.derivatives.items())
        return [c.follow(store, self._beside(view, c, offset), d) for c, d in changes if not d.equals(0)]

    def _jump(self) -> str:
        writer = self._writer(y="state")
        for jump in self.dynamics.jumps:
            if any(change.array in self.blocks for change in jump.changes):
                for batch in self._event(jump):
                    writer.write(batch)
        return writer.function(templates.header("jump"), "The events that are due.")

    def _event(self, jump: Jump) -> Iterator[list[Store]]:
        """First every amount, and then the changes, which would alter what the amounts read."""
        g, first_cells = self.graph, dict(zip(self.switches, self._first_cells(), strict=False))
        fired = [g.load(self._view("fired", first_cells[s], s.mode.shape), s.loops) for s in jump.switches]
        due = fold(g.either, [g.apply("<", g.zero, one) for one in fired], g.zero)
        shape = tuple(loop.size for loop in jump.loops)
        amount = Store(
            self.layout.put(Array(shape, Level.STATE)),
            jump.loops,
            g.where(due, jump.amount, g.zero),
            jump.loops,
        )
        amounts, targets = [amount], [{block: block for block in self.blocks}]
        for course in self.courses:
            shift = g.load(self._beside(self._view("shift", 0, ()), course, 0), course.loops)
            slope = course.derivative(g, {self.lower.time: shift})(amount.value)
            amounts.append(course.follow(amount, self.layout.put(course.widened(amount.array)), slope))
            targets.append(dict(course.blocks))
        yield amounts
        changes = []
        for stored, blocks in zip(amounts, targets, strict=True):
            outer = stored.loops[: len(stored.loops) - len(jump.loops)]
            for change in jump.changes:
                if change.array in blocks:
                    array, positions = blocks[change.array], outer + change.positions
                    moved = g.load(stored.array, outer + change.cell)
                    value = (
                        g.mul(g.const(change.sign), moved)
                        if change.sign
                        else g.where(due, moved, g.load(array, positions))
                    )
                    changes.append(
                        Store(array, positions, value, outer + change.loops, adds=bool(change.sign))
                    )
        yield changes

    def _observe(self) -> str:
        g, width = self.graph, 1 + self.directions
        seen_stores, restarts = [], []
        firsts = itertools.accumulate(self._cells(), initial=0)
        for number, (seen, first) in enumerate(zip(self.dynamics.seen, firsts, strict=False)):
            shape = tuple(loop.size for loop in seen.loops)
            for place, argument in enumerate(seen.arguments):
                offset = (first * self.arguments + place) * width
                view = self._view("seen", offset, shape, self.arguments * width)
                store = Store(view, seen.loops, argument, seen.loops)
                seen_stores += [store, *self._changes_of(store, view, 1)]
            restart = g.apply("<", g.zero, g.load(self._view("restart", first, shape), seen.loops))
            for counter in self.dynamics.counters:
                if counter.restarted_by == number:
                    kept = g.where(restart, g.zero, g.load(counter.array, counter.loops))
                    restarts.append(Store(counter.array, counter.loops, kept, counter.loops))
        writer = self._writer(y="state")
        writer.write(seen_stores)
        writer.write(self._with_sensitivities(restarts))
        return writer.function(
            templates.header("observe", ", seen: Slots, restart: Slots"),
            "The arguments of each observation's distribution.",
        )

    def _later_arguments_varied(self) -> Iterator[bool]:
        influences, fitted = self.dynamics.influences(), {course.given for course in self.courses}
        for seen, cells in zip(self.dynamics.seen, self._cells(), strict=True):
            causes = reach((array for argument in seen.arguments[1:] for array in argument.reads), influences)
            yield from [bool(causes & fitted)] * cells

    def _directions_moving(self, place: int) -> Iterator[bool]:
        arguments = [node for seen in self.dynamics.seen for node in seen.arguments[place : place + 1]]
        for course, derivative in self.derivatives.items():
            yield from [any(not derivative(node).equals(0) for node in arguments)] * course.size

    def _sensitivity_slots(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        origins: list[int] = []
        directions: list[int] = []
        for course in self.courses:
            for block, direction in itertools.product(course.blocks, range(course.size)):
                first = self.layout.places[block].offset
                origins += range(first, first + block.size)
                directions += [course.first + direction] * block.size
        return tuple(origins), tuple(directions)
