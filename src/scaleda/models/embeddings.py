"""Random linear maps from a few coordinates to all the variables (Sanyang 2017, chapter 6)."""

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Matrix, Points, Vector

KINDS = ("gaussian", "sign", "sparse", "hashing")
_STRIPE = 2**16  # variables whose part of the matrix is held at a time


def embed(coordinates: Points, centre: Vector, radius: Vector, kind: str, seed: int) -> Points:
    """`centre + radius * (R y)` for each row y. The matrix R is made again from `seed`, so it needs no memory."""
    rng = np.random.default_rng(seed)
    dimension, size = coordinates.shape[1], len(centre)
    out = np.empty((len(coordinates), size))
    for left in range(0, size, _STRIPE):
        stripe = out[:, left : left + _STRIPE]
        width = stripe.shape[1]
        if kind == "hashing":  # each variable copies ± one coordinate, and all coordinates are used alike
            stripe[:] = coordinates[:, rng.permutation(width) % dimension] * rng.choice([-1.0, 1.0], width)
        else:
            stripe[:] = coordinates @ _entries(kind, (dimension, width), rng)
    out *= radius
    out += centre
    return out


def _entries(kind: str, shape: tuple[int, int], rng: Generator) -> Matrix:
    """Entries of mean 0 and variance 1. The last two kinds are those of Achlioptas (2003)."""
    if kind == "gaussian":
        return rng.standard_normal(shape)
    return rng.choice([-1.0, 1.0] if kind == "sign" else np.sqrt(3) * np.array([-1, 0, 0, 0, 0, 1]), shape)
