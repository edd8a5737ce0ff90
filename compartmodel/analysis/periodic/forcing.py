"""What drives a model in time. It is cached, and holds nothing of sympy's."""

from dataclasses import dataclass

import numpy as np

from compartmodel.compiler.evaluation import Formulas
from compartmodel.core.arrays import Flags, Floats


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
