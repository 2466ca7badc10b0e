"""The search space as methods see it.

A method never sees the user's own values. `problem/space.py` leaves out the fixed variables, and puts the others on a
common scale. A `Box` describes the result.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Mask, Points, Vector
from scaleda.common.stored import Stored

# The points of one batch take at most this many bytes. More allows larger batches of very many variables.
BATCH_BYTES = 2**26
_BYTES_PER_NUMBER = 8

# From this many variables a gradient is expensive, and a sparse pattern is worth seeking. A lower limit would spend
# evaluations on that search where it can save few.
SIZEABLE = 32

# If this many variables start with similar sizes, they are taken to be of one kind. Fewer may be similar by chance.
MANY_ALIKE = 20

# A range spans decades if it is longer than this on the scale of asinh, which is about three powers of ten. A lower
# limit would try logarithms on more problems, at the expense of the other searches.
DECADES = 6

# This stands for infinity. Its square, and a sum of such squares, is still finite.
FAR = 1e100


@dataclass(frozen=True)
class Box(Stored, tag="box"):
    """The free variables, on a common scale. Each array has an entry for each variable.

    A variable is *unscaled* if its range says little about how far it should move, as when the range was guessed from
    a start, or covers many powers of ten. The size of its present value then serves as its scale.

    Attributes:
        low: The low end of the range in which the search starts.
        high: The high end of that range.
        lower: The hard lower limit, which is very far away if the variable is unbounded. A method may read the limits,
            but need not keep to them, because the engine does.
        upper: The hard upper limit.
        step: The distance between the values of a discrete variable, and 0 for a continuous one.
        options: The number of options of a choice, which is a discrete variable with no order. It is 0 for the others.
        unit: The scale of an unscaled variable while its value is 0. It is 0 for the other variables.
        least: The smallest scale that an unscaled variable may be given.
        others: The number of variables in a whole point that are not in this box.
    """

    low: Vector
    high: Vector
    lower: Vector
    upper: Vector
    step: Vector
    options: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    unit: Vector = field(default_factory=lambda: np.empty(0))
    least: Vector = field(default_factory=lambda: np.empty(0))
    others: int = 0

    def __post_init__(self) -> None:
        for name in ("options", "unit", "least"):  # Each of these is 0 for all variables unless it is given.
            given = getattr(self, name)
            if len(given) != self.size:
                object.__setattr__(self, name, np.zeros(self.size, given.dtype))

    @classmethod
    def cube(cls, size: int, radius: float, limit: float) -> "Box":
        """Return a box of continuous variables that start within `radius` of 0, and stay within `limit` of it."""
        return cls(
            low=np.full(size, float(-radius)),
            high=np.full(size, float(radius)),
            lower=np.full(size, float(-limit)),
            upper=np.full(size, float(limit)),
            step=np.zeros(size),
        )

    @property
    def size(self) -> int:
        """The number of variables."""
        return len(self.low)

    @cached_property
    def width(self) -> Vector:
        """The width of each starting range."""
        return self.high - self.low

    @property
    def centre(self) -> Vector:
        """The middle of each starting range."""
        return self.low + self.width / 2

    @cached_property
    def batch_rows(self) -> int:
        """The most points that a batch should hold."""
        point_bytes = _BYTES_PER_NUMBER * max(1, self.size + self.others)
        return max(1, BATCH_BYTES // point_bytes)

    @cached_property
    def continuous(self) -> Indices:
        """The indices of the continuous variables."""
        return np.flatnonzero(self.step == 0)

    @cached_property
    def unscaled(self) -> Mask:
        """Whether each variable is unscaled."""
        return self.unit > 0

    @cached_property
    def has_unscaled(self) -> bool:
        """Whether any variable is unscaled."""
        return bool(self.unscaled.any())

    @cached_property
    def spanning_decades(self) -> Indices:
        """The indices of the variables for which a logarithm may be the better scale."""
        at = np.flatnonzero(self.unscaled)
        span = np.arcsinh(self.high[at] / self.unit[at]) - np.arcsinh(self.low[at] / self.unit[at])
        return at[span > DECADES]

    def scales_at(self, point: Vector) -> Vector:
        """Return how far each variable may usefully move: its width, or if it is unscaled, its size at the point."""
        if not self.has_unscaled:
            return self.width
        least, most = self._scale_limits
        sizes = np.where(point, np.abs(point), self.unit)
        return np.minimum(np.maximum(sizes, least), most)

    @cached_property
    def is_of_one_kind(self) -> bool:
        """Whether there are many variables, and the start showed them to be of about one size."""
        return self.size >= MANY_ALIKE and bool(self.least.all())

    def local_scales_at(self, point: Vector) -> Vector:
        """Return the scales for a descent. Variables of one kind share one, since unequal ones spoil conditioning."""
        if not self.is_of_one_kind:
            return self.scales_at(point)
        growth = max(1, np.median(np.abs(point) / self.least))
        return np.minimum(self.least * growth, self.upper - self.lower)

    @cached_property
    def _scale_limits(self) -> tuple[Vector, Vector]:
        """The least and the most scale of each variable. Both are its width, unless it is unscaled."""
        least, most = np.maximum([self.least, self.upper - self.lower], 1 / FAR)
        return np.where(self.unscaled, least, self.width), np.where(self.unscaled, most, self.width)

    def uniform(self, count: int, rng: Generator) -> Points:
        """Return `count` points that are uniform in the starting ranges."""
        points = rng.random((count, self.size))
        points *= self.width
        points += self.low
        return points

    def clip(self, points: Points) -> Points:
        """Return the nearest points within the limits."""
        return np.minimum(np.maximum(points, self.lower), self.upper)

    def on_steps(self, points: Points) -> Points:
        """Return the points within the limits, with each evenly spaced variable at the value that it is rounded to."""
        points = self.clip(points)
        at = self._evenly_spaced
        step = self.step[at]
        inside = np.clip(points[..., at], self.lower[at] + step / 2, self.upper[at] - step / 2)
        points[..., at] = np.rint(inside / step) * step
        return points

    @cached_property
    def _evenly_spaced(self) -> Indices:
        """The discrete variables whose values are the multiples of their step. Those on a logarithmic scale are not."""
        at = np.flatnonzero(self.step)
        lowest_in_steps = self.lower[at] / self.step[at] + 0.5  # The limit lies half a step below the lowest value.
        return np.asarray(at[lowest_in_steps % 1 == 0])

    def strays(self, points: Points) -> Indices:
        """Return how many variables of each point lie beyond the limits."""
        return np.asarray(np.count_nonzero((points < self.lower) | (points > self.upper), axis=1))

    def part(self, variables: Indices) -> "Box":
        """Return the box of some of the variables."""
        return Box(
            low=self.low[variables],
            high=self.high[variables],
            lower=self.lower[variables],
            upper=self.upper[variables],
            step=self.step[variables],
            options=self.options[variables],
            unit=self.unit[variables],
            least=self.least[variables],
            others=self.others + self.size - len(variables),
        )
