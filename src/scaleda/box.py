"""The search space as methods see it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from scaleda.arrays import Indices, Points, Vector
from scaleda.stored import Stored

BATCH_BYTES = 2**26


@dataclass(frozen=True)
class Box(Stored):
    """The free variables, on a common scale.

    The search starts between `low` and `high`. `lower` and `upper` are the hard limits, which are
    very far away for an unbounded variable. Methods may read them; the optimiser enforces them.
    """

    low: Vector
    high: Vector
    lower: Vector
    upper: Vector

    @classmethod
    def cube(cls, size: int, radius: float, limit: float) -> "Box":
        return cls(*(np.full(size, end) for end in (-radius, radius, -limit, limit)))

    @property
    def size(self) -> int:
        return len(self.low)

    @cached_property
    def width(self) -> Vector:
        return self.high - self.low

    @property
    def centre(self) -> Vector:
        return self.low + self.width / 2

    @property
    def batch_rows(self) -> int:
        """The most points that a batch should hold."""
        return max(1, BATCH_BYTES // (8 * max(1, self.size)))

    def uniform(self, count: int, rng: Generator) -> Points:
        points = rng.random((count, self.size))
        points *= self.width
        points += self.low
        return points

    def clip(self, points: Points) -> Points:
        return np.minimum(np.maximum(points, self.lower), self.upper)

    def part(self, variables: Indices) -> "Box":
        return Box(self.low[variables], self.high[variables], self.lower[variables], self.upper[variables])
