"""Regression by a Gaussian process, with a Matérn 5/2 kernel (Rasmussen and Williams 2006).

Given values at some points, it predicts a mean and a standard deviation at any other. The kernel has a length scale for
each variable, and a level of noise. These hyperparameters have log-normal priors, and that of the lengths grows with
the root of their number (Hvarfner, Hellsten and Nardi 2024). They are learned by Rprop (Riedmiller and Braun 1993), one
step at a time, so that a caller can spread the work over its run. The process's constant mean and its variance are set
to their maximum-likelihood values.

The work has three levels. A `Kernel` holds the hyperparameters. A `Factor` holds the factored kernel matrix of n
points: making one takes n³ operations, and adding a point to it n². A `Posterior` adds the values, in n² operations.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import blas, lapack
from scipy.special import log_ndtr

from scaleda.common.arrays import Indices, Matrix, Vector
from scaleda.common.stored import Stored
from scaleda.kernels.surrogate import condition, matern, moments

# The prior of a length has this median, in ranges, times √n. A longer one expects a smoother cost, and trusts the
# predictions further from the data.
_PRIOR_LENGTH = 0.4

# The prior of the noise has this median, as a share of the variance. More would smooth over roughness, and blur the
# small differences near an optimum.
_PRIOR_NOISE = 1e-5

# These are the priors' standard deviations, of the logarithms. A wider prior follows the data sooner, and overfits few.
_LENGTH_PRIOR_WIDTH = 1.0
_NOISE_PRIOR_WIDTH = 4.0

# The hyperparameters stay within these limits, whatever the data say.
_LENGTH_LIMITS = 0.01, 100
_NOISE_LIMITS = 1e-9, 1

# Rprop moves each logarithm by a stride of its own. The stride grows while the gradient keeps its sign, and shrinks
# when the sign changes. Longer strides keep up better with new data, and jitter more around the optimum.
_FIRST_STRIDE = 0.4
_STRIDE_LIMITS = 0.1, 1.0
_STRIDE_GROWTH = 1.6
_STRIDE_SHRINKAGE = 0.5

# A trust region's sides differ from the median side by at most this factor. More would follow the lengths better, and
# suffer more where they are wrong.
_MOST_PROPORTION = 3

_NOISE_GROWTH = 10  # The noise is multiplied by this until the kernel matrix can be factored.
_LEAST_VARIANCE = 1e-300  # This keeps logarithms and quotients finite where all the values are equal.

# Up to so many points are added to a factor one by one. For more, it is quicker to factor the whole matrix again.
_MOST_ADDED = 3


@dataclass(frozen=True, eq=False)
class Kernel(Stored, tag="kernel"):
    """The hyperparameters of the kernel, and the state of their learning.

    Attributes:
        owners: The variable to which each feature belongs. The features of one variable share a length.
        logarithms: The logarithm of each variable's length, and last that of the noise.
        strides: The last move of each logarithm, with its sign.
    """

    owners: Indices
    logarithms: Vector
    strides: Vector

    @classmethod
    def of(cls, owners: Indices) -> Self:
        """Return the kernel whose hyperparameters are the medians of their priors."""
        logarithms = _prior(int(owners.max()) + 1).centre
        return cls(owners, logarithms, np.full(len(logarithms), _FIRST_STRIDE))

    @cached_property
    def lengths(self) -> Vector:
        return np.exp(self.logarithms[:-1])

    @cached_property
    def proportions(self) -> Vector:
        """The lengths divided by their median, and kept within a limited factor of 1."""
        median = np.sort(self.lengths)[len(self.lengths) // 2]
        return np.asarray((self.lengths / median).clip(1 / _MOST_PROPORTION, _MOST_PROPORTION))

    @cached_property
    def weights(self) -> Vector:
        """The weight of each feature's squared difference in the square of a distance."""
        return np.asarray(5 / self.lengths[self.owners] ** 2)

    def correlations(self, some: Matrix, others: Matrix) -> tuple[Matrix, Vector]:
        """Return the correlation of each of `some` with each of the `others`, and the least distance of each other."""
        return matern(some, others, self.weights)

    def distances(self, some: Matrix, others: Matrix) -> Matrix:
        """Return the distance from each of `some` to each of the `others`.

        A distance is measured in lengths, and multiplied by the √5 of Matérn's formula.
        """
        scales = np.sqrt(self.weights)
        some, others = some * scales, others * scales
        squares = some @ (-2 * others.T)
        squares += np.vecdot(some, some)[:, None]
        squares += np.vecdot(others, others)
        np.abs(squares, out=squares)  # Rounding may make the square of a tiny distance negative.
        return np.sqrt(squares, out=squares)

    def improved(self, slope: Vector) -> "Kernel":
        """Return the kernel after one step of Rprop up the log-posterior, given the gradient of the log-likelihood.

        Rprop uses only the signs of the gradient, so it needs no line search.
        """
        prior = _prior(len(slope) - 1)
        pull_of_prior = (self.logarithms - prior.centre) / prior.width**2
        signs = np.where(slope > pull_of_prior, 1, -1)
        factors = np.where(signs * self.strides > 0, _STRIDE_GROWTH, _STRIDE_SHRINKAGE)
        strides = signs * (np.abs(self.strides) * factors).clip(*_STRIDE_LIMITS)
        return Kernel(self.owners, (self.logarithms + strides).clip(prior.least, prior.most), strides)


