"""Finding whether the cost depends on only a few directions, at a price that does not grow with the variables.

If it does, every gradient lies in the span of those directions (Constantine 2015, "Active subspaces"). A matrix of
gradients at different points then has a low rank, and so does its projection on a random subspace. The probe therefore
takes finite differences at k random points, along the same k random directions at each. That makes k (k + 1)
evaluations. The directions that matter are counted by the singular values of this matrix that do not vanish.
"""

from functools import lru_cache

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Points, Vector
from scaleda.common.box import Box
from scaleda.structure.script import Query, Script, are_usable

# The probe tests for at most so many directions, in turn. The price grows with the square of the rank, so the second
# test is made only if the first was a near miss.
_RANKS = (8, 20)

# The matrix has so many rows and columns beyond the rank. More make a low rank more certain, and raise the price.
_OVERSAMPLING = 4

# The points lie within this share of each variable's scale. Closer points would have more similar gradients, which
# would hide directions. Points further apart would say less about the surroundings of the given one.
_RADIUS = 0.2

# The centre of the points keeps so many radii away from the bounds, because clipping would add directions of its own.
_CLEARANCE = 1.1

# A finite difference spans this share of a variable's scale. A longer one has more truncation error, and a shorter one
# has more rounding error.
_SPACING = 1e-7

# A singular value vanishes if it is below this share of the largest. A lower share would count the errors of the
# differences as directions, and a higher one would miss weak directions.
_VANISHING = 1e-5

# A test is a near miss if the first singular value beyond the rank is below this share of the largest. With a higher
# share, more problems of full rank would pay for the second test.
_NEAR_MISS = 0.02


def count_directions(box: Box, point: Vector, rng: Generator) -> Script[int]:
    """Return the number of directions on which the cost depends, or 0 if they are many or cannot be counted."""
    for rank in _RANKS:
        singular_values = yield from _singular_values(box, point, rank + _OVERSAMPLING, rng)
        count = int((singular_values > _VANISHING).sum())
        if count <= rank:
            return count
        if singular_values[rank] > _NEAR_MISS:
            break
    return 0


def _singular_values(box: Box, point: Vector, count: int, rng: Generator) -> Script[Vector]:
    """Return the singular values of `count` gradients in as many directions, as shares of the largest.

    If the objective fails or some gradient is 0, they are all 1, as for a matrix of full rank.
    """
    scales = box.scales_at(point) * (box.step == 0)
    clearance = _CLEARANCE * _RADIUS * scales
    centre = np.clip(point, box.lower + clearance, box.upper - clearance)
    direction_seeds, point_seeds = rng.integers(2**63, size=(2, count)).tolist()

    # With very many variables the random vectors do not all fit in memory, and are made again from their seeds.
    @lru_cache(box.batch_rows)
    def random_vector(seed: int) -> Vector:
        return np.asarray(scales * np.random.default_rng(seed).uniform(-1, 1, box.size))

    def point_of(row: int) -> Vector:
        """Return one point of the query. Each gradient has a row for each direction, and then one with no step."""
        gradient, direction = divmod(row, count + 1)
        base = centre + _RADIUS * random_vector(point_seeds[gradient])
        if direction == count:
            return base
        return base + _SPACING * random_vector(direction_seeds[direction])

    length = count * (count + 1)

    def points(rows: slice) -> Points:
        return np.array([point_of(row) for row in range(length)[rows]])

    costs = yield Query(length, points)
    if not are_usable(costs):
        return np.ones(count)
    costs = costs.reshape(count, count + 1)
    gradients = costs[:, :-1] - costs[:, -1:]
    if not gradients.any(axis=1).all():
        return np.ones(count)
    normalised = gradients / np.abs(gradients).max(axis=1, keepdims=True)
    singular_values = np.linalg.svd(normalised, compute_uv=False)
    return np.asarray(singular_values / singular_values[0])
