"""A method at work. It sees scaled free variables, and costs that are never NaN."""

from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Mask, Points, Vector
from scaleda.common.stored import Stored
from scaleda.common.values import Values

_QUORUM = 0.8  # of a generation, which is enough to learn from: the slowest fifth would double the wait


class Search(Stored):
    """Only `ask` and `tell` are needed. All else has a default."""

    def ask(self, rng: Generator) -> Points:
        """The next batch, in a new array. It may leave the box. If the last was never told, this replaces it."""
        raise NotImplementedError

    def tell(self, points: Points, costs: Vector, rng: Generator) -> None:
        """Learn from the whole of the last batch. A point outside the box has the cost of the nearest inside."""
        raise NotImplementedError

    def absorb(self, points: Points, costs: Vector) -> None:
        """Learn from points that were not asked for, between batches."""

    def tell_values(self, points: Points, values: Values, rng: Generator) -> None:
        """`tell`, for a search that uses terms or constraints too."""
        self.tell(points, values.costs, rng)

    def absorb_values(self, points: Points, values: Values) -> None:
        self.absorb(points, values.costs)

    @property
    def mean(self) -> Vector | None:
        """The centre of the model, if there is one yet."""
        return None

    @property
    def converged(self) -> str:
        """Why the search cannot go on, if it cannot."""
        return ""

    @property
    def stalled(self) -> str:
        """Why going on looks useless. This stops only a run that was given no budget."""
        return ""

    def learned(self) -> dict[str, Any]:
        """Any of `structure`, `optima` (points and costs), `effort`, `traces` and `slopes`, for the result."""
        return {}

    # What follows matters only to a search that shares the evaluations with others, as in `auto`.

    def shift(self, change: float) -> None:
        """Variables that are not its own have moved, and changed every cost by about this much."""

    def discoveries(self) -> dict[str, Any]:
        """Fields of `Findings` that the last batch has settled."""
        return {}

    @property
    def priority(self) -> float:
        """Its claim on evaluations, from 1 for a fresh search down towards 0."""
        return 1.0

    @property
    def stake(self) -> float:
        """How many evaluations its gains may win, for each that is shared by weight."""
        return 1.0

    @property
    def promise(self) -> float:
        """A gain that its last batch made certain, though no point has it yet."""
        return 0.0

    @property
    def expected_cost(self) -> float:
        """Under noise, the least cost that luck could bring at its `mean`."""
        return np.inf

    # What follows matters only with many workers.

    def widen(self, workers: int, racing: bool) -> None:
        """So many workers are free for its next batch. If they are `racing`, it need not wait for all of them."""

    def wanted(self, answered: Mask) -> Mask:
        """The rows of its batch that are still worth waiting for. Those never answered are told as failures."""
        return ~answered

    def absorb_samples(self, points: Points, costs: Vector) -> None:
        """Learn from points of its own distribution that came too late for their batch, or beside it."""


class Request(NamedTuple):
    ticket: int
    points: Points
    urgent: bool  # whether the run's progress waits on it


class Concurrent(Search):
    """A search that can have several batches out at once, each under a ticket."""

    def request(self, workers: int, only_urgent: bool, rng: Generator) -> Request | None:
        """One more batch. Unless it must be urgent there always is one, if the search can go on."""
        raise NotImplementedError

    def answer(self, ticket: int, points: Points, values: Values, rng: Generator) -> None:
        raise NotImplementedError

    def awaited(self, ticket: int, answered: Mask) -> Mask:
        """As `wanted`, for the batch under this ticket."""
        raise NotImplementedError

    def absorb_late(self, points: Points, values: Values) -> None:
        """Learn from points that were answered after their batch had been closed."""
        raise NotImplementedError

    def withdraw(self) -> None:
        """No batch that is out will be answered."""
        raise NotImplementedError


def until_quorum(answered: Mask) -> Mask:
    """`wanted`, for a generation."""
    return ~answered & (np.count_nonzero(answered) < _QUORUM * len(answered))
