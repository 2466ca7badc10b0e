"""The search space as methods see it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Points, Vector
from scaleda.common.stored import Stored

BATCH_BYTES = 2**26
FAR = 1e100  # stands for infinity: its square, and sums of squares, are still finite


@dataclass(frozen=True)
class Box(Stored):
    """The free variables, on a common scale.

    The search starts between `low` and `high`. `lower` and `upper` are the hard limits, which are
    very far away for an unbounded variable. Methods may read them; the optimiser enforces them.
    `step` is the distance between whole values of an integer variable, and 0 for the others.
    """

    low: Vector
    high: Vector
    lower: Vector
    upper: Vector
    step: Vector

    @classmethod
    def cube(cls, size: int, radius: float, limit: float) -> "Box":
        return cls(*(np.full(size, float(end)) for end in (-radius, radius, -limit, limit, 0.0)))

    @property
    def size(self) -> int:
        return len(self.low)

    @cached_property
    def width(self) -> Vector:
        return self.high - self.low

    @property
    def centre(self) -> Vector:
        return self.low + self.width / 2

    @cached_property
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

    def strays(self, points: Points) -> Indices:
        """How many variables of each point lie beyond the limits."""
        return np.asarray(np.count_nonzero((points < self.lower) | (points > self.upper), axis=1))

    def part(self, variables: Indices) -> "Box":
        return Box(*(side[variables] for side in (self.low, self.high, self.lower, self.upper, self.step)))
