"""Whether each run repeats in the end, with what period, and from when.

The model's text only suggests periods. Each is tried on the rates themselves, long after the last switch.
"""

import functools
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from compartmodel.analysis.batched import PerRun, batches, finite
from compartmodel.analysis.periodic.forcing import Forcing, at_times, partition_of
from compartmodel.analysis.structure.cached import change_times, infection_of, initial_states, network_of
from compartmodel.core.arrays import Flags, Floats
from compartmodel.loading.blueprint import Blueprint, remembered

MOST_TURNS = 64  # of the longer of two periods, in their common one
COMMENSURATE = 1e-10  # the relative error of a ratio of whole numbers
MOST_TRIALS = 64
DIVISORS = (1, 2, 3, 4)  # cos^2 has half the period of cos
PERIOD_DIGITS = 15
LONG_TIME, LEAST_ADVANCE = 2.0**24, 1e-6  # a phase that advances by fewer turns in that time stands still
# Counted in the longest period suggested:
NEVER = 2**16  # a switch later than this is written so as not to come
LATE = 2**11
SAME_RATE = 1e-8  # relative to its largest size
SHARES = np.array([0.001, 0.382, 0.854, 0.999])  # of a segment; pulses lie at its edges
FEW_INFECTED = 1e-9
SAMPLES_EXPECTED = 256


@dataclass(frozen=True)
class Periods(PerRun):
    period: Floats  # NaN where the run is not periodic
    onset: Floats  # a whole number of periods, after which it repeats
    delayed: Flags  # whether it behaves otherwise at some time before that
    incommensurate: Flags  # this and the next are the two ways to be forced for ever without repeating
    trending: Flags

    @property
    def periodic(self) -> Flags:
        return np.isfinite(self.period)


@dataclass(frozen=True)
class _Probe:
    """Reads the rates and the amounts of repeated events at fixed states, so that only time changes them."""

    blueprint: Blueprint
    forcing: Forcing
    values: Floats
    states: tuple[Floats, ...]

    def __call__(self, times: Floats) -> Floats:
        fluxes, live = network_of(self.blueprint).fluxes, np.flatnonzero(self.forcing.live)
        matter = np.isin(fluxes.sources, live) | np.isin(fluxes.targets, live)
        found = [at_times(fluxes.rates, self.values, times, state)[..., matter] for state in self.states]
        if self.forcing.conditions is not None:
            found.append(at_times(self.forcing.conditions, self.values, times, self.states[0]))
        return np.concatenate([*found, *self.amounts(times)], axis=2)

    def amounts(self, times: Floats, repeated: bool = True) -> list[Floats]:
        """The amounts of each repeated event, or else of each other one, as (runs, times, states * cells)."""
        return [
            np.concatenate([at_times(pulse.amounts, self.values, times, x) for x in self.states], axis=2)
            for pulse in self.forcing.pulses
            if (pulse.periods is not None) == repeated
        ]


@remembered
def forcing_of(blueprint: Blueprint) -> Forcing | None:
    """None when nothing in the model can repeat, whatever its values."""
    from compartmodel.analysis.periodic.building import build_forcing

    return build_forcing(blueprint)


def periods_of(blueprint: Blueprint, values: Floats) -> Periods:
    found = Periods(*np.full((2, len(values)), np.nan), *np.zeros((3, len(values)), dtype=bool))
    if (forcing := forcing_of(blueprint)) is None:
        return found
    for rows in batches(len(values), SAMPLES_EXPECTED * len(network_of(blueprint).fluxes.sources)):
        with np.errstate(all="ignore"):
            found[rows] = _periods(blueprint, forcing, values[rows])
    return found


