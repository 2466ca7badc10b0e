"""A Gaussian with a full covariance: the model of EMNA, and with changed eigenvalues of EEDA and ED-EDA."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Matrix, Points, Vector
from scaleda.kernels.normal import deviates
from scaleda.kernels.passes import moments


def zero_negative(eigenvalues: Vector) -> Vector:
    """ECMR0 (Sanyang 2017, Algorithm 6). Rounding makes eigenvalues negative."""
    return np.maximum(eigenvalues, 0)


def shift_negative(eigenvalues: Vector) -> Vector:
    """ECMR (Algorithm 5)."""
    return np.asarray(eigenvalues - min(0, eigenvalues[0]))


def lift_smallest(eigenvalues: Vector) -> Vector:
    """EEDA (Wagner, Auger and Schoenauer 2004): on a slope, selection squeezes the very way down."""
    return zero_negative(np.concatenate([eigenvalues[-1:], eigenvalues[1:]]))


def gaussian_estimate(selected: Points) -> tuple[Vector, Matrix]:
    """The maximum-likelihood mean and covariance."""
    mean, _ = moments(selected)
    centred = selected - mean
    return mean, centred.T @ centred / len(selected)


def cauchy_estimate(selected: Points, steps: int = 20) -> tuple[Vector, Matrix]:
    """A Cauchy distribution's location and scatter, by expectation–maximisation (Algorithm 13, ν = 1)."""
    mean, scatter = gaussian_estimate(selected)
    for _ in range(steps):
        if (unit := scatter.trace()) < 1e-290:
            break
        centred = selected - mean
        distances = (centred @ np.linalg.pinv(scatter / unit, hermitian=True) * centred).sum(axis=1) / unit
        weights = (1 + len(mean)) / (1 + np.abs(distances))
        mean = mean + weights @ centred / weights.sum()
        centred = selected - mean
        scatter = (centred.T * weights) @ centred / len(selected)
    return mean, scatter


@dataclass(frozen=True)
class Full:
    mean: Vector
    factor: Matrix  # the covariance is factorᵀ factor

    @classmethod
    def of(cls, mean: Vector, covariance: Matrix, adjust: Callable[[Vector], Vector] = zero_negative) -> Self:
        """Factored by eigenvectors, which unlike Cholesky's method accept a singular covariance."""
        eigenvalues, eigenvectors = np.linalg.eigh(covariance)
        return cls(mean, (eigenvectors * np.sqrt(adjust(eigenvalues))).T)

    @property
    def block_of(self) -> Indices:
        return np.zeros(len(self.mean), np.int64)

    def sample(self, count: int, rng: Generator) -> Points:
        points = deviates(rng, count, len(self.mean)).astype(np.float64) @ self.factor
        points += self.mean
        return points
