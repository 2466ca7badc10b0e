"""The uniform distribution on a sphere: what a Gaussian tends to in many dimensions (Sanyang 2017, chapter 4)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Points, Vector
from scaleda.kernels.normal import deviates
from scaleda.kernels.passes import moments


@dataclass(frozen=True)
class Sphere:
    mean: Vector
    radius: float

    @classmethod
    def fit(cls, selected: Points) -> Self:
        mean, std = moments(selected)
        return cls(mean, float(np.linalg.norm(std)))  # √trace(Σ)

    def sample(self, count: int, rng: Generator) -> Points:
        size = len(self.mean)
        room = 3 if size == 1 else size  # on a line a sphere is two points, so there the shadow of a real one serves
        points = deviates(rng, count, room).astype(np.float64)
        points *= self.radius * np.sqrt(room / size) / np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-30)
        return self.mean + points[:, :size]
