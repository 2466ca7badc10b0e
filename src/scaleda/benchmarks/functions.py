"""The base functions. Each takes a point in each row, and has its minimum, 0, at the origin.

A point's cost does not depend, even in its last bit, on the batch that it comes in.
"""

from functools import cache

import numpy as np

from scaleda.common.arrays import Matrix, Points, Vector
from scaleda.kernels.landscapes import ripples, squared_partial_sums, valley, weighted_squares

_TILE = 32


def rotated(z: Points, matrix: Matrix) -> Points:
    """`z @ matrix`, in tiles of one shape: BLAS orders its sums by the shape that it is given."""
    whole = len(z) - len(z) % _TILE
    out = np.empty((whole + _TILE, matrix.shape[1]))
    np.matmul(z[:whole].reshape(-1, _TILE, z.shape[1]), matrix, out=out[:whole].reshape(-1, _TILE, out.shape[1]))
    if whole < len(z):
        last = np.zeros((_TILE, z.shape[1]))
        last[: len(z) - whole] = z[whole:]
        np.matmul(last, matrix, out=out[whole:])
    return out[: len(z)]


@cache
def _weights(size: int, condition: float) -> Vector:
    return np.asarray(condition ** np.linspace(0, 1, size))


def sphere(z: Points) -> Vector:
    return weighted_squares(z, _weights(z.shape[1], 1.0))


def elliptic(z: Points) -> Vector:
    return weighted_squares(z, _weights(z.shape[1], 1e6))


def rastrigin(z: Points) -> Vector:
    return sphere(z) + 10 * ripples(z)


def ackley(z: Points) -> Vector:
    size = z.shape[1]
    return np.asarray(-20 * np.expm1(-0.2 * np.sqrt(sphere(z) / size)) - np.e * np.expm1(-ripples(z) / size))


def rosenbrock(z: Points) -> Vector:
    return valley(z)


def schwefel_1_2(z: Points) -> Vector:
    return squared_partial_sums(z)


def schwefel_2_21(z: Points) -> Vector:
    return np.asarray(np.abs(z).max(axis=1))


def schwefel_2_22(z: Points) -> Vector:
    sizes = np.abs(z)
    with np.errstate(divide="ignore"):  # in logarithms, so that a product that has overflowed can meet a 0
        return np.asarray(sizes.sum(axis=1) + np.exp(np.log(sizes).sum(axis=1)))


def schwefel_star(z: Points) -> Vector:
    """Σ (x₁ − xᵢ²)² + (xᵢ − 1)², with x = z + 1: every variable depends on the first."""
    return sphere(z[:, :1] - z * (z + 2)) + sphere(z)


def griewank(z: Points) -> Vector:
    return np.asarray(sphere(z) / 4000 + (1 - np.cos(z / np.sqrt(np.arange(1, z.shape[1] + 1))).prod(axis=1)))


def weierstrass(z: Points) -> Vector:
    # cos(2π 3ᵏ (z + ½)) − cos(π 3ᵏ) is 1 − cos(2π 3ᵏ z), because 3ᵏ is odd.
    return np.asarray(sum(0.5**k * ripples(3.0**k * z) for k in range(21)))


def griewank_of_rosenbrock(z: Points) -> Vector:
    valleys = 100 * (z * (z + 2) - np.roll(z, -1, axis=1)) ** 2 + z**2
    return np.asarray((valleys**2 / 4000 + (1 - np.cos(valleys))).sum(axis=1))


def schaffer_6_ring(z: Points) -> Vector:
    squares = z**2 + np.roll(z, -1, axis=1) ** 2
    return np.asarray((0.5 + (np.sin(np.sqrt(squares)) ** 2 - 0.5) / (1 + 0.001 * squares) ** 2).sum(axis=1))


def _schaffer_7(first: Points, second: Points) -> Vector:
    squares = first**2 + second**2
    return np.asarray((squares**0.25 * (np.sin(50 * squares**0.1) ** 2 + 1)).sum(axis=1))


def schaffer_7_ring(z: Points) -> Vector:
    return _schaffer_7(z, np.roll(z, -1, axis=1))


def schaffer_7_chain(z: Points) -> Vector:
    return _schaffer_7(z[:, :-1], z[:, 1:])


def bohachevsky(z: Points) -> Vector:
    first, second = z[:, :-1].copy(), z[:, 1:].copy()
    return sphere(first) + 2 * sphere(second) + 0.3 * ripples(1.5 * first) + 0.4 * ripples(2 * second)
