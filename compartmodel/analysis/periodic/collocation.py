"""The three-stage Radau IIA method (order 5, L-stable), on all the steps of many runs at once."""

from dataclasses import dataclass

import numpy as np

from compartmodel.analysis.batched import solved_each
from compartmodel.analysis.periodic.forcing import Partition
from compartmodel.core.arrays import Floats, Ints

NODES = np.array([(4 - np.sqrt(6)) / 10, (4 + np.sqrt(6)) / 10, 1.0])
STAGES = len(NODES)
_POWERS = np.arange(1, STAGES + 1)
# Row i integrates, from 0 to node i, the polynomial through values at the nodes.
TABLEAU = (NODES[:, None] ** _POWERS / _POWERS) @ np.linalg.inv(np.vander(NODES, increasing=True))
WEIGHTS = TABLEAU[-1]


@dataclass(frozen=True)
class Mesh:
    partition: Partition
    splits: int  # the steps in each segment
    widths: Floats  # (runs, steps)
    times: Floats  # (runs, steps, stages)

    def of(self, rows: Ints) -> "Mesh":
        partition = Partition(self.partition.edges[rows], self.partition.crowded[rows])
        return Mesh(partition, self.splits, self.widths[rows], self.times[rows])

    @property
    def segment_ends(self) -> slice:
        """The steps after which events fire."""
        return slice(self.splits - 1, None, self.splits)


def mesh_of(partition: Partition, splits: int) -> Mesh:
    """Steps are shortest at the edges of a segment, where pulses and the fast responses to events lie."""
    shares = (1 - np.cos(np.linspace(0.0, np.pi, splits + 1))) / 2
    times = partition.inside((shares[:-1, None] + np.diff(shares)[:, None] * NODES).ravel())
    widths = np.diff(partition.edges)[..., None] * np.diff(shares)
    return Mesh(partition, splits, widths.reshape(len(widths), -1), times.reshape(len(times), -1, STAGES))


def flattened(values: Floats, states: Floats, times: Floats) -> tuple[Floats, Floats, Floats]:
    """The arguments of `Formulas.evaluate`, with a row for each stage of each step of each run."""
    return values.repeat(times[0].size, axis=0), states.reshape(times.size, -1), times.ravel()


def stage_responses(widths: Floats, jacobians: Floats, sources: Floats | None = None) -> Floats:
    """P, or with sources [P q], such that the stages of a step of x' = J x from x are P x + q.

    The Jacobians are (runs, steps, stages, n, n), and the sources, which are added to the stage equations,
    (runs, steps, stages, n).
    """
    size = jacobians.shape[-1]
    coupling = np.einsum("ij,rk,rkjab->rkiajb", TABLEAU, widths, jacobians)
    matrices = np.eye(STAGES * size) - coupling.reshape(widths.size, STAGES * size, STAGES * size)
    right = np.broadcast_to(np.eye(size), jacobians.shape)
    if sources is not None:
        right = np.concatenate([right, sources[..., None]], axis=-1)
    return solved_each(matrices, right.reshape(*matrices.shape[:2], right.shape[-1])).reshape(right.shape)


def interpolated(starts: Floats, stages: Floats, count: int) -> Floats:
    """(runs, steps * count, n): the collocation polynomial at even times in each step, with both its ends."""
    basis = np.linalg.inv(np.vander(np.append(0.0, NODES)))
    lagrange = np.vander(np.linspace(0.0, 1.0, count), STAGES + 1) @ basis
    points = lagrange @ np.concatenate([starts[:, :, None], stages], axis=2)
    return np.asarray(points.reshape(len(points), -1, points.shape[-1]))
