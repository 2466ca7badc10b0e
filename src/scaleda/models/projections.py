"""Random-projection ensembles (Kabán, Bootkrajang and Durrant 2016; Sanyang 2017, Algorithms 12 and 14).

A few selected points cannot support a covariance of n variables, but they can support one of k. So they are projected
on M random subspaces of dimension k. A Gaussian is fitted and sampled in each, and the samples are mapped back and
averaged. `Ensemble` does just that. `Limit` samples the distribution that it tends to as M grows, without projecting.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Points, Singles, Vector
from scaleda.kernels.normal import deviates
from scaleda.kernels.passes import centred_singles, combine, moments, product
from scaleda.models.tails import student

# So many entries of the projections are held at a time. More would take more memory, and fewer matrix products.
_STACK = 2**19

# This is added to the diagonal of each projected covariance, so that a singular one can be factored too.
_JITTER = 1e-10


@dataclass(frozen=True)
class Cloud:
    """The selected points, centred and scaled so that single precision can hold them.

    Attributes:
        mean: Their mean.
        radius: The root of the trace of their covariance Σ.
        centred: The points minus their mean, as a matrix C that is scaled so that Σ = radius² CᵀC.
        shares: Each variable's share of the trace.
    """

    mean: Vector
    radius: float
    centred: Singles
    shares: Vector

    @classmethod
    def of(cls, selected: Points) -> Self:
        mean, std = moments(selected)
        radius = float(np.linalg.norm(std))
        inverse = 1 / radius if radius else 0.0
        centred = centred_singles(selected, mean, inverse / np.sqrt(len(selected)))
        return cls(mean, radius, centred, (std * inverse) ** 2)


@dataclass(frozen=True)
class Ensemble:
    """A Gaussian in each of some random subspaces, whose samples are averaged and rescaled.

    Attributes:
        cloud: The selected points.
        subspace_size: The dimension k of each subspace.
        projections: The number M of subspaces. They are drawn afresh for each batch.
        df: The degrees of freedom of the projections' entries, which follow Student's t. With None they are Gaussian.
    """

    cloud: Cloud
    subspace_size: int
    projections: int
    df: float | None

    def sample(self, count: int, rng: Generator) -> Points:
        k, size = self.subspace_size, len(self.cloud.mean)
        total = np.zeros((count, size), np.float32)
        at_a_time = max(1, _STACK // (k * size))
        for first in range(0, self.projections, at_a_time):
            # Several projections of k rows each are stacked, so that one matrix product serves them all.
            rows = k * min(at_a_time, self.projections - first)
            stacked = deviates(rng, rows, size) if self.df is None else student(rng, rows, size, self.df)
            projected = (stacked @ self.cloud.centred.T).astype(np.float64).reshape(rows // k, k, -1)
            covariances = projected @ projected.mT + _JITTER * np.eye(k)
            factors = np.linalg.cholesky(covariances).astype(np.float32)
            drawn = factors @ deviates(rng, rows, count).reshape(-1, k, count)
            total += drawn.reshape(rows, count).T @ stacked
        # The thesis takes the mean over M, and multiplies it by √(nM/k). Its entries have the variance 1/n and ours 1.
        # They are used twice, there and back, which makes a further factor of 1/n.
        scale = self.cloud.radius / np.sqrt(size * self.projections * k)
        return np.asarray(self.cloud.mean + scale * total.astype(np.float64))


@dataclass(frozen=True)
class Limit:
    """The limit of an ensemble as M grows: a Gaussian with the covariance ((k + 1) Σ + trace(Σ) I + K diag(Σ)) / n.

    K is the excess kurtosis of the entries. The first term is a random combination of the selected
    points, and the others are independent noise, so no projection is needed.

    Attributes:
        cloud: The selected points, whose covariance is Σ.
        subspace_size: The dimension k of each subspace.
        df: The degrees of freedom of the projections' entries, which follow Student's t. With None they are Gaussian.
    """

    cloud: Cloud
    subspace_size: int
    df: float | None

    def sample(self, count: int, rng: Generator) -> Points:
        cloud, size = self.cloud, len(self.cloud.mean)
        kurtosis = 0 if self.df is None else 6 / (self.df - 4)
        # The factor (k + 1) / n is taken out of all three terms, and applied last.
        combinations = product(deviates(rng, count, len(cloud.centred)), cloud.centred)
        noise_std = np.sqrt((1 + kurtosis * cloud.shares) / (self.subspace_size + 1)).astype(np.float32)
        scale = np.full(size, cloud.radius * np.sqrt((self.subspace_size + 1) / size))
        return combine(combinations, deviates(rng, count, size), noise_std, cloud.mean, scale)
