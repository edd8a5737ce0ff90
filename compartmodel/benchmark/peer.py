"""A model solved by SciPy's `odeint`, which is restarted at every time event."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from scipy import integrate, sparse

from compartmodel.benchmark.places import Places, guard_of, is_time_event, moves
from compartmodel.benchmark.printing import ROW, PrintScope, PythonPrinter, in_order
from compartmodel.core.arrays import Floats, Ints
from compartmodel.semantics import terms
from compartmodel.semantics.system import Event, Flow, System
from compartmodel.solvers.ode.integrator import SAME_TIME
from compartmodel.symbolic.flat import every_level

MOST_STEPS = 20_000  # between two rows
MOST_RESTARTS = 1_000_000
LARGEST_DENSE_STOICHIOMETRY = 20_000
# Past this many states, LSODA's full Jacobian takes too much memory, so it gets the diagonal alone.
MOST_STATES_WITH_JACOBIAN = 2000

Block = tuple[sp.Expr, Sequence[terms.Index]]


@dataclass(frozen=True)
class Tolerance:
    relative: float
    absolute: Floats | float


class Arrays:
    """Expressions as a function of a run's values, the state and the time. Cells are in row-major order."""

    def __init__(self, places: Places, blocks: Sequence[Block], rows: bool = False) -> None:
        printer, texts = PythonPrinter(places, rows=rows), []
        for expression, indices in blocks:
            term = printer(sp.sympify(expression, strict=True))
            axes = in_order((*indices, *term.axes, *(ROW,) * rows))
            shape = "".join("len(t), " if axis == ROW else f"{axis.size}, " for axis in axes)
            order = [axes.index(axis) for axis in dict.fromkeys((*indices, *axes))]
            cells = f"np.broadcast_to({term.along(axes)}, ({shape})).transpose({order})"
            texts.append(f"{cells}.reshape(-1{', len(t)' * rows})")
        self._build = printer.compiled(f"[{', '.join(texts)}]")

    def __call__(self, values: Floats, state: Floats | None = None, t: Floats | float = 0.0) -> list[Floats]:
        return list(self._build(values)(state, t))


def _ends(mover: Flow | Event, places: Places, axes: Sequence[terms.Index]) -> Iterator[tuple[Ints, int]]:
    """The places that each cell of a flow or event takes from and adds to."""
    counted = mover.name in places.counters
    counter = terms.Total(terms.reference(str(mover.name), mover.indices)) if counted else None
    for end, sign in ((mover.source, -1), (mover.target, 1), (counter, 1)):
        if end is not None:
            yield places.of(end, axes)[1].ravel(), sign


def _flows(system: System) -> list[Flow]:
    """With each equation as a flow from the outside."""
    equations = (
        Flow(None, in_order(equation.target.atoms(terms.Index)), None, equation.target, equation.value)
        for equation in system.equations
    )
    return [*system.flows, *equations]


def _scalar_rhs(system: System, places: Places) -> Callable[..., Any]:
    printer, sums = PythonPrinter(places, scalar=True, stepped=True), [""] * places.size
    for flow in _flows(system):
        rates = [
            printer(flow.rate, PrintScope(tuple(levels.items()))) for levels in every_level(flow.indices)
        ]
        for ends, sign in _ends(flow, places, flow.indices):
            for place, rate in zip(ends, rates, strict=True):
                sums[place] += f" {'+' if sign > 0 else '-'} {rate.text}"
    return printer.compiled("(" + "".join(f"{text.removeprefix(' +') or 0.0}, " for text in sums) + ")")


def _array_rhs(system: System, places: Places) -> Callable[..., Any]:
    """The stoichiometric matrix times the rates."""
    printer, flows, first = PythonPrinter(places, stepped=True), _flows(system), 0
    count = sum(math.prod(index.size for index in flow.indices) for flow in flows)
    rates = np.zeros(count)
    matrix: Any = sparse.csr_array((places.size, count))
    for flow in flows:
        axes = in_order(flow.indices)
        shape = tuple(axis.size for axis in axes)
        cells = np.arange(first, first := first + math.prod(shape))
        rate = printer(flow.rate).along(axes)
        printer.body.append(f"{printer.constant(rates[cells[0] : first].reshape(shape))}[...] = {rate}")
        for ends, sign in _ends(flow, places, axes):
            matrix += sparse.csr_array((np.full(len(ends), float(sign)), (ends, cells)), shape=matrix.shape)
    dense = places.size * count <= LARGEST_DENSE_STOICHIOMETRY
    stoichiometry = printer.constant(matrix.toarray() if dense else matrix)
    return printer.compiled(f"{stoichiometry}.dot({printer.constant(rates)})")


