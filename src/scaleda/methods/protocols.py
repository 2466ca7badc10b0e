"""What a `Search` may offer beyond ask and tell, to `auto` or to many workers. Each is a base class with defaults."""

from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Mask, Points, Vector
from scaleda.common.values import Values
from scaleda.methods.search import Search

FULL_STAKE = 2.5  # of a search that is evidently on its way to an optimum
SMOOTH_STAKE = 6  # of a descent on a smooth cost, which nothing else comes near
_QUORUM = 0.8  # of a generation, which is enough to learn from: the slowest fifth would double the wait


class Claim(NamedTuple):
    """A search's own view of the evaluations that it deserves."""

    priority: float = 1.0  # a factor on its weight, from 1 for a fresh search down towards 0
    stake: float = 1.0  # evaluations that its gains may win, for each that is shared by weight
    promise: float = 0.0  # a gain that its last batch made certain, though no point has it yet


class Cooperative:
    """It shares the evaluations with other searches, as in `auto`."""

    def shift(self, change: float) -> None:
        """Variables that are not its own have moved, and changed every cost by about this much."""

    def discoveries(self) -> dict[str, Any]:
        """Fields of `Findings` that the last batch has settled."""
        return {}

    @property
    def claim(self) -> Claim:
        return Claim()

    @property
    def expected_cost(self) -> float:
        """Under noise, the least cost that luck could bring at its `mean`."""
        return np.inf


class Elastic:
    """It suits its batches to the workers, and need not wait for all of them."""

    def widen(self, workers: int, *, racing: bool) -> None:
        """So many workers are free for its next batch. If they are `racing`, it is asked which answers it wants."""

    def wanted(self, answered: Mask) -> Mask:
        """The rows of its batch that are still worth waiting for. Those never answered are told as failures."""
        return ~answered

    def absorb_samples(self, points: Points, costs: Vector) -> None:
        """Learn from points of its own distribution that came too late for their batch, or beside it."""


class Quorum(Elastic):
    """Its batches are generations, and most of one is enough."""

    def wanted(self, answered: Mask) -> Mask:
        return ~answered & (np.count_nonzero(answered) < _QUORUM * len(answered))


_UNCOOPERATIVE, _RIGID = Cooperative(), Elastic()


def cooperative(search: Search | None) -> Cooperative:
    """The search itself, or else the defaults."""
    return search if isinstance(search, Cooperative) else _UNCOOPERATIVE


def elastic(search: Search | None) -> Elastic:
    """The search itself, or else the defaults."""
    return search if isinstance(search, Elastic) else _RIGID


class Request(NamedTuple):
    ticket: int
    points: Points
    urgent: bool  # whether the run's progress waits on it
    is_noisy: bool = False  # so that equal points are draws of their own
    afresh: bool = False  # See `Search.asks_afresh`.


class Concurrent(Search):
    """A search that can have several batches out at once, each under a ticket."""

    def request(self, workers: int, rng: Generator, *, only_urgent: bool) -> Request | None:
        """One more batch. Unless it must be urgent there always is one, if the search can go on."""
        raise NotImplementedError

    def answer(self, ticket: int, points: Points, values: Values, rng: Generator) -> None:
        raise NotImplementedError

    def awaited(self, ticket: int, answered: Mask) -> Mask:
        """As `wanted`, for the batch under this ticket."""
        raise NotImplementedError

    def absorb_late(self, points: Points, values: Values) -> None:
        """Learn from points that were answered after their batch had been closed."""
        self.absorb_values(points, values)

    def withdraw(self) -> None:
        """No batch that is out will be answered."""
        raise NotImplementedError
