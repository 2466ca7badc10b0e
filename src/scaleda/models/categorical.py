"""A probability for each option of each choice, learned as in PBIL (Baluja 1994)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Matrix, Vector
from scaleda.common.stored import Stored

_STRAYS = 0.2  # choices in a sample that stray from a settled model, on average; so none is ever ruled out


@dataclass
class Categorical(Stored, tag="categorical"):
    """A row for each choice, padded with zeros."""

    probabilities: Matrix
    counts: Indices

    @classmethod
    def uniform(cls, counts: Indices) -> Self:
        return cls((np.arange(counts.max()) < counts[:, None]) / counts[:, None], counts)

    def sample(self, count: int, rng: Generator) -> Indices:
        draws = rng.random((count, len(self.counts), 1))
        return np.asarray(np.minimum((draws > self.probabilities.cumsum(axis=1)).sum(axis=2), self.counts - 1))

    def learn(self, chosen: Indices, weights: Vector, rate: float) -> None:
        """Move by `rate` towards the frequencies of the `chosen` rows, under weights of sum 1."""
        seen = np.zeros_like(self.probabilities)
        np.add.at(seen, (np.arange(len(self.counts)), chosen), weights[:, None])
        moved = (1 - rate) * self.probabilities + rate * seen
        floor = _STRAYS / len(self.counts) * Categorical.uniform(self.counts).probabilities
        moved = np.maximum(moved, floor)
        self.probabilities = moved / moved.sum(axis=1, keepdims=True)

    @property
    def mode(self) -> Indices:
        return np.asarray(self.probabilities.argmax(axis=1))
