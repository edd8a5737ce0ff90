"""The source of the right-hand side f of y' = f(t, y), in the form that suits the size of the state.

The *forcing terms* are the parts of f that change with t or at switches, but not with y. They are computed
apart, once for each time, since stages and sensitivities share them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from compartmodel.compiler.codegen.writer import FORCING, WORK, Hoisted, Layout, Place, Writer, header
from compartmodel.compiler.ir.arrays import Array, Variability
from compartmodel.compiler.ir.graph import IRGraph, Store
from compartmodel.compiler.ir.sensitivities import SensitivityDirection
from compartmodel.compiler.program import STAGE_STEP, TIME
from compartmodel.runtime.lanes import LONGEST_UNROLLED

# A state of up to this many slots stays in registers from step to step. A larger one would only be copied
# to the stack and back, so each of its steps is a call.
LARGEST_IN_REGISTERS = 6


class SensitivityRates(NamedTuple):
    """A function that gives the derivative of one direction's sensitivities, and where those lie."""

    name: str
    first: int
    size: int


def forcing_call(pointer: str, time: str) -> list[str]:
    return [f"{pointer}[0] = {time}", f"forcing(w, c, {pointer})"]


class RightHandSide:
    """`slopes` has an array for the derivative of each block of the state."""

    def __init__(
        self, graph: IRGraph, layout: Layout, time: Array, slopes: Mapping[Array, Array], per_run: Hoisted
    ) -> None:
        self.layout, self.size = layout, sum(block.size for block in slopes)
        # A large state lies in memory, where writing it is the cost. So its `rates` do not set the
        # derivative, but at once the state of the next stage.
        self.is_large = self.size > LONGEST_UNROLLED
        self.separate: list[SensitivityRates] = []  # without any, `rates` covers the whole state
        self.forced = False  # whether `rates` reads forcing terms
        self._graph, self._time, self._slopes, self._per_run = graph, time, slopes, per_run
        self._forcing_terms: Hoisted = {}

    def functions(
        self, primal: Sequence[Store], sensitivities: Mapping[SensitivityDirection, Sequence[Store]]
    ) -> list[str]:
        """Each store names the block whose derivative it gives."""
        # Each direction's function works out again what it needs of the rates. LLVM shares that work,
        # unless it is in loops.
        has_loops = any(block.shape for block in self._slopes)
        apart = self.size > LARGEST_IN_REGISTERS and not (self.is_large or has_loops)
        stores = primal if apart else [*primal, *(store for own in sensitivities.values() for store in own)]
        purpose = "The derivative f of the state y."
        rates = self._large(stores) if self.is_large else self._small("rates", "f: Slots", purpose, stores)
        others = [self._sensitivity(d, own) for d, own in sensitivities.items() if apart and d.blocks]
        self.layout.add_region("forcing", self.layout.forcing_slots)
        self.forced = bool(self._forcing_terms) or any(self._time in store.value.reads for store in primal)
        return [*([self._forcing()] if self.forced else []), rates, *others, self._rhs()]

    def _forcing(self) -> str:
        writer = Writer(self.layout, {Variability.RUN: self._per_run}, {self._time: Place(FORCING, 0)})
        writer.write(self._forcing_terms.values())
        purpose = "The forcing terms u: what depends on the time u[0], but not on the state."
        return writer.function(header("forcing", ", u: Slots"), purpose)

    def _writer(self, places: Mapping[Array, Place]) -> Writer:
        hoisted = dict.fromkeys((Variability.REGIME, Variability.TIME), self._forcing_terms)
        hoisted[Variability.RUN] = self._per_run
        return Writer(self.layout, hoisted, {self._time: Place(FORCING, 0), **places})

    def _small(
        self, name: str, more: str, purpose: str, stores: Sequence[Store], places: Mapping[Array, Place] = {}
    ) -> str:
        writer = self._writer(places)
        writer.write(replace(store, array=self._slopes[store.array]) for store in stores)
        return writer.function(header(name, f", u: Slots, y: Slots, {more}", inline=True), purpose)

    def _sensitivity(self, direction: SensitivityDirection, stores: Sequence[Store]) -> str:
        blocks, name = list(direction.blocks.values()), f"sensitivity_rates{direction.first}"
        self.separate.append(SensitivityRates(name, self.layout.places[blocks[0]].offset, len(blocks)))
        places = {block: Place("dy", k) for k, block in enumerate(blocks)}
        places |= {self._slopes[block]: Place("df", k) for k, block in enumerate(blocks)}
        purpose = f"The derivative df of the sensitivities dy to fitted value {direction.first}."
        return self._small(name, "dy: Slots, df: Slots", purpose, stores, places)

    def _large(self, stores: Sequence[Store]) -> str:
        g, length, writer = self._graph, Array((), Variability.STATE), self._writer({})
        origins = {block: Array(block.shape, Variability.STATE) for block in self._slopes}
        self.layout.line_up("origin", origins.values())
        self.layout.line_up(WORK, [length], STAGE_STEP)

        def advanced(store: Store) -> Store:
            origin = g.zero if store.adds else g.load(origins[store.array], store.positions)
            value = g.add(origin, g.mul(g.load(length), store.value))
            return replace(store, array=self._slopes[store.array], value=value)

        writer.write(map(advanced, stores))
        purpose = f"Set f to the origin plus w[{STAGE_STEP}] times the derivative at y."
        return writer.function(header("rates", ", u: Slots, y: Slots, f: Slots, origin: Slots"), purpose)

    def _rhs(self) -> str:
        writer = Writer(self.layout).point(u="forcing", y="probe", f="slope")
        writer.lines += forcing_call("u", f"w[{TIME}]") if self.forced else []
        if self.is_large:
            writer.lines += [f"for i in range({self.size}):", "    f[i] = 0.0", f"w[{STAGE_STEP}] = 1.0"]
        writer.lines.append("rates(w, c, u, y, f, f)" if self.is_large else "rates(w, c, u, y, f)")
        writer.lines += [f"{name}(w, c, u, y, after(y, {k}), after(f, {k}))" for name, k, _ in self.separate]
        return writer.function(header("rhs"), "The right-hand side, for adaptive steps and for events.")
