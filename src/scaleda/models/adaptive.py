"""Gaussians that adapt from one generation to the next: the family of CMA-ES.

A point is mean + step · shape(z), for a standard normal vector z. After each generation three things are learned from
the ranks of the costs:

- The mean moves to a weighted mean of the better half.
- The step grows if the mean's recent moves point the same way, and shrinks if they cancel. Those moves are kept in an
  evolution path, which is a fading sum (cumulative step-size adaptation).
- The shape, a root of the covariance, widens along the better z and along a path of its own, and narrows along the
  worse z. It is updated directly, as in MA-ES (Beyer and Sendhoff 2017), so nothing is ever factored.

The shape is diagonal, full, or of limited memory. The weights and the control of the step are those of CMA-ES (Hansen
2016). The learning rates are those of Akimoto and Hansen (2020).
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Matrix, Points, Vector
from scaleda.common.stored import Stored
from scaleda.kernels.adaptation import adapt_matrix, adapt_scales, cumulate, place, weigh
from scaleda.kernels.normal import deviates

_NO_SAMPLE = np.empty((0, 0))

# A limited shape has 4 + 3 ln n paths, and at most so many. More would hold more directions, and slow every sample.
_MOST_PATHS = 24

# From each path to the next, its stretch is weaker by the first factor and its memory longer by the second. Both are
# the values of LM-MA-ES.
_STRETCH_RATIO = 1.5
_MEMORY_RATIO = 4.0

# The first path learns at the rate population / n, and at most at this one. At a rate of 1 it would remember nothing.
_FASTEST_PATH_RATE = 0.5

# The logarithm of the step grows by at most this much in a generation, so that one long move cannot blow it up.
_MOST_LOG_GROWTH = 1


class Rates(NamedTuple):
    """The weights and the learning rates of a generation. The symbols are those of Hansen (2016).

    Attributes:
        weights: Two rows, with an entry for each rank, best first. The first row is for the mean: it sums to 1, and is
            0 in the worse half. The second is for the shape: it includes the rate c_μ, and is negative in that half.
        decay: The share of the old shape that an update replaces, c_1 + c_μ Σw.
        mass: The effective number of selected points, μ_eff.
        step: The rate of the path that controls the step, c_σ.
        damping: The divisor of the step's changes, d_σ.
        path: The rate of the shape's path, c_c.
        rank_one: The rate at which the shape learns from that path, c_1.
    """

    weights: Matrix
    decay: float
    mass: float
    step: float
    damping: float
    path: float
    rank_one: float


@lru_cache(maxsize=256)
def rates(size: int, count: int, freedom: int) -> Rates:
    """Return the rates for `count` points of `size` variables, and a shape with `freedom` parameters.

    The numbers in these formulas come from the papers that the module names.
    """
    raw = math.log((count + 1) / 2) - np.log(np.arange(1, count + 1))
    good, bad = np.maximum(raw, 0), np.minimum(raw, 0)
    good = good / good.sum()
    bad = bad / -bad.sum()
    mass = 1 / float(good @ good)
    bad_mass = 1 / float(bad @ bad)

    rank_one = 1 / (2 * (freedom / size + 1) * (size + 1) ** 0.75 + mass / 2)
    rank_mu = min((mass + 1 / mass - 2 + count / (2 * count + 10)) * rank_one, 1 - rank_one)
    bad_total = min(1 + rank_one / rank_mu, 1 + 2 * bad_mass / (mass + 2))
    weights = np.array([good, rank_mu * (good + bad_total * bad)])

    step = (mass + 2) / (size + mass + 5)
    return Rates(
        weights=weights,
        decay=rank_one + weights[1].sum(),
        mass=mass,
        step=step,
        damping=1 + step + 2 * max(0, math.sqrt((mass - 1) / (size + 1)) - 1),
        path=math.sqrt(mass * rank_one) / 2,
        rank_one=rank_one,
    )


class Shape(Stored):
    """A linear map that gives standard normal vectors the covariance of the search."""

    @property
    def freedom(self) -> int:
        """The number of its parameters. The more it has, the more slowly it must learn."""
        raise NotImplementedError

    def apply(self, z: Points) -> Points:
        """Return the image of each row."""
        raise NotImplementedError

    def adapt(self, z: Points, y: Points, weights: Vector, move: Vector, rates: Rates) -> None:
        """Learn from a generation.

        Args:
            z: The standard normal sample.
            y: Its image under this shape.
            weights: A weight for each row, positive for the better ones and negative for the worse.
            move: The move of the mean, in the coordinates of z.
            rates: The learning rates.
        """
        raise NotImplementedError

    def stretch(self, factors: Vector) -> None:
        """Multiply each entry of z by its factor, from now on."""
        raise NotImplementedError

    def rescale(self, factors: Vector) -> None:
        """Multiply each variable by its factor, from now on."""
        raise NotImplementedError

    @property
    def deviations(self) -> Vector:
        """The standard deviation of each variable, in units of the step."""
        raise NotImplementedError


@dataclass
class DiagonalShape(Shape, tag="shape/diagonal"):
    """A scale for each variable, and no correlations.

    Attributes:
        scales: The standard deviation of each variable, in units of the step.
        path: The evolution path, in the coordinates of z.
    """

    scales: Vector
    path: Vector

    @classmethod
    def of(cls, scales: Vector) -> Self:
        return cls(scales.copy(), np.zeros(len(scales)))

    @property
    def freedom(self) -> int:
        return len(self.scales)

    def apply(self, z: Points) -> Points:
        return z * self.scales

    def adapt(self, z: Points, y: Points, weights: Vector, move: Vector, rates: Rates) -> None:
        cumulate(self.path, rates.path, rates.mass, move)
        adapt_scales(self.scales, z, weights, self.path, rates.rank_one, rates.decay)

    def rescale(self, factors: Vector) -> None:
        self.scales *= factors

    @property
    def deviations(self) -> Vector:
        return self.scales


@dataclass
class FullShape(Shape, tag="shape/full"):
    """A full n × n matrix, which can learn any covariance.

    Attributes:
        matrix: The matrix M that takes a row z to z M.
        path: The evolution path, in the coordinates of z.
    """

    matrix: Matrix
    path: Vector

    @classmethod
    def of(cls, scales: Vector) -> Self:
        return cls(np.diag(scales), np.zeros(len(scales)))

    @property
    def freedom(self) -> int:
        return len(self.path) * (len(self.path) + 1) // 2

    def apply(self, z: Points) -> Points:
        return np.asarray(z.dot(self.matrix))

    def adapt(self, z: Points, y: Points, weights: Vector, move: Vector, rates: Rates) -> None:
        cumulate(self.path, rates.path, rates.mass, move)
        adapt_matrix(self.matrix, z, y, weights, self.path, rates.rank_one, rates.decay)

    def stretch(self, factors: Vector) -> None:
        self.matrix *= factors[:, None]

    def rescale(self, factors: Vector) -> None:
        self.matrix *= factors

    @property
    def deviations(self) -> Vector:
        return np.asarray(np.linalg.norm(self.matrix, axis=0))


@dataclass
class LimitedShape(Shape, tag="shape/limited"):
    """A shape that stretches along a few directions only, as in LM-MA-ES (Loshchilov, Glasmachers and Beyer 2019).

    Attributes:
        scales: A factor for each variable, which is applied after the stretches.
        paths: The directions, one in each row. They are evolution paths, each with a longer memory than the last.
    """

    scales: Vector
    paths: Matrix

    @classmethod
    def of(cls, scales: Vector) -> Self:
        size = len(scales)
        path_count = min(_MOST_PATHS, 4 + int(3 * math.log(size)))
        return cls(scales.copy(), np.zeros((path_count, size)))

    @property
    def freedom(self) -> int:
        return self.paths.size

    def apply(self, z: Points) -> Points:
        # The paper's steps d ← (1 − c) d + c p (p·d), one for each path, are together one triangular system.
        strengths = 1 / ((len(self.scales) + 1) * _STRETCH_RATIO ** np.arange(len(self.paths)))
        system = np.diag(1 / strengths - 1) - np.triu(self.paths @ self.paths.T, 1)
        y = z @ self.paths.T @ np.linalg.inv(system) @ self.paths
        y += z
        y *= self.scales * np.prod(1 - strengths)
        return y

    def adapt(self, z: Points, y: Points, weights: Vector, move: Vector, rates: Rates) -> None:
        fastest = min(_FASTEST_PATH_RATE, len(z) / len(move))
        path_rates = (fastest / _MEMORY_RATIO ** np.arange(len(self.paths)))[:, None]
        self.paths *= 1 - path_rates
        self.paths += np.sqrt(path_rates * (2 - path_rates) * rates.mass) * move

    def stretch(self, factors: Vector) -> None:
        self.scales *= factors

    rescale = stretch

    @property
    def deviations(self) -> Vector:
        """The few directions add little to any one variable, and are left out."""
        return self.scales


SHAPES: dict[str, type[DiagonalShape | FullShape | LimitedShape]] = {
    "diagonal": DiagonalShape,
    "full": FullShape,
    "limited": LimitedShape,
}


@dataclass
class AdaptiveGaussian(Stored, tag="gaussian"):
    """A Gaussian that learns from the costs of its own samples. Calls of `sample` and `update` alternate.

    Attributes:
        mean: Its centre.
        step: The step size σ, which scales the whole shape.
        shape: The root of its covariance.
        path: The evolution path that controls the step.
        z: The standard normal vectors of the sample that is out. It is empty between generations.
        y: Their images under the shape.
        accelerated: Whether two shortcuts are on. Samples come in mirrored pairs z and −z (Brockhoff and others 2010),
            and the shape's diagonal learns at the higher rate that its few parameters allow. Both trust the ranks, so
            they do harm under noise.
        rescaling: A factor for noisy costs, or None. The mean moves that many times less far than the samples, which
            can then reach out of the noise (rescaled mutations: Beyer 1998). Samples are mirrored, and the mean follows
            the difference within each pair, in which the cost's curvature cancels.
    """

    mean: Vector
    step: float
    shape: Shape
    path: Vector
    z: Points
    y: Points
    accelerated: bool = False
    rescaling: float | None = None

    @classmethod
    def around(cls, mean: Vector, scales: Vector, shape: str, *, accelerated: bool = False) -> Self:
        """Return a Gaussian with these standard deviations, no correlations yet, and the named kind of shape."""
        path = np.zeros(len(mean))
        return cls(mean.copy(), 1.0, SHAPES[shape].of(scales), path, _NO_SAMPLE, _NO_SAMPLE, accelerated)

    @property
    def deviations(self) -> Vector:
        """The standard deviation of each variable."""
        return self.step * self.shape.deviations

    def sample(self, count: int, rng: Generator) -> Points:
        self.z = deviates(rng, count, len(self.mean)).astype(np.float64)
        if self.accelerated or self.rescaling:
            self.z[1::2] = -self.z[: count - 1 : 2]
        self.y = self.shape.apply(self.z)
        return place(self.mean, self.step, self.y)

    def update(self, costs: Vector) -> None:
        """Learn from the ranks of the last sample."""
        size = len(self.mean)
        learning = rates(size, len(costs), self.shape.freedom)
        order = costs.argsort(kind="stable")
        move_in_z, move_in_y, weights = weigh(self.z, self.y, order, learning.weights)
        if self.rescaling:
            move_in_z, move_in_y, _ = weigh(self.z, self.y, _order_against_mirrors(order), learning.weights)
            move_in_y /= self.rescaling
        self.mean = self.mean + self.step * move_in_y

        self.shape.adapt(self.z, self.y, weights, move_in_z, learning)
        if self.accelerated and not isinstance(self.shape, DiagonalShape):
            self._adapt_diagonal(weights, learning)

        # Under random selection the path would be a standard normal vector, whose expected length this approximates.
        random_length = math.sqrt(size) * (1 - 1 / (4 * size) + 1 / (21 * size**2))
        length = cumulate(self.path, learning.step, learning.mass, move_in_z)
        log_growth = learning.step / learning.damping * (length / random_length - 1)
        self.step *= math.exp(min(_MOST_LOG_GROWTH, log_growth))
        self.z = self.y = _NO_SAMPLE

    def _adapt_diagonal(self, weights: Vector, learning: Rates) -> None:
        """Rescale the shape, so that its diagonal learns from this generation as fast as a diagonal shape would."""
        size = len(self.mean)
        speedup = rates(size, len(weights), size).weights[1, 0] / learning.weights[1, 0]
        if isinstance(self.shape, FullShape):  # Its own update has moved the diagonal once already.
            speedup -= 1
        factors = np.ones(size)
        decay = speedup * (learning.decay - learning.rank_one)
        # This update has no rank-one term, so any vector can stand in for the path.
        adapt_scales(factors, self.z, speedup * weights, factors, 0.0, decay)
        self.shape.stretch(factors)


def _order_against_mirrors(order: Indices) -> Indices:
    """Return the rows, ordered by how many ranks each is ahead of its mirror image. `order` has them by cost.

    Rows 2i and 2i + 1 are mirror images. A last row that has none is compared with itself.
    """
    ranks = order.argsort()
    mirrors = np.minimum(np.arange(len(order)) ^ 1, len(order) - 1)
    return np.lexsort((ranks, ranks - ranks[mirrors]))