def _periods(blueprint: Blueprint, forcing: Forcing, values: Floats) -> Periods:
    probe = _Probe(blueprint, forcing, values, _probe_states(blueprint, values))
    schedules = [pulse.schedule(values) for pulse in forcing.pulses if pulse.periods is not None]
    suggested = np.hstack([_wave_periods(forcing, values), *(period[:, 0] for _, period in schedules)])
    suggested[~np.isfinite(suggested)] = 0.0
    trials, window, commensurate = _trials(suggested)
    longest = np.where(suggested.any(axis=1), suggested.max(axis=1), 1.0)
    switches = change_times(blueprint, values)
    switches[switches >= NEVER * longest[:, None]] = 0.0
    late = switches.max(axis=1) + LATE * longest
    times = partition_of(forcing, values, late, late + window).inside(SHARES).reshape(len(values), -1)

    rates, early = probe(times), probe(times - late[:, None])
    sizes = finite(np.abs(np.concatenate([rates, early], axis=1))).max(axis=1, keepdims=True)
    overflows = (~np.isfinite(rates) & np.isfinite(early).all(axis=1, keepdims=True)).any(axis=(1, 2))

    def same(here: Floats, there: Floats) -> Flags:
        return np.asarray(~(np.abs(here - there) > SAME_RATE * sizes).any(axis=(1, 2)) & ~overflows)

    # The periods of the events that still move something; 0 for the others.
    beats = np.zeros((len(values), 1))
    delayed = np.zeros(len(values), dtype=bool)
    for (first, every), amounts in zip(schedules, probe.amounts(times), strict=True):
        moves = (amounts != 0).reshape(len(values), -1, first.shape[2]).any(axis=1, keepdims=True)
        moves = moves & np.isfinite(every) & (first < late[:, None, None])
        beats = np.hstack([beats, np.where(moves, every, 0.0).max(axis=1)])
        delayed |= (moves & (first > every * (1 + COMMENSURATE))).any(axis=(1, 2))
    steady = same(rates, rates[:, :1]) & same(rates, probe(2 * times)) & ~beats.any(axis=1)
    steady |= ~suggested.any(axis=1)

    period = np.full(len(values), np.nan)
    for trial in trials.T:
        turns = np.where(beats > 0, trial[:, None] / beats, 1.0)
        whole = (np.abs(turns - turns.round()) <= COMMENSURATE * turns).all(axis=1)
        if (fits := whole & ~steady & np.isnan(period) & np.isfinite(trial)).any():
            period = np.where(fits & same(rates, probe(times + trial[:, None])), trial, period)

    length = np.nan_to_num(period, nan=1.0)[:, None]
    far = np.ceil(late[:, None] / length) * length
    onset = (np.floor(switches.max(axis=1, keepdims=True) / length) + 1) * length
    # A smooth change, or a switch on the number of the year, has no time written in the model.
    while (
        off := np.isfinite(period) & (onset < far)[:, 0] & ~same(rates, probe(onset + times % length))
    ).any():
        onset[off] *= 2
        delayed |= off
    before = np.hstack([times % length, switches * SHARES[-1], switches / SHARES[-1]])
    delayed |= ~same(probe(before), probe(before + far))
    delayed |= any((amounts != 0).any() for amounts in probe.amounts(switches, repeated=False))
    irregular = ~steady & np.isnan(period)
    onset = np.where(np.isnan(period), np.nan, onset[:, 0])
    return Periods(period, onset, delayed, irregular & ~commensurate, irregular & commensurate)


def _probe_states(blueprint: Blueprint, values: Floats) -> tuple[Floats, ...]:
    """A state with nothing empty, and one with few infected: a condition on the state may hide seasons."""
    initial, infection = initial_states(blueprint, values), infection_of(blueprint)
    largest = np.abs(initial).max(axis=1, keepdims=True)
    shares = np.random.default_rng(0).uniform(0.05, 0.1, initial.shape[1]) / initial.shape[1]
    busy = initial + shares * np.where(largest > 0, largest, 1.0)
    if infection is None:
        return (busy,)
    quiet = np.where(initial == 0, FEW_INFECTED * busy, initial)
    quiet[:, infection.infected] = FEW_INFECTED * busy[:, infection.infected]
    return busy, quiet


def _wave_periods(forcing: Forcing, values: Floats) -> Floats:
    if forcing.phases is None:
        return np.zeros((len(values), 0))
    phases = at_times(forcing.phases, values, np.tile([LONG_TIME, 2 * LONG_TIME], (len(values), 1)))
    advance = np.abs(phases[:, 1] - phases[:, 0])
    return np.where(advance > LEAST_ADVANCE, LONG_TIME / advance, 0.0)


def _trials(suggested: Floats) -> tuple[Floats, Floats, Flags]:
    """For each run: rising periods to try, padded with NaN; a time that shows them all; whether all fit."""
    found = [_multiples(tuple(np.unique(row[row > 0]).tolist())) for row in suggested]
    trials = np.full((len(found), max(len(periods) for periods, _ in found)), np.nan)
    for row, (periods, _) in zip(trials, found, strict=True):
        row[: len(periods)] = periods
    window = np.array([max(periods, default=1.0) for periods, _ in found])
    return trials, window, np.array([commensurate for _, commensurate in found])


@functools.lru_cache(maxsize=64)
def _multiples(suggested: tuple[float, ...]) -> tuple[list[float], bool]:
    """The common multiples of some of the periods, since the others may have an amplitude of 0."""
    found: set[float] = set()
    commensurate = True
    for period in reversed(suggested):
        common = [_common_multiple(period, other) for other in sorted(found)[-MOST_TRIALS:]]
        reached = {length for length in common if length <= MOST_TURNS * suggested[-1]}
        commensurate &= reached >= set(common)
        found |= {_rounded(length) for length in (period, *reached)}
    return sorted({_rounded(length / divisor) for length in found for divisor in DIVISORS}), commensurate


def _common_multiple(one: float, other: float) -> float:
    ratio = max(one, other) / min(one, other)
    turns = Fraction(ratio).limit_denominator(MOST_TURNS)
    return max(one, other) * turns.denominator if abs(turns - ratio) <= COMMENSURATE * ratio else np.inf


def _rounded(period: float) -> float:
    return float(f"{period:.{PERIOD_DIGITS}g}")
