"""A global search along each of many variables at once: the points tried on each line, and the next to try."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Matrix, Vector
from scaleda.common.box import Box
from scaleda.common.stored import Stored
from scaleda.kernels import lines

_FEWEST, _MOST, _MEMORY = 12, 256, 2_000_000  # points kept on each line, and on all together


@dataclass
class Axes(Stored, tag="singles"):
    """The first `known` points of each line, in order."""

    box: Box
    places: Matrix
    costs: Matrix
    known: int = 0
    turn: int = 0

    @classmethod
    def of(cls, box: Box) -> Self:
        return cls(box, *np.full((2, box.size, int(np.clip(_MEMORY // (box.size or 1), _FEWEST, _MOST))), np.inf))

    def trials(self, rng: Generator) -> Vector:
        self.turn += 1
        if self.turn <= 3:
            return (self.box.uniform(1, rng)[0], self.box.low, self.box.high)[self.turn - 1]
        return lines.next_trials(self.places, self.costs, self.known, self.turn % 3 != 0)

    def add(self, places: Vector, costs: Vector) -> float:
        """Returns how far that lowered the lines' best costs."""
        if self.known == self.places.shape[1]:
            self._thin()
        self.known += 1
        return lines.insert(self.places, self.costs, self.known - 1, *map(np.ascontiguousarray, (places, costs)))

    @property
    def winners(self) -> Vector:
        return np.asarray(self.places[np.arange(len(self.places)), self.costs.argmin(axis=1)])

    def _thin(self) -> None:
        """Keep each line's ends, and half of its points about the best."""
        count = self.known // 2
        first = np.clip(self.costs.argmin(axis=1) - count // 2, 1, self.known - 1 - count)
        for table in (self.places, self.costs):
            table[:, 1 : 1 + count] = np.take_along_axis(table, first[:, None] + np.arange(count), axis=1)
            table[:, 1 + count], table[:, 2 + count :] = table[:, -1], np.inf
        self.known = count + 2
