"""Two wrappers that run a `base` method in other coordinates. `auto` uses them.

`OnLogarithms` puts the variables that span many decades on a logarithmic scale, so that each decade gets as much
attention as any other. `InSubspace` searches a random subspace of few dimensions through a given point, which is enough
where only a few directions change the cost (see `models/embeddings.py`).
"""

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

# A search on logarithms keeps this share of its weight once it has stalled. More would give it a better chance to
# recover, at the expense of the other searches.
_STALLED_PRIORITY = 0.05

# A subspace is still paying while it lowers the cost by this share of itself. A smaller share stays longer in one
# subspace, and tries fewer of them.
_LEAST_SUBSPACE_GAIN = 0.1

# The coordinates of a subspace are limited to so many half-ranges. With 2, a variable can go from one end of its range
# to the other.
_COORDINATE_LIMIT = 2


@dataclass(frozen=True, kw_only=True)
class OnLogarithms(Method, tag="method/logarithms"):
    """The settings of a search on logarithms.

    The scale is really that of asinh, which is like the logarithm beyond a variable's `unit`, and passes through 0.

    Attributes:
        base: The method that searches the new coordinates.
        traits: The traits of the problem.
    """

    base: Method
    traits: Traits

    def _start(self, box: Box, rng: Generator) -> Search:
        traits = replace(self.traits, polytope=None)  # Linear constraints are not linear in the new coordinates.
        return Warped(box, start(self.base, logarithmic_box(box), traits, rng))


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
    """A search on logarithms.

    Attributes:
        box: The box in the original coordinates.
        inner: The search in the logarithmic coordinates.
        asked: The batch that is out, in those coordinates.
    """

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
        return Prospects(_STALLED_PRIORITY if self.inner.stalled else 1)


@dataclass(frozen=True, kw_only=True)
class InSubspace(Method, tag="method/subspace"):
    """The settings of a search in a hashing embedding, which passes through the point that the search is shown first.

    Attributes:
        base: The method that searches the coordinates of the embedding.
        dimension: The number of coordinates.
        patience: The search ends after so many evaluations for each coordinate without a large gain.
    """

    base: Method
    dimension: int
    patience: int

    def _start(self, box: Box, rng: Generator) -> Search:
        inner = start(self.base, Box.cube(self.dimension, radius=1, limit=_COORDINATE_LIMIT), Traits(), rng)
        radius = box.width / 2 * (box.step == 0)
        seed = int(rng.integers(2**63))
        return Subspace(inner, box.centre, radius, self.dimension, self.patience, seed)


@dataclass
class Subspace(Search, tag="auto/subspace"):
    """A search in one hashing embedding, in which each variable follows ± one coordinate.

    Attributes:
        inner: The search of the coordinates.
        centre: The point at which all the coordinates are 0.
        radius: How far each variable moves when its coordinate is 1. It is 0 for a discrete variable.
        dimension: The number of coordinates.
        patience: The search ends after so many evaluations for each coordinate without a large gain.
        seed: The seed from which the embedding is drawn.
        asked: The coordinates of the batch that is out.
        mark: The cost after the last large gain.
        idle: The evaluations since then.
    """

    inner: Search
    centre: Vector
    radius: Vector
    dimension: int
    patience: int
    seed: int
    asked: Points = field(default_factory=lambda: np.empty((0, 0)))
    mark: float = np.inf
    idle: int = 0

    def absorb_values(self, points: Points, values: Values) -> None:
        """Move the subspace so that it passes through this point, of which there must be only one."""
        self.centre = points[0]
        self.inner.absorb_values(np.zeros((1, self.dimension)), values)

    def ask(self, rng: Generator) -> Points:
        self.asked = self.inner.ask(rng)
        coordinates = np.clip(self.asked, -_COORDINATE_LIMIT, _COORDINATE_LIMIT)
        return embed(coordinates, self.centre, self.radius, "hashing", self.seed)

    def tell_values(self, points: Points, values: Values, rng: Generator) -> None:
        self.inner.tell_values(self.asked, values, rng)
        self.idle += len(points)
        least = float(values.costs.min())
        if least < self.mark - _LEAST_SUBSPACE_GAIN * abs(least):
            self.mark, self.idle = least, 0

    @property
    def converged(self) -> str:
        return "this subspace has no more to give" if self.idle > self.patience * self.dimension else ""
