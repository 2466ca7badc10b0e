"""A wrapper that keeps the integer variables of any method from freezing.

A method samples real numbers, which the engine rounds. Once its spread in a variable is well below one step, every
sample rounds to the same value, and that variable never changes again. So each batch gets some more points: the
*neighbours* of the best point, which differ from it by one step in one variable. They are tried in turn, and the method
is shown any that is better. The search does not end until all the neighbours of the best point have been tried.
"""

from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Points, Vector
from scaleda.common.box import Box
from scaleda.methods.base import Search

# A batch gets so many neighbours for each of its own points. More would find a better neighbour sooner, and leave the
# method fewer evaluations.
_SHARE = 0.1


@dataclass
class Neighbours(Search, tag="neighbours"):
    """A search whose batches end with some neighbours of the best point.

    The moves are numbered. Move 2i takes the i-th integer variable one step up, and move 2i + 1 takes it down.

    Attributes:
        inner: The method's search.
        box: The box that is searched.
        best: The best point so far.
        cost: Its cost.
        move: The number of the move that is tried next.
        untried: How many moves have yet to be tried from the best point.
        added: The number of neighbours in the batch that is out.
    """

    inner: Search
    box: Box
    best: Vector | None = None
    cost: float = np.inf
    move: int = 0
    untried: int = 0
    added: int = 0

    @cached_property
    def _integers(self) -> Indices:
        return np.flatnonzero(self.box.step)

    @cached_property
    def _move_count(self) -> int:
        return 2 * len(self._integers)

    def ask(self, rng: Generator) -> Points:
        points = np.empty((0, self.box.size)) if self.inner.converged else self.inner.ask(rng)
        wanted = ceil(_SHARE * len(points)) if len(points) else self.untried
        self.added = min(self.untried, self.box.batch_rows, wanted)
        if self.best is None or not self.added:
            return points
        moves = (self.move + np.arange(self.added)) % self._move_count
        variables = self._integers[moves // 2]
        signs = 1 - 2 * (moves % 2)
        neighbours = np.tile(self.best, (self.added, 1))
        neighbours[np.arange(self.added), variables] += self.box.step[variables] * signs
        return np.concatenate([points, neighbours])

    def tell(self, points: Points, costs: Vector, rng: Generator) -> None:
        own = len(costs) - self.added  # So many rows are the inner search's own.
        self.move = (self.move + self.added) % self._move_count
        self.untried -= self.added
        if own:
            self.inner.tell(points[:own], costs[:own], rng)
        better = own + np.flatnonzero(costs[own:] < self.cost)
        if len(better):
            self.inner.absorb(points[better], costs[better])
        self._note_best(points, costs)

    def absorb(self, points: Points, costs: Vector) -> None:
        self.inner.absorb(points, costs)
        self._note_best(points, costs)

    def _note_best(self, points: Points, costs: Vector) -> None:
        row = costs.argmin()
        if costs[row] < self.cost:
            self.best = self.box.clip(points[row])
            self.cost = float(costs[row])
            self.untried = self._move_count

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
