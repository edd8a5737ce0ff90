"""Exponentials and long products of many small matrices, scaled so that e^2000 does not overflow."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from compartmodel.analysis.batched import finite
from compartmodel.core.arrays import Floats

TAYLOR_DEGREE, TAYLOR_NORM = 8, 0.125  # the first term left out is 2e-14


@dataclass(frozen=True)
class Scaled:
    """The matrices exp(logs) * matrices."""

    matrices: Floats  # (..., n, n)
    logs: Floats  # (...)

    def eigenvalues(self) -> NDArray[np.complex128]:
        """The eigenvalues of the unscaled `matrices`, the largest first."""
        found = np.linalg.eigvals(np.nan_to_num(self.matrices)).astype(complex)
        return np.take_along_axis(found, np.lexsort((-found.imag, -found.real, -np.abs(found))), axis=-1)

    def log_radius(self) -> Floats:
        """The logarithm of the spectral radius."""
        return np.asarray(np.log(np.abs(self.eigenvalues()).max(axis=-1, initial=0.0)) + self.logs)


def normalised(matrices: Floats, logs: Floats) -> Scaled:
    sizes = np.sqrt(np.einsum("...ij,...ij->...", matrices, matrices))
    sizes[sizes == 0] = 1.0
    return Scaled(matrices / sizes[..., None, None], logs + np.log(sizes))


def exponentials(generators: Floats) -> Scaled:
    """Matrix exponentials by scaling and squaring. SciPy's `expm` would overflow, and is not batched."""
    identity = np.eye(generators.shape[-1])
    shifts = np.einsum("...ii->...", generators) / len(identity)
    if len(identity) == 1:
        return Scaled(np.ones_like(generators), shifts)
    centred = generators - shifts[..., None, None] * identity
    norm = finite(np.einsum("...ij->...j", np.abs(centred))).max(initial=TAYLOR_NORM)
    squarings = math.ceil(math.log2(norm / TAYLOR_NORM))
    centred /= 2.0**squarings
    series = identity + centred / TAYLOR_DEGREE
    for degree in range(TAYLOR_DEGREE - 1, 0, -1):
        series = identity + centred @ series / degree
    found = Scaled(series, np.zeros_like(shifts))
    for _ in range(squarings):
        found = normalised(found.matrices @ found.matrices, 2 * found.logs)
    return Scaled(found.matrices, found.logs + shifts)


def product(factors: Scaled) -> Scaled:
    """The matrix product along axis 1, with later factors on the left."""
    while (count := factors.logs.shape[1]) > 1:
        matrices, logs, even = factors.matrices, factors.logs, count - count % 2
        pairs = normalised(matrices[:, 1::2] @ matrices[:, :even:2], logs[:, 1::2] + logs[:, :even:2])
        factors = Scaled(
            np.concatenate([pairs.matrices, matrices[:, even:]], axis=1),
            np.concatenate([pairs.logs, logs[:, even:]], axis=1),
        )
    return normalised(factors.matrices[:, 0], factors.logs[:, 0])
