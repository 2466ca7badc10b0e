"""Distributions: each is fitted to selected points, samples new ones, and knows nothing else."""

from typing import Protocol

from numpy.random import Generator

from scaleda.common.arrays import Points


class Model(Protocol):
    def sample(self, count: int, rng: Generator) -> Points: ...
