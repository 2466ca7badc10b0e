"""The form in which probes and local searches are written, and the steps that they take from a point.

A *script* is a generator. It yields a `Query` for some points, is sent the answer, and in the end returns its outcome.
So an algorithm reads from top to bottom, as if it called the objective, while a driver turns it into ask and tell:

    costs = yield Query.of(points)

A running generator cannot be saved. After a checkpoint the driver starts the script again, and sends it the stored
answers. A script must therefore ask the same queries whenever it gets the same answers and the same random numbers.
"""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from scaleda.common.arrays import Array, Mask, Points, Vector
from scaleda.common.box import Box
from scaleda.common.values import Values

# A discrete variable moves by a little more than the distance between its values. From the edge of its range, exactly
# that distance would lead halfway between two values, and be rounded back to the first.
_WHOLE_STEP = 1 + 1e-9

# A random step is at least this share of the longest. The lengths differ so that effects do not cancel by symmetry, but
# the effect of a much shorter step could be lost in rounding.
_SHORTEST_STEP = 0.5

HUGE = 1e300  # Sums and differences of numbers beyond this may overflow.

Outcome = TypeVar("Outcome")
Reader: TypeAlias = Callable[[Points, Values], Any]


def _objective(points: Points, values: Values) -> Vector:
    return values.objective


class Query(NamedTuple):
    """A script's request to have some points evaluated.

    Attributes:
        length: The number of points.
        points: Makes the points of a slice of the rows, so that they need not all fit in memory at once.
        read: Turns the points, as they were evaluated, and their values into the answer. The answer must be plain data,
            because checkpoints store it. By default it is the objective at each point.
        divisible: Whether the points may be spread over several batches. The answer must then have a row for each.
        anchor: A point to compare the others with, and its cost or NaN. The values then begin with the present cost of
            that point, which takes an evaluation only if it is not known.
        wanted: In an asynchronous run, takes a mask of the rows that have been answered, and returns a mask of those
            that are still worth waiting for. By default all the others are.
        afresh: Whether the points are to be evaluated even if their costs are known.
    """

    length: int
    points: Callable[[slice], Points]
    read: Reader = _objective
    divisible: bool = True
    anchor: tuple[Vector, float] | None = None
    wanted: Callable[[Mask], Mask] = np.logical_not
    afresh: bool = False

    @classmethod
    def of(cls, points: Points, read: Reader = _objective) -> "Query":
        """Return the query for points that have been made already."""
        return cls(len(points), lambda rows: points[rows].copy(), read)


Script: TypeAlias = Generator[Query, Any, Outcome]


def are_usable(numbers: Array) -> bool:
    """Return whether all these numbers are finite, and small enough to be added and subtracted."""
    return bool(np.abs(numbers).max() < HUGE)


def inward(box: Box, point: Vector, steps: Vector) -> Vector:
    """Return the steps, with each one that would leave the box pointing to the side that has more room.

    The step of a discrete variable is lengthened, if necessary, so that it reaches another value.
    """
    lengths = np.maximum(np.abs(steps), _WHOLE_STEP * box.step)
    steps = np.copysign(lengths, steps)
    fits = (box.lower <= point + steps) & (point + steps <= box.upper)
    extra_room_above = (box.upper - point) - (point - box.lower)
    return np.where(fits, steps, np.copysign(steps, extra_room_above))


def random_steps(box: Box, point: Vector, share: float, rng: np.random.Generator) -> Vector:
    """Return a step for each variable, with a random sign. Its length is between half and all of `share` of a scale."""
    longest = share * box.scales_at(point)
    lengths = longest * rng.uniform(_SHORTEST_STEP, 1, box.size)
    return np.asarray(lengths * rng.choice([-1, 1], box.size))


def random_inward_steps(box: Box, point: Vector, share: float, rng: np.random.Generator) -> Vector:
    """Return `random_steps` that have been turned `inward`."""
    return inward(box, point, random_steps(box, point, share, rng))
