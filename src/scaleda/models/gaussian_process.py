"""A Gaussian process with a Matérn 5/2 kernel, and one length for each variable (Rasmussen and Williams 2006).

The prior on the lengths grows with the root of their number (Hvarfner, Hellsten and Nardi 2024).
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self

import numpy as np
from scipy.linalg import lapack
from scipy.special import erfcx, log_ndtr

from scaleda.common.arrays import Indices, Matrix, Vector
from scaleda.common.stored import Stored

_LENGTH, _LENGTH_SPREAD = 0.4, 1.0  # the prior's median for one variable, in ranges; and its logarithm's deviation
_NOISE, _NOISE_SPREAD = 1e-5, 4.0  # likewise, for a share of the variance
_LENGTHS, _NOISES = (0.01, 100), (1e-9, 1)  # their limits
_FIRST_STRIDE, _STRIDES = 0.3, (0.03, 0.7)  # of a logarithm in one round of learning, and its limits


@dataclass(frozen=True, eq=False)
class Kernel(Stored, tag="kernel"):
    """`logarithms` are those of the lengths, and then of the noise. Feature k belongs to variable `owners[k]`."""

    owners: Indices
    logarithms: Vector
    strides: Vector  # by which each last moved

    @classmethod
    def of(cls, owners: Indices) -> Self:
        prior = _prior(int(owners.max()) + 1)[0]
        return cls(owners, prior, np.full(len(prior), _FIRST_STRIDE))

    @cached_property
    def lengths(self) -> Vector:
        return np.exp(self.logarithms[:-1])

    @cached_property
    def proportions(self) -> Vector:
        """The lengths over their median, within a factor of three."""
        return np.asarray(np.clip(self.lengths / np.sort(self.lengths)[len(self.lengths) // 2], 1 / 3, 3))

    def distances(self, some: Matrix, others: Matrix) -> Matrix:
        """In lengths, and times √5."""
        some, others = (features * (5**0.5 / self.lengths[self.owners]) for features in (some, others))
        squares = some @ (-2 * others.T)
        squares += np.vecdot(some, some)[:, None]
        squares += np.vecdot(others, others)
        return np.sqrt(np.abs(squares, out=squares), out=squares)

    def climbed(self, slope: Vector) -> "Kernel":
        """One round of Rprop up the posterior, given the slope of the likelihood. It needs no line search."""
        centre, spread = _prior(size := len(slope) - 1)
        way = np.where(slope > (self.logarithms - centre) / spread**2, 1, -1)
        strides = way * np.clip(np.abs(self.strides) * np.where(way * self.strides > 0, 1.3, 0.5), *_STRIDES)
        least, most = np.log([*[_LENGTHS] * size, _NOISES]).T
        return Kernel(self.owners, np.clip(self.logarithms + strides, least, most), strides)


@cache
def _prior(size: int) -> tuple[Vector, Vector]:
    centre = np.log([*[_LENGTH * size**0.5] * size, _NOISE])
    return centre, np.array([*[_LENGTH_SPREAD] * size, _NOISE_SPREAD])


def _matern(distances: Matrix) -> Matrix:
    return np.asarray((1 + distances * (1 + distances / 3)) * np.exp(-distances))


class Posterior:
    """Given values at points with these features. Its constant mean and its variance are the likeliest."""

    def __init__(self, kernel: Kernel, features: Matrix) -> None:
        self.kernel, self._features, self._distances = kernel, features, kernel.distances(features, features)
        self._noise, failed = np.exp(kernel.logarithms[-1]) / 10, True
        while failed:
            self._noise *= 10
            factor, failed = lapack.dpotrf(_matern(self._distances) + self._noise * np.eye(len(features)), lower=True)
        self._whitening = lapack.dtrtri(factor, lower=True)[0]

    def misfits(self, values: Matrix) -> Vector:
        """The negative log-likelihood of each row of values, but for a constant."""
        white = self._centred(values)[1]
        return np.asarray(values.shape[1] / 2 * np.log(np.vecdot(white, white) + 1e-300))

    def _centred(self, values: Matrix) -> tuple[Vector, Matrix]:
        ones, white = self._whitening.sum(axis=1), values @ self._whitening.T
        levels = white @ ones / (ones @ ones)
        return levels, white - levels[:, None] * ones

    def given(self, values: Vector) -> Self:
        (self._level,), (self._white,) = self._centred(values[None])
        self._variance = float(self._white @ self._white) / len(values) + 1e-300
        return self

    def slope(self) -> Vector:
        """Of the log-likelihood, in the kernel's logarithms."""
        kernel, weights, distances = self.kernel, self._white @ self._whitening, self._distances
        pulls = np.outer(weights, weights / self._variance) - self._whitening.T @ self._whitening
        noise, scaled = self._noise * pulls.trace() / 2, self._features / kernel.lengths[kernel.owners]
        pulls *= 5 / 3 * (1 + distances) * np.exp(-distances)
        by_feature = pulls.sum(axis=0) @ scaled**2 - (pulls @ scaled * scaled).sum(axis=0)
        return np.append(np.bincount(kernel.owners, by_feature), noise)

    def predict(self, features: Matrix) -> tuple[Vector, Vector]:
        """The mean and the deviation at each point."""
        white = _matern(self.kernel.distances(features, self._features)) @ self._whitening.T
        unexplained = np.maximum(1 - np.vecdot(white, white), 1e-12)
        return self._level + white @ self._white, np.sqrt(self._variance * unexplained)


def log_expected_gain(mean: Vector, deviation: Vector, best: float) -> Vector:
    """It stays finite far above the best, where the gain itself underflows (Ament and others 2023)."""
    z = np.clip((best - mean) / deviation, -1e4, 20)
    return np.asarray(np.log(deviation) - z**2 / 2 + np.log1p(z * (np.pi / 2) ** 0.5 * erfcx(-z / 2**0.5)))


def log_chance_below(mean: Vector, deviation: Vector, limit: float) -> Vector:
    return np.asarray(log_ndtr((limit - mean) / deviation))
