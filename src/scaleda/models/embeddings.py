"""Random linear maps from a few coordinates to all the variables (Sanyang 2017, chapter 6).

A row y of coordinates becomes the point centre + radius · (R y). There are four kinds of matrix R:

- `gaussian` has standard normal entries.
- `sign` has entries of ±1 (Achlioptas 2003).
- `sparse` has entries of ±√3, and zeros in two thirds of its places (also Achlioptas 2003).
- `hashing` lets each variable copy one coordinate, with a random sign. Coordinates within ±1 then keep every variable
  within its radius.

The matrix is never stored. It is drawn again from its seed, one stripe of variables at a time.
"""

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Matrix, Points, Vector

KINDS = ("gaussian", "sign", "sparse", "hashing")

# The matrix is drawn for so many variables at a time. More would take more memory, and fewer calls.
_STRIPE = 2**16


def embed(coordinates: Points, centre: Vector, radius: Vector, kind: str, seed: int) -> Points:
    """Return the point of each row of coordinates. The same `kind` and `seed` give the same matrix."""
    rng = np.random.default_rng(seed)
    dimension, size = coordinates.shape[1], len(centre)
    out = np.empty((len(coordinates), size))
    for left in range(0, size, _STRIPE):
        stripe = out[:, left : left + _STRIPE]
        width = stripe.shape[1]
        if kind == "hashing":
            copied = rng.permutation(width) % dimension  # All the coordinates are copied about equally often.
            signs = rng.choice([-1.0, 1.0], width)
            stripe[:] = coordinates[:, copied] * signs
        else:
            stripe[:] = coordinates @ _entries(kind, (dimension, width), rng)
    out *= radius
    out += centre
    return out


def _entries(kind: str, shape: tuple[int, int], rng: Generator) -> Matrix:
    """Return a matrix whose entries have the mean 0 and the variance 1."""
    if kind == "gaussian":
        return rng.standard_normal(shape)
    if kind == "sign":
        return rng.choice([-1.0, 1.0], shape)
    return rng.choice(np.sqrt(3) * np.array([-1, 0, 0, 0, 0, 1]), shape)
