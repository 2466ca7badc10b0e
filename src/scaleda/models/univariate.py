"""Independent Gaussians, one for each variable. This is the model of UMDA (Larrañaga and Lozano 2002).

Each variable's mean and standard deviation are estimated by maximum likelihood, so time and memory are linear in the
number of variables.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Points, Vector
from scaleda.kernels.normal import normal
from scaleda.kernels.passes import moments


@dataclass(frozen=True)
class Univariate:
    """A Gaussian with a diagonal covariance.

    Attributes:
        mean: The mean of each variable.
        std: The standard deviation of each variable.
    """

    mean: Vector
    std: Vector

    @classmethod
    def fit(cls, selected: Points) -> Self:
        return cls(*moments(selected))

    @property
    def block_of(self) -> Indices:
        """The block of each variable, for heavy tails. Every variable is a block of its own."""
        return np.arange(len(self.mean))

    def sample(self, count: int, rng: Generator) -> Points:
        return normal(rng, count, self.mean, self.std)
