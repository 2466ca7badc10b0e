"""A global search along each variable: all that independent variables need, and a cheap gamble elsewhere."""

from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Matrix, Points, Vector
from scaleda.common.box import Box
from scaleda.common.values import Values
from scaleda.kernels import lines
from scaleda.kernels.buffers import empty
from scaleda.methods.base import Method, Search
from scaleda.methods.local.base import LocalSearch, batch_limit

_POINTS = (5, 16, 32, 64, 112, 176, 256)  # on each line by the end of each pass; then it begins again
_NOTABLE = 1e-9  # of the cost: a pass that gains less was fruitless
_FADING, _MOST_FADING = 0.4, 7  # of its priority with each fruitless pass, and how often
_HALVINGS = 8  # of the number of gains that are tried together
_MEMORY = 2_000_000  # points on all lines together


@dataclass(frozen=True, kw_only=True)
class CoordinateSearch(Method, tag="method/coordinates"):
    """`error` is that of a cost, as a share of it."""

    independent: bool
    error: float = 0.0

    def _start(self, box: Box, rng: Generator) -> Search:
        return Coordinates(
            box=box, independent=self.independent, stale=max(self.error, 1e-15) ** 0.4, rows=batch_limit(box)
        )


@dataclass(kw_only=True)
class Coordinates(LocalSearch, tag="coordinates"):
    """Takes a set of variables, searches each one's line through `origin`, and then tries the gains together.

    An independent variable's line is the same wherever the others are, so its points are kept between passes.
    """

    independent: bool
    stale: float  # once the cost is this share of what it was, the kept points are too coarse to go on with
    rows: int
    passes: int = 0
    fruitless: int = 0  # passes in a row
    start: int = 0  # the first variable of the present set
    origin: Vector | None = None
    kept: int = 0  # points on each line from earlier passes
    known: int = 0  # points on each line of the present set
    latest: float = 0.0  # how far the last batch lowered the lines' best costs
    places: Matrix = field(default_factory=lambda: np.empty((0, 0)))
    changes: Matrix = field(default_factory=lambda: np.empty((0, 0)))  # in cost, from the origin's
    level: float = 0.0  # the largest cost at an origin so far, whose rounding error the kept points share

    @property
    def _set(self) -> slice:
        return slice(self.start, self.start + self.rows - 1)

    def _ask(self, best: Vector, rng: Generator) -> Points:
        if self.origin is None:
            self.origin = self._open(best)
        if self.known == self.places.shape[1]:
            return self._together(best)
        trials = self._trials(rng)
        points = empty((1 + len(trials), len(best)))
        points[:] = self.origin
        self._diagonal(points)[:] = trials
        return points

    def _open(self, best: Vector) -> Vector:
        """Prepare the lines of the next set, and return their origin."""
        if not self.start:
            wanted = min(_POINTS[self.passes % len(_POINTS)], max(_POINTS[0], _MEMORY // len(best)))
            self.kept = self.places.shape[1] if self.independent and self.places.shape[1] < wanted else 0
            tables = np.full((2, len(best), wanted), np.inf)
            if self.kept:
                tables[:, :, : self.kept] = self.places, self.changes
            self.places, self.changes = tables
        origin, places, changes = best.copy(), self.places[self._set], self.changes[self._set]
        if not self.kept:
            places[:, 0], changes[:, 0] = best[self._set], 0
        self.known, origin[self._set] = max(1, self.kept), self._winners()
        changes -= changes.min(axis=1, keepdims=True)
        return origin

    def _winners(self) -> Vector:
        places = self.places[self._set]
        return np.asarray(places[np.arange(len(places)), self.changes[self._set].argmin(axis=1)])

    def _diagonal(self, points: Points) -> Vector:
        """A view of the one entry in which each row after the first differs from it."""
        size = points.shape[1]
        return points.reshape(-1)[size + self.start :: size + 1]

    def _trials(self, rng: Generator) -> Vector:
        if self.known > 3:
            return lines.next_trials(self.places[self._set], self.changes[self._set], self.known, self.known % 3 != 0)
        low, high = self.box.low[self._set], self.box.high[self._set]
        return (low, high, rng.uniform(low, high))[self.known - 1]

    def _together(self, best: Vector) -> Points:
        """All the gains at once; and in case they interfere, ever fewer of the largest."""
        order, winners = np.argsort(self.changes[self._set].min(axis=1), kind="stable"), self._winners()
        counts = sorted({max(1, len(order) >> halvings) for halvings in range(_HALVINGS)})
        points = np.tile(best, (len(counts), 1))
        for point, count in zip(points, counts, strict=True):
            point[self.start + order[:count]] = winners[order[:count]]
        return points

    def _tell(self, points: Points, values: Values, rng: Generator) -> None:
        costs, self.latest = values.costs, 0.0
        if self.known < self.places.shape[1]:
            changes = costs[1:].clip(-1e290) - costs[0] if abs(costs[0]) < 1e290 else np.full(len(costs) - 1, np.inf)
            table = self.places[self._set], self.changes[self._set]
            self.latest = lines.insert(*table, self.known, self._diagonal(points).copy(), changes)
            self.known, self.level = self.known + 1, max(self.level, abs(float(costs[0])))
            return
        self.origin, self.start = None, self._set.stop if self._set.stop < self.box.size else 0
        if costs.min() < self.cost - _NOTABLE * abs(self.cost):
            self.fruitless = -1
        if not self.start:
            self.passes, self.fruitless = self.passes + 1, self.fruitless + 1
        if self.independent and self.passes and abs(min(self.cost, costs.min())) < self.stale * self.level:
            self.passes = self.fruitless = self.start = 0
            self.level = 0.0

    @property
    def promise(self) -> float:
        return self.latest if self.independent else 0.0

    @property
    def priority(self) -> float:
        return float(_FADING ** min(_MOST_FADING, max(0, self.fruitless - self.independent)))
