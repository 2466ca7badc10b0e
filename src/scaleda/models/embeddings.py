"""Random linear maps from a few coordinates to all the variables (Sanyang 2017, chapter 6)."""

import numpy as np
from numpy.random import Generator

from scaleda.arrays import Matrix, Points

KINDS = ("gaussian", "sign", "sparse", "hashing")
_STRIPE = 2**16  # variables whose part of the matrix is held at a time


def embed(coordinates: Points, size: int, kind: str, seed: int) -> Points:
    """Map each row to `size` variables. The matrix is made again from `seed`, so it needs no memory."""
    rng = np.random.default_rng(seed)
    dimension = coordinates.shape[1]
    out = np.empty((len(coordinates), size))
    for left in range(0, size, _STRIPE):
        stripe = out[:, left : left + _STRIPE]
        width = stripe.shape[1]
        if kind == "hashing":  # each variable copies ± one coordinate, and all coordinates are used alike
            stripe[:] = coordinates[:, rng.permutation(width) % dimension] * rng.choice([-1.0, 1.0], width)
        else:
            stripe[:] = coordinates @ _entries(kind, (dimension, width), rng)
    return out


def _entries(kind: str, shape: tuple[int, int], rng: Generator) -> Matrix:
    """Entries of mean 0 and variance 1. The last two kinds are those of Achlioptas (2003)."""
    if kind == "gaussian":
        return rng.standard_normal(shape)
    return rng.choice([-1.0, 1.0] if kind == "sign" else np.sqrt(3) * np.array([-1, 0, 0, 0, 0, 1]), shape)