class _Prior(NamedTuple):
    """The mean, the standard deviation and the limits of each hyperparameter's logarithm."""

    centre: Vector
    width: Vector
    least: Vector
    most: Vector


@cache
def _prior(size: int) -> _Prior:
    """Return the prior of `size` lengths and the noise."""
    centre = np.log([*[_PRIOR_LENGTH * size**0.5] * size, _PRIOR_NOISE])
    width = np.array([*[_LENGTH_PRIOR_WIDTH] * size, _NOISE_PRIOR_WIDTH])
    least, most = np.log([*[_LENGTH_LIMITS] * size, _NOISE_LIMITS]).T
    return _Prior(centre, width, least, most)


@dataclass(frozen=True, eq=False)
class Factor(Stored, tag="kernel/factor"):
    """The kernel matrix K = L Lᵀ of some points, in factored form. A vector is *whitened* by multiplying it by L⁻¹.

    A factor that has grown point by point differs in its last digits from one that is made at once. So it belongs in a
    checkpoint, although it could be computed from the points.

    Attributes:
        kernel: The kernel.
        features: The points, one in each row.
        noise: What was added to the matrix's diagonal. That is the kernel's noise, or more if it could not be factored.
        whitening: The lower triangle L⁻¹.
    """

    kernel: Kernel
    features: Matrix
    noise: float
    whitening: Matrix

    @classmethod
    def of(cls, kernel: Kernel, features: Matrix) -> Self:
        """Factor the kernel matrix of these points."""
        matrix, _ = kernel.correlations(features, features)
        noise = float(np.exp(kernel.logarithms[-1]))
        while True:
            np.fill_diagonal(matrix, 1 + noise)
            # LAPACK reads by columns, so its upper triangle is our lower one, and no copy has to be transposed.
            upper, failed = lapack.dpotrf(matrix.T, lower=False)
            if not failed:
                inverse, _ = lapack.dtrtri(upper, lower=False, overwrite_c=True)
                return cls(kernel, features, noise, inverse.T)
            noise *= _NOISE_GROWTH

    def extended(self, features: Matrix) -> "Factor":
        """Return the factor of more points, of which the first are its own.

        A new point with the correlations k adds the row (l, d) to L, where l = L⁻¹ k and d² = 1 + noise − lᵀ l. It
        adds the row (−lᵀ L⁻¹, 1) / d to the inverse.
        """
        old, total = len(self.features), len(features)
        if total - old > _MOST_ADDED:
            return Factor.of(self.kernel, features)
        whitening = np.zeros((total, total))
        whitening[:old, :old] = self.whitening
        correlations, _ = self.kernel.correlations(features[old:], features)
        for row in range(old, total):
            earlier = whitening[:row, :row]
            whitened = earlier @ correlations[row - old, :row]
            square = 1 + self.noise - float(whitened @ whitened)
            if square < self.noise / 2:  # It is at least the noise, unless rounding has spoilt the factor.
                return Factor.of(self.kernel, features)
            whitening[row, :row] = whitened @ earlier / -(square**0.5)
            whitening[row, row] = square**-0.5
        return Factor(self.kernel, features, self.noise, whitening)