class _ScheduledEvent:
    """An event: when each of its cells is due, and what it does."""

    def __init__(self, event: Event, places: Places) -> None:
        self._sets, self._ends = event.sets, list(_ends(event, places, event.indices))
        period = math.inf if event.period is None else event.period
        self._timing = Arrays(places, [(when, event.indices) for when in (period, *event.times)])
        self._amount = Arrays(places, [(event.amount, event.indices)])

    def schedule(self, values: Floats, end: float) -> Iterator[tuple[float, int, int]]:
        """Each time, which of the event's times it comes from, and the cell."""
        periods, *starts = self._timing(values)
        for turn, firsts in enumerate(starts):
            for cell, (first, period) in enumerate(zip(firsts, periods, strict=True)):
                times = np.array([first])
                if period != math.inf:
                    times = first + period * _integers_between(-first / period, (end - first) / period + 1)
                yield from ((time, turn, cell) for time in times if max(first, 0) <= time <= _just_after(end))

    def fire(self, values: Floats, state: Floats, t: float, cells: list[int]) -> None:
        amounts = self._amount(values, state, t)[0][cells]
        for number, (ends, sign) in enumerate(self._ends):
            if self._sets and number == 0:
                state[ends[cells]] = amounts
            else:
                np.add.at(state, ends[cells], sign * amounts)


def _just_after(t: float) -> float:
    return t + SAME_TIME * (1 + t)


def _integers_between(one: float, other: float) -> Floats:
    if not abs(one - other) < MOST_RESTARTS:
        raise OverflowError("too many switches")
    return np.arange(math.ceil(min(one, other)), math.floor(max(one, other)) + 1, dtype=float)


class Peer:
    """With `scalar`, the right-hand side is written out in plain floats; else it works on arrays."""

    def __init__(self, system: System, scalar: bool, counted: Sequence[str] = ()) -> None:
        self.places = places = Places(system, counted)
        self._compartments = sum(block.size for block in places.compartments.values())
        self._rhs = (_scalar_rhs if scalar else _array_rhs)(system, places)
        self._events = [_ScheduledEvent(event, places) for event in system.events]
        self._points = [time for series in system.inputs for time in series.times]
        found = {e for flow in _flows(system) for e in flow.rate.atoms(sp.Rel, sp.floor, sp.ceiling)}
        self._time_events = [e for e in found if is_time_event(e, places)]
        self._guards = Arrays(places, [(guard_of(e), ()) for e in self._time_events])
        # State events are left to the error control, with steps short enough to meet them.
        self.has_state_events = any(moves(e, places) for e in found.difference(self._time_events))

    def _switch_times(self, values: Floats, end: float) -> Iterator[float]:
        yield from self._points
        if self._time_events:
            lines = zip(self._time_events, self._guards(values), self._guards(values, t=end), strict=True)
            for switch, firsts, lasts in lines:
                for first, last in set(zip(firsts, lasts, strict=True)):
                    levels = np.zeros(1) if isinstance(switch, sp.Rel) else _integers_between(first, last)
                    yield from end * (levels - first) / (last - first)

    def run(self, values: Floats, times: Floats, tolerance: Tolerance, steps_per_row: int = 1) -> Floats:
        """(times, states), or NaN if it fails. `values` hold no formulas, and `times` are positive.

        Where there are state events, at least `steps_per_row` steps are taken for each row.
        """
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", integrate.ODEintWarning)
            try:
                return self._run(values, times, tolerance, times[-1] / len(times) / steps_per_row)
            except (integrate.ODEintWarning, ArithmeticError, ValueError):
                return np.full((len(times), self.places.size), np.nan)

    def _run(self, values: Floats, times: Floats, tolerance: Tolerance, longest: float) -> Floats:
        end, state = float(times[-1]), np.zeros(self.places.size)
        state[: self._compartments] = values[-self._compartments :]
        options: dict[str, Any] = {
            "rtol": tolerance.relative,
            "atol": tolerance.absolute,
            "mxstep": MOST_STEPS,
        }
        if self.has_state_events:
            options["hmax"] = longest
        if len(state) > MOST_STATES_WITH_JACOBIAN:
            options |= {"ml": 0, "mu": 0}
        due = [(t, n, *cell) for n, e in enumerate(self._events) for t, *cell in e.schedule(values, end)]
        due.sort(reverse=True)
        stops = {*self._switch_times(values, end), *(entry[0] for entry in due)}
        rows, now, row = np.empty((len(times), len(state))), 0.0, 0
        for stop in [0.0, *sorted(float(t) for t in stops if 0 < t < end), end]:
            if stop > _just_after(now):
                last = int(times.searchsorted(stop - SAME_TIME * (1 + stop)))
                grid = np.concatenate([[now], times[row:last], [stop]])
                solved = integrate.odeint(self._rhs(values, (now + stop) / 2), state, grid, **options)
                rows[row:last], state, now, row = solved[1:-1], solved[-1], stop, last
            firing: dict[tuple[int, int], list[int]] = {}
            while due and due[-1][0] <= _just_after(now):
                _, number, turn, cell = due.pop()
                firing.setdefault((int(number), int(turn)), []).append(int(cell))
            for (number, _), cells in sorted(firing.items()):
                self._events[number].fire(values, state, now, cells)
            if row < len(times) and times[row] <= _just_after(now):
                rows[row], row = state, row + 1
        return rows
