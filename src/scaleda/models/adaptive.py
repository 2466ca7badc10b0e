"""Gaussians that adapt from one generation to the next, with step-size control.

A point is mean + step · shape(z) for standard normal z. The shape learns from the ranked z, as in
MA-ES (Beyer and Sendhoff 2017), so nothing is ever factored. Weights and step-size control are
CMA-ES's (Hansen 2016); the learning rates are those of Akimoto and Hansen (2020).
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

_NOTHING = np.empty((0, 0))


class Rates(NamedTuple):
    weights: Matrix  # by rank: for the mean, of sum 1; and for the shape, negative in the worse half
    decay: float  # c_1 + c_μ Σw
    mass: float  # μ_eff
    step: float  # c_σ
    damping: float  # d_σ
    path: float  # c_c
    rank_one: float  # c_1


@lru_cache(maxsize=256)
def rates(size: int, count: int, freedom: int) -> Rates:
    """For `count` points of `size` variables, and a shape with `freedom` parameters."""
    raw = math.log((count + 1) / 2) - np.log(np.arange(1, count + 1))
    good, bad = np.maximum(raw, 0), np.minimum(raw, 0)
    good, bad = good / good.sum(), bad / -bad.sum()
    mass, bad_mass = 1 / float(good @ good), 1 / float(bad @ bad)
    rank_one = 1 / (2 * (freedom / size + 1) * (size + 1) ** 0.75 + mass / 2)
    rank_many = min((mass + 1 / mass - 2 + count / (2 * count + 10)) * rank_one, 1 - rank_one)
    active = min(1 + rank_one / rank_many, 1 + 2 * bad_mass / (mass + 2))
    step = (mass + 2) / (size + mass + 5)
    damping = 1 + step + 2 * max(0, math.sqrt((mass - 1) / (size + 1)) - 1)
    weights = np.array([good, rank_many * (good + active * bad)])
    return Rates(weights, rank_one + weights[1].sum(), mass, step, damping, math.sqrt(mass * rank_one) / 2, rank_one)


class Shape(Stored):
    @property
    def freedom(self) -> int:
        raise NotImplementedError

    def apply(self, z: Points) -> Points:
        raise NotImplementedError

    def adapt(self, z: Points, y: Points, weights: Vector, move: Vector, rates: Rates) -> None:
        """`y` is the image of `z`, `weights` rewards or punishes each row, and `move` is the mean's, in z."""
        raise NotImplementedError

    def stretch(self, factors: Vector) -> None:
        """Multiply each entry of z by its factor, from now on."""
        raise NotImplementedError


@dataclass
class DiagonalShape(Shape, tag="shape/diagonal"):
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


@dataclass
class FullShape(Shape, tag="shape/full"):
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


@dataclass
class LimitedShape(Shape, tag="shape/limited"):
    """Stretches along a few paths of ever longer memory: LM-MA-ES (Loshchilov, Glasmachers and Beyer 2019)."""

    scales: Vector
    paths: Matrix

    @classmethod
    def of(cls, scales: Vector) -> Self:
        return cls(scales.copy(), np.zeros((min(24, 4 + int(3 * math.log(len(scales)))), len(scales))))

    @property
    def freedom(self) -> int:
        return self.paths.size

    def apply(self, z: Points) -> Points:
        # The paper's steps d ← (1 − c) d + c p (p·d), one for each path, are together one triangular system.
        strengths = 1 / ((len(self.scales) + 1) * 1.5 ** np.arange(len(self.paths)))
        system = np.diag(1 / strengths - 1) - np.triu(self.paths @ self.paths.T, 1)
        y = z @ self.paths.T @ np.linalg.inv(system) @ self.paths
        y += z
        y *= self.scales * np.prod(1 - strengths)
        return y

    def adapt(self, z: Points, y: Points, weights: Vector, move: Vector, rates: Rates) -> None:
        speeds = (min(0.5, len(z) / len(move)) / 4.0 ** np.arange(len(self.paths)))[:, None]
        self.paths *= 1 - speeds
        self.paths += np.sqrt(speeds * (2 - speeds) * rates.mass) * move

    def stretch(self, factors: Vector) -> None:
        self.scales *= factors


SHAPES: dict[str, type[DiagonalShape | FullShape | LimitedShape]] = {
    "diagonal": DiagonalShape,
    "full": FullShape,
    "limited": LimitedShape,
}


@dataclass
class AdaptiveGaussian(Stored, tag="gaussian"):
    """`z` and `y` are the last sample, before and after the shape.

    If `accelerated`, samples come in mirrored pairs (Brockhoff and others 2010), and the shape's diagonal learns at the
    higher rate that its few parameters allow. Both trust the ranks, so they do harm under noise.

    With a `rescaling`, the mean follows the contrast within each mirrored pair, in which the curvature cancels. It
    moves that many times less than the samples, so that they reach out of the noise (rescaled mutations: Beyer 1998).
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
        return cls(mean.copy(), 1.0, SHAPES[shape].of(scales), np.zeros(len(mean)), _NOTHING, _NOTHING, accelerated)

    def sample(self, count: int, rng: Generator) -> Points:
        self.z = deviates(rng, count, len(self.mean)).astype(np.float64)
        if self.accelerated or self.rescaling:
            self.z[1::2] = -self.z[: count - 1 : 2]
        self.y = self.shape.apply(self.z)
        return place(self.mean, self.step, self.y)

    def update(self, costs: Vector) -> None:
        """Learn from the ranks of the last sample."""
        size = len(self.mean)
        learn = rates(size, len(costs), self.shape.freedom)
        move, shift, weights = weigh(self.z, self.y, order := costs.argsort(kind="stable"), learn.weights)
        if self.rescaling:
            move, shift, _ = weigh(self.z, self.y, _by_contrast(order), learn.weights)
            shift /= self.rescaling
        self.mean = self.mean + self.step * shift
        self.shape.adapt(self.z, self.y, weights, move, learn)
        if self.accelerated and not isinstance(self.shape, DiagonalShape):
            self._adapt_diagonal(weights, learn)
        usual = math.sqrt(size) * (1 - 1 / (4 * size) + 1 / (21 * size**2))
        length = cumulate(self.path, learn.step, learn.mass, move)
        self.step *= math.exp(min(1, learn.step / learn.damping * (length / usual - 1)))
        self.z = self.y = _NOTHING

    def _adapt_diagonal(self, weights: Vector, learn: Rates) -> None:
        size = len(self.mean)
        speed = rates(size, len(weights), size).weights[1, 0] / learn.weights[1, 0]
        if isinstance(self.shape, FullShape):  # whose own update has moved the diagonal once
            speed -= 1
        factors = np.ones(size)
        adapt_scales(factors, self.z, speed * weights, factors, 0.0, speed * (learn.decay - learn.rank_one))
        self.shape.stretch(factors)


def _by_contrast(order: Indices) -> Indices:
    """The points in the order of their leads in rank over their mirror images."""
    ranks, mirrors = order.argsort(), np.minimum(np.arange(len(order)) ^ 1, len(order) - 1)
    return np.lexsort((ranks, ranks - ranks[mirrors]))