class Prediction(NamedTuple):
    """What a process says of some points.

    Attributes:
        means: The expected value at each point.
        deviations: The standard deviation of that value.
        distances: The distance from each point to the nearest known one, as in `Kernel.distances`.
    """

    means: Vector
    deviations: Vector
    distances: Vector


class Posterior:
    """A Gaussian process that is conditioned on a value at each point of a factor.

    Attributes:
        factor: The factored kernel matrix of the points.
        values: The values.
    """

    def __init__(self, factor: Factor, values: Vector) -> None:
        self.factor, self.values = factor, values
        self._whitened = np.empty(len(values))
        self._alpha = np.empty(len(values))  # This is α = K⁻¹ (values − mean).
        self._mean, squares = condition(factor.whitening, values, self._whitened, self._alpha)
        self._variance = squares / len(values) + _LEAST_VARIANCE

    @property
    def misfit(self) -> float:
        """The negative log-likelihood, without the terms that do not depend on the values."""
        return len(self.values) / 2 * math.log(self._variance)

    def improved(self) -> "Posterior":
        """Return the process of the same values, after one step of learning for its kernel."""
        kernel = self.factor.kernel.improved(self.slope())
        return Posterior(Factor.of(kernel, self.factor.features), self.values)

    def slope(self) -> Vector:
        """Return the gradient of the log-likelihood with respect to the kernel's logarithms.

        The derivative for a hyperparameter θ is ½ trace(A ∂K/∂θ), where A = α αᵀ / variance − K⁻¹. That is equation
        5.9 of Rasmussen and Williams.
        """
        kernel, features, whitening = self.factor.kernel, self.factor.features, self.factor.whitening
        by_pair = np.outer(self._alpha, self._alpha / self._variance) - whitening.T @ whitening
        by_noise = self.factor.noise * by_pair.trace() / 2

        # For a length, an entry of ∂K/∂θ is this factor times the squared difference of the two scaled features.
        # The square is multiplied out, so that no table of all the differences is needed.
        distances = kernel.distances(features, features)
        by_pair *= (1 + distances) * np.exp(-distances)
        scaled = features / kernel.lengths[kernel.owners]
        by_feature = 5 / 3 * (by_pair.sum(axis=0) @ scaled**2 - (by_pair @ scaled * scaled).sum(axis=0))
        return np.append(np.bincount(kernel.owners, by_feature), by_noise)

    @property
    def smoothed(self) -> Vector:
        """The mean of the process at each known point, which differs from the value by what it takes for noise."""
        return np.asarray(self.values - self.factor.noise * self._alpha)

    def downhill(self, point: Vector) -> Vector:
        """Return the direction in which the mean falls fastest at a point, with distances measured in lengths.

        It has an entry for each feature. It is minus the gradient, times the square of each length, times 3/5.
        """
        differences = point - self.factor.features
        distances = np.sqrt(differences**2 @ self.factor.kernel.weights)
        return np.asarray((self._alpha * (1 + distances) * np.exp(-distances)) @ differences)

    def predict(self, features: Matrix) -> Prediction:
        """Return what the process says of these points."""
        factor = self.factor
        correlations, distances = factor.kernel.correlations(factor.features, features)
        # This whitens each point's correlations in place, with half the operations of a full product.
        whitened = blas.dtrmm(1.0, factor.whitening.T, correlations.T, side=1, overwrite_b=True).T
        means_and_deviations = np.empty((2, len(features)))
        moments(whitened, self._whitened, self._mean, self._variance, means_and_deviations)
        return Prediction(means_and_deviations[0], means_and_deviations[1], distances)


def log_chance_below(mean: Vector, deviation: Vector, limit: float) -> Vector:
    """Return the logarithm of the probability that each prediction lies below `limit`."""
    return np.asarray(log_ndtr((limit - mean) / deviation))
