"""`auto` inside itself, in other coordinates: logarithms, or a random subspace."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Points, Vector
from scaleda.common.box import FAR, Box
from scaleda.common.values import Values
from scaleda.methods.auto.findings import Findings
from scaleda.methods.base import Method, Search
from scaleda.models.embeddings import embed
from scaleda.problem.description import Traits

_DECADES = 6  # on the scale of asinh, which is about three powers of ten
_NOTABLE = 0.1  # of the cost
_REACH = 2  # half-ranges, from the centre of a subspace to its edge


@dataclass(frozen=True, kw_only=True)
class Nested(Method, tag="method/auto-nested"):
    """`auto` as one of its own searches. It does not split its terms again."""

    def _start_unwrapped(self, box: Box, traits: Traits, rng: Generator) -> Search:
        from scaleda.methods.auto.portfolio import Portfolio  # whose table names this

        return Portfolio.of(box, Findings(traits, nested=True))


def spanning_decades(box: Box) -> Indices:
    """The variables for which a logarithm may be the better scale."""
    at = np.flatnonzero(box.unscaled)
    return at[np.arcsinh(box.high[at] / box.unit[at]) - np.arcsinh(box.low[at] / box.unit[at]) > _DECADES]


@dataclass(frozen=True, kw_only=True)
class OnLogarithms(Method, tag="method/logarithms"):
    """It uses asinh, which is the logarithm beyond a variable's `unit`, and passes through 0."""

    traits: Traits

    def _start(self, box: Box, rng: Generator) -> Search:
        search = Warped(box)
        low, high, lower, upper = search.inward(np.array([box.low, box.high, box.lower, box.upper]))
        unit = box.unit.copy()
        unit[spanning_decades(box)] = 0
        warped = replace(box, low=low, high=high, lower=lower, upper=upper, unit=unit)
        search.inner = Nested()._start_unwrapped(warped, replace(self.traits, polytope=None), rng)
        return search


@dataclass
class Warped(Search, tag="auto/warped"):
    box: Box
    inner: Search | None = None
    asked: Points = field(default_factory=lambda: np.empty((0, 0)))

    @cached_property
    def _at(self) -> Indices:
        return spanning_decades(self.box)

    def inward(self, points: Points) -> Points:
        points = points.copy()
        points[:, self._at] = np.arcsinh(points[:, self._at] / self.box.unit[self._at]) / _DECADES
        return points

    def _outward(self, points: Points) -> Points:
        points = points.copy()
        points[:, self._at] = np.sinh(np.clip(points[:, self._at] * _DECADES, -710, 710)) * self.box.unit[self._at]
        return np.clip(points, -FAR, FAR)

    def ask(self, rng: Generator) -> Points:
        assert self.inner is not None
        self.asked = self.inner.ask(rng)
        with np.errstate(over="ignore"):
            return self._outward(self.asked)

    def tell_values(self, points: Points, values: Values, rng: Generator) -> None:
        assert self.inner is not None
        self.inner.tell_values(self.asked, values, rng)

    def absorb_values(self, points: Points, values: Values) -> None:
        assert self.inner is not None
        self.inner.absorb_values(self.inward(points), values)


@dataclass(frozen=True, kw_only=True)
class InSubspace(Method, tag="method/subspace"):
    """In a hashing embedding through the point that it is shown first. It ends when it has stopped gaining."""

    dimension: int
    patience: int  # evaluations for each dimension, without a notable gain

    def _start(self, box: Box, rng: Generator) -> Search:
        inner = Nested()._start_unwrapped(Box.cube(self.dimension, 1, _REACH), Traits(), rng)
        return Subspace(
            inner, box.centre, box.width / 2 * (box.step == 0), self.dimension, self.patience, int(rng.integers(2**63))
        )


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
