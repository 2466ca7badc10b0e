"""A Gaussian with a full covariance. This is the model of EMNA, and with changed eigenvalues of EEDA and ED-EDA.

The covariance is estimated from the selected points, and split into eigenvalues and eigenvectors. One of three
functions then adjusts the eigenvalues, which come in ascending order. The numbers of algorithms refer to Sanyang's
thesis (2017).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Matrix, Points, Vector
from scaleda.kernels.normal import deviates
from scaleda.kernels.passes import moments

# Expectation–maximisation takes so many steps. Each brings the estimate closer, and inverts an n × n matrix.
_EM_STEPS = 20
_COLLAPSED_TRACE = 1e-290  # A scatter with a smaller trace is about to underflow, so it cannot be divided by.


def zero_negative(eigenvalues: Vector) -> Vector:
    """Set to 0 the eigenvalues that rounding has made negative (ECMR0, Algorithm 6)."""
    return np.maximum(eigenvalues, 0)


def shift_negative(eigenvalues: Vector) -> Vector:
    """Raise all the eigenvalues alike, so that none is negative (ECMR, Algorithm 5)."""
    return np.asarray(eigenvalues - min(0, eigenvalues[0]))


def lift_smallest(eigenvalues: Vector) -> Vector:
    """Raise the smallest eigenvalue to the largest (EEDA: Wagner, Auger and Schoenauer 2004).

    On a slope, selection leaves the least variance in the direction that leads down, where it is needed most.
    """
    return zero_negative(np.concatenate([eigenvalues[-1:], eigenvalues[1:]]))


def gaussian_estimate(selected: Points) -> tuple[Vector, Matrix]:
    """Return the maximum-likelihood mean and covariance."""
    mean, _ = moments(selected)
    centred = selected - mean
    return mean, centred.T @ centred / len(selected)


def cauchy_estimate(selected: Points, steps: int = _EM_STEPS) -> tuple[Vector, Matrix]:
    """Return a Cauchy distribution's location and scatter, by expectation–maximisation (Algorithm 13, ν = 1).

    Each step weights a point by (1 + n) / (1 + d²), where d is its Mahalanobis distance, so far points count little.
    """
    mean, scatter = gaussian_estimate(selected)
    for _ in range(steps):
        trace = scatter.trace()
        if trace < _COLLAPSED_TRACE:
            break
        centred = selected - mean
        inverse = np.linalg.pinv(scatter / trace, hermitian=True)
        squared_distances = (centred @ inverse * centred).sum(axis=1) / trace
        weights = (1 + len(mean)) / (1 + np.abs(squared_distances))
        mean = mean + weights @ centred / weights.sum()
        centred = selected - mean
        scatter = (centred.T * weights) @ centred / len(selected)
    return mean, scatter


@dataclass(frozen=True)
class Full:
    """A Gaussian in which any variable may depend on any other.

    Attributes:
        mean: The mean of each variable.
        factor: A matrix F for which the covariance is FᵀF.
    """

    mean: Vector
    factor: Matrix

    @classmethod
    def of(cls, mean: Vector, covariance: Matrix, adjust: Callable[[Vector], Vector] = zero_negative) -> Self:
        """Return the Gaussian with adjusted eigenvalues. The covariance may be singular."""
        eigenvalues, eigenvectors = np.linalg.eigh(covariance)
        return cls(mean, (eigenvectors * np.sqrt(adjust(eigenvalues))).T)

    @property
    def block_of(self) -> Indices:
        """The block of each variable, for heavy tails. All the variables form one block."""
        return np.zeros(len(self.mean), np.int64)

    def sample(self, count: int, rng: Generator) -> Points:
        points = deviates(rng, count, len(self.mean)).astype(np.float64) @ self.factor
        points += self.mean
        return points
