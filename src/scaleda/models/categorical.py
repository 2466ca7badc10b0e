"""A probability for each option of each choice, learned as in PBIL (Baluja 1994).

The choices are independent of each other. After a generation, the probabilities move part of the way towards the
frequencies of the options among the better points. A floor under each probability keeps every option possible.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Matrix, Vector
from scaleda.common.stored import Stored

# Once the model has settled, the floor draws about so many choices of a point at random. More would leave a wrong
# option sooner, and spoil more of the samples.
_RANDOM_CHOICES = 0.2

# The probabilities learn at this rate, times the effective number of selected points, over the root of the number of
# all options, and at most at the second rate. Faster learning settles sooner, and more often on lucky options.
_RATE = 0.15
_FASTEST_RATE = 0.5

_PULL_OF_START = 0.8  # The probabilities move this share of the way to a start. More would try other options less.


@dataclass
class Categorical(Stored, tag="categorical"):
    """Independent categorical distributions.

    Attributes:
        probabilities: A row for each choice and a column for each option. Short rows are padded with zeros.
        counts: The number of options of each choice.
    """

    probabilities: Matrix
    counts: Indices

    @classmethod
    def uniform(cls, counts: Indices) -> Self:
        """Return the model in which all the options of a choice are equally likely."""
        is_option = np.arange(counts.max()) < counts[:, None]
        return cls(is_option / counts[:, None], counts)

    def sample(self, count: int, rng: Generator) -> Indices:
        """Return `count` rows, each with the number of an option for every choice."""
        draws = rng.random((count, len(self.counts), 1))
        options = (draws > self.probabilities.cumsum(axis=1)).sum(axis=2)
        return np.asarray(np.minimum(options, self.counts - 1))  # Rounding may leave a row's sum just below 1.

    def start_at(self, options: Indices) -> None:
        """Make these options, one for each choice, by far the likeliest."""
        self.learn(options[None], np.ones(1), _PULL_OF_START)

    def learn_from_ranks(self, ranked: Indices, weights: Vector, mass: float) -> None:
        """Learn from a generation's options, best first. `mass` is the effective number of points in the `weights`."""
        self.learn(ranked, weights, min(_FASTEST_RATE, _RATE * mass / np.sqrt(self.counts.sum())))

    def learn(self, chosen: Indices, weights: Vector, rate: float) -> None:
        """Move a share `rate` of the way to the weighted frequencies of the `chosen` rows. The weights sum to 1."""
        frequencies = np.zeros_like(self.probabilities)
        np.add.at(frequencies, (np.arange(len(self.counts)), chosen), weights[:, None])
        moved = (1 - rate) * self.probabilities + rate * frequencies
        floor = _RANDOM_CHOICES / len(self.counts) * Categorical.uniform(self.counts).probabilities
        moved = np.maximum(moved, floor)
        self.probabilities = moved / moved.sum(axis=1, keepdims=True)

    @property
    def mode(self) -> Indices:
        """The likeliest option of each choice."""
        return np.asarray(self.probabilities.argmax(axis=1))
