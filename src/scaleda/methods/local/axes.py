"""A global search along each of many variables at once.

Each variable has a *line*: the values of it that have been tried, in order, with their costs. In each *turn*, every
line gets one more trial. The first turns try a random value and both ends of the range. Later ones follow Brent–STEP
(Baudiš and Pošík 2015), which `kernels/lines.py` computes. It either refines a minimum by a parabola, or explores by
halving the gap in which a better value would be least surprising.

A line holds a limited number of points. When it is full, it keeps its ends and the half of its points around the best.
The caller evaluates the trials, and must see to it that the costs on one line are comparable.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Matrix, Vector
from scaleda.common.box import Box
from scaleda.common.stored import Stored
from scaleda.kernels import lines

FIRST_TURNS = 3  # These turns try a random value and both ends of each line.

# All lines together hold `_MEMORY` points, within these limits for each. Longer lines resolve more local minima, and
# cost memory and time in every turn.
_MEMORY = 2_000_000
_FEWEST_POINTS = 12
_MOST_POINTS = 256

# One turn in so many explores, though a parabola may promise a gain. More often finds other basins sooner, and the last
# digits later.
_EXPLORING_PERIOD = 3

# Once old points are being dropped, one turn in so many is random, so that the halving of gaps does not repeat itself.
# More often slows the last digits.
_RANDOM_PERIOD = 12

# A leap goes so many times the length of its line beyond the end, so any distance takes only a few. Longer leaps would
# overshoot by more.
_LEAP = 2

# A line is taken to repeat itself after the turns that would fill it so many times. More would search for longer.
_FILLINGS = 2


@dataclass
class Axes(Stored, tag="singles"):
    """The lines of some variables.

    Attributes:
        box: The box of those variables.
        places: For each variable, a row of the values that have been tried, in rising order and padded with infinity.
        costs: The costs at those values, padded likewise.
        known: How many points each line holds.
        turn: How many turns have begun.
        last_gain: The last turn that lowered the best cost of some line.
    """

    box: Box
    places: Matrix
    costs: Matrix
    known: int = 0
    turn: int = 0
    last_gain: int = 0

    def __post_init__(self) -> None:
        # The kernels run across the lines, and need them side by side in memory.
        self.places = np.asfortranarray(self.places)
        self.costs = np.asfortranarray(self.costs)

    @classmethod
    def of(cls, box: Box) -> Self:
        """Return an empty line for each variable of the box."""
        capacity = int(np.clip(_MEMORY // (box.size or 1), _FEWEST_POINTS, _MOST_POINTS))
        places, costs = np.full((2, box.size, capacity), np.inf)
        return cls(box, places, costs)

    def trials(self, rng: Generator) -> Vector:
        """Begin a turn, and return the value to try on each line."""
        self.turn += 1
        if self.turn <= FIRST_TURNS:
            opening_trials = (self.box.uniform(1, rng)[0], self.box.low, self.box.high)
            return opening_trials[self.turn - 1]
        if self.turn > self._turns_before_repeats and self.turn % _RANDOM_PERIOD == 0:
            return np.asarray(self.box.uniform(1, rng)[0])
        is_exploring = self.turn % _EXPLORING_PERIOD == 0
        return lines.next_trials(self.places.T, self.costs.T, self.known, refine=not is_exploring)

    def outward(self, trials: Vector) -> Vector:
        """Return the trials, but with a leap outwards on each line whose best point is its first or its last.

        That happens only where the limits lie beyond the box in which the search starts.
        """
        for end, other_end, limits in ((0, self.known - 1, self.box.lower), (self.known - 1, 0, self.box.upper)):
            neighbour = 1 if end == 0 else end - 1
            ends = self.places[:, end]
            falling = np.flatnonzero((self.costs[:, end] < self.costs[:, neighbour]) & (ends != limits))
            is_best_at_end = self.costs[falling, end] <= self.costs[falling, : self.known].min(axis=1)
            leaping = falling[is_best_at_end]
            trials[leaping] = ends[leaping] + _LEAP * (ends[leaping] - self.places[leaping, other_end])
        return np.asarray(self.box.clip(trials))

    def add(self, places: Vector, costs: Vector) -> float:
        """Add one point to each line. Return by how much that lowered the lines' best costs, in sum."""
        if self.known == self.places.shape[1]:
            half = self.known // 2
            lines.thin(self.places.T, self.costs.T, half)
            self.known = half + 2  # Both ends are kept too.
        places, costs = np.ascontiguousarray(places), np.ascontiguousarray(costs)
        gain = lines.insert(self.places.T, self.costs.T, self.known, places, costs)
        self.known += 1
        if gain:
            self.last_gain = self.turn
        return gain

    @property
    def _turns_before_repeats(self) -> int:
        """The number of turns after which a line mostly tries again what it has dropped."""
        return _FILLINGS * int(self.places.shape[1])

    @property
    def exhausted(self) -> bool:
        """Whether no line has gained for so long that more turns would only repeat earlier ones."""
        return self.turn - self.last_gain > self._turns_before_repeats

    @property
    def winners(self) -> Vector:
        """The best value of each variable."""
        return np.asarray(self.places[np.arange(len(self.places)), self.costs.argmin(axis=1)])
