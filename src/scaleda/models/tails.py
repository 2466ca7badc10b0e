"""Heavy tails for any Gaussian model (Sanyang 2017, chapters 3 and 4).

A Gaussian draw becomes a Cauchy draw when its distance from the mean is divided by √χ²₁, which is the size of one more
standard normal number. The occasional long jump keeps a search from stalling. The module also draws Student's t, for
the entries of random projections.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Points, Singles, Vector
from scaleda.kernels.normal import deviates
from scaleda.models import Model

# These floors keep a normal deviate that happens to be 0 from causing a division by 0.
_LEAST_DIVISOR = 1e-12
_LEAST_SQUARED_RADIUS = 1e-20


class Gaussian(Model, Protocol):
    """A Gaussian model that can be given heavy tails."""

    @property
    def mean(self) -> Vector: ...

    @property
    def block_of(self) -> Indices:
        """The block of each variable. Those of a block jump together, and those with -1 keep their light tails."""


@dataclass(frozen=True)
class Cauchy:
    """A Cauchy distribution in each block of a Gaussian. Each block of each point has a divisor of its own.

    Attributes:
        gaussian: The model whose mean and covariance serve as the location and the scatter.
    """

    gaussian: Gaussian

    def sample(self, count: int, rng: Generator) -> Points:
        block_of = self.gaussian.block_of
        blocks = int(block_of.max()) + 1
        divisors = np.maximum(np.abs(deviates(rng, count, blocks + 1)), _LEAST_DIVISOR)
        divisors[:, -1] = 1  # The variables of block -1 read this spare column.
        points = self.gaussian.sample(count, rng)
        points -= self.gaussian.mean
        points /= divisors[:, block_of]
        points += self.gaussian.mean
        return points


def student(rng: Generator, count: int, size: int, df: float) -> Singles:
    """Return `count` rows of `size` deviates of Student's t, with `df` degrees of freedom and the variance 1.

    Each comes from a pair of normal deviates, whose radius is stretched as in the polar method (Bailey 1994).
    """
    first, second = deviates(rng, count, size), deviates(rng, count, size)
    squares = np.maximum(first * first + second * second, _LEAST_SQUARED_RADIUS)
    return np.asarray(first * np.sqrt((df - 2) * np.expm1(squares / df) / squares), dtype=np.float32)
