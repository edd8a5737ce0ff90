"""What both sides are given: the model, the times, and sets of values around the model's own."""

from dataclasses import dataclass

import numpy as np

from compartmodel.api.model import Model
from compartmodel.benchmark.peer import Peer, Tolerance
from compartmodel.benchmark.timing import REPEATS, seconds_of
from compartmodel.core.arrays import Floats
from compartmodel.runs.values import resolved
from compartmodel.symbolic.flat import written_out_size

DISTINCT = 16  # sets of values; a batch repeats them
LARGEST_WRITTEN_OUT = 2000
# The reference: near the tightest that LSODA accepts, with many steps for each row against state events.
REFERENCE_RTOL, REFERENCE_FLOOR, REFERENCE_STEPS_PER_ROW = 1e-13, 1e-18, 16


@dataclass(frozen=True)
class Trial:
    model: Model
    times: Floats  # without t = 0
    base: Floats  # one row of values
    rtol: float
    threads: int
    seconds: float
    seed: int

    def params(self, values: Floats) -> dict[str, Floats | float]:
        """What makes the public functions run these rows of values."""
        outline = self.model.blueprint.outline
        changed = ~(np.isnan(values) | (values == outline.defaults)).all(axis=0)
        return {
            name: values[:, place] if np.ptp(values[:, place]) else values[0, place]
            for name, place in outline.positions.items()
            if changed[place]
        }

    def peer(self, counted: tuple[str, ...] = ()) -> Peer:
        """The quicker of the two ways to write the right-hand side."""
        system = self.model.blueprint.system
        if not system.strata or written_out_size(system) > LARGEST_WRITTEN_OUT:
            return Peer(system, not system.strata, counted)
        values, tolerance = resolved(self.model.blueprint, self.base)[0], Tolerance(self.rtol, self.rtol)

        def seconds(peer: Peer) -> float:
            return min(seconds_of(lambda: peer.run(values, self.times, tolerance)) for _ in range(REPEATS))

        return min((Peer(system, scalar, counted) for scalar in (True, False)), key=seconds)

    def reference(self, peer: Peer, values: Floats, scale: Floats) -> Floats:
        tolerance = Tolerance(REFERENCE_RTOL, REFERENCE_FLOOR * scale)
        return peer.run(values, self.times, tolerance, REFERENCE_STEPS_PER_ROW)


def scale_of(runs: Floats) -> Floats:
    """The largest size of each state along the axis of time; 1 where it is always 0."""
    peaks = np.abs(np.nan_to_num(runs)).max(axis=-2)
    return np.where(peaks > 0, peaks, 1.0)
