"""What drives a model in time, and how it cuts a run into segments with smooth rates and no events.

A `Forcing` is cached, and holds nothing of sympy's.
"""

from dataclasses import dataclass

import numpy as np

from compartmodel.compiler.evaluation import Formulas
from compartmodel.core.arrays import Flags, Floats, Ints

FIRST_SAMPLES = 64
MOST_SEGMENTS = 2**13
# Shares of the interval:
LOCATED = 1e-11  # how closely a switch is bracketed
INSIDE = 1e-9  # how far from a switch a rate is read, to be sure of the side
SIMULTANEOUS = 1e-8


@dataclass(frozen=True)
class Pulse:
    """One statement under `events`, with an entry for each of its cells."""

    amounts: Formulas  # what is moved; for an event that sets a compartment, the change
    directions: Floats  # (cells, compartments): -1 at the source and 1 at the target
    times: Formulas  # each listed time for every cell
    periods: Formulas | None

    def schedule(self, values: Floats) -> tuple[Floats, Floats]:
        """First times as (runs, listed, cells), and periods as (runs, 1, cells); infinite for none."""
        shape = (len(values), -1, len(self.directions))
        first = self.times.evaluate(values).reshape(shape)
        if self.periods is None:
            return first, np.full_like(first[:, :1], np.inf)
        periods = self.periods.evaluate(values).reshape(shape)
        return first, np.where(periods > 0, periods, np.inf)


@dataclass(frozen=True)
class Forcing:
    # The argument of each sine, cosine and floor, counted in turns and without its own periodic part.
    phases: Formulas | None
    # Functions of time alone. A rate is smooth and has no narrow pulse while each keeps its sign,
    # or, if it is among `stepped`, its whole part.
    guards: Formulas | None
    stepped: Flags
    # Waves compared with the state, as in S > 0.5 + cos(t). The rates at any one state may not show them.
    conditions: Formulas | None
    knots: Floats  # the times of the inputs
    pulses: tuple[Pulse, ...]  # those that change a live compartment, in the order of firing
    live: Flags  # the compartments that a rate depends on, directly or through an event


def at_times(formulas: Formulas, values: Floats, times: Floats, state: Floats | None = None) -> Floats:
    """(runs, times, outputs), at one state for each run, which functions of time alone do not need."""
    held = np.zeros((1, formulas.compartments)) if state is None else state
    return formulas.evaluate(values, np.broadcast_to(held[:, None], (*times.shape, held.shape[1])), times)


@dataclass(frozen=True)
class Partition:
    """Events fire at the ends of segments. A run with fewer segments than others begins with empty ones."""

    edges: Floats  # (runs, segments + 1)
    crowded: Flags  # (runs,): there were too many switches, so the edges are incomplete

    def of(self, rows: Ints | slice) -> "Partition":
        edges = self.edges[rows]
        unused = (edges[:, 1:-1] == edges[:, :1]).all(axis=0).sum()
        return Partition(edges[:, unused:], self.crowded[rows])

    @property
    def spans(self) -> Floats:
        return np.asarray(self.edges[:, -1] - self.edges[:, 0])

    def inside(self, shares: Floats) -> Floats:
        """(runs, segments, shares): the times that far through each segment, but never on its edges."""
        low, high = self.edges[:, :-1, None], self.edges[:, 1:, None]
        margin = INSIDE * self.spans[:, None, None]
        return np.asarray(np.maximum(np.minimum(low + (high - low) * shares, high - margin), low + margin))

    def due(self, pulse: Pulse, values: Floats) -> Flags:
        """(runs, segments, listed times, cells): whether the pulse fires at the end of the segment."""
        first, period = (part[:, None] for part in pulse.schedule(values))
        edges = (self.edges + SIMULTANEOUS * self.spans[:, None])[..., None, None]
        with np.errstate(invalid="ignore"):
            fired = np.where(edges >= first, np.floor((edges - first) / period) + 1, 0.0)
        return np.asarray(np.diff(fired, axis=1) > 0)


