"""Whether only a few directions matter, at a price that does not grow with the number of variables.

Gradients lie in the span of those directions. So gradients within a random subspace, at different
points of it, form a matrix of low rank (Constantine 2015, "Active subspaces").
"""

from functools import lru_cache

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Points, Vector
from scaleda.common.box import Box
from scaleda.structure.script import Query, Script

_RANKS = (8, 20)  # that are tested for, in turn; the second only if the first was a near miss
_SPARE = 4  # points and directions beyond the rank
_RADIUS, _SPACING = 0.2, 1e-7  # of the range
_VANISHED = 1e-5  # of the largest singular value: above the error of a difference, and below a weak direction
_FADING = 0.02  # a spectrum that has fallen this far may end in a larger sample


def count_directions(box: Box, point: Vector, rng: Generator) -> Script[int]:
    """How many directions the cost depends on, or 0 if they are many."""
    for rank in _RANKS:
        strengths = yield from _spectrum(box, point, rank + _SPARE, rng)
        if (count := int((strengths > _VANISHED).sum())) <= rank:
            return count
        if strengths[rank] > _FADING:
            break
    return 0


def _spectrum(box: Box, point: Vector, count: int, rng: Generator) -> Script[Vector]:
    """The singular values of `count` gradients in as many directions, as shares of the largest."""
    scales = box.scales_at(point) * (box.step == 0)
    # Each variable keeps clear of its bounds, which would add directions of their own.
    centre = np.clip(point, box.lower + 1.1 * _RADIUS * scales, box.upper - 1.1 * _RADIUS * scales)
    ways, places = rng.integers(2**63, size=(2, count)).tolist()

    @lru_cache(box.batch_rows)  # with many variables they are made anew, to save memory
    def random_step(seed: int) -> Vector:
        return np.asarray(scales * np.random.default_rng(seed).uniform(-1, 1, box.size))

    def point_at(at: int, way: int) -> Vector:
        """The last `way` stands for no step."""
        place = centre + _RADIUS * random_step(places[at])
        return place + _SPACING * random_step(ways[way]) if way < count else place

    def points(rows: slice) -> Points:
        return np.array([point_at(*divmod(row, count + 1)) for row in range(count * (count + 1))[rows]])

    costs = (yield Query(count * (count + 1), points)).reshape(count, count + 1)
    if not np.abs(costs).max() < 1e300 or not (slopes := costs[:, :-1] - costs[:, -1:]).any(axis=1).all():
        return np.ones(count)
    strengths = np.linalg.svd(slopes / np.abs(slopes).max(axis=1, keepdims=True), compute_uv=False)
    return np.asarray(strengths / strengths[0])
