"""Probes and local searches are scripts: generators that yield queries, are sent the answers, and return a finding."""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from scaleda.common.arrays import Mask, Points, Vector
from scaleda.common.box import Box
from scaleda.common.values import Values

# Exactly one step from the edge of a discrete range leads halfway between two values, and is rounded back to the first.
_WHOLE_STEP = 1 + 1e-9

Finding = TypeVar("Finding")
Reader: TypeAlias = Callable[[Points, Values], Any]


def _objective(points: Points, values: Values) -> Vector:
    return values.objective


class Query(NamedTuple):
    """`length` points, made a slice at a time so that they need not fit in memory.

    `read` turns them, as they were evaluated, into the answer. That is plain data, with a row for each if `divisible`.
    """

    length: int
    points: Callable[[slice], Points]
    read: Reader = _objective
    divisible: bool = True  # whether it may be spread over several batches
    # A point, and its cost or NaN. The values begin with its present cost, which is paid for only if it is not known.
    anchor: tuple[Vector, float] | None = None
    wanted: Callable[[Mask], Mask] = np.logical_not  # of racing workers, given the rows that they have answered
    afresh: bool = False  # This is true if its points are to be evaluated even though their costs are known.

    @classmethod
    def of(cls, points: Points, read: Reader = _objective) -> "Query":
        return cls(len(points), lambda rows: points[rows].copy(), read)


Script: TypeAlias = Generator[Query, Any, Finding]


def inward(box: Box, point: Vector, steps: Vector) -> Vector:
    """The steps, turned round where the other way has more room. A discrete variable moves by at least one value."""
    steps = np.copysign(np.maximum(np.abs(steps), _WHOLE_STEP * box.step), steps)
    fits = (box.lower <= point + steps) & (point + steps <= box.upper)
    return np.where(fits, steps, np.copysign(steps, (box.upper - point) - (point - box.lower)))


def random_steps(box: Box, point: Vector, share: float, rng: np.random.Generator) -> Vector:
    """Between half and all of `share` of each variable's scale, either way."""
    return np.asarray(share * box.scales_at(point) * rng.uniform(0.5, 1, box.size) * rng.choice([-1, 1], box.size))
