"""Blocks of slots, the loops over their cells, and how often they change."""

import enum
import math
from dataclasses import dataclass
from typing import NamedTuple


class Variability(enum.IntEnum):
    """How often a value changes."""

    RUN = 0  # never: it follows from the parameters
    REGIME = 1  # at switches
    TIME = 2  # with t
    STATE = 3  # with the compartments


class Loop(NamedTuple):
    """A loop over one axis; `copy` tells apart nested loops over the same one."""

    axis: int
    copy: int
    size: int


Position = Loop | int


@dataclass(frozen=True, eq=False)
class Array:
    """A block of slots. Where it lies is decided later."""

    shape: tuple[int, ...]
    varies: Variability

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def loops_in(positions: tuple[Position, ...]) -> frozenset[Loop]:
    return frozenset(position for position in positions if isinstance(position, Loop))


def shape_of(loops: tuple[Loop, ...]) -> tuple[int, ...]:
    return tuple(loop.size for loop in loops)


def strides(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Row-major."""
    return tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))