def partition_of(forcing: Forcing, values: Floats, start: Floats, end: Floats) -> Partition:
    """Cuts each run's interval (start, end] at its switches, its events and the knots of its inputs."""
    runs, knots = np.nonzero((forcing.knots > start[:, None]) & (forcing.knots < end[:, None]))
    found = [_switches(forcing, values, start, end), (runs, forcing.knots[knots])]
    found += [_firings(pulse, values, start, end) for pulse in forcing.pulses]
    rows, times = (np.concatenate(part) for part in zip(*found, strict=True))
    crowded = np.isin(np.arange(len(values)), rows[np.isnan(times)])

    close = SIMULTANEOUS * (end - start)
    within = (times > (start + close)[rows]) & (times < (end - close)[rows])
    order = np.flatnonzero(within)[np.lexsort((times[within], rows[within]))]
    rows, times = rows[order], times[order]
    distinct = (np.diff(times, prepend=-np.inf) > close[rows]) | (np.diff(rows, prepend=-1) > 0)
    crowded |= np.bincount(rows[distinct], minlength=len(values)) > MOST_SEGMENTS
    rows, times = rows[distinct & ~crowded[rows]], times[distinct & ~crowded[rows]]

    counts = np.bincount(rows, minlength=len(values))
    edges = np.repeat(start[:, None], counts.max(initial=0) + 2, axis=1)
    edges[rows, np.arange(len(rows)) - counts.cumsum()[rows] - 1] = times
    edges[:, -1] = end
    return Partition(edges, crowded)


def _firings(pulse: Pulse, values: Floats, start: Floats, end: Floats) -> tuple[Ints, Floats]:
    """The run and the time of each firing, in no order. A time of NaN means that the run has too many."""
    first, period = (a.reshape(len(values), -1) for a in np.broadcast_arrays(*pulse.schedule(values)))
    # The cells of a statement mostly fire together.
    distinct = np.unique(np.nan_to_num(np.vstack([first, period])), axis=1, return_index=True)[1]
    first, period = first[:, distinct], period[:, distinct]
    step = np.where(np.isfinite(period), period, 0.0)
    with np.errstate(invalid="ignore"):
        first = first + step * np.maximum(np.ceil((start[:, None] - first) / period), 0.0)
        counts = np.where(first <= end[:, None], np.floor((end[:, None] - first) / period) + 1, 0.0)
    crowded = np.asarray((counts > MOST_SEGMENTS).any(axis=1))
    counts = np.where(crowded[:, None], 1, np.nan_to_num(counts)).astype(np.intp).ravel()
    first[crowded] = np.nan
    source = np.repeat(np.arange(counts.size), counts)
    turn = np.arange(len(source)) - (counts.cumsum() - counts)[source]
    return source // first.shape[1], first.ravel()[source] + turn * step.ravel()[source]


def _switches(forcing: Forcing, values: Floats, start: Floats, end: Floats) -> tuple[Ints, Floats]:
    """Switches, listed like `_firings`. Bisection keeps both halves, so it finds several in one bracket."""
    if (guards := forcing.guards) is None:
        return np.zeros(0, dtype=np.intp), np.zeros(0)

    def modes(rows: Ints, times: Floats) -> Floats:
        found = np.nan_to_num(at_times(guards, values[rows], times))
        return np.where(forcing.stepped, np.floor(found), found < 0)

    rows, grid = np.arange(len(values)), np.linspace(start, end, FIRST_SAMPLES + 1).T
    seen, crowded = modes(rows, grid), np.zeros(len(values), dtype=bool)
    for _ in range(int(-np.log2(LOCATED * FIRST_SAMPLES)) + 1):
        changes = (seen[:, 1:] != seen[:, :-1]).any(axis=2)
        crowded |= np.bincount(rows, changes.sum(axis=1), len(values)) > 2 * MOST_SEGMENTS
        k, place = np.nonzero(changes & ~crowded[rows, None])
        low, high, rows = grid[k, place], grid[k, place + 1], rows[k]
        grid = np.column_stack([low, (low + high) / 2, high])
        if not rows.size:
            break
        seen = np.stack([seen[k, place], modes(rows, grid[:, 1:2])[:, 0], seen[k, place + 1]], axis=1)
    return np.append(rows, np.flatnonzero(crowded)), np.append(grid[:, 1], np.full(crowded.sum(), np.nan))
