"""Whole-number variables for every method: none freezes, because the best point's neighbours are tried."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Points, Vector
from scaleda.common.box import Box
from scaleda.methods.base import Search

_SHARE = 0.1  # neighbours added to a batch, for each point in it


@dataclass
class Neighbours(Search, tag="neighbours"):
    """Adds to each batch some points one step from the best, and shows the method any that is better.

    Move 2i takes the i-th integer variable up, and move 2i + 1 takes it down.
    """

    inner: Search
    box: Box
    best: Vector | None = None
    cost: float = np.inf
    move: int = 0
    untried: int = 0  # moves from the present best
    added: int = 0

    @cached_property
    def _integers(self) -> Indices:
        return np.flatnonzero(self.box.step)

    def ask(self, rng: Generator) -> Points:
        points = np.empty((0, self.box.size)) if self.inner.converged else self.inner.ask(rng)
        self.added = min(self.untried, self.box.batch_rows, ceil(_SHARE * len(points)) or self.untried)
        if self.best is None or not self.added:
            return points
        moves = (self.move + np.arange(self.added)) % (2 * len(self._integers))
        variables = self._integers[moves // 2]
        neighbours = np.tile(self.best, (self.added, 1))
        neighbours[np.arange(self.added), variables] += self.box.step[variables] * (1 - 2 * (moves % 2))
        return np.concatenate([points, neighbours])

    def tell(self, points: Points, costs: Vector, rng: Generator) -> None:
        own = len(costs) - self.added
        self.move, self.untried = (self.move + self.added) % (2 * len(self._integers)), self.untried - self.added
        if own:
            self.inner.tell(points[:own], costs[:own], rng)
        if len(better := own + np.flatnonzero(costs[own:] < self.cost)):
            self.inner.absorb(points[better], costs[better])
        self._note(points, costs)

    def absorb(self, points: Points, costs: Vector) -> None:
        self.inner.absorb(points, costs)
        self._note(points, costs)

    def _note(self, points: Points, costs: Vector) -> None:
        if costs[row := costs.argmin()] < self.cost:
            self.best, self.cost, self.untried = (
                self.box.clip(points[row]),
                float(costs[row]),
                2 * len(self._integers),
            )

    @property
    def mean(self) -> Vector | None:
        return self.inner.mean

    @property
    def converged(self) -> str:
        return "" if self.untried else self.inner.converged

    @property
    def stalled(self) -> str:
        return "" if self.untried else self.inner.stalled

    def learned(self) -> dict[str, Any]:
        return self.inner.learned()
