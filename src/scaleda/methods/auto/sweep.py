"""A global search along each variable: all that independent variables need, and a cheap gamble elsewhere."""

from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from scaleda.arrays import Matrix, Points, Vector
from scaleda.box import Box
from scaleda.kernels import lines
from scaleda.methods.auto.arm import Arm, Standing

_TRIALS = (4, 24, 96, 200)  # for each variable, in the first pass and the later ones


@dataclass
class Sweep(Arm):
    """Takes a set of variables, searches each one's line through `origin`, and then tries the gains together."""

    title = "searches along single variables"
    window = 6

    box: Box
    rows: int
    passes: int = 0
    fruitless: int = 0  # passes in a row
    start: int = 0  # the first variable of the present set
    origin: Vector | None = None
    known: int = 0  # points on each line
    places: Matrix = field(default_factory=lambda: np.empty((0, 0)))
    changes: Matrix = field(default_factory=lambda: np.empty((0, 0)))  # in cost, from the origin's

    def ask(self, best: Vector, rng: Generator) -> Points:
        if self.origin is None:
            values = best[self.start :][: self.rows - 1]
            self.places, self.changes = np.zeros((2, len(values), 1 + _TRIALS[min(self.passes, len(_TRIALS) - 1)]))
            self.origin, self.places[:, 0], self.known = best.copy(), values, 1
        if self.known == self.places.shape[1]:
            return self._together(best)
        points = np.empty((1 + len(self.places), len(best)))
        points[:] = self.origin
        self._diagonal(points)[:] = self._trials(rng)
        return points

    def _diagonal(self, points: Points) -> Vector:
        """A view of the one entry in which each row after the first differs from it."""
        size = points.shape[1]
        return points.reshape(-1)[size + self.start :: size + 1]

    def _trials(self, rng: Generator) -> Vector:
        if self.known > 3:
            return lines.next_trials(self.places, self.changes, self.known, self.known % 3 != 0)
        low, high = (side[self.start :][: len(self.places)] for side in (self.box.low, self.box.high))
        return (low, high, rng.uniform(low, high))[self.known - 1]

    def _together(self, best: Vector) -> Points:
        """All the gains at once; and in case they interfere, ever fewer of the largest."""
        order = np.argsort(self.changes.min(axis=1), kind="stable")
        winners = self.places[np.arange(len(order)), self.changes.argmin(axis=1)]
        gaining = int((self.changes.min(axis=1) < 0).sum())
        counts = sorted({max(1, gaining >> halvings) for halvings in range(8)})
        points = np.tile(best, (len(counts), 1))
        for point, count in zip(points, counts, strict=True):
            point[self.start + order[:count]] = winners[order[:count]]
        return points

    def tell(self, points: Points, costs: Vector, standing: Standing, rng: Generator) -> None:
        if self.known < self.places.shape[1] and abs(costs[0]) < 1e290:
            lines.insert(self.places, self.changes, self.known, self._diagonal(points).copy(), costs[1:] - costs[0])
            self.known += 1
            return
        self.origin, self.start = None, (self.start + len(self.places)) % self.box.size
        if costs.min() < standing.record - 1e-9 * abs(standing.record):
            self.fruitless = -1
        if not self.start:
            self.passes, self.fruitless = self.passes + 1, self.fruitless + 1

    @property
    def appetite(self) -> float:
        return float(0.3 ** min(6, max(0, self.fruitless), max(0, self.passes - 1)))
