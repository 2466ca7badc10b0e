"""A probe is written as a script: a generator that yields queries, is sent their answers, and returns a finding."""

from collections.abc import Callable, Generator
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from scaleda.common.arrays import Array, Points, Vector
from scaleda.common.box import Box
from scaleda.common.values import Values

Finding = TypeVar("Finding")


def _objective(values: Values) -> Array:
    return values.objective


class Query(NamedTuple):
    """`length` points, made a slice at a time so that they need not fit in memory. `read` says what to keep of each."""

    length: int
    points: Callable[[slice], Points]
    read: Callable[[Values], Array] = _objective

    @classmethod
    def of(cls, points: Points, read: Callable[[Values], Array] = _objective) -> "Query":
        return cls(len(points), lambda rows: points[rows].copy(), read)


Script: TypeAlias = Generator[Query, Array, Finding]


def inward(box: Box, point: Vector, steps: Vector) -> Vector:
    """The steps, turned round where the other way has more room. A discrete variable moves by at least one value."""
    steps = np.copysign(np.maximum(np.abs(steps), box.step), steps)
    fits = (box.lower <= point + steps) & (point + steps <= box.upper)
    return np.where(fits, steps, np.copysign(steps, (box.upper - point) - (point - box.lower)))


def random_steps(box: Box, point: Vector, share: float, rng: np.random.Generator) -> Vector:
    """Between half and all of `share` of each variable's scale, either way."""
    return np.asarray(share * box.scales_at(point) * rng.uniform(0.5, 1, box.size) * rng.choice([-1, 1], box.size))
