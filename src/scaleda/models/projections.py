"""Random-projection ensembles (Kabán, Bootkrajang and Durrant 2016; Sanyang 2017, Algorithms 12 and 14)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Points, Singles, Vector
from scaleda.kernels.normal import deviates
from scaleda.kernels.passes import centred_singles, combine, moments, product
from scaleda.models.tails import student

_STACK = 2**19  # entries of the projections held at a time


@dataclass(frozen=True)
class Cloud:
    """Selected points in single precision: their covariance is Σ = radius² spokesᵀ spokes, of trace radius²."""

    mean: Vector
    radius: float
    spokes: Singles
    shares: Vector  # of each variable in the trace

    @classmethod
    def of(cls, selected: Points) -> Self:
        mean, std = moments(selected)
        radius = float(np.linalg.norm(std))
        inverse = 1 / radius if radius else 0.0
        spokes = centred_singles(selected, mean, inverse / np.sqrt(len(selected)))
        return cls(mean, radius, spokes, (std * inverse) ** 2)


@dataclass(frozen=True)
class Ensemble:
    """A Gaussian in each of M random subspaces of dimension k; their samples are averaged and rescaled."""

    cloud: Cloud
    subspace_size: int
    projections: int
    df: float | None  # of the projections' entries, which are Gaussian without

    def sample(self, count: int, rng: Generator) -> Points:
        k, size = self.subspace_size, len(self.cloud.mean)
        total = np.zeros((count, size), np.float32)
        stack = max(1, _STACK // (k * size))
        for first in range(0, self.projections, stack):
            rows = k * min(stack, self.projections - first)
            matrices = deviates(rng, rows, size) if self.df is None else student(rng, rows, size, self.df)
            projected = (matrices @ self.cloud.spokes.T).astype(np.float64).reshape(rows // k, k, -1)
            factors = np.linalg.cholesky(projected @ projected.mT + 1e-10 * np.eye(k)).astype(np.float32)
            drawn = factors @ deviates(rng, rows, count).reshape(-1, k, count)
            total += drawn.reshape(rows, count).T @ matrices
        # The mean over M, times √(nM/k), times 1/n for using entries of variance 1 twice in place of 1/n.
        unit = self.cloud.radius / np.sqrt(size * self.projections * k)
        return np.asarray(self.cloud.mean + unit * total.astype(np.float64))


@dataclass(frozen=True)
class Limit:
    """What the ensemble tends to as M grows: the covariance ((k + 1) Σ + trace(Σ) I + K diag(Σ)) / n.

    K is the excess kurtosis of the entries. The first term is a random combination of the selected
    points, and the others are independent noise, so no projection is needed.
    """

    cloud: Cloud
    subspace_size: int
    df: float | None

    def sample(self, count: int, rng: Generator) -> Points:
        cloud, size = self.cloud, len(self.cloud.mean)
        kurtosis = 0 if self.df is None else 6 / (self.df - 4)
        shared = product(deviates(rng, count, len(cloud.spokes)), cloud.spokes)
        own = np.sqrt((1 + kurtosis * cloud.shares) / (self.subspace_size + 1)).astype(np.float32)
        unit = np.full(size, cloud.radius * np.sqrt((self.subspace_size + 1) / size))
        return combine(shared, deviates(rng, count, size), own, cloud.mean, unit)
