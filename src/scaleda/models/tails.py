"""Heavy tails for any Gaussian model (Sanyang 2017, chapters 3 and 4)."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Points, Singles, Vector
from scaleda.kernels.normal import deviates
from scaleda.models import Model


class Gaussian(Model, Protocol):
    @property
    def mean(self) -> Vector: ...

    @property
    def block_of(self) -> Indices:
        """A number shared by the variables that are sampled together, or -1 for one that keeps light tails."""


@dataclass(frozen=True)
class Cauchy:
    """A Gaussian draw divided by √χ²₁. Each block has its own divisor."""

    gaussian: Gaussian

    def sample(self, count: int, rng: Generator) -> Points:
        block_of = self.gaussian.block_of
        divisors = np.maximum(np.abs(deviates(rng, count, int(block_of.max()) + 2)), 1e-12)
        divisors[:, -1] = 1
        points = self.gaussian.sample(count, rng)
        points -= self.gaussian.mean
        points /= divisors[:, block_of]
        points += self.gaussian.mean
        return points


def student(rng: Generator, count: int, size: int, df: float) -> Singles:
    """Student's t deviates of variance 1, by stretching the radius of a normal pair (Bailey 1994)."""
    first, second = deviates(rng, count, size), deviates(rng, count, size)
    squares = np.maximum(first * first + second * second, 1e-20)
    return np.asarray(first * np.sqrt((df - 2) * np.expm1(squares / df) / squares), dtype=np.float32)
