"""Independent Gaussians: the model of UMDA (Larrañaga and Lozano 2002)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Points, Vector
from scaleda.kernels.normal import normal
from scaleda.kernels.passes import moments


@dataclass(frozen=True)
class Univariate:
    mean: Vector
    std: Vector

    @classmethod
    def fit(cls, selected: Points) -> Self:
        return cls(*moments(selected))

    @property
    def block_of(self) -> Indices:
        return np.arange(len(self.mean))

    def sample(self, count: int, rng: Generator) -> Points:
        return normal(rng, count, self.mean, self.std)
