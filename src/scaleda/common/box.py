"""The search space as methods see it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Mask, Points, Vector
from scaleda.common.stored import Stored

BATCH_BYTES = 2**26
SIZEABLE = 32  # variables, from which a descent is long, and a sparse pattern worth seeking
MANY_ALIKE = 20  # variables, from which like sizes are no accident
DECADES = 6  # on the scale of asinh, which is about three powers of ten
FAR = 1e100  # stands for infinity: its square, and sums of squares, are still finite


@dataclass(frozen=True)
class Box(Stored, tag="box"):
    """The free variables, on a common scale.

    The search starts between `low` and `high`. `lower` and `upper` are the hard limits, which are
    very far away for an unbounded variable. Methods may read them; the optimiser enforces them.
    `step` is the distance between whole values of an integer variable, and 0 for the others.
    `options` counts the options of a choice, which is an integer variable with no order.
    `unit` is the user's 1, for a variable whose range says little of its scale. Both are 0 for the others.
    `least` is the smallest scale that such a variable may be given.
    """

    low: Vector
    high: Vector
    lower: Vector
    upper: Vector
    step: Vector
    options: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    unit: Vector = field(default_factory=lambda: np.empty(0))
    least: Vector = field(default_factory=lambda: np.empty(0))
    others: int = 0  # variables of a whole point that are not in this box

    def __post_init__(self) -> None:
        for name in ("options", "unit", "least"):
            if len(given := getattr(self, name)) != self.size:
                object.__setattr__(self, name, np.zeros(self.size, given.dtype))

    @classmethod
    def cube(cls, size: int, radius: float, limit: float) -> "Box":
        return cls(*(np.full(size, float(end)) for end in (-radius, radius, -limit, limit, 0.0)))  # type: ignore[arg-type]

    @property
    def size(self) -> int:
        return len(self.low)

    @cached_property
    def width(self) -> Vector:
        return self.high - self.low

    @property
    def centre(self) -> Vector:
        return self.low + self.width / 2

    @cached_property
    def batch_rows(self) -> int:
        """The most points that a batch should hold."""
        return max(1, BATCH_BYTES // (8 * max(1, self.size + self.others)))

    @cached_property
    def continuous(self) -> Indices:
        return np.flatnonzero(self.step == 0)

    @cached_property
    def unscaled(self) -> Mask:
        """The variables whose range says little of their scale."""
        return self.unit > 0

    @cached_property
    def has_unscaled(self) -> bool:
        return bool(self.unscaled.any())

    @cached_property
    def spanning_decades(self) -> Indices:
        """The variables for which a logarithm may be the better scale."""
        at = np.flatnonzero(self.unscaled)
        return at[np.arcsinh(self.high[at] / self.unit[at]) - np.arcsinh(self.low[at] / self.unit[at]) > DECADES]

    def scales_at(self, point: Vector) -> Vector:
        """How far each variable may usefully move: its range, or where that is a mere guess, its own size."""
        if not self.has_unscaled:
            return self.width
        least, most = self._scale_limits
        return np.minimum(np.maximum(np.where(point, np.abs(point), self.unit), least), most)

    @cached_property
    def is_of_one_kind(self) -> bool:
        """Whether there are many variables, and the start showed them to be of about one size."""
        return self.size >= MANY_ALIKE and bool(self.least.all())

    def local_scales_at(self, point: Vector) -> Vector:
        """For a descent. Among variables of one kind, unequal scales would only spoil the conditioning."""
        if not self.is_of_one_kind:
            return self.scales_at(point)
        return np.minimum(self.least * max(1, np.median(np.abs(point) / self.least)), self.upper - self.lower)

    @cached_property
    def _scale_limits(self) -> tuple[Vector, Vector]:
        least, most = np.maximum([self.least, self.upper - self.lower], 1 / FAR)
        return np.where(self.unscaled, least, self.width), np.where(self.unscaled, most, self.width)

    def uniform(self, count: int, rng: Generator) -> Points:
        points = rng.random((count, self.size))
        points *= self.width
        points += self.low
        return points

    def clip(self, points: Points) -> Points:
        return np.minimum(np.maximum(points, self.lower), self.upper)

    def on_steps(self, points: Points) -> Points:
        """Return the points within the limits, with each evenly spaced variable at the value that it is rounded to."""
        points, at = self.clip(points), self._evenly_spaced
        step = self.step[at]
        inside = np.clip(points[..., at], self.lower[at] + step / 2, self.upper[at] - step / 2)
        points[..., at] = np.rint(inside / step) * step
        return points

    @cached_property
    def _evenly_spaced(self) -> Indices:
        """The discrete variables whose values are the multiples of their step. Those on a logarithmic scale are not."""
        at = np.flatnonzero(self.step)
        return np.asarray(at[(self.lower[at] / self.step[at] + 0.5) % 1 == 0])

    def strays(self, points: Points) -> Indices:
        """How many variables of each point lie beyond the limits."""
        return np.asarray(np.count_nonzero((points < self.lower) | (points > self.upper), axis=1))

    def part(self, variables: Indices) -> "Box":
        sides = (self.low, self.high, self.lower, self.upper, self.step, self.options, self.unit, self.least)
        return Box(*(side[variables] for side in sides), others=self.others + self.size - len(variables))  # type: ignore[arg-type, misc]
