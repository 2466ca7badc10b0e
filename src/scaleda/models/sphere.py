"""The uniform distribution on a sphere around the mean (Sanyang 2017, chapter 4).

In many dimensions, nearly all the samples of a Gaussian lie close to the distance √trace(Σ) from its mean. This model
keeps only that radius. A sample is a standard normal vector, scaled to that length.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Points, Vector
from scaleda.kernels.normal import deviates
from scaleda.kernels.passes import moments

_LEAST_LENGTH = 1e-30  # This keeps a normal vector of zeros from being divided by 0.


@dataclass(frozen=True)
class Sphere:
    """The surface of a sphere.

    Attributes:
        mean: Its centre.
        radius: Its radius, which is √trace(Σ) for the covariance Σ of the selected points.
    """

    mean: Vector
    radius: float

    @classmethod
    def fit(cls, selected: Points) -> Self:
        mean, std = moments(selected)
        return cls(mean, float(np.linalg.norm(std)))

    def sample(self, count: int, rng: Generator) -> Points:
        size = len(self.mean)
        # On a line a sphere is only two points. One coordinate of a sphere in three dimensions is uniform on an
        # interval, so that serves instead, with a radius that keeps the variance.
        dimension = 3 if size == 1 else size
        radius = self.radius * np.sqrt(dimension / size)
        points = deviates(rng, count, dimension).astype(np.float64)
        points *= radius / np.maximum(np.linalg.norm(points, axis=1, keepdims=True), _LEAST_LENGTH)
        return self.mean + points[:, :size]
