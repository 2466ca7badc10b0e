"""A global search along each of many variables at once: the points tried on each line, and the next to try."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Matrix, Vector
from scaleda.common.box import Box
from scaleda.common.stored import Stored
from scaleda.kernels import lines

OPENING_TURNS = 3  # These try a random point and both ends of each line.
_FEWEST, _MOST, _MEMORY = 12, 256, 2_000_000  # points kept on each line, and on all together
_LEAP = 2  # A leap goes so many times the length of its line beyond the end, so any distance takes only a few.
_AT_RANDOM = 12  # turns, for one that moves where forgetful lines halve their gaps; more often slows the last digits


@dataclass
class Axes(Stored, tag="singles"):
    """The first `known` points of each line, in order."""

    box: Box
    places: Matrix
    costs: Matrix
    known: int = 0
    turn: int = 0
    last_gain: int = 0  # its turn

    def __post_init__(self) -> None:
        self.places, self.costs = np.asfortranarray(self.places), np.asfortranarray(self.costs)  # for the kernels

    @classmethod
    def of(cls, box: Box) -> Self:
        return cls(box, *np.full((2, box.size, int(np.clip(_MEMORY // (box.size or 1), _FEWEST, _MOST))), np.inf))

    def trials(self, rng: Generator) -> Vector:
        self.turn += 1
        if self.turn <= OPENING_TURNS:
            return (self.box.uniform(1, rng)[0], self.box.low, self.box.high)[self.turn - 1]
        if self.turn > self._recall and self.turn % _AT_RANDOM == 0:
            return np.asarray(self.box.uniform(1, rng)[0])
        return lines.next_trials(self.places.T, self.costs.T, self.known, refine=self.turn % 3 != 0)

    def outward(self, trials: Vector) -> Vector:
        """Return the trials, but with a leap outwards on each line whose best point is its first or its last.

        That happens only where the limits lie beyond the box in which the search starts.
        """
        for end, other_end, limits in ((0, self.known - 1, self.box.lower), (self.known - 1, 0, self.box.upper)):
            neighbour = 1 if end == 0 else end - 1
            ends = self.places[:, end]
            falling = np.flatnonzero((self.costs[:, end] < self.costs[:, neighbour]) & (ends != limits))
            falling = falling[self.costs[falling, end] <= self.costs[falling, : self.known].min(axis=1)]
            trials[falling] = ends[falling] + _LEAP * (ends[falling] - self.places[falling, other_end])
        return np.asarray(self.box.clip(trials))

    def add(self, places: Vector, costs: Vector) -> float:
        """Returns how far that lowered the lines' best costs."""
        if self.known == self.places.shape[1]:
            lines.thin(self.places.T, self.costs.T, self.known // 2)
            self.known = self.known // 2 + 2
        self.known += 1
        gain = lines.insert(self.places.T, self.costs.T, self.known - 1, *map(np.ascontiguousarray, (places, costs)))
        self.last_gain = self.turn if gain else self.last_gain
        return gain

    @property
    def _recall(self) -> int:
        """The turns that fill a line twice over. Later ones mostly try again what it has forgotten."""
        return 2 * len(self.places.T)

    @property
    def exhausted(self) -> bool:
        return self.turn - self.last_gain > self._recall

    @property
    def winners(self) -> Vector:
        return np.asarray(self.places[np.arange(len(self.places)), self.costs.argmin(axis=1)])
