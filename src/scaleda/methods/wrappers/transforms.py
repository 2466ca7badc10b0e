"""A `base` method in other coordinates: logarithms, or a random subspace."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Points, Vector
from scaleda.common.box import DECADES, FAR, Box
from scaleda.common.values import Values
from scaleda.methods.base import Method, Search
from scaleda.methods.protocols import Cooperative, Prospects
from scaleda.methods.wrappers import start
from scaleda.models.embeddings import embed
from scaleda.problem.description import Traits

_NOTABLE = 0.1  # of the cost
_SPENT = 0.05  # of its weight, once going on looks useless
_REACH = 2  # half-ranges, from the centre of a subspace to its edge


@dataclass(frozen=True, kw_only=True)
class OnLogarithms(Method, tag="method/logarithms"):
    """It uses asinh, which is the logarithm beyond a variable's `unit`, and passes through 0."""

    base: Method
    traits: Traits

    def _start(self, box: Box, rng: Generator) -> Search:
        return Warped(box, start(self.base, logarithmic_box(box), replace(self.traits, polytope=None), rng))


def logarithmic_box(box: Box) -> Box:
    """Return the box in the coordinates of `to_logarithms`."""
    low, high, lower, upper = to_logarithms(box, np.array([box.low, box.high, box.lower, box.upper]))
    unit = box.unit.copy()
    unit[box.spanning_decades] = 0
    return replace(box, low=low, high=high, lower=lower, upper=upper, unit=unit)


def to_logarithms(box: Box, points: Points) -> Points:
    """Return a copy of the points in which each variable that spans decades is on a logarithmic scale."""
    points, at = points.copy(), box.spanning_decades
    points[..., at] = np.arcsinh(points[..., at] / box.unit[at]) / DECADES
    return points


def from_logarithms(box: Box, points: Points) -> Points:
    """Undo `to_logarithms`."""
    points, at = points.copy(), box.spanning_decades
    with np.errstate(over="ignore"):
        points[..., at] = np.sinh(points[..., at] * DECADES) * box.unit[at]
    return np.clip(points, -FAR, FAR)


@dataclass
class Warped(Search, Cooperative, tag="auto/warped"):
    box: Box
    inner: Search
    asked: Points = field(default_factory=lambda: np.empty((0, 0)))

    def ask(self, rng: Generator) -> Points:
        self.asked = self.inner.ask(rng)
        return from_logarithms(self.box, self.asked)

    def tell_values(self, points: Points, values: Values, rng: Generator) -> None:
        self.inner.tell_values(self.asked, values, rng)

    def absorb_values(self, points: Points, values: Values) -> None:
        self.inner.absorb_values(to_logarithms(self.box, points), values)

    @property
    def prospects(self) -> Prospects:
        return Prospects(_SPENT if self.inner.stalled else 1)


@dataclass(frozen=True, kw_only=True)
class InSubspace(Method, tag="method/subspace"):
    """In a hashing embedding through the point that it is shown first. It ends when it has stopped gaining."""

    base: Method
    dimension: int
    patience: int  # evaluations for each dimension, without a notable gain

    def _start(self, box: Box, rng: Generator) -> Search:
        inner = start(self.base, Box.cube(self.dimension, 1, _REACH), Traits(), rng)
        radius, seed = box.width / 2 * (box.step == 0), int(rng.integers(2**63))
        return Subspace(inner, box.centre, radius, self.dimension, self.patience, seed)


@dataclass
class Subspace(Search, tag="auto/subspace"):
    inner: Search
    centre: Vector
    radius: Vector
    dimension: int
    patience: int
    seed: int
    asked: Points = field(default_factory=lambda: np.empty((0, 0)))
    mark: float = np.inf  # the cost at the last notable gain
    idle: int = 0

    def absorb_values(self, points: Points, values: Values) -> None:
        self.centre = points[0]
        self.inner.absorb_values(np.zeros((1, self.dimension)), values)

    def ask(self, rng: Generator) -> Points:
        self.asked = self.inner.ask(rng)
        return embed(np.clip(self.asked, -_REACH, _REACH), self.centre, self.radius, "hashing", self.seed)

    def tell_values(self, points: Points, values: Values, rng: Generator) -> None:
        self.inner.tell_values(self.asked, values, rng)
        self.idle += len(points)
        if (least := float(values.costs.min())) < self.mark - _NOTABLE * abs(least):
            self.mark, self.idle = least, 0

    @property
    def converged(self) -> str:
        return "this subspace has no more to give" if self.idle > self.patience * self.dimension else ""
