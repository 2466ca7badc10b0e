"""The base functions. Each takes a point in each row, and has its minimum, 0, at the origin.

A point's cost does not depend, even in its last bit, on the batch that it comes in.
"""

from functools import cache

import numpy as np

from scaleda.common.arrays import Matrix, Points, Vector
from scaleda.kernels.landscapes import ripples, squared_partial_sums, valley, weighted_squares

# Points are rotated in tiles of so many rows. Larger tiles suit BLAS better, but waste more work on a small batch.
_TILE = 32
_ELLIPTIC_CONDITION = 1e6
_WEIERSTRASS_TERMS = 21


def rotated(z: Points, matrix: Matrix) -> Points:
    """Return `z @ matrix`. It is computed in tiles of one shape, because BLAS orders its sums by the shape it gets."""
    count, size = z.shape
    columns = matrix.shape[1]
    in_full_tiles = count - count % _TILE
    out = np.empty((in_full_tiles + _TILE, columns))
    tiles = z[:in_full_tiles].reshape(-1, _TILE, size)
    np.matmul(tiles, matrix, out=out[:in_full_tiles].reshape(-1, _TILE, columns))
    if in_full_tiles < count:
        last_tile = np.zeros((_TILE, size))
        last_tile[: count - in_full_tiles] = z[in_full_tiles:]
        np.matmul(last_tile, matrix, out=out[in_full_tiles:])
    return out[:count]


@cache
def _weights(size: int, condition: float) -> Vector:
    return np.asarray(condition ** np.linspace(0, 1, size))


def sphere(z: Points) -> Vector:
    """Return Σ zᵢ²."""
    return weighted_squares(z, _weights(z.shape[1], 1.0))


def elliptic(z: Points) -> Vector:
    """Return Σ wᵢ zᵢ², with weights that rise geometrically from 1 to a million."""
    return weighted_squares(z, _weights(z.shape[1], _ELLIPTIC_CONDITION))


def rastrigin(z: Points) -> Vector:
    """Return Σ zᵢ² + 10 (1 − cos 2πzᵢ)."""
    return sphere(z) + 10 * ripples(z)


def ackley(z: Points) -> Vector:
    """Return Ackley's function, in a form that keeps its digits near the minimum."""
    size = z.shape[1]
    funnel = -20 * np.expm1(-0.2 * np.sqrt(sphere(z) / size))
    waves = -np.e * np.expm1(-ripples(z) / size)
    return np.asarray(funnel + waves)


def rosenbrock(z: Points) -> Vector:
    """Return Σ 100 (xᵢ² − xᵢ₊₁)² + (xᵢ − 1)², with x = z + 1."""
    return valley(z)


def schwefel_1_2(z: Points) -> Vector:
    """Return Σ (z₁ + … + zᵢ)²."""
    return squared_partial_sums(z)


def schwefel_2_21(z: Points) -> Vector:
    """Return max |zᵢ|."""
    return np.asarray(np.abs(z).max(axis=1))


def schwefel_2_22(z: Points) -> Vector:
    """Return Σ |zᵢ| + Π |zᵢ|."""
    sizes = np.abs(z)
    # The product is taken in logarithms. Otherwise one that has overflowed would give NaN when it meets a 0.
    with np.errstate(divide="ignore"):
        return np.asarray(sizes.sum(axis=1) + np.exp(np.log(sizes).sum(axis=1)))


def schwefel_star(z: Points) -> Vector:
    """Return Σ (x₁ − xᵢ²)² + (xᵢ − 1)², with x = z + 1. Every variable interacts with the first."""
    return sphere(z[:, :1] - z * (z + 2)) + sphere(z)


def griewank(z: Points) -> Vector:
    """Return Σ zᵢ² / 4000 + 1 − Π cos(zᵢ / √i)."""
    waves = np.cos(z / np.sqrt(np.arange(1, z.shape[1] + 1)))
    return np.asarray(sphere(z) / 4000 + (1 - waves.prod(axis=1)))


def weierstrass(z: Points) -> Vector:
    """Return Σᵢ Σₖ 0.5ᵏ (1 − cos 2π 3ᵏ zᵢ), which is rugged at every scale."""
    # cos(2π 3ᵏ (z + ½)) − cos(π 3ᵏ) is 1 − cos(2π 3ᵏ z), because 3ᵏ is odd.
    return np.asarray(sum(0.5**k * ripples(3.0**k * z) for k in range(_WEIERSTRASS_TERMS)))


def griewank_of_rosenbrock(z: Points) -> Vector:
    """Return the sum of Griewank's function of Rosenbrock's, over neighbouring pairs around a ring."""
    valleys = 100 * (z * (z + 2) - np.roll(z, -1, axis=1)) ** 2 + z**2
    return np.asarray((valleys**2 / 4000 + (1 - np.cos(valleys))).sum(axis=1))


def schaffer_6_ring(z: Points) -> Vector:
    """Return the sum of Schaffer's F6 over neighbouring pairs around a ring."""
    squares = z**2 + np.roll(z, -1, axis=1) ** 2
    return np.asarray((0.5 + (np.sin(np.sqrt(squares)) ** 2 - 0.5) / (1 + 0.001 * squares) ** 2).sum(axis=1))


def _schaffer_7(first: Points, second: Points) -> Vector:
    squares = first**2 + second**2
    return np.asarray((squares**0.25 * (np.sin(50 * squares**0.1) ** 2 + 1)).sum(axis=1))


def schaffer_7_ring(z: Points) -> Vector:
    """Return the sum of Schaffer's F7 over neighbouring pairs, of which the last and the first are one."""
    return _schaffer_7(z, np.roll(z, -1, axis=1))


def schaffer_7_chain(z: Points) -> Vector:
    """Return the sum of Schaffer's F7 over neighbouring pairs."""
    return _schaffer_7(z[:, :-1], z[:, 1:])


def bohachevsky(z: Points) -> Vector:
    """Return Σ zᵢ² + 2 zᵢ₊₁² + 0.3 (1 − cos 3πzᵢ) + 0.4 (1 − cos 4πzᵢ₊₁)."""
    first, second = z[:, :-1].copy(), z[:, 1:].copy()
    return sphere(first) + 2 * sphere(second) + 0.3 * ripples(1.5 * first) + 0.4 * ripples(2 * second)
