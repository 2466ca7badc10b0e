"""Regression by a Gaussian process, with a Matérn 5/2 kernel (Rasmussen and Williams 2006).

Given values at some points, it predicts a mean and a standard deviation at any other. The kernel has a length scale for
each variable, and a level of noise. These hyperparameters have log-normal priors, and that of the lengths grows with
the root of their number (Hvarfner, Hellsten and Nardi 2024). They are learned by Rprop (Riedmiller and Braun 1993), one
step at a time, so that a caller can spread the work over its run. The process's constant mean and its variance are set
to their maximum-likelihood values.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self

import numpy as np
from scipy.linalg import lapack
from scipy.special import erfcx, log_ndtr

from scaleda.common.arrays import Indices, Matrix, Vector
from scaleda.common.stored import Stored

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
_FIRST_STRIDE = 0.3
_STRIDE_LIMITS = 0.03, 0.7
_STRIDE_GROWTH = 1.3
_STRIDE_SHRINKAGE = 0.5

# A trust region's sides differ from the median side by at most this factor. More would follow the lengths better, and
# suffer more where they are wrong.
_MOST_PROPORTION = 3

_NOISE_GROWTH = 10  # The noise is multiplied by this until the kernel matrix can be factored.
_LEAST_VARIANCE = 1e-300  # This keeps logarithms and quotients finite where all the values are equal.
_LEAST_UNEXPLAINED = 1e-12  # A prediction keeps this share of the variance, so that its deviation is never 0.

# The distance from a mean up to the best cost, in deviations, is clipped to these limits. Below them the formula of the
# expected gain loses its digits, and above them it comes close to overflowing.
_Z_LIMITS = -1e4, 20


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
        logarithms, _ = _prior(int(owners.max()) + 1)
        return cls(owners, logarithms, np.full(len(logarithms), _FIRST_STRIDE))

    @cached_property
    def lengths(self) -> Vector:
        return np.exp(self.logarithms[:-1])

    @cached_property
    def proportions(self) -> Vector:
        """The lengths divided by their median, and kept within a limited factor of 1."""
        median = np.sort(self.lengths)[len(self.lengths) // 2]
        return np.asarray(np.clip(self.lengths / median, 1 / _MOST_PROPORTION, _MOST_PROPORTION))

    def distances(self, some: Matrix, others: Matrix) -> Matrix:
        """Return the distance from each of `some` to each of the `others`.

        A distance is measured in lengths, and multiplied by the √5 of Matérn's formula.
        """
        scales = 5**0.5 / self.lengths[self.owners]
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
        size = len(slope) - 1
        centre, width = _prior(size)
        pull_of_prior = (self.logarithms - centre) / width**2
        signs = np.where(slope > pull_of_prior, 1, -1)
        factors = np.where(signs * self.strides > 0, _STRIDE_GROWTH, _STRIDE_SHRINKAGE)
        strides = signs * np.clip(np.abs(self.strides) * factors, *_STRIDE_LIMITS)
        least, most = np.log([*[_LENGTH_LIMITS] * size, _NOISE_LIMITS]).T
        return Kernel(self.owners, np.clip(self.logarithms + strides, least, most), strides)


@cache
def _prior(size: int) -> tuple[Vector, Vector]:
    """Return the means and the standard deviations of the logarithms, for `size` lengths and the noise."""
    centre = np.log([*[_PRIOR_LENGTH * size**0.5] * size, _PRIOR_NOISE])
    width = np.array([*[_LENGTH_PRIOR_WIDTH] * size, _NOISE_PRIOR_WIDTH])
    return centre, width


def _matern(distances: Matrix) -> Matrix:
    """Return the correlations at these distances, which include the factor √5."""
    return np.asarray((1 + distances * (1 + distances / 3)) * np.exp(-distances))


class Posterior:
    """A Gaussian process on some known points.

    Making one factors the kernel matrix K = L Lᵀ of the points' features. A vector is *whitened* by multiplying it by
    L⁻¹. `misfits` can then compare several sets of values at those points. `given` conditions the process on one set,
    and must be called before `slope` and `predict`.
    """

    def __init__(self, kernel: Kernel, features: Matrix) -> None:
        self.kernel = kernel
        self._features = features
        self._distances = kernel.distances(features, features)
        self._noise = np.exp(kernel.logarithms[-1]) / _NOISE_GROWTH
        failed = True
        while failed:
            self._noise *= _NOISE_GROWTH
            factor, failed = lapack.dpotrf(_matern(self._distances) + self._noise * np.eye(len(features)), lower=True)
        self._whitening = lapack.dtrtri(factor, lower=True)[0]

    def misfits(self, values: Matrix) -> Vector:
        """Return the negative log-likelihood of each row of values, without the terms that all rows share."""
        _, whitened = self._centred(values)
        return np.asarray(values.shape[1] / 2 * np.log(np.vecdot(whitened, whitened) + _LEAST_VARIANCE))

    def _centred(self, values: Matrix) -> tuple[Vector, Matrix]:
        """Return the likeliest constant mean of each row of values, and the whitened rows without their means."""
        whitened_ones = self._whitening.sum(axis=1)
        whitened = values @ self._whitening.T
        means = whitened @ whitened_ones / (whitened_ones @ whitened_ones)
        return means, whitened - means[:, None] * whitened_ones

    def given(self, values: Vector) -> Self:
        """Condition the process on a value at each known point, and return it."""
        means, whitened = self._centred(values[None])
        self._mean, self._whitened = means[0], whitened[0]
        self._variance = float(self._whitened @ self._whitened) / len(values) + _LEAST_VARIANCE
        return self

    def slope(self) -> Vector:
        """Return the gradient of the log-likelihood with respect to the kernel's logarithms.

        The derivative for a hyperparameter θ is ½ trace(A ∂K/∂θ), where A = α αᵀ / variance − K⁻¹ and α = K⁻¹ (values −
        mean). That is equation 5.9 of Rasmussen and Williams.
        """
        kernel, distances = self.kernel, self._distances
        alpha = self._whitened @ self._whitening
        by_pair = np.outer(alpha, alpha / self._variance) - self._whitening.T @ self._whitening
        by_noise = self._noise * by_pair.trace() / 2

        # For a length, an entry of ∂K/∂θ is this factor times the squared difference of the two scaled features.
        # The square is multiplied out, so that no table of all the differences is needed.
        by_pair *= 5 / 3 * (1 + distances) * np.exp(-distances)
        scaled = self._features / kernel.lengths[kernel.owners]
        by_feature = by_pair.sum(axis=0) @ scaled**2 - (by_pair @ scaled * scaled).sum(axis=0)
        return np.append(np.bincount(kernel.owners, by_feature), by_noise)

    def predict(self, features: Matrix) -> tuple[Vector, Vector]:
        """Return the mean and the standard deviation of the process at each of these points."""
        correlations = _matern(self.kernel.distances(features, self._features))
        whitened = correlations @ self._whitening.T
        unexplained = np.maximum(1 - np.vecdot(whitened, whitened), _LEAST_UNEXPLAINED)
        return self._mean + whitened @ self._whitened, np.sqrt(self._variance * unexplained)


def log_expected_gain(mean: Vector, deviation: Vector, best: float) -> Vector:
    """Return the logarithm of the expected improvement on `best`, plus the constant ln √(2π).

    It stays finite far above the best, where the expected improvement itself underflows (Ament and others 2023).
    """
    z = np.clip((best - mean) / deviation, *_Z_LIMITS)
    return np.asarray(np.log(deviation) - z**2 / 2 + np.log1p(z * (np.pi / 2) ** 0.5 * erfcx(-z / 2**0.5)))


def log_chance_below(mean: Vector, deviation: Vector, limit: float) -> Vector:
    """Return the logarithm of the probability that each prediction lies below `limit`."""
    return np.asarray(log_ndtr((limit - mean) / deviation))
